"""How near a run comes to each of its limits, and where."""

import math
from typing import NamedTuple

import numpy as np

from ..model.devices.fields import Measure, is_given
from ..model.line.pipeline import Pipeline
from ..model.network.equipment import called, ranges_of
from ..model.network.extremes import NetworkEnvelope, installed_in
from ..model.network.network import Network
from ..verification.network.replay import NetworkVerification
from ..verification.verdict import reported, uses
from .limits import Limits, bounds
from .network.limits import LEAST_MARGIN, bounds_on
from .outcome import Replayed


class Margin(NamedTuple):
    """The `value` that comes nearest to a limit's `bound`, in SI. `room` is negative if it is past that, and
    `use` is the share that it takes of the way there from the steady state."""

    limit: str
    place: str
    time: float
    value: float
    bound: float
    room: float
    use: float
    measure: Measure


def margins_of(system: Pipeline | Network, limits: Limits, seen: Replayed) -> list[Margin]:
    """On NumPy leaves. Vapour pressure is the limit wherever no higher floor is stated."""
    envelope, found = reported(seen), []
    within = (
        bounds_on(limits, system, envelope.mesh) if isinstance(system, Network) else bounds(limits, system)
    )
    (falling, rising), shape = uses(within, envelope, LEAST_MARGIN), envelope.static.shape
    floor, ceiling, stated = (np.broadcast_to(x, shape) for x in within[:3])
    for limit, applies, sign, bound, values, times, used in (
        (
            "max_pressure",
            np.isfinite(ceiling),
            1,
            ceiling,
            envelope.highest,
            envelope.time_of_highest,
            rising,
        ),
        (
            "min_pressure",
            np.isfinite(floor) & stated,
            -1,
            floor,
            envelope.lowest,
            envelope.time_of_lowest,
            falling,
        ),
        (
            "vapour_pressure",
            np.isfinite(floor) & ~stated,
            -1,
            floor,
            envelope.lowest,
            envelope.time_of_lowest,
            falling,
        ),
    ):
        if applies.any():
            room = np.where(applies, sign * (bound - values), np.inf)
            at = int(np.argmin(room))
            place = (
                envelope.place(at, sign > 0)
                if isinstance(envelope, NetworkEnvelope)
                else f"{envelope.positions[at]:.5g} m from the reservoir"
            )
            numbers = (times[at], values[at], bound[at], room[at], used[applies].max())
            found.append(Margin(limit, place, *map(float, numbers), "pressure"))  # pyright: ignore[reportArgumentType, reportCallIssue]
    if isinstance(system, Network) and isinstance(seen, NetworkVerification):
        found += _of_devices(system, seen)
    return found


def _of_devices(network: Network, seen: NetworkVerification) -> list[Margin]:
    ranges, found = ranges_of(installed_in(network, seen.envelope)), []
    for (kind, record, member), steady, below, above in zip(ranges.which, *ranges[1:4], strict=True):
        reading = seen.reported_operation.devices[kind][record]
        for word, sign, way, values, times in (
            ("min", -1, below, reading.lowest, reading.time_of_lowest),
            ("max", 1, above, reading.highest, reading.time_of_highest),
        ):
            if is_given(way):
                value, bound = float(values[member]), float(steady + sign * way)
                use = float(sign * (value - steady) / way) if way > 0 else math.inf
                place, time = f"the {called(network, kind, member)}", float(times[member])
                found.append(
                    Margin(
                        f"{word}_{record}",
                        place,
                        time,
                        value,
                        bound,
                        sign * (bound - value),
                        use,
                        reading.quantity.measure,
                    )
                )
    return found


def tightest(margins: list[Margin]) -> Margin:
    return max(margins, key=lambda margin: margin.use)
