"""The best closure for a line."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import diffrax
import optax

from ..dynamics.method import CellCount
from ..dynamics.network.setup import refuse_line_options
from ..model import checks
from ..model.checks import ModelWarning, Number
from ..model.line.pipeline import Pipeline
from ..model.network.events import Events
from ..model.network.network import Network
from ..model.objectives import ObjectiveLike, Peak
from ..model.schedule import Polyline, Schedule
from ..runtime.configure import warn_once_about_float32
from ..runtime.jobs import Task, complete
from ..runtime.progress import Report, reporter
from ..search.search import Search
from .criteria import Request
from .ensemble import Uncertainty
from .limits import Limits
from .line.conclusion import conclude
from .line.design import Design
from .line.landscape import new_search, search_line
from .line.problem import Problem, pose
from .line.stroke import realise
from .network import design as networks
from .network.control import as_controls, with_room_for
from .network.landscape import NetworkProblem
from .options import checked_criteria, checked_settings, checked_spread
from .study.choices import as_free
from .study.scenario import Scenario
from .study.search import StudySearch


def optimize(
    line: Pipeline | Sequence[Pipeline] | Network,
    closure: Any = None,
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
    free: Mapping[str, Sequence[float]] | None = None,
) -> Any:
    """Search for the schedule with the least cost that keeps the limits.

    `objective`, `settle_time`, `cells`, `scheme` and `solver` are as in `cost`.

    - `line`: one pipeline, or a list or `vmap` stack of them that one schedule must suit.
    - `closure`: a `Closure`, which gives a `Design`. On a `Network`, any number of `Control`s; those and
      every size that is "smallest" give a `NetworkDesign`, and the default objective is `Peak()`.
    - `scenarios`: a network's load cases. `free`: further values to choose, as {key: (least, most)}. Either
      gives a `StudyDesign`, one for all load cases.
    - `uncertainty`: makes such an ensemble from one line. `aggregate` is its `"mean"` or `"worst"` cost.
    - `effort`: scales the knot search. 0 is one local run from `start`, or from the linear closure.
    - `seed`: the same seed gives the same schedule.
    - `optimizer`: any optax optimiser, for one local run with a projection onto the feasible set.
    - `gradient`: `"costate"` drives one local run by the hand-derived gradient.
    - `progress`: True for a bar, or a function of the stage's name and the share done.

    Ctrl-C ends the search and returns the best so far. Warnings are raised, and kept on the result.
    """
    warn_once_about_float32()
    objective = Peak() if objective is None and isinstance(line, Network) else objective
    criteria = checked_criteria(objective, limits, settle_time, cells=cells, scheme=scheme, solver=solver)
    settings = checked_settings(effort, seed, optimizer, gradient)
    with reporter(progress) as report:
        request = Request(criteria, checked_spread(uncertainty, aggregate), settings, start)
        job = designing(line, closure, request, report, scenarios, free)
        try:
            complete(job.searching)
        except KeyboardInterrupt:
            report("Checking the best so far", 0.95)
            design = complete(job.concluding(True))
        else:
            report("Verifying", 0.95)
            design = complete(job.concluding(False))
        report("Done", 1.0)
    for text in design.warnings:
        warnings.warn(text, ModelWarning, stacklevel=2)
    return design


class Designing(NamedTuple):
    """`optimize` as two tasks. The second takes whether the first was interrupted."""

    searching: Task[None]
    concluding: Callable[[bool], Task[Any]]


def designing(
    line: Any,
    closure: Any,
    request: Request,
    report: Report | None = None,
    scenarios: Sequence[Scenario] | None = None,
    free: Any = None,
) -> Designing:
    criteria, spread, settings, start = request
    if scenarios or free:
        checks.instance("With scenarios or free values, the system", line, Network)
        refuse_line_options(criteria.scheme, settle_time=criteria.settle_time)
        study = StudySearch(as_free(line, scenarios, free), as_controls(closure), request, report)
        return Designing(study.searching(), study.concluding)
    if isinstance(line, Network):
        refuse_line_options(criteria.scheme, settle_time=criteria.settle_time)
        if checks.is_traced(line):
            raise ValueError("network is traced. optimize runs outside jit, grad and vmap.")
        controls = as_controls(closure)
        problem: Any = NetworkProblem(
            with_room_for(checks.known(line), controls), controls, criteria, spread, settings
        )
        search, finish = networks.new_search(problem, report), networks.conclude
        searching = networks.search_network(problem, search, start)
    else:
        problem = pose(line, closure, request)
        search, finish = new_search(problem, report), _concluding_line
        searching = search_line(problem, search)

    def concluding(interrupted: bool) -> Task[Any]:
        if interrupted:
            yield from search.judge_leader()
        return (yield from finish(problem, search, interrupted))

    return Designing(searching, concluding)


def _concluding_line(problem: Problem, search: Search, interrupted: bool) -> Task[Design]:
    design = yield from conclude(problem, search, interrupted)
    if design.line.valve is None or not isinstance(design.schedule, Schedule):
        return design
    stroke, notes = realise(design.line, design.schedule, problem.settle_time, design.cells)
    return dataclasses.replace(design, stroke=stroke, warnings=(*design.warnings, *notes))
