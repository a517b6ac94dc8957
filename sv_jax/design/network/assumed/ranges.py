"""Finds the values that were left out of a network, and that bear on its run. On NumPy leaves."""

from collections.abc import Hashable, Iterator, Mapping

import numpy as np

from ....model.checks import Reals
from ....model.devices.check_valve import SLAM
from ....model.devices.fields import Uncertain, is_given
from ....model.devices.regulator import RATE
from ....model.devices.suter import SPECIFIC_SPEEDS
from ....model.network.drivers import driven
from ....model.network.equations.pumping import leaving_their_curves, specific_speeds, tripped
from ....model.network.network import Network, demand_models
from ....model.network.origin import HELD, FrozenRegulator
from ....model.network.parts import DEMAND_MODEL, Pump
from ....model.network.shape.devices import out_of_service
from ....model.valve import CURVE
from ....verification.network.premises import frozen_regulators
from ....verification.network.replay import NetworkReplay
from ...assumption import Assumption

_MOST_APART = 4  # parts of a kind, beyond which they all vary together
# With no rated speed, nothing tells a radial pump from an axial one.
_ANY_PUMP = Uncertain(
    SPECIFIC_SPEEDS[0],
    SPECIFIC_SPEEDS[1:],
    "a specific speed of {}",
    "the pump's maker, or give its rated_speed",
    listed="that of a radial pump, for want of a rated_speed",
)


def unrated(network: Network) -> list[FrozenRegulator]:
    return [one for one in frozen_regulators(network) if one.kind in HELD]


def assumed(network: Network, seen: NetworkReplay | None) -> list[Assumption]:
    """Which check valves shut is known only from a run that was `seen`."""
    return [
        *_of_devices(network),
        *_of_pumps(network),
        *([] if seen is None else _of_check_valves(network, seen)),
        *_of_valves(network),
        *_of_demands(network),
        *of_regulators(network),
    ]


def _grouped(field: str, key: str, models: Mapping[str, Hashable], declared: Uncertain) -> list[Assumption]:
    """Parts of one model vary together. `key` has {} for a part's name."""
    groups: dict[Hashable, list[str]] = {}
    for name, model in models.items():
        groups.setdefault(model, []).append(name)
    parts = [list(models)] if len(groups) > _MOST_APART else groups.values()
    return [Assumption(field, tuple(names), tuple(map(key.format, names)), declared) for names in parts]


def _of_devices(network: Network) -> Iterator[Assumption]:
    topology, idle = network.topology, out_of_service(network)
    left_out = {key for key in network.origin.assumed if key.rpartition(".")[0] not in idle}
    for plural, kind in topology.present.items():
        for field, declared in kind.declared.items():
            if not isinstance(declared.left_out, Uncertain):
                continue
            keys = dict(zip(topology.names[plural], topology.keys[plural], strict=True))
            own = {name: f"{key}.{field}" for name, key in keys.items() if f"{key}.{field}" in left_out}
            for one in _grouped(field, "{}", own, declared.left_out):
                yield one._replace(keys=tuple(own[name] for name in one.parts))


def _of_pumps(network: Network) -> Iterator[Assumption]:
    """Pumps side by side with one duty are taken to be of one model."""
    topology, pumps, names = network.topology, network.pumps, network.names("pumps")
    places = zip(topology.starts["pumps"], topology.ends["pumps"], pumps.duty, pumps.duty_head, strict=True)
    models = dict(zip(names, places, strict=True))

    def among(field: str, applies: Reals, declared: Uncertain | None = None) -> list[Assumption]:
        chosen = {name: models[name] for name, does in zip(names, applies, strict=True) if does}
        return _grouped(field, f"link.{{}}.{field}", chosen, declared or Pump.left_out[field])

    trips = np.isin(np.arange(len(names)), list(tripped(network)))
    for field in ("efficiency", "inertia"):
        yield from among(field, trips & np.isin([f"link.{x}.{field}" for x in names], network.origin.assumed))
    published = ~is_given(pumps.suter).any(axis=(1, 2))
    yield from among("curve", published & (is_given(pumps.points[..., 0]).sum(axis=1) == 1))
    guessed = published & leaving_their_curves(network) & ~is_given(pumps.specific_speed)
    yield from among("specific_speed", guessed & (specific_speeds(pumps) > 0))
    yield from among("specific_speed", guessed & (specific_speeds(pumps) == 0), _ANY_PUMP)


def _of_check_valves(network: Network, seen: NetworkReplay) -> Iterator[Assumption]:
    left_out = set(network.origin.assumed)
    regulating = {one.link for one in network.origin.regulators}  # which shut by themselves
    shut = (name for name in seen.operation.check_valves if name not in regulating)
    plain = [name for name in shut if f"link.{name}.check_valve.slam" in left_out]
    for one in _grouped("slam", "link.{}.check_valve.slam", dict.fromkeys(plain), SLAM):
        yield one._replace(is_delicate=True, only_adds=True)


def _of_valves(network: Network) -> list[Assumption]:
    strokes = (x for x in network.events if x.quantity == "opening")
    moving = [x.target for x in strokes if np.ptp(x.values) > 0 or driven(network.drivers, x.target)]
    plain = {name: name for name in moving if f"link.{name}.characteristic" in network.origin.assumed}
    return _grouped("characteristic", "link.{}.characteristic", plain, CURVE)


def _of_demands(network: Network) -> Iterator[Assumption]:
    names, prescribed = network.names("nodes"), {x.target for x in network.events if x.quantity == "demand"}
    unstated = (network.nodes.demand > 0) & (demand_models(network)[: len(names)] == "")
    if nodes := [names[i] for i in np.flatnonzero(unstated) if names[i] not in prescribed]:
        key = "network.demand_model" if nodes[1:] else f"node.{nodes[0]}.demand_model"
        yield Assumption("demand_model", tuple(nodes), (key,), DEMAND_MODEL)


def of_regulators(network: Network) -> Iterator[Assumption]:
    links = dict.fromkeys(one.link for one in unrated(network))
    for one in _grouped("rate", "link.{}.regulator.rate", links, RATE):
        yield one._replace(is_delicate=True)
