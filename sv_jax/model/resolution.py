"""How many cells a problem needs, and how many it may have. All on the host, on NumPy leaves."""

import math
from typing import Any

import numpy as np

from . import checks
from .grid import Cells
from .line import Pipeline
from .schedule import Control, Stroke

# Many simple ratios of travel times put a junction on a node of 60 cells, or of a multiple.
BASE_CELLS = 60
_AFFORDABLE_CELL_STEPS = 2e9


def default_cells(line: Pipeline, control: Control, horizon: float, power: float = 4) -> int:
    """Cells that hold the cost to 0.5%, from the control's sharpness, the friction and the horizon.

    The error is about h²/(rise time × round trip) until fronts are sharper than a step, and h/(round
    trip) from there on. Counts double, so that similar problems share a compiled program.
    """
    travel = float(line.travel_time)
    span = min(2 * travel, horizon)
    sharpness = span / rise_time(line, control, span)
    per_span = min(60 * math.sqrt(sharpness * max(power, 4) / 4), 900)
    wanted = max(per_span * travel / span, 100 * friction_rate(line, top_speed(line, control)) * travel)
    cells = BASE_CELLS
    while cells < wanted and 2 * cells <= checks.MAX_CELLS:
        if (2 * cells) ** 2 * horizon / travel > _AFFORDABLE_CELL_STEPS:
            break
        cells *= 2
    return cells


def rise_time(line: Pipeline, control: Control, span: float) -> float:
    """The time in which the steepest segment makes the largest change that `span` ever sees."""
    times, values = np.asarray(control.times, float), np.asarray(control.values, float)
    if isinstance(control, Stroke):
        assert line.valve is not None
        # Flow changes fastest as the valve seats, the more so the less of the head the open valve takes.
        times = np.union1d(times, np.linspace(0, times[-1], 257))
        table = np.linspace(0, 1, 1025)
        capacity = np.interp(np.interp(times, control.times, values), line.valve.opening(table), table)
        values = capacity / np.sqrt(1 + _line_share(line) * (capacity**2 - 1))
    starts = np.r_[times, times - span]
    change = np.abs(np.interp(starts + span, times, values) - np.interp(starts, times, values)).max()
    # A steep segment that changes little makes little error, so weigh each by its share of the change.
    steps = np.abs(np.diff(values))
    if change == 0:
        return span
    steepest = np.max(steps / np.diff(times) * np.minimum(4 * steps / change, 1))
    return min(change / steepest, span)


def _line_share(line: Pipeline) -> float:
    """The share of the static head that friction takes with the valve fully open."""
    assert line.valve is not None and line.valve.open_velocity is not None
    head = line.static_valve_pressure - line.valve.outlet_pressure
    return float(line.resistance * line.valve.open_velocity**2 / head)


def top_speed(line: Pipeline, control: Control) -> float:
    if isinstance(control, Stroke):
        assert line.valve is not None and line.valve.open_velocity is not None
        return float(line.valve.open_velocity)
    return float(np.abs(control.values).max())


def friction_rate(line: Pipeline, velocity: float) -> float:
    """The line's mean f·|v|/2D, per second."""
    last = line.pipes[-1].diameter
    inertia = line.density * sum(pipe.length * (last / pipe.diameter) ** 2 for pipe in line.pipes)
    return float(line.resistance / inertia) * velocity


def checked_cells(line: Pipeline, cells: Any) -> Cells:
    if not isinstance(cells, tuple | list):
        return checks.count("cells", cells, 2, checks.MAX_CELLS)
    if len(cells) != len(line.pipes):
        raise ValueError(
            f"cells has {len(cells)} counts for {len(line.pipes)} pipes. Give one for each pipe, or one "
            "number for the whole line."
        )
    counts = tuple(checks.count(f"cells[{i}]", n, 1, checks.MAX_CELLS) for i, n in enumerate(cells))
    checks.count("the sum of cells", sum(counts), 2, checks.MAX_CELLS)
    return counts


def total(cells: Cells) -> int:
    return sum(cells) if isinstance(cells, tuple) else cells


def transit(travels: list[float], cells: Cells) -> float:
    """The grid's longest stable step, from each pipe's travel time."""
    if isinstance(cells, tuple):
        return min(travel / n for travel, n in zip(travels, cells, strict=True))
    return sum(travels) / cells


def checked_steps(horizon: float, step: float, cells: Cells) -> int:
    steps = horizon / step
    if not (steps <= checks.MAX_STEPS and steps * total(cells) <= checks.MAX_CELL_STEPS):
        raise ValueError(
            f"duration plus settle_time is {horizon:g} s, which takes {steps:.3g} steps of {step:.3g} s on "
            f"{total(cells)} cells. The limits are {checks.MAX_STEPS:,} steps and {checks.MAX_CELL_STEPS:.0e} "
            "cell-steps. Shorten duration or settle_time, use fewer cells, or check length and wave_speed."
        )
    return math.ceil(steps)


def grid_notes(line: Pipeline, cells: int) -> list[str]:
    """What was done about pipes that are shorter than a cell."""
    step = float(line.travel_time) / cells
    return [
        f"Pipe {i + 1} is shorter than a cell (travel time {float(pipe.length / pipe.wave_speed):.3g} s, step "
        f"{step:.3g} s). Its inertia, storage and friction are lumped into the cell that holds it; waves "
        "inside it are not resolved."
        for i, pipe in enumerate(line.pipes)
        if pipe.length / pipe.wave_speed < step * (1 - 1e-6)
    ]
