"""Keys of a case, as a sweep table's headings or a fit's parameters name them."""

import copy
import difflib
import re
from typing import Any, NamedTuple

from ...model import checks
from ...model.network.topology import FITTINGS, Names
from ..reading import units
from . import sections
from .epanet.imported import read_epanet
from .line import schema
from .network import schema as network_schema
from .sections import Section
from .source import Source

EXPECTED = "Name columns by case keys, such as pipe.length or closure.duration."
_KEY = re.compile(r"([a-z]+)(?:\.?(\d+)|\[(\d+)\])?\.(\w+)")
_PART = re.compile(
    rf"(?i)#? *(link|node) ?\. ?(.+?)(?:\.({'|'.join([*network_schema.DEVICES, *FITTINGS.values()])}))?"
    r" ?\. ?([a-z_ ]+?) *(?:[(\[].*[)\]]|%)?"
)
_CREEP = re.compile(r"(?i)(.+\.creep)\.(\d+)\.([a-z_ ]+?) *(?:[(\[].*[)\]])?")
_NETWORK_SECTIONS = {
    name: model
    for name in network_schema.Document.model_fields
    if name not in ("node", "link", "output", "scenario")
    and (model := sections.inner(network_schema.Document, name))
}
_NETWORK_KEYS = [f"{name}.{key}" for name, model in _NETWORK_SECTIONS.items() for key in model.model_fields]
# What people call the keys in a heading of their own.
_ALIASES = {
    "pipe.length": "len l",
    "pipe.diameter": "dia diam bore d dn od inside_diameter internal_diameter inner_diameter",
    "pipe.wave_speed": "wavespeed celerity c a",
    "pipe.friction": "f friction_factor darcy",
    "pipe.wall_thickness": "wall thickness",
    "pipe.hazen_williams": "hw c_factor",
    "closure.initial_flow": "flow flow_rate flowrate discharge q",
    "closure.initial_velocity": "velocity v",
    "closure.initial_opening": "opening",
    "closure.duration": "closure_time closing_time closure time",
}


class Target(NamedTuple):
    """Places in a case's keys that take one value."""

    name: str  # without a pipe's number
    model: type[Section]
    places: tuple[tuple[Any, ...], ...]  # paths to the sections
    key: str

    @property
    def annotation(self) -> str:
        return str(self.model.model_fields[self.key].annotation)


def target(name: str, source: Source, heading: str) -> Target | None:
    """What a heading in lower case, without its unit, sets. None if it is no key."""
    if (element := _CREEP.fullmatch(heading.strip())) and (
        whole := target(element[1].lower(), source, element[1])
    ):
        return _element(whole, element, source)
    if source.is_network:
        return (
            _part(found, source)
            if (found := _PART.fullmatch(heading.strip()))
            else _setting(name, source, heading)
        )
    match, count = _KEY.fullmatch(name), len(source.keys["pipe"])
    if match is None or (key := f"{match[1]}.{match[4]}") not in schema.KEYS:
        return None
    number = match[2] or match[3]
    if number is not None and (match[1] != "pipe" or not 1 <= int(number) <= count):
        raise ValueError(f'"{heading}" names no pipe of this case. Pipes count from 1 to {count}.')
    if number is None and count > 1 and key in ("pipe.length", "pipe.rise"):
        raise ValueError(f'"{heading}" could mean any of {count} pipes. Say which, as in pipe.1.{match[4]}.')
    pipes = [int(number) - 1] if number else range(count)
    places = tuple(("pipe", i) for i in pipes) if match[1] == "pipe" else ((match[1],),)
    return Target(key, schema.SECTIONS[match[1]], places, match[4])


def elements_of(whole: Target, source: Source) -> int:
    """How many elements of creep all of those pipes have."""
    pipes = [source.keys.get(section, {}) for section, _ in whole.places]
    found = (
        x[at] if isinstance(x, list) else x.get(at, {})
        for x, (_, at) in zip(pipes, whole.places, strict=True)
    )
    return min(len(pipe.get("creep", ())) for pipe in found)


def _element(whole: Target, match: re.Match[str], source: Source) -> Target:
    key, count = match[3].lower().replace(" ", "_"), elements_of(whole, source)
    if key not in sections.Creep.model_fields or not 1 <= int(match[2]) <= count:
        raise ValueError(
            f'"{match[0]}" is not a case key. {match[1]} has {count} elements, counted from 1, each with a '
            "compliance and a retardation_time."
        )
    places = tuple((*place, "creep", int(match[2]) - 1) for place in whole.places)
    return Target(f"{whole.name}.{match[2]}.{key}", sections.Creep, places, key)


