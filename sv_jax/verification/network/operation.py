"""What an engineer checks beside the pressures: flows, pump speeds, and what the devices record."""

from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike, Float, Int

from ...model.devices.fields import SI, Measure, Recorded
from ...model.fluid import GRAVITY
from ...model.network.equations.steady import Steady
from ...model.network.equipment import Records, installed, records_of
from ...model.network.network import Network, traced_nodes
from ...model.network.topology import LINKS, Names
from ..characteristics import Extremes
from .moving import Checks, Swing

_LISTED_LINKS = 40  # a network with no more has them all traced
_MOST_TRACED = 200  # devices of a kind
_LEAST_VELOCITY = 1e-3  # m/s, from which a check valve counts as having been open

Parts = Float[np.ndarray, " parts"]
Place = str | tuple[str, str]
Places = dict[Place, Int[np.ndarray, " parts"]]


class Quantity(NamedTuple):
    name: str
    measure: Measure
    words: str  # before a part's name

    @property
    def unit(self) -> str:
        """As a summary's key ends."""
        return f"_{SI[self.measure]}" if self.measure in SI else ""


class Reading(eqx.Module):
    """One quantity of the parts in `names`: its `steady` value, and its extremes over the whole watch.

    `reading["P1"]` is its trace up to the horizon, for the parts in `traced`.
    """

    quantity: Quantity = eqx.field(static=True)
    names: Names = eqx.field(static=True)
    steady: Parts
    lowest: Parts
    highest: Parts
    time_of_lowest: Parts
    time_of_highest: Parts
    traced: Names = eqx.field(static=True)
    trace: Float[np.ndarray, "times traced"]

    def __getitem__(self, name: str) -> Float[np.ndarray, " times"]:
        return self.trace[:, self.traced[str(name)]]


class OperatingPoint(NamedTuple):
    """A pump's steady flow (m³/s), head (m) and relative speed, and that flow over its duty flow."""

    flow: float
    head: float
    speed: float
    share_of_duty: float


class Closing(NamedTuple):
    """A check valve's, from its largest flow: the mean `deceleration` (m/s²) from half of that flow to none,
    and the `reverse_velocity` (m/s) and `time` (s) at which it shut. Both are in a bore of that
    `diameter`."""

    deceleration: float
    reverse_velocity: float
    time: float
    diameter: float


class Operation(eqx.Module):
    """The `flow` (m³/s) through each link, at the start of a pipe; each pump's relative `speed`; each
    regulator's `opening`; and what each kind of device records, in `devices`. `pumps` has the operating
    points, and `check_valves` the closure of each that shut.

    A record is an attribute too: the `level` (m, as a head) in each tank, or each vessel's `gas_volume` (m³).
    """

    times: Float[np.ndarray, " times"]
    flow: Reading
    speed: Reading
    opening: Reading
    devices: dict[str, dict[str, Reading]]
    pumps: dict[str, OperatingPoint]
    check_valves: dict[str, Closing]

    def __getattr__(self, name: str) -> Reading:
        for records in () if name == "devices" else self.devices.values():
            if name in records:
                return records[name]
        raise AttributeError(name)

    @property
    def recorded(self) -> list[Reading]:
        """Those of the devices that there are."""
        return [x for records in self.devices.values() for x in records.values() if len(x.names)]

    @property
    def readings(self) -> list[Reading]:
        return [self.flow, self.speed, self.opening, *self.recorded]

    def records(self, field: str) -> Records:
        """Each one's `lowest`, say."""
        return {
            kind: {name: getattr(x, field) for name, x in own.items()} for kind, own in self.devices.items()
        }


def closings_of(network: Network, checks: Checks | None, swing: Swing | None) -> dict[str, Closing]:
    if checks is None or swing is None:
        return {}
    names = [*network.topology.names["valves"], *network.topology.names["pumps"]]
    rows = np.c_[
        swing.shut_slowing / checks.area,
        abs(swing.shut_at) / checks.area,
        swing.shut_time,
        (4 / np.pi * checks.area) ** 0.5,
    ]
    shut = np.flatnonzero(swing.shut_from > _LEAST_VELOCITY * checks.area)
    return {names[checks.links[i]]: Closing(*rows[i].tolist()) for i in shut}


