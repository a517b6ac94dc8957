"""Takes devices out of a network, by keys such as "node.J1.air_vessel". On NumPy leaves."""

import dataclasses
from collections.abc import Collection

import numpy as np

from ..columns import Columns
from ..network import Network, changed_in, with_origin
from ..topology import Names


def device_keys(network: Network) -> list[str]:
    return [key for kind in network.topology.present for key in network.topology.keys[kind]]


def out_of_service(network: Network) -> set[str]:
    keys, flags = network.topology.keys, network.out_of_service or {}
    return {keys[kind][int(member)] for kind in flags for member in np.flatnonzero(flags[kind])}


def cut_off(network: Network, devices: Collection[str]) -> Network:
    """Puts those devices out of service too. Whichever they are, the network has the same programs."""
    topology, out = network.topology, [*devices, *out_of_service(network)]
    flags = {kind: np.isin(list(topology.keys[kind]), out) for kind in topology.present}
    return changed_in(network, out_of_service={x: flags[x].astype(network.density.dtype) for x in flags})


def removed(network: Network, devices: Collection[str]) -> Network:
    """Gives the network as if it had been built without those devices."""
    topology, origin = network.topology, network.origin
    kept = {x: np.flatnonzero(~np.isin(list(topology.keys[x]), list(devices))) for x in topology.present}

    def shortened(named: dict[str, Names]) -> dict[str, Names]:
        return named | {
            x: Names([named[x][int(i)] for i in kept[x]], topology.devices[x].title) for x in kept
        }

    def of_others(keys: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(key for key in keys if key.rpartition(".")[0] not in devices)

    smaller = dataclasses.replace(
        topology,
        names=shortened(topology.names),
        keys=shortened(topology.keys),
        starts=topology.starts | {kind: topology.starts[kind][at] for kind, at in kept.items()},
    )
    columns = {
        kind: Columns({name: x[at] for name, x in network.devices[kind].values.items()})
        for kind, at in kept.items()
    }
    network = changed_in(network, topology=smaller, devices=network.devices | columns)
    return with_origin(network, assumed=of_others(origin.assumed), unsized=of_others(origin.unsized))
