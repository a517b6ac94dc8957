"""The search of a study whose every choice lies within a range."""

import math
from collections.abc import Sequence

import numpy as np

from ...runtime.jobs import Task
from ...runtime.progress import Report
from ..searching import NOTHING_TO_OPTIMISE, Effort, Found
from ..study.strategy import Answer, Strategy
from .choices import Choices
from .free import Between
from .trials import Trials
from .tuner import Tuner


class WithinRanges(Strategy):
    """It may go on from an `earlier` answer."""

    def __init__(self, trials: Trials, report: Report, earlier: Found | None = None) -> None:
        self.trials, self.report, self.earlier = trials, report, earlier
        self.tuner: Tuner | None = None

    def preparing(self) -> Task[Tuner]:
        choices, start = yield from first_choices(self.trials, self.earlier)
        if not len(start):
            raise ValueError(NOTHING_TO_OPTIMISE)
        self.tuner = Tuner(self.trials, choices, start, not choices.has_extent, self.report)
        return self.tuner

    def searching(self) -> Task[None]:
        self.report("Running the load cases", 0.0)
        tuner = yield from self.preparing()
        yield from tuner.improving(widely=self.earlier is None)
        if (
            self.earlier is not None
            and tuner.best.cases
            and tuner.is_hopeless
            and (yield from tuner.scanning())
        ):
            yield from tuner.improving(widely=False)
        if self.earlier is None or not tuner.is_hopeless:
            yield from tuner.proving()

    def answering(self, interrupted: bool) -> Task[Answer]:
        tuner = self.tuner or (yield from self.preparing())
        governing = {} if interrupted or not tuner.best.cases else (yield from tuner.governing())
        found, effort = (
            tuner.choices.found(tuner.best.point),
            Effort(tuner.converged, np.zeros(0), tuner.evaluations),
        )
        study, price = self.trials.stated(found.sizes), self.trials.free.price(found.sizes)
        return Answer(study, found, effort, tuner.verification, governing, price=price)

    def notes(self, found: Found, failed: bool) -> list[str]:
        return notes_on_bounds(self.tuner.choices.ranges if self.tuner else (), found)


def first_choices(trials: Trials, earlier: Found | None = None) -> Task[tuple[Choices, np.ndarray]]:
    """Gives what may move, and the point to start from, for which the trials are then shaped."""
    choices = Choices((yield from trials.ranges()), (yield from trials.movements()))
    point, schedule = choices.first, trials.request.start
    if earlier is not None:
        point, schedule = choices.with_values(point, earlier.sizes), earlier.schedule or None
    if schedule is not None:
        point = choices.with_knots(point, choices.movements.knots(schedule))
    trials.shape_for(choices.found(point))
    return choices, point


def notes_on_bounds(ranges: Sequence[Between], found: Found) -> list[str]:
    return [
        f"{one.key} is at {end:.4g}, the {word} that was tried."
        for one in ranges
        for word, end in (("least", one.low), ("most", one.high))
        if one.key in found.sizes and math.isclose(found.sizes[one.key], end, rel_tol=0.01)
    ]
