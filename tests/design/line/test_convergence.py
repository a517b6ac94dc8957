"""A line's replay on as few reaches as are shown to be enough."""

import numpy as np
import pytest
from support import paper_line

import sv_jax as sv


def reaches(seen):
    return len(seen.envelope.positions) - 1


def test_a_coarse_replay_is_as_accurate_as_the_usual_one():
    rng, coarse = np.random.default_rng(0), 0
    for _ in range(12):
        length, speed = rng.uniform(50, 3000), rng.uniform(300, 1400)
        pipe = sv.Pipe(length, rng.uniform(0.1, 1), speed, rng.uniform(0, 0.03), rng.uniform(-20, 20))
        line = sv.Pipeline([pipe], 3e6)
        schedule = sv.Schedule([0, rng.uniform(1, 40) * length / speed], [rng.uniform(0.3, 2), 0])
        seen, fine = sv.verify(line, schedule), sv.verify(line, schedule, cells=960)
        swing = np.max(fine.envelope.highest - fine.envelope.lowest)
        assert seen.max_pressure == pytest.approx(fine.max_pressure, abs=1e-3 * swing)
        assert seen.min_pressure == pytest.approx(fine.min_pressure, abs=1e-3 * swing)
        assert seen.cost == pytest.approx(fine.cost, rel=1.5e-3)
        coarse += reaches(seen) <= 80
    assert coarse >= 5


def test_knots_that_no_coarse_grid_meets_keep_the_usual_one():
    times = np.r_[0, np.sort(np.random.default_rng(1).uniform(0, 10, 8)), 10]
    assert reaches(sv.verify(paper_line(), sv.Schedule(times, np.linspace(2, 0, 10)))) >= 240


def test_so_does_a_limit_that_is_near():
    linear = sv.Schedule([0, 10], [2, 0])
    free = sv.verify(paper_line(), linear)
    near = sv.verify(paper_line(), linear, limits=sv.Limits(max_pressure=free.max_pressure + 100))
    assert reaches(free) <= 80 and reaches(near) >= 240
    assert near.verdict == "holds" and near.max_pressure == pytest.approx(free.max_pressure, abs=12)
