"""A network's schedule as a table: `time_s`, and a column such as `opening[V2]` for each thing that moves."""

import re
from collections.abc import Sequence

import numpy as np

from ...model.network.events import OF_LINKS, Event, tracks
from . import clocks, headings, numerals, units, words
from .tables import Column, Layout, Table, columns_text, read_table
from .text import Location

_EXPECTED = "Give time_s, and columns such as opening[V2], speed[PUMP-1], demand[J1] or burst[J7]."
_KINDS = {"opening": units.OPENING, "speed": units.RATIO, "burst": units.RATIO, "demand": units.FLOW}
_HEADING = re.compile(
    r"(?i)#? *(opening|speed|burst|demand)[_ ]?([^\[\]]*?) *\[(.+?)\] *(?:[(\[]([^\[\]]*)[)\]])?"
)


def _is_time(column: Column) -> bool:
    return not _HEADING.fullmatch(column.heading) and clocks.is_time(column)


def moved_parts(table: Table) -> list[str]:
    """The headings that have a name in brackets, where a line's would have a unit."""
    found = filter(None, (_HEADING.fullmatch(one.heading) for one in table.columns))
    return [x[0] for x in found if x[2] or x[4] or not units.fits(x[3], _KINDS[x[1].lower()])]


def load_events(path: Location) -> tuple[Event, ...]:
    def score(columns: list[Column]) -> int:
        return any(map(_is_time, columns)) + sum(bool(_HEADING.fullmatch(one.heading)) for one in columns)

    table = read_table(
        path, Layout("schedule", _EXPECTED, score, lambda one: bool(score([one])), names_in_brackets=True)
    )
    clock = next((i for i, one in enumerate(table.columns) if _is_time(one)), None)
    moved = {i: found for i, one in enumerate(table.columns) if (found := _HEADING.fullmatch(one.heading))}
    others = set(range(len(table.columns))) - {clock, *moved}
    if clock is None or not moved or any(numerals.split(row[i]) for row in table.rows for i in others):
        raise headings.wrong_columns(table, "schedule", _EXPECTED)
    times = clocks.times(table, clock)

    events = []
    for index, found in moved.items():
        quantity, name = found[1].lower(), found[3]
        column = table.columns[index]
        written = [found[4], found[2].strip("()").replace("_", "/"), column.below]
        words.check_unscaled(table.source, column, [name])
        unit = words.one_unit(table.source, column, [x for x in written if x])
        filled = [i for i, row in enumerate(table.rows) if row[index]]  # each may have knots of its own
        own = table.only(filled).without_units()
        if len(filled) < 2:
            raise ValueError(
                f"{path}: {found[0]} has fewer than two values. Give one at its start and its end."
            )
        if quantity == "opening":
            values = headings.openings(own, {"opening": headings.Found(index, unit)})
        else:
            values = own.numbers(index, _KINDS[quantity], unit)
        knots, values = _without_straight_knots(*headings.knots(own, times[filled], values))
        events.append(Event(knots, **{"link" if quantity in OF_LINKS else "node": name, quantity: values}))
    return tuple(events)


def _without_straight_knots(times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows that are there for another column's sake."""
    chord = values[:-2] + (values[2:] - values[:-2]) * (times[1:-1] - times[:-2]) / (times[2:] - times[:-2])
    kept = np.r_[True, np.abs(values[1:-1] - chord) > 1e-14 * np.abs(values).max(), True]
    return times[kept], values[kept]


def events_text(events: Sequence[Event]) -> str:
    """A row for each knot of any of them. A trip has no knots, so a pump that trips stays in the case."""
    knots = {
        f"{track[0].quantity}[{track[0].target}]": [
            np.concatenate([np.asarray(getattr(event, name), float) for event in track])
            for name in ("times", "values")
        ]
        for track in tracks(events)
        if all(event.quantity != "trip" for event in track)
    }
    times = np.unique(np.concatenate([np.zeros(1), *(own for own, _ in knots.values())]))
    return columns_text(
        {"time_s": times, **{key: np.interp(times, own[0], own[1]) for key, own in knots.items()}}
    )
