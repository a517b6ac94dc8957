"""What an engineer checks beside the pressures: flows, pump speeds, tank levels and gas volumes."""

from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Float, Int

from ...model.line import GRAVITY
from ...model.network.network import Network, traced_nodes
from ...model.network.shape import DEVICES, LINKS, Names
from ...model.network.steady import Steady
from ..characteristics import Extremes

_LISTED_LINKS = 40  # a network with no more has them all traced

Parts = Float[np.ndarray, " parts"]
Places = dict[str, Int[np.ndarray, " parts"]]


class Reading(eqx.Module):
    """One quantity of the parts in `names`: its `steady` value, and its extremes over the whole watch.

    `reading["P1"]` is its trace up to the horizon, for the parts in `traced`.
    """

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


class Operation(eqx.Module):
    """The `flow` (m³/s) through each link, at the start of a pipe; each pump's relative `speed`; the `level`
    (m, as a head) in each tank; and each vessel's `gas_volume` (m³). `pumps` has the operating points."""

    times: Float[np.ndarray, " times"]
    flow: Reading
    speed: Reading
    level: Reading
    gas_volume: Reading
    pumps: dict[str, OperatingPoint]


def reading_places(network: Network) -> Places:
    """Where each kind lies among the solver's readings: flows by kind and of `links`, `speed` and
    `stored`."""
    names = network._shape.names
    sizes = {kind: len(names[kind]) for kind in (*LINKS, *DEVICES)}
    sizes |= {"speed": sizes["pumps"], "stored": sizes["tanks"] + sizes["vessels"]}
    ends = np.cumsum(list(sizes.values()))
    places = {kind: np.arange(end - size, end) for (kind, size), end in zip(sizes.items(), ends, strict=True)}
    apart = np.array([name not in names["pipes"] for name in names["valves"]], bool)
    return {**places, "links": np.r_[places["pipes"], places["valves"][apart], places["pumps"]]}


def traced_readings(network: Network) -> Places:
    """All of a small network's. Of a large one, the stores, and the links at its events and traced nodes."""
    shape, places = network._shape, reading_places(network)
    moved = {event.target for event in network.events if event.key[0]}
    nodes = [shape.names["nodes"][name] for name in traced_nodes(network)]
    near = np.concatenate([np.isin(shape.starts[x], nodes) | np.isin(shape.ends[x], nodes) for x in LINKS])
    named = np.array([name in moved for kind in LINKS for name in shape.names[kind]])
    chosen = named | (near & (np.cumsum(near) <= _LISTED_LINKS)) | (len(shape.links) <= _LISTED_LINKS)
    return {
        "flow": places["links"][chosen[places["links"]]],
        "speed": places["speed"][chosen[places["pumps"]]],
        "stored": places["stored"],
    }


def operation_of(
    network: Network, steady: Steady, seen: Extremes, times: np.ndarray, trace: np.ndarray, speeds: Parts
) -> Operation:
    """`seen` and `trace` are of the solver's readings, and `speeds` the pumps' first."""
    shape, places, weight = network._shape, reading_places(network), float(network.density) * GRAVITY
    traced = np.concatenate(list(traced_readings(network).values()))
    column = {int(place): i for i, place in enumerate(traced)}

    def reading(
        names: Names, at: np.ndarray, first: Parts, zero: Parts | float, scale: Parts | float
    ) -> Reading:
        """Of `zero` + `scale` × the solver's value."""
        highest, lowest, time_of_highest, time_of_lowest = (np.asarray(x)[at] for x in seen)
        if np.any(np.less(scale, 0)):
            highest, lowest, time_of_highest, time_of_lowest = (
                lowest,
                highest,
                time_of_lowest,
                time_of_highest,
            )
        kept = [i for i, place in enumerate(at) if place in column]
        rows = zero + scale * trace[:, [column[at[i]] for i in kept]]
        extremes = (zero + scale * lowest, zero + scale * highest, time_of_lowest, time_of_highest)
        return Reading(names, first, *extremes, Names([names[i] for i in kept], "traced part"), rows)

    flows = np.concatenate([steady.flow[kind] for kind in LINKS])
    in_tanks, in_vessels = np.split(places["stored"], [len(shape.names["tanks"])])
    levels, gas = steady.pressure[shape.starts["tanks"]] / weight, np.asarray(network.vessels.gas_volume)
    heads = (steady.pressure[shape.ends["pumps"]] - steady.pressure[shape.starts["pumps"]]) / weight
    shares = steady.flow["pumps"] / np.maximum(speeds * network.pumps.duty, 1e-30)
    points = np.c_[steady.flow["pumps"], heads, speeds, shares].tolist()
    return Operation(
        times,
        reading(shape.links, places["links"], flows[places["links"]], 0.0, 1.0),
        reading(shape.names["pumps"], places["speed"], speeds, 0.0, 1.0),
        reading(shape.names["tanks"], in_tanks, levels, levels, 1 / network.tanks.area),
        reading(shape.names["vessels"], in_vessels, gas, gas, -1.0),
        {name: OperatingPoint(*row) for name, row in zip(shape.names["pumps"], points, strict=True)},
    )
