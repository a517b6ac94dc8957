"""A user's feedback and source in the characteristics solver. Their functions are taken as they are."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...model.checks import Reals
from ...model.controls import Feedback
from ...model.source import SourceFunction, accelerations


class Actuator(NamedTuple):
    setting: Reals
    total: Reals  # each sensor's surge, integrated to the instant before the last


class Controller(NamedTuple):
    feedback: Feedback
    sensors: np.ndarray  # points
    steady: np.ndarray  # ρg·head at each
    datum: np.ndarray  # ρg·elevation
    most: np.ndarray  # of each link

    def at_rest(self) -> Actuator:
        return Actuator(self.feedback.initial + 0 * self.most, 0 * self.steady)

    def advanced(self, old: Actuator, time: Array, step: Array, now: Array, before: Array) -> Actuator:
        """To `time`, with the policy's answers at the last two instants continued straight through the
        step."""

        def answer(back: int, pressure: Array, total: Reals) -> Array:
            when, gauge = jnp.maximum(time - back * step, 0.0), pressure[self.sensors] - self.datum
            return jnp.clip(self.feedback.target(when, gauge, jnp.asarray(total)).reshape(-1), 0.0, self.most)

        total = old.total + step * ((now + before)[self.sensors] / 2 - self.steady)
        latest, earlier, lags = answer(1, now, total), answer(2, before, old.total), step / self.feedback.lag
        reach = -jnp.expm1(-lags)
        setting = old.setting + reach * (latest - old.setting) + (1 - reach / lags) * (latest - earlier)
        return Actuator(jnp.clip(setting, 0.0, self.most), total)


class Drag(NamedTuple):
    function: SourceFunction
    datum: np.ndarray  # ρg·elevation at each point
    area: np.ndarray  # of each reach
    mass: np.ndarray  # ρΔl

    def loss(self, time: Array, now: tuple[Array, ...], before: tuple[Array, ...]) -> Array:
        """Along each reach, at `time`, half a step after `now`."""
        pressure, arriving, *_, leaving = (
            1.5 * a - 0.5 * b for a, b in zip((*now, now[-1]), (*before, before[-1]), strict=True)
        )
        gauge, velocity = pressure - self.datum, (leaving[:-1] + arriving[1:]) / (2 * self.area)
        return -accelerations(self.function, time, (gauge[:-1] + gauge[1:]) / 2, velocity) * self.mass
