"""The search on plain functions."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from support import approx

from sv_jax.runtime.jobs import complete
from sv_jax.search.candidates import Candidate
from sv_jax.search.curve import Curve, Span
from sv_jax.search.landscape import AbstractLandscape, Settings
from sv_jax.search.search import Search
from sv_jax.search.space import Plan, Space

TIMES = np.linspace(0, 10, 401)


class Plain(eqx.Module):
    function: object = eqx.field(static=True)

    def __call__(self, plan, softness):
        return self.function(plan)


class Landscape(AbstractLandscape):
    trips = np.array([1.0])

    def __init__(self, function, space, extent=False):
        self.function, self.space, self.extent = function, space, extent

    def measure(self, level, penalised):
        return None if level == "exact" else Plain(self.function)

    def seconds(self, level, penalised):
        return 1e-4

    def judge(self, plan, history, thorough):
        yield []
        return tuple(map(float, self.function(plan)))


def curve(first, last, segments):
    numbers = (first, last, 10, None, 0.01, None, 0.5)
    return Curve(*(None if x is None else np.asarray(x, float) for x in numbers), segments=segments)


def searched(landscape, sizes=(), effort=0.3):
    search = Search(landscape, Settings(effort))
    start = Plan(tuple(one.straight() for one in landscape.space.curves), sizes)
    complete(search.run(complete(search.judge(Candidate(start)))))
    return search.best


def misfit(knots, times, values):
    return jnp.mean((jnp.interp(TIMES, *knots) - np.interp(TIMES, times, values)) ** 2)


def test_it_finds_the_knots_of_two_curves():
    wanted = (([0, 0.6, 1.0, 10], [1, 0.9, 0.2, 0]), ([0, 8, 10], [0, 0.1, 2]))

    def function(plan):
        return 1e-7 + sum(misfit(knots, *goal) for knots, goal in zip(plan.curves, wanted, strict=True)), 0.1

    best = searched(Landscape(function, Space((curve(1, 0, 3), curve(0, 2, 2)))))
    for knots, goal in zip(best.candidate.plan.curves, wanted, strict=True):
        np.testing.assert_allclose(knots, goal, atol=0.01)


def test_the_least_sizes_that_keep_a_limit():
    def function(plan):  # the least a + b with 1/a + 4/b ≤ 1 is 3 + 6
        return sum(plan.sizes), 1 / plan.sizes[0] + 4 / plan.sizes[1]

    spans = (Span(np.asarray(0.1), np.asarray(100.0)),) * 2
    best = searched(Landscape(function, Space((), spans), extent=True), sizes=(50.0, 50.0))
    assert best.holds and best.candidate.plan.sizes == approx((3, 6), rel=0.01)


def test_runs_side_by_side_are_those_made_in_turn():
    class Small(Landscape):
        def is_small(self, level):
            return level == "coarse"

    def cost(plan):
        return 1 + misfit(plan.curves[0], [0, 3, 10], [1, 0.2, 0]), jnp.ones(()) / 2

    alone, together = (
        searched(kind(cost, Space((curve(1, 0, 2),))), effort=0.1) for kind in (Landscape, Small)
    )
    assert together.candidate.plan.curves[0].times == approx(alone.candidate.plan.curves[0].times, abs=1e-3)
    assert len(together.candidate.history) > 3 and together.cost == approx(1, abs=1e-6)
