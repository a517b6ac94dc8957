"""What was supplied for a network and is not varied, in words."""

from collections.abc import Iterator

import numpy as np

from ....model.devices.fields import Unvaried, is_given
from ....model.devices.interface import AbstractBuiltIn
from ....model.network.extremes import installed_in
from ....model.network.network import Network, given_heads
from ....model.network.origin import HELD
from ....verification.network.premises import frozen_regulators
from ....verification.network.replay import NetworkReplay
from ...assumption import listed


def built_in_devices(
    network: Network, seen: NetworkReplay
) -> Iterator[tuple[str, AbstractBuiltIn, dict[str, float]]]:
    """Each one, with its key and the highest values of its records."""
    for kind, bank in installed_in(network, seen.envelope).items():
        for member, key in enumerate(network.topology.keys[kind]):
            if bank.kind.built_in is None or bank.is_out[member]:
                continue
            if isinstance(device := bank.one(member), AbstractBuiltIn):
                readings = seen.reported_operation.devices[kind]
                yield key, device, {name: float(x.highest[member]) for name, x in readings.items()}


def assumptions(network: Network, seen: NetworkReplay) -> list[str]:
    topology, mesh = network.topology, seen.envelope.mesh
    piped = topology.owners[np.r_[topology.starts["pipes"], topology.ends["pipes"]]]
    found = [
        f"node.{topology.names['nodes'][int(node)]}.elevation: its pipes lie level, or end at the water's "
        "surface. Both are judged, and the pressures given are the first's."
        for node in np.unique(piped[topology.level[piped]])
    ]
    found += [f"node.{name}.elevation: 0 m." for name in network.origin.at_datum]
    found += [
        f"Both solvers take the law of {listed(list(topology.keys[name]))} as it is written."
        for name, kind in topology.present.items()
        if kind.built_in is None
    ]
    found += _unvaried(network)
    for key, device, highest in built_in_devices(network, seen):
        found += [f"{key}.{field}: {words}." for field, words in device.assumed(highest).items()]
    found += [
        f"node.{topology.names['nodes'][int(node)]} lies above its head, so its links discharge into the air."
        for node in np.flatnonzero(given_heads(network) > network.nodes.head)
    ]
    if network.source is not None or network.drivers:
        found.append(
            "Both solvers take your laws, policies and source as they are written, within the links' stops."
        )
    if frozen := [one.link for one in frozen_regulators(network) if one.kind not in HELD]:
        found.append(f"Regulating valves stay at their first opening: {listed(frozen)}.")
    if not network.origin.horizon_given:
        found.append(f"network.horizon: {network.horizon:g} s.")
    if network.step is None:
        found.append(f"network.step: the extremes are from steps of {mesh.step:.3g} s.")
    return found


def _unvaried(network: Network) -> Iterator[str]:
    """Lists the devices' defaults that a verdict does not vary."""
    topology, left_out = network.topology, set(network.origin.assumed)
    for plural, kind in topology.present.items():
        values = network.devices[plural].values
        for field, declared in kind.declared.items():
            if not (kind.built_in and isinstance(default := declared.left_out, Unvaried)):
                continue
            stated = np.any([is_given(values[x]) for x in (field, *default.instead)], axis=0)
            keys = [f"{key}.{field}" for key in topology.keys[plural]]
            keys = [
                key for key, is_stated in zip(keys, stated, strict=True) if key in left_out or not is_stated
            ]
            if keys:
                yield f"{keys[0]}: {default.words}{f'; and so for {listed(keys[1:])}' if keys[1:] else ''}."
