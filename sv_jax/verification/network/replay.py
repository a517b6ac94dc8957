"""Replays a network by characteristics, and with cavities where it reaches vapour pressure."""

import dataclasses
import math
from typing import Any, NamedTuple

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
from ...model.notebook import html
from ...model.objectives import AbstractObjective
from ...runtime.jobs import Task
from ...runtime.progress import Report
from ..conditions import Doubt, Judged, Judgement
from .operation import Operation, closings_of, operation_of
from .premises import backward_restarts, idle_events, past_their_range
from .rest import steady_job
from .run import Run
from .watch import Concern, Ending, Unsettled, watching, watching_cavities

_LISTED = 20


class Cavity(NamedTuple):
    """At one place: when the first opened (s), the largest volume (m³), and the worst collapse (s, gauge Pa).

    The last two are NaN if none has collapsed by the end.
    """

    place: str
    opened: float
    volume: float
    collapsed: float
    collapse_pressure: float


class Separation(eqx.Module):
    """A replay with vapour cavities. `cavities` are the largest first; `places` counts all that had one.

    `trace` is the head at the output nodes; on a line, `times` and `valve_pressure` are the valve's.
    """

    envelope: Any
    cavities: tuple[Cavity, ...] = eqx.field(static=True)
    places: int
    trace: HeadTrace
    valve_pressure: np.ndarray | None = None
    operation: Operation | None = None
    watched: float = 0.0

    @property
    def times(self) -> Any:
        return self.trace.times

    @property
    def max_pressure(self) -> float:
        return float(self.envelope.highest.max())

    def __str__(self) -> str:
        if not self.cavities:
            return (
                "With cavities modelled, none opens, and the highest pressure is "
                f"{self.max_pressure / 1e3:.4g} kPa gauge."
            )
        largest = self.cavities[0]
        fate = (
            f"collapses hardest at {largest.collapsed:.4g} s, to {largest.collapse_pressure / 1e3:.4g} kPa "
            "gauge"
            if math.isfinite(largest.collapsed)
            else "is still open at the end, so its collapse is not seen"
        )
        return (
            f"With cavities modelled, the largest opens at {largest.place} at {largest.opened:.4g} s, grows "
            f"to {1e3 * largest.volume:.3g} L, and {fate}. The highest pressure anywhere is then "
            f"{self.max_pressure / 1e3:.4g} kPa gauge. Such peaks are uncertain by tens of percent."
        )

    __repr__ = __str__


