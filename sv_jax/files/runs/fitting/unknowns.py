"""The case keys that a fit varies."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ....design.fitting.terms import OFFSETS, Unknown
from ....model import checks
from ....model.checks import Reals
from ...cases import keys, sections
from ...cases.case import build_case
from ...cases.line import schema
from ...cases.loaded import AbstractCase
from ...cases.network import schema as network_schema
from ...cases.source import Source, collected
from .. import tasks as runs


def unknowns(case: AbstractCase, free: Sequence[str]) -> list[Unknown]:
    source: Source = case.source
    document, _ = sections.validate(
        network_schema.Document if source.is_network else schema.Document, source.keys
    )
    found = []
    for name in dict.fromkeys(one for key in free if key not in OFFSETS for one in _each(key, source)):
        target = keys.parameter(name, source)
        if "float" not in re.sub(r"list\[.*\]", "", target.annotation) or target.key in ("horizon", "step"):
            raise ValueError(f'"{name}" cannot be fitted. Choose a key that holds one physical quantity.')
        values = [_value(case, document, place, target.key) for place in target.places]
        if not all(isinstance(value, float) for value in values):
            raise ValueError(f'"{name}" has no value in the case. Give it one there, as the first guess.')
        if np.ptp(values) > 1e-9 * max(np.abs(values)):
            section = target.places[0][0]
            raise ValueError(
                f'"{name}" has several values in the case. Free each, as in {section}.1.{target.key}.'
            )
        found.append(Unknown(name, target.key, values[0] or 0.0))
    places = [(*place, one.key) for one in found for place in keys.parameter(one.name, source).places]
    if len(set(places)) < len(places):
        raise ValueError("Two free keys set the same value. Keep one.")
    return found


def _each(name: str, source: Source) -> list[str]:
    """A pipe's creep stands for all of its coefficients."""
    count = keys.elements_of(whole, source) if (whole := keys.parameter(name, source)).key == "creep" else 0
    return [f"{name}.{i + 1}.{key}" for i in range(count) for key in sections.Creep.model_fields] or [name]


def _value(case: Any, document: Any, place: tuple[Any, ...], key: str) -> Any:
    """As the file gives it, or else as it was worked out from other keys."""
    try:
        section = document
        for part in place:
            section = section[part] if isinstance(section, list | dict) else getattr(section, part)
        if (value := getattr(section, key)) is not None:
            return value
    except (KeyError, AttributeError):
        pass
    try:
        if place[0] in ("link", "node"):
            return float(case.network[".".join((*place, key))])
        value = getattr(
            case.line.pipes[place[1]] if place[0] == "pipe" else getattr(case.line, place[0]), key
        )
        return 0.0 if value is None and key == "minor_loss" else float(value)  # pyright: ignore[reportArgumentType]
    except (ValueError, AttributeError, TypeError):
        return None


def with_values(source: Source, free: Sequence[Unknown], values: Any) -> Source:
    return keys.changed(
        source, [(keys.parameter(one.name, source), float(x)) for one, x in zip(free, values, strict=True)]
    )


def builder(source: Source, free: Sequence[Unknown], schedule: Any) -> Callable[[Any], Any]:
    """From the free keys' values to a line and its control, or a network, with NumPy leaves."""

    def build(values: Reals) -> Any:
        with collected(), checks.hosted():
            case = build_case(with_values(source, free, values))
            if source.is_network:
                return runs.scheduled_network(case, schedule)[0]
            return checks.known((case.line, case.linear_closure() if schedule is None else schedule))

    return build
