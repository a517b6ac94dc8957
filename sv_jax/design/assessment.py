"""A schedule's cost, checked on the characteristics solver and against the limits."""

import functools
from typing import Any, NamedTuple

import numpy as np

from ..dynamics.cost import evaluate
from ..dynamics.setup import set_up
from ..model import checks, resolution
from ..model.line import Pipeline
from ..model.objectives import AbstractObjective, Deviation, Trough
from ..model.schedule import Polyline
from ..runtime.jobs import Job, Task
from ..verification.characteristics import march
from ..verification.replay import Concern, Verification, disagreement, finer, plan, review
from ..verification.verdict import Violation
from .closure import Closure, changed, linear_closure
from .limits import Limits
from .proof import proving
from .sizing import sized

_NOISE = 1e-6  # of the Joukowsky surge, which is no disagreement


class Brief(NamedTuple):
    """What a schedule is judged by, and how it is computed. None is the default of `cost`."""

    objective: AbstractObjective
    limits: Limits
    settle_time: float | None = None
    cells: Any = None
    scheme: str = "staggered"
    solver: Any = None

    def set_up(self, line: Pipeline, schedule: Polyline) -> Any:
        return set_up(
            line, schedule, self.settle_time, self.cells, self.scheme, self.solver, objective=self.objective
        )


class Assessment(NamedTuple):
    cost: float
    verification: Verification
    warnings: list[str]
    cells: int


def replay(
    line: Pipeline, schedule: Polyline, brief: Brief, reaches: int, concern: Concern | None = None
) -> Task[Verification]:
    prepared = plan(line, schedule, brief.objective, brief.settle_time, reaches, concern)
    (seen,) = yield [Job(march, (prepared,))]
    return review(line, prepared, seen, brief.settle_time)


def proven(
    line: Pipeline, schedule: Polyline, brief: Brief, reaches: int, seen: Verification | None = None
) -> Task[Verification]:
    """The replay with its verdict, on NumPy leaves. `seen` is the one on so many reaches, if it is at
    hand."""
    replaying = functools.partial(replay, line, schedule, brief)
    seen = (yield from replaying(reaches)) if seen is None else seen
    return (yield from proving(line, schedule, brief.limits, seen, reaches, replaying))


def assess(line: Pipeline, schedule: Polyline, brief: Brief, needed: int | None = None) -> Task[Assessment]:
    """`needed` is the default grid, if that is known. The replay is finer than both that and the brief's."""
    line, schedule = checks.known((line, schedule))
    setup, objective = brief.set_up(line, schedule), brief.objective
    count = resolution.total(setup.method.cells)
    if needed is None:
        needed = (
            count if brief.cells is None else brief._replace(cells=None).set_up(line, schedule).method.cells
        )
    reaches = finer(max(count, needed or 0))
    prepared = plan(line, schedule, objective, brief.settle_time, reaches)
    cost, seen = yield [
        Job(evaluate, (line, schedule, objective, setup.settle_time, None, setup.method)),
        Job(march, (prepared,)),
    ]
    verification = review(line, prepared, seen, brief.settle_time)
    if not np.isfinite([cost, verification.cost, verification.max_pressure]).all():
        raise ValueError(
            f"The cost came out as {float(cost):g}. Check the sizes of the inputs, and that the objective "
            "is finite; a larger objective.scale avoids overflow."
        )
    verification = yield from proven(line, schedule, brief, reaches, verification)
    noise = _NOISE * float(line.density * line.pipes[-1].wave_speed * resolution.top_speed(line, schedule))
    floor = (
        (noise / float(objective.scale)) ** (2 * objective.gamma)
        if isinstance(objective, Deviation)
        else noise * objective.largest
    )
    # The replay can watch for longer than `cost` does, and then sees more rather than disagrees.
    late = (
        objective.largest
        and _time_of_largest(verification, objective) > schedule.times[-1] + setup.settle_time
    )
    notes = [
        *verification.warnings,
        *(() if late and brief.settle_time is None else disagreement(float(cost), verification.cost, floor)),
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
    line: Pipeline, closure: Closure, duration: float, brief: Brief
) -> Task[ConstantSpeed | None]:
    """None if there is no valve, or it cannot pass the closure's flows."""
    try:
        with checks.hosted():
            line, closure, notes = sized(line, changed(closure, control="opening"))
            stroke = linear_closure(line, closure, duration)
    except ValueError:
        return None
    cells = brief._replace(cells=None, solver=None).set_up(line, stroke).method.cells
    unhurried = brief._replace(limits=Limits(brief.limits.max_pressure, brief.limits.min_pressure))
    seen = yield from proven(checks.known(line), checks.known(stroke), unhurried, finer(cells))
    return ConstantSpeed(stroke, seen, list(seen.judgement.violations), notes)
