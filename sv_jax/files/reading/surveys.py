"""A pipe's long section, as surveyors save it."""

import re
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from . import numerals, units
from .tables import Column, Layout, Table, read_table
from .text import Location

_EXPECTED = "Give the columns chainage, and invert level or centreline level; a column name marks nodes."
_MOST_NAMED = 200
_STATION = re.compile(r"(?i)(?:(?:ch|sta|km|k)\.? *)?(-?)(\d+) *\+ *(\d+)(?:[.,](\d+))?")
_DATUM = re.compile(
    r"(?i)(m|ft|feet)?[ _.]*(?:a\.?o\.?d|a\.?h\.?d|a\.?m?\.?s\.?l|msl|od|nap|ngf|nhn|navd ?(?:88)?)\.?"
)
_CHAINAGE = {"chainage", "ch", "chge", "station", "stationing", "sta", "distance", "dist", "kp", "km"}
_PLAIN = {"elevation", "elev", "el", "level", "lvl", "height", "z", "rl", "altitude"}
_IDLE = {"pipe", "of", "the", "along", "cumulative", "reduced", "main", "design", "line"}
# What a level is of, most telling first, and by how many bores the centreline lies above it.
_LEVELS = {
    "invert": ({"invert", "il", "inv"}, 0.5),
    "centreline": ({"centreline", "centerline", "centre", "center", "axis", "cl"}, 0.0),
    "crown": ({"crown", "obvert", "soffit", "top"}, -0.5),
}


class Survey(NamedTuple):
    """In metres. The centreline lies `lift` bores above the `levels`. `names` are by row.

    It is `turned` if its rows were written with falling chainage.
    """

    chainage: Float[np.ndarray, " rows"]
    levels: Float[np.ndarray, " rows"]
    names: dict[int, str]
    lift: float = 0.0
    assumptions: tuple[str, ...] = ()
    turned: bool = False


class _Heading(NamedTuple):
    holds: str  # "chainage", "name", a key of `_LEVELS`, "level", or nothing
    unit: str


def _without_datum(unit: str) -> str:
    return (found[1] or "m") if (found := _DATUM.fullmatch(unit)) else unit


def _heading(column: Column) -> _Heading:
    """Understood whole, or not at all: a ground level is no pipe's."""
    words, unit = [x for x in re.split(r"[_.,/]+", column.name) if x], _without_datum(column.unit.strip("-"))
    if len(words) > 1 and units.fits(last := _without_datum(words[-1]), units.LENGTH):
        if units.differ(last, unit):
            return _Heading("", unit)
        words, unit = words[:-1], unit or last
    said = set(words) - _IDLE
    if said in ({"name"}, {"node"}, {"node", "name"}):
        return _Heading("name", "")
    if said and said <= _CHAINAGE:
        return _Heading("chainage", unit or ("km" if said & {"km", "kp"} else ""))
    kinds = [kind for kind, (own, _) in _LEVELS.items() if said & own and said <= own | _PLAIN]
    return _Heading(kinds[0] if kinds else "level" if said and said <= _PLAIN else "", unit)


def station(text: str) -> tuple[float, int] | None:
    """1+250 as 1250, with its count of digits after the plus."""
    if (found := _STATION.fullmatch(text.strip())) is None:
        return None
    digits = max(len(found[3]), 2)
    return (-1 if found[1] else 1) * (
        int(found[2]) * 10**digits + float(f"{found[3]}.{found[4] or 0}")
    ), digits


