"""The keys of a case file, and their conversion to SI."""

import json
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

import pydantic
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictBool,
    StrictInt,
    StrictStr,
    model_validator,
)

from ..model import checks
from . import units
from .text import FORMAT


def _read(given: Any, kind: units.Kind, sign: checks.Sign) -> float:
    number = units.quantity(given, kind)
    if (sign == "positive" and number <= 0) or (sign == "zero or more" and number < 0):
        raise ValueError(f"it must be {sign}. Give {kind.name}, such as {kind.example}")
    return number


def _reader(kind: units.Kind, sign: checks.Sign = "finite") -> BeforeValidator:
    return BeforeValidator(lambda given: _read(given, kind, sign))


def _duration(given: Any) -> Any:
    if isinstance(given, str) and given.strip().lower() == "shortest":
        return "shortest"
    try:
        return _read(given, units.TIME, "positive")
    except ValueError as error:
        raise ValueError(f'{error}, or "shortest"') from None


Length = Annotated[float | None, _reader(units.LENGTH, "positive")]
Pressure = Annotated[float | None, _reader(units.GAUGE)]
Velocity = Annotated[float | None, _reader(units.VELOCITY)]
Flow = Annotated[float | None, _reader(units.FLOW)]
Share = Annotated[float, _reader(units.RATIO, "zero or more")]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    # Groups of keys that say the same thing in different ways, and whether one of them is needed.
    alternatives: ClassVar[list[tuple[list[tuple[str, ...]], bool]]] = []

    @model_validator(mode="after")
    def _one_way_each(self) -> Self:
        for ways, needed in self.alternatives:
            used = [way for way in ways if self.model_fields_set.intersection(way)]
            options = ", or ".join(" with ".join(way) for way in ways)
            if len(used) > 1:
                raise ValueError(f"has both {used[0][0]} and {used[1][0]}. Give {options}")
            if (needed and not used) or (used and not self.model_fields_set.issuperset(used[0])):
                raise ValueError(f"needs {options}")
        return self


class Fluid(Section):
    density: Annotated[float, _reader(units.DENSITY, "positive")] = 1000.0
    vapour_pressure: Annotated[float, _reader(units.ABSOLUTE, "zero or more")] = 2339.0
    bulk_modulus: Annotated[float, _reader(units.STRESS, "positive")] = 2.2e9
    viscosity: Annotated[float, _reader(units.VISCOSITY, "positive")] = 1.002e-3


class Reservoir(Section):
    alternatives = [([("pressure",), ("head",)], True)]
    pressure: Pressure = None
    head: Annotated[float | None, _reader(units.LENGTH)] = None


class Pipe(Section):
    alternatives = [
        ([("wave_speed",), ("wall_thickness", "youngs_modulus")], True),
        ([("friction",), ("roughness",)], True),
    ]
    length: Annotated[float, _reader(units.LENGTH, "positive")]
    diameter: Annotated[float, _reader(units.LENGTH, "positive")]
    wave_speed: Annotated[float | None, _reader(units.VELOCITY, "positive")] = None
    wall_thickness: Length = None
    youngs_modulus: Annotated[float | None, _reader(units.STRESS, "positive")] = None
    friction: Annotated[float | None, _reader(units.RATIO, "zero or more")] = None
    roughness: Annotated[float | None, _reader(units.LENGTH, "zero or more")] = None
    rise: Annotated[float, _reader(units.LENGTH)] = 0.0


class Valve(Section):
    characteristic: StrictStr = "linear"
    outlet_pressure: Annotated[float, _reader(units.GAUGE)] = 0.0
    open_flow: Annotated[float | None, _reader(units.FLOW, "positive")] = None


class Closure(Section):
    alternatives = [
        ([("initial_velocity",), ("initial_flow",)], True),
        ([("final_velocity",), ("final_flow",)], False),
    ]
    initial_velocity: Velocity = None
    initial_flow: Flow = None
    final_velocity: Velocity = None
    final_flow: Flow = None
    duration: Annotated[float | Literal["shortest"], BeforeValidator(_duration)]
    segments: StrictInt = 10
    min_segment: Annotated[float | None, _reader(units.TIME, "positive")] = None
    knots: StrictStr = "free"
    monotone: StrictBool = True
    control: StrictStr = "velocity"


