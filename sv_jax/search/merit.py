"""The smooth function that a local optimiser descends."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from .space import Plan

MOST_SQUARINGS = 10
_LOG_FROM = 1e-9  # of the typical cost, above which the merit is its logarithm

Scalar = Float[Array, ""]


class Softness(NamedTuple):
    """A largest value is softened to the mean of the power 2^`squarings`, which can change without compiling
    anew. Values are taken relative to typical ones, to keep the powers in range."""

    cost: Scalar
    used: Scalar
    squarings: Int[Array, ""]

    def raised(self, x: Array) -> Array:
        return _raised(x, self.squarings)

    def rooted(self, mean: Array) -> Array:
        return (mean + jnp.finfo(mean.dtype).tiny ** 0.9) ** (0.5**self.squarings)

    def largest(self, values: Array) -> Scalar:
        """Of a few values of either sign."""
        spread = jax.lax.stop_gradient(jnp.max(jnp.abs(values))) / 2.0**self.squarings + 1e-30
        return spread * jax.nn.logsumexp(values / spread)


# A plan's cost, and the share of its room that it uses, or None. It must be a pytree.
Measure = Callable[[Plan, Softness], tuple[Scalar, Scalar | None]]


class Penalty(NamedTuple):
    """weight·max(0, log(used) + shift)²: an augmented Lagrangian whose multiplier is 2·weight·shift."""

    weight: Scalar | float
    shift: Scalar | np.ndarray | float


class Merit(eqx.Module):
    """log J, plus the penalty."""

    measure: Measure
    softness: Softness
    penalty: Penalty | None

    def __call__(self, plan: Plan) -> tuple[Scalar, tuple[Scalar, Scalar]]:
        """The merit, then the cost and the use within it."""
        cost, used = self.measure(plan, self.softness)
        # Like a logarithm for any cost that matters, yet defined for a user's cost of either sign.
        merit = jnp.arcsinh(cost / (_LOG_FROM * self.softness.cost))
        if self.penalty is None or used is None:
            return merit, (cost, jnp.zeros_like(cost))
        excess = jnp.maximum(jnp.log(used) + self.penalty.shift, 0.0)
        return merit + self.penalty.weight * excess**2, (cost, used)


@jax.custom_jvp
def _raised(x: Array, squarings: Array) -> Array:
    """max(x, 0)^(2^squarings)."""
    x = jnp.maximum(x, 0.0)
    for i in range(MOST_SQUARINGS):
        x = jnp.where(i < squarings, x * x, x)
    return x


@_raised.defjvp
def _raised_jvp(primals: PyTree, tangents: PyTree) -> PyTree:
    x, squarings = primals
    value = _raised(x, squarings)
    return value, value / jnp.where(x > 0, x, 1.0) * (2.0**squarings) * tangents[0]
