"""Earns a line's verdict: examines every condition, on finer grids where the margin is thin."""

import dataclasses

import numpy as np

from ...model.controls import Feedback, outline
from ...model.line.pipeline import Pipeline
from ...model.schedule import Schedule, Stroke
from ...runtime.jobs import Task
from ...verification.conditions import Condition, Doubt, judged
from ...verification.line.replay import Verification
from ...verification.line.separation import with_separation
from ...verification.verdict import Bounds, after_separation, too_close, uses, violations
from ..limits import bounds
from .trial import Trial

BUDGET = 4e9  # cell-steps, of one finer replay
_LEAST_MARGIN = 1.0  # Pa
_STEPS_MISSED, _SWING_MISSED = 2, 0.01  # what a grid can miss: so many steps' change, and this of the swing
_RESOLVED_PIPE = 4  # reaches; a shorter pipe rings faster than that estimate can see
_EARLY = 0.25  # of the watch: under friction, a record that stands from then on is taken to stand for good


def is_near(line: Pipeline, within: Bounds, seen: Verification, reaches: int) -> bool:
    """Whether the grid could miss as much as separates the extremes from a limit."""
    envelope = seen.envelope
    shortest = min(float(pipe.length / pipe.wave_speed) for pipe in line.pipes)
    swing = envelope.highest - envelope.lowest
    missed = _STEPS_MISSED * np.abs(np.diff(seen.valve_pressure)).max() + _SWING_MISSED * swing.max()
    if shortest * reaches < _RESOLVED_PIPE * float(line.travel_time):
        missed = np.inf
    margins = np.minimum(within.ceiling - envelope.highest, envelope.lowest - within.floor)
    return bool(abs(margins[swing > 0].min(initial=np.inf)) < missed)


def use_of(within: Bounds, seen: Verification, least: float = _LEAST_MARGIN) -> np.ndarray:
    """The largest share of the room to fall, and to rise."""
    return uses(within, seen.envelope, least).max(axis=1)


def proving(
    trial: Trial, reaches: int, seen: Verification | None = None, refines: bool = True
) -> Task[Verification]:
    """On NumPy leaves. `seen` is the replay on so many `reaches`, if that is at hand; the result may be
    finer."""
    line, control, limits, replaying = trial.line, trial.control, trial.criteria.limits, trial.replay
    seen = (yield from replaying(reaches)) if seen is None else seen
    cavities = trial.initial is None and not isinstance(control, Feedback)
    within, unresolved = bounds(limits, line), []
    rough = (yield from replaying(max(reaches // 2, 1))) if is_near(line, within, seen, reaches) else seen
    while (close := too_close(fine := use_of(within, seen), coarse := use_of(within, rough))).any():
        if np.any((fine > 1) & ~close):
            break
        if not refines or (2 * reaches) ** 2 * seen.watched / float(line.travel_time) > BUDGET:
            side = int(np.argmax(close))
            reason = (
                f"On {reaches} cells the pressure uses {fine[side]:.2%} of its room to "
                f"{('fall', 'rise')[side]}, and on half as many {coarse[side]:.2%}. Give --cells (cells=) "
                f"{2 * reaches} or more, or leave more room."
            )
            unresolved = [Doubt("resolved", "cells", reason)]
            break
        reaches *= 2
        rough, seen = seen, (yield from replaying(reaches))

    knots = outline(control)
    if cavities:
        seen = yield from with_separation(line, knots, seen)
    rated = within if isinstance(control, Schedule | Stroke) or cavities else within._replace(rate=None)
    found = after_separation(violations(rated, knots, seen.envelope), within, seen.separation)
    unknown = within.rate is not None and rated.rate is None
    rate = Doubt(
        "in_range", "limits.max_rate", "The rate that feedback will ask for is not known. Leave it out."
    )
    examined: dict[Condition, list[Doubt]] = {
        "settled": [] if found else _unsettled(line, within, seen),
        "resolved": [] if found else unresolved,
        "in_range": [rate] * unknown,  # a line has no store, and a cavity is among the violations
        "start": [],  # it is the control's own steady flow, or the profiles given
        "assumptions": [],  # its heights are given by each pipe's rise, and it has no regulator or pump
    }
    return dataclasses.replace(seen, judgement=judged(found, examined, limits.stated))


def _unsettled(line: Pipeline, within: Bounds, seen: Verification) -> list[Doubt]:
    if seen.later is None:
        return []
    envelope, shares = seen.envelope, uses(within, seen.envelope, _LEAST_MARGIN)
    damped = (
        line.friction == "unsteady"
        or line.creeps
        or any(
            pipe.friction > 0 or pipe.laminar is not None or pipe.minor_loss is not None
            for pipe in line.pipes
        )
    )
    sides = (
        ("min_pressure", seen.later[0] < within.floor, envelope.time_of_lowest),
        ("max_pressure", seen.later[1] > within.ceiling, envelope.time_of_highest),
    )
    for (limit, possible, times), share in zip(sides, shares, strict=True):
        if possible.any() and not (damped and times[np.argmax(share)] <= _EARLY * seen.watched):
            reason = (
                f"The line still rings at {seen.watched:.4g} s, where the watch ends, and its waves could "
                f"yet add up to pass {limit}. Give the pipes their real friction, or leave more room."
            )
            return [Doubt("settled", "pipe.friction", reason)]
    return []
