"""The end of a line under each kind of control: its signal, and its step of the pressure."""

import dataclasses
from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from ...model.checks import Scalar
from ...model.controls import Feedback, Law
from ...model.field import Nodes, orifice
from ...model.line.field import Field
from ...model.line.pipeline import Pipeline
from ...model.line.steady import conductance, valve_head
from ...model.schedule import Pieces
from ...model.state import Outlet, State
from ..clock import AbstractSignal, Drive
from ..stepper import AbstractEnds
from .step_means import StepMeans


class _Averaged(AbstractSignal):
    control: eqx.AbstractVar[Pieces | StepMeans | Law]

    def means(self, index: Array, edges: Array) -> Array:
        return self.control(index) if isinstance(self.control, StepMeans) else self.control.means(edges)

    def tabulated(self, origin: Scalar, seconds: Scalar) -> Self:
        if not isinstance(self.control, Pieces):
            return self
        return dataclasses.replace(self, control=StepMeans(self.control, origin, seconds))


class Outflow(_Averaged):
    """A step's outflow is the mean of its two instants.

    At Courant number 1 the valve pressure then follows Joukowsky's law exactly; the plain mean over the step
    would leave a saw-tooth as large as the surge itself after a sudden closure.
    """

    control: Pieces | StepMeans | Law
    first: Scalar  # the outflow at the start

    def __call__(self, index: Array, edges: Array) -> tuple[PyTree, PyTree]:
        instants = jnp.where(index == 0, self.first, self.means(index, edges))
        return (instants[:-1] + instants[1:]) / 2, instants[1:]


class Conductance(_Averaged):
    control: Pieces | StepMeans | Law
    line: Pipeline

    def __call__(self, index: Array, edges: Array) -> tuple[PyTree, PyTree]:
        return conductance(self.line, self.means(index[1:], edges[1:])), None


class Middles(AbstractSignal):
    """The time in the middle of each step."""

    def __call__(self, index: Array, edges: Array) -> tuple[PyTree, PyTree]:
        return edges[1:-1], None


class Prescribed(AbstractEnds):
    """The outflow is given, so nothing needs keeping."""

    takes_lanes: ClassVar[bool] = True

    def next_surge(
        self, field: Field, drive: Drive, state: State, known: PyTree = None
    ) -> tuple[Nodes, None]:
        return state.surge + field.per(drive.pressure_step).pressure_rate(state.flow, drive.control), None

    def earlier_surge(self, field: Field, drive: Drive, after: State, flow: Nodes, ends: PyTree) -> Nodes:
        return after.surge - field.per(drive.pressure_step).pressure_rate(flow, drive.control)

    def enter(self, ends: PyTree) -> None:
        return None

    def leave(self, drive: Drive, ends: PyTree) -> Outlet:
        return Outlet(drive.reading)


class _Answering(AbstractEnds):
    """An outflow that depends on the pressure, under the trapezoid rule."""

    def with_outlet(self, field: Field, drive: Drive, state: State, new: Outlet) -> tuple[Nodes, Outlet]:
        old, running = state.ends, field.at_valve(drive.pressure_step)
        velocity = jnp.where(running, new.velocity, old.velocity)
        setting = None if new.setting is None else jnp.where(running, new.setting, old.setting)
        rate = field.per(drive.pressure_step).pressure_rate(state.flow, (old.velocity + velocity) / 2)
        return state.surge + rate, Outlet(velocity, setting)

    def earlier_surge(self, field: Field, drive: Drive, after: State, flow: Nodes, ends: Outlet) -> Nodes:
        mean = (ends.velocity + after.ends.velocity) / 2
        return after.surge - field.per(drive.pressure_step).pressure_rate(flow, mean)


class Throttled(_Answering):
    head: Scalar  # the static pressure across the valve
    takes_lanes: ClassVar[bool] = True

    def next_surge(
        self, field: Field, drive: Drive, state: State, known: PyTree = None
    ) -> tuple[Nodes, Outlet]:
        return self.with_outlet(field, drive, state, Outlet(_through(field, state, drive.control, self.head)))


class Actuated(_Answering):
    """The actuator relaxes, exactly, toward what the policy asks for in the middle of the step."""

    feedback: Feedback
    static: Scalar  # at the valve
    reach: Scalar  # the share of the way that it goes in a step
    line: Pipeline | None  # given if it moves the opening

    def next_surge(
        self, field: Field, drive: Drive, state: State, known: PyTree = None
    ) -> tuple[Nodes, Outlet]:
        old = new = state.ends
        for _ in range(2):  # the pressure there depends on the new flow; one correction makes it second order
            filling = state.flow[-1] - (old.velocity + new.velocity) / 2
            middle = state.surge[-1] + field.valve_stiffness / 2 * filling
            target = self.feedback.target(drive.control, self.static + middle)
            setting = velocity = old.setting + self.reach * (target - old.setting)
            if self.line is not None:
                velocity = _through(field, state, conductance(self.line, setting), valve_head(self.line))
            new = Outlet(velocity, setting)
        return self.with_outlet(field, drive, state, new)


def _through(field: Field, state: State, conductance: Scalar, head: Scalar) -> Scalar:
    """A valve's flow at the end of the step: implicit, so stable at any opening, and in closed form."""
    impedance = field.valve_stiffness / 2
    if_shut = field.at_valve(state.surge) + impedance * (2 * field.at_valve(state.flow) - state.ends.velocity)
    return orifice(conductance, head + if_shut, impedance)
