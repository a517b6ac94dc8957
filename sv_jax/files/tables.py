"""The one reader and the one writer of tables."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from . import numerals, units
from .text import Location, read_text

_SEARCHED_ROWS = 50  # for the header
_BRACKETED = re.compile(r"(.*?)\s*(?:\((.*)\)|\[([^\d].*|1/.*)\])", re.S)


class Column(NamedTuple):
    heading: str  # as written
    name: str  # in lower case, with underscores for spaces, without the unit
    unit: str


class Table(NamedTuple):
    source: str
    columns: list[Column]
    rows: list[list[str]]
    lines: list[int]  # of each row, in the file
    marks: set[str]  # the decimal marks in use
    guessed: bool = False  # the encoding

    def numbers(self, index: int, kind: units.Kind, unit: str = "") -> np.ndarray:
        """A column in SI. `unit` applies where neither the header nor the cell has one."""
        column, values = self.columns[index], []
        for line, row in zip(self.lines, self.rows, strict=True):
            try:
                values.append(units.quantity(row[index], kind, column.unit or unit, self.marks))
            except ValueError as error:
                raise ValueError(
                    f'{self.source}, line {line}: {column.heading} is "{row[index][:60]}", but {error}.'
                ) from None
        return np.array(values)


def column(heading: str) -> Column:
    text = " ".join(heading.lstrip("# ").split())
    bracketed = _BRACKETED.fullmatch(text)
    name, unit = (bracketed[1], bracketed[2] or bracketed[3] or "") if bracketed else (text, "")
    if name.endswith("%") and not unit:
        name, unit = name[:-1].rstrip(" _,"), "%"
    name = re.sub(r" ?\. ?", ".", unicodedata.normalize("NFKC", name).lower())
    return Column(heading, re.sub("[ -]", "_", name), unit.strip().replace("³", "^3").replace("²", "^2"))


def read_table(path: Location, what: str, score: Callable[[list[Column]], int], expected: str) -> Table:
    """The rows under the header: the row, under any delimiter, in which `score` recognises most columns."""
    text, guessed = read_text(path, what)
    found = []
    for delimiter in ",;\t|":
        for at, (_, cells) in enumerate(_records(text, delimiter, _SEARCHED_ROWS, path)):
            found.append(
                (
                    score([column(cell) for cell in cells]),
                    sum(map(bool, cells)),
                    -at,
                    delimiter == ",",
                    delimiter,
                )
            )
    if not found or max(found)[0] == 0:
        raise ValueError(f"The {what} {path} has no header that names its columns. {expected}")
    _, _, before, _, delimiter = max(found)
    (_, headings), *body = list(_records(text, delimiter, None, path))[-before:]
    columns = [column(heading) for heading in headings]
    body = [
        (line, cells)
        for line, cells in body
        if cells != headings and not (cells[0].startswith("#") and not any(cells[1:]))
    ]
    if body and (given := _units_row(body[0][1])):
        body, given = body[1:], given + [""] * len(columns)
        columns = [one._replace(unit=one.unit or unit) for one, unit in zip(columns, given, strict=False)]
    if not body:
        raise ValueError(f"The {what} {path} has a header but no rows. {expected}")

    # A nameless first column is a spreadsheet's margin or a data frame's index.
    named = [i for i, one in enumerate(columns) if one.name]
    for line, cells in body:
        if any(cell for i, cell in enumerate(cells) if i > named[0] and i not in named):
            raise ValueError(
                f"{path}, line {line} has a value outside the header's {len(named)} columns. Name every "
                "column; with decimal commas, separate columns by semicolons."
            )
        if len(cells) <= named[-1]:
            cells += [""] * (named[-1] + 1 - len(cells))
    rows = [[cells[i] for i in named] for _, cells in body]
    marks = numerals.decimal_marks(cell for row in rows for cell in row)
    # Semicolons hint at decimal commas, so there 1.200 stays in doubt unless another number settles it.
    if delimiter != ";" and not any(
        "," in part[0] for row in rows for part in map(numerals.split, row) if part
    ):
        marks = {"."}
    return Table(str(path), [columns[i] for i in named], rows, [line for line, _ in body], marks, guessed)


def _units_row(cells: list[str]) -> list[str]:
    """The units in a row that holds nothing else, or an empty list."""
    if all(re.fullmatch(r"|[(\[].*[)\]]", cell) for cell in cells):
        return [column(f"x {cell}").unit for cell in cells]
    if any(numerals.split(cell) and not cell.startswith("1/") for cell in cells):
        return []
    bare = [column(f"x ({cell})").unit for cell in cells]
    return [unit.strip("-") for unit in bare] if all(map(units.is_unit, bare)) else []


def _records(text: str, delimiter: str, most: int | None, path: Location) -> Iterable[tuple[int, list[str]]]:
    """Line number and trimmed cells of each row that is not empty."""
    reader, count = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), 0
    try:
        for cells in reader:
            cells = [cell.replace("\u200b", "").strip() for cell in cells]
            if any(cells):
                yield reader.line_num, cells
                count += 1
            if count == most:
                return
    except csv.Error as error:
        if most is None:
            raise ValueError(
                f"{path}, line {reader.line_num}: {error}. Check for an unclosed quote."
            ) from None


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Numbers at full precision. Text that a spreadsheet would run as a formula gets an apostrophe."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return f"'{value}" if value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
        return float(value) if isinstance(value, np.floating) else value

    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(cell, header))
    writer.writerows(map(cell, row) for row in rows)
    return out.getvalue()


def columns_text(columns: dict[str, Any]) -> str:
    return csv_text(
        list(columns), zip(*(np.asarray(values, float).tolist() for values in columns.values()), strict=True)
    )
