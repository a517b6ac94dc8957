"""The smooth measure of a network's plan: its cost, and the share of the room that it uses."""

from typing import cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from ...dynamics.method import Method
from ...dynamics.network.padding import Extent
from ...dynamics.network.run import evaluate
from ...model.checks import Number, Reals, Scalar
from ...model.devices.kinds import Bank
from ...model.network.equipment import can_slam, installed, ranges_of, records_of
from ...model.network.events import Event
from ...model.network.network import Network, changed_in, with_columns
from ...model.objectives import AbstractObjective, Nodes, Stations, Velocity
from ...search.merit import Softness
from ...search.secants import by_differences
from ...search.space import Plan
from ...verification.verdict import margins
from ..terms import Margin, Terms, Window, over_ensemble


def planned(network: Network, templates: tuple[Event, ...], plan: Plan) -> Network:
    events = (event.moved(*knots) for event, knots in zip(templates, plan.curves, strict=True))
    sized = network.replace(dict(zip(network.origin.unsized, plan.sizes, strict=True)))
    return changed_in(sized, events=(*network.events, *events))


def extent_of(plan: Plan, free: tuple[bool, ...], references: Reals) -> PyTree:
    """The sum of the sizes and of the durations that are to be least, each over its reference."""
    parts = [
        *(knots.times[-1] for knots, is_free in zip(plan.curves, free, strict=True) if is_free),
        *plan.sizes,
    ]
    return sum(part / reference for part, reference in zip(parts, references, strict=True))


def scaled(network: Network, wave_speed: Number, friction: Number) -> Network:
    pipes = network.pipes
    drags = {"friction": pipes.friction * friction, "laminar": pipes.laminar * friction}
    return with_columns(network, "pipes", wave_speed=pipes.wave_speed * wave_speed, **drags)


class DeviceTerms(AbstractObjective):
    """`Terms`, with the devices' records held to their ranges too."""

    terms: Terms
    network: Network | None  # until the steady state is known; then the rest
    banks: dict[str, Bank] = eqx.field(default_factory=dict)

    def explicit(self, stations: Stations) -> "DeviceTerms":
        assert self.network is not None
        banks = installed(self.network, stations.pressure(jnp.zeros(())))
        return DeviceTerms(self.terms.explicit(stations), None, banks)

    def sample(self, time: Scalar, surge: Nodes, stations: Stations, velocity: Velocity) -> PyTree:
        ranges, soft, states = ranges_of(self.banks, jnp), self.terms.softness, cast(PyTree, velocity())
        below, above = margins(-ranges.below, ranges.above, 0.0, ranges.grain)
        change = ranges.changes(records_of(self.banks, states))  # on a network, `velocity` reads the states
        used = change / (soft.used * jnp.where(change > 0, above, -below))
        return self.terms.sample(time, surge, stations, velocity), soft.raised(jnp.asarray(used))

    def finish(self, reduced: PyTree, stations: Stations) -> PyTree:
        (cost, used), in_ranges = reduced
        return self.terms.finish((cost, used + jnp.sum(in_ranges) / len(used)), stations)


class NetworkMeasure(eqx.Module):
    network: Network
    extent: Extent  # with a horizon that takes in the worst swing; `window` is then the cost's
    templates: tuple[Event, ...]
    factors: np.ndarray
    weights: np.ndarray
    objective: AbstractObjective | None  # None to minimise the extent
    references: np.ndarray
    margin: Margin | None
    window: Window | None
    method: Method
    free: tuple[bool, ...] = eqx.field(static=True)
    worst: bool = eqx.field(static=True)

    def __call__(self, plan: Plan, softness: Softness) -> tuple[PyTree, PyTree]:
        if can_slam(self.network):
            return by_differences(plan, (NetworkMeasure.measured, self, softness))
        return self.measured(plan, softness)

    def measured(self, plan: Plan, softness: Softness) -> tuple[PyTree, PyTree]:
        network = planned(self.network, self.templates, plan)
        terms = Terms(self.objective, self.margin, softness, self.window)
        if self.margin is not None and any(kind.records for kind in network.topology.present.values()):
            terms = DeviceTerms(terms, network)
        if len(self.weights) == 1:
            cost, used = evaluate(network, terms, self.method, self.extent)
        else:  # in turn, since vectorising gathers gains nothing
            costs, uses = jax.lax.map(
                lambda x: evaluate(scaled(network, *x), terms, self.method, self.extent),
                jnp.asarray(self.factors),
            )
            cost, used = over_ensemble(costs, uses, jnp.asarray(self.weights), self.worst, softness)
        return extent_of(plan, self.free, self.references) if cost is None else cost, used
