"""Schedules, strokes and valve curves as tables."""

import math
import warnings
from pathlib import Path

import numpy as np

from ..model import checks
from ..model.checks import ModelWarning
from ..model.line import Pipeline
from ..model.schedule import Control, Schedule, Stroke
from . import units
from .tables import Column, Table, columns_text, read_table
from .text import Location, write_files

KV_PER_CV = 0.865

_NAMES = {
    "time": ("time", "times", "t"),
    "velocity": ("velocity", "velocities", "v", "u"),
    "flow": ("flow_rate", "flowrate", "flow", "discharge", "q"),
    "opening": ("valve_opening", "opening", "openings", "open", "position", "travel", "stroke"),
    "kv": ("kv",),
    "cv": ("cv",),
}


def _meaning(column: Column) -> tuple[str, str] | None:
    """What a column holds, and the unit in its name, as in `flow_m3_s`."""
    if column.name in ("%_open", "percent_open", "%_opening", "%_travel"):
        return "opening", "%"
    for meaning, names in _NAMES.items():
        for name in names:
            if column.name == name or (
                (len(name) > 1 or "/" in column.name or column.name.endswith("_s"))
                and column.name.startswith(f"{name}_")
            ):
                return meaning, column.name[len(name) + 1 :].replace("_per_", "/").replace("_", "/")
    return None


def _read(path: Location, what: str, expected: str) -> tuple[Table, dict[str, tuple[int, str]]]:
    def score(columns: list[Column]) -> int:
        return len({found[0] for found in map(_meaning, columns) if found})

    table, found = read_table(path, what, score, expected), {}
    for index, column in enumerate(table.columns):
        if meaning := _meaning(column):
            if meaning[0] in found:
                raise ValueError(f"The {what} {path} has two columns of {meaning[0]}. Keep one.")
            found[meaning[0]] = (index, meaning[1])
    return table, found


def _openings(table: Table, index: int, unit: str) -> np.ndarray:
    values = table.numbers(index, units.RATIO, unit)
    marked = unit or table.columns[index].unit or any("%" in row[index] for row in table.rows)
    if not marked and values.max() >= 2:  # no fraction is that large
        values = values / 100
    if values.max() > 1 + 1e-9 or values.min() < 0:
        at = int(np.argmax(np.abs(values - 0.5)))
        raise ValueError(
            f"{table.source}, line {table.lines[at]}: the opening is {table.rows[at][index]}. Give "
            'fractions from 0 to 1, or percentages from 0 to 100 under the header "opening (%)".'
        )
    return np.minimum(values, 1)


def _area(line: Pipeline) -> float:
    return math.pi / 4 * float(line.pipes[-1].diameter) ** 2


def load_schedule(path: Location, line: Pipeline | None = None) -> Control:
    """A table of time against velocity, flow (which needs `line`, for its last pipe's area) or opening."""
    expected = "Give time_s, and one of velocity_m_s, flow_m3_s and opening."
    table, found = _read(path, "schedule", expected)
    if "time" not in found or ("opening" in found) == ("velocity" in found or "flow" in found):
        raise ValueError(
            f"The schedule {path} has the columns {', '.join(c.heading for c in table.columns)}. {expected}"
        )

    def numbers(name: str, kind: units.Kind) -> np.ndarray:
        return table.numbers(found[name][0], kind, found[name][1])

    times = numbers("time", units.TIME)
    if np.any(np.diff(times) <= 0):
        at = int(np.argmax(np.diff(times) <= 0)) + 1
        raise ValueError(
            f"{path}, line {table.lines[at]}: the time {times[at]:g} s is not after {times[at - 1]:g} s. "
            "Put the rows in order of time."
        )
    if "opening" in found:
        kind, values = Stroke, _openings(table, *found["opening"])
    elif "velocity" in found:
        kind, values = Schedule, numbers("velocity", units.VELOCITY)
        if "flow" in found and line is not None:
            mismatch = np.abs(numbers("flow", units.FLOW) / _area(line) - values).max()
            if mismatch > 0.02 * np.abs(values).max():
                warnings.warn(
                    f"The flows in {path} do not match its velocities in this pipe. The velocities are used.",
                    ModelWarning,
                    stacklevel=2,
                )
    elif line is None:
        raise ValueError(
            f"The schedule {path} gives flow. Pass line=, whose last pipe turns that into velocity."
        )
    else:
        kind, values = Schedule, numbers("flow", units.FLOW) / _area(line)
    try:
        return kind(times, values)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def schedule_text(schedule: Control, line: Pipeline | None) -> str:
    if isinstance(schedule, Stroke):
        return columns_text({"time_s": schedule.times, "opening": schedule.openings})
    flows = {} if line is None else {"flow_m3_s": np.asarray(schedule.velocities, float) * _area(line)}
    return columns_text({"time_s": schedule.times, "velocity_m_s": schedule.velocities, **flows})


def save_schedule(path: Location, schedule: Control, line: Pipeline | None = None) -> None:
    """One row a knot, at full precision. With `line`, a velocity schedule also gets its flows."""
    checks.instance("schedule", schedule, Schedule, Stroke)
    write_files(Path(path).parent, {Path(path).name: schedule_text(schedule, line)})


def load_valve_curve(path: Location) -> tuple[np.ndarray, np.ndarray]:
    """Openings from 0 to 1, and Kv (m³/h at 1 bar) at each."""
    expected = "Give the columns opening, and Kv or Cv."
    table, found = _read(path, "valve curve", expected)
    coefficient = next((name for name in ("kv", "cv") if name in found), None)
    if "opening" not in found or coefficient is None:
        raise ValueError(
            f"The valve curve {path} has the columns {', '.join(c.heading for c in table.columns)}. "
            f"{expected}"
        )
    openings, index = _openings(table, *found["opening"]), found[coefficient][0]
    table.columns[index] = table.columns[index]._replace(unit="")  # Kv and Cv are units in themselves
    kv = table.numbers(index, units.RATIO) * (KV_PER_CV if coefficient == "cv" else 1)
    order = np.argsort(openings)
    openings, kv = openings[order], kv[order]
    return (openings, kv) if openings[0] == 0 else (np.r_[0, openings], np.r_[0, kv])
