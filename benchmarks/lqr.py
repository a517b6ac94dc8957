"""An LQR controller, designed with python-control on 30 states, and run on the full, nonlinear network.

A burst disturbs the pressure. The controller sees two pressures only, through a Kalman filter that also
estimates the burst, and moves the valve to hold one of them. Run: python benchmarks/lqr.py
"""

from typing import NamedTuple

import control
import jax
import jax.numpy as jnp
import numpy as np
from measure import heading, row
from research_networks import small_loop

import sv_jax as sv

OPENING, BURST, STEPS, SECONDS = 0.6, 5e-4, 4, 12.0
BAR = 1e5


class Swings(NamedTuple):
    """The held node's RMS change of pressure (Pa)."""

    open: float
    closed: float
    predicted: float  # by the reduced model, with the loop closed


def regulated() -> Swings:
    network = small_loop([sv.Event([1, 1.5], node="b", burst=[0, BURST])], opening=OPENING, horizon=SECONDS)
    system = sv.discretize(network)
    period, sensors = STEPS * float(system.max_step), np.array([system.nodes[x] for x in "db"])
    small = sv.linearize(network, inputs=["link.V.opening", "node.b.burst"], outputs=["d", "b"]).reduce(30)

    # The opening and the burst become states, so that the control is the valve's speed, as `step` takes it.
    plant, n = small.to_control(), small.order
    a = np.block([[plant.A, plant.B * [1, 1e-3]], [np.zeros((2, n)), -1e-3 * np.eye(2)]])
    c = np.c_[plant.C / BAR, np.zeros((2, 2))]
    model = control.c2d(control.ss(a, np.eye(n + 2)[:, n:], c, 0), period)
    gain = control.dlqr(model.A, model.B[:, :1], np.outer(c[0], c[0]), 0.05)[0][0]
    correction = control.dlqe(model.A, model.B, model.C, np.diag([1e-6, 1.0]), 1e-5 * np.eye(2))[0]

    def estimated(x: jax.Array, speed: jax.Array, measured: jax.Array) -> jax.Array:
        return model.A @ x + model.B[:, 0] * speed + correction @ (measured - model.C @ x)

    def on_the_network(strength: float) -> float:
        def act(carry: tuple, _: None) -> tuple:
            state, x, opening = carry
            measured = (system.pressure(state) - system.pressure(system.steady()))[sensors] / BAR
            speed = -strength * gain @ x
            opening = jnp.clip(opening + period * speed, 0, 1)
            state = system.step(state, {"link.V.opening": opening}, steps=STEPS)
            return (state, estimated(x, speed, measured), opening), measured[0]

        first = (system.steady(), jnp.zeros(n + 2), jnp.asarray(OPENING))
        return BAR * float(jnp.sqrt(jnp.mean(jax.lax.scan(act, first, length=int(SECONDS / period))[1] ** 2)))

    true, x, seen = np.zeros(n + 2), jnp.zeros(n + 2), []
    for time in period * np.arange(int(SECONDS / period)):
        seen.append(model.C @ true)
        growth = np.diff(np.interp([time, time + period], [1, 1.5], [0, 1e3 * BURST]))[0] / period
        speed = -gain @ x
        true, x = model.A @ true + model.B @ np.array([speed, growth]), estimated(x, speed, seen[-1])
    return Swings(
        on_the_network(0.0), on_the_network(1.0), BAR * float(np.sqrt(np.mean(np.array(seen)[:, 0] ** 2)))
    )


def main() -> None:
    sv.configure()
    heading("open loop (kPa RMS)", "LQR on the network", "LQR on the reduced model")
    row(*(f"{x / 1e3:.2f}" for x in regulated()))


if __name__ == "__main__":
    main()
