"""The result of an optimisation on a line."""

import numpy as np

from ...model.line.pipeline import Pipeline
from ...model.schedule import Polyline, Stroke
from ...verification.line.replay import Verification
from ..outcome import AbstractDesign, Response
from .assessment import ConstantSpeed


class Design(AbstractDesign):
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
    verification: Verification
    linear_verification: Verification
    linear_spread: Response | None
    unseen_cost: float | None
    stroke: Stroke | None
    line: Pipeline
    cells: int
    constant_speed: ConstantSpeed | None

    @property
    def duration(self) -> float:
        return float(np.asarray(self.schedule.times)[-1])

    def __repr__(self) -> str:
        low, _, high = self.sensitivity.cost
        ours, linear = self.verification.surge / 1e3, self.linear_verification.surge / 1e3
        return self._described(
            f"Design: {len(self.schedule.times) - 1} segments in {self.duration:.4g} s,",
            f"  cost     {self.cost:.4g} (verified {self.verified_cost:.4g}, linear closure "
            f"{self.linear_cost:.4g})",
            f"  surge    {ours:.2f} kPa (linear closure {linear:.2f} kPa)",
            f"  with the wave speed 5% low or high, the cost is {low:.4g} or {high:.4g}",
        )
