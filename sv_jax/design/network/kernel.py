"""A network, as a study sees it."""

import dataclasses
from collections.abc import Collection, Sequence
from typing import ClassVar, Self, cast

import numpy as np

from ...dynamics.asked import AnySchedule, refuse_line_options
from ...dynamics.network.padding import padded_size
from ...dynamics.network.setup import chosen_mesh, set_up
from ...model import checks
from ...model.devices.fields import is_given
from ...model.keys import Values
from ...model.network.drivers import split_schedule
from ...model.network.equipment import can_slam, declaration_of, measure_of
from ...model.network.events import Event, as_events
from ...model.network.mesh import Mesh, mesh_of, travel_times
from ...model.network.network import Network, changed_in, checked_events, scheduled, with_origin
from ...model.network.origin import Origin
from ...model.network.shape.anonymous import anonymous
from ...model.network.shape.devices import cut_off, removed
from ...model.network.shape.events import alike, pattern_of
from ...model.objectives import Peak
from ...runtime.jobs import Task, caught
from ...runtime.progress import Report
from ...search.curve import Knots
from ...verification.network.replay import NetworkReplay, replaying, with_separation
from ..assumption import Assumption, Corner, Value
from ..criteria import Criteria, Request
from ..kernel import AbstractKernel, Asked, Detail, Drawn, Finding, Variant
from ..limits import Limits
from ..margins import Margin, pressure_margins
from ..scenario import ALONE, Scenario, refuse
from ..searching import Designed, Found, Movements
from ..section.heads import Replayed, Section, network_section
from ..section.route import route_of
from ..smooth import Aim
from .assumed.ranges import assumed, of_regulators
from .assumed.supposing import in_figures, supposing
from .comparison import comparing
from .control import (
    Control,
    as_controls,
    check_not_overridden,
    control_curve,
    linear_events,
    start_notes,
    starting_knots,
    with_room_for,
)
from .guesses import first_sizes, largest_sizes
from .landscape import WATCHED_SHARE, NetworkProblem
from .limits import bounds_on, concern_of, device_margins, uses
from .measure import scaled
from .proof import Grids, gauging, proving, scaled_mesh, screening
from .search import NetworkSearch
from .smooth import SmoothNetwork, smooth_network, without_slams


def network_kernel(network: Network, controls: object) -> "NetworkKernel":
    return NetworkKernel(checks.known(network), as_controls(controls))


