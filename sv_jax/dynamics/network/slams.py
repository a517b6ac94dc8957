"""Warns of a gradient that is taken across a slam."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from ...model import checks
from ...model.network.equipment import can_slam
from ...model.network.network import Network
from ...model.state import State

SLAMMED = (
    "A check valve or an air valve slams shut in this run. What follows depends on where in a step that "
    "happens, so its gradient can be far from the true slope, even in sign. Use differences over a few "
    "percent, as optimize does."
)


def slammed_by(network: Network, state: State) -> Array | None:
    """None where nothing can."""
    if not can_slam(network):
        return None
    kinds = [name for name, kind in network.topology.present.items() if kind.built_in and kind.built_in.slams]
    parts = [*(state.ends.states[name] for name in kinds), *filter(None, [state.ends.moving.get("discs")])]
    return jnp.any(jnp.concatenate([part.slams for part in parts]) > 0)


def warned(result: PyTree, slammed: Array | None) -> PyTree:
    """The result, with a `ModelWarning` once its derivative is taken."""
    return result if slammed is None else _warned(result, slammed)


@eqx.filter_custom_jvp
def _warned(result: PyTree, slammed: Array) -> PyTree:
    return result


@_warned.def_jvp
def _warned_jvp(primals: PyTree, tangents: PyTree) -> PyTree:
    checks.caution({SLAMMED: primals[1]})
    return primals[0], tangents[0]
