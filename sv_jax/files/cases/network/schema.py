"""The keys of a network's case file."""

import dataclasses
import re
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    StrictBool,
    StrictInt,
    StrictStr,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    create_model,
)

from ....model.checks import Sign
from ....model.devices.fields import Measure, declarations
from ....model.devices.interface import AbstractBuiltIn
from ....model.devices.regulator import SETTINGS
from ....model.network.parts import BUILT_IN
from ...reading import ranges, units
from ...reading.text import FORMAT
from .. import sections
from ..sections import (
    Duration,
    Flow,
    Head,
    Name,
    Opening,
    Pressure,
    Section,
    Size,
    Time,
    Word,
    or_word,
    reader,
)


def _each(allowed: ranges.Range, sign: Sign = "finite") -> BeforeValidator:
    one: Any = reader(allowed, sign).func

    def validate(given: object, info: ValidationInfo) -> list[float]:
        if not isinstance(given, list):
            raise ValueError("it must be a list in square brackets, with a value for each time")
        return [one(value, info) for value in given]

    return BeforeValidator(validate)


def _hour_of_the_run(given: object, info: ValidationInfo) -> float:
    """Also as EPANET writes it: "7:30" is hours and minutes."""
    if isinstance(given, str) and re.fullmatch(r"\d+:[0-5]\d(:[0-5]\d)?", given.strip()):
        return sum(int(part) * 60.0 ** (2 - i) for i, part in enumerate(given.split(":")))
    usual = ranges.Range(units.TIME, 1, usual=(300, 1e9), guesses=("h",))
    return sections.read(
        given, usual, "zero or more", "network.start", [] if info.context is None else info.context
    )


Height = Annotated[float | None, reader(ranges.HEIGHT)]
Speed = Annotated[
    float | None, reader(_SPEED := ranges.Range(units.RATIO, 0, 3, guesses=("%",)), "zero or more")
]
Rows = list[list[float]]
Point = tuple[
    Annotated[float, reader(ranges.FLOW, "zero or more")],
    Annotated[float, reader(ranges.HEAD, "zero or more")],
]


class Network(Section):
    epanet: StrictStr | None = None
    start: Annotated[float | None, BeforeValidator(_hour_of_the_run)] = None
    wave_speed: Annotated[float | None, reader(ranges.WAVE_SPEED, "positive")] = None
    horizon: Time = None
    watch: Word = "end"
    step: Time = None
    demand_model: Word | None = None


_RANGES: dict[Measure, ranges.Range] = {
    "area": ranges.AREA,
    "volume": ranges.VOLUME,
    "length": ranges.HEIGHT,
    "bore": ranges.DIAMETER._replace(high=3, usual=(5e-4, 1.5)),
    "pressure": ranges.PRESSURE,
    "flow": ranges.FLOW,
    "kv": ranges.LOSS,
    "share": ranges.OPENING._replace(kind=units.RATIO),
    "number": ranges.SHARE,
}


def _section_of(device: type[AbstractBuiltIn]) -> type[Section]:
    """From its declared fields. Wherever it takes a `kv`, it takes a `cv` instead."""
    defaults = {
        x.name: ... if x.default is dataclasses.MISSING else x.default for x in dataclasses.fields(device)
    }
    keys: dict[str, Any] = {}
    alternatives = []
    for name, field in declarations(device).items():
        allowed = _RANGES[field.measure] if field.within is None else ranges.Range(units.RATIO, *field.within)
        plain = Annotated[float | None, reader(allowed, field.sign)]
        sized = Annotated[float | Literal["smallest"] | None, or_word("smallest", allowed)]
        keys[name] = (sized if field.role == "size" else plain, defaults[name])
        if field.measure == "kv":
            keys |= {name: (plain, None), name.replace("kv", "cv"): (plain, None)}
            alternatives.append(([(name,), (name.replace("kv", "cv"),)], defaults[name] is ...))
    section = create_model(device.__name__, __base__=Section, **keys)
    section.alternatives = tuple(alternatives)
    return section


DEVICES = {device.key: _section_of(device) for device in BUILT_IN}


class Place(Section):
    max_pressure: Pressure = None
    min_pressure: Pressure = None


class _Node(Place):
    alternatives = (([("on", "chainage")], False),)
    on: Name | None = None  # a pipe with a profile
    chainage: object = None  # a length, or a station
    kind: Word | None = None
    elevation: Height = None
    head: Head = None
    demand: Flow = None
    demand_model: Word | None = None
    leak: Annotated[float | None, reader(ranges.SHARE, "zero or more")] = None
    position: tuple[float, float] | None = None

    def devices(self) -> dict[str, Section]:
        return {key: given for key in DEVICES if (given := getattr(self, key)) is not None}


if TYPE_CHECKING:
    Node = _Node
else:
    Node = create_model("Node", __base__=_Node, **{key: (x | None, None) for key, x in DEVICES.items()})


def _pairs(
    first: ranges.Range, second: ranges.Range, words: str, or_one: bool = False, or_none: bool = False
) -> PlainValidator:
    """Rows of two quantities; `or_one` also takes a single positive one of the second kind, and
    `or_none` no rows at all."""
    readers: Any = [reader(x, "zero or more").func for x in (first, second)]
    single: Any = reader(second, "positive").func

    def validate(given: object, info: ValidationInfo) -> object:
        if or_one and not isinstance(given, list):
            return single(given, info)
        if or_none and given == []:
            return []
        if not (
            isinstance(given, list) and given and all(isinstance(x, list) and len(x) == 2 for x in given)
        ):
            raise ValueError(f"it must be a list of pairs, each [{words}]")
        return [[read(x, info) for read, x in zip(readers, row, strict=True)] for row in given]

    return PlainValidator(validate)


