"""Makes a design that was found with the defaults suit all that was assumed, and says what that costs."""

from collections.abc import Callable

from ...runtime.jobs import Task
from ..searching import Found
from ..study.conclusion import verified
from ..study.strategy import Answer, Strategy
from .trials import Corners, learn

_ROUNDS = 3  # each with the corners that overturned the one before
_LEAST_SAVING = 0.005
_NONE_FOUND = (
    "Nothing was found that holds over all that was assumed, so this design is for the defaults. Give the "
    "values that the verdict names."
)


class OverDoubts(Strategy):
    """`resume` goes on from an answer, with some corners of the assumptions beside each load case."""

    def __init__(self, first: Strategy, resume: Callable[[Answer, Corners], Strategy]) -> None:
        self.strategy, self.resume = first, resume
        self.answer: Answer | None = None
        self.remarks: list[str] = []

    def searching(self) -> Task[None]:
        yield from self.strategy.searching()
        self.answer = first = latest = yield from verified((yield from self.strategy.answering(False)))
        corners: Corners = {}
        for _ in range(_ROUNDS):
            if latest.verification is None or not learn(corners, latest.verification):
                break
            self.remarks = [_NONE_FOUND]
            again = self.resume(latest, corners)
            yield from again.searching()
            latest = yield from again.answering(False)
            if latest.verification is not None and latest.verification.verdict == "holds":
                self.strategy, self.answer, self.remarks = again, latest, _savings(first, latest, corners)
                return
        if corners and first.linear is not None and first.linear.verdict == "holds":
            straight = first.found._replace(schedule=first.found.straight)
            self.answer, self.remarks = first._replace(found=straight, verification=first.linear), []

    def answering(self, interrupted: bool) -> Task[Answer]:
        return self.answer or (yield from self.strategy.answering(interrupted))

    def notes(self, found: Found, failed: bool) -> list[str]:
        return [*self.strategy.notes(found, failed), *self.remarks]


def _amounts(answer: Answer) -> dict[str, float]:
    """Gives what the search made least, by its name."""
    assert answer.verification is not None
    found, kernel = answer.found, answer.study.base
    if not found.is_least:
        return {"the cost": answer.verification.over_ensemble().verified}
    if answer.price is not None:
        return {"the price": answer.price}
    sizes = {key: size for key, size in found.sizes.items() if kernel.is_size(key)}
    return sizes | {f"the time that {name} takes": x for name, x in kernel.durations(found.schedule).items()}


def _savings(at_defaults: Answer, robust: Answer, corners: Corners) -> list[str]:
    """Shares out what the doubts cost, by the room that each takes."""
    assert robust.verification is not None
    keys = {one.key for own in corners.values() for corner in own for one in corner}
    shares = {one.key: one.share for one in robust.verification.judgement.ranking if one.key in keys}
    least, amounts, notes = _amounts(at_defaults), _amounts(robust), []
    for key, share in shares.items():
        part = share / max(sum(shares.values()), 1e-9)
        saved = {name: part * (1 - least[name] / x) for name, x in amounts.items() if x > 0}
        if words := [f"{x:.0%} of {name}" for name, x in saved.items() if x > _LEAST_SAVING]:
            notes.append(f"Stating {key} would save about {', and '.join(words)}, if it is as was assumed.")
    return notes
