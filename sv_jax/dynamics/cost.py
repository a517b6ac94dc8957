"""The cost of a closure."""

from typing import Any

import equinox as eqx
import jax

from ..model.checks import Scalar
from ..model.line import Pipeline
from ..model.objectives import AbstractObjective, Deviation, as_objective
from ..model.profiles import Profiles
from ..model.schedule import Control
from .setup import Method, set_up
from .solve import close, integrate, prepare


def cost(
    line: Pipeline,
    schedule: Control,
    objective: Any = None,
    *,
    settle_time: Any = None,
    cells: int | tuple[int, ...] | None = None,
    scheme: str = "staggered",
    solver: Any = None,
    adjoint: Any = None,
    initial: Any = None,
) -> Scalar:
    """J of `schedule` on `line`, over the schedule's duration plus `settle_time`.

    `jit`, `grad` and `vmap` pass through every physical quantity.

    - `objective`: `Deviation()` (the default), `Peak()`, or a function as described under `Objective`.
    - `settle_time`: seconds to keep watching after the last knot. The default is two wave periods.
    - `cells`: for the whole line, or a count for each pipe. The default comes from the problem; where
      `jit` or `vmap` hides the problem's values it is 60.
    - `scheme`: `"staggered"` (second order) or `"paper"` (first order).
    - `solver`, `adjoint`: `Leapfrog()` and `ReversibleAdjoint()` by default. An explicit Runge-Kutta solver
      from diffrax gets a stable step, and diffrax's checkpointed adjoint by default.
    - `initial`: `(pressure, velocity)` or `(positions, pressure, velocity)`, each profile a number, a
      function of position, or samples. The default is steady flow.
    """
    objective = as_objective(objective)
    setup = set_up(line, schedule, settle_time, cells, scheme, solver, adjoint, initial, power(objective))
    return compiled_cost(line, schedule, objective, setup.settle_time, setup.initial, setup.method)


def power(objective: AbstractObjective) -> float:
    """How strongly the objective weighs the tips of the waves."""
    return 2 * objective.gamma if isinstance(objective, Deviation) else 16 if objective.largest else 4


def evaluate(
    line: Pipeline,
    schedule: Control,
    objective: AbstractObjective,
    settle_time: Scalar | None,
    initial: Profiles | None,
    method: Method,
) -> Scalar:
    """`cost` on checked inputs."""
    run = prepare(line, schedule, objective, settle_time, initial, method)
    last, _ = integrate(run.system, run.start, run.clock.steps, method)
    _, reduced, _ = close(run, last, method)
    return jax.tree.map(lambda x: x * run.check, objective.finish(reduced, run.system.observer.stations))


compiled_cost = eqx.filter_jit(evaluate)
