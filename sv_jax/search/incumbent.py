"""The best point so far, as an independent judge sees several cases there, and the leaps from it.

Its merit is the worst of the cases' costs, plus an exact penalty on the worst breach of any limit.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, PyTree

from ..runtime.jobs import Task, together
from .tuning import TUNING

Point = Float[np.ndarray, " variables"]
Chosen = Bool[np.ndarray, " variables"]


class Outcome(NamedTuple):
    """Of one case, as logarithms: its cost, and the share of each limit's room that each of its runs uses.

    `seen` is whatever else the judge has of each run.
    """

    cost: float
    uses: Float[np.ndarray, "runs limits"]
    seen: Sequence[PyTree] = ()


# None where a case cannot be run.
Evaluate = Callable[[Point, int], Task[Outcome | None]]
Outcomes = dict[int, Outcome | None]


class _Slack(NamedTuple):
    """How far a case was from counting where it was last run, and the steepest that it was seen to change."""

    point: Point
    room: float
    slope: float | None

    def after(self, point: Point, room: float) -> "_Slack":
        if not (distance := float(np.abs(point - self.point).max())):
            return self._replace(room=room)
        return _Slack(point, room, max(abs(room - self.room) / distance, self.slope or 0.0))

    def lasts_to(self, point: Point) -> bool:
        if self.slope is None:
            return False
        steepest = max(2 * self.slope, TUNING.steepest)
        return self.room > TUNING.binding + steepest * float(np.abs(point - self.point).max())


class Incumbent:
    """`shifts` are added to each case's uses, for a grid's error, and the `margin` to all of them.

    `outcomes` leaves out the cases that are too far from their limits and from the worst cost to matter.
    """

    def __init__(
        self, evaluate: Evaluate, cases: Iterable[int], point: Point, low: Point, high: Point
    ) -> None:
        self.evaluate, self.cases, self.point, self.low, self.high = evaluate, list(cases), point, low, high
        self.outcomes: Outcomes = {}
        self.shifts: dict[int, np.ndarray] = {}
        self.margin, self.weight = TUNING.use_margin, TUNING.breach_weight
        self.evaluations = 0
        self.havens: list[tuple[Point, Outcomes]] = []  # where it has kept the limits
        self._slack: dict[int, _Slack] = {}

    def at(self, point: Point, cases: Iterable[int]) -> Task[Outcomes]:
        cases = list(cases)
        self.evaluations += len(cases)
        return dict(zip(cases, (yield from together([self.evaluate(point, i) for i in cases])), strict=True))

    def excess(self, case: int, uses: np.ndarray) -> np.ndarray:
        """Gives that case's uses as they count: above 0 for a limit that is not kept."""
        return uses + self.shifts.get(case, 0.0) + self.margin

    def breach(self, outcomes: Outcomes) -> float:
        return max(
            math.inf if x is None else float(self.excess(i, x.uses).max()) for i, x in outcomes.items()
        )

    def cost(self, outcomes: Outcomes) -> float:
        return max(math.inf if x is None else x.cost for x in outcomes.values())

    def merit(self, outcomes: Outcomes) -> float:
        return self.cost(outcomes) + self.weight * max(self.breach(outcomes), 0.0)

    @property
    def keeps_limits(self) -> bool:
        """It may have used up half of the margin."""
        return self.breach(self.outcomes) <= self.margin / 2

    def binding(self, outcomes: Outcomes) -> set[int]:
        """Lists the cases that are near a limit, or near the worst cost."""
        ran = {i: x for i, x in outcomes.items() if x is not None}
        if not ran:
            return set()
        uses, costs = np.array([(x.uses.max(), x.cost) for x in ran.values()]).T
        near = uses >= min(uses.max(), 0.0) - TUNING.binding
        near |= (np.ptp(costs) > 0) & (costs >= costs.max() - TUNING.binding)
        return {i for i, binds in zip(ran, near, strict=True) if binds}

    def begin(self) -> Task[None]:
        """Cases that cannot be run from here are left out."""
        found = yield from self.at(self.point, self.cases)
        self.cases = [i for i, x in found.items() if x is not None]
        if self.cases:
            self.move_to(self.point, {i: found[i] for i in self.cases})

    def move_to(self, point: Point, outcomes: Outcomes) -> None:
        self.point, self.outcomes = point, outcomes
        if self.keeps_limits:
            self.havens.append((point, outcomes))
        ran = {i: x for i, x in outcomes.items() if x is not None}
        costs = [one.cost for one in ran.values()]
        for case, outcome in ran.items():
            below_worst = max(costs) - outcome.cost if np.ptp(costs) else math.inf
            room = min(-float(self.excess(case, outcome.uses).max()), below_worst)
            known = self._slack.get(case)
            self._slack[case] = _Slack(point, room, None) if known is None else known.after(point, room)

    def within_reach(self, point: Point) -> list[int]:
        """Lists the cases that could have come to count on the way to that point."""
        return [case for case in self.cases if not self._slack[case].lasts_to(point)]

    def completing(self, point: Point, trial: Outcomes) -> Task[Outcomes]:
        """Runs the other cases too, if a trial in some of them has gained."""
        if trial and self.merit(trial) >= self.merit(self.outcomes):
            return trial
        return (yield from self.with_the_rest(point, trial))

    def with_the_rest(self, point: Point, trial: Outcomes) -> Task[Outcomes]:
        return trial | (yield from self.at(point, set(self.within_reach(point)) - set(trial)))

    def try_out(self, point: Point) -> Task[bool]:
        """Moves there if that is better."""
        point = np.clip(point, self.low, self.high)
        found = yield from self.completing(point, (yield from self.at(point, self.binding(self.outcomes))))
        if better := self.merit(found) < self.merit(self.outcomes):
            self.move_to(point, found)
        return better

    def settling(self) -> Task[None]:
        """Goes back toward the best point that keeps the limits, if it has known one and ended at none."""
        havens = [one for one in self.havens if self.breach(one[1]) <= self.margin / 2]
        if havens and not self.keeps_limits:
            target, there = self.point, self.outcomes
            self.move_to(*min(havens, key=lambda one: self.cost(one[1])))
            yield from self.retreating(target, there, np.ones(len(target), bool))

    def retreating(self, target: Point, there: Outcomes, moved: Chosen) -> Task[None]:
        """Moves as near to a target as keeps the limits, where those are too rough for any model.

        The `moved` variables step back from it, ever farther, and then close in on the edge.
        """
        broken = {case for case in there if self.breach({case: there[case]}) > 0}
        way = (self.point - target) * moved
        length, near, far, back = np.abs(way).max(), 0.0, math.inf, TUNING.retreat
        while back < length and far - near > TUNING.least_radius:
            point = target + way * back / length
            trial = yield from self.at(point, broken)
            if self.breach(trial) <= 0:
                trial = yield from self.completing(point, trial)
            if self.breach(trial) <= 0 and self.merit(trial) < self.merit(self.outcomes):
                self.move_to(point, trial)
                far = back
            else:
                broken, near = (
                    {case for case in trial if self.breach({case: trial[case]}) > 0} or broken,
                    back,
                )
            back = min((near + far) / 2, near + max(near / 2, TUNING.retreat))

    def hop(self, sizes: Chosen, others: Chosen) -> Task[bool]:
        """Moves to the best of some far values of the `others`, if that lets the `sizes` be cut.

        A value that did nothing while the sizes were ample may have been left where it now does harm.
        """
        smaller = np.maximum(self.point - TUNING.hop_cut * sizes, self.low)
        points = self._along_each(smaller, others, TUNING.hop_shares)
        far = [x for x in points if np.abs(x - smaller).max() > TUNING.first_radius]
        return (yield from self._leap(far[:: max(math.ceil(len(far) / TUNING.hop_points), 1)]))

    def scan(self, scanned: Chosen) -> Task[bool]:
        """Looks along each whole range, and across them all, for a stretch that a descent has missed."""
        from scipy.stats import qmc

        count = int(np.clip(TUNING.scan_points // scanned.sum(), *TUNING.scan_each))
        points = self._along_each(self.point, scanned, np.linspace(0, 1, count).tolist())
        if scanned.sum() > 1:
            for shares in qmc.Sobol(int(scanned.sum()), scramble=False).random(TUNING.scan_points)[1:]:
                points.append(self.point.copy())
                points[-1][scanned] = self.low[scanned] + shares * (self.high - self.low)[scanned]
        return (yield from self._leap(points))

    def _along_each(self, start: Point, moved: Chosen, shares: Sequence[float]) -> list[Point]:
        """Puts one variable at a time at each of those shares of its range."""
        return [
            np.where(np.arange(len(start)) == k, self.low[k] + share * (self.high[k] - self.low[k]), start)
            for k, share in itertools.product(np.flatnonzero(moved), shares)
        ]

    def _leap(self, points: Sequence[Point]) -> Task[bool]:
        """Ranks them by the cases that bind most, and moves to the first that is better in all."""
        binding = sorted(
            self.outcomes,
            key=lambda i: -self.cost({i: self.outcomes[i]}) - self.breach({i: self.outcomes[i]}),
        )[:2]
        found = yield from together([self.at(point, binding) for point in points])
        for merit, point in sorted(zip(map(self.merit, found), points, strict=True), key=lambda x: x[0]):
            if merit < self.merit(self.outcomes) - TUNING.least_gain and (yield from self.try_out(point)):
                return True
        return False


def next_radius(radius: float, change: Point, share_gained: float) -> float:
    """Widens a trust region where a step gained most of its promise, and narrows it where it did not."""
    if share_gained > 0.7:
        return min(2 * radius, TUNING.widest_radius)
    if share_gained > 0.25:
        return radius
    return float(np.abs(change).max()) / 2.5
