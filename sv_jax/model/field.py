"""The method-of-lines vector field: the one statement of the physics (the paper's equations 2 and 3).

    dpᵢ/dt = (vᵢ₋₁ − vᵢ)/Cᵢ                      i = 1 … N,    v_N = u
    dvᵢ/dt = (pᵢ − pᵢ₊₁)/Iᵢ − (kᵢ|vᵢ| + lᵢ)·vᵢ    i = 0 … N−1,  p₀ = 0

p is the surge over static pressure, so gravity drops out and float32 keeps its digits. v is the flow,
measured as its velocity in the last pipe, so a junction conserves it. For one pipe, C = Δl/ρc², I = ρΔl,
k = f/2D, and in laminar flow l = 32ν/D².
"""

import abc
import dataclasses
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .checks import Scalar
from .valve import root
from .walls.unsteady import Memory, Wall

Nodes = Float[Array, " cells"]
_AT_REST = 1e-10  # m/s


class AbstractField(eqx.Module):
    """The momentum equation, which lines and networks share. They differ in how pipes are joined."""

    stiffness: Nodes | Scalar  # 1/C
    mobility: Nodes | Scalar  # 1/I
    friction: Nodes | Scalar  # k
    laminar: Nodes | Scalar | None  # l

    @abc.abstractmethod
    def acceleration(self, surge: Nodes) -> Nodes:
        """By pressure alone."""

    def drag(self, flow: Nodes) -> Nodes:
        """k·|v|."""
        return self.friction * _speed(flow)

    def flow_rate(
        self,
        surge: Nodes,
        flow: Nodes,
        wall: Wall | None = None,
        memory: Memory | None = None,
        push: Nodes | None = None,
    ) -> tuple[Nodes, Memory | None]:
        """dv/dt, and the rate of the wall's memory. `push` is a further pressure across each cell."""
        drag = self.drag(flow) if self.laminar is None else self.drag(flow) + self.laminar
        rate = self.acceleration(surge) - drag * flow
        rate = rate if push is None else rate + self.mobility * push
        if wall is None or memory is None:
            return rate, None
        rate = (rate - jnp.sum(wall.weight * memory, axis=0)) / (1 + wall.inertia)
        return rate, rate - wall.rate * memory

    def per(self, seconds: Array | float) -> Self:
        """The same field with time counted in units of `seconds`."""
        rates = {name: getattr(self, name) for name in ("stiffness", "mobility", "friction", "laminar")}
        return dataclasses.replace(self, **jax.tree.map(lambda x: x * seconds, rates))


def orifice(conductance: Array, drop: Array, impedance: Array | None = None) -> Array:
    """The u that solves u = conductance·√(drop − impedance·u), with the root's sign kept."""
    if impedance is None:
        return conductance * root(drop)
    load = conductance * impedance
    divisor = load + root(load**2 + 4 * jnp.abs(drop))
    return 2 * conductance * drop / jnp.where(divisor == 0, 1.0, divisor)


@jax.custom_jvp
def _speed(flow: Nodes) -> Nodes:
    return jnp.abs(flow)


@_speed.defjvp
def _speed_jvp(primals: tuple[Nodes], tangents: tuple[Nodes]) -> tuple[Nodes, Nodes]:
    """Liquid at rest takes the mean of both slopes, even where reversal leaves round-off in its flow."""
    (flow,), (tangent,) = primals, tangents
    speed = _speed(flow)
    return speed, jnp.where(speed > _AT_REST, jnp.where(flow < 0, -1.0, 1.0), 0.0) * tangent
