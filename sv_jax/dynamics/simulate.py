"""Pressure and velocity along the line, over time."""

import dataclasses
import math
import warnings
from typing import Any, ClassVar

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from ..model import checks, resolution
from ..model.checks import ModelWarning, Scalar
from ..model.envelope import Envelope, vapour_message
from ..model.line import ATMOSPHERE, Pipeline, area_ratio, joints
from ..model.objectives import AbstractObjective, Stations
from ..model.profiles import Profiles
from ..model.schedule import Control, Stroke
from .setup import Method, capacity, set_up
from .solve import close, integrate, prepare
from .system import State, Step, Tally
from .transient import Transient, ValveTrace

_STORED_VALUES = 2**21  # of each field, by default
_MAX_STORED_VALUES = 2**28


def simulate(
    line: Pipeline,
    schedule: Control,
    *,
    settle_time: Any = None,
    cells: int | tuple[int, ...] | None = None,
    scheme: str = "staggered",
    solver: Any = None,
    adjoint: Any = None,
    initial: Any = None,
    frames: int | None = None,
    steps: int | None = None,
) -> Transient:
    """The transient that `schedule` causes on `line`. The arguments are those of `cost`, and:

    - `frames`: the most instants at which to store the whole line. The default stores two million values.
    - `steps`: run this many steps instead of to the horizon. Array shapes cannot depend on traced values,
      so it is needed where `jit` or `vmap` hides lengths, wave speeds or knot times.

    Pressure below vapour pressure gives a `ModelWarning`.
    """
    setup = set_up(line, schedule, settle_time, cells, scheme, solver, adjoint, initial)
    nodes = resolution.total(setup.method.cells)
    if steps is not None:
        span = steps = checks.count("steps", steps, 1, checks.MAX_STEPS)
    elif setup.span is not None:
        span = setup.span
    else:
        raise ValueError(
            "simulate cannot size its arrays, because a length, wave speed, knot time or settle_time is "
            "traced. Pass steps= (each lasts ΣL/c over cells), close over those values, or use sv.cost."
        )
    most = _MAX_STORED_VALUES // nodes
    frames = _STORED_VALUES // nodes if frames is None else checks.count("frames", frames, 2, most)
    room = capacity(math.ceil(span))
    stride = room // min(2 ** int(math.log2(max(frames - 1, 1))), room)
    before_end = max(math.ceil(span - 1e-6) - 1, 0)  # the steps that end before the horizon

    method = dataclasses.replace(setup.method, max_steps=room)
    padded = _record(
        line, schedule, setup.settle_time, setup.initial, checks.on_host(before_end), method, stride, steps
    )
    transient = _trimmed(padded, before_end // stride + 2, before_end + 2, line, method)
    for text in transient.warnings:
        warnings.warn(text, ModelWarning, stacklevel=2)
    return transient


class _Extremes(AbstractObjective):
    largest: ClassVar[bool] = True

    def sample(self, time: Scalar, surge: Float[Array, " nodes"], stations: Stations) -> PyTree:
        return surge, -surge

    def finish(self, reduced: PyTree, stations: Stations) -> PyTree:
        return reduced


def _whole_line(t: Any, state: State, args: Any) -> State:
    return State(state.surge, state.flow, None, None)


def _at_valve(t: Any, state: State, args: Any) -> tuple[Scalar, Scalar | None]:
    return state.surge[-1], state.outflow


@eqx.filter_jit
def _record(
    line: Pipeline,
    schedule: Control,
    settle_time: Scalar | None,
    initial: Profiles | None,
    before_end: Step,
    method: Method,
    stride: int,
    steps: int | None,
) -> Transient:
    """A transient whose arrays have room to spare after the horizon."""
    run = prepare(line, schedule, _Extremes(), settle_time, initial, method, steps)
    stations, seconds = run.system.observer.stations, run.clock.seconds
    saves = (diffrax.SubSaveAt(steps=stride, fn=_whole_line), diffrax.SubSaveAt(steps=1, fn=_at_valve))
    last, (fields, trace) = integrate(run.system, run.start, run.clock.steps, method, saves)
    following, _, tally = close(run, last, method)
    end = jax.tree.map(lambda a, b: a + run.fraction * (b - a), last, following)

    def framed(pick: Any, rows: PyTree, every: int) -> tuple[Float[Array, " rows"], PyTree]:
        """The start, the stored rows, and from the horizon on, the state there."""
        index = jnp.arange(len(jax.tree.leaves(rows)[0]) + 2) * every
        inside = index <= before_end

        def join(first: Array, middle: Array, final: Array) -> Array:
            joined = jnp.concatenate([first[None], middle, final[None]])
            return jnp.where(inside.reshape(-1, *[1] * first.ndim), joined, final)

        times = jnp.where(inside, index, run.clock.steps + run.fraction) * seconds
        return times, jax.tree.map(join, pick(0, run.start, None), rows, pick(0, end, None))

    times, states = framed(_whole_line, fields, stride)
    trace_times, (valve_surge, outflow) = framed(_at_valve, trace, 1)
    if not isinstance(schedule, Stroke):
        outflow = schedule(trace_times).at[0].set(run.clock.first)
    at_valve = jnp.concatenate([outflow[:-1:stride], outflow[-1:]])[: len(times)]
    at_valve = jnp.pad(at_valve, (0, len(times) - len(at_valve)), mode="edge")

    flow = jax.vmap(lambda state: method.solver.align(run.system.field, state))(states).flow
    if method.scheme != "paper":  # flow lives between the nodes, and is level at the reservoir
        flow = (jnp.concatenate([flow[:, :1], flow[:, :-1]], axis=1) + flow) / 2
    return Transient(
        times=times,
        positions=stations.positions,
        pressure=stations.static + jnp.pad(states.surge, ((0, 0), (1, 0))) * run.check,
        velocity=jnp.concatenate([flow, at_valve[:, None]], axis=1)
        / area_ratio(line, stations.positions)
        * run.check,
        valve_trace=ValveTrace(
            trace_times, stations.static[-1] + valve_surge * run.check, outflow * run.check
        ),
        envelope=_envelope(line, stations, tally, seconds, run.check),
    )


def _envelope(line: Pipeline, stations: Stations, tally: Tally, seconds: Scalar, check: Scalar) -> Envelope:
    """At the nodes, and at the junctions, since a summit between two nodes has the lowest pressure."""
    corners, static = joints(line)
    positions = jnp.sort(jnp.concatenate([stations.positions, corners[1:-1]]))
    static = jnp.interp(positions, corners, static)
    up, down = (jnp.interp(positions, stations.positions, jnp.pad(x, (1, 0))) * check for x in tally.value)
    nearest = jnp.searchsorted((stations.positions[:-1] + stations.positions[1:]) / 2, positions)
    when = (jnp.pad(step, (1, 0))[nearest] * seconds for step in tally.step)
    return Envelope(positions, static, static + up, static - down, *when)


def _trimmed(padded: Transient, frames: int, instants: int, line: Pipeline, method: Method) -> Transient:
    """Without the spare room. On plain values, with warnings too."""
    arrays = (padded.times, padded.pressure, padded.velocity, *jax.tree.leaves(padded.valve_trace))
    counts = (frames,) * 3 + (instants,) * 3
    envelope, notes = padded.envelope, ()
    if checks.is_traced(arrays):
        kept: Any = [x[:count] for x, count in zip(arrays, counts, strict=True)]
    else:  # slicing in JAX would compile a program for each new length
        kept = [np.asarray(x)[:count] for x, count in zip(arrays, counts, strict=True)]
        seen = checks.known(envelope)
        notes = _notes(checks.known(line), method, seen, kept[0], np.asarray(padded.positions), kept[1])
        # A junction that lies on a node appears twice.
        apart = np.diff(seen.positions) > 1e-6 * seen.positions[-1] / len(seen.positions)
        if not apart.all():
            envelope = jax.device_put(jax.tree.map(lambda x: x[np.r_[True, apart]], seen))
        kept = jax.device_put(kept, may_alias=True)
    times, pressure, velocity, *trace = kept
    return Transient(times, padded.positions, pressure, velocity, ValveTrace(*trace), envelope, notes)


def _notes(
    line: Pipeline,
    method: Method,
    envelope: Envelope,
    times: Float[np.ndarray, " frames"],
    positions: Float[np.ndarray, " points"],
    pressure: Float[np.ndarray, "frames points"],
) -> tuple[str, ...]:
    if not np.isfinite(envelope.highest).all():
        raise ValueError("The simulation overflowed. Check the sizes of the inputs, or use sv.Leapfrog().")
    notes = resolution.grid_notes(line, method.cells) if isinstance(method.cells, int) else []
    vapour = float(line.vapour_pressure) - ATMOSPHERE
    if envelope.lowest.min() < vapour:
        at = int(np.argmin(envelope.lowest))
        place, time = envelope.positions[at], envelope.time_of_lowest[at]
        frame = int(np.argmax(pressure.min(axis=1) < vapour))
        if pressure[frame].min() < vapour and times[frame] < time:
            place, time = positions[np.argmin(pressure[frame])], times[frame]
        notes.append(vapour_message(float(place), float(time), float(envelope.lowest[at]), vapour))
    return tuple(notes)
