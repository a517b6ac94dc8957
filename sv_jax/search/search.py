"""The search: explore on a coarse level, polish on a fine one, and let an independent judge choose."""

import math
import operator

import jax
import numpy as np
from jaxtyping import PyTree

from ..runtime.jobs import Job, Task, together
from ..runtime.progress import Report
from . import descent
from .candidates import Candidate, Judged, distinct, ranked
from .landscape import AbstractLandscape, Level, Settings
from .merit import MOST_SQUARINGS, Merit, Penalty, Softness
from .moves import Moves
from .space import Plan, Space
from .tuning import TUNING


class Search:
    """`run` fills `judged`. `leader` is the best so far on the current level, for an interrupted search."""

    def __init__(
        self, landscape: AbstractLandscape, settings: Settings, report: Report | None = None
    ) -> None:
        self.landscape, self.settings = landscape, settings
        self.report: Report = report or (lambda stage, share: None)
        self.judged: list[Judged] = []
        self.leader: Candidate | None = None
        self.evaluations = 0
        self.penalty: Penalty | None = None
        self.typical_cost = self.typical_use = 1.0
        self.rng = np.random.default_rng(settings.seed)
        self.float64 = jax.config.read("jax_enable_x64")

    @property
    def best(self) -> Judged:
        return min(self.judged, key=lambda judged: judged.rank)

    def run(self, baseline: Judged, start: Plan | None = None) -> Task[None]:
        """Improve on a judged plan, starting from it or from `start`."""
        landscape, first = self.landscape, Candidate(start or baseline.candidate.plan)
        self.typical_cost, self.penalty = abs(baseline.cost) or 1.0, None
        # The penalty slows every step, so it joins only once the limits come into play.
        if self.settings.local or not (landscape.extent or landscape.limited or baseline.used > TUNING.near):
            yield from self._search(first)
            if self.settings.local or min(self.judged, key=lambda judged: judged.cost).holds:
                return
        self.penalty, self.typical_use = Penalty(TUNING.weight, 0.0), max(baseline.used, 1.0)
        yield from self._search(first)

    def _search(self, start: Candidate) -> Task[None]:
        settings, finalists = self.settings, [start]
        if (
            self.landscape.space.movable
            and settings.effort > 0
            and not (settings.optimizer or settings.local)
        ):
            finalists = yield from self._explore(start)
        yield from self._polish(finalists)

    def _explore(self, start: Candidate) -> Task[list[Candidate]]:
        """Iterated local search over the knots, from an elite that narrows as the work runs out."""
        landscape, segments = self.landscape, self.landscape.space.segments
        moves = Moves(self.rng, landscape.space, landscape.trips)
        squarings = self._squarings_exploring if self.float64 else TUNING.squarings_first
        length = TUNING.short_run + 2 * max(segments - TUNING.short_run_segments, 0)
        runs = min(
            TUNING.runs * min(segments / TUNING.runs_from, 1),
            TUNING.work / (length * self._seconds("coarse")),
        )
        rounds = max(math.ceil(self.settings.effort * max(runs / TUNING.round, TUNING.least_rounds)), 2)

        self.report("Compiling", 0.02)
        # A run of no length compiles the fine level's loops while the coarse level's compile.
        elite, _ = yield from together(
            [
                self._descend([start], "coarse", 2 * length, squarings),
                self._descend([start], "fine", 0, squarings),
            ]
        )
        for done in range(rounds):
            share = done / rounds
            self.leader = elite[0]
            self.report("Searching the knots", 0.1 + 0.7 * share)
            if self.penalty is not None and done in {int(rounds * at) for at in TUNING.recalibrations}:
                self._recalibrate((yield from self.judge(elite[0])))
                elite = ranked((yield from self._descend(elite, "coarse", length, squarings)))
            if share < TUNING.seeding:
                batch = [Candidate(moves.seed(elite[0].plan)) for _ in range(TUNING.round)]
            else:
                width = math.ceil(len(elite) * (1 - share))
                parents = [elite[min(self.rng.integers(width, size=2))] for _ in range(TUNING.round - 1)]
                batch = [parent._replace(plan=moves.propose(parent.plan)) for parent in parents]
                batch.append(
                    next((one for one in elite if not one.converged), Candidate(moves.seed(elite[0].plan)))
                )
            found = yield from self._descend(batch, "coarse", length, squarings)
            elite = distinct(ranked(elite + found), TUNING.alike * landscape.trips[0])[: TUNING.elite]
        return elite[: TUNING.finalists]

    def _polish(self, finalists: list[Candidate]) -> Task[None]:
        softened = self.landscape.largest or self.penalty is not None
        sharpest, effort = (
            MOST_SQUARINGS if self.float64 else TUNING.squarings_float32,
            max(self.settings.effort, 1),
        )
        lone = not softened and len(finalists) == 1
        least, most = TUNING.lone_length if lone else TUNING.polish_length
        affordable = effort * TUNING.work * (1 if lone else TUNING.polish_share) / self._seconds("fine")
        length = int(np.clip(affordable, least, most * effort))

        self.report("Polishing", 0.8)
        if not lone:
            finalists = yield from self._shortlist(
                finalists, length, min(self._squarings_exploring, sharpest)
            )
        ladder = [min(TUNING.squarings_sharp, sharpest), sharpest] if softened else [sharpest]
        tolerance, level = TUNING.tolerance_softened if softened else TUNING.tolerance_smooth, "fine"
        for attempt in range(len(ladder) + TUNING.attempts * (self.penalty is not None)):
            self.report("Polishing" if attempt < len(ladder) else "Meeting the limits", 0.85 + 0.01 * attempt)
            squarings = ladder[min(attempt, len(ladder) - 1)]
            if attempt == len(ladder) - 1 and (
                exact := (yield from self._on_exact_level(finalists, squarings))
            ):
                finalists, level, length = exact, "exact", int(TUNING.exact_length * effort)
            finalists = ranked((yield from self._descend(finalists, level, length, squarings, tolerance)))
            self.leader = finalists[0]
            judged = (yield from together([self.judge(one) for one in finalists]))[0]
            if self.penalty is not None and attempt >= len(ladder) - 1:
                pressing = math.log(judged.candidate.used) + self.penalty.shift > 0
                if judged.holds and (judged.used > 1 - 4 * TUNING.margin or not pressing):
                    return
                finalists = finalists[:1]
            self._recalibrate(judged, stiffen=True)

    def _shortlist(self, finalists: list[Candidate], length: int, squarings: int) -> Task[list[Candidate]]:
        """The best two, after a first run on the fine level."""
        if self.landscape.largest and len(finalists) == 1:
            finalists = yield from self._descend(finalists, "fine", length // 2, TUNING.squarings_first)
        finalists = ranked((yield from self._descend(finalists, "fine", length // 4, squarings)))
        self.leader = finalists[0]
        judged = yield from together([self.judge(one) for one in finalists])
        if self.penalty is None:
            judged.sort(key=lambda one: one.cost)
        self._recalibrate(judged[0])
        return [one.candidate for one in judged[:2]]

    def _on_exact_level(self, finalists: list[Candidate], squarings: int) -> Task[list[Candidate] | None]:
        """The finalists as the exact level sees them, if the fine level's bound was holding them back."""
        if self.landscape.measure("exact", self.penalty is not None) is None:
            return None
        fine, exact = yield from together(
            [self._descend(finalists, at, 1, squarings) for at in ("fine", "exact")]
        )
        gaps = [fine[0].merit - exact[0].merit, math.log(fine[0].used / exact[0].used) if self.penalty else 0]
        if not max(gaps) > TUNING.same:
            return None
        if self.penalty is not None:
            self.penalty = self.penalty._replace(shift=self.penalty.shift + gaps[1])
        return exact

    @property
    def _squarings_exploring(self) -> int:
        return TUNING.squarings_sharp if self.landscape.extent else TUNING.squarings_exploring

    def _recalibrate(self, judged: Judged, stiffen: bool = False) -> None:
        """Keep the soft maxima in range, and update the multiplier by what the judge saw."""
        if self.landscape.largest:
            self.typical_cost = max(abs(judged.cost), self.landscape.least_cost) or 1.0
        if (old := self.penalty) is None:
            return
        softness = min(math.log(judged.used / judged.candidate.used), TUNING.largest_gap)
        force = old.weight * max(math.log(judged.candidate.used) + old.shift, 0)
        weight = min(TUNING.stiffening * old.weight, TUNING.stiffest) if stiffen else old.weight
        shift = softness + min(force / weight, TUNING.largest_shift) + 1.5 * TUNING.margin
        self.penalty, self.typical_use = Penalty(weight, shift), max(judged.used, judged.candidate.used)

    def _seconds(self, level: Level) -> float:
        return self.landscape.seconds(level, self.penalty is not None)

    def _descend(
        self,
        starts: list[Candidate],
        level: Level,
        budget: int,
        squarings: int,
        tolerance: float = TUNING.tolerance_exploring,
    ) -> Task[list[Candidate]]:
        space, optimizer = self.landscape.space_at(level), self.settings.optimizer
        numbers: PyTree = (np.asarray(self.typical_cost), np.asarray(self.typical_use), np.asarray(squarings))
        measure = self.landscape.measure(level, self.penalty is not None)
        assert measure is not None
        merit = Merit(measure, Softness(*numbers), jax.tree.map(np.asarray, self.penalty))
        tolerance = tolerance if self.float64 else max(tolerance, TUNING.tolerance_exploring)
        points = [space.encode(one.plan) for one in starts]
        if optimizer is None and self.landscape.is_small(level):
            results = yield from _side_by_side(merit, space, points, budget, tolerance)
        else:
            function, extra = (descent.lbfgs, ()) if optimizer is None else (descent.projected, (optimizer,))
            stops = (np.asarray(budget), np.asarray(tolerance))
            results = yield [Job(function, (merit, space, point, *stops, *extra)) for point in points]
        self.evaluations += sum(int(result.evaluations) for result in results)
        return [self._candidate(*pair) for pair in zip(starts, results, strict=True)]

    def _candidate(self, start: Candidate, result: descent.Descent) -> Candidate:
        merit = float(result.merit)
        used = float(result.used) if math.isfinite(merit) else 1.0
        if self.landscape.extent and self.penalty is not None:
            merit += TUNING.breach * max(math.log(used) + float(self.penalty.shift) - TUNING.largest_shift, 0)
        history = np.r_[start.history, result.history[: result.iterations]]
        return Candidate(self.landscape.space.tidy(result.plan), merit, used, history, bool(result.converged))

    def judge(self, candidate: Candidate) -> Task[Judged]:
        thorough = self.penalty is not None or not self.judged
        cost, used = yield from self.landscape.judge(candidate.plan, candidate.history, thorough)
        if not math.isfinite(cost):
            raise ValueError(
                f"The cost came out as {cost}. Check the sizes of the inputs, and that the objective is "
                "finite."
            )
        self.judged.append(Judged(candidate, cost, max(used, 1e-6)))
        return self.judged[-1]

    def judge_leader(self) -> Task[None]:
        """After an interruption, make sure that the best so far can win."""
        if not self.judged:
            yield from self.judge(Candidate(self.landscape.space.straight()))
        if self.leader is not None:
            yield from self.judge(self.leader)


def _side_by_side(
    merit: Merit, space: Space, points: list[PyTree], budget: int, tolerance: float
) -> Task[list[descent.Descent]]:
    """A lane that is left over gets no budget."""
    index = np.arange(-(-len(points) // TUNING.lanes) * TUNING.lanes).reshape(-1, TUNING.lanes)
    starts, budgets = np.array(points)[np.minimum(index, len(points) - 1)], budget * (index < len(points))
    found = yield [
        Job(descent.side_by_side, (merit, space, *lanes, np.asarray(tolerance)))
        for lanes in zip(starts, budgets, strict=True)
    ]
    return [
        jax.tree.map(operator.itemgetter(i % TUNING.lanes), found[i // TUNING.lanes])
        for i in range(len(points))
    ]
