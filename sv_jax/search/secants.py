"""A measure's slopes from its values, over changes wide enough to span what its gradient cannot see."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, PyTree

from .curve import Knots
from .space import Plan
from .tuning import TUNING


def _changes(plan: Plan) -> tuple[Plan, Plan]:
    """How far each number moves down, and up. Times stay in order, and values within those that a curve
    has."""

    def of_curve(knots: Knots) -> tuple[Knots, Knots]:
        times, values = jnp.asarray(knots.times), jnp.asarray(knots.values)
        gaps = jnp.diff(times)
        later = jnp.minimum(jnp.pad(gaps, (1, 0)), jnp.append(gaps[1:], gaps[-1:])[np.r_[0, : len(gaps)]])
        step = TUNING.secant * jnp.ptp(values)
        down, up = jnp.minimum(step, values - values.min()), jnp.minimum(step, values.max() - values)
        return Knots(TUNING.secant * later, down), Knots(TUNING.secant * later, up)

    curves, sizes = list(map(of_curve, plan.curves)), tuple(TUNING.secant * size for size in plan.sizes)
    return Plan(tuple(x[0] for x in curves), sizes), Plan(tuple(x[1] for x in curves), sizes)


@eqx.filter_custom_jvp
def by_differences(plan: Plan, measure: PyTree) -> PyTree:
    """`measure` is a function, its first argument, and the one after the plan."""
    function, owner, softness = measure
    return function(owner, plan, softness)


@by_differences.def_jvp
def _by_differences_jvp(primals: PyTree, tangents: PyTree) -> PyTree:
    plan, (function, owner, softness) = primals
    (point, unravel), (down, up) = ravel_pytree(plan), (ravel_pytree(x)[0] for x in _changes(plan))
    points = jnp.concatenate([point[None], point - jnp.diag(down), point + jnp.diag(up)])
    found = jax.lax.map(lambda x: function(owner, unravel(x), softness), points)
    moved = ravel_pytree(jax.tree.map(lambda x, d: jnp.zeros_like(x) if d is None else d, plan, tangents[0]))[
        0
    ]
    shares = moved / jnp.where(down + up > 0, down + up, 1.0)

    def change(values: Array) -> Array:
        lower, upper = jnp.split(values[1:], 2)
        return jnp.tensordot(shares, upper - lower, 1)

    return jax.tree.map(lambda x: x[0], found), jax.tree.map(change, found)
