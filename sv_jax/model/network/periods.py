"""The slowest period at which a network can swing, from its storage and its pipes' inertia. On the host."""

import math

import numpy as np
from jaxtyping import Bool, Float

from ..line import ATMOSPHERE, GRAVITY
from .columns import Columns
from .shape import Shape

_ITERATIONS = 30  # of inverse iteration, whose estimate of the eigenvalue converges twice as fast
_RIGID = 1e3  # the conductance of an open valve or pump, over the largest pipe's

Stores = Float[np.ndarray, " stores"]


def compliances(tanks: Columns, vessels: Columns, weight: float, gas: Stores, volume: Stores) -> Stores:
    """m³ for each Pa, of each tank and then each vessel, whose `gas` has that absolute pressure."""
    springy = vessels.exponent * np.maximum(gas, 0.1 * ATMOSPHERE) / volume
    return np.r_[tanks.area / weight, 1 / (springy + weight / vessels.area)]


def slowest_period(
    shape: Shape, pipes: Columns, density: float, stores: Stores, joined: Bool[np.ndarray, " links"]
) -> float:
    """In seconds, and rather too long than too short. `joined` are the valves and pumps that let flow swing.

    Each pipe is one inertia, with half its storage at either end. A part that no reservoir holds is held at
    its largest storage, which can only lengthen its period.
    """
    from scipy.sparse import coo_array, csgraph, linalg

    area = math.pi / 4 * np.asarray(pipes.diameter, float) ** 2
    mobility, storage = area / (density * pipes.length), area * pipes.length / (density * pipes.wave_speed**2)
    capacity = np.zeros(shape.nodes)
    for side in (shape.starts, shape.ends):
        np.add.at(capacity, side["pipes"], storage / 2)
    np.add.at(capacity, np.r_[shape.starts["tanks"], shape.starts["vessels"]], stores)
    starts, ends = (
        np.r_[side["pipes"], np.r_[side["valves"], side["pumps"]][joined]]
        for side in (shape.starts, shape.ends)
    )
    weights = np.r_[mobility, np.full(int(joined.sum()), _RIGID * mobility.max())]
    graph = coo_array((weights, (starts, ends)), shape=(shape.nodes,) * 2).tocsr()
    groups, held = csgraph.connected_components(graph, directed=False)[1], shape.fixed.copy()
    for group in np.setdiff1d(groups, groups[held]):
        held[np.argmax(np.where(groups == group, capacity, -1))] = True

    along_a_pipe, free = 4 * float(np.max(pipes.length / pipes.wave_speed)), np.flatnonzero(~held)
    if not capacity[free].any():
        return along_a_pipe
    stiffness = coo_array(csgraph.laplacian(graph + graph.T)).tocsr()[free][:, free]
    solve, capacity, mode = linalg.splu(stiffness.tocsc()).solve, capacity[free], np.ones(len(free))
    for _ in range(_ITERATIONS):
        mode = solve(capacity * mode)
        mode /= np.abs(mode).max()
    squared = mode @ (capacity * mode) / (mode @ (stiffness @ mode))
    return max(2 * math.pi * math.sqrt(squared), along_a_pipe)


def rough_period(
    shape: Shape, nodes: Columns, pipes: Columns, tanks: Columns, vessels: Columns, density: float
) -> float:
    """Without the steady state: with all links shut or all open, and the gas under the highest reservoir."""
    weight = density * GRAVITY
    depth = nodes.head[shape.fixed[: len(nodes.head)]].max() - nodes.elevation[shape.starts["vessels"]]
    stores = compliances(tanks, vessels, weight, ATMOSPHERE + weight * depth.clip(0), vessels.gas_volume)
    links = len(shape.starts["valves"]) + len(shape.starts["pumps"])
    return max(slowest_period(shape, pipes, density, stores, np.full(links, x)) for x in (False, True))
