"""Cases side by side under vmap, against the same cases one at a time."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import approx, distance, hilly_line, paper_line

import sv_jax as sv
from sv_jax.dynamics.line.step_means import StepMeans
from sv_jax.model.schedule import Pieces, unchecked


def by_flow(x):
    """Rough enough that the backward sweep restarts, at other steps for each case."""
    line = paper_line(length=x[0], friction=x[1])
    return sv.cost(line, sv.Schedule(jnp.array([0, x[2] / 3, x[2]]), jnp.array([2, x[3], 0])), cells=7)


def by_valve(x):
    line = hilly_line(sv.Valve(open_velocity=x[3]))
    stroke = sv.Stroke(jnp.array([0, x[2] / 3, x[2]]), jnp.array([1, x[1], 0]))
    return sv.cost(line, stroke, sv.Peak(), settle_time=x[0] / 20, cells=9)


CASES = np.array([[100, 0.03, 10, 1], [63, 0.9, 31, 0.4], [140, 0, 2.2, 1.5]])


@pytest.mark.parametrize("function", [by_flow, by_valve])
def test_lanes_give_each_case_its_own_value_and_gradient(function):
    both = jax.jit(jax.value_and_grad(function))
    for found, x in zip(zip(*jax.vmap(both)(CASES), strict=True), CASES, strict=True):
        assert distance(found, both(x)) < 1e-10


def test_the_case_is_the_fastest_axis_of_one_flat_array():
    text = jax.jit(jax.vmap(jax.grad(by_flow))).lower(CASES).as_text()
    carried = [line for line in text.splitlines() if "stablehlo.while" in line]
    assert any("tensor<21xf64>" in line for line in carried)
    assert not any(re.search(r"tensor<3x7xf64>", line) for line in carried)


def test_a_value_that_all_share_gets_a_gradient_for_each():
    def function(friction, middle):
        schedule = sv.Schedule([0, 3, 10], jnp.array([2, middle, 0]))
        return sv.cost(paper_line(friction=friction), schedule, cells=6)

    gradient, middles = jax.jit(jax.grad(function)), np.array([0.5, 1.9])
    found = jax.vmap(gradient, (None, 0))(0.03, middles)
    np.testing.assert_allclose(found, [gradient(0.03, x) for x in middles], rtol=1e-10)
    assert found[0] != approx(found[1], rel=0.1)


def test_an_unsound_case_spoils_no_other():
    from sv_jax.dynamics.line.cost import evaluate
    from sv_jax.dynamics.line.setup import LineRun, set_up
    from sv_jax.dynamics.method import Numerics

    setup = set_up(LineRun(paper_line(), sv.Schedule([0, 3, 10], [2, 1, 0]), 0.0), Numerics(6))

    @jax.jit
    @jax.value_and_grad
    def both(values):
        run = setup.run._replace(control=unchecked(sv.Schedule, setup.run.control.times, values))
        return evaluate(run, sv.Deviation(), setup.method)

    costs, gradients = jax.vmap(both)(values := np.array([[2, 1, 0], [2, np.nan, 0]]))
    assert np.isnan(costs[1]) and distance((costs[0], gradients[0]), both(values[0])) < 1e-10


@pytest.mark.parametrize("seed", range(6))
def test_the_table_of_means_is_the_general_formula(seed):
    """With knots on the edges of steps, several in one step, and some before the origin."""
    rng, seconds = np.random.default_rng(seed), 0.25
    widths = rng.choice([1e-7, 0.01, 0.125, 0.25, 0.9, 3.3], size=(5, 60)[seed % 2])
    times, origin = np.r_[0, np.cumsum(widths)], (0.0, 0.4, 1.0)[seed % 3]
    index, weights = jnp.arange(1, 200), rng.normal(size=199)

    def means(times, values, tabled):
        pieces = Pieces(unchecked(sv.Schedule, times, values))
        if tabled:
            return StepMeans(pieces, jnp.asarray(origin), jnp.asarray(seconds))(index)
        return pieces.means(origin + (jnp.arange(1, 201) - 0.5) * seconds)

    values = rng.normal(size=len(times))
    np.testing.assert_allclose(
        *(jax.jit(means, static_argnums=2)(times, values, x) for x in (1, 0)), atol=1e-12
    )
    slopes = jax.jit(jax.grad(lambda *x: weights @ means(*x), (0, 1)), static_argnums=2)
    assert distance(slopes(times, values, True), slopes(times, values, False)) < 1e-6
