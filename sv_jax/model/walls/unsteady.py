"""Unsteady friction: the wall remembers past accelerations.

    F = (4ν/R²) ∫ W(ν(t − t′)/R²) v̇(t′) dt′,        W(τ) = (1/π) ∫ exp(−(s² + B)τ) ds, from s₀ to ∞

With s₀ = 0 and B = Re^κ/12.86 this is Vardy and Brown's weighting function for smooth pipes. With B = 0 and
s₀ = 12/π it is the integral that Zielke's laminar sum approaches, with the same area, 1/12. Cutting s into
bands makes it a sum of exponentials, each with a state ẏ = v̇ − n·y, so the system stays an ODE.
"""

import math

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..checks import Scalar
from ..fluid import LAMINAR_BELOW

TERMS = 8
_FASTEST = 8.0  # decays a step; anything faster acts at once, as added inertia

Cells = Float[Array, " cells"]
Memory = Float[Array, "terms cells"]


class Wall(eqx.Module):
    """F = Σ weight·y + inertia·v̇, with ẏ = v̇ − rate·y."""

    rate: Memory
    weight: Memory
    inertia: Cells


def build_wall(diffusion: Cells, reynolds: Cells, step: Scalar) -> Wall:
    """`diffusion` is ν/R². Each band keeps the height and the area of its part of W."""
    turbulent = reynolds >= LAMINAR_BELOW
    safe = jnp.where(turbulent, reynolds, LAMINAR_BELOW)
    root = jnp.sqrt(safe ** jnp.log10(15.29 / safe**0.0567) / 12.86)
    low = jnp.where(turbulent, root / 3, 12 / math.pi)
    high = jnp.maximum(jnp.sqrt(_FASTEST / (diffusion * step)), 16 * low)
    edges = low * (high / low) ** np.linspace(0, 1, TERMS + 1)[:, None]
    edges = jnp.where(turbulent & (np.arange(TERMS + 1) == 0)[:, None], 0.0, edges)
    beyond = jnp.where(turbulent, jnp.arctan2(root, edges) / root, 1 / jnp.maximum(edges, low)) / math.pi
    height = jnp.diff(edges, axis=0) / math.pi
    return Wall(diffusion * height / -jnp.diff(beyond, axis=0), 4 * diffusion * height, 4 * beyond[-1])
