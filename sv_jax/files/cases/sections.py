"""What the sections of every case file share: quantities in SI, alternatives, and messages."""

import json
from collections.abc import Collection
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar, get_args

import pydantic
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    StrictInt,
    StrictStr,
    ValidationInfo,
    model_validator,
)

from ...model import checks
from ...model.fluid import WATER_VISCOSITY
from ..reading import numerals, ranges, units
from ..reading.ranges import Range
from ..reading.text import FORMAT


def read(given: object, allowed: Range, sign: checks.Sign, name: str, notes: list[str]) -> float:
    """In SI. `notes` get what was assumed about the field `name`. An error continues a sentence about it."""
    kind = allowed.kind
    number, unit = units.quantity(given, kind), units.split(given, kind)[1]
    if (sign == "positive" and number <= 0) or (sign == "zero or more" and number < 0):
        raise ValueError(f"it must be {sign}. Give {kind.name}, such as {kind.example}")
    if not unit and (doubt := allowed.check(number)):
        notes.append(f"{name} is {shown(given)}, but {doubt}")
    if kind.travel and units.is_angle(unit):
        notes.append(units.QUARTER_TURN)
    return number


def reader(allowed: Range, sign: checks.Sign = "finite") -> BeforeValidator:
    def validate(given: object, info: ValidationInfo) -> float:
        section = (info.config or {}).get("title", "").lower()
        return read(
            given,
            allowed,
            sign,
            f"{section}.{info.field_name}",
            info.context if info.context is not None else [],
        )

    return BeforeValidator(validate)


def or_word(word: str, allowed: Range) -> BeforeValidator:
    """A positive quantity, or the word that leaves it to the search."""
    number: Any = reader(allowed, "positive").func

    def validate(given: object, info: ValidationInfo) -> object:
        if isinstance(given, str) and given.strip().lower() == word:
            return word
        try:
            return number(given, info)
        except ValueError as error:
            raise ValueError(f'{error}, or "{word}"') from None

    return BeforeValidator(validate)


def _lower(given: object) -> object:
    return given.strip().lower() if isinstance(given, str) else given


def _name(given: object) -> object:
    return str(given) if isinstance(given, int) and not isinstance(given, bool) else given


Name = Annotated[StrictStr, BeforeValidator(_name)]
Word = Annotated[StrictStr, BeforeValidator(_lower)]
Pressure = Annotated[float | None, reader(ranges.PRESSURE)]
Head = Annotated[float | None, reader(ranges.HEAD)]
Flow = Annotated[float | None, reader(ranges.FLOW)]
Time = Annotated[float | None, reader(ranges.TIME, "positive")]
Size = Annotated[float | None, reader(ranges.LOSS, "positive")]
Opening = Annotated[float | None, reader(ranges.OPENING, "zero or more")]
Share = Annotated[float, reader(ranges.SHARE, "zero or more")]
Duration = Annotated[float | Literal["shortest"], or_word("shortest", ranges.TIME)]


Alternatives = tuple[tuple[list[tuple[str, ...]], bool], ...]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    # Groups of keys that say the same thing in different ways, and whether one of them is needed.
    alternatives: ClassVar[Alternatives] = ()

    @classmethod
    def alternatives_with(cls, given: Collection[str]) -> Alternatives:
        return cls.alternatives

    @model_validator(mode="after")
    def _one_way_each(self) -> Self:
        for ways, needed in self.alternatives_with(self.model_fields_set):
            used = [way for way in ways if self.model_fields_set.intersection(way)]
            options = ", or ".join(" with ".join(way) for way in ways)
            if len(used) > 1:
                raise ValueError(f"has both {used[0][0]} and {used[1][0]}. Give {options}")
            if (needed and not used) or (used and not self.model_fields_set.issuperset(used[0])):
                raise ValueError(f"needs {options}")
        return self


