"""What `diffrax.diffeqsolve` integrates: its state, its arguments and its term.

diffrax's time counts steps, and the length of a step is among the arguments, so it can be traced.
"""

import abc
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree

from ..model.checks import Scalar
from ..model.field import Field, Nodes
from ..model.objectives import AbstractObjective, Stations

Step = Int[Array, ""]


class Tally(eqx.Module):
    """An objective's samples so far: their weighted sum, or their largest values and when those came."""

    value: PyTree
    step: PyTree = None


class State(eqx.Module):
    surge: Nodes
    flow: Nodes  # under the leapfrog, half a step ahead
    outflow: Scalar | None  # kept only where the valve's opening is the control
    tally: Tally | None

    def bare(self) -> "State":
        return State(self.surge, self.flow, self.outflow, None)


class Drive(eqx.Module):
    """What one step needs from the clock, or with a leading axis, what several do."""

    index: Int[Array, "*steps"]  # of the instant that the step ends on
    control: Float[Array, "*steps"]  # the mean outflow, or the valve's conductance at the end
    drift: Float[Array, "*steps"] | Bool[Array, "*steps"]  # the length of the pressure's step
    kick: Float[Array, "*steps"] | Bool[Array, "*steps"]  # the length of the flow's step
    weight: Float[Array, "*steps"] | Bool[Array, "*steps"]  # of the new instant in the time integral


class AbstractClock(eqx.Module):
    """Maps steps to the control and to lengths of time."""

    @abc.abstractmethod
    def drives(self, first: Step, count: int) -> Drive:
        """The drives of `count` steps, starting with the one that leaves instant `first`."""

    @abc.abstractmethod
    def control(self, step: Step, fraction: Scalar) -> Scalar:
        """The control part-way through a step."""

    def drive(self, step: Step) -> Drive:
        return jax.tree.map(lambda x: x[0], self.drives(step, 1))


class Observer(eqx.Module):
    """Feeds an objective with the pressure at each instant."""

    objective: AbstractObjective
    stations: Stations
    seconds: Scalar  # between instants

    def sample(self, index: Step | Scalar, surge: Nodes) -> PyTree:
        return self.objective.sample(self.seconds * index, surge, self.stations)

    def start(self, surge: Nodes, weight: Scalar | float) -> Tally:
        sample = self.sample(jnp.asarray(0), surge)
        if self.objective.largest:
            return Tally(sample, jax.tree.map(lambda x: jnp.zeros_like(x), sample))
        return Tally(jax.tree.map(lambda x: weight * x, sample))

    def add(self, tally: Tally, index: Step | Scalar, weight: Array, surge: Nodes) -> Tally:
        sample = self.sample(index, surge)
        if not self.objective.largest:
            return Tally(jax.tree.map(lambda total, x: total + weight * x, tally.value, sample))
        beats = jax.tree.map(lambda best, x: x > best, tally.value, sample)
        when = jax.lax.stop_gradient(jnp.asarray(index, surge.dtype))
        return Tally(
            jax.tree.map(jnp.where, beats, sample, tally.value),
            jax.tree.map(lambda new, old: jnp.where(new, when, old), beats, tally.step),
        )

    def share(self, final: Tally, index: Step, weight: Array, surge: Nodes) -> PyTree:
        """This instant's part of the final tally's value, for a sweep that runs backward."""
        sample = self.sample(index, surge)
        if not self.objective.largest:
            return jax.tree.map(lambda x: weight * x, sample)
        return jax.tree.map(lambda when, x: jnp.where(when == index, x, 0.0), final.step, sample)


class System(eqx.Module):
    field: Field
    observer: Observer
    clock: AbstractClock
    growth: Scalar  # a bound on how fast round-off grows in reverse, per step
    speed: Scalar  # the scale of the flow
    throw: bool = eqx.field(static=True)  # raise if the reversal drifts, instead of giving NaN
    step: Step | None = None  # the step under way, for solvers that evaluate at both of its ends


def vector_field(time: Any, state: State, system: System) -> State:
    """The line's vector field, per step."""
    step = jnp.floor(time).astype(int) if system.step is None else system.step
    rates = system.field(state.surge, state.flow, system.clock.control(step, time - step))
    length = system.clock.drive(step).drift
    rest = jax.tree.map(jnp.zeros_like, (state.outflow, state.tally))
    return State(length * rates[0], length * rates[1], *rest)