class Objective(Section):
    kind: StrictStr = "deviation"
    gamma: Annotated[float, _reader(units.RATIO, "positive")] = 2.0
    scale: Annotated[float, _reader(units.STRESS, "positive")] = 1e5
    settle_time: Annotated[float | None, _reader(units.TIME, "zero or more")] = None


class Limits(Section):
    max_pressure: Pressure = None
    min_pressure: Pressure = None
    max_rate: Any = None  # its unit depends on the control


class Uncertainty(Section):
    wave_speed: Share = 0.0
    friction: Share = 0.0
    members: StrictInt | None = None
    aggregate: StrictStr = "mean"


class Document(Section):
    format: StrictInt = FORMAT
    fluid: Fluid = Fluid()
    reservoir: Reservoir
    pipe: list[Pipe] = Field(min_length=1, max_length=checks.MAX_PIPES)
    valve: Valve | None = None
    closure: Closure
    objective: Objective = Objective()
    limits: Limits = Limits()
    uncertainty: Uncertainty | None = None


SECTIONS: dict[str, type[Section]] = {
    name: next(
        kind
        for kind in (field.annotation, *get_args(field.annotation))
        if isinstance(kind, type) and issubclass(kind, Section)
    )
    for name, field in Document.model_fields.items()
    if name != "format"
}
KEYS = [f"{section}.{key}" for section, model in SECTIONS.items() for key in model.model_fields]

_TYPES = {
    "int_type": "it must be a whole number, without quotes",
    "bool_type": "it must be true or false, without quotes",
    "string_type": "it must be text in quotes",
}


def validate(raw: dict[str, Any]) -> Document:
    if isinstance(raw.get("format"), int) and raw["format"] > FORMAT:
        raise ValueError(f"format is {raw['format']}, and this sv-jax reads format {FORMAT}. Upgrade sv-jax.")
    try:
        return Document.model_validate(raw)
    except pydantic.ValidationError as failure:
        # A misspelt key also makes one go missing, and the spelling is the news.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        raise ValueError(
            _message(error, many_pipes=isinstance(raw.get("pipe"), list) and len(raw["pipe"]) > 1)
        ) from None


def _message(error: Any, many_pipes: bool) -> str:
    place, kind = error["loc"], error["type"]
    key = ".".join(
        str(part + 1) if isinstance(part, int) else part
        for part in place
        if many_pipes or not isinstance(part, int)
    )
    heading = "[[pipe]]" if place[0] == "pipe" else f"[{place[0]}]"
    if kind == "extra_forbidden":
        known = list(SECTIONS[place[0]].model_fields if len(place) > 1 else SECTIONS)
        homes = [name for name in KEYS if name.endswith(f".{place[-1]}")]
        hint = (
            f" It belongs under [{homes[0].split('.')[0]}]." if homes else checks.suggestion(place[-1], known)
        )
        return f"{key} is not a known key.{hint} Known here: {', '.join(known)}."
    if kind == "missing":
        return (
            f"{key} is missing. Add it under {heading}."
            if len(place) > 1
            else f"{heading} is missing. Add that section."
        )
    if kind == "value_error" and (len(place) == 1 or isinstance(place[-1], int)):  # about a whole section
        return f"{key} {error['ctx']['error']}."
    if len(place) == 1 and place[0] in SECTIONS:
        return f"{key} must be written as {heading}, with its keys below" + (
            f", for 1 to {checks.MAX_PIPES} pipes." if key == "pipe" else "."
        )
    reason = error["ctx"]["error"] if kind == "value_error" else _TYPES.get(kind, error["msg"].lower())
    return f"{key} is {shown(error['input'])}, but {reason}."


def shown(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, default=str)[:80]
