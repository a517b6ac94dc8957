"""A network's case file."""

import dataclasses
import warnings
from typing import Any

import equinox as eqx
import numpy as np

from ....design.limits import Limits
from ....design.network.control import Control, linear_events, with_room_for
from ....design.network.design import NetworkDesign
from ....design.study.choices import Free
from ....design.study.scenario import LoadCase, Scenario, load_cases
from ....design.study.study import Study, studying
from ....dynamics.simulate import simulate
from ....model import checks
from ....model.network.equations.friction import areas, wall_law
from ....model.network.events import Event, Events, as_events, tracks
from ....model.network.network import Network, atmosphere_at, scheduled, with_columns, with_origin
from ....runtime.jobs import complete
from ....runtime.progress import announce
from ....verification.network.replay import steadying
from .. import datums, defaults, sections
from ..epanet.imported import LARGE, Imported, read_epanet
from ..epanet.start import differences
from ..loaded import AbstractCase, criteria_of
from ..source import Keys, Source, collected, judging
from . import parts as network_parts
from . import schema
from .profiles import surveyed

_SLOWEST = 0.3  # m/s, at which the friction of a slower pipe is quoted
WITHOUT_SCENARIOS = "This is the case with its own events and values. Its load cases are not part of it."
_NOTHING = Imported("", {}, {}, {})


class NetworkCase(AbstractCase[NetworkDesign]):
    """A network's case file, in SI."""

    network: Network
    controls: tuple[Control, ...]
    route: tuple[str, ...] | None = eqx.field(static=True, default=None)  # of the long section
    scenarios: tuple[Scenario, ...] = ()
    free: Free | None = eqx.field(static=True, default=None)

    def linear_closure(self) -> tuple[Event, ...]:
        """Each control at a constant rate."""
        return linear_events(checks.known(self.network), self.controls)

    def simulate(self, schedule: Any = None, **options: Any) -> Any:
        """`sv.simulate` on this case, by default with its controls at a constant rate."""
        self.check_chosen()
        if self.scenarios:
            warnings.warn(WITHOUT_SCENARIOS, checks.ModelWarning, stacklevel=2)
        return simulate(self.network, self.linear_closure() if schedule is None else schedule, **options)

    def posed(self) -> Keys:
        study = {"scenarios": self.scenarios, "free": self.free} if self.scenarios or self.free else {}
        return {"line": self.network, "closure": self.controls, **study}

    def check_chosen(self) -> None:
        if unset := [one.key for one in (self.free.ranges if self.free else ()) if one.start is None]:
            raise ValueError(
                f"{unset[0]} is a range, from which only optimize can choose. To simulate, give it a "
                "number, or add one, as in { between = [a, b], value = c }."
            )

    def verify(self, schedule: Events | None = None) -> Study:
        """The verdict on all its load cases, by default with its controls at a constant rate."""
        study = complete(studying(self.load_cases(schedule), criteria_of(self), False))
        return dataclasses.replace(study, judgement=study.judgement.assuming(self.assumptions))

    def load_cases(self, schedule: Events | None = None) -> list[LoadCase]:
        """Ready to run. A schedule's events stand for the controls on their links, or else act in each."""
        self.check_chosen()
        given, controlled, found = checks.known(as_events(schedule)), {x.link for x in self.controls}, []
        for case in load_cases(self.network, self.scenarios, self.limits, self.controls):
            own = [
                x
                for x in given
                if x.target not in controlled or any(x.target == y.link for y in case.controls)
            ]
            left = [x for x in case.controls if not any(x.link == event.target for event in own)]
            with checks.hosted():
                network = scheduled(case.network, (*linear_events(case.network, left), *own))
            found.append(case._replace(network=checks.known(network)))
        return found

    def __repr__(self) -> str:
        scenarios = f"; {len(self.scenarios)} load cases" * bool(self.scenarios)
        return f"Case {self.name}: {repr(self.network).partition(': ')[2]}{scenarios}"


