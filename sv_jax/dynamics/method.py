"""The choices that shape a compiled program."""

import math
from typing import Any, NamedTuple

import diffrax
import equinox as eqx

from ..model.line.grid import Cells
from ..model.network.mesh import Mesh
from ..model.source import SourceFunction
from .leapfrog import AbstractGridSolver

CellCount = Cells | Mesh  # a line's count or counts, or a network's count or mesh


class Numerics(NamedTuple):
    """As a user asks for them. None is the default."""

    cells: Any = None
    scheme: str = "staggered"
    solver: diffrax.AbstractSolver | None = None
    adjoint: diffrax.AbstractAdjoint | None = None
    source: SourceFunction | None = None
    iterations: int | None = None


class Method(eqx.Module):
    cells: Any = eqx.field(static=True)  # a line's count or counts, or a network's mesh
    scheme: str = eqx.field(static=True)
    solver: AbstractGridSolver
    adjoint: diffrax.AbstractAdjoint
    max_steps: int | None = eqx.field(static=True, default=None)
    throw: bool = eqx.field(static=True, default=False)  # raise on bad traced values instead of giving NaN
    guessed: bool = eqx.field(static=True, default=False)  # the cells were chosen without seeing the values
    source: SourceFunction | None = None  # a line's; a network holds its own
    iterations: int | None = eqx.field(static=True, default=None)  # of Newton's method, in a network's step


def capacity(steps: int) -> int:
    """A power of two above `steps`, so that nearby problems share a compiled program."""
    return 2 ** math.ceil(math.log2(steps + 2))
