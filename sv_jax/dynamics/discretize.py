"""The open core: a system for the user's own `diffrax.diffeqsolve`."""

from typing import Any

import equinox as eqx

from ..model import checks
from ..model.line import resolution
from ..model.line.grid import SCHEMES
from ..model.line.pipeline import Pipeline, recheck
from ..model.network.mesh import Mesh
from ..model.network.network import Network, scheduled
from ..model.source import SourceFunction, checked_source
from ..runtime.shards import unmarked
from .line.system import line_system
from .network import setup as networks
from .network.build import network_system

_built = eqx.filter_jit(network_system)  # run op by op, it would compile some 200 programs


def discretize(
    line: Pipeline | Network,
    cells: Any = None,
    *,
    scheme: str = "staggered",
    margin: float = 0.0,
    source: SourceFunction | None = None,
    iterations: int | None = None,
) -> Any:
    """The method-of-lines system of `line`, with time in seconds and a control as diffrax's `args`.

        system = sv.discretize(line, cells=48)
        solved = diffrax.diffeqsolve(
            system.term, sv.Leapfrog(), 0, 12, system.max_step, system.steady(control), args=control,
            saveat=diffrax.SaveAt(ts=times), adjoint=sv.ReversibleAdjoint(), max_steps=20_000)
        pressure = jax.vmap(system.pressure)(solved.ys)

    It also has `vector_field`, `positions` and `velocity`. Any diffrax solver can take the term. Without
    `cells` there are 60, and `steady` raises an error for a control that needs more.

    A network's events are part of its system, so its `args` are None. With a `margin` of 0.1 its `cells` hold
    for waves up to 10% faster, as a fit needs. `source` and `iterations` are as in `cost`.
    """
    if isinstance(line, Network):
        line = scheduled(line, None, source)
        if (margin := checks.number("margin", margin, "zero or more")) > 1 or (
            margin and isinstance(cells, Mesh)
        ):
            raise ValueError(
                f"margin is {margin:g}. Give a fraction from 0 to 1, and no finished mesh as cells."
            )
        method = networks.set_up(
            line, networks.chosen_mesh(line, cells, margin) if margin else cells, iterations=iterations
        )
        return unmarked(
            lambda x: _built(x, method.cells, method.iterations, throw=True, user_steps=True), line
        )
    if margin or iterations is not None:
        raise ValueError(
            "margin and iterations apply to a network only. A line's grid follows its wave speeds."
        )
    checks.instance("line", line, Pipeline)
    checks.choice("scheme", scheme, SCHEMES)
    if (seen := checks.known(line)) is not None:
        recheck(seen)
    count = resolution.BASE_CELLS if cells is None else resolution.checked_cells(line, cells)
    return line_system(
        line, count, scheme, checked_source(source), throw=True, user_steps=True, guessed=cells is None
    )
