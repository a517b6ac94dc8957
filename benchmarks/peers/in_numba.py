"""The leapfrog and its discrete adjoint by hand, compiled by Numba.

Pressure is carried as q = p/ρc, which leaves the wave terms without coefficients.
"""

from collections.abc import Callable

import numba
import numpy as np

from . import example


def value_and_gradient(cells: int) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
    """Of the cost, with respect to each step's outflow."""
    count = example.steps(cells)
    weights = example.node_weights(cells) * (example.IMPEDANCE / example.SCALE) ** 4 / count
    start, drag = example.steady_surge(cells) / example.IMPEDANCE, example.DRAG * example.DURATION / count
    return lambda outflow: _sweeps(outflow, weights, start, example.VELOCITY, drag)


@numba.njit(fastmath=True, error_model="numpy")
def _sweeps(
    outflow: np.ndarray, weights: np.ndarray, start: np.ndarray, velocity: float, drag: float
) -> tuple[float, np.ndarray]:
    cells = len(weights)
    # Each array has a ghost entry: the reservoir's pressure, or the flow mirrored about the valve's.
    q, v = np.zeros(cells + 1), np.full(cells + 1, velocity)
    q[1:] = start
    powers = start**4 / 2
    for u in outflow:
        v[cells] = 2 * u - v[cells - 1]
        for i in range(cells):
            q[i + 1] += v[i] - v[i + 1]
            square = q[i + 1] * q[i + 1]
            powers[i] += square * square
        for i in range(cells):
            v[i] = (v[i] + q[i] - q[i + 1]) / (1 + drag * abs(v[i]))
    value = np.sum(weights * (powers - q[1:] ** 4 / 2))

    gradient, slopes = np.empty_like(outflow), 4 * weights
    d_q, d_v, d_push = np.zeros(cells + 1), np.zeros(cells), np.zeros(cells + 1)
    d_q[1:] = -slopes * q[1:] ** 3 / 2
    for n in range(len(outflow) - 1, -1, -1):
        for i in range(cells):
            pushed = v[i] - q[i] + q[i + 1]
            retained = 1 - np.copysign(drag, pushed) * v[i]
            d_push[i] = d_v[i] / (1 + drag * abs(pushed / retained))
            v[i], d_v[i] = pushed / retained, d_push[i] * retained
        v[cells] = 2 * outflow[n] - v[cells - 1]
        for i in range(cells):
            now = q[i + 1]
            d_q[i + 1] += slopes[i] * now * now * now + d_push[i + 1] - d_push[i]
            q[i + 1] = now - v[i] + v[i + 1]
        for i in range(cells):
            d_v[i] += d_q[i + 1] - d_q[i]
        d_v[cells - 1] += d_q[cells]
        gradient[n] = -2 * d_q[cells]
    return value, gradient
