"""The least common scale of a network's sizes that keeps the limits, found on the independent solver.

Too small a store lets the surge through, and too much gas overfills its shell, so the sizes that keep the
limits form an interval, which may be narrow or empty.
"""

import math
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...model.devices.interface import AbstractBuiltIn
from ...model.devices.kinds import Bank
from ...model.fluid import GRAVITY
from ...model.network.columns import locate
from ...model.network.equipment import installed
from ...model.network.mesh import Mesh, travel_times
from ...model.network.network import Network, changed_in
from ...model.network.periods import any_compliance
from ...model.network.points import points_of
from ...runtime.jobs import Task
from ...search.candidates import Candidate, Judged
from ...search.search import Search
from ...search.tuning import TUNING
from ...verification.network.replay import steadying
from ..limits import Limits
from .landscape import SIZE_RANGE, NetworkLandscape, NetworkProblem
from .limits import LEAST_MARGIN, bounds_on

_STRIDE, _STRIDES = math.log(4), 6  # from size to size, in the search for one that keeps the limits
_HOPELESS = 0.995  # a stride that leaves this much of the breach cannot mend it
_SECTIONS = 8  # golden ones, about the size that came nearest
_MOST_TRIALS, _CLOSE = 20, 1e-3  # at the edge of the interval, and its relative accuracy
_FIRST_SWING = 10.0  # m, that the first guess of a tank's area allows
_FIRST_ORIFICE = 0.25  # of the widest pipe
_GOLDEN = (3 - math.sqrt(5)) / 2


def _unsized(network: Network, gauge: Array | np.ndarray) -> Iterator[tuple[Bank | None, int, str]]:
    """A pump's flywheel has no bank."""
    banks = installed(network, gauge)
    for kind, member, field in (locate(network.topology, key) for key in network.origin.unsized):
        yield banks.get(kind), member, field


def largest_sizes(network: Network) -> np.ndarray:
    devices = ((bank and bank.one(i), field) for bank, i, field in _unsized(network, network.nodes.head))
    return np.array(
        [x.largest(field) if isinstance(x, AbstractBuiltIn) else math.inf for x, field in devices]
    )


def _first_inertia(network: Network, pump: int) -> float:
    """One that takes about a wave's period to run down."""
    given = network.pumps
    power = network.density * GRAVITY * given.duty[pump] * given.duty_head[pump] / given.efficiency[pump]
    return float(4 * travel_times(network).sum() * power / given.rated_speed[pump] ** 2)


def _first_size(bank: Bank, member: int, field: str, volume: float) -> float:
    """One that takes in that volume in a moderate swing. A user's field has no unit, so many are tried."""
    if (measure := bank.kind.declared[field].measure) != "number":
        return volume / _FIRST_SWING if measure == "area" else volume
    device, sizes = bank.one(member), np.logspace(-15, 15, 61)
    values = {name: x[member] for name, x in bank.values.items()}

    def compliance(size: Array) -> Array:
        sized = bank.kind.built({**values, field: size}, device.site)
        return any_compliance(sized, sized.initial(device.site.pressure))

    found = np.asarray(jax.vmap(compliance)(jnp.asarray(sizes))) * _FIRST_SWING * device.site.weight
    return float(sizes[np.argmin(np.abs(np.log(found / volume + 1e-30)))]) if np.ptp(found) > 0 else 1.0


def first_sizes(network: Network) -> Task[np.ndarray]:
    """Generous ones: what the largest flow brings while a wave crosses all pipes and back."""
    steady = yield from steadying(network)
    flow = max(
        np.abs(steady.flow["pipes"]).max(), 0.3 * math.pi / 4 * float(np.median(network.pipes.diameter)) ** 2
    )
    volume = float(4 * flow * travel_times(network).sum())
    bore = _FIRST_ORIFICE * float(network.pipes.diameter.max())
    sizes = [
        _first_inertia(network, i)
        if bank is None
        else bore
        if bank.kind.declared[field].measure == "bore"
        else _first_size(bank, i, field, volume)
        for bank, i, field in _unsized(network, steady.gauge)
    ]
    return np.minimum(sizes, largest_sizes(network) / 2)


