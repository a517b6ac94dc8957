"""The ends of a network's pipes. A junction owns half a cell of each of its pipes:

C·dp/dt = what the pipes bring − what demands and links draw
"""

import dataclasses
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from ...model.checks import Scalar
from ...model.devices.kinds import moved_on
from ...model.field import AbstractField, Nodes
from ...model.network.equations import links
from ...model.network.equations.laws import Settings
from ...model.network.equations.wiring import Wiring
from ...model.network.parts import BUILT_IN
from ...model.network.points import Points
from ...model.state import State
from ..clock import Drive
from ..stepper import AbstractEnds
from .feedback import Actuators, Loop
from .moment import Hand, Moment
from .signal import Inputs

_WEAR = 1e-7  # in half a step, which is too little to move an adaptive solver's steps


class NetworkField(AbstractField):
    """Flow is in m³/s, and the surge is over the steady pressure, whose own pull is `bias`."""

    bias: Nodes  # the steady drop across each cell

    def acceleration(self, surge: Nodes) -> Nodes:
        downstream = jnp.concatenate([jnp.split(surge, [1])[1], jnp.zeros(1, surge.dtype)])
        return self.mobility * (surge - downstream + self.bias)

    def inflow(self, flow: Nodes) -> Nodes:
        return jnp.concatenate([jnp.zeros(1, flow.dtype), jnp.split(flow, [len(flow) - 1])[0]]) - flow


class Ends(NamedTuple):
    surge: Array  # at each node
    draw: Array  # from each node, by its demand and its links
    flow: Array  # through each link but the pipes
    states: dict[str, PyTree]  # of each kind of link and device
    failed: Array | None  # with a user's device: when each flow first had no solution
    loops: list[Actuators]  # diffrax cannot save an empty tuple
    moment: Moment | None = None  # outside a run only

    @property
    def stored(self) -> Array:
        """The volume that each tank, and then each vessel, has taken in."""
        stores = [self.states[x.plural] for x in BUILT_IN if x.stores and x.plural in self.states]
        return jnp.concatenate([self.flow[..., :0], *stores], axis=-1)