class NetworkVerification(eqx.Module, Judged):
    """A network replayed by the method of characteristics. Pressures are gauge, in Pa.

    `cost` and `trace` stop at the horizon. The extremes cover all that was `watched` (s), as a liquid that
    cannot part: a run that reaches vapour pressure has a `separation`, its replay with cavities. `operation`
    has the flows, speeds, levels and gas volumes, and `stored` the least and the most that each tank, and
    then each vessel, took in (m³). `verdict` is on the limits that it was given.
    """

    cost: float
    envelope: NetworkEnvelope
    trace: HeadTrace
    stored: tuple[np.ndarray, np.ndarray]
    warnings: tuple[str, ...] = eqx.field(static=True)
    separation: Separation | None = None
    operation: Operation = eqx.field(kw_only=True)
    watched: float = eqx.field(kw_only=True)
    judgement: Judgement = eqx.field(static=True, kw_only=True, default=Judgement())
    jump: np.ndarray = eqx.field(kw_only=True)  # the largest change of each pressure in one step
    unsettled: Unsettled | None = eqx.field(kw_only=True, default=None)
    doubts: tuple[Doubt, ...] = eqx.field(static=True, kw_only=True, default=())  # on its events and devices
    slammed: bool = eqx.field(static=True, kw_only=True, default=False)

    @property
    def reported_operation(self) -> Operation:
        """Once the column separates, with cavities."""
        return (self.separation and self.separation.operation) or self.operation

    @property
    def step(self) -> float:
        """Of time (s)."""
        return self.envelope.mesh.step

    @property
    def max_pressure(self) -> float:
        return float(self.envelope.highest[self.envelope.worst()[0]])

    @property
    def min_pressure(self) -> float:
        return float(self.envelope.lowest[self.envelope.worst()[1]])

    @property
    def surge(self) -> float:
        """The largest rise over the steady pressure anywhere."""
        return float(self.envelope.rise.max())

    @property
    def fall(self) -> float:
        """The largest fall below it."""
        return float(self.envelope.fall.max())

    def _repr_html_(self) -> str | None:
        return html(repr(self), (self.separation or self).envelope.tables)

    def __repr__(self) -> str:
        title = f"NetworkVerification: cost {self.cost:.6g}, verdict {self.verdict}"
        return "\n".join([title, repr(self.envelope), *(f"  warning  {text}" for text in self.warnings)])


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
    padded: bool = True,
    beside: Mesh | None = None,
) -> Task[NetworkVerification]:
    """On NumPy leaves. With no `concern` it stops at the horizon."""
    steady, ending = (yield from steadying(network)), Ending()
    run = Run(network, steady, mesh, objective, report=report, padded=padded, beside=beside)
    if concern is None or network.watch == "horizon":
        yield from run.until(run.horizon)
    else:
        ending = yield from watching(run, concern)
    envelope, trace, operation = _read(run)
    return NetworkVerification(
        run.cost,
        envelope,
        trace,
        _stored(run, operation),
        (*vapour_notes(network, envelope), *late_events(network), *_notes_on_the_end(run, envelope, ending)),
        operation=operation,
        watched=run.time,
        jump=np.asarray(run.seen.jump),
        unsettled=ending.unsettled,
        doubts=(*idle_events(run), *backward_restarts(run), *past_their_range(network, operation)),
        slammed=run.slams > 0,
    )


def _stored(run: Run, operation: Operation) -> tuple[np.ndarray, np.ndarray]:
    """A store's first record is straight in its volume."""
    volumes = [np.zeros((2, 0))]
    for kind, bank in run.banks.items():
        if bank.kind.built_in is not None and bank.kind.built_in.stores:
            name = bank.kind.records[0]
            seen = operation.devices[kind][name]
            slope = bank.records(bank.initial() + 1.0)[name] - seen.steady
            volumes.append(np.sort((np.array([seen.lowest, seen.highest]) - seen.steady) / slope, axis=0))
    least, most = np.concatenate(volumes, axis=1)
    return least, most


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


def parted_at(network: Network, seen: NetworkVerification) -> float | None:
    return parting(seen.envelope, boiling_pressure(network, seen.envelope.elevation))


def with_separation(
    network: Network, seen: NetworkVerification, report: Report | None = None
) -> Task[NetworkVerification]:
    if (parted := parted_at(network, seen)) is None:
        return seen
    found = yield from separating(network, seen.envelope.mesh, parted, report)
    return dataclasses.replace(seen, separation=found, warnings=(*seen.warnings, str(found)))


def separating(
    network: Network, mesh: Mesh, parted: float, report: Report | None = None, name: Any = None
) -> Task[Separation]:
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
    index = np.arange(-(-run.horizon // stride) + 1)
    instants = np.minimum(index * stride, run.horizon) * run.mesh.step
    heads, readings = np.split(run.trace[index], [len(run.replay.outputs)], axis=1)
    speeds = run.replay.devices.pumps.speed
    closings = closings_of(network, run.replay.devices.checks, run.now.solved.discs)
    return (
        envelope_of(network, run.mesh, run.gauge, highest, -lowest, *times),
        HeadTrace(instants, heads / (network.density * GRAVITY), Names(traced_nodes(network), "traced node")),
        operation_of(network, run.steady, run.seen.readings, instants, readings, speeds, closings),
    )
