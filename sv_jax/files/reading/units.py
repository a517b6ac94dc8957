"""A quantity is a number and a unit. Cases, schedules, curves, traces and sweep tables all read it here."""

import contextlib
import functools
import math
import re
from typing import Literal, NamedTuple

from ...model.fluid import ATMOSPHERE
from . import numerals, spellings
from .spellings import Unit, UnknownError


class Kind(NamedTuple):
    name: str
    unit: str  # SI
    example: str
    datum: Literal["gauge", "absolute"] | None = None
    travel: bool = False  # of a valve, which may be an angle


LENGTH = Kind("a length", "m", '"100 m" or "4 in"')
HEAD = Kind("a head", "m", '"35 m" or "120 ft"')
AREA = Kind("an area", "m^2", '"0.8 m2" or "9 ft2"')
VOLUME = Kind("a volume", "m^3", '"1.5 m3" or "400 gal"')
TIME = Kind("a time", "s", '"10 s"')
VELOCITY = Kind("a velocity", "m/s", '"2 m/s" or "6.5 ft/s"')
FLOW = Kind("a flow", "m^3/s", '"15 L/s" or "250 gpm"')
DENSITY = Kind("a density", "kg/m^3", '"1000 kg/m^3" or "62.4 lb/ft^3"')
VISCOSITY = Kind("a viscosity", "Pa*s", '"1 cP" or "1 cSt"')
KINEMATIC = Kind("a kinematic viscosity", "m^2/s", '"1 cSt"')
GAUGE = Kind("a pressure", "Pa", '"2 bar" or "29 psig"', "gauge")
ABSOLUTE = Kind("a pressure", "Pa", '"2.3 kPa" or "0.34 psia"', "absolute")
STRESS = Kind("a pressure", "Pa", '"1 bar" or "200 GPa"')
RATIO = Kind("a plain number", "", '0.1 or "10%"')
OPENING = Kind("an opening", "", '0.35, "35 %" or "30 deg"', travel=True)
ACCELERATION = Kind("an acceleration", "m/s^2", '0.5 or "0.5 m/s^2"')
FREQUENCY = Kind("a rate", "1/s", '0.1 or "10 %/s"', travel=True)
INERTIA = Kind("a moment of inertia", "kg*m^2", '"2.5 kg m2" or "60 lb ft2"')
GD2 = Kind("a flywheel effect", "kg*m^2", '"10 kg m2" or "10 kgf m2"')
ROTATION = Kind("a speed of rotation", "rad/s", '"1450 rpm"')
POWER = Kind("a power", "W", '"75 kW" or "100 hp"')
COMPLIANCE = Kind("a compliance", "1/Pa", '1.1e-10 or "0.11 1/GPa"')

QUARTER_TURN = "A valve's travel is given in degrees. 90° is taken as fully open, and 0° as shut."
_KINDS = (
    OPENING,
    TIME,
    LENGTH,
    VELOCITY,
    FLOW,
    STRESS,
    DENSITY,
    VISCOSITY,
    KINEMATIC,
    ACCELERATION,
    FREQUENCY,
    AREA,
    VOLUME,
)
_DATUM = re.compile(r"(.+?)[ _,-]*[(\[]?(g|ü|gauge|gage|rel|a|abs|absolute)\.?[)\]]?", re.I)
_OFTEN_ABSOLUTE = re.compile(r"atm|torr", re.I)


def quantity(given: object, kind: Kind, unit: str = "", marks: set[str] | None = None) -> float:
    """In SI. A bare number is in `unit`, or SI already. An error continues a sentence about the value."""
    number, written = split(given, kind, marks)
    unit = written or unit
    if kind is DENSITY and re.fullmatch(r"(?i)(°|deg)? ?api", unit):
        return 999.016 * 141.5 / (131.5 + max(number, 0))
    factor, offset = _conversion(unit, kind)
    number = float(number) * factor + offset if abs(number) < 1e300 else math.nan
    if not math.isfinite(number):
        raise ValueError(f"it must be finite. Give {kind.name}, such as {kind.example}")
    return number


