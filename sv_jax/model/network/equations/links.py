"""The flows through valves, pumps and devices at the end of a step.

They are stiff, so they take the trapezoid rule. Links that share a node form a small cluster, and all
clusters take Newton's method side by side. Derivatives come from the solution, not from the iterations.
"""

import functools
import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from ...devices.kinds import Bank, Law, Span, implicit_state
from ...devices.throttle import Throttle
from ...field import orifice
from ...small_systems import Bracket, eliminated
from ..topology import Topology
from .wiring import Wiring

_PLAIN_ITERATIONS, _MOST_ITERATIONS = 8, 80
_DAMPED_FROM = 40  # iterations, after which check valves may be taking turns
_WIDEST, _MOST_ENTRIES = 500, 50_000_000  # of a cluster, and of all their matrices
_FLATTEST = 1e-10  # of the pipes' impedance, as the slope of lossless links side by side

Flows = Float[Array, " links"]
_Iteration = tuple[
    Flows, Array | int, Array | bool, Bracket | None
]  # the flows, the count, and what still moves


class Clusters:
    """Which links share nodes. A device at a node is a link to the ground."""

    def __init__(self, topology: Topology) -> None:
        from scipy.sparse import coo_array, csgraph

        self.kinds = [kind for kind in ("valves", "pumps", *topology.devices) if topology.names[kind]]
        ends = np.cumsum([0, *(len(topology.names[kind]) for kind in self.kinds)]).tolist()
        self.count, self.cuts = ends[-1], ends[1:-1]
        self.places = {kind: slice(*ends[i : i + 2]) for i, kind in enumerate(self.kinds)}
        self.starts, self.ends, self.direction = np.full(
            (3, self.count), -1
        )  # which is that of a one-way flow
        directions = {"valves": topology.one_way, "pumps": topology.checked} | {
            x: one.direction for x, one in topology.devices.items()
        }
        for kind, at in self.places.items():
            self.starts[at], self.direction[at] = topology.starts[kind], directions[kind]
            self.ends[at] = -1 if kind in topology.devices else topology.ends[kind]
        self.sides = Wiring(np.r_[self.starts, self.ends], topology.nodes)

        nodes, links = np.r_[self.starts, self.ends], np.tile(np.arange(self.count), 2)
        joins = (nodes >= 0) & ~topology.fixed[nodes]
        size = self.count + topology.nodes
        graph = coo_array(
            (np.ones(joins.sum()), (links[joins], self.count + nodes[joins])), shape=(size, size)
        )
        groups = np.unique(
            csgraph.connected_components(graph, directed=False)[1][: self.count], return_inverse=True
        )[1]
        members = Wiring(groups, groups.max(initial=-1) + 1).table  # links down each column
        self.width, self.used = len(members), members < self.count
        if self.width > _WIDEST or members.size * self.width > _MOST_ENTRIES:
            names = [name for kind in self.kinds for name in topology.names[kind]]
            crowded = members[:, np.argmax(self.used.sum(axis=0))]
            most = min(_WIDEST, math.isqrt(_MOST_ENTRIES // members.shape[1]))
            raise ValueError(
                f"{self.width} valves, pumps and devices, such as {names[crowded[0]]} and "
                f"{names[crowded[-1]]}, join each other with no pipe between them. The limit in this network "
                f"is {most}. Put a short pipe between some, or merge those that move alike."
            )
        self.slots = Wiring(np.where(self.used, members, -1).ravel(), self.count)
        # How the flow of each member adds to the outflow of the node on either side of each member.
        padded = [np.r_[side, -2][members] for side in (self.starts, self.ends)]
        self.incidence = np.array(
            [
                ((at[:, None] == padded[0]) * 1.0 - (at[:, None] == padded[1])) * (at >= 0)[:, None]
                for at in padded
            ]
        )

    def split(self, values: Flows) -> dict[str, Array]:
        return dict(zip(self.kinds, jnp.split(values, self.cuts), strict=False))

    def scattered(self, values: Float[Array, "width clusters"]) -> Flows:
        return self.slots.collect(values.ravel())

    def across(self, values: Float[Array, " nodes"]) -> Flows:
        """Each link's start less its end."""
        return jnp.subtract(*jnp.split(self.sides.spread(values), 2))

    def gathered(self, values: Flows) -> Float[Array, "width clusters"]:
        return self.slots.spread(values).reshape(self.width, -1)

    def at_sides(self, values: Float[Array, " nodes"]) -> Float[Array, "2 width clusters"]:
        return jnp.stack([self.gathered(side) for side in jnp.split(self.sides.spread(values), 2)])

    def outflow(self, flow: Flows) -> Float[Array, " nodes"]:
        return self.sides.collect(jnp.concatenate([flow, -flow]))


@functools.lru_cache(maxsize=16)
def clusters_of(topology: Topology) -> Clusters:
    return Clusters(topology)


class FixedDemands(NamedTuple):
    """Each draws its `flow` down to the pressure `least`, and below that is its `orifice`."""

    flow: Array
    least: Array
    orifice: Array


class Nodes(NamedTuple):
    """surge = base − impedance·(outflow to links + orifice·√(gauge + surge)).

    The `orifice` takes in those of the `fixed` demands.
    """

    base: Array
    impedance: Array
    orifice: Array
    gauge: Array  # at the steady state
    fixed: FixedDemands | None = None

    def surge(self, outflow: Array) -> tuple[Array, Array]:
        """And what the demands and leaks draw."""
        if_shut = self.base - self.impedance * outflow
        drawn = orifice(self.orifice, jnp.maximum(self.gauge + if_shut, 0.0), self.impedance)
        if (fixed := self.fixed) is not None:
            left = self.gauge + if_shut - self.impedance * fixed.flow
            leaked = orifice(self.orifice - fixed.orifice, jnp.maximum(left, 0.0), self.impedance)
            drawn = jnp.where(left - self.impedance * leaked >= fixed.least, fixed.flow + leaked, drawn)
        return if_shut - self.impedance * drawn, drawn


class Links(eqx.Module):
    laws: dict[str, Law]
    steady: Flows  # the drop across each link, and the gauge pressure at each device
    impedance: Flows  # a scale: that of the pipes
    iterations: int | None = eqx.field(
        static=True, default=None
    )  # a fixed count, in place of a test in the loop

    @property
    def by_loss(self) -> bool:
        return all(law.by_loss for law in self.laws.values())


class Instant(NamedTuple):
    """The end of a step. `states` are as they would be by then, but for a `span` of their new rates."""

    time: Array
    span: Span
    states: dict[str, PyTree]  # of each kind of device
    settings: dict[str, Array]  # of each kind of link
    seats: Flows | None  # the reverse flows at which check valves slam, if any do


class Balance(eqx.Module):
    """One step's equations."""

    links: Links
    sides: Nodes
    instant: Instant
    clusters: Clusters = eqx.field(static=True)

    def _states(self, flows: dict[str, Array], pressures: dict[str, Array]) -> dict[str, PyTree]:
        time, span, states = self.instant[:3]
        return {
            kind: implicit_state(law, time, span, states[kind], flows[kind], pressures[kind])
            for kind, law in self.links.laws.items()
            if isinstance(law, Bank)
        }

    def states(self, flow: Flows, surge: Float[Array, " nodes"]) -> dict[str, PyTree]:
        pressure = (
            self.links.steady if self.links.by_loss else self.links.steady + self.clusters.across(surge)
        )
        return self._states(self.clusters.split(flow), self.clusters.split(pressure))

    def laws(self, flow: Flows, pressure: Flows) -> Flows:
        flows, pressures, now = self.clusters.split(flow), self.clusters.split(pressure), self.instant
        states = self._states(flows, pressures)
        return jnp.concatenate(
            [
                law.residual(now.time, states[x], flows[x], pressures[x])
                if isinstance(law := self.links.laws[x], Bank)
                else law.residual(flows[x], pressures[x], now.settings[x])
                for x in self.clusters.kinds
            ]
        )

    def _outflows(self, flow: Flows) -> Array:
        return jnp.sum(self.clusters.incidence * self.clusters.gathered(flow), axis=2)

    def _pressures(self, surge: Array) -> Flows:
        return self.links.steady + self.clusters.scattered(surge[0] - surge[1])

    def residual(self, flow: Flows) -> Array:
        surge = self.sides.surge(self._outflows(flow))[0]
        if self.links.by_loss:
            return self.clusters.gathered(self.laws(flow, self.links.steady)) - surge[0] + surge[1]
        return self.clusters.gathered(self.laws(flow, self._pressures(surge)))

    def seats(self) -> Flows | None:
        """The flow at which each one-way link shuts; None where that is always none."""
        found, laws = self.instant.seats, self.links.laws
        if not any(isinstance(law, Bank) and law.implicit for law in laws.values()):
            return found
        own = [
            law.seat(self.instant.span.whole, self.instant.states[x])
            if isinstance(law := laws[x], Bank)
            else jnp.zeros_like(self.instant.settings[x])
            for x in self.clusters.kinds
        ]
        return jnp.concatenate(own) + (0.0 if found is None else found)

    def shut(self) -> Array:
        laws, settings = self.links.laws, self.instant.settings
        return jnp.concatenate(
            [
                law.is_out if isinstance(law := laws[x], Bank) else law.is_shut(settings[x])
                for x in self.clusters.kinds
            ]
        )

    def jacobian(self, flow: Flows, circling: Array | bool = False) -> Float[Array, "width width clusters"]:
        """Where a pump's head rises with its flow, the solution can end in a fold, about which Newton's
        method is `circling`. With that slope turned over it runs on to the next solution."""
        clusters, outflows, ones = self.clusters, self._outflows(flow), jnp.ones_like(flow)
        surge, impedance = jax.jvp(lambda x: self.sides.surge(x)[0], (outflows,), (-jnp.ones_like(outflows),))
        own = np.eye(clusters.width)[..., None]
        coupling = (
            impedance[0][:, None] * clusters.incidence[0] - impedance[1][:, None] * clusters.incidence[1]
        )
        pressure = self.links.steady if self.links.by_loss else self._pressures(surge)
        slope, flattest = (
            jax.jvp(lambda x: self.laws(x, pressure), (flow,), (ones,))[1],
            _FLATTEST * self.links.impedance,
        )
        if circling is not False and (pumps := clusters.places.get("pumps")) is not None:
            is_pump = np.isin(np.arange(clusters.count), range(pumps.start, pumps.stop))
            slope = jnp.where(circling & is_pump, jnp.abs(slope), slope)
        if self.links.by_loss:
            return coupling + own * clusters.gathered(slope + flattest)[:, None]
        pull = clusters.gathered(jax.jvp(lambda x: self.laws(flow, x), (pressure,), (-ones,))[1])
        return pull[:, None] * (coupling + own * flattest) + own * clusters.gathered(slope)[:, None]

    def correction(self, matrix: Array, right: Array, blocked: Array) -> Flows:
        """The change of the flows that changes the residuals by `right`. `blocked` is by cluster."""
        blocked = blocked | ~self.clusters.used
        matrix = jnp.where(blocked[:, None], np.eye(self.clusters.width)[..., None], matrix)
        return self.clusters.scattered(eliminated(matrix, jnp.where(blocked, 0.0, right)))


def _past(flow: Flows, seats: Flows | None) -> Flows:
    return flow if seats is None else flow - seats


def _iterated(balance: Balance, flow: Flows) -> Flows:
    """A flow that a user's law, or a fixed count of iterations, leaves unsettled is NaN."""
    clusters, shut = balance.clusters, balance.shut()
    stuck, direction = (clusters.gathered(jnp.asarray(x, flow.dtype)) for x in (shut, clusters.direction))
    # Newton's method squares the error, so a change this small leaves only round-off.
    tolerance = jnp.finfo(flow.dtype).eps ** 0.5 * (jnp.abs(flow) + 1e4 / balance.links.impedance)

    seats = balance.seats()

    def within_seats(flow: Flows) -> Flows:
        return jnp.where(clusters.direction * _past(flow, seats) < 0, 0.0 if seats is None else seats, flow)

    def improved(flow: Flows, done: Array | int) -> Flows:
        residual, matrix = balance.residual(flow), balance.jacobian(flow, done >= _PLAIN_ITERATIONS)
        excess = residual if balance.links.by_loss else residual * jnp.diagonal(matrix).T
        blocked = (stuck > 0) | (
            (direction * clusters.gathered(_past(flow, seats)) <= 0) & (direction * excess > 0)
        )
        new = flow - jnp.where(done < _DAMPED_FROM, 1.0, 0.5) * balance.correction(matrix, residual, blocked)
        return within_seats(new) if seats is None else jnp.where(shut, 0.0, within_seats(new))

    flow = flow if seats is None else within_seats(flow)
    if (count := balance.links.iterations) is not None:
        first = jnp.where(shut, 0.0, flow)
        before, flow = jax.lax.fori_loop(
            0, count, lambda i, pair: (pair[1], improved(pair[1], i)), (first, first)
        )
        # The last change, squared, is the error that is left.
        scale = jnp.abs(flow) + 1e4 / balance.links.impedance
        return jnp.where(jnp.abs(flow - before) <= jnp.finfo(flow.dtype).eps ** 0.25 * scale, flow, jnp.nan)

    def iterate(carry: _Iteration) -> _Iteration:
        flow, done, _, bracket = carry
        new = improved(flow, done)
        if bracket is not None:
            new, bracket = bracket.within(flow, new, is_device & (done >= _PLAIN_ITERATIONS))
        moves = jnp.abs(new - flow) > tolerance
        return new, done + 1, jnp.any(moves) if balance.links.by_loss else moves, bracket

    is_device = np.zeros(len(flow), bool)
    for kind, law in balance.links.laws.items():
        is_device[clusters.places[kind]] = isinstance(law, Bank) and law.implicit
    moves = True if balance.links.by_loss else jnp.ones(len(flow), bool)
    start = (jnp.where(shut, 0.0, flow), 0, moves, Bracket.open(flow) if is_device.any() else None)
    flow, _, moves, _ = jax.lax.while_loop(
        lambda c: jnp.any(c[2]) & (c[1] < _MOST_ITERATIONS), iterate, start
    )
    return flow if balance.links.by_loss else jnp.where(moves, jnp.nan, flow)


def _tangent(balance: Balance, flow: Flows, d_balance: Balance) -> Flows:
    clusters = balance.clusters
    shut, seats, unseated = balance.shut(), balance.seats(), _unseated(balance, flow, d_balance)
    # The backward sweep works the seats out anew, perhaps with other round-off.
    slack = 0.0 if seats is None else 16 * jnp.finfo(flow.dtype).eps * jnp.abs(seats)
    seated = shut | ((clusters.direction != 0) & (clusters.direction * _past(flow, seats) <= slack))
    if (
        seats is not None
        and (moved := eqx.filter_jvp(Balance.seats, (balance,), (d_balance,))[1]) is not None
    ):
        unseated = jnp.where(seated & ~shut, moved, 0.0) + (0.0 if unseated is None else unseated)
    change = eqx.filter_jvp(Balance.residual, (balance, flow), (d_balance, unseated))[1]
    if change is None:
        return jnp.zeros_like(flow)
    blocked = clusters.gathered(jnp.asarray(seated, flow.dtype)) > 0
    return (0.0 if unseated is None else unseated) - balance.correction(
        balance.jacobian(flow), change, blocked
    )


def _unseated(balance: Balance, flow: Flows, d_balance: Balance) -> Flows | None:
    """What the shut valves begin to pass as their capacity grows from 0."""
    clusters, valves = balance.clusters, balance.links.laws.get("valves")
    if not isinstance(valves, Throttle) or (d_capacity := d_balance.instant.settings["valves"]) is None:
        return None
    at = clusters.places["valves"]
    across = -clusters.scattered(balance.residual(flow))[at]
    slope = valves.is_shut(balance.instant.settings["valves"]) * valves.unseating(
        across, clusters.direction[at] > 0
    )
    return jnp.concatenate([slope * d_capacity, jnp.zeros(len(flow) - at.stop, flow.dtype)])


@eqx.filter_custom_jvp
def solved(balance: Balance, guess: Flows) -> Flows:
    return _iterated(balance, guess)


@solved.def_jvp
def _solved_jvp(primals: PyTree, tangents: PyTree) -> PyTree:
    flow = solved(*primals)
    return flow, _tangent(primals[0], flow, tangents[0])


@eqx.filter_custom_jvp
def known(balance: Balance, flow: Flows) -> Flows:
    """The solution, with the derivatives of `solved`."""
    return flow


@known.def_jvp
def _known_jvp(primals: PyTree, tangents: PyTree) -> PyTree:
    return primals[1], _tangent(primals[0], primals[1], tangents[0])