class CheckValve(Section):
    diameter: Annotated[float, reader(ranges.DIAMETER, "positive")]
    slam: Annotated[
        Rows | None,
        _pairs(ranges.DECELERATION, ranges.VELOCITY, "deceleration, reverse velocity", or_none=True),
    ] = None


def _flag_or_table(given: object, handler: ValidatorFunctionWrapHandler) -> object:
    if not isinstance(given, bool | dict):
        raise ValueError(
            'it must be true or false, without quotes, or as in { diameter = "300 mm", slam = [...] }'
        )
    return given if isinstance(given, bool) else handler(given)


class Regulator(Section):
    alternatives = (([(key,) for key in SETTINGS], False),)
    pressure: Pressure = None
    upstream_pressure: Pressure = None
    flow: Annotated[float | None, reader(ranges.FLOW, "positive")] = None
    rate: Annotated[float, reader(ranges.REGULATOR_RATE, "positive")]


class Link(sections.Walls, Place):
    alternatives = (
        (sections.SPEEDS, False),
        (sections.FRICTIONS, False),
        ([("kv",), ("cv",), ("loss_coefficient",)], False),
        ([("curve",), ("flow", "head")], False),
        ([("inertia",), ("gd2",)], False),
    )
    kind: Word | None = None
    start: Name | None = Field(None, alias="from")
    to: Name | None = None
    length: Annotated[float | None, reader(ranges.LENGTH, "positive")] = None
    diameter: Annotated[float | None, reader(ranges.DIAMETER, "positive")] = None
    laminar: Annotated[float | None, reader(ranges.LOSS, "zero or more")] = None
    recovered: Opening = None
    check_valve: Annotated[CheckValve | None, WrapValidator(_flag_or_table)] = None  # or true or false
    regulator: Regulator | None = None
    profile: object = None  # a file's name, or rows
    opening: Opening = None
    characteristic: StrictStr | None = None
    kv: Size = None
    cv: Size = None
    loss_coefficient: Size = None
    curve: list[Point] | None = None
    flow: Annotated[float | None, reader(ranges.FLOW, "positive")] = None
    head: Annotated[float | None, reader(ranges.HEAD, "positive")] = None
    speed: Speed = None
    inertia: Annotated[float | Literal["smallest"] | None, or_word("smallest", ranges.INERTIA)] = None
    gd2: Annotated[float | None, reader(ranges.GD2, "positive")] = None  # four times the inertia
    rated_speed: Annotated[float | None, reader(ranges.ROTATION, "positive")] = None
    efficiency: Annotated[
        float | Rows | None, _pairs(ranges.FLOW, _RANGES["share"], "flow, efficiency", True)
    ] = None
    power: Annotated[Rows | None, _pairs(ranges.FLOW, ranges.POWER, "flow, shaft power")] = None
    specific_speed: Annotated[float | None, reader(ranges.SPECIFIC_SPEED, "positive")] = None
    suter: StrictStr | None = None


class Event(Section):
    alternatives = (
        ([("link",), ("node",)], True),
        ([("opening",), ("speed",), ("trip",), ("burst",), ("demand",)], True),
    )
    link: Name | None = None
    node: Name | None = None
    times: Annotated[list[float] | None, _each(ranges.TIME, "zero or more")] = None
    opening: Annotated[list[float] | None, _each(ranges.OPENING, "zero or more")] = None
    speed: Annotated[list[float] | None, _each(_SPEED, "zero or more")] = None
    trip: Annotated[float | None, reader(ranges.TIME, "zero or more")] = None
    burst: Annotated[list[float] | None, _each(ranges.SHARE, "zero or more")] = None
    demand: Annotated[list[float] | None, _each(ranges.FLOW)] = None
    time: Annotated[float | None, reader(ranges.TIME, "zero or more")] = None
    size: object = None  # its unit depends on the quantity

    def sized(self, quantity: str, notes: list[str]) -> float:
        allowed = {"opening": ranges.OPENING, "speed": _SPEED, "burst": ranges.SHARE, "demand": ranges.FLOW}[
            quantity
        ]
        return sections.read(
            self.size, allowed, "finite" if quantity == "demand" else "zero or more", "event.size", notes
        )


class Control(Section):
    link: Name
    initial: Speed = None
    final: Annotated[float, reader(_SPEED, "zero or more")]
    duration: Duration
    segments: StrictInt = 3
    min_segment: Time = None
    knots: Word = "free"
    monotone: StrictBool = True


class Output(Section):
    nodes: list[Name] | None = None
    route: list[Name] | None = None


class Scenario(Section):
    name: Name
    set: dict[str, object] = Field(default_factory=dict)
    event: list[Event] | None = None
    limits: sections.Limits | None = None
    controls: list[Name] | None = None


class Objective(sections.Objective):
    kind: Word = "peak"


class Document(Section):
    format: StrictInt = FORMAT
    schedule: StrictStr | None = None
    network: Network = Network()
    fluid: sections.Fluid = sections.Fluid()
    model: sections.Model = sections.Model()
    node: dict[str, Node] = Field(default_factory=dict)
    link: dict[str, Link] = Field(default_factory=dict)
    event: list[Event] = Field(default_factory=list)
    control: list[Control] = Field(default_factory=list)
    scenario: list[Scenario] = Field(default_factory=list)
    option: list[object] = Field(default_factory=list)  # written at their nodes before this reads them
    output: Output = Output()
    objective: Objective = Objective()
    limits: sections.Limits = sections.Limits()
    uncertainty: sections.Uncertainty | None = None
