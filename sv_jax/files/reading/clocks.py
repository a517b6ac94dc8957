"""A table's times: elapsed, in any unit, or times of day."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from . import units, words
from .tables import CLOCK_FORMAT, Column, Table

_SERIAL_DAYS = (30_000, 60_000)  # 1982 to 2064, as a spreadsheet counts
_STAMP = re.compile(
    r"(?:([^:]+?)[ T]+)?(\d+):(\d\d)(?::(\d\d))?([.,]\d+|(?<=:\d\d:\d\d):\d{3})? ?([ap]\.?m\.?)? ?"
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
    return _Stamp(date, seconds + float(f"0.{(fraction or '.0')[1:]}"), (zone or "").upper())


def times(table: Table, index: int, names: Collection[str] = ()) -> np.ndarray:
    """Seconds. Times of day count from the first row. `names` are the nodes that a heading may name."""
    unit = unit_of(table, index, names)
    if not any(":" in row[index] for row in table.rows):
        found = table.without_units().numbers(index, units.TIME, unit)
        if (
            not unit
            and len(found) > 1
            and _SERIAL_DAYS[0] < found.min() < _SERIAL_DAYS[1]
            and np.ptp(found) < 1
        ):
            reason = "it could be a spreadsheet's count of days. Put the unit, (d) or (s), in its heading"
            raise table.error(0, index, reason)
        return found
    stamps = [_stamp(table, row, index, unit) for row in range(len(table.rows))]
    if other := next((row for row, x in enumerate(stamps) if x.zone != stamps[0].zone), None):
        raise table.error(other, index, "the row above is in another time zone. Save the times in one")
    seconds = np.array([stamp.seconds for stamp in stamps])
    if len({stamp.date for stamp in stamps} - {None}) > 1:
        days = _days(table, index, [stamp.date for stamp in stamps], seconds)
    else:
        days = np.cumsum(np.diff(seconds, prepend=seconds[0]) < -_DAY / 2)  # past midnight
    return (days - days[0]) * _DAY + (seconds - seconds[0])


def _days(table: Table, index: int, dates: list[str | None], seconds: np.ndarray) -> np.ndarray:
    """With the day first or the month first, whichever alone makes one record of the rows."""
    if None in dates:
        raise table.error(dates.index(None), index, "other rows have a date. Give one in every row")
    distinct, ways = list(dict.fromkeys(map(str, dates))), []
    for dayfirst in (True, False):
        if (found := _ordinals(distinct, dayfirst)) is not None:
            days = np.array([found[str(date)] for date in dates])
            ways += [days - days[0]] * (not any(np.array_equal(days - days[0], x) for x in ways))
    # A record that runs through midnight has no gap there, where the other reading has one of a month.
    unbroken = [days for days in ways if np.abs(np.diff(days * _DAY + seconds)).max() < _DAY / 24]
    if len(ways := ways if len(ways) == 1 else unbroken) != 1:
        reason = f'after "{distinct[0]}" it is not clear how many days have passed. Write dates as 2026-03-14'
        raise table.error(dates.index(distinct[1]), index, reason)
    return ways[0]


def _ordinals(dates: list[str], dayfirst: bool) -> dict[str, int] | None:
    """None unless each is a date that way round."""
    from dateutil import parser

    found = {}
    for text in dates:
        if text.isdigit() and len(text) == 5:  # a spreadsheet's count of days
            found[text] = int(text)
            continue
        numeric = re.fullmatch(r"(\d\d?)[-./](\d\d?)[-./]\d+", text)
        try:
            date = parser.parse(text, dayfirst=dayfirst and bool(numeric))
        except (ValueError, OverflowError):
            return None
        if numeric and date.day != int(numeric[1 if dayfirst else 2]):  # the library has turned it round
            return None
        found[text] = date.toordinal()
    return found
