"""What a run is judged by and what a search is asked, with the checks of those options."""

from typing import NamedTuple

import diffrax
import optax

from ..dynamics.asked import AnySchedule, Start
from ..dynamics.method import CellCount
from ..model import checks
from ..model.checks import Number
from ..model.objectives import AbstractObjective, ObjectiveLike, as_objective
from ..model.source import SourceFunction
from ..search.landscape import Settings
from .ensemble import Spread, Uncertainty
from .limits import Limits

_MOST_EFFORT = 1000


class Criteria(NamedTuple):
    """What a run is judged by, and how it is computed. None is the default of `cost`."""

    objective: AbstractObjective
    limits: Limits
    settle_time: float | None = None
    cells: CellCount | None = None  # of the differentiable solver
    scheme: str = "staggered"
    solver: diffrax.AbstractSolver | None = None
    reaches: CellCount | None = None  # of the characteristics solver, which then refines nothing
    initial: Start | None = None
    source: SourceFunction | None = None
    thoroughness: float = 1.0  # the share of a verdict's budget to spend on finer grids
    patience: float = 1.0  # the share of a watch's budget to spend on a swing that grows


class Request(NamedTuple):
    """All that a search is asked, but for the system and what moves in it."""

    criteria: Criteria
    spread: Spread
    settings: Settings
    start: AnySchedule | None = None


def checked_criteria(objective: ObjectiveLike, limits: Limits | None, settle_time: Number | None) -> Criteria:
    limits = Limits() if limits is None else limits
    checks.instance("limits", limits, Limits)
    if settle_time is not None:
        settle_time = checks.number("settle_time", settle_time, "zero or more", "s")
    return Criteria(as_objective(objective), limits, settle_time)


def checked_spread(uncertainty: Uncertainty | None, aggregate: str) -> Spread:
    if uncertainty is not None:
        checks.instance("uncertainty", uncertainty, Uncertainty)
    return Spread(uncertainty, checks.choice("aggregate", aggregate, ("mean", "worst")) == "worst")


def checked_settings(
    effort: Number,
    seed: int,
    optimizer: optax.GradientTransformation | None = None,
    gradient: str = "autodiff",
) -> Settings:
    effort = checks.number("effort", effort, "zero or more")
    if effort > _MOST_EFFORT:
        raise ValueError(f"effort is {effort:g}. Give 0 to {_MOST_EFFORT}; 1 is the default.")
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise ValueError(f"optimizer is {optimizer!r}. Give an optax optimiser, such as optax.adam(1e-2).")
    by_costate = checks.choice("gradient", gradient, ("autodiff", "costate")) == "costate"
    return Settings(effort, checks.count("seed", seed, 0, 2**63 - 1), optimizer, by_costate)
