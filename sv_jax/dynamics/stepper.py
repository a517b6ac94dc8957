"""One step of the leapfrog, forward and back, on a line or a network.

Inside a run, time counts steps and the flow is half a step ahead of the pressure. `enter` and `leave`
convert from and to states at one instant.
"""

import abc
import dataclasses
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from ..model.checks import Scalar
from ..model.field import AbstractField, Nodes
from ..model.source import Forced, Source, wall_and_push
from ..model.state import State
from ..model.walls.creep import Yielding
from .clock import AbstractClock, Drive, Step
from .momentum import Fading, flow_step, given
from .observer import Observer, Tally


class AbstractEnds(eqx.Module):
    """What lies at the pipes' ends, which steps the pressure."""

    # Steps in one pass of a loop that records: on small steps, extremes and rows are stored once for all.
    group: ClassVar[int] = 4
    # Whether they can step several cases that lie side by side in one array.
    takes_lanes: ClassVar[bool] = False

    @abc.abstractmethod
    def next_surge(
        self, field: PyTree, drive: Drive, state: State, known: PyTree = None
    ) -> tuple[Nodes, PyTree]:
        """The next surge and ends. `known` is those ends, where they need no solving for."""

    @abc.abstractmethod
    def earlier_surge(self, field: PyTree, drive: Drive, after: State, flow: Nodes, ends: PyTree) -> Nodes:
        """The surge one step earlier, given the flow and the ends then."""

    def next_sagging(
        self, field: PyTree, drive: Drive, state: State, known: PyTree, sag: Nodes
    ) -> tuple[Nodes, PyTree]:
        """As `next_surge`, where creep lowers the pressure by `sag` in the step."""
        return self.next_surge(field, drive, dataclasses.replace(state, surge=state.surge - sag), known)

    def before_sagging(self, surge: Nodes, sag: Nodes) -> Nodes:
        """From what `earlier_surge` gives."""
        return surge + sag

    def enter(self, ends: PyTree) -> PyTree:
        return ends

    def leave(self, drive: Drive, ends: PyTree) -> PyTree:
        return ends


class Forcing(eqx.Module):
    source: Source
    origin: Scalar
    seconds: Scalar

    def push(self, index: Array, surge: Nodes, flow: Nodes) -> Nodes:
        return self.source.push(self.origin + index * self.seconds, surge, flow)


class Stepper(eqx.Module):
    field: AbstractField  # per step
    ends: AbstractEnds
    fading: Fading | None
    observer: Observer | None
    clock: AbstractClock
    growth: Scalar  # a bound on how fast round-off grows in reverse, per step
    speed: Scalar  # the scale of the flow
    throw: bool = eqx.field(static=True)  # raise if the reversal drifts, instead of giving NaN
    forcing: Forcing | None = None
    yielding: Yielding | None = None  # `field` and `ends` are softened by it already

    def enter(self, state: State, step: Step) -> State:
        """`step` is the one that leaves this instant."""
        half = flow_step(self.field, self.clock.length(step) / 2, state.surge).pushed(
            wall_and_push(state.memory)[1]
        )
        ends = self.ends.enter(state.ends)
        return dataclasses.replace(state, flow=half.forward(state.flow), ends=ends)

    def leave(self, drive: Drive, state: State) -> State:
        """`drive` is that of the step which led here."""
        flow = (
            flow_step(self.field, _lead(drive), state.surge)
            .pushed(wall_and_push(state.memory)[1])
            .backward(state.flow)
        )
        return dataclasses.replace(state, flow=flow, ends=self.ends.leave(drive, state.ends))

    def forward(self, drive: Drive, state: State, after: State | None = None, known: PyTree = None) -> State:
        """The next state, with the tally untouched. Given it as `after`, only derivatives are computed. Its
        ends alone may be `known` too."""
        known, creep = known if after is None else after.ends, None
        if self.yielding is None:
            surge, ends = self.ends.next_surge(self.field, drive, state, known)
        else:
            sag = self.yielding.sag(drive.pressure_step, state.creep)
            surge, ends = self.ends.next_sagging(self.field, drive, state, known, sag)
        if after is not None:
            surge = given(surge, after.surge)
        if self.yielding is not None:
            creep = self.yielding.following(drive.pressure_step, state.creep, surge - state.surge)
        memory, push = wall_and_push(state.memory)
        step = flow_step(self.field, drive.flow_step, surge, self.fading, memory)
        if self.forcing is not None and push is not None:
            # The last term predicts the flow at this instant, to second order.
            middle = (state.flow + step.pushed(push).forward(state.flow)) / 2
            push = jnp.where(drive.flow_step, self.forcing.push(drive.index, surge, middle), push)
        flow = step.pushed(push).forward(state.flow, None if after is None else after.flow)
        if self.fading is not None and memory is not None:
            memory = self.fading.remember(drive.flow_step, memory, flow - state.flow)
        return State(surge, flow, ends, memory if push is None else Forced(memory, push), state.tally, creep)

    def backward(self, drive: Drive, after: State, ends: PyTree, memory: PyTree, creep: PyTree) -> State:
        """The state one step earlier, given the parts of it that cannot be run backward."""
        step = flow_step(self.field, drive.flow_step, after.surge, self.fading, wall_and_push(memory)[0])
        flow = step.pushed(wall_and_push(after.memory)[1]).backward(after.flow)
        surge = self.ends.earlier_surge(self.field, drive, after, flow, ends)
        if self.yielding is not None:
            surge = self.ends.before_sagging(surge, self.yielding.sag(drive.pressure_step, creep))
        return State(surge, flow, ends, memory, None, creep)

    def observed(self, drive: Drive, state: State) -> State:
        if self.observer is None:
            return state
        tally = self.observer.add(
            state.tally,
            drive.index,
            drive.weight,
            state.surge,
            lambda: self.leave(drive, state),
            in_place=self.ends.group == 1,
        )
        return dataclasses.replace(state, tally=tally)

    def share(self, drive: Drive, state: State, final: Tally | None) -> PyTree:
        """The state's part of the final tally."""
        if self.observer is None or final is None:
            return None
        return self.observer.share(
            final, drive.index, drive.weight, state.surge, lambda: self.leave(drive, state)
        )


def _lead(drive: Drive) -> Array | float:
    """How far the flow is ahead after a step: half of the next one."""
    return 0.5 if drive.flow_step.dtype == bool else drive.flow_step - drive.pressure_step / 2
