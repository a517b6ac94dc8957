"""The reversible leapfrog solver."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from ..model import checks
from ..model.checks import Scalar
from ..model.field import Field
from .system import Drive, Observer, State, Step, System, Tally


class AbstractLineSolver(diffrax.AbstractSolver):
    """A diffrax solver of a `System`, which tallies the objective after each step."""

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar[Callable[..., Any]] = diffrax.LocalLinearInterpolation
    courant: eqx.AbstractVar[float]

    @abc.abstractmethod
    def move(self, terms: Any, system: System, step: Step, state: State) -> State:
        """The state after one step, with its tally untouched."""

    def stagger(self, field: Field, state: State, length: Scalar | float) -> State:
        """From a state at one instant to the solver's own form, given the length of the next step."""
        return state

    def align(self, field: Field, state: State) -> State:
        """The inverse of `stagger` for steps of unit length."""
        return state

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        if not isinstance(args, System):
            raise ValueError(
                "This solver integrates a pipeline. Pass it as solver= to sv.cost or sv.simulate."
            )

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> Any:
        step = jnp.round(t0).astype(int)
        y1 = observed(args.observer, args.clock.drive(step), self.move(terms, args, step, y0))
        return y1, None, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)


def observed(observer: Observer, drive: Drive, state: State) -> State:
    assert state.tally is not None
    tally = observer.add(state.tally, drive.index, drive.weight, state.surge)
    return State(state.surge, state.flow, state.outflow, tally)


class Leapfrog(AbstractLineSolver):
    """p⁺ = p + h·ṗ(v, ū),  v⁺ = (v + h·a(p⁺)) / (1 + h·k·|v|): second order, and exactly invertible.

    `courant` is the step over a cell's travel time. At 1, waves travel without dispersion; small values
    approach the method-of-lines system's exact solution in time.
    """

    courant: float = eqx.field(static=True)

    def __init__(self, courant: float = 1.0) -> None:
        self.courant = checks.number("courant", courant, "positive")
        if self.courant > 1:
            raise ValueError(f"courant is {courant:g}, which is unstable. Give at most 1.")

    def order(self, terms: Any) -> int:
        return 2

    def move(self, terms: Any, system: System, step: Step, state: State) -> State:
        return self.forward_step(system.field, system.clock.drive(step), state)

    def stagger(self, field: Field, state: State, length: Scalar | float) -> State:
        return eqx.tree_at(lambda s: s.flow, state, _kick(field, length / 2, state.surge, state.flow))

    def align(self, field: Field, state: State) -> State:
        return eqx.tree_at(lambda s: s.flow, state, _unkick(field, 0.5, state.surge, state.flow))

    def forward_step(self, field: Field, drive: Drive, state: State) -> State:
        surge, outflow = _drift(field, drive, state)
        return State(surge, _kick(field, drive.kick, surge, state.flow), outflow, state.tally)

    def backward_step(self, field: Field, drive: Drive, state: State, outflow: Scalar | None = None) -> State:
        """The state one step earlier. A valve absorbs waves, so its earlier `outflow` must be given."""
        flow = _unkick(field, drive.kick, state.surge, state.flow)
        mean = drive.control if outflow is None or state.outflow is None else (outflow + state.outflow) / 2
        return State(
            state.surge - field.per(drive.drift).pressure_rate(flow, mean), flow, outflow, state.tally
        )

    def retrace(
        self, field: Field, observer: Observer, drive: Drive, state: State, after: State, final: Tally
    ) -> tuple[State, PyTree]:
        """A step whose result `after` is known, and its share of the tally, for differentiation.

        The derivatives are `forward_step`'s, but none of its values is computed again.
        """
        surge, outflow = _drift(field, drive, state)
        surge = _known(surge, after.surge)
        pushed = state.flow + field.per(drive.kick).acceleration(surge)
        flow = _quotient(pushed, 1 + field.per(drive.kick).drag(state.flow), after.flow)
        return State(surge, flow, outflow, None), observer.share(final, drive.index, drive.weight, surge)


def _drift(field: Field, drive: Drive, state: State) -> tuple[Array, Scalar | None]:
    if state.outflow is None:
        return state.surge + field.per(drive.drift).pressure_rate(state.flow, drive.control), None
    # The trapezoid rule on the valve's flow: implicit, so stable at any opening, and solved in closed form.
    give = field.valve_stiffness / 2
    if_shut = state.surge[-1] + give * (2 * state.flow[-1] - state.outflow)
    outflow = jnp.where(drive.drift, field.valve_flow(drive.control, if_shut, give), state.outflow)
    mean = (state.outflow + outflow) / 2
    return state.surge + field.per(drive.drift).pressure_rate(state.flow, mean), outflow


def _kick(field: Field, length: Any, surge: Array, flow: Array) -> Array:
    field = field.per(length)
    return (flow + field.acceleration(surge)) / (1 + field.drag(flow))


def _unkick(field: Field, length: Any, surge: Array, flow: Array) -> Array:
    field = field.per(length)
    pushed = flow - field.acceleration(surge)
    return pushed / (1 - jnp.where(pushed < 0, -field.friction, field.friction) * flow)


@jax.custom_jvp
def _known(computed: Array, value: Array) -> Array:
    return value


_known.defjvp(lambda primals, tangents: (primals[1], tangents[0]))


@jax.custom_jvp
def _quotient(top: Array, bottom: Array, value: Array) -> Array:
    return value


@_quotient.defjvp
def _quotient_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    _, bottom, value = primals
    return value, (tangents[0] - value * tangents[1]) / bottom
