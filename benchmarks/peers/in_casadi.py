"""The leapfrog in CasADi, and the closure optimised by IPOPT. As a script it prints the knots as JSON."""

import json

import casadi
import numpy as np

from . import example


def _cost(cells: int, outflow: casadi.MX) -> casadi.MX:
    count = example.steps(cells)
    weights = example.node_weights(cells) * (example.IMPEDANCE / example.SCALE) ** 4 / count
    q, v, u = casadi.SX.sym("q", cells), casadi.SX.sym("v", cells), casadi.SX.sym("u")
    q_next = q - casadi.diff(casadi.vertcat(v, 2 * u - v[-1]))
    v_next = (v - casadi.diff(casadi.vertcat(0, q_next))) / (
        1 + example.DRAG * example.DURATION / count * casadi.fabs(v)
    )
    step = casadi.Function(
        "step", [casadi.vertcat(q, v), u], [casadi.vertcat(q_next, v_next), casadi.dot(weights, q_next**4)]
    )
    surge = example.steady_surge(cells) / example.IMPEDANCE
    samples = step.mapaccum(count)(np.r_[surge, np.full(cells, example.VELOCITY)], outflow.T)[1]
    return casadi.sum2(samples) + (weights @ surge**4 - samples[-1]) / 2


def value_and_gradient(cells: int) -> casadi.Function:
    """Of the cost, with respect to each step's outflow."""
    outflow = casadi.MX.sym("outflow", example.steps(cells))
    cost = _cost(cells, outflow)
    return casadi.Function("both", [outflow], [cost, casadi.gradient(cost, outflow)])


def optimise(cells: int = 18, iterations: int = 500) -> tuple[list[float], list[float]]:
    """Free knots from the uniform start, over segment durations and drops, on log J."""
    r, count = example.SEGMENTS, example.steps(cells)
    spans, drops = casadi.MX.sym("spans", r), casadi.MX.sym("drops", r)
    edges = casadi.DM(np.linspace(0, example.DURATION, count + 1))
    fallen, begins = 0, 0  # the integral of the fall in velocity, whose differences are exact means
    for k in range(r):
        inside = casadi.fmin(casadi.fmax(edges - begins, 0), spans[k])
        begins += spans[k]
        fallen += drops[k] * (inside**2 / (2 * spans[k]) + casadi.fmax(edges - begins, 0))
    outflow = example.VELOCITY - casadi.diff(fallen) * count / example.DURATION
    problem = {
        "x": casadi.vertcat(spans, drops),
        "f": casadi.log(_cost(cells, outflow)),
        "g": casadi.vertcat(casadi.sum1(spans) - example.DURATION, casadi.sum1(drops) - example.VELOCITY),
    }
    options = {
        "hessian_approximation": "limited-memory",
        "max_iter": iterations,
        "print_level": 0,
        "sb": "yes",
    }
    solver = casadi.nlpsol("closure", "ipopt", problem, {"ipopt": options, "print_time": False})
    start = np.repeat([example.DURATION / r, example.VELOCITY / r], r)
    x = solver(x0=start, lbx=np.repeat([example.MIN_SEGMENT, 0], r), lbg=0, ubg=0)["x"].full().ravel()
    return np.r_[0, np.cumsum(x[:r])].tolist(), (example.VELOCITY - np.r_[0, np.cumsum(x[r:])]).tolist()


if __name__ == "__main__":
    print(json.dumps(optimise()))
