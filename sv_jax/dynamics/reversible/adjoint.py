"""The reversible adjoint as diffrax sees it. Only this file touches diffrax's private loop state."""

import dataclasses
import functools
import operator
from collections.abc import Callable

import diffrax
import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
from jaxtyping import Array, PyTree

from ...model import checks
from ...model.state import State
from ..clock import Step
from ..leapfrog import EqualSteps, Instants, Leapfrog, aligned, blend
from ..system import system_of
from .marching import Run, Save, put
from .rules import march


class ReversibleAdjoint(diffrax.AbstractAdjoint):
    """Exact gradients in constant memory, by running the leapfrog backward instead of storing its states.

    Reversal undoes friction, so round-off grows exponentially. The backward sweep therefore restarts
    from a stored state as often as the friction demands, and checks its drift at each restart. At most
    `checkpoints` states are stored; any further restarts are recomputed from them, at a cost in time.
    Forward mode works too.
    """

    checkpoints: int = eqx.field(static=True)

    def __init__(self, checkpoints: int = 16) -> None:
        self.checkpoints = checks.count("checkpoints", checkpoints, 1, 100_000)

    def loop(  # type: ignore[override]
        self,
        *,
        args: PyTree,
        terms: PyTree,
        solver: diffrax.AbstractSolver,
        stepsize_controller: PyTree,
        event: PyTree,
        saveat: PyTree,
        t0: PyTree,
        t1: PyTree,
        max_steps: int | None,
        init_state: PyTree,
        passed_solver_state: bool,
        **unused: object,
    ) -> PyTree:
        _check(solver, stepsize_controller, event, passed_solver_state or saveat.solver_state)
        instants, start = init_state.solver_state.instants, init_state.y
        on_grid = isinstance(stepsize_controller, EqualSteps)
        count = stepsize_controller.steps if on_grid else init_state.controller_state[1].astype(int)
        steps = count if on_grid else instants.bracket(t1)[0]
        stepper = system_of(terms).stepper(args, start, instants.origin, instants.seconds, steps)
        stepper = dataclasses.replace(stepper, clock=stepper.clock.tabulated())

        def ending(k: Array) -> Array:
            """When diffrax's k-th step ends, or infinity if there is none."""
            time = jnp.where(k == 1, init_state.tnext, t0 + (t1 - t0) * (k / jnp.maximum(count, 1)))
            return jnp.where(k > count, jnp.inf, jnp.where(k == count, t1, time))

        # On the grid, steps are saved as they pass. Any other time is interpolated from stored states.
        subs, layout = jax.tree.flatten(saveat.subs, is_leaf=lambda x: isinstance(x, diffrax.SubSaveAt))
        slots = layout.flatten_up_to(init_state.save_state)
        periodic, times = {}, {}
        for i, (sub, slot) in enumerate(zip(subs, slots, strict=True)):
            plain = on_grid and sub.ts is None and (not sub.t1 if sub.steps else sub.t1 and not sub.t0)
            if not plain:
                times[i] = _times(sub, len(slot.ts), t0, t1, count, ending)
            elif sub.steps:
                # With the start, the last row is the spare one, so that a whole field is never copied.
                pick, first = _picker(sub, instants, start, args), int(sub.t0)
                periodic[i] = Save(len(slot.ts) - first, sub.steps, pick, first=first)
        brackets = {i: instants.bracket(jnp.where(t < jnp.inf, t, t0)) for i, t in times.items()}
        wanted: dict[PyTree, PyTree] = {i: (index - 1, index) for i, (index, _) in brackets.items()}
        if saveat.dense:
            edges = ending(jnp.arange(1, len(init_state.dense_ts)))
            index = instants.bracket(jnp.minimum(edges, t1))[0]
            wanted[-1] = (jnp.maximum(index - 2, 0), index - 1, index)

        run = Run(
            stepper.enter(start, steps * 0),
            stepper,
            tuple(periodic.values()),
            eqxi.unvmap_max(steps),
            self.checkpoints,
            max_steps,
        )
        final, records, found = _march(run, start, steps, wanted)

        for i, (sub, slot) in enumerate(zip(subs, slots, strict=True)):
            if i in periodic:
                ts = (jnp.arange(len(slot.ts)) + (not sub.t0)) * sub.steps * instants.seconds
                ys = jax.tree.map(operator.itemgetter(slice(len(ts))), records[list(periodic).index(i)])
                if sub.t0:
                    ys = put(ys, jnp.zeros((), int), sub.fn(t0, start, args))
            elif i in times:
                ts, states = times[i], jax.vmap(blend)(found[i][0], found[i][1], brackets[i][1])
                ys = jax.vmap(lambda t, y, fn=sub.fn: fn(t, y, args))(jnp.minimum(ts, t1), states)
                ys = jax.vmap(_unless_unreached)(ts, ys)
            else:
                ts, ys = t1[None], jax.tree.map(lambda x: jnp.asarray(x)[None], sub.fn(t1, final, args))
            slots[i] = dataclasses.replace(slot, ts=ts, ys=ys)
        late = False if max_steps is None else count > max_steps
        state = dataclasses.replace(
            init_state,
            y=final,
            tprev=t1,
            num_steps=count,
            num_accepted_steps=count,
            save_state=layout.unflatten(slots),
            result=diffrax.RESULTS.where(late, diffrax.RESULTS.max_steps_reached, init_state.result),
        )
        if saveat.dense:
            index = wanted[-1][2]
            grids = jax.tree.map(lambda x: jnp.full(index.shape, x), instants)
            state = dataclasses.replace(
                state,
                dense_ts=jnp.append(t0, ending(jnp.arange(1, len(index) + 1))),
                dense_infos={"instants": grids, "index": index, "states": found[-1]},
                dense_save_index=count,
            )
        return state, {}


