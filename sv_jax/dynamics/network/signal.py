"""A network's events as the drives of its steps."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from ...model.checks import Scalar
from ...model.controls import Law, explicit, gauss_means
from ...model.devices import pump as pumps
from ...model.network.drivers import driven, loops, settings_of, stops
from ...model.network.equations import laws
from ...model.network.equations.steady import Steady
from ...model.network.events import OF_NODES, QUANTITIES, Track
from ...model.network.network import Network
from ...model.pipe import GRAVITY
from ...model.schedule import Pieces
from ...model.valve import Valve
from ..clock import AbstractSignal

_BUNDLED = 4  # events, from which they are mapped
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


class Following(eqx.Module):
    """One link's part of a law."""

    law: Law
    most: np.ndarray
    column: int = eqx.field(static=True)

    def __call__(self, time: Array) -> Array:
        return settings_of(self.law, self.most, time)[..., self.column]

    def means(self, edges: Array) -> Array:
        return gauss_means(self, self.law.duration, edges)


class Bundle(eqx.Module):
    """Many plain events with equally many knots, which compile as one. Each gives a column."""

    pieces: Pieces

    def __call__(self, time: Array) -> Array:
        return jax.vmap(lambda one: one(time), out_axes=-1)(self.pieces)

    def means(self, edges: Array) -> Array:
        return jax.vmap(lambda one: one.means(edges), out_axes=-1)(self.pieces)


Channel = Pieces | Coasting | Succession | Following | Bundle


class Inputs(NamedTuple):
    moved: list[Array | None]  # for each of `QUANTITIES`, a value for each part that an event moves
    time: Array | None
    instant: Array | None = None  # its index, as a float


class EventSignal(AbstractSignal):
    channels: tuple[tuple[tuple[Channel, Valve | None], ...], ...]  # for each of `QUANTITIES`
    timed: bool = eqx.field(static=True)  # whether a user's device or policy may read the time

    counted: bool = eqx.field(static=True, default=False)  # whether the inputs need their `instant`

    def __call__(self, index: Array, edges: Array) -> tuple[PyTree, PyTree]:
        times, count = (edges[1:-1] + edges[2:]) / 2, index[1:].astype(edges.dtype)
        moved = self._columns(lambda signal: signal.means(edges[1:]), len(times))
        control = Inputs(moved, times if self.timed else None, count if self.counted else None)
        return control, Inputs(self._columns(lambda signal: signal(times), len(times), False), times, count)

    def at(self, time: Array, curved: bool = True) -> Inputs:
        """At one instant. Unless `curved`, valves have their openings and not their capacities."""
        moved = self._columns(lambda signal: signal(time[None]), 1, curved)
        return Inputs(jax.tree.map(lambda x: x[0], moved), time)

    def _columns(
        self, read: Callable[[Channel], Array], rows: int, curved: bool = True
    ) -> list[Array | None]:
        def column(signal: Channel, curve: Valve | None) -> Array:
            return jnp.reshape(curve.capacity(read(signal)) if curved and curve else read(signal), (rows, -1))

        return [
            jnp.concatenate([column(*x) for x in kind], axis=1) if kind else None for kind in self.channels
        ]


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
    driver = driven(network.drivers, track[0].target) if track[0].key[0] else None
    if driver is not None and isinstance(law := explicit(driver.driver), Law):
        return Following(law, stops(network.topology, law), driver.column)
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
        curves, (tracks, places) = (
            network.curves if quantity == "opening" else {},
            laws.event_places(network, quantity),
        )
        alike = len({(len(track), len(track[0].times)) for track in tracks}) == 1 and len(tracks[0]) == 1
        if quantity in OF_NODES and len(tracks) >= _BUNDLED and alike:
            times, values = (
                jnp.stack([getattr(track[0], x) for track in tracks]) for x in ("times", "values")
            )
            return (
                (
                    Bundle(
                        jax.vmap(lambda *knots: Pieces(tracks[0][0].moved(*knots).polyline()))(times, values)
                    ),
                    None,
                ),
            )
        return tuple(
            (_channel(network, steady, track, index), curves.get(track[0].target))
            for track, index in zip(tracks, places, strict=True)
        )

    timed = network.topology.has_own_devices or bool(loops(network.drivers))
    return EventSignal(tuple(map(channels, QUANTITIES)), timed)
