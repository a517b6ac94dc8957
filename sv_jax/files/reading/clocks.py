"""A table's times: elapsed, in any unit, or times of day."""

import datetime
import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from . import units, words
from .tables import CLOCK_FORMAT, Column, Table

_STAMP = re.compile(
    r"(?:([^:]+?)[ T]+)?(\d+):(\d\d)(?::(\d\d))?([.,]\d+)? ?([ap]\.?m\.?)? ?"
    r"([A-Z]{1,5})? ?(?:([+-]\d\d?):?(\d\d)?)?",
    re.I,
)
_TIME = re.compile(
    r"(?:elapsed|date|rel(?:ative)?|run|sample|unix|epoch)?-?(?:times?|timestamp|stamp)|t|ts|clock|elapsed|date|"
    r"datum|(?:uhr|mess|lauf)?zeit(?:stempel)?|temps|heure|tiempo|hora|fecha|tempo|tijd|tid|czas"
)
_HARMLESS = re.compile(
    r"in|of|day|since|from|start|rel(?:ative)?|abs(?:olute)?|run|sample|test|log(?:ger)?|local|unix|epoch|and|und|"
    r"utc|gmt|[a-z]{1,2}[sd]?t|(?:utc|gmt)?[-+]\d+|\d+|ch\d*|[&.-]"
)
_UNITS_ALONE = re.compile(r"(?:milli)?sec(?:ond)?s?|ms|minutes|hours")
_DAY = 86400


def is_time(column: Column) -> bool:
    found = words.words_of(column, (units.TIME,))
    said = [word.lower() for word in found.rest]
    if not said:
        return len(found.units) == 1 and bool(_UNITS_ALONE.fullmatch(found.units[0].lower()))
    if said[0] == "t" or said[0] == "ts":  # or else a temperature
        return bool(found.units) or len(said) == 1
    return any(_TIME.fullmatch(word) for word in said if len(word) > 2)


def is_date(table: Table, index: int) -> bool:
    """Whether it holds dates alone, beside another column with the time."""
    cell, name = table.rows[0][index], table.columns[index].name
    dated = re.fullmatch(r"\d{1,4}[-./]\d{1,2}[-./]\d{1,4}", cell) or (
        re.fullmatch("date|datum|fecha", name) and ":" not in cell
    )
    return bool(dated) and sum(map(is_time, table.columns)) > 1


def unit_of(table: Table, index: int, names: Collection[str] = ()) -> str:
    """Of a column of times; for times of day, their format if that is given."""
    column = table.columns[index]
    stamped = [x for x in (column.unit, column.below) if x and CLOCK_FORMAT.fullmatch(x)]
    if any(":" in row[index] for row in table.rows):
        return next(iter(stamped), "")
    found = words.words_of(column, (units.TIME,), names)
    words.check_unscaled(table.source, column, found.names)
    unknown = [x for x in found.rest if not (_TIME.fullmatch(x.lower()) or _HARMLESS.fullmatch(x.lower()))]
    written = any(re.search(r"[a-df-z]", row[index], re.I) for row in table.rows[:1])
    if unknown and not (found.units or written):
        raise ValueError(
            f'{table.source}: "{unknown[0]}" in "{column.heading}" is not the unit of a time. Give one, as '
            f'in "time (s)".'
        )
    return words.one_unit(table.source, column, found.units)


class _Stamp(NamedTuple):
    date: str | None
    seconds: float  # since midnight, less the zone's offset
    zone: str


def _stamp(table: Table, row: int, index: int, unit: str) -> _Stamp:
    cell = table.rows[row][index]
    clock = _STAMP.fullmatch(cell + " 0:00:00" * bool(re.fullmatch(r"\d{4}-\d\d-\d\d", cell)))
    if clock is None or int(clock[3]) > 59:
        raise table.error(row, index, "the other rows hold times of day. Write it as 14:05:00")
    date, first, second, third, fraction, half, zone, hours_ahead, minutes_ahead = clock.groups()
    if third is None and (fraction or re.fullmatch(r"(?i)m+(in)?:s+(ec)?([.,].*)?", unit)):
        first, second, third = "0", first, second
    elif third is None and not (date or half or re.fullmatch(r"(?i)h+:m+(in)?", unit)):
        raise table.error(row, index, "it could be hours and minutes, or minutes and seconds. Write h:mm:ss")
    hours = int(first) % 12 + 12 * (half[0] in "pP") if half else int(first)
    ahead = 60 * int(hours_ahead or 0) + int(f"{(hours_ahead or '+')[0]}{minutes_ahead or 0}")
    seconds = 3600 * hours + 60 * (int(second) - ahead) + int(third or 0)
    return _Stamp(date, seconds + float((fraction or "0").replace(",", ".")), (zone or "").upper())


def times(table: Table, index: int, names: Collection[str] = ()) -> np.ndarray:
    """Seconds. Times of day count from the first row. `names` are the nodes that a heading may name."""
    unit = unit_of(table, index, names)
    if not any(":" in row[index] for row in table.rows):
        return table.without_units().numbers(index, units.TIME, unit)
    seconds, days, before = [], 0, None
    for row in range(len(table.rows)):
        now = _stamp(table, row, index, unit)
        if before is not None and now.zone != before.zone:
            raise table.error(row, index, "the row above is in another time zone. Save the times in one")
        if now.date and re.fullmatch(r"\d{4}[-/]\d\d[-/]\d\d", now.date):
            days = datetime.date.fromisoformat(now.date.replace("/", "-")).toordinal()
        elif before is not None and (now.date != before.date or now.seconds < before.seconds - _DAY / 2):
            days += 1  # midnight, whichever way round the date is written
        before = now
        seconds.append((days, now.seconds))
    day, time = np.array(seconds).T
    return (day - day[0]) * _DAY + (time - time[0])
