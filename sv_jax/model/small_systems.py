"""Many small linear systems, side by side along the last axis."""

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