class Fluid(Section):
    alternatives = (
        ([("density",), ("specific_gravity",)], False),
        ([("viscosity",), ("kinematic_viscosity",)], False),
        ([("altitude",), ("atmosphere",)], False),
    )
    density: Annotated[float, reader(ranges.DENSITY, "positive")] = 1000.0
    specific_gravity: Annotated[float | None, reader(ranges.SPECIFIC_GRAVITY, "positive")] = None
    vapour_pressure: Annotated[float, reader(ranges.VAPOUR_PRESSURE, "zero or more")] = 2339.0
    bulk_modulus: Annotated[float, reader(ranges.BULK_MODULUS, "positive")] = 2.2e9
    viscosity: Annotated[float, reader(ranges.VISCOSITY, "positive")] = WATER_VISCOSITY
    kinematic_viscosity: Annotated[float | None, reader(ranges.KINEMATIC, "positive")] = None
    altitude: Annotated[float | None, reader(ranges.ALTITUDE)] = None
    atmosphere: Annotated[float | None, reader(ranges.ATMOSPHERE, "positive")] = None

    @model_validator(mode="before")
    @classmethod
    def _viscosity_by_its_unit(cls, given: object) -> object:
        if isinstance(given, dict) and isinstance(text := given.get("viscosity"), str):
            parts = numerals.split(text)
            if (
                parts
                and parts[2]
                and units.fits(parts[2], units.KINEMATIC)
                and "kinematic_viscosity" not in given
            ):
                return {"kinematic_viscosity" if key == "viscosity" else key: x for key, x in given.items()}
        return given

    @property
    def rho(self) -> float:
        return self.density if self.specific_gravity is None else 1000 * self.specific_gravity

    @property
    def mu(self) -> float:
        return self.viscosity if self.kinematic_viscosity is None else self.kinematic_viscosity * self.rho

    def notes(self, uses_modulus: bool, uses_viscosity: bool) -> list[str]:
        """Where water's value stands in for another liquid's."""
        given = {key.removeprefix("kinematic_") for key in self.model_fields_set}
        return [
            f"fluid.density is not water's, but fluid.{key} is not given, so water's is used."
            for key, used in (("bulk_modulus", uses_modulus), ("viscosity", uses_viscosity))
            if used and key not in given and abs(self.rho - 1000) > 35
        ]


class Creep(Section):
    """One element, which a file writes as a pair."""

    compliance: Annotated[float, reader(ranges.COMPLIANCE, "zero or more")]
    retardation_time: Annotated[float, reader(ranges.TIME, "positive")]

    @model_validator(mode="before")
    @classmethod
    def _from_a_pair(cls, given: object) -> object:
        if not (isinstance(given, list) and len(given) == 2):
            raise ValueError("it must be a pair, [compliance, retardation time]")
        return dict(zip(cls.model_fields, given, strict=True))


class Walls(Section):
    """The keys of a pipe's wall, on a line or in a network."""

    wave_speed: Annotated[float | None, reader(ranges.WAVE_SPEED, "positive")] = None
    wall_thickness: Annotated[float | None, reader(ranges.WALL, "positive")] = None
    youngs_modulus: Annotated[float | None, reader(ranges.YOUNGS_MODULUS, "positive")] = None
    friction: Annotated[float | None, reader(ranges.FRICTION, "zero or more")] = None
    roughness: Annotated[float | None, reader(ranges.ROUGHNESS, "zero or more")] = None
    hazen_williams: Annotated[float | None, reader(ranges.HAZEN_WILLIAMS, "positive")] = None
    minor_loss: Annotated[float | None, reader(ranges.LOSS, "zero or more")] = None
    creep: list[Creep] | None = None

    @classmethod
    def alternatives_with(cls, given: Collection[str]) -> Alternatives:
        """Creep needs the wall's thickness, whatever gives the wave speed."""
        if "creep" not in given:
            return cls.alternatives
        speeds = [("wave_speed",), ("youngs_modulus",)]
        others = ((speeds if ways is SPEEDS else ways, needed) for ways, needed in cls.alternatives)
        return (*others, ([("creep", "wall_thickness")], False))

    def drag(self) -> dict[str, Any]:
        """Its one key of friction, if it has one, as an argument of `Pipe`."""
        return {key: x for (key,) in FRICTIONS if (x := getattr(self, key)) is not None}

    def plastic(self) -> dict[str, Any]:
        """As arguments of `Pipe`."""
        rows = [(x.compliance, x.retardation_time) for x in self.creep or ()]
        return {"creep": rows, "wall_thickness": self.wall_thickness} if rows else {}


SPEEDS = [("wave_speed",), ("wall_thickness", "youngs_modulus")]
FRICTIONS = [("friction",), ("roughness",), ("hazen_williams",)]


class Model(Section):
    friction: Word = "steady"


