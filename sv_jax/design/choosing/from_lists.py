"""The search of a study that takes some values from lists: what to buy, and where to put it."""

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...runtime.jobs import Task, together
from ...runtime.progress import Report
from ...search.catalogue import Pick, Walk, lower, passing_in_order
from ...search.incumbent import Point
from ...search.tuning import TUNING
from ..margins import Governing
from ..searching import Effort, Found
from ..study.shortlist import Offer, RuledOut, Shortlist
from ..study.strategy import Answer, Strategy
from ..study.verification import Verification
from .choices import Choices
from .inspector import Inspector, Refusal, refusal_of
from .offers import Offers
from .trials import Trials, as_logarithm, learn
from .tuner import Tuner
from .within_ranges import first_choices, notes_on_bounds

_SHORTLISTED = 3  # designs that hold: the cheapest, and those that come next
_SHOWN = 5  # of the cheaper ones that were ruled out, from the dearest
_RUNNERS_UP = 3  # enlargements of the answer in a large catalogue, among which the next cheapest are sought
_PATIENCE = 3  # picks in a row whose ranges are tuned to no avail
_ELASTICITY = 3.0  # by how much a price typically grows to mend a breach, in logarithms
_ROUNDS = 3  # of tuning one pick, each with the corners that overturned the one before


class Held(NamedTuple):
    """A design that holds. It ranks by its amount, and then by its cost."""

    amount: float
    cost: float
    pick: Pick
    point: Point


