"""A logger's file: time against pressure or head, at one gauge or more."""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from ....design.fitting.terms import Gauge
from ...reading import clocks, headings, units, words
from ...reading.tables import Column, Layout, Table, read_table
from ...reading.text import Location
from . import gauges

_EXPECTED = 'Give a time, and a pressure or head with its unit, as in "time_s,pressure_bar" or "head_m[J1]".'
_FEWEST = 10
_EPOCH = 1e8  # s, from which a time is counted from 1970


class Log(NamedTuple):
    gauges: list[Gauge]
    by_clock: bool  # so that its time 0 is only its first row
    notes: list[str]
    unread: tuple[str, ...] = ()  # the other columns' headings


def read_log(path: Location, nodes: Collection[str] = (), at: Mapping[str, str] | None = None) -> Log:
    """`at` gives places by heading, and then only those columns are read."""

    def is_gauge(column: Column) -> bool:
        return gauges.is_gauge(column, nodes)

    def is_time(column: Column) -> bool:
        return clocks.is_time(column) and not is_gauge(column)

    def is_read(column: Column) -> bool:
        return is_time(column) or is_gauge(column) or column.heading in (at or ())

    def may_be_read(column: Column) -> bool:
        """A node's name alone is a gauge once the row below gives it a unit."""
        return is_read(column) or bool(words.words_of(column, (), nodes).names)

    def score(columns: list[Column]) -> int:
        return any(map(is_time, columns)) + any(may_be_read(x) and not is_time(x) for x in columns)

    table = read_table(path, Layout("trace", _EXPECTED, score, may_be_read, names_in_brackets=True))
    chosen = {i: None for i, x in enumerate(table.columns) if is_gauge(x)} if not at else _named(table, at)
    timed = [i for i, x in enumerate(table.columns) if is_time(x)]
    if not chosen or not timed:
        raise headings.wrong_columns(table, "trace", _EXPECTED)
    table = table.only(i for i, row in enumerate(table.rows) if any(re.search(r"\d", row[k]) for k in timed))
    if not table.rows:
        raise ValueError(f"{path} has no row with a time. {_EXPECTED}")
    unread = [x for i, x in enumerate(table.columns) if i not in chosen and i not in timed]
    time = _Clocks(table, timed, nodes)
    found, notes = [], []
    for index, given in chosen.items():
        name = table.columns[index].heading
        heading = gauges.heading_of(str(path), table.columns[index], nodes, given is not None)
        if given is None and len(heading.places) > 1:
            raise ValueError(
                f'{path}: "{name}" names the nodes {" and ".join(heading.places)}. Say which it is at, as in '
                f'--at "{name}={heading.places[-1]}".'
            )
        place = given or next(iter(heading.places), None)
        values, assumed = gauges.readings(table, index, heading)
        clock = time.of_gauge(index, place)
        times = time.seconds[clock]
        kept = np.flatnonzero(np.isfinite(values) & np.isfinite(times))
        if len(kept) < _FEWEST:
            raise ValueError(
                f"{path}: {name} has {len(kept)} readings. A fit needs {_FEWEST} at the very least."
            )
        if gaps := int(np.isfinite(times).sum()) - len(kept):
            assumed.append(f"{name} has no reading in {gaps} rows, which are left out.")
        kept = kept[np.argsort(times[kept], kind="stable")]
        read_as = f"{heading}, against {time.described(clock)}"
        found.append(
            Gauge(name, place, times[kept], values[kept], heading.is_head, read_as, heading.is_absolute)
        )
        notes += assumed
    return Log(found, time.by_clock, notes, tuple(x.heading for x in unread))


