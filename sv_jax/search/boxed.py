"""Local optimisation with optax within a box, of a function whose every value is a batch of jobs.

The loop is on the host, unlike those of `descent.py`, so that one value's runs share the cores.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, PyTree

from ..runtime.jobs import Task
from ..runtime.programs import brief, compiled
from .incumbent import Point

Details = TypeVar("Details")

_MEMORY = 10
_FALL = 1e-4  # Armijo's usual constant
_BACKTRACK = (0.1, 0.5)  # factors on a step that is too long
_SHORTEST = 1e-3  # of a step, in the variables, which are logarithms
_TRIES = 6  # of a line search, which only a rough function needs more of
_PATIENCE, _OWN_PATIENCE = 2, 30  # iterations without progress; first-order methods gain slowly


class Evaluated(NamedTuple, Generic[Details]):
    point: Point
    value: float
    gradient: Point
    details: Details


class Box(NamedTuple):
    low: Point
    high: Point

    def free(self, at: Evaluated) -> np.ndarray:
        """Says which variables the gradient does not press against a bound."""
        return np.where(at.gradient > 0, at.point > self.low, at.point < self.high)


Function = Callable[[Point], Task[Evaluated[Details]]]


@brief
def _lbfgs_turn(gradient: Array, point: Array, memory: PyTree) -> tuple[PyTree, PyTree]:
    return optax.scale_by_lbfgs(memory_size=_MEMORY).update(gradient, memory, point)


@brief
def _no_memory(point: Array) -> PyTree:
    return optax.scale_by_lbfgs(memory_size=_MEMORY).init(point)


def lbfgs_within(
    function: Function[Details], start: Point, box: Box, budget: int, tolerance: float
) -> Task[Evaluated[Details]]:
    """Takes optax's L-BFGS directions in the free variables, and backtracks along their projections."""
    at, fresh = (yield from function(start)), jax.device_get(compiled(_no_memory)(start))
    memory, idle = fresh, 0
    while budget > 0 and idle < _PATIENCE and np.any(slope := at.gradient * box.free(at)):
        is_steepest = memory is fresh
        scaled, memory = jax.device_get(compiled(_lbfgs_turn)(slope, at.point, memory))
        direction = np.where(slope == 0, 0.0, -scaled)
        if is_steepest:  # with no curvature known, try the whole box
            direction *= np.max(box.high - box.low) / 2 / np.abs(direction).max()
        found = None
        if direction @ slope < 0:
            found, spent = yield from _backtracking(function, at, direction, box)
            budget -= spent
        if found is None and is_steepest:
            break
        if found is None:
            memory = fresh
        else:
            at, idle = found, idle + 1 if at.value - found.value < tolerance else 0
    return at


def _backtracking(
    function: Function[Details], at: Evaluated[Details], direction: Point, box: Box
) -> Task[tuple[Evaluated[Details] | None, int]]:
    """Gives the first point that is lower enough, if there is any, and how many it tried."""
    step, spent = min(1.0, np.max(box.high - box.low) / np.abs(direction).max()), 0
    while (
        np.abs(change := np.clip(at.point + step * direction, *box) - at.point).max() > _SHORTEST
        and spent < _TRIES
    ):
        trial, expected = (yield from function(at.point + change)), at.gradient @ change
        spent += 1
        if trial.value < at.value + _FALL * min(expected, 0.0):
            return trial, spent
        by_parabola = -expected / (2 * (trial.value - at.value - expected)) if expected < 0 else 1.0
        step *= float(np.clip(by_parabola, *_BACKTRACK))
    return None, spent


def projected_within(
    function: Function[Details],
    start: Point,
    box: Box,
    budget: int,
    tolerance: float,
    optimizer: optax.GradientTransformation,
) -> Task[Evaluated[Details]]:
    """Takes any optax optimiser's updates, and projects each onto the box."""
    best = at = yield from function(start)
    state, curvature, idle = optimizer.init(jnp.asarray(start)), 1.0, 0
    for _ in range(budget):
        slope = at.gradient * box.free(at)
        if idle == _OWN_PATIENCE or not np.any(slope):
            break
        moved, state = compiled(_updated)(
            optimizer, state, at.point, np.asarray(at.value), slope, np.asarray(curvature)
        )
        before, at = at, (yield from function(np.clip(np.asarray(moved, float), *box)))
        if not np.isfinite(at.value):
            break
        change = at.point - before.point
        curvature = max(change @ (at.gradient - before.gradient) / (change @ change + 1e-30), 1.0)
        idle = 0 if at.value < best.value - tolerance else idle + 1
        best = min(best, at, key=lambda one: one.value)
    return best


def _updated(
    optimizer: optax.GradientTransformation,
    state: PyTree,
    point: Array,
    value: Array,
    slope: Array,
    curvature: Array,
) -> tuple[PyTree, PyTree]:
    """A line search cannot run jobs, so it gets the parabola that fits the last step."""

    def parabola(other: Array) -> Array:
        return value + slope @ (other - point) + curvature * jnp.sum((other - point) ** 2) / 2

    updates, state = optax.with_extra_args_support(optimizer).update(
        slope, state, point, value=value, grad=slope, value_fn=parabola
    )
    return optax.apply_updates(point, updates), state
