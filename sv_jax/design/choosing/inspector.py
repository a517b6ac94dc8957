"""Judges picks from a catalogue, each with the least work that settles it, and keeps what ruled each out."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...runtime.jobs import Task, caught, together
from ...search.catalogue import Glance, Pick
from ...search.incumbent import Outcome
from ..kernel import Detail
from ..margins import Governing
from ..searching import Found
from ..study.verification import Verification
from .offers import Offers
from .trials import Trials, learn, margins_of

# The logarithm of a use from which, on each grid, no finer one is taken to keep the limit.
_SURE = {Detail.ROUGH: 0.1, Detail.FINE: 0.02}
_CLEARANCE = 0.003  # that a glance asks for, and twice as much after each verdict that it could not foresee
_FRUITLESS = 6  # verdicts in a row that are unproven for a reason that no pick can mend
_ROOM_WEIGHT = 1e-3  # so that of two picks of one price and bulk, the one with more room wins


class Refusal(NamedTuple):
    """`breach` is the logarithm of the worst use that was seen. A doubt or an error has its `reason`."""

    breach: float
    by: Governing | None
    reason: str = ""


class Inspector:
    """`found` gives a pick's design. Unless `by_objective`, picks of one price are ranked by their sizes."""

    def __init__(
        self, trials: Trials, offers: Offers, found: Callable[[Pick], Found], by_objective: bool
    ) -> None:
        self.trials, self.offers, self.found, self.by_objective = trials, offers, found, by_objective
        self.order = list(range(len(trials.study.cases)))  # with those that last ruled a pick out first
        self.watched: list[int] = []  # the load cases that a glance takes in
        self.verdicts: dict[Pick, Verification] = {}
        self.refusals: dict[Pick, Refusal] = {}
        self.evaluations = self._fruitless = 0
        self._gauged: dict[tuple[Pick, int, Detail, int], Outcome | None] = {}
        self._shifts: dict[
            int, np.ndarray
        ] = {}  # of each limit, by which the coarse grid was seen to flatter
        self._glanced_at: set[Pick] = set()
        self._clearance = _CLEARANCE

    def _gauging(self, pick: Pick, index: int, detail: Detail) -> Task[Outcome | None]:
        """Gives the worst use of each limit over that load case's variants."""
        key = (pick, index, detail, len(self.trials.corners.get(self.trials.study.cases[index].name, ())))
        if key not in self._gauged:
            self.evaluations += 1
            seen = yield from self.trials.gauging(
                self.found(pick), index, detail, None if self.by_objective else 1.0
            )
            self._gauged[key] = seen and Outcome(
                seen.cost, seen.uses.max(axis=0), () if detail == Detail.COARSE else seen.seen
            )
        return self._gauged[key]

    def _cost(self, pick: Pick, outcomes: list[Outcome]) -> float:
        if self.by_objective:
            return max(one.cost for one in outcomes)
        worst_use = max(float(one.uses.max()) for one in outcomes)
        return self.offers.bulk(self.found(pick).sizes) + _ROOM_WEIGHT * worst_use

    def watching(self, pick: Pick) -> Task[None]:
        """Lets glances take in the load case that is worst for that pick."""
        seen = yield from together([self._gauging(pick, i, Detail.COARSE) for i in self.order])
        uses = [-math.inf if one is None else one.uses.max() for one in seen]
        self._suspect(self.order[int(np.argmax(uses))])

    def _suspect(self, index: int) -> None:
        self.order.insert(0, self.order.pop(self.order.index(index)))
        if index not in self.watched:
            self.watched.append(index)

    def glancing(self, pick: Pick) -> Task[Glance]:
        watched = list(self.watched)
        self._glanced_at.add(pick)
        seen = yield from together([self._gauging(pick, i, Detail.COARSE) for i in watched])
        outcomes = [one for one in seen if one is not None]
        if len(outcomes) < len(watched):
            return Glance(math.inf, math.inf, math.inf)
        pairs = zip(watched, outcomes, strict=True)
        excess = np.array([one.uses + self._shifts.get(i, 0.0) + self._clearance for i, one in pairs])
        shortfall = max(float(excess.clip(0).sum()), 1e-9 * (pick in self.refusals))
        return Glance(shortfall, float(excess.max()), self._cost(pick, outcomes))

    def screening(self, pick: Pick) -> Task[float | None]:
        """The likeliest load case goes first, and the rough grid before the fine one."""
        outcomes = []
        for detail, sure in _SURE.items():
            outcomes = []
            for cases in (self.order[:1], self.order[1:]):
                seen = yield from together([self._gauging(pick, i, detail) for i in cases])
                for index, one in zip(cases, seen, strict=True):
                    if one is None:
                        name = self.trials.study.cases[index].name
                        self.refusals[pick] = Refusal(
                            math.inf, None, f'The load case "{name}" cannot be run.'
                        )
                    elif one.uses.max() > sure:
                        yield from self._refusing(pick, index, one)
                    else:
                        outcomes.append(one)
                if pick in self.refusals:
                    return None
            if all(one.uses.max() < 0 for one in outcomes):  # the verdict runs the fine grid anyway
                break
        return self._cost(pick, outcomes)

    def _refusing(self, pick: Pick, index: int, seen: Outcome) -> Task[None]:
        breach = float(seen.uses.max())
        if pick not in self.refusals or breach > self.refusals[pick].breach:
            self.refusals[pick] = Refusal(breach, max(margins_of(seen), key=lambda one: one.margin.use))
            self._suspect(index)
        yield from self._correcting(pick, index, seen.uses)

    def _correcting(self, pick: Pick, index: int, uses: np.ndarray) -> Task[None]:
        """Shifts later glances, if one was taken at this pick and missed a breach in those uses."""
        if pick in self._glanced_at and (coarse := (yield from self._gauging(pick, index, Detail.COARSE))):
            missed = np.where(uses > 0, np.minimum(uses, _SURE[Detail.FINE]) - coarse.uses, 0.0)
            self._shifts[index] = np.maximum(self._shifts.get(index, 0.0), missed)

    def passing(self, pick: Pick) -> Task[bool]:
        if pick in self.verdicts or pick in self.refusals or self._fruitless >= _FRUITLESS:
            return pick in self.verdicts and pick not in self.refusals
        if (yield from self.screening(pick)) is None:  # with the corners that were learned since
            return False
        seen = yield from caught(self.trials.verifying(self.found(pick), as_built=False))
        if isinstance(seen, Exception):
            self.refusals[pick] = Refusal(math.inf, None, str(seen))
            return False
        self.verdicts[pick] = seen
        if seen.verdict == "holds":
            self._fruitless = 0
            return True
        self.refusals[pick] = refusal_of(seen)
        index = [case.name for case in self.trials.study.cases].index(seen.governing)
        self._suspect(index)
        if seen.verdict == "fails":
            uses = seen.variant.kernel.uses(seen.variant.limits, seen.replay)
            yield from self._correcting(pick, index, np.log(uses + 1e-9))
        elif not learn(self.trials.corners, seen):
            self._clearance *= 2
            self._fruitless += any(x.condition not in ("resolved", "settled") for x in seen.judgement.doubts)
        return False


def refusal_of(seen: Verification) -> Refusal:
    by = max(seen.margins, key=lambda one: one.margin.use)
    return Refusal(math.log(by.margin.use), by if by.margin.room < 0 else None, seen.judgement.findings[0])
