"""A line's cost and its use of each limit, on a coarse grid, as a function of the line and its control."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from ...dynamics.line.cost import watch_line
from ...dynamics.line.setup import LineRun
from ...dynamics.method import Method
from ...model.checks import Scalar
from ...model.controls import outline
from ...model.line import resolution
from ...model.line.ringing import RINGING_PERIODS
from ...verification.line.replay import LineReplay
from ..limits import bounds
from ..margins import LEAST_MARGIN
from ..smooth import LATER, Aim, Reach
from ..terms import Margin, Window
from .problem import window_of
from .trial import Trial

_FEWEST_CELLS = 12


class SmoothLine(eqx.Module):
    reach: Reach
    method: Method
    settle_time: Scalar  # of the run
    cost_settle_time: Scalar | None  # where that is shorter

    def __call__(self, run: LineRun) -> tuple[Scalar | None, Float[Array, " limits"]]:
        reach, duration = self.reach, run.control.duration
        horizon = duration + self.settle_time
        if self.cost_settle_time is not None:
            step, end = (
                run.line.travel_time / resolution.total(self.method.cells),
                duration + self.cost_settle_time,
            )
            window = jax.lax.stop_gradient(Window(end, step, end / horizon))
            reach = dataclasses.replace(reach, terms=dataclasses.replace(reach.terms, window=window))
        system, _, watched = watch_line(run, reach, self.method, horizon)
        cost, raised = jax.tree.map(
            lambda x: x * watched.check, reach.finish(watched.reduced, system.stations)
        )
        return cost, jnp.asarray(reach.scales[:, 0]) * reach.terms.softness.rooted(jnp.sum(raised, axis=1))


def smooth_line(trial: Trial, seen: LineReplay, aim: Aim) -> SmoothLine:
    """Runs somewhat past the extremes that were `seen`."""
    line, criteria, envelope = trial.line, trial.criteria, seen.envelope
    cells = resolution.total(trial.set_up().method.cells) // aim.coarsening
    period, window = 4 * float(line.travel_time), window_of(line, criteria)
    latest = max(
        envelope.time_of_highest[np.argmax(envelope.rise)], envelope.time_of_lowest[np.argmax(envelope.fall)]
    )
    after = LATER * float(latest - outline(trial.control).times[-1])
    settle_time = max(window, float(np.clip(after, 0, RINGING_PERIODS * period)) + period)
    method = trial.set_up(cells=max(cells, _FEWEST_CELLS * len(line.pipes)), settle_time=settle_time).method
    covers_all = aim.cost is None or (criteria.objective.largest and criteria.settle_time is None)
    within = bounds(criteria.limits, line)
    numbers: PyTree = (
        Margin(within.floor, within.ceiling, np.asarray(LEAST_MARGIN)),
        settle_time,
        None if covers_all else window,
    )
    margin, *times = jax.tree.map(lambda x: np.asarray(x, float), numbers)
    return SmoothLine(Reach(aim.terms(criteria.objective, None), margin, aim.scales), method, *times)
