"""Finds the best values within their ranges, and the best schedules, for all the variants of a study.

It descends by gradients, which the independent solver corrects on its rough grid and then on its fine one.
"""

import functools
import math

import numpy as np

from ...runtime.jobs import Task, together
from ...runtime.progress import Report
from ...search.by_gradients import ByGradients
from ...search.by_values import by_values
from ...search.incumbent import Chosen, Incumbent, Outcome, Point
from ...search.tuning import TUNING
from ..kernel import Detail
from ..margins import Governing
from ..study.verification import Verification
from .choices import Choices
from .surrogate import StudySurrogate
from .trials import Trials, margins_of

_GROWTH, _GROWTHS = math.log(4), 5  # of all sizes at once, until the limits are kept
_FAR = 3.0  # the first radius: a gradient's surrogate holds that far, where a linear model would not
_ENLARGEMENTS = (0.02, 0.05, 0.1, 0.2, 0.4)  # of all sizes, where a slam differs from grid to grid
_RETRIES = 2  # with a wider margin, where the verdict's finer steps overturn a design
_SMALLER = 0.1  # by which a size is cut, to see what governs it
_HOPELESS = 0.05  # of its room, by which a limit is still broken on the rough grid


class Tuner:
    """Unless it is `by_objective`, it makes the extent least. With none, it just keeps the limits."""

    def __init__(
        self, trials: Trials, choices: Choices, start: Point, by_objective: bool, report: Report
    ) -> None:
        self.trials, self.choices, self.by_objective, self.report = trials, choices, by_objective, report
        self.settings = settings = trials.request.settings
        self.best = Incumbent(self.evaluate, range(len(trials.study.cases)), start, choices.low, choices.high)
        self.gradients = ByGradients(
            self.best, StudySurrogate(trials, choices, by_objective), settings.optimizer
        )
        # Along one value, a secant tells as much as a gradient, and needs no program of its own.
        self.trusts_gradients = settings.optimizer is not None or choices.are_live.sum() > 1
        self.explores = settings.effort > 0 and settings.optimizer is None
        self.verification: Verification | None = None
        self.converged = False

    @property
    def evaluations(self) -> int:
        return self.best.evaluations + self.gradients.evaluations

    @property
    def is_hopeless(self) -> bool:
        return not self.best.cases or self.best.breach(self.best.outcomes) > _HOPELESS

    def evaluate(self, point: Point, index: int, detail: Detail = Detail.ROUGH) -> Task[Outcome | None]:
        extent = None if self.by_objective else self.choices.extent(self.choices.parameters(point)[0])
        return self.trials.gauging(self.choices.found(point), index, detail, extent)

    def improving(self, widely: bool = True) -> Task[None]:
        """Searches on the rough grid. Only `widely` does it look beyond the nearest optimum."""
        best, choices = self.best, self.choices
        yield from best.begin()
        if not best.cases:
            return
        widely &= self.explores
        if widely and choices.are_sizes.any():
            yield from self._growing()
        if widely and choices.are_knots.any():
            yield from self._shaping()
        yield from self._descending(_FAR, choices.are_live, 0.4, 0.7)
        for _ in range(TUNING.hops * widely):
            leaping = (
                best.hop(choices.are_sizes, choices.are_others) if best.keeps_limits else self.scanning()
            )
            if not (yield from leaping):
                return
            yield from self._descending(TUNING.first_radius, choices.are_live, 0.7, 0.8)

    def scanning(self) -> Task[bool]:
        """Looks through the whole of each range, and says whether it found anything better."""
        ranged = self.choices.are_live & ~self.choices.are_knots
        return self.explores and bool(ranged.any()) and (yield from self.best.scan(ranged))

    def _growing(self) -> Task[None]:
        """Grows all sizes together until the limits are kept, or that stops helping."""
        best, first = self.best, self.best.point
        for _ in range(_GROWTHS):
            if best.keeps_limits or not (
                yield from best.try_out(best.point + _GROWTH * self.choices.are_sizes)
            ):
                break
        if best.point is not first:
            self.choices.scale_to(best.point)
            best.havens.clear()
            yield from best.begin()

    def _descending(self, radius: float, moved: Chosen, first: float, last: float) -> Task[None]:
        """`first` and `last` are the shares of the whole search to report."""
        best, steps = self.best, math.ceil(TUNING.study_steps * max(self.settings.effort, 0.3))
        report = functools.partial(self._report_within, first, last)
        if not moved.any():
            return
        if self.trusts_gradients:
            ending = yield from self.gradients.run(radius, steps, moved, report)
            self.converged = ending == "converged"
            self.trusts_gradients = ending != "misled" or self.settings.optimizer is not None
        if not self.trusts_gradients:
            self.converged = yield from by_values(
                best, min(radius, TUNING.first_radius), steps, moved, report
            )
        yield from best.settling()

    def _report_within(self, first: float, last: float, share: float) -> None:
        self.report("Searching", first + share * (last - first))

    def _shaping(self) -> Task[None]:
        """Gives the load case that binds most to its kernel's own search.

        That one explores, whereas a descent finds only the nearest optimum of a schedule.
        """
        best, choices, study = self.best, self.choices, self.trials.study
        if not (study.base.is_smooth and any(curve.segments > 1 for curve in choices.space.curves)):
            return
        yield from self._descending(TUNING.widest_radius, choices.are_live & ~choices.are_knots, 0.1, 0.3)
        binding = {
            index: outcome.cost if self.by_objective else outcome.uses.max()
            for index, outcome in best.outcomes.items()
            if outcome is not None and study.cases[index].kernel.is_controlled
        }
        if not binding:
            return
        case = self.trials.unplanned(choices.found(best.point).sizes, max(binding, key=binding.__getitem__))
        request = self.trials.request._replace(criteria=study.criteria_in(case), start=None)
        search = case.kernel.search(
            request, lambda stage, share: self.report(stage, 0.3 + 0.1 * (share or 0))
        )
        yield from search.searching()
        yield from best.try_out(choices.with_knots(best.point, search.best_knots()))

    def proving(self, as_built: bool = True) -> Task[None]:
        """Corrects the rough grid by the fine one, until the verdict bears the search out."""
        best = self.best
        for _ in range((1 + _RETRIES) * bool(best.cases)):
            self.report("Meeting the limits", 0.8)
            self.verification = None
            yield from self._calibrating()
            if not self.is_hopeless or best.havens:
                yield from self._descending(0.1, self.choices.are_live, 0.8, 0.9)
            self.report("Verifying", 0.9)
            self.verification = yield from self.trials.verifying(self.choices.found(best.point), as_built)
            if not _is_overturned(self.verification):
                return
            if best.breach(best.outcomes) > best.margin:
                break
            best.margin *= 4
            yield from best.begin()  # in case one that was thought far from its limits is not
        if best.havens:
            yield from self._enlarging(as_built)

    def _enlarging(self, as_built: bool) -> Task[None]:
        """Tries ever larger sizes by the verdict itself. If none holds, the answer stays as it is."""
        best, sizes = self.best, self.choices.are_sizes
        for growth in _ENLARGEMENTS if np.any(sizes & (best.point < best.high)) else ():
            point = np.minimum(best.point + growth * sizes, best.high)
            seen = yield from self.trials.verifying(self.choices.found(point), as_built)
            if not _is_overturned(seen):
                best.point, self.verification = point, seen
                return (yield from best.begin())

    def _calibrating(self) -> Task[None]:
        """The verdict asks for the fine grid's use, plus its difference from the rough one's."""
        best = self.best
        near = [i for i in best.within_reach(best.point) if i in best.outcomes]
        outcomes = yield from together([self.evaluate(best.point, i, Detail.FINE) for i in near])
        for index, fine in zip(near, outcomes, strict=True):
            rough = best.outcomes[index]
            if fine is not None and rough is not None:
                wanted = np.exp(fine.uses) + np.abs(np.exp(fine.uses) - np.exp(rough.uses))
                best.shifts[index] = np.log(wanted) - rough.uses

    def governing(self) -> Task[dict[str, Governing]]:
        """Finds for each size the limit that would be broken first if it were made smaller."""
        sizes = np.flatnonzero(
            self.choices.are_sizes & (self.best.point - _SMALLER >= self.best.low)
        ).tolist()
        limits = yield from together([self._governing(k) for k in sizes])
        return {self.choices.ranges[k].key: x for k, x in zip(sizes, limits, strict=True) if x is not None}

    def _governing(self, variable: int) -> Task[Governing | None]:
        best = self.best
        smaller = best.point - _SMALLER * (np.arange(len(best.point)) == variable)
        reached = []  # the share of that cut at which each limit is reached
        for index, after in (yield from best.at(smaller, best.binding(best.outcomes))).items():
            if after is None or (before := best.outcomes[index]) is None:
                continue
            for (_, now), then in zip(margins_of(before), margins_of(after), strict=True):
                if then.margin.use > now.use:
                    reached.append(((1 - now.use) / (then.margin.use - now.use), then))
        return min(reached, key=lambda one: one[0])[1] if reached else None


def _is_overturned(seen: Verification) -> bool:
    """Whether it fails, or is too near a limit to tell."""
    return seen.verdict == "fails" or any(doubt.condition == "resolved" for doubt in seen.judgement.doubts)