def _part(match: re.Match[str], source: Source) -> Target:
    section, name, device, key = (
        match[1].lower(),
        match[2],
        (match[3] or "").lower(),
        match[4].lower().replace(" ", "_"),
    )
    names, epanet = list(source.keys.get(section, ())), source.keys.get("network", {}).get("epanet")
    names += getattr(read_epanet(source.folder / epanet), f"{section}s") if epanet else ()
    model = sections.inner(network_schema.Document, section)
    model = sections.inner(model, device) if model and device else model
    if name not in names:
        raise ValueError(
            f'"{match[0]}" names no {section} of this case.{Names(names, section).nearest(name)}'
        )
    if model is None or key not in model.model_fields:
        hint = checks.suggestion(key, list(model.model_fields)) if model else ""
        raise ValueError(f'"{match[0]}" is not a case key: a {device or section} has no {key}.{hint}')
    place = (section, name, device) if device else (section, name)
    return Target(".".join((*place, key)), model, (place,), key)


def _setting(name: str, source: Source, heading: str) -> Target | None:
    if (match := _KEY.fullmatch(name)) is None or (key := f"{match[1]}.{match[4]}") not in _NETWORK_KEYS:
        return None
    section, number = match[1], match[2] or match[3]
    count = len(source.keys.get(section, ())) if section in ("event", "control") else None
    if count == 0 or (number and not 1 <= int(number) <= (count or 0)):
        raise ValueError(
            f'"{heading}" names no {section} of this case, which has {count or 0} to count, from 1.'
        )
    places = (
        [(section,)]
        if count is None
        else [(section, i) for i in ([int(number) - 1] if number else range(count))]
    )
    return Target(key, _NETWORK_SECTIONS[section], tuple(places), match[4])


def looks_like_key(name: str) -> bool:
    match = _KEY.fullmatch(name)
    return bool(_PART.fullmatch(name) or _CREEP.fullmatch(name)) or bool(
        match
        and (
            match[1] in {*schema.SECTIONS, *_NETWORK_SECTIONS}
            or any(key.endswith(f".{match[4]}") for key in schema.KEYS)
        )
    )


def nearest(name: str, known: list[str] = schema.KEYS) -> tuple[str, bool] | None:
    """The key that a label may have been meant as, and whether that is all but certain."""
    if match := _KEY.fullmatch(name):
        found = difflib.get_close_matches(f"{match[1]}.{match[4]}", known, n=1)
        if found or looks_like_key(name):
            return (found or [known[0]])[0], True
    names: dict[str, str] = {}
    for key in sorted(known, key=lambda key: not key.startswith(("pipe.", "closure."))):
        for spelling in (key.split(".")[-1], key.replace(".", "_"), *_ALIASES.get(key, "").split()):
            names.setdefault(spelling, key)
    words = [word for word in re.split(r"[_.,/:]+|(?<=[a-z])(?=\d+_)", name) if word and not word.isdigit()]
    cuts = [("_".join(words[:cut]), words[cut:]) for cut in range(len(words), 0, -1)]
    for stem, rest in cuts:
        if stem in names and (len(stem) > 2 or not rest or _is_unit(rest)):
            spelt_out = stem == names[stem].replace(".", "_")
            return names[stem], spelt_out or (_is_unit(rest) if rest else len(stem) > 2)
    for stem, rest in cuts:
        close = len(stem) > 4 and difflib.get_close_matches(stem, names, 1, 0.8)
        if close and (not rest or _is_unit(rest)):
            return names[close[0]], False
    return next(((names[word], False) for word in words if len(word) > 3 and word in names), None)


def _is_unit(words: list[str]) -> bool:
    return any(units.is_unit(mark.join(words)) for mark in "/ ")


def parameter(name: str, source: Source) -> Target:
    """A key that must be one."""
    if found := target(name.lower(), source, name):
        return found
    near = nearest(name.lower(), known(source))
    hint = f' Did you mean "{near[0]}"?' if near else checks.suggestion(name, known(source))
    raise ValueError(f'"{name}" is not a case key.{hint}')


def changed(source: Source, values: list[tuple[Target, object]]) -> Source:
    """With these values, each in place of any key that says the same thing another way."""
    keys, given = copy.deepcopy(source.keys), set()
    for one, value in values:
        for place in one.places:
            section: Any = keys
            for part in place:
                if not isinstance(part, int) and isinstance(section.get(part, True), bool):
                    section[part] = {}  # left out, or a check valve that was only a flag
                section = section[part]
            if one.model is sections.Creep:
                section[list(one.model.model_fields).index(one.key)] = value
                continue
            for rival in _rivals(one, section):
                if (*place, rival) not in given:
                    section.pop(rival, None)
            section[one.key] = value
            given.add((*place, one.key))
    return source.with_keys(keys)


def _rivals(one: Target, section: dict[str, object]) -> list[str]:
    groups = (ways for ways, _ in one.model.alternatives_with(section) if any(one.key in way for way in ways))
    return [key for ways in groups for way in ways if one.key not in way for key in way]


def known(source: Source) -> list[str]:
    return _NETWORK_KEYS if source.is_network else schema.KEYS
