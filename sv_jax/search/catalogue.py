"""Finds the cheapest pick from a catalogue that a judge passes. A pick takes one option for each slot.

A small catalogue is gone through in order of price, which is exact. A large one is searched from pick to
pick: one that falls short is mended by the options that gain most for their price, and is then pruned.
"""

import heapq
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Float

from ..runtime.jobs import Task, together
from .tuning import TUNING

Pick = tuple[int, ...]


class Catalogue:
    def __init__(self, prices: Sequence[Float[np.ndarray, " options"]]) -> None:
        """Each slot's prices must not fall."""
        self.prices, self.size = prices, math.prod(map(len, prices))
        self.cheapest: Pick = (0,) * len(prices)
        self.dearest: Pick = tuple(len(slot) - 1 for slot in prices)

    def price(self, pick: Pick) -> float:
        """Without the round-off that would part equal sums."""
        return float(f"{sum(slot[option] for slot, option in zip(self.prices, pick, strict=True)):.12g}")

    def by_price(self) -> Iterator[Pick]:
        queue, queued = [(self.price(self.cheapest), self.cheapest)], {self.cheapest}
        while queue:
            pick = heapq.heappop(queue)[1]
            yield pick
            for slot, option in enumerate(pick):
                if option < self.dearest[slot] and (dearer := changed(pick, slot, option + 1)) not in queued:
                    queued.add(dearer)
                    heapq.heappush(queue, (self.price(dearer), dearer))

    def neighbours(self, pick: Pick) -> list[Pick]:
        """Lists the picks that differ from it in one slot."""
        return [
            changed(pick, slot, option)
            for slot, prices in enumerate(self.prices)
            for option in range(len(prices))
            if option != pick[slot]
        ]


def changed(pick: Pick, slot: int, option: int) -> Pick:
    return (*pick[:slot], option, *pick[slot + 1 :])


def lower(pick: Pick) -> dict[int, Pick]:
    """Gives it with the next cheaper option, for each slot that has one."""
    return {slot: changed(pick, slot, option - 1) for slot, option in enumerate(pick) if option}


class Glance(NamedTuple):
    """`shortfall` adds up the breaches of all limits. `breach` is the worst, or less than 0 if there is room.

    `cost` ranks picks of one price.
    """

    shortfall: float
    breach: float
    cost: float


class Judge(Protocol):
    def glancing(self, pick: Pick) -> Task[Glance]:
        """Takes a quick look, which may err either way. It remembers what it has seen."""
        ...

    def screening(self, pick: Pick) -> Task[float | None]:
        """Gives its cost, or None if it is sure to fail."""
        ...

    def passing(self, pick: Pick) -> Task[bool]:
        """Gives the verdict. Later glances take in whatever it finds."""
        ...


def passing_in_order(
    catalogue: Catalogue, judge: Judge, picks: Sequence[Pick], most: int
) -> Task[list[Pick]]:
    """Finds the first so many that pass, among picks that are in order of price."""
    passed, batch = [], []
    groups = [list(alike) for _, alike in itertools.groupby(picks, catalogue.price)]
    for group in groups:
        batch += group
        if len(batch) < TUNING.picks_at_once and group is not groups[-1]:
            continue
        costs = yield from together([judge.screening(pick) for pick in batch])
        left = [
            (catalogue.price(x), cost, x) for x, cost in zip(batch, costs, strict=True) if cost is not None
        ]
        for *_, pick in sorted(left):
            if (yield from judge.passing(pick)):
                passed.append(pick)
            if len(passed) == most:
                return passed
        batch = []
    return passed


