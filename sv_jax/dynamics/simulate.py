"""Pressure and velocity along the line, over time."""

import warnings
from typing import Any

import diffrax

from ..model.checks import ModelWarning, Number, Numbers
from ..model.line.pipeline import Pipeline
from ..model.network.network import Network, scheduled
from ..model.source import SourceFunction
from .frames import Frames
from .line import record
from .line.setup import LineRun
from .method import CellCount, Numerics
from .network import run as network_run
from .network.setup import refuse_line_options


def simulate(
    line: Pipeline | Network,
    schedule: Any = None,
    *,
    settle_time: Number | None = None,
    cells: CellCount | None = None,
    scheme: str = "staggered",
    solver: diffrax.AbstractSolver | None = None,
    adjoint: diffrax.AbstractAdjoint | None = None,
    initial: Any = None,
    frames: int | None = None,
    steps: int | None = None,
    times: Numbers | None = None,
    source: SourceFunction | None = None,
    iterations: int | None = None,
) -> Any:
    """The transient that `schedule` causes on `line`. The arguments are those of `cost`, and:

    - `frames`: the most instants at which to store the whole line. The default stores two million values.
    - `times`: store the line at these times instead. The run goes on to the last of them if need be.
    - `steps`: run just this many steps. Array shapes cannot depend on traced values, so where `jit` or
      `vmap` hides lengths, wave speeds or knot times, this or `times` is needed.

    The extremes cover the whole ring-down, whatever the horizon, unless `steps` or `source` is given.
    Pressure below vapour pressure gives a `ModelWarning`. A line gives a `Transient`, and a network a
    `NetworkTransient`.
    """
    numerics, wanted = (
        Numerics(cells, scheme, solver, adjoint, source, iterations),
        Frames(frames, steps, times),
    )
    if isinstance(line, Network):
        refuse_line_options(scheme, settle_time=settle_time, steps=steps)
        transient = network_run.simulate(scheduled(line, schedule, source), numerics, wanted, initial)
    else:
        transient = record.simulate(LineRun(line, schedule, settle_time, initial), numerics, wanted)
    for text in transient.warnings:
        warnings.warn(text, ModelWarning, stacklevel=2)
    return transient
