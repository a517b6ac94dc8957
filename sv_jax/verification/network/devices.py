"""Nodes and links restated for the characteristics solver. All links take Newton's method at once,
and only those that share a node are solved together.
"""

import dataclasses
from collections.abc import Iterable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from ...model.checks import Reals, Scalar
from ...model.controls import Law
from ...model.devices.kinds import Bank, Span, implicit_state, moved_on
from ...model.network.events import FASTEST, Event
from ...model.small_systems import Bracket, eliminated
from ...model.valve import Valve
from .moving import Checks, Regulators, Swing
from .pumps import Pumps
from .restated import SEATED, Valves
from .user_code import Actuator

_PLAIN_ITERATIONS, _MOST_ITERATIONS = 8, 60
_TOGETHER = 4  # links, that are quickest as one group
_SETTLED, _LOST, _LOST_BY_A_USERS = 1e-5, 0.1, 1e-4  # the last change, as a share of the flow

_Iteration = tuple[Array, Array, Array, Bracket | None]  # the flows, the count, and the last change


class Joints(NamedTuple):
    """At a node, the pipes bring `brought − admittance·p`. Pressures are ρg·head."""

    brought: Array
    admittance: Array
    orifice: Array
    datum: Array
    given: Array  # the pressure, or NaN where it is free
    gas: tuple[Array, Array] | None  # the vapour pressure, and the gas's p·V over the step
    fixed: tuple[Array, Array] | None = None  # a fixed demand, and the orifice that it is when starved

    def _less_orifice(self, spare: Array, orifice: Array) -> Array:
        excess = jnp.maximum(spare - self.admittance * self.datum, 0.0)
        root = 2 * excess / (orifice + jnp.sqrt(orifice**2 + 4 * self.admittance * excess + 1e-36))
        return spare - orifice * root

    def pressure(self, outflow: Array) -> Array:
        brought = self.brought - outflow
        if self.fixed is None:
            spare = self._less_orifice(brought, self.orifice)
        else:  # it draws the lesser of the two
            demand, starved = self.fixed
            spare = jnp.maximum(
                self._less_orifice(brought - demand, self.orifice),
                self._less_orifice(brought, self.orifice + starved),
            )
        found = spare / self.admittance if self.gas is None else with_gas(spare, self.admittance, *self.gas)
        return jnp.where(jnp.isnan(self.given), found, self.given)


def with_gas(spare: Array, admittance: Array, vapour: Reals, content: Reals) -> Reals:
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
    law: tuple[Law, int] | None = None  # that the event stands in for, and this link's column
    actuator: tuple[int, int] | None = None  # or its controller, and its column

    def applied(self, before: PyTree, time: Scalar) -> Reals:
        value = jnp.interp(time, self.event.times, self.event.values)
        if self.law is not None:
            most = 1.0 if self.event.quantity == "opening" else FASTEST
            value = jnp.clip(self.law[0](time).reshape(-1)[self.law[1]], 0.0, most)
        value = value if self.curve is None else self.curve.capacity(value)
        return value if self.follows is None else jnp.where(time < self.event.times[0], before, value)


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


class Solved(NamedTuple):
    """The flow through each valve, pump and device, and the devices' states and rates, by kind."""

    flow: Array
    states: dict[str, PyTree]
    rates: dict[str, PyTree]
    rotors: tuple[Reals, Reals] | None = None  # the speeds, and how fast they would have fallen a step ago
    stems: Reals | None = None  # the regulators' openings
    discs: Swing | None = None


