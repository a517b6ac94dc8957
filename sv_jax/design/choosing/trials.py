"""Poses a study with the values that a search tries, and gauges its variants on the independent solver."""

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np

from ...runtime.jobs import Task, caught, together
from ...search.incumbent import Outcome
from ...verification.replay import AbstractReplay
from ..assumption import Corner
from ..criteria import Request
from ..kernel import AbstractKernel, Detail, Variant
from ..margins import Governing
from ..scenario import ALONE, Scenario
from ..searching import SIZE_RANGE, Found, Movements
from ..study.conclusion import designed
from ..study.judging import verifying
from ..study.study import Study, kernel_of, load_case, study_of
from ..study.verification import Verification
from .free import Between, Free, Values

LEAST_COST = 1e-12  # above which asinh is a logarithm, while a user's cost may still have either sign
_LEAST_USE = 1e-3
_UNSTABLE = 1.5  # the least use that a growing swing counts for
_BRISK = (
    0.1  # of the budget for finer grids, since another pick will do where one is too near a limit to tell
)
_PATIENCE = 0.02  # the share of a watch's budget that a trial spends on one

Corners = dict[str, list[Corner]]  # by load case: those of the assumptions that it must also suit


def as_logarithm(cost: float) -> float:
    return math.asinh(cost / LEAST_COST)


def learn(corners: Corners, seen: Verification) -> bool:
    """Adds each load case's corners if any of them overturned the design, and says whether some were new."""
    varied = {share.key for share in seen.judgement.ranking}
    if seen.verdict != "unproven" or not any(doubt.key in varied for doubt in seen.judgement.doubts):
        return False
    before = sum(map(len, corners.values()))
    for name, part in seen.scenarios.items():
        known = corners.setdefault(name, [])
        known += [corner for corner in part.corners if corner not in known]
    return sum(map(len, corners.values())) > before


