"""An air valve. Its pocket is isothermal, p·V = m·R·T, and air passes its orifices as through nozzles.

Below the choking ratio b a nozzle passes a constant mass. Above it the isentropic flow is, within 0.4%, the
quarter ellipse √(1 − ((r − b)/(1 − b))²) of that. So a step's pressure is a quadratic's root, with no
iteration, and with a finite slope at the atmosphere's pressure.
"""

import math
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .fields import Declared, Recorded, Uncertain, declared
from .interface import AbstractBuiltIn, Value

_CHOKED = (2 / 2.4) ** 3.5  # the ratio of pressures, for γ = 1.4
# m³/s of air at the upstream pressure through 1 m², choked, at 20 °C.
_CHOKED_SPEED = math.sqrt(1.4 * 287.05 * 293.15) * (2 / 2.4) ** 3
_LEAST_SLAM = 1e-9  # m³
_GENTLE = 0.01  # of the way in: a way out through which the air leaves too slowly to slam
_COEFFICIENT = Uncertain(0.6, (0.3, 0.8), "a discharge coefficient of {}", "the air valve's tested curves")


class Pocket(NamedTuple):
    volume: Value
    pressure: Value  # gauge
    slams: Value


class AirValve(AbstractBuiltIn):
    """It lets air in through `inflow_diameter` (m) under vacuum, and out through `outflow_diameter`.

    The air stays at the node, and is at 20 °C. The columns slam together as the last of it leaves.
    `inflow_diameter` may be `"smallest"`, for `optimize` to find. Left out, the `discharge_coefficient` is
    0.6, and a verdict is judged from 0.3 to 0.8.
    """

    key: ClassVar = "air_valve"
    plural: ClassVar = "air_valves"
    title: ClassVar = "air valve"
    marker: ClassVar = "P"
    one_way: ClassVar = "out"
    implicit: ClassVar = True
    slams: ClassVar = True
    recorded: ClassVar = {"air_volume": Recorded("volume", "air at")}

    inflow_diameter: Value = declared(Declared("bore", role="size"))
    outflow_diameter: Value = declared(Declared("bore", role="ranked"))
    discharge_coefficient: Value = declared(Declared("share", left_out=_COEFFICIENT, within=(0.05, 1)))

    @classmethod
    def softened(cls, values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {
            "outflow_diameter": np.minimum(values["outflow_diameter"], _GENTLE * values["inflow_diameter"])
        }

    def initial(self, pressure: Value) -> Pocket:
        return Pocket(0 * pressure, 0 * pressure, 0 * pressure)

    def seat(self, seconds: Value, state: Pocket) -> Value:
        return state.volume / seconds

    def advanced(self, seconds: Value, state: Pocket, flow: Value) -> Pocket:
        left = seconds * (self.seat(seconds, state) - flow)
        volume = jnp.where(left > 1e-12 * state.volume, left, 0.0)
        air = state.volume * (1 + state.pressure / self.site.atmosphere)  # as its volume in the open
        pressure = self._pressure(seconds, with_slope_of(left, volume), air)
        slammed = (volume == 0) & (state.volume > _LEAST_SLAM)
        return Pocket(volume, pressure, state.slams + slammed)

    def _pressure(self, seconds: Value, volume: Value, air: Value) -> Value:
        fills = volume >= air
        bore = jnp.where(fills, self.inflow_diameter, self.outflow_diameter)
        choked = seconds * _CHOKED_SPEED * self.discharge_coefficient * math.pi / 4 * bore**2
        drop = _drop(jnp.where(fills, volume, air), jnp.where(fills, air, volume), choked)
        return self.site.atmosphere * jnp.where(fills, -drop, drop / (1 - drop))

    def residual(self, t: Value, state: Pocket, flow: Value, pressure: Value) -> Value:
        return state.pressure - pressure

    def records(self, state: Pocket) -> dict[str, Value]:
        return {"air_volume": state.volume}

    def unfit(self) -> dict[str, Value]:
        return {"inflow_diameter": self.site.pressure < -1.0}

    def why_unfit(self, key: str, field: str) -> str:
        return (
            f"{key} is under vacuum at the start, at {self.site.pressure / 1e3:.4g} kPa gauge, so it would "
            "let air in all the time. Check the node's elevation and the heads, or remove it."
        )

    def at_rest(self, pressure: Value, lately: Pocket) -> Pocket:
        return self.initial(pressure)

    def is_busy(self, state: Pocket, flow: Value) -> Value:
        return state.volume > _LEAST_SLAM


def with_slope_of(left: Value, volume: Value) -> Value:
    """`volume`. Air that a small orifice cannot vent is stiffest at the seat, and Newton's method would
    circle if it saw no slope there."""
    return left + jax.lax.stop_gradient(volume - left)


def _drop(more: Value, less: Value, choked: Value) -> Value:
    """1 − r, where r·more = less + choked·ellipse(r), and r is the nozzle's ratio of pressures.

    Filling, `more` is the pocket's volume and `less` its air. Emptying, the two change places.
    """
    short, span = more - less, (1 - _CHOKED) * more
    subsonic = short <= span + choked
    under = jnp.where(subsonic, choked**2 + short * (2 * span - short), 1.0)
    gentle = (1 - _CHOKED) * short**2 / (short * span + choked**2 + choked * jnp.sqrt(under))
    return jnp.where(subsonic, gentle, 1 - (less + choked) / jnp.where(subsonic, 1.0, more))
