"""What a network's source knew that its numbers do not say, and that a verdict must weigh."""

from typing import Literal, NamedTuple

HELD = {"PRV": "pressure", "PSV": "upstream_pressure", "FCV": "flow"}  # as a regulator's key

Pattern = tuple[tuple[str, str, int, int], ...]  # a link, its quantity, and its most events and knots


class FrozenRegulator(NamedTuple):
    """A valve that would move to keep its `setting`, a head (m) or a flow (m³/s), but is frozen."""

    link: str
    kind: str  # as EPANET calls it: PRV, PSV, PBV or FCV
    setting: float
    state: Literal["active", "open", "shut"]
    kv: float  # fully open
    recovered: float


class Origin(NamedTuple):
    horizon_given: bool = True
    viscous: bool = False  # whether any pipe has laminar drag
    unsized: tuple[str, ...] = ()  # the keys that are "smallest"
    regulators: tuple[FrozenRegulator, ...] = ()
    departures: tuple[str, ...] = ()  # of the start from the source's own solution, in words
    at_datum: tuple[str, ...] = ()  # the junctions that were given no elevation
    estimated: tuple[str, ...] = ()  # the pumps that were given no inertia
    pattern: Pattern = ()  # that its events share with other load cases
