"""Turns a network's parts into one array for each quantity, which keeps a large network quick to trace."""

import math
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jaxtyping import Array

from .. import checks
from ..checks import Sign
from ..line import Pipe
from ..shown import text
from ..valve import KV, Valve
from . import pumps
from .parts import AirVessel, Gate, Link, Node, Pump, ReliefValve, Seat, SurgeTank
from .shape import Names, Shape

SMALLEST = "smallest"
OPEN_LOSS = 0.2  # the loss coefficient that shapes the closing of a valve which has none
_NONE = 1e30  # a size that was not given, and so limits nothing

# Each kind's quantities: their sign, and the value in place of None.
_COLUMNS: dict[str, dict[str, tuple[Sign, float]]] = {
    "nodes": {
        "elevation": ("finite", 0),
        "head": ("finite", 0),
        "demand": ("finite", 0),
        "leak": ("zero or more", 0),
        "start": ("finite", _NONE),
    },
    "pipes": {
        **dict.fromkeys(("length", "diameter", "wave_speed"), ("positive", 0)),
        **dict.fromkeys(("friction", "minor_loss", "laminar"), ("zero or more", 0)),
        **dict.fromkeys(("flow", "offset"), ("finite", 0)),
    },
    "valves": {
        "kv": ("positive", 0),
        "opening": ("zero or more", 1),
        "recovered": ("zero or more", 0),
        "flow": ("finite", 0),
    },
    "pumps": {
        **dict.fromkeys(("speed", "inertia", "rated_speed"), ("zero or more", 0)),
        "efficiency": ("positive", 0),
        "flow": ("finite", 0),
    },
    "tanks": {"area": ("positive", 0), "kv": ("positive", _NONE), "height": ("positive", _NONE)},
    "vessels": {
        **dict.fromkeys(("gas_volume", "exponent", "area", "kv", "volume"), ("positive", _NONE)),
        "water_level": ("finite", 0),
    },
    "reliefs": dict.fromkeys(("set_pressure", "kv", "overpressure"), ("positive", 0)),
}
_DEVICES = {
    "tanks": ("surge_tank", SurgeTank),
    "vessels": ("air_vessel", AirVessel),
    "reliefs": ("relief_valve", ReliefValve),
}


class Columns(eqx.Module):
    """Each quantity of one kind of part, as an array: `network.pipes.wave_speed`."""

    values: dict[str, Any]  # JAX's arrays, or on the host NumPy's

    def __getattr__(self, name: str) -> Any:
        if name != "values" and name in self.values:
            return self.values[name]
        raise AttributeError(name)

    def __repr__(self) -> str:
        return ", ".join(f"{name}={text(values)}" for name, values in self.values.items())


def key_of(kind: str, name: str, quantity: str) -> str:
    """As a sweep table names it."""
    if kind in _DEVICES:
        return f"node.{name}.{_DEVICES[kind][0]}.{quantity}"
    return f"{'node' if kind == 'nodes' else 'link'}.{name}.{quantity}"


def locate(shape: Shape, key: str) -> tuple[str, int, str]:
    """The kind, the index and the quantity that a key names."""
    section, _, rest = key.partition(".")
    name, _, quantity = rest.rpartition(".")
    kinds = {"node": ["nodes"], "link": ["pipes", "valves", "pumps"]}.get(section, [])
    for kind, (device, _) in _DEVICES.items():
        if section == "node" and name.endswith(f".{device}"):
            kinds, name = [kind], name.removesuffix(f".{device}")
    if not kinds or not name:
        raise ValueError(f'"{key}" is not a key. Write it as link.P1.wave_speed or node.J1.surge_tank.area.')
    (shape.links if section == "link" else shape.names["nodes"])[name]
    held = [kind for kind in kinds if name in shape.names[kind]]
    for kind in held:
        if quantity in _COLUMNS[kind]:
            return kind, shape.names[kind][name], quantity
    options = [one for kind in held for one in _COLUMNS[kind] if one not in ("flow", "offset", "start")]
    raise ValueError(f'"{key}" is not a key. {name} has {", ".join(options) or "no such device"}.')


