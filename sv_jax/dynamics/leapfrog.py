"""The reversible leapfrog as a diffrax solver.

It keeps a grid of its own, with every step as long as the first. diffrax shortens its steps to end on t1,
which would add dispersion; here its times are interpolated from the grid instead.
"""

import abc
import dataclasses
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from ..model import checks
from ..model.checks import Scalar, Time
from ..model.state import State
from .clock import Step
from .stepper import Stepper
from .system import AbstractSystem, system_of


class Instants(NamedTuple):
    origin: Scalar
    seconds: Scalar

    def bracket(self, time: Array) -> tuple[Array, Array]:
        """The first instant that is not before `time`, and its weight against the one before it."""
        place = (time - self.origin) / self.seconds
        slack = 4 * jnp.finfo(place.dtype).eps * (place + jnp.abs(self.origin) / self.seconds)
        index = jnp.maximum(jnp.ceil(place - slack), 1).astype(int)
        return index, place - (index - 1)


def blend(before: State, after: State, weight: Scalar) -> State:
    """Straight between two instants. The tally is the later one's."""
    mixed = jax.tree.map(lambda a, b: b + (1 - weight) * (a - b), before.bare(), after.bare())
    return dataclasses.replace(mixed, tally=after.tally)


def chosen(first: Array, a: PyTree, b: PyTree) -> PyTree:
    return jax.tree.map(lambda x, y: jnp.where(first, x, y), a, b)


def aligned(stepper: Stepper, start: State, index: Step, state: State) -> State:
    """A staggered state of the run from `start`, as it is at the instant `index`."""
    left = stepper.leave(stepper.clock.drive(jnp.maximum(index - 1, 0)), state)
    return chosen(index == 0, start if state.tally is not None else start.bare(), left)


class GridInterpolation(diffrax.AbstractLocalInterpolation):
    t0: PyTree
    t1: PyTree
    instants: Instants
    index: Step  # of the last of the states
    states: tuple[State, State, State]

    def evaluate(self, t0: Time, t1: Time | None = None, left: bool = True) -> State:
        if t1 is not None:
            return jax.tree.map(jnp.subtract, self.evaluate(t1), self.evaluate(t0))
        index, weight = self.instants.bracket(jnp.asarray(t0))
        before, after = chosen(index < self.index, self.states[:2], self.states[1:])
        return blend(before, after, weight)


class Progress(NamedTuple):
    """A solver's state."""

    instants: Instants
    reached: Step
    before: State
    state: State  # at that instant


class AbstractGridSolver(diffrax.AbstractSolver):
    """Takes equal steps, and tallies the system's objective after each."""

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar[Callable[..., PyTree]] = GridInterpolation
    courant: eqx.AbstractVar[float]

    @abc.abstractmethod
    def following(
        self, system: AbstractSystem, control: PyTree, at: Instants, step: Step, state: State
    ) -> State:
        """The state at the instant after `step`."""

    def init(self, terms: PyTree, t0: PyTree, t1: Time, y0: PyTree, args: PyTree) -> Progress:
        system = system_of(terms)
        if not isinstance(y0, State):
            raise ValueError(f"y0 is a {type(y0).__name__}. Start from system.steady(control).")
        seconds = jnp.where(t1 > t0, t1 - t0, system.max_step * self.courant)
        if system.user_steps:
            limit = system.max_step * (1 + 1e-12) + 2 * jnp.finfo(seconds.dtype).eps * jnp.abs(t1)
            faults = {
                "dt0 is over system.max_step, which is unstable. Give at most that.": seconds > limit,
                "sv.Leapfrog runs forward from t0 ≥ 0.": (t0 < 0) | ((terms.direction < 0) & (t1 > t0)),
            }
            seconds = jnp.where(seconds > system.max_step, system.max_step, seconds) * checks.poison(faults)
            checks.caution(system.doubts_on(y0))
        return Progress(Instants(t0, seconds), jnp.zeros((), int), y0, y0)

    def step(
        self,
        terms: PyTree,
        t0: Time,
        t1: Time,
        y0: PyTree,
        args: PyTree,
        solver_state: PyTree,
        made_jump: object,
    ) -> PyTree:
        instants, reached, before, state = solver_state
        index, weight = instants.bracket(t1)
        new = self.following(system_of(terms), args, instants, reached, state)
        states = chosen(index > reached, (before, state, new), (before, before, state))
        # Only `StepTo` can outrun the grid.
        result = diffrax.RESULTS.where(
            index > reached + 1,
            diffrax.RESULTS.nonfinite,  # pyright: ignore[reportArgumentType]
            diffrax.RESULTS.successful,  # pyright: ignore[reportArgumentType]
        )
        dense = {"instants": instants, "index": index, "states": states}
        return (
            blend(states[1], states[2], weight),
            None,
            dense,
            Progress(instants, index, *states[1:]),
            result,
        )

    def func(self, terms: PyTree, t0: Time, y0: PyTree, args: PyTree) -> PyTree:
        return terms.vf(t0, y0, args)


