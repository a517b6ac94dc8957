"""The result of `optimize`, for every system."""

from typing import Generic, NamedTuple, TypeVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from ...model.line.pipeline import Pipeline
from ...model.network.network import Network
from ...model.schedule import Polyline, Stroke
from ...verification.conditions import Judged, Judgement
from ...verification.verdict import Violation
from ..ensemble import Response
from ..kernel import AbstractKernel
from ..margins import Governing
from ..searching import Designed
from .shortlist import Shortlist
from .verification import Verification

Scheduled = TypeVar("Scheduled", bound=Designed, covariant=True)
_STATES = {"holds": "within limits", "fails": "INFEASIBLE", "unproven": "UNPROVEN"}


class ConstantSpeed(NamedTuple):
    """A line's valve moved at constant speed between the closure's two flows, as a plain actuator moves
    it."""

    stroke: Polyline
    verification: Verification

    @property
    def violations(self) -> tuple[Violation, ...]:
        return self.verification.judgement.violations


class Design(eqx.Module, Judged, Generic[Scheduled]):
    """The best schedule and sizes that a search found, verified over every load case and its ensemble.

    - `schedule`: a line's `Schedule` or `Stroke`, or an `Event` for each of a network's controls.
    - `sizes`: by key, each value that was "smallest" or free. `governing` has, for each size, the load case
      and the limit that keep it from being smaller. A device that was left out has a size of 0.
    - `price`: the sum of the chosen values' prices, if any has one. Where some came from lists, `shortlist`
      has the next cheapest designs, and what rules out the cheaper ones.
    - `line` or `network`: the system with those in place, and its valve sized.
    - `cost`, `verified_cost`: the objective by the differentiable solver, and by characteristics. Each is an
      ensemble's mean or worst, in the worst load case. `linear_cost` is `cost` at constant rates.
    - `verdict`, `assumptions` and `judgement`: as in `verification`. `feasible` says whether the limits hold,
      and `violations` are those that fail. `linear_verification` is of the constant rates.
    - `sensitivity`: the response to a wave speed that is 5% low, right, and 5% high.
    - `spread`, `linear_spread`, `unseen_cost`: across the governing load case's ensemble, and between its
      members.
    - `stroke`, `constant_speed`: on a line with a valve, the openings that realise a schedule of velocity,
      and how the valve does at constant speed over the same `duration`.
    - `converged`: whether the last local run stopped for lack of progress, and not of budget. `history` has
      the cost at each of its iterations, `evaluations` counts the runs, and `interrupted` tells of Ctrl-C.
    """

    schedule: Scheduled
    sizes: dict[str, float]
    governing: dict[str, Governing]
    price: float | None
    shortlist: Shortlist | None = eqx.field(static=True)
    kernel: AbstractKernel = eqx.field(static=True)
    verification: Verification
    linear_verification: Verification
    sensitivity: Response
    stroke: Stroke | None
    constant_speed: ConstantSpeed | None
    converged: bool
    history: Float[np.ndarray, " iterations"]
    evaluations: int
    interrupted: bool
    warnings: tuple[str, ...] = eqx.field(static=True)
    judgement: Judgement = eqx.field(static=True)

    @property
    def line(self) -> Pipeline:
        return jax.device_put(self.kernel.part("line"))

    @property
    def network(self) -> Network:
        return jax.device_put(self.kernel.part("network"))

    @property
    def cost(self) -> float:
        return smooth_cost(self.verification)

    @property
    def verified_cost(self) -> float:
        return self.verification.over_ensemble().verified

    @property
    def linear_cost(self) -> float:
        return smooth_cost(self.linear_verification)

    @property
    def durations(self) -> dict[str, float]:
        """The seconds that each part of the schedule takes."""
        return self.kernel.durations(self.schedule)

    @property
    def duration(self) -> float:
        return max(self.durations.values(), default=0.0)

    @property
    def cells(self) -> int:
        """The grid of `cost`."""
        assert self.verification.comparison is not None
        return self.verification.comparison.cells

    @property
    def feasible(self) -> bool:
        return self.verdict == "holds"

    @property
    def violations(self) -> tuple[Violation, ...]:
        return self.judgement.violations

    @property
    def spread(self) -> Response | None:
        return self.verification.ensemble and self.verification.ensemble.response

    @property
    def linear_spread(self) -> Response | None:
        return self.linear_verification.ensemble and self.linear_verification.ensemble.response

    @property
    def unseen_cost(self) -> float | None:
        ensemble = self.verification.ensemble
        return None if ensemble is None else ensemble.unseen_cost

    def __repr__(self) -> str:
        rows = [f"Design: {'converged' if self.converged else 'not converged'}, {_STATES[self.verdict]}"]
        for key, size in self.sizes.items():
            rows.append(f"  {key} = {size:.4g}")
            if key in self.governing:
                scenario, margin = self.governing[key]
                rows[-1] += f", by {margin.limit} at {margin.place}"
                rows[-1] += f' in "{scenario}"' if self.verification.parts else ""
        rows += [] if self.price is None else [f"  price    {self.price:,.6g}"]
        rows += [f"  {name} moves for {seconds:.4g} s" for name, seconds in self.durations.items()]
        cost = f"  cost     {self.cost:.4g} (verified {self.verified_cost:.4g}"
        surge = f"  surge    {self.verification.surge / 1e3:.2f} kPa"
        if self.durations:
            cost += f", linear closure {self.linear_cost:.4g}"
            surge += f" (linear closure {self.linear_verification.surge / 1e3:.2f} kPa)"
        low, _, high = self.sensitivity.cost
        rows += [
            f"{cost})",
            surge,
            f"  with the wave speed 5% low or high, the cost is {low:.4g} or {high:.4g}",
        ]
        return "\n".join([*rows, *(f"  warning  {text}" for text in self.warnings)])


def smooth_cost(seen: Verification) -> float:
    cost = seen.over_ensemble().smooth
    assert cost is not None, "a design is run on both solvers"
    return cost
