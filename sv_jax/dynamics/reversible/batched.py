"""A function with another to take its place under `vmap`. Only the one that is used is ever traced.

`jax.custom_batching.custom_vmap` traces both, which for a search more than doubles the tracing.
"""

from collections.abc import Callable, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, PyTree

_EITHER = Primitive("sv_jax_either")
_EITHER.multiple_results = True


def with_batch_rule(
    plain: Callable[..., PyTree], rule: Callable[..., PyTree], arguments: tuple[PyTree, ...], like: PyTree
) -> PyTree:
    """`plain(*arguments)`, shaped as `like`. A batch takes `rule(size, batched, *arguments)` instead, whose
    results all have the batch first, as do the arguments that `batched` flags."""
    arrays, others = eqx.partition(arguments, eqx.is_array)
    (given, structure), (outputs, of_result) = map(jax.tree.flatten, (arrays, like))

    def alone(*leaves: Array) -> list[Array]:
        return jax.tree.leaves(plain(*eqx.combine(structure.unflatten(leaves), others)))

    def together(size: int, flags: list[bool], leaves: Sequence[Array]) -> list[Array]:
        batched = eqx.combine(structure.unflatten(flags), jax.tree.map(lambda _: False, others))
        return jax.tree.leaves(rule(size, batched, *eqx.combine(structure.unflatten(leaves), others)))

    shapes = tuple(ShapedArray(x.shape, x.dtype) for x in outputs)
    return of_result.unflatten(_EITHER.bind(*given, alone=alone, together=together, shapes=shapes))


def _apply(*leaves: Array, alone: Callable[..., list[Array]], **unused: object) -> list[Array]:
    return alone(*leaves)


def _jvp(
    primals: Sequence[Array], tangents: Sequence[PyTree], *, alone: Callable[..., PyTree], **unused: object
) -> PyTree:
    return jax.jvp(alone, tuple(primals), tuple(map(ad.instantiate_zeros, tangents)))


def _batched(
    leaves: Sequence[Array],
    axes: Sequence[PyTree],
    *,
    alone: Callable[..., PyTree],
    together: Callable[..., PyTree] | None,
    shapes: Sequence[ShapedArray],
) -> PyTree:
    """Still untraced, since a loop around it is batched several times. Any further batch is plain `vmap`."""
    pairs, flags = list(zip(leaves, axes, strict=True)), [axis is not None for axis in axes]
    size = next(x.shape[axis] for x, axis in pairs if axis is not None)

    def batch(*given: Array) -> list[Array]:
        if together is None:
            return jax.vmap(alone, tuple(0 if flag else None for flag in flags))(*given)
        return together(size, flags, given)

    results = _EITHER.bind(
        *(x if axis is None else jnp.moveaxis(x, axis, 0) for x, axis in pairs),
        alone=batch,
        together=None,
        shapes=tuple(ShapedArray((size, *x.shape), x.dtype) for x in shapes),
    )
    return results, [0] * len(results)


_EITHER.def_impl(_apply)
_EITHER.def_abstract_eval(lambda *leaves, shapes, **unused: list(shapes))
mlir.register_lowering(_EITHER, mlir.lower_fun(_apply, multiple_results=True))
ad.primitive_jvps[_EITHER] = _jvp
batching.primitive_batchers[_EITHER] = _batched
