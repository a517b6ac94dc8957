"""The friction of a network's pipes: by its law at a steady state, and matched to that for a run."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from ...checks import Reals, namespace
from ...walls.friction import WallLaw, matched
from ..network import Network

Pipes = Float[Array, " pipes"]
_TYPICAL = 0.3  # m/s, that a wave brings to a pipe whose steady flows are all slower


class Flows(NamedTuple):
    """The steady flows that a run passes through, in size."""

    first: Pipes
    last: Pipes
    largest: Pipes


def areas(network: Network) -> Reals:
    return math.pi / 4 * network.pipes.diameter**2


def wall_law(network: Network) -> WallLaw:
    pipes, viscosity = network.pipes, network.viscosity / network.density
    return WallLaw(pipes.diameter, pipes.roughness, pipes.hazen_williams, viscosity, pipes.estimated)


def law_scale(network: Network) -> Reals:
    """By how much each pipe's friction exceeds its law's; 0 where it has none."""
    return wall_law(network).applies * network.pipes.friction / network.pipes.by_law


def _resistances(network: Network, factor: Reals, drag: Reals | float) -> tuple[Reals, Reals]:
    """R and R₁ in Δp = (R·|Q| + R₁)·Q, for a Darcy factor and a further f·|v|."""
    pipes, area = network.pipes, areas(network)
    drag = drag + pipes.laminar * network.viscosity / (network.density * pipes.diameter)
    slenderness = pipes.length / pipes.diameter
    return (
        network.density * (factor * slenderness + pipes.minor_loss) / (2 * area**2),
        network.density * drag * slenderness / (2 * area),
    )


def steady_loss(network: Network, flow: Pipes) -> Reals:
    factor, drag = network.pipes.friction, 0.0
    if network.origin.follows_flow:
        law = wall_law(network)
        factor, drag = ~law.applies * factor, law_scale(network) * law.drag(abs(flow) / areas(network))
    square, linear = _resistances(network, factor, drag)
    return (square * abs(flow) + linear) * flow


def coefficients(network: Network, flows: Flows | None) -> tuple[Reals, Reals]:
    """Darcy's factor and a further f·|v|, that stand for each pipe's law in a run with those flows."""
    if flows is None:
        return network.pipes.friction, 0 * network.pipes.friction
    law, scale, xp = wall_law(network), law_scale(network), namespace(*flows)
    first, last, largest = (flow / areas(network) for flow in flows)
    drag, factor = matched(law, first, last, xp.maximum(largest, _TYPICAL))
    return xp.where(law.applies, scale * factor, network.pipes.friction), scale * drag


def resistances(network: Network, flows: Flows | None) -> tuple[Pipes, Pipes]:
    square, linear = _resistances(network, *coefficients(network, flows))
    return jnp.asarray(square), jnp.asarray(linear)
