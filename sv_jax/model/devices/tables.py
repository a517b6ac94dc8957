"""Tables of rows, one for each part, stacked. Shorter ones are padded with rows that are not given."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .. import checks
from ..checks import Reals
from .fields import NOT_GIVEN, is_given

Tables = Float[Array, "parts rows columns"]


def padded(tables: Sequence[Reals | None], columns: int, least: int = 0) -> Tables:
    """With at `least` so many rows."""
    given = {i: table for i, table in enumerate(tables) if table is not None and len(table)}
    rows = max([least, *map(len, given.values())])
    if not checks.is_traced(given):
        found = np.full((len(tables), rows, columns), NOT_GIVEN)
        for i, table in given.items():
            found[i, : len(table)] = table
        return checks.placed(found)
    with jax.ensure_compile_time_eval():
        found = jnp.full((len(tables), rows, columns), NOT_GIVEN)
    for i, table in given.items():
        found = found.at[i, : len(table)].set(table)
    return found


def filled(tables: Tables, otherwise: Reals | float) -> Tables:
    """Padded with each one's last row instead. A part with no rows gets `otherwise`."""
    given = is_given(tables[..., :1])
    is_last = given & ~jnp.pad(given[:, 1:], ((0, 0), (0, 1), (0, 0)))
    last = jnp.sum(jnp.where(is_last, tables, 0.0), axis=1, keepdims=True)
    return jnp.where(given[:, :1], jnp.where(given, tables, last), otherwise)


def piecewise(
    x: Float[Array, "parts rows"], y: Float[Array, "parts rows"], at: Float[Array, " parts"]
) -> Array:
    """Straight between each part's rows, and held outside them. Its derivative needs no scatter.

    A look-up of the row is quicker, but this has the mean of both slopes on a row, as at a pump's duty point.
    """
    width = jnp.diff(x, axis=1)
    passed = jnp.clip((at[:, None] - x[:, :-1]) / jnp.where(width > 0, width, 1.0), 0.0, 1.0)
    return y[:, 0] + jnp.sum(jnp.diff(y, axis=1) * passed, axis=1)
