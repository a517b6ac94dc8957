"""Compares a network's start with EPANET's own, since both solvers would agree on a mistaken import."""

import math

import numpy as np

from ....model.fluid import GRAVITY
from ....model.network.network import Network
from ....model.network.topology import LINKS
from ....runtime.jobs import complete
from ....verification.network.replay import steadying
from .imported import Imported
from .script import listed

_HEAD = 0.05  # m
_SHARE, _VELOCITY, _FLOW = 0.005, 0.003, 1e-4  # of a flow; and at least so many m/s, or in a pump m³/s


def differences(network: Network, imported: Imported) -> list[str]:
    """In words: none, if every head and flow of the file is the network's too."""
    try:
        steady = complete(steadying(network))
    except ValueError as error:
        return [str(error)]
    weight, ours = float(network.density) * GRAVITY, {}
    for kind in reversed(LINKS):  # so that a pipe, and not its valve, keeps their name
        ours |= dict(zip(network.names(kind), np.asarray(steady.flow[kind]).tolist(), strict=True))
    heads = dict(zip(network.names("nodes"), (np.asarray(steady.pressure) / weight).tolist(), strict=False))
    at_nodes = {name: abs(heads[name] - head) / _HEAD for name, head in imported.heads.items()}
    in_links = {}
    for name, link in imported.links.items():
        least = _VELOCITY * math.pi / 4 * link["diameter"] ** 2 if "diameter" in link else _FLOW
        in_links[name] = abs(ours[name] - link["flow"]) / (least + _SHARE * abs(link["flow"]))
    found = []
    if nodes := _beyond(at_nodes):
        found.append(
            f"The head at {listed(nodes)} is not EPANET's: at {nodes[0]} it is {heads[nodes[0]]:.2f} m, "
            f"against {imported.heads[nodes[0]]:.2f} m."
        )
    if links := _beyond(in_links):
        found.append(
            f"The flow in {listed(links)} is not EPANET's: in {links[0]} it is {1e3 * ours[links[0]]:.4g} "
            f"L/s, against {1e3 * imported.links[links[0]]['flow']:.4g} L/s."
        )
    return found


def _beyond(errors: dict[str, float]) -> list[str]:
    """Of errors over their tolerance, from the worst down."""
    return sorted((name for name, error in errors.items() if not error <= 1), key=lambda name: -errors[name])
