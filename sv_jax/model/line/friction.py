"""A line whose friction follows its flow, as one with the fixed coefficients that suit a given run."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from ..controls import Control, by_opening, outline
from . import steady
from .pipeline import Pipeline, matched_at

_SLOWEST = 1e-3  # m/s, as the largest flow of a run that has none


def matched_to(line: Pipeline, control: Control) -> Pipeline:
    """To the steady flows at the control's first, last and largest value."""
    if not line.follows_flow:
        return line
    values = jnp.asarray(outline(control).values)
    speeds = jnp.abs(jnp.stack([values[0], values[-1], jnp.abs(values).max()]))
    if not by_opening(control):
        return matched_between(line, *speeds)
    speeds = steady.passed(line, steady.conductance(line, speeds))
    # A valve that is sized by a flow must keep the size that the law gave it.
    size = 2 / (line.density * steady.wide_open(line) ** 2)
    return eqx.tree_at(
        lambda x: (x.valve.open_velocity, x.valve.kv, x.valve.loss_coefficient),
        matched_between(line, *speeds),
        (None, None, size),
        is_leaf=lambda x: x is None,
    )


def matched_between(line: Pipeline, first: Array, last: Array, largest: Array | None = None) -> Pipeline:
    """To those velocities in the last pipe."""
    if not line.follows_flow:
        return line
    first, last = jnp.abs(first), jnp.abs(last)
    largest = jnp.maximum(first, last) if largest is None else largest
    return matched_at(line, first, last, jnp.maximum(largest, _SLOWEST))
