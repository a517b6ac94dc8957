"""The slowest period at which a network can swing, from its storage and its pipes' inertia. On the host."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, PyTree

from ..devices.interface import AbstractDevice, Site, Value
from ..devices.kinds import Bank
from ..fluid import ATMOSPHERE, GRAVITY
from ..walls.creep import elements
from .columns import Columns, banks_of
from .topology import Topology

_ITERATIONS = 30  # of inverse iteration, whose estimate of the eigenvalue converges twice as fast
_SLOW = 1e-3  # 1/s
_RIGID = 1e3  # the conductance of an open valve or pump, over the largest pipe's

Nodes = Float[np.ndarray, " nodes"]


def compliances(topology: Topology, banks: dict[str, Bank], states: dict[str, PyTree]) -> Nodes:
    """m³ for each Pa, of the devices at each node, about those states."""
    found = np.zeros(topology.nodes)
    for kind, bank in banks.items():
        call = (
            any_compliance if bank.kind.built_in is None else lambda device, state: device.compliance(state)
        )
        np.add.at(found, topology.starts[kind], np.where(bank.is_out, 0.0, bank.each(call, states[kind])))
    return found


def any_compliance(device: AbstractDevice, state: PyTree) -> Array:
    """From its linearised admittance Y(s), as dY/ds in a very slow swing."""
    first, tree = ravel_pytree(state)
    pressure = jnp.asarray(device.site.pressure)

    def law(x: Array) -> Array:
        now = (0 * pressure, tree(x[2:].astype(first.dtype)), x[1], x[0])
        return jnp.concatenate([ravel_pytree(one)[0] for one in (device.residual(*now), device.rate(*now))])

    slopes = jax.jacfwd(law)(jnp.concatenate([jnp.stack([pressure, 0 * pressure]), first]))
    inertia = np.diag(np.arange(len(slopes)) > 0)
    low, high = (jnp.linalg.solve(s * inertia - slopes[:, 1:], slopes[:, 0])[0] for s in (_SLOW, 2 * _SLOW))
    return jnp.nan_to_num((high - low) / _SLOW, posinf=0.0).clip(0)


def slowest_period(
    topology: Topology, pipes: Columns, density: float, stores: Nodes, joined: Bool[np.ndarray, " links"]
) -> float:
    """In seconds, and rather too long than too short. `joined` are the valves and pumps that let flow swing.

    Each pipe is one inertia, with half its storage at either end. A part that no reservoir holds is held at
    its largest storage, which can only lengthen its period.
    """
    from scipy.sparse import coo_array, csgraph, linalg

    area = math.pi / 4 * np.asarray(pipes.diameter, float) ** 2
    mobility, storage = area / (density * pipes.length), area * pipes.length / (density * pipes.wave_speed**2)
    crept = elements(pipes.creep, density * pipes.wave_speed**2, pipes.diameter / pipes.wall_thickness)[0]
    storage, capacity = storage * (softening := 1 + crept.sum(axis=0)), stores.copy()
    for side in (topology.starts, topology.ends):
        np.add.at(capacity, side["pipes"], storage / 2)
    starts, ends = (
        np.r_[side["pipes"], np.r_[side["valves"], side["pumps"]][joined]]
        for side in (topology.starts, topology.ends)
    )
    weights = np.r_[mobility, np.full(int(joined.sum()), _RIGID * mobility.max())]
    graph = coo_array((weights, (starts, ends)), shape=(topology.nodes,) * 2).tocsr()
    groups, held = csgraph.connected_components(graph, directed=False)[1], topology.fixed.copy()
    for group in np.setdiff1d(groups, groups[held]):
        held[np.argmax(np.where(groups == group, capacity, -1))] = True

    along_a_pipe, free = (
        4 * float(np.max(pipes.length / pipes.wave_speed * softening**0.5)),
        np.flatnonzero(~held),
    )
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
    topology: Topology,
    nodes: Columns,
    pipes: Columns,
    devices: dict[str, Columns],
    out_of_service: dict[str, Value] | None,
    density: np.ndarray,
) -> float:
    """Without the steady state: with all links shut or all open, and devices under the highest reservoir."""
    depth = nodes.head[topology.pinned[: len(nodes.head)]].max() - nodes.elevation
    sites = Site(density, nodes.elevation, density * GRAVITY * depth.clip(0), ATMOSPHERE + 0 * depth)
    banks = banks_of(topology, devices, sites, out_of_service)
    stores = compliances(topology, banks, {kind: bank.initial() for kind, bank in banks.items()})
    links = len(topology.starts["valves"]) + len(topology.starts["pumps"])
    return max(
        slowest_period(topology, pipes, float(density), stores, np.full(links, x)) for x in (False, True)
    )
