"""What a study's design may choose, as one point: sizes, values within a range, and the knots of
schedules."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...model import checks
from ...model.devices.fields import is_given
from ...model.network.columns import locate
from ...model.network.events import Event
from ...model.network.mesh import travel_times
from ...model.network.network import Network
from ...runtime.programs import compiled
from ...search.space import Plan, Space
from ..curves import check_rate, curve_of
from ..network.control import Control, linear_events
from ..network.landscape import WATCHED_SHARE
from .scenario import LoadCase, Scenario

_LINEAR_SPAN = 3.0  # the range of a value that is searched evenly counts as a factor of e³ in a size
_LOGARITHMIC = 4.0  # the ratio of its ends, from which a range is searched in its logarithm


class Between(NamedTuple):
    """A value for `optimize` to choose. A size is made least."""

    key: str
    low: float
    high: float
    start: float | None = None
    is_size: bool = False

    @property
    def _is_logarithmic(self) -> bool:
        return self.low > 0 and (self.is_size or self.high > _LOGARITHMIC * self.low)

    def encode(self, value: float) -> float:
        return (
            math.log(value)
            if self._is_logarithmic
            else _LINEAR_SPAN * (value - self.low) / (self.high - self.low)
        )

    def decode(self, variable: float) -> float:
        value = (
            math.exp(variable)
            if self._is_logarithmic
            else self.low + variable * (self.high - self.low) / _LINEAR_SPAN
        )
        return min(max(value, self.low), self.high)

    def first(self) -> float:
        return (
            self.decode((self.encode(self.low) + self.encode(self.high)) / 2)
            if self.start is None
            else self.start
        )


# The network and its scenarios with those values, of which only the named scenario need be right.
Build = Callable[[Mapping[str, float], str | None], tuple[Network, Sequence[Scenario] | None]]


@dataclasses.dataclass(frozen=True)
class Free:
    ranges: tuple[Between, ...]
    build: Build


def is_size(network: Network, key: str) -> bool:
    """Whether it could be "smallest"."""
    try:
        kind, _, field = locate(network.topology, key)
    except ValueError:
        return False
    device = network.topology.devices.get(kind)
    return (
        field == "inertia"
        if device is None
        else bool(device.built_in) and device.declared[field].role == "size"
    )


def as_sized(network: Network, ranges: Sequence[Between]) -> Network:
    """With the defaults of a device that is sized, such as a vessel's reserve, as "smallest" gives them."""
    defaults = {}
    for device in (one.key.rpartition(".")[0] for one in ranges if one.is_size):
        for kind, keys in network.topology.keys.items():
            if device in keys and (built_in := network.topology.devices[kind].built_in):
                defaults |= {f"{device}.{field}": x for field, x in built_in.when_sized.items()}
    with checks.hosted():
        return network.replace({key: x for key, x in defaults.items() if not is_given(network[key])})


def as_free(
    network: Network, scenarios: Sequence[Scenario] | None, given: Free | Mapping[str, Sequence[float]] | None
) -> Free:
    """From keys, as `Network.replace` takes them, and the two ends of each one's range."""
    if isinstance(given, Free):
        return given
    if not isinstance(given, Mapping | None):
        raise ValueError('free must be a dict of ranges, as in {"node.J1.air_vessel.kv_in": (20, 500)}.')
    ranges, network = [], checks.known(network)
    for key, ends in (given or {}).items():
        with checks.hosted():
            if len(ends := checks.array(f'free["{key}"]', ends).tolist()) != 2 or ends[0] >= ends[1]:
                raise ValueError(f'free["{key}"] is {ends}. Give the least value and then the most.')
            for end in ends:
                network.replace({key: end})  # which checks it
        now = float(network[key])
        inside = ends[0] <= now <= ends[1] and key not in network.origin.unsized
        ranges.append(Between(key, ends[0], ends[1], now if inside else None, is_size(network, key)))

    def build(values: Mapping[str, float], only: str | None) -> tuple[Network, Sequence[Scenario] | None]:
        with checks.hosted():
            own = [
                dataclasses.replace(
                    x, network=x.network and as_sized(checks.known(x.network).replace(values), ranges)
                )
                for x in ([scenarios] if isinstance(scenarios, Scenario) else scenarios or ())
            ]
            return as_sized(network.replace(values), ranges), own

    return Free(tuple(ranges), build)


class Choices:
    """A point has a variable for each of the `ranges`, and then those of the controls' curves."""

    def __init__(
        self, ranges: Sequence[Between], cases: Sequence[LoadCase], controls: Sequence[Control]
    ) -> None:
        self.ranges, self.controls, self.straight, curves = tuple(ranges), tuple(controls), list[Event](), []
        for control in controls:
            acting = [case for case in cases if any(own.link == control.link for own in case.controls)]
            longest = WATCHED_SHARE * min(case.network.horizon for case in acting)
            event, *others = (linear_events(case.network, [control], longest)[0] for case in acting)
            ends = (float(event.values[0]), float(event.values[1]))
            if any(other.values[0] != ends[0] for other in others):
                raise ValueError(
                    f"{control.link} starts at different values in the scenarios. Give control.initial."
                )
            rate = min((x.limits.max_rate for x in acting if x.limits.max_rate), default=None)
            check_rate(rate, ends, control.duration)
            top, travel = (
                1.0 if event.quantity == "opening" else max(*ends, 1.0),
                float(travel_times(acting[0].network).sum()),
            )
            curves.append(curve_of(control, ends, float(event.times[1]), rate, travel, top))
            self.straight.append(event)
        self.space = Space(tuple(curves))
        knots = self.space.encode(self.space.straight())
        self.first = np.r_[[x.encode(x.first()) for x in ranges], knots]
        self.low = np.r_[[x.encode(x.low) for x in ranges], knots - np.inf]
        self.high = np.r_[[x.encode(x.high) for x in ranges], knots + np.inf]
        self.are_sizes = np.r_[[x.is_size for x in ranges], np.zeros(len(knots))] > 0
        self.are_knots = np.arange(len(self.first)) >= len(ranges)
        self.has_extent = self.are_sizes.any() or any(curve.quickest is not None for curve in curves)
        self.typical = self.values(self.first)

    def values(self, point: np.ndarray) -> dict[str, float]:
        return {one.key: one.decode(float(x)) for one, x in zip(self.ranges, point, strict=False)}

    def events(self, point: np.ndarray) -> tuple[Event, ...]:
        if not self.controls:
            return ()
        plan = self.space.tidy(checks.known(compiled(Space.decode)(self.space, point[self.are_knots])))
        return tuple(event.moved(*knots) for event, knots in zip(self.straight, plan.curves, strict=True))

    def with_plan(self, point: np.ndarray, plan: Plan) -> np.ndarray:
        return np.r_[point[~self.are_knots], self.space.encode(plan)]

    def extent(self, point: np.ndarray) -> float:
        """Sizes of one kind add up as they are, and kinds each over their `typical` value."""
        sizes, values = [x.key for x in self.ranges if x.is_size], self.values(point)
        kinds = {key: key.rpartition(".")[2] for key in sizes}
        total = sum(
            values[key] / max(self.typical[x] for x in sizes if kinds[x] == kinds[key]) for key in sizes
        )
        curves = zip(self.space.curves, self.events(point), strict=True)
        return total + sum(
            float(event.times[-1] / curve.duration) for curve, event in curves if curve.quickest is not None
        )