class Devices(eqx.Module):
    """Valves, pumps, and then each kind of device in `kinds`, which discharge to no node."""

    starts: np.ndarray
    ends: np.ndarray
    direction: np.ndarray  # of the only flow that each passes, or 0
    groups: Groups
    valves: Valves
    pumps: Pumps
    banks: dict[str, Bank]
    moves: tuple[Move, ...]
    regulators: Regulators | None
    checks: Checks | None
    kinds: tuple[str, ...] = eqx.field(static=True)

    def actuated(self, actuators: tuple[Actuator, ...]) -> "Devices":
        """With the links under feedback held where their controllers' actuators are."""

        def held(move: Move) -> Move:
            if move.actuator is None:
                return move
            return move._replace(
                event=move.event.moved(
                    move.event.times, jnp.full(2, actuators[move.actuator[0]].setting[move.actuator[1]])
                )
            )

        return dataclasses.replace(self, moves=tuple(map(held, self.moves)))

    def moved(self, quantity: str, held: Array | np.ndarray, time: Array) -> Array:
        for move in self.moves:
            if move.event.key[2] == quantity:
                held = jnp.where(jnp.arange(len(held)) == move.place, move.applied(held, time), held)
        return jnp.asarray(held)

    def split(self, values: Array) -> dict[str, Array]:
        sizes = {"valves": len(self.valves.capacity), "pumps": len(self.pumps.speed)}
        sizes |= {kind: len(self.banks[kind].site.pressure) for kind in self.kinds}
        return dict(zip(sizes, jnp.split(values, np.cumsum(list(sizes.values()))), strict=False))

    def outflow(self, flow: Array, nodes: int) -> Array:
        """From each node. A device's end, -1, falls on a spare one."""
        return jnp.zeros(nodes + 1).at[self.starts].add(flow).at[self.ends].add(-flow)[:-1]

    def speeds(self, now: Solved, time: Array) -> Reals:
        return self.moved("speed", self.pumps.speed, time) if now.rotors is None else now.rotors[0]

    def _rotors(self, old: Solved, time: Array, step: Array) -> tuple[Reals, Reals] | None:
        """By Adams and Bashforth's rule."""
        if old.rotors is None or self.pumps.wheels is None:
            return None
        (speed, earlier), asked = map(jnp.asarray, old.rotors), self.moved("speed", self.pumps.speed, time)
        losing = self.pumps.wheels.losing(self.split(old.flow)["pumps"], speed, step)
        losing_next = jnp.where(time > 1.5 * step, 1.5 * losing - 0.5 * earlier, losing)
        return self.pumps.turning(asked, speed, losing_next, time, step), losing

    def _stems(self, old: Solved, joints: Joints, pressure: Array, step: Array) -> Reals | None:
        if old.stems is None or (regulators := self.regulators) is None:
            return None
        opening, at = jnp.asarray(old.stems), regulators.valves
        sides, flow = jnp.stack([self.starts[at], self.ends[at]]), old.flow[at]
        outflow = self.outflow(old.flow, len(pressure))
        impedances = jnp.where(jnp.isnan(joints.given), 1 / joints.admittance, 0.0)[sides]
        coming = regulators.unmoved(opening, flow, joints.pressure(outflow)[sides], impedances)
        return regulators.moved(opening, (flow, *pressure[sides]), coming, impedances, step)

    def _seats(self, old: Solved, step: Array) -> Array | float:
        """The flow at which each one-way link shuts."""
        if not (self.checks is not None or any(bank.implicit for bank in self.banks.values())):
            return 0.0
        links = jnp.zeros(len(self.valves.capacity) + len(self.pumps.speed))
        if self.checks is not None and old.discs is not None:
            links = links.at[self.checks.links].set(old.discs.seat)
        return jnp.concatenate([links, *(self.banks[x].seat(step, old.states[x]) for x in self.kinds)])

    def solved(self, joints: Joints, pressure: Array, old: Solved, time: Array, step: Array) -> Solved:
        """From the nodes' last `pressure`. The states take the trapezoid rule. A flow not found is NaN."""
        rotors, stems = self._rotors(old, time, step), self._stems(old, joints, pressure, step)
        capacity = self.moved("opening", self.valves.capacity, time)
        speed = jnp.asarray(self.speeds(old._replace(rotors=rotors), time))
        if stems is not None and self.regulators is not None:
            capacity = capacity.at[self.regulators.valves].set(stems)
        cut_off = (self.banks[kind].is_out for kind in self.kinds)
        shut = jnp.concatenate([capacity < SEATED, self.pumps.idle & (speed <= 0), *cut_off])
        begun = moved_on(old.states, step / 2, old.rates)
        sides, seats = jnp.stack([self.starts, self.ends]), jnp.where(shut, 0.0, self._seats(old, step))
        datum = jnp.where(self.ends < 0, joints.datum[self.starts], 0.0)
        by_loss = all(bank.by_loss for bank in self.banks.values())

        def at_devices(flow: Array, drop: Array) -> dict[str, tuple[PyTree, Array, Array]]:
            flows, gauges = self.split(flow), self.split(drop - datum)
            now = {kind: (flows[kind], gauges[kind]) for kind in self.kinds}
            return {
                x: (implicit_state(self.banks[x], time, Span(step / 2, step), begun[x], *now[x]), *now[x])
                for x in now
            }

        def residual(flow: Array, drop: Array) -> Array:
            """`drop` is the pressure at a link's start over that at its end, or over none."""
            flows, drops = self.split(flow), self.split(drop)
            return jnp.concatenate(
                [
                    self.valves.loss(flows["valves"], capacity) - drops["valves"],
                    self.pumps.loss(flows["pumps"], speed) - drops["pumps"],
                    *(self.banks[x].residual(time, *now) for x, now in at_devices(flow, drop).items()),
                ]
            )

        admittance = jnp.min(jnp.where(sides >= 0, joints.admittance[sides], jnp.inf), axis=0)
        scale = jnp.abs(old.flow) + 1e4 * admittance + 1e-9
        groups = [_Group.of(table, sides, joints) for table in self.groups.tables]

        is_link = np.arange(len(old.flow)) < len(capacity) + len(speed)
        # A pocket of air, or a cavity at a link's end, gives way all at once.
        has_pockets = joints.gas is not None or any(bank.implicit for bank in self.banks.values())
        may_circle = ~is_link | (joints.gas is not None)

        def laid_out(parts: Iterable[Array]) -> Array:
            return jnp.concatenate([x.ravel() for x in parts])[self.groups.places]

        def iterate(carry: _Iteration) -> _Iteration:
            (flow, done, _, bracket), ones = carry, jnp.ones_like(old.flow)
            drops, couplings = zip(*(group.drop(flow) for group in groups), strict=True)
            drop = laid_out(drops)
            short, slope = jax.jvp(lambda x: residual(x, drop), (flow,), (ones,))
            # Where a pump's head rises with its flow, the solution can end in a fold, about which Newton's
            # method circles. With that slope turned over it runs on to the next one.
            slope = jnp.where(is_link & (done >= _PLAIN_ITERATIONS), jnp.abs(slope), slope)
            pull = ones if by_loss else jax.jvp(lambda x: residual(flow, x), (drop,), (-ones,))[1]
            law = _Linearised(
                short, slope, pull, shut, jnp.where(self.direction * (flow - seats) <= 0, self.direction, 0)
            )
            found = [group.newton(law, coupling) for group, coupling in zip(groups, couplings, strict=True)]
            change, stopped = map(laid_out, zip(*found, strict=True))
            new = flow - jnp.where(done < _MOST_ITERATIONS // 2, 1.0, 0.5) * change
            # Exactly zero, since the solve's round-off would open a check valve again.
            new = jnp.where(stopped | (self.direction * (new - seats) < 0), seats, new)
            if bracket is not None:
                new, bracket = bracket.within(flow, new, may_circle & (done >= _PLAIN_ITERATIONS))
            return new, done + 1, jnp.abs(new - flow) / scale, bracket

        flow, _, moved, _ = jax.lax.while_loop(
            lambda carry: jnp.any(carry[2] > _SETTLED) & (carry[1] < _MOST_ITERATIONS),
            iterate,
            (
                jnp.where(shut | (self.direction * (old.flow - seats) < 0), seats, old.flow),
                jnp.asarray(0),
                jnp.ones_like(old.flow),
                Bracket.open(old.flow) if has_pockets else None,
            ),
        )
        flow = jnp.where(moved < (_LOST if by_loss else _LOST_BY_A_USERS), flow, jnp.nan)
        now = at_devices(flow, datum if by_loss else laid_out(group.drop(flow)[0] for group in groups))
        states, rates = {x: now[x][0] for x in now}, {x: self.banks[x].rate(time, *now[x]) for x in now}
        discs = self.checks and old.discs and self.checks.after(old.discs, old.flow, flow, time, step)
        return Solved(flow, states, rates, rotors, stems, discs)


class _Linearised(NamedTuple):
    """Each link's residual, and its slopes in its flow and against its drop."""

    short: Array
    slope: Array
    pull: Array
    shut: Array
    seated: Array  # the direction of a one-way link that has no flow, and else 0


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

    def drop(self, flow: Array) -> tuple[Array, Array]:
        """Across each member, and by how much each member's flow lessens it."""
        outflow = jnp.sum(self.adds * flow[self.members][:, None], axis=-1)
        found = jax.jvp(self.near.pressure, (outflow,), (-jnp.ones_like(outflow),))
        pressure, impedance = (x * self.there for x in found)
        coupling = impedance[0][..., None] * self.adds[0] - impedance[1][..., None] * self.adds[1]
        return pressure[0] - pressure[1], coupling

    def newton(self, law: _Linearised, coupling: Array) -> tuple[Array, Array]:
        """Each member's correction, and whether it stays without flow."""
        own, eye = jax.tree.map(lambda x: x[self.members], law), np.eye(self.members.shape[1])
        matrix = own.pull[..., None] * (coupling + 1e-3 * eye) + own.slope[..., None] * eye
        excess = own.short * jnp.diagonal(matrix, axis1=1, axis2=2)
        stopped = (self.members < 0) | own.shut | (own.seated * excess > 0)
        matrix, short = jnp.where(stopped[..., None], eye, matrix), jnp.where(stopped, 0.0, own.short)
        # A call of LAPACK would take three times as long as all the rest of a small network's step.
        return eliminated(jnp.moveaxis(matrix, 0, -1), short.T).T, stopped
