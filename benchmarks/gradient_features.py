"""For each feature, the arguments of `sv.cost` as a function of one number, and that number."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from research_networks import pipe, small_loop

import sv_jax as sv


class Bellows(sv.AbstractDevice):
    stiffness: float

    def initial(self, pressure: jax.Array) -> jax.Array:
        return pressure

    def residual(self, t: jax.Array, state: jax.Array, flow: jax.Array, pressure: jax.Array) -> jax.Array:
        return state - pressure

    def rate(self, t: jax.Array, state: jax.Array, flow: jax.Array, pressure: jax.Array) -> jax.Array:
        return self.stiffness * flow


def loop(last: Any = 0.3, **options: Any) -> sv.Network:
    return small_loop([sv.Event([0.3, 1.7], link="V", opening=[1, last])], horizon=6, step=0.01, **options)


def line(friction: Any) -> dict[str, Any]:
    return {
        "line": sv.Pipeline([sv.Pipe(100, 0.1, 1200, friction)], 2e5),
        "schedule": sv.Schedule([0, 10], [2, 0]),
    }


def trip(inertia: Any) -> sv.Network:
    nodes = {"sump": sv.Node(head=5), "a": sv.Node(0), "top": sv.Node(20, head=55)}
    links = {
        "pump": sv.Link("sump", "a", sv.Pump(0.08, 58, inertia=inertia, rated_speed=150)),
        "P": pipe("a", "top", 1500, 0.3),
    }
    return sv.Network(nodes, links, [sv.Event(link="pump", trip=0.5)], horizon=6, step=0.01)


def feedback(gain: Any) -> sv.Feedback:
    return sv.Feedback(lambda t, p: 0.5 + gain * (p[0] / 6e5 - 1), 5, 1.0, 0.2, link="V", sensors="d")


FEATURES: dict[str, tuple[Callable[[Any], dict[str, Any]], float]] = {
    "a line's friction": (line, 0.03),
    "a network's stroke": (lambda x: {"line": loop(x)}, 0.3),
    "wave speeds": (lambda x: {"line": loop().replace({"pipes.wave_speed": x})}, 1200.0),
    "friction, with a tank": (
        lambda x: {"line": loop(at_c={"surge_tank": sv.SurgeTank(0.05)}).replace({"pipes.friction": x})},
        0.02,
    ),
    "a stroke, with a vessel": (lambda x: {"line": loop(x, at_c={"air_vessel": sv.AirVessel(0.2)})}, 0.3),
    "a relief valve": (lambda x: {"line": loop(at_c={"relief_valve": sv.ReliefValve(6.6e5, x)})}, 20.0),
    "a user's device": (lambda x: {"line": loop(at_c={"devices": {"bellows": Bellows(x)}})}, 5e6),
    "a pump's trip": (lambda x: {"line": trip(x)}, 4.0),
    "unsteady friction": (lambda x: {"line": loop(x, friction="unsteady")}, 0.3),
    "a law": (lambda x: {"line": loop(), "schedule": sv.Law(lambda t: jnp.exp(-x * t), 3, link="V")}, 0.5),
    "feedback": (lambda x: {"line": loop(), "schedule": feedback(x)}, 0.5),
    "a source": (lambda x: {"line": loop(), "source": lambda t, p, v: -x * v}, 0.05),
}
BY_COSTATE: dict[str, tuple[str, Callable[[np.ndarray], float]]] = {
    "a network's stroke": ("link.V.opening", lambda x: x[-1]),
    "wave speeds": ("pipes.wave_speed", np.sum),
    "friction, with a tank": ("pipes.friction", np.sum),
    "a stroke, with a vessel": ("link.V.opening", lambda x: x[-1]),
}
