"""A quantity is a number and a unit. pint converts the unit; it never sees an expression."""

import contextlib
import functools
import math
import re
from typing import Any, Literal, NamedTuple

from ..model.line import ATMOSPHERE
from . import numerals


class Kind(NamedTuple):
    name: str
    unit: str  # SI
    example: str
    datum: Literal["gauge", "absolute"] | None = None


LENGTH = Kind("a length", "m", '"100 m" or "4 in"')
TIME = Kind("a time", "s", '"10 s"')
VELOCITY = Kind("a velocity", "m/s", '"2 m/s" or "6.5 ft/s"')
FLOW = Kind("a flow", "m^3/s", '"15 L/s" or "250 gpm"')
DENSITY = Kind("a density", "kg/m^3", '"1000 kg/m^3" or "62.4 lb/ft^3"')
VISCOSITY = Kind("a dynamic viscosity", "Pa*s", '"1 cP"')
GAUGE = Kind("a pressure", "Pa", '"2 bar" or "29 psig"', "gauge")
ABSOLUTE = Kind("a pressure", "Pa", '"2.3 kPa" or "0.34 psia"', "absolute")
STRESS = Kind("a pressure", "Pa", '"1 bar" or "200 GPa"')
RATIO = Kind("a plain number", "", '0.1 or "10%"')
ACCELERATION = Kind("an acceleration", "m/s^2", '0.5 or "0.5 m/s^2"')
FREQUENCY = Kind("a rate", "1/s", '0.1 or "10 %/s"')

# Trade names, and names that may come in any letter case. pint's own "bbl" and "mil" are other units.
_NAMES = {
    **{name.lower(): name for name in ("m", "mm", "cm", "km", "ft", "in", "s", "ms", "min", "h", "hr", "d")},
    **{name.lower(): name for name in ("kg", "lb", "L", "Pa", "kPa", "MPa", "GPa", "bar", "mbar", "psi")},
    **{name.lower(): name for name in ("ksi", "cP")},
    "gpm": "(gallon/minute)",
    "usgpm": "(gallon/minute)",
    "gal": "gallon",
    "mgd": "(megagallon/day)",
    "cfs": "(foot**3/second)",
    "lps": "(liter/second)",
    "lpm": "(liter/minute)",
    "mld": "(megaliter/day)",
    "cmh": "(meter**3/hour)",
    "bbl": "oil_barrel",
    "barrel": "oil_barrel",
    "barrels": "oil_barrel",
    "bpd": "(oil_barrel/day)",
    "fps": "(foot/second)",
    "sec": "second",
    "seconds": "second",
    "lbm": "pound",
    "water": "(meter_H2O/meter)",
    "mil": "thou",
    "mils": "thou",
    "%": "percent",
    "pct": "percent",
    "percent": "percent",
    '"': "inch",
    "'": "foot",
}
_ATOM = re.compile(r"""(/|\*|·|\.)? *([^\W\d]+|[%"']) *(?:(?:\^|\*\*) *(-?[1-4])|(-?[1-4]))? *""")
_DATUM = re.compile(r"(psi|m?bar|[kmg]?pa|atm) *[-_(\[]? *(g|a|gauge|gage|abs|absolute)[)\]]?", re.I)


def quantity(given: Any, kind: Kind, unit: str = "", marks: set[str] | None = None) -> float:
    """In SI. A bare number is in `unit`, or SI already. An error continues a sentence about the value."""
    if isinstance(given, bool) or not isinstance(given, int | float | str):
        raise ValueError(f"it must be {kind.name}, such as {kind.example}")
    if isinstance(given, str):
        parts = numerals.split(given)
        if parts is None:
            form = ", a number and then a unit," if kind.unit else ","
            raise ValueError(f"it must be {kind.name}{form} such as {kind.example}")
        if marks is None:
            marks = {"."} if "," not in parts[0] else set()
        given, unit = numerals.value(parts[0], parts[1], marks), parts[2] or unit
    factor, offset = _conversion(unit, kind)
    number = float(given) * factor + offset if abs(given) < 1e300 else math.nan
    if not math.isfinite(number):
        raise ValueError(f"it must be finite. Give {kind.name}, such as {kind.example}")
    return number


def is_unit(text: str) -> bool:
    """Whether the text is a unit of anything that a table can hold."""
    for kind in (RATIO, TIME, LENGTH, VELOCITY, FLOW, STRESS, DENSITY, VISCOSITY, ACCELERATION, FREQUENCY):
        with contextlib.suppress(ValueError):
            _conversion(text, kind)
            return True
    return False


@functools.cache
def _conversion(unit: str, kind: Kind) -> tuple[float, float]:
    if unit in ("", "-", "1"):
        return 1.0, 0.0
    offset = 0.0
    if (stated := _DATUM.fullmatch(unit)) and kind.unit == "Pa":
        unit, datum = stated[1], "gauge" if stated[2][0] in "gG" else "absolute"
        if kind.datum not in (None, datum):
            offset = ATMOSPHERE if datum == "gauge" else -ATMOSPHERE
    elif kind.datum == "gauge" and unit.lower() in ("atm", "atmosphere", "torr"):
        raise ValueError(
            f'"{unit}" is often absolute, and this pressure is gauge. Say which, as in "2 barg" or "3 bara"'
        )

    import pint  # slow to load, and many files need no conversion

    try:
        return float(_registry().Quantity(1.0, _spelled_out(unit, kind)).to(kind.unit).magnitude), offset
    except pint.DimensionalityError:
        raise ValueError(
            f'"{unit}" is not the unit of {kind.name}. Give one such as {kind.example}'
        ) from None
    except (pint.PintError, AttributeError, TypeError, SyntaxError):
        raise ValueError(
            f'the unit "{unit}" is not known. Give {kind.name}, such as {kind.example}'
        ) from None


def _spelled_out(unit: str, kind: Kind) -> str:
    """The unit as a plain product of named powers."""
    text, factors, at = re.sub(r"^1(?=/)", "", unit).replace(" per ", "/"), ["1"], 0
    text = re.sub(r"(?i)^(m|mm|ft|in) ?(h2o|wc)$", lambda water: f"{water[1].lower()}*water", text)
    while at < len(text):
        atom = _ATOM.match(text, at)
        if atom is None or len(factors) > 6:
            raise ValueError(
                f'"{unit}" is not a unit, and expressions are not evaluated. Give {kind.name}, such as '
                f"{kind.example}"
            )
        name = atom[2] if atom[2] == "mPa" else _NAMES.get(atom[2].lower(), atom[2])
        factors.append(f"{'/' if atom[1] == '/' else '*'}{name}**{atom[3] or atom[4] or 1}")
        at = atom.end()
    return "".join(factors)


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