def build_network_case(source: Source) -> NetworkCase:
    given, notes = sections.validate(schema.Document, source.keys)
    if given.objective.settle_time is not None:
        raise ValueError("objective.settle_time applies to a line only. A network runs to network.horizon.")
    if given.network.epanet is None:
        if given.network.start is not None:
            raise ValueError(
                "network.start is a time in an EPANET file's run. Give network.epanet, or remove it."
            )
        return _case(given, _NOTHING, source, notes)
    imported = read_epanet(source.folder / given.network.epanet, given.network.start or 0.0)
    try:
        return _case(given, imported, source, notes)
    except ValueError as error:  # a name that is not found may have been garbled
        raise ValueError(f"{error} {imported.code_page}".strip()) from None


def _case(given: schema.Document, imported: Imported, source: Source, notes: list[str]) -> NetworkCase:
    if len(imported.nodes) > LARGE:
        announce("Building the network", 0.4)
    with collected() as of_curves:
        given, of_surveys = surveyed(given, imported, source.folder)
        network = _network(given, imported, source)
    if (local := in_local_pressures(source, network)).keys != source.keys:
        return dataclasses.replace(build_network_case(local), source=source)
    for name in given.output.route or ():
        network.topology.names["nodes"][name]
    if given.output.route is not None and len(set(given.output.route)) < 2:
        raise ValueError("output.route must name two nodes or more, in the order of the long section.")
    shared = judging(given, True, notes)
    places = {
        kind: {
            name: Limits(one.max_pressure, one.min_pressure)
            for name, one in named.items()
            if {"max_pressure", "min_pressure"} & one.model_fields_set
        }
        for kind, named in (("nodes", given.node), ("links", given.link))
    }
    limits = shared.pop("limits")
    controls = tuple(Control(**control.model_dump()) for control in given.control)
    network = with_room_for(network, controls)
    linear_events(network, controls, 1.0)
    sized = {"kv", "cv", "loss_coefficient", "kind", "regulator"}
    plain = {name for name, link in given.link.items() if link.model_fields_set & sized}
    regulators = tuple(one for one in imported.regulators if one.link not in plain)
    departures, moved = _against_epanet(network, imported, source)
    held = tuple(
        x for x in imported.held_tanks if network.topology.fixed[network.topology.names["nodes"][x[0]]]
    )
    network = with_origin(
        network, regulators=regulators, departures=departures, triggers=imported.triggers, held_tanks=held
    )
    viscous = given.model.friction == "unsteady" or any(
        link.roughness is not None for link in given.link.values()
    )
    notes += given.fluid.notes(any(link.youngs_modulus for link in given.link.values()), viscous)
    return NetworkCase(
        network=network,
        controls=controls,
        route=tuple(given.output.route or ()) or None,
        limits=Limits(limits.max_pressure, limits.min_pressure, limits.max_rate, **places),
        **shared,
        notes=tuple(dict.fromkeys((*imported.notes, *of_curves, *notes, *start_notes(network), *moved))),
        source=source,
        assumptions=(
            *imported.assumptions,
            *of_surveys,
            *defaults.of_network(given, imported.links, list(network.curves)),
        ),
    )


def _against_epanet(
    network: Network, imported: Imported, source: Source
) -> tuple[tuple[str, ...], list[str]]:
    """Where the import departs from EPANET's solution; and a note if the case itself moves the start."""
    if len(imported.nodes) > LARGE:
        announce("Checking its start", 0.7)
    if not imported.nodes or not (moved := differences(network, imported)):
        return imported.doubts, []
    alone = schema.Document.model_validate({"network": {"wave_speed": 1000, "horizon": 1}})
    if found := differences(_network(alone, imported, source), imported):
        remedy = f"Look at the links there in {imported.file}, or replace them under [link]."
        return (*imported.doubts, f"{' '.join(found)} {remedy}"), []
    return imported.doubts, [f"The case changes the start of {imported.file}. {moved[0]}"]


def _network(given: schema.Document, imported: Imported, source: Source) -> Network:
    fluid, stated = given.fluid, given.fluid.model_fields_set
    if imported.nodes and not stated & {"density", "specific_gravity"}:
        fluid = fluid.model_copy(update={"specific_gravity": imported.specific_gravity})
    if imported.nodes and not stated & {"viscosity", "kinematic_viscosity"}:
        fluid = fluid.model_copy(update={"kinematic_viscosity": imported.viscosity})
    joined = {name for link in given.link.values() for name in (link.start, link.to) if name}
    nodes = network_parts.nodes(imported.nodes, given.node, joined)
    builder = network_parts.LinkBuilder(given, fluid, imported.links, source.folder)
    events = [_event(event) for event in given.event]

    network = Network(
        nodes,
        builder.links(),
        events,
        horizon=given.network.horizon,
        watch=given.network.watch,
        step=given.network.step,
        output=given.output.nodes or None,
        density=fluid.rho,
        vapour_pressure=fluid.vapour_pressure,
        viscosity=fluid.mu,
        friction=checks.choice("model.friction", given.model.friction, ("steady", "unsteady")),
        atmosphere=fluid.atmosphere,
        altitude=fluid.altitude,
    )
    return _quoted_at_its_start(network) if network.origin.follows_flow else network


