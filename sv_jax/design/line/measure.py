"""The smooth cost of a closure on a line, or on an ensemble of lines."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from ...dynamics.line.cost import watch_line
from ...dynamics.line.setup import LineRun
from ...dynamics.line.time_scaling import TimeScaling
from ...dynamics.method import Method
from ...model.checks import Scalar
from ...model.line import resolution
from ...model.line.pipeline import Pipeline
from ...model.line.ringing import Modes
from ...model.objectives import AbstractObjective, Deviation
from ...model.schedule import Polyline, unchecked
from ...search.merit import Softness
from ...search.space import Plan
from ...verification.line import costate
from ..terms import Margin, Terms, Window, over_ensemble


class LineMeasure(eqx.Module):
    lines: Pipeline  # stacked if there are `weights`
    modes: Modes | None  # to bound what follows the run, on pipes of unequal impedance
    weights: Float[Array, " members"] | None
    objective: AbstractObjective | None  # None to minimise the duration
    margin: Margin | None
    duration: Scalar | None  # if it is fixed; plans side by side then share their count of steps
    settle_time: Scalar  # of the run
    cost_settle_time: Scalar | None  # if that is shorter
    method: Method
    kind: type[Polyline] = eqx.field(static=True)
    worst: bool = eqx.field(static=True)
    costate_steps: int | None = eqx.field(static=True)

    def __call__(self, plan: Plan, softness: Softness) -> tuple[Scalar, Scalar | None]:
        control = unchecked(self.kind, *plan.curves[0])
        if self.weights is None:
            cost, used = self._member(control, softness, self.lines, self.modes)
        else:
            costs, uses = jax.vmap(lambda *given: self._member(control, softness, *given))(
                self.lines, self.modes
            )
            cost, used = over_ensemble(costs, uses, self.weights, self.worst, softness)
        return control.duration if cost is None else cost, used

    def _member(self, control: Polyline, softness: Softness, line: Pipeline, modes: Modes | None) -> PyTree:
        if self.costate_steps is not None:
            return self._by_costate(control, line, self.costate_steps), None
        duration = control.duration if self.duration is None else self.duration
        horizon, window = duration + self.settle_time, None
        if self.cost_settle_time is not None:
            step = line.travel_time / resolution.total(self.method.cells) * self.method.solver.courant
            end = jax.lax.stop_gradient(duration) + self.cost_settle_time
            short = self.cost_settle_time < self.settle_time
            window = Window(jnp.where(short, end, 2 * end), step, jax.lax.stop_gradient(end / horizon))
            window = jax.lax.stop_gradient(window)
        terms = Terms(self.objective, self.margin, softness, window)
        system, _, run = watch_line(LineRun(line, control), terms, self.method, horizon)
        reduced = run.reduced
        if modes is not None:
            rest = system.at(control.values[-1], control)
            reach = modes.bound(run.end.surge - rest.surge, run.end.flow - rest.flow)
            reduced = terms.with_later(reduced, rest.surge + reach, rest.surge - reach, system.stations)
        return jax.tree.map(lambda x: x * run.check, terms.finish(reduced, system.stations))

    def _by_costate(self, control: Polyline, line: Pipeline, steps: int) -> Scalar:
        """The costate solver's cost, whose derivative is the hand-derived gradient."""
        times, values = control.times, control.values
        theta = jnp.diff(times)
        sigma1 = jnp.diff(values) / theta
        live = (sigma1, values[:-1] - sigma1 * times[:-1], theta)
        held = jax.lax.stop_gradient((*live, times[-1], values[0], values[-1]))
        parameters = jax.tree.unflatten(jax.tree.structure(TimeScaling([0.0], [0.0], [1.0])), held)
        cells = resolution.total(self.method.cells)
        assert isinstance(self.objective, Deviation)
        solved = costate.solve(
            line, parameters, self.objective, self.settle_time, cells, steps, self.method.scheme
        )
        return solved.cost + sum(
            jnp.vdot(g, x - x0) for g, x, x0 in zip(solved.gradient, live, held, strict=False)
        )
