"""A cost and the use of the limits from one pass along a transient, with their maxima softened."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from ..model.checks import Reals, Scalar
from ..model.objectives import AbstractObjective, Nodes, Stations, Velocity
from ..search.merit import Softness
from ..verification.verdict import margins

_LATER = 0.05  # the share of the time that a bound on later waves counts for, much as a crest would


class Margin(NamedTuple):
    floor: Reals
    ceiling: Reals
    least: Reals  # the room granted where static pressure is itself out of bounds


class Window(NamedTuple):
    """The part of the run that the cost covers, where the limits need more."""

    end: Scalar
    step: Scalar
    share: Scalar  # of the run

    def weight(self, time: Scalar) -> Scalar:
        return jnp.clip((self.end - time) / self.step + 0.5, 0, 1) / self.share


class Terms(AbstractObjective):
    objective: AbstractObjective | None
    margin: Margin | None
    softness: Softness
    window: Window | None = None

    @property
    def reads_velocity(self) -> bool:
        return self.objective is not None and self.objective.reads_velocity

    @property
    def pointwise(self) -> bool:
        return self.objective is None or self.objective.pointwise

    def explicit(self, stations: Stations) -> "Terms":
        if self.objective is None:
            return self
        return eqx.tree_at(lambda terms: terms.objective, self, self.objective.explicit(stations))

    def sample(self, time: Scalar, surge: Nodes, stations: Stations, velocity: Velocity) -> PyTree:
        cost, used, soft = None, None, self.softness
        if self.objective is not None:
            cost = self.objective.sample(time, surge, stations, velocity)
            if self.objective.largest:
                if self.window is not None:  # before the power, which could overflow outside the window
                    cost = jnp.where(time <= self.window.end + self.window.step / 2, cost, 0.0)
                cost = soft.raised(cost * (1 / soft.cost))
            elif self.window is not None:
                cost = cost * self.window.weight(time)
        if self.margin is not None:
            below, above = margins(self.margin.floor, self.margin.ceiling, stations.datum, self.margin.least)
            used = soft.raised(
                surge * jnp.where(surge > 0, 1 / (above * soft.used), -1 / (below * soft.used))
            )
        return cost, used

    def with_later(self, reduced: PyTree, highest: Nodes, lowest: Nodes, stations: Stations) -> PyTree:
        """With a bound on what comes after the run, in the use and in a cost that has no window."""
        cost, used = reduced
        unwindowed = self.objective is not None and self.objective.largest and self.window is None
        bounding = Terms(self.objective if unwindowed else None, self.margin, self.softness)
        for surge in (highest, lowest):
            more = bounding.sample(jnp.zeros(()), surge, stations, lambda: surge)  # noqa: B023
            cost, used = (x if y is None else x + _LATER * y for x, y in zip((cost, used), more, strict=True))
        return cost, used

    def finish(self, reduced: PyTree, stations: Stations) -> tuple[Array | None, Array | None]:
        (cost, used), soft = reduced, self.softness
        if self.objective is not None and self.objective.largest:
            cost = soft.cost * soft.rooted(stations.plain_mean(cost))
        elif self.objective is not None:
            cost = self.objective.finish(cost, stations)
        return cost, None if used is None else soft.used * soft.rooted(stations.plain_mean(used))


def over_ensemble(
    costs: Array, used: Array, weights: Array, worst: bool, softness: Softness
) -> tuple[PyTree, PyTree]:
    if costs is not None:
        costs = softness.largest(costs) if worst else jnp.sum(weights * costs)
    return costs, None if used is None else softness.largest(used)
