import jax
import jax.numpy as jnp
from pytest import approx

from sv_jax.search.curve import Knots
from sv_jax.search.secants import by_differences
from sv_jax.search.space import Plan

STROKE = Knots(jnp.array([0.0, 4.0, 10.0]), jnp.array([1.0, 0.4, 0.0]))


def slopes(function, size):
    def measure(plan):
        return by_differences(plan, (lambda _, plan, __: function(plan), None, 0.0))

    return jax.value_and_grad(measure)(Plan((STROKE,), (jnp.asarray(size),)))


def test_a_parabolas_slopes_are_exact():
    def parabola(plan):
        return plan.curves[0].times[1] ** 2 + 3 * plan.curves[0].values[1] ** 2 + plan.sizes[0] ** 2

    value, slope = slopes(parabola, 2.0)
    assert value == approx(20.48) and slope.sizes[0] == approx(4)
    assert slope.curves[0].times == approx([0, 8, 0]) and slope.curves[0].values == approx([0, 2.4, 0])


def test_a_staircase_has_its_mean_slope_though_its_gradient_is_zero():
    _, slope = slopes(lambda plan: jnp.floor(1000 * plan.sizes[0]) / 1000, 2.0005)
    assert slope.sizes[0] == approx(1, rel=0.01)
