"""Sets a network up for the characteristics solver, on the host.

Each pipe has one reach that takes between one and two steps, whose characteristics are interpolated in time.
"""

import functools
import math
from typing import cast

import jax
import numpy as np
from jaxtyping import Array, PyTree

from ...model import checks
from ...model.controls import Feedback, Law
from ...model.fluid import ATMOSPHERE, GRAVITY
from ...model.network.drivers import driven, loops, stops
from ...model.network.equations.friction import law_scale, wall_law
from ...model.network.equations.steady import Steady, first_flows
from ...model.network.equipment import NEVER, installed
from ...model.network.events import QUANTITIES, Track, tracks
from ...model.network.mesh import Mesh, mesh_of, travel_times
from ...model.network.network import Network, boiling_pressure, demand_models, traced_nodes
from ...model.network.parts import FULL_DEMAND_HEAD
from ...model.network.points import NetworkStations, Points, points_of
from ...model.network.shape.anonymous import anonymous
from ...model.network.shape.events import alike
from ...model.network.topology import Topology
from ...model.objectives import AbstractObjective
from ...model.valve import Valve, tabulated
from ..characteristics import Pipes
from ..convolution import convolution
from ..creep import creeping
from ..friction import Rough, exact_drag, rough_of
from .characteristics import Cavities, Progress, Replay
from .devices import Devices, Groups, Joints, Move, Solved, groups_of
from .moving import checks_of, regulators_of
from .operation import traced_readings
from .pumps import pumps_of
from .restated import Valves, resistance, restated
from .user_code import Controller, Drag

VOID_FRACTION = 1e-7  # of free gas at atmospheric pressure, small enough to leave the wave speed alone
_AFFORDABLE_CELL_STEPS = 6e8
_TRACE_VALUES = 2**22
_MOST_ROWS = 2**16


def finer(network: Network, mesh: Mesh) -> Mesh:
    """Half the step where that is affordable."""
    if 4 * mesh.cells * mesh.steps(network.horizon) > _AFFORDABLE_CELL_STEPS:
        return mesh
    return rescaled(network, mesh, 2)


def rescaled(network: Network, mesh: Mesh, factor: float) -> Mesh:
    """With about so many times the steps."""
    return mesh_of(network, math.ceil(factor * travel_times(network).sum() / mesh.step))


