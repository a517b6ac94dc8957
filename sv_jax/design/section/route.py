"""The way that a long section takes through a network."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...model.fluid import GRAVITY
from ...model.network.events import QUANTITIES
from ...model.network.extremes import NetworkEnvelope
from ...model.network.mesh import Mesh
from ...model.network.network import Network
from ...model.network.points import points_of
from ...model.network.topology import LINKS

_MAIN = 0.75  # of all pipes' length, that one way must cover for the network to be a main
_APART = 1e-6  # m, between the two sides of a pump or a valve


class Leg(NamedTuple):
    pipe: int
    forward: bool
    start: float  # m along the route
    length: float


class Route(NamedTuple):
    legs: tuple[Leg, ...]
    nodes: dict[int, float]  # and where each lies

    def points(self, network: Network, mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
        """A grid's points along it, and where they lie."""
        grid = points_of(network.topology, mesh)
        rows = [
            np.arange(grid.first[x.pipe], grid.last[x.pipe] + 1)[:: 1 if x.forward else -1] for x in self.legs
        ]
        along = [
            leg.start + np.linspace(0, leg.length, len(row)) for leg, row in zip(self.legs, rows, strict=True)
        ]
        return np.concatenate(rows), np.concatenate(along)


class _Graph:
    def __init__(self, network: Network) -> None:
        from scipy.sparse import coo_array

        topology, pipes = network.topology, len(network.pipes.length)
        starts, ends = topology.joins(*LINKS)
        lengths = np.r_[network.pipes.length, np.full(len(starts) - pipes, _APART)]
        # Of links side by side, the shortest.
        self.links = {frozenset((int(starts[i]), int(ends[i]))): int(i) for i in np.argsort(-lengths)}
        kept = list(self.links.values())
        self.matrix = coo_array(
            (lengths[kept], (starts[kept], ends[kept])), shape=(topology.nodes,) * 2
        ).tocsr()

    def from_node(self, node: int) -> tuple[np.ndarray, np.ndarray]:
        """The distance to each node, or -1, and the node before it."""
        from scipy.sparse import csgraph

        distances, before = csgraph.dijkstra(self.matrix, False, node, return_predecessors=True)
        return np.where(np.isfinite(distances), distances, -1.0), before

    def farthest(self, node: int) -> int:
        return int(np.argmax(self.from_node(node)[0]))


def main_of(network: Network, envelope: NetworkEnvelope) -> list[int] | None:
    """Its two ends, in the direction of the flow or of the survey; None if the network is no main."""
    topology, graph = network.topology, _Graph(network)
    surveyed = [topology.names["pipes"][name] for name in topology.surveys]
    first = graph.farthest(
        int(topology.starts["pipes"][surveyed[0] if surveyed else np.argmax(network.pipes.length)])
    )
    ends = [first, graph.farthest(first)]
    legs = _route(network, graph, ends).legs
    if sum(x.length for x in legs) >= _MAIN * network.pipes.length.sum() and set(surveyed) <= {
        x.pipe for x in legs
    }:
        return ends if _runs_forward(network, envelope, legs, surveyed) else ends[::-1]
    return (
        [int(topology.starts["pipes"][surveyed[0]]), int(topology.ends["pipes"][surveyed[-1]])]
        if surveyed
        else None
    )


def _runs_forward(
    network: Network, envelope: NetworkEnvelope, legs: Sequence[Leg], surveyed: list[int]
) -> bool:
    leg = max(legs, key=lambda x: (x.pipe in surveyed, x.length))
    grid = points_of(network.topology, envelope.mesh)
    head = envelope.static + network.density * GRAVITY * envelope.elevation
    rises = leg.pipe not in surveyed and head[grid.last[leg.pipe]] > head[grid.first[leg.pipe]] + 1.0
    return leg.forward != bool(rises)


def route_of(network: Network, envelope: NetworkEnvelope, names: Sequence[str] | None = None) -> Route:
    """Through those nodes; by default along the main, or else from the first event to the worst place."""
    topology, graph = network.topology, _Graph(network)
    if names is not None:
        route = _route(network, graph, [topology.names["nodes"][str(name)] for name in names])
        if not route.legs:
            raise ValueError(f"The route {list(names)} follows no pipe. Name nodes with pipes between them.")
        return route
    if (ends := main_of(network, envelope)) is not None:
        return _route(network, graph, ends)
    grid, first = points_of(topology, envelope.mesh), int(topology.starts["pipes"][0])
    for event in network.events[:1]:
        at = topology.names[kind := QUANTITIES[event.key[2]]][event.target]
        first = int(
            at if kind == "nodes" else (topology.starts if kind == "valves" else topology.ends)[kind][at]
        )
    worst = [
        side["pipes"][grid.pipe[at]] for at in envelope.worst() for side in (topology.starts, topology.ends)
    ]
    for last in (int(worst[np.argmax(graph.from_node(first)[0][worst])]), graph.farthest(first)):
        if graph.from_node(first)[0][last] > 0 and (route := _route(network, graph, [first, last])).legs:
            return route
    return _route(
        network, graph, [int(topology.starts["pipes"][0]), graph.farthest(int(topology.starts["pipes"][0]))]
    )


def _route(network: Network, graph: _Graph, stops: list[int]) -> Route:
    topology, path = network.topology, stops[:1]
    for first, last in itertools.pairwise(stops):
        distances, before = graph.from_node(last)
        if distances[first] < 0:
            a, b = (topology.names["nodes"][int(topology.owners[x])] for x in (first, last))
            raise ValueError(f"No links lead from {a} to {b}, so no route can. Name other nodes.")
        while path[-1] != last:
            path.append(int(before[path[-1]]))
    legs, places, along = [], {path[0]: 0.0}, 0.0
    for here, there in itertools.pairwise(path):
        if (pipe := graph.links[frozenset((here, there))]) < len(network.pipes.length):
            legs.append(
                Leg(
                    pipe,
                    bool(topology.starts["pipes"][pipe] == here),
                    along,
                    float(network.pipes.length[pipe]),
                )
            )
            along += legs[-1].length + _APART
        places[there] = along
    # It counts from the chainage of its first surveyed pipe.
    rows = ((leg, topology.surveys.get(topology.names["pipes"][leg.pipe])) for leg in legs)
    origin = next((float(x[0, 0]) - leg.start for leg, x in rows if x is not None and leg.forward), 0.0)
    return Route(
        tuple(x._replace(start=x.start + origin) for x in legs),
        {node: x + origin for node, x in places.items()},
    )
