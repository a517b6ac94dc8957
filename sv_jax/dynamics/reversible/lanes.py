"""Under `vmap`, small cases lie side by side in one array, with the case as its fastest axis.

`vmap` alone leaves a short inner loop along each line, whose fixed cost is most of a step. Here cell i of
case k is entry i·lanes + k, so a neighbour is a whole number of vectors away and one long loop serves all.
The stepper is the same, and only its field knows of the lanes.
"""

import dataclasses
import functools
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, PyTree

from ...model.field import Nodes
from ...model.state import State
from ..clock import AbstractClock, Drive, FixedClock, Step
from . import marching, reversal
from .batched import with_batch_rule
from .marching import Kept, Layout, Run
from .reversal import Outcome

MOST_CELLS = 32  # a longer line keeps the vector units busy by itself


class _Datum(eqx.Module):
    """All of the stations that a pointwise objective reads."""

    datum: Nodes


class _Clocks(AbstractClock):
    """Of all lanes, along the first axis of each leaf."""

    clocks: FixedClock
    steps: Int[Array, " entries"] | None  # of each entry's case, unless all take as many

    def drives(self, first: Step, count: int) -> Drive:
        each = eqx.filter_vmap(lambda clock: clock.drives(first, count), out_axes=-1)(self.clocks)
        index = each.index[:, 0]
        running = (
            each.weight[:, 0]
            if self.steps is None
            else (index.astype(jnp.int32)[:, None] <= self.steps).astype(jnp.float32)
        )
        return Drive(index, each.control, each.reading, running, running, running)


def _takes_lanes(run: Run) -> bool:
    stepper, observer = run.stepper, run.stepper.observer
    return (
        stepper.ends.takes_lanes
        and len(run.start.flow) <= MOST_CELLS
        and isinstance(stepper.clock, FixedClock)
        and all(part is None for part in (stepper.fading, stepper.forcing, stepper.yielding))
        and (observer is None or observer.objective.pointwise)
        and not run.saves
    )


def prepared(run: Run) -> Run:
    """If it can take lanes, with every array of its observer one number, or one for each cell."""
    if not _takes_lanes(run) or (observer := run.stepper.observer) is None:
        return run
    observer = dataclasses.replace(observer, stations=_Datum(observer.stations.datum), speedometer=None)
    return dataclasses.replace(run, stepper=dataclasses.replace(run.stepper, observer=observer))


class _Lanes(NamedTuple):
    """Lays out trees whose batched leaves have the case first."""

    cases: int
    cells: int

    def filled(self, tree: PyTree, batched: PyTree) -> PyTree:
        """With every leaf batched."""
        return jax.tree.map(
            lambda x, has: (
                x if has or not eqx.is_array(x) else jnp.broadcast_to(x, (self.cases, *jnp.shape(x)))
            ),
            tree,
            batched,
        )

    def along(self, values: Array, batched: bool) -> Array:
        """A coefficient, for every entry of the array. One that all share stays in a register."""
        if not batched and jnp.ndim(values) == 0:
            return values
        rows = values.reshape(self.cases, -1).T if batched else values[:, None]
        return jnp.broadcast_to(rows, (self.cells, self.cases)).ravel()

    def joined(self, state: State) -> State:
        """A batched state, or rows of such."""
        ends, *rest = _moved((state.ends, state.surge, state.flow, state.tally), 0, -1)
        surge, flow, tally = jax.tree.map(lambda x: x.reshape(*x.shape[:-2], -1), rest)
        return State(surge, flow, ends, tally=tally)

    def parted(self, state: State) -> State:
        surge, flow, tally = jax.tree.map(self.rows, (state.surge, state.flow, state.tally))
        return State(surge, flow, _moved(state.ends, -1, 0), tally=tally)

    def rows(self, values: Array) -> Array:
        return jnp.moveaxis(values.reshape(*values.shape[:-1], self.cells, self.cases), -1, 0)

    def arranged(self, run: Run, batched: PyTree) -> Run:
        stepper, has = run.stepper, batched.stepper
        assert isinstance(stepper.clock, FixedClock)
        field, observer = jax.tree.map(
            self.along, (stepper.field, stepper.observer), (has.field, has.observer)
        )
        steps = self.along(stepper.clock.steps.astype(jnp.int32), True) if has.clock.steps else None
        clock = _Clocks(self.filled(stepper.clock, has.clock), steps)
        field = dataclasses.replace(field, lanes=self.cases)
        return dataclasses.replace(
            run,
            start=self.joined(self.filled(run.start, batched.start)),
            stepper=dataclasses.replace(stepper, field=field, observer=observer, clock=clock),
        )


def _moved(tree: PyTree, source: int, destination: int) -> PyTree:
    return jax.tree.map(lambda x: jnp.moveaxis(x, source, destination), tree)


def forward(run: Run, layout: Layout, keeps: bool) -> tuple[State, PyTree, Kept | None]:
    """`marching.forward`."""
    plain = functools.partial(marching.forward, keeps=keeps)
    if not _takes_lanes(run):
        return plain(run, layout)

    def rule(count: int, batched: PyTree, run: Run, layout: Layout) -> PyTree:
        lanes = _Lanes(count, run.start.flow.shape[-1])
        final, records, kept = plain(lanes.arranged(run, batched[0]), layout)
        return (
            lanes.parted(final),
            records,
            kept and Kept(lanes.parted(kept.stored), _moved(kept.tape, -1, 0)),
        )

    kept = jax.eval_shape(lambda: marching.nothing_kept(run)) if keeps else None
    return with_batch_rule(plain, rule, (run, layout), (run.start, (), kept))


def backward(run: Run, layout: Layout, outcome: Outcome, wanted: PyTree) -> tuple[Run, Nodes]:
    """`reversal.backward`."""
    plain = functools.partial(reversal.backward, wanted=wanted)
    if not _takes_lanes(run):
        return plain(run, layout, outcome)

    def rule(count: int, batched: PyTree, run: Run, layout: Layout, outcome: Outcome) -> PyTree:
        lanes, (live, fixed) = _Lanes(count, run.start.flow.shape[-1]), eqx.partition(run, wanted)
        # Each case has a cotangent of its own, even for a value that all share.
        live, has = lanes.filled(live, eqx.filter(batched[0], wanted)), jax.tree.map(max, batched[0], wanted)
        abreast = lanes.arranged(eqx.combine(live, fixed), has)
        clock = _Clocks(wanted.stepper.clock, False if has.stepper.clock.steps else None)  # pyright: ignore[reportArgumentType]
        field = dataclasses.replace(wanted.stepper.field, lanes=count)
        flags = dataclasses.replace(
            wanted, stepper=dataclasses.replace(wanted.stepper, field=field, clock=clock)
        )

        final, (stored, tape), d_final, d_records = lanes.filled(outcome, batched[2])
        kept = Kept(lanes.joined(stored), _moved(tape, 0, -1))
        outcome = Outcome(lanes.joined(final), kept, lanes.joined(d_final), d_records)
        d_abreast, drift = reversal.backward(abreast, layout, outcome, flags)
        _, pull = jax.vjp(lambda x: eqx.filter(lanes.arranged(eqx.combine(x, fixed), has), flags), live)
        return pull(d_abreast)[0], lanes.rows(drift)

    return with_batch_rule(plain, rule, (run, layout, outcome), (eqx.filter(run, wanted), run.start.flow))