class Junctions(AbstractEnds):
    group: ClassVar[int] = 1

    impedance: Array  # h/2C
    orifice: Array  # k in Q = k·√p, of demands and leaks
    gauge: Array
    held: Settings  # what no event moves
    per_root_head: Scalar  # turns a burst into an orifice
    links: links.Links
    seconds: Scalar
    points: Points = eqx.field(static=True)
    moved: tuple[Wiring, ...] = eqx.field(static=True)  # from events to `Settings`
    moment: Moment  # the run's first
    loops: tuple[Loop, ...] = ()
    hand: Hand | None = None

    def settings(self, inputs: Inputs, actuators: Sequence[Actuators] = (), curved: bool = True) -> Settings:
        """Unless `curved`, the valves have their openings, in `inputs` too."""
        if curved:
            parts = zip(self.held, self.moved, inputs.moved, strict=True)
            now = Settings(*(x if y is None else x + wiring.spread(y) for x, wiring, y in parts))
        else:
            parts = zip(self.moment.inputs, self.moved, inputs.moved, strict=True)
            now = Settings(
                *(x if y is None else jnp.where(to.is_wired, to.spread(y), x) for x, to, y in parts)
            )
        for loop, own in zip(self.loops, actuators, strict=False):
            now = loop.applied(now, own, curved)
        return now if self.hand is None else self.hand.applied(now, inputs.instant, curved)

    def enter(self, ends: Ends) -> Ends:
        return ends._replace(moment=None)

    def leave(self, drive: Drive, ends: Ends) -> Ends:
        if (reading := drive.reading) is None:
            return ends
        inputs, parity = self.settings(reading, ends.loops, curved=False), 1 - 2 * (reading.instant % 2)
        return ends._replace(
            moment=dataclasses.replace(self.moment, time=reading.time, parity=parity, inputs=inputs)
        )

    def settle(
        self, base: Array, inputs: Inputs, old: Ends, states: PyTree, known: Ends | None = None
    ) -> Ends:
        """The ends at which surge = base − impedance·draw, and `states` have moved on by half a step's
        rates."""
        now, impedance, topology = self.settings(inputs, old.loops), self.impedance, self.points.topology
        bursts = self.moved[2].sources or self.hand is not None
        orifice = self.orifice + now.burst * self.per_root_head if bursts else self.orifice
        nodes = links.Nodes(base - impedance * now.demand, impedance, orifice, self.gauge)
        if not (clusters := links.clusters_of(topology)).count:
            surge, drawn = nodes.surge(jnp.zeros_like(base))
            return old._replace(surge=surge, draw=drawn + now.demand)
        instant = links.Instant(self._time(inputs), self.seconds / 2, states, _of_links(now))
        balance = links.Balance(self.links, links.Nodes(*map(clusters.at_sides, nodes)), instant, clusters)
        flow = links.solved(balance, old.flow) if known is None else links.known(balance, known.flow)
        surge, drawn = nodes.surge(outflow := clusters.outflow(flow))
        failed = old.failed
        if failed is not None:
            failed = jax.lax.stop_gradient(
                jnp.where(jnp.isfinite(flow), failed, jnp.minimum(failed, instant.time))
            )
        return Ends(
            surge,
            outflow + drawn + now.demand,
            flow,
            balance.states(flow, surge),
            failed,
            old.loops,
            old.moment,
        )

    def _time(self, inputs: Inputs) -> Array:
        return jnp.zeros((), self.seconds.dtype) if inputs.time is None else inputs.time

    def _half_on(self, inputs: Inputs, old: Ends) -> dict[str, PyTree]:
        """The states after half a step of their old rates: the explicit half of the trapezoid rule."""
        clusters, states = links.clusters_of(self.points.topology), dict(old.states)
        if not jax.tree.leaves(states):
            return states
        pressure = self.links.steady if self.links.by_loss else self.links.steady + clusters.across(old.surge)
        flows, pressures, settings = (
            clusters.split(old.flow),
            clusters.split(pressure),
            _of_links(self.settings(inputs, old.loops)),
        )
        for kind, law in self.links.laws.items():
            now = (states[kind], flows[kind], pressures[kind], *settings.get(kind, ()))
            states[kind] = moved_on(
                states[kind], self.seconds / 2, law.rate(self._time(inputs) - self.seconds, *now)
            )
        return states

    def next_surge(
        self, field: NetworkField, drive: Drive, state: State, known: Ends | None = None
    ) -> tuple[Nodes, Ends]:
        old, inflow, points = state.ends, field.inflow(state.flow), self.points
        # A node with no pipe holds next to nothing, and takes Euler's implicit rule, which cannot ring.
        piped = ~points.is_bare
        base = old.surge + self.impedance * (2 * points.joints.collect(inflow) - piped * old.draw)
        loops = zip(self.loops, old.loops, strict=True)
        moved = [loop.stepped(own, old.surge, self._time(drive.control), self.seconds) for loop, own in loops]
        new = self.settle(
            base, drive.control, old._replace(loops=moved), self._half_on(drive.control, old), known
        )
        new = jax.tree.map(lambda a, b: jnp.where(drive.pressure_step, a, b), new, old)
        return self._joined(state.surge + field.per(drive.pressure_step).stiffness * inflow, new), new

    def earlier_surge(
        self, field: NetworkField, drive: Drive, after: State, flow: Nodes, ends: Ends
    ) -> Nodes:
        return self._joined(after.surge - field.per(drive.pressure_step).stiffness * field.inflow(flow), ends)

    def _joined(self, surge: Nodes, ends: Ends) -> Nodes:
        return jnp.where(self.points.node < 0, surge, self.points.joints.spread(ends.surge))

    def rates(self, field: NetworkField, state: State, control: Inputs) -> tuple[Nodes, Ends]:
        """The vector field. The ends are algebraic, and relax to their implicit solution over half a step."""
        old, inflow, half = state.ends, field.inflow(state.flow), self.seconds / 2
        base = old.surge + self.impedance * self.points.joints.collect(inflow)
        new = self.settle(base, control, old._replace(failed=None), old.states)._replace(failed=old.failed)
        rates = jax.tree.map(lambda a, b: (a - b) / half, new, old)
        loops = zip(self.loops, old.loops, strict=True)
        rates = rates._replace(
            draw=jnp.where(self.points.topology.fixed, 0.0, rates.draw),  # which moves nothing there
            loops=[loop.rates(own, old.surge, self._time(control), self.seconds) for loop, own in loops],
        )
        if old.moment is not None:  # only the leapfrog keeps it up to date, so any other solver wears it off
            motion = jax.lax.stop_gradient(jnp.sum((half * rates.surge) ** 2))
            rates = eqx.tree_at(lambda x: x.moment.parity, rates, -_WEAR / half * motion / (1 + motion))
        return self._joined(field.stiffness * inflow, rates), rates


def _of_links(settings: Settings) -> dict[str, tuple[Array]]:
    return {"valves": (settings.capacity,), "pumps": (settings.speed,)}
