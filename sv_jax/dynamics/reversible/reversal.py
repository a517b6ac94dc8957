"""The backward sweep of the reversible adjoint, and the derivative rules that use it."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import PyTree

from ...model import checks
from ...model.state import State
from ..clock import Step
from ..leapfrog import chosen
from .linear import linear_map
from .marching import BLOCK, Layout, Run, forward, lay_out, put, recompute, repeat, row

_DRIFT = (
    "The reversed states drifted from the stored ones, so the gradient is not reliable. Use more cells, or "
    "adjoint=diffrax.RecursiveCheckpointAdjoint()."
)


@eqx.filter_custom_jvp
def march(run: Run) -> tuple[State, PyTree]:
    """The state after the run's steps, and the records that its saves ask for."""
    return _march(run)


def _march(run: Run) -> tuple[State, PyTree]:
    return forward(run, lay_out(run))[:2]


@march.def_jvp
def _march_jvp(primals: PyTree, tangents: PyTree) -> PyTree:
    (run,), (d_run,) = primals, tangents
    wanted = jax.tree.map(lambda _, tangent: tangent is not None, run, d_run)
    final, records, stored = forward(run, lay_out(run))
    result = (final, records)

    def push(fixed: PyTree, d_run: Run) -> PyTree:
        return _filled(*eqx.filter_jvp(_march, (fixed[0],), (d_run,)))

    def pull(fixed: PyTree, d_result: PyTree) -> Run:
        return eqx.filter(_backward(fixed[0], fixed[1], fixed[2], d_result, wanted), wanted)

    return result, linear_map(push, pull, (run, final, stored), d_run, result)


class _Sweep(NamedTuple):
    """The backward sweep so far: the state reached, and the cotangents."""

    state: State
    d_state: State
    d_hot: PyTree
    d_clock: PyTree


def _parts(run: PyTree) -> tuple[PyTree, PyTree]:
    """What each step uses, and what each block does."""
    return (dataclasses.replace(run.stepper, clock=None), run.saves), run.stepper.clock


def _backward(run: Run, final: State, stored: State, d_result: PyTree, wanted: PyTree) -> Run:
    layout, d_final = lay_out(run), _filled(final, d_result[0])
    # Only what is being differentiated gets a cotangent: each costs work in the hot loop.
    live, fixed = eqx.partition(_parts(run), _parts(wanted))
    d_tally = None if final.tally is None else d_final.tally.value
    reverse_block = _block_reverser(run, layout, live, fixed, final.tally, d_tally, d_result[1])
    stretches = -(-layout.blocks // layout.stretch)

    def reverse_stretch(done: Step, carry: PyTree) -> PyTree:
        sweep, drift = carry
        begin = (stretches - 1 - done) * layout.stretch
        end = jnp.minimum(begin + layout.stretch, layout.blocks)
        if run.tape:
            exact, tape = recompute(run, layout, stored, end)
        else:  # the last stretch starts from the final state itself
            exact, tape = recompute(run, layout, stored, jnp.where(done == 0, 0, end))
            exact = chosen(done == 0, sweep.state, exact)
        drift = jnp.maximum(drift, jnp.max(jnp.abs(sweep.state.flow - exact.flow)))
        sweep = lax.fori_loop(
            0, end - begin, lambda j, s: reverse_block(end - 1 - j, s, tape), sweep._replace(state=exact)
        )
        return sweep, drift

    first = _Sweep(final.bare(), d_final.bare(), *jax.tree.map(jnp.zeros_like, live))
    sweep, drift = lax.fori_loop(0, stretches, reverse_stretch, (first, jnp.zeros((), final.flow.dtype)))
    drift = jnp.maximum(drift, jnp.max(jnp.abs(sweep.state.flow - run.start.flow)))
    tolerance = jnp.finfo(drift.dtype).eps ** 0.5 * (1 if drift.dtype == jnp.float64 else 30)
    check = checks.poison({_DRIFT: ~(drift <= tolerance * run.stepper.speed)}, run.stepper.throw)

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
    return jax.tree.map(lambda x: x * check, d_run)


def _block_reverser(
    run: Run, layout: Layout, live: PyTree, fixed: PyTree, tally: PyTree, d_tally: PyTree, d_records: PyTree
) -> PyTree:
    """A function that takes a sweep back over one block."""
    used = [k for k, given in enumerate(d_records) if jax.tree.leaves(given)]
    blanks = run.blank_records()
    d_records = [_filled(blanks[k], d_records[k]) for k in used]

    def reverse_block(block: Step, sweep: _Sweep, tape: PyTree) -> _Sweep:
        first, count = layout.span(block)
        offset = block % layout.stretch * layout.block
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


def _filled(like: PyTree, tangent: PyTree) -> PyTree:
    """With zeros in place of None."""
    return jax.tree.map(lambda x, d: jnp.zeros_like(x) if d is None else d, like, tangent)
