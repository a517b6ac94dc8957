"""What `diffrax.diffeqsolve` integrates."""

import abc
import dataclasses
from collections.abc import Callable
from typing import cast

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from ..model import checks
from ..model.checks import Number, Scalar
from ..model.field import AbstractField
from ..model.source import Forced, Source, wall_and_push
from ..model.state import State
from ..model.walls.unsteady import Wall
from .clock import Step
from .observer import Observer
from .stability import stable_courant
from .stepper import Stepper


class AbstractSystem(eqx.Module):
    """A line or a network on its grid, with time in seconds. The control is diffrax's `args`."""

    max_step: eqx.AbstractVar[Scalar]
    observer: Observer | None = eqx.field(default=None, kw_only=True)
    # Raise on bad traced values, which takes a host callback, instead of giving NaN.
    throw: bool = eqx.field(static=True, default=False, kw_only=True)
    # The user calls diffrax, so their steps need checking.
    user_steps: bool = eqx.field(static=True, default=False, kw_only=True)

    source: Source | None = eqx.field(default=None, kw_only=True)
    begins: Scalar | None = eqx.field(default=None, kw_only=True)  # the true time at diffrax's 0

    @property
    def speedometer(self) -> Callable[[State], PyTree] | None:
        """What an objective can read beside the pressures."""
        return None

    @property
    def term(self) -> diffrax.ODETerm:
        return diffrax.ODETerm(cast(Callable[..., State], self.vector_field))

    @abc.abstractmethod
    def vector_field(self, time: Scalar | float, state: State, control: PyTree) -> State:
        """d(state)/dt."""

    @abc.abstractmethod
    def stepper(self, control: PyTree, start: State, origin: Scalar, seconds: Scalar, steps: Step) -> Stepper:
        """The leapfrog for `steps` steps of `seconds` each, from `start` at the time `origin`."""

    def stable_step(self, solver: diffrax.AbstractSolver, duration: Number | None = None) -> Scalar:
        """A `dt0` at which an explicit Runge-Kutta solver stays stable and keeps the grid's waves in shape.

        Solvers of order two or less amplify every wave a little, so theirs depends on the `duration` (s).
        """
        if not isinstance(solver, diffrax.AbstractERK):
            if isinstance(solver, diffrax.Euler | type) or not isinstance(solver, diffrax.AbstractSolver):
                raise ValueError(f"solver is {solver!r}, which has no stable step. Use diffrax.Tsit5().")
            return self.max_step * getattr(solver, "courant", 1.0)
        transits = (
            None if duration is None else checks.number("duration", duration / self.max_step, "positive")
        )
        return self.max_step * stable_courant(solver, transits, self.fastest_relaxation())

    def fastest_relaxation(self) -> float:
        """Of the ends, in a cell's travel time."""
        return 0.0

    def doubts_on(self, start: State) -> dict[str, Array]:
        """Why a run that starts from this state may not go on exactly."""
        return {}

    def forced(self, state: State, time: Scalar | float = 0.0) -> State:
        """With the source's term, if there is one, in its memory."""
        wall, _ = wall_and_push(state.memory)
        if self.source is None:
            return dataclasses.replace(state, memory=wall)
        return dataclasses.replace(
            state, memory=Forced(wall, self.source.push(time, state.surge, state.flow))
        )

    def momentum(
        self, field: AbstractField, wall: Wall | None, time: Scalar | float, state: State
    ) -> tuple[Array, PyTree]:
        """The rates of the flow and of the memory. The kept term of a source only trails the true one."""
        if self.source is None:
            return field.flow_rate(state.surge, state.flow, wall, state.memory)
        push = self.source.push(time, state.surge, state.flow)
        rate, memory = field.flow_rate(state.surge, state.flow, wall, state.memory.wall, push)
        return rate, Forced(memory, (push - state.memory.push) / self.max_step)

    def rates(self, time: PyTree, state: State, control: PyTree, step: Step) -> State:
        """The vector field within one step, for a system in which it jumps between steps."""
        return self.vector_field(time, state, control)

    def consistent(self, time: Scalar | float, state: State, control: PyTree) -> State:
        """The state with the parts that follow from the rest brought up to date."""
        return state


def system_of(terms: PyTree) -> AbstractSystem:
    """The system whose own `term` this is. The leapfrog steps the system, and would skip anything added."""
    term = terms if isinstance(terms, diffrax.ODETerm) else getattr(terms, "term", None)  # diffrax wraps it
    field = term.vector_field if type(term) is diffrax.ODETerm else None
    system = getattr(field, "__self__", None)
    if isinstance(system, AbstractSystem) and getattr(field, "__func__", None) is type(system).vector_field:
        return system
    raise ValueError(
        "sv.Leapfrog integrates a pipeline or a network. Give diffeqsolve the term of sv.discretize(...), as "
        "it is. For a term that adds to system.vector_field, use another solver, such as diffrax.Tsit5(), "
        "with one of diffrax's adjoints."
    )


def flow_scale(field: AbstractField, start: State, top_speed: Array) -> Scalar:
    """A speed that the flow is not expected to exceed. A jump in pressure drives flow too."""
    jumps = jnp.max(jnp.abs(field.flow_rate(start.surge, start.flow)[0]))
    waves = jumps / jnp.sqrt(jnp.min(field.mobility) * jnp.min(field.stiffness))
    return jax.lax.stop_gradient(jnp.maximum(top_speed, jnp.max(jnp.abs(start.flow))) + waves)


def growth(field: AbstractField, speed: Array) -> Scalar:
    """How fast round-off can grow when friction is undone, in the field's unit of time."""
    rates = 2 * field.friction * speed
    return jax.lax.stop_gradient(jnp.max(rates if field.laminar is None else rates + field.laminar))
