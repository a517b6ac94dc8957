"""Minimises the worst of several cases' costs, from values alone, while each case keeps its limits.

Each step fits linear models by differences, in the cases that bind, and solves a linear program within a
trust region. Limits enter as an exact penalty. The differences are wide, so a slam's roughness does not
mislead them.
"""

import itertools
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..runtime.jobs import Task, together
from .tuning import TUNING

Point = Float[np.ndarray, " variables"]


class Outcome(NamedTuple):
    """Of one case, as logarithms: its cost, and the share of each limit's room that it uses."""

    cost: float
    uses: Float[np.ndarray, " limits"]

    @property
    def values(self) -> np.ndarray:
        return np.r_[self.cost, self.uses]


# None where a case cannot be run.
Evaluate = Callable[[Point, int], Task[Outcome | None]]
Outcomes = dict[int, Outcome | None]


class Descent:
    """`point` is always the best so far. `shifts` are added to each case's uses, for a grid's error."""

    def __init__(
        self, evaluate: Evaluate, cases: Iterable[int], point: Point, low: Point, high: Point
    ) -> None:
        self.evaluate, self.cases, self.point, self.low, self.high = evaluate, list(cases), point, low, high
        self.outcomes: Outcomes = {}
        self.shifts: dict[int, np.ndarray] = {}
        self.margin, self.evaluations, self.history = TUNING.value_margin, 0, list[float]()

    def at(self, point: Point, cases: Iterable[int]) -> Task[Outcomes]:
        cases = list(cases)
        self.evaluations += len(cases)
        return dict(zip(cases, (yield from together([self.evaluate(point, i) for i in cases])), strict=True))

    def breach(self, outcomes: Outcomes) -> float:
        """Above 0 if any limit is not kept."""
        worst = (
            math.inf if x is None else np.max(x.uses + self.shifts.get(i, 0.0)) for i, x in outcomes.items()
        )
        return float(max(worst)) + self.margin

    def merit(self, outcomes: Outcomes) -> float:
        cost = max(math.inf if x is None else x.cost for x in outcomes.values())
        return cost + TUNING.value_weight * max(self.breach(outcomes), 0.0)

    def begin(self) -> Task[None]:
        """Cases that cannot be run from here are left out."""
        found = yield from self.at(self.point, self.cases)
        self.outcomes = {i: x for i, x in found.items() if x is not None}
        self.cases = list(self.outcomes)

    def try_out(self, point: Point) -> Task[bool]:
        """Moves there if that is better."""
        point = np.clip(point, self.low, self.high)
        found = yield from self.at(point, self.cases)
        if better := self.merit(found) < self.merit(self.outcomes):
            self.point, self.outcomes = point, found
        return better

    def hop(self, sizes: np.ndarray, others: np.ndarray) -> Task[bool]:
        """Moves to the best of some far values of each of the `others`, if that lets the `sizes` be cut. A
        value that did nothing while the sizes were ample may have been left where it now does harm."""
        smaller, points = np.maximum(self.point - TUNING.hop_cut * sizes, self.low), []
        for k, share in itertools.product(np.flatnonzero(others), TUNING.hop_shares):
            far = self.low[k] + share * (self.high[k] - self.low[k])
            if abs(far - self.point[k]) > TUNING.first_radius:
                points.append(np.where(np.arange(len(smaller)) == k, far, smaller))
        binding = self._binding(self.outcomes)
        found = yield from together([self.at(point, binding) for point in points])
        for merit, point in sorted(zip(map(self.merit, found), points, strict=True), key=lambda x: x[0]):
            if merit < self.merit(self.outcomes) and (yield from self.try_out(point)):
                return True
        return False

    def run(
        self, radius: float, steps: int, moved: np.ndarray, report: Callable[[float], None]
    ) -> Task[bool]:
        """In the `moved` variables. Says whether it converged."""
        working, slopes = set[int](), {}
        for step in range(steps):
            report(step / steps)
            working |= self._binding(self.outcomes)
            for case, found in (
                yield from self._slopes(sorted(working - set(slopes)), radius, moved)
            ).items():
                slopes[case] = found
            base = {i: x.values for i in working if (x := self.outcomes[i]) is not None}
            change, hoped = self._planned(base, slopes, radius)
            if (gain := (before := self.merit(self.outcomes)) - hoped) < TUNING.value_tolerance:
                return True
            trial = yield from self.at(self.point + change, working)
            if self.breach(trial) > self.margin / 2 and None not in trial.values():
                # Where a limit curves, aim again with what the trial saw of that.
                seen = {i: x.values - slopes[i] @ change for i, x in trial.items() if x is not None}
                again = self._planned(seen, slopes, radius)[0]
                if self.merit(second := (yield from self.at(self.point + again, working))) < self.merit(
                    trial
                ):
                    change, trial = again, second
            if self.merit(trial) < before:
                trial |= yield from self.at(self.point + change, set(self.cases) - working)
            if (won := before - self.merit(trial)) > 0:
                self.point, self.outcomes, working, slopes = self.point + change, trial, set(), {}
                self.history.append(self.merit(trial))
            elif overlooked := self._binding(trial) - working:
                working |= overlooked
                continue
            longest = float(np.abs(change).max())
            radius = (
                min(2 * radius, TUNING.widest_radius)
                if won > 0.7 * gain
                else radius
                if won > 0.25 * gain
                else longest / 2.5
            )
            if radius < TUNING.least_radius:
                return True
        return False

    def _binding(self, outcomes: Outcomes) -> set[int]:
        ran = {i: x for i, x in outcomes.items() if x is not None}
        if not ran:
            return set()
        uses, costs = np.array([(x.uses.max(), x.cost) for x in ran.values()]).T
        near = uses >= min(uses.max(), 0.0) - TUNING.binding
        near |= (np.ptp(costs) > 0) & (costs >= costs.max() - TUNING.binding)
        return {i for i, binds in zip(ran, near, strict=True) if binds}

    def _slopes(self, cases: list[int], radius: float, moved: np.ndarray) -> Task[dict[int, np.ndarray]]:
        """[value, variable] of each case. Each difference goes down, unless that leaves the bounds."""
        size = float(np.clip(radius / 4, *TUNING.differences))
        steps, indices = np.where(self.point - size >= self.low, -size, size), np.flatnonzero(moved)
        found = yield from together([self.at(self.point + np.diag(steps)[k], cases) for k in indices])
        slopes = {}
        for case in cases:
            here = self.outcomes[case]
            assert here is not None
            slopes[case] = np.zeros((len(here.values), len(self.point)))
            for k, there in zip(indices, found, strict=True):
                if (outcome := there[case]) is not None:
                    slopes[case][:, k] = (outcome.values - here.values) / steps[k]
        return slopes

    def _planned(
        self, base: dict[int, np.ndarray], slopes: dict[int, np.ndarray], radius: float
    ) -> tuple[Point, float]:
        """The best change by the linear models, and its merit. The unknowns are its parts up and down, the
        cost and the breach."""
        from scipy.optimize import linprog

        rows, limits, count = [], [], len(self.point)
        for case, values in base.items():
            is_cost = np.arange(len(values)) == 0
            values = values + np.r_[0, np.zeros(len(values) - 1) + self.shifts.get(case, 0.0) + self.margin]
            kept = is_cost | (values > -TUNING.far_inside)
            rows.append(np.c_[slopes[case], -slopes[case], -1.0 * is_cost, -1.0 * ~is_cost][kept])
            limits.append(-values[kept])
        room = np.minimum(np.r_[self.high - self.point, self.point - self.low], radius).clip(0)
        # A small price on moving keeps a value that does nothing where it is.
        prices = np.r_[np.full(2 * count, TUNING.value_tolerance), 1.0, TUNING.value_weight]
        bounds = [*((0, x) for x in room), (None, None), (0, None)]
        found = linprog(prices, np.concatenate(rows), np.concatenate(limits), bounds=bounds).x
        return found[:count] - found[count:-2], float(prices[-2:] @ found[-2:])
