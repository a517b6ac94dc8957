"""A network's cost and its use of each limit, on a coarse mesh, as a function of the network."""

import dataclasses
from typing import cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from ...dynamics.method import Method
from ...dynamics.network.padding import Extent, as_data, extended, padded_size
from ...dynamics.network.run import evaluate
from ...dynamics.network.setup import set_up
from ...dynamics.reversible.marching import TAPE
from ...model.checks import Scalar
from ...model.devices.kinds import Bank
from ...model.network.equipment import installed, ranges_of, records_of
from ...model.network.events import last_moment
from ...model.network.mesh import Mesh, mesh_of, travel_times
from ...model.network.network import Network, changed_in, with_columns
from ...model.network.points import points_of
from ...model.network.shape.events import alike
from ...model.network.shape.fittings import with_check_valves
from ...model.network.survey.ground import Levels
from ...model.objectives import AbstractObjective, Nodes, Stations, Velocity
from ...verification.network.replay import NetworkReplay
from ...verification.verdict import margins
from ..criteria import Criteria
from ..smooth import LATER, Aim, Reach, raised_uses
from ..terms import Window
from .limits import latest_extreme, padded_margin

_NEAR = 0.7  # of the largest use, from which a place's extreme must lie within the run
_FASTER = 1.0  # by how much waves may grow faster within one descent, where a length or a speed is free


def without_slams(network: Network) -> Network:
    """Makes its check valves ideal, and softens its other devices. A slam's slope is that of the grid."""
    network = with_check_valves(network, {})
    for name, kind in network.topology.present.items():
        if kind.built_in is not None:
            network = with_columns(network, name, **kind.built_in.softened(network.devices[name].values))
    return network


class _WithRanges(AbstractObjective):
    """`Reach`, with the devices' records held to their ranges too."""

    reach: Reach
    scales: Float[Array | np.ndarray, "2 ranges"]
    network: Network | None  # until the steady state is known; then the banks
    banks: dict[str, Bank] = eqx.field(default_factory=dict)

    def explicit(self, stations: Stations) -> "_WithRanges":
        assert self.network is not None
        banks = installed(self.network, stations.pressure(jnp.zeros(())))
        return _WithRanges(self.reach.explicit(stations), self.scales, None, banks)

    def sample(self, time: Scalar, surge: Nodes, stations: Stations, velocity: Velocity) -> PyTree:
        ranges, states = (
            ranges_of(self.banks, jnp),
            cast(PyTree, velocity()),
        )  # which reads a network's states
        below, above = margins(-ranges.below, ranges.above, 0.0, ranges.grain)
        change = jnp.asarray(ranges.changes(records_of(self.banks, states)))
        of_ranges = raised_uses(self.reach.terms.softness, change, below, above, self.scales)
        return self.reach.sample(time, surge, stations, velocity), of_ranges

    def finish(self, reduced: PyTree, stations: Stations) -> PyTree:
        cost, of_points = self.reach.finish(reduced[0], stations)
        return cost, jnp.concatenate([of_points, reduced[1]], axis=1)


class SmoothNetwork(eqx.Module):
    reach: Reach
    scales: Float[np.ndarray, "2 parts"]
    parts: Int[np.ndarray, " points+ranges"]  # the column of `uses` that each belongs to
    levels: Levels | None
    method: Method
    extent: Extent

    def __call__(self, network: Network) -> tuple[Scalar | None, Float[Array, " limits"]]:
        network, objective = changed_in(network, levels=self.levels), self.reach
        if ranges := len(self.parts) - self.reach.scales.shape[1]:
            objective = _WithRanges(self.reach, self.scales[:, -ranges:], network)
        cost, raised = evaluate(network, objective, self.method, self.extent)
        by_part = jax.ops.segment_sum(raised.T, self.parts, self.scales.shape[1]).T
        return cost, jnp.ravel(self.scales * self.reach.terms.softness.rooted(by_part))


def smooth_network(
    network: Network, nominal: Mesh, criteria: Criteria, seen: NetworkReplay, aim: Aim
) -> SmoothNetwork:
    """Runs somewhat past the extremes that were `seen` near a limit, and to the horizon for a cost."""
    faster = _FASTER * (aim.moves.pipes.length or aim.moves.pipes.wave_speed)
    cells = travel_times(network).sum() / (nominal.step * aim.coarsening)
    mesh = mesh_of(network, max(round(cells), 1), faster)
    quiet, latest = (
        last_moment(network.events),
        latest_extreme(criteria.limits, network, seen, _NEAR * aim.uses.max()),
    )
    until = max(latest, quiet) + (LATER - 1) * abs(latest - quiet) + float(travel_times(network).sum())
    until = min(until, network.horizon) if network.watch == "horizon" else until
    until = until if aim.cost is None else max(until, network.horizon)

    lasting = changed_in(network, horizon=until)
    plain, method, extent = as_data(
        alike(lasting), set_up(lasting, mesh, criteria.solver), not criteria.objective.pointwise
    )
    method = dataclasses.replace(method, max_steps=max(method.max_steps or 0, TAPE))  # one program for most

    points = points_of(network.topology, mesh)
    pipes, size = len(points.first), padded_size(points.size)
    of_points = extended(np.r_[points.pipe[points.in_pipe], pipes + np.arange(len(points.bare))], size)
    parts = np.r_[of_points, pipes + len(points.bare) : aim.scales.shape[1]].astype(int)
    window = Window(*jax.tree.map(np.asarray, (network.horizon, mesh.step, network.horizon / until)))
    margin = padded_margin(criteria.limits, network, mesh)
    reach = Reach(aim.terms(criteria.objective, window), margin, aim.scales[:, of_points])
    return SmoothNetwork(reach, aim.scales, parts, plain.levels, method, extent)
