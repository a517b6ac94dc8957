"""A line, as a study sees it."""

import dataclasses
import math
from collections.abc import Sequence
from typing import ClassVar, Self, cast

import numpy as np

from ...dynamics.asked import AnySchedule
from ...dynamics.line.setup import LineRun
from ...dynamics.line.transient import Transient
from ...model import checks
from ...model.controls import CONTROLS, Control, by_opening, outline
from ...model.keys import Values, section_of
from ...model.line import resolution, steady
from ...model.line.pipeline import Pipeline
from ...model.line.profiles import as_profiles
from ...model.objectives import Deviation
from ...model.schedule import Polyline, Schedule, Stroke
from ...model.valve import CURVE, tabulated_through
from ...runtime.jobs import Task, together
from ...runtime.progress import Report
from ...verification.line.replay import LineReplay, finer
from ...verification.line.separation import with_separation
from ..assumption import Assumption, Corner
from ..criteria import Criteria, Request
from ..ensemble import Factors, Spread, Uncertainty, factors
from ..kernel import AbstractKernel, Asked, Detail, Drawn, Finding, Variant
from ..limits import Limits, bounds
from ..margins import Margin, pressure_margins
from ..scenario import Scenario, refuse
from ..searching import Designed, Found, Movements
from ..section.heads import Section, line_section
from ..smooth import Aim
from .assessment import assessing
from .closure import Closure, bent_closure, changed, end_values, linear_closure
from .ensemble import Ensemble, as_lines, middle, scaled
from .load_cases import Stretch, stated_stretch, stretch_between, with_stretch
from .problem import Problem, checked_knots, judging_cells, knots_of, pose, window_of
from .proof import use_of
from .search import VALVE, LineSearch
from .sizing import sized
from .smooth import SmoothLine, smooth_line
from .stroke import realise
from .trial import Trial

_TYPICAL_SHORTEST = 100  # travel times, to size an ensemble before the duration is known


def line_kernel(given: Pipeline | Sequence[Pipeline], closure: object) -> "LineKernel":
    """Several lines are an ensemble, whose middle one is the nominal. With a closure, the valve is sized."""
    lines = as_lines(given)
    nominal, others = lines[middle(lines)], tuple(lines) if len(lines) > 1 else ()
    if closure is None:
        return LineKernel(nominal, None, others)
    closure = checks.instance("closure", closure, Closure)
    nominal, solved, notes = sized(nominal, closure)
    if others and steady.is_rated(nominal):
        notes = ()  # each keeps its own valve and friction, and starts at the middle line's opening
    else:
        others = tuple(sized(member, closure).line for member in others)
    return LineKernel(nominal, solved, others, notes=notes)


