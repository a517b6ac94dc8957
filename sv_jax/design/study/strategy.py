"""What a search hands over to be concluded, and the search of a single load case."""

import abc
from typing import NamedTuple

from ...runtime.jobs import Task
from ...runtime.progress import Report
from ..criteria import Request
from ..margins import Governing
from ..searching import Effort, Found
from .shortlist import Shortlist
from .study import Study
from .verification import Verification


class Answer(NamedTuple):
    """`study` has the values that were chosen, but neither the sizes that were "smallest" nor the
    schedule."""

    study: Study
    found: Found
    effort: Effort
    verification: Verification | None = None  # if the search has that already
    governing: dict[str, Governing] | None = None  # by default, the tightest limit governs every size
    linear: Verification | None = None  # of the same sizes at constant rates
    price: float | None = None
    shortlist: Shortlist | None = None


class Strategy(abc.ABC):
    @abc.abstractmethod
    def searching(self) -> Task[None]: ...

    @abc.abstractmethod
    def answering(self, interrupted: bool) -> Task[Answer]:
        """Gives the best so far, however far `searching` got."""

    @abc.abstractmethod
    def notes(self, found: Found, failed: bool) -> list[str]:
        """Says what the user should know of that answer, whose limits may have `failed`."""


class Exploring(Strategy):
    """Leaves a single load case to its kernel's own search, which explores the knots."""

    def __init__(self, study: Study, request: Request, report: Report | None) -> None:
        request = request._replace(criteria=study.criteria)
        self.study, self.search = study, study.cases[0].kernel.search(request, report)

    def searching(self) -> Task[None]:
        return self.search.searching()

    def answering(self, interrupted: bool) -> Task[Answer]:
        if interrupted:
            yield from self.search.search.judge_leader()
        return Answer(self.study, *self.search.best())

    def notes(self, found: Found, failed: bool) -> list[str]:
        return self.search.notes(found, failed)
