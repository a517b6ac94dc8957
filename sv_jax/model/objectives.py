"""What a closure is judged by.

An objective samples the pressure at every step. The samples are reduced over time, by their mean or
their largest value, and the objective turns the result into one number.
"""

import abc
import inspect
from collections.abc import Callable
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PyTree

from . import checks
from .checks import Number, Scalar
from .shown import Shown

_OBJECTIVE = ("objective", "(time, positions, pressures), and perhaps velocities,")

Nodes = Float[Array, " nodes"]


Velocity = Callable[[], Float[Array, " points"]]


class Stations(eqx.Module):
    """Where a solver knows the pressure: the reservoir, then each node up to the valve."""

    positions: Float[Array, " nodes+1"]
    static: Float[Array, " nodes+1"]
    weights: Float[Array, " nodes+1"]  # of a mean along the line
    area: Float[Array, " nodes+1"]  # over the last pipe's

    @property
    def places(self) -> PyTree:
        """The second argument of a user's objective."""
        return self.positions

    @property
    def datum(self) -> Float[Array, " nodes"]:
        """The gauge pressure that the surge is measured from."""
        return self.static[1:]

    def pressure(self, surge: Float[Array, " nodes"]) -> Float[Array, " nodes+1"]:
        return self.static + jnp.pad(surge, (1, 0))

    def mean(self, values: Float[Array, " nodes+1"]) -> Scalar:
        """Of one value for each entry of `pressure`."""
        return jnp.sum(self.weights * values)

    def plain_mean(self, values: Float[Array, " nodes"]) -> Scalar:
        """Of one value for each entry of the surge, all weighted alike."""
        return jnp.mean(values)

    def valve_plus_mean(self, values: Float[Array, " nodes"]) -> Scalar:
        """Of one value for each entry of the surge."""
        return values[-1] + jnp.sum(self.weights[1:] * values)


class AbstractObjective(Shown):
    largest: ClassVar[bool] = False

    @abc.abstractmethod
    def sample(self, time: Scalar, surge: Nodes, stations: Stations, velocity: Velocity) -> PyTree:
        """One instant's part. `surge` is pressure over static, without the reservoir, where it is 0."""

    @abc.abstractmethod
    def finish(self, reduced: PyTree, stations: Stations) -> PyTree:
        """The cost, from the samples' mean over time, or their largest values if `largest`."""

    @property
    def reads_velocity(self) -> bool:
        return False

    @property
    def pointwise(self) -> bool:
        """Whether each node's sample depends on the time, its own surge and its own `datum` alone."""
        return False

    def explicit(self, stations: Stations) -> "AbstractObjective":
        """With the values that a user's function closes over as leaves, where an adjoint can see them."""
        return self


class Deviation(AbstractObjective):
    """J = (1/T)∫ d(L,t)^2γ dt + (1/LT)∬ d(l,t)^2γ dl dt, with d = (p − static pressure)/scale.

    This is the paper's cost (its equation 1), averaged over the whole horizon.
    """

    gamma: float = eqx.field(static=True)
    scale: Scalar

    def __init__(self, gamma: Number = 2, scale: Number = 1e5) -> None:
        gamma = checks.number("objective.gamma", gamma, "positive")
        if not 0.5 <= gamma <= 32:
            raise ValueError(f"objective.gamma is {gamma:g}. Give 0.5 to 32; for the peak itself use Peak.")
        self.gamma = int(gamma) if gamma.is_integer() else gamma
        self.scale = checks.scalar("objective.scale", scale, "positive", "Pa")

    @property
    def pointwise(self) -> bool:
        return type(self) is Deviation  # a subclass may read more

    def sample(self, time: Scalar, surge: Nodes, stations: Stations, velocity: Velocity) -> PyTree:
        ratio = surge * (1 / self.scale)
        if isinstance(self.gamma, int):
            return ratio ** (2 * self.gamma)
        return jnp.where(ratio == 0, 0.0, jnp.abs(jnp.where(ratio == 0, 1.0, ratio)) ** (2 * self.gamma))

    def finish(self, reduced: PyTree, stations: Stations) -> Scalar:
        return stations.valve_plus_mean(reduced)


class Peak(AbstractObjective):
    """J = max over l and t of p − static pressure: the largest surge anywhere, in Pa."""

    largest: ClassVar[bool] = True

    @property
    def pointwise(self) -> bool:
        return type(self) in (Peak, Trough)

    def sample(self, time: Scalar, surge: Nodes, stations: Stations, velocity: Velocity) -> PyTree:
        return surge

    def finish(self, reduced: PyTree, stations: Stations) -> Scalar:
        return jnp.maximum(jnp.max(reduced), 0.0)


class Trough(Peak):
    """J = max over l and t of static pressure − p: the largest fall anywhere, in Pa."""

    def sample(self, time: Scalar, surge: Nodes, stations: Stations, velocity: Velocity) -> PyTree:
        return -surge


class Objective(AbstractObjective):
    """J = (1/T)∫ f(t, x, p) dt, for your own JAX function of time, positions and gauge pressures.

    A function of four arguments gets the velocities too. `x`, `p` and `v` run from the reservoir to the
    valve, so `p[-1]` is the valve's pressure. `f` returns one number, or one for each position, which is
    then averaged along the line. It may close over traced values, or be an equinox module with weights. A
    bare function is accepted wherever an objective is.
    """

    function: Callable[..., Scalar]
    _arguments: int = eqx.field(static=True)

    def __init__(self, function: Callable[..., PyTree]) -> None:
        self.function, self._arguments = function, _arguments(function)

    @property
    def reads_velocity(self) -> bool:
        return self._arguments == 4

    def sample(self, time: Scalar, surge: Nodes, stations: Stations, velocity: Velocity) -> PyTree:
        pressure = stations.pressure(surge)
        given = (time, stations.places, pressure, *([velocity()] if self.reads_velocity else []))
        value = checks.called(*_OBJECTIVE, self.function, *given)
        if value.shape not in ((), pressure.shape):
            raise ValueError(
                f"objective returns shape {value.shape}. Return one number, or one for each of the "
                f"{len(pressure)} positions."
            )
        return value

    def finish(self, reduced: PyTree, stations: Stations) -> Scalar:
        return stations.mean(reduced) if reduced.ndim else reduced

    def explicit(self, stations: Stations) -> "Objective":
        pressure = stations.pressure(stations.datum)
        like = (jnp.zeros((), pressure.dtype), stations.places, pressure, pressure)[: self._arguments]
        function = eqx.filter_closure_convert(lambda *x: checks.called(*_OBJECTIVE, self.function, *x), *like)
        return eqx.tree_at(lambda objective: objective.function, self, function)


def _arguments(function: Callable[..., PyTree]) -> int:
    """Three, unless the function cannot do without a fourth."""
    try:
        inspect.signature(function).bind(*range(3))
    except TypeError:
        return 4
    except ValueError:  # it has no signature
        pass
    return 3


def as_objective(objective: object) -> AbstractObjective:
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


ObjectiveLike = AbstractObjective | Callable[..., ArrayLike] | None
