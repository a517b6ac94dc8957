"""The moving parts of a network's links, wired into its step: rotors, regulators' stems and check valves'
discs."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from ...model.checks import Scalar
from ...model.devices.check_valve import Discs
from ...model.devices.interface import AbstractMechanism, Sensed
from ...model.devices.regulator import Stems
from ...model.devices.rotor import Rotors
from ...model.devices.tables import filled
from ...model.network.equations import laws
from ...model.network.equations.laws import Settings
from ...model.network.equations.links import clusters_of
from ...model.network.equations.pumping import rotors_of
from ...model.network.equations.steady import Steady
from ...model.network.equations.wiring import Wiring, wired
from ...model.network.network import Network

Moving = dict[str, PyTree]  # the state of each mechanism
Nodes = Float[Array, " nodes"]


class Places(NamedTuple):
    """From all links and devices, from the valves and pumps, and from the nodes, to a mechanism's links."""

    flows: Wiring
    settings: Wiring
    starts: Wiring
    ends: Wiring


class Mechanisms(eqx.Module):
    parts: dict[str, AbstractMechanism]
    steady: Nodes  # ρg·head
    gauge: Nodes
    places: tuple[tuple[str, Places], ...] = eqx.field(static=True)

    def sensed(self, flow: Array, surge: Nodes, asked: Settings) -> dict[str, Sensed]:
        setting, gauge, head = jnp.concatenate(asked[:2]), self.gauge + surge, self.steady + surge
        return {
            name: Sensed(
                to.flows.spread(flow),
                to.settings.spread(setting),
                to.starts.spread(gauge),
                to.ends.spread(gauge),
                to.starts.spread(head) - to.ends.spread(head),
            )
            for name, to in self.places
        }

    def initial(self, sensed: dict[str, Sensed]) -> Moving:
        return {name: part.initial(sensed[name]) for name, part in self.parts.items()}

    def stepped(self, old: Moving, sensed: dict[str, Sensed], time: Scalar, seconds: Scalar) -> Moving:
        return {
            name: part.stepped(old[name], sensed[name], time, seconds) for name, part in self.parts.items()
        }

    def rates(self, old: Moving, sensed: dict[str, Sensed], time: Scalar, seconds: Scalar) -> Moving:
        return {name: part.rate(old[name], sensed[name], time, seconds) for name, part in self.parts.items()}

    def applied(self, settings: Settings, moving: Moving, time: Scalar) -> Settings:
        if isinstance(rotors := self.parts.get("rotors"), Rotors):
            settings = settings._replace(speed=rotors.speeds(moving["rotors"], settings.speed, time))
        if "stems" in self.parts:
            to, valves = dict(self.places)["stems"].settings, len(settings.capacity)
            openings = to.collect(moving["stems"].opening)[:valves]
            regulated = np.isin(np.arange(valves), to.index)
            settings = settings._replace(capacity=jnp.where(regulated, openings, settings.capacity))
        return settings

    def seats(self, moving: Moving) -> Array | None:
        if not isinstance(discs := self.parts.get("discs"), Discs):
            return None
        return dict(self.places)["discs"].flows.collect(discs.seats(moving["discs"]))

    def powered(self, by_hand: Array) -> "Mechanisms":
        """With those pumps turning as they are told, whatever their events say."""
        if not isinstance(rotors := self.parts.get("rotors"), Rotors):
            return self
        return eqx.tree_at(
            lambda x: x.parts["rotors"].trips, self, jnp.where(by_hand[:, None], 1e30, rotors.trips)
        )


def mechanisms_of(network: Network, start: Steady, impedance: Nodes) -> Mechanisms | None:
    """`impedance` is that of each node's pipes."""
    topology, found = network.topology, {}
    starts, ends = topology.joins("valves", "pumps")
    if (rotors := rotors_of(network)) is not None:
        found["rotors"] = rotors, np.arange(len(topology.names["valves"]), len(starts))
    if len(at := topology.fitted["regulators"]):
        setpoints, valves = laws.setpoints(network), jax.tree.map(lambda x: x[at], laws.throttles(network))
        held = jnp.where(
            setpoints.pressure < setpoints.upstream_pressure, impedance[ends[at]], impedance[starts[at]]
        )
        found["stems"] = Stems(setpoints, network.regulators.rate, valves, held + 1.0), at
    if (discs := network.check_valves).slam.shape[1]:
        found["discs"] = (
            Discs(discs.diameter, filled(discs.slam, np.array([1.0, 0.0]))),
            topology.fitted["check_valves"],
        )
    if not found:
        return None

    def places(at: np.ndarray) -> Places:
        links, sides = (
            tuple(at.tolist()),
            (wired(tuple(x[at].tolist()), topology.nodes) for x in (starts, ends)),
        )
        return Places(wired(links, clusters_of(topology).count), wired(links, len(starts)), *sides)

    wires = tuple((name, places(at)) for name, (_, at) in found.items())
    return Mechanisms({name: part for name, (part, _) in found.items()}, start.pressure, start.gauge, wires)
