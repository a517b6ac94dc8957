"""A network on its grid."""

import dataclasses
import functools
import math
from collections.abc import Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from ...model import checks
from ...model.checks import Number, Scalar
from ...model.devices.kinds import Bank
from ...model.fluid import GRAVITY
from ...model.network.columns import is_sound, signs
from ...model.network.equations import links
from ...model.network.equations.steady import Steady, first_flows
from ...model.network.equations.wiring import Wiring
from ...model.network.equipment import NEVER, Records, records_of, unfit
from ...model.network.mesh import Mesh
from ...model.network.network import Network, columns_of
from ...model.network.points import NetworkStations, Points
from ...model.network.topology import Names
from ...model.source import explicit_source
from ...model.state import State
from ...model.walls.creep import Creep
from ...model.walls.unsteady import TERMS, Wall
from ...runtime.programs import compiled
from ..clock import FixedClock, Step
from ..momentum import build_fading
from ..stepper import Forcing, Stepper
from ..system import AbstractSystem, growth
from .junctions import Ends, Junctions, NetworkField
from .moment import checked_inputs
from .restart import check_goes_on, check_state, stepped
from .signal import EventSignal

_VELOCITY_CHANGE = 4.0  # m/s, that a transient is not expected to add to any flow


class NetworkSystem(AbstractSystem):
    """The method-of-lines system of a network with its events, for `diffrax.diffeqsolve` with `args=None`.

    - `term`, `vector_field`, `max_step` and `steady()` are as on a line.
    - `head(state)` (m) and `pressure(state)` (gauge Pa) are at `nodes`.
    - `flow(state)` (m³/s) is through `links`, at the start of a pipe; `velocity(state)` is in the pipes.
    - `cells` is its mesh, for a call under `jit`.
    - `step(state, inputs, steps)` goes on from a state, and `time(state)` is when that is.
    """

    network: Network
    start: Steady
    field: NetworkField
    ends: Junctions
    signal: EventSignal
    wall: Wall | None
    creep: Creep | None
    stations: NetworkStations
    max_step: Scalar
    cells: Mesh = eqx.field(static=True)

    @property
    def points(self) -> Points:
        return self.ends.points

    @property
    def nodes(self) -> PyTree:
        return self.network.topology.names["nodes"]

    @property
    def links(self) -> Names:
        return self.network.topology.links

    @property
    def banks(self) -> dict[str, Bank]:
        return {kind: law for kind, law in self.ends.links.laws.items() if isinstance(law, Bank)}

    @property
    def speedometer(self) -> "DeviceStates":
        return DeviceStates()

    def head(self, state: State) -> Float[Array, " nodes"]:
        return (self.start.pressure + state.ends.surge)[: len(self.nodes)] / (self.network.density * GRAVITY)

    def pressure(self, state: State) -> Float[Array, " nodes"]:
        return self.stations.pressure(state.surge)

    def flow(self, state: State) -> Float[Array, " links"]:
        from_pipes, from_others = _link_wirings(self.points)
        return from_pipes.spread(state.flow) + from_others.spread(state.ends.flow)

    def records(self, state: State) -> Records:
        """What each kind of device records, by name."""
        return records_of(self.banks, state.ends.states)

    def velocity(self, state: State) -> Float[Array, " pipes"]:
        pipes = self.network.pipes
        return self.flow(state)[: len(pipes.diameter)] / (math.pi / 4 * pipes.diameter**2)

    def steady(self, control: None = None) -> State:
        _no_control(control)
        points, start = self.points, self.start
        flow = start.flow["pipes"][points.pipe] * points.is_cell
        through = jnp.asarray(first_flows(self.network.topology, start))
        draw = points.joints.collect(self.field.inflow(flow))
        states = {kind: bank.initial() for kind, bank in self.banks.items()}
        failed = jnp.full_like(through, NEVER) if self.network.topology.has_own_devices else None
        surge, moment = jnp.zeros_like(draw), self.ends.moment
        loops = [loop.starting(moment.inputs, surge) for loop in self.ends.loops]
        parts = self.ends.mechanisms
        moving = {} if parts is None else parts.initial(parts.sensed(through, surge, moment.inputs))
        ends = Ends(surge, draw, through, states, failed, loops, moving, moment)
        creep = None if self.creep is None else self.creep.at_rest(flow)
        memory = None if self.wall is None else jnp.zeros((TERMS, len(flow)), flow.dtype)
        check = checks.poison(self.faults()) if self.user_steps else 1.0
        return self.forced(State(jnp.zeros_like(flow) * check, flow, ends, memory, None, creep))

    def time(self, state: State) -> Scalar:
        return state.ends.moment.time

    def doubts_on(self, start: State) -> dict[str, Array]:
        return start.ends.moment.doubts(self.start.pressure)

    def fastest_relaxation(self) -> float:
        if self.creep is None:
            return 2.0
        return max(2.0, float(self.max_step * jnp.max((1 + self.creep.share.sum(axis=0)) / self.creep.time)))

    def step(self, state: State, inputs: Mapping[str, Number] | None = None, steps: int = 1) -> State:
        """The state `steps` steps of `max_step` later. It works under `jit`, `vmap` and `grad`.

        `inputs`, such as {"link.V.opening": 0.6}, move straight from where they were to those values. From
        then on they stay as they were last set, while the others follow the network's events.
        """
        check_state(state, self.network, self.cells)
        inputs, steps = (
            checked_inputs(self.network.topology, inputs),
            checks.count("steps", steps, 1, checks.MAX_STEPS),
        )
        if not checks.is_traced((state, self.start)):
            check_goes_on(state.ends.moment, self.start.pressure)
        return compiled(stepped)(self, state, inputs, steps)

    def vector_field(self, time: Scalar | float, state: State, control: None = None) -> State:
        _no_control(control)
        junctions, sagging = self.ends, None
        if self.creep is not None:
            junctions, sagging = (
                junctions.softened(1 / self.field.stiffness, 1.0),
                self.creep.sagging(state.creep),
            )
        surge, ends = junctions.rates(
            self.field, state, self.signal.at(jnp.asarray(time, state.surge.dtype)), sagging
        )
        creep = None if self.creep is None else self.creep.rate(state.creep, surge)
        flow, memory = self.momentum(self.field, self.wall, time, state)
        return State(surge, flow, ends, memory, jax.tree.map(jnp.zeros_like, state.tally), creep)

    def stepper(self, control: None, start: State, origin: Scalar, seconds: Scalar, steps: Step) -> Stepper:
        _no_control(control)
        field, area = (
            self.field.per(seconds),
            math.pi / 4 * self.network.pipes.diameter[self.points.pipe] ** 2,
        )
        speed = jax.lax.stop_gradient(jnp.abs(start.flow) + _VELOCITY_CHANGE * area)
        ends = dataclasses.replace(
            self.ends, impedance=self.ends.impedance * (seconds / self.max_step), seconds=seconds
        )
        if (yielding := None if self.creep is None else self.creep.over(seconds)) is not None:
            ends = ends.softened(1 / self.field.stiffness, yielding.softening)
            field = dataclasses.replace(field, stiffness=field.stiffness / yielding.softening)
        origin = origin if self.begins is None else origin + self.begins
        forcing = None if self.source is None else Forcing(explicit_source(self.source), origin, seconds)
        clock, fading = FixedClock(self.signal, origin, seconds, steps), build_fading(self.wall, seconds)
        return Stepper(
            field,
            ends,
            fading,
            self.observer,
            clock,
            growth(field, speed),
            jnp.max(speed),
            self.throw,
            forcing,
            yielding,
        )

    def faults(self) -> dict[str, Array]:
        pipes, points = self.network.pipes, self.points
        transit = jnp.where(
            points.is_lengthened, points.step, pipes.length / pipes.wave_speed / points.counts
        )
        sizes = jnp.concatenate([pipes.length, pipes.diameter, pipes.wave_speed, self.network.valves.kv])
        topology = self.network.topology
        kinds = (kind for kind, names in topology.names.items() if names)
        sound = is_sound((columns_of(self.network, kind), signs(topology, kind)) for kind in kinds)
        return {
            "Lengths, diameters, wave speeds and valve sizes must be positive.": ~checks.holds(
                sizes, "positive"
            ),
            "A leak, a friction factor or a device's value is negative or not finite.": ~sound,
            "The network has no steady state that could be found.": ~self.start.converged,
            **{
                (
                    f"The {field} of a {bank.kind.title} does not suit its steady pressure. sv.simulate, "
                    "outside jit, says why."
                ): jnp.any(flags)
                for bank in self.banks.values()
                for field, flags in unfit(bank).items()
            },
            "A wave crosses a cell in less than a step. Pass cells= of the fastest network, "
            "as sv.discretize(network, margin=0.2).cells is for waves up to 20% faster.": (
                jnp.min(transit) < points.step * (1 - 1e-11 - 4 * jnp.finfo(transit.dtype).eps)
            ),
        }

    def __repr__(self) -> str:
        return f"NetworkSystem: {self.cells.cells:,} cells, steps of at most {self.cells.step:.6g} s"


class DeviceStates(eqx.Module):
    """What an objective can read beside the pressures: the state of each kind of device."""

    def __call__(self, state: State) -> dict[str, PyTree]:
        return state.ends.states


def _no_control(control: PyTree) -> None:
    if control is not None:
        raise ValueError(
            "A network's events are part of its system. Give them to sv.Network, and pass args=None."
        )


@functools.lru_cache(maxsize=32)
def _link_wirings(points: Points) -> tuple[Wiring, Wiring]:
    names, pipes = points.topology.names, len(points.first)
    others = {name: i for i, name in enumerate([*names["valves"], *names["pumps"]])}
    rest = [others[name] for name in points.topology.links[pipes:]]
    count = links.clusters_of(points.topology).count
    return Wiring([*points.first, *[-1] * len(rest)], points.size), Wiring([*[-1] * pipes, *rest], count)
