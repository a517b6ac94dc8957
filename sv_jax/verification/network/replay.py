"""Replays a network by characteristics, and with cavities where it reaches vapour pressure."""

import dataclasses
import math
from collections.abc import Callable

import equinox as eqx
import numpy as np

from ...dynamics.network.setup import check_steady
from ...dynamics.network.transient import HeadTrace
from ...model.envelope import Envelope
from ...model.fluid import GRAVITY
from ...model.network.equations.steady import Steady
from ...model.network.extremes import NetworkEnvelope, envelope_of, late_events, still_growing, vapour_notes
from ...model.network.mesh import Mesh
from ...model.network.network import Network, boiling_pressure, traced_nodes
from ...model.network.topology import Names
from ...model.objectives import AbstractObjective
from ...runtime.jobs import Task
from ...runtime.progress import Report
from ..conditions import Doubt
from ..replay import AbstractReplay, Cavity, Separation
from .operation import Operation, closings_of, operation_of
from .premises import backward_restarts, idle_events, past_their_range
from .rest import steady_job
from .run import Run
from .watch import Concern, Ending, Unsettled, watching, watching_cavities

_LISTED = 20


class NetworkReplay(AbstractReplay[NetworkEnvelope]):
    """`trace` stops at the horizon. `operation` has the flows, speeds, levels and gas volumes."""

    trace: HeadTrace
    operation: Operation
    jump: np.ndarray  # the largest change of each pressure in one step
    unsettled: Unsettled | None
    doubts: tuple[Doubt, ...] = eqx.field(static=True)  # on its events and devices
    slammed: bool = eqx.field(static=True)

    @property
    def reported_operation(self) -> Operation:
        """Once the column separates, this is the operation with cavities."""
        return (self.separation and self.separation.operation) or self.operation


def steadying(network: Network) -> Task[Steady]:
    (steady,) = yield [steady_job(network)]
    check_steady(network, steady)
    return steady


def replaying(
    network: Network,
    mesh: Mesh,
    objective: AbstractObjective | None,
    concern: Concern | None,
    report: Report | None = None,
    traced: bool = True,
    beside: Mesh | None = None,
) -> Task[NetworkReplay]:
    """On NumPy leaves. With no `concern` it stops at the horizon."""
    steady, ending = (yield from steadying(network)), Ending()
    run = Run(network, steady, mesh, objective, report=report, traced=traced, beside=beside)
    if concern is None or network.watch == "horizon":
        yield from run.until(run.horizon)
    elif concern.until is not None:
        yield from run.until(max(mesh.steps(concern.until), run.horizon))
    else:
        ending = yield from watching(run, concern)
    envelope, trace, operation = _read(run)
    notes = (
        *vapour_notes(network, envelope),
        *late_events(network),
        *_notes_on_the_end(run, envelope, ending),
    )
    return NetworkReplay(
        cost=run.cost,
        envelope=envelope,
        watched=run.time,
        warnings=notes,
        trace=trace,
        operation=operation,
        jump=np.asarray(run.seen.jump),
        unsettled=ending.unsettled,
        doubts=(*idle_events(run), *backward_restarts(run), *past_their_range(network, operation)),
        slammed=run.slams > 0,
    )


def _notes_on_the_end(run: Run, envelope: NetworkEnvelope, ending: Ending) -> list[str]:
    """Only an unsettled watch says that the extremes are still growing, since no verdict holds beside it."""
    network = run.network
    if (swing := ending.hunting) is not None:
        return [
            f"The network never settles: about its final state {swing}, until it hunts for good. That wears "
            f"out its valves, whatever the limits say. Change {swing.key}."
        ]
    if still_growing(network, envelope, run.time) and not vapour_notes(network, envelope):
        if ending.unsettled is not None:
            return [f"The extremes are still growing at {run.time:.4g} s, where the watch ends."]
        return [
            f"An extreme comes at the very end of the watch, at {run.time:.4g} s. To see what follows, "
            "lengthen network.horizon."
        ]
    if run.done > run.horizon and still_growing(network, envelope) and not late_events(network):
        return [
            f"The horizon of {network.horizon:g} s, where the traces and the cost end, comes before the "
            f"worst pressures. Those given are up to {run.time:.4g} s; to see them come, lengthen "
            "network.horizon."
        ]
    return []


def parting(envelope: Envelope, vapour: np.ndarray | float) -> float | None:
    """When a run reaches that gauge pressure, having started above it."""
    early = envelope.time_of_lowest[envelope.lowest < vapour]
    return float(early.min()) if len(early) and early.min() > 0 else None


def parted_at(network: Network, seen: NetworkReplay) -> float | None:
    return parting(seen.envelope, boiling_pressure(network, seen.envelope.elevation))


def with_separation(
    network: Network, seen: NetworkReplay, report: Report | None = None
) -> Task[NetworkReplay]:
    if (parted := parted_at(network, seen)) is None:
        return seen
    found = yield from separating(network, seen.envelope.mesh, parted, report)
    return dataclasses.replace(seen, separation=found, warnings=(*seen.warnings, str(found)))


def separating(
    network: Network,
    mesh: Mesh,
    parted: float,
    report: Report | None = None,
    name: Callable[[int], str] | None = None,
) -> Task[Separation[NetworkEnvelope]]:
    """`name` puts a point of the envelope into words, if the envelope's own will not do."""
    run = Run(network, (yield from steadying(network)), mesh, cavities=True, report=report)
    if network.watch == "horizon":
        yield from run.until(run.horizon)
    else:
        yield from watching_cavities(run, parted)
    (envelope, trace, operation), replay, found = _read(run), run.replay, run.cavities
    # A node's points share its one cavity.
    opened = np.flatnonzero(
        (found.volume > 0)
        & ((replay.node < 0) | (replay.meeting[0][replay.node] == np.arange(len(replay.node))))
    )
    cavities = tuple(
        Cavity(
            (name or envelope.place)(int(at)),
            float(found.opened[at]),
            float(found.volume[at]),
            *(
                (float(found.collapsed[at]), float(envelope.static[at] + found.peak[at]))
                if found.collapsed[at] < np.inf
                else (math.nan, math.nan)
            ),
        )
        for at in opened[np.argsort(-found.volume[opened])][:_LISTED]
    )
    return Separation(envelope, cavities, len(opened), trace, operation=operation, watched=run.time)


def _read(run: Run) -> tuple[NetworkEnvelope, HeadTrace, Operation]:
    if not all(np.isfinite(x).all() for x in (*run.seen.surge[:2], *run.seen.readings[:2])):
        raise ValueError(
            "The characteristics solver found no solution. Check the sizes of the inputs, or shorten "
            "network.step."
        )
    network, (highest, lowest, *times), stride = run.network, run.seen.surge, int(run.replay.stride)
    instants = np.minimum(np.arange(len(run.trace)) * stride, run.horizon) * run.mesh.step
    heads, readings = np.split(run.trace, [len(run.replay.outputs)], axis=1)
    speeds = run.replay.devices.pumps.speed
    closings = closings_of(network, run.replay.devices.checks, run.now.solved.discs)
    return (
        envelope_of(network, run.mesh, run.gauge, highest, -lowest, *times),
        HeadTrace(instants, heads / (network.density * GRAVITY), Names(traced_nodes(network), "traced node")),
        operation_of(network, run.steady, run.seen.readings, instants, readings, speeds, closings),
    )
