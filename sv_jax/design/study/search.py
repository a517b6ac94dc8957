"""One set of sizes, values and schedules for all load cases, searched by values on the independent solver."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from ...model import checks
from ...model.network.equipment import can_slam
from ...model.network.mesh import Mesh, mesh_of, travel_times
from ...model.network.network import changed_in, covering, with_origin
from ...runtime.jobs import Task, caught, together
from ...runtime.progress import Report
from ...search.by_values import Descent, Outcome
from ...search.curve import Knots
from ...search.moves import resampled
from ...search.space import Plan
from ...search.tuning import TUNING
from ...verification.network.replay import NetworkVerification, replaying
from ..criteria import Request
from ..margins import margins_of
from ..network import design as networks
from ..network.control import Control, linear_events
from ..network.landscape import SIZE_RANGE, NetworkProblem
from ..network.limits import concern_of, uses
from ..network.proof import Grids
from ..network.readings import other_readings
from ..network.sizes import first_sizes, largest_sizes
from ..outcome import INTERRUPTED
from .choices import Between, Choices, Free
from .design import StudyDesign
from .scenario import LoadCase, check_something_happens, in_one_shape, load_cases, meshes_for
from .study import Governing, Study, studying, with_events

_GROWTH, _GROWTHS = math.log(4), 5  # of all sizes at once, until the limits are kept
_RETRIES = 2  # with a wider margin, where the verdict's finer steps overturn a design
_SMALLER = 0.1  # by which a size is cut, to see what governs it
_LEAST_USE = 1e-3
_LEAST_COST = 1e-12  # above which asinh is a logarithm, while a user's cost may still have either sign


class _Replay(NamedTuple):
    case: LoadCase
    seen: NetworkVerification


class StudySearch:
    """`searching` and then `concluding` are the two tasks of `optimize`."""

    def __init__(
        self, free: Free, controls: Sequence[Control], request: Request, report: Report | None
    ) -> None:
        criteria, spread, settings, start = request
        if spread.uncertainty is not None or settings.local or settings.optimizer or start is not None:
            raise ValueError(
                "A study is searched by values, so takes no uncertainty, optimizer, gradient or start. "
                "State a doubt on wave speed or friction as further scenarios."
            )
        self.free, self.controls, self.request, self.criteria = free, tuple(controls), request, criteria
        self.report: Report = report or (lambda stage, share: None)
        self.cases = self._built({one.key: one.first() for one in free.ranges})
        check_something_happens(self.cases)
        self.unsized = list(dict.fromkeys(key for case in self.cases for key in case.network.origin.unsized))
        if not (self.unsized or free.ranges or controls):
            raise ValueError(
                'There is nothing to optimise. Add a [[control]] (sv.Control), make a size "smallest", or '
                "give a value as { between = [a, b] }."
            )
        self.descent: Descent | None = None
        self.study: Study | None = None
        self.converged = False

    def _built(self, values: dict[str, float], only: str | None = None) -> list[LoadCase]:
        network, scenarios = self.free.build({one.key: values[one.key] for one in self.free.ranges}, only)
        if only is None or not scenarios:
            return load_cases(network, scenarios, self.criteria.limits, self.controls)
        links = [control.link for case in self.cases if case.name == only for control in case.controls]
        scenario = next(dataclasses.replace(x, controls=links) for x in scenarios if x.name == only)
        return load_cases(
            network, [scenario], self.criteria.limits, [x for x in self.controls if x.link in links]
        )

    def _planned(self, case: LoadCase, point: np.ndarray) -> LoadCase:
        values = self.choices.values(point)
        with checks.hosted():
            sized = case.network.replace({key: values[key] for key in case.network.origin.unsized})
        return with_events(case._replace(network=sized), self.choices.events(point))

    def _at(self, point: np.ndarray, index: int) -> LoadCase:
        """In the shape that the search began with."""
        case, shaped = self.cases[index], self.shaped[index].network
        if self.free.ranges:
            (case,) = self._built(self.choices.values(point), case.name)
        network = self._planned(case, point).network
        return case._replace(
            network=with_origin(changed_in(network, horizon=shaped.horizon), pattern=shaped.origin.pattern)
        )

    def _replays(self, point: np.ndarray, index: int, fine: bool = False) -> Task[list[_Replay]]:
        """Of each reading of that load case."""
        case, mesh = self._at(point, index), self.meshes[index]
        if not isinstance(mesh, Mesh):
            raise mesh
        if not np.array_equal(travel := travel_times(case.network), travel_times(self.shaped[index].network)):
            mesh = mesh_of(case.network, max(round(travel.sum() / mesh.step), 1))
        mesh, objective = Grids.around(case.network, mesh)[fine], self.criteria.objective
        readings = [case, *(case._replace(network=x.network) for x in other_readings(case.network))]
        # Hundreds of runs share this mesh, which repays a program of its own.
        seen = yield from together(
            [
                replaying(
                    x.network, mesh, objective, concern_of(x.limits, x.network, mesh, False), padded=False
                )
                for x in readings
            ]
        )
        return list(map(_Replay, readings, seen))

    def evaluate(self, point: np.ndarray, index: int, fine: bool = False) -> Task[Outcome | None]:
        if isinstance(replays := (yield from caught(self._replays(point, index, fine))), Exception):
            return None
        used = np.concatenate(
            [uses(case.limits, case.network, seen, with_later=True).ravel() for case, seen in replays]
        )
        cost = self.choices.extent(point) if self.choices.has_extent else replays[0].seen.cost
        return Outcome(math.asinh(cost / _LEAST_COST), np.log(np.maximum(used, _LEAST_USE)))

    def preparing(self) -> Task[Descent]:
        guesses: dict[str, list[tuple[float, float]]] = {key: [] for key in self.unsized}
        sized = [
            with_events(x, linear_events(x.network, x.controls, 1.0)).network
            for x in self.cases
            if x.network.origin.unsized
        ]
        for network, first in zip(
            sized, (yield from together([caught(first_sizes(x)) for x in sized])), strict=True
        ):
            first = np.ones(len(network.origin.unsized)) if isinstance(first, Exception) else first
            for key, *pair in zip(network.origin.unsized, first, largest_sizes(network), strict=True):
                guesses[key].append((pair[0], pair[1]))
        ranges = list(self.free.ranges)
        for key, pairs in guesses.items():
            most = min(largest for _, largest in pairs)
            first = min(max(first for first, _ in pairs), most)
            ranges.append(Between(key, first / SIZE_RANGE, min(first * SIZE_RANGE, most), first, True))
        self.choices = choices = Choices(ranges, self.cases, self.controls)
        self.shaped = in_one_shape([self._planned(case, choices.first) for case in self.cases])
        self.meshes = meshes_for(self.shaped, self.criteria.cells)
        self.descent = Descent(
            self.evaluate, range(len(self.cases)), choices.first, choices.low, choices.high
        )
        return self.descent

    def searching(self) -> Task[None]:
        self.report("Running the load cases", 0.0)
        descent = yield from self.preparing()
        yield from descent.begin()
        if descent.cases:
            yield from self.improving(descent)
            yield from self._proving(descent)

    def improving(self, descent: Descent) -> Task[None]:
        """On the rough grid."""
        choices = self.choices
        for _ in range(_GROWTHS * choices.are_sizes.any()):
            if descent.breach(descent.outcomes) <= 0 or not (
                yield from descent.try_out(descent.point + _GROWTH * choices.are_sizes)
            ):
                break
        choices.typical = choices.values(descent.point)
        if (descent.point != choices.first).any():
            yield from descent.begin()
        if choices.are_knots.any():
            yield from self._descending(descent, TUNING.first_radius, ~choices.are_knots, 0.1, 0.3)
            yield from self._shaping(descent)
        everything = np.ones(len(descent.point), bool)
        yield from self._descending(descent, TUNING.first_radius, everything, 0.4, 0.7)
        for _ in range(TUNING.hops * choices.are_sizes.any()):
            if not (yield from descent.hop(choices.are_sizes, ~choices.are_sizes & ~choices.are_knots)):
                return
            yield from self._descending(descent, TUNING.first_radius, everything, 0.7, 0.8)

    def _proving(self, descent: Descent) -> Task[None]:
        everything = np.ones(len(descent.point), bool)
        for _ in range(1 + _RETRIES):
            self.report("Meeting the limits", 0.8)
            yield from self._calibrating(descent)
            yield from self._descending(descent, 0.1, everything, 0.8, 0.9)
            self.report("Verifying", 0.9)
            self.study = yield from studying(self._final(descent.point), self.criteria, True)
            close = self.study.verdict == "fails" or any(
                x.condition == "resolved" for x in self.study.judgement.doubts
            )
            if not close or descent.breach(descent.outcomes) > descent.margin:
                return
            descent.margin *= 4

    def _descending(
        self, descent: Descent, radius: float, moved: np.ndarray, first: float, last: float
    ) -> Task[None]:
        if moved.any():
            steps = math.ceil(TUNING.value_steps * max(self.request.settings.effort, 0.3))
            self.converged = yield from descent.run(
                radius, steps, moved, lambda x: self.report("Searching", first + x * (last - first))
            )

    def _shaping(self, descent: Descent) -> Task[None]:
        """Values alone find only the nearest optimum of a schedule. So its load case that binds most is given
        to the search by gradients, which explores."""
        acting = [
            (x.uses.max(), x.cost, i) for i, x in descent.outcomes.items() if x and self.cases[i].controls
        ]
        if not acting or all(x.segments == 1 for x in self.controls) or can_slam(self.cases[0].network):
            return
        index = max(acting, key=lambda x: x[0] if self.choices.has_extent else x[1])[2]
        case = self._at(descent.point, index)
        links = {control.link for control in case.controls}
        alone = with_origin(
            changed_in(
                case.network,
                events=tuple(x for x in case.network.events if not (x.key[0] and x.target in links)),
            ),
            pattern=(),
        )
        problem = NetworkProblem(
            alone, case.controls, self.criteria._replace(limits=case.limits), *self.request[1:3]
        )
        search = networks.new_search(
            problem, lambda stage, share: self.report(stage, 0.3 + 0.1 * (share or 0))
        )
        yield from networks.search_network(problem, search)
        found = {event.target: event for event in problem.events(search.best.candidate.plan)}
        events = zip(self.choices.events(descent.point), self.choices.space.curves, strict=True)
        knots = tuple(
            resampled(Knots((one := found.get(x.target, x)).times, one.values), curve) for x, curve in events
        )
        yield from descent.try_out(self.choices.with_plan(descent.point, Plan(knots)))

    def _calibrating(self, descent: Descent) -> Task[None]:
        """The search runs on the rough grid. The verdict asks for the fine one's use, and their
        difference."""
        found = yield from together([self.evaluate(descent.point, i, True) for i in descent.cases])
        for index, fine in zip(descent.cases, found, strict=True):
            if fine is not None and (rough := descent.outcomes[index]) is not None:
                descent.shifts[index] = (
                    np.log(np.exp(fine.uses) + np.abs(np.exp(fine.uses) - np.exp(rough.uses))) - rough.uses
                )

    def _final(self, point: np.ndarray) -> list[LoadCase]:
        cases = self._built(self.choices.values(point)) if self.free.ranges else self.cases
        return [self._planned(case, point) for case in cases]

    def _governing(self, descent: Descent, variable: int) -> Task[Governing | None]:
        """What would be broken first if that size were made smaller."""
        smaller = descent.point - _SMALLER * (np.arange(len(descent.point)) == variable)
        if smaller[variable] < descent.low[variable]:
            return None
        found = yield from together(
            [caught(together([self._replays(x, i) for x in (descent.point, smaller)])) for i in descent.cases]
        )
        shares = []  # of that cut, at which each limit is reached
        for readings in (zip(*x, strict=True) for x in found if not isinstance(x, Exception)):
            for pair in readings:
                margins = (margins_of(case.network, case.limits, seen) for case, seen in pair)
                shares += [
                    ((1 - now.use) / (then.use - now.use), Governing(pair[0].case.name, then))
                    for now, then in zip(*margins, strict=True)
                    if then.use > now.use
                ]
        return min(shares, key=lambda x: x[0])[1] if shares else None

    def concluding(self, interrupted: bool) -> Task[StudyDesign]:
        descent = self.descent or (yield from self.preparing())
        cases, choices = self._final(descent.point), self.choices
        study = (
            self.study
            if self.study is not None and not interrupted
            else (yield from studying(cases, self.criteria, True))
        )
        sizes = [] if interrupted else np.flatnonzero(choices.are_sizes).tolist()
        found = dict(
            zip(sizes, (yield from together([self._governing(descent, k) for k in sizes])), strict=True)
        )
        governing = {choices.ranges[k].key: x for k, x in found.items() if x is not None}
        values, notes = choices.values(descent.point), []
        for one in choices.ranges:
            if (
                end := next(
                    (x for x in (one.low, one.high) if math.isclose(values[one.key], x, rel_tol=0.01)), None
                )
            ) is not None:
                notes.append(
                    f"{one.key} is at {end:.4g}, the {'least' if end == one.low else 'most'} that was tried."
                )
        network = self.free.build({one.key: values[one.key] for one in self.free.ranges}, None)[0]
        with checks.hosted():
            network = covering(
                checks.known(network).replace(
                    {key: values[key] for key in network.origin.unsized if key in values}
                )
            )
        return StudyDesign(
            jax.device_put(choices.events(descent.point)),
            values,
            governing,
            jax.device_put(network),
            study,
            self.converged and not interrupted,
            descent.evaluations,
            interrupted,
            (*study.judgement.findings, *notes, *[INTERRUPTED] * interrupted),
            study.judgement,
        )
