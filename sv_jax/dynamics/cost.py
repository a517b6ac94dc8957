"""The cost of a closure."""

from typing import Any

import diffrax

from ..model.checks import Number, Scalar
from ..model.line.pipeline import Pipeline
from ..model.network.network import Network, scheduled
from ..model.objectives import ObjectiveLike, as_objective
from ..model.source import SourceFunction
from ..runtime.programs import compiled
from .line.cost import evaluate
from .line.setup import LineRun, set_up
from .method import CellCount, Numerics
from .network import run
from .network import setup as networks


def cost(
    line: Pipeline | Network,
    schedule: Any = None,
    objective: ObjectiveLike = None,
    *,
    settle_time: Number | None = None,
    cells: CellCount | None = None,
    scheme: str = "staggered",
    solver: diffrax.AbstractSolver | None = None,
    adjoint: diffrax.AbstractAdjoint | None = None,
    initial: Any = None,
    source: SourceFunction | None = None,
    iterations: int | None = None,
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
    - `source`: your function of time, gauge pressure and velocity in one cell, which is added to dv/dt
      (m/s²). The steady state is found without it.

    A `Network` runs its own events to its own horizon; `Event`s, `Law`s and `Feedback` in `schedule` replace
    or join them. Its `initial` is a state, such as a transient's `final`, and the run goes on from that
    state's time. `iterations` fixes the count of Newton's method in each step, for accelerators; too few are
    an error.
    """
    objective, numerics = (
        as_objective(objective),
        Numerics(cells, scheme, solver, adjoint, source, iterations),
    )
    if isinstance(line, Network):
        networks.refuse_line_options(scheme, settle_time=settle_time)
        return run.cost(scheduled(line, schedule, source), objective, numerics, initial)
    setup = set_up(LineRun(line, schedule, settle_time, initial), numerics, objective)
    return compiled(evaluate)(setup.run, objective, setup.method)
