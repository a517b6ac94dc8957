"""The paper's example (its section 6) and its Table 1."""

from typing import NamedTuple

from ..design.line.closure import Closure
from ..dynamics.line.time_scaling import TimeScaling
from ..model.line.pipeline import Pipeline
from ..model.objectives import Deviation
from ..model.pipe import Pipe

# As printed in Chen and Xu, "Computational Optimal Control of the Saint-Venant PDE Model Using the
# Time-scaling Technique".
PRINTED_COSTS = {"linear": 0.4144, "uniform": 0.1512, "time_scaled": 0.1163, "table": 0.1163}
_SIGMA1 = (-0.4426, -0.3106, -0.2692, -0.1856, -0.1223, -0.1528, -0.1544, -0.1383, -0.1478, -0.1334)
_SIGMA2 = (2.0000, 1.9108, 1.8241, 1.5972, 1.3379, 1.4811, 1.4908, 1.3866, 1.4580, 1.3343)
_THETA = (0.6757, 1.1493, 0.6207, 1.3797, 0.6029, 1.3668, 0.4275, 1.0306, 1.0598, 1.4169)


class Example(NamedTuple):
    line: Pipeline
    closure: Closure
    objective: Deviation


def example() -> Example:
    """The paper's line, closure and cost. Its cost has no settling time."""
    line = Pipeline([Pipe(length=100, diameter=0.1, wave_speed=1200, friction=0.03)], reservoir_pressure=2e5)
    return Example(line, Closure(initial_velocity=2, duration=10, segments=10), Deviation(gamma=2, scale=1e5))


def table_1(corrected: bool = True) -> TimeScaling:
    """The paper's optimal parameters. As printed, θ² has two digits swapped: 1.1493 for 1.4193."""
    theta = (_THETA[0], 1.4193, *_THETA[2:]) if corrected else _THETA
    return TimeScaling(_SIGMA1, _SIGMA2, theta, duration=10, initial_velocity=2, final_velocity=0)
