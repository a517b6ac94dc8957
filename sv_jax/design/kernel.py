"""All that a study needs of a system.

A line and a network each have a kernel, and nothing above asks which.
"""

import abc
import dataclasses
import enum
from collections.abc import Collection, Sequence
from typing import ClassVar, Generic, Literal, NamedTuple, Self, TypeAlias, TypeVar

import numpy as np
from jaxtyping import PyTree

from ..dynamics.asked import AnySchedule
from ..dynamics.line.transient import Transient
from ..dynamics.network.transient import HeadTrace, NetworkTransient
from ..model.controls import Control
from ..model.keys import Values
from ..model.line.pipeline import Pipeline
from ..model.network.network import Network
from ..model.objectives import AbstractObjective
from ..model.schedule import Stroke
from ..runtime.jobs import Task
from ..runtime.progress import Report
from ..search.smooth_runs import SmoothMeasure
from ..verification.conditions import Judgement
from ..verification.replay import AbstractReplay
from .assumption import Assumption, Corner, Value
from .criteria import Criteria, Request
from .ensemble import Factors, Uncertainty, factors
from .limits import Limits
from .margins import Margin
from .scenario import Scenario
from .searching import Designed, Found, GradientSearch, Movements
from .section.heads import Section
from .smooth import Aim

Seen = TypeVar("Seen", bound=AbstractReplay)
Role = Literal["load case", "member", "doubt"]
Asked = Literal["verdict", "extremes", "both solvers"]  # each includes those before it

Drawn: TypeAlias = "tuple[AbstractKernel, AbstractReplay | Transient | NetworkTransient]"


class Detail(enum.IntEnum):
    """A grid of the independent solver. A verdict takes the last two, and refines those as it needs."""

    COARSE = 0
    ROUGH = 1
    FINE = 2


class Comparison(NamedTuple):
    """What the differentiable solver makes of the same run."""

    cost: float
    cells: int
    warnings: tuple[str, ...]
    step: float | None = None
    trace: HeadTrace | None = None
    agreement: float | None = None  # the traces' largest RMS difference, over their swing


class Finding(NamedTuple, Generic[Seen]):
    replay: Seen
    judgement: Judgement
    comparison: Comparison | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Variant:
    """The system, varied: as a load case, as a member of its ensemble, or by a doubt on what was assumed.

    The name of a member or of a doubt follows the word "With".
    """

    name: str
    kernel: "AbstractKernel"
    limits: Limits
    role: Role = "load case"
    weight: float = 1.0  # in its ensemble's mean cost
    wave_speed: float = 1.0  # over the nominal one

    @property
    def system(self) -> Pipeline | Network:
        return self.kernel.system

    @property
    def line(self) -> Pipeline:
        return self.kernel.part("line")

    @property
    def network(self) -> Network:
        return self.kernel.part("network")


