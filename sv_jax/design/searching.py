"""What a kernel offers a search: the curves that may move, and its own search by gradients."""

import abc
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..dynamics.method import CellCount
from ..model.network.events import Event
from ..model.schedule import Polyline
from ..runtime.jobs import Task
from ..search.curve import Curve, Knots
from ..search.search import Search
from ..search.space import Plan

Designed = Polyline | tuple[Event, ...]  # the schedule of a line, or of a network

SIZE_RANGE = 1e3  # from the size that bounds a search, down
NOTHING_TO_OPTIMISE = (
    'There is nothing to optimise. Add a [[control]] (sv.Control), make a size "smallest", or give a '
    "value as { between = [a, b] } or { among = [a, b, c] }."
)


class Movements(NamedTuple):
    """The curves of a schedule, by what each moves, and the ways between their knots and that schedule."""

    curves: dict[str, Curve]
    schedule: Callable[[Sequence[Knots]], Designed]
    knots: Callable[[object], dict[str, Knots]]


class Found(NamedTuple):
    """A search's answer. `straight` is the schedule at constant rates, over the same durations."""

    schedule: Designed
    straight: Designed
    sizes: dict[str, float]
    is_least: bool  # whether a size or a duration was made least, so that the cost played no part
    grid: CellCount | None = None  # on which it was judged


class Effort(NamedTuple):
    """How a search went."""

    converged: bool
    history: np.ndarray
    evaluations: int


class GradientSearch(abc.ABC):
    """Searches one load case and its ensemble, by the gradients of a kernel's smooth measure."""

    search: Search
    moved: Sequence[str]  # the name of each curve

    @abc.abstractmethod
    def searching(self) -> Task[None]: ...

    @abc.abstractmethod
    def found(self, plan: Plan) -> Found: ...

    def notes(self, found: Found, failed: bool) -> list[str]:
        """Says what the user should know of that answer, whose limits may have `failed`."""
        return []

    def best_knots(self) -> dict[str, Knots]:
        return dict(zip(self.moved, self.search.best.candidate.plan.curves, strict=True))

    def best(self) -> tuple[Found, Effort]:
        candidate, last = self.search.best.candidate, self.search.judged[-1].candidate
        # Where the linear closure won it has no history, and what counts is whether the search had settled.
        converged = candidate.converged or (not len(candidate.history) and last.converged)
        return self.found(candidate.plan), Effort(converged, candidate.history, self.search.evaluations)
