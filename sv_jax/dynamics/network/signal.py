"""A network's events as the drives of its steps."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from ...model.checks import Scalar
from ...model.devices import pump as pumps
from ...model.network.equations import laws
from ...model.network.equations.steady import Steady
from ...model.network.events import Track
from ...model.network.network import Network
from ...model.pipe import GRAVITY
from ...model.schedule import Pieces
from ...model.valve import Valve
from ..clock import AbstractSignal

QUANTITIES = ("opening", "speed", "burst", "demand")  # in the order of `Settings`
_LEAST_POWER = 1e-3  # W, of a pump that trips while it passes nothing


class Coasting(eqx.Module):
    speed: Scalar
    trip: Scalar
    run_down: Scalar  # the time in which the speed halves

    def __call__(self, time: Array) -> Array:
        return self.speed / (1 + jnp.maximum(time - self.trip, 0.0) / self.run_down)

    def means(self, edges: Array) -> Array:
        return jnp.diff(pumps.coasting(self.speed, self.trip, self.run_down, edges)) / jnp.diff(edges)


class Succession(eqx.Module):
    """One signal until `start`, and then another. Until `caught`, the higher of the two."""

    earlier: "Channel"
    later: Pieces | Coasting
    start: Scalar
    caught: Scalar  # the end of a restart, which cannot slow a pump that still coasts

    def __call__(self, time: Array) -> Array:
        return self._blend(self.earlier(time), self.later(time), time >= self.start, time >= self.caught)

    def means(self, edges: Array) -> Array:
        past = (jnp.clip((edges[1:] - time) / jnp.diff(edges), 0, 1) for time in (self.start, self.caught))
        return self._blend(self.earlier.means(edges), self.later.means(edges), *past)

    @staticmethod
    def _blend(earlier: Array, later: Array, started: Array, caught: Array) -> Array:
        higher = jnp.maximum(earlier, later)
        return earlier + started * (higher - earlier) + caught * (later - higher)


Channel = Pieces | Coasting | Succession


class Inputs(NamedTuple):
    moved: list[Array | None]  # for each of `QUANTITIES`, a value for each part that an event moves
    time: Array | None


class EventSignal(AbstractSignal):
    channels: tuple[tuple[tuple[Channel, Valve | None], ...], ...]  # for each of `QUANTITIES`
    timed: bool = eqx.field(static=True)  # whether there is a user's device, which may read the time

    def __call__(self, index: Array, edges: Array) -> tuple[PyTree, PyTree]:
        def means(signal: Channel, curve: Valve | None) -> Array:
            return signal.means(edges[1:]) if curve is None else curve.capacity(signal.means(edges[1:]))

        moved = [jnp.stack([means(*x) for x in kind], axis=1) if kind else None for kind in self.channels]
        return Inputs(moved, (edges[1:-1] + edges[2:]) / 2 if self.timed else None), None


def _coasting(network: Network, steady: Steady, index: int, trip: Scalar, before: Channel | None) -> Coasting:
    """The power is that of the steady state, scaled to the speed; or the duty point's, if it passed none."""
    topology, given, flow = network.topology, network.pumps, steady.flow["pumps"][index]
    gain = steady.pressure[topology.ends["pumps"][index]] - steady.pressure[topology.starts["pumps"][index]]
    speed, power = given.speed[index], flow * gain
    if before is not None:
        speed, first = before(trip), before(0 * trip)
        head = pumps.gain(given.starts, given.terms, jnp.ones_like(given.duty), given.duty)[index]
        runs = (flow > 0) & (first > 0)
        at_duty = network.density * GRAVITY * given.duty[index] * head
        power = speed**3 * jnp.where(runs, power / jnp.where(runs, first, 1.0) ** 3, at_duty)
    energy = given.inertia[index] * (given.rated_speed[index] * speed) ** 2
    power = jnp.maximum(power / given.efficiency[index], _LEAST_POWER)
    return Coasting(speed, trip, jnp.maximum(energy / power, 1e-9))


def _channel(network: Network, steady: Steady, track: Track, index: int) -> Channel:
    found, coasts = None, False
    for event in track:
        start, trips = event.times[0], event.quantity == "trip"
        own = _coasting(network, steady, index, start, found) if trips else Pieces(event.polyline())
        found = own if found is None else Succession(found, own, start, event.times[-1] if coasts else start)
        coasts = trips
    assert found is not None
    return found


def event_signal(network: Network, steady: Steady) -> EventSignal:
    def channels(quantity: str) -> tuple[tuple[Channel, Valve | None], ...]:
        curves = network.curves if quantity == "opening" else {}
        return tuple(
            (_channel(network, steady, track, index), curves.get(track[0].target))
            for track, index in zip(*laws.event_places(network, quantity), strict=True)
        )

    return EventSignal(tuple(map(channels, QUANTITIES)), network.topology.has_own_devices)