class _Clocks:
    """The `seconds` in each column of times, with NaN where it is empty. Times of day share one origin."""

    def __init__(self, table: Table, timed: list[int], nodes: Collection[str]) -> None:
        self.nodes, self.by_clock, self.seconds = nodes, False, dict[int, np.ndarray]()
        dates = [i for i in timed if clocks.is_date(table, i)]
        self.columns = [i for i in timed if i not in dates] or timed
        rows = [list(row) for row in table.rows]
        for i in self.columns if dates else ():
            date = min(dates, key=lambda k: (abs(k - i), k))
            for row in (row for row in rows if re.fullmatch(r"\d\d?:.*", row[i])):
                row[i] = f"{row[date]} {row[i]}"
        self.table = table._replace(rows=rows)
        self._origin: str | float | None = None

    def _is_stamped(self, clock: int) -> bool:
        return any(":" in row[clock] for row in self.table.rows[:_FEWEST])

    def described(self, clock: int) -> str:
        unit = clocks.unit_of(self.table, clock, self.nodes) or "s"
        how = "as times of day" if self._is_stamped(clock) else f"in {unit}"
        return f'"{self.table.columns[clock].heading}" {how}'

    def of_gauge(self, gauge: int, place: str | None) -> int:
        """The one that names its node; or else the nearest before it, and of a run of those, elapsed time."""
        columns = self.table.columns
        named = {i: words.words_of(columns[i], (units.TIME,), self.nodes).names for i in self.columns}
        found = [i for i in self.columns if place in named[i]] if len(self.columns) > 1 else []
        if not found:
            before = [i for i in self.columns if i < gauge]
            leads = before and self.columns[0] < min(
                i for i, x in enumerate(columns) if gauges.is_gauge(x, self.nodes) or i == gauge
            )
            nearest = (
                before[-1] if leads else min((i for i in self.columns if i > gauge), default=self.columns[-1])
            )
            found = [i for i in self.columns if set(range(*sorted((i, nearest)))) <= set(self.columns)]
        elapsed = [i for i in found if not self._is_stamped(i)] or found
        for clock in elapsed:
            self._read(clock)
        first = self.seconds[elapsed[0]]
        for other in elapsed[1:]:
            if np.ptp((apart := self.seconds[other] - first)[np.isfinite(apart)]) > 0.5 * np.nanmedian(
                np.abs(np.diff(first))
            ):
                raise ValueError(
                    f'{self.table.source}: "{columns[gauge].heading}" could go with '
                    f'"{columns[elapsed[0]].heading}" or "{columns[other].heading}". Put each column of '
                    f"times just before its gauges."
                )
        return elapsed[0]

    def _read(self, clock: int) -> None:
        if clock in self.seconds:
            return
        rows = [i for i, row in enumerate(self.table.rows) if re.search(r"\d", row[clock])]
        own = self.table.only(rows)
        if not rows:
            raise ValueError(f"{own.source} has no time under {own.columns[clock].heading}. {_EXPECTED}")
        if self._is_stamped(clock):
            self._origin, self.by_clock = self._origin or own.rows[0][clock], True
            led = own.only([0, *range(len(rows))])
            led.rows[0] = [str(self._origin)] * len(own.columns)
            times = clocks.times(led, clock, self.nodes)[1:]
        elif (times := clocks.times(own, clock, self.nodes)).min() > _EPOCH:
            if times.min() > 100 * _EPOCH:
                raise own.error(
                    0, clock, 'that is centuries. If it counts milliseconds, add "(ms)" to the heading'
                )
            self._origin, self.by_clock = self._origin or times.min(), True
            times = times - float(self._origin or 0)
        if np.all(np.diff(times) <= 0):  # the newest row first
            times = times - times[-1] * (times[0] == 0)
        elif np.any(np.diff(times) < 0):
            late = int(np.argmax(np.diff(times) < 0)) + 1
            raise own.error(late, clock, "the row above is later. Keep one record, in order")
        if np.mean(np.diff(times) == 0) > 0.2:
            raise ValueError(
                f"{own.source}: many rows share their time with the next. Save the times with more digits."
            )
        self.seconds[clock] = np.full(len(self.table.rows), np.nan)
        self.seconds[clock][rows] = times


def _named(table: Table, at: Mapping[str, str]) -> dict[int, str | None]:
    found: dict[int, str | None] = {}
    for heading, place in at.items():
        names = [(x.heading.casefold(), x.name) for x in table.columns]
        matches = [i for i, x in enumerate(names) if heading.casefold() in x]
        matches = matches or [i for i, x in enumerate(names) if x[0].startswith(heading.casefold())]
        if len(matches) != 1:
            listed = ", ".join(x.heading for x in table.columns)
            raise ValueError(f'"{heading}" is not one column of {table.source}. Its columns are {listed}.')
        found[matches[0]] = str(place)
    return found
