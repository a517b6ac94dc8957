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
from ...model.network.drivers import driven, loops, settings_of, stops
from ...model.network.equations import laws
from ...model.network.equations.pumping import tripped
from ...model.network.events import OF_NODES, QUANTITIES, Track
from ...model.network.network import Network
from ...model.schedule import Pieces
from ...model.valve import Valve
from ..clock import AbstractSignal

_BUNDLED = 4  # events, from which they are mapped


class Held(eqx.Module):
    value: Scalar

    def __call__(self, time: Array) -> Array:
        return self.value + 0 * time

    def means(self, edges: Array) -> Array:
        return self(edges[1:])


class Succession(eqx.Module):
    """One signal until `start`, and then another."""

    earlier: "Channel"
    later: Pieces
    start: Scalar

    def __call__(self, time: Array) -> Array:
        return jnp.where(time >= self.start, self.later(time), self.earlier(time))

    def means(self, edges: Array) -> Array:
        earlier, started = (
            self.earlier.means(edges),
            jnp.clip((edges[1:] - self.start) / jnp.diff(edges), 0, 1),
        )
        return earlier + started * (self.later.means(edges) - earlier)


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


Channel = Pieces | Held | Succession | Following | Bundle


class Inputs(NamedTuple):
    moved: list[Array | None]  # for each of `QUANTITIES`, a value for each part that an event moves
    time: Array | None
    instant: Array | None = None  # its index, as a float


class EventSignal(AbstractSignal):
    channels: tuple[tuple[tuple[Channel, Valve | None], ...], ...]  # for each of `QUANTITIES`
    timed: bool = eqx.field(static=True)  # whether a rotor, or a user's device or policy, reads the time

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


def _channel(network: Network, track: Track, index: int) -> Channel:
    driver = driven(network.drivers, track[0].target) if track[0].key[0] else None
    if driver is not None and isinstance(law := explicit(driver.driver), Law):
        return Following(law, stops(network.topology, law), driver.column)
    # A trip is its rotor's business: the signal is the speed that the motor asks for while it has power.
    found = Held(network.pumps.speed[index]) if track[0].quantity == "trip" else None
    for event in (event for event in track if event.quantity != "trip"):
        own = Pieces(event.polyline())
        found = own if found is None else Succession(found, own, event.times[0])
    assert found is not None
    return found


def event_signal(network: Network) -> EventSignal:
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
            (_channel(network, track, index), curves.get(track[0].target))
            for track, index in zip(tracks, places, strict=True)
        )

    timed = network.topology.has_own_devices or bool(loops(network.drivers) or tripped(network))
    return EventSignal(tuple(map(channels, QUANTITIES)), timed)
