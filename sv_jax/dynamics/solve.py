"""Builds a line's system and hands it to `diffrax.diffeqsolve`."""

from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from ..model import checks, resolution
from ..model import line as lines
from ..model import schedule as schedules
from ..model.checks import Scalar
from ..model.field import Field, build_field, open_drop, steady_velocity
from ..model.grid import Grid, build_grid
from ..model.line import Pipeline
from ..model.objectives import AbstractObjective
from ..model.profiles import Profiles
from ..model.schedule import Control, Pieces, Stroke
from .clock import FixedClock
from .setup import SETTLING_TRAVELS, Method
from .system import Observer, State, Step, System, Tally, vector_field

TERM = diffrax.ODETerm(vector_field)


class _UnitSteps(diffrax.AbstractStepSizeController):
    """Steps of exactly 1. diffrax's `ConstantStepSize` would bring a host callback with its `dt0`."""

    def wrap(self, direction: Any) -> "_UnitSteps":
        return self

    def init(
        self, terms: Any, t0: Any, t1: Any, y0: Any, dt0: Any, args: Any, func: Any, error_order: Any
    ) -> Any:
        return t0 + 1, None

    def adapt_step_size(
        self,
        t0: Any,
        t1: Any,
        y0: Any,
        y1_candidate: Any,
        args: Any,
        y_error: Any,
        error_order: Any,
        controller_state: Any,
    ) -> Any:
        return True, t1, t1 + 1, False, None, diffrax.RESULTS.successful


def integrate(
    system: System, start: State, steps: Step, method: Method, saves: tuple[Any, ...] = ()
) -> tuple[State, Any]:
    """The state after `steps` steps, and what each `SubSaveAt` in `saves` stored."""
    solution = diffrax.diffeqsolve(
        TERM,
        method.solver,
        t0=0.0,
        t1=eqxi.unvmap_max(steps).astype(start.surge.dtype),
        dt0=None,
        y0=start,
        args=system,
        saveat=diffrax.SaveAt(subs=(diffrax.SubSaveAt(t1=True), *saves)),
        stepsize_controller=_UnitSteps(),
        adjoint=method.adjoint,
        max_steps=method.max_steps,
        throw=False,
    )
    assert solution.ys is not None
    return jax.tree.map(lambda x: x[0], solution.ys[0]), solution.ys[1:]


def starting_state(
    line: Pipeline, grid: Grid, velocity: Scalar, initial: Profiles | None, scheme: str
) -> State:
    """Steady flow at `velocity`, or the given profiles."""
    if initial is None:
        surge = -jnp.cumsum(grid.resistance) * velocity * jnp.abs(velocity)
        return State(surge, jnp.full_like(surge, velocity), velocity, None)
    nodes = grid.stations.positions
    cells = nodes[:-1] if scheme == "paper" else (nodes[:-1] + nodes[1:]) / 2
    return State(initial.surge(line, nodes[1:]), initial.flow(line, cells), initial.velocity[-1], None)


def flow_scale(field: Field, start: State, top_speed: Scalar) -> Scalar:
    """A speed that the flow is not expected to exceed. A jump in pressure drives flow too."""
    jumps = jnp.max(jnp.abs(field.acceleration(start.surge) - field.drag(start.flow) * start.flow))
    waves = jumps / jnp.sqrt(jnp.min(field.mobility) * jnp.min(field.stiffness))
    return jax.lax.stop_gradient(jnp.maximum(top_speed, jnp.max(jnp.abs(start.flow))) + waves)


class Run(NamedTuple):
    """A problem on the fixed clock, ready to integrate. Its horizon is `steps + fraction` steps."""

    system: System
    clock: FixedClock
    start: State  # in the solver's form
    fraction: Scalar
    check: Scalar  # 1, or NaN if an input is unsound


