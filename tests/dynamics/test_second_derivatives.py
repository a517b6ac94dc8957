"""Second derivatives against differences of the gradient: a custom rule can be right to first order alone."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from networks import pipe, valve
from support import distance, hilly_line, paper_line

import sv_jax as sv
from sv_jax.dynamics.line.step_means import StepMeans
from sv_jax.model.network.mesh import mesh_of
from sv_jax.model.schedule import Pieces


def by_flow(x):
    schedule = sv.Schedule(jnp.array([0, 0.71 * x[0], 2.03]), jnp.array([2, 1.1 * x[1], 0.2]))
    return sv.cost(paper_line(length=100 * x[2], friction=0.3 * x[3]), schedule, settle_time=0.1, cells=6)


def by_valve(x):
    stroke = sv.Stroke(jnp.array([0, 1.31 * x[0], 4.03]), jnp.array([1, 0.4 * x[1], 0.1 * x[2]]))
    return sv.cost(hilly_line(sv.Valve(open_velocity=1.5 * x[3])), stroke, settle_time=0.5, cells=9)


def tee(x):
    nodes = {
        "lake": sv.Node(40, head=60 * x[2]),
        "tee": sv.Node(9, 0.01 * x[3]),
        "end": sv.Node(0),
        "out": sv.Node(head=0),
    }
    links = {"a": pipe("lake", "tee", 600), "b": pipe("tee", "end", 370, 0.2), "V": valve("end", "out", 60)}
    event = sv.Event(jnp.array([0, 0.71 * x[0], 2.03]), link="V", opening=jnp.array([1, 0.4 * x[1], 0.1]))
    return sv.Network(nodes, links, [event], horizon=3.0, step=0.05)


def differences(function, x):
    slope = jax.jit(jax.grad(function))
    return np.array([(slope(x + step) - slope(x - step)) / 2e-6 for step in 1e-6 * np.eye(len(x))])


def twice_forward(function):
    return jax.jacfwd(jax.jacfwd(function))


@pytest.mark.parametrize("second", [jax.hessian, twice_forward])
def test_of_a_controls_means(second):
    def function(x):
        pieces = Pieces(sv.Schedule(jnp.array([0, x[0], 2.03]), jnp.array([2, x[1], 0.2])))
        return jnp.sum(StepMeans(pieces, jnp.zeros(()), x[2])(jnp.arange(30)) ** 3)

    x = jnp.array([0.71, 1.1, 0.1])
    assert distance(jax.jit(second(function))(x), differences(function, x)) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(("function", "second"), [(by_flow, twice_forward), (by_valve, jax.hessian)])
def test_of_a_line(function, second):
    x = jnp.ones(4)
    assert distance(jax.jit(second(function))(x), differences(function, x)) < 1e-6


@pytest.mark.slow
def test_of_a_network():
    x, mesh = jnp.ones(4), mesh_of(tee(np.ones(4)))

    def function(x):
        return sv.cost(tee(x), cells=mesh)

    assert distance(jax.jit(jax.hessian(function))(x), differences(function, x)) < 1e-6
