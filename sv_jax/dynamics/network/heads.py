"""The traced heads alone, by a program that serves all meshes and horizons of like size."""

import diffrax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from ...model import checks
from ...model.checks import Scalar
from ...model.network.equations.wiring import Wiring
from ...model.network.mesh import Mesh
from ...model.network.network import Network, traced_nodes
from ...model.network.shape.anonymous import numbering
from ...model.network.shape.events import alike
from ...model.network.topology import Names
from ...model.state import State
from ...runtime.jobs import Job, Task
from ..clock import Step
from ..method import Method
from ..solve import Course, integrate
from .build import network_system
from .padding import PaddedPoints, as_data
from .setup import set_up
from .transient import HeadTrace


def tracing(network: Network, mesh: Mesh) -> Task[HeadTrace]:
    """`simulate(network).trace`, on NumPy leaves."""
    steps, traced = mesh.steps(network.horizon), traced_nodes(network)
    plain, method, (points, _) = as_data(alike(network), set_up(network, mesh))
    numbers = numbering(network.topology).of_nodes(traced)
    ((heads, seconds),) = yield [Job(heads_of, (plain, points, np.asarray(steps), method, numbers))]
    return HeadTrace(np.arange(steps + 1) * seconds, heads[: steps + 1].copy(), Names(traced, "traced node"))


def heads_of(
    network: Network, points: PaddedPoints, steps: Step, method: Method, traced: tuple[str, ...]
) -> tuple[Float[Array, "rows traced"], Scalar]:
    """With rows to spare, and the length of a step."""
    system = network_system(network, points)
    start, outputs = system.steady(), Wiring([system.nodes[name] for name in traced], len(system.nodes))

    def at_outputs(t: Scalar | float, state: State, args: PyTree) -> Array:
        return outputs.spread(system.head(state))

    course = Course(system, None, start, method)
    _, (rows,) = integrate(course, steps, (diffrax.SubSaveAt(steps=1, fn=at_outputs),))
    heads = jnp.concatenate([at_outputs(0, start, None)[None], rows])
    return heads * checks.poison(system.faults(), method.throw), course.seconds
