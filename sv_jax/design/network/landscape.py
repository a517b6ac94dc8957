"""A network's schedules and sizes as the search sees them."""

import dataclasses
import functools

import jax
import numpy as np
from jaxtyping import Float

from ...dynamics.network.padding import as_data
from ...dynamics.network.setup import set_up
from ...model.network.equipment import has_stated_range
from ...model.network.events import Event, last_moment
from ...model.network.mesh import mesh_of, travel_times
from ...model.network.network import Network, changed_in
from ...model.network.shape.anonymous import anonymous, numbering
from ...runtime.jobs import Task, together
from ...search.curve import Span
from ...search.landscape import AbstractLandscape, Level, Settings
from ...search.space import Plan, Space
from ...verification.network.replay import NetworkReplay
from ..criteria import Criteria
from ..ensemble import Factors, Spread, factors
from ..margins import LEAST_MARGIN
from ..searching import SIZE_RANGE
from ..terms import Window
from .control import Control, control_curve, linear_events
from .limits import latest_extreme, padded_margin, uses
from .measure import NetworkMeasure, extent_of, planned, scaled
from .proof import Grids, replaying_twice, scaled_mesh

_COARSER = 3.0  # times the step, to explore on
_SECONDS = (3e-4, 3e-6, 1.2e-8)  # of a gradient on a nominal core: for a call, a step, and a cell-step
_TRIPS = 6  # pipes near the controls whose round trips guide the moves
WATCHED_SHARE = 0.7  # of the horizon, that the shortest stroke may take; the rest shows what follows
_BINDING = 0.8  # of its room, from which a place's extreme must lie within the search's run
_BEYOND = 1.5  # times as long after the last event, since a larger size swings more slowly
_LONGEST_RUN = 1e8  # cell-steps, to which that run may be lengthened


@dataclasses.dataclass(frozen=True)
class NetworkProblem:
    network: Network  # with NumPy leaves
    controls: tuple[Control, ...]
    criteria: Criteria
    spread: Spread
    settings: Settings

    @functools.cached_property
    def straight(self) -> tuple[Event, ...]:
        return linear_events(self.network, self.controls, WATCHED_SHARE * self.network.horizon)

    @functools.cached_property
    def members(self) -> list[Factors]:
        """Its ensemble, and then the points between those.

        A network that is known exactly is its only member.
        """
        return factors(self.spread.uncertainty) or [Factors(1.0, 1.0, 1.0)]

    @property
    def weighed(self) -> Float[np.ndarray, "members 3"]:
        return np.array([one for one in self.members if one.weight > 0])

    def events(self, plan: Plan) -> tuple[Event, ...]:
        return tuple(event.moved(*knots) for event, knots in zip(self.straight, plan.curves, strict=True))

    def planned(self, plan: Plan) -> Network:
        return planned(self.network, self.straight, plan)


