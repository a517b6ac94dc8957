"""The valve stroke that realises a velocity schedule."""

from collections.abc import Callable

import numpy as np

from ...dynamics.line.record import window
from ...dynamics.line.setup import LineRun
from ...model import checks
from ...model.line.pipeline import Pipeline
from ...model.line.steady import check_valve, valve_head, wide_open
from ...model.schedule import Schedule, Stroke

_TOLERANCE = 0.01  # of the surge


def realise(
    line: Pipeline, schedule: Schedule, settle_time: float, cells: int
) -> tuple[Stroke | None, list[str]]:
    """x(t) = φ⁻¹(u / K√Δp), with as few knots as reproduce the valve pressure, and any warnings."""
    try:
        check_valve(line)
    except ValueError as error:
        return None, [f"No stroke is given. {error}"]
    seen = checks.known(line)
    # The stroke has to cancel each wave's corner as it arrives, so find those on a finer grid.
    if (4 * cells) ** 2 * (float(schedule.duration) + settle_time) / float(seen.travel_time) < 1e9:
        cells *= 4

    def valve_pressure(control: Schedule | Stroke, settle: float) -> tuple[np.ndarray, np.ndarray]:
        trace = window(LineRun(line, control, settle), cells).valve_trace
        return np.asarray(trace.times, float), np.asarray(trace.pressure, float) - float(
            seen.static_valve_pressure
        )

    instants, surge = valve_pressure(schedule, settle_time)
    knots, velocities = np.asarray(schedule.times, float), np.asarray(schedule.velocities, float)
    # A valve that is left open has to go on moving for as long as waves reach it.
    between = instants if velocities[-1] else instants[instants < knots[-1]]
    clear = np.searchsorted(knots, between - 0.1 * instants[1]) == np.searchsorted(
        knots, between + 0.1 * instants[1]
    )
    times = np.union1d(knots, between[clear])
    flow, drop = (
        np.interp(times, knots, velocities),
        float(valve_head(seen)) + np.interp(times, instants, surge),
    )
    if np.any(impossible := (flow != 0) & (flow * drop <= 0)):
        return None, [
            f"No stroke is given: at {times[np.argmax(impossible)]:.4g} s the schedule needs flow against "
            'the pressure across the valve. Optimise with control = "opening".'
        ]
    most = float(wide_open(seen)) * np.sqrt(np.maximum(np.abs(drop), 1e-9))
    capacity, notes = np.abs(flow) / most, []
    if capacity.max() > 1 + 1e-4:
        notes.append(
            f"The schedule needs an opening above 1: at {times[np.argmax(capacity)]:.4g} s, "
            f"{capacity.max():.4g} times the open valve's capacity. The stroke stops at 1. Use a larger "
            'valve, or control = "opening".'
        )
    openings, size = seen.valve.opening(capacity), np.abs(surge).max() if surge.max() <= 0 else surge.max()

    table = np.linspace(0, 1, 2**14 + 1)
    curve = np.asarray(seen.valve.capacity(table))
    # An error in capacity moves the pressure by this much, through the pipe's impedance and the valve's.
    impedance = float(seen.density * seen.pipes[-1].wave_speed)
    pascals = 1 / (1 / (impedance * most) + capacity / (2 * np.maximum(np.abs(drop), 1e-9)))
    stroke, error = None, np.inf
    for share in (1 / 8, 1 / 32, 1 / 128):
        kept = _thinned(
            times, openings, lambda x: np.interp(x, table, curve) * pascals, share * _TOLERANCE * size
        )
        stroke = Stroke(times[kept], openings[kept])
        replayed = np.interp(instants, *valve_pressure(stroke, max(instants[-1] - times[-1], 0)))
        error = np.abs(replayed - surge).max() / size
        if error < _TOLERANCE / 2 or notes:
            break
    if error > _TOLERANCE and not notes:
        notes.append(
            f"Replaying the stroke reproduces the valve pressure only within {error:.1%} of the surge."
        )
    return stroke, notes


def _thinned(
    times: np.ndarray, openings: np.ndarray, effect: Callable[[np.ndarray], np.ndarray], tolerance: float
) -> np.ndarray:
    """Indices of knots between which straight lines keep `effect` within `tolerance` (Douglas-Peucker)."""
    kept, wanted = np.array([0, len(times) - 1]), effect(openings)
    while len(kept) <= checks.MAX_KNOTS // 2:
        error = np.abs(effect(np.interp(times, times[kept], openings[kept])) - wanted)
        worst = np.repeat(np.maximum.reduceat(error[:-1], kept[:-1]), np.diff(kept))
        new = np.flatnonzero((error[:-1] == worst) & (worst > tolerance))
        if not len(new):
            break
        kept = np.union1d(kept, new)
    return kept
