"""Many small linear systems, side by side along the last axis."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

_UNROLLED = 16  # the largest whose elimination is written out; a larger one would compile too long


def eliminated(
    matrix: Float[Array, "n n systems"], right: Float[Array, "n systems"]
) -> Float[Array, "n systems"]:
    """Gauss and Jordan's method, without pivots: the diagonals dominate."""
    if len(right) == 1:
        return right / matrix[0]
    if len(right) > _UNROLLED:
        return jnp.linalg.solve(jnp.moveaxis(matrix, 2, 0), right.T[..., None])[..., 0].T
    for k in range(len(right)):
        others = (np.arange(len(right)) != k)[:, None]
        factor, row, value = matrix[:, k], matrix[k] / matrix[k, k], right[k] / matrix[k, k]
        matrix = jnp.where(others[:, None], matrix - factor[:, None] * row, row)
        right = jnp.where(others, right - factor * value, value)
    return right


class Bracket(NamedTuple):
    """Keeps Newton's method from circling on a law that is flat on both sides of its root, as an air valve's.

    Once a change turns back, the root lies within the one before, so the next may `reach` half as far.
    """

    last: Array
    reach: Array

    @staticmethod
    def open(like: Array) -> "Bracket":
        return Bracket(jnp.zeros_like(like), jnp.full_like(like, jnp.inf))

    def within(self, old: Array, new: Array, applies: Array | np.ndarray) -> tuple[Array, "Bracket"]:
        """The iterate `new`, cut to the reach from `old`, and the bracket after that."""
        change = new - old
        reach = jnp.where(applies & (change * self.last < 0), jnp.abs(self.last) / 2, 1.2 * self.reach)
        cut = jnp.clip(change, -reach, reach)
        return jnp.where(cut == change, new, old + cut), Bracket(cut, reach)
