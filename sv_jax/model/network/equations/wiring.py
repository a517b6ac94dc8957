"""Copies values from a few places to many, and sums them back, both by gathers.

Each is the other's transpose. JAX's own transpose of a gather is a scatter, which splits a compiled loop.
"""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.sharding import PartitionSpec
from jaxtyping import Array, PyTree


@jax.tree_util.register_static
class Wiring:
    """Place i is wired to the source `index[i]`, or to none if that is negative."""

    def __init__(self, index: Sequence[int] | np.ndarray, sources: int) -> None:
        index = np.asarray(index, int)
        self.places, self.sources = len(index), sources
        self.index = np.where(index < 0, sources, index).astype(np.int32)

    @functools.cached_property
    def table(self) -> np.ndarray:
        """The places of each source, down a column."""
        order = np.argsort(self.index, kind="stable")
        order = order[self.index[order] < self.sources]
        sources = self.index[order]
        rank = np.arange(len(order)) - np.searchsorted(sources, sources)
        table = np.full((rank.max(initial=0) + 1, self.sources), self.places, np.int32)
        table[rank, sources] = order
        return table

    @property
    def is_wired(self) -> np.ndarray:
        return self.index < self.sources

    def spread(self, values: Array | np.ndarray) -> Array:
        """Each place's source's value, or zero."""
        return _WIRED.bind(jnp.asarray(values), wiring=self, back=False)

    def collect(self, values: Array | np.ndarray) -> Array:
        """Each source's sum over its places."""
        return _WIRED.bind(jnp.asarray(values), wiring=self, back=True)


@functools.lru_cache(maxsize=256)
def wired(index: tuple[int, ...], sources: int) -> Wiring:
    """The same object for the same wires, so that a program which holds it is compiled once."""
    return Wiring(index, sources)


def _apply(values: Array, *, wiring: Wiring, back: bool) -> Array:
    size = values.shape[-1]

    def taken(index: np.ndarray) -> Array:
        if size == 0 or not np.any(index < size):
            return jnp.zeros((*values.shape[:-1], len(index)), values.dtype)
        if np.array_equal(index, np.arange(size)):
            return values
        found = values.at[..., np.minimum(index, size - 1)].get(
            mode="promise_in_bounds", wrap_negative_indices=False
        )
        return found if np.all(index < size) else jnp.where(index < size, found, 0.0)

    return functools.reduce(jnp.add, map(taken, wiring.table)) if back else taken(wiring.index)


def _shape(values: ShapedArray, *, wiring: Wiring, back: bool) -> PyTree:
    sharding = values.sharding.update(spec=PartitionSpec(*values.sharding.spec[:-1], None))
    return values.update(
        shape=(*values.shape[:-1], wiring.sources if back else wiring.places), sharding=sharding
    )


def _batched(arguments: PyTree, axes: PyTree, **params: object) -> PyTree:
    return _WIRED.bind(jnp.moveaxis(arguments[0], axes[0], 0), **params), 0


_WIRED = Primitive("sv_jax_wired")
_WIRED.def_impl(_apply)
_WIRED.def_abstract_eval(_shape)
mlir.register_lowering(_WIRED, mlir.lower_fun(_apply, multiple_results=False))
ad.deflinear2(
    _WIRED, lambda cotangent, _, *, wiring, back: [_WIRED.bind(cotangent, wiring=wiring, back=not back)]
)
batching.primitive_batchers[_WIRED] = _batched
