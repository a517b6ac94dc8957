"""A valve on a line: any two of its size, the initial flow and the initial opening fix the third."""

from typing import NamedTuple

import equinox as eqx
import numpy as np

from ...model import checks
from ...model.checks import Number
from ...model.line import steady
from ...model.line.pipeline import Pipeline
from ...model.valve import KV
from .closure import Closure, changed, opening_for
from .ensemble import scaled

_ABSORBED = 0.1  # of the flow: a mismatch that the friction's uncertainty can explain
_NOTED = 1e-3  # of the friction


class Sized(NamedTuple):
    """The line, with NumPy leaves and a sized valve, the closure with its initial flow, and what changed."""

    line: Pipeline
    closure: Closure
    notes: tuple[str, ...] = ()


def sized(line: Pipeline, closure: Closure) -> Sized:
    """A result needs nothing more: given it again, this changes nothing."""
    line, flow, opening = checks.known(line), closure.initial_velocity, closure.initial_opening
    rated = steady.is_rated(line)
    if line.valve is None or not (rated or line.valve.open_velocity is not None):
        return _unsized(line, closure)
    if flow is not None and opening is None and not (rated and max(flow, closure.final_velocity) > 0):
        return Sized(line, closure)
    steady.check_valve(line)
    if flow is None:
        opening = 1.0 if opening is None else opening
        flow = float(steady.passed(line, steady.conductance(line, np.asarray(opening))))
        found = Sized(line, changed(closure, initial_velocity=flow, initial_opening=opening))
    else:
        found = _from_flow(line, closure) if opening is None else _from_both(line, closure, opening)
    return found._replace(line=_with(found.line, open_velocity=steady.open_velocity(found.line)))


def kv_of(line: Pipeline, conductance: Number) -> float:
    return float(conductance * line.pipes[-1].area * line.density**0.5 / KV)


def _with(line: Pipeline, **sizes: object) -> Pipeline:
    dtype = np.asarray(line.density).dtype
    return eqx.tree_at(
        lambda new: [getattr(new.valve, name) for name in sizes],
        line,
        [None if size is None else np.asarray(size, dtype) for size in sizes.values()],
        is_leaf=lambda x: x is None,
    )


def _unsized(line: Pipeline, closure: Closure) -> Sized:
    flow, opening = closure.initial_velocity, closure.initial_opening
    if line.valve is None and opening is not None:
        raise ValueError(
            "closure.initial_opening is given, but the line has no valve. Add one, or leave it out."
        )
    if flow is None:
        raise ValueError(
            "closure needs initial_velocity, or initial_flow; or a valve with a size (kv, cv, "
            "loss_coefficient, or a table of Kv or Cv), from which the flow is solved."
        )
    larger = max(flow, closure.final_velocity)
    if line.valve is None or larger <= 0:
        return Sized(line, closure)
    if opening is None or opening == flow == 0:
        return Sized(_with(line, open_velocity=larger), closure)
    steady.check_drive(line, flow)
    if not (share := float(line.valve.capacity(opening))) > 0 or flow <= 0:
        raise ValueError(
            f"closure.initial_opening is {opening:g} with a flow of {flow:g} m/s, which no valve does. "
            "Correct one of them."
        )
    return sized(_with(line, kv=kv_of(line, steady.needed(line, flow) / share)), closure)


def _from_flow(line: Pipeline, closure: Closure) -> Sized:
    flow, most = max(closure.initial_velocity, closure.final_velocity), float(steady.open_velocity(line))
    notes: tuple[str, ...] = ()
    if abs(flow / most - 1) <= _ABSORBED:
        if closure.control == "velocity":  # the valve takes no part, so the pipes stay as they are written
            return Sized(line, closure)
        line, notes = _absorbed(line, 1.0, flow) or (line, ())
    if flow > float(steady.open_velocity(line)) * (1 + 1e-6):
        return _enlarged(line, closure, flow)
    if closure.initial_velocity < 0:
        return Sized(line, closure, notes)
    return Sized(line, changed(closure, initial_opening=opening_for(line, closure.initial_velocity)), notes)


def _from_both(line: Pipeline, closure: Closure, opening: float) -> Sized:
    flow = closure.initial_velocity
    passes = float(steady.passed(line, steady.conductance(line, np.asarray(opening))))
    if abs(flow - passes) <= 1e-5 * passes:
        return Sized(line, closure)
    near = abs(flow - passes) <= _ABSORBED * passes and steady.is_rated(line)
    if near and (found := _absorbed(line, opening, flow)):
        return Sized(found[0], closure, found[1])
    raise ValueError(
        f"closure.initial_opening is {opening:.1%}, at which the valve passes {_litres(line, passes)}, but "
        f"the initial flow is {_litres(line, flow)}. Any two of these and the valve's size fix the third: "
        "leave one out."
    )


def _absorbed(line: Pipeline, opening: float, flow: float) -> tuple[Pipeline, tuple[str, ...]] | None:
    """The line with the friction at which this opening passes this flow, if there is one."""
    conductance = float(steady.conductance(line, np.asarray(opening)))
    fittings = float(steady.friction_loss(scaled(line, friction=0), flow))
    walls = float(steady.friction_loss(line, flow)) - fittings
    wanted = float(steady.valve_head(line)) - (flow / conductance) ** 2 - fittings
    if not (walls > 0 and wanted > 0):
        return None
    factor = wanted / walls
    note = (
        f"{'Fully open' if opening == 1 else f'At {opening:.1%} open'}, the valve passes "
        f"{_litres(line, float(steady.passed(line, conductance)))}, and the case has {_litres(line, flow)}. "
        f"Friction absorbs the difference: it is changed by {factor - 1:+.1%}"
    )
    if len(line.pipes) == 1 and (old := float(line.pipes[0].friction)):
        note += f", from f = {old:.4g} to {old * factor:.4g}"
    return scaled(line, friction=factor), (f"{note}.",) if abs(factor - 1) > _NOTED else ()


def _enlarged(line: Pipeline, closure: Closure, flow: float) -> Sized:
    listed, larger = (
        kv_of(line, steady.wide_open(line)),
        _with(line, kv=None, loss_coefficient=None, open_velocity=flow),
    )
    if not steady.open_drop(larger) > 0:  # no valve is large enough, which `check_valve` says
        return Sized(larger, closure)
    note = (
        f"Fully open, the valve has Kv {listed:.4g} and passes "
        f"{_litres(line, float(steady.open_velocity(line)))}, but its flow on this line needs Kv "
        f"{kv_of(line, steady.needed(line, flow)):.4g}. The valve is enlarged to match, keeping its curve's "
        "shape, so these results are not for the valve as listed."
    )
    return Sized(larger, closure, (note,))


def _litres(line: Pipeline, velocity: float) -> str:
    return f"{1e3 * velocity * float(line.pipes[-1].area):.4g} L/s"
