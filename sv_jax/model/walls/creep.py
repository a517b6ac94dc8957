"""A plastic wall creeps. Each Kelvin-Voigt element has a compliance J and a retardation time τ:

    τ·dε/dt + ε = J·D/(2e)·(p − p₀)        dp/dt = (the elastic rate) − 2ρc²·Σ dε/dt

Its state is the pressure z = p − p₀ − 2e·ε/(J·D) that its strain has yet to follow. With a = ρc²·J·D/e,

    dz/dt = dp/dt − z/τ                    dp/dt = (the elastic rate) − Σ a·z/τ
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .. import checks
from ..checks import Reals, Scalar, Table
from ..devices.fields import is_given

Elements = Float[Array, "elements points"]
Points = Float[Array, " points"]
_MOST_COMPLIANCE = 1e-6  # 1/Pa, as of soft rubber


def creep_table(key: str, rows: Table) -> Float[Array, "elements 2"]:
    table = checks.table(key, rows, "[compliance in 1/Pa, retardation time in s]", "zero or more", False)
    if (seen := checks.known(table)) is not None and (
        seen[:, 1].min() == 0 or seen[:, 0].max() > _MOST_COMPLIANCE
    ):
        raise ValueError(
            f"{key} is {seen.tolist()}. Give rows of a compliance, such as 1e-10 (1/Pa), and then a "
            "retardation time above 0 (s)."
        )
    return table


def elements(tables: Reals, modulus: Reals, slenderness: Reals) -> tuple[Reals, Reals]:
    """a and τ, each [element, pipe], from the pipes' padded tables, their ρc² and their D/e."""
    xp, given = checks.namespace(tables, modulus, slenderness), is_given(tables[..., 0].T)
    return xp.where(given, tables[..., 0].T, 0.0) * modulus * slenderness, xp.where(
        given, tables[..., 1].T, 1.0
    )


class Creep(NamedTuple):
    share: Elements  # a
    time: Elements  # τ

    def sagging(self, lag: Elements) -> Points:
        """By how much it lessens dp/dt."""
        return jnp.sum(self.share / self.time * lag, axis=0)

    def rate(self, lag: Elements, of_pressure: Points) -> Elements:
        return of_pressure - lag / self.time

    def at_rest(self, surge: Points) -> Elements:
        return jnp.zeros((len(self.share), *np.shape(surge)), surge.dtype)

    def over(self, seconds: Scalar) -> "Yielding":
        decays = seconds / self.time
        lost = -jnp.expm1(-decays)
        softening = 1 + jnp.sum(self.share * (1 - lost / decays), axis=0)
        return Yielding(1 - lost, lost / decays, self.share * lost / softening, softening)


class Yielding(NamedTuple):
    """One step, exact for a steady change of pressure: Δp = elastic/softening − sag; z⁺ = decay·z +
    gain·Δp."""

    decay: Elements
    gain: Elements
    release: Elements
    softening: Points

    def sag(self, running: Array, lag: Elements) -> Points:
        return jnp.where(running, jnp.sum(self.release * lag, axis=0), 0.0)

    def following(self, running: Array, lag: Elements, change: Points) -> Elements:
        return jnp.where(running, self.decay * lag + self.gain * change, lag)