class NetworkLandscape(AbstractLandscape):
    def __init__(self, problem: NetworkProblem, sizes: tuple[float, ...], until: float = 0.0) -> None:
        """`sizes` are the largest to consider. The limits are measured `until` that time, or the horizon."""
        self.problem, network, limits = problem, problem.network, problem.criteria.limits
        self.trips = _round_trips(problem)
        curves = [
            control_curve(control, event, limits.max_rate, self.trips[0] / 2)
            for control, event in zip(problem.controls, problem.straight, strict=True)
        ]
        spans = tuple(Span(np.asarray(size / SIZE_RANGE), np.asarray(size)) for size in sizes)
        self.space, self.free = (
            Space(tuple(curves), spans),
            tuple(curve.quickest is not None for curve in curves),
        )
        self.baseline = self.space.straight()
        # Sizes of one kind add up as they are, and so do durations.
        self.references = np.array(
            [network.horizon] * sum(self.free)
            + [_typical(network, key, sizes) for key in network.origin.unsized]
        )
        self.extent, self.limited = (
            bool(len(self.references)),
            limits.bounds_pressure or has_stated_range(network),
        )
        self.largest = not self.extent and (problem.criteria.objective.largest or problem.spread.worst)
        self.least_cost = 1e-3 * LEAST_MARGIN * problem.criteria.objective.largest

        straight, margin = problem.planned(self.baseline), float(problem.weighed[:, 0].max() - 1)
        self.nominal = set_up(straight, problem.criteria.cells, objective=problem.criteria.objective).cells
        cells = round(travel_times(network).sum() / self.nominal.step)
        fine = mesh_of(straight, cells, margin) if margin else self.nominal
        self.meshes = {"fine": fine, "coarse": mesh_of(straight, max(round(cells / _COARSER), 1), margin)}
        self.until = max(min(until, _LONGEST_RUN / fine.cells * fine.step), network.horizon)
        self.needed = 0.0  # the `until` that the plan judged last calls for
        self.measure = functools.cache(self.measure)  # type: ignore[method-assign]

    def measure(self, level: Level, penalised: bool) -> NetworkMeasure | None:
        if level == "exact":
            return None
        problem, mesh, horizon = self.problem, self.meshes[level], self.problem.network.horizon
        until = self._run_time(penalised)
        straight = changed_in(problem.planned(self.baseline), horizon=until)
        keeps_nodes = not problem.criteria.objective.pointwise
        plain, method, extent = as_data(
            straight, set_up(straight, mesh, problem.criteria.solver), keeps_nodes
        )
        margin = padded_margin(problem.criteria.limits, problem.network, mesh)
        window = Window(*jax.tree.map(np.asarray, (horizon, mesh.step, horizon / until)))
        return NetworkMeasure(
            changed_in(anonymous(problem.network, keeps_nodes), levels=plain.levels),
            extent,
            tuple(map(numbering(problem.network.topology, keeps_nodes).event, problem.straight)),
            problem.weighed[:, :2],
            problem.weighed[:, 2],
            None if self.extent else problem.criteria.objective,
            self.references,
            margin if penalised else None,
            window if until > horizon else None,
            method,
            self.free,
            problem.spread.worst,
        )

    def _run_time(self, penalised: bool) -> float:
        return self.until if penalised else self.problem.network.horizon

    def seconds(self, level: Level, penalised: bool) -> float:
        mesh, (call, step, cell_step) = self.meshes[level], _SECONDS
        return len(self.problem.weighed) * (
            call + mesh.steps(self._run_time(penalised)) * (step + cell_step * mesh.cells)
        )

    def judge(self, plan: Plan, history: np.ndarray, thorough: bool) -> Task[tuple[float, float]]:
        """To the end of the swing. The use counts what a finer step might add, as the verdict will."""
        problem, limits = self.problem, self.problem.criteria.limits
        members = [one for one in problem.members if one.weight > 0 or thorough]
        trials = [self._trial(problem.planned(plan), one) for one in members]
        runs = yield from together(
            [replaying_twice(network, problem.criteria, grids, extremes=False) for network, grids in trials]
        )
        used = self.needed = 0.0
        for (network, _), (rough, seen) in zip(trials, runs, strict=True):
            coarse, fine = uses(limits, network, rough), uses(limits, network, seen)
            later = uses(limits, network, seen, with_later=True)
            used = max(used, float(np.maximum(fine + np.abs(fine - coarse), later).max()))
            self.needed = max(self.needed, self._needed(network, seen))
        if self.extent:
            return float(extent_of(plan, self.free, self.references)), used
        weights = problem.weighed[:, 2]
        return problem.spread.aggregate([seen.cost for _, seen in runs[: len(weights)]], weights), used

    def _trial(self, network: Network, member: Factors) -> tuple[Network, Grids]:
        varied = scaled(network, member.wave_speed, member.friction)
        return varied, Grids.around(varied, scaled_mesh(self.nominal, member.wave_speed))

    def _needed(self, network: Network, seen: NetworkReplay) -> float:
        latest = latest_extreme(self.problem.criteria.limits, network, seen, _BINDING)
        quiet = last_moment(network.events)
        return float(max(latest, quiet + _BEYOND * (latest - quiet))) if latest > 0 else 0.0


def _typical(network: Network, key: str, sizes: tuple[float, ...]) -> float:
    alike = [
        size
        for other, size in zip(network.origin.unsized, sizes, strict=True)
        if other.endswith(key.rpartition(".")[2])
    ]
    return max(alike)


def _round_trips(problem: NetworkProblem) -> np.ndarray:
    """From the controls to the nearest reservoir or tank, and to the nodes nearest them."""
    from scipy.sparse import coo_array, csgraph

    topology, travel = problem.network.topology, travel_times(problem.network)
    graph = coo_array(
        (travel, (topology.starts["pipes"], topology.ends["pipes"])), shape=(topology.nodes,) * 2
    )
    kinds = ["valves" if event.quantity == "opening" else "pumps" for event in problem.straight]
    sides = [
        side[kind][topology.names[kind][event.target]]
        for event, kind in zip(problem.straight, kinds, strict=True)
        for side in (topology.starts, topology.ends)
    ]
    away = csgraph.dijkstra(graph.tocsr(), directed=False, indices=sides or [0])
    reached = (away > 0) & np.isfinite(away)
    if not reached.any():
        return 2 * travel.max(keepdims=True)
    to_water = away[reached & topology.fixed]
    return (
        2 * np.r_[to_water.min() if len(to_water) else away[reached].max(), np.unique(away[reached])[:_TRIPS]]
    )
