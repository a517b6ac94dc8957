"""A network's limits at every point and in every device, and how much of them a run uses."""

import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from ...dynamics.network.padding import extended, padded_size
from ...model.devices.fields import is_given
from ...model.fluid import GRAVITY
from ...model.network.equipment import Ranges, called, ranges_of
from ...model.network.events import Event
from ...model.network.extremes import installed_in, open_water, out_of_range
from ...model.network.mesh import Mesh
from ...model.network.network import Network, boiling_pressure
from ...model.network.points import points_of
from ...verification.network.replay import NetworkReplay
from ...verification.network.watch import Concern
from ...verification.verdict import (
    Bounds,
    Violation,
    breaches,
    margins,
    too_fast,
)
from ...verification.verdict import uses as uses_at_points
from .. import terms
from ..limits import Limits, bounds_above, with_clearance
from ..margins import LEAST_MARGIN, Margin
from .tanks import drifts

_NO_BOUND = 1e30

Uses = Float[np.ndarray, "2 parts"]  # falling and rising: of each pipe, each node with no pipe, each range


def bounds_on(limits: Limits, network: Network, mesh: Mesh) -> Bounds:
    topology, points = network.topology, points_of(network.topology, mesh)
    vapour = boiling_pressure(network, points.elevations(network))
    floor, ceiling, stated = (np.full(points.size, x) for x in bounds_above(limits, vapour)[:3])
    places = [
        (points.in_pipe & (points.pipe == topology.names["pipes"][name]), own)
        for name, own in (limits.links or {}).items()
    ]
    places += [
        (points.node == topology.names["nodes"][name], own) for name, own in (limits.nodes or {}).items()
    ]
    for at, own in places:
        if own.max_pressure is not None:
            ceiling[at] = own.max_pressure
        if own.min_pressure is not None:
            floor[at], _, stated[at], _ = bounds_above(own, vapour[at])
    still = open_water(topology, mesh)
    within = Bounds(
        np.where(still, -np.inf, floor), np.where(still, np.inf, ceiling), stated, limits.max_rate
    )
    return with_clearance(within, limits)


def strictest(limits: Limits, network: Network, mesh: Mesh) -> Bounds:
    """With each pipe from a reservoir of no elevation read both ways: level, and ending at the surface.

    Read the second way it has no pressure at its end, so need only keep clear of vapour and of a limit on
    vacuum. Heads do not depend on the reading, so that is a higher floor on the level pipe's pressure.
    """
    level, points = bounds_on(limits, network, mesh), points_of(network.topology, mesh)
    climb = points.climb_to_surface(network)
    vapour = boiling_pressure(network, points.elevations(network))
    vacuum = np.where(level.floor < 0, level.floor, vapour)
    return level._replace(floor=np.maximum(level.floor, vacuum + network.density * GRAVITY * climb.clip(0)))


def on_the_grid(limits: Limits, network: Network, mesh: Mesh) -> Bounds:
    """The strictest, on the pressure at the points themselves, so that their crests and dips keep them."""
    within, (crest, dip) = (
        strictest(limits, network, mesh),
        points_of(network.topology, mesh).off_grid(network),
    )
    return within._replace(floor=within.floor + crest, ceiling=within.ceiling - dip)


def padded_margin(limits: Limits, network: Network, mesh: Mesh) -> terms.Margin:
    """Gives those bounds as a smooth measure takes them."""
    within = on_the_grid(limits, network, mesh)
    floor, ceiling = (
        extended(np.clip(bound, -_NO_BOUND, _NO_BOUND), padded_size(len(bound)), side * _NO_BOUND)
        for side, bound in ((-1, within.floor), (1, within.ceiling))
    )
    return terms.Margin(floor, ceiling, np.asarray(LEAST_MARGIN))


def concern_of(limits: Limits, network: Network, mesh: Mesh, extremes: bool = True) -> Concern:
    return Concern(*on_the_grid(limits, network, mesh)[:2], extremes)


def uses(limits: Limits, network: Network, seen: NetworkReplay, with_later: bool = False) -> Uses:
    """Shares of the room: at most 1 within the limits. `with_later` counts what may follow the watch."""
    envelope, ranges = seen.envelope, _ranges(network, seen)
    lowest, highest = (ranges.changes(seen.operation.records(x)) for x in ("lowest", "highest"))
    fall, rise = drifts(network, seen) + np.array([envelope.fall, envelope.rise])
    reached = np.array([np.r_[fall, -lowest], np.r_[rise, highest]])
    if with_later and seen.unsettled is not None and (later := seen.unsettled.later) is not None:
        reached = np.maximum(reached, [-later.lowest, later.highest])
    return _shares(limits, network, seen, reached)


