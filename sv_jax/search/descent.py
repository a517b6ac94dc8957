"""Local optimisation with optax, each run one compiled loop."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float, Int, PyTree

from ..runtime.programs import lasting
from .curve import Point, Scalar
from .merit import Merit
from .space import Plan, Space

HISTORY = 1024
_PATIENCE = 12  # iterations without progress that count as convergence
_TRIES = 16  # of a line search
_MEMORY = (10, 40)  # pairs that L-BFGS keeps: one for each variable, within these bounds
_FIRST_STEP = 0.02  # waves make the cost sharply curved, so with no curvature known yet the step is short
_FALL, _FLATTENING = 1e-4, 0.9  # Wolfe's usual constants
_BACKTRACK, _EXTENSION = (0.1, 0.5), 4  # factors on a step that is too long, or too short
_PROJECTED_PATIENCE = 8 * _PATIENCE  # first-order methods gain slowly
_STATIONARY = 0.02  # the norm of a projected gradient step that counts as none


class Descent(NamedTuple):
    plan: Plan
    merit: Scalar
    used: Scalar  # the soft utilisation of the limits
    history: Float[Array, " history"]  # the cost at each iteration
    iterations: Int[Array, ""]
    evaluations: Int[Array, ""]
    converged: Bool[Array, ""]


class _Evaluated(NamedTuple):
    point: PyTree
    merit: Scalar
    gradient: PyTree
    cost: Scalar
    used: Scalar


class _Progress(NamedTuple):
    history: Float[Array, " history"]
    iterations: Int[Array, ""]
    mark: Scalar  # the merit when progress was last made
    idle: Int[Array, ""]  # iterations since then

    def after(self, at: _Evaluated, tolerance: Scalar) -> "_Progress":
        gained = at.merit < self.mark - tolerance
        history = self.history.at[jnp.minimum(self.iterations, HISTORY - 1)].set(at.cost)
        return _Progress(
            history,
            self.iterations + 1,
            jnp.where(gained, at.merit, self.mark),
            jnp.where(gained, 0, self.idle + 1),
        )


def _nothing_yet(point: PyTree) -> tuple[_Evaluated, _Progress]:
    infinity, zero = jnp.asarray(jnp.inf, float), jnp.asarray(0, int)
    at = _Evaluated(point, infinity, jax.tree.map(jnp.zeros_like, point), infinity, infinity)
    return at, _Progress(jnp.zeros(HISTORY), zero, infinity, zero)


def _evaluate(function: Callable[..., PyTree], point: PyTree) -> _Evaluated:
    (merit, parts), gradient = jax.value_and_grad(function, has_aux=True)(point)
    finite = jnp.isfinite(merit + optax.tree.norm(gradient))
    # The smaller of the two, by a sort. XLA compiles no loop that holds one as a single function, which for
    # a whole descent would take it twice as long.
    merit = jnp.sort(jnp.stack([jnp.where(finite, merit, jnp.inf), jnp.inf]))[0]
    return _Evaluated(point, merit, gradient, *parts)


class _LineSearch(NamedTuple):
    direction: Point
    step: Scalar
    low: Scalar
    high: Scalar
    tries: Int[Array, ""]


@lasting
def lbfgs(merit: Merit, space: Space, start: Point, budget: Int[Array, ""], tolerance: Scalar) -> Descent:
    """optax's L-BFGS directions with a weak Wolfe line search, for at most `budget` gradients.

    `optax.lbfgs` evaluates the function in two places, and so would compile every time loop twice. Here
    each pass of one loop is one evaluation, which also lets a batch advance in step.
    """
    directions = optax.scale_by_lbfgs(memory_size=min(max(len(start), _MEMORY[0]), _MEMORY[1]))
    fresh = directions.init(start)

    def search_along(direction: Point, step: Scalar | float) -> _LineSearch:
        return _LineSearch(
            direction,
            jnp.asarray(step, float),
            jnp.zeros(()),
            jnp.asarray(jnp.inf, float),
            jnp.asarray(0, int),
        )

    def turn(at: _Evaluated, memory: PyTree) -> PyTree:
        scaled, memory = directions.update(at.gradient, memory, at.point)
        return search_along(-jnp.asarray(scaled), jnp.where(memory.count == 1, _FIRST_STEP, 1.0)), memory

    def body(carry: PyTree) -> PyTree:
        at, best, search, memory, progress, evaluations, _ = carry
        trial = _evaluate(lambda point: merit(space.decode(point)), at.point + search.step * search.direction)
        best = optax.tree.where(trial.merit < best.merit, trial, best)
        slope = jnp.vdot(at.gradient, search.direction)
        falls = (trial.merit < at.merit + _FALL * search.step * slope) & (slope <= 0)
        flattens = jnp.vdot(trial.gradient, search.direction) >= _FLATTENING * slope
        accepted = falls & (flattens | (search.tries >= _TRIES // 2))
        stuck = ~accepted & ((search.tries >= _TRIES) | ~(slope < 0))

        low, high = jnp.where(falls, search.step, search.low), jnp.where(falls, search.high, search.step)
        parabola = -slope * search.step / (2 * (trial.merit - at.merit - slope * search.step))
        shorter = jnp.where(
            low > 0, (low + high) / 2, search.step * jnp.clip(jnp.nan_to_num(parabola), *_BACKTRACK)
        )
        further = _LineSearch(
            search.direction,
            jnp.where(high < jnp.inf, shorter, _EXTENSION * low),
            low,
            high,
            search.tries + 1,
        )

        done = stuck & (memory.count <= 1)  # not even the steepest direction descends
        at = optax.tree.where(accepted, trial, at)
        memory = optax.tree.where(stuck | (accepted & ~flattens), fresh, memory)
        search, memory = jax.lax.cond(accepted | stuck, lambda: turn(at, memory), lambda: (further, memory))
        progress = optax.tree.where(accepted, progress.after(at, tolerance), progress)
        return at, best, search, memory, progress, evaluations + 1, done | (progress.idle >= _PATIENCE)

    at, progress = _nothing_yet(start)
    carry = (
        at,
        at,
        search_along(jnp.zeros_like(start), 0),
        fresh,
        progress,
        jnp.asarray(0, int),
        jnp.asarray(False),
    )
    _, best, _, _, progress, evaluations, done = jax.lax.while_loop(
        lambda c: (c[5] < budget) & ~c[6], body, carry
    )
    plan = space.decode(best.point)
    converged = done & jnp.isfinite(best.merit)
    return Descent(
        plan,
        best.merit,
        best.used,
        progress.history,
        progress.iterations,
        evaluations,
        converged,
    )


@lasting
def projected(
    merit: Merit,
    space: Space,
    start: Point,
    budget: Int[Array, ""],
    tolerance: Scalar,
    optimizer: optax.GradientTransformation,
) -> Descent:
    """Any optax optimiser, with a projection onto the feasible set after each update."""
    optimizer = optax.with_extra_args_support(optimizer)

    def function(shares: PyTree) -> PyTree:
        return merit(space.from_shares(shares))

    def body(carry: PyTree) -> PyTree:
        shares, best, state, progress = carry
        at = _evaluate(function, shares)
        updates, state = optimizer.update(
            at.gradient,
            state,
            shares,
            value=at.merit,
            grad=at.gradient,
            value_fn=lambda s: function(space.project(s))[0],
        )
        stepped: PyTree = optax.apply_updates(shares, updates)
        moved = space.project(stepped)
        best = optax.tree.where(at.merit < best.merit, at, best)
        return (
            optax.tree.where(jnp.isfinite(at.merit), moved, best.point),
            best,
            state,
            progress.after(at, tolerance),
        )

    shares = space.project(space.shares(space.decode(start)))
    best, progress = _nothing_yet(shares)
    _, best, _, progress = jax.lax.while_loop(
        lambda c: (c[3].iterations < budget) & (c[3].idle < _PROJECTED_PATIENCE),
        body,
        (shares, best, optimizer.init(shares), progress),
    )
    # A step that is too small or too large also stops making progress, so ask for a stationary point.
    pushed = space.project(jax.tree.map(lambda x, g: x - g, best.point, best.gradient))
    stationary = optax.tree.norm(optax.tree.sub(pushed, best.point)) < _STATIONARY
    plan = space.from_shares(best.point)
    return Descent(
        plan,
        best.merit,
        best.used,
        progress.history,
        progress.iterations,
        progress.iterations,
        stationary & jnp.isfinite(best.merit),
    )


@lasting
def side_by_side(
    merit: Merit,
    space: Space,
    starts: Float[Array, "runs variables"],
    budgets: Int[Array, " runs"],
    tolerance: Scalar,
) -> Descent:
    """`lbfgs` from each start, in step. On a small grid they share each loop's fixed cost."""
    return jax.vmap(lambda start, budget: lbfgs(merit, space, start, budget, tolerance))(starts, budgets)
