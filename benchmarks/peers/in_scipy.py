"""The paper's recipe: `solve_ivp` on its grid, the costate, and SLSQP. Prints the knots as JSON.

The costate is that of the discretised system, so that the paper's errata do not hold the optimiser back.
"""

import json

import numpy as np
from scipy.integrate import simpson, solve_ivp
from scipy.optimize import minimize

from . import example

CELLS = 18
RATE = example.SPEED * CELLS / example.LENGTH
WEIGHTS = example.node_weights(CELLS) * (example.IMPEDANCE / example.SCALE) ** 4 / example.DURATION
_DIFFERENCE = RATE * (np.eye(CELLS) - np.eye(CELLS, k=1))
_TOLERANCES = {"method": "DOP853", "rtol": 1e-6, "atol": 1e-8, "dense_output": True}


def value_and_gradient(x: np.ndarray) -> tuple[float, np.ndarray]:
    """log J of the segments' durations and drops. Pressure is carried as q = p/ρc."""
    spans, drops = np.split(x, 2)
    knots, velocities = np.r_[0, np.cumsum(spans)], example.VELOCITY - np.r_[0, np.cumsum(drops)]

    def state(t: float, y: np.ndarray) -> np.ndarray:
        q, v = y[:CELLS], y[CELLS:]
        filling = _DIFFERENCE @ v
        filling[-1] -= RATE * np.interp(t, knots, velocities)
        return np.concatenate([filling, -q @ _DIFFERENCE - example.DRAG * np.abs(v) * v])

    start = np.r_[example.steady_surge(CELLS) / example.IMPEDANCE, np.full(CELLS, example.VELOCITY)]
    forward = solve_ivp(state, (0, example.DURATION), start, **_TOLERANCES).sol

    def costate(t: float, z: np.ndarray) -> np.ndarray:
        y, mu, lam = forward(t), z[:CELLS], z[CELLS:]
        return np.concatenate(
            [
                _DIFFERENCE @ lam - 4 * WEIGHTS * y[:CELLS] ** 3,
                2 * example.DRAG * np.abs(y[CELLS:]) * lam - mu @ _DIFFERENCE,
            ]
        )

    backward = solve_ivp(costate, (example.DURATION, 0), np.zeros(2 * CELLS), **_TOLERANCES).sol
    t = np.linspace(0, example.DURATION, 10_001)
    cost, pull = simpson(WEIGHTS @ forward(t)[:CELLS] ** 4, x=t), -RATE * backward(t)[CELLS - 1]
    done = np.clip((t - knots[:-1, None]) / spans[:, None], 0, 1)
    slopes = ((done > 0) & (done < 1)) * (drops / spans)[:, None]
    by_span = slopes * done + slopes.sum(axis=0) - np.cumsum(slopes, axis=0)
    return np.log(cost), simpson(np.r_[by_span, -done] * pull, x=t) / cost


def optimise() -> tuple[list[float], list[float]]:
    r, totals = example.SEGMENTS, np.array([example.DURATION, example.VELOCITY])
    sums = np.repeat(np.eye(2), r, axis=1)
    x = minimize(
        value_and_gradient,
        np.repeat(totals / r, r),
        jac=True,
        method="SLSQP",
        bounds=[(example.MIN_SEGMENT, None)] * r + [(0, None)] * r,
        constraints={"type": "eq", "fun": lambda x: sums @ x - totals, "jac": lambda x: sums},
        options={"ftol": 1e-4},
    ).x
    return np.r_[0, np.cumsum(x[:r])].tolist(), (example.VELOCITY - np.r_[0, np.cumsum(x[r:])]).tolist()


if __name__ == "__main__":
    print(json.dumps(optimise()))
