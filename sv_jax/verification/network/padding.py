"""Pads a replay to one of a few sizes, so that an edited network needs no new program.

Each further point is a copy of the last, which is always at a node. It has no reach on either side, so it
follows that node's pressure and moves nothing.
"""

import dataclasses

import jax
from jaxtyping import PyTree

from ...dynamics.network.padding import PaddedPoints, extended
from ...model.network.network import Network
from ...model.network.points import Points
from .characteristics import Progress, Replay


def padded_replay(replay: Replay, network: Network, points: Points, least: int) -> Replay:
    padded = PaddedPoints(points, network, least)
    size = len(padded.node)

    def grown(tree: PyTree) -> PyTree:
        return _lengthened(tree, size - points.size)

    if (drag := replay.drag) is not None:
        drag = drag._replace(datum=grown(drag.datum), area=grown(drag.area), mass=grown(drag.mass))
    if (stations := replay.stations) is not None:
        stations = dataclasses.replace(padded.stations(network, grown(stations.static)), nodes=stations.nodes)
    return replay._replace(
        **{name: grown(getattr(replay, name)) for name in ("pipes", "node", "steady", "boiling", "gas")},
        sides=extended(replay.sides, size, False),
        stations=stations,
        drag=drag,
    )


def resized(now: Progress, size: int) -> Progress:
    """With so many points, more or fewer. The cost's total stays as it is."""
    more = size - len(now.fields[0])
    if (seen := now.seen) is not None:
        seen = seen._replace(surge=_lengthened(seen.surge, more), jump=_lengthened(seen.jump, more))
    names = ("fields", "before", "memory", "cavities", "strain")
    return now._replace(seen=seen, **{name: _lengthened(getattr(now, name), more) for name in names})


def _lengthened(tree: PyTree, more: int) -> PyTree:
    """Arrays whose last axis is the points, or the reaches."""
    return jax.tree.map(
        lambda x: extended(x, x.shape[-1] + more) if more > 0 else x[..., : more or None], tree
    )
