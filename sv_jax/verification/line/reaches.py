"""Cuts a line into the reaches of a characteristics solver, on the host.

No wave speed is adjusted. Each pipe has one reach that takes between one and two steps, whose
characteristics are interpolated in time. A pipe that a wave crosses in less than a step is joined with
a step's worth of its neighbour into a uniform section with the same inertia, storage and friction.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...model.line.pipeline import Pipeline
from ...model.pipe import by_law, follows_flow, wall_law
from ...model.walls.friction import WallLaw
from ..friction import TERMS, Rough, laminar_drag, rough_of

# Inertia, storage, resistance, length, laminar resistance and length × diameter; then for friction that
# follows the flow, length × Reynolds number and the terms of its resistance. All of them add up in series.
_Section = Float[np.ndarray, "7+terms"]
_SLACK = 1 + 1e-6


class Reaches(NamedTuple):
    """From the reservoir to the valve, for flow measured as velocity in the last pipe."""

    impedance: Float[np.ndarray, " reaches"]
    resistance: Float[np.ndarray, " reaches"]
    length: Float[np.ndarray, " reaches"]
    lag: Float[np.ndarray, " reaches"]  # travel time in steps, less one
    laminar: Float[np.ndarray, " reaches"]
    diameter: Float[np.ndarray, " reaches"]
    step: float
    rough: Rough | None

    def losses(self, velocity: float) -> Float[np.ndarray, " reaches"]:
        """In steady flow."""
        following = 0.0 if self.rough is None else self.rough.resistance(abs(float(velocity)))
        return (self.resistance * abs(velocity) + self.laminar + following) * velocity


def most_reaches(fewest: int) -> int:
    return fewest + fewest // 2


def cut(line: Pipeline, fewest: int) -> Reaches:
    """About `fewest` reaches or up to half as many again, whichever count needs least interpolation."""
    pipes = [_section(line, i) for i in range(len(line.pipes))]
    travels = np.array([_travel(pipe) for pipe in pipes])
    counts = np.arange(fewest, most_reaches(fewest) + 1)
    lags = np.mod(counts[:, None] * travels / travels.sum(), 1)
    step = travels.sum() / counts[np.argmin(np.round(np.sum(lags * (1 - lags), axis=1), 5))]

    rows = []
    for section in _resolvable(pipes, step):
        steps = _travel(section) / step
        whole = max(math.floor(steps * _SLACK), 1)
        spans = np.append(np.ones(whole - 1), steps - whole + 1)
        shares = spans / steps
        impedance = np.full(whole, math.sqrt(section[0] / section[1]))
        rows.append([impedance, np.clip(spans - 1, 0, 1), *np.outer(section[2:], shares)])
    impedance, lag, resistance, length, laminar, bore, reynolds, *terms = np.concatenate(rows, axis=1)
    rough = Rough(np.array(terms), reynolds / length) if line.follows_flow else None
    return Reaches(impedance, resistance, length, lag, laminar, bore / length, float(step), rough)


def _section(line: Pipeline, index: int) -> _Section:
    pipe, density = line.pipes[index], float(line.density)
    length, diameter, speed = float(pipe.length), float(pipe.diameter), float(pipe.wave_speed)
    narrowing = (float(line.pipes[-1].diameter) / diameter) ** 2
    fittings = 0.0 if pipe.minor_loss is None else float(pipe.minor_loss)
    factor = 0.0 if follows_flow(pipe) else float(pipe.friction)
    loss = density * (factor / diameter + fittings / length) * narrowing**2 / 2
    viscous = (
        0.0
        if pipe.laminar is None or line.viscosity is None
        else float(pipe.laminar * line.viscosity) * narrowing / (2 * diameter**2)
    )
    following = np.zeros(1 + TERMS)
    if (quoted := by_law(pipe)) is not None and line.viscosity is not None:
        law = WallLaw(*np.array(wall_law(pipe, line.viscosity / density), float)[:, None])
        per_drag = np.array([pipe.friction / quoted * density * narrowing / (2 * diameter)])
        terms, reynolds = rough_of(law, per_drag, np.array([narrowing]))
        viscous, following = viscous + (per_drag * laminar_drag(law)).item(), np.r_[reynolds, terms[:, 0]]
    storage = 1 / (narrowing * density * speed**2)
    return length * np.r_[density * narrowing, storage, loss, 1, viscous, diameter, following]


def _travel(section: _Section) -> float:
    return math.sqrt(section[0] * section[1])


def _resolvable(pipes: list[_Section], step: float) -> list[_Section]:
    def lend(section: _Section) -> tuple[_Section, list[_Section]]:
        """A step's worth and the rest, or all of it if the rest would be too short."""
        share = step / _travel(section)
        return (share * section, [(1 - share) * section]) if share <= 0.5 else (section, [])

    sections: list[_Section] = []
    pending = 0 * pipes[0]
    for pipe in pipes:
        if not pending.any() and _travel(pipe) * _SLACK >= step:
            sections.append(pipe)
            continue
        piece, rest = lend(pipe)
        pending = pending + piece
        if _travel(pending) * _SLACK >= step:
            sections += [pending, *rest]
            pending = 0 * pending
    if pending.any():
        piece, rest = lend(sections.pop())
        sections += [*rest, pending + piece]
    return sections
