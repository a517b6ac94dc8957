"""A pump without power: I·dω/dt = −torque, with the torque following its flow on Suter's curves."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from ..checks import Reals
from .interface import AbstractMechanism, Sensed
from .suter import Pumps, Rows, angle, faded
from .tables import piecewise

Outages = Float[Array, "pumps trips"]
_FEWEST_STEPS = 6.0  # in which a rotor can lose its speed, below which an explicit step would not be stable
_ON_A_STEP = 1e-6  # of a step, by which a trip may miss an instant and count as coming after it


def estimated_inertia(power: Reals, rated_speed: Reals) -> Reals:
    """Of motor and impeller (kg·m²), from the shaft power (W), by Thorley's fits. Real ones lie within a
    factor of about two."""
    kilowatts, rpm = power / 1e3, rated_speed * 30 / math.pi
    return 118 * (kilowatts / rpm) ** 1.48 + 1.5e7 * (kilowatts / rpm**3) ** 0.9556


class Spin(NamedTuple):
    speed: Array
    earlier: Array  # the speed a step ago
    flow: Array  # and the flow then


class Rotors(AbstractMechanism):
    """Each has no power from one of its `trips` until it is `caught`, at the end of the event that restarts
    it. From that event's start, the motor keeps it from turning more slowly than the event says."""

    angles: Rows
    torques: Rows  # WB
    own_angles: Rows  # of a power or efficiency curve
    excess: Rows  # of that curve's WB over Suter's
    duty: Pumps
    run_down: Pumps  # I·ω over the torque, at the duty point
    trips: Outages
    restarts: Outages
    caught: Outages

    def initial(self, sensed: Sensed) -> Spin:
        return Spin(sensed.setting, sensed.setting, sensed.flow)

    def _slowing(self, flow: Array, speed: Array, seconds: Array) -> Array:
        v = flow / self.duty
        x, square = angle(v, speed), speed**2 + v**2
        torque = piecewise(self.angles, self.torques, x)
        if self.excess.shape[1]:
            torque += faded(x, self.own_angles[:, 0], self.own_angles[:, -1]) * piecewise(
                self.own_angles, self.excess, x
            )
        least = (_FEWEST_STEPS * seconds) ** 2 * square
        return square * torque / (self.run_down**4 + least**2) ** 0.25

    def _is_free(self, time: Array) -> Array:
        return (time > self.trips) & (time < self.caught)

    def stepped(self, state: Spin, sensed: Sensed, time: Array, seconds: Array) -> Spin:
        flow, middle = (
            sensed.flow + (sensed.flow - state.flow) / 2,
            state.speed + (state.speed - state.earlier) / 2,
        )
        coasted = state.speed - seconds * self._slowing(flow, middle, seconds)
        free, since = self._is_free(time - _ON_A_STEP * seconds), (time - self.trips) / seconds
        share = jnp.sum(jnp.where(free, jnp.where(since > 1 + _ON_A_STEP, 1.0, since), 0.0), axis=1)
        speed = sensed.setting + share * (coasted - sensed.setting)
        driven = jnp.any(free & (time - seconds / 2 >= self.restarts), axis=1)
        return Spin(jnp.where(driven, jnp.maximum(speed, sensed.setting), speed), state.speed, sensed.flow)

    def rate(self, state: Spin, sensed: Sensed, time: Array, seconds: Array) -> Spin:
        free, following = self._is_free(time), (sensed.setting - state.speed) / seconds
        coasting = -self._slowing(sensed.flow, state.speed, seconds)
        driven = jnp.any(free & (time >= self.restarts), axis=1) & (following > coasting)
        return Spin(
            jnp.where(jnp.any(free, axis=1) & ~driven, coasting, following),
            (state.speed - state.earlier) / seconds,
            (sensed.flow - state.flow) / seconds,
        )

    def speeds(self, state: Spin, asked: Array, time: Array) -> Array:
        return jnp.where(jnp.any(self._is_free(time), axis=1), state.speed, asked)
