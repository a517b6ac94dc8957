"""A control's mean over the step centred on each instant, as a table over the instants' indices.

Only a step that holds a knot needs the general formula. Between those the means lie on a straight line, so a
step costs one look-up, where the formula would cost as much as the step of a small grid.
"""

import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ...model import checks
from ...model.checks import Scalar
from ...model.schedule import Pieces
from ..momentum import given

_FEW = 32  # pieces, up to which taking each in turn beats bisection


class StepMeans(eqx.Module):
    anchors: Int[Array, " pieces"]  # the instant whose step holds the start of each piece
    rows: Float[Array, "pieces 3"]  # the mean there; and the piece's own value there, and change in a step

    def __init__(self, pieces: Pieces, origin: Scalar, seconds: Scalar) -> None:
        slope, start, first = pieces.rows[:, :3].T
        places = jax.lax.stop_gradient(jnp.floor((start - origin) / seconds + 0.5))
        self.anchors = jnp.clip(places, -1, 2 * checks.MAX_STEPS).astype(jnp.int32)
        edges = origin + (self.anchors + jnp.array([[-0.5], [0.5]], start.dtype)) * seconds
        value = first + slope * (origin + self.anchors * seconds - start)
        self.rows = jnp.stack([pieces.means(edges)[0], value, slope * seconds], axis=1)

    def __call__(self, index: Int[Array, " instants"]) -> Float[Array, " instants"]:
        """At rising indices."""
        index = index.astype(jnp.int32)
        if len(self.anchors) > _FEW:
            return self._in_piece(index, jnp.searchsorted(self.anchors[1:], index, side="right"))
        # The pieces in reach, in turn, on whole vectors. The derivative of that would take a sum for each.
        first, last = (jnp.sum(index[end] >= self.anchors[1:], dtype=jnp.int32) for end in (0, -1))
        first, last, rows = -eqxi.unvmap_max(-first), eqxi.unvmap_max(last), jax.lax.stop_gradient(self.rows)

        # Counted from the first instant, so that floats are exact. Masks of mixed widths are slow.
        instants = (index - index[0]).astype(rows.dtype)
        anchors = (self.anchors - index[0]).astype(rows.dtype)

        def with_piece(k: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
            anchor, row = (
                jax.lax.dynamic_index_in_dim(x, k, 0, False, allow_negative_indices=False)
                for x in (anchors, rows)
            )
            begun = instants >= jnp.where(k == first, -jnp.inf, anchor)
            return found[0] + begun, jnp.where(begun, _mean(instants, anchor, *row), found[1])

        none = jnp.zeros_like(instants), jnp.zeros_like(instants)
        begun, means = jax.lax.fori_loop(first, last + 1, with_piece, none)
        return given(self._in_piece(index, first - 1 + begun.astype(jnp.int32)), means)

    def _in_piece(self, index: Int[Array, " instants"], piece: Int[Array, " instants"]) -> Array:
        anchor, rows = (
            x.at[piece].get(mode="promise_in_bounds", wrap_negative_indices=False)
            for x in (self.anchors, self.rows)
        )
        return _mean(index, anchor, *jnp.unstack(rows, axis=1))


def _mean(index: Array, anchor: Array, mean: Array, value: Array, change: Array) -> Array:
    return jnp.where(index == anchor, mean, value + change * (index - anchor).astype(value.dtype))
