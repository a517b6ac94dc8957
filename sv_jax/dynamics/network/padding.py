"""A mesh as data, padded to one of a few sizes, so that an edited network needs no new program."""

import dataclasses
import math
from typing import NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Array, PyTree

from ...model.network.equations.links import clusters_of
from ...model.network.mesh import Mesh
from ...model.network.network import Network, changed_in
from ...model.network.points import Points, points_of
from ...model.network.shape.anonymous import anonymous
from ..method import Method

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


class _Picks(NamedTuple):
    """A `Wiring` that only spreads."""

    places: np.ndarray

    def spread(self, values: Array) -> Array:
        return values[self.places]


@jax.tree_util.register_pytree_node_class
class PaddedPoints(Points):
    """With idle points at the end, which are in no pipe and at no node. All but the topology is data."""

    mesh = _ANY_MESH

    def __init__(self, points: Points, network: Network, least: int = 0) -> None:
        size = padded_size(max(points.size, least))
        self.topology, self.step = network.topology, np.asarray(points.step, network.pipes.length.dtype)
        self.counts, self.is_lengthened, self.is_bare = points.counts, points.is_lengthened, points.is_bare
        given = (points.pipe, points.in_pipe, points.share, points.is_cell, points.at_events(network))
        self.pipe, self.in_pipe, self.share, self.is_cell, self.focus = (extended(x, size, 0) for x in given)
        self.node = extended(points.node, size, -1)
        self.joints, self.named = points.joints._replace(inner=self.node < 0), _Picks(points.named.index)

    def at_events(self, network: Network) -> np.ndarray:
        return self.focus

    def tree_flatten(self) -> tuple[list[PyTree], PyTree]:
        names = tuple(sorted(set(vars(self)) - {"topology"}))
        return [getattr(self, name) for name in names], (names, self.topology)

    @classmethod
    def tree_unflatten(cls, structure: PyTree, leaves: list[PyTree]) -> Self:
        found = object.__new__(cls)
        vars(found).update(zip(structure[0], leaves, strict=True), topology=structure[1])
        return found


class Extent(NamedTuple):
    """A run's size in space and time."""

    points: PaddedPoints | Mesh
    horizon: np.ndarray | float


class Posed(NamedTuple):
    """A run as a compiled program takes it."""

    network: Network
    method: Method
    extent: Extent


def on_its_mesh(network: Network, method: Method, keeps_nodes: bool = False) -> Posed:
    """Anonymous, with the surveys as data at the mesh's points. The program serves that mesh alone."""
    clusters_of(network.topology)  # which refuses a crowded one while its links still have their names
    levels = points_of(network.topology, method.cells).levels
    plain = changed_in(anonymous(network, keeps_nodes), levels=levels)
    return Posed(plain, method, Extent(method.cells, network.horizon))


def as_data(network: Network, method: Method, keeps_nodes: bool = False) -> Posed:
    """With the mesh and the horizon as data too."""
    assert method.max_steps is not None
    plain = on_its_mesh(network, method, keeps_nodes).network
    points = PaddedPoints(points_of(network.topology, method.cells), plain)
    levels = jax.tree.map(lambda x: extended(x, len(points.node)), plain.levels)
    return Posed(
        changed_in(plain, levels=levels),
        dataclasses.replace(method, cells=None, max_steps=padded_rows(method.max_steps)),
        Extent(points, np.asarray(network.horizon, points.step.dtype)),
    )
