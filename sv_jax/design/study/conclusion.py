"""Turns a search's answer into a design, with all its checks."""

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np

from ...model.objectives import Deviation, Peak, Trough
from ...model.schedule import Polyline
from ...runtime.jobs import Task, caught, together
from ...verification.agreement import AGREEMENT
from ..ensemble import Response, Spread, response
from ..limits import Limits
from ..margins import Governing
from ..searching import Found
from .design import ConstantSpeed, Design, smooth_cost
from .judging import verifying
from .strategy import Answer, Strategy
from .study import Study
from .verification import Verification

_SPEED_ERROR = 0.05
_INTERRUPTED = "The search was interrupted. This is the best schedule found until then."


def concluding(strategy: Strategy, interrupted: bool = False) -> Task[Design]:
    """Verifies the best that was found, or the constant rates should those be better."""
    answer = yield from verified((yield from strategy.answering(interrupted)))
    study, found, effort = answer.study, answer.found, answer.effort
    ours, linear = answer.verification, answer.linear
    assert ours is not None and linear is not None
    if _is_worse(study, found, ours, linear):
        ours, found = linear, found._replace(schedule=found.straight)
    if study.has_margin:
        study = study.tightened(by_margin=False)
        ours, linear = yield from _as_stated(Answer(study, found, effort), ours)
    planned, kernel = designed(study, found), study.base.designed(found)
    tasks: list[Task] = [_sensitivity(study, ours), at_constant_speed(planned, linear)]
    sensitivity, plain = yield from together(tasks)
    stroke, of_stroke = kernel.realised(study.criteria)
    notes = [
        *ours.warnings,
        *ours.judgement.findings,
        *strategy.notes(found, ours.verdict == "fails"),
        *([] if found.is_least else _cautions(study, ours, linear)),
        *([_INTERRUPTED] if interrupted else []),
        *of_stroke,
    ]
    return Design(
        schedule=jax.device_put(found.schedule),
        sizes=found.sizes,
        governing=_tightest(found, ours) if answer.governing is None else answer.governing,
        price=answer.price,
        shortlist=answer.shortlist,
        kernel=kernel,
        verification=ours,
        linear_verification=linear,
        sensitivity=sensitivity,
        stroke=stroke,
        constant_speed=plain,
        converged=effort.converged and not interrupted,
        history=effort.history if len(effort.history) else np.array([smooth_cost(ours)]),
        evaluations=effort.evaluations,
        interrupted=interrupted,
        warnings=tuple(notes),
        judgement=ours.judgement,
    )


def designed(study: Study, found: Found) -> Study:
    return study.changed(lambda kernel: kernel.designed(found))


def verified(answer: Answer) -> Task[Answer]:
    """Verifies the answer, and the same sizes with every curve straight, unless it has those already."""
    study, found = answer.study, answer.found
    wanted = [] if answer.verification else [found]
    if found.schedule and not answer.linear:
        wanted.append(found._replace(schedule=found.straight))
    seen = yield from together([verifying(designed(study, one), "both solvers") for one in wanted])
    ours = answer.verification or seen[0]
    return answer._replace(verification=ours, linear=answer.linear or (seen[-1] if found.schedule else ours))


def _as_stated(answer: Answer, with_margin: Verification) -> Task[tuple[Verification, Verification]]:
    """Verifies a design and its constant rates against the limits themselves.

    One that keeps those but not its margin is not what was asked for, and is refused all the same.
    """
    answer = yield from verified(answer)
    ours, linear = answer.verification, answer.linear
    assert ours is not None and linear is not None
    if ours.verdict == "holds" and with_margin.verdict != "holds":
        said = "With limits.margin taken off each limit:"
        judgement = ours.judgement._replace(
            violations=tuple(
                x._replace(limit="margin", words=f"{said} {x}") for x in with_margin.judgement.violations
            ),
            doubts=tuple(x._replace(reason=f"{said} {x.reason}") for x in with_margin.judgement.doubts),
        )
        ours = dataclasses.replace(ours, judgement=judgement)
    return ours, linear