class FromLists(Strategy):
    def __init__(self, trials: Trials, report: Report) -> None:
        self.trials, self.report = trials, report
        self.held: dict[Pick, Held] = {}
        self.built: Verification | None = None  # of the best of those
        self.is_ready = self.is_exhaustive = self.is_finished = False
        self.tuned: dict[Pick, Tuner] = {}

    def _preparing(self) -> Task[None]:
        self.all_fitted, self.start = yield from first_choices(self.trials)
        self.offers = Offers(self.trials.free, self.all_fitted.ranges)
        self.catalogue = self.offers.catalogue
        self.by_objective = not (self.offers.has_amounts or self.all_fitted.has_extent)
        self.inspector, self.is_ready = self._inspector_at(self.start), True

    def _choices(self, pick: Pick) -> Choices:
        picked, whole = self.offers.picked(pick), self.all_fitted
        return Choices(whole.ranges, whole.movements, picked, self.trials.free.left_out(picked))

    def _found(self, pick: Pick, point: Point) -> Found:
        return self._choices(pick).found(point)._replace(is_least=not self.by_objective)

    def _inspector_at(self, point: Point) -> Inspector:
        return Inspector(self.trials, self.offers, lambda pick: self._found(pick, point), self.by_objective)

    def _hold(self, pick: Pick, point: Point, seen: Verification) -> None:
        choices = self._choices(pick)
        cost = (
            seen.over_ensemble().verified
            if self.by_objective
            else choices.extent(choices.parameters(point)[0])
        )
        new = Held(self.offers.amount(choices.found(point).sizes), cost, pick, point)
        self.held[pick] = min(new, self.held.get(pick, new), key=lambda one: one[:2])

    def _ranked(self) -> list[Held]:
        return sorted(self.held.values(), key=lambda one: one[:2])

    def searching(self) -> Task[None]:
        self.report("Going through the catalogue", 0.0)
        yield from self._preparing()
        yield from self._picking()
        if len(self.start):
            yield from self._tuning()
        self.report("Verifying", 0.9)
        for best in self._ranked():  # without the places that stay empty, the grid is another
            seen = yield from self.trials.verifying(self._found(best.pick, best.point), as_built=True)
            if seen.verdict == "holds":
                self.built = seen
                break
            self.inspector.refusals[best.pick] = refusal_of(seen)
            del self.held[best.pick]
        self.is_finished = True

    # The lists, with the other values as they start

    def _picking(self) -> Task[None]:
        picks = list(itertools.islice(self.catalogue.by_price(), TUNING.enumerated + 1))
        wanted = 1 if len(self.start) else _SHORTLISTED
        if len(picks) <= TUNING.enumerated:
            self.is_exhaustive = not len(self.start)
            return (yield from self._holding(picks, wanted))

        catalogue, inspector = self.catalogue, self.inspector
        yield from inspector.watching(catalogue.cheapest)
        walk = Walk(catalogue, inspector, math.ceil(TUNING.walked * self.trials.request.settings.effort))
        if (best := (yield from walk.cheapest())) is None:
            return (yield from self._holding([catalogue.dearest], 1))
        self._hold(best, self.start, inspector.verdicts[best])
        self.report("Judging the cheapest", 0.5)
        if catalogue.price(picks[-1]) >= catalogue.price(best):
            self.is_exhaustive = not len(self.start)
            yield from self._holding([x for x in picks if catalogue.price(x) < catalogue.price(best)], 1)
        else:
            yield from self._stepping_down()
        if wanted > len(self.held):
            yield from self._holding((yield from self._runners_up(walk.visited)), wanted - len(self.held))

    def _holding(self, picks: list[Pick], most: int) -> Task[None]:
        """Keeps the first so many of those that hold."""
        for pick in (yield from passing_in_order(self.catalogue, self.inspector, picks, most)):
            self._hold(pick, self.start, self.inspector.verdicts[pick])

    def _stepping_down(self) -> Task[None]:
        """Judges each next cheaper option in full, since a glance may have wronged it."""
        best = None
        while best != (best := self._ranked()[0].pick):
            yield from self._holding(sorted(lower(best).values(), key=self.catalogue.price), 1)

    def _runners_up(self, visited: set[Pick]) -> Task[list[Pick]]:
        """Lists the best's cheapest enlargements, after any cheaper picks that hold at a glance."""
        catalogue, best = self.catalogue, self._ranked()[0].pick

        def unjudged(picks: Iterable[Pick]) -> list[Pick]:
            left = set(picks) - {*self.held, *self.inspector.refusals}
            return sorted(left, key=lambda pick: (catalogue.price(pick), pick))

        larger = unjudged(x for x in catalogue.neighbours(best) if x > best)[:_RUNNERS_UP]
        least, most = catalogue.price(best), catalogue.price(larger[-1]) if larger else math.inf
        others = unjudged(x for x in visited if least <= catalogue.price(x) < most)[: TUNING.enumerated // 8]
        glances = yield from together([self.inspector.glancing(pick) for pick in others])
        return unjudged(
            [*larger, *(x for x, seen in zip(others, glances, strict=True) if seen.shortfall == 0)]
        )

    # The other values, for the picks that promise most

    def _tuning(self) -> Task[None]:
        first = self._ranked()[0].pick if self.held else self._least_bad()
        yield from self._tuned(first, self.start, widely=True)
        point, misses = self.tuned[first].best.point, 0
        inspector = self._inspector_at(point)
        yield from inspector.watching(first)
        while misses < _PATIENCE and (picks := self._rivals(first)):
            self.report("Tuning other picks", 0.8)
            promises = yield from together([self._promise(inspector, pick, point) for pick in picks])
            pick, before = picks[int(np.argmin(promises))], self._ranked()[:1]
            yield from self._tuned(pick, point, widely=False)
            misses = 0 if [x[:3] for x in self._ranked()[:1]] != [x[:3] for x in before] else misses + 1

    def _rivals(self, first: Pick) -> list[Pick]:
        """Lists the picks that are not yet tuned, and could be better than the best."""
        catalogue, best = self.catalogue, next(iter(self._ranked()), None)
        is_small = catalogue.size <= TUNING.enumerated
        picks = catalogue.by_price() if is_small else catalogue.neighbours(best.pick if best else first)
        most = math.inf if best is None or not self.offers.has_amounts else best.amount
        return [pick for pick in picks if pick not in self.tuned and catalogue.price(pick) < most]

    def _promise(self, inspector: Inspector, pick: Pick, point: Point) -> Task[float]:
        """Guesses the logarithm of what that pick will come to. Room is worth something only to a size."""
        seen, choices = (yield from inspector.glancing(pick)), self._choices(pick)
        cost = (
            seen.cost if self.by_objective else as_logarithm(self.offers.amount(choices.found(point).sizes))
        )
        return cost + _ELASTICITY * (seen.breach if choices.has_extent else max(seen.breach, 0.0))

    def _tuned(self, pick: Pick, point: Point, widely: bool) -> Task[None]:
        for _ in range(_ROUNDS):
            self.tuned[pick] = tuner = Tuner(
                self.trials, self._choices(pick), point, self.by_objective, self.report
            )
            yield from tuner.improving(widely)
            if tuner.is_hopeless:
                return
            yield from tuner.proving(as_built=False)
            point, seen, widely = tuner.best.point, tuner.verification, False
            assert seen is not None
            if seen.verdict == "holds":
                self.inspector.refusals.pop(pick, None)
                return self._hold(pick, point, seen)
            if pick not in self.held:
                self.inspector.refusals[pick] = refusal_of(seen)
            if not learn(self.trials.corners, seen):
                return

    # Its answer

    def _least_bad(self) -> Pick:
        """Gives the cheapest that is merely unproven, or else the one that came nearest."""
        inspector, price = self.inspector, self.catalogue.price
        unproven = [pick for pick, seen in inspector.verdicts.items() if seen.verdict == "unproven"]
        nearest = min(
            inspector.refusals, key=lambda x: inspector.refusals[x].breach, default=self.catalogue.dearest
        )
        return min(unproven, key=price, default=nearest)

    def answering(self, interrupted: bool) -> Task[Answer]:
        if not self.is_ready:
            yield from self._preparing()
        ranked = self._ranked()
        pick = ranked[0].pick if ranked else self._least_bad()
        point = (
            ranked[0].point if ranked else self.tuned[pick].best.point if pick in self.tuned else self.start
        )
        found, governing = self._found(pick, point), {}
        if ranked and not interrupted:
            governing = yield from self._governing(pick, point)
        evaluations = self.inspector.evaluations + sum(one.evaluations for one in self.tuned.values())
        return Answer(
            self.trials.stated(found.sizes),
            found,
            Effort(self.is_finished, np.zeros(0), evaluations),
            self.built,
            governing,
            price=self.trials.free.price(found.sizes),
            shortlist=self._shortlist(ranked),
        )

    def _governing(self, pick: Pick, point: Point) -> Task[dict[str, Governing]]:
        """Finds what rules out the next cheaper option of each slot."""
        inspector = self._inspector_at(point) if len(self.start) else self.inspector
        cheaper = lower(pick)
        yield from together([inspector.screening(x) for x in cheaper.values() if x not in inspector.refusals])
        governing = (yield from self.tuned[pick].governing()) if pick in self.tuned else {}
        for slot, other in cheaper.items():
            if (refusal := inspector.refusals.get(other)) is not None:
                self.inspector.refusals.setdefault(other, refusal)
                if refusal.by is not None:
                    governing |= dict.fromkeys(self.offers.options[slot][pick[slot]], refusal.by)
        return governing

    def _offer(self, pick: Pick, point: Point) -> Offer:
        sizes = self._found(pick, point).sizes
        return Offer(self.trials.free.price(sizes), sizes)

    def _shortlist(self, ranked: list[Held]) -> Shortlist:
        price, refusals = self.catalogue.price, self.inspector.refusals
        most = price(ranked[0].pick) if ranked else math.inf
        cheaper = sorted(
            (x for x in refusals if price(x) < most), key=lambda x: (-price(x), refusals[x].breach)
        )

        def ruled_out(pick: Pick, refusal: Refusal) -> RuledOut:
            point = self.tuned[pick].best.point if pick in self.tuned else self.start
            return RuledOut(self._offer(pick, point), refusal.by, refusal.reason)

        return Shortlist(
            next_cheapest=tuple(self._offer(one.pick, one.point) for one in ranked[1:_SHORTLISTED]),
            ruled_out=tuple(ruled_out(pick, refusals[pick]) for pick in cheaper[:_SHOWN]),
            cheaper_tried=len(cheaper),
            is_exhaustive=self.is_exhaustive and self.is_finished,
        )

    def notes(self, found: Found, failed: bool) -> list[str]:
        return notes_on_bounds(self.all_fitted.ranges, found)
