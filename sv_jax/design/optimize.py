"""Finds the best schedules and sizes for a line or a network."""

import warnings
from collections.abc import Mapping, Sequence
from typing import TypedDict, Unpack, overload

import diffrax
import optax

from ..dynamics.method import CellCount
from ..model import checks
from ..model.checks import ModelWarning, Number
from ..model.line.pipeline import Pipeline
from ..model.network.events import Event, Events
from ..model.network.network import Network
from ..model.objectives import ObjectiveLike
from ..model.schedule import Polyline
from ..runtime.configure import warn_once_about_float32
from ..runtime.jobs import complete
from ..runtime.progress import Report, reporter
from .choosing.free import Choice, Free, as_free
from .choosing.from_lists import FromLists
from .choosing.over_doubts import OverDoubts
from .choosing.trials import Corners, Trials
from .choosing.within_ranges import WithinRanges
from .criteria import Request, checked_criteria, checked_settings, checked_spread
from .ensemble import Uncertainty
from .limits import Limits
from .line.closure import Closure
from .network.control import Control
from .scenario import Scenario
from .study.conclusion import concluding
from .study.design import Design
from .study.strategy import Answer, Exploring, Strategy
from .study.study import Moves, Stated, System, kernel_of, study_of

Ranges = Mapping[str, Choice] | Free


class Options(TypedDict, total=False):
    """The options of `optimize` that every system takes."""

    limits: Limits | None
    uncertainty: Uncertainty | None
    aggregate: str
    cells: CellCount | None
    solver: diffrax.AbstractSolver | None
    optimizer: optax.GradientTransformation | None
    seed: int
    effort: float
    progress: bool | Report
    scenarios: Sequence[Scenario] | None
    free: Ranges | None


@overload
def optimize(
    line: Pipeline | Sequence[Pipeline],
    closure: Closure,
    objective: ObjectiveLike = ...,
    *,
    settle_time: Number | None = ...,
    scheme: str = ...,
    gradient: str = ...,
    start: Polyline | None = ...,
    **options: Unpack[Options],
) -> Design[Polyline]: ...


@overload
def optimize(
    line: Network,
    closure: Control | Sequence[Control] | None = ...,
    objective: ObjectiveLike = ...,
    *,
    start: Events | None = ...,
    **options: Unpack[Options],
) -> Design[tuple[Event, ...]]: ...


def optimize(
    line: System,
    closure: Moves = None,
    objective: ObjectiveLike = None,
    *,
    limits: Limits | None = None,
    uncertainty: Uncertainty | None = None,
    aggregate: str = "mean",
    settle_time: Number | None = None,
    cells: CellCount | None = None,
    scheme: str = "staggered",
    solver: diffrax.AbstractSolver | None = None,
    optimizer: optax.GradientTransformation | None = None,
    gradient: str = "autodiff",
    start: Polyline | Events | None = None,
    seed: int = 0,
    effort: float = 1.0,
    progress: bool | Report = False,
    scenarios: Sequence[Scenario] | None = None,
    free: Ranges | None = None,
) -> Design:
    """Search for the schedule with the least cost, or the least sizes, that keep the limits.

    `objective`, `settle_time`, `cells`, `scheme` and `solver` are as in `cost`.

    - `line`: a network, a line, or a list or `vmap` stack of lines that one schedule must suit.
    - `closure`: a line's `Closure`, or any number of a network's `Control`s. On a network, every size that is
      "smallest" is chosen too, and the default objective is `Peak()`.
    - `scenarios`: load cases, all of which one design must suit.
    - `free`: further values to choose, as {key: (least, most)}, or {key: {"among": [...]}}. That table, or
      {"between": [least, most]}, may also have "prices", whose sum is then made least. A size of 0 in a list
      leaves its device out.
    - `uncertainty`: makes an ensemble of each load case. `aggregate` is its `"mean"` or `"worst"` cost.
    - `effort`: scales the knot search. 0 is one local run from `start`, or from the linear closure.
    - `seed`: the same seed gives the same schedule.
    - `optimizer`: any optax optimiser, for one local run with a projection onto the feasible set.
    - `gradient`: `"costate"` drives one local run by the hand-derived gradient.
    - `progress`: True for a bar, or a function of the stage's name and the share done.

    Ctrl-C ends the search and returns the best so far. Warnings are raised, and kept on the result.
    """
    warn_once_about_float32()
    if checks.is_traced((line, scenarios)):
        raise ValueError(
            "line is traced. optimize runs outside jit, grad and vmap; for many cases use sv.sweep."
        )
    if objective is None:
        objective = kernel_of(line).default_objective()
    request = Request(
        checked_criteria(objective, limits, settle_time)._replace(cells=cells, scheme=scheme, solver=solver),
        checked_spread(uncertainty, aggregate),
        checked_settings(effort, seed, optimizer, gradient),
        start,
    )
    with reporter(progress) as report:
        strategy, interrupted = (
            strategy_for(Stated(line, closure, scenarios or ()), free, request, report),
            False,
        )
        try:
            complete(strategy.searching())
        except KeyboardInterrupt:
            interrupted = True
        report("Checking the best so far" if interrupted else "Verifying", 0.95)
        design = complete(concluding(strategy, interrupted))
        report("Done", 1.0)
    for text in design.warnings:
        warnings.warn(text, ModelWarning, stacklevel=2)
    return design


def strategy_for(
    stated: Stated, free: Ranges | None, request: Request, report: Report | None = None
) -> Strategy:
    """A local run of the user's own optimiser, or of the costate, is left as it ends."""
    settings, shown = request.settings, report or (lambda stage, share: None)
    is_a_study = bool(stated.scenarios or free)
    if is_a_study and settings.local:
        raise ValueError(
            'gradient is "costate", which is derived for one load case with no free values. Leave it out.'
        )

    def resume(earlier: Answer, corners: Corners) -> Strategy:
        trials = Trials(as_free(stated, free), request, earlier.study.named, corners)
        return WithinRanges(trials, shown, earlier.found)

    if is_a_study or (settings.optimizer and kernel_of(stated.system).unsized):
        trials = Trials(as_free(stated, free), request, is_a_study)
        if trials.free.lists:  # its verdicts take in the assumptions as it goes
            return FromLists(trials, shown)
        first = WithinRanges(trials, shown)
    else:
        first = Exploring(study_of(stated, request.criteria, request.spread).tightened(), request, report)
    return first if settings.local or settings.optimizer else OverDoubts(first, resume)
