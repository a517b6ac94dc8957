"""A line on its grid."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from ...model import checks, controls
from ...model.checks import Scalar
from ...model.controls import Control, Feedback, Law, by_opening
from ...model.field import orifice
from ...model.line import resolution, steady
from ...model.line.field import Field, build_field
from ...model.line.friction import matched_to
from ...model.line.grid import Cells, Grid, build_grid
from ...model.line.pipeline import Pipeline, creep_rate
from ...model.line.profiles import Profiles
from ...model.objectives import Stations
from ...model.schedule import Pieces
from ...model.source import Source, SourceFunction, explicit_source
from ...model.state import Outlet, State
from ...model.walls.unsteady import TERMS, Wall, build_wall
from ..clock import FixedClock, Step
from ..momentum import build_fading
from ..stepper import Forcing, Stepper
from ..system import AbstractSystem, flow_scale, growth
from .outlets import Actuated, Conductance, Middles, Outflow, Prescribed, Throttled


class Speedometer(eqx.Module):
    """The velocity at the nodes, in the pipe at hand."""

    area: Float[Array, " points"]
    centred: bool = eqx.field(static=True)

    def __call__(self, state: State) -> Float[Array, " points"]:
        place, flow = np.arange(len(self.area)), jnp.pad(state.flow, (0, 1))
        if self.centred:  # flow lives between the nodes, and is level at the reservoir
            flow = jnp.where(place == 0, flow, (jnp.pad(state.flow, (1, 0)) + flow) / 2)
        return jnp.where(place == place[-1], state.ends.velocity, flow) * (1 / self.area)


class LineSystem(AbstractSystem):
    """The method-of-lines system of a line, for `diffrax.diffeqsolve` with a control as `args`.

    - `term`, `vector_field(t, state, control)`: the ODE, with time in seconds.
    - `max_step`: the longest stable step of `Leapfrog`, and its most accurate.
    - `steady(control)`: the state to start from.
    - `pressure(state)`, `velocity(state)`: gauge Pa and m/s at `positions`, from reservoir to valve.
    """

    line: Pipeline
    grid: Grid
    field: Field
    max_step: Scalar
    cells: Cells = eqx.field(static=True)
    scheme: str = eqx.field(static=True)
    guessed: bool = eqx.field(static=True, default=False)  # the cells were chosen without the control

    @property
    def stations(self) -> Stations:
        return self.grid.stations

    @property
    def positions(self) -> Float[Array, " points"]:
        return self.stations.positions

    @property
    def speedometer(self) -> Speedometer:
        return Speedometer(self.stations.area, self.scheme != "paper")

    def pressure(self, state: State) -> Float[Array, " points"]:
        return self.stations.pressure(state.surge)

    def velocity(self, state: State) -> Float[Array, " points"]:
        return self.speedometer(state)

    def under(self, control: Control) -> "LineSystem":
        """With the friction that suits the control, if that has yet to be settled."""
        if not self.line.follows_flow:
            return self
        grid = build_grid(line := matched_to(self.line, control), self.cells)
        return dataclasses.replace(self, line=line, grid=grid, field=build_field(line, grid, self.scheme))

    def steady(self, control: Control) -> State:
        """Steady flow at the control's first value."""
        if self.user_steps:
            checks.instance("control", control, *controls.CONTROLS)
            if by_opening(control):
                steady.check_valve(self.line)
        state = self.under(control).at(controls.first_value(control), control)
        if self.user_steps and self.guessed:
            check = checks.poison(self.too_coarse(control, jnp.asarray(jnp.inf)))
            state = dataclasses.replace(state, surge=state.surge * check)
        return state

    def at(self, value: Scalar, control: Control) -> State:
        """Steady flow with the control held at `value`."""
        velocity, grid = self._passed(value, control), self.grid
        surge = -jnp.cumsum(grid.resistance) * velocity * jnp.abs(velocity)
        if grid.laminar is not None:
            surge -= jnp.cumsum(grid.laminar) * velocity
        return self._state(surge, jnp.full_like(surge, velocity), velocity, control)

    def starting(self, control: Control, initial: Profiles | None) -> State:
        """Steady flow, or the given profiles."""
        if initial is None:
            return self.steady(control)
        nodes = self.positions
        cells = nodes[:-1] if self.scheme == "paper" else (nodes[:-1] + nodes[1:]) / 2
        surge, flow = initial.surge(self.line, nodes[1:]), initial.flow(self.line, cells)
        return self._state(surge, flow, initial.velocity[-1], control)

    def _state(self, surge: Array, flow: Array, velocity: Scalar, control: Control) -> State:
        memory = jnp.zeros((TERMS, len(flow)), flow.dtype) if self.line.friction == "unsteady" else None
        creep = None if self.grid.creep is None else self.grid.creep.at_rest(surge)
        ends = Outlet(velocity, getattr(control, "initial", None))
        return self.forced(State(surge, flow, ends, memory, None, creep))

    def _passed(self, value: Scalar, control: Control) -> Scalar:
        if not by_opening(control):
            return value
        return steady.passed(self.line, steady.conductance(self.line, value))

    def top_speed(self, control: Control) -> Scalar:
        return resolution.top_speed(self.line, controls.outline(control))

    def _wall(self, control: Control) -> Wall | None:
        """At the Reynolds number of the larger of the first and the last steady flow."""
        if self.line.friction != "unsteady":
            return None
        ends = controls.outline(control).values
        speed = jnp.maximum(*(jnp.abs(self._passed(ends[i], control)) for i in (0, -1)))
        assert self.line.viscosity is not None
        nu, diameter = self.line.viscosity / self.line.density, self.grid.diameter
        reynolds = speed * self.line.pipes[-1].diameter ** 2 / (diameter * nu)
        return build_wall(4 * nu / diameter**2, reynolds, self.max_step)

    def _outflow(self, time: Scalar | float, state: State, control: Control) -> Scalar:
        value = state.ends.setting if isinstance(control, Feedback) else control(time)
        if not by_opening(control):
            return value
        return orifice(steady.conductance(self.line, value), steady.valve_head(self.line) + state.surge[-1])

    def vector_field(self, time: Scalar | float, state: State, control: Control) -> State:
        if self.line.follows_flow:
            return self.under(control).vector_field(time, state, control)
        outflow, setting = self._outflow(time, state, control), None
        flow_rate, memory = self.momentum(self.field, self._wall(control), time, state)
        # The outlet's velocity is only read out. It trails by a step, so it aims a step ahead where it can.
        aim = self._outflow(time + self.max_step, state, control)
        if isinstance(control, Feedback):
            pressure = self.stations.static[-1] + state.surge[-1]
            setting = (control.target(jnp.asarray(time), pressure) - state.ends.setting) / control.lag
            aim = aim if by_opening(control) else aim + self.max_step * setting
        ends = Outlet((aim - state.ends.velocity) / self.max_step, setting)
        tally = jax.tree.map(jnp.zeros_like, state.tally)
        surge, creep = self.field.pressure_rate(state.flow, outflow), None
        if self.grid.creep is not None:
            surge -= self.grid.creep.sagging(state.creep)
            creep = self.grid.creep.rate(state.creep, surge)
        return State(surge, flow_rate, ends, memory, tally, creep)

    def consistent(self, time: Scalar | float, state: State, control: Control) -> State:
        return eqx.tree_at(lambda s: s.ends.velocity, state, self._outflow(time, state, control))

    def stepper(
        self, control: Control, start: State, origin: Scalar, seconds: Scalar, steps: Step
    ) -> Stepper:
        if self.line.follows_flow:
            return self.under(control).stepper(control, start, origin, seconds, steps)
        control, field = controls.explicit(control), self.field.per(seconds)
        if isinstance(control, Feedback):
            reach, line = -jnp.expm1(-seconds / control.lag), self.line if by_opening(control) else None
            signal, ends = Middles(), Actuated(control, self.stations.static[-1], reach, line)
        else:
            pieces = control if isinstance(control, Law) else Pieces(control)
            if by_opening(control):
                signal, ends = Conductance(pieces, self.line), Throttled(steady.valve_head(self.line))
            else:
                signal, ends = Outflow(pieces, start.ends.velocity), Prescribed()
        speed = flow_scale(field, start, self.top_speed(control))
        if isinstance(control, Feedback):  # its flow cannot be foreseen, but the reservoir limits it
            speed = jnp.maximum(2 * speed, jax.lax.stop_gradient(self._gravity_flow()))
        fading = build_fading(self._wall(control), seconds)
        clock = FixedClock(signal, origin, seconds, steps)
        forcing = None if self.source is None else Forcing(explicit_source(self.source), origin, seconds)
        yielding = None if self.grid.creep is None else self.grid.creep.over(seconds)
        if yielding is not None:
            field = dataclasses.replace(field, stiffness=field.stiffness / yielding.softening)
        return Stepper(
            field,
            ends,
            fading,
            self.observer,
            clock,
            growth(field, speed),
            speed,
            self.throw,
            forcing,
            yielding,
        )

    def fastest_relaxation(self) -> float:
        if self.line.valve is None and not self.line.creeps:
            return 0.0
        if (seen := checks.known(self.line)) is None:
            raise ValueError(
                "A stable step depends on the valve, which is traced here. Work it out beforehand."
            )
        of_valve = 0.0 if seen.valve is None else steady.relaxation(seen)
        return max(of_valve, creep_rate(seen) * float(self.max_step))

    def _gravity_flow(self) -> Scalar:
        """What the static pressure drives against friction and the velocity head."""
        return jnp.sqrt(jnp.abs(self.stations.static[-1]) / (self.line.resistance + self.line.density / 2))

    def too_coarse(self, control: Control, horizon: Scalar) -> dict[str, Array]:
        """The fault of a grid that was chosen without seeing the problem."""
        step, field = self.max_step, self.field
        drag = jnp.mean(field.friction) * self.top_speed(control)
        drag = drag if field.laminar is None else drag + jnp.mean(field.laminar)
        coarse = (horizon < resolution.BASE_CELLS * step) | (2 * drag * step > 0.1)
        if isinstance(control, Feedback):
            coarse |= 4 * step > control.lag
        else:
            coarse |= resolution.too_sharp(self.line, controls.outline(control), step, horizon)
        return {
            f"The default grid cannot see this problem's values here, and its {resolution.BASE_CELLS} cells "
            "are too few. Pass cells=.": coarse
        }

    def __repr__(self) -> str:
        seen = checks.known(self.max_step)
        step = "" if seen is None or seen.ndim else f", steps of at most {seen:.6g} s"
        return f"LineSystem: {resolution.total(self.cells)} cells{step}"


def line_system(
    line: Pipeline, cells: Cells, scheme: str, source: SourceFunction | None = None, **flags: bool
) -> LineSystem:
    """On checked inputs."""
    grid = build_grid(line, cells)
    # At Courant number 1 the fastest mode is barely stable, so round-off must not push the step past it.
    step = grid.transit * (1 - 8 * jnp.finfo(grid.transit.dtype).eps)
    options: dict[str, PyTree] = dict(flags)
    if source is not None:
        places, static = grid.stations.positions, grid.stations.static
        per_flow = (line.pipes[-1].diameter / grid.diameter) ** 2
        options["source"] = Source(
            source, (static[:-1] + static[1:]) / 2, per_flow, line.density * jnp.diff(places), True
        )
    return LineSystem(
        line=line,
        grid=grid,
        field=build_field(line, grid, scheme),
        max_step=step,
        cells=cells,
        scheme=scheme,
        **options,
    )
