"""Replays a line or a network on the independent solver, and gives the verdict."""

from typing import Any

from ..dynamics.network import setup as networks
from ..dynamics.setup import set_up
from ..model import checks, resolution
from ..model.controls import Feedback
from ..model.line import Pipeline
from ..model.network.network import Network, scheduled
from ..model.objectives import as_objective
from ..runtime.jobs import Job, Task, complete
from ..verification.characteristics import march
from ..verification.replay import Verification, finer, plan, review
from . import proof
from .assessment import Brief
from .limits import Limits
from .network.proof import Grids, proving


def verify(
    line: Pipeline | Network,
    schedule: Any = None,
    objective: Any = None,
    *,
    settle_time: Any = None,
    cells: int | None = None,
    initial: Any = None,
    limits: Limits | None = None,
) -> Any:
    """Replay `schedule` by the method of characteristics, by default on a finer grid than `cost` uses.

    The cost covers `settle_time` on a line, and the horizon on a network. The extremes are watched beyond
    that, until nothing worse can come. A run that reaches vapour pressure is replayed with cavities too, as
    the result's `separation`, unless it has `initial` profiles or feedback.

    The result's `verdict` is on `limits`, and always on vapour pressure and the range of each tank and
    vessel. Where the margin is too thin to tell, the grid is refined, unless `cells` is given.
    """
    objective, limits = as_objective(objective), Limits() if limits is None else limits
    checks.instance("limits", limits, Limits)
    if isinstance(line, Network):
        networks.refuse_line_options(settle_time=settle_time, initial=initial)
        network = scheduled(line, schedule)
        method = networks.set_up(network, cells, objective=objective)
        _check_plain(method.throw)
        network = checks.known(network)
        grids = (Grids.around if cells is None else Grids.of)(network, method.cells)
        return complete(proving(network, Brief(objective, limits), grids, refines=cells is None))

    return _verify_line(line, schedule, Brief(objective, limits, settle_time, cells), initial)


def _verify_line(line: Pipeline, schedule: Any, brief: Brief, initial: Any) -> Verification:
    objective, settle_time, cells = brief.objective, brief.settle_time, brief.cells
    setup = set_up(line, schedule, settle_time, cells, initial=initial, objective=objective)
    _check_plain(setup.method.throw)
    line, schedule = checks.known((line, schedule))

    def replaying(reaches: int) -> Task[Verification]:
        replay = plan(line, schedule, objective, settle_time, reaches, initial=setup.initial)
        return review(line, replay, (yield [Job(march, (replay,))])[0], settle_time)

    count, cavities = (
        resolution.total(setup.method.cells),
        initial is None and not isinstance(schedule, Feedback),
    )
    reaches = finer(count) if cells is None else count
    seen = complete(replaying(reaches))
    return complete(
        proof.proving(line, schedule, brief.limits, seen, reaches, replaying, cells is None, cavities)
    )


def _check_plain(traced: bool) -> None:
    if traced:
        raise ValueError("verify runs on plain values. Call it outside jit, grad and vmap, or use sv.cost.")
