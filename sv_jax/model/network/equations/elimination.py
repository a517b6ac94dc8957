"""Solves a network's linear equations by removing one node at a time (the star-mesh transform).

Water networks are nearly trees, so little fills in. Only positive numbers are added, so a shut valve beside
a lossless one costs no accuracy.
"""

import heapq
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

_MOST_ENTRIES = 100_000_000


class Elimination(NamedTuple):
    """Rows are padded with a spare node and a spare slot, which stay at zero."""

    order: np.ndarray  # the free nodes
    neighbours: np.ndarray  # of each, when its turn comes
    slots: np.ndarray  # of the conductances to those
    pairs: np.ndarray  # of the conductances between those
    of_links: np.ndarray  # each link's slot
    grounded: np.ndarray  # each link's free node, if its other one is fixed
    size: int  # of slots

    def solve(
        self, conductance: Float[Array, " links"], inflow: Float[Array, " nodes"]
    ) -> Float[Array, " nodes"]:
        """The pressures at which the links carry the inflows away. Fixed nodes are at 0."""
        between = jnp.zeros(self.size + 2, inflow.dtype).at[self.of_links].add(conductance)
        given = jnp.pad(inflow, (0, 1))
        ground = jnp.zeros_like(given).at[self.grounded].add(conductance)

        def remove(
            carry: tuple[Array, ...], row: tuple[Array, ...]
        ) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
            (between, ground, given), (node, neighbours, slots, pairs) = carry, row
            total = ground[node] + jnp.sum(between[slots])
            shares = between[slots] / total
            return (
                between.at[pairs].add(jnp.outer(shares, between[slots])),
                ground.at[neighbours].add(shares * ground[node]),
                given.at[neighbours].add(shares * given[node]),
            ), (shares, given[node] / total)

        def restore(pressure: Array, row: tuple[Array, ...]) -> tuple[Array, None]:
            node, neighbours, shares, own = row
            return pressure.at[node].set(own + jnp.sum(shares * pressure[neighbours])), None

        turns: PyTree = self[:4]
        rows = jax.lax.scan(remove, (between, ground, given), turns)[1]
        return jax.lax.scan(restore, jnp.zeros_like(given), (*turns[:2], *rows), reverse=True)[0][:-1]


def plan_elimination(starts: np.ndarray, ends: np.ndarray, fixed: np.ndarray) -> Elimination:
    """Always the node with the fewest neighbours next. The index `len(fixed)` is the ground."""
    spare, free = len(fixed), np.r_[~fixed, False]
    slots: dict[tuple[int, int], int] = {}
    near: dict[int, set[int]] = {node: set() for node in np.flatnonzero(free).tolist()}

    def slot(a: int, b: int) -> int:
        near[a].add(b)
        near[b].add(a)
        return slots.setdefault((min(a, b), max(a, b)), len(slots))

    links = [
        slot(a, b) if free[a] and free[b] else -1 for a, b in zip(starts.tolist(), ends.tolist(), strict=True)
    ]
    queue, rows = sorted((len(others), node) for node, others in near.items()), []
    widest = math.isqrt(_MOST_ENTRIES // max(len(near), 1))
    while queue:
        degree, node = heapq.heappop(queue)
        if node in near and degree == len(near[node]):
            if degree > widest:
                raise ValueError(
                    f"The network has too many loops: solving its {len(fixed):,} nodes couples more than "
                    f"{widest} at once, which is the limit at that size. Skeletonise it."
                )
            others = sorted(near.pop(node))
            own = [slots[min(node, other), max(node, other)] for other in others]
            rows.append((node, others, own, [[slot(a, b) for b in others[:i]] for i, a in enumerate(others)]))
            for other in others:
                near[other].discard(node)
                heapq.heappush(queue, (len(near[other]), other))

    width, count = max((len(row[1]) for row in rows), default=0) or 1, len(slots)
    neighbours, own = (
        np.full((len(rows), width), spare, np.int32),
        np.full((len(rows), width), count, np.int32),
    )
    pairs = np.full((len(rows), width, width), count + 1, np.int32)
    for k, (_, others, mine, between) in enumerate(rows):
        neighbours[k, : len(others)], own[k, : len(others)] = others, mine
        for i, line in enumerate(between):
            pairs[k, i, :i] = line
    grounded = np.where(free[starts] == free[ends], spare, np.where(free[starts], starts, ends))
    order = np.array([row[0] for row in rows], np.int32)
    return Elimination(
        order, neighbours, own, pairs, np.where(np.array(links) < 0, count + 1, links), grounded, count
    )
