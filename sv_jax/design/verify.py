"""Replays a line or a network on the independent solver, and gives the verdict."""

from collections.abc import Sequence
from typing import Any

from ..dynamics.network import setup as networks
from ..model import checks
from ..model.line import resolution
from ..model.line.pipeline import Pipeline
from ..model.network.network import Network, scheduled
from ..model.objectives import ObjectiveLike, as_objective
from ..model.source import SourceFunction
from ..runtime.jobs import complete
from ..verification.line.replay import finer
from .criteria import Criteria
from .limits import Limits
from .line import proof
from .line.convergence import replaying
from .line.trial import Trial
from .network.proof import Grids, proving
from .study.scenario import Scenario, load_cases
from .study.study import studying


def verify(
    line: Pipeline | Network,
    schedule: Any = None,
    objective: ObjectiveLike = None,
    *,
    settle_time: float | None = None,
    cells: int | None = None,
    initial: Any = None,
    limits: Limits | None = None,
    source: SourceFunction | None = None,
    scenarios: Sequence[Scenario] | None = None,
) -> Any:
    """Replay `schedule` by the method of characteristics, by default on a grid as fine as the answer needs.

    The cost covers `settle_time` on a line, and the horizon on a network. The extremes are watched beyond
    that, until nothing worse can come. A run that reaches vapour pressure is replayed with cavities too, as
    the result's `separation`, unless it has `initial` profiles or feedback.

    The result's `verdict` is on `limits`, and always on vapour pressure and the range of each tank and
    vessel. Where the margin is too thin to tell, the grid is refined, unless `cells` is given.

    With `scenarios`, a network's load cases, it gives a `Study` of all of them. `schedule` is then in each.
    """
    objective, limits = as_objective(objective), Limits() if limits is None else limits
    checks.instance("limits", limits, Limits)
    if isinstance(line, Network):
        networks.refuse_line_options(settle_time=settle_time)
        if initial is not None:
            raise ValueError(
                "verify replays a network from its steady state. Give it the events from then on, and no "
                "initial."
            )
        if scenarios:
            cases = load_cases(line, scenarios, limits)
            cases = [x._replace(network=checks.known(scheduled(x.network, schedule, source))) for x in cases]
            return complete(studying(cases, Criteria(objective, limits, cells=cells), False))
        network = scheduled(line, schedule, source)
        method = networks.set_up(network, cells, objective=objective)
        _check_plain(method.throw)
        network = checks.known(network)
        grids = (Grids.around if cells is None else Grids.of)(network, method.cells)
        return complete(proving(network, Criteria(objective, limits), grids, refines=cells is None))

    if source is not None or scenarios:
        raise ValueError(
            "verify takes a source, and scenarios, on a network only. Write the line as an sv.Network."
        )
    trial = Trial(line, schedule, Criteria(objective, limits, settle_time, cells), initial)
    setup = trial.set_up()
    _check_plain(setup.method.throw)
    trial = Trial(checks.known(line), checks.known(schedule), trial.criteria, setup.run.initial)
    count = resolution.total(setup.method.cells)
    seen, reaches = complete(replaying(trial, finer(count) if cells is None else count, cells is None))
    return complete(proof.proving(trial, reaches, seen, refines=cells is None))


def _check_plain(traced: bool) -> None:
    if traced:
        raise ValueError("verify runs on plain values. Call it outside jit, grad and vmap, or use sv.cost.")
