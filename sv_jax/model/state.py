"""What is integrated."""

from jaxtyping import Array, Float, PyTree

from .checks import Scalar
from .shown import Shown


class Outlet(Shown):
    """A line's valve: the velocity through it, and under feedback the actuator's position."""

    velocity: Scalar
    setting: Scalar | None = None


class State(Shown):
    """Pressure over its datum (Pa) at the nodes, and flow in the cells between them.

    `ends` (valves, pumps, vessels) absorb waves, and `memory` (unsteady friction, a source) and `creep` fade,
    so none can be run backward. `tally` is an objective's samples so far.
    """

    surge: Float[Array, " nodes"]
    flow: Float[Array, " cells"]
    ends: PyTree = None
    memory: PyTree = None
    tally: PyTree = None
    creep: PyTree = None

    def bare(self) -> "State":
        return State(self.surge, self.flow, self.ends, self.memory, None, self.creep)