def prepare(
    line: Pipeline,
    schedule: Control,
    objective: AbstractObjective,
    settle_time: Scalar | None,
    initial: Profiles | None,
    method: Method,
    steps: int | None = None,
) -> Run:
    """`steps` overrides the horizon."""
    by_opening = isinstance(schedule, Stroke)
    grid = build_grid(line, method.cells)
    # At Courant number 1 the fastest mode is barely stable, so round-off must not push the step past it.
    seconds = grid.transit * method.solver.courant * (1 - 8 * jnp.finfo(grid.transit.dtype).eps)
    field = build_field(line, grid, method.scheme, by_opening).per(seconds)
    if by_opening:
        assert line.valve is not None and line.valve.open_velocity is not None
        velocity, top_speed = steady_velocity(line, schedule.values[0]), line.valve.open_velocity
    else:
        velocity, top_speed = schedule.values[0], jnp.max(jnp.abs(schedule.values))
    start = starting_state(line, grid, velocity, initial, method.scheme)
    speed = flow_scale(field, start, top_speed)
    growth = jax.lax.stop_gradient(2 * jnp.max(field.friction) * speed)

    horizon = schedule.duration + (
        SETTLING_TRAVELS * line.travel_time if settle_time is None else settle_time
    )
    span = horizon / seconds if steps is None else jnp.asarray(steps, seconds.dtype)
    check = _soundness(line, schedule, span, 2 * jnp.mean(field.friction) * speed, method)
    whole = jnp.where(check == 1, jnp.floor(span), 0).astype(int)

    assert start.outflow is not None
    clock = FixedClock(Pieces(schedule), line if by_opening else None, start.outflow, seconds, whole)
    observer = Observer(objective, grid.stations, seconds)
    start = State(
        start.surge, start.flow, start.outflow if by_opening else None, observer.start(start.surge, 0.5)
    )
    system = System(field, observer, clock, growth, speed, method.throw)
    return Run(system, clock, method.solver.stagger(field, start, 1.0), span - whole, check)


def _soundness(line: Pipeline, schedule: Control, span: Scalar, damping: Scalar, method: Method) -> Scalar:
    faults = {
        "length, diameter, wave_speed and density must be positive, and friction zero or more.": (
            ~lines.is_sound(line)
        ),
        "The schedule's times must increase, and its values be finite.": ~schedules.is_sound(schedule),
        f"duration plus settle_time must be positive and take at most {checks.MAX_STEPS:,} steps.": ~(
            (span > 0) & (span <= checks.MAX_STEPS)
        ),
    }
    if isinstance(schedule, Stroke):
        faults["The reservoir cannot drive valve.open_velocity through the valve."] = ~(open_drop(line) > 0)
    if method.guessed:
        message = f"The {resolution.BASE_CELLS} cells used under jit or vmap are too few here. Pass cells=."
        faults[message] = (span < 60 * method.solver.courant**-1) | (damping > 0.1 * method.solver.courant)
    return checks.poison(faults, method.throw)


def close(run: Run, last: State, method: Method) -> tuple[State, PyTree, Tally]:
    """From the last whole step to the horizon: the next state, the reduced samples and the final tally.

    The samples are taken as straight between instants, which keeps the cost smooth in the horizon.
    """
    observer, steps, fraction = run.system.observer, run.clock.steps, run.fraction
    longer = eqx.tree_at(lambda s: s.clock.steps, run.system, steps + 1)
    following = method.solver.move(TERM, longer, steps, last)
    tally = last.tally
    assert tally is not None
    if observer.objective.largest:
        surge = last.surge + fraction * (following.surge - last.surge)
        tally = observer.add(tally, steps + fraction, fraction, surge)
        return following, tally.value, tally
    tally = observer.add(tally, steps, -((1 - fraction) ** 2) / 2, last.surge)
    tally = observer.add(tally, steps + 1, fraction**2 / 2, following.surge)
    return following, jax.tree.map(lambda total: total / (steps + fraction), tally.value), tally
