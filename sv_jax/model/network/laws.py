"""The pressure that each kind of link takes from a flow. The steady state and the transient share these."""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..line import ATMOSPHERE, GRAVITY
from ..valve import KV, root
from . import pumps
from .events import Track, tracks
from .network import Network

Values = Float[Array, " parts"]
_SEATED = 1e-7  # of the open valve's capacity


def resistance(network: Network, kv: Any) -> Any:
    """r in Δp = r·Q·|Q|."""
    return network.density * (1 / (KV * kv)) ** 2


def pipe_resistances(network: Network) -> tuple[Values, Values]:
    """R and R₁ in Δp = (R·|Q| + R₁)·Q."""
    pipes = network.pipes
    area = math.pi / 4 * pipes.diameter**2
    square = (
        network.density * (pipes.friction * pipes.length / pipes.diameter + pipes.minor_loss) / (2 * area**2)
    )
    return square, pipes.laminar * network.viscosity * pipes.length / (2 * pipes.diameter**2 * area)


class Valves(eqx.Module):
    """Δp = r·(1/φ² − recovered)·Q·|Q|."""

    resistance: Values
    recovered: Values

    @staticmethod
    def of(network: Network) -> "Valves":
        return Valves(resistance(network, network.valves.kv), network.valves.recovered)

    def loss(self, flow: Values, capacity: Values) -> Values:
        factor = 1 / jnp.where(self.shut(capacity), 1.0, capacity) ** 2 - self.recovered
        return self.resistance * factor * flow * jnp.abs(flow)

    def shut(self, capacity: Values) -> Array:
        return capacity < _SEATED

    def unseating(self, drop: Values, one_way: np.ndarray) -> Values:
        """dQ/dφ of a shut valve. Q = φ·√(Δp/r) is smooth in φ there, where `loss` is not."""
        return root(jnp.where(one_way, jnp.maximum(drop, 0.0), drop) / self.resistance)


class Pumps(eqx.Module):
    """A pump that starts at rest is shut until it turns."""

    starts: Float[Array, "pumps pieces"]
    terms: Float[Array, "pumps pieces 3"]  # in Pa
    idle: Array

    @staticmethod
    def of(network: Network, speed: Values) -> "Pumps":
        return Pumps(network.pumps.starts, network.density * GRAVITY * network.pumps.terms, speed == 0)

    def loss(self, flow: Values, speed: Values) -> Values:
        return -pumps.gain(self.starts, self.terms, speed, flow)

    def shut(self, speed: Values) -> Array:
        return self.idle & (speed <= 0)


class Stores(eqx.Module):
    """With x stored, Δp = p₀·((V₀/(V₀ − x))ⁿ − 1) + ρg·x/A + r·Q·|Q|. A tank has p₀ = 0."""

    gas: Values  # p₀, absolute
    per_volume: Values  # 1/V₀
    exponent: Values
    lift: Values  # ρg/A
    resistance: Values

    @staticmethod
    def of(network: Network, gauge: Values) -> "Stores":
        """`gauge` is each node's steady pressure."""
        tanks, vessels, weight = network.tanks, network.vessels, network.density * GRAVITY
        gas = gauge[network._shape.starts["vessels"]] + ATMOSPHERE - weight * vessels.water_level
        none = jnp.zeros_like(tanks.area)
        return Stores(
            jnp.concatenate([none, gas]),
            jnp.concatenate([none, 1 / vessels.gas_volume]),
            jnp.concatenate([none, vessels.exponent]),
            weight * jnp.concatenate([1 / tanks.area, 1 / vessels.area]),
            resistance(network, jnp.concatenate([tanks.kv, vessels.kv])),
        )

    def loss(self, flow: Values, stored: Values) -> Values:
        # Past a thousandfold compression the law goes on straight, so that an iteration can come back.
        filled = stored * self.per_volume
        held = jnp.minimum(filled, 0.999)
        squeeze = jnp.expm1(-self.exponent * jnp.log1p(-held))
        squeeze += (1 + squeeze) * self.exponent * (filled - held) / (1 - held)
        return self.gas * squeeze + self.lift * stored + self.resistance * flow * jnp.abs(flow)


class Reliefs(eqx.Module):
    """The gauge pressure that passes Q: straight from the set pressure to full lift, and then r·Q²."""

    set_pressure: Values
    slope: Values
    resistance: Values

    @staticmethod
    def of(network: Network) -> "Reliefs":
        given, r = network.reliefs, resistance(network, network.reliefs.kv)
        rated = (given.set_pressure * (1 + given.overpressure) / r) ** 0.5
        return Reliefs(given.set_pressure, given.set_pressure * given.overpressure / rated, r)

    def loss(self, flow: Values) -> Values:
        return jnp.maximum(self.set_pressure + self.slope * flow, self.resistance * flow**2)


class Settings(NamedTuple):
    """All that an event can move."""

    capacity: Values  # of each valve
    speed: Values
    burst: Values  # of each node
    demand: Values


def event_places(network: Network, quantity: str) -> tuple[list[Track], np.ndarray]:
    """The events that move a field of `Settings`, by part, and the index of each part."""
    kind = {"opening": "valves", "speed": "pumps"}.get(quantity, "nodes")
    found = tracks([event for event in network.events if event.key[2] == quantity])
    return found, np.array([network._shape.names[kind][track[0].target] for track in found], int)


def capacity(network: Network, name: str, opening: Any) -> Any:
    return network.curves[name].capacity(opening) if name in network.curves else opening


def initial_settings(network: Network) -> Settings:
    shape = network._shape
    hidden = shape.nodes - len(shape.names["nodes"])
    demand = jnp.pad(network.nodes.demand, (0, hidden))
    held = {
        "opening": network.valves.opening,
        "speed": network.pumps.speed,
        "burst": 0 * demand,
        "demand": demand,
    }
    for quantity, values in held.items():
        held[quantity] = jnp.asarray(values)
        for (event, *_), index in zip(*event_places(network, quantity), strict=True):
            if event.quantity != "trip":
                held[quantity] = held[quantity].at[index].set(event.values[0])
    for name in network.curves:
        index = shape.names["valves"][name]
        held["opening"] = held["opening"].at[index].set(capacity(network, name, held["opening"][index]))
    return Settings(*held.values())


def node_values(network: Network) -> tuple[Values, Values]:
    """Each node's ρg·elevation, and its leak as k in Q = k·√p."""
    shape, weight = network._shape, network.density * GRAVITY
    leak = jnp.pad(network.nodes.leak, (0, shape.nodes - len(shape.names["nodes"])))
    return weight * network.nodes.elevation[shape.owners], leak * weight**-0.5
