"""The method of characteristics on a network, with an optional discrete gas cavity model.

There, each point holds a trace of free gas at constant temperature, V·(p − vapour pressure) = constant.
It is nothing at ordinary pressures, and grows into a cavity as the pressure nears vapour pressure. The flows
on a point's two sides then differ by the cavity's growth.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from ...model.network.equipment import records_of
from ..characteristics import Extremes, Pipes
from .devices import Devices, Joints, Solved, with_gas
from .user_code import Actuator, Controller, Drag

TRACED_ROWS = 2048  # that one call records. A fixed count lets one program serve every horizon
OPEN_WITHIN = 1e3  # Pa of vapour pressure, where the gas counts as a cavity


class Replay(NamedTuple):
    """All that the compiled loop needs. Pressures are ρg·head."""

    pipes: Pipes
    devices: Devices
    node: np.ndarray  # of each point, or -1
    meeting: np.ndarray  # the points of each node, padded with -1
    sides: np.ndarray  # whether each point has a reach before it, and after it
    steady: np.ndarray  # at each point
    joints: Joints  # with no flow brought, and the admittance of a node that has no pipe
    demand: np.ndarray
    per_burst: np.ndarray
    boiling: np.ndarray  # the surge at which each point reaches vapour pressure
    gas: np.ndarray | None  # V·(p − vapour pressure) at each point, or at a node's points, at the node
    outputs: np.ndarray  # points
    inlets: np.ndarray  # the first point of each pipe
    traced: np.ndarray  # readings
    step: np.ndarray
    span: np.ndarray  # the horizon, in steps
    stride: np.ndarray  # steps between rows of the trace
    objective: Any
    stations: Any
    controllers: tuple[Controller, ...] = ()
    drag: Drag | None = None


Values = Any  # NumPy arrays at the start, and JAX's inside the loop


class Cavities(NamedTuple):
    """At each point."""

    volume: Values  # the largest
    opened: Values  # when the first did
    last_open: Values
    peak: Values  # the highest surge after any has opened
    collapsed: Values  # when the one before that peak did


class Seen(NamedTuple):
    """The extremes over a stretch of time.

    The readings are the flows into each pipe and through each device, the pumps' speeds, the regulators'
    openings, and the records.
    """

    surge: Extremes
    readings: Extremes
    jump: Values  # the largest change of each point's pressure in one step


class Progress(NamedTuple):
    fields: tuple[Values, ...]  # pressure and flow; with cavities, the flows before and after each point
    before: tuple[Values, ...]
    memory: Values | None
    solved: Solved
    failed: Values | None  # with a user's device: when each flow first had no solution
    seen: Seen | None  # since `advance` was called
    cavities: Cavities | None
    total: PyTree
    actuators: tuple[Actuator, ...] = ()  # of each controller
    strain: Values | None = None


def _step(replay: Replay, time: Array, now: Progress) -> Progress:
    pipes, step = replay.pipes, jnp.asarray(replay.step)
    if replay.drag is not None:
        loss = replay.drag.loss(time - step / 2, now.fields, now.before)
        pipes = pipes._replace(offset=loss if pipes.offset is None else loss + pipes.offset)
    actuators = tuple(
        controller.advanced(setting, time, step, now.fields[0], now.before[0])
        for controller, setting in zip(replay.controllers, now.actuators, strict=True)
    )
    forward, z_forward, backward, z_backward = pipes.characteristics(
        now.fields, now.before, now.memory, now.strain
    )
    # At each point, the reach before it brings x_in − y_in·p, and the one after it x_out − y_out·p.
    is_reach = replay.sides[1, :-1]
    y_in, y_out = (jnp.where(is_reach, 1 / z, 0.0) for z in (z_forward, z_backward))
    none = jnp.zeros(1, y_in.dtype)  # XLA vectorises a concatenation, but not a padding
    x_in, y_in = (jnp.concatenate([none, x]) for x in (y_in * forward, y_in))
    x_out, y_out = (jnp.concatenate([x, none]) for x in (y_out * backward, y_out))
    old, inside = now.fields[0], replay.node < 0
    vapour, held = replay.steady + replay.boiling, 0.0
    if replay.gas is not None:
        held = replay.gas / (replay.step * jnp.maximum(old - vapour, 1e-12))

    def summed(values: Array) -> Array:
        return jnp.sum(jnp.where(replay.meeting < 0, 0.0, values[replay.meeting]), axis=0)

    devices, joints, first = replay.devices.actuated(actuators), replay.joints, replay.meeting[0]
    brought = (
        summed(x_in + x_out) + joints.admittance * old[first] - devices.moved("demand", replay.demand, time)
    )
    joints = joints._replace(
        brought=brought if replay.gas is None else brought - jnp.asarray(held)[first],
        admittance=summed(y_in + y_out) + joints.admittance,
        orifice=joints.orifice + replay.per_burst * devices.moved("burst", 0 * replay.demand, time),
        gas=None if replay.gas is None else (vapour[first], replay.gas[first] / replay.step),
    )
    solved, failed, outflow = now.solved, now.failed, jnp.zeros(len(first))
    if len(solved.flow):
        solved = devices.solved(joints, old[first], solved, time, step)
        outflow = devices.outflow(solved.flow, len(first))
    if failed is not None:
        failed = jnp.where(jnp.isfinite(solved.flow), failed, jnp.minimum(failed, time))
    admittance = jnp.where(inside, y_in + y_out, 1.0)
    if replay.gas is None:
        pressure = (x_in + x_out) / admittance
    else:
        pressure = with_gas(x_in + x_out - held, admittance, vapour, replay.gas / replay.step)
    at_nodes = jnp.broadcast_to(joints.pressure(outflow), replay.meeting.shape)
    pressure = (
        jnp.asarray(pressure).at[replay.meeting].set(at_nodes, mode="drop", wrap_negative_indices=False)
    )
    arriving, leaving = x_in - y_in * pressure, y_out * pressure - x_out
    flows = (jnp.where(replay.sides[0], arriving, leaving), jnp.where(replay.sides[1], leaving, arriving))
    return now._replace(
        fields=(pressure, *flows[: len(now.fields) - 1]),
        before=now.fields,
        memory=replay.pipes.remember(now.memory, flows[0] - now.fields[1]),
        solved=solved,
        failed=failed,
        actuators=actuators,
        strain=pipes.strained(now.strain, old, pressure),
    )


def _observed(replay: Replay, n: Any, now: Progress, counted: Any = True) -> tuple[Progress, Array]:
    """Also gives that instant's row of the trace. It is not `counted` if it is in the cost already."""
    time, surge, objective, total = (
        n * replay.step,
        now.fields[0] - replay.steady,
        replay.objective,
        now.total,
    )
    if objective is not None:
        sample = objective.sample(time, surge, replay.stations, None)
        weight = (jnp.clip(replay.span - n + 1, 0, 1) * (n > 0) + jnp.clip(replay.span - n, 0, 1)) / (
            2 * replay.span
        )
        total = jnp.maximum(total, sample) if objective.largest else total + counted * weight * sample
    cavities = now.cavities
    if cavities is not None and replay.gas is not None:
        above = jnp.maximum(surge - replay.boiling, 1e-12)
        is_open = above < OPEN_WITHIN
        higher = (cavities.opened < time) & ~is_open & (surge > cavities.peak)
        cavities = Cavities(
            jnp.where(is_open, jnp.maximum(replay.gas / above, cavities.volume), cavities.volume),
            jnp.where(is_open, jnp.minimum(cavities.opened, time), cavities.opened),
            jnp.where(is_open, time, cavities.last_open),
            jnp.where(higher, surge, cavities.peak),
            jnp.where(higher, cavities.last_open + replay.step, cavities.collapsed),
        )
    devices, states = replay.devices.actuated(now.actuators), now.solved.states
    speeds, records = devices.speeds(now.solved, time), records_of(devices.banks, states)
    recorded = [records[kind][name] for kind in devices.kinds for name in devices.banks[kind].kind.records]
    stems = [] if now.solved.stems is None else [now.solved.stems]
    readings = jnp.concatenate([now.fields[-1][replay.inlets], now.solved.flow, speeds, *stems, *recorded])
    if now.seen is None:
        of_surge, of_readings = (Extremes(x, x, 0 * x + time, 0 * x + time) for x in (surge, readings))
        seen = Seen(of_surge, of_readings, 0 * surge)
    else:
        seen = Seen(
            now.seen.surge.including(time, surge, replay.boiling),
            now.seen.readings.including(time, readings, -jnp.inf),
            jnp.maximum(now.seen.jump, jnp.abs(now.fields[0] - now.before[0])),
        )
    traced = jnp.concatenate([now.fields[0][replay.outputs], readings[replay.traced]])
    return now._replace(seen=seen, cavities=cavities, total=total), traced


def row_at(replay: Replay, n: Any) -> Any:
    """Gives the row of the trace that an instant overwrites, until that row's own instant has come."""
    return (n + replay.stride - 1) // replay.stride


def advance(replay: Replay, now: Progress, first: Array, last: Array) -> tuple[Progress, Array, PyTree]:
    """Runs from the instant `first` to `last`. `now` has seen nothing.

    It also gives the trace from the row of `first` on, as far as there is room, and the cost so far.
    """

    def stepped(n: Array, carry: tuple[Progress, Array]) -> tuple[Progress, Array]:
        now, traced = _observed(replay, n, _step(replay, n * replay.step, carry[0]))
        row = row_at(replay, n) - row_at(replay, first)
        return now, jax.lax.dynamic_update_index_in_dim(carry[1], traced, row, 0)

    now, traced = _observed(replay, first, now, first == 0)
    rows = jnp.broadcast_to(traced, (TRACED_ROWS, len(traced)))
    now, rows = jax.lax.fori_loop(first + 1, last + 1, stepped, (now, rows))
    cost = None if replay.objective is None else replay.objective.finish(now.total, replay.stations)
    return now, rows, cost
