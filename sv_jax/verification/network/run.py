"""The characteristics solver under way: run on in stretches, with what each stretch saw."""

import numpy as np
from jaxtyping import Array

from ...model.fluid import GRAVITY
from ...model.network.equations.steady import Steady
from ...model.network.equipment import called, check_solved, installed, ranges_of
from ...model.network.mesh import Mesh
from ...model.network.network import Network
from ...model.network.points import points_of
from ...model.objectives import AbstractObjective
from ...runtime.jobs import Job, Task
from ...runtime.progress import Report
from ..characteristics import Extremes
from .characteristics import TRACED_ROWS, Cavities, Seen, advance, row_at
from .operation import reading_places
from .padding import padded_replay, resized
from .plan import joins, no_cost, plan

_SHARED_CELLS = 1024  # below which idle points cost less than a second program
_WORK_A_JOB = 5e7  # so that progress can be shown, and Ctrl-C noticed
_WORK_A_STEP, _WORK_A_DEVICE, _WORK_AN_ENTRY = 600, 20, 3  # in cells; an entry is of the devices' matrices


def work_of_a_step(network: Network, mesh: Mesh) -> int:
    """In cell-steps."""
    starts, _, groups = joins(network.topology)
    return mesh.cells + _WORK_A_STEP + _WORK_A_DEVICE * len(starts) + _WORK_AN_ENTRY * groups.entries


class Run:
    """`seen` covers all `done` steps. `trace` and `cost` stop at the horizon.

    `moments` has the readings' extremes up to the step at which each event on a link begins.
    """

    def __init__(
        self,
        network: Network,
        steady: Steady,
        mesh: Mesh,
        objective: AbstractObjective | None = None,
        cavities: bool = False,
        report: Report | None = None,
        traced: bool = True,
        beside: Mesh | None = None,
    ) -> None:
        """Unless `traced`, the trace has no rows. It shares the program of a small, finer mesh that runs
        `beside` it."""
        self.network, self.steady, self.mesh, self.report = network, steady, mesh, report
        points, weight = points_of(network.topology, mesh), float(network.density) * GRAVITY
        shaped = beside if beside is not None and beside.cells < _SHARED_CELLS else mesh
        self.replay, now = plan(network, steady, mesh, objective, cavities)
        self._padded = padded_replay(self.replay, network, points, points_of(network.topology, shaped).size)
        self.now = now._replace(total=no_cost(self._padded))
        self.gauge = self.replay.steady - weight * points.elevations(network)  # steady, at each point
        self.banks = installed(network, steady.gauge)
        self.ranges = ranges_of(self.banks)
        self.horizon, self.work = mesh.steps(network.horizon), work_of_a_step(network, mesh)
        self.done, self.cost = 0, np.nan
        rows = row_at(self.replay, self.horizon) + 1 if traced else 0
        self.trace = np.empty((rows, len(self.replay.outputs) + len(self.replay.traced)))
        self.moments: dict[int, Extremes] = {}
        self._seen: Seen | None = None
        self._marks = {self.step_before(event.times[0]) for event in network.events if event.key[0]}

    @property
    def seen(self) -> Seen:
        assert self._seen is not None
        return self._seen

    @property
    def cavities(self) -> Cavities:
        assert self.now.cavities is not None
        return self.now.cavities

    @property
    def time(self) -> float:
        return self.done * self.mesh.step

    @property
    def slams(self) -> int:
        solved, kinds = self.now.solved, self.network.topology.present
        parts = [solved.states[name] for name, kind in kinds.items() if kind.built_in and kind.built_in.slams]
        return sum(int(np.sum(part.slams)) for part in (*parts, solved.discs) if part is not None)

    def busy(self) -> list[str]:
        """What has yet to shut, in words."""
        network, solved, places, found = self.network, self.now.solved, reading_places(self.network), []
        pipes = len(network.topology.names["pipes"])
        for kind, bank in self.banks.items():
            if bank.kind.built_in is not None:
                flags = bank.each(
                    lambda x, *now: x.is_busy(*now), solved.states[kind], solved.flow[places[kind] - pipes]
                )
                found += [f"the {called(network, kind, int(i))}" for i in np.flatnonzero(flags)]
        if (checks := self.replay.devices.checks) is not None:
            names = [*network.topology.names["valves"], *network.topology.names["pumps"]]
            found += [f"the check valve of {names[i]}" for i in checks.links if solved.flow[i] < 0]
        return found

    def step_before(self, time: float | np.ndarray | Array) -> int:
        return int(time / self.mesh.step)

    def until(self, last: int) -> Task[Seen]:
        """What was seen on the way to that step."""
        shown = () if self.report is None else range(self.done, last, max(int(_WORK_A_JOB / self.work), 1))
        filled = range(self.done, self.horizon, (TRACED_ROWS - 2) * int(self.replay.stride))
        stops = {*self._marks, *shown, *(filled if len(self.trace) else ()), self.horizon}
        stretch = None
        for stop in [*sorted(x for x in stops if self.done < x < last or x == self.done == 0), last]:
            self._show(last)
            start = resized(self.now, len(self._padded.node))
            ((now, rows, cost),) = yield [
                Job(advance, (self._padded, start, np.asarray(self.done), np.asarray(stop)))
            ]
            now = resized(now, len(self.gauge))
            check_solved(self.network, now.failed)
            assert now.seen is not None
            if stop <= self.horizon:
                room = self.trace[row_at(self.replay, self.done) : row_at(self.replay, stop) + 1]
                room[:] = rows[: len(room)]
            self.now, self.done = now._replace(seen=None), stop
            stretch, self._seen = (self._joined(earlier, now.seen) for earlier in (stretch, self._seen))
            if stop in self._marks:
                self.moments[stop] = self.seen.readings
            if stop == self.horizon:
                self.cost = np.nan if cost is None else float(cost)
        assert stretch is not None
        return stretch

    def _show(self, last: int) -> None:
        if self.report is None:
            return
        if self.done >= self.horizon:
            self.report(f"Watching on to {last * self.mesh.step:.3g} s", self.done / last)
        else:
            stage = "Verifying" if self.replay.gas is None else "Replaying with cavities"
            self.report(stage, self.done / self.horizon)

    def _joined(self, earlier: Seen | None, later: Seen) -> Seen:
        if earlier is None:
            return later
        return Seen(
            _joined(earlier.surge, later.surge, self.replay.boiling),
            _joined(earlier.readings, later.readings, -np.inf),
            np.maximum(earlier.jump, later.jump),
        )


def _joined(earlier: Extremes, later: Extremes, boiling: np.ndarray | float) -> Extremes:
    """As `Extremes.including` would have it."""
    lower = (later.lowest < earlier.lowest) & (earlier.lowest >= boiling)
    found: list = [
        np.maximum(earlier.highest, later.highest),
        np.minimum(earlier.lowest, later.lowest),
        np.where(later.highest > earlier.highest, later.time_of_highest, earlier.time_of_highest),
        np.where(lower, later.time_of_lowest, earlier.time_of_lowest),
    ]
    return Extremes(*found)