def _check(
    solver: diffrax.AbstractSolver, controller: object, event: PyTree, with_solver_state: bool
) -> None:
    if not isinstance(solver, Leapfrog):
        raise ValueError(cannot_reverse(solver))
    if (
        event is not None
        or with_solver_state
        or not isinstance(controller, EqualSteps | diffrax.ConstantStepSize)
    ):
        raise ValueError(
            "ReversibleAdjoint takes constant steps from dt0, with no event and no solver_state. For those, "
            "use adjoint=diffrax.RecursiveCheckpointAdjoint()."
        )


def _times(
    sub: diffrax.SubSaveAt, size: int, t0: Array, t1: Array, count: Step, ending: Callable[[Array], Array]
) -> Array:
    """The times that diffrax would save at, in order, with infinity for the rows that it would not reach."""
    parts = [t0[None]] * sub.t0 + ([] if sub.ts is None else [jnp.asarray(sub.ts)])
    if not sub.steps:
        return jnp.concatenate(parts + [t1[None]] * sub.t1)
    parts.append(ending(sub.steps * (1 + jnp.arange(size))))
    parts += [jnp.where(count % sub.steps == 0, jnp.inf, t1)[None]] * sub.t1
    return jnp.sort(jnp.concatenate(parts))[:size]


class _Picker(eqx.Module):
    """Equinox's own closure conversion refuses a state that differs only in how `shard_map` marks it."""

    jaxpr: PyTree = eqx.field(static=True)
    structure: PyTree = eqx.field(static=True)
    constants: list[PyTree]

    def __call__(self, *arguments: PyTree) -> PyTree:
        return self.structure.unflatten(
            jaxpr_as_fun(ClosedJaxpr(self.jaxpr, self.constants))(*jax.tree.leaves(arguments))
        )


def _picker(sub: diffrax.SubSaveAt, instants: Instants, like: State, args: PyTree) -> _Picker:
    """What a `SubSaveAt` stores, with the traced values that it closes over as leaves."""
    trace = jax.make_jaxpr(
        lambda index, state: sub.fn(index * instants.seconds, state, args), return_shape=True
    )
    closed, shapes = trace(jnp.zeros((), int), like.bare())
    return _Picker(closed.jaxpr, jax.tree.structure(shapes), list(closed.consts))


def _march(run: Run, start: State, steps: Step, wanted: PyTree) -> tuple[State, PyTree, PyTree]:
    """The final state, the periodic records, and the states at the instants that `wanted` lists."""
    align = functools.partial(aligned, run.stepper, start)
    if not wanted:
        final, records = march(run)
        return align(steps, final), records, wanted
    marks = jnp.sort(jnp.concatenate(jax.tree.leaves(wanted)))
    final, records = march(dataclasses.replace(run, saves=(*run.saves, Save(len(marks), marks=marks))))

    def look_up(index: Array) -> State:
        rows = jnp.searchsorted(marks, index)
        return jax.vmap(align)(index, jax.tree.map(lambda x: x[rows], records[-1]))

    return align(steps, final), records[:-1], jax.tree.map(look_up, wanted)


def _unless_unreached(time: Array, saved: PyTree) -> PyTree:
    return jax.tree.map(
        lambda x: jnp.where(time < jnp.inf, x, jnp.inf) if eqx.is_inexact_array(x) else x, saved
    )


def cannot_reverse(solver: diffrax.AbstractSolver) -> str:
    name = type(solver).__name__
    return (
        f"ReversibleAdjoint needs a solver that can step backward, and {name} cannot. Use "
        f"solver=sv.Leapfrog(), or keep {name} with adjoint=diffrax.RecursiveCheckpointAdjoint()."
    )
