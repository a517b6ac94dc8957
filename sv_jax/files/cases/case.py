"""A case file once it is read, of a line or of a network."""

import dataclasses
import warnings
from typing import Any

import equinox as eqx

from ...design.choosing.free import Among, Free, device_of
from ...design.criteria import Criteria, Request
from ...design.ensemble import Spread, Uncertainty
from ...design.kernel import AbstractKernel
from ...design.limits import Limits
from ...design.line.closure import Closure
from ...design.network.control import Control
from ...design.optimize import optimize
from ...design.scenario import Scenario
from ...design.searching import Designed
from ...design.study.design import Design
from ...design.study.judging import verifying
from ...design.study.study import Stated, Study, kernel_of, study_of
from ...design.study.verification import Verification
from ...dynamics.asked import AnySchedule
from ...dynamics.entries import simulate
from ...dynamics.line.transient import Transient
from ...dynamics.network.transient import NetworkTransient
from ...model import checks
from ...model.line.pipeline import Pipeline
from ...model.network.network import Network
from ...model.objectives import AbstractObjective
from ...runtime.jobs import complete
from ...search.landscape import Settings
from ..reading.schedules import load_schedule
from .source import Source

WITHOUT_SCENARIOS = "This is the case with its own events and values. Its load cases are not part of it."


class Case(eqx.Module):
    """A case file, in SI: a `line` with its `closure`, or a `network` with its `controls`.

    `notes` warn of how the file was read, and `assumptions` list what it left out.
    """

    system: Pipeline | Network
    moves: Closure | tuple[Control, ...]
    objective: AbstractObjective
    limits: Limits
    uncertainty: Uncertainty | None
    aggregate: str = eqx.field(static=True)
    notes: tuple[str, ...] = eqx.field(static=True)
    source: Source = eqx.field(static=True)
    assumptions: tuple[str, ...] = eqx.field(static=True)
    settle_time: float | None = None
    route: tuple[str, ...] | None = eqx.field(static=True, default=None)  # of the long section
    scenarios: tuple[Scenario, ...] = ()
    free: Free | None = eqx.field(static=True, default=None)

    @property
    def name(self) -> str:
        return self.source.name

    @property
    def line(self) -> Pipeline:
        return self._part("line", self.system, Pipeline)

    @property
    def closure(self) -> Closure:
        return self._part("closure", self.moves, Closure)

    @property
    def network(self) -> Network:
        return self._part("network", self.system, Network)

    @property
    def controls(self) -> tuple[Control, ...]:
        return self._part("controls", self.moves, tuple)

    def _part(self, name: str, value: object, kind: type[checks.Kind]) -> checks.Kind:
        if not isinstance(value, kind):
            raise AttributeError(f"The case {self.name} is {self.kernel().called}, which has no {name}.")
        return value

    def linear_closure(self) -> Designed:
        """Gives the closure, or each control, at a constant rate."""
        return self.kernel().straight()

    def _or_its_own(self, schedule: AnySchedule | None) -> AnySchedule | None:
        if schedule is not None or self.source.schedule is None:
            return schedule
        return load_schedule(self.source.schedule, self.system)

    def simulate(self, schedule: AnySchedule | None = None, **options: Any) -> Transient | NetworkTransient:
        """`sv.simulate` on this case without its load cases, by default of its own schedule."""
        self.check_chosen()
        if self.scenarios:
            warnings.warn(WITHOUT_SCENARIOS, checks.ModelWarning, stacklevel=2)
        schedule = self._or_its_own(schedule)
        schedule = self.linear_closure() if schedule is None else schedule
        arguments: dict[str, Any] = {
            "line": self.system,
            "schedule": schedule,
            "settle_time": self.settle_time,
        }
        return simulate(**arguments | options)

    def verify(self, schedule: AnySchedule | None = None) -> Verification:
        """`sv.verify` on this case and all its load cases, by default of its own schedule."""
        seen = complete(verifying(self.study().scheduled(self._or_its_own(schedule))))
        return dataclasses.replace(seen, judgement=seen.judgement.assuming(self.assumptions))

    def optimize(self, **options: Any) -> Design:
        """`sv.optimize` on this case. Options add to the file's settings or replace them."""
        names = ("objective", "limits", "uncertainty", "aggregate", "settle_time", "scenarios", "free")
        settings = {"line": self.system, "closure": self.moves} | {
            name: getattr(self, name) for name in names
        }
        if "uncertainty" in options and options["uncertainty"] is None:
            del settings["aggregate"]  # which was that uncertainty's
        options["start"] = self._or_its_own(options.get("start"))
        return self.assuming(optimize(**settings | options))

    def assuming(self, design: Design) -> Design:
        return dataclasses.replace(design, judgement=design.judgement.assuming(self.assumptions))

    def kernel(self) -> AbstractKernel:
        return kernel_of(self.system, self.moves)

    def stated(self) -> Stated:
        return Stated(self.system, self.moves, self.scenarios)

    def request(self, settings: Settings, cells: int | None = None) -> Request:
        criteria = Criteria(self.objective, self.limits, self.settle_time, cells)
        return Request(criteria, Spread(self.uncertainty, self.aggregate == "worst"), settings)

    def study(self, cells: int | None = None) -> Study:
        self.check_chosen()
        request = self.request(Settings(), cells)
        return study_of(self.stated(), request.criteria, request.spread)

    def check_chosen(self) -> None:
        if self.free is None:
            return
        absent = self.free.left_out({one.key: one.start for one in self.free.lists if one.start is not None})
        for one in self.free.all:
            if one.start is None and device_of(one.key) not in absent:
                noun, form = (
                    ("list", "among = [a, b, c]") if isinstance(one, Among) else ("range", "between = [a, b]")
                )
                raise ValueError(
                    f"{one.key} is a {noun}, from which only optimize can choose. To simulate, give it a "
                    f"number, or add one, as in {{ {form}, value = c }}."
                )

    def __repr__(self) -> str:
        if checks.is_traced(self.system):
            return f"Case {self.name}"
        load_cases = f"; {len(self.scenarios)} load cases" if self.scenarios else ""
        return f"Case {self.name}: {self.kernel()}{load_cases}"