class Leapfrog(AbstractGridSolver):
    """p⁺ = p + h·ṗ(v, ū),  v⁺ = (v + h·a(p⁺)) / (1 + h·k·|v|): second order, and exactly invertible.

    `courant` is the step over a cell's travel time. At 1, waves travel without dispersion; small values
    approach the method-of-lines system's exact solution in time. In your own `diffeqsolve` the step is `dt0`.
    """

    courant: float = eqx.field(static=True)

    def __init__(self, courant: float = 1.0) -> None:
        self.courant = checks.number("courant", courant, "positive")
        if self.courant > 1:
            raise ValueError(f"courant is {courant:g}, which is unstable. Give at most 1.")

    def order(self, terms: PyTree) -> int:
        return 2

    def following(
        self, system: AbstractSystem, control: PyTree, at: Instants, step: Step, state: State
    ) -> State:
        stepper = system.stepper(control, state, *at, step + 1)
        drive = stepper.clock.drive(step)
        moved = stepper.forward(drive, stepper.enter(state, step))
        return stepper.leave(drive, stepper.observed(drive, moved))


class Staggered(diffrax.AbstractSolver):
    """`Leapfrog` for a run that needs only its last state, so the flow can stay half a step ahead."""

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar[Callable[..., PyTree]] = diffrax.LocalLinearInterpolation
    stepper: Stepper

    def init(self, terms: PyTree, t0: Time, t1: Time, y0: PyTree, args: PyTree) -> Step:
        return jnp.zeros((), int)

    def step(
        self,
        terms: PyTree,
        t0: Time,
        t1: Time,
        y0: PyTree,
        args: PyTree,
        solver_state: PyTree,
        made_jump: object,
    ) -> PyTree:
        drive = self.stepper.clock.drive(solver_state)
        y1 = self.stepper.observed(drive, self.stepper.forward(drive, y0))
        return y1, None, {"y0": y0, "y1": y1}, solver_state + 1, diffrax.RESULTS.successful

    def func(self, terms: PyTree, t0: Time, y0: PyTree, args: PyTree) -> PyTree:
        return terms.vf(t0, y0, args)


class EqualSteps(diffrax.AbstractStepSizeController):
    """So many steps from 0, each on the grid. `ConstantStepSize` would bring a host callback with `dt0`."""

    seconds: Scalar
    steps: Step

    def wrap(self, direction: object) -> "EqualSteps":
        return self

    def init(
        self,
        terms: PyTree,
        t0: Time,
        t1: Time,
        y0: PyTree,
        dt0: Time,
        args: PyTree,
        func: object,
        error_order: object,
    ) -> PyTree:
        return self.seconds, jnp.ones((), int)

    def adapt_step_size(
        self,
        t0: Time,
        t1: Time,
        y0: PyTree,
        y1_candidate: PyTree,
        args: PyTree,
        y_error: PyTree,
        error_order: object,
        controller_state: PyTree,
    ) -> PyTree:
        following = controller_state + 1
        return True, t1, following * self.seconds, False, following, diffrax.RESULTS.successful
