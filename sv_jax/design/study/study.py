"""A study: the load cases of a system, each with its ensemble. A plain case is a study of one."""

import collections
import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ...dynamics.asked import AnySchedule
from ...model import checks
from ...model.line.pipeline import Pipeline
from ...model.network.network import Network
from ..criteria import Criteria
from ..ensemble import Spread
from ..kernel import AbstractKernel, Variant
from ..limits import Limits, over, tightened
from ..line.closure import Closure
from ..line.kernel import line_kernel
from ..network.control import Control
from ..network.kernel import network_kernel
from ..scenario import ALONE, MOST_SCENARIOS, Scenario

System = Pipeline | Sequence[Pipeline] | Network
Moves = Closure | Control | Sequence[Control] | None  # what a search may move in it


class Stated(NamedTuple):
    """A system, what moves in it and its load cases, as a user or a case file gives them."""

    system: System
    moves: Moves = None
    scenarios: Sequence[Scenario] = ()


def kernel_of(system: System, moves: Moves = None) -> AbstractKernel:
    """This is the one place where a study asks which kind of system it has."""
    if isinstance(system, Network):
        return network_kernel(system, moves)
    return line_kernel(system, moves)


@dataclasses.dataclass(frozen=True)
class Study:
    """`base` is the system as it was stated, and `cases` are its load cases."""

    base: AbstractKernel
    cases: tuple[Variant, ...]
    criteria: Criteria
    spread: Spread
    named: bool  # whether its results are given by load case

    def criteria_in(self, variant: Variant) -> Criteria:
        return self.criteria._replace(limits=variant.limits)

    def members_of(self, case: Variant) -> list[Variant]:
        return case.kernel.members(self.spread.uncertainty, self.criteria_in(case))

    def changed(self, change: Callable[[AbstractKernel], AbstractKernel]) -> "Study":
        """Changes every load case."""
        cases = tuple(dataclasses.replace(case, kernel=change(case.kernel)) for case in self.cases)
        return dataclasses.replace(self, cases=cases)

    @property
    def has_margin(self) -> bool:
        return any(case.limits.margin for case in self.cases)

    def tightened(self, by_margin: bool = True) -> "Study":
        """Gives it with its limits as a search must keep them, or if not `by_margin`, as they were stated."""
        if not self.has_margin:
            return self
        cases = tuple(dataclasses.replace(x, limits=tightened(x.limits, by_margin)) for x in self.cases)
        return dataclasses.replace(self, cases=cases, criteria=self.criteria._replace(limits=cases[0].limits))

    def scheduled(self, schedule: AnySchedule | None) -> "Study":
        return self.changed(lambda kernel: kernel.scheduled(schedule))

    def aligned(self) -> "Study":
        """Checks that its load cases can be run together, and gives them one shape."""
        self.base.check_load_cases(self.cases)
        kernels = iter(self.base.aligned(self.cases, self.criteria))
        return self.changed(lambda _: next(kernels))


def study_of(stated: Stated, criteria: Criteria, spread: Spread, named: bool = False) -> Study:
    scenarios = as_scenarios(stated.scenarios)
    base = kernel_of(stated.system, stated.moves)
    base.check(criteria)
    cases = tuple(load_case(base, scenario, criteria.limits) for scenario in scenarios or [Scenario(ALONE)])
    study = Study(base, cases, criteria, spread, named or bool(scenarios))
    if spread.worst and spread.uncertainty is None and not study.members_of(cases[0]):
        raise ValueError(
            'aggregate is "worst", but there is no ensemble. Give an uncertainty, or leave it out.'
        )
    return study


def as_scenarios(given: Scenario | Sequence[Scenario] | None) -> list[Scenario]:
    scenarios = list(given) if isinstance(given, Sequence) else [] if given is None else [given]
    checks.count("the number of scenarios", len(scenarios), 0, MOST_SCENARIOS)
    for i, scenario in enumerate(scenarios):
        checks.instance(f"scenarios[{i}]", scenario, Scenario)
    for name, count in collections.Counter(scenario.name for scenario in scenarios).items():
        if count > 1:
            raise ValueError(f'Two scenarios are called "{name}". Give each a name of its own.')
    return scenarios


def load_case(base: AbstractKernel, scenario: Scenario, limits: Limits) -> Variant:
    try:
        if scenario.limits is not None:
            checks.instance("limits", scenario.limits, Limits)
            limits = over(scenario.limits, limits)
        return Variant(scenario.name, base.under(scenario), limits)
    except ValueError as error:
        raise ValueError(f'scenario "{scenario.name}": {error}') from None
