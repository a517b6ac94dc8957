"""A cost and the use of each limit from one pass along a transient, for a study's search to differentiate."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from ..model.checks import Reals, Scalar
from ..model.objectives import AbstractObjective, Nodes, Stations, Velocity
from ..search.merit import Softness
from ..search.tuning import TUNING
from ..verification.verdict import margins
from .terms import Margin, Terms, Window

COARSENINGS = (8, 3, 1)  # of the default step, at each level of detail
LATER = 1.5  # times as late as the verifier saw it, that other values might bring an extreme
_LEAST_SCALE = 0.3  # so that a limit that is hardly used yet can come into play without overflow
_SQUARINGS = 7


class Aim(NamedTuple):
    """What a smooth run is for.

    - `uses`, `cost`: as the verifier saw them. There is no cost where only the limits are wanted.
    - `coarsening`: of the default step.
    - `moves`: like the system, with whether each leaf will be moved.
    """

    uses: Float[np.ndarray, " limits"]
    cost: float | None
    coarsening: int
    moves: PyTree

    @property
    def scales(self) -> Float[np.ndarray, "2 parts"]:
        """Uses are taken relative to these, falling and rising, which keeps their powers in range."""
        return np.maximum(self.uses, _LEAST_SCALE).reshape(2, -1)

    def terms(self, objective: AbstractObjective, window: Window | None) -> Terms:
        squarings = _SQUARINGS if jax.config.read("jax_enable_x64") else TUNING.squarings_float32
        numbers: PyTree = jax.tree.map(np.asarray, (abs(self.cost or 1.0), 1.0, squarings))
        softness = Softness(*numbers)
        return Terms(None, None, softness) if self.cost is None else Terms(objective, None, softness, window)


def raised_uses(
    softness: Softness, change: Array, below: Reals, above: Reals, scales: Reals
) -> Float[Array, "2 places"]:
    """Gives a high power of the share of its room that each change uses, falling and rising."""
    rises = change > 0
    raised = softness.raised(change * jnp.where(rises, 1 / (above * scales[1]), -1 / (below * scales[0])))
    return jnp.where(jnp.stack([~rises, rises]), raised, 0.0)


class Reach(AbstractObjective):
    """The cost of its `terms`, and the mean over time of each point's `raised_uses`."""

    terms: Terms
    margin: Margin
    scales: Float[Array | np.ndarray, "2 points"]

    @property
    def reads_velocity(self) -> bool:
        return self.terms.reads_velocity

    def explicit(self, stations: Stations) -> "Reach":
        return eqx.tree_at(lambda reach: reach.terms, self, self.terms.explicit(stations))

    def sample(self, time: Scalar, surge: Nodes, stations: Stations, velocity: Velocity) -> PyTree:
        below, above = margins(self.margin.floor, self.margin.ceiling, stations.datum, self.margin.least)
        cost, _ = self.terms.sample(time, surge, stations, velocity)
        return cost, raised_uses(self.terms.softness, surge, below, above, self.scales)

    def finish(self, reduced: PyTree, stations: Stations) -> PyTree:
        return self.terms.finish((reduced[0], None), stations)[0], reduced[1]
