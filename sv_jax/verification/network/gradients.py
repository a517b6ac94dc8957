"""A network's reversible gradient against the checkpointed adjoint and differences."""

import diffrax
import numpy as np
from jaxtyping import PyTree

from ...dynamics.cost import cost
from ...dynamics.network.setup import check_runnable
from ...model import checks
from ...model.devices.fields import Declared
from ...model.network.equations import laws
from ...model.network.events import Event
from ...model.network.mesh import Mesh, mesh_of
from ...model.network.network import Network, columns_of, with_origin
from ...model.network.topology import LINKS
from ...model.objectives import AbstractObjective
from ..differences import Blocks, Compared, compare
from ..directions import Directions, Quantity

_MARGIN = 1e-3  # of the wave speeds, for the differences to move in
_TYPICAL = 0.1  # m/s in the narrowest pipe, as a demand
# What only helps the steady state's solver.
_INERT = ("flow", "offset", "start", "starts", "terms", "duty")


def compare_on_network(
    network: Network, objective: AbstractObjective, cells: int | None
) -> tuple[Compared, list[str]]:
    """And notes on what has no derivative."""
    check_runnable(network)
    network = with_origin(checks.known(network), viscous=True)
    mesh = mesh_of(network, cells, margin=_MARGIN)
    stuck = _Stuck(network)
    directions = Directions(network, _quantities(network, mesh, stuck))

    def function(point: Blocks, adjoint: diffrax.AbstractAdjoint | None = None) -> PyTree:
        return cost(directions.moved(network, point), None, objective, cells=mesh, adjoint=adjoint)

    return compare(function, directions.point, directions.differences), stuck.notes()


class _Stuck:
    """The parts at which the cost jumps, or has no finite slope, as a value leaves 0."""

    def __init__(self, network: Network) -> None:
        self.topology = topology = network.topology
        first = checks.known(laws.initial_settings(network))
        self.pumps, shut = first.speed == 0, first.capacity == 0
        through = np.r_[np.ones(len(topology.names["pipes"]), bool), ~shut, ~self.pumps]
        groups = topology.zones(*(side[through] for side in topology.joins(*LINKS)))
        cut_off = ~np.isin(groups, groups[topology.fixed])
        self.nodes = cut_off[: len(topology.names["nodes"])]
        self.steep = np.array(
            [
                name in network.curves and network.curves[name].characteristic == "quick-opening"
                for name in topology.names["valves"]
            ],
            bool,
        )
        self.valves = shut & (cut_off[topology.starts["valves"]] | cut_off[topology.ends["valves"]])

    def of_event(self, event: Event) -> np.ndarray:
        kind = {"opening": "valves", "speed": "pumps"}.get(event.key[2], "nodes")
        at = self.topology.names[kind][event.target]
        at_first = np.arange(len(event.values)) == 0 if kind == "nodes" else True
        return np.asarray((getattr(self, kind)[at] & at_first) | (kind == "valves" and self.steep[at]))

    def notes(self) -> list[str]:
        found = (
            (self.pumps, "the speed of a pump at rest, which is shut until it turns"),
            (self.steep, "the opening of a shut quick-opening valve, whose slope is infinite"),
            (self.nodes, "what would join or drain a zone that is cut off, whose pressure would jump"),
        )
        return [
            f"There is no derivative in {what}, so that is left out." for parts, what in found if parts.any()
        ]


def _of_field(field: Declared) -> dict[str, PyTree] | None:
    """None for a limit, which moves nothing."""
    return (
        None if field.role == "limit" else {"typical": 1.0, "low": -np.inf if field.sign == "finite" else 0.0}
    )


def _quantities(network: Network, mesh: Mesh, stuck: _Stuck) -> dict[str, Quantity[Network]]:
    flow = _TYPICAL * np.pi / 4 * float(network.pipes.diameter.min()) ** 2
    anywhere: dict[str, PyTree] = {"typical": 10.0, "low": -np.inf}
    special: dict[str, dict[str, PyTree]] = {
        **dict.fromkeys(("elevation", "head"), anywhere),
        # At 0 a demand passes from an inflow, which is constant, to an orifice.
        "demand": {"typical": flow, "stuck": [stuck.nodes]},
        "leak": {"typical": flow, "stuck": [stuck.nodes]},
        "friction": {"typical": 0.02},
        "minor_loss": {"typical": 1.0},
        "laminar": {"typical": 64.0},
        "opening": {"typical": 1.0, "high": 1.0, "stuck": [stuck.valves | stuck.steep]},
        "recovered": {"typical": 1.0, "high": 1.0},
    }
    found, topology = {}, network.topology
    for kind in (kind for kind, names in topology.names.items() if names):
        device, values = topology.devices.get(kind), columns_of(network, kind).values
        for name in values:
            how = special.get(name, {}) if device is None else _of_field(device.declared[name])
            if how is not None and (device or name not in _INERT):
                plain = device is None or (device.built_in and name not in ("area", "kv"))
                block = name if plain and name != "kv" else f"{kind.removesuffix('s')}_{name}"
                found[block] = Quantity[Network](
                    lambda n, kind=kind, name=name: [columns_of(n, kind).values[name]], **how
                )
    found |= {name: Quantity(lambda n, name=name: [getattr(n, name)]) for name in ("density", "viscosity")}
    found["valve_table"] = Quantity(lambda n: [x.table[1] for x in n.curves.values() if x.table is not None])
    found["times"] = Quantity(lambda n: [x.times for x in n.events], 100 * mesh.step, proportional=False)
    for block, quantities, typical, high in (
        ("values", ("opening",), 1.0, 1.0),
        ("speeds", ("speed",), 1.0, np.inf),
        ("draws", ("burst", "demand"), flow, np.inf),
    ):
        found[block] = Quantity(
            lambda n, chosen=quantities: [x.values for x in n.events if x.quantity in chosen],
            typical,
            high=high,
            stuck=[stuck.of_event(x) for x in network.events if x.quantity in quantities],
        )
    return found
