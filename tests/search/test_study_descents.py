"""The descents of a study, on judges and surrogates that are formulas."""

import math

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from support import approx

from sv_jax.runtime.jobs import complete
from sv_jax.search.by_gradients import ByGradients
from sv_jax.search.by_values import by_values
from sv_jax.search.incumbent import Incumbent, Outcome
from sv_jax.search.smooth_runs import SmoothRun


def judged(cost, *uses, start, bounds=(-5.0, 5.0)):
    """A case for each function of the point, which gives the logarithm of one use. None cannot be run."""

    def evaluate(point, case):
        yield []
        return uses[case] and Outcome(cost(point), np.array([[uses[case](point)]]))

    start = np.array(start, float)
    best = Incumbent(evaluate, range(len(uses)), start, *(np.full(len(start), end) for end in bounds))
    complete(best.begin())
    return best


def quietly(share):
    pass


def everything(best):
    return np.ones(len(best.point), bool)


def test_the_search_by_values_finds_a_corner_of_two_cases():
    """The least x + y with x·y² ≥ 8 in one case and y ≤ 2 in another, and a third that cannot be run."""
    uses = (lambda p: math.log(8) - p[0] - 2 * p[1], lambda p: p[1] - math.log(2), None)
    best = judged(lambda p: np.logaddexp(*p), *uses, start=[3, 2])
    assert complete(by_values(best, 0.7, 30, everything(best), quietly)) and best.cases == [0, 1]
    assert np.exp(best.point) == approx([2, 2], rel=0.01) and best.breach(best.outcomes) < 1e-6


def test_a_hop_leaves_a_plateau_for_a_value_that_allows_a_smaller_size():
    """The size x must be 2, or 1 where the other value is low."""
    best = judged(lambda p: p[0], lambda p: (2 if p[1] > -1 else 1) - p[0], start=[3, 2], bounds=(-3.0, 3.0))
    size, found = np.array([True, False]), []
    for _ in range(2):
        complete(by_values(best, 0.7, 30, everything(best), quietly))
        found.append((best.point[0], complete(best.hop(size, ~size))))
    assert found == [(approx(2, abs=0.01), True), (approx(1, abs=0.01), False)]


def test_a_scan_finds_a_stretch_that_holds_though_every_slope_leads_away_from_it():
    best = judged(lambda p: 0.0, lambda p: -0.1 if -3.2 < p[0] < -2.4 else 1 - 0.1 * p[0], start=[0])
    complete(by_values(best, 0.7, 30, everything(best), quietly))
    assert best.point == approx([5]) and not best.keeps_limits
    assert complete(best.scan(everything(best))) and best.keeps_limits


class PowerLaw(eqx.Module):
    """A use that falls with each size, 10% lower and 20% flatter than the judge's."""

    powers: np.ndarray

    def __call__(self, sizes):
        return None, 0.9 * jnp.prod(sizes ** (-0.8 * self.powers))[None]


class Sizes:
    """The cost is their sum."""

    levels = 1

    def __init__(self, powers, is_rough=False):
        self.powers, self.are_costless = powers, np.zeros(len(powers), bool)
        self.is_rough = lambda outcome, row: is_rough

    def parameters(self, point):
        return np.exp(point), np.diag(np.exp(point))

    def run(self, key, point, outcome, level):
        return SmoothRun(PowerLaw(self.powers), np.exp(point), [np.eye(len(point))])

    def costed(self, case):
        return []

    def cost(self, case, parameters, readings):
        return math.log(parameters.sum()), np.ones(len(parameters)) / parameters.sum()


def least_sum(count, optimizer=None):
    """By Lagrange, each size is in proportion to its power."""
    powers = np.linspace(1, 2, count) / count / 3
    best = judged(lambda p: np.logaddexp.reduce(p), lambda p: -powers @ p, start=np.ones(count))
    search = ByGradients(best, Sizes(powers), optimizer)
    ending = complete(search.run(3.0, 30, everything(best), quietly))
    least = powers / np.exp((powers @ np.log(powers) - best.margin) / powers.sum())
    assert best.keeps_limits and np.exp(best.point).sum() == approx(least.sum(), rel=0.01)
    return ending, best.evaluations, search.evaluations


def test_thirty_sizes_take_no_more_runs_of_the_judge_than_three_and_few_more_gradients():
    few, many = least_sum(3), least_sum(30)
    assert few[0] == many[0] == "converged" and many[1] <= few[1] + 1 <= 10 and many[2] < 3 * few[2]


@pytest.mark.parametrize("optimizer", [optax.adam(0.03), optax.lbfgs()], ids=["adam", "lbfgs"])
def test_any_optax_optimiser_finds_them_too(optimizer):
    least_sum(3, optimizer)


def test_a_slam_that_the_surrogate_cannot_see_is_backed_away_from():
    """The sizes could be 1, but for a slam below 2."""
    powers = np.full(3, 0.1)
    best = judged(
        lambda p: np.logaddexp.reduce(p),
        lambda p: 0.2 if p.mean() < math.log(2) else -powers @ p,
        start=[2, 2, 2],
    )
    search = ByGradients(best, Sizes(powers, is_rough=True))
    assert complete(search.run(3.0, 30, everything(best), quietly)) == "misled"
    assert np.exp(best.point) == approx([2, 2, 2], rel=0.01) and best.keeps_limits
