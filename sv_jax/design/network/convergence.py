"""Whether the characteristics solver's step is fine enough to judge a network's limits by."""

from collections.abc import Sequence

import numpy as np

from ...model.network.network import Network
from ...verification.conditions import Doubt
from ...verification.network.replay import NetworkReplay, parted_at
from ...verification.network.run import work_of_a_step
from ...verification.network.watch import BUDGET
from ..limits import Limits, tightened
from .limits import jumps, part_of, uses

_ACCURACY = 0.03  # of a breach's use, by which the grids may differ before its size is worth a finer step
_FOR_ACCURACY = 0.25  # of the budget
_SAFETY = 3.0  # on the difference of just two grids at a steep front, as in Roache's convergence index
_RESOLVED_PIPE = 8  # reaches
_FRONT = 0.1  # of the swing, in one step


class Convergence:
    """Of `runs`, each with about half the step of the one before.

    Two grids can agree by chance where a front crosses the room that is left in one step. There, the last
    three must agree.
    """

    def __init__(self, network: Network, limits: Limits, runs: Sequence[NetworkReplay]) -> None:
        self.network, self.runs = network, runs
        limits = tightened(limits, by_margin=False)  # a margin is there to take up a grid's error
        self.uses = np.array([uses(limits, network, one) for one in runs[-3:]])
        self.margin, changes = 1 - self.uses[-1], np.abs(np.diff(self.uses, axis=0))
        jump = jumps(limits, network, runs[-1])
        self.steep = jump > np.abs(self.margin)
        counts = np.array(runs[-1].envelope.mesh.counts)
        self.short = np.pad(counts < _RESOLVED_PIPE, (0, self.margin.shape[1] - len(counts)))
        # There the grids may all miss a spike alike, so that their agreement shows nothing.
        self.blind = self.steep & self.short & (jump > _FRONT * self.uses[-1])
        cautious = changes.max(axis=0) if len(runs) > 2 else _SAFETY * changes[-1]
        self.error = np.where(self.steep, cautious, changes[-1])

    def wants_finer(self, share: float = 1.0) -> bool:
        """It may spend that `share` of the budget."""
        seen = self.runs[-1]
        mesh = seen.envelope.mesh
        work = 2 * mesh.steps(seen.watched) * (work_of_a_step(self.network, mesh) + mesh.cells) / share
        unsure = np.any(self.steep & (self.short | (len(self.runs) < 3)))
        if np.any(-self.margin > self.error):  # it fails at any step, but by how much?
            rough = np.any((self.margin < 0) & (self.error > _ACCURACY * self.uses[-1]))
            return bool(rough and parted_at(self.network, seen) is None and work <= _FOR_ACCURACY * BUDGET)
        if np.any(np.abs(self.margin) < self.error) or self.blind.any():
            return work <= BUDGET
        return bool(unsure and work <= _FOR_ACCURACY * BUDGET)

    def doubts(self) -> list[Doubt]:
        if not (close := (np.abs(self.margin) < self.error) | self.blind).any():
            return []
        side, part = np.unravel_index(np.argmax(np.where(close, self.uses[-1], -np.inf)), close.shape)
        mesh = self.runs[-1].envelope.mesh
        why = (
            "is too short to show a front that could cross the rest in one step"
            if self.blind[side, part]
            else f"longer steps put that in doubt by {self.error[side, part]:.2%}"
        )
        reason = (
            f"In steps of {mesh.step:.3g} s, {part_of(self.network, self.runs[-1], int(part))} uses "
            f"{self.uses[-1, side, part]:.2%} of its room to {('fall', 'rise')[side]}, and {why}. Set "
            f"network.step to {mesh.step / 2:.2g} s or less, or leave more room."
        )
        return [Doubt("resolved", "network.step", reason)]
