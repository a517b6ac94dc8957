"""The flows through valves, pumps and vessels at the end of a step.

They are stiff, so they take the trapezoid rule. Links that share a node form a small cluster, and all
clusters take Newton's method side by side. Derivatives come from the solution, not from the iterations.
"""

import functools
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..field import orifice
from .laws import Pumps, Reliefs, Stores, Valves
from .shape import DEVICES, Shape
from .wiring import Wiring

KINDS = ("valves", "pumps", *DEVICES)
_MOST_ITERATIONS = 80
_DAMPED_FROM = 40  # iterations, after which check valves may be taking turns
_WIDEST, _MOST_ENTRIES = 500, 50_000_000  # of a cluster, and of all their matrices
_UNROLLED = 16  # the widest cluster whose elimination is written out; a wider one would compile too long
_FLATTEST = 1e-10  # of the pipes' impedance, as the slope of lossless links side by side

Flows = Float[Array, " links"]


class Clusters:
    """Which links share nodes. A device at a node is a link to the ground."""

    def __init__(self, shape: Shape) -> None:
        from scipy.sparse import coo_array, csgraph

        sizes = [len(shape.starts[kind]) for kind in KINDS]
        self.count, self.cuts = sum(sizes), np.cumsum(sizes)[[0, 1, 3]]
        self.starts = np.concatenate([shape.starts[kind] for kind in KINDS])
        self.ends = np.concatenate([shape.ends["valves"], shape.ends["pumps"], np.full(sum(sizes[2:]), -1)])
        self.one_way = (
            np.r_[shape.one_way, np.ones(sizes[1]), np.zeros(sum(sizes[2:4])), np.ones(sizes[4])] > 0
        )
        self.sides = Wiring(np.r_[self.starts, self.ends], shape.nodes)

        nodes, links = np.r_[self.starts, self.ends], np.tile(np.arange(self.count), 2)
        joins = (nodes >= 0) & ~shape.fixed[nodes]
        size = self.count + shape.nodes
        graph = coo_array(
            (np.ones(joins.sum()), (links[joins], self.count + nodes[joins])), shape=(size, size)
        )
        groups = np.unique(
            csgraph.connected_components(graph, directed=False)[1][: self.count], return_inverse=True
        )[1]
        members = Wiring(groups, groups.max(initial=-1) + 1).table  # links down each column
        self.width, self.used = len(members), members < self.count
        if self.width > _WIDEST or members.size * self.width > _MOST_ENTRIES:
            names = [name for kind in KINDS for name in shape.names[kind]]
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

    def gathered(self, values: Flows) -> Float[Array, "width clusters"]:
        return self.slots.spread(values).reshape(self.width, -1)

    def at_sides(self, values: Float[Array, " nodes"]) -> Float[Array, "2 width clusters"]:
        return jnp.stack([self.gathered(side) for side in jnp.split(self.sides.spread(values), 2)])

    def outflow(self, flow: Flows) -> Float[Array, " nodes"]:
        return self.sides.collect(jnp.concatenate([flow, -flow]))


@functools.lru_cache(maxsize=16)
def clusters_of(shape: Shape) -> Clusters:
    return Clusters(shape)


class Nodes(NamedTuple):
    """surge = base − give·(outflow to links + orifice·√(gauge + surge))."""

    base: Array
    give: Array
    orifice: Array
    gauge: Array  # at the steady state

    def surge(self, outflow: Array) -> tuple[Array, Array]:
        """And what the orifice passes."""
        if_shut = self.base - self.give * outflow
        drawn = orifice(self.orifice, jnp.maximum(self.gauge + if_shut, 0.0), self.give)
        return if_shut - self.give * drawn, drawn


class Links(eqx.Module):
    valves: Valves
    pumps: Pumps
    stores: Stores
    reliefs: Reliefs
    drop: Flows  # across each at the steady state
    impedance: Flows  # a scale: that of the pipes


