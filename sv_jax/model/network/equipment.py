"""A network's devices as they stand in it: their ranges, and what is amiss with them at the start."""

from types import ModuleType
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float, PyTree

from ..checks import namespace
from ..devices.fields import NOT_GIVEN, Declared, Measure, is_given
from ..devices.interface import AbstractBuiltIn, AbstractDevice, Range, Site
from ..devices.kinds import Bank
from .columns import banks_of, locate
from .network import Network, atmosphere_at

Values = Float[Array | np.ndarray, " ranged"]
Records = dict[str, dict[str, Array | np.ndarray]]  # by kind of device, and then by name
NEVER = 1e30  # s
_GRAIN = 1e-3  # of a range that names none
_NUDGE = 1.0  # Pa, and a millionth of that in m³/s, by which a law may miss at the start


def installed(network: Network, gauge: Float[Array | np.ndarray, " nodes"]) -> dict[str, Bank]:
    """`gauge` is each node's steady pressure."""
    elevation = network.nodes.elevation
    sites = Site(network.density, elevation, gauge, atmosphere_at(network, elevation))
    return banks_of(network.topology, network.devices, sites, network.out_of_service)


def records_of(banks: dict[str, Bank], states: dict[str, PyTree]) -> Records:
    return {kind: bank.records(states[kind]) for kind, bank in banks.items() if bank.kind.records}


class Ranged(NamedTuple):
    """A record that has a range, of one device."""

    kind: str
    record: str
    member: int


class Ranges(NamedTuple):
    """All such records in a row. `below` and `above` are how far each may move from its `steady` value."""

    which: list[Ranged]
    steady: Values
    below: Values
    above: Values
    grain: Values

    def changes(self, records: Records) -> Values:
        rows = [records[kind][name] for kind, name, member in self.which if member == 0]
        return namespace(self.steady).concatenate([self.steady[:0], *rows]) - self.steady


def ranges_of(banks: dict[str, Bank], xp: ModuleType = np) -> Ranges:
    which, rows = [], [xp.zeros((4, 0))]
    for kind, bank in banks.items():
        for name, row in bank.each(_ranges, bank.initial()).items():
            which += [Ranged(kind, name, member) for member in range(len(bank.site.pressure))]
            rows.append(xp.stack([xp.asarray(x) for x in row]))
    return Ranges(which, *xp.concatenate(rows, axis=1))


def _ranges(device: AbstractDevice, state: PyTree) -> dict[str, tuple[Values, ...]]:
    found, records = {}, device.records(state)
    for name, given in device.ranges().items():
        (low, high, grain), steady = (given if isinstance(given, Range) else Range(*given)), records[name]
        xp = namespace(steady, low, high, device.site.pressure)
        below, above = xp.minimum(steady - low, NOT_GIVEN), xp.minimum(high - steady, NOT_GIVEN)
        if grain is None:
            grain = _GRAIN * sum(xp.where(is_given(x), abs(x), 0.0) for x in (below, above)) + 1e-30
        found[name] = (steady, below, above, grain + 0 * steady)
    return found


def has_stated_range(network: Network) -> bool:
    """Whether a field that is a limit is given, such as a tank's `height`, or a user's device has a range."""
    for name, kind in network.topology.present.items():
        values = network.devices[name].values
        if any(is_given(values[x]).any() for x, one in kind.declared.items() if one.limits):
            return True
    own = installed(network, 0 * network.nodes.elevation)
    return any(bank.one(0).ranges() for bank in own.values() if bank.kind.built_in is None)


def measure_of(network: Network, key: str) -> Measure | None:
    """Of a device's field or a flywheel; None for any other key."""
    try:
        kind, _, field = locate(network.topology, key)
    except ValueError:
        return None
    if kind in network.topology.devices:
        return network.topology.devices[kind].declared[field].measure
    return "inertia" if field == "inertia" else None


def declaration_of(network: Network, key: str) -> Declared | None:
    """Of a built-in device's field; None for any other key."""
    try:
        kind, _, field = locate(network.topology, key)
    except ValueError:
        return None
    device = network.topology.devices.get(kind)
    return device.declared[field] if device and device.built_in else None


def called(network: Network, kind: str, member: int) -> str:
    """A device in words, after "the"."""
    return f"{network.topology.devices[kind].title} at {network.topology.names[kind][member]}"


def unfit(bank: Bank) -> dict[str, Values]:
    return {} if bank.kind.built_in is None else bank.each(lambda device: device.unfit())


def check_fit(network: Network, gauge: Float[Array | np.ndarray, " nodes"]) -> None:
    """Refuses a value that cannot be right at that steady state. On NumPy leaves."""
    for kind, bank in installed(network, gauge).items():
        for field, flags in unfit(bank).items():
            if np.any(flags := flags & ~bank.is_out) and isinstance(
                device := bank.one(member := int(np.argmax(flags))), AbstractBuiltIn
            ):
                raise ValueError(device.why_unfit(network.topology.keys[kind][member], field))


def can_slam(network: Network) -> bool:
    kinds = network.topology.present.values()
    return bool(network.check_valves.slam.shape[1]) or any(x.built_in and x.built_in.slams for x in kinds)


def open_at_start(network: Network, banks: dict[str, Bank]) -> dict[str, str]:
    """By key, in words, the devices whose law needs a flow at the steady state, which has none through
    them."""
    found = {}
    for kind, bank in banks.items():
        own, direction = bank.kind.built_in, bank.kind.direction
        if own is not None and (not direction or unfit(bank)):
            continue
        state, pressure = bank.initial(), bank.site.pressure
        at_start, *nudged = (
            np.asarray(bank.residual(np.zeros(()), state, flow + 0 * pressure, pressure + rise))
            for flow, rise in ((0.0, 0.0), (0.0, -_NUDGE), (1e-6 * _NUDGE, 0.0))
        )
        slope = sum(x - at_start for x in nudged)  # as more flow lowers the node's pressure
        wanted = np.where(bank.is_out, 0.0, -at_start / np.where(slope == 0, 1e-30, slope))
        for member in np.flatnonzero(wanted * direction > 1 if direction else ~(abs(wanted) <= 1)).tolist():
            words = (
                "does not meet its own law with no flow at the steady state"
                if own is None
                else own.starts_open
            )
            found[network.topology.keys[kind][member]] = f"The {called(network, kind, member)} {words}."
    return found


def check_solved(network: Network, failed: Float[np.ndarray, " links"] | None) -> None:
    """`failed` is when each valve's, pump's and device's flow first had no solution."""
    if failed is None or not (first := failed.min()) < NEVER / 2:
        return
    topology = network.topology
    keys = [None] * len(topology.joins("valves", "pumps")[0])
    keys += [
        None if kind.built_in else key
        for name, kind in topology.devices.items()
        for key in topology.keys[name]
    ]
    if key := next((key for key, time in zip(keys, failed, strict=True) if key and time == first), None):
        node = key.removeprefix("node.").rpartition(".")[0]
        raise ValueError(
            f"The law of {key} has no solution at node {node} at {first:.4g} s: no flow was found at which "
            f"its residual is zero. Check that it is finite, and crosses zero, at any pressure that the node "
            f"can have."
        )
