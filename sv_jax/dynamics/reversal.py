"""The forward and backward sweeps of the reversible adjoint.

Steps run in blocks. A block's drives are computed at once, outside its loop, so the hot loop holds only
slices and arithmetic, and memory does not grow with the horizon. Blocks form stretches, each short enough
to be reversed accurately. A stretch starts from a stored state, or from one recomputed from a stored state.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from ..model import checks
from .leapfrog import Leapfrog, observed
from .system import Drive, State, Step, System

BLOCK = 256
GROUP = 4  # steps in one pass of a loop that records: extremes and rows are then stored once for all
TAPE = 64 * BLOCK  # valve flows kept at a time

_DRIFT = (
    "The reversed states drifted from the stored ones, so the gradient is not reliable. Use more cells, or "
    "adjoint=diffrax.RecursiveCheckpointAdjoint()."
)


class Save(NamedTuple):
    """Store `pick(state.bare())` every `every` steps. Rows past the last of those mean nothing."""

    every: int
    rows: int
    pick: Callable[[State], PyTree]


class Plan(NamedTuple):
    solver: Leapfrog
    checkpoints: int


class _Layout(NamedTuple):
    """How the steps are divided. A batch shares one layout, so that its loops need no masks."""

    steps: Step
    block: Step  # steps in a block
    blocks: Step
    stretch: Step  # blocks between restarts
    spacing: Step  # blocks between stored states

    def span(self, block: Step) -> tuple[Step, Step]:
        first = block * self.block
        return first, jnp.minimum(self.block, self.steps - first)


def allowed_growth(dtype: Any) -> float:
    """The logarithm of the factor by which round-off may grow within a stretch."""
    return 8.0 if jnp.finfo(dtype).bits == 64 else 3.0


def _layout(state: State, system: System, steps: Step, plan: Plan) -> _Layout:
    longest = checks.MAX_STEPS if state.outflow is None else TAPE
    safe = jnp.clip(jnp.nan_to_num(allowed_growth(state.flow.dtype) / system.growth, nan=1), 1, longest)
    safe = -eqxi.unvmap_max(-safe.astype(steps.dtype))
    block = jnp.clip(safe // GROUP * GROUP, 1, BLOCK)
    blocks, stretch = -(-steps // block), safe // block
    spacing = stretch * jnp.maximum(-(-blocks // (stretch * plan.checkpoints)), 1)
    return _Layout(steps, block, blocks, stretch, spacing)


def _row(rows: PyTree, index: Step) -> PyTree:
    return jax.tree.map(
        lambda x: lax.dynamic_index_in_dim(x, index, keepdims=False, allow_negative_indices=False), rows
    )


def _put(rows: PyTree, index: Step, row: PyTree) -> PyTree:
    return jax.tree.map(
        lambda x, new: lax.dynamic_update_index_in_dim(x, new, index, 0, allow_negative_indices=False),
        rows,
        row,
    )


def _rows(count: int, row: PyTree) -> PyTree:
    return jax.tree.map(lambda x: jnp.zeros((count, *x.shape), x.dtype), row)


def _plus(a: PyTree, b: PyTree) -> PyTree:
    return jax.tree.map(jnp.add, a, b)


def _forward(
    state: State, system: System, layout: _Layout, saves: tuple[Save, ...], plan: Plan
) -> tuple[State, PyTree, State]:
    """The final state, the saved records, and the states stored for restarts."""
    group = GROUP if saves else 1

    def run_block(block: Step, carry: Any) -> Any:
        state, records, stored = carry
        slot = block // layout.spacing
        opens = block % layout.spacing == 0
        stored = _put(
            stored, slot, jax.tree.map(lambda a, b: jnp.where(opens, a, b), state.bare(), _row(stored, slot))
        )
        first, count = layout.span(block)
        drives = system.clock.drives(first, BLOCK)

        if group > 1:  # the last group of a block may reach past it
            running = drives.drift & (jnp.arange(BLOCK) < count)
            drives = Drive(drives.index, drives.control, running, running, running)

        def run_group(n: Step, carry: Any) -> Any:
            state, records = carry[0], list(carry[1])
            for j in range(group):
                drive = _row(drives, group * n + j)
                state = plan.solver.forward_step(system.field, drive, state)
                if group > 1:  # or XLA computes each step again for every one of its uses
                    surge, flow = lax.optimization_barrier((state.surge, state.flow))
                    state = State(surge, flow, state.outflow, state.tally)
                state = observed(system.observer, drive, state)
                # Each row is overwritten until its own step comes, which needs no branch.
                for k, save in enumerate(saves):
                    if save.every % group or j == group - 1:
                        row = lax.div(first + group * n + (j if save.every % group else 0), save.every)
                        records[k] = _put(records[k], row, save.pick(state.bare()))
            return state, tuple(records)

        return *lax.fori_loop(0, -(-count // group), run_group, (state, records)), stored

    records = tuple(_rows(save.rows, save.pick(state.bare())) for save in saves)
    return lax.fori_loop(0, layout.blocks, run_block, (state, records, _rows(plan.checkpoints, state.bare())))


def _recompute(
    system: System, layout: _Layout, plan: Plan, stored: State, end: Step, tape: Array | None
) -> Any:
    """The state after `end` blocks, from a stored one. A tape gets the last stretch's valve flows."""
    slot = (end - (tape is not None)) // layout.spacing

    def run_block(block: Step, carry: Any) -> Any:
        first, count = layout.span(block)
        drives = system.clock.drives(first, BLOCK)
        offset = block % layout.stretch * layout.block

        def run_step(i: Step, carry: Any) -> Any:
            state, tape = carry
            return plan.solver.forward_step(system.field, _row(drives, i), state), _put(
                tape, offset + i, state.outflow
            )

        return lax.fori_loop(0, count, run_step, carry)

    return lax.fori_loop(slot * layout.spacing, end, run_block, (_row(stored, slot), tape))


