"""The backward sweep of the reversible adjoint."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import PyTree

from ...model.field import Nodes
from ...model.state import State
from ..clock import Step
from ..leapfrog import chosen
from .marching import BLOCK, Kept, Layout, Run, blank_tape, parts, put, recompute, repeat, row


class Outcome(NamedTuple):
    """Of the forward sweep, with the cotangents of its results."""

    final: State
    kept: Kept
    d_final: State
    d_records: PyTree  # None where they are zero


class _Sweep(NamedTuple):
    """The backward sweep so far: the state reached, and the cotangents."""

    state: State
    d_state: State
    d_hot: PyTree
    d_clock: PyTree


def _parts(run: PyTree) -> tuple[PyTree, PyTree]:
    """What each step uses, and what each block does."""
    return (dataclasses.replace(run.stepper, clock=None), run.saves), run.stepper.clock


def backward(run: Run, layout: Layout, outcome: Outcome, wanted: PyTree) -> tuple[Run, Nodes]:
    """The cotangents of the `wanted` leaves, and the most that each reversed flow drifted."""
    final, (stored, tape), d_final, d_records = outcome
    # Only what is being differentiated gets a cotangent: each costs work in the hot loop.
    live, fixed = eqx.partition(_parts(run), _parts(wanted))
    d_tally = None if final.tally is None else d_final.tally.value
    reverse_block = _block_reverser(run, layout, live, fixed, final.tally, d_tally, d_records)
    stretches = parts(layout.blocks, layout.stretch)

    def reverse_stretch(done: Step, carry: PyTree) -> PyTree:
        sweep, tape, drift = carry
        begin = (stretches - 1 - done) * layout.stretch
        end, is_last = jnp.minimum(begin + layout.stretch, layout.blocks), done == 0
        refills = jnp.where(is_last, not run.tapes_ahead, lax.rem(end, layout.reel) == 0)
        # The last stretch starts from the final state itself, and so needs no blocks but for its tape.
        until = jnp.where(is_last & ~refills, 0, end)
        since = jnp.where(refills, begin - lax.rem(begin, layout.reel), until)
        exact, tape = recompute(run, layout, Kept(stored, tape), since, until)
        exact = chosen(is_last, sweep.state, exact)
        drift = jnp.maximum(drift, jnp.abs(sweep.state.flow - exact.flow))
        sweep = lax.fori_loop(
            0, end - begin, lambda j, s: reverse_block(end - 1 - j, s, tape), sweep._replace(state=exact)
        )
        return sweep, tape, drift

    first = _Sweep(final.bare(), d_final.bare(), *jax.tree.map(jnp.zeros_like, live))
    carry = (first, blank_tape(run) if tape is None else tape, jnp.zeros_like(final.flow))
    sweep, _, drift = lax.fori_loop(0, stretches, reverse_stretch, carry)
    drift = jnp.maximum(drift, jnp.abs(sweep.state.flow - run.start.flow))
    if run.fits_tape:  # a solve that ran past its `max_steps` has lost some of it
        drift = jnp.where(layout.steps > run.tape, jnp.nan, drift)

    d_start = dataclasses.replace(sweep.d_state, tally=d_final.tally)
    if final.tally is not None and final.tally.step is not None:
        # A largest value comes from the start only if no step beat it.
        kept = jax.tree.map(lambda d, when: jnp.where(when == 0, d, 0.0), d_tally, final.tally.step)
        d_start = eqx.tree_at(lambda state: state.tally.value, d_start, kept)
    d_stepper, d_saves = sweep.d_hot
    nothing: PyTree = None
    d_run = dataclasses.replace(
        run,
        start=d_start,
        stepper=dataclasses.replace(d_stepper, clock=sweep.d_clock),
        saves=d_saves,
        steps=nothing,
    )
    return eqx.filter(d_run, wanted), drift


def _block_reverser(
    run: Run, layout: Layout, live: PyTree, fixed: PyTree, tally: PyTree, d_tally: PyTree, d_records: PyTree
) -> PyTree:
    """A function that takes a sweep back over one block."""
    used = [k for k, given in enumerate(d_records) if jax.tree.leaves(given)]
    blanks = run.blank_records()
    d_records = [filled(blanks[k], d_records[k]) for k in used]

    def reverse_block(block: Step, sweep: _Sweep, tape: PyTree) -> _Sweep:
        (first, count), offset = layout.span(block), layout.on_tape(block)
        smooth, pull_clock, flags = jax.vjp(
            lambda clock: eqx.partition(
                run.drives(eqx.combine(clock, fixed[1]), first, count), eqx.is_inexact_array
            ),
            live[1],
            has_aux=True,
        )
        places = [run.saves[k].places(flags.index) for k in used]

        def reverse_step(i: Step, carry: PyTree) -> PyTree:
            after, d_after, d_hot, d_drives = carry
            drive, flag = row((smooth, flags), i)
            before = run.stepper.backward(
                eqx.combine(drive, flag), after, *row(tape, offset + jnp.minimum(i, count))
            )

            def retrace(state: State, hot: PyTree, drive: PyTree) -> PyTree:
                (stepper, saves), drive = eqx.combine(hot, fixed[0]), eqx.combine(drive, flag)
                state = stepper.forward(drive, state, after)
                return (
                    state,
                    stepper.share(drive, state, tally),
                    [saves[k].take(stepper, drive, state) for k in used],
                )

            d_rows = [
                jax.tree.map(lambda x, due=due: jnp.where(due & (i < count), x, 0.0), row(rows, place))
                for rows, (place, due) in zip(d_records, row(places, i), strict=True)
            ]
            d_before, d_step, d_drive = jax.vjp(retrace, before, live[0], drive)[1](
                (d_after, d_tally, d_rows)
            )
            return before, d_before, _plus(d_hot, d_step), put(d_drives, i, d_drive)

        carry = (*sweep[:3], jax.tree.map(jnp.zeros_like, smooth))
        state, d_state, d_hot, d_drives = repeat(reverse_step, carry, count, BLOCK, reverse=True)
        return _Sweep(state, d_state, d_hot, _plus(sweep.d_clock, pull_clock(d_drives)[0]))

    return reverse_block


def _plus(a: PyTree, b: PyTree) -> PyTree:
    return jax.tree.map(jnp.add, a, b)


def filled(like: PyTree, tangent: PyTree) -> PyTree:
    """With zeros in place of None."""
    return jax.tree.map(lambda x, d: jnp.zeros_like(x) if d is None else d, like, tangent)
