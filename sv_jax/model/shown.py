"""Kinds of module: those that print their values, and those that are used too often to be slow."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import numpy as np

from . import checks

_MOST_VALUES = 12  # of an array, before its middle is left out


class Quick(eqx.Module):
    """Its methods are plain ones. Equinox makes each a pytree as it is looked up, which takes 30 µs."""

    __getattribute__ = object.__getattribute__


class Shown(eqx.Module):
    """Prints as a call with its values. Fields that are None or private are left out."""

    def __repr__(self) -> str:
        fields = ((field.name, getattr(self, field.name)) for field in dataclasses.fields(self))
        parts = (f"{name}={text(value)}" for name, value in fields if value is not None and name[0] != "_")
        return f"{type(self).__name__}({', '.join(parts)})"


def text(value: object) -> str:
    if isinstance(value, tuple | list) and not hasattr(value, "_fields"):
        return f"[{', '.join(map(text, value))}]"
    if isinstance(value, jax.Array | np.ndarray | float):
        seen = checks.known(value)
        if seen is None:
            return f"<traced, shape {np.shape(value)}>"
        formats: Any = {"float_kind": lambda x: f"{x:.6g}"}
        return np.array2string(
            np.asarray(seen), 10**6, separator=", ", formatter=formats, threshold=_MOST_VALUES
        )
    return getattr(value, "__name__", None) or repr(value)
