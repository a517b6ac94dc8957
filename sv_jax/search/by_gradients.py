"""Descends a smooth surrogate by its gradients, and lets the judge correct it after each descent.

The surrogate runs on a coarse grid, so it is wrong by a gap. That gap is measured at the best point, and its
slope is learned from each trial, by Broyden's rule. The corrected surrogate is then descended within a trust
region, with the limits in an augmented Lagrangian. Only the runs that have governed some limit are made.
"""

import collections
import functools
import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
import optax

from ..runtime.jobs import Job, Task
from .boxed import Box, Evaluated, lbfgs_within, projected_within
from .incumbent import Chosen, Incumbent, Outcome, Outcomes, Point, next_radius
from .smooth_runs import Reading, RunKey, SmoothRun, Surrogate, Terms, read
from .tuning import TUNING

_FAR = 1e3  # within a limit, in the logarithm of its use

Ending = Literal["converged", "out of steps", "misled"]


class Prediction(NamedTuple):
    """What the judge should see: each run's uses, and each case's cost."""

    uses: dict[RunKey, np.ndarray]
    costs: dict[int, float]


class ByGradients:
    """It keeps its level, its multipliers and what it has learned from one descent to the next."""

    def __init__(
        self, best: Incumbent, surrogate: Surrogate, optimizer: optax.GradientTransformation | None = None
    ) -> None:
        self.best, self.surrogate, self.optimizer = best, surrogate, optimizer
        self.level = self.evaluations = 0
        self.limited: set[RunKey] = set()  # the runs whose limits are modelled
        self.costed: set[int] = set()  # and the cases whose costs are
        self.multipliers: dict[RunKey, np.ndarray] = {}
        self.gap_slopes: dict[RunKey | int, np.ndarray] = {}

    def run(self, radius: float, steps: int, moved: Chosen, report: Callable[[float], None]) -> Task[Ending]:
        """Descends in the `moved` variables. It is "misled" if no level of the surrogate leads on."""
        best, model, misses = self.best, None, 0
        self._enlist(best.outcomes)
        for step in range(steps):
            report(step / steps)
            model = model or (yield from self._anchored())
            if model is None:
                return "misled"
            box = self._box(radius * moved)
            found = yield from self._minimising(model, box)
            merit, hoped_for = best.merit(best.outcomes), model.merit(found.details)
            if self._is_done(found.details, merit - hoped_for):
                is_stationary = np.abs(found.gradient * box.free(found)).max() < TUNING.stationary
                return "converged" if best.keeps_limits and is_stationary else "misled"

            trial = yield from self._trying(found.point)
            if slam := self._slam_in(trial, found.details):
                yield from best.retreating(found.point, trial, ~self.surrogate.are_costless)
                if slam == "governing":
                    best.weight = TUNING.rough_weight
                    return "misled"
                self._enlist(trial)
                model = None
                continue

            change, gained = found.point - best.point, self._gain(trial)
            self._learn(change, found.details, trial)
            if gained > 0:
                best.move_to(found.point, trial)
            overlooked = self._enlist(trial)
            if gained > 0 or overlooked:  # where a run was overlooked, the surrogate was not at fault
                model = None
            if gained > 0 or not overlooked:
                radius = next_radius(radius, change, gained / (merit - hoped_for))
                misses = 0 if gained > 0 else misses + 1
            if misses == TUNING.misses or radius < TUNING.least_radius:
                return "misled"
        return "out of steps"

    def _slam_in(self, trial: Outcomes, predicted: Prediction) -> Literal["governing", "overlooked"] | None:
        """Says whether a slam broke a limit by more than was foreseen, or in a run that is not modelled."""
        slamming, expected = self._slamming(trial), predicted.uses
        if any(np.any(x - expected[i] > TUNING.surprise) for i, x in slamming.items() if i in expected):
            return "governing"
        return "overlooked" if self.best.keeps_limits and set(slamming) - set(expected) else None

    def _slamming(self, trial: Outcomes) -> dict[RunKey, np.ndarray]:
        """Gives the uses of the runs that slammed and broke a limit, where it is broken."""
        found = {}
        for case, outcome in ((i, x) for i, x in trial.items() if x is not None):
            is_broken = self.best.excess(case, outcome.uses) > 0
            for row in np.flatnonzero(is_broken.any(axis=1)).tolist():
                if self.surrogate.is_rough(outcome, row):
                    found[case, row] = np.where(is_broken[row], outcome.uses[row], -np.inf)
        return found

    def _box(self, reach: Point) -> Box:
        best = self.best
        return Box(np.maximum(best.point - reach, best.low), np.minimum(best.point + reach, best.high))

    def _trying(self, point: Point) -> Task[Outcomes]:
        modelled = sorted({case for case, _ in self.limited} | self.costed)
        trial = yield from self.best.at(point, modelled)
        return (yield from self.best.with_the_rest(point, trial)) if self._gain(trial) > 0 else trial

    def _gain(self, trial: Outcomes) -> float:
        """A limit curves, so a good step breaks it slightly. That counts at twice what it takes to mend."""
        best = self.best
        gain, breach = best.merit(best.outcomes) - best.merit(trial), best.breach(trial)
        if breach > TUNING.slight:
            return gain
        weight = 2 * sum(float(one.sum()) for one in self.multipliers.values())
        added = max(breach, 0.0) - max(best.breach(best.outcomes), 0.0)
        return max(gain, best.cost(best.outcomes) - best.cost(trial) - weight * added)

    def _is_done(self, hoped_for: Prediction, gain: float) -> bool:
        saving = self.best.cost(self.best.outcomes) - max(hoped_for.costs.values())
        return not gain >= TUNING.least_gain or (self.best.keeps_limits and saving < TUNING.least_saving)

    def _enlist(self, outcomes: Outcomes) -> bool:
        """Adds the run that governs each limit that is near, and the case of the worst cost.

        It says whether any of those was new.
        """
        best, before = self.best, len(self.limited) + len(self.costed)
        ran = {i: x for i, x in outcomes.items() if x is not None}
        worst: dict[int, tuple[float, RunKey]] = collections.defaultdict(lambda: (-math.inf, (0, 0)))
        for case, outcome in ran.items():
            excess = best.excess(case, outcome.uses)
            for limit, row in enumerate(np.argmax(excess, axis=0).tolist()):
                worst[limit] = max(worst[limit], (excess[row, limit], (case, row)))
        if ran:
            near = min(max(worst.values())[0], 0.0) - TUNING.enlisted
            self.limited |= {key for excess, key in worst.values() if excess >= near}
            self.costed.add(
                max(ran, key=lambda case: (ran[case].cost, case in self.costed, ran[case].uses.max()))
            )
        return len(self.limited) + len(self.costed) > before

    def _anchored(self) -> Task["_Model | None"]:
        """Poses the surrogate about the best point, on the coarsest level that sees what binds there."""
        best = self.best
        missing = ({case for case, _ in self.limited} | self.costed) - set(best.outcomes)
        best.outcomes |= yield from best.at(best.point, missing)
        while None not in best.outcomes.values():
            model = _Model(self)
            gap = yield from model.anchoring()
            if gap < TUNING.widest_gap:
                return model
            if self.level == self.surrogate.levels - 1:
                return model if math.isfinite(gap) else None
            self.level += 1
            self.gap_slopes.clear()
        return None

    def _minimising(self, model: "_Model", box: Box) -> Task[Evaluated[Prediction]]:
        """Updates the multipliers between descents, until the corrected surrogate just keeps its limits."""
        descending = functools.partial(lbfgs_within, budget=TUNING.inner_gradients)
        if self.optimizer is not None:
            descending = functools.partial(
                projected_within, budget=TUNING.own_updates, optimizer=self.optimizer
            )
        point, found, tolerance = self.best.point, None, TUNING.least_gain / 4
        for _ in range(TUNING.multiplier_updates):
            found = yield from descending(model.lagrangian, point, box, tolerance=tolerance)
            costless = self.surrogate.are_costless & (box.low < box.high)
            if model.room_worth and costless.any():  # beside the others, they gain too little to count
                alone = Box(*(np.where(costless, end, found.point) for end in box))
                found = yield from descending(model.lagrangian, found.point, alone, tolerance=tolerance / 10)
            point, moved_by = found.point, 0.0
            for key, excess in model.excesses(found.details).items():
                old = self.multipliers.get(key, 0.0)
                self.multipliers[key] = np.clip(old + TUNING.stiffness * excess, 0.0, self.best.weight)
                moved_by = max(moved_by, np.abs(self.multipliers[key] - old).max())
            if moved_by / TUNING.stiffness < self.best.margin / 4:
                break
        assert found is not None
        return found

    def _learn(self, change: Point, predicted: Prediction, trial: Outcomes) -> None:
        missed: dict[RunKey | int, np.ndarray | float] = {}
        for (case, row), uses in predicted.uses.items():
            if (outcome := trial.get(case)) is not None:
                missed[case, row] = outcome.uses[row] - uses
        for case, cost in predicted.costs.items():
            if (outcome := trial.get(case)) is not None:
                missed[case] = outcome.cost - cost
        for key, miss in missed.items():
            slope = np.multiply.outer(miss, change / (change @ change))
            self.gap_slopes[key] = self.gap_slopes.get(key, 0.0) + slope


