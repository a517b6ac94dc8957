"""Tables of rows, one for each part, stacked. Shorter ones are padded with rows that are not given."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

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
    """Straight between each part's rows, and held outside them."""
    row = jnp.sum(at[:, None] >= x[:, 1:-1], axis=1, dtype=jnp.int32)
    left, right, first, last = (_picked(table, i) for table in (x, y) for i in (row, row + 1))
    passed = (at - left) / jnp.where(right > left, right - left, 1.0)
    return first + (last - first) * jnp.where(passed < 0, 0.0, jnp.where(passed > 1, 1.0, passed))


@jax.custom_jvp
def _picked(table: Float[Array, "parts rows"], row: Int[Array, " parts"]) -> Float[Array, " parts"]:
    return jnp.take_along_axis(table, row[:, None], axis=1, mode="clip")[:, 0]


@_picked.defjvp
def _picked_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    """By a mask, whose transpose needs no scatter."""
    table, row = primals
    is_picked = jnp.minimum(row, table.shape[1] - 1)[:, None] == np.arange(table.shape[1])
    return _picked(table, row), jnp.sum(jnp.where(is_picked, tangents[0], 0.0), axis=1)
