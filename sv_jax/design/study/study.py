"""Runs all load cases side by side, and gives the verdict on all of them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import PyTree

from ...dynamics.network.setup import set_up
from ...model.network.events import Event
from ...model.network.mesh import Mesh
from ...model.network.network import changed_in
from ...model.notebook import frame, html
from ...runtime.jobs import Task, caught, together
from ...runtime.progress import Report
from ...verification.conditions import Doubt, Judged, Judgement
from ...verification.network.replay import NetworkVerification
from ...verification.verdict import PlacedViolation, reported
from ..criteria import Criteria
from ..margins import Margin, margins_of, tightest
from ..network.assessment import NetworkAssessment, assess
from ..network.proof import Grids, proving
from .scenario import LoadCase, check_something_happens, in_one_shape, meshes_for

_RANKS = {"holds": 0, "unproven": 1, "fails": 2}
_NUMBER = re.compile(r"(?<=\s)-?\d[\d.]*(?:e[+-]\d+)?")


class Governing(NamedTuple):
    scenario: str
    margin: Margin


class Study(eqx.Module, Judged):
    """All load cases of a network. Its `verdict` and its pressures are the worst of theirs.

    - `scenarios`: each one's verification, by name. `errors` says why any other could not be run.
    - `margins`: for each limit, the load case that comes nearest to it. `governing` names the nearest of all.
    """

    scenarios: dict[str, NetworkVerification]
    errors: dict[str, str] = eqx.field(static=True)
    cases: tuple[LoadCase, ...]
    assessments: dict[str, NetworkAssessment]  # if the differentiable solver was run too
    judgement: Judgement = eqx.field(static=True)

    def case(self, name: str) -> LoadCase:
        return next(case for case in self.cases if case.name == name)

    def margins_in(self, name: str) -> list[Margin]:
        return margins_of(self.case(name).network, self.case(name).limits, self.scenarios[name])

    @property
    def margins(self) -> list[Governing]:
        found: dict[tuple[str, str], Governing] = {}
        for name, margin in ((case, x) for case in self.scenarios for x in self.margins_in(case)):
            key = (margin.limit, "" if margin.measure == "pressure" else margin.place)
            if key not in found or margin.room < found[key].margin.room:
                found[key] = Governing(name, margin)
        return list(found.values())

    @property
    def governing(self) -> str:
        return max(
            self.scenarios,
            key=lambda x: (_RANKS[self.scenarios[x].verdict], tightest(self.margins_in(x)).use),
        )

    def pressures(self, name: str) -> tuple[float, float]:
        """One load case's lowest and highest, with cavities once its column separates."""
        envelope = reported(self.scenarios[name])
        top, bottom = envelope.worst()
        return float(envelope.lowest[bottom]), float(envelope.highest[top])

    @property
    def max_pressure(self) -> float:
        return max(self.pressures(name)[1] for name in self.scenarios)

    @property
    def min_pressure(self) -> float:
        return min(self.pressures(name)[0] for name in self.scenarios)

    def to_pandas(self) -> PyTree:
        """A row for each load case that ran."""
        lowest, highest = np.array([self.pressures(name) for name in self.scenarios]).T
        verdicts = [seen.verdict for seen in self.scenarios.values()]
        return frame(
            {
                "name": list(self.scenarios),
                "verdict": verdicts,
                "max_pressure_pa": highest,
                "min_pressure_pa": lowest,
            }
        )

    def _repr_html_(self) -> str | None:
        return html(repr(self).partition("\n")[0], lambda: {"load cases": self.to_pandas()})

    def __repr__(self) -> str:
        rows = [
            "  {}: {}, {:.2f} to {:.2f} kPa gauge".format(
                name, seen.verdict, *np.array(self.pressures(name)) / 1e3
            )
            for name, seen in self.scenarios.items()
        ]
        rows += [f"  {name}: could not be run. {error}" for name, error in self.errors.items()]
        return "\n".join([f'Study: verdict {self.verdict}, governed by "{self.governing}"', *rows])


