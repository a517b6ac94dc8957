"""A study's variants on the differentiable solver, as functions of what a search chooses.

A system is built on the host, from a case file's keys, so no gradient passes through that. But its leaves are
linear in nearly every value, and one difference for each gives their slopes.
"""

import math

import jax
import numpy as np
from jaxtyping import Float, PyTree

from ...runtime.programs import flatten
from ...search.incumbent import Outcome, Point
from ...search.smooth_runs import Parameters, Reading, RunKey, SmoothRun
from ...search.tuning import TUNING
from ..kernel import Variant
from ..smooth import COARSENINGS, Aim
from .choices import Choices
from .trials import LEAST_COST, Trials, as_logarithm, costed

_NUDGE = 0.01  # of a value, or of a curve's shortest segment or whole change
_STALE = 0.35  # of a variable from which other values follow, after which the slopes are taken anew

Tangents = list[np.ndarray | None]


class StudySurrogate:
    """Unless it is `by_objective`, the cost is the extent."""

    levels = len(COARSENINGS)

    def __init__(self, trials: Trials, choices: Choices, by_objective: bool) -> None:
        self.trials, self.choices, self.by_objective = trials, choices, by_objective
        self.are_costless = choices.are_others
        self._variants: dict[int, list[Variant]] = {}
        self._nudged: dict[tuple[int, bytes], list[tuple[float, list[Variant]]]] = {}
        self._tangents: dict[tuple[RunKey, bytes], Tangents] = {}

    def parameters(self, point: Point) -> tuple[Parameters, Float[np.ndarray, "parameters variables"]]:
        return self.choices.parameters(point)

    def is_rough(self, outcome: Outcome, row: int) -> bool:
        variant, seen = outcome.seen[row]
        return variant.kernel.has_slammed(seen)

    def costed(self, case: int) -> list[int]:
        if not self.by_objective:
            return []
        if case not in self._variants:
            self._variants[case] = self.trials.variants(self.choices.found(self.choices.first), case)
        return costed(self._variants[case])

    def cost(self, case: int, parameters: Parameters, readings: list[Reading]) -> tuple[float, Parameters]:
        cost, slope = self.choices.extent(parameters), self.choices.weights
        if self.by_objective:
            costs = np.array([one.cost for one in readings], float)
            shares = np.array([self._variants[case][row].weight for row in self.costed(case)])
            if self.trials.study.spread.worst:
                shares = np.exp(
                    TUNING.worst_sharpness * (costs - costs.max()) / (abs(costs.max()) + LEAST_COST)
                )
                shares /= shares.sum()
            cost, slope = float(shares @ costs), shares @ np.array([one.cost_slope for one in readings])
        return as_logarithm(cost), slope / math.hypot(cost, LEAST_COST)

    def run(self, key: RunKey, point: Point, outcome: Outcome, level: int) -> SmoothRun:
        """A doubt that has other parts than its load case would need a program of its own. It takes its load
        case's instead, and the gap from the judge makes up the difference."""
        (case, row), seen = key, outcome.seen[key[1]][1]
        own, stated = (self._system(outcome.seen[i][0]) for i in (row, 0))
        system, row = (own, row) if flatten(own)[1] == flatten(stated)[1] else (stated, 0)
        variant, tangents = outcome.seen[row][0], self._tangents_of((case, row), point, system)
        moves = jax.tree.unflatten(jax.tree.structure(system), [x is not None for x in tangents])
        aim = Aim(
            np.exp(outcome.uses[key[1]]), seen.cost if self.by_objective else None, COARSENINGS[level], moves
        )
        return SmoothRun(
            variant.kernel.smooth(self.trials.study.criteria_in(variant), seen, aim), system, tangents
        )

    def _system(self, variant: Variant) -> PyTree:
        return variant.kernel.differentiable(self.trials.study.criteria)

    def _tangents_of(self, key: RunKey, point: Point, system: PyTree) -> Tangents:
        is_rebuilt = [one.key in self.trials.rebuilt for one in self.choices.ranges]
        place = np.round(point[: len(is_rebuilt)] * is_rebuilt / _STALE).astype(int).tobytes()
        if (key, place) not in self._tangents:
            if (key[0], place) not in self._nudged:
                self._nudged[key[0], place] = self._nudged_variants(key[0], point)
            (_, still), *nudged = self._nudged[key[0], place]
            here = jax.tree.leaves(self._system(still[key[1]]))
            there = [
                jax.tree.leaves(self._system(variants[key[1]])) if step else here for step, variants in nudged
            ]
            steps = np.array([step or 1.0 for step, _ in nudged])
            self._tangents[key, place] = [
                _slopes(x, moved, steps) for x, *moved in zip(here, *there, strict=True)
            ]
        return self._tangents[key, place]

    def _nudged_variants(self, case: int, point: Point) -> list[tuple[float, list[Variant]]]:
        """Gives that load case's variants as they are, and then with each parameter moved by its step."""
        choices, parameters = self.choices, self.parameters(point)[0]
        found = [(0.0, self.trials.variants(choices.found_at(parameters), case))]
        for k, step in enumerate(self._steps(parameters).tolist()):
            moved = choices.found_at(parameters + step * (np.arange(len(parameters)) == k))
            found.append((step, self.trials.variants(moved, case) if step else []))
        return found

    def _steps(self, parameters: Parameters) -> Parameters:
        """Each goes toward the middle of what it may be. A curve's fixed ends have none."""
        choices, steps = self.choices, 0 * parameters
        for k, one in enumerate(choices.ranges):
            size = _NUDGE * min(abs(parameters[k]) or math.inf, one.high - one.low)
            steps[k] = math.copysign(size, one.low + one.high - 2 * parameters[k]) * choices.are_live[k]
        for curve, knots, own in zip(
            choices.space.curves, choices.knots_in(parameters), choices.knots_in(steps), strict=True
        ):
            own.times[1:] = -_NUDGE * np.diff(knots.times)
            own.times[-1] *= curve.quickest is not None
            toward = curve.first + curve.last - 2 * knots.values[1:-1]
            own.values[1:-1] = np.copysign(_NUDGE * abs(curve.last - curve.first), toward)
        return steps


def _slopes(here: object, moved: list[PyTree], steps: np.ndarray) -> np.ndarray | None:
    """Gives a leaf's slope in each parameter, or None if it has none."""
    if not (isinstance(here, np.ndarray | np.floating) and np.issubdtype(here.dtype, np.floating)):
        return None
    if all(x is here or np.array_equal(x, here) for x in moved):
        return None
    return np.array([(x - here) / step for x, step in zip(moved, steps, strict=True)], here.dtype)
