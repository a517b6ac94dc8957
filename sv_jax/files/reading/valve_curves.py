"""A valve's curve, as a datasheet gives it."""

from typing import NamedTuple

import numpy as np

from ...model.valve import KV_PER_CV
from . import headings, numerals, units
from .text import Location

_EXPECTED = "Give the columns opening, and one of Kv, Cv, K and Cv (%)."
_COEFFICIENTS = ("kv", "cv", "loss", "share")


class ValveCurve(NamedTuple):
    openings: np.ndarray  # from 0 to 1
    coefficients: np.ndarray  # Kv (m³/h at 1 bar), or shares of the open valve's
    size: dict[str, float]  # as arguments of `Valve`; empty for a relative curve


def read_valve_curve(path: Location) -> ValveCurve:
    table, found = headings.read_columns(
        path, "valve curve", _EXPECTED, ("opening", "closed", *_COEFFICIENTS)
    )
    name = next((name for name in _COEFFICIENTS if name in found), None)
    if not {"opening", "closed"} & set(found) or name is None:
        raise headings.wrong_columns(table, "valve curve", _EXPECTED)
    index, unit = found[name]
    openings = headings.openings(table, found)
    if name == "loss":  # a shut valve has no loss coefficient
        table, openings = table.only(np.flatnonzero(openings > 0)), openings[openings > 0]
    cells = (numerals.split(row[index]) for row in table.rows)
    relative = name == "share" or "%" in unit or any(parts and parts[2] == "%" for parts in cells)
    table.columns[index] = table.columns[index]._replace(unit="")  # Kv and Cv are units in themselves
    values = table.numbers(index, units.RATIO)
    if name == "loss" and values.min(initial=1) <= 0:
        raise table.error(int(np.argmin(values)), index, "a loss coefficient must be positive")
    openings, values = np.unique(np.c_[openings, values], axis=0).T

    if name == "loss":
        size, values = {"loss_coefficient": float(values[-1])}, np.sqrt(values[-1] / values)
    elif relative:
        size, values = {}, values / (values[-1] or 1)
    else:
        values = values * (KV_PER_CV if name == "cv" else 1)
        size = {"kv": float(values[-1])}
    if openings[0] != 0:
        openings, values = np.r_[0, openings], np.r_[0, values]
    return ValveCurve(openings, values, size)


def load_valve_curve(path: Location) -> tuple[np.ndarray, np.ndarray]:
    """Openings from 0 to 1, and the coefficient at each."""
    return read_valve_curve(path)[:2]