class Trials:
    """`study` has every device fitted. One that a trial leaves out is cut off, which compiles nothing.

    Its results are by load case if it is `named`.
    """

    def __init__(
        self, free: Free, request: Request, named: bool = True, corners: Corners | None = None
    ) -> None:
        self.free, self.request, self.named, self.corners = free, request, named, corners or {}
        self.study = self.stated(free.fitted({}))
        self.study.base.check_load_cases(self.study.cases)
        self.rebuilt = self._keys_to_rebuild()
        self._built = functools.lru_cache(maxsize=2 * len(self.study.cases))(self._built)
        self._shaped: list[AbstractKernel] = []

    # From values to load cases

    def _sized(self, kernel: AbstractKernel) -> AbstractKernel:
        return kernel.to_be_sized([one.key for one in self.free.all if one.is_size])

    def stated(self, values: Values) -> Study:
        """Gives the study with those values, as a user would state it, but for its margin."""
        stated = self.free.build({x.key: values[x.key] for x in self.free.all if x.key in values}, None)
        study = study_of(stated, self.request.criteria, self.request.spread, self.named).tightened()
        return dataclasses.replace(study.changed(self._sized), base=self._sized(study.base))

    def _keys_to_rebuild(self) -> list[str]:
        """Lists the keys from which other values may follow, or that some load case sets for itself.

        The others are fields of devices that read back as they were given, and are far quicker to replace.
        """
        first = self.free.fitted({})
        plain = [one for one in self.free.all if self.study.base.is_of_equipment(one.key)]
        others = first | {one.key: one.ends[first[one.key] != one.ends[1]] for one in plain}
        try:
            studies = [(first, self.study), (others, self.stated(others))] if plain else []
        except ValueError:
            return list(first)
        following = {
            one.key
            for one in plain
            if all(
                x.kernel.system[one.key] == values[one.key] for values, study in studies for x in study.cases
            )
        }
        return [key for key in first if key not in following]

    def _built(self, index: int, values: tuple[float, ...]) -> AbstractKernel:
        """`values` are those of the keys that are `rebuilt`."""
        case = self.study.cases[index]
        if not values:
            return case.kernel
        stated = self.free.build(self.free.fitted(dict(zip(self.rebuilt, values, strict=True))), case.name)
        scenario = next((x for x in stated.scenarios if x.name == case.name), Scenario(ALONE))
        return self._sized(load_case(kernel_of(stated.system, stated.moves), scenario, case.limits).kernel)

    def unplanned(self, values: Values, index: int) -> Variant:
        """Gives one load case with those values and sizes, but no schedule yet."""
        fitted, first = self.free.fitted(values), self.free.fitted({})
        kernel = self._built(index, tuple(fitted[key] for key in self.rebuilt))
        changes = {key: x for key, x in fitted.items() if key not in self.rebuilt and x != first.get(key, x)}
        kernel = kernel.replaced(changes | {key: values[key] for key in kernel.unsized})
        if any(one.optional for one in self.free.lists):
            kernel = kernel.cut_off(self.free.left_out(values))
        return dataclasses.replace(self.study.cases[index], kernel=kernel)

    def variants(self, found: Found, index: int) -> list[Variant]:
        """Lists a load case, then its ensemble, and then the doubts on all of those."""
        case = self.unplanned(found.sizes, index)
        case = dataclasses.replace(
            case, kernel=case.kernel.scheduled(found.schedule or None).like(self._shaped[index])
        )
        variants = [case, *(one for one in self.study.members_of(case) if one.weight)]
        return variants + [doubt for one in variants for doubt in self._doubts(case.name, one)]

    def _doubts(self, load_case: str, variant: Variant) -> list[Variant]:
        """A value that has no default is first taken at the last of its range."""
        unknown = {x: x.declared.others[-1] for x in variant.kernel.unknown()}
        corners = [*([unknown] if unknown else []), *self.corners.get(load_case, ())]
        return [
            dataclasses.replace(variant, kernel=variant.kernel.supposing(x), role="doubt") for x in corners
        ]

    # Before the first trial

    def ranges(self) -> Task[list[Between]]:
        """Adds a wide range for each size that is "smallest", about the largest guess of any load case."""
        guesses = yield from together([case.kernel.sizing() for case in self.study.cases])
        ranges = list(self.free.ranges)
        for key in dict.fromkeys(key for guess in guesses for key in guess):
            if key in {one.key for one in self.free.all}:
                continue
            most = min(guess[key][1] for guess in guesses if key in guess)
            first = min(max(guess[key][0] for guess in guesses if key in guess), most)
            ranges.append(
                Between(key, first / SIZE_RANGE, min(first * SIZE_RANGE, most), first, is_size=True)
            )
        return ranges

    def movements(self) -> Task[Movements]:
        doubts = [doubt for case in self.study.cases for doubt in self._doubts(case.name, case)]
        return self.study.base.movements([*self.study.cases, *doubts], self.request)

    def shape_for(self, found: Found) -> None:
        """Fixes the horizon and the grid of all trials.

        The horizon is chosen before the first sizes are in place, since those are generous and swing slowly.
        """
        scheduled = self.study.scheduled(found.schedule)
        planned = scheduled.changed(lambda x: x.replaced({key: found.sizes[key] for key in x.unsized}))
        self._shaped = [case.kernel.for_search(self.study.criteria) for case in planned.aligned().cases]

    # On the independent solver

    def gauging(self, found: Found, index: int, detail: Detail, extent: float | None) -> Task[Outcome | None]:
        """An `extent` takes the place of the objective. It has `seen` each variant with its replay."""
        return (
            None
            if isinstance(x := (yield from caught(self._gauging(found, index, detail, extent))), Exception)
            else x
        )

    def _gauging(self, found: Found, index: int, detail: Detail, extent: float | None) -> Task[Outcome]:
        variants = self.variants(found, index)
        criteria = self.study.criteria_in(variants[0])._replace(patience=_PATIENCE)
        replays = yield from together(
            [one.kernel.gauging(criteria, detail, extent is None) for one in variants]
        )
        runs = list(zip(variants, replays, strict=True))
        used = np.array([_uses(one, seen) * _is_real(one) for one, seen in runs])
        cost = extent
        if cost is None:
            rows = costed(variants)
            cost = self.study.spread.aggregate(
                [replays[i].cost for i in rows], [variants[i].weight for i in rows]
            )
        return Outcome(as_logarithm(cost), np.log(np.maximum(used, _LEAST_USE)), runs)

    def verifying(self, found: Found, as_built: bool) -> Task[Verification]:
        """Unless it is `as_built`, only the verdict is wanted, and what is left out is merely cut off."""
        if as_built:
            return verifying(designed(self.stated(found.sizes), found), "both solvers")
        cases = tuple(self.unplanned(found.sizes, i) for i in range(len(self.study.cases)))
        study = dataclasses.replace(
            self.study, cases=cases, criteria=self.study.criteria._replace(thoroughness=_BRISK)
        )
        return verifying(designed(study, found), "verdict")


def costed(variants: Sequence[Variant]) -> list[int]:
    """Finds those of a load case that make its cost: its members, or else itself."""
    return [i for i, one in enumerate(variants) if one.role == "member"] or [0]


def _uses(variant: Variant, seen: AbstractReplay) -> np.ndarray:
    """A swing that grows cannot be shown to hold, however small it still is."""
    uses = variant.kernel.uses(variant.limits, seen)
    return uses * max(_UNSTABLE / (uses.max() + 1e-12), 1.0) if variant.kernel.is_unstable(seen) else uses


def _is_real(variant: Variant) -> bool:
    """It is not while it lacks a value with no default, as a frozen regulator does."""
    return not variant.kernel.unknown()


def margins_of(outcome: Outcome) -> list[Governing]:
    """Lists those of each of its variants, in an order that is the same for all values."""
    name = outcome.seen[0][0].name
    return [
        Governing(name, margin)
        for variant, seen in outcome.seen
        if _is_real(variant)
        for margin in variant.kernel.margins(variant.limits, seen)
    ]
