"""Figures. Each function draws on `ax`, or on a new figure, and returns the axes. `units` is "si" or "us"."""

from .fit import fitted, residual
from .line import (
    costate,
    costate_error,
    envelope,
    response,
    schedule,
    space_time,
    surface,
    taylor,
    valve_pressure,
)
from .linear import bode
from .network import events, heads, pressure_map, reading, sensitivity_map
from .section import long_section

__all__ = [
    "bode",
    "costate",
    "costate_error",
    "envelope",
    "events",
    "fitted",
    "heads",
    "long_section",
    "pressure_map",
    "reading",
    "residual",
    "response",
    "schedule",
    "sensitivity_map",
    "space_time",
    "surface",
    "taylor",
    "valve_pressure",
]
