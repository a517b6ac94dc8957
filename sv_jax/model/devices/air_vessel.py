"""A closed vessel. With x stored, p = p₀ + g₀·((V₀/(V₀ − x))ⁿ − 1) + ρg·x/A + r·Q·|Q|.

g₀ is the gas's absolute pressure at the steady state, and r may differ between in and out.
"""

import math
from collections.abc import Collection
from typing import ClassVar

import jax.numpy as jnp
import numpy as np

from ..checks import namespace
from .fields import (
    ANOTHER_WAY,
    LEAST_LISTED,
    NOT_FITTED,
    NOT_GIVEN,
    Declared,
    Recorded,
    Uncertain,
    Unvaried,
    declared,
    is_given,
)
from .interface import AbstractBuiltIn, Breach, Range, Value

_FULLEST = 0.999  # of its gas, past which the law goes on straight, so that an iteration can come back
_GRAIN = 1e-3  # of its gas, too little to matter
_MOST_GAS = 0.98  # of its shell, in sizing
_RESERVE = 0.2  # of a shell that is sized
_BISECTIONS = 36

_EXPONENT = Uncertain(  # from isothermal to adiabatic
    1.2, (1.0, 1.4), "a gas exponent of {}", "the vessel's maker, or the standard that you design to"
)
_LEVEL_STAYS = (
    "A moving level stiffens the gas by its height in m over 1.2 times its absolute head. Where that counts, "
    "the level is a part of the works, and is given."
)
_AT_THE_NODE = Unvaried(
    "Higher water leaves the gas softer, so this is the stiffest that it can be.", "0 m above the node", 0.0
)
_UNTHROTTLED = Unvaried(NOT_FITTED, "no loss at the inlet", instead=("kv_in", "kv_out", "orifice_diameter"))


