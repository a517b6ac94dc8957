"""An EPANET file as a network's parts, with all that was done to it in words."""

import functools
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....model.devices.surge_tank import SurgeTank
from ....model.network.columns import OPEN_LOSS
from ....model.network.origin import FrozenRegulator, Trigger
from ....runtime.progress import announce
from .links import Links, Record
from .script import Script, listed, read_file, script_of
from .solution import NodeSolution, Solution, solve

_LEAST_PRESSURE = 0.1  # m, below which what leaves a node cannot pass an orifice
_NAMED = 200
# A tank's level moves if its links, at their flows or at so many m/s, could move it so many m in so many s.
_TYPICAL, _MOVES, _SURGE = 1.0, 1.0, 60.0
_FREEBOARD = 0.01  # m, so that a tank which starts full does not spill by round-off
LARGE = 5000  # nodes, from which reading takes long enough to show progress
_TREATMENTS = {
    "controlled": "links that controls or rules move, held as they are at the start",
    "regulating": "regulating valves, frozen at that opening unless given a rate",
    "shut": "shut links, shut unless an event opens them",
    "stopped": "stopped pumps, shut unless an event starts them",
    "at shut-off": "pumps that run but cannot lift, and deliver once they can",
    "of constant power": "pumps of constant power, given a parabola through the duty point",
    "at a tank's limit": "links that cannot fill a full tank, or drain an empty one",
    "turned": "valves whose flow counts the other way, since such a tank lets them pass only that",
    "boosting": "PBVs against the flow, taken as pumps of that head, with their flow counted forward",
    "with a falling curve": "PCVs whose curve falls, levelled there",
    "lossless": f"lossless valves, closing as one with a loss coefficient of {OPEN_LOSS} would",
    "unbalanced": "pipes that keep the error of over 1 cm that EPANET's accuracy leaves in their loss",
    "tank": "tanks, keeping that level",
    "standpipe": "small tanks, whose level moves",
    "leak": "emitters and leaks, as orifices",
    "fixed flow": "inflows, or demands with no pressure, held constant",
}


class Imported(NamedTuple):
    """Nodes and links by name, and EPANET's `heads`. `notes` are warnings, and `doubts` are on that
    solution."""

    file: str
    nodes: dict[str, Record]
    links: dict[str, Record]
    heads: dict[str, float]
    specific_gravity: float = 1.0
    viscosity: float = 0.0  # kinematic
    notes: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()
    regulators: tuple[FrozenRegulator, ...] = ()
    doubts: tuple[str, ...] = ()
    code_page: str = ""  # a warning, if its names may be garbled
    triggers: tuple[Trigger, ...] = ()
    held_tanks: tuple[tuple[str, float], ...] = ()


def read_epanet(path: Path, start: float = 0.0) -> Imported:
    """At `start` seconds into its own run. The result is shared, and must not be changed."""
    return _imported(path.name, *read_file(path), round(start))


@functools.lru_cache(maxsize=4)
def _imported(file: str, text: str, guessed: bool, start: int) -> Imported:
    if large := text.count("\n") > 2 * LARGE:
        announce(f"Reading {file}", 0.0)
    script = script_of(file, text, guessed)
    if large:
        announce("Solving it in EPANET", 0.2)
    solution = solve(script, start)
    links = Links(solution)
    nodes = {name: _node(node, script.positions.get(name)) for name, node in solution.nodes.items()}
    small = _small_tanks(solution)
    for name, node in ((name, solution.nodes[name]) for name in small):
        nodes[name]["surge_tank"] = SurgeTank(
            np.asarray(node.area), height=np.asarray(node.height + _FREEBOARD)
        )
    held = {name: x.area for name, x in solution.nodes.items() if x.area > 0 and name not in small}
    treated = {
        **links.treated,
        "tank": list(held),
        "standpipe": small,
        "leak": [name for name, node in nodes.items() if node.get("leak")],
        "fixed flow": [name for name, node in solution.nodes.items() if _is_constant(node)],
    }
    source = f"From {file} at {f'{start / 3600:g} h' if start else 'time 0'}"
    done = [(words, treated[key]) for key, words in _TREATMENTS.items() if treated.get(key)]
    counted = [f"{words} ({len(names)})" for words, names in done] + _in_general(solution, treated["leak"])
    assumptions = [f"{words}: {listed(names, _NAMED)}" for words, names in done]
    said = [f"EPANET warns of {file}: {text}." for text in solution.warnings]
    doubts = [text for text in said if "unbalanced" in text or "unstable" in text]
    doubts += [
        f"The {solution.links[name].kind} {name} of {file} cannot hold its setting and pass the demand "
        f"beyond it, so it is taken as fully open."
        for name in solution.opened
    ]
    code_page = _code_page(script, [*nodes, *links.records])
    return Imported(
        file,
        nodes,
        links.records,
        {name: node.head for name, node in solution.nodes.items()},
        solution.specific_gravity,
        solution.viscosity,
        tuple(filter(None, [f"{source}: {'; '.join(counted)}." * bool(counted), *said, code_page])),
        tuple(f"{source}: {text}." for text in (*assumptions, *_in_general(solution, treated["leak"]))),
        tuple(links.regulators),
        tuple(f"{text} Correct it in EPANET." for text in doubts),
        code_page,
        solution.triggers,
        tuple(held.items()),
    )


def _small_tanks(solution: Solution) -> list[str]:
    """Those whose level the flows of their links could move within a surge."""
    flows = dict.fromkeys(solution.nodes, 0.0)
    for link in solution.links.values():
        for name in (link.start, link.end):
            flows[name] += max(abs(link.flow), _TYPICAL * math.pi / 4 * link.diameter**2)
    return [name for name, node in solution.nodes.items() if 0 < node.area < flows[name] * _SURGE / _MOVES]


def _is_constant(node: NodeSolution) -> bool:
    drawn = node.demand - node.leaking
    starved = node.head - node.elevation <= _LEAST_PRESSURE
    return node.kind == "junction" and (drawn < -1e-12 or (starved and node.demand != 0))


def _node(node: NodeSolution, position: tuple[float, float] | None) -> Record:
    record: Record = {"position": position} | (
        {} if node.kind == "reservoir" else {"elevation": node.elevation}
    )
    if node.kind != "junction":
        return {**record, "head": node.head}
    pressure = node.head - node.elevation
    if node.leaking > 0 and pressure > _LEAST_PRESSURE:
        drawn = node.demand - node.leaking
        record |= {"demand": drawn * (abs(drawn) > 1e-12), "leak": node.leaking / pressure**0.5}
    return {"demand": node.demand, **record, "start": node.head}


def _in_general(solution: Solution, leaks: list[str]) -> list[str]:
    found = ["patterns, held at that time"] * (solution.counts["pattern"] > 0)
    found += ["pressure-driven demands, as orifices at any pressure"] * solution.pressure_driven
    if leaks and abs(solution.emitter_exponent - 0.5) > 1e-9:
        found.append(
            f"an emitter exponent of {solution.emitter_exponent:g}, taken as 0.5 about that pressure"
        )
    return found


def _code_page(script: Script, names: list[str]) -> str:
    if not script.guessed or not (foreign := [name for name in names if not name.isascii()]):
        return ""
    return (
        f"{script.file} is not UTF-8, so its code page was guessed to be Windows-1252. If names such as "
        f'"{foreign[0]}" look wrong, save it as UTF-8.'
    )
