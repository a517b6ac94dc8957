"""The search for a network's schedules and sizes, and its result."""

from typing import Any

import jax
import numpy as np

from ...model.network.events import Event, Events, as_events
from ...model.network.mesh import Mesh, mesh_notes
from ...model.network.network import Network, covering
from ...model.objectives import Peak
from ...runtime.jobs import Task, together
from ...runtime.progress import Report
from ...search.candidates import Candidate
from ...search.curve import Knots
from ...search.moves import resampled
from ...search.search import Search
from ...search.space import Plan
from ...verification.agreement import AGREEMENT
from ...verification.conditions import worst_of
from ...verification.network.replay import NetworkVerification, replaying, with_separation
from ..curves import checked_start
from ..outcome import INTERRUPTED, SPEED_ERROR, AbstractDesign, response, speed_response
from .landscape import NetworkLandscape, NetworkProblem, member
from .limits import concern_of
from .proof import proving
from .sizes import largest_sizes, least_sizes

_LONGER_RUNS = 1  # searches again, where the first one pushed a surge past the end of its run


class NetworkDesign(AbstractDesign):
    """Optimised schedules and sizes. Every figure is from the characteristics solver.

    - `schedule`: an `Event` for each control. `sizes`: by key, for each that was "smallest".
    - `network`: with both in place, ready to simulate.
    - `cost` or `verified_cost`, and `linear_cost`: the objective, and the same with linear strokes of the
      same durations; of an ensemble, its mean or worst.
    - `verification`, `linear_verification`, `sensitivity`, `spread`, `converged`, `verdict`, `feasible`,
      `violations`, `history`, `evaluations` and `interrupted` are as in `Design`.
    """

    schedule: tuple[Event, ...]
    sizes: dict[str, float]
    network: Network
    verification: NetworkVerification
    linear_verification: NetworkVerification

    @property
    def cost(self) -> float:
        return self.verified_cost

    def __repr__(self) -> str:
        strokes = (
            f"  {x.quantity} of {x.target}: {len(x.times) - 1} segments in {x.times[-1]:.4g} s"
            for x in self.schedule
        )
        return self._described(
            "NetworkDesign:",
            *(f"  {key} = {size:.4g}" for key, size in self.sizes.items()),
            *strokes,
            f"  cost     {self.cost:.4g}" + f" (linear strokes {self.linear_cost:.4g})" * bool(self.schedule),
            repr(self.verification.envelope),
        )


def new_search(problem: NetworkProblem, report: Report | None = None) -> Search:
    network, settings = problem.network, problem.settings
    if not (problem.controls or network.origin.unsized):
        raise ValueError(
            "There is nothing to optimise. Add a [[control]] (sv.Control) for a valve or pump, or make a "
            'gas_volume or a tank\'s area "smallest".'
        )
    landscape = NetworkLandscape(problem, (1.0,) * len(network.origin.unsized))
    if settings.local or (settings.optimizer is not None and landscape.extent):
        raise ValueError(
            'On a network the gradient is "autodiff", and "shortest" and "smallest" need the default '
            "optimiser."
        )
    return Search(landscape, settings, report)


def search_network(problem: NetworkProblem, search: Search, start: Any = None) -> Task[None]:
    search.report("Checking the linear strokes", 0.0)
    landscape: Any = search.landscape
    if problem.network.origin.unsized:
        linear, sizes = yield from least_sizes(problem, search)
    else:
        linear, sizes = (yield from search.judge(Candidate(landscape.baseline))), ()
    plan, shaped = linear.candidate.plan, any(control.segments > 1 for control in problem.controls)
    if not (shaped or len(sizes) > 1 or (any(landscape.free) and linear.holds)):
        search.landscape = NetworkLandscape(problem, sizes)
        search.judged[:] = [linear._replace(candidate=linear.candidate._replace(converged=True))]
        return
    if sizes:  # their sum is to be least, so none grows past the sum that they have now
        sizes = tuple(
            np.minimum(max(len(sizes), 2) * np.array(plan.sizes), largest_sizes(problem.network)).tolist()
        )
        landscape = search.landscape = NetworkLandscape(problem, sizes)
        search.judged.clear()  # an extent is relative to its landscape
        linear = yield from search.judge(Candidate(plan))
    first = None if start is None else _start(problem, search, start)
    for _ in range(1 + _LONGER_RUNS):
        landscape = search.landscape = NetworkLandscape(problem, sizes, landscape.needed)
        yield from search.run(linear, first)
        if search.judged[-1].holds or landscape.needed <= landscape.until:
            return


