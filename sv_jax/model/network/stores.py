"""How much each tank and vessel can take in or give out before it spills or runs empty."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..line import GRAVITY
from .columns import is_given
from .network import Network

Stores = Float[Array | np.ndarray, " stores"]  # each tank, and then each vessel
_DEPTH, _SHARE = 0.01, 1e-3  # m of a tank's level, and of a vessel's gas
_ENDLESS = 1e30


class StoreRange(NamedTuple):
    """Volumes (m³) taken in since the steady state. `grain` is a volume too small to matter."""

    least: Stores
    most: Stores
    grain: Stores


def store_range(network: Network, gauge: Float[Array | np.ndarray, " tanks"]) -> StoreRange:
    """`gauge` is the steady pressure under each tank. A tank's floor and a vessel's are at their node."""
    tanks, vessels = network.tanks, network.vessels
    xp = jnp if isinstance(gauge, jax.Array) else np
    depth = gauge / (network.density * GRAVITY)
    shaped = is_given(vessels.area) & (vessels.water_level > 0)
    water = xp.minimum(
        vessels.volume - vessels.gas_volume, xp.where(shaped, vessels.area * vessels.water_level, _ENDLESS)
    )
    spare = tanks.area * (xp.where(is_given(tanks.height), tanks.height, 0.0) - depth)
    return StoreRange(
        -xp.concatenate([tanks.area * depth, water]),
        xp.concatenate([xp.where(is_given(tanks.height), spare, _ENDLESS), 0 * water + _ENDLESS]),
        xp.concatenate([_DEPTH * tanks.area, _SHARE * vessels.gas_volume]),
    )


def has_stated_range(network: Network) -> bool:
    """Whether a tank's `height` or a vessel's `volume` is given, which makes it a limit."""
    return bool(is_given(network.tanks.height).any() or is_given(network.vessels.volume).any())
