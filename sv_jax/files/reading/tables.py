"""The one reader and the one writer of tables."""

import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...model.checks import ModelWarning
from . import numerals, units
from .records import Reading, Record, readings, turned
from .text import Location

_SEARCHED_ROWS = 50  # for the header
_BRACKETED = re.compile(r"(.*?)\s*(?:\((.*)\)|\[([^\d].*|1/.*)\])", re.S)
_SPLIT_SECOND = re.compile(r":\d\d([.,]\d+)")
CLOCK_FORMAT = re.compile(
    r"(?i)TS|(?:[ymdtj]+[-./][-./ymdtj]+[ T]*)?(?:[hms]+(?:in)?:[hms:]+(?:ec|in)?(?:[.,][0fs]+)?)?"
)
_WIDE_BRACKETS = str.maketrans("（）［］％", "()[]%")
_SPREADSHEET_ERROR = re.compile(r"#(#+|[A-Z/0]+[!?]?)")


class Column(NamedTuple):
    heading: str  # as written
    name: str  # in lower case, with underscores for spaces, without the unit
    unit: str  # in brackets, or else below
    below: str = ""  # in a row of units


class Layout(NamedTuple):
    """What a kind of table looks like. Only the columns that it `reads` say how numbers are written."""

    what: str
    expected: str
    score: Callable[[list[Column]], int]  # of a row as the header
    reads: Callable[[Column], bool]
    notes: bool = True  # whether words beside the columns are remarks, to be passed over
    turns: bool = False  # whether it may run across the page, with its headings down the first column
    names_in_brackets: bool = False  # so that what looks like a unit there may be a node or a link


class Table(NamedTuple):
    source: str
    columns: list[Column]
    rows: list[list[str]]
    lines: list[int]  # of each row, in the file
    marks: set[str]  # the decimal marks in use
    guessed: bool = False  # the encoding

    def numbers(self, index: int, kind: units.Kind, unit: str = "") -> np.ndarray:
        """A column in SI. `unit` applies where neither the header nor the cell has one."""
        unit, values = (self.columns[index].unit or unit).strip("-"), []
        for at, row in enumerate(self.rows):
            try:
                values.append(units.quantity(row[index], kind, unit, self.marks))
            except ValueError as error:
                raise self.error(at, index, str(error)) from None
        return np.array(values)

    def error(self, row: int, index: int, reason: str) -> ValueError:
        heading, cell = self.columns[index].heading, self.rows[row][index][:60]
        return ValueError(f'{self.source}, line {self.lines[row]}: {heading} is "{cell}", but {reason}.')

    def without_units(self) -> "Table":
        """For a reader that has made out the columns' units itself."""
        return self._replace(columns=[one._replace(unit="") for one in self.columns])

    def only(self, rows: Iterable[int]) -> "Table":
        kept = list(rows)
        return self._replace(rows=[self.rows[i] for i in kept], lines=[self.lines[i] for i in kept])


def column(heading: str) -> Column:
    heading = heading.translate(_WIDE_BRACKETS)
    text = " ".join(heading.lstrip("# ").split())
    bracketed = _BRACKETED.fullmatch(text)
    name, unit = (bracketed[1], bracketed[2] or bracketed[3] or "") if bracketed else (text, "")
    if name.endswith("%") and not unit:
        name, unit = name[:-1].rstrip(" _,"), "%"
    name = re.sub(r" ?\. ?", ".", unicodedata.normalize("NFKC", name).lower())
    return Column(heading, re.sub("[ -]", "_", name), _unit(unit))


def _unit(text: str) -> str:
    return text.strip().replace("³", "^3").replace("²", "^2")


def read_table(path: Location, layout: Layout) -> Table:
    """The rows under the header: the row, in any reading, in which the layout recognises most columns."""
    ways, guessed = readings(path, layout.what)
    reading, start = _header(ways, layout, path)
    if layout.turns and _score(layout, reading, start) < 2:
        across = _header([*ways, *map(turned, ways)], layout, path)
        if _score(layout, *across) >= 2:
            (reading, start), path = across, f"{path} (across the page, so that a line is a column)"
    (_, headings), *body = list(reading.records(None))[start:]
    columns = [column(heading) for heading in headings]
    # A nameless first column is a spreadsheet's margin or a data frame's index.
    named = [i for i, one in enumerate(columns) if one.name]
    read = [i for i in named if layout.reads(columns[i])]
    body = [(line, cells + [""] * (len(columns) - len(cells))) for line, cells in body if cells != headings]
    body = [record for record in body if not _is_comment(record, named[0], named[0] in read, path)]
    if body and (given := _units_row([body[0][1][i] for i in read], strict=not layout.notes)):
        for i, unit in zip(read, given, strict=True):
            if units.differ(columns[i].unit, unit) and not layout.names_in_brackets:
                raise in_two_units(str(path), columns[i], columns[i].unit, unit)
            columns[i] = columns[i]._replace(unit=columns[i].unit or unit, below=unit)
        body = body[1:]
        if body and _is_sampling_row([body[0][1][i] for i in read], f"{path}, line {body[0][0]}"):
            body = body[1:]
    if not body:
        raise ValueError(f"The {layout.what} {path} has a header but no rows. {layout.expected}")

    for line, cells in body:
        outside = [cell for i, cell in enumerate(cells) if cell and i > named[0] and i not in named]
        if outside and not (layout.notes and not any(map(numerals.split, outside))):
            raise ValueError(
                f"{path}, line {line} has a value outside the header's {len(named)} columns. Name every "
                "column; with decimal commas, separate columns by semicolons."
            )
    given = [cells[i] for _, cells in body for i in read]
    # In a time of day a decimal comma is proof, but a point is not: loggers write one in any locale.
    numbers = [cell for cell in given if ":" not in cell]
    numbers += [f"0{found[1]}" for cell in given if (found := _SPLIT_SECOND.search(cell)) and "," in found[1]]
    marks = numerals.decimal_marks(numbers)
    # Semicolons hint at decimal commas, so there 1.200 stays in doubt unless another number settles it.
    if reading.name != ";" and not any("," in part[0] for part in map(numerals.split, numbers) if part):
        marks = {"."}
    elif reading.is_sheet:  # its numbers have points whatever its text has
        marks = set()
    rows = [[cells[i] for i in named] for _, cells in body]
    return Table(str(path), [columns[i] for i in named], rows, [line for line, _ in body], marks, guessed)


