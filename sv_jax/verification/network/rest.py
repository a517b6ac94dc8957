"""The steady state that a network tends to once its events are over, and how slowly it swings about that."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, PyTree

from ...model.devices.interface import AbstractBuiltIn
from ...model.fluid import GRAVITY
from ...model.network.drivers import loops
from ...model.network.equations.steady import Steady, steady_state
from ...model.network.equipment import records_of
from ...model.network.events import tracks
from ...model.network.network import Network, changed_in, with_columns
from ...model.network.periods import compliances, slowest_period
from ...model.network.points import points_of
from ...model.network.shape.events import at_its_start
from ...runtime.jobs import Job, Task
from .characteristics import Seen
from .operation import reading_places
from .run import Run

_STOPPED = 1e-6  # a speed at which a pump that has run down is a plain resistance, and not shut
_TRICKLE = 1e-9  # m³/s
_THROTTLED = 0.1  # of the range of heads: a link that takes more reflects waves as a shut one does
_NOTICED = 100.0  # Pa


class Rest(NamedTuple):
    """Over the first steady state: the surge at each point, and then each record that has a range."""

    values: Float[np.ndarray, " points+ranged"]
    steady: Steady
    states: dict[str, PyTree]


def steady_job(network: Network) -> Job:
    return Job(steady_state, (at_its_start(network),))


def resting(run: Run, lately: Seen | None) -> Task[Rest | None]:
    """None if it cannot be found, as with a user's device, feedback or source. A zone that is shut in keeps
    the level that it had `lately`."""
    topology = run.network.topology
    if topology.has_own_devices or loops(run.network.drivers) or run.network.source is not None:
        return None
    (steady,) = yield [steady_job(afterwards(run, lately))]
    if not steady.converged:
        return None
    first, last = (steady.pressure[side["pipes"]] for side in (topology.starts, topology.ends))
    surge = points_of(topology, run.mesh).along(first, last, steady.pressure) - run.replay.steady
    gauges, now = {kind: steady.gauge[topology.starts[kind]] for kind in run.banks}, run.now.solved.states
    # A device that is out of service feels nothing of that.
    gauges = {x: np.where(bank.is_out, bank.site.pressure, gauges[x]) for x, bank in run.banks.items()}
    states = {kind: bank.each(_at_rest, gauges[kind], now[kind]) for kind, bank in run.banks.items()}
    if any(
        np.any(~bank.is_out & (bank.residual(np.zeros(()), states[x], 0 * gauges[x], gauges[x]) > _NOTICED))
        for x, bank in run.banks.items()
        if bank.kind.direction < 0
    ):
        return None  # that state has no flow through any device
    return Rest(np.r_[surge, run.ranges.changes(records_of(run.banks, states))], steady, states)


def _at_rest(device: AbstractBuiltIn, pressure: np.ndarray, lately: PyTree) -> PyTree:
    return device.at_rest(pressure, lately)


def per_pascal(run: Run) -> np.ndarray:
    """How far each record with a range moves for each Pa; of a user's or a one-way device, only roughly."""
    if run.network.topology.has_own_devices:
        return np.asarray(run.ranges.grain) / _NOTICED
    states = {
        kind: bank.each(_at_rest, bank.site.pressure + _NOTICED, bank.initial())
        for kind, bank in run.banks.items()
    }
    moved = np.abs(run.ranges.changes(records_of(run.banks, states)))
    return np.where(moved > 0, moved, run.ranges.grain) / _NOTICED


def afterwards(run: Run, lately: Seen | None) -> Network:
    """With every event at its last value, and demands as the orifices that they are in the transient. A
    tripped pump turns as its present flow would turn it.

    It has the first network's structure, so its steady state needs no new program.
    """
    network, replay, topology = run.network, run.replay, run.network.topology
    named, weight = len(topology.names["nodes"]), float(network.density) * GRAVITY
    speed, last = np.array(network.pumps.speed), {}
    for track in tracks(network.events):
        key, final = track[0].key, 0.0 if track[-1].quantity == "trip" else float(track[-1].values[-1])
        if key[2] == "speed":
            pump = topology.names["pumps"][track[0].target]
            if track[-1].quantity == "trip" and (wheels := replay.devices.pumps.wheels) is not None:
                final = wheels.free_speed(pump, run.now.solved.flow[len(topology.one_way) + pump]) * (
                    lately is not None
                )
            speed[pump] = final = final or _STOPPED * (replay.devices.pumps.speed[pump] > 0)
        last[key] = final
    events = (
        x if x.quantity == "trip" else x.moved(x.times, 0 * x.values + last[x.key]) for x in network.events
    )

    pressure, orifice = np.array(run.steady.pressure), np.array(replay.joints.orifice)
    if lately is not None:
        pressure += ((lately.surge.highest + lately.surge.lowest) / 2)[points_of(topology, run.mesh).of_node]
        # A one-way device that has stayed open is taken to stay as it is.
        for kind in (kind for kind, one in topology.present.items() if one.direction > 0):
            at, flows = topology.starts[kind], reading_places(network)[kind]
            least, most = lately.readings.lowest[flows], lately.readings.highest[flows]
            gauge = np.maximum(pressure - replay.joints.datum, 1.0)[at]
            np.add.at(orifice, at, (least > 0) * (least + most) / 2 / np.sqrt(gauge))
    demand = replay.demand
    if replay.joints.fixed is not None:
        fixed, starved = replay.joints.fixed
        is_met = starved * np.sqrt(np.maximum(pressure - replay.joints.datum, 0.0)) >= fixed
        demand, orifice = demand + is_met * fixed, orifice + ~is_met * starved
    changed = {"demand": demand, "leak": orifice * weight**0.5, "start": pressure / weight}
    nodes = {key: np.asarray(x[:named], network.nodes.head.dtype) for key, x in changed.items()}
    later = with_columns(changed_in(network, events=tuple(events)), "nodes", **nodes)
    if (topology.pinned != topology.fixed).any():  # a tank finds its own level
        later = changed_in(later, topology=dataclasses.replace(topology, pinned=topology.fixed))
    return with_columns(later, "pumps", speed=speed)


def period_about(run: Run, rest: Rest | None) -> float:
    """The longest: with all links shut, with those open that flow at rest, and with the unthrottled ones."""
    network, topology, steady = run.network, run.network.topology, run.steady if rest is None else rest.steady
    starts, ends = topology.joins("valves", "pumps")
    drop = np.abs(steady.pressure[starts] - steady.pressure[ends])
    flowing = np.abs(np.r_[steady.flow["valves"], steady.flow["pumps"]]) > _TRICKLE
    joined = flowing | (drop < 1.0)
    ways = {
        tuple(x) for x in (joined & False, joined, joined & (drop < _THROTTLED * np.ptp(steady.pressure)))
    }
    states = {kind: bank.initial() for kind, bank in run.banks.items()} if rest is None else rest.states
    stores = compliances(topology, run.banks, states)
    return max(
        slowest_period(topology, network.pipes, float(network.density), stores, np.array(way, bool))
        for way in ways
    )
