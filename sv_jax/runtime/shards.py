"""Lets a function with no collectives run inside `jax.shard_map`, with its checks on.

There each array's type says over which mesh axes it varies, and a loop's carry must keep its type. The loops
of diffrax and equinox start from plain zeros, and would be refused. So the marks are taken off the arguments,
and put on all results. That is sound, since nothing in between looks at another device.

On a mesh with explicit axes, as `jax.make_mesh` gives, the sharding inside is left to the compiler for the
like reason.
"""

from collections.abc import Callable

import equinox as eqx
import jax
from jax.core import ShapedArray, Tracer
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, PyTree

Axes = frozenset[str]


def _axes(x: Array) -> Axes:
    return jax.typeof(x).manual_axis_type.varying


def _marked_type(x: ShapedArray, *, old: Axes, new: Axes) -> ShapedArray:
    return x.update(manual_axis_type=x.manual_axis_type.update(varying=new))


_MARK = Primitive("sv_jax_mark")
_MARK.def_impl(lambda x, **_: x)
_MARK.def_abstract_eval(_marked_type)
mlir.register_lowering(_MARK, lambda context, x, **_: [x])
ad.deflinear2(_MARK, lambda cotangent, _, *, old, new: [_MARK.bind(cotangent, old=new, new=old)])
batching.defvectorized(_MARK)


def _automatic(function: Callable[..., PyTree], arguments: PyTree) -> PyTree:
    meshes = (jax.typeof(x).sharding.mesh for x in jax.tree.leaves(arguments) if isinstance(x, Tracer))
    if (mesh := next((x for x in meshes if x.explicit_axes), None)) is None:
        return function(*arguments)
    arrays, others = eqx.partition(arguments, lambda x: isinstance(x, jax.Array))
    whole = jax.sharding.PartitionSpec()
    with jax.sharding.use_abstract_mesh(mesh):
        return jax.sharding.auto_axes(lambda x: function(*eqx.combine(x, others)), out_sharding=whole)(arrays)


def unmarked(function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    """`function(*arguments)`."""
    axes = frozenset().union(*(_axes(x) for x in jax.tree.leaves(arguments) if isinstance(x, Tracer)))
    if not axes:
        return _automatic(function, arguments)

    def taken_off(x: PyTree) -> PyTree:
        if not isinstance(x, Tracer):
            return x
        if missing := axes - _axes(x):  # so that the gradient of a shared value is summed over the devices
            x = jax.lax.pcast(x, tuple(missing), to="varying")
        return _MARK.bind(x, old=axes, new=frozenset())

    found = function(*jax.tree.map(taken_off, arguments))
    return jax.tree.map(
        lambda x: _MARK.bind(x, old=frozenset(), new=axes) if isinstance(x, Tracer) else x, found
    )
