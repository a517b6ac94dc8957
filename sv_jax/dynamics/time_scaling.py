"""The paper's time-scaled problem (its section 3), in its own parameters."""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..model import checks, resolution
from ..model import line as lines
from ..model.checks import Scalar
from ..model.field import build_field
from ..model.grid import SCHEMES, Cells, build_grid
from ..model.line import Pipeline
from ..model.objectives import Deviation, as_objective
from ..model.profiles import Profiles, as_profiles
from ..model.schedule import Schedule
from .adjoint import ReversibleAdjoint
from .setup import SETTLING_TRAVELS, Method, capacity
from .solve import flow_scale, integrate, starting_state
from .stock import pair
from .system import AbstractClock, Drive, Observer, State, Step, System

Segments = Float[Array, " segments"]
PAPER_CELLS = 18


class Residuals(NamedTuple):
    """What is left of each constraint: all zero on a feasible schedule."""

    continuity: Float[Array, " segments-1"]
    start: Scalar
    end: Scalar
    duration: Scalar


class TimeScaling(eqx.Module):
    """u = σ₁ᵏ·t + σ₂ᵏ on the k-th segment, which lasts θᵏ: the paper's parameters.

    They need not meet the constraints. `duration` (T), `initial_velocity` and `final_velocity` are the
    problem's data, which the constraints refer to; by default they are read off the parameters.
    """

    sigma1: Segments
    sigma2: Segments
    theta: Segments
    duration: Scalar
    initial_velocity: Scalar
    final_velocity: Scalar

    def __init__(
        self,
        sigma1: Any,
        sigma2: Any,
        theta: Any,
        duration: Any = None,
        initial_velocity: Any = None,
        final_velocity: Any = None,
    ) -> None:
        self.sigma1 = checks.array("sigma1", sigma1, unit="m/s²")
        self.sigma2 = checks.array("sigma2", sigma2, unit="m/s")
        self.theta = checks.array("theta", theta, "positive", "s")
        sizes = [len(self.sigma1), len(self.sigma2), len(self.theta)]
        if len(set(sizes)) != 1:
            raise ValueError(
                f"sigma1, sigma2 and theta have {sizes} entries. Give one of each for every segment."
            )
        checks.count("the number of segments", sizes[0], 1, checks.MAX_SEGMENTS)
        with jax.ensure_compile_time_eval():
            total = jnp.sum(self.theta)
            first, last = self.sigma2[0], self.sigma1[-1] * total + self.sigma2[-1]
        self.duration = total if duration is None else checks.scalar("duration", duration, "positive", "s")
        self.initial_velocity = (
            first if initial_velocity is None else checks.scalar("initial_velocity", initial_velocity)
        )
        self.final_velocity = (
            last if final_velocity is None else checks.scalar("final_velocity", final_velocity)
        )

    @classmethod
    def from_schedule(cls, schedule: Schedule) -> "TimeScaling":
        checks.instance("schedule", schedule, Schedule)
        with jax.ensure_compile_time_eval():
            times, u = schedule.times, schedule.velocities
            slopes = jnp.diff(u) / jnp.diff(times)
            return cls(slopes, u[:-1] - slopes * times[:-1], jnp.diff(times), times[-1], u[0], u[-1])

    def to_schedule(self) -> Schedule:
        """Knots at the segments' ends. A jump is split evenly, or refused if over 0.1% of top speed."""
        times = self.knots
        jumps = self.residuals().continuity
        velocities = jnp.append(
            self.sigma2[0], self.sigma1 * times[1:] + self.sigma2 - jnp.append(jumps, 0) / 2
        )
        seen = checks.known((jumps, velocities))
        if seen is not None and np.any(np.abs(seen[0]) > 1e-3 * np.abs(seen[1]).max()):
            k = int(np.argmax(np.abs(seen[0])))
            raise ValueError(
                f"sigma1, sigma2 and theta make the velocity jump by {seen[0][k]:.3g} m/s after segment "
                f"{k + 1}. A Schedule is continuous; use sv.time_scaled_cost off the constraints."
            )
        return Schedule(times, velocities)

    @property
    def knots(self) -> Float[Array, " segments+1"]:
        return jnp.pad(jnp.cumsum(self.theta), (1, 0))

    def time(self, s: Any) -> Float[Array, "..."]:
        """ψ(s) = θ¹ + … + θ^⌊s⌋ + θ^(⌊s⌋+1)·(s − ⌊s⌋), for s from 0 to r."""
        return jnp.interp(jnp.asarray(s, float), jnp.arange(len(self.theta) + 1.0), self.knots)

    def residuals(self) -> Residuals:
        ends = self.sigma1 * self.knots[1:] + self.sigma2
        return Residuals(
            continuity=ends[:-1] - (self.sigma1[1:] * self.knots[1:-1] + self.sigma2[1:]),
            start=self.sigma2[0] - self.initial_velocity,
            end=self.sigma1[-1] * self.duration + self.sigma2[-1] - self.final_velocity,
            duration=jnp.sum(self.theta) - self.duration,
        )


