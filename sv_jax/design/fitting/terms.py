"""What a fit is given, and what it finds."""

from typing import NamedTuple

import numpy as np
from jaxtyping import PyTree

OFFSETS = ("time_offset", "gauge_offset")
_TIMING = ("wave_speed", "wall_thickness", "youngs_modulus", "bulk_modulus", "length", "area", "gas_volume")
_SIGNED = ("elevation", "rise", "head", "demand", "water_level", "outlet_head", "outlet_pressure", "pressure")
_FROM_ZERO = {
    "leak": 1e-4,
    "minor_loss": 1.0,
    "friction": 0.02,
    "demand": 1e-3,
    "outlet_pressure": 1e4,
    "pressure": 1e4,
}


class Unknown(NamedTuple):
    name: str  # as the user gave it
    key: str  # its last part
    guess: float

    @property
    def scale(self) -> float:
        return abs(self.guess) or _FROM_ZERO.get(self.key, 1.0)

    @property
    def least(self) -> float:
        return -np.inf if self.key in _SIGNED else 1e-9 * self.scale

    @property
    def sets_period(self) -> bool:
        return self.key in _TIMING


class Gauge(NamedTuple):
    """`values` are gauge pressures (Pa), or heads above the datum (m). `place` is a node; or on a line
    a distance, or None for its valve."""

    heading: str
    place: PyTree
    times: np.ndarray
    values: np.ndarray
    is_head: bool
    read_as: str = "gauge pressure in Pa, against times in s"
    was_absolute: bool = False  # and so has been converted at sea level


class Estimate(NamedTuple):
    """In SI. The error is infinite if the trace does not fix the value."""

    value: float
    std_error: float
    guess: float


class FittedTrace(NamedTuple):
    """Gauge pressures (Pa) at the trace's own times."""

    heading: str
    times: np.ndarray
    measured: np.ndarray
    fitted: np.ndarray

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.mean((self.measured - self.fitted) ** 2)))
