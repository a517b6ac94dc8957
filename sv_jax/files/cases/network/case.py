"""A network's case file."""

import dataclasses
import warnings

import numpy as np

from ....design.limits import Limits
from ....design.network.control import Control, linear_events, start_notes, with_room_for
from ....model import checks
from ....model.network.equations.friction import areas, wall_law
from ....model.network.events import Event
from ....model.network.keys.events import beginning_at, reaching
from ....model.network.network import Network, atmosphere_at, with_columns, with_origin
from ....runtime.jobs import complete
from ....runtime.progress import announce
from ....verification.network.replay import steadying
from .. import datums, defaults, sections
from ..case import Case
from ..epanet.imported import LARGE, Imported, read_epanet
from ..epanet.start import differences
from ..source import Source, collected, judging
from . import parts as network_parts
from . import schema
from .profiles import surveyed

_SLOWEST = 0.3  # m/s, at which the friction of a slower pipe is quoted
_NOTHING = Imported("", {}, {}, {})


def build_network_case(source: Source) -> Case:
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


def _case(given: schema.Document, imported: Imported, source: Source, notes: list[str]) -> Case:
    if len(imported.nodes) > LARGE:
        announce("Building the network", 0.4)
    with collected() as of_curves:
        given, of_surveys = surveyed(given, imported, source.folder)
        network = _network(given, imported, source)
    if (local := _in_local_pressures(source, network)).keys != source.keys:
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
    own_speeds = tuple(name for name, link in given.link.items() if link.wave_speed or link.youngs_modulus)
    network = with_origin(
        network,
        own_speeds=own_speeds,
        regulators=regulators,
        departures=departures,
        triggers=imported.triggers,
        held_tanks=held,
    )
    viscous = given.model.friction == "unsteady" or any(
        link.roughness is not None for link in given.link.values()
    )
    notes += given.fluid.notes(any(link.youngs_modulus for link in given.link.values()), viscous)
    return Case(
        system=network,
        moves=controls,
        route=tuple(given.output.route or ()) or None,
        limits=Limits(
            limits.max_pressure, limits.min_pressure, limits.max_rate, **places, margin=limits.margin
        ),
        **shared,
        notes=tuple(dict.fromkeys((*imported.notes, *of_curves, *notes, *start_notes(network), *moved))),
        source=source,
        assumptions=(
            *imported.assumptions,
            *of_surveys,
            *defaults.of_network(given, bool(imported.links)),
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
        demand_model=given.network.demand_model,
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


def in_local_pressures(source: Source, case: Case) -> Source:
    return _in_local_pressures(source, case.network)


def _in_local_pressures(source: Source, network: Network) -> Source:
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
    keys = given.model_dump(exclude_none=True, exclude={"time", "size"})
    if given.times is not None and len(given.times) > 1:  # two values at one time are a step
        times = np.array(given.times)
        keys["times"] = times + np.r_[0, np.diff(times) == 0] * 1e-6 * max(times.max(), 1e-3)
    event, notes = Event(**keys), []
    if given.size is not None:
        event = reaching(event, 0.0 if event.quantity == "trip" else given.sized(event.quantity, notes))
    for note in notes:
        warnings.warn(note, checks.ModelWarning, stacklevel=2)
    return event if given.time is None else beginning_at(event, given.time)
