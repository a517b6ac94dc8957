"""Pads a replay to one of a few sizes, so that an edited network needs no new program.

Each further point is a copy of the last, which is always at a node. It has no reach on either side, so it
follows that node's pressure and moves nothing.
"""

from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import PyTree

from ...dynamics.network.padding import PaddedPoints, extended
from ...model.network.network import Network
from ...model.network.points import Points
from .characteristics import Progress, Replay


def padded_replay(replay: Replay, network: Network, points: Points) -> Replay:
    padded = PaddedPoints(points, network)
    size = len(padded.node)
    grown = _resizer(lambda x: extended(x, x.shape[-1] + size - points.size))
    if (drag := replay.drag) is not None:
        drag = drag._replace(datum=grown(drag.datum), area=grown(drag.area), mass=grown(drag.mass))
    return replay._replace(
        **{name: grown(getattr(replay, name)) for name in ("pipes", "node", "steady", "boiling", "gas")},
        sides=extended(replay.sides, size, False),
        stations=replay.stations and padded.stations(network, grown(replay.stations.static)),
        drag=drag,
    )


def resized(now: Progress, size: int) -> Progress:
    """With so many points, more or fewer. The cost's total stays as it is."""
    more = size - len(now.fields[0])
    change = _resizer(lambda x: x[..., :more] if more < 0 else extended(x, x.shape[-1] + more))
    seen = now.seen and now.seen._replace(surge=change(now.seen.surge), jump=change(now.seen.jump))
    names = ("fields", "before", "memory", "cavities", "strain")
    return now._replace(seen=seen, **{name: change(getattr(now, name)) for name in names})


def _resizer(change: Callable[[np.ndarray], np.ndarray]) -> Callable[[PyTree], PyTree]:
    """Of arrays whose last axis is the points, or the reaches."""
    return lambda tree: jax.tree.map(change, tree)
