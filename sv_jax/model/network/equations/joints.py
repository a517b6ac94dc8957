"""Where the flat array of all pipes meets the nodes.

`parted` takes the values at the pipes' ends out of the array, and `joined` puts the nodes' values in. Each is
the other's transpose, so neither sweep needs a scatter, or a gather along the whole array. The tables are
operands, and so may be constants or data.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.sharding import PartitionSpec
from jaxtyping import Array, Bool, Float, Int, PyTree

from .wiring import Wiring

AtPoints = Float[Array, " points"]
AtNodes = Float[Array, " nodes"]


class Joints(NamedTuple):
    inner: Bool[np.ndarray, " points"]  # whether a point is at no node
    ends: Int[np.ndarray, "2 ends"]  # each other point, and its node
    table: Int[np.ndarray, "degree nodes"]  # each node's points, filled up with copies of its first
    used: Bool[np.ndarray, "degree nodes"]

    @staticmethod
    def of(node: Int[np.ndarray, " points"], nodes: int) -> "Joints":
        """From each point's node, or −1. Every node has a point."""
        places, table = np.flatnonzero(node >= 0), Wiring(node, nodes).table
        used = table < len(node)
        ends, table = np.array([places, node[places]], np.uint32), np.where(used, table, table[0])
        return Joints(node < 0, ends, table.astype(np.uint32), used)

    def parted(self, values: AtPoints | np.ndarray) -> tuple[AtPoints, AtNodes]:
        """The values with zeros at the nodes, and each node's sum."""
        inside, sums = _PARTED.bind(jnp.asarray(values), *self)
        return inside, sums

    def joined(self, inside: AtPoints, at_nodes: AtNodes) -> AtPoints:
        return _JOINED.bind(inside, at_nodes.astype(inside.dtype), *self)[0]

    def collect(self, values: AtPoints | np.ndarray) -> AtNodes:
        return self.parted(values)[1]

    def brought(self, flow: AtPoints) -> AtNodes:
        """What the cells beside each node bring to it, read from the flows themselves. It is for values
        only, since its transpose would scatter."""
        flow = lax.stop_gradient(flow)

        def inflow(row: Array) -> Array:
            return jnp.where(row > 0, _taken(flow, jnp.maximum(row, 1) - 1), 0.0) - _taken(flow, row)

        return _node_sums(inflow, self.table, self.used)

    def spread(self, at_nodes: AtNodes | np.ndarray) -> AtPoints:
        at_nodes = jnp.asarray(at_nodes)
        return self.joined(jnp.zeros(len(self.inner), at_nodes.dtype), at_nodes)


def _taken(values: Array, index: Array) -> Array:
    return values.at[..., index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _node_sums(at: Callable[[Array], Array], table: Array | np.ndarray, used: Array | np.ndarray) -> AtNodes:
    """Of what `at` gives for each row of points."""
    return functools.reduce(
        jnp.add, (jnp.where(has, at(row), 0.0) for row, has in zip(table, used, strict=True))
    )


def _parted(values: Array, inner: Array, ends: Array, table: Array, used: Array) -> list[Array]:
    return [jnp.where(inner, values, 0.0), _node_sums(functools.partial(_taken, values), table, used)]


def _joined(inside: Array, at_nodes: Array, inner: Array, ends: Array, *unused: Array) -> list[Array]:
    return [inside.at[..., ends[0]].set(_taken(at_nodes, ends[1]), unique_indices=True)]


def _joined_on_cpu(inside: Array, at_nodes: Array, inner: Array, ends: Array, *unused: Array) -> list[Array]:
    """In place, one end after another. Unlike a scatter, such a loop stays within the step's kernel."""

    def entry(values: Array, index: Array) -> Array:
        return lax.dynamic_slice_in_dim(values, index, 1, -1, allow_negative_indices=False)

    def write(k: Array, values: Array) -> Array:
        place, node = (entry(row, k)[0] for row in rows)
        value = entry(at_nodes, node)
        return lax.dynamic_update_slice_in_dim(values, value, place, -1, allow_negative_indices=False)

    rows = jnp.unstack(ends)
    return [lax.fori_loop(0, ends.shape[1], write, inside)]


def _resized(values: ShapedArray, size: int) -> ShapedArray:
    sharding = values.sharding.update(spec=PartitionSpec(*values.sharding.spec[:-1], None))
    return values.update(shape=(*values.shape[:-1], size), sharding=sharding, weak_type=False)


def _linear(name: str, function: Callable[..., list[Array]], count: int) -> Primitive:
    """Linear in its first `count` operands, which the tables follow."""
    primitive = Primitive(name)
    primitive.multiple_results = True

    def pushed(primals: Sequence[Array], tangents: Sequence[PyTree]) -> PyTree:
        changes = map(ad.instantiate_zeros, tangents[:count])
        return primitive.bind(*primals), primitive.bind(*changes, *primals[count:])

    def pulled(cotangents: Sequence[PyTree], *operands: PyTree) -> PyTree:
        other, tables = _JOINED if primitive is _PARTED else _PARTED, operands[count:]
        found = other.bind(*map(ad.instantiate_zeros, cotangents), *tables)
        given = zip(operands, found, strict=False)
        return [x if ad.is_undefined_primal(operand) else None for operand, x in given] + [None] * len(tables)

    def batched(operands: Sequence[Array], axes: Sequence[PyTree]) -> PyTree:
        if any(axis is not None for axis in axes[count:]):
            found = jax.vmap(function, tuple(axes))(*operands)
            return found, [0] * len(found)
        size = next(x.shape[axis] for x, axis in zip(operands, axes, strict=True) if axis is not None)
        values = [
            jnp.broadcast_to(x, (size, *x.shape)) if axis is None else jnp.moveaxis(x, axis, 0)
            for x, axis in zip(operands[:count], axes, strict=False)
        ]
        found = primitive.bind(*values, *operands[count:])
        return found, [0] * len(found)

    primitive.def_impl(jax.jit(function))
    mlir.register_lowering(primitive, mlir.lower_fun(function))
    ad.primitive_jvps[primitive], ad.primitive_transposes[primitive] = pushed, pulled
    batching.primitive_batchers[primitive] = batched
    return primitive


_PARTED, _JOINED = _linear("sv_jax_parted", _parted, 1), _linear("sv_jax_joined", _joined, 2)
_PARTED.def_abstract_eval(
    lambda x, inner, ends, table, used: [_resized(x, n) for n in (*inner.shape, table.shape[1])]
)
_JOINED.def_abstract_eval(lambda x, at_nodes, inner, *tables: [_resized(x, *inner.shape)])
mlir.register_lowering(_JOINED, mlir.lower_fun(_joined_on_cpu), platform="cpu")
