"""Hands a system to `diffrax.diffeqsolve`, with an objective tallied up to the horizon."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, Protocol, cast

import diffrax
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from ..model import checks
from ..model.checks import Scalar
from ..model.objectives import AbstractObjective, Stations
from ..model.state import State
from .clock import Step
from .leapfrog import EqualSteps, Instants, Leapfrog, Staggered, aligned, blend
from .method import Method
from .observer import Observer, Tally
from .reversible.adjoint import ReversibleAdjoint
from .system import AbstractSystem


class Course(NamedTuple):
    """What is integrated, from where, and how."""

    system: AbstractSystem
    control: PyTree
    start: State
    method: Method

    @property
    def seconds(self) -> Scalar:
        """Of a step."""
        return self.system.max_step * self.method.solver.courant


class HasStations(Protocol):
    @property
    def stations(self) -> Stations: ...


class Saving(NamedTuple):
    """With `times`, the last of what is saved is `pick` of the state at each."""

    saves: tuple[diffrax.SubSaveAt, ...] = ()
    times: Array | None = None
    pick: Callable[[Scalar | float, State, PyTree], PyTree] = lambda t, state, args: state


NOTHING = Saving()


def integrate(
    course: Course, steps: Step, saves: tuple[diffrax.SubSaveAt, ...] = (), seconds: Scalar | None = None
) -> tuple[State, PyTree]:
    """The state after `steps` steps, and what each `SubSaveAt` in `saves` stored. `seconds` is for a clock of
    its own."""
    (system, control, start, method), seconds = course, course.seconds if seconds is None else seconds

    def solve(term: diffrax.ODETerm, solver: diffrax.AbstractSolver, y0: State) -> tuple[State, PyTree]:
        solution = diffrax.diffeqsolve(
            term,
            solver,
            t0=0.0,
            t1=steps * seconds,
            dt0=None,
            y0=y0,
            args=control,
            saveat=diffrax.SaveAt(subs=(diffrax.SubSaveAt(t1=True), *saves)),
            stepsize_controller=EqualSteps(seconds, steps),
            adjoint=method.adjoint,
            max_steps=method.max_steps,
            throw=False,
        )
        assert solution.ys is not None
        return jax.tree.map(lambda x: x[0], solution.ys[0]), solution.ys[1:]

    if saves or isinstance(method.adjoint, ReversibleAdjoint) or not isinstance(method.solver, Leapfrog):
        return solve(system.term, method.solver, start)
    # diffrax's own adjoints would store and differentiate an interpolation at every step.
    stepper = system.stepper(control, start, 0 * seconds, seconds, steps)
    term = diffrax.ODETerm(lambda t, y, args: y)  # only its shape is read
    last, saved = solve(term, Staggered(stepper), stepper.enter(start, 0 * steps))
    return aligned(stepper, start, steps, last), saved


class Watched(NamedTuple):
    """A run to a horizon of `steps + fraction` steps."""

    last: State  # after the whole steps
    end: State  # at the horizon
    tally: Tally
    reduced: PyTree  # the samples' mean, or their largest values
    saved: PyTree
    steps: Step
    fraction: Scalar
    check: Scalar  # 1, or NaN if an input is unsound


def watch(
    course: Course,
    objective: AbstractObjective,
    span: Scalar,
    faults: dict[str, Array],
    saving: Saving = NOTHING,
) -> Watched:
    """Run for `span` steps. Samples are straight between instants, which keeps a cost smooth in the span."""
    (system, control, start, method), seconds, (saves, times, pick) = course, course.seconds, saving
    too_long = f"duration plus settle_time must be positive and take at most {checks.MAX_STEPS:,} steps."
    fits = (span > 0) & (span <= checks.MAX_STEPS)
    check = checks.poison({**faults, too_long: ~fits}, method.throw)
    # Unsound cases run along with a batch's others, so that all which share a span share their steps.
    steps = jnp.where(fits & eqxi.unvmap_any(check == 1), jnp.floor(span), 0).astype(int)
    fraction = span - steps

    stations = cast(HasStations, system).stations
    observer = Observer(objective.explicit(stations), stations, seconds, system.speedometer, system.begins)
    start = dataclasses.replace(start, tally=observer.start(start, 0.5))
    observed = dataclasses.replace(system, observer=observer)
    if times is not None:
        saves = (*saves, diffrax.SubSaveAt(ts=jnp.minimum(times, steps * seconds), fn=pick))
    last, saved = integrate(Course(observed, control, start, method), steps, saves)

    following = method.solver.following(system, control, Instants(0 * seconds, seconds), steps, last.bare())
    if times is not None:  # some may lie in the last part of a step
        past = jnp.maximum(times / seconds - steps, 0.0)
        change = jax.tree.map(jnp.subtract, *(pick(0, state, control) for state in (following, last)))
        rows = jax.tree.map(lambda x, d: x + jnp.tensordot(past, d, 0), saved[-1], change)
        saved = (*saved[:-1], rows)
    end, tally = blend(last, following, fraction), last.tally
    if objective.largest:
        tally = observer.add(tally, steps + fraction, fraction, end.surge, lambda: end)
        return Watched(last.bare(), end, tally, tally.value, saved, steps, fraction, check)
    tally = observer.add(tally, steps, -((1 - fraction) ** 2) / 2, last.surge, lambda: last)
    tally = observer.add(tally, steps + 1, fraction**2 / 2, following.surge, lambda: following)
    mean = jax.tree.map(lambda total: total / span, tally.value)
    return Watched(last.bare(), end, tally, mean, saved, steps, fraction, check)
