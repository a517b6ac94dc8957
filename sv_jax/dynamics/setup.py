"""Checks a problem and settles its grid, solver and adjoint, outside the compiled core."""

import math
from typing import Any

import diffrax
import equinox as eqx
import numpy as np

from ..model import checks, resolution
from ..model.checks import Scalar
from ..model.field import check_valve, open_drop
from ..model.grid import SCHEMES, Cells
from ..model.line import Pipeline, recheck
from ..model.profiles import Profiles, as_profiles
from ..model.schedule import Control, Schedule, Stroke
from .adjoint import ReversibleAdjoint
from .leapfrog import AbstractLineSolver
from .stock import pair

SETTLING_TRAVELS = 8  # two wave periods


class Method(eqx.Module):
    """The choices that shape the compiled program."""

    cells: Cells = eqx.field(static=True)
    scheme: str = eqx.field(static=True)
    solver: AbstractLineSolver
    adjoint: diffrax.AbstractAdjoint
    max_steps: int | None = eqx.field(static=True, default=None)
    throw: bool = eqx.field(static=True, default=False)  # raise on bad traced values instead of giving NaN
    guessed: bool = eqx.field(static=True, default=False)  # the cells were chosen without seeing the values


class Setup(eqx.Module):
    settle_time: Scalar | None
    initial: Profiles | None
    method: Method
    span: float | None  # the horizon in steps; None if traced


def set_up(
    line: Pipeline,
    schedule: Control,
    settle_time: Any,
    cells: Any = None,
    scheme: str = "staggered",
    solver: Any = None,
    adjoint: Any = None,
    initial: Any = None,
    power: float = 4,
) -> Setup:
    checks.instance("line", line, Pipeline)
    checks.instance("schedule", schedule, Schedule, Stroke)
    checks.choice("scheme", scheme, SCHEMES)
    if settle_time is not None:
        settle_time = checks.scalar("settle_time", settle_time, "zero or more", "s")
    seen = checks.known((line, schedule))
    if seen is not None:
        recheck(seen[0])
        times = np.asarray(seen[1].times)
        if times.ndim != 1 or not (np.all(np.diff(times) > 0) and np.all(np.isfinite(seen[1].values))):
            type(schedule)(times, seen[1].values)
    if isinstance(schedule, Stroke):
        check_valve(line)
    initial = as_profiles(line, initial)

    # The clock needs less than the grid does: a traced friction or velocity leaves it known.
    timing = checks.known(([(p.length, p.wave_speed) for p in line.pipes], schedule.times, settle_time))
    horizon = travels = None
    if timing is not None:
        travels = [float(length / speed) for length, speed in timing[0]]
        horizon = float(timing[1][-1] + (SETTLING_TRAVELS * sum(travels) if timing[2] is None else timing[2]))

    guessed = cells is None and (seen is None or horizon is None)
    if cells is not None:
        cells = resolution.checked_cells(line, cells)
    elif seen is None or horizon is None:
        cells = resolution.BASE_CELLS
    else:
        cells = resolution.default_cells(seen[0], seen[1], horizon, power)

    transits = steps = span = None
    if horizon is not None and travels is not None:
        transits = horizon / resolution.transit(travels, cells)
    valve_rate = 0.0 if isinstance(schedule, Schedule) else None if seen is None else _valve_rate(seen[0])
    solver, adjoint = pair(solver, adjoint, transits, valve_rate)
    if horizon is not None and transits is not None:
        span = transits / solver.courant
        steps = resolution.checked_steps(horizon, horizon / span, cells)
    max_steps = None if steps is None or isinstance(adjoint, ReversibleAdjoint) else capacity(steps)
    throw = checks.is_traced((line, schedule, settle_time, initial))
    return Setup(
        settle_time, initial, Method(cells, scheme, solver, adjoint, max_steps, throw, guessed), span
    )


def capacity(steps: int) -> int:
    """A power of two above `steps`, so that nearby problems share a compiled program."""
    return 2 ** math.ceil(math.log2(steps + 2))


def _valve_rate(line: Pipeline) -> float:
    """ρc·du/dp at the open valve, with a margin for its pressure drop falling to a sixteenth."""
    assert line.valve is not None and line.valve.open_velocity is not None
    return float(4 * line.density * line.pipes[-1].wave_speed * line.valve.open_velocity / open_drop(line))
