"""The hand-derived costate, of a line or of a network."""

from jaxtyping import PyTree

from ..dynamics.line.scaled_cost import PAPER_CELLS
from ..dynamics.network.setup import refuse_line_options, set_up
from ..model import checks
from ..model.checks import Number
from ..model.line.pipeline import Pipeline
from ..model.network.network import Network, scheduled
from ..model.objectives import Deviation, as_objective
from .line import costate as of_lines
from .network.costate.gradient import network_costate


class _Default(int):
    """A line's cells, which a network must not mistake for the user's choice."""


_CELLS = _Default(PAPER_CELLS)


def solve_costate(
    line: Pipeline | Network,
    parameters: PyTree = None,
    objective: Deviation | None = None,
    *,
    settle_time: Number | None = None,
    cells: PyTree = _CELLS,
    steps: int | None = None,
    scheme: str = "staggered",
    weights: str = "consistent",
    theta_formula: str = "corrected",
) -> PyTree:
    """Solve the state forward and the costate backward, from steady flow, with no autodiff.

    On a single pipe the arguments are those of `time_scaled_cost`, whose gradient this approaches as `steps`
    grows. `weights="paper"` and `theta_formula="printed"` reproduce two of the paper's errata.

    On a network they are those of `cost`, with events as `parameters`. The result's `gradient` has the keys
    "pipes.wave_speed" and "pipes.friction", and for each stroke "link.V.opening" and "link.V.times".
    """
    if not isinstance(line, Network):
        options = {"settle_time": settle_time, "steps": steps, "scheme": scheme, "weights": weights}
        return of_lines.solve_costate(
            line,
            parameters,
            objective,
            cells=int(cells) if cells is _CELLS else cells,
            theta_formula=theta_formula,
            **options,
        )
    refuse_line_options(scheme, settle_time=settle_time, steps=steps)
    network = scheduled(line, parameters)
    if checks.is_traced(network):
        raise ValueError("A network's costate runs on plain values. Call it outside jit, grad and vmap.")
    mesh = set_up(network, None if cells is _CELLS else cells).cells
    return network_costate(checks.known(network), as_objective(objective), mesh)