@dataclasses.dataclass(frozen=True, eq=False)
class LineKernel(AbstractKernel[LineReplay]):
    called: ClassVar = "a line"
    default_objective: ClassVar = Deviation
    window: ClassVar = "the cost's window"
    longer_window: ClassVar = "leave settle_time out"

    line: Pipeline
    closure: Closure | None
    others: tuple[Pipeline, ...] = ()  # an ensemble that was given line by line
    stretch: Stretch = dataclasses.field(default_factory=Stretch)
    schedule: Control | None = None
    cells: int | None = None  # on which a search judged it

    @property
    def system(self) -> Pipeline:
        return self.line

    @property
    def control(self) -> Control:
        assert self.schedule is not None
        return self.schedule

    @property
    def _closure(self) -> Closure:
        return checks.instance("closure", self.closure, Closure)

    def __str__(self) -> str:
        line, closure, pipes = self.line, self._closure, len(self.line.pipes)
        duration = closure.duration if isinstance(closure.duration, str) else f"{closure.duration:g} s"
        return (
            f"{float(line.length):g} m in {pipes} {'pipes' if pipes > 1 else 'pipe'}, wave period "
            f"{4 * float(line.travel_time):.3g} s; {closure.initial_velocity:.5g} m/s to "
            f"{closure.final_velocity:.5g} m/s, {duration}"
        )

    def physics(self) -> object:
        return self.line, self.closure

    def check(self, criteria: Criteria) -> None:
        if criteria.source is not None:
            raise ValueError("verify takes a source on a network only. Write the line as an sv.Network.")
        if criteria.limits.nodes or criteria.limits.links:
            raise ValueError(
                "limits has nodes or links, which only a network has. Give one limit for the whole line."
            )

    def under(self, scenario: Scenario) -> Self:
        refuse(scenario, "a network", "events", "controls", "network")
        if not scenario.set and scenario.line is None and scenario.closure is None:
            return self
        values = dict(scenario.set or {})
        of_closure = {key: values.pop(key) for key in list(values) if section_of(key) == "closure"}
        own = self
        if scenario.line is not None or scenario.closure is not None:
            posed = line_kernel(scenario.line or self.line, scenario.closure or self.closure)
            own = dataclasses.replace(
                self, line=posed.line, closure=posed.closure, others=(), notes=posed.notes
            )
        own = own.replaced(values)
        stretch = stated_stretch(of_closure, own.line)
        if own.closure is None or self.closure is None:
            return dataclasses.replace(own, stretch=stretch)
        line, closure, notes = with_stretch(own.line, own.closure, stretch)
        stretch = stretch_between(self.closure, closure)
        return dataclasses.replace(own, line=line, closure=closure, stretch=stretch, notes=own.notes + notes)

    def as_scenario(self, name: str, limits: Limits | None, may_be_still: bool) -> Scenario:
        return Scenario(name, limits=limits, line=self.line, closure=self.closure)

    def replaced(self, values: Values) -> Self:
        if not values:
            return self
        with checks.hosted():
            line, *others = (checks.known(x.replace(values)) for x in (self.line, *self.others))
        return dataclasses.replace(self, line=line, others=tuple(others))

    def scaled(self, wave_speed: float, friction: float) -> Self:
        return dataclasses.replace(self, line=scaled(self.line, wave_speed, friction), others=(), notes=())

    def factors(self, uncertainty: Uncertainty | None, criteria: Criteria) -> list[Factors]:
        if uncertainty is None:
            return []
        travel = float(self.line.travel_time)
        duration = outline(self.control).times[-1] if self.closure is None else self.closure.duration
        seconds = _TYPICAL_SHORTEST * travel if isinstance(duration, str) else float(duration)
        return factors(uncertainty, (seconds + window_of(self.line, criteria)) / (4 * travel))

    def members(self, uncertainty: Uncertainty | None, criteria: Criteria) -> list[Variant]:
        members, count = super().members(uncertainty, criteria), len(self.others)
        if members and count:
            raise ValueError(
                f"uncertainty is given with {count} lines. Give one line with it, or the lines alone."
            )
        for i, line in enumerate(self.others):
            kernel = dataclasses.replace(self, line=line, others=(), notes=())
            speed = float(self.line.travel_time / line.travel_time)
            members.append(Variant(f"line[{i}]", kernel, criteria.limits, "member", 1 / count, speed))
        return members

    @property
    def _moves_by_opening(self) -> bool:
        return self._closure.control == "opening" if self.schedule is None else by_opening(self.schedule)

    def assumed(self, seen: LineReplay | None = None) -> list[Assumption]:
        valve = self.line.valve
        if valve is None or valve.stated_curve is not None or not self._moves_by_opening:
            return []
        return [Assumption("characteristic", (), ("valve.characteristic",), CURVE)]

    def supposing(self, corner: Corner) -> Self:
        if not corner:
            return self
        (name,) = corner.values()
        # Openings that were worked out from the closure's flows stand for those flows, on any curve.
        kept = []
        if self.closure is not None:
            first, last = end_values(self.line, self.closure)
            if self.schedule is not None:
                first, last = np.asarray(outline(self.schedule).values)[[0, -1]].tolist()
            kept = [last] if self.closure.has_solved_flow else [first, last]
        return self.replaced({"valve.characteristic": tabulated_through(str(name), kept)})

    def screening(self, criteria: Criteria, stated: LineReplay, detail: Detail) -> Task[LineReplay]:
        return self.gauging(criteria, detail)

    def scheduled(self, schedule: AnySchedule | None) -> Self:
        if schedule is None and self.closure is not None:
            with checks.hosted():
                return dataclasses.replace(self, schedule=checks.known(self.straight()))
        checks.instance("schedule", schedule, *CONTROLS)
        knows_opening = self.closure is not None and self.closure.initial_opening is not None
        control = self.stretch.applied(checks.known(schedule), self.line, knows_opening)
        return dataclasses.replace(self, schedule=control)

    def straight(self) -> Polyline:
        return linear_closure(self.line, self._closure)

    def notes_on(self, schedule: AnySchedule, in_load_cases: bool = False) -> list[str]:
        start, expected = float(knots_of(schedule).values[0]), self._closure.initial_velocity
        if isinstance(schedule, Stroke):
            start = float(steady.passed(self.line, steady.conductance(self.line, np.asarray(start))))
        if math.isclose(start, expected, rel_tol=0.01, abs_tol=1e-9):
            return []
        area = 1e3 * float(self.line.pipes[-1].area)
        return [
            f"The schedule starts at {start:.4g} m/s ({start * area:.4g} L/s), but the case at "
            f"{expected:.4g} "
            f"m/s ({expected * area:.4g} L/s). The run starts from the schedule's steady flow."
        ]

    def durations(self, schedule: Designed) -> dict[str, float]:
        return {VALVE: float(np.asarray(knots_of(schedule).times)[-1])}

    def at_constant_speed(self) -> Self | None:
        if self.line.valve is None or self.closure is None:
            return None
        try:
            with checks.hosted():
                line, closure, notes = sized(self.line, changed(self.closure, control="opening"))
                stroke = linear_closure(line, closure, float(outline(self.control).times[-1]))
        except ValueError:  # the valve cannot pass the closure's flows
            return None
        return type(self)(checks.known(line), closure, schedule=checks.known(stroke), notes=notes)

    def realised(self, criteria: Criteria) -> tuple[Stroke | None, list[str]]:
        if self.line.valve is None or not isinstance(self.schedule, Schedule):
            return None, []
        cells = resolution.total(self._trial(criteria).set_up().method.cells)
        return realise(self.line, self.schedule, window_of(self.line, criteria), cells)

    def probed(self) -> Self:
        return self.scheduled(bent_closure(self.line, self._closure))

    def for_search(self, criteria: Criteria) -> Self:
        cells = judging_cells(self.line, self._closure, outline(self.control), criteria)
        return dataclasses.replace(self, cells=cells)

    def like(self, shaped: AbstractKernel) -> Self:
        return dataclasses.replace(self, cells=cast(Self, shaped).cells)

    def _trial(self, criteria: Criteria) -> Trial:
        gridded = criteria._replace(cells=criteria.cells or self.cells)
        return Trial(self.line, self.control, gridded, as_profiles(self.line, criteria.initial))

    def examining(
        self, criteria: Criteria, asked: Asked, report: Report | None = None
    ) -> Task[Finding[LineReplay]]:
        return assessing(self._trial(criteria), asked == "both solvers", self.cells)

    def replaying(self, criteria: Criteria) -> Task[LineReplay]:
        seen = yield from self.gauging(criteria, Detail.FINE)
        return (yield from with_separation(self.line, outline(self.control), seen))

    def gauging(self, criteria: Criteria, detail: Detail, costed: bool = True) -> Task[LineReplay]:
        trial = self._trial(criteria)
        reaches = finer(max(resolution.total(trial.set_up().method.cells), self.cells or 0))
        return trial.replay(reaches if detail == Detail.FINE else reaches // 2)

    def uses(self, limits: Limits, seen: LineReplay) -> np.ndarray:
        return use_of(bounds(limits, self.line), seen)

    def margins(self, limits: Limits, seen: LineReplay) -> list[Margin]:
        return pressure_margins(bounds(limits, self.line), seen.reported)

    def section(
        self,
        runs: Sequence[Drawn],
        limits: Limits | None,
        route: Sequence[str] | None,
    ) -> Section:
        if route is not None:
            raise ValueError("route applies to a network only. Leave it out: a line has one way through it.")
        first = float(cast(LineReplay | Transient, runs[0][1]).valve_pressure[0])
        envelopes = [
            (kernel.part("line"), checks.known(getattr(seen, "reported", seen.envelope)))
            for kernel, seen in runs
        ]
        return line_section(envelopes, first, limits)

    def _problem(self, request: Request) -> Problem:
        closure, uncertainty = self._closure, request.spread.uncertainty
        if not isinstance(closure.duration, str):  # refuse a run that is too large before building any more
            fastest = self.scheduled(None).scaled(1 + (uncertainty.wave_speed if uncertainty else 0), 1)
            fastest._trial(request.criteria).set_up()
        members = self.members(uncertainty, request.criteria)
        weighed = [one for one in members if one.weight > 0]
        ensemble = Ensemble(
            [one.line for one in weighed] or [self.line],
            np.array([one.weight for one in weighed] or [1.0]),
            [one.line for one in members if one.weight == 0],
        )
        return pose(self.line, closure, ensemble, request)

    def differentiable(self, criteria: Criteria) -> LineRun:
        return LineRun(self.line, self.control)

    def smooth(self, criteria: Criteria, seen: LineReplay, aim: Aim) -> SmoothLine:
        return smooth_line(self._trial(criteria), seen, aim)

    def search(self, request: Request, report: Report | None) -> LineSearch:
        return LineSearch(self._problem(request), report)

    def movements(self, cases: Sequence[Variant], request: Request) -> Task[Movements]:
        def plain(limits: Limits) -> Request:
            return request._replace(criteria=request.criteria._replace(limits=limits), spread=Spread())

        rate = min((case.limits.max_rate for case in cases if case.limits.max_rate), default=None)
        problem, duration = self._problem(plain(Limits(max_rate=rate))), self._closure.duration
        if isinstance(duration, str):  # none need take longer than the linear closure that suits them all
            searches = [cast(Self, case.kernel).search(plain(case.limits), None) for case in cases]
            linear = yield from together([x.shortest_linear() for x in searches if x.problem.shortest])
            duration = max((float(x.candidate.plan.times[-1]) for x in linear), default=problem.quickest())
        return Movements(
            {VALVE: problem.curve(duration)},
            lambda knots: problem.control(knots[0]),
            lambda start: {VALVE: checked_knots(start, self._closure, problem.ends)},
        )

    def designed(self, found: Found) -> Self:
        return dataclasses.replace(self.scheduled(found.schedule), cells=cast(int | None, found.grid))
