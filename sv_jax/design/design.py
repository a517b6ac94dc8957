"""The result of an optimisation on a line."""

from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Float

from ..model.line import Pipeline
from ..model.schedule import Polyline, Stroke
from ..verification.conditions import Judged, Judgement
from ..verification.replay import Verification
from ..verification.verdict import Violation
from .assessment import ConstantSpeed


class Response(NamedTuple):
    """The verified cost and highest gauge pressure (Pa) on lines with other wave speeds."""

    wave_speed: Float[np.ndarray, " lines"]  # over the nominal one
    cost: Float[np.ndarray, " lines"]
    max_pressure: Float[np.ndarray, " lines"]


STATES = {"holds": "within limits", "fails": "INFEASIBLE", "unproven": "UNPROVEN"}


class Design(eqx.Module, Judged):
    """An optimised closure.

    - `schedule`: a `Schedule`, or a `Stroke` if the opening is the control.
    - `cost`, `verified_cost`: by `sv.cost` and by the characteristics solver; an ensemble's mean or worst.
    - `linear_cost`: `cost` of the constant rate, over the same duration.
    - `converged`: whether the last local run stopped for lack of progress rather than of budget.
    - `verdict`: "holds", "fails" or "unproven", on the characteristics solver through the whole ring-down.
      `feasible` is whether it holds, `violations` are the limits that fail, and `judgement` has the doubts.
    - `history`: the cost at each iteration of the local runs that led here.
    - `verification`, `linear_verification`: both closures on the nominal line.
    - `sensitivity`: the response to a wave speed 5% low, right, and 5% high.
    - `spread`, `linear_spread`: both closures across the ensemble, if there is one.
    - `unseen_cost`: the verified mean or worst cost between the members of an `Uncertainty`.
    - `stroke`: the openings that realise a velocity schedule, on a line with a valve.
    - `constant_speed`: on a line with a valve, its `stroke`, `verification` and `violations` when it moves at
      constant speed over the same duration.
    - `line`: the nominal line, with its valve sized.
    - `evaluations`, `cells`, `interrupted`: gradients spent, the grid of `cost`, and whether Ctrl-C came.
    """

    schedule: Polyline
    cost: float
    verified_cost: float
    linear_cost: float
    converged: bool
    feasible: bool
    violations: tuple[Violation, ...] = eqx.field(static=True)
    history: Float[np.ndarray, " iterations"]
    evaluations: int
    verification: Verification
    linear_verification: Verification
    sensitivity: Response
    spread: Response | None
    linear_spread: Response | None
    unseen_cost: float | None
    stroke: Stroke | None
    line: Pipeline
    cells: int
    interrupted: bool
    warnings: tuple[str, ...] = eqx.field(static=True)
    constant_speed: ConstantSpeed | None = None
    judgement: Judgement = eqx.field(static=True, default=Judgement())

    @property
    def duration(self) -> float:
        return float(np.asarray(self.schedule.times)[-1])

    def __repr__(self) -> str:
        state = [
            "converged" if self.converged else "not converged",
            STATES[self.verdict],
        ]
        low, _, high = self.sensitivity.cost
        return "\n".join(
            [
                f"Design: {len(self.schedule.times) - 1} segments in {self.duration:.4g} s, "
                f"{', '.join(state)}",
                f"  cost     {self.cost:.4g} (verified {self.verified_cost:.4g}, linear closure "
                f"{self.linear_cost:.4g})",
                f"  surge    {self.verification.surge / 1e3:.2f} kPa (linear closure "
                f"{self.linear_verification.surge / 1e3:.2f} kPa)",
                f"  with the wave speed 5% low or high, the cost is {low:.4g} or {high:.4g}",
                *(f"  warning  {text}" for text in self.warnings),
            ]
        )