@eqx.filter_custom_vjp
def march(
    inputs: tuple[State, System], steps: Step, saves: tuple[Save, ...], plan: Plan
) -> tuple[State, PyTree]:
    """The state after `steps` steps, and the records that `saves` ask for."""
    return _forward(*inputs, _layout(*inputs, steps, plan), saves, plan)[:2]


@march.def_fwd
def _march_forward(perturbed: Any, inputs: Any, steps: Step, saves: tuple[Save, ...], plan: Plan) -> Any:
    state, system = inputs
    final, records, stored = _forward(state, system, _layout(state, system, steps, plan), saves, plan)
    return (final, records), (final, stored)


@march.def_bwd
def _march_backward(
    residuals: Any,
    cotangents: Any,
    perturbed: Any,
    inputs: Any,
    steps: Step,
    saves: tuple[Save, ...],
    plan: Plan,
) -> Any:
    (final, stored), (start, system) = residuals, inputs
    layout = _layout(start, system, steps, plan)
    d_final = _filled(final, cotangents[0])
    d_records = tuple(
        _filled(_rows(save.rows, save.pick(start.bare())), given)
        for save, given in zip(saves, cotangents[1], strict=True)
    )
    # Only what is being differentiated gets a cotangent: each costs work in the hot loop.
    wanted = perturbed[1]
    live, fixed = eqx.partition((system.field, system.observer), (wanted.field, wanted.observer))
    live_clock, fixed_clock = eqx.partition(system.clock, wanted.clock)

    def reverse_block(block: Step, carry: Any, tape: Array | None) -> Any:
        state, d_state, d_live, d_clock = carry
        first, count = layout.span(block)
        offset = block % layout.stretch * layout.block
        smooth, pull_clock, flags = jax.vjp(
            lambda clock: eqx.partition(
                eqx.combine(clock, fixed_clock).drives(first, BLOCK), eqx.is_inexact_array
            ),
            live_clock,
            has_aux=True,
        )

        def reverse_step(done: Step, carry: Any) -> Any:
            after, d_after, d_live, d_drives = carry
            i = count - 1 - done
            for save, rows in zip(saves, d_records, strict=True):
                due = (first + i + 1) % save.every == 0
                d_row = jax.tree.map(
                    lambda x, due=due: jnp.where(due, x, 0.0), _row(rows, (first + i) // save.every)
                )
                d_after = _plus(
                    d_after, jax.vjp(lambda state, pick=save.pick: pick(state), after)[1](d_row)[0]
                )
            drive, flag = _row((smooth, flags), i)
            before = plan.solver.backward_step(
                system.field, eqx.combine(drive, flag), after, _row(tape, offset + i)
            )

            def retrace(state: State, live: Any, drive: Any) -> Any:
                field, observer = eqx.combine(live, fixed)
                return plan.solver.retrace(
                    field, observer, eqx.combine(drive, flag), state, after, final.tally
                )

            d_before, d_step, d_drive = jax.vjp(retrace, before, live, drive)[1](
                (d_after, d_final.tally.value)
            )
            return before, d_before, _plus(d_live, d_step), _put(d_drives, i, d_drive)

        zeros = jax.tree.map(jnp.zeros_like, smooth)
        state, d_state, d_live, d_drives = lax.fori_loop(
            0, count, reverse_step, (state, d_state, d_live, zeros)
        )
        return state, d_state, d_live, _plus(d_clock, pull_clock(d_drives)[0])

    stretches = -(-layout.blocks // layout.stretch)

    def reverse_stretch(done: Step, carry: Any) -> Any:
        (reached, *gradients), drift = carry
        begin = (stretches - 1 - done) * layout.stretch
        end = jnp.minimum(begin + layout.stretch, layout.blocks)
        if start.outflow is None:
            exact, tape = _recompute(system, layout, plan, stored, jnp.where(done == 0, 0, end), None)
            exact = jax.tree.map(lambda a, b: jnp.where(done == 0, a, b), reached, exact)
        else:
            exact, tape = _recompute(system, layout, plan, stored, end, jnp.zeros(TAPE, start.flow.dtype))
        swept = lax.fori_loop(
            0, end - begin, lambda j, c: reverse_block(end - 1 - j, c, tape), (exact, *gradients)
        )
        return swept, jnp.maximum(drift, jnp.max(jnp.abs(reached.flow - exact.flow)))

    gradients = (d_final.bare(), *jax.tree.map(jnp.zeros_like, (live, live_clock)))
    (reached, d_start, d_live, d_clock), drift = lax.fori_loop(
        0, stretches, reverse_stretch, ((final.bare(), *gradients), jnp.zeros((), start.flow.dtype))
    )
    drift = jnp.maximum(drift, jnp.max(jnp.abs(reached.flow - start.flow)))
    tolerance = jnp.finfo(drift.dtype).eps ** 0.5 * (1 if drift.dtype == jnp.float64 else 30)
    check = checks.poison({_DRIFT: ~(drift <= tolerance * system.speed)}, system.throw)

    d_tally = d_final.tally
    if final.tally.step is not None:  # a largest value comes from the start only if no step beat it
        kept = jax.tree.map(lambda d, when: jnp.where(when == 0, d, 0.0), d_tally.value, final.tally.step)
        d_tally = eqx.tree_at(lambda tally: tally.value, d_tally, kept)
    nothing: Any = None
    d_inputs = (
        State(d_start.surge, d_start.flow, d_start.outflow, d_tally),
        System(d_live[0], d_live[1], d_clock, nothing, nothing, system.throw),
    )
    return jax.tree.map(lambda x: x * check, d_inputs)


def _filled(like: PyTree, cotangent: PyTree) -> PyTree:
    """The cotangent with zeros where equinox passes None."""
    return jax.tree.map(lambda x, d: jnp.zeros_like(x) if d is None else d, like, cotangent)
