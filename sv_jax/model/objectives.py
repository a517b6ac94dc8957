"""What a closure is judged by.

An objective samples the pressure at every step. The samples are reduced over time, by their mean or
their largest value, and the objective turns the result into one number.
"""

import abc
from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from . import checks
from .checks import Scalar


class Stations(eqx.Module):
    """Where a solver knows the pressure: the reservoir, then each node up to the valve."""

    positions: Float[Array, " nodes+1"]
    static: Float[Array, " nodes+1"]
    weights: Float[Array, " nodes+1"]  # of a mean along the line


class AbstractObjective(eqx.Module):
    largest: ClassVar[bool] = False

    @abc.abstractmethod
    def sample(self, time: Scalar, surge: Float[Array, " nodes"], stations: Stations) -> PyTree:
        """One instant's part. `surge` is pressure over static, without the reservoir, where it is 0."""

    @abc.abstractmethod
    def finish(self, reduced: PyTree, stations: Stations) -> Any:
        """The cost, from the samples' mean over time, or their largest values if `largest`."""


class Deviation(AbstractObjective):
    """J = (1/T)∫ d(L,t)^2γ dt + (1/LT)∬ d(l,t)^2γ dl dt, with d = (p − static pressure)/scale.

    This is the paper's cost (its equation 1), averaged over the whole horizon.
    """

    gamma: float = eqx.field(static=True)
    scale: Scalar

    def __init__(self, gamma: Any = 2, scale: Any = 1e5) -> None:
        gamma = checks.number("objective.gamma", gamma, "positive")
        if not 0.5 <= gamma <= 32:
            raise ValueError(f"objective.gamma is {gamma:g}. Give 0.5 to 32; for the peak itself use Peak.")
        self.gamma = int(gamma) if gamma.is_integer() else gamma
        self.scale = checks.scalar("objective.scale", scale, "positive", "Pa")

    def sample(self, time: Scalar, surge: Float[Array, " nodes"], stations: Stations) -> PyTree:
        ratio = surge * (1 / self.scale)
        if isinstance(self.gamma, int):
            return ratio ** (2 * self.gamma)
        return jnp.where(ratio == 0, 0.0, jnp.abs(jnp.where(ratio == 0, 1.0, ratio)) ** (2 * self.gamma))

    def finish(self, reduced: PyTree, stations: Stations) -> Scalar:
        return reduced[-1] + jnp.sum(stations.weights[1:] * reduced)


class Peak(AbstractObjective):
    """J = max over l and t of p − static pressure: the largest surge anywhere, in Pa."""

    largest: ClassVar[bool] = True

    def sample(self, time: Scalar, surge: Float[Array, " nodes"], stations: Stations) -> PyTree:
        return surge

    def finish(self, reduced: PyTree, stations: Stations) -> Scalar:
        return jnp.maximum(jnp.max(reduced), 0.0)


class Objective(AbstractObjective):
    """J = (1/T)∫ f(t, x, p) dt, for your own JAX function of time, positions and gauge pressures.

    `x` and `p` run from the reservoir to the valve, so `p[-1]` is the valve's pressure. `f` returns one
    number, or one for each position, which is then averaged along the line. A bare function is accepted
    wherever an objective is. Parameters held in an equinox module are differentiable.
    """

    function: Callable[[Scalar, Float[Array, " points"], Float[Array, " points"]], Any]

    def sample(self, time: Scalar, surge: Float[Array, " nodes"], stations: Stations) -> PyTree:
        pressure = stations.static + jnp.pad(surge, (1, 0))
        try:
            value = jnp.asarray(self.function(time, stations.positions, pressure), surge.dtype)
        except TypeError as error:
            reason = str(error).partition("\n")[0].rstrip(".")
            raise ValueError(
                f"objective failed: {reason}. Give a function of (time, "
                "positions, pressures) written with jax.numpy, and jnp.where in place of if."
            ) from error
        if value.shape not in ((), pressure.shape):
            raise ValueError(
                f"objective returns shape {value.shape}. Return one number, or one for each of the "
                f"{len(pressure)} positions."
            )
        return value

    def finish(self, reduced: PyTree, stations: Stations) -> Scalar:
        return jnp.sum(stations.weights * reduced) if reduced.ndim else reduced


def as_objective(objective: Any) -> AbstractObjective:
    if objective is None:
        return Deviation()
    if isinstance(objective, AbstractObjective):
        return objective
    if callable(objective) and not isinstance(objective, type):
        return Objective(objective)
    raise ValueError(
        f"objective is {objective!r}. Give sv.Deviation(), sv.Peak(), or a function of time, positions "
        "and pressures."
    )
