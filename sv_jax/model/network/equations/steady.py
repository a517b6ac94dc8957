"""A network's steady state by Newton's method on flows and heads together, with implicit derivatives."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, PyTree

from ....runtime.programs import brief
from ... import checks
from ...checks import Reals
from ...devices.fields import is_given
from ...fluid import GRAVITY
from ...valve import root
from ..events import IDLE_FROM, Event, tracks
from ..network import Network, changed_in, given_heads
from ..topology import LINKS, Topology
from . import laws
from .elimination import Elimination, plan_elimination
from .friction import Flows, steady_loss
from .regulation import regulated

# Pa for each m³/s. A cut-off zone takes the head that it was solved to have, or else its neighbours' mean.
_BLOCKED, _TIED, _UNTIED = 1e20, 1e15, 1e28
_FLATTEST = 1e-2  # Pa for each m³/s, as the slope of a link with no flow or no loss
_MOST_ITERATIONS = 200
_DAMPED_FROM = 40  # iterations, after which check valves may be taking turns
_GUESS = 0.3  # m/s


class Steady(NamedTuple):
    pressure: Float[Array, " nodes"]  # ρg·head
    gauge: Float[Array, " nodes"]
    flow: dict[str, Array]  # of each kind of link
    converged: Bool[Array, ""]
    openings: Float[Array, " regulators"] | None = None


@functools.lru_cache(maxsize=16)
def _graph(topology: Topology) -> tuple[np.ndarray, np.ndarray, np.ndarray, Elimination]:
    """The links, and then one from each node to the ground, for its leak."""
    starts = np.concatenate([*(topology.starts[kind] for kind in LINKS), np.arange(topology.nodes)])
    ends = np.concatenate([*(topology.ends[kind] for kind in LINKS), np.full(topology.nodes, topology.nodes)])
    cuts = np.cumsum([len(topology.starts[kind]) for kind in LINKS])
    return starts, ends, cuts, plan_elimination(starts, ends, topology.pinned)


@brief
def steady_state(network: Network) -> Steady:
    if not network.topology.names["regulators"]:
        return _balanced(network, None)
    steady, openings, found = regulated(network, _balanced)
    return steady._replace(converged=steady.converged & found, openings=openings)


def with_its_flows(network: Network) -> tuple[Steady, Flows | None]:
    """The steady state; and where friction follows the flow, the steady flows that the events lead to."""
    if not network.origin.follows_flow:
        return steady_state(network), None
    moved = [track for track in tracks(network.events) if any(x.quantity != "trip" for x in track)]
    if not moved:
        start = steady_state(network)
        return start, Flows(*[jnp.abs(start.flow["pipes"])] * 3)

    def held_at(values: list[Array]) -> Steady:
        ramps = (next(x for x in track if x.quantity != "trip") for track in moved)
        events = (x.moved(x.times, 0 * x.values + value) for x, value in zip(ramps, values, strict=True))
        trips = (x for x in network.events if x.quantity == "trip")
        return steady_state(changed_in(network, events=(*events, *trips)))

    states = jax.vmap(held_at)([_first_last_and_most(network, track) for track in moved])
    flows = jnp.abs(states.flow["pipes"])
    flows = jnp.where(states.converged[:, None], flows, flows[0])  # there may be no such state
    return jax.tree.map(lambda x: x[0], states), Flows(flows[0], flows[1], flows.max(axis=0))


def _first_last_and_most(network: Network, track: Sequence[Event]) -> Float[Array, " 3"]:
    ramps = [x for x in track if x.quantity != "trip"]
    times, values = (jnp.concatenate([getattr(x, name) for x in ramps]) for name in ("times", "values"))
    first = values[0]
    if track[0].quantity == "trip":
        first = network.pumps.speed[network.topology.names["pumps"][track[0].target]]
    values = jnp.where(times < IDLE_FROM, values, first)
    last = values[jnp.maximum(jnp.sum(times < IDLE_FROM) - 1, 0)]
    return jnp.stack([first, last, jnp.where(values.max() >= -values.min(), values.max(), values.min())])


def _filling(topology: Topology, steady: Steady) -> Reals:
    """The steady flow into each surge tank, which only one that starts at a given level has."""
    at = topology.starts["tanks"][:, None]
    signs = {x: 1.0 * (topology.ends[x] == at) - (topology.starts[x] == at) for x in LINKS}
    return topology.pinned[at[:, 0]] * sum(signs[kind] @ steady.flow[kind] for kind in LINKS)


def first_flows(topology: Topology, steady: Steady) -> Reals:
    """Through the valves, the pumps and then the devices."""
    xp, moving = checks.namespace(steady.pressure), (topology.pinned & ~topology.fixed).any()
    devices = [
        _filling(topology, steady) if kind == "tanks" and moving else np.zeros(len(topology.names[kind]))
        for kind in topology.present
    ]
    return xp.concatenate([steady.flow["valves"], steady.flow["pumps"], *devices]).astype(
        steady.pressure.dtype
    )


def _balanced(network: Network, drops: Float[Array, " regulators"] | None) -> Steady:
    """With each regulator fully open, but for that further drop."""
    topology, settings, further = network.topology, laws.initial_settings(network), 0.0
    if drops is not None:
        at = topology.fitted["regulators"]
        further = jnp.zeros_like(settings.capacity).at[at].set(drops)
        settings = settings._replace(capacity=settings.capacity.at[at].set(1.0))
    starts, ends, cuts, elimination = _graph(topology)
    weight, (datum, leak) = network.density * GRAVITY, laws.node_values(network)
    given = weight * given_heads(network)[topology.owners]
    leak = jnp.where(topology.pinned, 0.0, leak + settings.burst * weight**-0.5)
    valves, pumps = laws.throttles(network), laws.impellers(network, settings.speed)
    shut = jnp.concatenate(
        [np.zeros(cuts[0], bool), valves.is_shut(settings.capacity), pumps.is_shut(settings.speed), leak == 0]
    )
    one_way = np.concatenate(
        [np.zeros(cuts[0], bool), topology.one_way, topology.checked, np.ones(topology.nodes, bool)]
    )

    solved = network.nodes.start[topology.owners]
    tied = is_given(solved) & (leak == 0)
    blocked = jnp.concatenate([np.full(cuts[2], _BLOCKED), jnp.where(tied, _TIED, _UNTIED)])

    @jax.jit  # here and below, so that each is traced once, however often it is called
    def loss(flow: Array) -> Array:
        forward = jnp.where(shut | (one_way & (flow < 0)), 0.0, flow)
        in_pipes, in_valves, in_pumps, leaking = jnp.split(forward, cuts)
        losses = [
            steady_loss(network, in_pipes) + weight * network.pipes.offset,
            valves.loss(in_valves, settings.capacity) + further,
            pumps.loss(in_pumps, settings.speed),
            jnp.where(tied, weight * solved, datum) + (leaking / jnp.where(leak == 0, 1.0, leak)) ** 2,
        ]
        return jnp.concatenate(losses) + blocked * (flow - forward)

    def drop(pressure: Array) -> Array:
        padded = jnp.pad(pressure, (0, 1))
        return padded[starts] - padded[ends]

    def outflow(flow: Array) -> Array:
        return jnp.zeros(topology.nodes + 1, flow.dtype).at[starts].add(flow).at[ends].add(-flow)[:-1]

    def unseated(pressure: Array) -> Array:
        """Zeros, with the derivatives of the flows through shut valves and leaks of 0 as those open."""
        pressure = jax.lax.stop_gradient(pressure)
        across = jnp.split(drop(pressure), cuts)[1]
        slopes = [
            valves.is_shut(settings.capacity) * valves.unseating(across, topology.one_way),
            (leak == 0) * root(jnp.maximum(pressure - datum, 0.0)),
        ]
        in_valves, leaking = (
            jax.lax.stop_gradient(slope) * (x - jax.lax.stop_gradient(x))
            for slope, x in zip(slopes, (settings.capacity, leak), strict=True)
        )
        return jnp.concatenate([0 * network.pipes.length, in_valves, 0 * settings.speed, leaking])

    @jax.jit
    def residual(unknowns: tuple[Array, Array]) -> tuple[Array, Array]:
        """Its Jacobian is symmetric."""
        flow, pressure = unknowns
        drawn = outflow(flow + unseated(pressure)) + settings.demand
        balance = jnp.where(topology.pinned, pressure - given, -drawn)
        return loss(flow) - drop(jnp.where(topology.pinned, given, pressure)), balance

    @jax.jit
    def solve_linear(slope: Array, right: tuple[Array, Array]) -> tuple[Array, Array]:
        conductance = 1 / jnp.maximum(slope, _FLATTEST)
        free = elimination.solve(conductance, -right[1] - outflow(conductance * right[0]))
        return conductance * (right[0] + drop(free)), jnp.where(topology.pinned, right[1], free)

    def is_solved(unknowns: PyTree) -> Array:
        scale = jnp.max(jnp.abs(jnp.where(topology.pinned, given, unknowns[1]))) + weight
        mismatch = jnp.where(shut, 0.0, residual(unknowns)[0])
        return jnp.max(jnp.abs(mismatch)) <= jnp.finfo(scale.dtype).eps ** 0.75 * scale

    def newton(function: Callable[..., PyTree], guess: PyTree) -> PyTree:
        def iterate(carry: PyTree) -> PyTree:
            unknowns, done, solved_in_a_row = carry
            slope = jax.jvp(loss, (unknowns[0],), (jnp.ones_like(unknowns[0]),))[1]
            share = jnp.where((done > _DAMPED_FROM) & (done % 3 > 0), 0.5, 1.0)
            new = jax.tree.map(lambda x, d: x - share * d, unknowns, solve_linear(slope, function(unknowns)))
            # What a seated check valve passes is lost in the round-off of that step, and its sign matters.
            seated = one_way & ~shut & (unknowns[0] < 0) & (share == 1)
            new = jnp.where(seated, (drop(new[1]) - loss(0 * new[0])) / blocked, new[0]), new[1]
            return new, done + 1, is_solved(new) * (solved_in_a_row + 1)

        return jax.lax.while_loop(lambda c: (c[2] < 2) & (c[1] < _MOST_ITERATIONS), iterate, (guess, 0, 0))[0]

    def tangent(linearised: Callable[..., PyTree], right: PyTree) -> PyTree:
        slope = linearised((jnp.ones_like(right[0]), jnp.zeros_like(right[1])))[0]
        # As one vector, since JAX cannot transpose a solve of which only one part has a tangent.
        joined, parted = ravel_pytree(right)

        def flat(function: Callable[..., PyTree], x: Array) -> Array:
            return ravel_pytree(function(parted(x)))[0]

        def solved(_: object, b: Array) -> Array:
            """Twice, since a link with no loss takes its flow from a difference of nearly equal pressures."""
            floor = ravel_pytree((jnp.maximum(_FLATTEST - slope, 0.0), jnp.zeros_like(right[1])))[0]

            def improved(_: Array, x: Array) -> Array:
                return x + flat(lambda y: solve_linear(slope, y), b - flat(linearised, x) - floor * x)

            return jax.lax.fori_loop(0, 2, improved, jnp.zeros_like(b))

        return parted(
            jax.lax.custom_linear_solve(lambda x: flat(linearised, x), joined, solved, symmetric=True)
        )

    flow, pressure = jax.lax.custom_root(
        residual, jax.lax.stop_gradient((_guess(network, leak), given)), newton, tangent
    )
    converged = is_solved(jax.lax.stop_gradient((flow, pressure)))
    flows = jnp.split(jnp.where(shut | (one_way & (flow < 0)), 0.0, flow) + unseated(pressure), cuts)
    return Steady(pressure, pressure - datum, dict(zip(LINKS, flows, strict=False)), converged)


def _guess(network: Network, leak: Array) -> Array:
    area = math.pi / 4 * network.pipes.diameter**2
    known = [getattr(network, kind).flow for kind in LINKS]
    guessed = ~jnp.any(known[0] != 0)
    usual = [_GUESS * area, *(_GUESS * jnp.mean(area) for _ in known[1:])]
    flows = [jnp.where(guessed, guess, flow) for guess, flow in zip(usual, known, strict=True)]
    return jnp.concatenate([*flows, leak * (10 * network.density * GRAVITY) ** 0.5])
