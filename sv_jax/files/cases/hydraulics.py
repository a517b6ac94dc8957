"""From a datasheet's figures to the model's: the wave speed from the wall."""

from .sections import Fluid, Walls


def wave_speed(walls: Walls, diameter: float, fluid: Fluid) -> float | None:
    if walls.wall_thickness is None or walls.youngs_modulus is None:
        return walls.wave_speed
    # Korteweg's formula, for a thin wall.
    return (
        fluid.rho * (1 / fluid.bulk_modulus + diameter / (walls.youngs_modulus * walls.wall_thickness))
    ) ** -0.5
