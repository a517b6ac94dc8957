"""The reversible adjoint as diffrax sees it. Only this file touches diffrax's private loop state."""

from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp

from ..model import checks
from .leapfrog import Leapfrog
from .reversal import Plan, Save, march
from .system import State


class ReversibleAdjoint(diffrax.AbstractAdjoint):
    """Exact gradients in constant memory, by running the leapfrog backward instead of storing its states.

    Reversal undoes friction, so round-off grows exponentially. The backward sweep therefore restarts
    from a stored state as often as the friction demands, and checks its drift at each restart. At most
    `checkpoints` states are stored; any further restarts are recomputed from them, at a cost in time.
    """

    checkpoints: int = eqx.field(static=True)

    def __init__(self, checkpoints: int = 16) -> None:
        self.checkpoints = checks.count("checkpoints", checkpoints, 1, 100_000)

    def loop(  # type: ignore[override]
        self, *, args: Any, solver: Any, saveat: Any, t1: Any, init_state: Any, **unused: Any
    ) -> Any:
        if not isinstance(solver, Leapfrog):
            raise ValueError(cannot_reverse(solver))
        subs, layout = jax.tree.flatten(saveat.subs, is_leaf=lambda x: isinstance(x, diffrax.SubSaveAt))
        if saveat.dense or any(sub.t0 or sub.ts is not None or sub.t1 == bool(sub.steps) for sub in subs):
            raise ValueError("ReversibleAdjoint saves at t1, or every few steps, and nowhere else.")
        slots = layout.flatten_up_to(init_state.save_state)
        periodic = [i for i, sub in enumerate(subs) if sub.steps]
        saves = tuple(Save(subs[i].steps, len(slots[i].ts), _picker(subs[i], init_state.y)) for i in periodic)

        steps = jnp.round(t1).astype(int)
        final, records = march((init_state.y, args), steps, saves, Plan(solver, self.checkpoints))

        for i, (sub, slot) in enumerate(zip(subs, slots, strict=True)):
            if sub.steps:
                ts, ys = (1.0 + jnp.arange(len(slot.ts))) * sub.steps, records[periodic.index(i)]
            else:
                ts, ys = t1[None], jax.tree.map(lambda x: x[None], sub.fn(t1, final, args))
            slots[i] = eqx.tree_at(lambda s: (s.ts, s.ys), slot, (ts, ys))
        state = eqx.tree_at(
            lambda s: (s.y, s.tprev, s.num_steps, s.num_accepted_steps, s.save_state),
            init_state,
            (final, t1, steps, steps, layout.unflatten(slots)),
        )
        return state, {}


def _picker(sub: diffrax.SubSaveAt, like: State) -> Any:
    """The function of a bare state that a `SubSaveAt` stores.

    diffrax closes it over a traced direction of time, which a custom derivative must get as an argument.
    """
    return eqx.filter_closure_convert(lambda state: sub.fn(0.0, state, None), like.bare())


def cannot_reverse(solver: Any) -> str:
    name = type(solver).__name__
    return (
        f"ReversibleAdjoint needs a solver that can step backward, and {name} cannot. Use "
        f"solver=sv.Leapfrog(), or keep {name} with adjoint=diffrax.RecursiveCheckpointAdjoint()."
    )
