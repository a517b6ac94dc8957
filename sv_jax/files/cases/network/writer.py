"""Writes a network as a case file, in SI."""

import warnings
from pathlib import Path

import numpy as np
import tomlkit
from jaxtyping import PyTree

from ....design.limits import Limits
from ....model import checks
from ....model.checks import Reals
from ....model.devices.fields import is_given
from ....model.fluid import GRAVITY
from ....model.network.columns import COLUMNS
from ....model.network.equations.friction import law_scale
from ....model.network.network import Network, scheduled
from ....model.network.topology import FITTINGS
from ....runtime.jobs import complete
from ....verification.network.replay import steadying
from ...reading.tables import csv_text
from ...reading.text import FORMAT, Location, write_files
from ..loading import load_case
from ..source import Keys

_SAME_HEAD = 0.01  # m


def save_case(
    path: Location, network: Network, schedule: PyTree = None, *, limits: Limits | None = None
) -> None:
    """Write `network`, with the events of `schedule` and any `limits`, as a case file that `load_case` reads.

    A valve's or a pump's table goes into a CSV file beside it. What a case file cannot hold raises an error,
    and then nothing is written: code of your own, and an EPANET file's regulators. Name that file in a case
    instead.
    """
    path, network = Path(path), scheduled(network, schedule)
    if checks.is_traced(network):
        raise ValueError("save_case takes plain values. Call it outside jit, grad and vmap.")
    network = checks.known(network)
    _check_writable(network)
    tables: dict[str, str] = {}
    given = {"horizon": network.horizon if network.origin.horizon_given else None, "step": network.step}
    keys: Keys = {
        "format": FORMAT,
        "network": _numbers(given) | _words(watch=network.watch, demand_model=network.origin.demand_model),
        "fluid": _numbers(
            {
                name: getattr(network, name)
                for name in ("density", "viscosity", "vapour_pressure", "atmosphere")
            }
        ),
        "model": {"friction": network.friction},
        "node": {name: _node(network, name) for name in network.names("nodes")},
        "link": {name: _link(network, name, path.stem, tables) for name in network.topology.links},
        "event": [_event(event) for event in network.events],
        "output": {"nodes": list(network.output)} if network.output else {},
    }
    if limits is not None:
        checks.instance("limits", limits, Limits)
        keys["limits"] = _numbers(
            {x: getattr(limits, x) for x in ("max_pressure", "min_pressure", "max_rate", "margin")}
        )
        for section, places in (("node", limits.nodes), ("link", limits.links)):
            for name, own in dict(places or {}).items():
                (network.topology.links if section == "link" else network.topology.names["nodes"])[name]
                keys[section][name] |= _numbers(
                    {"max_pressure": own.max_pressure, "min_pressure": own.min_pressure}
                )
    write_files(path.parent, {**tables, path.name: tomlkit.dumps({key: x for key, x in keys.items() if x})})
    _warn_if_the_start_moves(network, path)


def _warn_if_the_start_moves(network: Network, path: Path) -> None:
    """An imported network keeps the heads that its source solved for, which a case file has no keys for."""
    if not (network.pipes.offset.any() or is_given(network.nodes.start).any()):
        return
    ours, written = (
        complete(steadying(checks.known(x))).pressure for x in (network, load_case(path).network)
    )
    named = np.abs(ours - written)[: len(network.nodes.head)] / (network.density * GRAVITY)
    if named.max() > _SAME_HEAD:
        warnings.warn(
            f"{path} starts {named.max():.3g} m from the imported head at "
            f"{network.names('nodes')[np.argmax(named)]}. To keep EPANET's own start, name its file in the "
            f"case instead.",
            checks.ModelWarning,
            stacklevel=3,
        )


def _check_writable(network: Network) -> None:
    topology = network.topology
    hidden = np.r_[topology.ends["pipes"], topology.starts["valves"]] >= len(topology.names["nodes"])
    code = {"a device of your own": topology.has_own_devices, "a law or feedback": bool(network.drivers)}
    imported = {
        "regulating valves": bool(network.origin.regulators),
        "a start that departs from its source's": bool(network.origin.departures),
        "a check valve at a tank": hidden.any(),
    }
    for facts, remedy in (
        (code, "Leave it out"),
        (imported, "Write a case that names the EPANET file"),
    ):
        if found := [what for what, present in facts.items() if present]:
            raise ValueError(
                f"The network has {', and '.join(found)}, which a case file cannot hold. {remedy}."
            )


def _numbers(values: dict[str, PyTree]) -> Keys:
    return {key: float(x) for key, x in values.items() if x is not None and is_given(x)}


def _words(**values: str | None) -> Keys:
    return {key: word for key, word in values.items() if word is not None}