class _Trials:
    """The linear strokes, judged at the logarithms of scales of the first sizes."""

    def __init__(self, problem: NetworkProblem, search: Search, first: np.ndarray) -> None:
        self.search, self.first, self.largest = search, first, largest_sizes(problem.network)
        self.landscape = search.landscape = NetworkLandscape(problem, tuple(first))
        self.top = float(np.log(self.largest / first).max())
        self.found: dict[float, Judged] = {}

    def sizes(self, scale: float) -> tuple[float, ...]:
        return tuple(np.minimum(self.first * math.exp(scale), self.largest).tolist())

    def at(self, scale: float) -> Task[Judged]:
        if scale not in self.found:
            self.search.report("Sizing", min(0.02 * len(self.found), 0.5))
            plan = self.landscape.baseline._replace(sizes=self.sizes(scale))
            self.found[scale] = yield from self.search.judge(Candidate(plan, converged=True))
        return self.found[scale]

    @property
    def nearest(self) -> float:
        """Of those that keep the limits, the smallest; or else the one that breaks them least."""
        return min(self.found, key=lambda scale: self.found[scale].rank)


def least_sizes(problem: NetworkProblem, search: Search) -> Task[tuple[Judged, tuple[float, ...]]]:
    """With the generous sizes from which they were sought, or the largest tried if none keeps the limits."""
    network = changed_in(problem.network, events=(*problem.network.events, *problem.straight))
    trials = _Trials(problem, search, (yield from first_sizes(network)))
    if (yield from _fails_when_steady(network, problem.criteria.limits, trials.landscape.nominal)):
        # No size can mend that, and the largest swing so slowly that they take minutes to watch.
        return (yield from trials.at(ample := min(2 * _STRIDE, trials.top))), trials.sizes(ample)
    for stride in (_STRIDE, -_STRIDE):
        yield from _stride(trials, stride)
    yield from _section(trials)
    if not trials.found[ample := trials.nearest].holds:
        return trials.found[ample], trials.sizes(max(trials.found))
    yield from _edge(trials, ample)
    return trials.found[trials.nearest], trials.sizes(ample)


def _fails_when_steady(network: Network, limits: Limits, mesh: Mesh) -> Task[bool]:
    """At a node."""
    gauge, within = (yield from steadying(network)).gauge, bounds_on(limits, network, mesh)
    at = points_of(network.topology, mesh).of_node
    return bool(
        np.any((gauge < within.floor[at] - LEAST_MARGIN) | (gauge > within.ceiling[at] + LEAST_MARGIN))
    )


def _stride(trials: _Trials, stride: float) -> Task[None]:
    """A small store can do more harm than none, so going up, one stride that does not help is not enough."""
    previous, idle = (yield from trials.at(0.0)), 0
    for count in range(1, _STRIDES + 1):
        if trials.found[trials.nearest].holds or idle > (stride > 0) or (stride < 0 < trials.nearest):
            return
        judged = yield from trials.at(min(count * stride, trials.top))
        previous, idle = judged, idle + 1 if judged.used > _HOPELESS * previous.used else 0


def _section(trials: _Trials) -> Task[None]:
    for _ in range(_SECTIONS):
        scales, best = sorted(trials.found), trials.nearest
        at = scales.index(best)
        if trials.found[best].holds or at in (0, len(scales) - 1):
            return
        wider = max(scales[at - 1], scales[at + 1], key=lambda scale: abs(scale - best))
        yield from trials.at(best + _GOLDEN * (wider - best))


def _edge(trials: _Trials, holding: float) -> Task[None]:
    """Down to a size that fails, and then by false position, with the Illinois rule."""
    least = holding - math.log(SIZE_RANGE)
    while (failing := max((scale for scale in trials.found if scale < holding), default=None)) is None:
        if holding <= least:
            return
        if (yield from trials.at(lower := max(holding - _STRIDE, least))).holds:
            holding = lower

    def excess(scale: float) -> float:
        return math.log(trials.found[scale].used / (1 - 0.75 * TUNING.margin))

    over, under, held = excess(failing), excess(holding), None
    for _ in range(_MOST_TRIALS):
        if holding - failing < _CLOSE or trials.found[holding].used > 1 - TUNING.margin:
            return
        scale = failing + (holding - failing) * float(np.clip(over / (over - under), 0.02, 0.98))
        holds = (yield from trials.at(scale)).holds
        fading, held = 0.5 if holds == held else 1.0, holds
        if holds:
            holding, under, over = scale, excess(scale), fading * over
        else:
            failing, over, under = scale, excess(scale), fading * under
