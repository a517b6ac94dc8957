"""The paper's example as plain numbers."""

import numpy as np

LENGTH, DIAMETER, DENSITY, SPEED, FRICTION = 100.0, 0.1, 1000.0, 1200.0, 0.03
RESERVOIR, SCALE, VELOCITY, DURATION, SEGMENTS, MIN_SEGMENT = 2e5, 1e5, 2.0, 10.0, 10, 0.01
DRAG = FRICTION / (2 * DIAMETER)
IMPEDANCE = DENSITY * SPEED


def steps(cells: int) -> int:
    """At Courant number 1."""
    return round(DURATION * SPEED / LENGTH * cells)


def node_weights(cells: int) -> np.ndarray:
    """Of the cost at nodes 1 to N: Simpson's rule along the pipe, and the valve once more."""
    simpson = np.r_[np.tile([4.0, 2.0], cells // 2)[:-1], 1.0] / (3 * cells)
    return simpson + (np.arange(cells) == cells - 1)


def steady_surge(cells: int) -> np.ndarray:
    return -DENSITY * DRAG * VELOCITY**2 * LENGTH * np.arange(1, cells + 1) / cells


def outflows(cells: int) -> np.ndarray:
    """The matrix from velocities at uniform knots to each step's outflow, as sv-jax averages it."""
    count, knots = steps(cells), np.linspace(0, 1, SEGMENTS + 1)

    def hats(shift: float) -> np.ndarray:
        at = (np.arange(count + 1) + shift) / count
        return np.stack([np.interp(at, knots, unit) for unit in np.eye(SEGMENTS + 1)], axis=1)

    instants = (hats(-0.5) + 2 * hats(0) + hats(0.5)) / 4
    instants[0] = hats(0)[0]
    return (instants[:-1] + instants[1:]) / 2
