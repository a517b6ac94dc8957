"""What a descent may move, as one point: sizes, values within a range, and the knots of schedules."""

from collections.abc import Collection, Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...model import checks
from ...runtime.programs import brief, compiled
from ...search.curve import Knots
from ...search.incumbent import Point
from ...search.moves import resampled
from ...search.smooth_runs import Parameters
from ...search.space import Plan, Space
from ..curves import stretched
from ..searching import Found, Movements
from .free import Between, Values, device_of

_UNPRICED = (
    0.01  # of the prices, that a typical size with none counts for. It then grows no more than it must
)


def kind_of(key: str) -> str:
    """Sizes of one kind add up as they are."""
    return key.rpartition(".")[2]


class Choices:
    """A point has a variable for each of the `ranges`, and then those of the schedule's curves.

    Its *parameters* are what those stand for: the values, and then each curve's times and values. The
    *extent*, which is made least, is linear in them. `picked` are the values that were taken from lists, and
    `absent` the devices that those leave out.
    """

    def __init__(
        self,
        ranges: Sequence[Between],
        movements: Movements,
        picked: Values | None = None,
        absent: Collection[str] = (),
    ) -> None:
        self.ranges, self.movements, self.picked = tuple(ranges), movements, picked or {}
        self.space = Space(tuple(movements.curves.values()))
        knots = self.space.encode(self.space.straight())
        self.first = np.r_[[x.encode(x.first()) for x in ranges], knots]
        self.low = np.r_[[x.encode(x.low) for x in ranges], knots - np.inf]
        self.high = np.r_[[x.encode(x.high) for x in ranges], knots + np.inf]
        self.are_knots = np.arange(len(self.first)) >= len(ranges)
        self.are_live = self._marked([device_of(x.key) not in absent for x in ranges]) | self.are_knots
        self.are_sizes = self._marked([x.is_size for x in ranges]) & self.are_live
        self.are_others = self.are_live & self._marked([not (x.is_size or x.prices) for x in ranges])
        self._live = [x for x, is_live in zip(ranges, self.are_live, strict=False) if is_live]
        self.has_extent = any(x.is_size or x.prices for x in self._live)
        self.has_extent |= any(curve.quickest is not None for curve in self.space.curves)
        self.scale_to(self.first)

    def _marked(self, flags: Sequence[bool]) -> np.ndarray:
        return np.r_[flags, np.zeros(len(self.first) - len(flags))] > 0

    def values(self, point: Point) -> dict[str, float]:
        return {one.key: one.decode(float(x)) for one, x in zip(self.ranges, point, strict=False)}

    def parameters(self, point: Point) -> tuple[Parameters, Float[np.ndarray, "parameters variables"]]:
        """Also gives their slopes in the variables."""
        from scipy.linalg import block_diag

        values = np.array(list(self.values(point).values()))
        slopes = np.diag([one.slope(float(x)) for one, x in zip(self.ranges, point, strict=False)])
        if not self.space.curves:
            return values, slopes
        knots, of_knots = checks.known(compiled(_knots_and_slopes)(self.space, point[self.are_knots]))
        return np.r_[values, knots], np.asarray(block_diag(slopes, of_knots))

    def knots_in(self, parameters: Parameters) -> tuple[Knots, ...]:
        """Their times and values are views of the parameters."""
        counts = np.repeat([curve.segments + 1 for curve in self.space.curves], 2)
        parts = np.split(parameters[len(self.ranges) :], np.cumsum(counts, dtype=int))
        return tuple(Knots(*parts[i : i + 2]) for i in range(0, len(counts), 2))

    def knots(self, point: Point) -> tuple[Knots, ...]:
        return self.space.tidy(Plan(self.knots_in(self.parameters(point)[0]))).curves

    def found(self, point: Point) -> Found:
        return self._found(self.values(point), self.knots(point))

    def found_at(self, parameters: Parameters) -> Found:
        values = {one.key: float(x) for one, x in zip(self.ranges, parameters, strict=False)}
        return self._found(values, self.knots_in(parameters))

    def _found(self, values: Values, knots: Sequence[Knots]) -> Found:
        pairs, schedule = zip(self.space.curves, knots, strict=True), self.movements.schedule
        straight = [curve.straight(float(x.times[-1])) for curve, x in pairs]
        sizes = {**self.picked, **{one.key: values[one.key] for one in self._live}}
        return Found(schedule(knots), schedule(straight), sizes, self.has_extent)

    def with_values(self, point: Point, given: Values) -> Point:
        values = [one.encode(given.get(one.key, one.first())) for one in self.ranges]
        return np.clip(np.r_[values, point[self.are_knots]], self.low, self.high)

    def with_knots(self, point: Point, given: Mapping[str, Knots]) -> Point:
        """Moves the curves that are `given`.

        Each is stretched to its own ends, which a load case's may not be.
        """
        curves = []
        for (name, curve), knots in zip(self.movements.curves.items(), self.knots(point), strict=True):
            if name in given:
                duration = float(curve.duration) if curve.quickest is None else None
                knots = resampled(
                    stretched(given[name], float(curve.first), float(curve.last), duration), curve
                )
            curves.append(knots)
        return np.r_[point[~self.are_knots], self.space.encode(Plan(tuple(curves)))]

    def scale_to(self, point: Point) -> None:
        """Weighs the parameters in the extent: by their prices, or each kind over its largest there."""
        typical, priced = self.values(point), [one for one in self._live if one.prices]
        sizes = [one for one in self._live if one.is_size and not one.prices]
        worth = _UNPRICED * sum(one.price(typical[one.key]) for one in priced) or 1.0
        self.weights, self.base = 0 * self.parameters(point)[0], 0.0
        for k, one in enumerate(self.ranges):
            if one in priced:
                self.weights[k] = (one.price(one.high) - one.price(one.low)) / (one.high - one.low)
                self.base += one.price(one.low) - self.weights[k] * one.low + worth
            elif one in sizes:
                self.weights[k] = worth / max(
                    typical[x.key] for x in sizes if kind_of(x.key) == kind_of(one.key)
                )
        for curve, weights in zip(self.space.curves, self.knots_in(self.weights), strict=True):
            if curve.quickest is not None:
                weights.times[-1] = worth / float(curve.duration)

    def extent(self, parameters: Parameters) -> float:
        return float(self.base + self.weights @ parameters) if self.has_extent else 1.0


@brief
def _knots_and_slopes(space: Space, point: Array) -> tuple[Array, Array]:
    def in_a_row(point: Array) -> Array:
        return jnp.concatenate([x for knots in space.decode(point).curves for x in knots])

    return in_a_row(point), jax.jacfwd(in_a_row)(point)
