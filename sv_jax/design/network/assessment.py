"""A network's run, checked on the characteristics solver and against the limits."""

from typing import NamedTuple

import numpy as np

from ...dynamics.network.heads import tracing
from ...dynamics.network.setup import set_up
from ...dynamics.network.transient import HeadTrace
from ...model.network.mesh import Mesh, mesh_notes
from ...model.network.network import Network
from ...runtime.jobs import Task, together
from ...runtime.progress import Report
from ...verification.agreement import AGREEMENT
from ...verification.network.plan import rescaled
from ...verification.network.replay import NetworkVerification
from ..criteria import Criteria
from .proof import Grids, proving

_QUIET = 0.05  # m of head: a swing this small is no measure of agreement


class NetworkAssessment(NamedTuple):
    verification: NetworkVerification
    warnings: list[str]
    mesh: Mesh
    trace: HeadTrace  # the leapfrog's
    agreement: float  # the traces' largest RMS difference between the two solvers, over their swing


def assess(network: Network, criteria: Criteria, report: Report | None = None) -> Task[NetworkAssessment]:
    """On NumPy leaves. `criteria.cells` may be a mesh."""
    mesh = set_up(network, criteria.cells, objective=criteria.objective).cells
    grids = Grids.around(network, mesh)
    if report is not None:
        report("Simulating", 0.0)
    tasks: list[Task] = [tracing(network, mesh), proving(network, criteria, grids, report=report)]
    trace, seen = yield from together(tasks)
    notes = list(seen.warnings)
    if (verified := seen.envelope.mesh) != grids.fine:
        first, mesh = mesh, rescaled(network, verified, 0.5)
        trace = yield from tracing(network, mesh)
        notes.append(
            f"A step of {first.step:.3g} s was too long to judge the limits by, so it was cut to "
            f"{mesh.step:.3g} s."
        )
    notes += mesh_notes(network, mesh)
    if not (agreement := _agreement(trace, seen.trace)) <= AGREEMENT:
        notes.append(
            f"The two solvers' traces differ by {agreement:.1%} of their swing, in RMS. The extremes are the "
            f"characteristics solver's; for closer traces, set network.step below {mesh.step:.2g} s."
        )
    return NetworkAssessment(seen, notes, mesh, trace, agreement)


def _agreement(ours: HeadTrace, theirs: HeadTrace) -> float:
    swing = np.maximum(np.ptp(theirs.head, axis=0), max(0.1 * np.ptp(theirs.head, axis=0).max(), _QUIET))
    errors = [
        np.interp(theirs.times, ours.times, a) - b for a, b in zip(ours.head.T, theirs.head.T, strict=True)
    ]
    return float(np.max(np.sqrt(np.mean(np.square(errors), axis=1)) / swing))
