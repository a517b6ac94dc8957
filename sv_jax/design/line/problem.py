"""A line's optimisation, with its inputs checked."""

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import PyTree

from ...dynamics.line.setup import power
from ...model import checks
from ...model.line import resolution
from ...model.line.pipeline import Pipeline
from ...model.line.ringing import SETTLING_PERIODS
from ...model.line.steady import is_rated
from ...model.objectives import Deviation
from ...model.schedule import Polyline, unchecked
from ...search.curve import Curve, Knots
from ...search.landscape import Settings
from ..criteria import Criteria, Request
from ..curves import check_rate, checked_start, curve_of, quickest
from .closure import Closure, control_type, end_values
from .ensemble import Ensemble, as_lines, build_ensemble, middle, scaled
from .sizing import sized
from .trial import Trial

_SHARP_WITHIN = 200  # travel times, within which free knots are judged on a finer grid
_TYPICAL_SHORTEST = 100  # travel times, to size an ensemble before the duration is known


@dataclasses.dataclass(frozen=True)
class Problem:
    ensemble: Ensemble
    closure: Closure
    criteria: Criteria
    settings: Settings
    worst: bool
    ends: tuple[float, float]
    start: Knots | None
    notes: tuple[str, ...]

    @property
    def line(self) -> Pipeline:
        return self.ensemble.nominal

    @property
    def shortest(self) -> bool:
        return isinstance(self.closure.duration, str)

    @property
    def settle_time(self) -> float:
        """Of the cost. A largest value with none given also takes in the ring-down."""
        given = self.criteria.settle_time
        return 4 * SETTLING_PERIODS * float(self.line.travel_time) if given is None else given

    def control(self, knots: Knots) -> Polyline:
        dtype = jax.dtypes.canonicalize_dtype(float)
        return unchecked(control_type(self.closure), *(np.asarray(x, dtype) for x in knots))

    def judging_cells(self, control: Polyline) -> int:
        """Free knots can make sharp fronts, and whether they did must not change the grid, or a second
        search would compile again."""
        horizon, travel = float(control.times[-1]) + self.settle_time, float(self.line.travel_time)
        cells = resolution.default_cells(self.line, control, horizon, power(self.criteria.objective))
        sharp = (
            self.closure.knots == "free" and self.closure.segments > 1 and horizon < _SHARP_WITHIN * travel
        )
        return max(cells, 4 * resolution.BASE_CELLS) if sharp else cells

    def aggregate(self, costs: list[float]) -> float:
        return float(np.max(costs) if self.worst else np.dot(self.ensemble.weights, costs))

    def quickest(self) -> float:
        return quickest(self.closure, self.ends, self.criteria.limits.max_rate, float(self.line.travel_time))

    def curve(self, duration: float) -> Curve:
        travel, ceiling = float(self.line.travel_time), 1.0 if self.closure.control == "opening" else None
        return curve_of(self.closure, self.ends, duration, self.criteria.limits.max_rate, travel, ceiling)


def pose(line: Pipeline | Sequence[Pipeline], closure: Closure, request: Request) -> Problem:
    criteria, spread, settings, start = request
    checks.instance("closure", closure, Closure)
    if criteria.limits.nodes or criteria.limits.links:
        raise ValueError(
            "limits has nodes or links, which only a network has. Give one limit for the whole line."
        )
    lines = as_lines(line)
    nominal, solved, notes = sized(lines[middle(lines)], closure)
    if len(lines) == 1:
        lines = [nominal]
    elif is_rated(nominal):  # each keeps its own valve and friction, and starts at the middle line's opening
        notes = ()
    else:
        lines = [sized(member, closure).line for member in lines]
    closure, ends = solved, end_values(nominal, solved)
    if criteria.cells is not None:
        criteria = criteria._replace(cells=resolution.checked_cells(nominal, criteria.cells))
    check_rate(criteria.limits.max_rate, ends, closure.duration)
    _check_settings(settings, nominal, closure, criteria)

    travel, shortest = float(nominal.travel_time), isinstance(closure.duration, str)
    duration = _TYPICAL_SHORTEST * travel if isinstance(closure.duration, str) else closure.duration
    if not shortest:  # refuse a run that is too large before building any more
        straight = unchecked(control_type(closure), np.array([0, duration]), np.array(ends))
        fastest = scaled(nominal, 1 + (spread.uncertainty.wave_speed if spread.uncertainty else 0))
        Trial(fastest, straight, criteria).set_up()
    settle = 4 * SETTLING_PERIODS * travel if criteria.settle_time is None else criteria.settle_time
    ensemble = build_ensemble(lines, spread.uncertainty, duration + settle)
    if not is_rated(nominal):
        for member in ensemble.members:
            end_values(member, closure)
    first = None if start is None else _checked_start(start, closure, ends)
    return Problem(ensemble, closure, criteria, settings, spread.worst, ends, first, notes)


def _check_settings(settings: Settings, line: Pipeline, closure: Closure, criteria: Criteria) -> None:
    shortest = isinstance(closure.duration, str)
    if settings.optimizer is not None and shortest:
        raise ValueError(
            'closure.duration is "shortest", which needs the default optimiser. Leave optimizer out.'
        )
    if settings.local and not (
        len(line.pipes) == 1
        and line.friction == "steady"
        and isinstance(criteria.objective, Deviation)
        and closure.control == "velocity"
        and not shortest
        and criteria.limits.max_pressure is criteria.limits.min_pressure is None
    ):
        raise ValueError(
            'gradient is "costate", which is derived for one pipe with steady friction, a velocity control, '
            'a fixed duration and the Deviation cost without pressure limits. Use gradient="autodiff".'
        )


def _checked_start(start: PyTree, closure: Closure, ends: tuple[float, float]) -> Knots:
    checks.instance("start", start, control_type(closure))
    return checked_start(Knots(start.times, start.values), closure.duration, ends)
