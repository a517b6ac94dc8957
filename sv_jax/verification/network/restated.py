"""Each law again, for the characteristics solver. A user's device is taken as it is."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...model.devices.air_valve import AirValve, Pocket, with_slope_of
from ...model.devices.air_vessel import AirVessel
from ...model.devices.feed_tank import FeedTank
from ...model.devices.fields import is_given
from ...model.devices.interface import Value
from ...model.devices.kinds import Bank
from ...model.devices.relief_valve import ReliefValve
from ...model.devices.surge_tank import SurgeTank
from ...model.fluid import GRAVITY

SEATED = 1e-7  # of an open valve's capacity
_RT = 287.05 * 293.15  # of air at 20 °C
_NOZZLE_ITERATIONS = 3  # which leave 1e-10 of the ratio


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


class _Tank(SurgeTank):
    def residual(self, t: Value, state: Value, flow: Value, pressure: Value) -> Value:
        surface = self.site.pressure + self.site.density * GRAVITY * state / self.area
        return surface + resistance(self.site.density, self.kv) * flow * jnp.abs(flow) - pressure


class _Vessel(AirVessel):
    def residual(self, t: Value, state: Value, flow: Value, pressure: Value) -> Value:
        density, weight = self.site.density, self.site.density * GRAVITY
        first = self.site.pressure + self.site.atmosphere - weight * self.water_level
        squeezed = jnp.minimum((self.precharge + self.site.atmosphere) / first, 1.0) * self.volume
        volume = jnp.where(is_given(self.precharge), squeezed, self.gas_volume)
        gas = first * (volume / jnp.maximum(volume - state, 1e-3 * volume)) ** self.exponent
        gas += 1e6 * first * jnp.maximum(state / volume - 0.999, 0)
        surface = gas - self.site.atmosphere + weight * (self.water_level + state / self.area)
        kv, loss = (
            jnp.where(flow > 0, *x) for x in ((self.kv_in, self.kv_out), (self.loss_in, self.loss_out))
        )
        velocity = 4 / np.pi * flow / self.orifice_diameter / self.orifice_diameter
        lost = (resistance(density, self.kv) + resistance(density, kv)) * flow * jnp.abs(flow)
        return surface + lost + is_given(loss) * loss * density * velocity * jnp.abs(velocity) / 2 - pressure


class _Feed(FeedTank):
    def residual(self, t: Value, state: Value, flow: Value, pressure: Value) -> Value:
        surface = self.site.density * GRAVITY * (self.level - state / self.area)
        return surface + resistance(self.site.density, self.kv) * flow * jnp.abs(flow) - pressure


class _Air(AirValve):
    """With the isentropic nozzle itself, and Newton's method."""

    def advanced(self, seconds: Value, state: Pocket, flow: Value) -> Pocket:
        left = state.volume - seconds * flow
        volume = with_slope_of(left, jnp.where(left > 1e-12 * state.volume, left, 0.0))
        mass = state.volume * (state.pressure + self.site.atmosphere) / _RT
        in_the_open = mass * _RT / self.site.atmosphere
        sucks = volume >= in_the_open
        area = np.pi / 4 * jnp.where(sucks, self.inflow_diameter, self.outflow_diameter) ** 2
        passed = seconds * self.discharge_coefficient * area * _RT**0.5
        larger, smaller = jnp.where(sucks, volume, in_the_open), jnp.where(sucks, in_the_open, volume)
        ratio = _nozzle_ratio(larger, smaller, passed)
        pressure = self.site.atmosphere * (jnp.where(sucks, ratio, 1 / ratio) - 1)
        return Pocket(volume, pressure, state.slams + ((volume == 0) & self.is_busy(state, flow)))


def _isentropic(root: np.ndarray) -> np.ndarray:
    """Gives the mass flow over A·p/√(RT), where the ratio of pressures is 1 − root²."""
    log = np.log1p(-(root**2))
    return np.exp(log / 1.4) * np.sqrt(-7 * np.expm1(log * 2 / 7))


_CHOKING = np.sqrt(1 - 1.2**-3.5)  # the root from which the flow grows no more
# That flow over the root, in powers of root², to 1e-8. Its own functions would take half of a step's time.
_SERIES = (
    np.polynomial.Chebyshev.interpolate(lambda x: _isentropic(x**0.5) / x**0.5, 7, (0, _CHOKING**2))
    .convert(kind=np.polynomial.Polynomial)
    .coef.tolist()
)


def _nozzle(root: Value) -> Value:
    return root * functools.reduce(lambda total, term: total * root**2 + term, reversed(_SERIES))


def _nozzle_ratio(larger: Value, smaller: Value, passed: Value) -> Array:
    """The r at which r·larger = smaller + passed·nozzle(r)."""
    most, short = _CHOKING, larger - smaller

    def improved(root: Array) -> Array:
        missed, slope = jax.jvp(
            lambda x: larger * x**2 + passed * _nozzle(x) - short, (root,), (1 + 0 * root,)
        )
        return root - missed / (slope + 1e-9 * passed)

    root = short / (passed / 2**0.5 + jnp.sqrt(passed**2 / 2 + larger * short))
    root = jax.lax.fori_loop(0, _NOZZLE_ITERATIONS, lambda _, x: improved(x.clip(1e-12, most)), root)
    choked = (smaller + passed * _nozzle(most)) / jnp.maximum(larger, 1e-30)
    return jnp.where(choked < 1 - most**2, choked, 1 - root.clip(0, most) ** 2)


class _Relief(ReliefValve):
    def residual(self, t: Value, state: None, flow: Value, pressure: Value) -> Value:
        outlet, full = resistance(self.site.density, self.kv), self.set_pressure * (1 + self.overpressure)
        lifting = self.set_pressure + (full - self.set_pressure) * flow * jnp.sqrt(outlet / full)
        return jnp.maximum(lifting, outlet * flow**2) - pressure


RESTATED = {device.__bases__[0]: device for device in (_Tank, _Vessel, _Relief, _Feed, _Air)}


def restated(bank: Bank) -> Bank:
    """Every device says whether it is out of service, so that taking one out compiles nothing."""
    kind = bank.kind
    if kind.built_in is not None:
        kind = dataclasses.replace(kind, device=RESTATED[kind.device])
    return Bank(bank.values, bank.site, kind, bank.is_out.astype(float))