@dataclasses.dataclass(frozen=True, eq=False)
class AbstractKernel(abc.ABC, Generic[Seen]):
    """A system and what moves in it, on NumPy leaves. A method that changes it returns a new kernel."""

    called: ClassVar[str]
    default_objective: ClassVar[type[AbstractObjective]]  # of a search
    window: ClassVar[str]  # what the cost covers, in words
    longer_window: ClassVar[str]  # and how to lengthen that

    notes: tuple[str, ...] = dataclasses.field(default=(), kw_only=True)  # on what was changed to pose it

    @property
    @abc.abstractmethod
    def system(self) -> Pipeline | Network: ...

    @property
    def control(self) -> Control | None:
        """The schedule that `cost` takes beside the system, unless the system holds it."""
        return None

    def part(self, name: str):  # noqa: ANN201
        """Reads a field that only one kind of kernel has."""
        if not hasattr(self, name):
            raise AttributeError(f"This is {self.called}, which has no {name}.")
        return getattr(self, name)

    @abc.abstractmethod
    def physics(self) -> object:
        """Gives a tree of all that bears on a run, and of nothing else."""

    @abc.abstractmethod
    def check(self, criteria: Criteria) -> None:
        """Refuses the options that do not apply to it."""

    # Variants

    @abc.abstractmethod
    def under(self, scenario: Scenario) -> Self:
        """Gives it as that load case has it."""

    def check_set(self, key: str) -> None:
        """Refuses a key of a load case's `set` whose value something else overrides."""

    @abc.abstractmethod
    def as_scenario(self, name: str, limits: Limits | None, may_be_still: bool) -> Scenario:
        """States it whole, as a load case of another."""

    def check_load_cases(self, cases: Sequence[Variant]) -> None:
        """Refuses load cases that together would leave some input unused."""

    @abc.abstractmethod
    def replaced(self, values: Values) -> Self: ...

    @abc.abstractmethod
    def scaled(self, wave_speed: float, friction: float) -> Self:
        """Multiplies every pipe's wave speed and friction."""

    def factors(self, uncertainty: Uncertainty | None, criteria: Criteria) -> list[Factors]:
        return factors(uncertainty)

    def members(self, uncertainty: Uncertainty | None, criteria: Criteria) -> list[Variant]:
        """Lists its ensemble, which is empty if it is known exactly."""
        return [
            Variant(str(x), self.scaled(*x[:2]), criteria.limits, "member", x.weight, x.wave_speed)
            for x in self.factors(uncertainty, criteria)
        ]

    # What was assumed

    @abc.abstractmethod
    def assumed(self, seen: Seen | None = None) -> list[Assumption]:
        """Lists the values that were left out and bear on it. Some show only in a replay that was `seen`."""

    def unknown(self) -> list[Assumption]:
        """Lists those of them that have no default."""
        return []

    @abc.abstractmethod
    def supposing(self, corner: Corner) -> Self:
        """Gives it with those values in place of the defaults."""

    def in_figures(self, assumption: Assumption, value: Value, seen: Seen) -> str:
        """Tells a relative value, which it has in place, as a maker would state it."""
        return ""

    @abc.abstractmethod
    def screening(self, criteria: Criteria, stated: Seen, detail: Detail) -> Task[Seen]:
        """Replays it cheaply, beside its replay as it was `stated`."""

    def is_troubled(self, limits: Limits, seen: Seen) -> bool:
        """Whether a replay could not hold, for a reason that its `uses` do not show."""
        return any(margin.room < 0 for margin in self.margins(limits, seen))

    # Schedules

    @abc.abstractmethod
    def scheduled(self, schedule: AnySchedule | None) -> Self:
        """Makes it ready to run. What the schedule leaves out moves at a constant rate."""

    @abc.abstractmethod
    def straight(self) -> Designed:
        """Gives the schedule that moves everything at a constant rate."""

    @abc.abstractmethod
    def notes_on(self, schedule: AnySchedule, in_load_cases: bool = False) -> list[str]:
        """Says where a user's schedule is at odds with the system as it was stated."""

    @abc.abstractmethod
    def durations(self, schedule: Designed) -> dict[str, float]:
        """Gives the seconds that each part of a design's schedule takes, by what it moves."""

    def at_constant_speed(self) -> Self | None:
        """Gives it with its valve moved as a plain actuator would, if that can be told."""
        return None

    def realised(self, criteria: Criteria) -> tuple[Stroke | None, list[str]]:
        """Finds the openings that give a schedule of velocity, if it has one, with any warnings."""
        return None, []

    def probed(self) -> Self:
        """Makes it ready for a check of gradients, where the user gives no schedule."""
        return self.scheduled(None)

    # Grids

    def aligned(self, cases: Sequence[Variant], criteria: Criteria) -> "Sequence[AbstractKernel]":
        """Gives load cases one shape, so that they share their compiled programs."""
        return [case.kernel for case in cases]

    def for_search(self, criteria: Criteria) -> Self:
        """Fixes the grid on which a study's search will run it many times, unless being `aligned` has."""
        return self

    @abc.abstractmethod
    def like(self, shaped: "AbstractKernel") -> Self:
        """Takes the shape and the grid of one that was made `for_search`."""

    # The independent solver

    @abc.abstractmethod
    def examining(
        self, criteria: Criteria, asked: Asked, report: Report | None = None
    ) -> Task[Finding[Seen]]:
        """Replays it to the end, on grids as fine as its limits need, and examines every condition."""

    @abc.abstractmethod
    def replaying(self, criteria: Criteria) -> Task[Seen]:
        """Replays it once, with no verdict."""

    @abc.abstractmethod
    def gauging(self, criteria: Criteria, detail: Detail, costed: bool = True) -> Task[Seen]:
        """Replays it only as far as its limits need, and its cost too if it is `costed`."""

    @abc.abstractmethod
    def uses(self, limits: Limits, seen: Seen) -> np.ndarray:
        """Gives the shares of the room to its limits that a replay uses. They are at most 1 within them."""

    @abc.abstractmethod
    def margins(self, limits: Limits, seen: Seen) -> list[Margin]: ...

    @abc.abstractmethod
    def section(
        self,
        runs: Sequence[Drawn],
        limits: Limits | None,
        route: Sequence[str] | None,
    ) -> Section:
        """Draws up the long section. Its envelopes cover all the runs, and the rest is the first one's."""

    # Searches

    @abc.abstractmethod
    def differentiable(self, criteria: Criteria) -> PyTree:
        """Gives the system and its schedule as the differentiable solver takes them, with no slams."""

    @abc.abstractmethod
    def smooth(self, criteria: Criteria, seen: Seen, aim: Aim) -> SmoothMeasure:
        """Gives the function from that to its cost and its softened `uses`, for values near its own."""

    @abc.abstractmethod
    def search(self, request: Request, report: Report | None) -> GradientSearch: ...

    @abc.abstractmethod
    def movements(self, cases: Sequence[Variant], request: Request) -> Task[Movements]:
        """Lists the curves that one schedule for all those load cases may take."""

    def sizing(self) -> Task[dict[str, tuple[float, float]]]:
        """Gives a first guess and the most that is allowed, for each size that is "smallest"."""
        yield from ()
        return {}

    @property
    def unsized(self) -> tuple[str, ...]:
        """The keys that are "smallest"."""
        return ()

    def to_be_sized(self, keys: Sequence[str]) -> Self:
        """Gives those sizes' devices the defaults that "smallest" does, such as a vessel's reserve."""
        return self

    def is_size(self, key: str) -> bool:
        """Whether that value could be "smallest"."""
        return False

    def is_of_equipment(self, key: str) -> bool:
        """Whether that is a device's field or a flywheel, from which no other value follows."""
        return False

    def is_left_out_by_zero(self, key: str) -> bool:
        """Whether that is a size of which a device cannot have none."""
        return False

    def without(self, devices: Collection[str]) -> Self:
        """Gives it as if it had been built without those, by keys such as "node.J1.air_vessel"."""
        return self

    def cut_off(self, devices: Collection[str]) -> Self:
        """Puts those out of service. Whichever they are, it keeps its programs."""
        return self

    @property
    def is_controlled(self) -> bool:
        """Whether a search has any schedule to shape in it."""
        return True

    @property
    def is_smooth(self) -> bool:
        """Whether its gradients mean anything, which they do not across a slam."""
        return True

    def is_unstable(self, seen: Seen) -> bool:
        """Whether a swing was still growing where the replay ended."""
        return False

    def has_slammed(self, seen: Seen) -> bool:
        return False

    @abc.abstractmethod
    def designed(self, found: Found) -> Self:
        """Puts a search's sizes and schedule in place."""
