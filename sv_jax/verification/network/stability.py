"""Whether the steady state that a network tends to is one that it can stay at.

A regulator that is stable at the day's flow can hunt at the night's, and take ten minutes to show it. No
window of a run rules that out, but an eigenvalue of the linearised network does.
"""

import math
from typing import NamedTuple

import numpy as np

from ...model.devices.pump import head_at
from ...model.devices.regulator import INSTANT
from ...model.network.equations.steady import Steady
from ...model.network.mesh import mesh_of
from ...model.network.network import Network, changed_in

_FEWEST_CELLS, _CELLS_A_PIPE = 150, 2
_NUDGE = 1e-4  # of a pump's flow


class Growth(NamedTuple):
    """Of a small swing: the `key` of the part that feeds it, its `rate` (1/s) and its `period` (s)."""

    key: str
    rate: float
    period: float

    def __str__(self) -> str:
        swing = f"a swing of {self.period:.3g} s" if math.isfinite(self.period) else "a drift"
        return f"{swing} doubles every {math.log(2) / self.rate:.3g} s"


def _feeding(network: Network, steady: Steady) -> list[str]:
    """The keys of what can give a wave energy: regulators in travel, and pumps on a rising curve."""
    names, pumps, found = network.topology.names, network.pumps, []
    if steady.openings is not None:
        # One that is taken to follow at once stands for a range of rates, and not for its own.
        moves = (steady.openings > 0) & (steady.openings < 1) & (network.regulators.rate < INSTANT)
        found += [f"link.{names['regulators'][int(i)]}.regulator.rate" for i in np.flatnonzero(moves)]
    for i in np.flatnonzero((steady.flow["pumps"] > 0) & (pumps.speed > 0.01)).tolist():
        flows = steady.flow["pumps"][i] / pumps.speed[i] * np.array([1 - _NUDGE, 1 + _NUDGE])
        if np.diff(head_at(pumps.starts[i], pumps.terms[i], flows))[0] > 0:
            found.append(f"link.{names['pumps'][i]}.curve")
    return found


def growth_about(network: Network, steady: Steady) -> Growth | None:
    """The fastest, if any swing grows. `steady` is that network's steady state."""
    if not (keys := _feeding(network, steady)):
        return None
    from ...dynamics.linear.linearize import growing_mode  # SciPy's solvers are slow to load

    cells = max(_FEWEST_CELLS, _CELLS_A_PIPE * len(network.pipes.length))
    mode = growing_mode(network, mesh_of(changed_in(network, horizon=1e-3), cells))
    if mode is None:
        return None
    return Growth(keys[0], mode.real, 2 * math.pi / abs(mode.imag) if mode.imag else math.inf)
