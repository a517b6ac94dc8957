"""Clocks map steps to the control and to lengths of time."""

import abc
import dataclasses
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree

from ..model.checks import Scalar

Step = Int[Array, ""]
Length = Float[Array, "*steps"] | Bool[Array, "*steps"]


class Drive(eqx.Module):
    """What one step needs from the clock, or with a leading axis, what several do."""

    index: Int[Array, "*steps"]  # of the instant that the step ends on
    control: PyTree  # what the ends need to take the step
    reading: PyTree  # what they need only to report their state at that instant
    pressure_step: Length
    flow_step: Length
    weight: Length  # of the new instant in the time integral

    def only(self, running: Bool[Array, "*steps"]) -> "Drive":
        """With no length where `running` is false."""
        lengths = (
            x * running.reshape(-1, *[1] * (x.ndim - 1))
            for x in (self.pressure_step, self.flow_step, self.weight)
        )
        return Drive(self.index, self.control, self.reading, *lengths)


class AbstractClock(eqx.Module):
    @abc.abstractmethod
    def drives(self, first: Step, count: int) -> Drive:
        """The drives of `count` steps, starting with the one that leaves instant `first`."""

    def length(self, step: Step) -> Scalar | float:
        return 1.0

    def drive(self, step: Step) -> Drive:
        return jax.tree.map(lambda x: x[0], self.drives(step, 1))

    def tabulated(self) -> Self:
        """The same clock, with any work done beforehand that pays over many steps."""
        return self


class AbstractSignal(eqx.Module):
    """Turns a control into drives. Its value at an instant is its exact mean over the step centred there,
    which keeps a cost smooth in the knot times."""

    @abc.abstractmethod
    def __call__(
        self, index: Int[Array, " instants"], edges: Float[Array, " instants+1"]
    ) -> tuple[PyTree, PyTree]:
        """`control` and `reading` of the steps between the instants, given the windows around those."""

    def tabulated(self, origin: Scalar, seconds: Scalar) -> Self:
        return self


class FixedClock(AbstractClock):
    """Steps of `seconds` each. Past `steps` they have no length, so a batch can run on to its longest."""

    signal: AbstractSignal
    origin: Scalar
    seconds: Scalar
    steps: Step

    def tabulated(self) -> Self:
        return dataclasses.replace(self, signal=self.signal.tabulated(self.origin, self.seconds))

    def drives(self, first: Step, count: int) -> Drive:
        index = first + jnp.arange(count + 2)
        edges = jnp.maximum(self.origin + (index - 0.5) * self.seconds, 0.0)
        running = index[1:-1] <= self.steps
        return Drive(index[1:-1], *self.signal(index[:-1], edges), running, running, running)
