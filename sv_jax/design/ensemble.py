"""Many lines that one schedule must suit."""

import math
from typing import NamedTuple

import equinox as eqx
import numpy as np

from ..model import checks
from ..model.checks import Number
from ..model.shown import Shown

MAX_MEMBERS = 1024


class Uncertainty(Shown):
    """Wave speed and friction, each uniform within ± that share of its value, in all pipes together.

    `members` is the number of lines to optimise over. The default grows with the spread of the waves'
    phase over the horizon.
    """

    wave_speed: float
    friction: float
    members: int | None = eqx.field(static=True)

    def __init__(self, wave_speed: Number = 0.0, friction: Number = 0.0, members: int | None = None) -> None:
        for name, value in (("wave_speed", wave_speed), ("friction", friction)):
            share = checks.number(f"uncertainty.{name}", value, "zero or more")
            if share >= 1:
                raise ValueError(
                    f"uncertainty.{name} is {share:g}. Give a share below 1, such as 0.1 for ±10%."
                )
            setattr(self, name, share)
        self.members = (
            None if members is None else checks.count("uncertainty.members", members, 2, MAX_MEMBERS)
        )


class Spread(NamedTuple):
    uncertainty: Uncertainty | None = None
    worst: bool = False  # minimise the worst cost, not the mean


def factors(
    uncertainty: Uncertainty, periods: float, most: int = 48
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each member's factors on wave speed and friction, their weights, and the factors between them."""
    # The cost of a fixed schedule oscillates with wave speed, once for each period of phase at the horizon.
    cycles = 2 * uncertainty.wave_speed * periods
    count = uncertainty.members or min(max(8 * math.ceil(cycles / 3.5), 8), most) + 1
    speeds, weights = np.linspace(-1, 1, count), np.r_[0.5, np.ones(count - 2), 0.5]
    between = (speeds[:-1] + speeds[1:]) / 2
    frictions, frictions_between = speeds, between
    if uncertainty.wave_speed and uncertainty.friction:  # a golden-ratio lattice, and the four corners
        lattice = 2 * np.mod(0.5 + np.arange(2 * count) * (5**0.5 - 1) / 2, 1) - 1
        speeds, weights = np.r_[-1, speeds, 1], np.r_[0.25, 0.25, weights[1:-1], 0.25, 0.25]
        frictions, frictions_between = (
            np.r_[-1, 1, lattice[: count - 2], -1, 1],
            lattice[count : 2 * count - 1],
        )

    sizes = np.array([uncertainty.wave_speed, uncertainty.friction])
    return (
        1 + np.c_[speeds, frictions] * sizes,
        weights / weights.sum(),
        1 + np.c_[between, frictions_between] * sizes,
    )
