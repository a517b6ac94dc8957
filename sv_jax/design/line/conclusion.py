"""Puts a finished search's result together, with all its checks."""

from typing import NamedTuple

import jax
import numpy as np

from ...model.objectives import Deviation, Peak
from ...model.schedule import Polyline
from ...runtime.jobs import Task, together
from ...search.search import Search
from ...verification.agreement import AGREEMENT
from ...verification.conditions import Judgement, worst_of
from ...verification.line.replay import Verification, finer
from ..outcome import INTERRUPTED, SPEED_ERROR, Response, response, speed_response
from .assessment import Assessment, ConstantSpeed, assess, at_constant_speed
from .closure import control_type
from .design import Design
from .ensemble import scaled
from .problem import Problem
from .proof import proving
from .trial import Trial


def conclude(problem: Problem, search: Search, interrupted: bool = False) -> Task[Design]:
    """The search's best schedule, or the linear closure should that be better."""
    candidate, criteria = search.best.candidate, problem.criteria
    knots = candidate.plan.curves[0]
    duration = float(knots.times[-1])
    straight = problem.curve(duration).straight()
    both = [problem.control(one) for one in (knots, straight)]
    needed = max(map(problem.judging_cells, both))  # one grid, so one compiled program
    ours, linear = yield from together([_appraise(problem, control, needed) for control in both])
    converged = candidate.converged and not interrupted
    by = "cost" if criteria.scheme == "paper" else "verified_cost"  # that scheme's own optimum was asked for
    if (
        getattr(ours, by) > getattr(linear, by)
        and linear.judgement.verdict == "holds"
        and not problem.shortest
    ):
        ours, knots = linear, straight
    elif not len(candidate.history):  # the linear closure won, so say whether the search had settled
        converged = not interrupted and search.judged[-1].candidate.converged

    schedule, nominal, reaches = problem.control(knots), ours.nominal.verification, finer(ours.nominal.cells)
    low, high = yield from together(
        [
            Trial(scaled(problem.line, 1 + error), schedule, criteria).replay(reaches)
            for error in (-SPEED_ERROR, SPEED_ERROR)
        ]
    )
    judgement, unoptimised = ours.judgement.assuming(problem.notes), linear.nominal.verification
    if problem.closure.control == "opening":
        plain = ConstantSpeed(both[1], unoptimised, list(unoptimised.judgement.violations))
    else:
        plain = yield from at_constant_speed(problem.line, problem.closure, duration, criteria)
    notes = [
        *problem.notes,
        *ours.warnings,
        *judgement.findings,
        *_cautions(problem, nominal, unoptimised),
        *[INTERRUPTED] * interrupted,
    ]
    return Design(
        schedule=control_type(problem.closure)(*knots),
        cost=ours.cost,
        verified_cost=ours.verified_cost,
        linear_cost=linear.cost,
        converged=converged,
        history=candidate.history if len(candidate.history) else np.array([ours.cost]),
        evaluations=search.evaluations,
        verification=nominal,
        linear_verification=unoptimised,
        sensitivity=speed_response(low, nominal, high),
        spread=ours.spread,
        linear_spread=linear.spread,
        unseen_cost=ours.unseen_cost,
        stroke=None,
        line=jax.device_put(problem.line),
        cells=ours.nominal.cells,
        interrupted=interrupted,
        warnings=tuple(notes),
        constant_speed=plain,
        judgement=judgement,
    )


def _cautions(problem: Problem, ours: Verification, linear: Verification) -> list[str]:
    objective = problem.criteria.objective
    if isinstance(objective, Deviation) and not problem.shortest and ours.surge > 1.001 * linear.surge:
        return [
            f"This schedule raises the peak surge to {ours.surge / 1e3:.4g} kPa, from the linear closure's "
            f"{linear.surge / 1e3:.4g} kPa: the deviation cost is not the peak. To minimise that, use the "
            'objective kind = "peak" (sv.Peak()).'
        ]
    if type(objective) is Peak and ours.surge > (1 + AGREEMENT) * ours.cost > 0:
        return [
            f"The surge reaches {ours.surge / 1e3:.4g} kPa after the cost's window, in which it is "
            f"{ours.cost / 1e3:.4g} kPa. To minimise the true peak, leave settle_time out."
        ]
    return []


class _Appraisal(NamedTuple):
    cost: float
    verified_cost: float
    unseen_cost: float | None
    nominal: Assessment
    spread: Response | None
    judgement: Judgement
    warnings: list[str]


def _appraise(problem: Problem, schedule: Polyline, needed: int) -> Task[_Appraisal]:
    ensemble, criteria = problem.ensemble, problem.criteria._replace(cells=problem.criteria.cells or needed)
    lines = ensemble.members if len(ensemble.members) == 1 else [problem.line, *ensemble.members]
    assessed = yield from together([assess(Trial(line, schedule, criteria), needed) for line in lines])
    nominal, members = assessed[0], assessed[-len(ensemble.members) :]
    unseen = yield from together(
        [proving(Trial(line, schedule, criteria), finer(nominal.cells)) for line in ensemble.unseen]
    )

    judgement = worst_of([one.judgement for one in (*(x.verification for x in assessed), *unseen)])
    spread = unseen_cost = None
    if len(members) > 1:
        speeds = np.array(
            [problem.line.travel_time / line.travel_time for line in ensemble.members + ensemble.unseen]
        )
        spread = response(speeds, [one.verification for one in members] + unseen)
    if unseen:
        unseen_cost = float((np.max if problem.worst else np.mean)([one.cost for one in unseen]))
    notes = nominal.warnings or next(
        (
            [f"On one line of the ensemble: {text}" for text in one.warnings]
            for one in members
            if one.warnings
        ),
        [],
    )
    costs = (
        problem.aggregate([one.cost for one in members]),
        problem.aggregate([one.verification.cost for one in members]),
    )
    return _Appraisal(*costs, unseen_cost, nominal, spread, judgement, notes)
