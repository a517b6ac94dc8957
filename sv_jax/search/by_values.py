"""Descends from the judge's values alone, where no gradient can be trusted.

Each step fits linear models by differences, in the cases that bind, and solves a linear program within a
trust region. The differences are wide, so a slam's roughness does not mislead them.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from ..runtime.jobs import Task, together
from .incumbent import Chosen, Incumbent, Outcome, Outcomes, Point, next_radius
from .tuning import TUNING

Values = dict[int, Float[np.ndarray, " values"]]  # by case: its cost, and then the excess over each limit
Slopes = dict[int, Float[np.ndarray, "values variables"]]


def by_values(
    best: Incumbent, radius: float, steps: int, moved: Chosen, report: Callable[[float], None]
) -> Task[bool]:
    """Descends in the `moved` variables, and says whether it converged.

    Only the `working` cases, which bind, are modelled. The others are run to accept a step.
    """
    working, slopes = best.binding(best.outcomes), Slopes()
    for step in range(steps):
        report(step / steps)
        slopes |= yield from _slopes(best, sorted(working - set(slopes)), radius, moved)
        here = {case: _values(best, case, x) for case in working if (x := best.outcomes[case]) is not None}
        change, hoped_for = _planned(best, here, slopes, radius)
        merit = best.merit(best.outcomes)
        if merit - hoped_for < TUNING.least_gain:
            return True

        change, trial = yield from _tried(best, change, working, slopes, radius)
        gained, overlooked = merit - best.merit(trial), best.binding(trial) - working
        if gained > 0:
            best.move_to(best.point + change, trial)
            working, slopes = best.binding(trial), Slopes()
        elif overlooked & set(best.outcomes):  # the models were not at fault, so the radius stays
            working |= overlooked & set(best.outcomes)
            continue
        radius = next_radius(radius, change, gained / (merit - hoped_for))
        if radius < TUNING.least_radius:
            return True
    return False


def _values(best: Incumbent, case: int, outcome: Outcome) -> np.ndarray:
    return np.r_[outcome.cost, best.excess(case, outcome.uses).ravel()]


def _tried(
    best: Incumbent, change: Point, working: set[int], slopes: Slopes, radius: float
) -> Task[tuple[Point, Outcomes]]:
    """Runs a step in the working cases, and in all the others too if it gains there."""
    trial = yield from best.at(best.point + change, working)
    if best.breach(trial) > best.margin / 2 and all(x is not None for x in trial.values()):
        # A limit curves. Shift its model by what the trial saw of that, and aim again.
        shifted = {i: _values(best, i, x) - slopes[i] @ change for i, x in trial.items() if x is not None}
        corrected, _ = _planned(best, shifted, slopes, radius)
        is_new = np.abs(corrected - change).max() > TUNING.least_radius / 10
        second = (yield from best.at(best.point + corrected, working)) if is_new else trial
        if best.merit(second) < best.merit(trial):
            change, trial = corrected, second
    return change, (yield from best.completing(best.point + change, trial))


def _slopes(best: Incumbent, cases: list[int], radius: float, moved: Chosen) -> Task[Slopes]:
    """Each difference goes down, unless that leaves the bounds."""
    size = float(np.clip(radius / 4, *TUNING.differences))
    steps, indices = np.where(best.point - size >= best.low, -size, size), np.flatnonzero(moved)
    found = yield from together([best.at(best.point + np.diag(steps)[k], cases) for k in indices])
    slopes = {}
    for case in cases:
        outcome = best.outcomes[case]
        assert outcome is not None
        here = _values(best, case, outcome)
        slopes[case] = np.zeros((len(here), len(best.point)))
        for k, there in zip(indices, found, strict=True):
            if (outcome := there[case]) is not None:
                slopes[case][:, k] = (_values(best, case, outcome) - here) / steps[k]
    return slopes


def _planned(best: Incumbent, here: Values, slopes: Slopes, radius: float) -> tuple[Point, float]:
    """Finds the best change by the linear models, and the merit that they promise for it.

    The unknowns are the change's parts up and down, the worst cost and the worst breach:

        minimise cost + weight·breach, where each case's cost ≤ cost, and each of its excesses ≤ breach.
    """
    from scipy.optimize import linprog

    rows, bounds_above, count = [], [], len(best.point)
    for case, values in here.items():
        is_cost = np.arange(len(values)) == 0
        matters = is_cost | (values > -TUNING.far_inside)
        on_cost, on_breach = np.where(is_cost, -1.0, 0.0), np.where(is_cost, 0.0, -1.0)
        rows.append(np.c_[slopes[case], -slopes[case], on_cost, on_breach][matters])
        bounds_above.append(-values[matters])
    room = np.minimum(np.r_[best.high - best.point, best.point - best.low], radius).clip(0)
    ranges = [*((0, most) for most in room), (None, None), (0, None)]
    # A small price on moving keeps a value that does nothing where it is.
    prices = np.r_[np.full(2 * count, TUNING.least_gain), 1.0, best.weight]
    found = linprog(prices, np.concatenate(rows), np.concatenate(bounds_above), bounds=ranges).x
    up, down, (cost, breach) = found[:count], found[count:-2], found[-2:]
    return up - down, float(cost + best.weight * breach)
