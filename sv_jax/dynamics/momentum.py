"""The leapfrog's step of the flow, and its inverse.

    v⁺ = (v·(1 − l/2 + β) + a(p⁺) − F) / (1 + l/2 + β + k·|v|)

Time is in steps. Laminar drag l takes the trapezoid rule. F and β are unsteady friction's: what the wall
remembers, and the part of this step's own change that it resists at once.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from ..model.checks import Scalar
from ..model.field import AbstractField, Nodes
from ..model.walls.unsteady import Memory, Wall


class Fading(NamedTuple):
    """The wall's memory over one step, exact for a constant acceleration: y⁺ = decay·y + gain·Δv."""

    decay: Memory
    gain: Memory
    release: Memory  # F = Σ release·y
    inertia: Nodes  # β

    def remember(self, running: Array, memory: Memory, change: Nodes) -> Memory:
        return jnp.where(running, self.decay * memory + self.gain * change, memory)


def build_fading(wall: Wall | None, seconds: Scalar) -> Fading | None:
    if wall is None:
        return None
    decays, weight = wall.rate * seconds, wall.weight * seconds
    gain = -jnp.expm1(-decays) / decays
    rest = jnp.where(decays < 1e-3, 0.5 - decays / 6 + decays**2 / 24, (1 - gain) / decays)
    return Fading(jnp.exp(-decays), gain, weight * gain, wall.inertia + jnp.sum(weight * rest, axis=0))


class FlowStep(NamedTuple):
    """v⁺ = (keep·v + push) / (base + k·|v|). A factor of None is 1, and costs nothing."""

    field: AbstractField
    push: Nodes
    keep: PyTree
    base: PyTree

    def pushed(self, pressure: Nodes | None) -> "FlowStep":
        """With a further pressure across each cell."""
        return self if pressure is None else self._replace(push=self.push + self.field.mobility * pressure)

    def forward(self, flow: Nodes, known: Nodes | None = None) -> Nodes:
        """With the result `known`, only the derivatives are computed."""
        top = (flow if self.keep is None else self.keep * flow) + self.push
        bottom = self.base + self.field.drag(flow)
        return top / bottom if known is None else _quotient(top, bottom, known)

    def backward(self, flow: Nodes) -> Nodes:
        keep, friction = 1 if self.keep is None else self.keep, self.field.friction
        pushed = (flow if self.keep is None else self.base * flow) - self.push
        return pushed / (keep - jnp.where(pushed < 0, -friction, friction) * flow)


def flow_step(
    field: AbstractField,
    length: Array | float,
    surge: Nodes,
    fading: Fading | None = None,
    memory: Memory | None = None,
) -> FlowStep:
    field = field.per(length)
    push, keep, base = field.acceleration(surge), None, 1
    if field.laminar is not None:
        keep, base = 1 - field.laminar / 2, 1 + field.laminar / 2
    if fading is not None and memory is not None:
        push = push - length * jnp.sum(fading.release * memory, axis=0)
        keep, base = (1 if keep is None else keep) + fading.inertia, base + fading.inertia
    return FlowStep(field, push, keep, base)


@jax.custom_jvp
def given(computed: Array, value: Array) -> Array:
    """`value`, with the derivative of `computed`, which equals it and so need not be evaluated."""
    return value


@given.defjvp
def _given_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    return given(*primals), tangents[0]  # a bare `value` would bring its own derivative into a Hessian


@jax.custom_jvp
def _quotient(top: Array, bottom: Array, value: Array) -> Array:
    return value


@_quotient.defjvp
def _quotient_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    _, bottom, value = primals
    return value, (tangents[0] - value * tangents[1]) / bottom