class _Model:
    """The surrogate about the best point, with its gaps from the judge."""

    def __init__(self, search: ByGradients) -> None:
        self.search, self.best, self.surrogate = search, search.best, search.surrogate
        self.anchor, self.limited, self.costed = (
            self.best.point,
            sorted(search.limited),
            sorted(search.costed),
        )
        self.origin = self.surrogate.parameters(self.anchor)[0]
        keys = {*self.limited, *((case, row) for case in self.costed for row in self.surrogate.costed(case))}
        self.runs: dict[RunKey, SmoothRun] = {
            key: self.surrogate.run(key, self.anchor, self._outcome(key[0]), search.level)
            for key in sorted(keys)
        }
        # Variables that cost nothing then gain what room they can, and so keep clear of slams.
        self.room_worth = 0.0 if self.surrogate.costed(self.costed[0]) else TUNING.room_worth / len(self.runs)
        self.missed: dict[RunKey, np.ndarray] = {}
        self.gaps: dict[RunKey | int, np.ndarray | float] = {}

    def _outcome(self, case: int) -> Outcome:
        outcome = self.best.outcomes[case]
        assert outcome is not None
        return outcome

    def _reading(self, change: np.ndarray, aims: dict[RunKey, np.ndarray]) -> Task[dict[RunKey, Reading]]:
        """A run with no aim has no limits."""
        self.search.evaluations += len(self.runs)
        jobs = []
        for key, run in self.runs.items():
            none = np.zeros(self._outcome(key[0]).uses.shape[1])
            terms = Terms(self.missed.get(key, none), aims.get(key, none - _FAR), np.asarray(self.room_worth))
            jobs.append(Job(read, (run, change, terms)))
        return dict(zip(self.runs, (yield jobs), strict=True))

    def _cost(
        self, case: int, parameters: np.ndarray, readings: dict[RunKey, Reading]
    ) -> tuple[float, np.ndarray]:
        own = [readings[case, row] for row in self.surrogate.costed(case)]
        return self.surrogate.cost(case, parameters, own)

    def anchoring(self) -> Task[float]:
        """Measures the gaps. It gives the widest that matters, or infinity if any is not finite.

        What the surrogate misses of a use is added to it, since a factor on next to nothing could be any.
        """
        readings, widths = (yield from self._reading(0 * self.origin, {})), [0.0]
        for case, row in self.limited:
            outcome, smooth = self._outcome(case), readings[case, row].uses
            gap = outcome.uses[row] - smooth
            self.missed[case, row], self.gaps[case, row] = (
                (np.exp(outcome.uses[row]) - np.exp(smooth)).clip(0),
                gap.clip(max=0),
            )
            is_near = self.best.excess(case, outcome.uses)[row] > -TUNING.binding
            widths += np.abs(gap * is_near * (not self.surrogate.is_rough(outcome, row))).tolist()
        for case in self.costed:
            self.gaps[case] = gap = self._outcome(case).cost - self._cost(case, self.origin, readings)[0]
            widths.append(abs(gap))
        return max(widths) if np.isfinite(widths).all() else math.inf

    def _gap(self, key: RunKey | int, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """Gives it at that point, with its slope."""
        slope = self.search.gap_slopes.get(key, np.zeros((*np.shape(self.gaps[key]), len(point))))
        return self.gaps[key] + slope @ (point - self.anchor), slope

    def _allowance(self, key: RunKey) -> np.ndarray:
        """Gives what turns that run's uses into its excesses."""
        return self.best.excess(key[0], 0 * self._outcome(key[0]).uses)[key[1]]

    def excesses(self, predicted: Prediction) -> dict[RunKey, np.ndarray]:
        return {key: uses + self._allowance(key) for key, uses in predicted.uses.items()}

    def merit(self, predicted: Prediction) -> float:
        """As the judge would give it."""
        breach = max(float(excess.max()) for excess in self.excesses(predicted).values())
        return max(predicted.costs.values()) + self.best.weight * max(breach, 0.0)

    def lagrangian(self, point: Point) -> Task[Evaluated[Prediction]]:
        """Gives the softened worst cost, plus each run's penalty.

        With a limit's multiplier over the stiffness added to its excess, that is an augmented Lagrangian.
        """
        (parameters, chain), stiffness = self.surrogate.parameters(point), TUNING.stiffness
        gaps = {key: self._gap(key, point) for key in self.gaps}
        aims = {
            key: gaps[key][0] + self._allowance(key) + self.search.multipliers.get(key, 0.0) / stiffness
            for key in self.limited
        }
        readings = yield from self._reading(parameters - self.origin, aims)

        costs, slopes = {}, []
        for case in self.costed:
            cost, slope = self._cost(case, parameters, readings)
            costs[case] = float(cost + gaps[case][0])
            slopes.append(slope @ chain + gaps[case][1])
        sharpened = TUNING.worst_sharpness * np.array(list(costs.values()))
        value = float(np.logaddexp.reduce(sharpened))
        value, gradient = value / TUNING.worst_sharpness, np.exp(sharpened - value) @ np.array(slopes)

        for key in aims:
            penalty, pull = readings[key].penalty, readings[key].pull
            value += penalty
            gradient += readings[key].push @ chain + pull @ gaps[key][1]
        predicted = Prediction({key: readings[key].uses + gaps[key][0] for key in aims}, costs)
        if not np.isfinite([value, *gradient]).all():
            return Evaluated(point, math.inf, 0 * point, predicted)
        return Evaluated(point, float(value), gradient, predicted)