def _is_worse(study: Study, found: Found, ours: Verification, linear: Verification) -> bool:
    if found.is_least or linear.verdict != "holds":
        return False
    if study.criteria.scheme == "paper":  # that scheme's own optimum was asked for
        return smooth_cost(ours) > smooth_cost(linear)
    return ours.over_ensemble().verified > linear.over_ensemble().verified


def _tightest(found: Found, seen: Verification) -> dict[str, Governing]:
    return {key: max(seen.margins, key=lambda one: one.margin.use) for key in found.sizes}


def _sensitivity(study: Study, seen: Verification) -> Task[Response]:
    """Replays every load case with its waves slower and faster. One that cannot be run so is left out."""
    parts = list(seen.scenarios.values())
    speeds = (1 - _SPEED_ERROR, 1 + _SPEED_ERROR)

    def replaying(speed: float) -> Task[list]:
        cases = (part.variant for part in parts)
        return together([caught(x.kernel.scaled(speed, 1.0).replaying(study.criteria_in(x))) for x in cases])

    slow, fast = yield from together([replaying(speed) for speed in speeds])
    rows = []
    for speed, replays in ((speeds[0], slow), (1.0, [part.replay for part in parts]), (speeds[1], fast)):
        ran = [one for one in replays if not isinstance(one, Exception)]
        cost = max((one.cost for one in ran), default=np.nan)
        rows.append((speed, cost, max((one.max_pressure for one in ran), default=np.nan)))
    return response(rows)


def at_constant_speed(study: Study, known: Verification) -> Task[ConstantSpeed | None]:
    """Verifies a plain actuator over the study's own durations, unless that is the run which is `known`."""
    kernels = [kernel for case in study.cases if (kernel := case.kernel.at_constant_speed()) is not None]
    if len(kernels) < len(study.cases):
        return None
    if _moves_alike([kernel.part("schedule") for kernel in kernels], known):
        return ConstantSpeed(known.variant.kernel.part("schedule"), known)
    cases = tuple(
        dataclasses.replace(
            case, kernel=kernel, limits=Limits(case.limits.max_pressure, case.limits.min_pressure)
        )
        for case, kernel in zip(study.cases, kernels, strict=True)
    )
    criteria = study.criteria._replace(cells=None, solver=None)
    seen = yield from verifying(dataclasses.replace(study, cases=cases, criteria=criteria, spread=Spread()))
    return ConstantSpeed(seen.variant.kernel.part("schedule"), seen)


def _moves_alike(strokes: Sequence[Polyline], seen: Verification) -> bool:
    others = [part.variant.kernel.part("schedule") for part in seen.scenarios.values()]
    return len(others) == len(strokes) and all(
        type(other) is type(stroke)
        and np.allclose(np.interp(other.times, stroke.times, stroke.values), other.values)
        for stroke, other in zip(strokes, others, strict=True)
    )


def _cautions(study: Study, ours: Verification, linear: Verification) -> list[str]:
    """Says where the objective is not what a user might take it for."""
    objective, kernel = study.criteria.objective, study.base
    if isinstance(objective, Deviation) and ours.surge > 1.001 * linear.surge:
        return [
            f"This schedule raises the peak surge to {ours.surge / 1e3:.4g} kPa, from the linear closure's "
            f"{linear.surge / 1e3:.4g} kPa: the deviation cost is not the peak. To minimise that, use the "
            'objective kind = "peak" (sv.Peak()).'
        ]
    if type(objective) not in (Peak, Trough):
        return []
    word, whole = ("surge", ours.surge) if type(objective) is Peak else ("fall", ours.fall)
    within = ours.cost
    if whole > (1 + AGREEMENT) * within > 0 and ours.separation is None:
        return [
            f"The {word} reaches {whole / 1e3:.4g} kPa after {kernel.window}, within which it is "
            f"{within / 1e3:.4g} kPa. To minimise the true one, {kernel.longer_window}."
        ]
    return []
