"""A run as a function that JAX can differentiate, in either mode."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from ...model import checks
from ...model.state import State
from . import lanes
from .linear import linear_map
from .marching import Run, forward, lay_out
from .reversal import Outcome, filled

_DRIFT = (
    "The reversed states drifted from the stored ones, so the gradient is not reliable. Use more cells, or "
    "adjoint=diffrax.RecursiveCheckpointAdjoint()."
)


def march(run: Run) -> tuple[State, PyTree]:
    """The state after the run's steps, and the records that its saves ask for."""
    return _march(lanes.prepared(run))


@eqx.filter_custom_jvp
def _march(run: Run) -> tuple[State, PyTree]:
    return lanes.forward(run, lay_out(run), keeps=False)[:2]


@_march.def_jvp
def _march_jvp(primals: PyTree, tangents: PyTree) -> PyTree:
    (run,), (d_run,) = primals, tangents
    wanted, layout = jax.tree.map(lambda _, tangent: tangent is not None, run, d_run), lay_out(run)
    final, records, kept = lanes.forward(run, layout, keeps=True)

    def push(fixed: PyTree, d_run: Run) -> PyTree:
        return filled(*eqx.filter_jvp(lambda x: forward(x, lay_out(x), False)[:2], (fixed[0],), (d_run,)))

    def pull(fixed: PyTree, d_result: PyTree) -> Run:
        run, layout, final, kept = fixed
        outcome = Outcome(final, kept, filled(final, d_result[0]), d_result[1])
        d_run, drift = lanes.backward(run, layout, outcome, wanted)
        tolerance = jnp.finfo(drift.dtype).eps ** 0.5 * (1 if drift.dtype == jnp.float64 else 30)
        check = checks.poison({_DRIFT: ~jnp.all(drift <= tolerance * run.stepper.speed)}, run.stepper.throw)
        return jax.tree.map(lambda x: x * check, d_run)

    return (final, records), linear_map(push, pull, (run, layout, final, kept), d_run, (final, records))
