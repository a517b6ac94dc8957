"""A linear map with a transpose of its own, so that one function has both forward and reverse mode.

`jax.custom_vjp` has no forward mode, and `linear_call` no batching rule.
"""

from collections.abc import Callable, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import PyTree

_LINEAR = Primitive("sv_jax_linear")
_LINEAR.multiple_results = True


def linear_map(
    forward: Callable[[PyTree, PyTree], PyTree],
    transpose: Callable[[PyTree, PyTree], PyTree],
    fixed: PyTree,
    vector: PyTree,
    like: PyTree,
) -> PyTree:
    """`forward(fixed, vector)`, shaped as `like`. `transpose(fixed, cotangent)` gets None for zeros."""
    arrays, static = eqx.partition(fixed, eqx.is_array)
    (given, of_fixed), (inputs, of_vector), (outputs, of_result) = map(
        jax.tree.flatten, (arrays, vector, like)
    )

    def flat(function: Callable[[PyTree, PyTree], PyTree], structure: PyTree) -> Callable[..., list[PyTree]]:
        return lambda fixed, leaves: jax.tree.leaves(
            function(eqx.combine(of_fixed.unflatten(fixed), static), structure.unflatten(leaves))
        )

    results = _LINEAR.bind(
        *given,
        *inputs,
        count=len(given),
        forward=flat(forward, of_vector),
        transpose=flat(transpose, of_result),
        shapes=tuple(jax.typeof(x) for x in outputs),
    )
    return of_result.unflatten(results)


def _apply(*leaves: PyTree, count: int, forward: Callable[..., PyTree], **unused: object) -> list[PyTree]:
    return forward(list(leaves[:count]), list(leaves[count:]))


def _jvp(primals: Sequence[PyTree], tangents: Sequence[PyTree], **params: PyTree) -> PyTree:
    filled = [ad.instantiate_zeros(tangent) for tangent in tangents]
    return jax.jvp(lambda *leaves: _apply(*leaves, **params), tuple(primals), tuple(filled))


def _transposed(
    cotangents: Sequence[PyTree],
    *leaves: PyTree,
    count: int,
    transpose: Callable[..., PyTree],
    **unused: object,
) -> PyTree:
    if all(type(x) is ad.Zero for x in cotangents):
        return [None] * len(leaves)
    found = transpose(list(leaves[:count]), [None if type(x) is ad.Zero else x for x in cotangents])
    wanted = zip(leaves[count:], found, strict=True)
    return [None] * count + [x if ad.is_undefined_primal(leaf) else None for leaf, x in wanted]


def _batched(
    leaves: Sequence[PyTree],
    axes: Sequence[PyTree],
    *,
    count: int,
    forward: Callable[..., PyTree],
    transpose: Callable[..., PyTree],
    shapes: PyTree,
) -> PyTree:
    size = next(x.shape[axis] for x, axis in zip(leaves, axes, strict=True) if axis is not None)
    vector = [
        jnp.broadcast_to(x, (size, *jnp.shape(x))) if axis is None else jnp.moveaxis(x, axis, 0)
        for x, axis in zip(leaves[count:], axes[count:], strict=True)
    ]
    results = _LINEAR.bind(
        *leaves[:count],
        *vector,
        count=count,
        forward=jax.vmap(forward, (list(axes[:count]), 0)),
        transpose=jax.vmap(transpose, (list(axes[:count]), 0)),
        shapes=tuple(shape.update(shape=(size, *shape.shape), sharding=None) for shape in shapes),
    )
    return results, [0] * len(results)


_LINEAR.def_impl(_apply)
_LINEAR.def_abstract_eval(lambda *leaves, shapes, **unused: list(shapes))
mlir.register_lowering(_LINEAR, mlir.lower_fun(_apply, multiple_results=True))
ad.primitive_jvps[_LINEAR] = _jvp
ad.primitive_transposes[_LINEAR] = _transposed
batching.primitive_batchers[_LINEAR] = _batched