def plan(
    network: Network,
    steady: Steady,
    mesh: Mesh,
    objective: AbstractObjective | None = None,
    cavities: bool = False,
) -> tuple[Replay, Progress]:
    topology, points, weight = (
        network.topology,
        points_of(network.topology, mesh),
        float(network.density) * GRAVITY,
    )
    pressure = points.along(
        steady.pressure[topology.starts["pipes"]], steady.pressure[topology.ends["pipes"]], steady.pressure
    )
    gauge = pressure - weight * points.elevations(network)
    pipes, volume = _pipes(network, steady, mesh, points)
    joints, demand = _joints(network, steady, points, 1e-3 / pipes.impedance.max())

    gas = None
    if cavities:
        around = (np.r_[0, volume] + np.r_[volume, 0]) / 2
        at_nodes = (
            np.bincount(points.node[points.node >= 0], around[points.node >= 0])
            + 1e-3 * volume[volume > 0].min()
        )
        gas = VOID_FRACTION * ATMOSPHERE * np.where(points.node < 0, around, at_nodes[points.node])
    outputs = points.of_node[[topology.names["nodes"][name] for name in traced_nodes(network)]]
    steps = mesh.steps(network.horizon)
    traced = np.concatenate(list(traced_readings(network).values()))
    columns = len(outputs) + len(traced)
    rows = min(_MOST_ROWS, max(_TRACE_VALUES // columns, 2))
    plain = anonymous(alike(network, demand))
    replay = Replay(
        pipes=pipes,
        devices=_devices(plain, steady),
        node=points.node,
        meeting=np.where(points.joints.used, points.joints.table.astype(np.int32), -1),
        sides=np.array([np.r_[False, points.is_cell[:-1]], points.is_cell]),
        steady=pressure,
        joints=joints,
        demand=demand,
        per_burst=np.asarray(weight**-0.5),
        boiling=boiling_pressure(network, points.elevations(network)) - gauge + _crests(network, points),
        gas=gas,
        outputs=outputs,
        inlets=points.first,
        traced=traced,
        step=np.asarray(mesh.step),
        span=np.asarray(network.horizon / mesh.step),
        stride=np.asarray(-(-steps // (rows - 1))),
        objective=objective,
        stations=None if objective is None else _stations(network, points, gauge, objective),
        controllers=tuple(_controller(plain, x, points, pressure, gauge) for x in loops(plain.drivers)),
        drag=None if network.source is None else _drag(network, points, pressure - gauge),
    )
    fields = (pressure, *[points.in_pipe * steady.flow["pipes"][points.pipe]] * (1 + cavities))
    solved = _at_rest(replay.devices, steady, np.asarray(first_flows(topology, steady)))
    none: PyTree = np.zeros(points.size)
    return replay, Progress(
        fields=fields,
        before=fields,
        memory=None if pipes.wall is None else np.zeros((len(pipes.wall.kept), points.size)),
        solved=solved,
        failed=0 * solved.flow + NEVER if topology.has_own_devices else None,
        seen=None,
        cavities=Cavities(none, none + np.inf, none, none - np.inf, none + np.inf) if cavities else None,
        total=None,
        actuators=tuple(x.at_rest() for x in replay.controllers),
        strain=pipes.creep and pipes.creep.settled(pressure),
    )


def _stations(
    network: Network, points: Points, gauge: np.ndarray, objective: AbstractObjective
) -> NetworkStations:
    """A built-in objective reads no name."""
    return points.stations(anonymous(network, keeps_nodes=not objective.pointwise), gauge)


def _crests(network: Network, points: Points) -> np.ndarray:
    """By how much the pressure is lower at each point's crest. A node's points share one cavity."""
    crests, at_nodes = (
        np.zeros(points.size) + points.off_grid(network)[0],
        np.zeros(network.topology.nodes + 1),
    )
    np.maximum.at(at_nodes, points.node, crests)
    return np.where(points.node < 0, crests, at_nodes[points.node])


def _controller(
    network: Network, feedback: Feedback, points: Points, pressure: np.ndarray, gauge: np.ndarray
) -> Controller:
    sensors = points.of_node[[network.topology.names["nodes"][name] for name in feedback.sensors or ()]]
    return Controller(
        feedback, sensors, pressure[sensors], (pressure - gauge)[sensors], stops(network.topology, feedback)
    )


def _drag(network: Network, points: Points, datum: np.ndarray) -> Drag:
    assert network.source is not None
    area, length = (
        x[points.pipe[:-1]]
        for x in (math.pi / 4 * network.pipes.diameter**2, network.pipes.length / points.counts)
    )
    return Drag(network.source, datum, area, points.is_cell[:-1] * network.density * length)


def no_cost(replay: Replay) -> np.ndarray | None:
    if (objective := replay.objective) is None:
        return None
    like = jax.eval_shape(
        lambda t, p: objective.sample(t, p, replay.stations, None), replay.step, replay.steady
    )
    return np.full(like.shape, -np.inf if objective.largest else 0.0, like.dtype)


def _lags(extra: np.ndarray, points: Points) -> np.ndarray:
    """A wave's steps beyond one a reach: whole ones spread along the pipe, the rest at its end."""
    lag, whole = np.zeros(points.size - 1), np.minimum(np.floor(extra), points.counts - 1)
    for first, count, steps in zip(points.first, points.counts, whole, strict=True):
        lag[first + ((np.arange(steps) + 0.5) * (count - 1) / max(steps, 1)).astype(int)] = 1
    lag[points.last - 1] = np.minimum(extra - whole, 1)
    return lag


def _pipes(network: Network, steady: Steady, mesh: Mesh, points: Points) -> tuple[Pipes, np.ndarray]:
    """And each reach's volume. One that lies between two pipes takes after the second."""
    given, counts, density = network.pipes, points.counts, float(network.density)
    area, owner = math.pi / 4 * given.diameter**2, points.pipe[1:]
    factor = ~wall_law(network).applies * given.friction
    loss = density * (factor * given.length / given.diameter + given.minor_loss) / (2 * area**2)
    viscous = given.laminar * network.viscosity * given.length / (2 * given.diameter**2 * area)
    rough = None
    if network.origin.follows_flow:
        rough, viscous = _following(network, steady, viscous)
        rough = Rough(rough.terms[:, owner] / counts[owner], rough.reynolds[owner])
    lag = _lags(np.maximum(travel_times(network) / mesh.step - counts, 0), points)
    wall = None
    if network.friction == "unsteady":
        nu = float(network.viscosity) / density
        reynolds = np.abs(steady.flow["pipes"]) * given.diameter / (area * nu)
        wall = convolution(given.diameter[owner], nu, reynolds[owner], mesh.step)
    offset = (density * GRAVITY * given.offset / counts)[owner] if given.offset.any() else None
    impedance = (density * given.wave_speed / area)[owner]
    pipes = Pipes(
        impedance,
        (loss / counts)[owner],
        (viscous / counts)[owner] if viscous.any() or rough else None,
        lag,
        wall,
        offset,
        rough=rough,
    )
    if given.creep.shape[1]:
        hoop, modulus = given.diameter / (2 * given.wall_thickness), 2 * density * given.wave_speed**2
        pipes = pipes._replace(
            creep=creeping(given.creep[owner], hoop[owner], modulus[owner] * (1 + lag), mesh.step)
        )
    return pipes, points.is_cell[:-1] * (area * given.length / counts)[owner]


def _following(network: Network, steady: Steady, viscous: np.ndarray) -> tuple[Rough, np.ndarray]:
    """Of whole pipes, with their linear resistance, which takes in what the fit misses at the start."""
    given, law, area = network.pipes, wall_law(network), math.pi / 4 * network.pipes.diameter**2
    per_drag = law_scale(network) * network.density * given.length / (2 * given.diameter * area)
    rough, flow = rough_of(law, per_drag, 1 / area), np.abs(steady.flow["pipes"])
    missed = per_drag * exact_drag(law, flow / area) - rough.resistance(flow)
    return rough, viscous + missed


def _joints(network: Network, steady: Steady, points: Points, least: float) -> tuple[Joints, np.ndarray]:
    topology, weight = network.topology, float(network.density) * GRAVITY
    demand, leak = (
        np.pad(x, (0, topology.nodes - len(x))) for x in (network.nodes.demand, network.nodes.leak)
    )
    through_orifice = (demand > 0) & (steady.gauge > 0.1 * weight)
    through_orifice[
        [topology.names["nodes"][event.target] for event in network.events if event.quantity == "demand"]
    ] = False
    is_fixed = through_orifice & (demand_models(network) == "fixed")
    orifice = leak * weight**-0.5
    orifice = orifice + (through_orifice & ~is_fixed) * demand / np.sqrt(np.maximum(steady.gauge, 1.0))
    starved = is_fixed * demand / np.sqrt(np.clip(steady.gauge, 1.0, FULL_DEMAND_HEAD * weight))
    fixed = (is_fixed * demand, starved) if np.any(demand > 0) else None  # one program for both models
    admittance = least * points.is_bare
    given = np.where(topology.fixed, steady.pressure, np.nan)
    joints: PyTree = (0 * given, admittance, orifice, steady.pressure - steady.gauge, given, None, fixed)
    return Joints(*joints), demand * ~through_orifice


@functools.lru_cache(maxsize=16)
def joins(topology: Topology) -> tuple[np.ndarray, np.ndarray, Groups]:
    """The nodes at the starts and ends of the valves, pumps and devices, where -1 is none."""
    starts, ends = (
        topology.joins("valves", "pumps", *topology.devices)[0],
        topology.joins("valves", "pumps")[1],
    )
    ends = np.pad(ends, (0, len(starts) - len(ends)), constant_values=-1)
    return starts, ends, groups_of(starts, ends, topology.fixed)


def _devices(network: Network, steady: Steady) -> Devices:
    topology, valves, pumps = network.topology, network.valves, network.pumps
    capacity, speed = np.array(valves.opening, float), np.array(pumps.speed, float)
    for name, curve in network.curves.items():
        capacity[topology.names["valves"][name]] = curve.capacity(capacity[topology.names["valves"][name]])
    for first, *_ in tracks(network.events):
        if first.quantity == "speed":
            speed[topology.names["pumps"][first.target]] = first.values[0]
    directions = [
        np.full(len(topology.names[name]), kind.direction) for name, kind in topology.present.items()
    ]
    starts, ends, groups = joins(topology)
    return Devices(
        starts,
        ends,
        np.concatenate([topology.one_way, topology.checked, *directions]),
        groups,
        Valves(resistance(network.density, np.asarray(valves.kv, float)), valves.recovered, capacity),
        pumps_of(network, speed),
        {kind: restated(bank) for kind, bank in installed(network, steady.gauge).items()},
        tuple(move for track in tracks(network.events) for move in _moves(network, track)),
        regulators_of(network),
        checks_of(network),
        tuple(topology.present),
    )


def _at_rest(devices: Devices, steady: Steady, flow: np.ndarray) -> Solved:
    at, states = len(steady.flow["valves"]) + len(steady.flow["pumps"]), {}
    for kind in devices.kinds:
        bank = devices.banks[kind]
        pressure, state = bank.site.pressure, bank.initial()
        rate = bank.rate(np.zeros(()), state, flow[at : (at := at + len(pressure))], pressure)
        states[kind] = jax.tree.map(lambda x: np.asarray(x, flow.dtype), (state, rate))
    speed = devices.pumps.speed
    return Solved(
        cast(Array, flow),
        {kind: state for kind, (state, _) in states.items()},
        {kind: rate for kind, (_, rate) in states.items()},
        (speed, 0 * speed) if devices.pumps.outages else None,
        steady.openings,
        devices.checks and devices.checks.at_start(flow),
    )


def _linear_table() -> Valve:
    """As a table, the linear curve shares its program with the others that a verdict tries."""
    with checks.hosted():
        return checks.known(Valve(tabulated("linear")))


def _moves(network: Network, track: Track) -> list[Move]:
    """A trip is not among them: the pump's rotor takes over from its motor."""
    kind, name = QUANTITIES[track[0].key[2]], track[0].target
    place, curve = np.asarray(network.topology.names[kind][name]), None
    if kind == "valves":
        curve = network.curves.get(name) or _linear_table()
    moves = [
        Move(place, event, curve, track[i - 1].quantity if i else None)
        for i, event in enumerate(track)
        if event.quantity != "trip"
    ]
    if kind == "nodes" or (found := driven(network.drivers, name)) is None:
        return moves
    if isinstance(found.driver, Law):
        return [moves[0]._replace(law=(found.driver, found.column))]
    controller = [x.link for x in loops(network.drivers)].index(found.driver.link)
    return [moves[0]._replace(actuator=(controller, found.column))]