class Balance(eqx.Module):
    """One step's equations."""

    links: Links
    sides: Nodes
    capacity: Array
    speed: Array
    stored: Array  # by the end of the step, if no more flowed
    step: Array  # the seconds for which the new flow fills a store
    clusters: Clusters = eqx.field(static=True)

    def loss(self, flow: Flows) -> Flows:
        links, (in_valves, in_pumps, in_stores, in_reliefs) = self.links, jnp.split(flow, self.clusters.cuts)
        laws = (
            (in_valves, lambda: links.valves.loss(in_valves, self.capacity)),
            (in_pumps, lambda: links.pumps.loss(in_pumps, self.speed)),
            (in_stores, lambda: links.stores.loss(in_stores, self.stored + self.step * in_stores)),
            (in_reliefs, lambda: links.reliefs.loss(in_reliefs)),
        )
        return jnp.concatenate([law() for flows, law in laws if len(flows)]) - links.drop

    def _outflows(self, flow: Flows) -> Array:
        return jnp.sum(self.clusters.incidence * self.clusters.gathered(flow), axis=2)

    def residual(self, flow: Flows) -> Array:
        surge = self.sides.surge(self._outflows(flow))[0]
        return self.clusters.gathered(self.loss(flow)) - surge[0] + surge[1]

    def shut(self) -> Array:
        others = np.zeros(self.clusters.count - self.clusters.cuts[1], bool)
        return jnp.concatenate(
            [self.links.valves.shut(self.capacity), self.links.pumps.shut(self.speed), others]
        )

    def correction(self, flow: Flows, right: Array, blocked: Array) -> Flows:
        """The change of the flows that changes the residuals by `right`. `blocked` is by cluster."""
        clusters, outflows = self.clusters, self._outflows(flow)
        slope = jax.jvp(self.loss, (flow,), (jnp.ones_like(flow),))[1] + _FLATTEST * self.links.impedance
        give = -jax.jvp(lambda x: self.sides.surge(x)[0], (outflows,), (jnp.ones_like(outflows),))[1]
        own = np.eye(clusters.width)[..., None]
        matrix = give[0][:, None] * clusters.incidence[0] - give[1][:, None] * clusters.incidence[1]
        blocked = blocked | ~clusters.used
        matrix = jnp.where(blocked[:, None], own, matrix + own * clusters.gathered(slope)[:, None])
        return clusters.slots.collect(_eliminated(matrix, jnp.where(blocked, 0.0, right)).ravel())


def _eliminated(matrix: Array, right: Array) -> Array:
    """Gauss and Jordan's method on each cluster. The matrices are positive definite, so need no pivots."""
    if len(right) == 1:
        return right / matrix[0]
    if len(right) > _UNROLLED:
        return jnp.linalg.solve(jnp.moveaxis(matrix, 2, 0), right.T[..., None])[..., 0].T
    for k in range(len(right)):
        others = (np.arange(len(right)) != k)[:, None]
        factor, row, value = matrix[:, k], matrix[k] / matrix[k, k], right[k] / matrix[k, k]
        matrix = jnp.where(others[:, None], matrix - factor[:, None] * row, row)
        right = jnp.where(others, right - factor * value, value)
    return right


def _iterated(balance: Balance, flow: Flows) -> Flows:
    clusters, shut = balance.clusters, balance.shut()
    stuck, one_way = (clusters.gathered(jnp.asarray(x, flow.dtype)) > 0 for x in (shut, clusters.one_way))
    # Newton's method squares the error, so a change this small leaves only round-off.
    tolerance = jnp.finfo(flow.dtype).eps ** 0.5 * (jnp.abs(flow) + 1e4 / balance.links.impedance)

    def iterate(carry: Any) -> Any:
        flow, done, _ = carry
        residual = balance.residual(flow)
        blocked = stuck | (one_way & (clusters.gathered(flow) <= 0) & (residual > 0))
        new = flow - jnp.where(done < _DAMPED_FROM, 1.0, 0.5) * balance.correction(flow, residual, blocked)
        new = jnp.where(clusters.one_way, jnp.maximum(new, 0.0), new)
        return new, done + 1, jnp.any(jnp.abs(new - flow) > tolerance)

    start = (jnp.where(shut, 0.0, flow), 0, True)
    return jax.lax.while_loop(lambda carry: carry[2] & (carry[1] < _MOST_ITERATIONS), iterate, start)[0]


def _tangent(balance: Balance, flow: Flows, d_balance: Any) -> Flows:
    clusters = balance.clusters
    blocked = (
        clusters.gathered(jnp.asarray(balance.shut() | (clusters.one_way & (flow <= 0)), flow.dtype)) > 0
    )
    unseated = _unseated(balance, flow, d_balance)
    change = eqx.filter_jvp(Balance.residual, (balance, flow), (d_balance, unseated))[1]
    if change is None:
        return jnp.zeros_like(flow)
    return (0.0 if unseated is None else unseated) - balance.correction(flow, change, blocked)


def _unseated(balance: Balance, flow: Flows, d_balance: Any) -> Flows | None:
    """What the shut valves begin to pass as their capacity grows from 0."""
    clusters, valves, count = balance.clusters, balance.links.valves, len(balance.capacity)
    if not count or d_balance is None or d_balance.capacity is None:
        return None
    across = -clusters.slots.collect(balance.residual(flow).ravel())[:count]
    slope = valves.shut(balance.capacity) * valves.unseating(across, clusters.one_way[:count])
    return jnp.concatenate([slope * d_balance.capacity, jnp.zeros(len(flow) - count, flow.dtype)])


@eqx.filter_custom_jvp
def solved(balance: Balance, guess: Flows) -> Flows:
    return _iterated(balance, guess)


@solved.def_jvp
def _solved_jvp(primals: Any, tangents: Any) -> Any:
    flow = solved(*primals)
    return flow, _tangent(primals[0], flow, tangents[0])


@eqx.filter_custom_jvp
def known(balance: Balance, flow: Flows) -> Flows:
    """The solution, with the derivatives of `solved`."""
    return flow


@known.def_jvp
def _known_jvp(primals: Any, tangents: Any) -> Any:
    return primals[1], _tangent(primals[0], primals[1], tangents[0])
