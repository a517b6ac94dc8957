"""The forward sweep of the reversible adjoint, and how its steps are divided.

Steps run in blocks. A block's drives are computed at once, outside its loop, so the hot loop holds only
slices and arithmetic, and memory does not grow with the horizon. Blocks form stretches, each short enough
to be reversed accurately. A stretch starts from a stored state, or from one recomputed from a stored state.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, Int, PyTree

from ...model import checks
from ...model.state import State
from ..clock import AbstractClock, Drive, Step
from ..leapfrog import chosen
from ..stepper import Stepper

BLOCK = 256
TAPE = 64 * BLOCK  # the most steps whose ends and memory are kept at a time
_TAPE_VALUES = 2**22


class Save(eqx.Module):
    """Store `pick(index, state)` every `every` steps, or the solver's own state at the sorted `marks`.

    Each row is overwritten until its own step comes, which needs no branch. A spare row takes the rest.
    """

    rows: int = eqx.field(static=True)
    every: int = eqx.field(static=True, default=0)
    pick: Callable[[Step, State], PyTree] | None = None
    marks: Int[Array, " rows"] | None = None

    def take(self, stepper: Stepper, drive: Drive, state: State) -> PyTree:
        state = state.bare()
        return state if self.pick is None else self.pick(drive.index, stepper.leave(drive, state))

    def places(self, index: Int[Array, " steps"]) -> tuple[Array, Array]:
        """The row for each instant, and whether it is that row's own."""
        if self.marks is None:
            return jnp.minimum((index - 1) // self.every, self.rows), index % self.every == 0
        row = jnp.searchsorted(self.marks, index)
        return row, self.marks[jnp.minimum(row, self.rows - 1)] == index


class Run(eqx.Module):
    """What to march."""

    start: State
    stepper: Stepper
    saves: tuple[Save, ...]
    steps: Step  # of a batch's longest member
    checkpoints: int = eqx.field(static=True)
    max_steps: int | None = eqx.field(static=True)

    @property
    def tape(self) -> int:
        """The steps that a tape holds; 0 if everything can be run backward."""
        size = sum(x.size for x in jax.tree.leaves(_taped(self.start)))
        return size and min(max(_TAPE_VALUES // size, 1), TAPE, -(-(self.max_steps or TAPE) // BLOCK) * BLOCK)

    @property
    def reads(self) -> bool:
        """Whether any step's state is read as at one instant."""
        observer = self.stepper.observer
        return any(s.pick is not None for s in self.saves) or bool(
            observer and observer.objective.reads_velocity
        )

    def drives(self, clock: AbstractClock, first: Step, count: Step) -> Drive:
        drives = clock.drives(first, BLOCK).only(jnp.arange(BLOCK) < count)
        return drives if self.reads else dataclasses.replace(drives, reading=None)

    def blank_records(self) -> tuple[PyTree, ...]:
        def shapes(save: Save) -> PyTree:
            return save.take(self.stepper, self.stepper.clock.drive(self.steps), self.start)

        return tuple(blank(save.rows + 1, jax.eval_shape(lambda s=save: shapes(s))) for save in self.saves)


def _taped(state: State) -> PyTree:
    """What cannot be run backward."""
    return state.ends, state.memory, state.creep


class Layout(NamedTuple):
    """How the steps are divided. A batch shares one layout, so that its loops need no masks."""

    steps: Step
    block: Step  # steps in a block
    blocks: Step
    stretch: Step  # blocks between restarts
    spacing: Step  # blocks between stored states

    def span(self, block: Step) -> tuple[Step, Step]:
        first = block * self.block
        return first, jnp.minimum(self.block, self.steps - first)


def allowed_growth(dtype: DTypeLike) -> float:
    """The logarithm of the factor by which round-off may grow within a stretch."""
    return 8.0 if jnp.finfo(dtype).bits == 64 else 3.0


def lay_out(run: Run) -> Layout:
    steps, group = run.steps, run.stepper.ends.group
    safe = jnp.nan_to_num(allowed_growth(run.start.flow.dtype) / run.stepper.growth, nan=1)
    safe = -eqxi.unvmap_max(-jnp.clip(safe, 1, run.tape or checks.MAX_STEPS).astype(steps.dtype))
    block = jnp.clip(safe // group * group, 1, BLOCK)
    blocks, stretch = -(-steps // block), safe // block
    spacing = stretch * jnp.maximum(-(-blocks // (stretch * run.checkpoints)), 1)
    return Layout(steps, block, blocks, stretch, spacing)


def row(rows: PyTree, index: Step) -> PyTree:
    return jax.tree.map(
        lambda x: lax.dynamic_index_in_dim(x, index, keepdims=False, allow_negative_indices=False), rows
    )


def put(rows: PyTree, index: Step, row: PyTree) -> PyTree:
    return jax.tree.map(
        lambda x, new: lax.dynamic_update_index_in_dim(x, new, index, 0, allow_negative_indices=False),
        rows,
        row,
    )


def blank(count: int, row: PyTree) -> PyTree:
    return jax.tree.map(lambda x: jnp.zeros((count, *x.shape), x.dtype), row)


def repeat(
    body: Callable[[Step, PyTree], PyTree], carry: PyTree, count: Step, most: int, reverse: bool = False
) -> PyTree:
    """A hot loop of `count` passes. Further ones, up to `most`, must change nothing.

    An accelerator runs them all, since a loop whose length is data would return to the host at each pass.
    """
    traced_once = jax.jit(body)

    def loop(passes: Array | int, carry: PyTree) -> PyTree:
        return lax.fori_loop(0, passes, lambda i, c: traced_once(passes - 1 - i if reverse else i, c), carry)

    return lax.platform_dependent(carry, cpu=lambda c: loop(count, c), default=lambda c: loop(most, c))


def forward(run: Run, layout: Layout) -> tuple[State, PyTree, State]:
    """The final state, the saved records, and the states stored for restarts."""

    def run_block(block: Step, carry: PyTree) -> PyTree:
        state, records, stored = carry
        slot = block // layout.spacing
        stored = put(stored, slot, chosen(block % layout.spacing == 0, state.bare(), row(stored, slot)))
        return *_run_block(run, *layout.span(block), state, records), stored

    first = (run.start, run.blank_records(), blank(run.checkpoints, run.start.bare()))
    return lax.fori_loop(0, layout.blocks, run_block, first)


def _run_block(run: Run, first: Step, count: Step, state: State, records: PyTree) -> tuple[State, PyTree]:
    stepper, drives = run.stepper, run.drives(run.stepper.clock, first, count)
    group = stepper.ends.group if run.saves else 1
    places = [save.places(drives.index)[0] for save in run.saves]

    def run_group(n: Step, carry: PyTree) -> PyTree:
        state, records = carry[0], list(carry[1])
        for j in range(group):
            i, last = group * n + j, j == group - 1
            drive = row(drives, i)
            state = stepper.forward(drive, state)
            if group > 1:  # or XLA computes each step again for every one of its uses
                surge, flow = lax.optimization_barrier((state.surge, state.flow))
                state = dataclasses.replace(state, surge=surge, flow=flow)
            state = stepper.observed(drive, state)
            for k, save in enumerate(run.saves):
                if save.every == 0 or save.every % group:
                    records[k] = put(records[k], row(places[k], i), save.take(stepper, drive, state))
                elif last:  # a block that friction cuts shorter than a group has one step, the group's first
                    records[k] = put(records[k], row(places[k], group * n), save.take(stepper, drive, state))
        return state, tuple(records)

    return repeat(run_group, (state, records), -(-count // group), BLOCK // group)


def recompute(run: Run, layout: Layout, stored: State, end: Step) -> tuple[State, PyTree]:
    """The state after `end` blocks, from a stored one, and the tape of the last stretch's steps."""
    slot = (end - bool(run.tape)) // layout.spacing

    def run_block(block: Step, carry: PyTree) -> PyTree:
        first, count = layout.span(block)
        drives = run.drives(run.stepper.clock, first, count)
        offset = block % layout.stretch * layout.block

        def taped(i: Step, state: State, tape: PyTree) -> PyTree:
            return put(tape, offset + jnp.minimum(i, count), _taped(state))

        def run_step(i: Step, carry: PyTree) -> PyTree:
            return run.stepper.forward(row(drives, i), carry[0]), taped(i, *carry)

        state, tape = repeat(run_step, carry, count, BLOCK)
        return state, taped(count, state, tape)

    tape = blank(run.tape + 1, _taped(run.start))
    return lax.fori_loop(slot * layout.spacing, end, run_block, (row(stored, slot), tape))
