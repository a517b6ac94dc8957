"""A bare leapfrog for this one example, under diffrax's checkpointed adjoint."""

from collections.abc import Callable
from typing import Any, ClassVar

import diffrax
import jax
import jax.numpy as jnp

from . import example


class _Leapfrog(diffrax.AbstractSolver):
    """Its term is the map from one state to the next."""

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def step(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, state: Any, made_jump: Any) -> Any:
        y1 = terms.vf(t0, y0, args)
        return y1, None, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)


def value_and_gradient(cells: int) -> Callable[[jax.Array], Any]:
    """Of the cost, with respect to the velocities at uniform knots."""
    count = example.steps(cells)
    weights = example.node_weights(cells) * (example.IMPEDANCE / example.SCALE) ** 4 / count
    surge, drag = example.steady_surge(cells) / example.IMPEDANCE, example.DRAG * example.DURATION / count

    def advance(step: jax.Array, state: Any, velocities: jax.Array) -> Any:
        q, v, powers = state
        done = jnp.clip((step + 0.5) * example.SEGMENTS / count - jnp.arange(example.SEGMENTS), 0, 1)
        outflow = velocities[0] + jnp.sum(jnp.diff(velocities) * done)
        q = q + v - jnp.append(v[1:], 2 * outflow - v[-1])
        return q, (v + jnp.pad(q[:-1], (1, 0)) - q) / (1 + drag * jnp.abs(v)), powers + q**4

    def cost(velocities: jax.Array) -> jax.Array:
        q, _, powers = diffrax.diffeqsolve(
            diffrax.ODETerm(advance),
            _Leapfrog(),
            t0=0.0,
            t1=float(count),
            dt0=1.0,
            y0=(surge, jnp.full(cells, example.VELOCITY), surge**4 / 2),
            args=velocities,
            adjoint=diffrax.RecursiveCheckpointAdjoint(),
            max_steps=count,
            throw=False,
        ).ys
        return weights @ (powers[0] - q[0] ** 4 / 2)

    return jax.jit(jax.value_and_grad(cost))
