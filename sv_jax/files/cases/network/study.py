"""A network's case file as a whole: its load cases, and its values that are left to choose."""

import dataclasses
from collections.abc import Mapping, Sequence

import equinox as eqx

from ....design.study.choices import Between, Free, as_sized, is_size
from ....design.study.scenario import MOST_SCENARIOS, Scenario, check_not_overridden
from ....design.study.study import merged
from ....model import checks
from ....model.network.network import Network
from .. import keys as case_keys
from .. import sections
from ..source import Keys, Source, collected, flattened
from . import schema
from .case import NetworkCase, build_network_case, in_local_pressures
from .effects import NO_EFFECT, has_effect
from .ranges import Ranged, ranged, with_values

_SHARED = ("control", "objective", "output", "uncertainty")


def build_study(source: Source) -> NetworkCase:
    ranges, keys = ranged(source.keys)
    case, own = _cases(source.with_keys(keys), None)
    if ranges and (local := in_local_pressures(source, case.network)).keys != source.keys:
        return dataclasses.replace(build_study(local), source=source)
    _check_effects(source.with_keys(keys), own)
    free = tuple(Between(x.key, x.low, x.high, x.value, is_size(case.network, x.key)) for x in ranges)
    notes = [
        f'In "{name}": {note}' for name, one in own.items() for note in one.notes if note not in case.notes
    ]
    return dataclasses.replace(
        case,
        source=source,
        scenarios=_scenarios(case, own),
        free=Free(free, _Rebuilding(source.with_keys(keys), tuple(ranges), free)) if free else None,
        notes=(*case.notes, *notes),
        assumptions=merged([case.assumptions, *(one.assumptions for one in own.values())]),
    )


@dataclasses.dataclass(frozen=True)
class _Rebuilding:
    """From the file's keys, so that whatever a value implies follows, as friction does from a diameter."""

    source: Source = dataclasses.field(compare=False)
    ranges: tuple[Ranged, ...]
    free: tuple[Between, ...]

    def __call__(self, values: Mapping[str, float], only: str | None) -> tuple[Network, Sequence[Scenario]]:
        source = self.source.with_keys(
            with_values(self.source.keys, {x.path: values[x.key] for x in self.ranges})
        )
        with collected(), checks.hosted():
            case, own = _cases(source, only)
        sized = [
            dataclasses.replace(x, network=as_sized(own[x.name].network, self.free))
            for x in _scenarios(case, own)
        ]
        return as_sized(case.network, self.free), sized


def _cases(source: Source, only: str | None) -> tuple[NetworkCase, dict[str, NetworkCase]]:
    """The case itself, and that of each load case, or of the `only` one."""
    if "scenario" not in source.keys:
        return build_network_case(source), {}
    listed = sections.validate(schema.Document, source.keys)[0].scenario
    checks.count("the number of scenarios", len(listed), 0, MOST_SCENARIOS)
    base, own = source.with_keys({key: x for key, x in source.keys.items() if key != "scenario"}), {}
    case = build_network_case(base)
    for given, written in zip(listed, source.keys["scenario"], strict=True):
        if given.name in own:
            raise ValueError(f'Two scenarios are called "{given.name}". Give each a name of its own.')
        try:
            if only in (None, given.name):
                own[given.name] = build_network_case(_changed(base, given, written))
        except ValueError as error:
            raise ValueError(f'scenario "{given.name}": {error}') from None
    return case, own


def _changed(base: Source, given: schema.Scenario, written: Keys) -> Source:
    own = {"event": written["event"]} if "event" in written else {}
    source = base.with_keys(
        base.keys | own | {"limits": base.keys.get("limits", {}) | written.get("limits", {})}
    )
    changes = [(case_keys.parameter(key, source), value) for key, value in flattened(given.set).items()]
    if shared := [one.name for one, _ in changes if one.places[0][0] in _SHARED]:
        raise ValueError(f"{shared[0]} is the same in all load cases. Take it out of set.")
    source = case_keys.changed(source, changes)
    controls, moved = (
        source.keys.get("control", []),
        {str(x.get("link")) for x in source.keys.get("event", ())},
    )
    if unknown := set(given.controls or ()) - {str(x["link"]) for x in controls}:
        raise ValueError(
            f"controls names {unknown.pop()}, which has no [[control]]. Name the links that have one."
        )
    source.keys["control"] = [
        x
        for x in controls
        if (str(x["link"]) not in moved if given.controls is None else str(x["link"]) in given.controls)
    ]
    return source


def _check_effects(source: Source, own: dict[str, NetworkCase]) -> None:
    """Refuses a `set` that can change nothing."""
    shown: set[str] = set()
    for written, (name, case) in zip(source.keys.get("scenario", ()), own.items(), strict=True):
        for key, value in flattened(written.get("set", {})).items():
            target = case_keys.parameter(key, case.source)
            try:
                check_not_overridden(case.network, target.name)
                if key not in shown and not has_effect(case, target, value, build_network_case):
                    raise ValueError(f"{key} {NO_EFFECT}")
            except ValueError as error:
                raise ValueError(f'scenario "{name}": {error}') from None
            shown.add(key)


def _scenarios(case: NetworkCase, own: dict[str, NetworkCase]) -> tuple[Scenario, ...]:
    return tuple(
        Scenario(
            name,
            events=() if one.source.keys.get("event") == [] else None,
            limits=None if eqx.tree_equal(one.limits, case.limits) else one.limits,
            controls=[control.link for control in one.controls],
            network=one.network,
        )
        for name, one in own.items()
    )