def _start(problem: NetworkProblem, search: Search, start: Events) -> Plan:
    given, landscape = {event.key: event for event in as_events(start)}, search.landscape
    if extra := set(given) - {event.key for event in problem.straight}:
        raise ValueError(f"start moves {extra.pop()[1]}, which has no control. Leave that column out.")
    plan, curves = search.judged[-1].candidate.plan, []
    for control, event, curve, straight in zip(
        problem.controls, problem.straight, landscape.space.curves, plan.curves, strict=True
    ):
        if event.key not in given:
            curves.append(straight)
            continue
        times, values = (np.asarray(x, float) for x in (given[event.key].times, given[event.key].values))
        moves = np.flatnonzero(np.diff(values))
        end = (
            control.duration
            if not isinstance(control.duration, str)
            else times[moves[-1] + 1 if len(moves) else -1]
        )
        knots = np.unique(np.r_[0, times[times < end], end])
        ends = (float(event.values[0]), float(event.values[1]))
        curves.append(
            resampled(
                checked_start(Knots(knots, np.interp(knots, times, values)), control.duration, ends), curve
            )
        )
    return plan._replace(curves=tuple(curves))


def conclude(problem: NetworkProblem, search: Search, interrupted: bool = False) -> Task[NetworkDesign]:
    landscape: Any = search.landscape
    candidate, criteria, grids = search.best.candidate, problem.criteria, landscape.grids
    plan, (members, _, unseen) = candidate.plan, problem.factors
    lines = zip(landscape.space.curves, plan.curves, strict=True)
    straight = plan._replace(curves=tuple(curve.straight(float(knots.times[-1])) for curve, knots in lines))
    ours, linear = (problem.planned(one) for one in (plan, straight))
    if plan.sizes:
        ours, linear = covering(ours), covering(linear)
    schedule, others = problem.events(plan), np.r_[members, unseen] if len(members) > 1 else np.zeros((0, 2))

    def replayed(network: Network, mesh: Mesh) -> Task[NetworkVerification]:
        seen = yield from replaying(
            network, mesh, criteria.objective, concern_of(criteria.limits, network, mesh)
        )
        return (yield from with_separation(network, seen))

    # A wave 5% faster needs reaches of its own.
    slow, fast = (member(ours, np.array([1 + error, 1])) for error in (-SPEED_ERROR, SPEED_ERROR))
    wide = landscape.grids_for(fast).fine
    groups = [
        [proving(one, criteria, grids, schedule) for one in (ours, *(member(ours, x) for x in others))],
        [replayed(one, wide) for one in (slow, fast)],
        [replayed(one, grids.fine) for one in (linear, *(member(linear, x) for x in others[: len(members)]))]
        if schedule
        else [],
    ]
    proven, (low, high), plain = yield from together([together(group) for group in groups])
    nominal, plain = proven[0], plain or proven

    judgement, sizes = (
        worst_of([one.judgement for one in proven]),
        dict(zip(problem.network.origin.unsized, plan.sizes, strict=True)),
    )
    costs = [[one.cost for one in part[1 : 1 + len(members)] or part] for part in (proven, plain)]
    notes = [
        *nominal.warnings,
        *mesh_notes(ours, nominal.envelope.mesh),
        *judgement.findings,
        *_size_notes(landscape, sizes, judgement.verdict == "fails"),
        *_cost_notes(landscape, nominal),
        *[INTERRUPTED] * interrupted,
    ]
    return NetworkDesign(
        schedule=jax.device_put(schedule),
        sizes=sizes,
        network=jax.device_put(ours),
        verified_cost=problem.aggregate(costs[0]),
        linear_cost=problem.aggregate(costs[1]),
        verification=nominal,
        linear_verification=plain[0],
        sensitivity=speed_response(low, nominal, high),
        spread=response(others[:, 0], proven[1:]) if len(others) else None,
        converged=not interrupted and (candidate.converged or search.judged[-1].candidate.converged),
        history=candidate.history,
        evaluations=search.evaluations,
        interrupted=interrupted,
        warnings=tuple(notes),
        judgement=judgement,
    )


def _cost_notes(landscape: NetworkLandscape, seen: NetworkVerification) -> list[str]:
    objective = landscape.problem.criteria.objective
    if landscape.extent or not isinstance(objective, Peak):
        return []
    word, whole = ("surge", seen.surge) if type(objective) is Peak else ("fall", seen.fall)
    note = (
        f"The {word} reaches {whole / 1e3:.4g} kPa after the horizon, within which it is "
        f"{seen.cost / 1e3:.4g} kPa. To minimise the true one, lengthen network.horizon."
    )
    return [note] * (whole > (1 + AGREEMENT) * seen.cost > 0)


def _size_notes(landscape: NetworkLandscape, sizes: dict[str, float], failed: bool) -> list[str]:
    spans = zip(sizes.items(), landscape.space.sizes, strict=True)
    if failed:
        return [
            f"No size keeps the limits: {key} was tried up to {float(span.high):.4g}."
            for (key, _), span in spans
        ]
    return [
        f"The limits hold even at {key} = {size:.3g}, the least that was tried, so it may not be needed."
        for (key, size), span in spans
        if size < 1.05 * span.low
    ]