def reading_places(network: Network) -> Places:
    """Where each lies among the solver's readings: flows by kind and of `links`, `speed`, `opening`, and
    (kind, record)."""
    names, devices = network.topology.names, network.topology.devices
    sizes: dict[Place, int] = {kind: len(names[kind]) for kind in (*LINKS, *devices)}
    sizes |= {"speed": sizes["pumps"], "opening": len(names["regulators"])}
    sizes |= {(name, record): sizes[name] for name, kind in devices.items() for record in kind.records}
    ends = np.cumsum(list(sizes.values()))
    places = {kind: np.arange(end - size, end) for (kind, size), end in zip(sizes.items(), ends, strict=True)}
    apart = np.array([name not in names["pipes"] for name in names["valves"]], bool)
    return {**places, "links": np.r_[places["pipes"], places["valves"][apart], places["pumps"]]}


def traced_readings(network: Network) -> Places:
    """All of a small network's. Of a large one, the devices, and the links at its events and traced nodes."""
    topology, places = network.topology, reading_places(network)
    moved = {event.target for event in network.events if event.key[0]}
    nodes = [topology.names["nodes"][name] for name in traced_nodes(network)]
    near = np.concatenate(
        [np.isin(topology.starts[x], nodes) | np.isin(topology.ends[x], nodes) for x in LINKS]
    )
    named = np.array([name in moved for kind in LINKS for name in topology.names[kind]])
    chosen = named | (near & (np.cumsum(near) <= _LISTED_LINKS)) | (len(topology.links) <= _LISTED_LINKS)
    return {
        "flow": places["links"][chosen[places["links"]]],
        "speed": places["speed"][chosen[places["pumps"]]],
        "opening": places["opening"][:_MOST_TRACED],
        **{key: at[:_MOST_TRACED] for key, at in places.items() if isinstance(key, tuple)},
    }


def operation_of(
    network: Network,
    steady: Steady,
    seen: Extremes,
    times: np.ndarray,
    trace: np.ndarray,
    speeds: Parts,
    closings: dict[str, Closing],
) -> Operation:
    """`seen` and `trace` are of the solver's readings, and `speeds` the pumps' first."""
    topology, places, weight = network.topology, reading_places(network), float(network.density) * GRAVITY
    column = {int(x): i for i, x in enumerate(np.concatenate(list(traced_readings(network).values())))}

    def reading(what: Quantity, names: Names, at: np.ndarray, first: ArrayLike) -> Reading:
        highest, lowest, time_of_highest, time_of_lowest = (np.asarray(x)[at] for x in seen)
        kept = [i for i, place in enumerate(at) if place in column]
        traced = Names([names[i] for i in kept], "traced part"), trace[:, [column[at[i]] for i in kept]]
        return Reading(
            what, names, np.asarray(first), lowest, highest, time_of_lowest, time_of_highest, *traced
        )

    banks, devices = installed(network, steady.gauge), {}
    first = records_of(banks, {kind: bank.initial() for kind, bank in banks.items()})
    for name, kind in topology.devices.items():
        said = (
            kind.built_in.recorded
            if kind.built_in
            else {x: Recorded("number", f"{x} of") for x in kind.records}
        )
        devices[name] = {
            x: reading(
                Quantity(x, *said[x]),
                topology.names[name],
                places[name, x],
                first[name][x] if name in first else speeds[:0],
            )
            for x in kind.records
        }
    flows = np.concatenate([steady.flow[kind] for kind in LINKS])
    heads = (steady.pressure[topology.ends["pumps"]] - steady.pressure[topology.starts["pumps"]]) / weight
    shares = steady.flow["pumps"] / np.maximum(speeds * network.pumps.duty, 1e-30)
    points = np.c_[steady.flow["pumps"], heads, speeds, shares].tolist()
    return Operation(
        times,
        reading(Quantity("flow", "flow", "flow in"), topology.links, places["links"], flows[places["links"]]),
        reading(Quantity("speed", "share", "speed of"), topology.names["pumps"], places["speed"], speeds),
        reading(
            Quantity("opening", "share", "opening of"),
            topology.names["regulators"],
            places["opening"],
            speeds[:0] if steady.openings is None else steady.openings,
        ),
        devices,
        {name: OperatingPoint(*row) for name, row in zip(topology.names["pumps"], points, strict=True)},
        closings,
    )
