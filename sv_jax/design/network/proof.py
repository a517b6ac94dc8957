"""Earns a network's verdict: replays it on two grids, to the end, and examines every condition."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...model.network.drivers import loops, stops
from ...model.network.equipment import has_stated_range, open_at_start
from ...model.network.events import Event, last_moment
from ...model.network.extremes import installed_in
from ...model.network.mesh import Mesh, mesh_of
from ...model.network.network import Network, changed_in, covering, with_origin
from ...model.network.points import points_of
from ...runtime.jobs import Task, together
from ...runtime.progress import Report
from ...verification.conditions import Condition, Doubt, Judgement, judged
from ...verification.network.plan import finer, rescaled
from ...verification.network.premises import stray_valves
from ...verification.network.replay import NetworkReplay, replaying, with_separation
from ...verification.network.run import work_of_a_step
from ...verification.network.watch import BUDGET, Concern
from ..assumption import listed
from ..criteria import Criteria
from ..kernel import Detail, Finding
from ..smooth import LATER
from .assumed.held import ends_in_the_air, moving_tanks, triggered
from .assumed.listing import assumptions, built_in_devices
from .convergence import Convergence
from .limits import bounds_on, concern_of, strictest, violations

_COARSE = 0.25  # of the rough grid's steps


class Grids(NamedTuple):
    """For the characteristics solver. The rough one's step is about twice the fine one's."""

    rough: Mesh
    fine: Mesh

    @staticmethod
    def around(network: Network, mesh: Mesh) -> "Grids":
        """With half the step of `mesh` where that is affordable."""
        return Grids.of(network, mesh) if (fine := finer(network, mesh)) == mesh else Grids(mesh, fine)

    @staticmethod
    def of(network: Network, fine: Mesh) -> "Grids":
        return Grids(rescaled(network, fine, 0.5), fine)

    def at(self, network: Network, detail: Detail) -> Mesh:
        if detail == Detail.COARSE:
            return rescaled(network, self.rough, _COARSE)
        return self.fine if detail == Detail.FINE else self.rough


def scaled_mesh(mesh: Mesh, wave_speed: float) -> Mesh:
    """Keeps the cells, and so the compiled program, for waves that are so many times as fast."""
    return dataclasses.replace(mesh, step=mesh.step / wave_speed)


def _concern(criteria: Criteria, network: Network, mesh: Mesh, extremes: bool) -> Concern:
    return concern_of(criteria.limits, network, mesh, extremes)._replace(patience=criteria.patience)


def replaying_twice(
    network: Network, criteria: Criteria, grids: Grids, extremes: bool = True, report: Report | None = None
) -> Task[list[NetworkReplay]]:
    def on(mesh: Mesh, shown: Report | None) -> Task[NetworkReplay]:
        concern = _concern(criteria, network, mesh, extremes)
        traced = mesh is grids.fine
        return replaying(network, mesh, criteria.objective, concern, shown, traced, beside=grids.fine)

    return together([on(grids.rough, None), on(grids.fine, report)])


def screening(
    network: Network, criteria: Criteria, grids: Grids, stated: NetworkReplay, detail: Detail
) -> Task[NetworkReplay]:
    """Replays it somewhat past the extremes of the network as it was `stated`, on the verifier's program.

    Where a regulator could make a swing grow, it is watched to the end.
    """
    mesh = grids.at(network, detail)
    concern = _concern(criteria, network, mesh, extremes=False)
    if not network.topology.names["regulators"]:
        envelope = stated.envelope
        latest = max(envelope.time_of_highest.max(), envelope.time_of_lowest.max())
        concern = concern._replace(until=min(LATER * float(latest), stated.watched))
    return replaying(network, mesh, criteria.objective, concern, traced=False, beside=grids.fine)


def gauging(
    network: Network, criteria: Criteria, grids: Grids, detail: Detail, costed: bool
) -> Task[NetworkReplay]:
    """Replays it until its limits are decided. Only a cost needs the whole horizon."""
    # So many runs repay a program with fewer idle points than the fine grid's.
    mesh, beside = grids.at(network, detail), grids.at(network, max(detail, Detail.ROUGH))
    if not costed and network.watch == "end":
        network = changed_in(network, horizon=min(network.horizon, last_moment(network.events) + mesh.step))
    concern = _concern(criteria, network, mesh, extremes=False)
    return replaying(network, mesh, criteria.objective, concern, traced=False, beside=beside)


def proving(
    network: Network,
    criteria: Criteria,
    grids: Grids,
    rated: Sequence[Event],
    extremes: bool = True,
    report: Report | None = None,
) -> Task[Finding[NetworkReplay]]:
    """On NumPy leaves.

    `max_rate` binds the `rated` events. Without `extremes`, only the verdict is wanted.
    """

    def examined(network: Network, grids: Grids) -> Task[Finding[NetworkReplay]]:
        runs = yield from _converged(network, criteria, grids, extremes, report)
        seen = yield from with_separation(network, runs[-1], report)
        return Finding(seen, _judged(network, criteria, seen, runs, rated))

    # A short horizon buys a fine step, on which the watch could run out of budget.
    whole = _uncut(network) if criteria.reaches is None else None
    if whole and grids.fine.steps(2 * whole.horizon) * work_of_a_step(network, grids.fine) > BUDGET:
        grids = Grids.around(whole, mesh_of(whole))
    first = yield from examined(network, grids)
    if not (whole and first.judgement.verdict == "unproven" and first.replay.unsettled):
        return first
    longer = yield from examined(whole, Grids.around(whole, mesh_of(whole)))
    seen = dataclasses.replace(longer.replay, cost=first.replay.cost, trace=first.replay.trace)
    return Finding(seen, longer.judgement._replace(assumptions=first.judgement.assumptions))


def _uncut(network: Network) -> Network | None:
    """With the horizon that it would have by default, if that is longer and its step is free."""
    if network.step is not None or network.watch != "end":
        return None
    whole = covering(with_origin(network, horizon_given=False))
    return whole if whole.horizon > network.horizon else None


def _converged(
    network: Network, criteria: Criteria, grids: Grids, extremes: bool, report: Report | None
) -> Task[list[NetworkReplay]]:
    """Replays it on both grids, and on finer ones for as long as those could change the verdict."""
    runs = yield from replaying_twice(network, criteria, grids, extremes, report)
    while criteria.reaches is None and Convergence(network, criteria.limits, runs).wants_finer(
        criteria.thoroughness
    ):
        mesh = rescaled(network, runs[-1].envelope.mesh, 2)
        concern = _concern(criteria, network, mesh, extremes)
        runs.append((yield from replaying(network, mesh, criteria.objective, concern, report)))
    return runs


def _judged(
    network: Network,
    criteria: Criteria,
    seen: NetworkReplay,
    runs: Sequence[NetworkReplay],
    rated: Sequence[Event],
) -> Judgement:
    found = violations(criteria.limits, network, seen, rated)
    premises = [
        *seen.doubts,
        *(Doubt("start", "network.epanet", text) for text in network.origin.departures),
        *(
            Doubt("start", key, f"{text} Correct {key}.")
            for key, text in open_at_start(network, installed_in(network, seen.envelope)).items()
        ),
        *stray_valves(network, seen.operation),
        *triggered(network, seen),
        *ends_in_the_air(network, seen),
        *([] if found else moving_tanks(network, criteria.limits, seen)),
        *_unstated_ranges(network, seen),
        *_junctions_at_datum(network),
        *_unjudged_rates(network, criteria),
        *([] if found else _pipes_to_the_surface(network, criteria, seen)),
    ]
    # A breach settles the verdict, so nothing is asked of the watch or of the step then.
    examined: dict[Condition, list[Doubt]] = {
        "settled": [] if found else [*_unsettled(seen), *_open_ended(network)],
        "resolved": [] if found else Convergence(network, criteria.limits, runs).doubts(),
        # A store out of its range, and a cavity, are among the violations.
        "in_range": [doubt for doubt in premises if doubt.condition == "in_range"],
        "start": [doubt for doubt in premises if doubt.condition == "start"],
        "assumptions": [doubt for doubt in premises if doubt.condition == "assumptions"],
    }
    limited = criteria.limits.stated or has_stated_range(network)
    judgement = judged(found, examined, limited, network.horizon if network.watch == "horizon" else None)
    return judgement.assuming(assumptions(network, seen))


def _unsettled(seen: NetworkReplay) -> list[Doubt]:
    if (left := seen.unsettled) is None:
        return []
    if left.growth is not None:
        reason = (
            f"The final state is unstable: about it {left.growth}, and by {seen.watched:.4g} s that had not "
            f"been seen to level off. Change {left.growth.key}, or lengthen network.horizon."
        )
        return [Doubt("settled", left.growth.key, reason)]
    if left.busy is not None:
        reason = (
            f"The watch ended at {seen.watched:.4g} s with {left.busy} still open, so the main may drain, or "
            "be hit as it shuts. Set network.horizon past that closure, or keep the main full; or set "
            'network.watch = "horizon" to judge that time alone.'
        )
        return [Doubt("settled", "network.horizon", reason)]
    state = "too little was seen to tell" if left.later is None else "a later swing could still pass a limit"
    reason = (
        f"The watch ended at {seen.watched:.4g} s, with its budget of {BUDGET:.2g} cell-steps spent. The "
        f"slowest period is about {left.period:.3g} s, and {state}. Set network.horizon to "
        f"{max(2 * seen.watched, 4 * left.period):.3g} s or more, with a longer network.step if need be; or "
        'set network.watch = "horizon" to judge that time alone.'
    )
    return [Doubt("settled", "network.horizon", reason)]


def _open_ended(network: Network) -> list[Doubt]:
    """A user's code that no watch can see the end of."""
    topology = network.topology
    timed = [topology.keys[name][0] for name, kind in topology.present.items() if kind.reads_time]
    causes = [
        *(f"The law of {key} reads the time, so it may act" for key in timed),
        *(f"The feedback on {listed(x.link or ())} may begin to swing" for x in loops(network.drivers)),
        *["The source may act"] * (network.source is not None),
    ]
    remedy = 'after any watch. Set network.watch = "horizon", long enough to see it.'
    return [
        Doubt("settled", "network.watch", f"{cause} {remedy}") for cause in causes if network.watch == "end"
    ]


