"""How long a line has to be watched once its control holds still.

On elastic pipes of one impedance the modes are harmonics: a period repeats, and friction only shrinks it. On
others they beat, and the highest pressure can come tens of periods later.
"""

from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from .. import checks
from ..checks import Number, Reals
from .pipeline import Pipeline

SETTLING_PERIODS = 2
RINGING_PERIODS = 50
MOST_PERIODS = 500
_HARMONIC = 1.002  # the ratio of impedances below which a junction reflects too little to matter
_MODES = 64


def _namespace(*values: PyTree) -> ModuleType:
    return jnp if checks.is_traced(values) else np


def is_harmonic(line: Pipeline) -> Reals:
    xp = _namespace(line)
    impedances = xp.stack([pipe.wave_speed / pipe.diameter**2 for pipe in line.pipes])
    return (xp.max(impedances) <= _HARMONIC * xp.min(impedances)) & (not line.creeps)


def friction_rate(line: Pipeline, velocity: Number) -> Reals:
    """The line's mean drag f·|v|/2D, per second."""
    last = line.pipes[-1].diameter
    inertia = line.density * sum(pipe.length * (last / pipe.diameter) ** 2 for pipe in line.pipes)
    return (line.resistance * velocity + line.laminar_resistance) / inertia


def packing_periods(line: Pipeline, top_speed: Number) -> Reals:
    """Whole periods that a rough line takes to pack."""
    return 2 * _namespace(line, top_speed).floor(friction_rate(line, top_speed) * line.travel_time)


def ringing_periods(line: Pipeline, top_speed: Number) -> Reals:
    """Whole periods that hold the extremes."""
    xp, packing = _namespace(line, top_speed), packing_periods(line, top_speed)
    periods = xp.where(is_harmonic(line), SETTLING_PERIODS, RINGING_PERIODS) + packing
    periods = xp.minimum(periods, MOST_PERIODS)
    return jax.lax.stop_gradient(periods) if xp is jnp else periods


class Modes(NamedTuple):
    """The lowest standing waves of the shut line without friction. Their amplitudes bound what can come."""

    of_surge: Float[np.ndarray, "modes nodes"]
    of_flow: Float[np.ndarray, "modes nodes"]
    shapes: Float[np.ndarray, "nodes modes"]

    def bound(self, surge: Float[Array, " nodes"], flow: Float[Array, " nodes"]) -> Float[Array, " nodes"]:
        """The most that pressure can depart from the final steady state, given both departures now."""
        squares = jnp.sum(self.of_surge * surge, axis=1) ** 2 + jnp.sum(self.of_flow * flow, axis=1) ** 2
        tiny = jnp.finfo(squares.dtype).tiny ** 0.5
        return jnp.sum(self.shapes * jnp.sqrt(squares + tiny), axis=1)


def standing_waves(inertia: Float[np.ndarray, " cells"], storage: Float[np.ndarray, " cells"]) -> Modes:
    """Of cells from a reservoir to a shut valve, with a node after each."""
    from scipy.linalg import eigh_tridiagonal

    root, pull = np.sqrt((storage + np.r_[storage[1:], 0]) / 2), 1 / np.asarray(inertia, float)
    squares, vectors = eigh_tridiagonal(
        (pull + np.r_[pull[1:], 0]) / root**2,
        -pull[1:] / (root[:-1] * root[1:]),
        select="i",
        select_range=(0, min(_MODES, len(root)) - 1),
    )
    shapes = vectors / root[:, None]
    slopes = np.diff(shapes, axis=0, prepend=0) / np.sqrt(squares)
    return Modes((vectors * root[:, None]).T, slopes.T, np.abs(shapes))