def _score(layout: Layout, reading: Reading, at: int) -> int:
    return layout.score([column(cell) for cell in list(reading.records(at + 1))[at][1]])


def _header(ways: list[Reading], layout: Layout, path: Location) -> tuple[Reading, int]:
    found = [
        (layout.score([column(cell) for cell in cells]), sum(map(bool, cells)), -at, -k)
        for k, way in enumerate(ways)
        for at, (_, cells) in enumerate(way.records(_SEARCHED_ROWS))
    ]
    if not found or max(found)[0] == 0:
        raise ValueError(f"The {layout.what} {path} has no header that names its columns. {layout.expected}")
    score, _, at, k = max(found)
    sheets = sorted({ways[-one[3]].name for one in found if one[0] == score})
    if ways[0].is_sheet and len(sheets) > 1:
        raise ValueError(
            f"The workbook {path} has a {layout.what} on each of the sheets {', '.join(sheets)}. Hide all "
            "but one, or save that one as a file of its own."
        )
    return ways[-k], -at


def _is_comment(record: Record, first: int, numeric: bool, path: Location) -> bool:
    """In a column of labels "#1" is a label, and in one of numbers "#N/A" is a missing number."""
    line, cells = record
    text = next(cell for cell in cells if cell)
    if not text.startswith("#") or sum(map(bool, cells)) > 1 or text not in cells[: first + 1]:
        return False
    if numeric or cells[first] != text:
        return not _SPREADSHEET_ERROR.fullmatch(text)
    if spaced := text[1:2] in ("", " "):
        warnings.warn(
            f'{path}, line {line}: "{text[:40]}" is taken as a comment.', ModelWarning, stacklevel=2
        )
    return spaced


def in_two_units(source: str, column: Column, first: str, second: str) -> ValueError:
    return ValueError(f'{source}: "{column.heading}" is given both in {first} and in {second}. Keep one.')


def _is_sampling_row(cells: list[str], place: str) -> bool:
    """Campbell's loggers say under the units how each reading was taken."""
    words = {cell.lower() for cell in cells} - {""}
    if extremes := words & {"max", "min", "std", "tot"}:
        raise ValueError(
            f'{place}: a column holds the "{extremes.pop()}" of each interval, not readings. Delete that '
            f"column."
        )
    return bool(words) and words <= {"smp", "avg"}


def _units_row(cells: list[str], strict: bool) -> list[str]:
    """The units, if these cells hold some and no number. Unless `strict`, the rest are taken for units
    too."""
    if not any(cells) or any(numerals.split(cell) and not cell.startswith("1/") for cell in cells):
        return []
    bracketed = [re.fullmatch(r"[(\[](.*)[)\]]", cell) for cell in cells]
    bare = [_unit(found[1] if found else cell) for cell, found in zip(cells, bracketed, strict=True)]
    marked = all(found or not cell for cell, found in zip(cells, bracketed, strict=True))
    if marked and not any(map(numerals.split, (unit for unit in bare if not unit.startswith("1/")))):
        return bare
    known = [units.is_unit(unit) or bool(CLOCK_FORMAT.fullmatch(unit)) for unit in bare if unit]
    return [unit.strip("-") for unit in bare] if (all if strict else any)(known) else []


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Numbers at full precision. Text stays one cell of text, whichever delimiter a spreadsheet expects."""

    def cell(value: object) -> str:
        if not isinstance(value, str):
            return "" if value is None else str(float(value) if isinstance(value, np.floating) else value)
        if value.startswith(("\t", "\r")) or value.lstrip().startswith(("=", "+", "-", "@")):
            value = f"'{value}"
        return '"' + value.replace('"', '""') + '"' if re.search(r'[,;\t|"\r\n]', value) else value

    return "".join(",".join(map(cell, row)) + "\n" for row in (header, *rows))


def columns_text(columns: dict[str, object]) -> str:
    rows = zip(*(map(repr, np.asarray(values, float).tolist()) for values in columns.values()), strict=True)
    return csv_text(list(columns), []) + "".join(",".join(row) + "\n" for row in rows)
