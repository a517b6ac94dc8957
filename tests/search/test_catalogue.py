"""Picks from catalogues, on a judge that is a formula, against trying them all."""

import itertools

import numpy as np
import pytest

from sv_jax.runtime.jobs import complete
from sv_jax.search.catalogue import Catalogue, Glance, Walk, passing_in_order


class Covering:
    """Each crest needs relief, which the first slot gives to all, and each other to its neighbours."""

    def __init__(self, seed, crests):
        rng = np.random.default_rng(seed)
        self.needs = rng.uniform(0.2, 1.0, crests)
        self.reach = 0.45 ** np.abs(np.subtract.outer(*[np.arange(crests)] * 2))
        vessel = np.r_[0, np.sort(rng.uniform(3, 2 * crests, 3))]
        self.catalogue = Catalogue([vessel, *[np.array([0, 2, 3.5])] * crests])

    def short(self, picks):
        picks = np.asarray(picks)
        return self.needs - 0.25 * picks[..., :1] - np.array([0, 0.7, 1.0])[picks[..., 1:]] @ self.reach

    def glancing(self, pick):
        yield []
        return Glance(self.short(pick).clip(0).sum(), self.short(pick).max(), 0.0)

    def screening(self, pick):
        yield []
        return None if self.short(pick).max() > 0.1 else 0.0

    def passing(self, pick):
        yield []
        return self.short(pick).max() <= 0

    def prices_that_pass(self):
        picks = np.array(list(itertools.product(*(range(len(x)) for x in self.catalogue.prices))))
        prices = sum(slot[options] for slot, options in zip(self.catalogue.prices, picks.T, strict=True))
        return np.sort(prices[self.short(picks).max(axis=1) <= 0])


@pytest.mark.parametrize("seed", range(5))
def test_a_small_catalogue_gives_the_cheapest_three(seed):
    judge = Covering(seed, 3)
    catalogue, picks = judge.catalogue, list(judge.catalogue.by_price())
    assert len(set(picks)) == catalogue.size == 108
    found = complete(passing_in_order(catalogue, judge, picks, 3))
    assert list(map(catalogue.price, found)) == pytest.approx(judge.prices_that_pass()[:3])


def test_a_walk_sees_little_of_a_large_catalogue_and_comes_near_its_cheapest():
    ratios = []
    for seed in range(12):
        judge = Covering(seed, 9)
        walk = Walk(judge.catalogue, judge, 250)
        best = complete(walk.cheapest())
        assert complete(judge.passing(best)) and len(walk.visited) < 300 < judge.catalogue.size / 200
        ratios.append(judge.catalogue.price(best) / judge.prices_that_pass()[0])
    assert np.median(ratios) == pytest.approx(1) and max(ratios) < 1.2, ratios
