"""A schedule's cost, checked on the characteristics solver and against the limits."""

from typing import NamedTuple

import numpy as np

from ...dynamics.line.cost import evaluate
from ...model import checks
from ...model.line import resolution
from ...model.line.pipeline import Pipeline
from ...model.objectives import AbstractObjective, Deviation, Trough
from ...model.schedule import Polyline
from ...runtime.jobs import Job, Task, done, together
from ...verification.agreement import disagreement
from ...verification.line.replay import Verification, finer
from ...verification.verdict import Violation
from ..criteria import Criteria
from ..limits import Limits
from .closure import Closure, changed, linear_closure
from .convergence import replaying
from .proof import proving
from .sizing import sized
from .trial import Trial

_NOISE = 1e-6  # of the Joukowsky surge, which is no disagreement


class Assessment(NamedTuple):
    cost: float
    verification: Verification
    warnings: list[str]
    cells: int


def assess(trial: Trial, needed: int | None = None) -> Task[Assessment]:
    """`needed` is the default grid, if that is known. The replay is finer than both that and the
    criteria's, unless those leave the grid open and a coarser one is shown to be enough."""
    line, schedule = checks.known(trial[:2])
    trial, criteria = trial._replace(line=line, control=schedule), trial.criteria
    setup, objective = trial.set_up(), criteria.objective
    count = resolution.total(setup.method.cells)
    needed = needed or (
        count if criteria.cells is None else resolution.total(trial.set_up(cells=None).method.cells)
    )
    tasks: list[Task] = [
        done(Job(evaluate, (setup.run, objective, setup.method))),
        replaying(trial, finer(max(count, needed)), may_coarsen=criteria.cells is None),
    ]
    cost, (verification, reaches) = yield from together(tasks)
    if not np.isfinite([cost, verification.cost, verification.max_pressure]).all():
        raise ValueError(
            f"The cost came out as {float(cost):g}. Check the sizes of the inputs, and that the objective "
            "is finite; a larger objective.scale avoids overflow."
        )
    verification = yield from proving(trial, reaches, verification)
    noise = _NOISE * float(line.density * line.pipes[-1].wave_speed * resolution.top_speed(line, schedule))
    floor = (
        (noise / float(objective.scale)) ** (2 * objective.gamma)
        if isinstance(objective, Deviation)
        else noise * objective.largest
    )
    # The replay can watch for longer than `cost` does, and then sees more rather than disagrees.
    late = (
        objective.largest
        and _time_of_largest(verification, objective) > schedule.times[-1] + setup.run.settle_time
    )
    notes = [
        *verification.warnings,
        *(
            ()
            if late and criteria.settle_time is None
            else disagreement(float(cost), verification.cost, floor)
        ),
        *(resolution.grid_notes(line, count) if isinstance(setup.method.cells, int) else ()),
    ]
    return Assessment(float(cost), verification, notes, count)


def _time_of_largest(seen: Verification, objective: AbstractObjective) -> float:
    envelope = seen.envelope
    if isinstance(objective, Trough):
        return float(envelope.time_of_lowest[np.argmax(envelope.static - envelope.lowest)])
    return float(envelope.time_of_highest[np.argmax(envelope.highest - envelope.static)])


class ConstantSpeed(NamedTuple):
    """The valve moved at constant speed between the closure's two flows: what a plain actuator does."""

    stroke: Polyline
    verification: Verification
    violations: list[Violation]
    notes: tuple[str, ...] = ()  # on what was changed to make the valve pass the flow


def at_constant_speed(
    line: Pipeline, closure: Closure, duration: float, criteria: Criteria
) -> Task[ConstantSpeed | None]:
    """None if there is no valve, or it cannot pass the closure's flows."""
    try:
        with checks.hosted():
            line, closure, notes = sized(line, changed(closure, control="opening"))
            stroke = linear_closure(line, closure, duration)
    except ValueError:
        return None
    cells = Trial(line, stroke, criteria).set_up(cells=None, solver=None).method.cells
    unhurried = criteria._replace(limits=Limits(criteria.limits.max_pressure, criteria.limits.min_pressure))
    seen = yield from proving(Trial(checks.known(line), checks.known(stroke), unhurried), finer(cells))
    return ConstantSpeed(stroke, seen, list(seen.judgement.violations), notes)
