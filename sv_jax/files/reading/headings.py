"""What the columns of a schedule, a valve curve or a trace hold, and the readers that these share."""

import re
import warnings
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ...model.checks import ModelWarning
from . import clocks, numerals, units, words
from .tables import Column, Layout, Table, in_two_units, read_table
from .text import Location

_NAMES = {
    "velocity": ("velocity", "velocities", "v", "u"),
    "flow": ("flow_rate", "flowrate", "flow", "discharge", "q"),
    "opening": (
        "opening",
        "openings",
        "open",
        "position",
        "travel",
        "stroke",
        "lift",
        "angle",
    ),
    "closed": ("closed", "closure", "closing", "shut"),
    "share": (
        "kv/kvs",
        "kv/kv100",
        "cv/cvmax",
        "cv/cv100",
        "relative_kv",
        "relative_cv",
        "relative",
        "share",
        "tau",
    ),
    "kv": ("kv",),
    "cv": ("cv",),
    "loss": ("loss_coefficient", "k", "zeta", "ζ"),
}


class Found(NamedTuple):
    index: int  # pyright: ignore[reportIncompatibleMethodOverride]
    unit: str


def meaning(column: Column) -> tuple[str, str] | None:
    """What a column holds, and the unit in its name, as in `flow_m3_s`."""
    name, unit = column.name, ""
    if share := re.fullmatch(r"(?:%|percent|pct)_?(?:of_)?(?:max_|rated_)?(.+)", name):
        name, unit = share[1], "%"
    elif angle := re.fullmatch(r"(?:degrees?|deg\.?|°)_?(?:of_)?(open|opening|closed|closure|travel)?", name):
        name, unit = angle[1] or "angle", "deg"
    name = re.sub("^(dis[ck]|ball|plug|valve|stem)_(?=angle|open|position|travel|lift|stroke)", "", name)
    for holds, names in _NAMES.items():
        for known in names:
            wordy = len(known) > 1 or "/" in name or name.endswith("_s")
            if name == known or (wordy and re.match(rf"{re.escape(known)}[_,]", name)):
                rest = re.sub(r"^[_,]*(in_(?=.))?", "", name[len(known) :])
                if not units.is_unit(spaced := rest.replace("_", " ")) or (
                    rest.count("_") == 1 and len(rest) < 6
                ):
                    spaced = rest.replace("_per_", "/").replace("_", "/")
                return holds, unit or spaced
    return ("time", "") if clocks.is_time(column) else None


def read_columns(
    path: Location, what: str, expected: str, wanted: Collection[str]
) -> tuple[Table, dict[str, Found]]:
    """The table, and where it has each thing that is wanted."""

    def held(column: Column) -> str | None:
        found = meaning(column)
        return found[0] if found and found[0] in wanted else None

    def reads(column: Column) -> bool:
        found = meaning(column)
        return found is not None and found[0] in wanted and units.is_unit(found[1])

    def score(columns: list[Column]) -> int:
        return len(set(map(held, columns)) - {None})

    table = read_table(path, Layout(what, expected, score, reads, turns=True))
    found: dict[str, Found] = {}
    for index, column in enumerate(table.columns):
        holds, numeric = held(column), any(numerals.split(row[index]) for row in table.rows)
        if holds is None or not (reads(column) or numeric):  # such as "flow note"
            continue
        if holds == "time" and clocks.is_date(table, index):
            continue
        if holds in found:
            raise ValueError(f"The {what} {path} has two columns of {holds}. Keep one.")
        found[holds] = Found(index, _unit(table.source, column, holds))
    return table, found


def _unit(source: str, column: Column, holds: str) -> str:
    """Other words beside a unit are a label, unless they would change what the column means."""
    said = (meaning(column) or "  ")[1]
    words.check_unscaled(
        source, column._replace(heading=re.sub(r"(?i)[kc]v ?/ ?[kc]v ?100", "", column.heading))
    )
    if units.differ(column.unit, said):
        raise in_two_units(source, column, said, column.unit)
    opposite = {"opening": "closed|shut|closure", "closed": "open"}.get(holds)
    if opposite and (word := re.search(opposite, said)):
        raise ValueError(
            f'{source}: "{column.heading}" could be how far the valve is open, or how far it is closed '
            f'("{word[0]}"). Call it "opening (%)" or "closed (%)".'
        )
    return column.unit or said


def wrong_columns(table: Table, what: str, expected: str) -> ValueError:
    headings = ", ".join(column.heading for column in table.columns)
    return ValueError(f"The {what} {table.source} has the columns {headings}. {expected}")


def openings(table: Table, found: dict[str, Found]) -> np.ndarray:
    """From 0 to 1, out of a column of how far the valve is open or closed."""
    index, unit = found.get("opening") or found["closed"]
    written = {unit, *(parts[2] for row in table.rows if (parts := numerals.split(row[index])))} - {"", "-"}
    if table.columns[index].name.startswith("angle") and not written:
        written = {unit := "deg"}
    values = table.numbers(index, units.OPENING, unit)
    if any(map(units.is_angle, written)):
        warnings.warn(units.QUARTER_TURN if "opening" in found else _SHUT_AT_90, ModelWarning, stacklevel=2)
    if not written and values.max() >= 2:  # no fraction is that large
        values = values / 100
    if values.max() > 1 + 1e-9 or values.min() < 0:
        at = int(np.argmax(np.abs(values - 0.5)))
        raise ValueError(
            f"{table.source}, line {table.lines[at]}: the opening is {table.rows[at][index]}. Give "
            'fractions from 0 to 1, or percentages from 0 to 100 under the header "opening (%)".'
        )
    return np.minimum(values, 1) if "opening" in found else 1 - np.minimum(values, 1)


_SHUT_AT_90 = "A valve's closure is given in degrees. 90° is taken as shut, and 0° as fully open."


def knots(table: Table, times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A repeated row is dropped, and two values at one time are a step. `values` has a row for each time."""
    if np.any(np.diff(times) < 0):
        at = int(np.argmax(np.diff(times) < 0)) + 1
        raise ValueError(
            f"{table.source}, line {table.lines[at]}: the time {times[at]:g} s is not after "
            f"{times[at - 1]:g} s. Put the rows in order of time."
        )
    rows = np.c_[times, values]
    fresh = np.r_[True, np.any(np.diff(rows, axis=0) != 0, axis=1)]
    times, values, lines = times[fresh].copy(), values[fresh], np.array(table.lines)[fresh]
    steps = np.flatnonzero(np.diff(times) == 0)
    if len(crowded := steps[1:][np.diff(steps) == 1]):
        raise ValueError(
            f"{table.source}, line {lines[crowded[0] + 1]}: three rows have the time {times[crowded[0]]:g} "
            "s. Two make a step; give the times more digits."
        )
    gaps = np.diff(np.unique(times))
    instant = min(1e-6 * max(times[-1], 1e-3), gaps.min(initial=np.inf) / 4)  # which float32 still holds
    for i in steps:
        times[i + (times[i] == 0)] += instant if times[i] == 0 else -instant
    return times, values
