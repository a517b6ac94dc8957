"""The characteristics solver's compiled loops on a line: the cost's window, and then the ring-down."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from ...model.controls import Control, Feedback, Law
from ...model.line.ringing import Modes
from ...model.objectives import AbstractObjective, Stations
from ...model.valve import Valve
from ...runtime.programs import lasting
from ..characteristics import Extremes, Pipes

TRACE = 4096  # samples of the valve pressure


_TOLERANCE = 0.005  # of the swing, by which the bound on later waves may exceed an extreme


class Watch(NamedTuple):
    """When the ring-down is over: once no node can pass its extremes, or a limit that is further out."""

    earliest: np.ndarray  # steps
    latest: np.ndarray
    period: np.ndarray
    rest: tuple[np.ndarray, np.ndarray]  # the final steady surge and flow
    modes: Modes | None  # None on a line of one impedance
    harmless: tuple[np.ndarray, np.ndarray]  # surges between which a node's own extremes do not matter
    largest: np.ndarray  # whether the line's largest fall, and its largest rise, matter even so


class Replay(NamedTuple):
    """All that the compiled loop needs. Idle reaches at the reservoir's end pad it to a common size."""

    objective: AbstractObjective
    stations: Stations
    pipes: Pipes
    idle: np.ndarray
    padded: bool  # whether any may be
    surge: np.ndarray
    flow: np.ndarray
    control: Control
    orifice: tuple[Valve, np.ndarray, np.ndarray] | None  # with its open conductance and static head
    step: np.ndarray
    span: np.ndarray  # the cost's window, in steps
    boiling: np.ndarray  # the surge at which each node reaches vapour pressure
    watch: Watch


class _Now(NamedTuple):
    fields: tuple[Array, Array]  # surge and flow
    before: tuple[Array, Array] | None
    memory: Array | None
    setting: Array | None  # of an actuator
    strain: PyTree


def _advance(replay: Replay, time: Array, now: _Now) -> _Now:
    forward, z_forward, backward, z_backward = replay.pipes.characteristics(
        now.fields, now.before, now.memory, now.strain
    )

    def outflow(value: Array) -> Array:
        if replay.orifice is None:
            return value
        valve, wide_open, head = replay.orifice
        k2, drop = (wide_open * valve.capacity(value)) ** 2, head + forward[-1]
        half = k2 * z_forward[-1] / 2
        divisor = half + jnp.sqrt(half**2 + k2 * jnp.abs(drop))
        return jnp.asarray(k2 * drop / jnp.where(divisor > 0, divisor, 1.0))

    control, setting = replay.control, None
    if isinstance(control, Feedback):  # Heun's method on the policy
        assert now.setting is not None
        static, reach = replay.stations.static[-1], 1 - jnp.exp(-replay.step / control.lag)
        earlier = control.target(time - replay.step, static + now.fields[0][-1])
        guess = now.setting + reach * (earlier - now.setting)
        later = control.target(time, static + forward[-1] - z_forward[-1] * outflow(guess))
        value = setting = guess + reach * (later - earlier) / 2
    else:
        value = control(time) if isinstance(control, Law) else _sampled(control.times, control.values, time)
    leaving = outflow(value)

    # The reservoir is a forward characteristic with no pressure and no impedance.
    forward, z_forward = (jnp.concatenate([jnp.zeros(1), x]) for x in (forward, z_forward))
    if replay.padded:
        forward, z_forward = (
            jnp.where(jnp.arange(len(x)) > replay.idle, x, 0.0) for x in (forward, z_forward)
        )
    flow = jnp.append((forward[:-1] - backward) / (z_forward[:-1] + z_backward), 0.0)
    # Appended, the valve's law would be a branch of the loop along the line, which then could not vectorise.
    flow = jax.lax.dynamic_update_index_in_dim(flow, leaving.astype(flow.dtype), len(backward), 0)
    flow = jax.lax.optimization_barrier(flow)  # or XLA divides again for each use
    surge = forward - z_forward * flow
    return _Now(
        (surge, flow),
        None if now.before is None else now.fields,
        replay.pipes.remember(now.memory, flow - now.fields[1]),
        setting,
        replay.pipes.strained(now.strain, now.fields[0], surge),
    )


def _sampled(times: Array, values: Array, time: Array) -> Array:
    if len(times) > 32:
        return jnp.interp(time, times, values)
    return values[0] + jnp.sum(jnp.diff(values) * jnp.clip((time - times[:-1]) / jnp.diff(times), 0, 1))


