"""A network's case file."""

from typing import Any

import equinox as eqx
import numpy as np

from ..design.ensemble import Uncertainty
from ..design.limits import Limits
from ..design.network.control import Control, linear_events, with_room_for
from ..design.optimize import optimize
from ..dynamics.simulate import simulate
from ..model import checks
from ..model.network.events import Event, tracks
from ..model.network.network import Network, changed_in
from ..model.objectives import AbstractObjective
from ..runtime.jobs import complete
from ..verification.network.replay import steadying
from . import defaults, network_parts, sections
from . import network_schema as schema
from .epanet import Imported, read_epanet
from .source import Source, collected, judging

_FRICTION_ROUNDS = 5  # each brings a factor that depends on the flow about ten times closer
_NOTHING = Imported({}, {}, {}, 1.0, 0.0, ())


class NetworkCase(eqx.Module):
    """In SI. `notes` warn of how the file was read, and `assumptions` list what it left out."""

    network: Network
    controls: tuple[Control, ...]
    objective: AbstractObjective
    limits: Limits
    uncertainty: Uncertainty | None
    aggregate: str = eqx.field(static=True)
    notes: tuple[str, ...] = eqx.field(static=True)
    _source: Source = eqx.field(static=True)
    assumptions: tuple[str, ...] = eqx.field(static=True, default=())

    @property
    def name(self) -> str:
        return self._source.name

    def linear_closure(self) -> tuple[Event, ...]:
        """Each control at a constant rate."""
        return linear_events(checks.known(self.network), self.controls)

    def simulate(self, schedule: Any = None, **options: Any) -> Any:
        """`sv.simulate` on this case, by default with its controls at a constant rate."""
        return simulate(self.network, self.linear_closure() if schedule is None else schedule, **options)

    def optimize(self, **options: Any) -> Any:
        """`sv.optimize` on this case. Options add to the file's settings or replace them."""
        return defaults.assuming(optimize(**{**self._settings(), **options}), self.assumptions)

    def _settings(self) -> dict[str, Any]:
        names = ("objective", "limits", "uncertainty", "aggregate")
        return {
            "line": self.network,
            "closure": self.controls,
            **{name: getattr(self, name) for name in names},
        }

    def __repr__(self) -> str:
        return f"Case {self.name}: {repr(self.network).partition(': ')[2]}"


def build_network_case(source: Source) -> NetworkCase:
    given, notes = sections.validate(schema.Document, source.keys)
    if given.objective.settle_time is not None:
        raise ValueError("objective.settle_time applies to a line only. A network runs to network.horizon.")
    imported = _NOTHING if given.network.epanet is None else read_epanet(source.folder / given.network.epanet)
    with collected() as of_curves:
        network = _network(given, imported, source)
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
    sized = {"kv", "cv", "loss_coefficient", "kind"}
    plain = {name for name, link in given.link.items() if link.model_fields_set & sized}
    regulators = tuple(one for one in imported.regulators if one.link not in plain)
    network = changed_in(network, _origin=network._origin._replace(regulators=regulators))
    viscous = given.model.friction == "unsteady" or any(
        link.roughness is not None for link in given.link.values()
    )
    notes += given.fluid.notes(any(link.wall_thickness for link in given.link.values()), viscous)
    return NetworkCase(
        network=network,
        controls=controls,
        limits=Limits(limits.max_pressure, limits.min_pressure, limits.max_rate, **places),
        **shared,
        notes=tuple(dict.fromkeys((*imported.notes, *of_curves, *notes, *start_notes(network)))),
        _source=source,
        assumptions=(*imported.notes, *defaults.of_network(given, imported.links, list(network.curves))),
    )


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

    def built(flows: dict[str, float]) -> Network:
        return Network(
            nodes,
            builder.links(flows),
            events,
            horizon=given.network.horizon,
            watch=given.network.watch,
            step=given.network.step,
            output=given.output.nodes or None,
            density=fluid.rho,
            vapour_pressure=fluid.vapour_pressure,
            viscosity=fluid.mu,
            friction=checks.choice("model.friction", given.model.friction, ("steady", "unsteady")),
        )

    network = built({})
    if any(link.roughness is not None or link.hazen_williams for link in given.link.values()):
        for _ in range(_FRICTION_ROUNDS):
            flows = complete(steadying(network)).flow["pipes"]
            network = built(dict(zip(network.names("pipes"), flows.tolist(), strict=True)))
    return network


def _event(given: schema.Event) -> Event:
    keys = given.model_dump(exclude_none=True)
    if given.times is not None and len(given.times) > 1:  # two values at one time are a step
        times = np.array(given.times)
        keys["times"] = times + np.r_[0, np.diff(times) == 0] * 1e-6 * max(times.max(), 1e-3)
    return Event(**keys)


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