def _quoted_at_its_start(network: Network) -> Network:
    """With the `friction` that each pipe's law has at its steady flow. That changes no result."""
    plain = checks.known(network)
    speed = np.maximum(np.abs(complete(steadying(plain)).flow["pipes"]) / areas(plain), _SLOWEST)
    law = wall_law(plain)
    friction, by_law = (
        np.where(law.applies, law.drag(speed) / speed, x) for x in (plain.pipes.friction, 1.0)
    )
    return with_columns(network, "pipes", friction=checks.placed(friction), by_law=checks.placed(by_law))


def in_local_pressures(source: Source, network: Network) -> Source:
    """With its absolute pressures as the gauges of that network would read them."""
    topology = network.topology

    def atmospheres(path: datums.Path) -> tuple[float, float]:
        plain, name = checks.known(network), str(path[1])
        heights = [plain.nodes.elevation[~topology.level[: len(plain.nodes.head)]]]
        heights += [rows[:, 1] for rows in topology.surveys.values()]
        if path[0] == "node":
            heights = [plain.nodes.elevation[[topology.names["nodes"][name]]]]
        elif path[0] == "link" and "regulator" in path:
            side = topology.starts if "upstream_pressure" in path else topology.ends
            heights = [plain.nodes.elevation[side["valves"][[topology.names["valves"][name]]]]]
        air = atmosphere_at(plain, np.concatenate(heights) if heights[0].size else np.zeros(1))
        return float(air.min()), float(air.max())

    return source.with_keys(datums.rewritten(source.keys, atmospheres))


def _event(given: schema.Event) -> Event:
    """`time` moves the whole event so that it begins then, and `size` scales it so that it gets that far."""
    keys = given.model_dump(exclude_none=True, exclude={"time", "size"})
    if given.size is not None:
        quantity = next(x for x in ("opening", "speed", "burst", "demand", "trip") if x in keys)
        values, name = np.atleast_1d(keys[quantity]), given.link or given.node
        if not (farthest := max(values - values[0], key=abs)):
            raise ValueError(
                f"event.size is given, but the {quantity} of {name} has no change to scale. Remove it."
            )
        scaled = values[0] + (values - values[0]) / farthest * (
            given.sized(quantity, notes := []) - values[0]
        )
        keys[quantity] = np.where(np.abs(scaled) < 1e-15, 0.0, scaled)
        for note in notes:
            warnings.warn(note, checks.ModelWarning, stacklevel=2)
    if given.times is not None and len(given.times) > 1:  # two values at one time are a step
        times = np.array(given.times)
        keys["times"] = times + np.r_[0, np.diff(times) == 0] * 1e-6 * max(times.max(), 1e-3)
    event = Event(**keys)
    if given.time is None:
        return event
    if event.quantity == "trip":
        return Event(link=given.link, trip=given.time)
    times, changes = np.asarray(event.times), np.flatnonzero(np.diff(event.values))
    first = changes[0] if len(changes) else 0  # a knot before that only holds the first value
    return Event(
        **keys | {"times": times[first:] - times[first] + given.time, event.quantity: event.values[first:]}
    )


def start_notes(network: Network) -> list[str]:
    notes = []
    for event, *_ in tracks(network.events):
        if event.quantity in ("opening", "speed", "demand"):
            own = float(network[f"{'link' if event.key[0] else 'node'}.{event.target}.{event.quantity}"])
            if not np.isclose(own, first := float(event.values[0]), rtol=0.01, atol=1e-9) and (
                own or event.key[0]
            ):
                notes.append(
                    f"The event on {event.target} starts at {event.quantity} = {first:.4g}, but the network "
                    f"has {own:.4g}. The run starts from the steady state at {first:.4g}."
                )
    return notes