class Walk:
    """Goes from pick to pick by the judge's glances, within a budget of picks."""

    def __init__(self, catalogue: Catalogue, judge: Judge, budget: int) -> None:
        self.catalogue, self.judge, self.budget = catalogue, judge, budget
        self.visited: set[Pick] = set()
        self._gains: dict[tuple[int, int], float] = {}  # for its price, of each option when it was last tried

    def _glancing(self, picks: Sequence[Pick]) -> Task[list[Glance]]:
        self.visited.update(picks)
        return together([self.judge.glancing(pick) for pick in picks])

    def cheapest(self) -> Task[Pick | None]:
        """Gives the cheapest that it finds to pass."""
        pick = (yield from self._mending(self.catalogue.cheapest)) or self.catalogue.dearest
        for _ in range(TUNING.verdicts):
            mended = yield from self._mending(pick)
            if mended is None:
                return None
            pick = yield from self._improving((yield from self._pruning(mended)))
            if (yield from self.judge.screening(pick)) is not None and (yield from self.judge.passing(pick)):
                return pick
        return None

    def _mending(self, pick: Pick, below: float = math.inf, held: int | None = None) -> Task[Pick | None]:
        """Takes dearer options until nothing falls short, if that can be done `below` a price.

        The `held` slot stays as it is.
        """
        (now,) = yield from self._glancing([pick])
        while now.shortfall > 0:
            moves = [
                (slot, option)
                for slot, prices in enumerate(self.catalogue.prices)
                for option in range(pick[slot] + 1, len(prices))
                if slot != held and self.catalogue.price(changed(pick, slot, option)) < below
            ]
            found = yield from self._best_move(pick, now, moves)
            if found is None:
                return None
            pick, now = found
        return pick

    def _best_move(
        self, pick: Pick, now: Glance, moves: list[tuple[int, int]]
    ) -> Task[tuple[Pick, Glance] | None]:
        """Tries them in order of what they gained before, until none that is left could do better."""
        moves, best, most = sorted(moves, key=lambda x: -self._gains.get(x, math.inf)), None, 0.0
        while moves and (best is None or self._gains.get(moves[0], math.inf) > most):
            batch, moves = moves[: TUNING.picks_at_once], moves[TUNING.picks_at_once :]
            picks = [changed(pick, *move) for move in batch]
            for move, other, seen in zip(batch, picks, (yield from self._glancing(picks)), strict=True):
                extra = self.catalogue.price(other) - self.catalogue.price(pick)
                self._gains[move] = gain = (now.shortfall - seen.shortfall) / (extra + 1e-9)
                if gain > most:
                    best, most = (other, seen), gain
        return best

    def _pruning(self, pick: Pick, held: int | None = None) -> Task[Pick]:
        """Takes the cheapest option that still will do, in each slot from the dearest."""
        prices = self.catalogue.prices
        for slot in sorted(range(len(pick)), key=lambda slot: -prices[slot][pick[slot]]):
            if slot == held:
                continue
            no_dearer = np.flatnonzero(prices[slot] <= prices[slot][pick[slot]]).tolist()
            picks = [changed(pick, slot, option) for option in no_dearer]
            seen = zip(picks, (yield from self._glancing(picks)), strict=True)
            kept = [(self.catalogue.price(x), glance.cost, x) for x, glance in seen if glance.shortfall == 0]
            pick = min(kept)[-1] if kept else pick
        return pick

    def _improving(self, pick: Pick) -> Task[Pick]:
        """Changes one slot, and mends or prunes the others, for as long as that saves anything."""
        waiting = self._trades(pick)
        while waiting and len(self.visited) < self.budget:
            slot, option = waiting.pop(0)
            other: Pick | None = changed(pick, slot, option)
            if option < pick[slot]:
                other = yield from self._mending(other, TUNING.overshoot * self.catalogue.price(pick), slot)
            elif (yield from self._glancing([other]))[0].shortfall > 0:
                continue
            other = other and (yield from self._pruning(other, slot))
            if other and self.catalogue.price(other) < self.catalogue.price(pick):
                pick, waiting = other, self._trades(other)
        return pick

    def _trades(self, pick: Pick) -> list[tuple[int, int]]:
        """Lists the steps down, from the one that saves most, and then the steps up that might pay."""
        prices, spare = self.catalogue.prices, self.catalogue.price(pick)
        spare -= self.catalogue.price(self.catalogue.cheapest)
        down = [(slot, to) for slot, at in enumerate(pick) if at for to in {at - 1, 0}]
        up = [
            (slot, at + 1)
            for slot, at in enumerate(pick)
            if at < self.catalogue.dearest[slot] and prices[slot][at + 1] - prices[slot][0] < spare
        ]
        down.sort(key=lambda x: prices[x[0]][x[1]] - prices[x[0]][pick[x[0]]])
        return down + sorted(up, key=lambda x: -self._gains.get(x, 0.0))
