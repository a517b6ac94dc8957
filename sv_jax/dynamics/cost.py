"""The cost of a closure."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..model import line as lines
from ..model import schedule as schedules
from ..model.checks import Scalar
from ..model.controls import Control, by_opening
from ..model.line import Pipeline
from ..model.network.network import Network, scheduled
from ..model.objectives import AbstractObjective, as_objective
from ..model.profiles import Profiles
from ..model.schedule import Schedule, Stroke
from ..model.state import State
from ..model.steady import open_drop
from ..runtime.programs import compiled
from .line_system import LineSystem, line_system
from .method import Method
from .network import run
from .network import setup as networks
from .setup import set_up
from .solve import Watched, watch


def cost(
    line: Pipeline | Network,
    schedule: Any = None,
    objective: Any = None,
    *,
    settle_time: Any = None,
    cells: Any = None,
    scheme: str = "staggered",
    solver: Any = None,
    adjoint: Any = None,
    initial: Any = None,
) -> Scalar:
    """J of `schedule` on `line`, over the schedule's duration plus `settle_time`.

    `jit`, `vmap` and derivatives in either mode pass through every physical quantity.

    - `schedule`: a `Schedule`, `Stroke`, `Law` or `Feedback`.
    - `objective`: `Deviation()` (the default), `Peak()`, or a function as described under `Objective`.
    - `settle_time`: seconds to keep watching after the last knot. The default is two wave periods, or for
      `Peak` the ring-down: 50 periods on pipes of unequal impedance.
    - `cells`: for the whole line, or a count for each pipe. The default comes from the problem. Where
      `jit` or `vmap` hides the problem's values it is 60, with an error if that is too few.
    - `scheme`: `"staggered"` (second order) or `"paper"` (first order).
    - `solver`, `adjoint`: `Leapfrog()` and `ReversibleAdjoint()` by default. An explicit Runge-Kutta solver
      from diffrax gets a stable step, and diffrax's checkpointed adjoint by default.
    - `initial`: `(pressure, velocity)` or `(positions, pressure, velocity)`, each profile a number, a
      function of position, or samples. The default is steady flow.

    A `Network` runs its own events to its own horizon; `Event`s in `schedule` replace or join them.
    """
    objective = as_objective(objective)
    if isinstance(line, Network):
        networks.refuse_line_options(
            settle_time=settle_time, initial=initial, scheme=None if scheme == "staggered" else scheme
        )
        line = scheduled(line, schedule)
        return run.cost(line, objective, networks.set_up(line, cells, solver, adjoint, objective))
    setup = set_up(line, schedule, settle_time, cells, scheme, solver, adjoint, initial, objective)
    return compiled(evaluate)(line, schedule, objective, setup.settle_time, setup.initial, setup.method)


def evaluate(
    line: Pipeline,
    schedule: Control,
    objective: AbstractObjective,
    settle_time: Scalar,
    initial: Profiles | None,
    method: Method,
) -> Scalar:
    """`cost` on checked inputs."""
    system, _, watched = watch_line(
        line, schedule, objective, schedule.duration + settle_time, initial, method
    )
    return jax.tree.map(lambda x: x * watched.check, objective.finish(watched.reduced, system.stations))


def watch_line(
    line: Pipeline,
    schedule: Control,
    objective: AbstractObjective,
    horizon: Array,
    initial: Profiles | None,
    method: Method,
    *saving: Any,
) -> tuple[LineSystem, State, Watched]:
    """The system, its start and its run. `horizon` is in seconds, or if it is an integer, in steps."""
    system = line_system(line, method.cells, method.scheme, throw=method.throw)
    start, seconds = system.starting(schedule, initial), system.max_step * method.solver.courant
    span = horizon.astype(seconds.dtype) if jnp.issubdtype(horizon.dtype, jnp.integer) else horizon / seconds
    faults = {
        "length, diameter, wave_speed and density must be positive, and friction zero or more.": (
            ~lines.is_sound(line)
        )
    }
    if isinstance(schedule, Schedule | Stroke):
        faults["The schedule's times must increase, and its values be finite."] = ~schedules.is_sound(
            schedule
        )
    if by_opening(schedule):
        faults["The reservoir cannot drive valve.open_velocity through the valve."] = ~(open_drop(line) > 0)
    if method.guessed:
        faults |= system.too_coarse(schedule, span * seconds)
    return system, start, watch(system, schedule, start, objective, span, method, faults, *saving)
