"""The paper's costate system and gradient formulas (its theorem 1 and section 5), written by hand.

Nothing here is differentiated automatically, and the state equations are restated. With g(p) = (p/P̄)^2γ
and p measured from static pressure:

    dλᵢ/ds = θᵏ·[λᵢ·(f|vᵢ|/D + l) − ρc²(μᵢ₊₁ − μᵢ)/Δl]     i = 0 … N−1,  μ₀ = 0
    dμᵢ/ds = θᵏ·[wᵢ·g′(pᵢ) − (λᵢ − λᵢ₋₁)/(ρ·mᵢ·Δl)]         i = 1 … N,    λ_N = −ρL·g′(p_N)

mᵢ is the share of a cell that node i owns, and wᵢ is Simpson's weight over mᵢ (the paper has 1).
l = 32ν/D² is the drag of laminar flow, which the paper leaves out.
State and costate are stepped by the Störmer-Verlet scheme, and every integral is by Simpson's rule.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from ...dynamics.line.scaled_cost import PAPER_CELLS, checked_inputs, checked_steps, longest_in_transits
from ...dynamics.line.time_scaling import Segments, TimeScaling
from ...model import checks
from ...model.checks import Number, Scalar
from ...model.line import resolution
from ...model.line.friction import matched_between
from ...model.line.pipeline import Pipeline
from ...model.objectives import Deviation

MAX_STORED = 40_000_000  # steps × cells of one segment's states
_FRAMES = 128  # of the costate, kept from each segment


class Costate(eqx.Module):
    """The cost, its gradients, and the fields λ (paired with velocity) and μ (paired with pressure)."""

    cost: Scalar
    sigma1: Segments
    sigma2: Segments
    theta: Segments
    times: Float[Array, " frames"]
    positions: Float[Array, " points"]
    lam: Float[Array, "frames points"]
    mu: Float[Array, "frames points"]

    @property
    def gradient(self) -> tuple[Segments, Segments, Segments]:
        return self.sigma1, self.sigma2, self.theta

    def __repr__(self) -> str:
        if checks.is_traced(self) or np.ndim(self.cost):
            return f"Costate(fields of shape {np.shape(self.mu)})"
        norms = ", ".join(
            f"{name} {np.linalg.norm(g):.4g}"
            for name, g in zip(("σ₁", "σ₂", "θ"), self.gradient, strict=True)
        )
        return f"Costate: cost {float(self.cost):.6g}; gradient norms {norms}"


def solve_costate(
    line: Pipeline,
    parameters: TimeScaling,
    objective: Deviation | None = None,
    *,
    settle_time: Number | None = None,
    cells: int = PAPER_CELLS,
    steps: int | None = None,
    scheme: str = "staggered",
    weights: str = "consistent",
    theta_formula: str = "corrected",
) -> Costate:
    """`sv.solve_costate` on a single pipe."""
    objective, settle_time, grid = checked_inputs(line, parameters, objective, settle_time, cells, scheme)
    if len(line.pipes) != 1:
        raise ValueError(
            f"line has {len(line.pipes)} pipes. The costate is derived for one; use jax.grad instead."
        )
    checks.choice("weights", weights, ("consistent", "paper"))
    checks.choice("theta_formula", theta_formula, ("corrected", "printed"))
    cells = resolution.total(grid)
    segments = len(parameters.theta) + (settle_time is not None)
    steps = checked_steps(steps, longest_in_transits(line, parameters, settle_time, cells), segments, 0.25)
    checks.count("steps", steps, 2, MAX_STORED // cells)
    return solve(line, parameters, objective, settle_time, cells, steps, scheme, weights, theta_formula)


def _simpson(intervals: int) -> np.ndarray:
    """Weights of a mean. An odd count opens with a trapezoid."""
    weights, odd = np.zeros(intervals + 1), intervals % 2
    weights[:2] += odd / 2
    for offset, weight in enumerate((1 / 3, 4 / 3, 1 / 3)):
        weights[odd + offset : intervals - 1 + offset : 2] += weight
    return weights / intervals


@eqx.filter_jit
def solve(
    line: Pipeline,
    parameters: TimeScaling,
    objective: Deviation,
    settle_time: Scalar | None,
    cells: int,
    steps: int,
    scheme: str,
    weights: str = "consistent",
    theta_formula: str = "corrected",
) -> Costate:
    """`solve_costate` on checked inputs."""
    line = matched_between(line, parameters.initial_velocity, parameters.final_velocity)
    pipe, rho, r = line.pipes[0], line.density, len(parameters.theta)
    length, dl, modulus = pipe.length, pipe.length / cells, rho * pipe.wave_speed**2
    k, power = pipe.loss_coefficient / (2 * length), 2 * objective.gamma
    viscous = (
        0.0
        if pipe.laminar is None or line.viscosity is None
        else pipe.laminar * line.viscosity / (2 * rho * pipe.diameter**2)
    )
    owned = np.r_[np.ones(cells - 1), 1.0 if scheme == "paper" else 0.5]
    along = _simpson(cells)[1:]
    source = np.ones(cells) if weights == "paper" else along * cells / owned
    over_s, fractions = _simpson(steps), np.linspace(0, 1, steps + 1)

    sigma1, sigma2, theta, horizon = (
        parameters.sigma1,
        parameters.sigma2,
        parameters.theta,
        parameters.duration,
    )
    if settle_time is not None:
        sigma1, sigma2 = jnp.append(sigma1, 0.0), jnp.append(sigma2, parameters.final_velocity)
        theta, horizon = jnp.append(theta, settle_time), horizon + settle_time
    segments = (sigma1, sigma2, theta, jnp.cumsum(theta) - theta)

    def g(p: Array) -> Array:
        return jnp.abs(p / objective.scale) ** power

    def g_prime(p: Array) -> Array:
        return power / objective.scale * jnp.sign(p) * jnp.abs(p / objective.scale) ** (power - 1)

    def from_reservoir(x: Array) -> Array:
        """xᵢ₊₁ − xᵢ over Δl in each cell, for a field that is 0 at the reservoir."""
        return (x - jnp.pad(x[:-1], (1, 0))) / dl

    def to_valve(x: Array, last: Array) -> Array:
        """xᵢ − xᵢ₋₁ over Δl at each node, given the value at the valve."""
        return (jnp.append(x[1:], last) - x) / dl

    def lam_at_valve(p: Array) -> Array:
        return -rho * length * g_prime(p[..., -1])

    def states(start: tuple[Array, Array], segment: tuple[Array, ...]) -> tuple[PyTree, PyTree]:
        """The state at the end of a segment, and at the start of each of its steps."""
        slope, offset, duration, begins = segment
        h = duration / steps

        def half_kick(p: Array, v: Array) -> Array:
            pushed = v - h / 2 * (from_reservoir(p) / rho + viscous * v / 2)
            return pushed / (1 + h / 2 * (k * jnp.abs(v) + viscous / 2))

        def step(state: PyTree, middle: Array) -> PyTree:
            v = half_kick(*state)
            p = state[0] - h * modulus * to_valve(v, slope * (begins + duration * middle) + offset) / owned
            return (p, half_kick(p, v)), state

        return jax.lax.scan(step, start, jnp.asarray(fractions[:-1] + 0.5 / steps))

    def costates(end: tuple[Array, Array], given: PyTree) -> tuple[PyTree, PyTree]:
        """One segment backward: the costate at its start, its integrals, and some frames."""
        start, (slope, offset, duration, begins) = given
        h = duration / steps
        last, earlier = states(start, given[1])
        p, v = (jnp.concatenate([x, y[None]]) for x, y in zip(earlier, last, strict=True))

        def half_back(lam: Array, mu: Array, p: Array) -> Array:
            return mu - h / 2 * (source * g_prime(p) - to_valve(lam, lam_at_valve(p)) / (rho * owned))

        def step(costate: PyTree, i: Array) -> PyTree:
            lam, mu = costate
            mu = half_back(lam, mu, p[i + 1])
            damping = h * (k * jnp.abs(v[i] + v[i + 1]) + viscous) / 2
            lam = (lam * (1 - damping) + h * modulus * from_reservoir(mu)) / (1 + damping)
            return (lam, half_back(lam, mu, p[i])), costate

        first, later = jax.lax.scan(step, end, jnp.arange(steps), reverse=True)
        lam, mu = (jnp.concatenate([x[None], y]) for x, y in zip(first, later, strict=True))

        time, lam_end = begins + duration * fractions, lam_at_valve(p)
        running = jnp.sum(along * g(p), axis=1) + g(p[:, -1])
        inside = (
            -jax.vmap(to_valve)(lam, lam_end) * p / rho
            + (lam * (k * jnp.abs(v) + viscous) - modulus * jax.vmap(from_reservoir)(mu)) * v
        )
        pull = modulus / length * mu[:, -1]  # the sensitivity to the control
        hamiltonian = (
            running
            + jnp.mean(inside, axis=1)
            + lam_end * p[:, -1] / (length * rho)
            + pull * (slope * time + offset)
        )
        integrands = (
            duration * running,
            duration * pull * time,
            duration * pull,
            hamiltonian,
            duration * pull * fractions,
        )

        kept = np.unique(np.linspace(0, steps, _FRAMES + 1).astype(int))
        frames = (time[kept], jnp.column_stack([lam, lam_end])[kept], jnp.pad(mu[kept], ((0, 0), (1, 0))))
        return first, ([jnp.sum(over_s * x) / horizon for x in integrands], frames)

    u0 = parameters.initial_velocity
    steady = (-rho * (k * jnp.abs(u0) + viscous) * u0 * dl * jnp.arange(1, cells + 1), jnp.full(cells, u0))
    starts = jax.lax.scan(lambda state, segment: (states(state, segment)[0], state), steady, segments)[1]
    zero = jnp.zeros(cells)
    integrals, frames = jax.lax.scan(costates, (zero, zero), (starts, segments), reverse=True)[1]
    cost, d_sigma1, d_sigma2, hamiltonian, moment = integrals

    # θᵏ delays every later segment, and stretches its own by ∂t/∂θᵏ = s − (k − 1). The paper prints s.
    delay = sigma1 * d_sigma2
    stretch = sigma1 * (moment + (jnp.arange(len(theta)) * d_sigma2 if theta_formula == "printed" else 0))
    d_theta = hamiltonian + (jnp.sum(delay) - jnp.cumsum(delay)) + stretch

    times, lam, mu = (jnp.concatenate([x[:, :-1].reshape(-1, *x.shape[2:]), x[-1, -1:]]) for x in frames)
    return Costate(
        jnp.sum(cost), d_sigma1[:r], d_sigma2[:r], d_theta[:r], times, dl * jnp.arange(cells + 1), lam, mu
    )
