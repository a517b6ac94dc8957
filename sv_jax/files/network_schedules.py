"""A network's schedule as a table: `time_s`, and a column such as `opening[V2]` for each thing that moves."""

import re
from collections.abc import Sequence

import numpy as np

from ..model.network.events import OF_LINKS, Event, tracks
from . import headings, numerals, units
from .tables import Column, Layout, columns_text, read_table
from .text import Location

_EXPECTED = "Give time_s, and columns such as opening[V2], speed[PUMP-1], demand[J1] or burst[J7]."
_KINDS = {"opening": units.OPENING, "speed": units.RATIO, "burst": units.RATIO, "demand": units.FLOW}
_HEADING = re.compile(r"(?i)#? *(opening|speed|burst|demand)[_ ]?([^\[\]]*?) *\[(.+?)\] *(?:[(\[](.*)[)\]])?")


def _is_time(column: Column) -> bool:
    return (headings.meaning(column) or (None,))[0] == "time"


def load_events(path: Location) -> tuple[Event, ...]:
    def score(columns: list[Column]) -> int:
        return any(map(_is_time, columns)) + sum(bool(_HEADING.fullmatch(one.heading)) for one in columns)

    table = read_table(path, Layout("schedule", _EXPECTED, score, lambda one: bool(score([one]))))
    clock = next((i for i, one in enumerate(table.columns) if _is_time(one)), None)
    moved = {i: found for i, one in enumerate(table.columns) if (found := _HEADING.fullmatch(one.heading))}
    others = set(range(len(table.columns))) - {clock, *moved}
    if clock is None or not moved or any(numerals.split(row[i]) for row in table.rows for i in others):
        raise headings.wrong_columns(table, "schedule", _EXPECTED)
    times = headings.times(table, clock, headings.unit_of(table.columns[clock]))

    events = []
    for index, found in moved.items():
        quantity, name = found[1].lower(), found[3]
        below = table.columns[index].unit  # from a row of units, unless it is the bracketed name
        below = "" if below == name or set(below) & set("[]") else below
        unit = found[4] or found[2].strip("()").replace("_", "/") or below
        filled = [i for i, row in enumerate(table.rows) if row[index]]  # each may have knots of its own
        own = table.only(filled)._replace(columns=[one._replace(unit="") for one in table.columns])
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