def read_survey(path: Location) -> Survey:
    def score(columns: list[Column]) -> int:
        return len({_heading(x).holds for x in columns} - {""})

    table = read_table(
        path, Layout("survey", _EXPECTED, score, lambda x: _heading(x).holds not in ("", "name"))
    )
    headings = list(map(_heading, table.columns))
    held = [x.holds for x in headings]
    kind = next((kind for kind in (*_LEVELS, "level") if kind in held), None)
    if kind is None or held.count("chainage") != 1 or held.count(kind) != 1:
        raise ValueError(
            f"{table.source} has the columns {', '.join(x.heading for x in table.columns)}. {_EXPECTED}"
        )
    along, up, assumed = held.index("chainage"), held.index(kind), []
    table = table.only(i for i, row in enumerate(table.rows) if row[along] or row[up]).without_units()
    chainage, unit = _chainages(table, along, headings[along].unit, headings[up].unit)
    if units.differ(unit, "m") and units.differ(unit, "km") and not headings[up].unit:
        raise ValueError(
            f"{table.source}: the chainage is in {unit}, and {table.columns[up].heading} has no unit. Add "
            "(ft) or (m) to it."
        )
    filled = np.array([bool(row[up]) for row in table.rows])
    if filled.sum() < 2 or not (filled[0] and filled[-1]):
        raise ValueError(f"{table.source} needs a level in its first row and in its last.")
    levels = table.only(np.flatnonzero(filled)).numbers(up, units.LENGTH, headings[up].unit)

    order = np.arange(len(chainage))[:: 1 if chainage[-1] >= chainage[0] else -1]
    if np.any(back := np.diff(chainage[order]) < 0):
        raise table.error(
            int(order[np.argmax(back) + 1]),
            along,
            "the chainage turns back there. Correct it, or sort the rows",
        )
    known = np.full(len(chainage), np.nan)
    known[filled] = levels
    chainage, levels, filled = chainage[order], known[order], filled[order]
    levels[~filled] = np.interp(chainage[~filled], chainage[filled], levels[filled])
    names = [table.rows[i][held.index("name")] if "name" in held else "" for i in order]
    if not (unit and headings[up].unit):
        assumed.append("bare numbers are in metres")
    if kind == "level" or set(table.columns[up].name.split("_")) & {"cl"}:
        assumed.append(f'"{table.columns[up].heading}" is the level of the centreline')
    if not filled.all():
        assumed.append(f"the pipe is straight past {np.sum(~filled)} rows with no level")
    return checked(
        table.source,
        Survey(
            chainage,
            levels,
            {i: x for i, x in enumerate(names) if x},
            _LEVELS.get(kind, ((), 0.0))[1],
            tuple(assumed),
            bool(order[0]),
        ),
    )


def _chainages(table: Table, index: int, unit: str, level_unit: str) -> tuple[np.ndarray, str]:
    """In metres, and the unit that they were read in. 1+250 counts metres, and 12+50 feet."""
    stations = [station(row[index]) for row in table.rows]
    if not any(stations):
        cells = (numerals.split(row[index]) for row in table.rows)
        if not unit and units.differ(level_unit, "m") and not all(x and x[2] for x in cells):
            raise ValueError(
                f"{table.source}: the levels are in {level_unit}, and {table.columns[index].heading} has no "
                "unit. Add one to it."
            )
        return table.numbers(index, units.LENGTH, unit), unit
    digits = max(found[1] for found in stations if found)
    for row, found in enumerate(stations):
        if (found is None and table.rows[row][index] != "0") or (found and found[1] != digits):
            raise table.error(
                row, index, f"other rows are written as in 1+{'250'[:digits]}. Write them all so"
            )
    if not units.differ(unit or "km", "km"):
        unit = "m" if digits == 3 else level_unit
    if not unit:
        raise ValueError(
            f"{table.source}: stations such as 12+50 count hundreds of feet, or of metres. Add (ft) or (m) "
            "to the headings."
        )
    return units.quantity(1, units.LENGTH, unit) * np.array(
        [found[0] if found else 0.0 for found in stations]
    ), unit


def checked(source: str, survey: Survey) -> Survey:
    """With a riser's two levels at one chainage a millimetre apart."""
    chainage, names = survey.chainage.copy(), list(survey.names.values())
    for row in np.flatnonzero(np.diff(survey.chainage) == 0) + 1:
        chainage[row] = chainage[row - 1] + 1e-3
    if (climb := np.abs(np.diff(survey.levels)).sum()) > (
        span := chainage[-1] - chainage[0]
    ) or span <= 1e-3 * len(chainage):
        raise ValueError(
            f"{source} rises and falls by {climb:.4g} m in a chainage of {span:.4g} m. Is that in km? Give "
            "its unit."
        )
    if len(names) > _MOST_NAMED or len(set(names)) < len(names):
        twice = next((name for name in names if names.count(name) > 1), None)
        raise ValueError(
            f"{source} has {f'the name {twice} twice' if twice else f'{len(names)} names'}. Each becomes a "
            "node, so name only the places that get a device or a branch, each once."
        )
    return survey._replace(chainage=chainage)
