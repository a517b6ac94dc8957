"""A mesh as data, padded to one of a few sizes, so that an edited network needs no new program."""

import math
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from ...model.network.equations.wiring import Wiring
from ...model.network.mesh import Mesh
from ...model.network.network import Network
from ...model.network.points import Points

# A small step's time is mostly a fixed cost, so those classes can be wide. A default mesh of few pipes has
# 240 to 320 cells, and its replay twice as many.
_SMALL_SIZES = (192, 384, 768, 1024, 1536, 2048, 3072, 4096)
_SIZES_AN_OCTAVE = 8
_FEW_ROWS = (4096, 16384, 65536)
_ANY_MESH = Mesh(0.0, (), ())


def padded_size(points: int) -> int:
    if points <= _SMALL_SIZES[-1]:
        return next(size for size in _SMALL_SIZES if size >= points)
    grain = 2 ** math.floor(math.log2(points)) // _SIZES_AN_OCTAVE
    return -(-points // grain) * grain


def padded_rows(rows: int) -> int:
    """Of a trace."""
    return next((size for size in _FEW_ROWS if size >= rows), 2 ** math.ceil(math.log2(rows)))


def extended(values: np.ndarray, size: int, fill: float | None = None) -> np.ndarray:
    """Along the last axis, with `fill` or else with copies of the last entry."""
    values = np.asarray(values)
    found = np.empty((*values.shape[:-1], size), values.dtype)
    found[..., : values.shape[-1]] = values
    found[..., values.shape[-1] :] = values[..., -1:] if fill is None else fill
    return found


class _AsData:
    """Makes a pytree of every attribute, but for those in `static`."""

    static: tuple[str, ...] = ()

    def tree_flatten(self) -> tuple[list[PyTree], PyTree]:
        given = vars(self)
        names = tuple(sorted(set(given) - set(self.static)))
        return [given[name] for name in names], (names, tuple(given[name] for name in self.static))

    @classmethod
    def tree_unflatten(cls, structure: PyTree, leaves: list[PyTree]) -> Self:
        found = object.__new__(cls)
        vars(found).update(zip((*structure[0], *cls.static), (*leaves, *structure[1]), strict=True))
        return found


@jax.tree_util.register_pytree_node_class
class Wires(_AsData, Wiring):
    """For runs that are not differentiated. -1 stands for no wire."""

    def __init__(self, wiring: Wiring, places: int) -> None:
        self.index = extended(np.where(wiring.is_wired, wiring.index, -1), places, -1)
        self.rows = np.where(wiring.table < wiring.places, wiring.table, -1)

    def spread(self, values: Array | np.ndarray) -> Array:
        return _taken(values, self.index)

    def collect(self, values: Array | np.ndarray) -> Array:
        return jnp.asarray(sum(_taken(values, row) for row in self.rows))


def _taken(values: Array | np.ndarray, index: np.ndarray) -> Array:
    at = jnp.asarray(values).at[jnp.maximum(index, 0)]
    return jnp.where(index < 0, 0.0, at.get(mode="promise_in_bounds", wrap_negative_indices=False))


@jax.tree_util.register_pytree_node_class
class PaddedPoints(_AsData, Points):
    """With idle points at the end, which are in no pipe and at no node. From a network with NumPy leaves."""

    static = ("topology",)
    mesh = _ANY_MESH

    def __init__(self, points: Points, network: Network) -> None:
        size = padded_size(points.size)
        self.topology, self.step = points.topology, np.asarray(points.step, network.pipes.length.dtype)
        self.counts, self.is_lengthened, self.is_bare = points.counts, points.is_lengthened, points.is_bare
        self.pipe, self.in_pipe, self.share, self.is_cell = (
            extended(x, size, 0) for x in (points.pipe, points.in_pipe, points.share, points.is_cell)
        )
        self.node, self.joints = extended(points.node, size, -1), Wires(points.joints, size)
        self.named = _Picks(points.named.index)
        self.heights = extended(points.elevations(network), size)
        self.shares = [extended(x(network), size, 0) for x in (points.weights, points.at_events)]

    def elevations(self, network: Network) -> np.ndarray:
        return self.heights

    def weights(self, network: Network) -> np.ndarray:
        return self.shares[0]

    def at_events(self, network: Network) -> np.ndarray:
        return self.shares[1]


@jax.tree_util.register_pytree_node_class
class _Picks(Wires):
    """Only spreads."""

    def __init__(self, index: np.ndarray) -> None:
        self.index = index
