"""What a line's design and a network's have in common."""

from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Float

from ..verification.conditions import Judged, Judgement
from ..verification.line.replay import Verification
from ..verification.network.replay import NetworkVerification
from ..verification.verdict import Violation

Replayed = Verification | NetworkVerification
SPEED_ERROR = 0.05
INTERRUPTED = "The search was interrupted. This is the best schedule found until then."
_STATES = {"holds": "within limits", "fails": "INFEASIBLE", "unproven": "UNPROVEN"}


class Response(NamedTuple):
    """The verified cost and highest gauge pressure (Pa) on lines with other wave speeds."""

    wave_speed: Float[np.ndarray, " lines"]  # over the nominal one
    cost: Float[np.ndarray, " lines"]
    max_pressure: Float[np.ndarray, " lines"]


def response(speeds: np.ndarray, seen: Sequence[Replayed]) -> Response:
    rows = np.array(
        [
            (speed, one.cost, (one.separation or one).max_pressure)
            for speed, one in zip(speeds, seen, strict=True)
        ]
    )
    return Response(*rows[np.argsort(speeds, kind="stable")].T)


def speed_response(low: Replayed, nominal: Replayed, high: Replayed) -> Response:
    return response(1 + SPEED_ERROR * np.array([-1, 0, 1]), [low, nominal, high])


class JudgedDesign(Judged):
    """What every design says of its limits, a study's too."""

    @property
    def feasible(self) -> bool:
        return self.verdict == "holds"

    @property
    def violations(self) -> tuple[Violation, ...]:
        return self.judgement.violations


class AbstractDesign(eqx.Module, JudgedDesign):
    verified_cost: float
    linear_cost: float
    converged: bool
    history: Float[np.ndarray, " iterations"]
    evaluations: int
    sensitivity: Response
    spread: Response | None
    interrupted: bool
    warnings: tuple[str, ...] = eqx.field(static=True)
    judgement: Judgement = eqx.field(static=True)

    def _described(self, title: str, *lines: str) -> str:
        state = f"{'converged' if self.converged else 'not converged'}, {_STATES[self.verdict]}"
        return "\n".join([f"{title} {state}", *lines, *(f"  warning  {text}" for text in self.warnings)])
