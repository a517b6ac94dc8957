"""A closed vessel. With x stored, p = p₀ + g₀·((V₀/(V₀ − x))ⁿ − 1) + ρg·x/A + r·Q·|Q|.

g₀ is the gas's absolute pressure at the steady state.
"""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np

from ..checks import namespace
from ..pipe import ATMOSPHERE
from .fields import NOT_GIVEN, Declared, Recorded, declared, is_given
from .interface import AbstractBuiltIn, Breach, Range, Value

_FULLEST = 0.999  # of its gas, past which the law goes on straight, so that an iteration can come back
_GRAIN = 1e-3  # of its gas, too little to matter
_MOST_GAS = 0.98  # of its shell, in sizing
_BISECTIONS = 50


class AirVessel(AbstractBuiltIn):
    """p·Vⁿ = constant, for the absolute pressure of `gas_volume` (m³, at the steady state).

    Its water stands `water_level` above the node, and stays there unless an `area` is given. `kv` throttles
    its inlet, and `volume` is the whole vessel's. `gas_volume` may be `"smallest"`, for `optimize` to find.
    """

    key: ClassVar = "air_vessel"
    plural: ClassVar = "vessels"
    title: ClassVar = "vessel"
    marker: ClassVar = "D"
    stores: ClassVar = True
    recorded: ClassVar = {"gas_volume": Recorded("volume", "gas at")}

    gas_volume: Value = declared(Declared("volume", role="size"))
    exponent: Value = declared(Declared("number", assumed="1.2", within=(1, 1.7)), 1.2)
    area: Value = declared(Declared("area"), None)
    water_level: Value = declared(Declared("length", "finite", assumed="0 m above the node"), 0.0)
    kv: Value = declared(Declared("kv", role="ranked", assumed="no loss at the inlet"), None)
    volume: Value = declared(Declared("volume", role="limit"), None)

    def _gas_pressure(self) -> Value:
        return self.site.pressure + ATMOSPHERE - self.site.weight * self.water_level

    def initial(self, pressure: Value) -> Value:
        return 0 * pressure

    def residual(self, t: Value, state: Value, flow: Value, pressure: Value) -> Value:
        filled = state * (1 / self.gas_volume)
        held = jnp.minimum(filled, _FULLEST)
        squeeze = jnp.expm1(-self.exponent * jnp.log1p(-held))
        squeeze += (1 + squeeze) * self.exponent * (filled - held) / (1 - held)
        rise = self._gas_pressure() * squeeze + self.site.weight / self.area * state
        return rise + self.site.resistance(self.kv) * flow * abs(flow) - (pressure - self.site.pressure)

    def rate(self, t: Value, state: Value, flow: Value, pressure: Value) -> Value:
        return flow

    def records(self, state: Value) -> dict[str, Value]:
        return {"gas_volume": self.gas_volume - state}

    def ranges(self) -> dict[str, Range]:
        """Its floor is at its node."""
        xp = namespace(self.gas_volume, self.site.pressure)
        shaped = is_given(self.area) & (self.water_level > 0)
        by_floor = xp.where(shaped, self.gas_volume + self.area * self.water_level, NOT_GIVEN)
        return {"gas_volume": Range(high=xp.minimum(self.volume, by_floor), grain=_GRAIN * self.gas_volume)}

    def at_rest(self, pressure: Value) -> Value:
        gas, lift = self._gas_pressure(), self.site.weight * self.gas_volume / self.area
        low, high = 1e-3 + 0 * gas, 1e3 + 0 * gas  # over the first volume
        for _ in range(_BISECTIONS):
            middle = np.sqrt(low * high)
            squeezed = (
                gas * (middle**-self.exponent - 1) + lift * (1 - middle) > pressure - self.site.pressure
            )
            low, high = np.where(squeezed, middle, low), np.where(squeezed, high, middle)
        return self.gas_volume * (1 - np.sqrt(low * high))

    def compliance(self, state: Value) -> Value:
        volume = self.gas_volume - state
        gas = np.maximum(self._gas_pressure() * (self.gas_volume / volume) ** self.exponent, 0.1 * ATMOSPHERE)
        return 1 / (self.exponent * gas / volume + self.site.weight / self.area)

    def breach(self, record: str, reached: float, end: float) -> Breach:
        water, left = max(end - float(self.gas_volume), 0), reached - self.gas_volume
        words = f"it holds {water:.4g} m³ of water, and {left:.4g} m³ would leave"
        return Breach("vessel_empties", f"runs empty: {words} as its gas grows to {reached:.4g} m³")

    def assumed(self, highest: dict[str, float]) -> dict[str, str]:
        words = f"enough not to run empty, which takes {highest['gas_volume']:.4g} m³"
        return {} if is_given(self.volume) else {"volume": words}

    def largest(self, field: str) -> float:
        return _MOST_GAS * float(self.volume)
