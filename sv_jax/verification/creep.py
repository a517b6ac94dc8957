"""Creep for the characteristics solvers, restated in the wall's strain.

Each characteristic loses 2ρc² times the strain that the wall gains, at the point where it arrives.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..model.checks import Reals
from ..model.devices.fields import is_given

Elements = Float[np.ndarray, "elements reaches"]
Strain = Float[Array | np.ndarray, "2 elements reaches"]  # at each reach's start, and at its end


class Creeping(NamedTuple):
    """In a step the strain becomes kept·ε + by_old·p + by_new·p⁺. It is counted from no pressure at all."""

    final: Elements  # strain for each Pa
    kept: Elements
    by_old: Elements
    by_new: Elements
    modulus: Float[np.ndarray, " reaches"]  # 2ρc², times the steps that a wave takes over the reach

    def settled(self, pressure: Reals) -> Strain:
        return self.final * _at_ends(pressure)

    def losses(self, strain: Strain, pressure: Array) -> tuple[Reals, Reals]:
        """L and s, where a characteristic that arrives at a reach's start, or its end, loses L + s·p⁺."""
        gained = jnp.sum((self.kept - 1) * strain + self.by_old * _at_ends(pressure), axis=1)
        return self.modulus * gained, self.modulus * jnp.sum(self.by_new, axis=0)

    def after(self, strain: Strain, old: Array, new: Array) -> Strain:
        return self.kept * strain + self.by_old * _at_ends(old) + self.by_new * _at_ends(new)

    def pending(self, strain: Strain, pressure: Array) -> Array:
        """The most pressure that the wall has yet to give back anywhere."""
        return jnp.max(self.modulus * jnp.sum(jnp.abs(strain - self.settled(pressure)), axis=1))


def _at_ends(pressure: Reals) -> Reals:
    sides = [pressure[None, :-1], pressure[None, 1:]]
    return np.stack(sides) if isinstance(pressure, np.ndarray) else jnp.stack(sides)


def creeping(tables: np.ndarray, hoop: np.ndarray, modulus: np.ndarray, step: float) -> Creeping:
    """`tables` is [reach, element, (compliance, time)], padded. `hoop` is D/2e, and `modulus` as above."""
    compliance, time = np.where(is_given(tables), tables, [0.0, 1.0]).T
    final, steps = compliance * hoop, time / step
    kept, mean = np.exp(-1 / steps), -steps * np.expm1(-1 / steps)
    return Creeping(final, kept, final * (mean - kept), final * (1 - mean), modulus)