def check_value(key: str, kind: str, quantity: str, value: Any) -> None:
    """As the constructor would. A traced value is checked where the system is built."""
    if (seen := checks.known(value)) is None:
        return
    with checks.hosted():
        checks.scalar(key, seen, _COLUMNS[kind][quantity][0])
    if quantity == "opening" and seen > 1.001:
        raise ValueError(f"{key} is {seen:g}. Give a fraction from 0 to 1.")


def is_sound(kind: str, columns: Columns) -> Array:
    """Whether every value has its sign."""
    signs = _COLUMNS[kind].items()
    return jnp.all(jnp.stack([checks.holds(columns.values[name], sign) for name, (sign, _) in signs]))


def kv_of(loss_coefficient: Any, diameter: Any) -> Any:
    return math.pi / 4 * diameter**2 * (2 / loss_coefficient) ** 0.5 / KV


class Assembly:
    """The columns of the given parts, and their shape."""

    def __init__(self, nodes: Mapping[Any, Node], links: Mapping[Any, Link]) -> None:
        self.names = Names([str(name) for name in nodes], "node")
        self.rows: dict[str, dict[str, dict[str, Any]]] = {kind: {} for kind in _COLUMNS}
        self.joins: dict[str, list[tuple[int, int]]] = {kind: [] for kind in _COLUMNS}
        self.curves: dict[str, Valve] = {}
        self.unsized: list[str] = []
        self.nodes, self.owners, self.one_way = list(nodes.values()), list(range(len(nodes))), []
        for name, node in zip(self.names, self.nodes, strict=True):
            self._add_node(name, node)
        for name, link in links.items():
            self._add_link(str(name), link)

    def _add_node(self, name: str, node: Node) -> None:
        checks.instance(f"node.{name}", node, Node)
        elevation = node.head if node.elevation is None else node.elevation
        self.rows["nodes"][name] = {**vars(node), "elevation": elevation}
        for kind, (key, wanted) in _DEVICES.items():
            if (device := getattr(node, key)) is not None:
                checks.instance(f"node.{name}.{key}", device, wanted)
                if node.head is not None:
                    raise ValueError(
                        f"node.{name} has a fixed head, so its {key} would do nothing. Remove one."
                    )
                self.rows[kind][name] = vars(device)
                self.joins[kind].append((self.names[name],) * 2)

    def _add_link(self, name: str, link: Link) -> None:
        checks.instance(f"link.{name}", link, Link)
        part = link.part
        try:
            start, end = self.names[link.start], self.names[link.end]
        except ValueError as error:
            raise ValueError(f"link.{name}: {error}") from None
        if start == end:
            raise ValueError(f"link.{name} runs from {link.start} to itself. Give it two different nodes.")
        if isinstance(part, Pipe):
            if link.check_valve or link.opening is not None:
                gate, hidden = getattr(link, "gate", Gate()), len(self.owners)
                self.owners.append(end if gate.at_end else start)
                a, b = (hidden, end) if gate.at_end else (start, hidden)
                join = (b, a) if gate.backward else (a, b)
                self._add_valve(name, link, join, kv_of(OPEN_LOSS, part.diameter), 1.0)
                start, end = (start, hidden) if gate.at_end else (hidden, end)
            self.rows["pipes"][name] = {**vars(link), **vars(part)}
            self.joins["pipes"].append((start, end))
        elif isinstance(part, Pump):
            self.rows["pumps"][name] = {**vars(link), **vars(part)}
            self.joins["pumps"].append((start, end))
        else:
            valve, recovered = (part.valve, part.recovered) if isinstance(part, Seat) else (part, 0.0)
            checks.instance(f"link.{name}'s part", valve, Valve, Pipe, Pump)
            if valve.kv is None and (valve.loss_coefficient is None or link.diameter is None):
                raise ValueError(
                    f"link.{name} is a valve with no size. Give kv or cv, or loss_coefficient with diameter."
                )
            kv = kv_of(valve.loss_coefficient, link.diameter) if valve.kv is None else valve.kv
            self._add_valve(name, link, (start, end), kv, recovered)
            if valve.characteristic != "linear":
                self.curves[name] = Valve(valve.table or valve.characteristic)

    def _add_valve(self, name: str, link: Link, join: tuple[int, int], kv: Any, recovered: Any) -> None:
        seen = checks.known(link.opening)
        if seen is not None and isinstance(seen, int | float | np.ndarray) and seen > 1.001:
            raise ValueError(f"link.{name}.opening is {seen:g}. Give a fraction from 0 to 1.")
        self.rows["valves"][name] = {**vars(link), "kv": kv, "recovered": recovered}
        self.joins["valves"].append(join)
        self.one_way.append(link.check_valve)

    def shape(self) -> Shape:
        hidden = [False] * (len(self.owners) - len(self.nodes))
        joins = {kind: np.array(pairs, int).reshape(-1, 2) for kind, pairs in self.joins.items()}
        labels = {"tanks": "surge tank", "vessels": "air vessel", "reliefs": "relief valve"}
        return Shape(
            names={kind: Names(list(rows), labels.get(kind, kind[:-1])) for kind, rows in self.rows.items()},
            starts={kind: pairs[:, 0] for kind, pairs in joins.items()},
            ends={kind: pairs[:, 1] for kind, pairs in joins.items()},
            fixed=np.array([node.head is not None for node in self.nodes] + hidden),
            level=np.array(
                [node.head is not None and node.elevation is None for node in self.nodes] + hidden
            ),
            one_way=np.array(self.one_way, bool),
            owners=np.array(self.owners),
            positions=np.array([node.position or (np.nan, np.nan) for node in self.nodes], float),
        )

    def columns(self, kind: str) -> Columns:
        values = {quantity: self._column(kind, quantity) for quantity in _COLUMNS[kind]}
        if kind == "pumps":
            curves = [
                pumps.pieces(f"link.{name}", row["flows"], row["heads"], row.get("reach") or 0.0)
                for name, row in self.rows[kind].items()
            ]
            most = max((len(starts) for starts, _ in curves), default=1)
            starts, terms = np.full((len(curves), most), np.inf), np.zeros((len(curves), most, 3))
            for i, (first, coefficients) in enumerate(curves):
                starts[i, : len(first)], terms[i, : len(first)] = first, coefficients
            values |= {"starts": checks.placed(np.minimum(starts, _NONE)), "terms": checks.placed(terms)}
            rows = zip(self.rows[kind].values(), curves, strict=True)
            values["duty"] = checks.placed(np.array([pumps.duty_flow(x["flows"], *c) for x, c in rows]))
        return Columns(values)

    def _column(self, kind: str, quantity: str) -> Array:
        (sign, absent), values = _COLUMNS[kind][quantity], []
        for name, row in self.rows[kind].items():
            value = row.get(quantity)
            if (
                isinstance(value, str)
                and value == SMALLEST
                and (kind, quantity) in (("tanks", "area"), ("vessels", "gas_volume"))
            ):
                self.unsized.append(key_of(kind, name, quantity))
                value = 1.0
            values.append(absent if value is None else value)
        try:
            with jax.ensure_compile_time_eval():
                traced = any(isinstance(x, Tracer) for x in values)
                return checks.array(
                    f"{kind}.{quantity}",
                    jnp.stack(values) if traced else np.array(values or np.zeros(0)),
                    sign,
                )
        except (ValueError, TypeError):
            for name, value in zip(self.rows[kind], values, strict=True):
                checks.scalar(key_of(kind, name, quantity), value, sign)
            raise


def is_given(size: Any) -> Any:
    return size < _NONE / 2
