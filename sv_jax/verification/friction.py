"""Friction at each reach's own flow, restated for the characteristics solver.

A logarithm for each reach and step would take longer than all the rest. So the turbulent part of each pipe's
law is fitted beforehand by a polynomial in the fourth root of the flow, to within 0.05% of the loss.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..model.devices.fields import is_given
from ..model.fluid import GRAVITY, LAMINAR_BELOW, TURBULENT_FROM
from ..model.walls.friction import WallLaw

Pipes = Float[np.ndarray, " pipes"]
TERMS = 6
_SAMPLES = 24
_SLOWEST, _FASTEST = 0.02, 12.0  # m/s, between which the fit is made
_AT_ONCE = 1e13  # s/m: Hazen and Williams's law has no laminar part


class Rough(NamedTuple):
    """Each reach's loss over its flow q, beyond the laminar one: Σ terms[k]·q^(k/4), once it is turbulent."""

    terms: Float[np.ndarray, "terms *reaches"]
    reynolds: Float[np.ndarray, "*reaches"]  # for each unit of flow

    def resistance(self, flow: Array | np.ndarray | float) -> Array:
        """At a flow of zero or more."""
        xp = np if isinstance(flow, np.ndarray | float) else jnp
        root, total = xp.sqrt(xp.sqrt(flow)), self.terms[-1]
        for k in reversed(range(TERMS - 1)):
            total = total * root + self.terms[k]
        share = (flow * self.reynolds - LAMINAR_BELOW) * (1 / (TURBULENT_FROM - LAMINAR_BELOW))
        return total * xp.minimum(xp.maximum(share, 0.0), 1.0)


def laminar_drag(law: WallLaw) -> Pipes:
    """f·|v| by Hagen and Poiseuille."""
    return np.asarray(is_given(law.roughness) * 64 * law.viscosity / law.diameter)


def _turbulent_drag(law: WallLaw, speed: Float[np.ndarray, "*samples pipes"]) -> np.ndarray:
    reynolds = np.maximum(speed * law.diameter / law.viscosity, LAMINAR_BELOW)
    relative = np.where(is_given(law.roughness), law.roughness, 0.0) / law.diameter
    factor = swamee_jain = 0.25 / np.log10(relative / 3.7 + 5.74 / reynolds**0.9) ** 2
    for _ in range(14):
        factor = 0.25 / np.log10(relative / 3.7 + 2.51 / (reynolds * np.sqrt(factor))) ** 2
    flow = speed * np.pi / 4 * law.diameter**2
    grade = 10.667 * flow**1.852 / (np.minimum(law.hazen_williams, 1e3) ** 1.852 * law.diameter**4.871)
    by_roughness = speed * np.where(law.estimated, swamee_jain * GRAVITY / 9.81456, factor)  # EPANET's g
    return np.where(is_given(law.roughness), by_roughness, 2 * GRAVITY * law.diameter * grade / speed)


def exact_drag(law: WallLaw, speed: Pipes) -> Pipes:
    """f·|v|, with no fit."""
    speed, laminar = np.maximum(speed, 1e-9), laminar_drag(law)
    share = np.interp(speed * _reynolds(law), [LAMINAR_BELOW, TURBULENT_FROM], [0.0, 1.0])
    return laminar + share * (_turbulent_drag(law, speed) - laminar)


def _reynolds(law: WallLaw) -> Pipes:
    """For each m/s."""
    return np.where(is_given(law.roughness), law.diameter / law.viscosity, _AT_ONCE)


def rough_of(law: WallLaw, loss_per_drag: Pipes, speed_per_flow: Pipes) -> Rough:
    """On NumPy leaves, for flow in whatever unit the solver counts it."""
    reynolds = _reynolds(law)
    slowest = np.maximum(LAMINAR_BELOW / reynolds, _SLOWEST)
    speed = np.geomspace(slowest, np.maximum(_FASTEST, 10 * slowest), _SAMPLES)
    drag, powers = _turbulent_drag(law, speed), np.arange(TERMS) / 4
    # By least squares, in the relative error.
    basis = (speed[..., None] ** powers / drag[..., None]).swapaxes(0, 1)
    orthogonal, triangle = np.linalg.qr(basis)
    terms = np.linalg.solve(triangle, orthogonal.sum(axis=1)[..., None])[..., 0].T
    terms[0] -= laminar_drag(law)
    return Rough(terms * loss_per_drag * speed_per_flow ** powers[:, None], reynolds * speed_per_flow)
