"""Runs of a differentiable solver as functions of a search's parameters, and what they must offer."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from ..runtime.programs import lasting
from .incumbent import Chosen, Outcome, Point
from .tuning import TUNING

Parameters = Float[np.ndarray, " parameters"]
RunKey = tuple[int, int]  # a case, and a row of its uses
# A system's cost, or None, and its softened use of each limit. It must be a pytree.
SmoothMeasure = Callable[[PyTree], tuple[Array | None, Float[Array, " limits"]]]


class SmoothRun(NamedTuple):
    """`tangents` has the slopes of each leaf of the `system` in the parameters, or None where it has none."""

    measure: SmoothMeasure
    system: PyTree
    tangents: list[Float[np.ndarray, "parameters *leaf"] | None]


class Terms(NamedTuple):
    """Of a run's penalty. A limit's excess is the logarithm of its use plus `missed`, plus its `aim`."""

    missed: Float[np.ndarray, " limits"]
    aim: Float[np.ndarray, " limits"]
    room_worth: Float[np.ndarray, ""]


class Reading(NamedTuple):
    """`uses` are logarithms. The `penalty` has the slopes `pull` in those, and `push` in the parameters."""

    cost: float | None
    cost_slope: Parameters | None
    uses: Float[np.ndarray, " limits"]
    penalty: float
    pull: Float[np.ndarray, " limits"]
    push: Parameters


def _penalty(uses: Float[Array, " limits"], terms: Terms) -> Array:
    """It is stiff past each limit, and slight but not nothing well within it."""
    breach, lack_of_room = (jnp.maximum(uses + terms.aim + room, 0.0) for room in (0.0, TUNING.wanted_room))
    return TUNING.stiffness * jnp.sum(breach**2) / 2 + terms.room_worth * jnp.mean(lack_of_room**2)


@lasting
def read(run: SmoothRun, change: Array, terms: Terms) -> PyTree:
    """Gives a `Reading` with the parameters moved by `change`."""
    leaves, structure = jax.tree.flatten(run.system)

    def measured(change: Array) -> tuple[Array, tuple[Array | None, Array]]:
        moved = (
            leaf if slopes is None else leaf + jnp.tensordot(change, slopes, 1)
            for leaf, slopes in zip(leaves, run.tangents, strict=True)
        )
        cost, uses = run.measure(structure.unflatten(moved))
        uses = jnp.log(uses + terms.missed)
        penalty = _penalty(uses, terms)
        return jnp.stack([penalty] if cost is None else [penalty, cost]), (cost, uses)

    found, backward, (cost, uses) = jax.vjp(measured, change, has_aux=True)
    (slopes,) = jax.lax.map(backward, jnp.eye(len(found), dtype=found.dtype))
    pull = jax.grad(_penalty)(uses, terms)
    parts: PyTree = (cost, None if cost is None else slopes[1], uses, found[0], pull, slopes[0])
    return Reading(*parts)


class Surrogate(Protocol):
    """Stands in for the judge. It has `levels` of detail, from the coarsest."""

    levels: int
    are_costless: Chosen  # the variables that are in no size, price or schedule

    def parameters(self, point: Point) -> tuple[Parameters, Float[np.ndarray, "parameters variables"]]:
        """Gives the numbers in which the systems are nearly linear, and their slopes."""
        ...

    def run(self, key: RunKey, point: Point, outcome: Outcome, level: int) -> SmoothRun:
        """Poses that run about a point, where the judge saw that outcome."""
        ...

    def is_rough(self, outcome: Outcome, row: int) -> bool:
        """Whether the judge saw a slam in that run. It has no gradient, so the surrogate leaves it out."""
        ...

    def costed(self, case: int) -> list[int]:
        """Lists the runs that its cost depends on. There are none if it follows from the parameters."""
        ...

    def cost(self, case: int, parameters: Parameters, readings: list[Reading]) -> tuple[float, Parameters]:
        """Gives its cost as an `Outcome` has it, and the slope of that, from the readings of those runs."""
        ...
