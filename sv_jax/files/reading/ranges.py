"""Plausible sizes of bare numbers in a case file, which catch a forgotten unit.

They hold any real line or laboratory rig. A number with its unit written is taken as it is.
"""

import math
from typing import NamedTuple

from . import units


class Range(NamedTuple):
    """Magnitudes in SI. Zero is always allowed, where the field's sign allows it."""

    kind: units.Kind
    low: float = 0.0
    high: float = math.inf
    usual: tuple[float, float] = (0.0, math.inf)  # outside this, but inside the range, a note asks
    guesses: tuple[str, ...] = ()  # the units that it was most likely meant in
    advice: str = ""

    def check(self, number: float) -> str | None:
        """A note if the bare number is unusual. An error continues a sentence about it."""
        size = abs(number)
        if size == 0 or max(self.low, self.usual[0]) <= size <= min(self.high, self.usual[1]):
            return None
        fitting = [
            f'"{number:g} {unit}"'
            for unit in self.guesses
            if max(self.low, self.usual[0])
            <= size * units.quantity(1, self.kind, unit)
            <= min(self.high, self.usual[1])
        ]
        read = f"a bare number is in {self.kind.unit}, and that is" if self.kind.unit else "that is"
        hint = self.advice or (f"Did you mean {' or '.join(fitting[:2])}?" if fitting else "")
        if self.low <= size <= self.high:
            return f"{read} unusual. {hint} Write its unit to confirm it.".replace("  ", " ")
        keep = f"{number:g} {self.kind.unit}" if self.kind.unit else f"{100 * number:g} %"
        raise ValueError(
            f'{read} far outside any real line. {hint} To keep it, write "{keep}"'.replace("  ", " ")
        )


_PRESSURES = ("bar", "kPa", "psi", "MPa")
LENGTH = Range(units.LENGTH, 1e-3, 1e7, guesses=("km", "mm"))
DIAMETER = Range(units.LENGTH, 1e-5, 15, (1e-3, 3.9), ("mm", "in"))
WALL = Range(units.LENGTH, 1e-6, 1.5, (1e-4, 0.1), ("mm", "in"))
ROUGHNESS = Range(units.LENGTH, 0, 0.9, (0, 0.01), ("mm", "in"))
HEIGHT = Range(units.LENGTH, 0, 1e4, guesses=("mm", "ft"))
HEAD = Range(units.HEAD, 0, 3e4, advice="Is it a pressure?")
WAVE_SPEED = Range(units.VELOCITY, 3, 2200, guesses=("ft/s", "km/s"))
VELOCITY = Range(units.VELOCITY, 0, 80, (0, 20), ("cm/s", "ft/min"))
FLOW = Range(units.FLOW, 0, 3000, guesses=("L/s", "m3/h", "gpm"))
YOUNGS_MODULUS = Range(units.STRESS, 5e5, 2e12, (5e7, 2e12), ("GPa", "MPa", "ksi", "psi"))
BULK_MODULUS = Range(units.STRESS, 1e6, 1e11, guesses=("GPa", "MPa", "psi", "kPa"))
DENSITY = Range(units.DENSITY, 68, 25e3, guesses=("g/cm3", "lb/ft3", "lb/gal"))
SPECIFIC_GRAVITY = Range(
    units.RATIO, 0.068, 25, advice="It is the density over water's. Is it fluid.density?"
)
VISCOSITY = Range(units.VISCOSITY, 1e-5, 100, (1e-5, 0.79), ("cP",))
KINEMATIC = Range(units.KINEMATIC, 5e-8, 0.1, guesses=("cSt",))
MARGIN = Range(units.STRESS, 100, 1e8, (500, 1e7), _PRESSURES)
PRESSURE = Range(units.GAUGE, 1000, 1e9, (5e3, 1e9), _PRESSURES)
ALTITUDE = Range(units.LENGTH, 0, 6000, guesses=("ft",))
ATMOSPHERE = Range(units.ABSOLUTE, 2e4, 2e5, guesses=("kPa", "bar", "psi", "hPa"))
VAPOUR_PRESSURE = Range(units.ABSOLUTE, 0, 2.5e7)
FRICTION = Range(
    units.RATIO,
    0,
    20,
    (0, 1),
    advice="It is Darcy's factor, typically 0.02. For a Hazen-Williams C, use the key hazen_williams.",
)
HAZEN_WILLIAMS = Range(units.RATIO, 20, 200, advice="C is typically 130. For Darcy's factor, use friction.")
LOSS = Range(units.RATIO, 0, 1e9)
OPENING = Range(units.OPENING, 0, 1, guesses=("%",))
TIME = Range(units.TIME, 1e-10)
AREA = Range(units.AREA, 1e-6, 1e8)
VOLUME = Range(units.VOLUME, 1e-7, 2e5, (0, 300), ("L", "gal"))
INERTIA = Range(units.INERTIA, 1e-6, 1e8)
GD2 = Range(units.GD2, 1e-6, 1e8)
ROTATION = Range(units.ROTATION, 1, 700, (1, 380), ("rpm",))
SHARE = Range(units.RATIO)
POWER = Range(units.POWER, 1, 1e9, (100, 1e9), ("kW", "hp"))
COMPLIANCE = Range(units.COMPLIANCE, 1e-14, 1e-6, guesses=("1/GPa", "1/MPa"))
DECELERATION = Range(units.ACCELERATION, 0, 1e3)
SPECIFIC_SPEED = Range(
    units.RATIO, 2, 450, advice="It is in rpm, m³/s and m. Divide one in US units by 51.6."
)
REGULATOR_RATE = Range(units.FREQUENCY, 0, 1e3, (0, 1), ("%/s",))
