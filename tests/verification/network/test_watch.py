"""The watch's logic, on scripted swings in place of a solver."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from sv_jax.model.network.mesh import Mesh
from sv_jax.runtime.jobs import complete
from sv_jax.verification.characteristics import Extremes
from sv_jax.verification.network import watch
from sv_jax.verification.network.characteristics import Seen
from sv_jax.verification.network.stability import Growth

STEP, PERIOD, NONE = 0.1, 10.0, np.zeros(0)
GROWTH = Growth("link.R.regulator.rate", 0.01, PERIOD)


class Script:
    """A run with one point, whose surge swings with that amplitude (Pa), as a function of time."""

    mesh, horizon, slams, gauge = Mesh(STEP, (), ()), 50, 0, np.zeros(1)
    network, replay = SimpleNamespace(events=()), SimpleNamespace(boiling=-np.inf)
    ranges = SimpleNamespace(which=[], steady=NONE, below=NONE, above=NONE)

    def __init__(self, amplitude, affordable, open_until):
        self.amplitude, self.open_until = amplitude, open_until
        self.done, self.work = 0, watch.BUDGET * STEP / affordable

    def between(self, first, last):
        times = STEP * np.arange(first, last + 1)
        surge = self.amplitude(times) * np.sin(2 * math.pi * times / PERIOD)
        extremes = np.array([[surge.max()], [surge.min()], [0], [0]])
        return Seen(Extremes(*extremes), Extremes(*[NONE] * 4), NONE)

    def until(self, last):
        yield []
        first, self.done, self.seen = self.done, last, self.between(0, last)
        return self.between(first, last)

    def busy(self):
        return ["the air valve"] * (self.done * STEP < self.open_until)


@pytest.fixture
def watched(monkeypatch):
    """How the watch ends under a ceiling of 100 kPa, when, and the highest pressure that it saw."""

    def resting(run, lately):
        yield []
        return SimpleNamespace(values=np.zeros(1), steady=None)

    def run(amplitude, growth=None, affordable=5000.0, open_until=0.0):
        scripted = {
            "period_about": PERIOD,
            "per_pascal": NONE,
            "growth_about": growth,
            "_coasting_pressure": 0,
        }
        for name, value in (
            scripted | {"afterwards": None, "reading_places": {}, "last_moment": 0.0}
        ).items():
            monkeypatch.setattr(watch, name, lambda *given, value=value: value)
        monkeypatch.setattr(watch, "resting", resting)
        script = Script(amplitude, affordable, open_until)
        ending = complete(watch.watching(script, watch.Concern(np.array([-1e9]), np.array([1e5]))))
        return ending, script.done * STEP, script.seen.surge.highest[0]

    return run


def test_a_swing_that_dies_away_is_watched_for_a_few_periods(watched):
    ending, time, _ = watched(lambda t: 6e4 * np.exp(-t / 20))
    assert ending == watch.Ending() and 2 * PERIOD <= time <= 8 * PERIOD


def test_a_beat_is_followed_until_it_breaks_the_limit(watched):
    ending, _, highest = watched(lambda t: 1.2e5 * np.sin(math.pi * t / 400))
    assert ending.unsettled is None and highest > 1e5


def test_a_swing_near_the_limit_is_unsettled_if_the_budget_ends_first(watched):
    assert watched(lambda t: 9.8e4 + 0 * t, affordable=100)[0].unsettled.later.highest[0] > 1e5
    assert watched(lambda t: 9.8e4 + 0 * t)[0] == watch.Ending()


def test_nothing_is_settled_while_a_device_has_yet_to_shut(watched):
    assert watched(lambda t: 1e3 + 0 * t, open_until=200)[1] >= 200
    assert watched(lambda t: 1e3 + 0 * t, open_until=math.inf)[0].unsettled.busy == "the air valve"


def hunting(limit):
    """A first swing dies away, and hides one that takes a quarter of an hour to grow."""
    return lambda t: 3e4 * np.exp(-t / 10) + np.minimum(10 * np.exp(np.minimum(GROWTH.rate * t, 50)), limit)


def test_an_unstable_end_is_watched_until_it_fails_or_levels_off(watched):
    assert watched(hunting(2e5))[2] < 4e4 < 1e5 < watched(hunting(2e5), GROWTH)[2]
    assert watched(hunting(5e4), GROWTH)[0] == watch.Ending(hunting=GROWTH)
    assert watched(hunting(5e4), GROWTH, affordable=400)[0].unsettled.growth == GROWTH
