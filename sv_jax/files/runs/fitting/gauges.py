"""A logger's column of pressures or heads: what its heading says, and its readings."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ....model.fluid import ATMOSPHERE
from ...reading import numerals, units, words
from ...reading.tables import Column, Table

_PRESSURE = re.compile(r"press|druck|presi[oó]n|\bp\d*\b|\bp(?:abs|rel)\b")
_HEAD = re.compile(r"\b(head|hgl|h\d*|level|piezometric)\b")
_ABSOLUTE = re.compile(r"\bp?abs\b|absol")
_GAUGE = re.compile(r"\bp?rel\b|relativ|überdruck|\b(?:gauge|gage) pressure")
_NO_READING = re.compile(
    r"\b(?:diff\w*|delta|dp|drop|loss|change|rise|surge|vacuum|set ?point|sp|alarm|"
    r"limit|threshold|max|maximum|"
    r"min|minimum|std|stdev|atm(?:ospheric)?|baro\w*|ambient)\b|[δ∆]"
)
_MISSING = re.compile(r"(?i)|-+|\*+|\?+|#.*|[-+]?(nan|inf)|n/?a|null|none|err(or)?|ovl?|over|no data")
# What loggers write for no reading.
_SENTINEL = re.compile(
    r"[-+]?(?:9{3,}(?:[.,]9+)?|[67]999|3276[78]|6553[56]|214748364[78])(?:[.,]0*)?|.*[eE]\+?3\d"
)
_PLAUSIBLE = (1e3, 1e8)  # Pa, of a gauge's largest reading
_WATER = 9806.65  # Pa/m


class Heading(NamedTuple):
    unit: str
    is_head: bool
    absolute: bool  # by a word, and not by its unit
    places: list[str]

    @property
    def is_absolute(self) -> bool:
        return self.absolute or (not self.is_head and units.quantity(0, units.GAUGE, self.unit) < 0)

    def __str__(self) -> str:
        what = "head" if self.is_head else f"{'absolute' if self.is_absolute else 'gauge'} pressure"
        return f"{what} in {self.unit or 'the unit of each cell'}"


def _words(column: Column, nodes: Collection[str]) -> words.Words:
    return words.words_of(column, (units.GAUGE, units.LENGTH), nodes)


def is_gauge(column: Column, nodes: Collection[str]) -> bool:
    found = _words(column, nodes)
    if any(units.fits(unit, units.GAUGE) for unit in found.units) or _PRESSURE.search(found.text):
        return True
    return bool(_HEAD.search(found.text)) and bool(found.names or "level" not in found.text)


def heading_of(source: str, column: Column, nodes: Collection[str], chosen: bool) -> Heading:
    """`chosen` by the user, who thereby answers for the words that would put it in doubt."""
    distance = None if nodes else re.search(r"[(\[] *(?:at +)?(\d[^()\[\]]*)[)\]]", column.heading)
    plain = column if distance is None else column._replace(heading=column.heading.replace(distance[0], " "))
    found = _words(plain, nodes)
    words.check_unscaled(source, column, found.names)
    if not chosen and (word := _NO_READING.search(found.text)):
        raise ValueError(
            f'{source}: "{column.heading}" may not be the pressure in the pipe ("{word[0]}"). Choose the '
            'columns that are, as in --at "PT-101=J7".'
        )
    pressures = [x for x in found.units if units.fits(x, units.GAUGE)]
    if not pressures and (often := re.search(r"\b(atm|torr)\b", found.text)):
        pressures = [often[0]]  # which is refused, with the reason
    unit = words.one_unit(source, column, pressures or found.units)
    is_head = not (pressures or _PRESSURE.search(found.text)) and bool(unit or _HEAD.search(found.text))
    if unit and not (pressures or is_head):
        unit = f"{unit} water"
    absolute = bool(_ABSOLUTE.search(found.text)) or "a" in found.rest[:1]
    stated = units.datum_of(unit)
    if (absolute and (is_head or stated == "gauge")) or (_GAUGE.search(found.text) and stated == "absolute"):
        raise ValueError(
            f'{source}: "{column.heading}" does not say clearly what it is measured from. Write its unit as '
            '"barg" or "bara"; a head is above the datum of the elevations.'
        )
    return Heading(
        unit, is_head, absolute and stated is None, found.names or ([distance[1]] if distance else [])
    )


def readings(table: Table, index: int, heading: Heading) -> tuple[np.ndarray, list[str]]:
    """In SI, with NaN for a gap; and notes on what was assumed."""
    name, kind = table.columns[index].heading, units.HEAD if heading.is_head else units.GAUGE
    rows = [i for i, row in enumerate(table.rows) if not _MISSING.fullmatch(row[index])]
    own, notes = table.only(rows).without_units(), []
    if rows and not (heading.unit or (numerals.split(own.rows[0][index]) or "   ")[2]):
        example = "m" if heading.is_head else "bar"
        raise ValueError(f'{table.source}: "{name}" has no unit. Add it, as in "{name} ({example})".')
    try:
        values = own.numbers(index, kind, heading.unit)
    except ValueError:
        if len(own.marks) == 1 or len(ways := _plausible(own, index, kind, heading.unit)) != 1:
            raise
        ((mark, values),) = ways.items()
        notes.append(
            f'In {name}, "{mark}" is taken as the decimal mark, since no pipe has the other reading.'
        )
    values = values - ATMOSPHERE * heading.absolute
    values[_sentinels([row[index] for row in own.rows], values)] = np.nan
    found = np.full(len(table.rows), np.nan)
    found[rows] = values
    return found, notes


def _plausible(table: Table, index: int, kind: units.Kind, unit: str) -> dict[str, np.ndarray]:
    """The readings under each decimal mark that gives pressures which a pipe could have."""
    found = {}
    for mark in ".,":
        try:
            values = table._replace(marks={mark}).numbers(index, kind, unit)
        except ValueError:
            continue
        if _PLAUSIBLE[0] < np.median(np.abs(values)) * (_WATER if kind is units.HEAD else 1) < _PLAUSIBLE[1]:
            found[mark] = values
    return found


def _sentinels(cells: list[str], values: np.ndarray) -> np.ndarray:
    """Such a number is a reading if the others come as near to it as they do to each other."""
    suspect = np.array([bool(_SENTINEL.fullmatch(cell)) for cell in cells], bool)
    if len(others := values[~suspect]) < 2:
        return suspect
    stride = np.abs(np.diff(others)).max()
    return suspect & ((values > others.max() + stride) | (values < others.min() - stride))