def split(given: object, kind: Kind, marks: set[str] | None = None) -> tuple[float, str]:
    """The number, and the unit as it is written."""
    if isinstance(given, bool) or not isinstance(given, int | float | str):
        raise ValueError(f"it must be {kind.name}, such as {kind.example}")
    if not isinstance(given, str):
        return given, ""
    parts = numerals.split(given)
    if parts is None:
        form = ", a number and then a unit," if kind.unit else ","
        raise ValueError(f"it must be {kind.name}{form} such as {kind.example}")
    if marks is None:
        marks = {"."} if "," not in parts[0] else set()
    return numerals.value(parts[0], parts[1], marks), parts[2]


def fits(unit: str, kind: Kind) -> bool:
    with contextlib.suppress(ValueError):
        _conversion(unit, kind)
        return True
    return False


def is_unit(text: str) -> bool:
    """Whether the text is a unit of anything that a table can hold."""
    return text == "-" or any(fits(text, kind) for kind in _KINDS)


def differ(first: str, second: str) -> bool:
    """Whether both are units of one kind, and not the same one."""
    kinds = (kind for kind in (GAUGE, *_KINDS) if fits(first, kind) and fits(second, kind))
    if not (first.strip("-") and second.strip("-")) or (kind := next(kinds, None)) is None:
        return False
    return not all(map(math.isclose, _conversion(first, kind), _conversion(second, kind)))


def datum_of(unit: str) -> str | None:
    """ "gauge" or "absolute", if a pressure's unit says which."""
    with contextlib.suppress(ValueError):
        return (_with_datum(unit) or (None, None))[1]
    return None


def is_angle(unit: str) -> bool:
    with contextlib.suppress(ValueError):
        return spellings.parse(unit).dimensions[3] != 0
    return False


@functools.cache
def _conversion(unit: str, kind: Kind) -> tuple[float, float]:
    if unit in ("", "1") or (unit == "-" and not kind.unit):
        return 1.0, 0.0
    try:
        if kind.unit == "Pa" and (stated := _with_datum(unit)):
            offset = (
                0.0
                if kind.datum in (None, stated[1])
                else ATMOSPHERE
                if stated[1] == "gauge"
                else -ATMOSPHERE
            )
            return stated[0], offset
        size = _size(spellings.parse(unit), kind)
    except UnknownError as error:
        raise ValueError(f"{error}. Give {kind.name}, such as {kind.example}") from None
    if size is None:
        raise ValueError(f'"{unit}" is not the unit of {kind.name}. Give one such as {kind.example}')
    if kind.datum == "gauge" and _OFTEN_ABSOLUTE.search(unit):
        raise ValueError(
            f'"{unit}" is often absolute, and this pressure is gauge. Say which, as in "2 barg" or "3 bara"'
        )
    return size, 0.0


def _with_datum(unit: str) -> tuple[float, str] | None:
    """The size and the datum of a pressure such as psig or kg/cm2(a)."""
    stated = _DATUM.fullmatch(unit)
    if stated is None or re.fullmatch(r"(?i)[hkmg]?pa|.*(hg|[ _]w\.?g|c\.?a)\.?", unit):
        return None
    with contextlib.suppress(UnknownError):
        if size := _size(spellings.parse(stated[1]), STRESS):
            return size, "absolute" if stated[2][0] in "aA" else "gauge"
    return None


def _size(unit: Unit, kind: Kind) -> float | None:
    """In the kind's SI unit, as the trade means it."""
    wanted = spellings.parse(kind.unit).dimensions
    readings = [unit]
    if kind.unit == "Pa":  # kg/cm² and lb/in² are weights
        readings.append(unit.times(Unit(spellings.GRAVITY, (1, 0, -2, 0))))
    if kind is GD2:  # a datasheet gives it as a weight too
        readings.append(unit.times(Unit(spellings.GRAVITY, (1, 0, -2, 0)), -1))
    if kind is ROTATION and math.isclose(unit.size, 1 / 60):  # 1/min counts turns, where 1/s could be either
        readings.append(unit.times(spellings.parse("rev")))
    if kind is HEAD:
        readings.append(unit.times(spellings.parse("water"), -1) if unit.size in _COLUMNS else unit)
    if kind.travel and any(math.isclose(unit.size * per, math.radians(1)) for per in (1, 60)):  # degrees only
        readings.append(unit.times(Unit(math.pi / 2, spellings.ANGLE), -1))
    return next((reading.size for reading in readings if reading.dimensions == wanted), None)


_COLUMNS = {spellings.parse(f"{length} water").size for length in ("m", "ft")}