def _bound(replay: Replay, now: _Now) -> Array:
    """How far each node can yet swing from its final surge; −∞ where the valve's bound speaks for it."""
    watch, (surge, flow) = replay.watch, now.fields
    inside = jnp.arange(len(surge)) > replay.idle
    surge, flow = jnp.where(inside, surge - watch.rest[0], 0.0), flow - watch.rest[1]
    if watch.modes is None:
        # Friction and the ends only shrink the largest p ± Z·v, and the valve meets it within a period.
        z = jnp.max(replay.pipes.impedance)
        reach = jnp.max(jnp.where(inside, jnp.abs(surge) + z * jnp.abs(flow), 0.0))
        return jnp.where(jnp.arange(len(surge)) == len(surge) - 1, reach, -jnp.inf)
    creep = replay.pipes.creep
    pending = 0.0 if creep is None else creep.pending(now.strain, now.fields[0])
    return jnp.append(0.0, watch.modes.bound(surge[1:], (flow[:-1] + flow[1:]) / 2) + pending)


def _is_over(replay: Replay, n: Array, now: _Now, seen: Extremes) -> Array:
    watch, bound = replay.watch, _bound(replay, now)
    falls, rises = -seen.lowest, seen.highest
    slack, safe = _TOLERANCE * jnp.maximum(jnp.max(falls), jnp.max(rises)), True
    for side, (sign, reached) in enumerate(((-1, falls), (1, rises))):
        margin = jnp.maximum(reached + slack, sign * watch.harmless[side])
        margin = jnp.where(watch.largest[side], jnp.minimum(margin, jnp.max(reached) + slack), margin)
        safe &= jnp.all(sign * watch.rest[0] + bound <= margin)
    return (n >= watch.latest) | ((n >= watch.earliest) & safe) | ~jnp.isfinite(slack)


def _in_pairs(
    step: Callable[..., PyTree], done: Array, count: Array | np.ndarray, carry: PyTree
) -> tuple[Array, PyTree]:
    """`count` more steps, or one over. Two share each pass over the extremes, which cost most of a step."""
    pairs = (count + 1) // 2
    carry = jax.lax.fori_loop(0, pairs, lambda k, c: step(done + 2 * k + 2, step(done + 2 * k + 1, c)), carry)
    return done + 2 * pairs, carry


@lasting
def march(replay: Replay) -> dict[str, PyTree]:
    """The compiled loops: the cost's window, and then the ring-down."""
    objective, span = replay.objective, replay.span
    steps = jnp.ceil(span).astype(int)
    stride = -(-steps // (TRACE - 1))

    def sample(time: Array, surge: Array, flow: Array) -> PyTree:
        return objective.sample(time, surge[1:], replay.stations, lambda: flow / replay.stations.area)

    def weight(n: Array | int) -> Array:
        return (jnp.clip(span - n + 1, 0, 1) * (n > 0) + jnp.clip(span - n, 0, 1)) / (2 * span)

    def within(n: Array, carry: PyTree) -> PyTree:
        now, seen, total, trace = carry
        new = _advance(replay, n * replay.step, now)
        past = jnp.maximum(n - span, 0)  # the last step passes the horizon, and its pair may lie beyond
        surge, flow = (b + past * (a - b) for a, b in zip(now.fields, new.fields, strict=True))

        def combine(total: Array, x: Array) -> Array:
            return jnp.where(
                n > steps, total, jnp.maximum(total, x) if objective.largest else total + weight(n) * x
            )

        total = jax.tree.map(combine, total, sample((n - past) * replay.step, surge, flow))
        slot = jnp.where(n > steps, TRACE, (n + stride - 1) // stride)
        trace = jax.lax.dynamic_update_index_in_dim(trace, surge[-1], slot, 0)
        return new, seen.including(n * replay.step, new.fields[0], replay.boiling), total, trace

    def beyond(n: Array, carry: PyTree) -> PyTree:
        new = _advance(replay, n * replay.step, carry[0])
        return new, carry[1].including(n * replay.step, new.fields[0], replay.boiling)

    def period(carry: PyTree) -> PyTree:
        end, state = _in_pairs(beyond, carry[0], replay.watch.period, carry[1:])
        return end, *state

    fields, pipes = (jnp.asarray(replay.surge), jnp.asarray(replay.flow)), replay.pipes
    memory = None if pipes.wall is None else jnp.zeros((len(pipes.wall.kept), len(replay.flow)))
    now = _Now(
        fields,
        None if pipes.lag is None else fields,
        memory,
        getattr(replay.control, "initial", None),
        None if pipes.creep is None else pipes.creep.settled(fields[0]),
    )
    total = sample(jnp.zeros_like(replay.step), *fields)
    total = total if objective.largest else jax.tree.map(lambda x: weight(0) * x, total)
    start = (now, Extremes.of(fields[0]), total, jnp.full(TRACE + 1, fields[0][-1]))
    done, (now, seen, total, trace) = _in_pairs(within, 0 * steps, steps, start)
    watched, now, seen = jax.lax.while_loop(lambda c: ~_is_over(replay, *c), period, (done, now, seen))
    found = {"total": objective.finish(total, replay.stations), "extremes": seen, "trace": trace}
    return {**found, "stride": stride, "steps": steps, "watched": watched, "bound": _bound(replay, now)}
