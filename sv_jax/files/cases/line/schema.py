"""The keys of a line's case file."""

from typing import Annotated

from pydantic import Field, StrictBool, StrictInt, StrictStr

from ....model import checks
from ...reading import ranges
from ...reading.text import FORMAT
from .. import sections
from ..sections import Duration, Flow, Head, Opening, Pressure, Section, Size, Time, Word, reader

Velocity = Annotated[float | None, reader(ranges.VELOCITY)]
SIZES = ("kv", "cv", "loss_coefficient")


class Reservoir(Section):
    alternatives = (([("pressure",), ("head",)], True),)
    pressure: Pressure = None
    head: Head = None


class Pipe(sections.Walls):
    alternatives = (
        (sections.SPEEDS, True),
        (sections.FRICTIONS, True),
    )
    length: Annotated[float, reader(ranges.LENGTH, "positive")]
    diameter: Annotated[float, reader(ranges.DIAMETER, "positive")]
    rise: Annotated[float, reader(ranges.HEIGHT)] = 0.0


class Valve(Section):
    alternatives = (
        ([(size,) for size in (*SIZES, "open_flow")], False),
        ([("outlet_pressure",), ("outlet_head",)], False),
    )
    characteristic: StrictStr | None = None
    kv: Size = None
    cv: Size = None
    loss_coefficient: Size = None
    open_flow: Annotated[float | None, reader(ranges.FLOW, "positive")] = None
    outlet_pressure: Pressure = None
    outlet_head: Head = None


class Closure(Section):
    alternatives = (
        ([("initial_velocity",), ("initial_flow",)], False),
        ([("final_velocity",), ("final_flow",)], False),
    )
    initial_velocity: Velocity = None
    initial_flow: Flow = None
    initial_opening: Opening = None
    final_velocity: Velocity = None
    final_flow: Flow = None
    duration: Duration
    segments: StrictInt = 10
    min_segment: Time = None
    knots: Word = "free"
    monotone: StrictBool = True
    control: Word = "velocity"


class Scenario(Section):
    name: sections.Name
    set: dict[str, object] = Field(default_factory=dict)
    limits: sections.Limits | None = None


class Document(Section):
    format: StrictInt = FORMAT
    schedule: StrictStr | None = None
    fluid: sections.Fluid = sections.Fluid()
    model: sections.Model = sections.Model()
    reservoir: Reservoir
    pipe: list[Pipe] = Field(min_length=1, max_length=checks.MAX_PIPES)
    valve: Valve | None = None
    closure: Closure
    scenario: list[Scenario] = Field(default_factory=list)
    objective: sections.Objective = sections.Objective()
    limits: sections.Limits = sections.Limits()
    uncertainty: sections.Uncertainty | None = None
