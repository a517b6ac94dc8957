"""How a network is cut into cells. On the host, on NumPy leaves.

Each pipe gets floor(travel time / step) cells, so it runs at Courant number 1 or below with its true wave
speed. One that is shorter than a step is lengthened to it, keeping its impedance and its total friction.
"""

import dataclasses
import math

import numpy as np

from .. import checks
from ..devices.pump import head_at
from ..fluid import GRAVITY
from .drivers import loops
from .network import Network

_FEWEST_CELLS = 240
_CELLS_A_PIPE = 20
_STEPS_A_RAMP = 16
_ADDED_TRAVEL = 0.01  # the share that lengthening may add
_AFFORDABLE_CELL_STEPS = 3e8
_CANDIDATES = 48  # pipes on whose travel time a step is tried
MAX_CELLS = 5_000_000
MAX_CELL_STEPS = 5e10


@dataclasses.dataclass(frozen=True)
class Mesh:
    step: float
    counts: tuple[int, ...]
    lengthened: tuple[int, ...]  # indices of pipes

    @property
    def cells(self) -> int:
        return sum(self.counts)

    @property
    def is_lengthened(self) -> np.ndarray:
        return np.isin(np.arange(len(self.counts)), self.lengthened)

    def steps(self, horizon: float) -> int:
        return max(math.ceil(horizon / self.step - 1e-6), 1)

    def __repr__(self) -> str:
        return f"Mesh: {self.cells:,} cells, steps of {self.step:.4g} s"


def travel_times(network: Network) -> np.ndarray:
    return np.asarray(network.pipes.length, float) / np.asarray(network.pipes.wave_speed, float)


def default_step(network: Network) -> float:
    """The longest that resolves the pipes and the events' ramps, as far as that is affordable."""
    travel = travel_times(network)
    step = travel.sum() / max(_FEWEST_CELLS, _CELLS_A_PIPE * len(travel))
    cheapest = math.sqrt(travel.sum() * network.horizon / _AFFORDABLE_CELL_STEPS)
    ramps = [
        np.ptp(event.values) / np.max(np.abs(np.diff(event.values)) / np.diff(event.times))
        for event in network.events
        if np.ptp(event.values) > 0
    ]
    ramps += [_fall_time(network, event.target) for event in network.events if event.quantity == "trip"]
    ramps += [4 * float(loop.lag) for loop in loops(network.drivers)]
    # A ramp far shorter than a step is a jump at any step.
    step = max(min(step, min(ramps, default=math.inf) / _STEPS_A_RAMP, network.horizon / 100), step / 4)
    while step > cheapest and np.maximum(step - travel, 0).sum() > _ADDED_TRAVEL * travel.sum():
        step *= 0.8
    return max(step, min(cheapest, travel.sum() / len(travel) / 4))


def _fall_time(network: Network, pump: str) -> float:
    """In which a tripped pump would lose all its head, at the first rate and its curve's greatest power."""
    given, at = network.pumps, network.topology.names["pumps"][pump]
    flows = np.linspace(0, given.runout[at], 16)
    heads = head_at(np.asarray(given.starts[at]), np.asarray(given.terms[at]), flows)
    power = network.density * GRAVITY * np.max(flows * heads) / given.efficiency[at]
    return float(given.inertia[at] * given.rated_speed[at] ** 2 / (2 * power * max(given.speed[at], 0.1)))


def mesh_of(network: Network, cells: int | None = None, margin: float = 0.0, coarser: float = 1.0) -> Mesh:
    """About so many `cells`, or the network's own step, or the default. Waves may be `margin` faster."""
    travel = travel_times(network) / (1 + margin)
    if cells is not None:
        step = _snapped(travel, travel.sum() / checks.count("cells", cells, 1, MAX_CELLS))
    elif network.step is None or coarser != 1:
        step = _snapped(travel, coarser * (network.step or default_step(network)))
    else:
        step = network.step
    counts = np.floor(travel / step * (1 + 1e-12))
    check_size(np.maximum(counts, 1).sum(), step, network.horizon)
    return Mesh(
        float(step),
        tuple(np.maximum(counts, 1).astype(int).tolist()),
        tuple(np.flatnonzero(counts < 1).tolist()),
    )


def _snapped(travel: np.ndarray, most: float) -> float:
    """A step a little shorter, at which the pipes run closest to Courant number 1."""
    chosen = np.sort(travel)[::-1][:_CANDIDATES]
    first = np.ceil(chosen / most * (1 - 1e-12))
    steps = (chosen[:, None] / (first[:, None] + np.arange(max(_CANDIDATES // len(chosen), 1)))).ravel()
    steps = np.sort(np.r_[most, steps[steps >= 0.75 * most]])[::-1]
    slack = [
        np.abs(travel - step * np.maximum(np.floor(travel / step * (1 + 1e-12)), 1)).sum() for step in steps
    ]
    return float(steps[np.argmin(np.round(np.array(slack) / travel.sum(), 6))])


def check_size(cells: float, step: float, horizon: float) -> None:
    steps = horizon / step
    if cells > MAX_CELLS or steps > checks.MAX_STEPS or cells * steps > MAX_CELL_STEPS:
        enough = step * max(
            cells / MAX_CELLS, steps / checks.MAX_STEPS, math.sqrt(cells * steps / MAX_CELL_STEPS)
        )
        raise ValueError(
            f"network.horizon is {horizon:g} s, which takes {steps:.3g} steps of {step:.3g} s on {cells:.3g} "
            f"cells. The limits are {checks.MAX_STEPS:,} steps, {MAX_CELLS:,} cells and {MAX_CELL_STEPS:.0e} "
            f"cell-steps. Shorten the horizon, or set network.step to {1.1 * enough:.2g} s or more."
        )


def mesh_notes(network: Network, mesh: Mesh) -> list[str]:
    if not mesh.lengthened:
        return []
    travel, names = travel_times(network), network.topology.names["pipes"]
    added = (mesh.step - travel[list(mesh.lengthened)]).sum() / travel.sum()
    named = ", ".join(names[i] for i in mesh.lengthened[:3]) + ", …" * (len(mesh.lengthened) > 3)
    return [
        f"{len(mesh.lengthened)} of {len(names)} pipes ({named}) are crossed in less than a step of "
        f"{mesh.step:.3g} s. They are lengthened to one step, keeping their impedance and friction, which "
        f"adds {added:.2%} to the network's travel time. A shorter network.step changes fewer."
    ]
