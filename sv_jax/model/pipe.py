"""A pipe, and the constants of the liquid in it."""

import math

from jaxtyping import Array, Float

from . import checks
from .checks import Number, Scalar, Sign, Table
from .creep import creep_table
from .shown import Shown

GRAVITY = 9.80665


ATMOSPHERE = 101_325.0


WATER_VISCOSITY = 1.002e-3


POISEUILLE = 64.0  # f·Re of laminar flow in a round pipe

PIPE_FIELDS: dict[str, tuple[Sign, str]] = {
    "length": ("positive", "m"),
    "diameter": ("positive", "m"),
    "wave_speed": ("positive", "m/s"),
    "friction": ("zero or more", ""),
    "rise": ("finite", "m"),
}


class Pipe(Shown):
    """A straight pipe, in SI units. `friction` is Darcy's factor; `rise` is outlet minus inlet height.

    `minor_loss` is the sum of its fittings' loss coefficients, spread along it. `laminar=True` adds drag that
    is linear in the flow, f = 64/Re at the line's viscosity; a number is that constant f·Re.

    A plastic wall has `creep`, rows of a Kelvin-Voigt element's compliance (1/Pa) and retardation time (s),
    and a `wall_thickness`. Its `wave_speed` is then the instantaneous one.
    """

    length: Scalar
    diameter: Scalar
    wave_speed: Scalar
    friction: Scalar
    rise: Scalar
    minor_loss: Scalar | None
    laminar: Scalar | None
    wall_thickness: Scalar | None
    creep: Float[Array, "elements 2"] | None

    def __init__(
        self,
        length: Number,
        diameter: Number,
        wave_speed: Number | None,
        friction: Number,
        rise: Number = 0.0,
        *,
        minor_loss: Number | None = None,
        laminar: Number | None = False,
        wall_thickness: Number | None = None,
        creep: Table | None = None,
    ) -> None:
        if (creep is None) != (wall_thickness is None):
            raise ValueError("pipe.creep and pipe.wall_thickness only act together. Give both, or neither.")
        self.creep = None if creep is None else creep_table("pipe.creep", creep)
        self.wall_thickness = (
            None if creep is None else checks.scalar("pipe.wall_thickness", wall_thickness, "positive", "m")
        )
        laminar = POISEUILLE if laminar is True else None if laminar is False else laminar
        for name, value in (("minor_loss", minor_loss), ("laminar", laminar)):
            checked = None if value is None else checks.scalar(f"pipe.{name}", value, "zero or more")
            setattr(self, name, checked)
        values = (length, diameter, wave_speed, friction, rise)
        for (name, (sign, unit)), value in zip(PIPE_FIELDS.items(), values, strict=True):
            setattr(self, name, checks.scalar(f"pipe.{name}", value, sign, unit))
        seen = checks.known((self.rise, self.length))
        if seen is not None and abs(seen[0]) > seen[1] * (1 + 1e-6):
            raise ValueError(
                f"pipe.rise is {seen[0]:g} m, more than pipe.length, {seen[1]:g} m. "
                "Give the length along the pipe."
            )

    @property
    def area(self) -> Scalar:
        return math.pi / 4 * self.diameter**2

    @property
    def loss_coefficient(self) -> Scalar:
        """f·L/D, and the minor loss."""
        walls = self.friction * self.length / self.diameter
        return walls if self.minor_loss is None else walls + self.minor_loss
