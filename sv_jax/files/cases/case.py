"""Reads a case file."""

import warnings
from typing import Any

import equinox as eqx
import jax

from ...model.checks import ModelWarning, hosted, known
from ..reading.text import Location
from .line.case import build_line_case
from .loaded import AbstractCase
from .network.study import build_study
from .source import Source, read_source


def load_case(case: Location) -> Any:
    """Read a case file, or a bundled example: `"water-main"`, `"town"`, `"rising-main"`, `"chen-xu"` or
    `"oil-line"`.

    A line gives a `Case`, and a network a `NetworkCase`.
    """
    source = read_source(case)
    try:
        loaded = build_case(source)
    except ValueError as error:
        raise ValueError(f"{case}: {error}") from None
    for note in loaded.notes:
        warnings.warn(note, ModelWarning, stacklevel=2)
    return on_device(loaded)


def on_device(case: AbstractCase | Location) -> Any:
    return jax.tree.map(lambda x: jax.device_put(x) if hasattr(x, "dtype") else x, case)


def as_loaded(case: AbstractCase | Location) -> Any:
    """A case or its file, for a sweep or a fit to vary its keys."""
    if not isinstance(case, AbstractCase):
        return load_case(case)
    if not eqx.tree_equal(*(known(_settings(x)) for x in (case, build_case(case.source)))):
        raise ValueError(
            "case was changed after loading, and a sweep or a fit varies the file's keys. Put the change in "
            "the file or the table."
        )
    return case


def _settings(case: AbstractCase) -> tuple[object, ...]:
    return case.posed(), case.objective, case.limits, case.uncertainty, case.aggregate


def build_case(source: Source) -> Any:
    """With NumPy leaves, which a sweep makes many times faster."""
    with hosted():
        return build_study(source) if source.is_network else build_line_case(source)