def _node(network: Network, name: str) -> Keys:
    topology, at = network.topology, network.topology.names["nodes"][name]
    wanted = (
        ["head"] if topology.pinned[at] else [x for x in ("demand", "leak") if network.nodes.values[x][at]]
    )
    if not (topology.level[at] or name in network.origin.at_datum):
        wanted.insert(0, "elevation")
    keys = _numbers({x: network.nodes.values[x][at] for x in wanted})
    keys |= _words(demand_model=dict(network.origin.own_demand_models).get(at))
    if np.isfinite(topology.positions[at]).all():
        keys["position"] = topology.positions[at].tolist()
    for plural, kind in topology.present.items():
        for key in (key for key in topology.keys[plural] if key.rpartition(".")[0] == f"node.{name}"):
            assert kind.built_in is not None
            if kind.built_in.key in keys:
                raise ValueError(
                    f"node.{name} has two of the {kind.title}, and a case file holds one. Merge them."
                )
            stated = [x for x in kind.fields if f"{key}.{x}" not in network.origin.assumed]
            keys[kind.built_in.key] = _numbers({x: network[f"{key}.{x}"] for x in stated}) | {
                x: "smallest" for x in kind.fields if f"{key}.{x}" in network.origin.unsized
            }
    return keys


def _link(network: Network, name: str, stem: str, tables: dict[str, str]) -> Keys:
    topology = network.topology
    kind = next(kind for kind in ("pipes", "valves", "pumps") if name in topology.names[kind])
    at, nodes = topology.names[kind][name], topology.names["nodes"]
    start, end = (nodes[int(topology.owners[side[kind][at]])] for side in (topology.starts, topology.ends))
    keys: Keys = {"kind": kind[:-1], "from": start, "to": end}

    def values(*fields: str) -> Keys:
        return _numbers({field: network[f"link.{name}.{field}"] for field in fields})

    keys |= _fittings(network, name)
    if kind == "pumps":
        return keys | _pump(network, name, f"{stem}-pump-{at + 1}.csv", tables)
    if name in topology.surveys:
        keys["profile"] = topology.surveys[name].tolist()
    if kind == "pipes" and (creep := _rows(network.pipes.creep[at])):
        keys |= {"creep": creep} | values("wall_thickness")
    keys |= (
        values("length", "diameter", "wave_speed", *_friction_keys(network, at), "minor_loss")
        if kind == "pipes"
        else values("kv")
    )
    keys |= {key: x for key, x in values("laminar" if kind == "pipes" else "recovered").items() if x}
    if name in topology.names["valves"]:
        keys |= {} if "regulator" in keys else values("opening")
        if "regulator" not in keys and f"link.{name}.characteristic" not in network.origin.assumed:
            keys["characteristic"] = "linear"
        if topology.one_way[topology.names["valves"][name]]:
            keys.setdefault("check_valve", True)
    if (curve := network.curves.get(name)) is not None:
        keys["characteristic"] = curve.characteristic if curve.table is None else f"{stem}-valve-{at + 1}.csv"
        if curve.table is not None:
            rows = (f"{100 * float(x)!r},{100 * float(y)!r}" for x, y in zip(*curve.table, strict=True))
            tables[keys["characteristic"]] = "\n".join(["opening (%),Cv (%)", *rows, ""])
    return keys


def _friction_keys(network: Network, pipe: int) -> tuple[str, ...]:
    """A Darcy factor that was set in place of its law's own is written as the constant that it states."""
    is_its_laws = np.isclose(law_scale(network)[pipe], 1, rtol=1e-6)
    return ("roughness", "hazen_williams") if is_its_laws else ("friction",)


def _rows(table: Reals) -> list[list[float]]:
    return table[is_given(table[:, 0])].tolist()


def _fittings(network: Network, name: str) -> Keys:
    found = {}
    for kind, key in FITTINGS.items():
        if name in network.topology.names[kind]:
            own = {field: network[f"link.{name}.{key}.{field}"] for field in COLUMNS[kind]}
            tables = {field: rows for field, x in own.items() if x.ndim and (rows := _rows(x))}
            found[key] = _numbers({field: x for field, x in own.items() if not x.ndim}) | tables
    if "check_valve" in found and f"link.{name}.check_valve.slam" not in network.origin.assumed:
        found["check_valve"].setdefault("slam", [])
    return found


def _pump(network: Network, name: str, file: str, tables: dict[str, str]) -> Keys:
    given, at = network.pumps, network.topology.names["pumps"][name]
    keys = {"curve": _rows(given.points[at])} | _numbers(
        {x: given.values[x][at] for x in ("speed", "specific_speed")}
    )
    if powers := _rows(given.power_curve[at]):
        keys["power"] = [[flow, f"{power!r} W"] for flow, power in powers]
    elif f"link.{name}.efficiency" not in network.origin.assumed:
        keys["efficiency"] = _rows(given.efficiency_curve[at]) or float(given.efficiency[at])
    if f"link.{name}.inertia" in network.origin.unsized:
        keys["inertia"] = "smallest"
    elif given.inertia[at] and f"link.{name}.inertia" not in network.origin.assumed:
        keys["inertia"] = float(given.inertia[at])
    if speed := float(given.rated_speed[at]):
        keys["rated_speed"] = f"{speed!r} rad/s"
    if not network.topology.checked[at]:
        keys["check_valve"] = False
    if rows := _rows(given.suter[at]):
        keys.pop("specific_speed", None)
        keys["suter"], tables[file] = file, csv_text(["x (deg)", "WH", "WB"], rows)
    return keys


def _event(event: PyTree) -> Keys:
    keys: Keys = {"link" if event.key[0] else "node": event.target}
    if event.quantity == "trip":
        return keys | {"trip": float(event.times[0])}
    return keys | {"times": event.times.tolist(), event.quantity: event.values.tolist()}
