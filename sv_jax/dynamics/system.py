"""What `diffrax.diffeqsolve` integrates."""

import abc
from collections.abc import Callable
from typing import cast

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from ..model.checks import Scalar
from ..model.field import AbstractField
from ..model.state import State
from .clock import Step
from .observer import Observer
from .stepper import Stepper


class AbstractSystem(eqx.Module):
    """A line or a network on its grid, with time in seconds. The control is diffrax's `args`."""

    max_step: eqx.AbstractVar[Scalar]
    observer: Observer | None = eqx.field(default=None, kw_only=True)
    # Raise on bad traced values, which takes a host callback, instead of giving NaN.
    throw: bool = eqx.field(static=True, default=False, kw_only=True)
    # The user calls diffrax, so their steps need checking.
    user_steps: bool = eqx.field(static=True, default=False, kw_only=True)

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
