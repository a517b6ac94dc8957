"""The default clock: equal steps, whatever the knots do."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from ..model.checks import Scalar
from ..model.field import conductance
from ..model.line import Pipeline
from ..model.schedule import Pieces
from .system import AbstractClock, Drive, Step


class FixedClock(AbstractClock):
    """Steps of `seconds` each. Past `steps` they have no length, so a batch can run on to its longest.

    The control at an instant is its exact mean over the step centred there, which keeps the cost smooth
    in the knot times. A step's outflow is the mean of its two instants. At Courant number 1 the valve
    pressure then follows Joukowsky's law exactly; the plain mean over the step would leave a saw-tooth
    as large as the surge itself after a sudden closure.
    """

    pieces: Pieces
    line: Pipeline | None  # given if the control is an opening
    first: Scalar  # the outflow at the start
    seconds: Scalar
    steps: Step

    def controls(self, first: Step, count: int) -> Float[Array, " count"]:
        """The outflow or conductance at `count` instants."""
        index = first + jnp.arange(count + 1)
        means = self.pieces.means(jnp.maximum(index - 0.5, 0.0) * self.seconds)
        if self.line is not None:
            return conductance(self.line, means)
        return jnp.where(index[:-1] == 0, self.first, means)

    def drives(self, first: Step, count: int) -> Drive:
        index = first + 1 + jnp.arange(count)
        controls = self.controls(first, count + 1)
        control = (controls[:-1] + controls[1:]) / 2 if self.line is None else controls[1:]
        running = index <= self.steps
        return Drive(index, control, running, running, running)

    def control(self, step: Step, fraction: Scalar) -> Scalar:
        value = self.pieces.at((step + fraction) * self.seconds)
        return value if self.line is None else conductance(self.line, value)
