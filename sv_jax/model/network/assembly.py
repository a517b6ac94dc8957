"""Turns a network's parts into its columns and its topology."""

import dataclasses
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jaxtyping import Array, PyTree

from .. import checks
from ..checks import Number
from ..devices import pump as pumps
from ..devices.fields import NOT_GIVEN, SMALLEST
from ..devices.interface import AbstractBuiltIn, AbstractDevice
from ..devices.kinds import Kind, built_in_kind, examined, parted
from ..pipe import Pipe
from ..valve import Valve
from .columns import COLUMNS, OPEN_LOSS, Columns, key_of, kv_of, signs
from .parts import BUILT_IN, Gate, Link, Node, Pump, Seat
from .topology import Names, Topology

_LAW = ("initial", "residual", "rate", "records", "ranges", "one_way")


class Assembly:
    """The columns of the given parts, and their shape."""

    def __init__(
        self, nodes: Mapping[str, Node] | Mapping[int, Node], links: Mapping[str, Link] | Mapping[int, Link]
    ) -> None:
        self.names = Names([str(name) for name in nodes], "node")
        self.kinds = {built_in_kind(device): device.plural for device in BUILT_IN}
        self.keys: dict[str, list[str]] = {name: [] for name in self.kinds.values()}
        kinds = [*COLUMNS, *self.keys]
        self.rows: dict[str, dict[str, dict[str, PyTree]]] = {kind: {} for kind in kinds}
        self.joins: dict[str, list[tuple[int, int]]] = {kind: [] for kind in kinds}
        self.curves: dict[str, Valve] = {}
        self.unsized: list[str] = []
        self.nodes, self.owners, self.one_way = list(nodes.values()), list(range(len(nodes))), []
        for name, node in zip(self.names, self.nodes, strict=True):
            self._add_node(name, node)
        for name, link in links.items():
            self._add_link(str(name), link)
        self.topology = self._joined()

    def _add_node(self, name: str, node: Node) -> None:
        checks.instance(f"node.{name}", node, Node)
        elevation = node.head if node.elevation is None else node.elevation
        self.rows["nodes"][name] = {**vars(node), "elevation": elevation}
        own = {kind.key: device for kind in BUILT_IN if (device := getattr(node, kind.key)) is not None}
        for kind in (kind for kind in BUILT_IN if kind.key in own):
            checks.instance(f"node.{name}.{kind.key}", own[kind.key], kind)
        if not isinstance(node.devices, Mapping | None):
            raise ValueError(f'node.{name}.devices must be a dict by name, as in {{"spring": Spring(5e6)}}.')
        for key, device in (*own.items(), *(node.devices or {}).items()):
            checks.instance(f"node.{name}.{key}", device, AbstractDevice)
            if node.head is not None:
                raise ValueError(f"node.{name} has a fixed head, so its {key} would do nothing. Remove one.")
            if key in own and own[key] is not device:
                raise ValueError(f"node.{name} has two devices called {key}. Rename one.")
            self._add_device(name, str(key), device)

    def _add_device(self, node: str, key: str, device: AbstractDevice) -> None:
        built_in = _built_in(device)
        if built_in is None and isinstance(device, AbstractBuiltIn):  # its fields that are None need numbers
            empty = [name for name in built_in_kind(type(device)).fields if getattr(device, name) is None]
            device = dataclasses.replace(device, **dict.fromkeys(empty, NOT_GIVEN))
        kind, row = parted(device) if built_in is None else (built_in_kind(built_in), vars(device))
        if kind not in self.kinds:
            label = kind.title + "′" * sum(other.title == kind.title for other in self.kinds)
            self.kinds[kind], self.keys[label], self.rows[label], self.joins[label] = label, [], {}, []
        label = self.kinds[kind]
        self.rows[label][node if built_in and key == built_in.key else f"{node}.{key}"] = row
        self.keys[label].append(f"node.{node}.{key}")
        self.joins[label].append((self.names[node],) * 2)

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

    def _add_valve(self, name: str, link: Link, join: tuple[int, int], kv: Number, recovered: Number) -> None:
        seen = checks.known(link.opening)
        if seen is not None and isinstance(seen, int | float | np.ndarray) and seen > 1.001:
            raise ValueError(f"link.{name}.opening is {seen:g}. Give a fraction from 0 to 1.")
        self.rows["valves"][name] = {**vars(link), "kv": kv, "recovered": recovered}
        self.joins["valves"].append(join)
        self.one_way.append(link.check_valve)

    def _joined(self) -> Topology:
        hidden = [False] * (len(self.owners) - len(self.nodes))
        joins = {kind: np.array(pairs, int).reshape(-1, 2) for kind, pairs in self.joins.items()}
        labels = {label: kind.title for kind, label in self.kinds.items()}
        return Topology(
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
            devices={
                label: kind if kind.built_in else examined(kind, self.keys[label][0])
                for kind, label in self.kinds.items()
            },
            keys={label: Names(keys, labels[label]) for label, keys in self.keys.items()},
        )

    def columns(self, kind: str) -> Columns:
        values = {quantity: self._column(kind, quantity) for quantity in signs(self.topology, kind)}
        if kind == "pumps":
            curves = [
                pumps.pieces(f"link.{name}", row["flows"], row["heads"], row.get("reach") or 0.0)
                for name, row in self.rows[kind].items()
            ]
            most = max((len(starts) for starts, _ in curves), default=1)
            starts, terms = np.full((len(curves), most), np.inf), np.zeros((len(curves), most, 3))
            for i, (first, coefficients) in enumerate(curves):
                starts[i, : len(first)], terms[i, : len(first)] = first, coefficients
            values |= {"starts": checks.placed(np.minimum(starts, NOT_GIVEN)), "terms": checks.placed(terms)}
            rows = zip(self.rows[kind].values(), curves, strict=True)
            values["duty"] = checks.placed(np.array([pumps.duty_flow(x["flows"], *c) for x, c in rows]))
            given = [
                np.c_[np.atleast_1d(x["flows"]), np.atleast_1d(x["heads"])] for x in self.rows[kind].values()
            ]
            most = max(map(len, given), default=0)
            padded = [np.pad(x * 1.0, ((0, most - len(x)), (0, 0)), constant_values=NOT_GIVEN) for x in given]
            values["points"] = checks.placed(np.array(padded).reshape(len(given), most, 2))  # for a case file
        return Columns(values)

    def _column(self, kind: str, quantity: str) -> Array:
        sign, device, values = signs(self.topology, kind)[quantity], self.topology.devices.get(kind), []
        for index, row in enumerate(self.rows[kind].values()):
            value = row.get(quantity)
            if (
                isinstance(value, str)
                and value == SMALLEST
                and device
                and device.declared[quantity].role == "size"
            ):
                self.unsized.append(key_of(self.topology, kind, index, quantity))
                value = 1.0
            values.append(_absent(device, kind, quantity) if value is None else value)
        ndim = len(device.shapes[device.fields.index(quantity)]) if device and device.shapes else 0
        try:
            with jax.ensure_compile_time_eval():
                traced = any(isinstance(x, Tracer) for x in values)
                stacked = jnp.stack(values) if traced else np.array(values or np.zeros(0))
                return checks.array(f"{kind}.{quantity}", stacked, sign, ndim=ndim + 1)
        except (ValueError, TypeError):
            for index, value in enumerate(values):
                checks.array(key_of(self.topology, kind, index, quantity), value, sign, ndim=ndim)
            raise


def _absent(device: Kind | None, kind: str, quantity: str) -> float | None:
    """What stands for None. A field that must be given has nothing."""
    if device is None:
        return COLUMNS[kind][quantity][1]
    default = next(x.default for x in dataclasses.fields(device.device) if x.name == quantity)
    return None if default is dataclasses.MISSING else NOT_GIVEN if default is None else default


def _built_in(device: AbstractDevice) -> type[AbstractBuiltIn] | None:
    """Its class, or the one whose law it inherits unchanged."""
    kinds = (kind for kind in BUILT_IN if isinstance(device, kind))
    return next(
        (x for x in kinds if all(getattr(type(device), name) == getattr(x, name) for name in _LAW)), None
    )
