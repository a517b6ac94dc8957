"""Lays a case's pipes along their surveys. A named row becomes a node, which cuts its pipe in two."""

import functools
import itertools
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ....model import checks
from ...reading import ranges
from ...reading.surveys import Survey, checked, read_survey, station
from .. import sections
from ..epanet.imported import Imported
from . import schema

_FIRST_ONLY = {"check_valve", "opening"}
_TELLING = 2.0  # m, by which a node must lie nearer to one end of a survey to say which is its own


def surveyed(given: schema.Document, imported: Imported, folder: Path) -> tuple[schema.Document, list[str]]:
    """With each profile as rows of numbers, and what was assumed. A pipe's later parts are NAME:2 and so
    on."""
    nodes, links, assumed = dict(given.node), {}, []
    placing = _placed_on_surveys(given)
    for name, link in given.link.items():
        old = imported.links.get(name, {})
        ends, bore = (
            (link.start or old.get("from"), link.to or old.get("to")),
            link.diameter or old.get("diameter"),
        )
        if link.profile is None or (link.kind or old.get("kind")) != "pipe" or not (all(ends) and bore):
            links[name] = link.model_copy(update={"profile": None}) if isinstance(link.profile, str) else link
            continue  # what is amiss with it is said later
        survey = survey_of(name, link.profile, folder, placing)
        rows = np.c_[survey.chainage, survey.levels + survey.lift * bore]
        stops = _stops(name, survey, ends, given.node)
        if survey.turned:
            stated = {x: one["elevation"] for x, one in imported.nodes.items() if "elevation" in one}
            stated |= {x: one.elevation for x, one in nodes.items() if one.elevation is not None}
            _check_direction(name, survey, ends, [stated.get(str(x)) for x in ends])
        if old and len(stops) > 2:
            raise ValueError(
                f"link.{name}.profile names nodes along a pipe of the EPANET file. Split that pipe in EPANET."
            )
        for row, node in stops.items():
            if (
                own := nodes.get(node, schema.Node())
            ).elevation is None and "elevation" not in imported.nodes.get(node, {}):
                nodes[node] = own.model_copy(update={"elevation": float(rows[row, 1])})
        links |= _parts(name, link, rows, stops, link.length or old.get("length"))
        assumed += [f"link.{name}.profile: {text}." for text in survey.assumptions]
    if clash := [
        name
        for name in links
        if name in given.link and links[name] is not given.link[name] and given.link[name].profile is None
    ]:
        raise ValueError(f"link.{clash[0]} has the name of a surveyed pipe's part. Rename it.")
    return given.model_copy(update={"node": nodes, "link": links}), assumed


def _placed_on_surveys(given: schema.Document) -> dict[str, dict[str, object]]:
    """Gives the `on` and `chainage` of each node that has them."""
    placed = {name: node for name, node in given.node.items() if node.on is not None}
    with_profiles = [name for name, link in given.link.items() if link.profile is not None]
    for name, node in placed.items():
        if node.on not in with_profiles:
            raise ValueError(
                f'node.{name}.on is "{node.on}", which is no pipe with a profile.'
                f"{checks.suggestion(str(node.on), with_profiles)} Name one, or give the node its links."
            )
    return {name: {"on": node.on, "chainage": node.chainage} for name, node in placed.items()}


def _check_direction(
    name: str, survey: Survey, ends: tuple[str | None, str | None], heights: list[float | None]
) -> None:
    """Rows with falling chainage could run along the pipe or against it, unless an end says which."""
    if {survey.names.get(0), survey.names.get(len(survey.levels) - 1)} & set(ends):
        return
    levels = survey.levels[[0, -1]]
    for height, own, other in zip(heights, levels, levels[::-1], strict=True):
        if height is not None and abs(height - other) > abs(height - own) + _TELLING:
            return
    raise ValueError(
        f"link.{name}.profile has falling chainage, so either its rows or its chainage could run from "
        f"{ends[0]} to {ends[1]}. Count the chainage from {ends[0]}, or name that node in its row."
    )


