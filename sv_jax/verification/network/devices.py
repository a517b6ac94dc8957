"""Nodes and links restated for the characteristics solver. All links take Newton's method at once,
and only those that share a node are solved together.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...model.network.events import Event
from ...model.valve import Valve

_MOST_ITERATIONS = 60
_TOGETHER = 4  # links, that are quickest as one group
_SETTLED, _LOST = 1e-5, 0.1  # the last change, as a share of the flow


class Joints(NamedTuple):
    """At a node, the pipes bring `brought − admittance·p`. Pressures are ρg·head."""

    brought: Array
    admittance: Array
    orifice: Array
    datum: Array
    given: Array  # the pressure, or NaN where it is free
    gas: tuple[Array, Array] | None  # the vapour pressure, and the gas's p·V over the step

    def pressure(self, outflow: Array) -> Array:
        spare = self.brought - outflow
        excess = jnp.maximum(spare - self.admittance * self.datum, 0.0)
        root = 2 * excess / (self.orifice + jnp.sqrt(self.orifice**2 + 4 * self.admittance * excess + 1e-36))
        spare -= self.orifice * root
        found = spare / self.admittance if self.gas is None else with_gas(spare, self.admittance, *self.gas)
        return jnp.where(jnp.isnan(self.given), found, self.given)


def with_gas(spare: Array, admittance: Array, vapour: Any, content: Any) -> Array:
    """The p at which (admittance·p − spare)·(p − vapour) = content: the gas fills what the liquid leaves."""
    above = spare - admittance * vapour
    root = jnp.sqrt(above**2 + 4 * admittance * content)
    return vapour + jnp.where(
        above > 0, (above + root) / (2 * admittance), 2 * content / (root + jnp.abs(above))
    )


class Move(NamedTuple):
    """An event, at the index of its part. One that `follows` another takes over at its first time."""

    place: np.ndarray
    event: Event
    curve: Valve | None
    follows: str | None  # the quantity of that other event
    coasting: tuple[np.ndarray, np.ndarray] | None  # a trip's first speed, and the time in which it halves

    def applied(self, before: Any, time: Any, xp: Any = jnp) -> Any:
        times = self.event.times
        if self.coasting is not None:
            value = self.coasting[0] / (1 + xp.maximum(time - times[0], 0) / self.coasting[1])
        else:
            value = xp.interp(time, times, self.event.values)
            value = value if self.curve is None else self.curve.capacity(value)
        if self.follows == "trip":
            value = xp.where(time < times[-1], xp.maximum(value, before), value)
        return value if self.follows is None else xp.where(time < times[0], before, value)


class Groups(NamedTuple):
    """Of links that share a free node. Groups of about one size form a table, a row each, padded with -1."""

    tables: tuple[np.ndarray, ...]
    places: np.ndarray  # of each link, in the tables laid end to end

    @property
    def entries(self) -> int:
        """Of all their matrices."""
        return sum(table.size * table.shape[1] for table in self.tables)


def groups_of(starts: np.ndarray, ends: np.ndarray, fixed: np.ndarray) -> Groups:
    from scipy.sparse import coo_array, csgraph

    count = len(starts)
    if count <= _TOGETHER:
        return Groups((np.arange(count)[None],), np.arange(count))
    links, nodes = np.tile(np.arange(count), 2), np.r_[starts, ends]
    free = (nodes >= 0) & ~fixed[nodes]
    graph = coo_array(
        (np.ones(free.sum()), (links[free], count + nodes[free])), shape=(count + len(fixed),) * 2
    )
    labels = csgraph.connected_components(graph, directed=False)[1][:count]
    order = np.argsort(labels, kind="stable")
    by_width: dict[int, list[np.ndarray]] = {}
    for members in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        by_width.setdefault((len(members) - 1).bit_length(), []).append(members)
    tables = []
    for rows in by_width.values():
        width = max(map(len, rows))
        tables.append(np.array([np.pad(x, (0, width - len(x)), constant_values=-1) for x in rows]))
    laid = np.concatenate([table.ravel() for table in tables])
    return Groups(tuple(tables), np.argsort(laid)[len(laid) - count :])


class Devices(NamedTuple):
    """Valves, pumps, stores and relief valves, in that order. The last two discharge to no node."""

    starts: np.ndarray
    ends: np.ndarray
    one_way: np.ndarray
    valves: tuple[
        np.ndarray, ...
    ]  # resistance, the share of it recovered, and the capacity where no event moves it
    pumps: tuple[np.ndarray, ...]  # the curves' starts and terms, and the first speed
    stores: tuple[Any, ...]  # steady pressure, gas pressure, gas volume, exponent, ρg/A, resistance
    reliefs: tuple[Any, ...]  # datum, set pressure, full-lift pressure, resistance
    moves: tuple[Move, ...]
    groups: "Groups"

    def moved(self, quantity: str, held: Any, time: Array) -> Array:
        for move in self.moves:
            if move.event.key[2] == quantity:
                held = jnp.where(jnp.arange(len(held)) == move.place, move.applied(held, time), held)
        return held

    def split(self, flow: Array) -> list[Array]:
        return jnp.split(flow, np.cumsum([len(kind[0]) for kind in (self.valves, self.pumps, self.stores)]))

    def flows(self, joints: Joints, old: Array, stored: Array, time: Array, step: Any) -> Array:
        capacity, speed = (
            self.moved("opening", self.valves[2], time),
            self.moved("speed", self.pumps[2], time),
        )
        filled = stored + step / 2 * self.split(old)[2]
        shut = jnp.concatenate([capacity < 1e-7, (self.pumps[2] == 0) & (speed <= 0)])
        shut = jnp.pad(shut, (0, len(old) - len(shut)))

        def needed(flow: Array) -> Array:
            """The pressure at a link's start over that at its end, or over none."""
            valve, pump, store, relief = self.split(flow)
            throttle = self.valves[0] * (1 / jnp.maximum(capacity, 1e-7) ** 2 - self.valves[1])
            piece = jnp.sum(
                (pump[:, None] >= speed[:, None] * self.pumps[0][:, 1:]) & (self.pumps[0][:, 1:] < 1e29),
                axis=1,
            )
            a, b, c = jnp.take_along_axis(self.pumps[1], piece[:, None, None], axis=1)[:, 0].T
            steady, gas, volume, exponent, lift, inlet = self.stores
            taken = filled + step / 2 * store
            squeezed = gas * ((volume / jnp.maximum(volume - taken, 1e-3 * volume)) ** exponent - 1)
            squeezed += 1e6 * gas * jnp.maximum(taken / volume - 0.999, 0)
            datum, lifts, full, outlet = self.reliefs
            lifting = lifts + (full - lifts) * relief * jnp.sqrt(outlet / full)
            return jnp.concatenate(
                [
                    throttle * valve * jnp.abs(valve),
                    -(a * speed**2 + b * speed * pump + c * pump**2),
                    steady + squeezed + lift * taken + inlet * store * jnp.abs(store),
                    datum + jnp.maximum(lifting, outlet * relief**2),
                ]
            )

        sides = jnp.stack([self.starts, self.ends])
        admittance = jnp.min(jnp.where(sides >= 0, joints.admittance[sides], jnp.inf), axis=0)
        scale = jnp.abs(old) + 1e4 * admittance + 1e-9
        groups = [_Group.of(table, sides, joints) for table in self.groups.tables]

        def iterate(carry: Any) -> Any:
            flow, done, _ = carry
            loss, slope = jax.jvp(needed, (flow,), (jnp.ones_like(flow),))
            seated = self.one_way & (flow <= 0)
            found = [group.newton(flow, loss, slope, shut, seated) for group in groups]
            change, stopped = (jnp.concatenate(x)[self.groups.places] for x in zip(*found, strict=True))
            new = flow - jnp.where(done < _MOST_ITERATIONS // 2, 1.0, 0.5) * change
            # Exactly zero, since the solve's round-off would open a check valve again.
            new = jnp.where(stopped | (self.one_way & (new < 0)), 0.0, new)
            return new, done + 1, jnp.max(jnp.abs(new - flow) / scale)

        flow, _, moved = jax.lax.while_loop(
            lambda carry: (carry[2] > _SETTLED) & (carry[1] < _MOST_ITERATIONS),
            iterate,
            (jnp.where(shut, 0.0, old), 0, jnp.ones((), old.dtype)),
        )
        return jnp.where(moved < _LOST, flow, jnp.nan)


class _Group(NamedTuple):
    """One table of `Groups`."""

    members: Array
    near: Joints  # at each member's start and end
    there: Array  # whether that is a node
    adds: Array  # how each member's flow adds to the outflow of that node

    @staticmethod
    def of(table: np.ndarray, sides: Array, joints: Joints) -> "_Group":
        at = jnp.where(table >= 0, sides[:, table], -1)
        adds = (at[..., None] == at[0][:, None]) * 1.0 - (at[..., None] == at[1][:, None])
        near = jax.tree.map(lambda x: x[at], joints)
        return _Group(jnp.asarray(table), near, at >= 0, adds * (at >= 0)[..., None])

    def newton(
        self, flow: Array, loss: Array, slope: Array, shut: Array, seated: Array
    ) -> tuple[Array, Array]:
        """Each member's correction, and whether it stays without flow."""
        own, width = self.members, self.members.shape[1]
        outflow = jnp.sum(self.adds * flow[own][:, None], axis=-1)
        pressure, give = (
            x * self.there for x in jax.jvp(self.near.pressure, (outflow,), (jnp.ones_like(outflow),))
        )
        short = loss[own] - pressure[0] + pressure[1]
        stopped = (own < 0) | shut[own] | (seated[own] & (short > 0))
        matrix = (slope[own] + 1e-3)[..., None] * np.eye(width)
        matrix += give[1][..., None] * self.adds[1] - give[0][..., None] * self.adds[0]
        matrix, short = jnp.where(stopped[..., None], np.eye(width), matrix), jnp.where(stopped, 0.0, short)
        change = short / matrix[..., 0] if width == 1 else jnp.linalg.solve(matrix, short[..., None])
        return change.ravel(), stopped.ravel()
