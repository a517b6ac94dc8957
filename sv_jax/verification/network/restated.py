"""Each law again, for the characteristics solver. A user's device is taken as it is."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...model.devices.air_vessel import AirVessel
from ...model.devices.interface import Value
from ...model.devices.kinds import Bank
from ...model.devices.relief_valve import ReliefValve
from ...model.devices.surge_tank import SurgeTank
from ...model.pipe import ATMOSPHERE, GRAVITY

SEATED = 1e-7  # of an open valve's capacity


def resistance(density: Value, kv: Value) -> Value:
    return 100 * density * (3600 / kv) ** 2


class Valves(NamedTuple):
    resistance: Value
    recovered: Float[np.ndarray, " valves"]
    capacity: Float[np.ndarray, " valves"]  # where no event moves it

    def loss(self, flow: Array, capacity: Array) -> Array:
        return (
            (1 / jnp.maximum(capacity, SEATED) ** 2 - self.recovered) * self.resistance * flow * jnp.abs(flow)
        )


class Pumps(NamedTuple):
    starts: Float[np.ndarray, "pumps pieces"]
    terms: Float[np.ndarray, "pumps pieces 3"]
    speed: Float[np.ndarray, " pumps"]  # the first

    def loss(self, flow: Array, speed: Array) -> Array:
        later = self.starts[:, 1:]
        piece = jnp.sum((flow[:, None] >= speed[:, None] * later) & (later < 1e29), axis=1)
        a, b, c = jnp.take_along_axis(self.terms, piece[:, None, None], axis=1)[:, 0].T
        return -(a * speed**2 + b * speed * flow + c * flow**2)


class _Tank(SurgeTank):
    def residual(self, t: Value, state: Value, flow: Value, pressure: Value) -> Value:
        surface = self.site.pressure + self.site.density * GRAVITY * state / self.area
        return surface + resistance(self.site.density, self.kv) * flow * jnp.abs(flow) - pressure


class _Vessel(AirVessel):
    def residual(self, t: Value, state: Value, flow: Value, pressure: Value) -> Value:
        weight, volume = self.site.density * GRAVITY, self.gas_volume
        first = self.site.pressure + ATMOSPHERE - weight * self.water_level
        gas = first * (volume / jnp.maximum(volume - state, 1e-3 * volume)) ** self.exponent
        gas += 1e6 * first * jnp.maximum(state / volume - 0.999, 0)
        surface = gas - ATMOSPHERE + weight * (self.water_level + state / self.area)
        return surface + resistance(self.site.density, self.kv) * flow * jnp.abs(flow) - pressure


class _Relief(ReliefValve):
    def residual(self, t: Value, state: None, flow: Value, pressure: Value) -> Value:
        outlet, full = resistance(self.site.density, self.kv), self.set_pressure * (1 + self.overpressure)
        lifting = self.set_pressure + (full - self.set_pressure) * flow * jnp.sqrt(outlet / full)
        return jnp.maximum(lifting, outlet * flow**2) - pressure


RESTATED = {device.__bases__[0]: device for device in (_Tank, _Vessel, _Relief)}


def restated(bank: Bank) -> Bank:
    if bank.kind.built_in is None:
        return bank
    return Bank(bank.values, bank.site, dataclasses.replace(bank.kind, device=RESTATED[bank.kind.device]))
