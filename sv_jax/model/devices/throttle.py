"""A valve between two nodes: Δp = r·(1/φ² − recovered)·Q·|Q|, where φ is its capacity."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..valve import root
from .interface import AbstractLink

_SEATED = 1e-7  # of the open valve's capacity


class Throttle(AbstractLink):
    resistance: Float[Array, " valves"]
    recovered: Float[Array, " valves"]

    def loss(self, flow: Array, setting: Array) -> Array:
        factor = 1 / jnp.where(self.is_shut(setting), 1.0, setting) ** 2 - self.recovered
        return self.resistance * factor * flow * jnp.abs(flow)

    def is_shut(self, setting: Array) -> Array:
        return setting < _SEATED

    def unseating(self, drop: Array, one_way: np.ndarray) -> Array:
        """dQ/dφ of a shut valve. Q = φ·√(Δp/r) is smooth in φ there, where `loss` is not."""
        return root(jnp.where(one_way, jnp.maximum(drop, 0.0), drop) / self.resistance)