class AirVessel(AbstractBuiltIn):
    """p·Vⁿ = constant, for the absolute pressure of `gas_volume` (m³, at the steady state).

    Left out, the `exponent` n is 1.2, and a verdict is judged from 1.0 to 1.4.

    Its water stands `water_level` above the node, and stays there unless an `area` is given. `kv` throttles
    its inlet both ways, and `kv_in` and `kv_out` one way; or `loss_in` and `loss_out` are loss coefficients
    on the bore `orifice_diameter` (m). `volume` is the whole vessel's.

    A bladder has a `precharge` (gauge, Pa) and a `volume` in place of `gas_volume`: its gas fills the vessel
    at that pressure, and has since been squeezed at constant temperature. `gas_volume`, or a bladder's
    `volume`, may be `"smallest"`, for `optimize` to find. `reserve` is the share of the shell that must
    still hold water when the gas is largest: 0.2 for a vessel that is sized, and else none.
    """

    key: ClassVar = "air_vessel"
    plural: ClassVar = "vessels"
    title: ClassVar = "vessel"
    marker: ClassVar = "D"
    stores: ClassVar = True
    when_sized: ClassVar = {"reserve": _RESERVE}
    recorded: ClassVar = {"gas_volume": Recorded("volume", "gas at")}

    gas_volume: Value = declared(Declared("volume", role="size", left_out=ANOTHER_WAY))
    exponent: Value = declared(Declared("number", left_out=_EXPONENT, within=(1, 1.7)))
    area: Value = declared(Declared("area", left_out=_LEVEL_STAYS))
    water_level: Value = declared(Declared("length", "finite", left_out=_AT_THE_NODE))
    kv: Value = declared(Declared("kv", role="ranked", left_out=_UNTHROTTLED))
    volume: Value = declared(Declared("volume", role="size", left_out=LEAST_LISTED, limits=True))
    kv_in: Value = declared(Declared("kv", role="ranked", left_out=NOT_FITTED))
    kv_out: Value = declared(Declared("kv", role="ranked", left_out=NOT_FITTED))
    orifice_diameter: Value = declared(Declared("bore", role="ranked", left_out=NOT_FITTED))
    loss_in: Value = declared(Declared("number", "zero or more", "ranked", NOT_FITTED))
    loss_out: Value = declared(Declared("number", "zero or more", "ranked", NOT_FITTED))
    precharge: Value = declared(Declared("pressure", "zero or more", "ranked", NOT_FITTED))
    reserve: Value = declared(Declared("share", "zero or more", left_out=LEAST_LISTED, within=(0, 0.9)))

    def needs(self, highest: dict[str, float]) -> dict[str, float]:
        shell = highest["gas_volume"] / (1 - float(self.reserve if is_given(self.reserve) else _RESERVE))
        return {} if is_given(self.precharge) else {"volume": shell}

    @classmethod
    def mismatch(cls, given: Collection[str], smallest: Collection[str]) -> str | None:
        if "precharge" in given and ("gas_volume" in given or "volume" not in given):
            return "has a precharge, so its gas follows from its whole volume. Give volume, and no gas_volume"
        if "precharge" not in given and "gas_volume" not in given:
            return "needs gas_volume, or for a bladder precharge with volume"
        if "precharge" not in given and "volume" in smallest:
            return 'has volume = "smallest", which only a bladder takes. Make gas_volume "smallest" instead'
        if 0 < sum(x in given for x in ("orifice_diameter", "loss_in", "loss_out")) < 3:
            return (
                "needs orifice_diameter, loss_in and loss_out together. Give all three, or kv_in and kv_out"
            )
        return None

    def unfit(self) -> dict[str, Value]:
        return {
            "precharge": is_given(self.precharge)
            & (self.precharge + self.site.atmosphere >= self._gas_pressure()),
            "water_level": self._gas_pressure() <= 0,
        }

    def why_unfit(self, key: str, field: str) -> str:
        if field == "water_level":
            return (
                f"{key}.water_level is {self.water_level:.4g} m, higher than the steady pressure can lift "
                "water. Give its height over the node."
            )
        return (
            f"{key}.precharge is {self.precharge / 1e3:.4g} kPa gauge, and the steady pressure on the "
            f"bladder is only {(self._gas_pressure() - self.site.atmosphere) / 1e3:.4g} kPa, so the "
            "vessel would hold no water. Give a lower precharge."
        )

    def _first_gas(self) -> Value:
        xp, bladder = namespace(self.precharge, self.site.pressure), is_given(self.precharge)
        charge = xp.where(bladder, self.volume, 0.0) * (
            xp.where(bladder, self.precharge, 0.0) + self.site.atmosphere
        )
        return xp.where(bladder, charge / self._gas_pressure(), self.gas_volume)

    def _resistance(self, inward: Value) -> Value:
        bored = is_given(self.orifice_diameter)
        area = math.pi / 4 * jnp.where(bored, self.orifice_diameter, 1.0) ** 2
        per_loss, both = self.site.density / (2 * area**2), self.site.resistance(self.kv)
        ways = ((self.kv_in, self.loss_in), (self.kv_out, self.loss_out))
        into, out = (both + self.site.resistance(kv) + per_loss * jnp.where(bored, k, 0.0) for kv, k in ways)
        return jnp.where(inward, into, out)

    def _gas_pressure(self) -> Value:
        return self.site.pressure + self.site.atmosphere - self.site.weight * self.water_level

    def initial(self, pressure: Value) -> Value:
        return 0 * pressure

    def residual(self, t: Value, state: Value, flow: Value, pressure: Value) -> Value:
        filled = state * (1 / self._first_gas())
        held = jnp.minimum(filled, _FULLEST)
        squeeze = jnp.expm1(-self.exponent * jnp.log1p(-held))
        squeeze += (1 + squeeze) * self.exponent * (filled - held) / (1 - held)
        rise = self._gas_pressure() * squeeze + self.site.weight / self.area * state
        return rise + self._resistance(flow > 0) * flow * abs(flow) - (pressure - self.site.pressure)

    def rate(self, t: Value, state: Value, flow: Value, pressure: Value) -> Value:
        return flow

    def records(self, state: Value) -> dict[str, Value]:
        return {"gas_volume": self._first_gas() - state}

    def _most_gas(self) -> tuple[Value, Value]:
        """That at which it is empty, and the water that it must keep. Its floor is at its node."""
        xp = namespace(self.volume, self.site.pressure)
        shaped = is_given(self.area) & (self.water_level > 0)
        by_floor = xp.where(shaped, self._first_gas() + self.area * self.water_level, NOT_GIVEN)
        shell = xp.where(is_given(self.volume), self.volume, by_floor)
        reserve = xp.where(is_given(self.reserve) & is_given(shell), self.reserve, 0.0)
        return xp.minimum(self.volume, by_floor), reserve * shell

    def ranges(self) -> dict[str, Range]:
        empty, reserve = self._most_gas()
        return {"gas_volume": Range(high=empty - reserve, grain=_GRAIN * self._first_gas())}

    def at_rest(self, pressure: Value, lately: Value) -> Value:
        gas, lift = self._gas_pressure(), self.site.weight * self._first_gas() / self.area
        low, high = 1e-3 + 0 * gas, 1e3 + 0 * gas  # over the first volume
        for _ in range(_BISECTIONS):
            middle = np.sqrt(low * high)
            squeezed = (
                gas * (middle**-self.exponent - 1) + lift * (1 - middle) > pressure - self.site.pressure
            )
            low, high = np.where(squeezed, middle, low), np.where(squeezed, high, middle)
        return self._first_gas() * (1 - np.sqrt(low * high))

    def compliance(self, state: Value) -> Value:
        volume = self._first_gas() - state
        gas = np.maximum(
            self._gas_pressure() * (self._first_gas() / volume) ** self.exponent, 0.1 * self.site.atmosphere
        )
        return 1 / (self.exponent * gas / volume + self.site.weight / self.area)

    def breach(self, record: str, reached: float, end: float) -> Breach:
        empty, reserve = map(float, self._most_gas())
        grown = f"as its gas grows to {reached:.4g} m³"
        if reached < empty:
            words = f"{empty - reached:.4g} m³ of water is left, against {reserve:.4g} m³"
            return Breach("vessel_reserve", f"enters its reserve: {words}, {grown}")
        water, left = max(empty - float(self._first_gas()), 0), reached - self._first_gas()
        words = f"it holds {water:.4g} m³ of water, and {left:.4g} m³ would leave"
        return Breach("vessel_empties", f"runs empty: {words} {grown}")

    def assumed(self, highest: dict[str, float]) -> dict[str, str]:
        words = f"enough not to run empty, which takes {highest['gas_volume']:.4g} m³"
        return {} if is_given(self.volume) else {"volume": words}

    def largest(self, field: str) -> float:
        reserve = float(self.reserve) if is_given(self.reserve) else 0.0
        return _MOST_GAS * (1 - reserve) * float(self.volume) if field == "gas_volume" else math.inf
