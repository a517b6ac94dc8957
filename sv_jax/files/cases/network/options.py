"""A case's `[[option]]`s: each offers a device at many places, which `optimize` fills or leaves empty."""

import copy
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ....design.section.crests import crests_of
from ....model import checks
from ....model.network.parts import BUILT_IN
from ...reading.surveys import Survey
from .. import sections
from ..ranges import is_essential, is_zero, listed_in, tables_in
from ..source import Keys, Source, flattened
from . import schema
from .profiles import survey_of

_MOST_PLACES = 100  # of one option
_APART = 0.005  # of a survey's length. Nodes that are nearer would shorten the time step to no purpose


class Expanded(NamedTuple):
    """`source` has each offer written at its node. Those that are `placed` stand there for an offer alone."""

    source: Source
    placed: frozenset[str] = frozenset()


def with_options(source: Source) -> Expanded:
    if "option" not in source.keys or not source.has_section("option"):
        return Expanded(source)
    keys, placed = copy.deepcopy(source.keys), set()
    options, nodes = keys.pop("option"), keys.setdefault("node", {})
    if not (isinstance(options, list) and all(isinstance(one, dict) for one in options)):
        raise ValueError("option must be written as [[option]], with its keys below.")
    if not (isinstance(nodes, dict) and all(isinstance(one, dict) for one in nodes.values())):
        return Expanded(source.with_keys(keys))  # which the schema refuses
    for number, option in enumerate(options, 1):
        name, at = f"option.{number}", option.get("at")
        offers = {key: _offer(name, key, table) for key, table in option.items() if key != "at"}
        if not offers:
            raise ValueError(f"{name} offers nothing. Give it a device: {', '.join(schema.DEVICES)}.")
        places = _places(name, at, source.with_keys(keys))
        placed |= {node for node, where in places.items() if where}
        for node, where in places.items():
            own = nodes.setdefault(node, where)
            if isinstance(at, list) and (taken := [key for key in offers if key in own]):
                raise ValueError(f"{name} offers {taken[0]} at {node}, which has one. Take it out of either.")
            own |= {key: copy.deepcopy(table) for key, table in offers.items() if key not in own}
    return Expanded(source.with_keys(keys), frozenset(placed))


def _offer(name: str, device: str, given: object) -> Keys:
    """Gives the device's table, with a list of sizes that has a 0, at which `simulate` leaves it."""
    if device not in schema.DEVICES or not isinstance(given, dict):
        raise ValueError(
            f"{name}.{device} is not a device's table.{checks.suggestion(device, ['at', *schema.DEVICES])} "
            f"An option has at, and any of {', '.join(schema.DEVICES)}."
        )
    for path, table in tables_in(given, ("node", "", device)):
        if "among" in table and is_essential(path):
            if not any(map(is_zero, listed_in((name, *path[2:]), table))):
                table["among"].append(0)
                if isinstance(table.get("prices"), list):
                    table["prices"].append(0)
            table.setdefault("value", 0)
            return given
    size = next(x for x in schema.DEVICES[device].model_fields if is_essential(("node", "", device, x)))
    raise ValueError(
        f"{name}.{device} has no list of sizes. Give one, as in {size} = {{ among = [0, ...], "
        "prices = [0, ...] }."
    )


def _places(name: str, at: object, source: Source) -> dict[str, Keys]:
    """Gives each node, with the keys that place it if it is new."""
    if isinstance(at, str) and at.strip().lower() == "crests":
        places = _crests(source)
        if not places:
            raise ValueError(
                f'{name}.at is "crests", but no profile has one. Give a pipe its survey, or list nodes.'
            )
    elif isinstance(at, list) and at and all(isinstance(x, str | int) for x in at):
        places = {str(node): {} for node in at}
        known = [*source.keys["node"], *(x for _, survey in _surveys(source) for x in survey.names.values())]
        known += [str(link.get(end)) for link in _links(source).values() for end in ("from", "to")]
        if "epanet" not in source.keys.get("network", {}) and (
            unknown := [x for x in places if x not in known]
        ):
            raise ValueError(
                f'{name}.at names "{unknown[0]}", which is no node.{checks.suggestion(unknown[0], known)}'
            )
    else:
        given = "missing" if at is None else sections.shown(at)
        raise ValueError(f'{name}.at is {given}. Give "crests", or a list of nodes.')
    if len(places) > _MOST_PLACES:
        raise ValueError(
            f"{name}.at has {len(places)} places, and the limit is {_MOST_PLACES}. List the likeliest nodes."
        )
    return places


def _links(source: Source) -> dict[str, Keys]:
    links = source.keys.get("link")
    return {name: x for name, x in links.items() if isinstance(x, dict)} if isinstance(links, dict) else {}


def _surveys(source: Source) -> list[tuple[str, Survey]]:
    return [
        (name, survey_of(name, link["profile"], source.folder, source.keys["node"]))
        for name, link in _links(source).items()
        if "profile" in link
    ]


def _crests(source: Source) -> dict[str, Keys]:
    """A node that stands near a crest is taken for it. Of two crests that are near, the higher counts."""
    places = {}
    for link, survey in _surveys(source):
        along, last = survey.chainage, len(survey.chainage) - 1
        near = _APART * (along[-1] - along[0])
        named = {row: node for row, node in survey.names.items() if 0 < row < last}
        peaks = crests_of(survey.levels)
        for row in peaks[np.argsort(-survey.levels[peaks], kind="stable")].tolist():
            nearest = min((*named, 0, last), key=lambda other: abs(along[other] - along[row]))
            if abs(along[nearest] - along[row]) > near:
                named[row] = node = f"{link}-{round(float(along[row]))}"
                if node in source.keys["node"]:
                    raise ValueError(f"node.{node} has the name that a crest of {link} takes. Rename it.")
                places[along[row], link] = node, {"on": link, "chainage": f"{float(along[row])!r} m"}
            elif nearest in named:
                places.setdefault((along[nearest], link), (named[nearest], {}))
    return dict(places[key] for key in sorted(places))


def without(keys: Keys, devices: Collection[str], placed: Collection[str]) -> Keys:
    """Takes those devices out, with what load cases set in them and the nodes `placed` for them."""
    if not devices:
        return keys
    keys, gone = copy.deepcopy(keys), [f"{key}." for key in devices]
    for key in devices:
        node, _, device = key.removeprefix("node.").rpartition(".")
        del keys["node"][node][device]
        if node in placed and set(keys["node"][node]) == {"on", "chainage"}:
            del keys["node"][node]
    gone += [f"{kind.plural}." for kind in BUILT_IN if not any(kind.key in x for x in keys["node"].values())]
    for scenario in (one for one in keys.get("scenario", ()) if "set" in one):
        scenario["set"] = {
            x: y for x, y in flattened(scenario["set"]).items() if not x.startswith(tuple(gone))
        }
    return keys
