import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import approx, paper_line

import sv_jax as sv

pytestmark = pytest.mark.long_runs


def finely(design):
    return sv.verify(design.line, design.schedule, cells=1500)


@pytest.mark.slow
def test_pressure_limits_hold_on_a_finer_grid_too():
    design = sv.optimize(paper_line(), sv.Closure(2, 10), limits=sv.Limits(2.15e5, 1.39e5), effort=0.3)
    assert design.feasible and design.verified_cost < 4e-4
    assert 2.14e5 < finely(design).max_pressure <= 2.15e5 and finely(design).min_pressure >= 1.39e5


@pytest.mark.slow
def test_an_impossible_limit_gives_the_best_attempt():
    design = sv.optimize(paper_line(), sv.Closure(2, 10), limits=sv.Limits(max_pressure=2.05e5), effort=0.1)
    (violation,) = design.violations
    assert (
        not design.feasible and violation.limit == "max_pressure" and violation.position == approx(100, abs=2)
    )
    assert violation.excess == approx(design.verification.max_pressure - 2.05e5) and violation.excess < 8e3


@pytest.mark.slow
def test_vapour_pressure_is_the_default_floor():
    # Left alone, the optimum slams shut at the last moment and its down-surge would boil this hot water.
    line = sv.Pipeline(paper_line(friction=0).pipes, 2e5, vapour_pressure=101325 + 1.95e5)
    free = sv.optimize(paper_line(friction=0), sv.Closure(2, 10), effort=0.1)
    design = sv.optimize(line, sv.Closure(2, 10), effort=0.1)
    assert free.verification.min_pressure < 1.95e5 <= design.verification.min_pressure and design.feasible


@pytest.mark.slow
def test_max_rate_holds_exactly():
    design = sv.optimize(paper_line(), sv.Closure(2, 10, 4), limits=sv.Limits(max_rate=0.25), effort=0)
    rate = np.abs(np.diff(design.schedule.values) / np.diff(design.schedule.times)).max()
    assert 0.249 < rate <= 0.25 * (1 + 1e-12)
    two_stage = (sv.Schedule([0, t, 10], [2, 2 - 0.25 * t, 0]) for t in np.linspace(1, 7, 13))
    assert design.cost < min(sv.cost(paper_line(), schedule) for schedule in two_stage)
    with pytest.raises(ValueError, match="max_rate is 0.1 per second, too slow"):
        sv.optimize(paper_line(), sv.Closure(2, 10), limits=sv.Limits(max_rate=0.1))


@pytest.mark.slow
def test_shortest_closure_approaches_the_momentum_bound():
    ratios = []
    for surge in (1e5, 1.5e4):
        design = sv.optimize(
            paper_line(friction=0), sv.Closure(2, "shortest"), limits=sv.Limits(2e5 + surge), effort=0.1
        )
        assert design.feasible and finely(design).max_pressure <= 2e5 + surge
        ratios.append(design.duration / (1000 * 100 * 2 / surge - 100 / 1200))
    assert 1 <= ratios[1] < ratios[0] and ratios[1] < 1.025


def test_shortest_closure_with_no_way_to_keep_the_limits():
    design = sv.optimize(paper_line(), sv.Closure(2, "shortest"), limits=sv.Limits(min_pressure=1.5e5))
    assert not design.feasible and design.violations[0].limit == "min_pressure"


@pytest.mark.slow
def test_the_worst_of_a_batch_with_limits_on_every_member():
    speeds, closure = (1000.0, 1150.0, 1300.0), sv.Closure(2, 3, 4)
    lines = [paper_line(wave_speed=c) for c in speeds]
    stacked = jax.vmap(lambda c: paper_line(wave_speed=c))(jnp.array(speeds))
    options = {
        "limits": sv.Limits(max_pressure=2.75e5),
        "aggregate": "worst",
        "effort": 0.1,
        "settle_time": 0.7,
    }
    design = sv.optimize(stacked, closure, **options)
    checks = [sv.verify(line, design.schedule, settle_time=0.7) for line in lines]
    assert design.feasible and max(check.max_pressure for check in checks) <= 2.75e5
    assert design.verified_cost == approx(max(check.cost for check in checks), rel=1e-3)
    assert design.cost == sv.optimize(lines, closure, **options).cost < design.linear_cost
