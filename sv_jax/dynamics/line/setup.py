"""Checks a problem and settles its grid, solver and adjoint, outside the compiled core."""

import math
from typing import NamedTuple

import jax
import numpy as np

from ...model import checks
from ...model.checks import Number, Reals
from ...model.controls import CONTROLS, Control, Feedback, by_opening, outline
from ...model.line import resolution
from ...model.line.grid import SCHEMES
from ...model.line.pipeline import Pipeline, creep_rate, recheck
from ...model.line.profiles import Profiles, as_profiles
from ...model.line.ringing import SETTLING_PERIODS, ringing_periods
from ...model.line.steady import check_valve, nearly_fixed, relaxation
from ...model.objectives import AbstractObjective, Deviation
from ...model.schedule import Polyline
from ...model.source import checked_source
from ..method import Method, Numerics, capacity
from ..reversible.adjoint import ReversibleAdjoint
from ..stock import pair


class LineRun(NamedTuple):
    """A line under a control. Until `set_up` has checked it, the last two may be anything that `cost`
    takes."""

    line: Pipeline
    control: Control
    settle_time: Number | None = None
    initial: Profiles | None = None


class Setup(NamedTuple):
    run: LineRun
    method: Method
    span: float | None  # the horizon in steps; None if traced


def power(objective: AbstractObjective | None) -> float:
    """How strongly the objective weighs the tips of the waves."""
    if isinstance(objective, Deviation):
        return 2 * objective.gamma
    return 16 if objective is not None and objective.largest else 4


def default_settle_time(line: Pipeline, knots: Polyline, objective: AbstractObjective | None) -> Reals:
    """Two periods for a mean, and the ring-down for a largest value."""
    largest = objective is not None and objective.largest
    periods = ringing_periods(line, resolution.top_speed(line, knots)) if largest else SETTLING_PERIODS
    return 4 * periods * line.travel_time


def set_up(run: LineRun, numerics: Numerics, objective: AbstractObjective | None = None) -> Setup:
    (line, schedule, settle_time, initial), (cells, scheme, solver, adjoint, source, _) = run, numerics
    checks.instance("line", line, Pipeline)
    checks.instance("schedule", schedule, *CONTROLS)
    checks.choice("scheme", scheme, SCHEMES)
    if getattr(schedule, "link", None) is not None:
        raise ValueError(
            "The control names a link, but a line has only its valve. Leave link and sensors out."
        )
    knots, lag = outline(schedule), schedule.lag if isinstance(schedule, Feedback) else math.inf
    seen = checks.known((line, knots, lag))
    if seen is not None:
        _recheck(seen[0], seen[1], knots is schedule)
    if by_opening(schedule):
        check_valve(line)
    if seen is not None:
        seen = (nearly_fixed(seen[0], seen[1]), seen[1], seen[2])
    if numerics.iterations is not None:
        raise ValueError("iterations applies to a network only. A line's valve is solved in closed form.")
    initial = as_profiles(line, initial)
    traced = checks.is_traced((line, schedule, knots, settle_time, initial))

    # The clock needs less than the grid does: a traced friction or velocity leaves it known.
    sizes = checks.known([(pipe.length, pipe.wave_speed) for pipe in line.pipes])
    travels = None if sizes is None else [float(length / speed) for length, speed in sizes]
    if settle_time is not None:
        with checks.hosted():
            settle_time = checks.scalar("settle_time", settle_time, "zero or more", "s")
    elif seen is not None and not checks.is_traced(line):
        settle_time = np.asarray(default_settle_time(seen[0], seen[1], objective))
    else:
        with jax.ensure_compile_time_eval():
            settle_time = default_settle_time(line, knots, objective)
    timing = checks.known((knots.times, settle_time))
    horizon = None if timing is None or travels is None else float(timing[0][-1] + timing[1])

    guessed = cells is None and (seen is None or horizon is None)
    if cells is not None:
        cells = resolution.checked_cells(line, cells)
    elif seen is None or horizon is None:
        cells = resolution.BASE_CELLS
    else:
        cells = resolution.default_cells(seen[0], seen[1], horizon, power(objective), float(seen[2]))

    transits = steps = span = None
    if horizon is not None and travels is not None:
        transits = horizon / resolution.transit(travels, cells)
    valve_rate = 0.0 if not by_opening(schedule) else None if seen is None else relaxation(seen[0])
    if line.creeps:
        valve_rate = (
            max(valve_rate or 0.0, creep_rate(seen[0]) * resolution.transit(travels, cells))
            if seen is not None and travels is not None
            else None
        )
    solver, adjoint = pair(solver, adjoint, transits, valve_rate)
    if horizon is not None and transits is not None:
        span = transits / solver.courant
        steps = resolution.checked_steps(horizon, horizon / span, cells)
    max_steps = None if steps is None or isinstance(adjoint, ReversibleAdjoint) else capacity(steps)
    method = Method(cells, scheme, solver, adjoint, max_steps, traced, guessed, checked_source(source))
    return Setup(LineRun(line, schedule, settle_time, initial), method, span)


def _recheck(line: Pipeline, knots: Polyline, given: bool) -> None:
    """The constructors' checks, for values that bypassed them through `tree_at`."""
    recheck(line)
    times, finite = np.asarray(knots.times), np.isfinite(knots.values)
    if given and (times.ndim != 1 or not (np.all(np.diff(times) > 0) and finite.all())):
        type(knots)(times, knots.values)
    if not finite.all():
        at = int(np.argmin(finite))
        raise ValueError(
            f"law.function gives {knots.values[at]:g} at {times[at]:g} s. It must be finite from 0 to the "
            "duration."
        )