def latest_extreme(limits: Limits, network: Network, seen: NetworkReplay, least_use: float) -> float:
    """Gives the time of the last extreme that uses more than that share of its room, or 0."""
    envelope, ranges, used = seen.envelope, _ranges(network, seen), uses(limits, network, seen)
    at_points = uses_at_points(strictest(limits, network, envelope.mesh), envelope, LEAST_MARGIN)
    binding = np.c_[at_points, used[:, used.shape[1] - len(ranges.which) :]] > least_use
    falls, rises = (
        np.r_[getattr(envelope, x), ranges.changes(seen.operation.records(x)) + ranges.steady]
        for x in ("time_of_lowest", "time_of_highest")
    )
    return float(np.array([falls, rises])[binding].max(initial=0.0))


def jumps(limits: Limits, network: Network, seen: NetworkReplay) -> Uses:
    """The share of the room that the pressure crosses in one step, and that may thus pass unseen."""
    return _shares(limits, network, seen, np.r_[seen.jump, 0 * _ranges(network, seen).steady])


def _ranges(network: Network, seen: NetworkReplay) -> Ranges:
    return ranges_of(installed_in(network, seen.envelope))


def _shares(limits: Limits, network: Network, seen: NetworkReplay, amounts: np.ndarray) -> Uses:
    envelope, ranges = seen.envelope, _ranges(network, seen)
    within, points = on_the_grid(limits, network, envelope.mesh), points_of(network.topology, envelope.mesh)
    margin = np.c_[
        np.array(margins(within.floor, within.ceiling, envelope.static, LEAST_MARGIN)),
        np.array(margins(-ranges.below, ranges.above, 0.0, ranges.grain)),
    ]
    firsts = np.r_[points.first, np.arange(points.last[-1] + 1, margin.shape[1])]
    return np.maximum.reduceat(amounts / margin, firsts, axis=1)


def part_of(network: Network, seen: NetworkReplay, index: int) -> str:
    """A column of `uses`, in words."""
    topology, mesh = network.topology, seen.envelope.mesh
    bare = (topology.names["nodes"][int(topology.owners[node])] for node in points_of(topology, mesh).bare)
    return [
        *(f"pipe {name}" for name in topology.names["pipes"]),
        *(f"node {name}" for name in bare),
        *(f"the {called(network, one.kind, one.member)}" for one in _ranges(network, seen).which),
    ][index]


def violations(
    limits: Limits, network: Network, seen: NetworkReplay, rated: Sequence[Event]
) -> list[Violation]:
    """`rated` are the events that `max_rate` binds."""
    found = breaches(bounds_on(limits, network, seen.envelope.mesh), seen)
    for event in rated:
        found += too_fast(limits.max_rate, event.times, event.values, 0.0, f"link {event.target}")
    return [*found, *_out_of_range(network, seen)]


def _out_of_range(network: Network, seen: NetworkReplay) -> list[Violation]:
    operation, found = seen.reported_operation, []
    extremes = (operation.records(x) for x in ("lowest", "highest"))
    for one, rises, excess, breach in out_of_range(network, installed_in(network, seen.envelope), *extremes):
        reading = operation.devices[one.kind][one.record]
        time = float((reading.time_of_highest if rises else reading.time_of_lowest)[one.member])
        place, words = f"node {reading.names[one.member]}", f"{breach.words}, at {time:.4g} s."
        found.append(Violation(breach.limit, excess, 0.0, time, place, words))
    return found


def device_margins(network: Network, seen: NetworkReplay) -> list[Margin]:
    """Says how near each device's records come to the ends of their ranges."""
    ranges, found = _ranges(network, seen), []
    for (kind, record, member), steady, below, above in zip(ranges.which, *ranges[1:4], strict=True):
        reading, place = seen.reported_operation.devices[kind][record], f"the {called(network, kind, member)}"
        for word, sign, way, values, times in (
            ("min", -1, below, reading.lowest, reading.time_of_lowest),
            ("max", 1, above, reading.highest, reading.time_of_highest),
        ):
            if is_given(way):
                time, value, bound = float(times[member]), float(values[member]), float(steady + sign * way)
                room, measure = sign * (bound - value), reading.quantity.measure
                use = float(sign * (value - steady) / way) if way > 0 else math.inf
                found.append(Margin(f"{word}_{record}", place, time, value, bound, room, use, measure))
    return found
