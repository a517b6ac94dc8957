"""Feedback in a network's step. Each actuator relaxes, exactly, toward what its policy asks for in the middle
of the step. The pressures there are extrapolated from the last two instants, which is second order and
explicit."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...model.checks import Scalar
from ...model.controls import Feedback, explicit, within_stops
from ...model.network.drivers import loops, stops
from ...model.network.equations.laws import Settings
from ...model.network.equations.wiring import Wiring, wired
from ...model.network.network import Network
from ...model.valve import Valve


class Actuators(NamedTuple):
    setting: Float[Array, " links"]
    earlier: Float[Array, " sensors"]  # the surge a step ago
    total: Float[Array, " sensors"]  # its integral over time, up to half a step ago


class Loop(eqx.Module):
    feedback: Feedback
    gauge: Float[Array, " sensors"]  # at the steady state
    most: Float[np.ndarray, " links"]
    curves: tuple[Valve | None, ...]
    sensors: Wiring = eqx.field(static=True)
    places: tuple[Wiring, Wiring] = eqx.field(static=True)  # from its links to the valves, and to the pumps

    def starting(self, inputs: Settings, surge: Float[Array, " nodes"]) -> Actuators:
        """Where those openings and speeds are."""
        now = self.sensors.spread(surge)
        setting = sum(wiring.collect(x) for wiring, x in zip(self.places, inputs, strict=False))
        return Actuators(jnp.asarray(setting), now, 0 * now)

    def stepped(self, old: Actuators, surge: Array, time: Scalar, seconds: Scalar) -> Actuators:
        """To `time`, from the step before, when the nodes had that surge."""
        now = self.sensors.spread(surge)
        total = old.total + seconds * now
        target = self._target(time - seconds / 2, now + (now - old.earlier) / 2, total)
        return Actuators(
            old.setting - jnp.expm1(-seconds / self.feedback.lag) * (target - old.setting), now, total
        )

    def rates(self, old: Actuators, surge: Array, time: Scalar, seconds: Scalar) -> Actuators:
        now = self.sensors.spread(surge)
        return Actuators(
            (self._target(time, now, old.total) - old.setting) / self.feedback.lag,
            (now - old.earlier) / seconds,
            now,
        )

    def _target(self, time: Scalar, surge: Array, total: Array) -> Array:
        return within_stops(self.feedback.target(time, self.gauge + surge, total).reshape(-1), self.most)

    def applied(self, settings: Settings, actuators: Actuators, curved: bool = True) -> Settings:
        values = actuators.setting
        if curved and any(self.curves):
            values = jnp.stack(
                [curve.capacity(x) if curve else x for curve, x in zip(self.curves, values, strict=True)]
            )
        capacity, speed = (
            jnp.where(wiring.is_wired, wiring.spread(values), x)
            for wiring, x in zip(self.places, settings, strict=False)
        )
        return settings._replace(capacity=capacity, speed=speed)


def loops_of(network: Network, gauge: Float[Array, " nodes"]) -> tuple[Loop, ...]:
    topology, found = network.topology, []
    for feedback in loops(network.drivers):
        links, converted = feedback.link or (), explicit(feedback)
        assert isinstance(converted, Feedback)
        sensors = wired(
            tuple(topology.names["nodes"][name] for name in feedback.sensors or ()), topology.nodes
        )
        valves, pumps = (
            wired(
                tuple(links.index(name) if name in links else -1 for name in topology.names[kind]), len(links)
            )
            for kind in ("valves", "pumps")
        )
        curves = tuple(network.curves.get(name) for name in links)
        found.append(
            Loop(
                converted, sensors.spread(gauge), stops(topology, feedback), curves, sensors, (valves, pumps)
            )
        )
    return tuple(found)
