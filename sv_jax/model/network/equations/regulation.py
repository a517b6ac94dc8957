"""The steady openings of regulators.

Each is taken as its open valve and a further drop, in which what it holds is nearly linear. Newton's method
finds the drops of those that are neither fully open nor shut.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from ...devices.fields import is_given
from ..network import Network
from . import laws

Drops = Float[Array, " regulators"]
Steady = TypeVar("Steady")
_MOST_ITERATIONS = 60
_DAMPED_FROM = 20  # iterations, after which regulators may be taking turns
_FLAT = 1e-7  # the slope below which a drop moves nothing
_SCALE, _LARGEST = 1e5, 1e8  # Pa


class _Held(NamedTuple):
    slack: Drops  # Pa, and positive where it should open
    flow: Drops
    drop: Drops


def _held(network: Network, steady: PyTree) -> _Held:
    topology, setpoints = network.topology, laws.setpoints(network)
    at = topology.fitted["regulators"]
    start, end, flow = topology.starts["valves"][at], topology.ends["valves"][at], steady.flow["valves"][at]
    of_pressure = setpoints.weight * setpoints.error(flow, steady.gauge[start], steady.gauge[end])
    share = flow / setpoints.flow
    slack = jnp.where(is_given(setpoints.flow), _SCALE * (1 - share * jnp.abs(share)), of_pressure)
    return _Held(slack, flow, steady.pressure[start] - steady.pressure[end])


def _searched(
    held: Callable[[Drops], _Held], drops: Drops
) -> tuple[Drops, Bool[Array, " regulators"], Array]:
    """The drops, which of them are active, and whether they were found."""
    eye, tolerance = np.eye(len(drops)), _SCALE * jnp.finfo(drops.dtype).eps ** 0.5

    def iterate(carry: PyTree) -> PyTree:
        drops, _, done, _ = carry
        slopes, now = jax.jacfwd(lambda x: ((one := held(x)).slack, one), has_aux=True)(drops)
        is_open, seated = (drops <= 0) & (now.slack >= 0), (now.flow <= 0) & (jnp.diag(slopes) < _FLAT)
        active, reopens = ~is_open & ~seated, ~is_open & seated & (now.slack > tolerance)
        matrix = jnp.where(active[:, None] & active, slopes + _FLAT * eye, eye)
        change = jnp.linalg.solve(matrix, jnp.where(active, now.slack, 0.0))
        new = drops - jnp.where(done < _DAMPED_FROM, 1.0, 0.5) * change
        new = jnp.where(reopens, jnp.minimum(drops, now.drop) - now.slack, new)
        new = jnp.where(seated & ~is_open & ~reopens, jnp.maximum(drops, 1.0), new)
        found = ~jnp.any(reopens | (active & ~(jnp.abs(now.slack) <= tolerance)))
        return jnp.clip(new, 0.0, _LARGEST), active, done + 1, found

    first = (drops, drops > 0, 0, jnp.asarray(False))
    drops, active, _, found = jax.lax.while_loop(lambda c: ~c[3] & (c[2] < _MOST_ITERATIONS), iterate, first)
    return drops, active, found


def regulated(network: Network, balanced: Callable[[Network, Drops], Steady]) -> tuple[Steady, Drops, Array]:
    """The steady state, the openings, and whether all of them were found."""
    fixed = jax.tree.map(lambda x: jax.lax.stop_gradient(x) if isinstance(x, jax.Array) else x, network)
    balanced = eqx.filter_jit(balanced)  # which is then traced once
    first = jnp.zeros_like(fixed.regulators.rate)
    found, active, converged = _searched(lambda x: _held(fixed, balanced(fixed, x)), first)

    def missed(drops: Drops) -> Drops:
        slack = _held(network, balanced(network, drops)).slack
        return jnp.where(active, slack + _FLAT**2 * (drops - found), drops - found)

    drops = jax.lax.custom_root(
        missed, found, lambda _, x: x, lambda f, y: jnp.linalg.solve(jax.jacfwd(f)(y), y)
    )
    steady = balanced(network, drops)
    flow, resistance = (
        _held(network, steady).flow,
        laws.throttles(network).resistance[network.topology.fitted["regulators"]],
    )
    throttled = flow / jnp.sqrt(jnp.where(drops > 0, drops / resistance + flow**2, 1.0))
    return steady, jnp.where(drops > 0, throttled, 1.0), converged
