"""diffrax's own solvers and adjoints on a pipeline: a stable step for each, or a reason why not."""

import dataclasses
from typing import Any

import diffrax
import equinox as eqx
from jaxtyping import PyTree

from ..model.state import State
from .clock import Step
from .leapfrog import AbstractGridSolver, Instants, Leapfrog
from .reversible.adjoint import ReversibleAdjoint, cannot_reverse
from .stability import stable_courant
from .system import AbstractSystem

_LEAPFROG, _REVERSIBLE = Leapfrog(), ReversibleAdjoint()
_ADJOINTS = (
    ReversibleAdjoint,
    diffrax.RecursiveCheckpointAdjoint,
    diffrax.ForwardMode,
    diffrax.DirectAdjoint,
)


class Stock(AbstractGridSolver):
    """Steps the vector field with a stock Runge-Kutta solver, and tallies the objective between steps."""

    solver: diffrax.AbstractERK
    courant: float = eqx.field(static=True)

    def order(self, terms: PyTree) -> int | None:
        return self.solver.order(terms)

    def following(
        self, system: AbstractSystem, control: PyTree, at: Instants, step: Step, state: State
    ) -> State:
        term = diffrax.ODETerm(lambda time, y, _: system.rates(time, y, control, step))
        t0, t1 = (at.origin + k * at.seconds for k in (step, step + 1))
        inner = self.solver.init(term, t0, t1, state.bare(), None)
        new = system.consistent(
            t1, self.solver.step(term, t0, t1, state.bare(), None, inner, False)[0], control
        )
        if system.observer is None:
            return new
        drive = system.stepper(control, state, *at, step + 1).clock.drive(step)
        tally = system.observer.add(state.tally, drive.index, drive.weight, new.surge, lambda: new)
        return dataclasses.replace(new, tally=tally)


def pair(
    solver: Any,
    adjoint: diffrax.AbstractAdjoint | None,
    transits: float | None,
    valve_rate: float | None = 0.0,
) -> tuple[AbstractGridSolver, diffrax.AbstractAdjoint]:
    """The solver and adjoint to run.

    `transits` is the horizon and `valve_rate` a valve's fastest relaxation, both in units of a cell's
    travel time; None if traced.
    """
    solver = _LEAPFROG if solver is None else solver
    if adjoint is None:
        adjoint = _REVERSIBLE if isinstance(solver, Leapfrog) else diffrax.RecursiveCheckpointAdjoint()
    if not isinstance(adjoint, _ADJOINTS):
        raise ValueError(
            f"adjoint is {_name(adjoint)}, which cannot follow these waves back against friction. Use "
            "sv.ReversibleAdjoint(), or diffrax's RecursiveCheckpointAdjoint(), ForwardMode() or "
            "DirectAdjoint()."
        )
    if (
        isinstance(adjoint, diffrax.RecursiveCheckpointAdjoint)
        and adjoint.checkpoints is None
        and transits is None
    ):
        adjoint = diffrax.RecursiveCheckpointAdjoint(checkpoints=256)
    if isinstance(adjoint, diffrax.DirectAdjoint) and transits is None:
        raise ValueError(
            "DirectAdjoint needs the number of steps, which is traced here. Use diffrax.ForwardMode() or "
            "diffrax.RecursiveCheckpointAdjoint()."
        )
    if isinstance(solver, AbstractGridSolver):
        return solver, adjoint
    if not isinstance(solver, diffrax.AbstractERK):
        raise ValueError(
            f"solver is {_name(solver)}. Use sv.Leapfrog(), or an explicit Runge-Kutta solver such as "
            "diffrax.Tsit5(). Any other takes the term of sv.discretize in your own diffeqsolve."
        )
    if isinstance(adjoint, ReversibleAdjoint):
        raise ValueError(cannot_reverse(solver))
    if valve_rate is None:
        raise ValueError(
            f"A stable step for {_name(solver)} depends on the valve, and on any creep, traced here. Use "
            "sv.Leapfrog(), which is stable for any."
        )
    courant = stable_courant(solver, transits, valve_rate)
    # diffrax's adjoints choose this for a solver that they can see; this one is wrapped.
    kind = {diffrax.ForwardMode: "lax", diffrax.DirectAdjoint: "bounded"}.get(type(adjoint))
    if kind and solver.scan_kind is None:
        solver = eqx.tree_at(lambda s: s.scan_kind, solver, kind, is_leaf=lambda x: x is None)
    return Stock(solver=solver, courant=courant), adjoint


def _name(thing: object) -> str:
    return f"the class {thing.__name__}, not an instance" if isinstance(thing, type) else type(thing).__name__
