"""Where a network's nodes lie on its map."""

import numpy as np
from jaxtyping import Float

from ..model.network.network import Network
from ..model.network.topology import LINKS

_PIVOTS = 50


def positions(network: Network) -> Float[np.ndarray, "nodes 2"]:
    """Those given. A node without one lies by its nearest neighbour, unless most have none."""
    from scipy.sparse import coo_array, csgraph  # slow to load, and a line's report does without

    topology = network.topology
    given = topology.positions[topology.owners]
    known = np.isfinite(given).all(axis=1)
    if known.all() and np.ptp(given, axis=0).any():
        return given
    starts, ends = topology.joins(*LINKS)
    pipes = np.asarray(network.pipes.length)
    lengths = np.maximum(np.r_[pipes, np.zeros(len(starts) - len(pipes))], 0.12 * pipes.mean())
    graph = coo_array((lengths, (starts, ends)), shape=(topology.nodes,) * 2).tocsr()
    if known.mean() > 0.5 and np.ptp(given[known], axis=0).any():
        nearest = csgraph.dijkstra(graph, False, np.flatnonzero(known), True, min_only=True)[2]
        return given[np.where(nearest < 0, np.argmax(known), nearest)]
    # Distances along the links to a few nodes, scaled into the plane (Brandes and Pich's pivot method).
    pivots = np.unique(np.linspace(0, topology.nodes - 1, _PIVOTS).astype(int))
    squares = np.minimum(csgraph.dijkstra(graph, False, pivots), lengths.sum()).T ** 2
    squares -= squares.mean(axis=0)
    left, sizes, _ = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), full_matrices=False)
    return (left[:, :2] * np.sqrt(sizes[:2]))[topology.owners]