def _unstated_ranges(network: Network, seen: NetworkReplay) -> list[Doubt]:
    return [
        Doubt(
            "in_range",
            f"{key}.{field}",
            f"The {device.title} at {key.split('.', 1)[1].rpartition('.')[0]} {words}. Give {key}.{field}.",
        )
        for key, device, highest in built_in_devices(network, seen)
        for field, words in device.doubted(highest).items()
    ]


def _unjudged_rates(network: Network, criteria: Criteria) -> list[Doubt]:
    """An actuator is never faster than its whole travel over its lag."""
    most = criteria.limits.max_rate
    return [
        Doubt(
            "assumptions",
            "limits.max_rate",
            f"The feedback on {listed(x.link or ())} could move faster than limits.max_rate. Give it a lag "
            f"of {stops(network.topology, x).max() / most:.3g} s or more.",
        )
        for x in loops(network.drivers)
        if most is not None and stops(network.topology, x).max() / x.lag > most
    ]


def _pipes_to_the_surface(network: Network, criteria: Criteria, seen: NetworkReplay) -> list[Doubt]:
    envelope, topology = seen.envelope, network.topology
    level, strict = (x(criteria.limits, network, envelope.mesh).floor for x in (bounds_on, strictest))
    short = np.where(strict > level, strict - envelope.lowest, 0.0)
    if short.max() <= 0:
        return []
    at = int(np.argmax(short))
    pipe = points_of(topology, envelope.mesh).pipe[at]
    ends = topology.owners[[topology.starts["pipes"][pipe], topology.ends["pipes"][pipe]]]
    name = topology.names["nodes"][
        int(max(ends[topology.level[ends]], key=lambda node: network.nodes.head[node]))
    ]
    reason = (
        f"The reservoir {name} has no elevation, so its pipe was laid level. If it ends at the water's "
        f"surface instead, the pressure is {short[at] / 1e3:.4g} kPa too low at {envelope.place(at)}, at "
        f"{envelope.time_of_lowest[at]:.4g} s. Give node.{name}.elevation, the height of the pipe's end."
    )
    return [Doubt("assumptions", f"node.{name}.elevation", reason)]


def _junctions_at_datum(network: Network) -> list[Doubt]:
    """Where no junction has a height, the user means a flat network."""
    names, junctions = network.origin.at_datum, ~network.topology.pinned[: len(network.nodes.elevation)]
    if not (names and network.nodes.elevation[junctions].any()):
        return []
    key = f"node.{names[0]}.elevation"
    reason = f"Other junctions have heights, but {listed(names)} has none, and was put at 0 m. Give {key}."
    return [Doubt("assumptions", key, reason)]