class Objective(Section):
    kind: Word = "deviation"
    gamma: Annotated[float, reader(ranges.SHARE, "positive")] = 2.0
    scale: Annotated[float, reader(Range(units.STRESS), "positive")] = 1e5
    settle_time: Annotated[float | None, reader(ranges.TIME, "zero or more")] = None


class Limits(Section):
    max_pressure: Pressure = None
    min_pressure: Pressure = None
    max_rate: object = None  # its unit depends on the control
    margin: Annotated[float | None, reader(ranges.MARGIN, "zero or more")] = None


class Uncertainty(Section):
    wave_speed: Share = 0.0
    friction: Share = 0.0
    members: StrictInt | None = None
    aggregate: Word = "mean"


_TYPES = {
    "int_type": "it must be a whole number, without quotes",
    "bool_type": "it must be true or false, without quotes",
    "string_type": "it must be text in quotes",
    "tuple_type": "it must be a pair in square brackets",
    "list_type": "it must be a list in square brackets",
}
Document = TypeVar("Document", bound=Section)


def inner(model: type[Section], key: str) -> type[Section] | None:
    """The kind of section that a key holds, alone, in a list or by name."""
    kinds = [model.model_fields[key].annotation] if key in model.model_fields else []
    for kind in kinds:
        if isinstance(kind, type) and issubclass(kind, Section):
            return kind
        kinds.extend(get_args(kind))
    return None


def validate(model: type[Document], raw: dict[str, Any]) -> tuple[Document, list[str]]:
    """The document, and what was assumed in reading it."""
    if isinstance(raw.get("format"), int) and raw["format"] > FORMAT:
        raise ValueError(f"format is {raw['format']}, and this sv-jax reads format {FORMAT}. Upgrade sv-jax.")
    notes: list[str] = []
    try:
        return model.model_validate(raw, context=notes), list(dict.fromkeys(notes))
    except pydantic.ValidationError as failure:
        # A misspelt key also makes one go missing, and the spelling is the news.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        raise ValueError(_message(model, raw, error)) from None


def _keys(section: type[Section] | None) -> list[str]:
    """As a file writes them."""
    fields = {} if section is None else section.model_fields
    return [field.alias or name for name, field in fields.items() if name != "format"]


def _heading(model: type[Section], name: str) -> str:
    holds = str(model.model_fields[name].annotation)
    return f"[[{name}]]" if "list" in holds else f"[{name}.NAME]" if "dict" in holds else f"[{name}]"


def _message(model: type[Section], raw: dict[str, Any], error: Any) -> str:
    place, kind = error["loc"], error["type"]
    lone = place[0] == "pipe" and isinstance(raw.get("pipe"), list) and len(raw["pipe"]) == 1
    key = ".".join(
        str(p + 1) if isinstance(p, int) else p for p in place if not (lone and isinstance(p, int))
    )
    repeated = place[0] in model.model_fields and "list" in str(model.model_fields[place[0]].annotation)
    heading = f"[[{place[0]}]]" if repeated else f"[{'.'.join(map(str, place[:-1] or place))}]"
    if kind == "extra_forbidden":
        section = model
        for at, part in enumerate(place[:-1]):
            named = at == 1 and "dict" in str(model.model_fields[place[0]].annotation)
            section = section if named or isinstance(part, int) else inner(section, part) or section
        known = _keys(section)
        homes = [
            _heading(model, name) for name in model.model_fields if place[-1] in _keys(inner(model, name))
        ]
        hint = f" It belongs under {' or '.join(homes)}." if homes else checks.suggestion(place[-1], known)
        return f"{key} is not a known key.{hint} Known here: {', '.join(known)}."
    if kind == "missing":
        return (
            f"{key} is missing. Add it under {heading}."
            if len(place) > 1
            else f"{heading} is missing. Add that section."
        )
    if kind == "value_error" and isinstance(error["input"], dict):  # about a whole section
        return f"{key} {error['ctx']['error']}."
    if len(place) == 1 and inner(model, place[0]):
        count = f", for 1 to {checks.MAX_PIPES} pipes" if key == "pipe" else ""
        return f"{key} must be written as {heading}, with its keys below{count}."
    reason = error["ctx"]["error"] if kind == "value_error" else _TYPES.get(kind, error["msg"].lower())
    return f"{key} is {shown(error['input'])}, but {reason}."


def shown(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, default=str)[:80]
