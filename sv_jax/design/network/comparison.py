"""A network's verdict by the characteristics solver, beside its trace and its cost by the leapfrog."""

import numpy as np

from ...dynamics.network.heads import tracing
from ...dynamics.network.transient import HeadTrace
from ...model.network.mesh import Mesh, mesh_notes
from ...model.network.network import Network
from ...model.objectives import AbstractObjective
from ...runtime.jobs import Result, Task, together
from ...verification.agreement import AGREEMENT
from ...verification.network.plan import finer, rescaled
from ...verification.network.replay import NetworkReplay
from ..kernel import Comparison, Finding

_QUIET = 0.05  # m of head: a swing this small is no measure of agreement


def comparing(
    network: Network, mesh: Mesh, objective: AbstractObjective, proof: Task[Finding[NetworkReplay]]
) -> Task[Finding[NetworkReplay]]:
    """Runs the leapfrog beside that proof, and again if the proof needed a finer step. On NumPy leaves."""
    tasks: list[Task] = [_held_back(tracing(network, mesh, objective)), proof]
    (trace, cost), found = yield from together(tasks)
    verified, notes = found.replay.envelope.mesh, []
    if verified != finer(network, mesh):
        first, mesh = mesh, rescaled(network, verified, 0.5)
        trace, cost = yield from tracing(network, mesh, objective)
        notes.append(
            f"A step of {first.step:.3g} s was too long to judge the limits by, so it was cut to "
            f"{mesh.step:.3g} s."
        )
    notes += mesh_notes(network, mesh)
    agreement = _agreement(trace, found.replay.trace)
    if not agreement <= AGREEMENT:
        notes.append(
            f"The two solvers' traces differ by {agreement:.1%} of their swing, in RMS. The extremes are the "
            f"characteristics solver's; for closer traces, set network.step below {mesh.step:.2g} s."
        )
    return found._replace(comparison=Comparison(cost, mesh.cells, tuple(notes), mesh.step, trace, agreement))


def _held_back(task: Task[Result]) -> Task[Result]:
    """Waits while a proof finds its first and final steady states, so that both solvers compile at once."""
    yield []
    yield []
    return (yield from task)


def _agreement(ours: HeadTrace, theirs: HeadTrace) -> float:
    swing = np.maximum(np.ptp(theirs.head, axis=0), max(0.1 * np.ptp(theirs.head, axis=0).max(), _QUIET))
    errors = [
        np.interp(theirs.times, ours.times, a) - b for a, b in zip(ours.head.T, theirs.head.T, strict=True)
    ]
    return float(np.max(np.sqrt(np.mean(np.square(errors), axis=1)) / swing))
