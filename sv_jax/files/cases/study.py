"""A case file as a whole: its system, its load cases, and its values that are left to choose."""

import dataclasses
from collections.abc import Mapping

import equinox as eqx

from ...design.choosing.free import Among, Between, Free, left_out
from ...design.scenario import MOST_SCENARIOS
from ...design.study.judging import merged
from ...design.study.study import Stated
from ...model import checks
from . import keys as case_keys
from . import sections
from .case import Case
from .effects import NO_EFFECT, has_effect
from .line import schema as line_schema
from .line.case import build_line_case, line_in_local_pressures
from .network import schema as network_schema
from .network.case import build_network_case, in_local_pressures
from .network.options import with_options, without
from .ranges import Ranged, ranged, with_values
from .source import Keys, Source, collected, flattened

_SHARED = ("control", "objective", "output", "uncertainty")
# For each kind of case: how its system is built, and how its absolute pressures are read on that.
_READERS = {
    line_schema.Document: (build_line_case, line_in_local_pressures),
    network_schema.Document: (build_network_case, in_local_pressures),
}


def build_plain(source: Source) -> Case:
    """Builds a case that has no load cases and no ranges."""
    return _READERS[source.document][0](source)


def build_study(source: Source) -> Case:
    case = _study(*with_options(source))
    return case if case.source is source else dataclasses.replace(case, source=source)


def _study(source: Source, placed: frozenset[str]) -> Case:
    """`placed` are the nodes that stand only for the sake of an option."""
    ranges, keys = ranged(source)
    fitted = source.with_keys(keys) if ranges else source
    case, own = _cases(fitted, None)
    if not (ranges or own):
        return case
    if ranges and (local := _READERS[source.document][1](source, case)).keys != source.keys:
        return _study(local, placed)
    _check_effects(fitted, own)
    choices = [one.choice(case.kernel()) for one in ranges]
    lists = tuple(one for one in choices if isinstance(one, Among))
    rebuilding = _Rebuilding(fitted, tuple(ranges), lists, placed)
    free = Free(tuple(one for one in choices if isinstance(one, Between)), rebuilding, lists)
    starts = {one.key: one.start for one in ranges if one.start is not None}
    if free.left_out(starts):
        case, own = _cases(rebuilding.source_with(starts), None)
    notes = [
        f'In "{name}": {note}' for name, one in own.items() for note in one.notes if note not in case.notes
    ]
    return dataclasses.replace(
        case,
        scenarios=tuple(_stated(case, own).scenarios),
        free=free if choices else None,
        notes=(*case.notes, *notes),
        assumptions=merged([case.assumptions, *(one.assumptions for one in own.values())]),
    )


@dataclasses.dataclass(frozen=True)
class _Rebuilding:
    """Builds from the file's keys, so that whatever a value implies follows, as friction does from a
    diameter."""

    source: Source = dataclasses.field(compare=False)
    ranges: tuple[Ranged, ...]
    lists: tuple[Among, ...]
    placed: frozenset[str]

    def source_with(self, values: Mapping[str, float]) -> Source:
        given = {one.path: one.as_written(values[one.key]) for one in self.ranges if one.key in values}
        keys = without(with_values(self.source.keys, given), left_out(self.lists, values), self.placed)
        return self.source.with_keys(keys)

    def __call__(self, values: Mapping[str, float], only: str | None) -> Stated:
        with collected(), checks.hosted():
            return _stated(*_cases(self.source_with(values), only))


def _cases(source: Source, only: str | None) -> tuple[Case, dict[str, Case]]:
    """Builds the case itself, and that of each load case, or of the `only` one."""
    if "scenario" not in source.keys:
        return build_plain(source), {}
    sections.validate(source.document, source.keys)
    checks.count("the number of scenarios", len(source.keys["scenario"]), 0, MOST_SCENARIOS)
    base, own = source.with_keys({key: x for key, x in source.keys.items() if key != "scenario"}), {}
    case = build_plain(base)
    for written in source.keys["scenario"]:
        name = str(written["name"])
        if name in own:
            raise ValueError(f'Two scenarios are called "{name}". Give each a name of its own.')
        try:
            if only in (None, name):
                own[name] = build_plain(_changed(base, written))
        except ValueError as error:
            raise ValueError(f'scenario "{name}": {error}') from None
    return case, own


def _changed(base: Source, written: Keys) -> Source:
    """Writes a load case as a case file of its own."""
    events = {"event": written["event"]} if "event" in written else {}
    limits = {"limits": base.keys.get("limits", {}) | written.get("limits", {})}
    source = base.with_keys(base.keys | events | limits)
    changes = [
        (case_keys.parameter(key, source), value) for key, value in flattened(written.get("set", {})).items()
    ]
    for target, _ in changes:
        if target.places[0][0] in _SHARED:
            raise ValueError(f"{target.name} is the same in all load cases. Take it out of set.")
    source = case_keys.changed(source, changes)
    if "control" in source.keys or "controls" in written:
        source.keys["control"] = _acting(source.keys, written)
    return source


def _acting(keys: Keys, written: Keys) -> list[Keys]:
    """Lists the controls that a load case names, or else those whose links its events leave alone."""
    controls = keys.get("control", [])
    if "controls" not in written:
        moved = {str(event.get("link")) for event in keys.get("event", ())}
        return [control for control in controls if str(control["link"]) not in moved]
    named = set(map(str, written["controls"]))
    for name in named - {str(control["link"]) for control in controls}:
        raise ValueError(f"controls names {name}, which has no [[control]]. Name the links that have one.")
    return [control for control in controls if str(control["link"]) in named]


def _check_effects(source: Source, own: dict[str, Case]) -> None:
    """Refuses a `set` that can change nothing."""
    shown: set[str] = set()
    for written, (name, case) in zip(source.keys.get("scenario", ()), own.items(), strict=True):
        for key, value in flattened(written.get("set", {})).items():
            target = case_keys.parameter(key, case.source)
            try:
                case.kernel().check_set(target.name)
                if key not in shown and not has_effect(case, target, value, build_plain):
                    raise ValueError(f"{key} {NO_EFFECT}")
            except ValueError as error:
                raise ValueError(f'scenario "{name}": {error}') from None
            shown.add(key)


def _stated(case: Case, own: dict[str, Case]) -> Stated:
    scenarios = [
        one.kernel().as_scenario(
            name,
            limits=None if eqx.tree_equal(one.limits, case.limits) else one.limits,
            may_be_still=one.source.keys.get("event") == [],
        )
        for name, one in own.items()
    ]
    return Stated(case.system, case.moves, scenarios)