@dataclasses.dataclass(frozen=True, eq=False)
class NetworkKernel(AbstractKernel[NetworkReplay]):
    called: ClassVar = "a network"
    default_objective: ClassVar = Peak
    window: ClassVar = "the horizon"
    longer_window: ClassVar = "lengthen network.horizon"

    network: Network
    controls: tuple[Control, ...]  # those that act in it
    resting: tuple[str, ...] = ()  # the links whose controls act in other load cases alone
    may_be_still: bool = True  # whether it is meant that nothing happens, if nothing does
    mesh: Mesh | None = None  # of the differentiable solver. By default it is chosen for each run

    @property
    def system(self) -> Network:
        return self.network

    def __str__(self) -> str:
        return repr(self.network).partition(": ")[2]

    def physics(self) -> object:
        network = self.network
        is_viscous = (
            network.origin.viscous or network.pipes.roughness.min() < 1 or network.friction == "unsteady"
        )
        stated = Origin(
            demand_model=network.origin.demand_model, own_demand_models=network.origin.own_demand_models
        )
        return changed_in(network, origin=stated, viscosity=network.viscosity if is_viscous else None)

    def check(self, criteria: Criteria) -> None:
        refuse_line_options(criteria.scheme, settle_time=criteria.settle_time)
        if criteria.initial is not None:
            raise ValueError(
                "verify replays a network from its steady state. Give it the events from then on, and no "
                "initial."
            )

    def under(self, scenario: Scenario) -> Self:
        refuse(scenario, "a line", "line", "closure")
        network = checks.known(scenario.network or self.network)
        if scenario.events is not None:
            events = checks.known(checked_events(network.topology, as_events(scenario.events)))
            network = changed_in(network, events=events)
        network = dataclasses.replace(self, network=network).replaced(scenario.set or {}).network
        for key in scenario.set or ():
            check_not_overridden(network, key)
        acting = self._acting(scenario, network)
        links = {control.link for control in acting}
        if acting or scenario.set or scenario.events is not None:
            network = with_room_for(network, acting)
        return dataclasses.replace(
            self,
            network=network,
            controls=acting,
            resting=tuple(control.link for control in self.controls if control.link not in links),
            may_be_still=scenario.name == ALONE or (scenario.events is not None and not network.events),
        )

    def _acting(self, scenario: Scenario, network: Network) -> tuple[Control, ...]:
        if scenario.name == ALONE:  # an event on the same link is then an error
            return self.controls
        if scenario.controls is None:
            moved = {event.target for event in network.events if event.key[0]}
            return tuple(control for control in self.controls if control.link not in moved)
        for name in set(scenario.controls) - {control.link for control in self.controls}:
            raise ValueError(f"controls names {name}, which has no control. Name the links that have one.")
        return tuple(control for control in self.controls if control.link in scenario.controls)

    def check_set(self, key: str) -> None:
        check_not_overridden(self.network, key)

    def as_scenario(self, name: str, limits: Limits | None, may_be_still: bool) -> Scenario:
        links = [control.link for control in self.controls]
        return Scenario(name, None, () if may_be_still else None, limits, links, self.network)

    def check_load_cases(self, cases: Sequence[Variant]) -> None:
        kernels = [cast(Self, case.kernel) for case in cases]
        for control in self.controls:
            if all(control.link in kernel.resting for kernel in kernels):
                raise ValueError(
                    f"The control on {control.link} acts in no scenario. Remove it, or add one with no event "
                    "on that link."
                )
        for case, kernel in zip(cases, kernels, strict=True):
            moves = any(x.quantity == "trip" or np.ptp(x.values) > 0 for x in kernel.network.events)
            if not (moves or kernel.may_be_still or kernel.controls or kernel.network.drivers):
                raise ValueError(  # a forgotten event would leave a steady state, which holds
                    f'scenario "{case.name}": nothing happens in it. Give it an event, or to check its '
                    "steady "
                    "state alone, write event = [] (events=[])."
                )

    def replaced(self, values: Values) -> Self:
        if not values:
            return self
        with checks.hosted():
            return dataclasses.replace(self, network=checks.known(self.network.replace(values)))

    def scaled(self, wave_speed: float, friction: float) -> Self:
        mesh = self.mesh and scaled_mesh(self.mesh, wave_speed)
        network = scaled(self.network, wave_speed, friction)
        return dataclasses.replace(self, network=network, mesh=mesh)

    def assumed(self, seen: NetworkReplay | None = None) -> list[Assumption]:
        return assumed(self.network, seen)

    def unknown(self) -> list[Assumption]:
        return list(of_regulators(self.network))

    def supposing(self, corner: Corner) -> Self:
        with checks.hosted():
            return dataclasses.replace(self, network=supposing(self.network, corner)) if corner else self

    def in_figures(self, assumption: Assumption, value: Value, seen: NetworkReplay) -> str:
        return in_figures(self.network, assumption, value, seen)

    def screening(self, criteria: Criteria, stated: NetworkReplay, detail: Detail) -> Task[NetworkReplay]:
        network, mesh = self._posed(criteria)
        return screening(network, criteria, _grids(network, mesh, criteria), stated, detail)

    def is_troubled(self, limits: Limits, seen: NetworkReplay) -> bool:
        return bool(seen.doubts or seen.unsettled) or super().is_troubled(limits, seen)

    def scheduled(self, schedule: AnySchedule | None) -> Self:
        if schedule is None and not self.controls:
            return self
        given, drivers = ((), ()) if schedule is None else split_schedule(checks.known(schedule))
        events = [x for x in as_events(given) if not (x.key[0] and x.target in self.resting)]
        moved = {x.target for x in events if x.key[0]} | {link for x in drivers for link in x.link or ()}
        left = [control for control in self.controls if control.link not in moved]
        with checks.hosted():
            network = scheduled(self.network, (*linear_events(self.network, left), *events, *drivers))
        if self.controls:  # however short the schedule is, the cost covers the time that a search measures
            network = changed_in(network, horizon=max(network.horizon, self.network.horizon))
        return dataclasses.replace(self, network=checks.known(network))

    def straight(self) -> tuple[Event, ...]:
        return linear_events(self.network, self.controls)

    def notes_on(self, schedule: AnySchedule, in_load_cases: bool = False) -> list[str]:
        moved = {event.key for event in as_events(schedule)}
        notes = [
            f"The schedule leaves out {control.link}, so its control runs at a constant rate."
            for control in self.controls
            if not any(key[:2] == (True, control.link) for key in moved)
        ]
        if in_load_cases:
            others = sorted({key[1] for key in moved} - {control.link for control in self.controls})
            return notes + [
                f"{x} has no control, so it follows the schedule in every load case." for x in others
            ]
        notes += [
            f"The schedule replaces the case's event on {event.target}."
            for event in self.network.events
            if event.key in moved
        ]
        known = start_notes(self.network)
        return notes + [note for note in start_notes(self.scheduled(schedule).network) if note not in known]

    def durations(self, schedule: Designed) -> dict[str, float]:
        return {event.target: float(event.times[-1]) for event in as_events(schedule)}

    def aligned(self, cases: Sequence[Variant], criteria: Criteria) -> list[Self]:
        """They get one pattern of events, the longest of the horizons that were left out, and like meshes."""
        kernels, networks = [cast(Self, case.kernel) for case in cases], [case.network for case in cases]
        if len(networks) > 1:
            pattern = pattern_of(networks)
            longest = max((x.horizon for x in networks if not x.origin.horizon_given), default=0.0)
            networks = [x if x.origin.horizon_given else changed_in(x, horizon=longest) for x in networks]
            networks = [with_origin(x, pattern=pattern) for x in networks]
        meshes = [kernel.mesh or _own_mesh(x, criteria) for kernel, x in zip(kernels, networks, strict=True)]
        found = []
        for kernel, network, mesh in zip(kernels, networks, meshes, strict=True):
            if mesh is not None:  # or else its run will say why it has none
                mesh = _finest(network, [(a, b) for a, b in zip(networks, meshes, strict=True) if b])
            found.append(dataclasses.replace(kernel, network=network, mesh=mesh))
        return found

    def like(self, shaped: AbstractKernel) -> Self:
        shaped = cast(Self, shaped)
        network = changed_in(self.network, horizon=shaped.network.horizon)
        network, mesh = with_origin(network, pattern=shaped.network.origin.pattern), shaped.mesh
        travel = travel_times(network)
        if mesh is not None and not np.array_equal(travel, travel_times(shaped.network)):
            mesh = mesh_of(network, max(round(travel.sum() / mesh.step), 1))
        return dataclasses.replace(self, network=network, mesh=mesh)

    def _posed(self, criteria: Criteria) -> tuple[Network, Mesh]:
        network = checks.known(scheduled(self.network, None, criteria.source))
        cells = self.mesh or criteria.reaches or criteria.cells
        return network, set_up(network, cells, objective=criteria.objective).cells

    def examining(
        self, criteria: Criteria, asked: Asked, report: Report | None = None
    ) -> Task[Finding[NetworkReplay]]:
        network, mesh = self._posed(criteria)
        grids = _grids(network, mesh, criteria)
        # `max_rate` is a limit on the controls. Where none acts, it binds every opening and speed.
        controlled = {control.link for control in self.controls}
        strokes = [event for event in network.events if event.quantity in ("opening", "speed")]
        rated = [event for event in strokes if event.target in controlled or not controlled]
        proof = proving(network, criteria, grids, rated, asked != "verdict", report)
        return comparing(network, mesh, criteria.objective, proof) if asked == "both solvers" else proof

    def replaying(self, criteria: Criteria) -> Task[NetworkReplay]:
        network, mesh = self._posed(criteria)
        fine = Grids.around(network, mesh).fine
        concern = concern_of(criteria.limits, network, fine)
        seen = yield from replaying(network, fine, criteria.objective, concern, traced=False)
        return (yield from with_separation(network, seen))

    def gauging(self, criteria: Criteria, detail: Detail, costed: bool = True) -> Task[NetworkReplay]:
        grids = Grids.around(self.network, self.mesh or self._posed(criteria)[1])
        return gauging(self.network, criteria, grids, detail, costed)

    def uses(self, limits: Limits, seen: NetworkReplay) -> np.ndarray:
        return uses(limits, self.network, seen, with_later=True).ravel()

    def margins(self, limits: Limits, seen: NetworkReplay) -> list[Margin]:
        within = bounds_on(limits, self.network, seen.reported.mesh)
        return pressure_margins(within, seen.reported) + device_margins(self.network, seen)

    def section(
        self,
        runs: Sequence[Drawn],
        limits: Limits | None,
        route: Sequence[str] | None,
    ) -> Section:
        replays = [
            Replayed(x.part("network"), checks.known(getattr(seen, "reported", seen.envelope)))
            for x, seen in runs
        ]
        return network_section(route_of(*replays[0], route), replays, limits)

    def differentiable(self, criteria: Criteria) -> Network:
        return anonymous(alike(without_slams(self.network)), keeps_nodes=not criteria.objective.pointwise)

    def smooth(self, criteria: Criteria, seen: NetworkReplay, aim: Aim) -> SmoothNetwork:
        return smooth_network(self.network, self.mesh or self._posed(criteria)[1], criteria, seen, aim)

    def search(self, request: Request, report: Report | None) -> NetworkSearch:
        problem = NetworkProblem(
            self.network, self.controls, request.criteria, request.spread, request.settings
        )
        return NetworkSearch(problem, request.start, report)

    def movements(self, cases: Sequence[Variant], request: Request) -> Task[Movements]:
        yield from ()
        curves, straight = {}, list[Event]()
        for control in self.controls:
            acting = [case for case in cases if control.link not in cast(Self, case.kernel).resting]
            longest = WATCHED_SHARE * min(case.network.horizon for case in acting)
            event, *others = (linear_events(case.network, [control], longest)[0] for case in acting)
            if any(other.values[0] != event.values[0] for other in others):
                raise ValueError(
                    f"{control.link} starts at different values in the scenarios. Give control.initial."
                )
            rate = min((case.limits.max_rate for case in acting if case.limits.max_rate), default=None)
            curves[control.link] = control_curve(
                control, event, rate, float(travel_times(acting[0].network).sum())
            )
            straight.append(event)

        def schedule(knots: Sequence[Knots]) -> tuple[Event, ...]:
            return tuple(event.moved(*one) for event, one in zip(straight, knots, strict=True))

        return Movements(curves, schedule, lambda given: starting_knots(given, self.controls, straight))

    def sizing(self) -> Task[dict[str, tuple[float, float]]]:
        keys = self.network.origin.unsized
        if not keys:
            return {}
        strokes = linear_events(self.network, self.controls, 1.0)
        network = changed_in(self.network, events=(*self.network.events, *strokes))
        first = yield from caught(first_sizes(network))
        guesses = np.ones(len(keys)) if isinstance(first, Exception) else first
        return dict(
            zip(keys, zip(guesses.tolist(), largest_sizes(network).tolist(), strict=True), strict=True)
        )

    def is_size(self, key: str) -> bool:
        declared = declaration_of(self.network, key)
        return measure_of(self.network, key) == "inertia" or (
            declared is not None and declared.role == "size"
        )

    def is_of_equipment(self, key: str) -> bool:
        return measure_of(self.network, key) is not None

    def is_left_out_by_zero(self, key: str) -> bool:
        return (declared := declaration_of(self.network, key)) is not None and declared.is_essential

    def without(self, devices: Collection[str]) -> Self:
        return dataclasses.replace(self, network=removed(self.network, devices)) if devices else self

    def cut_off(self, devices: Collection[str]) -> Self:
        return dataclasses.replace(self, network=cut_off(self.network, devices))

    def to_be_sized(self, keys: Sequence[str]) -> Self:
        topology, defaults = self.network.topology, {}
        for device in (key.rpartition(".")[0] for key in keys):
            for kind in (kind for kind in topology.devices if device in topology.keys[kind]):
                built_in = topology.devices[kind].built_in
                defaults |= {
                    f"{device}.{field}": x for field, x in (built_in.when_sized if built_in else {}).items()
                }
        return self.replaced({key: x for key, x in defaults.items() if not is_given(self.network[key])})

    @property
    def unsized(self) -> tuple[str, ...]:
        return self.network.origin.unsized

    @property
    def is_controlled(self) -> bool:
        return bool(self.controls)

    @property
    def is_smooth(self) -> bool:
        return not can_slam(self.network)

    def is_unstable(self, seen: NetworkReplay) -> bool:
        return seen.unsettled is not None and seen.unsettled.growth is not None

    def has_slammed(self, seen: NetworkReplay) -> bool:
        return seen.slammed

    def designed(self, found: Found) -> Self:
        sized = self.replaced({key: found.sizes[key] for key in self.unsized if key in found.sizes})
        if found.sizes:  # the slow swing follows them
            sized = dataclasses.replace(sized, network=with_room_for(sized.network, self.controls))
        planned = sized.scheduled(found.schedule) if found.schedule else sized
        return dataclasses.replace(planned, mesh=cast(Mesh | None, found.grid))


def _grids(network: Network, mesh: Mesh, criteria: Criteria) -> Grids:
    return Grids.around(network, mesh) if criteria.reaches is None else Grids.of(network, mesh)


def _own_mesh(network: Network, criteria: Criteria) -> Mesh | None:
    cells = criteria.reaches or criteria.cells
    if not isinstance(cells, int | None):  # `set_up` takes it as it is, or refuses it
        return None
    try:
        return chosen_mesh(scheduled(network, None, criteria.source), cells)
    except ValueError:
        return None


def _finest(network: Network, others: Sequence[tuple[Network, Mesh]]) -> Mesh:
    """Gives it as many cells as any load case of the same stated step and horizon needs."""
    peers = [(x, mesh) for x, mesh in others if (x.step, x.horizon) == (network.step, network.horizon)]
    alike = [mesh for x, mesh in peers if np.array_equal(travel_times(x), travel_times(network))]
    finest, most = min(alike, key=lambda mesh: mesh.step), max(mesh.cells for _, mesh in peers)
    if network.step is not None or padded_size(2 * finest.cells) == padded_size(2 * most):
        return finest
    try:
        return mesh_of(network, most)
    except ValueError:  # it would be too large
        return finest
