"""From a datasheet's figures to the model's: wave speed from the wall, and friction from its roughness."""

import math
from typing import NamedTuple

from ...model.pipe import GRAVITY
from ...model.unsteady import LAMINAR_BELOW
from .sections import Fluid, Walls

SLOW, TYPICAL = 0.1, 0.3  # m/s: below the first, a network pipe's friction is taken at the second


class Friction(NamedTuple):
    darcy: float
    laminar: bool = False


def wave_speed(walls: Walls, diameter: float, fluid: Fluid) -> float | None:
    if walls.wall_thickness is None or walls.youngs_modulus is None:
        return walls.wave_speed
    # Korteweg's formula, for a thin wall.
    return (
        fluid.rho * (1 / fluid.bulk_modulus + diameter / (walls.youngs_modulus * walls.wall_thickness))
    ) ** -0.5


def friction(walls: Walls, diameter: float, flow: float, fluid: Fluid, name: str = "pipe") -> Friction:
    """At a flow above zero."""
    if walls.hazen_williams is not None:
        return Friction(hazen_williams(walls.hazen_williams, diameter, flow))
    if walls.roughness is None:
        return Friction(walls.friction or 0.0)
    if walls.roughness > 0.1 * diameter:
        raise ValueError(
            f"{name}.roughness is {walls.roughness:g} m, over a tenth of the diameter. A bare number is in "
            'metres: give a unit, as in "0.1 mm".'
        )
    reynolds = 4 * flow * fluid.rho / (math.pi * diameter * fluid.mu)
    if reynolds < LAMINAR_BELOW:
        return Friction(0.0, laminar=True)
    return Friction(colebrook(reynolds, walls.roughness / diameter))


def colebrook(reynolds: float, relative_roughness: float) -> float:
    from fluids.friction import friction_factor  # slow to load

    return friction_factor(reynolds, relative_roughness)


def hazen_williams(c: float, diameter: float, flow: float) -> float:
    """The Darcy factor with the same loss at this flow."""
    slope = 10.667 * (flow / c) ** 1.852 / diameter**4.871
    return slope * 2 * GRAVITY * diameter * (math.pi / 4 * diameter**2 / flow) ** 2
