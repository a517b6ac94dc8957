"""The other ways to read a network, at the ends of what was assumed for it. Its limits must hold in each."""

import dataclasses
import itertools
from typing import NamedTuple

import numpy as np

from ...model.devices.fields import NOT_GIVEN
from ...model.devices.regulator import INSTANT, SETTINGS
from ...model.fluid import GRAVITY
from ...model.network.columns import Columns
from ...model.network.equations.pumping import tripped
from ...model.network.network import Network, changed_in, with_columns, with_origin
from ...model.network.origin import HELD, FrozenRegulator
from ...model.network.topology import Names
from ...verification.network.premises import frozen_regulators

_INERTIAS = {"": 1.0, "half": 0.5, "twice": 2.0}


class Reading(NamedTuple):
    """`words` follow "With". `key` would settle it. One that is `as_built` is no less the user's network."""

    network: Network
    words: str
    key: str
    as_built: bool


def estimated(network: Network) -> list[str]:
    """The pumps whose estimated inertia matters."""
    names = network.topology.names["pumps"]
    return [names[pump] for pump in tripped(network) if names[pump] in network.origin.estimated]


def unrated(network: Network) -> list[FrozenRegulator]:
    return [one for one in frozen_regulators(network) if one.kind in HELD]


def other_readings(network: Network) -> list[Reading]:
    """On NumPy leaves."""
    pumps, regulators, found = estimated(network), unrated(network), []
    ways = itertools.product(_INERTIAS if pumps else [""], (False, True) if regulators else [False])
    for times, follows in list(ways)[1:]:
        factors = np.where(np.isin(network.names("pumps"), pumps), _INERTIAS[times], 1.0)
        read = with_columns(
            network, "pumps", inertia=network.pumps.inertia * factors.astype(network.pumps.inertia.dtype)
        )
        read = with_origin(_following(read, regulators) if follows else read, estimated=())
        words = [f"{times} the estimated inertia"] * bool(times) + [
            "the regulators following their settings"
        ] * follows
        key = f"link.{pumps[0]}.inertia" if times else f"link.{regulators[0].link}.regulator.rate"
        found.append(Reading(read, " and ".join(words), key, not times))
    return found


def _following(network: Network, regulators: list[FrozenRegulator]) -> Network:
    topology, weight, links = network.topology, float(network.density) * GRAVITY, [x.link for x in regulators]
    at, dtype = np.array([topology.names["valves"][name] for name in links]), network.valves.kv.dtype
    added = {name: np.full(len(at), NOT_GIVEN) for name in SETTINGS} | {"rate": np.full(len(at), INSTANT)}
    valves = {name: np.array(network.valves.values[name]) for name in ("kv", "recovered", "opening")}
    for i, (valve, one) in enumerate(zip(at, regulators, strict=True)):
        node = (topology.ends if one.kind == "PRV" else topology.starts)["valves"][valve]
        pressure = weight * (one.setting - network.nodes.elevation[node])
        added[HELD[one.kind]][i] = max(one.setting, 1e-9) if one.kind == "FCV" else pressure
        valves["kv"][valve], valves["recovered"][valve], valves["opening"][valve] = one.kv, one.recovered, 1.0
    names = [*topology.names["regulators"], *links]
    moving = dataclasses.replace(
        topology,
        names=topology.names | {"regulators": Names(names, "regulator")},
        keys=topology.keys | {"regulators": Names([f"link.{name}.regulator" for name in names], "regulator")},
        fitted=topology.fitted | {"regulators": np.r_[topology.fitted["regulators"], at]},
    )
    columns = Columns(
        {name: np.r_[x, added[name]].astype(dtype) for name, x in network.regulators.values.items()}
    )
    kept = tuple(one for one in network.origin.regulators if one.link not in links)
    moved = changed_in(with_columns(network, "valves", **valves), topology=moving, regulators=columns)
    return with_origin(moved, regulators=kept)
