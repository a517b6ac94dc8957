"""A network's schedules and sizes as the search sees them."""

import dataclasses
import functools

import jax
import numpy as np

from ...dynamics.network.padding import as_data, extended, padded_size
from ...dynamics.network.setup import set_up
from ...model.network.equipment import has_stated_range, ranges_of
from ...model.network.events import Event, last_moment
from ...model.network.extremes import installed_in
from ...model.network.mesh import Mesh, mesh_of, travel_times
from ...model.network.network import Network, changed_in
from ...model.network.shape.anonymous import anonymous, numbering
from ...runtime.jobs import Task, together
from ...search.curve import Span
from ...search.landscape import AbstractLandscape, Level, Settings
from ...search.space import Plan, Space
from ...verification.network.replay import NetworkVerification
from ...verification.verdict import uses as uses_at_points
from ..criteria import Criteria
from ..curves import check_rate, curve_of
from ..ensemble import Spread, factors
from ..terms import Margin, Window
from .control import Control, linear_events
from .limits import LEAST_MARGIN, on_the_grid, strictest, uses
from .measure import NetworkMeasure, extent_of, planned, scaled
from .proof import Grids, replaying_twice
from .readings import other_readings

_COARSER = 3.0  # times the step, to explore on
_SECONDS = (3e-4, 3e-6, 1.2e-8)  # of a gradient on a nominal core: for a call, a step, and a cell-step
_TRIPS = 6  # pipes near the controls whose round trips guide the moves
WATCHED_SHARE = 0.7  # of the horizon, that the shortest stroke may take; the rest shows what follows
_BINDING = 0.8  # of its room, from which a place's extreme must lie within the search's run
_BEYOND = 1.5  # times as long after the last event, since a larger size swings more slowly
_LONGEST_RUN = 1e8  # cell-steps, to which that run may be lengthened
SIZE_RANGE = 1e3  # from the size that bounds the search, down
_NO_BOUND = 1e30
_MOST_MEMBERS = 9  # by default, since each is a whole network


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
    def factors(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """On wave speed and friction: of the members, their weights, and of those between them."""
        doubt = self.spread.uncertainty
        if doubt is None or not (doubt.wave_speed or doubt.friction):
            return np.ones((1, 2)), np.ones(1), np.ones((0, 2))
        periods = self.network.horizon / (4 * travel_times(self.network).max())
        return factors(doubt, periods, _MOST_MEMBERS - 1)

    def events(self, plan: Plan) -> tuple[Event, ...]:
        return tuple(event.moved(*knots) for event, knots in zip(self.straight, plan.curves, strict=True))

    def planned(self, plan: Plan) -> Network:
        return planned(self.network, self.straight, plan)

    def aggregate(self, costs: list[float]) -> float:
        return float(np.max(costs) if self.spread.worst else np.dot(self.factors[1], costs))


def member(network: Network, factor: np.ndarray) -> Network:
    return scaled(network, *factor.astype(network.pipes.length.dtype))


class NetworkLandscape(AbstractLandscape):
    def __init__(self, problem: NetworkProblem, sizes: tuple[float, ...], until: float = 0.0) -> None:
        """`sizes` are the largest to consider. The limits are measured `until` that time, or the horizon."""
        self.problem, network, limits = problem, problem.network, problem.criteria.limits
        self.trips = _round_trips(problem)
        curves = []
        for control, event in zip(problem.controls, problem.straight, strict=True):
            ends = (float(event.values[0]), float(event.values[1]))
            check_rate(limits.max_rate, ends, control.duration)
            top = 1.0 if event.quantity == "opening" else max(*ends, 1.0)
            curves.append(
                curve_of(control, ends, float(event.times[1]), limits.max_rate, self.trips[0] / 2, top)
            )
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

        straight, margin = problem.planned(self.baseline), float(problem.factors[0][:, 0].max() - 1)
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
        within, until = on_the_grid(problem.criteria.limits, problem.network, mesh), self._run_time(penalised)
        straight = changed_in(problem.planned(self.baseline), horizon=until)
        keeps_nodes = not problem.criteria.objective.pointwise
        plain, method, extent = as_data(
            straight, set_up(straight, mesh, problem.criteria.solver), keeps_nodes
        )
        floor, ceiling = (
            extended(np.clip(bound, -_NO_BOUND, _NO_BOUND), padded_size(len(bound)), side * _NO_BOUND)
            for side, bound in ((-1, within.floor), (1, within.ceiling))
        )
        margin = Margin(floor, ceiling, np.asarray(LEAST_MARGIN))
        window = Window(*jax.tree.map(np.asarray, (horizon, mesh.step, horizon / until)))
        return NetworkMeasure(
            changed_in(anonymous(problem.network, keeps_nodes), levels=plain.levels),
            extent,
            tuple(map(numbering(problem.network.topology, keeps_nodes).event, problem.straight)),
            *problem.factors[:2],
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
        return len(self.problem.factors[1]) * (
            call + mesh.steps(self._run_time(penalised)) * (step + cell_step * mesh.cells)
        )

    def judge(self, plan: Plan, history: np.ndarray, thorough: bool) -> Task[tuple[float, float]]:
        """To the end of the swing. The use counts what a finer step might add, as the verdict will."""
        problem, (members, _, unseen) = self.problem, self.problem.factors
        networks = [member(problem.planned(plan), x) for x in (*members, *(unseen if thorough else ()))]
        networks += [reading.network for network in networks for reading in other_readings(network)]
        runs = yield from together(
            [replaying_twice(one, problem.criteria, self.grids, False) for one in networks]
        )
        cost, used, self.needed = problem.aggregate([seen.cost for _, seen in runs[: len(members)]]), 0.0, 0.0
        for network, (rough, seen) in zip(networks, runs, strict=True):
            coarse, fine = (uses(problem.criteria.limits, network, one) for one in (rough, seen))
            later = uses(problem.criteria.limits, network, seen, with_later=True)
            used = max(used, float(np.maximum(fine + np.abs(fine - coarse), later).max()))
            self.needed = max(self.needed, self._needed(network, seen, fine))
        return float(extent_of(plan, self.free, self.references)) if self.extent else cost, used

    def _needed(self, network: Network, seen: NetworkVerification, used: np.ndarray) -> float:
        envelope, ranges = seen.envelope, ranges_of(installed_in(network, seen.envelope))
        within = strictest(self.problem.criteria.limits, network, envelope.mesh)
        in_ranges = used[:, used.shape[1] - len(ranges.which) :]
        binding = np.c_[uses_at_points(within, envelope, LEAST_MARGIN), in_ranges] > _BINDING
        falls, rises = (
            np.r_[getattr(envelope, x), ranges.changes(seen.operation.records(x)) + ranges.steady]
            for x in ("time_of_lowest", "time_of_highest")
        )
        latest, quiet = np.array([falls, rises])[binding].max(initial=0.0), last_moment(network.events)
        return float(max(latest, quiet + _BEYOND * (latest - quiet))) if latest > 0 else 0.0

    @functools.cached_property
    def grids(self) -> Grids:
        return self.grids_for(
            member(self.problem.planned(self.baseline), self.problem.factors[0].max(axis=0))
        )

    def grids_for(self, fastest: Network) -> Grids:
        """For the characteristics solver, on this network or any with slower waves."""

        def suited(mesh: Mesh) -> Mesh:
            return mesh_of(fastest, max(round(travel_times(fastest).sum() / mesh.step), 1))

        return Grids(*map(suited, Grids.around(fastest, self.nominal)))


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
