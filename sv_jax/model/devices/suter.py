"""A pump in all four quadrants, on Suter's curves joined to its own.

With v, α, h and β its flow, speed, head and torque over those at its duty point, and x = 180° + atan2(v, α):

    h = (α² + v²)·WH(x)        β = (α² + v²)·WB(x)

From no flow to no head, its own head curve holds. Its difference from Suter's at those two ends fades out
over the next 30°. So does that of a power or efficiency curve, past its first and last point.
"""

import functools
from pathlib import Path

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .. import checks
from ..checks import Reals, Table
from .tables import piecewise

SPECIFIC_SPEEDS = (25.0, 147.0, 261.0)  # rpm·√(m³/s)/m^0.75, of the curves that come with it
FADE = 30.0  # degrees

Pumps = Float[Array, " pumps"]
Rows = Float[Array, "pumps rows"]


@functools.cache
def published() -> tuple[Float[np.ndarray, " rows"], Float[np.ndarray, "speeds rows 2"]]:
    """The angles, and WH and WB at each."""
    lines = Path(__file__).with_suffix(".csv").read_text("utf-8").splitlines()
    table = np.loadtxt([line for line in lines if line[0].isdigit()], delimiter=",")
    return np.linspace(0, 360, len(table)), table[:, 1:].reshape(len(table), -1, 2).swapaxes(0, 1)


def suter_table(key: str, rows: Table | None) -> Float[Array | np.ndarray, "rows 3"]:
    """A user's, checked."""
    if rows is None:
        return np.zeros((0, 3))
    table = checks.table(key, rows, "[angle in degrees, WH, WB]", "finite")
    if (seen := checks.known(table)) is None:
        return table
    if abs(seen[0, 0]) > 1e-6 or abs(seen[-1, 0] - 360) > 1e-3:
        raise ValueError(
            f"{key} runs from {seen[0, 0]:g}° to {seen[-1, 0]:g}°. Give x = 180° + atan2(flow, speed) from "
            "0° to 360°."
        )
    head, torque = (np.interp(225, seen[:, 0], x) for x in seen.T[1:])
    if max(abs(head - 0.5), abs(torque - 0.5)) > 0.05:
        raise ValueError(
            f"{key} has WH = {head:.3g} and WB = {torque:.3g} at 225°, the duty point, where both are 0.5. "
            "Give x = 180° + atan2(v, α), WH = h/(α² + v²) and WB = β/(α² + v²)."
        )
    return table


def specific_speed(rated_speed: Reals, flow: Reals, head: Reals) -> Reals:
    return rated_speed * 30 / np.pi * flow**0.5 / head**0.75


def blended(speeds: Reals, curves: Reals, wanted: Reals) -> Float[Array, "pumps rows 2"]:
    """Straight between the curves of the nearest specific speeds, and held outside them."""
    xp = checks.namespace(wanted)
    shares = xp.clip((wanted[:, None] - speeds[:-1]) / np.diff(speeds), 0, 1)
    return curves[0] + xp.sum(shares[..., None, None] * np.diff(curves, axis=0), axis=1)


def angle(flow: Array, speed: Array) -> Array:
    """x, of v and α."""
    return 180 + jnp.degrees(jnp.arctan2(flow, jnp.where(flow**2 + speed**2 < 1e-24, 1.0, speed)))


def faded(x: Array, first: Array | float, last: Array) -> Array:
    """1 between those angles, and 0 from `FADE` beyond."""
    return jnp.clip(1 - jnp.maximum(first - x, x - last) / FADE, 0.0, 1.0)


class Quadrants(eqx.Module):
    """Of all pumps, though only those that are `used` follow it."""

    used: Bool[Array, " pumps"]
    angles: Rows
    heads: Rows  # WH
    duty: Pumps
    rated_gain: Pumps  # Pa
    runout: Pumps  # v at which its own curve ends, at α = 1; below 0 if it has none
    runout_angle: Pumps
    excess: Float[Array, "2 pumps"]  # of its own WH over Suter's, at no flow and there

    def gain(self, flow: Array, speed: Array, own: Array) -> Array:
        """`own` is by its own curve."""
        v = flow / self.duty
        x = angle(v, speed)
        joined = piecewise(self.angles, self.heads, x)
        joined += faded(x, 180.0, self.runout_angle) * jnp.where(v < 0, *self.excess)
        on_its_own = ~self.used | ((v >= 0) & (v <= speed * self.runout) & (self.runout > 0))
        return jnp.where(on_its_own, own, self.rated_gain * (speed**2 + v**2) * joined)