def studying(
    cases: Sequence[LoadCase], criteria: Criteria, both: bool, report: Report | None = None
) -> Task[Study]:
    """With `both`, on the differentiable solver too. The cases' controls must be among their events by
    now."""
    check_something_happens(cases)
    cases, done = in_one_shape(cases), []

    def running(case: LoadCase, mesh: Mesh | ValueError) -> Task[NetworkAssessment | NetworkVerification]:
        if isinstance(mesh, ValueError):
            raise mesh
        own = criteria._replace(limits=case.limits, cells=mesh)
        if both:
            found = yield from assess(case.network, own)
        else:
            grids = Grids.around(case.network, set_up(case.network, mesh, objective=own.objective).cells)
            found = yield from proving(case.network, own, grids)
        done.append(case)
        if report is not None:
            report("Running the load cases", len(done) / len(cases))
        return found

    if report is not None:
        report("Running the load cases", 0.0)
    tasks = (running(*pair) for pair in zip(cases, meshes_for(cases, criteria.cells), strict=True))
    results = dict(zip((x.name for x in cases), (yield from together(list(map(caught, tasks)))), strict=True))
    errors = {name: str(x) for name, x in results.items() if isinstance(x, Exception)}
    if len(errors) == len(cases):
        name, error = next(iter(errors.items()))
        raise ValueError(error if len(cases) == 1 else f'No load case can be run. In "{name}": {error}')
    assessments = {name: x for name, x in results.items() if isinstance(x, NetworkAssessment)}
    seen = {
        name: x.verification if isinstance(x, NetworkAssessment) else x
        for name, x in results.items()
        if not isinstance(x, Exception)
    }
    return Study(seen, errors, tuple(cases), assessments, _judged(cases, seen, errors))


def _judged(
    cases: Sequence[LoadCase], seen: dict[str, NetworkVerification], errors: dict[str, str]
) -> Judgement:
    def said(name: str, text: str) -> str:
        return text if len(cases) == 1 else f'In "{name}": {text}'

    own = {name: x.judgement for name, x in seen.items()}
    violations = [
        PlacedViolation.of(x, x.place, said(name, str(x))) for name in own for x in own[name].violations
    ]
    doubts = [
        Doubt(
            "start", f"scenario.{i + 1}", f'The load case "{case.name}" could not be run. {errors[case.name]}'
        )
        for i, case in enumerate(cases)
        if case.name in errors
    ]
    # A doubt that several share is on the network, and is said once.
    shared: dict[Doubt, list[str]] = {}
    for name in own:
        for doubt in own[name].doubts:
            shared.setdefault(doubt, []).append(name)
    doubts += [
        x if len(names) == len(own) > 1 else x._replace(reason=said('", "'.join(names), x.reason))
        for x, names in shared.items()
    ]
    limited = any(x.limited for x in own.values()) or any(case.limits.stated for case in cases)
    until = min((x.until for x in own.values() if x.until is not None), default=None)
    return Judgement(
        tuple(violations), tuple(doubts), merged([x.assumptions for x in own.values()]), limited, until
    )


def merged(lists: Sequence[Sequence[str]]) -> tuple[str, ...]:
    """Of remarks that differ only in their numbers, the one with the largest."""
    found: dict[str, list[str]] = {}
    for text in (text for texts in lists for text in texts):
        key, _, rest = text.partition(": ")
        found.setdefault(key + _NUMBER.sub("", f" {rest}"), []).append(text)
    return tuple(
        max(alike, key=lambda x: [float(n.rstrip(".")) for n in _NUMBER.findall(x)])
        for alike in found.values()
    )


def with_events(case: LoadCase, events: Sequence[Event]) -> LoadCase:
    """With those of a schedule's events that move its controls' links."""
    links, network = {control.link for control in case.controls}, case.network
    return case._replace(
        network=changed_in(network, events=(*network.events, *(x for x in events if x.target in links)))
    )
