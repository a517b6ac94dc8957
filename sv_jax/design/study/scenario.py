"""A load case, as a user states it and as it is run."""

import collections
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import equinox as eqx
import numpy as np

from ...dynamics.network.setup import chosen_mesh
from ...model import checks
from ...model.checks import Number
from ...model.network.events import Events, as_events, tracks
from ...model.network.mesh import Mesh, travel_times
from ...model.network.network import Network, changed_in, checked_events, covering, with_origin
from ...model.network.shape.events import pattern_of
from ...model.shown import Shown
from ..limits import Limits, over
from ..network.control import Control, with_room_for

MOST_SCENARIOS = 200
ALONE = "the case"  # the name of a network's only load case


class Scenario(Shown):
    """A load case of a network. `set` has keys and values as `Network.replace` takes them. `events` replace
    the network's own, and `events=[]` asks for the steady state alone. `limits` replace those that they name
    of the study's. `network` stands for the whole network, where more must
    differ.

    A `Control` acts in each load case whose events leave its link alone, or in those that name that link in
    `controls`.
    """

    name: str = eqx.field(static=True, converter=str)
    set: Mapping[str, Number] | None = None
    events: Events | None = None
    limits: Limits | None = None
    controls: Sequence[str] | None = eqx.field(
        static=True, default=None, converter=lambda x: x if x is None else tuple(map(str, x))
    )
    network: Network | None = None


class LoadCase(NamedTuple):
    """On NumPy leaves. `controls` are those that act in it."""

    name: str
    network: Network
    limits: Limits
    controls: tuple[Control, ...] = ()
    may_be_still: bool = True  # whether it is meant that nothing happens, if nothing does


def load_cases(
    network: Network, scenarios: Sequence[Scenario] | None, limits: Limits, controls: Sequence[Control] = ()
) -> list[LoadCase]:
    scenarios = [scenarios] if isinstance(scenarios, Scenario) else list(scenarios or [Scenario(ALONE)])
    checks.count("the number of scenarios", len(scenarios), 1, MOST_SCENARIOS)
    for i, scenario in enumerate(scenarios):
        checks.instance(f"scenarios[{i}]", scenario, Scenario)
    if twice := [name for name, count in collections.Counter(x.name for x in scenarios).items() if count > 1]:
        raise ValueError(f'Two scenarios are called "{twice[0]}". Give each a name of its own.')
    if checks.is_traced((network, scenarios)):
        raise ValueError("The network or a scenario is traced. A study runs outside jit, grad and vmap.")
    cases = []
    for scenario in scenarios:
        try:
            cases.append(_load_case(network, scenario, limits, controls))
        except ValueError as error:
            raise ValueError(f'scenario "{scenario.name}": {error}') from None
    if idle := [
        x.link for x in controls if not any(x.link == own.link for case in cases for own in case.controls)
    ]:
        raise ValueError(
            f"The control on {idle[0]} acts in no scenario. Remove it, or add one with no event on that link."
        )
    return cases


def _load_case(network: Network, scenario: Scenario, limits: Limits, controls: Sequence[Control]) -> LoadCase:
    with checks.hosted():
        network = checks.known(scenario.network or network).replace(scenario.set or {})
    if scenario.events is not None:
        network = covering(
            changed_in(network, events=checked_events(network.topology, as_events(scenario.events)))
        )
    moved = {event.target for event in network.events if event.key[0]}
    if unknown := set(scenario.controls or ()) - {control.link for control in controls}:
        raise ValueError(
            f"controls names {unknown.pop()}, which has no control. Name the links that have one."
        )
    acting = tuple(
        x
        for x in controls
        if (x.link not in moved if scenario.controls is None else x.link in scenario.controls)
    )
    for key in scenario.set or ():
        check_not_overridden(network, key)
    checks.instance("limits", own := scenario.limits or Limits(), Limits)
    may_be_still = scenario.name == ALONE or (scenario.events is not None and not network.events)
    network = checks.known(with_room_for(network, acting))
    return LoadCase(scenario.name, network, over(own, limits), acting, may_be_still)


def check_not_overridden(network: Network, key: str) -> None:
    """An event's first value is that of the steady state, so a `set` may only repeat it."""
    for first, *_ in tracks([x for x in network.events if x.quantity != "burst"]):
        is_its_key = key == f"{'link' if first.key[0] else 'node'}.{first.target}.{first.quantity}"
        if is_its_key and not np.isclose(network[key], first.values[0]):
            raise ValueError(
                f"{key} can have no effect: the event on {first.target} starts from {first.values[0]:g} "
                "whatever that is. Give the load case that event, with another first value."
            )


def check_something_happens(cases: Sequence[LoadCase]) -> None:
    """A forgotten event would leave a steady state, which holds."""
    for case in cases:
        moves = (x.quantity == "trip" or np.ptp(x.values) > 0 for x in case.network.events)
        if not (case.may_be_still or case.controls or case.network.drivers or any(moves)):
            raise ValueError(
                f'scenario "{case.name}": nothing happens in it. Give it an event, or to check its steady '
                "state alone, write event = [] (events=[])."
            )


def in_one_shape(cases: Sequence[LoadCase]) -> list[LoadCase]:
    """With one pattern of events, and the longest of the horizons that were left out, so that they compile
    once."""
    pattern = pattern_of([case.network for case in cases]) if len(cases) > 1 else ()
    longest = max((x.network.horizon for x in cases if not x.network.origin.horizon_given), default=0.0)
    networks = (
        x.network if x.network.origin.horizon_given else changed_in(x.network, horizon=longest) for x in cases
    )
    return [
        case._replace(network=with_origin(x, pattern=pattern))
        for case, x in zip(cases, networks, strict=True)
    ]


def meshes_for(cases: Sequence[LoadCase], cells: int | None) -> list[Mesh | ValueError]:
    """Load cases with the same pipes share the finest mesh that any of them needs."""
    found: list[Mesh | ValueError] = []
    for case in cases:
        try:
            found.append(chosen_mesh(case.network, cells))
        except ValueError as error:
            found.append(error)
    kinds = [(travel_times(x.network).tobytes(), x.network.step, x.network.horizon) for x in cases]
    finest: dict[object, Mesh] = {}
    for kind, mesh in zip(kinds, found, strict=True):
        if isinstance(mesh, Mesh) and mesh.step <= finest.get(kind, mesh).step:
            finest[kind] = mesh
    return [finest[kind] if isinstance(mesh, Mesh) else mesh for kind, mesh in zip(kinds, found, strict=True)]
