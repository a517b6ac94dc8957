"""How many cells a problem needs, and how many it may have. All on the host, on NumPy leaves."""

import math
from typing import Any

import numpy as np

from . import checks
from .field import open_drop
from .grid import Cells
from .line import Pipeline
from .schedule import Control, Stroke

# Many simple ratios of travel times put a junction on a node of 60 cells, or of a multiple.
BASE_CELLS = 60
_AFFORDABLE_CELL_STEPS = 2e9


def default_cells(line: Pipeline, control: Control, horizon: float, power: float = 4) -> int:
    """Cells that hold the cost to 0.5%, from the control's sharpness, the friction and the horizon.

    The error is about h²/(rise time × round trip) until fronts are sharper than a step, and h/(round
    trip) from there on. Counts go up fourfold, so that similar problems share a compiled program.
    """
    travel = float(line.travel_time)
    span = min(2 * travel, horizon)
    times, flow = _expected_flow(line, control)
    sharpness = _sharpness(times, flow, span)
    if horizon < times[-1] + span:  # a cut-off front leaves the cost to its last few steps
        last = times > times[-1] - span
        sharpness = max(sharpness, _sharpness(times[last], flow[last], span, _change(times, flow, span)) ** 2)
    damping = friction_rate(line, top_speed(line, control)) * travel
    per_span = min(90 * math.sqrt(sharpness * max(power, 4) / 4), 1900) * max(2 * damping, 1) ** 0.5
    wanted = max(per_span * travel / span, 100 * damping)
    cells = BASE_CELLS
    while cells < wanted:
        affordable = [n for n in (4 * cells, 2 * cells) if n**2 * horizon / travel <= _AFFORDABLE_CELL_STEPS]
        if not affordable or affordable[0] > checks.MAX_CELLS:
            break
        cells = affordable[0]
    return cells


def _change(times: np.ndarray, flow: np.ndarray, width: float) -> float:
    """The largest change of flow within any window of that width."""
    starts = np.r_[times, times - width]
    return np.abs(np.interp(starts + width, times, flow) - np.interp(starts, times, flow)).max()


def _sharpness(times: np.ndarray, flow: np.ndarray, span: float, change: float | None = None) -> float:
    """`span` over the rise time of the sharpest front, each front weighted by its share of the surge."""
    change = _change(times, flow, span) if change is None else change
    if change == 0:
        return 1.0
    shares = {n: _change(times, flow, span / n) / change for n in (1, 4, 16, 64, 256, 1024)}
    return max(n * share * min(2 * share, 1) for n, share in shares.items())


def _expected_flow(line: Pipeline, control: Control) -> tuple[np.ndarray, np.ndarray]:
    """The schedule, or roughly a stroke's flow: rising pressure holds it up until the valve seats."""
    times, values = np.asarray(control.times, float), np.asarray(control.values, float)
    if not isinstance(control, Stroke):
        return times, values
    valve: Any = line.valve
    fine = np.union1d(
        times,
        np.interp(np.arange(0, len(times), max(len(times) / 4096, 1 / 256)), np.arange(len(times)), times),
    )
    table = np.linspace(0, 1, 1025) ** 2
    capacity = np.interp(np.interp(fine, times, values), valve.opening(table), table)
    impedance = line.density * line.pipes[-1].wave_speed * min(2 * line.travel_time / times[-1], 1)
    gain = (impedance * valve.open_velocity + line.resistance * valve.open_velocity**2) / open_drop(line)
    return fine, np.sqrt((capacity**2 * gain / 2) ** 2 + capacity**2 * (1 + gain)) - capacity**2 * gain / 2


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
            f"{total(cells)} cells. The limits are {checks.MAX_STEPS:,} steps and "
            f"{checks.MAX_CELL_STEPS:.0e} cell-steps. Shorten duration or settle_time, use fewer cells, or "
            "check length and wave_speed."
        )
    return math.ceil(steps)


def grid_notes(line: Pipeline, cells: int) -> list[str]:
    """What was done about pipes that are shorter than a cell."""
    step = float(line.travel_time) / cells
    return [
        f"Pipe {i + 1} is shorter than a cell (travel time {float(pipe.length / pipe.wave_speed):.3g} s, "
        f"step {step:.3g} s). Its inertia, storage and friction are lumped into the cell that holds it; "
        "waves inside it are not resolved."
        for i, pipe in enumerate(line.pipes)
        if pipe.length / pipe.wave_speed < step * (1 - 1e-6)
    ]