def _stops(
    name: str, survey: Survey, ends: tuple[str | None, str | None], nodes: Mapping[str, object]
) -> dict[int, str]:
    """The node at each row that has one."""
    last = len(survey.chainage) - 1
    for row, node in survey.names.items():
        at_end = ends[row > 0] if row in (0, last) else None
        if node != at_end and (node in ends or (at_end and node in nodes)):
            raise ValueError(
                f"link.{name}.profile has {node} at chainage {survey.chainage[row]:.6g} m, but the pipe "
                f"runs from {ends[0]} to {ends[1]}. Its chainage must rise that way, from end to end."
            )
    return dict(sorted((survey.names | {0: str(ends[0]), last: str(ends[1])}).items()))


def _parts(
    name: str, link: schema.Link, rows: np.ndarray, stops: dict[int, str], length: float | None
) -> dict[str, schema.Link]:
    span, parts = rows[-1, 0] - rows[0, 0], {}
    for count, (first, last) in enumerate(itertools.pairwise(stops)):
        share = float((rows[last, 0] - rows[first, 0]) / span)
        keys = {key: getattr(link, key) for key in link.model_fields_set - (_FIRST_ONLY if count else set())}
        keys |= {
            "start": stops[first],
            "to": stops[last],
            "length": share * (length or span),
            "profile": rows[first : last + 1],
        }
        keys |= {"minor_loss": share * link.minor_loss} if link.minor_loss else {}
        parts[f"{name}:{count + 1}" if count else name] = schema.Link.model_construct(set(keys), **keys)
    return parts


def survey_of(link: str, profile: object, folder: Path, nodes: Mapping[str, Mapping[str, object]]) -> Survey:
    """Reads a pipe's profile, with a named row for each of the `nodes` that is `on` it."""
    survey = _survey(f"link.{link}.profile", profile, folder)
    for name, node in nodes.items():
        if str(node.get("on")) == link and "chainage" in node:
            survey = _with_node(survey, name, node["chainage"])
    return survey


def _with_node(survey: Survey, name: str, given: object) -> Survey:
    key, along = f"node.{name}.chainage", survey.chainage
    try:
        at = _chainage(given, key)
    except ValueError as error:
        raise ValueError(f"{key} is {sections.shown(given)}, but {error}.") from None
    if not along[0] < at < along[-1]:
        raise ValueError(
            f"{key} is {at:g} m. Give one inside its survey, from {along[0]:g} to {along[-1]:g} m."
        )
    row = int(np.searchsorted(along, at))
    if name in survey.names.values() or (along[row] == at and row in survey.names):
        raise ValueError(f"{key} is {at:g} m, but its survey names that node or that row already. Keep one.")
    if along[row] != at:
        survey = survey._replace(
            chainage=np.insert(along, row, at),
            levels=np.insert(survey.levels, row, np.interp(at, along, survey.levels)),
            names={i + (i >= row): node for i, node in survey.names.items()},
        )
    return survey._replace(names=survey.names | {row: name})


def _chainage(given: object, key: str) -> float:
    found = station(given) if isinstance(given, str) else None
    if found and found[1] != 3:
        raise ValueError('a station must be as in "1+250", in metres')
    return found[0] if found else sections.read(given, ranges.LENGTH, "finite", key, [])


def _survey(key: str, given: object, folder: Path) -> Survey:
    if isinstance(given, str):
        path = folder / given
        return _from_file(
            path, hash(path.read_bytes()) if path.is_file() and path.stat().st_size < 1e8 else None
        )
    if not (
        isinstance(given, list)
        and len(given) > 1
        and all(isinstance(x, list) and len(x) in (2, 3) for x in given)
    ):
        raise ValueError(
            f"{key} must be a file's name, or a list of [chainage, elevation], each perhaps with a name."
        )
    rows = []
    for row in given:
        try:
            rows.append((_chainage(row[0], key), sections.read(row[1], ranges.HEIGHT, "finite", key, [])))
        except ValueError as error:
            raise ValueError(f"{key} has {sections.shown(row)}, but {error}.") from None
    chainage, levels = np.array(rows).T
    if np.any(back := np.diff(chainage) < 0):
        raise ValueError(
            f"{key} has {sections.shown(given[int(np.argmax(back)) + 1])} out of order. Give rising "
            "chainages."
        )
    return checked(
        key, Survey(chainage, levels, {i: str(row[2]) for i, row in enumerate(given) if len(row) > 2})
    )


@functools.lru_cache(maxsize=16)
def _from_file(path: Path, contents: int | None) -> Survey:
    """Each load case, and each step of a search, builds the case anew."""
    return read_survey(path)