class ScaledClock(AbstractClock):
    """dt/ds = θᵏ, with `per_segment` equal steps in s from one integer to the next."""

    slopes: Segments
    starts: Segments  # the control where each segment starts
    theta: Segments
    per_segment: int = eqx.field(static=True)

    def _length(self, step: Array) -> Array:
        """A step's length in seconds, and zero past the end."""
        return (
            jnp.pad(self.theta, (0, 1))[jnp.minimum(step // self.per_segment, len(self.theta))]
            / self.per_segment
        )

    def drives(self, first: Step, count: int) -> Drive:
        step = first + jnp.arange(count)
        length, following = self._length(step), self._length(step + 1)
        simpson = jnp.where(step % 2 == 0, 4 * length, length + following) / 3
        return Drive(step + 1, self.control(step, 0.5), length, (length + following) / 2, simpson)

    def control(self, step: Step, fraction: Scalar | float) -> Scalar:
        k = jnp.minimum(step // self.per_segment, len(self.theta) - 1)
        return self.starts[k] + self.slopes[k] * self._length(step) * (step % self.per_segment + fraction)


def time_scaled_cost(
    line: Pipeline,
    parameters: TimeScaling,
    objective: Deviation | None = None,
    *,
    settle_time: Any = None,
    cells: int | tuple[int, ...] = PAPER_CELLS,
    steps: int | None = None,
    scheme: str = "staggered",
    solver: Any = None,
    adjoint: Any = None,
    initial: Any = None,
) -> Scalar:
    """Jʳ(σ, θ): the time-scaled system integrated in s over [0, r], by Simpson's rule in space and time.

    It is differentiable in raw (σ₁, σ₂, θ), also off the constraints. Settling is one more segment, at the
    final velocity. `steps` is the even number of steps in each segment; by default the longest segment
    runs at a Courant number of at most 1/4. The other arguments are those of `cost`.
    """
    objective, settle_time, cells = checked_inputs(line, parameters, objective, settle_time, cells, scheme)
    segments = len(parameters.theta) + (settle_time is not None)
    longest = longest_in_transits(line, parameters, settle_time, cells)
    solver, adjoint = pair(solver, adjoint, None if longest is None else longest * segments)
    limit = min(solver.courant, 1.0)
    steps = checked_steps(steps, longest, segments, min(limit, 0.25), limit)
    max_steps = None if isinstance(adjoint, ReversibleAdjoint) else capacity(steps * segments)
    method = Method(cells, scheme, solver, adjoint, max_steps, checks.is_traced((line, parameters)))
    return _scaled_cost(line, parameters, objective, settle_time, as_profiles(line, initial), steps, method)


def checked_inputs(
    line: Pipeline, parameters: TimeScaling, objective: Any, settle_time: Any, cells: Any, scheme: str
) -> tuple[Deviation, Scalar | None, Cells]:
    """The objective, the settling time (None if there is none) and the cells."""
    checks.instance("line", line, Pipeline)
    checks.instance("parameters", parameters, TimeScaling)
    checks.choice("scheme", scheme, SCHEMES)
    objective = as_objective(objective)
    checks.instance("objective", objective, Deviation)
    if settle_time is None:
        with jax.ensure_compile_time_eval():
            settle_time = SETTLING_TRAVELS * line.travel_time
    settle_time = checks.scalar("settle_time", settle_time, "zero or more", "s")
    if not checks.is_traced(settle_time) and np.asarray(settle_time) == 0:
        settle_time = None
    return objective, settle_time, resolution.checked_cells(line, cells)


def longest_in_transits(
    line: Pipeline, parameters: TimeScaling, settle_time: Scalar | None, cells: Cells
) -> float | None:
    """The longest segment over a cell's travel time, or None if traced."""
    seen = checks.known(([(p.length, p.wave_speed) for p in line.pipes], parameters.theta, settle_time))
    if seen is None:
        return None
    transit = resolution.transit([float(length / speed) for length, speed in seen[0]], cells)
    return max(float(seen[1].max()), float(seen[2] or 0)) / transit


def checked_steps(
    steps: Any, longest: float | None, segments: int, courant: float, limit: float = 1.0
) -> int:
    """Steps in a segment: as given, or a power of two that keeps the Courant number to `courant`."""
    if steps is None:
        if longest is None:
            raise ValueError(
                "theta or the line is traced, so the step cannot be chosen. Pass steps=, for each segment."
            )
        steps = capacity(math.ceil(longest / courant))
    steps = checks.count("steps", steps, 2, checks.MAX_STEPS // segments)
    if steps % 2:
        raise ValueError(f"steps is {steps}. Simpson's rule needs an even number.")
    if longest is not None and longest > steps * limit:
        raise ValueError(
            f"steps is {steps}, which is unstable on the longest segment. Give "
            f"{2 * math.ceil(longest / limit / 2)} or more."
        )
    return steps


@eqx.filter_jit
def _scaled_cost(
    line: Pipeline,
    parameters: TimeScaling,
    objective: Deviation,
    settle_time: Scalar | None,
    initial: Profiles | None,
    steps: int,
    method: Method,
) -> Scalar:
    slopes, theta, horizon = parameters.sigma1, parameters.theta, parameters.duration
    starts = slopes * parameters.knots[:-1] + parameters.sigma2
    if settle_time is not None:
        slopes, starts = jnp.append(slopes, 0.0), jnp.append(starts, parameters.final_velocity)
        theta, horizon = jnp.append(theta, settle_time), horizon + settle_time

    grid = build_grid(line, method.cells)
    field = build_field(line, grid, method.scheme, by_opening=False)
    start = starting_state(line, grid, parameters.initial_velocity, initial, method.scheme)
    speed = flow_scale(field, start, jnp.max(jnp.abs(jnp.concatenate([starts, starts + slopes * theta]))))
    longest, first = jnp.max(theta) / steps, theta[0] / steps
    check = checks.poison(
        {
            "The line's sizes and theta must be positive.": ~(
                lines.is_sound(line) & checks.holds(parameters.theta, "positive")
            ),
            "steps is too few for the longest segment, which is unstable. Give more.": ~(
                longest <= grid.transit * method.solver.courant * (1 + 1e-9)
            ),
        },
        method.throw,
    )
    observer = Observer(objective, grid.stations, first)
    growth = jax.lax.stop_gradient(2 * jnp.max(field.friction) * speed * longest)
    system = System(field, observer, ScaledClock(slopes, starts, theta, steps), growth, speed, method.throw)
    start = State(start.surge, start.flow, None, observer.start(start.surge, first / 3))
    last, _ = integrate(
        system, method.solver.stagger(field, start, first), jnp.asarray(steps * len(theta)), method
    )
    assert last.tally is not None
    return objective.finish(last.tally.value / horizon, grid.stations) * check
