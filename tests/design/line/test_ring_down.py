"""Right values are from a separate characteristics solver, good to about 1% of the surge."""

import numpy as np
import pytest
from support import approx, paper_line, summary, write

import sv_jax as sv


def series(*rows):
    return sv.Pipeline([sv.Pipe(*row, 0.014) for row in rows], 12e5)


LATE_TROUGH = ((710, 0.62, 1020), (430, 0.61, 970), (1330, 0.34, 1170))
LATE_PEAK = ((230, 0.39, 980), (1730, 0.52, 1240), (1330, 0.41, 1140))


@pytest.mark.parametrize("settle_time", [None, 0])
def test_both_solvers_see_a_late_trough_whatever_the_window(settle_time):
    for run in (sv.simulate, sv.verify):
        seen = run(series(*LATE_TROUGH), sv.Schedule([0, 9.6], [0.6, 0]), settle_time=settle_time)
        assert seen.min_pressure == approx(1031e3, abs=2e3) and seen.times[-1] < 30
        assert seen.envelope.time_of_lowest[-1] == approx(39, abs=0.5)


def test_the_summary_opens_with_the_verdict_and_says_when(command):
    pipes = "".join(
        f"[[pipe]]\nlength = {a}\ndiameter = {b}\nwave_speed = {c}\nfriction = 0.014\n"
        for a, b, c in LATE_TROUGH
    )
    rest = (
        'reservoir.pressure = "12 bar"\nlimits.min_pressure = "10.4 bar"\nclosure = {initial_velocity = '
        "0.6, duration = 9.6}\n"
    )
    status, found = summary(command, "simulate", write(rest + pipes))
    assert (status, found["feasible"], list(found)[2]) == (1, False, "verdict")
    assert found["min_pressure_time_s"] == approx(39, abs=0.5) and found["watched_s"] > 39
    printed = command("simulate", "case.toml")[1]
    order = [
        printed.index(text) for text in ("min_pressure fails", "highest", "lowest", "Closing time", "Cost")
    ]
    assert order == sorted(order)
    printed = command("simulate", "chen-xu")[1]
    assert printed.index("cost") < printed.index("highest")


@pytest.mark.slow
def test_a_slam_at_the_end_of_the_window_is_seen():
    slam = sv.Schedule([0, 9.999, 10], [2, 0.1, 0])
    for run in (sv.simulate, sv.verify):
        cut, whole = (run(paper_line(), slam, settle_time=time, cells=240) for time in (0, 20))
        assert (cut.max_pressure, cut.min_pressure) == approx(
            (whole.max_pressure, whole.min_pressure), rel=2e-3
        )


def test_a_peak_is_the_ring_downs_unless_a_window_is_given():
    line, schedule = series(*LATE_TROUGH), sv.Schedule([0, 9.6], [0.6, 0])
    for found in (sv.cost(line, schedule, sv.Trough()), sv.verify(line, schedule, sv.Trough()).cost):
        assert found == approx(169e3, abs=2e3)
    assert sv.verify(line, schedule, sv.Trough(), settle_time=18.2).cost == approx(150e3, abs=2e3)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.long_runs
def test_extremes_match_a_run_of_500_periods(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.uniform([0.1, 0.3, 900], [1, 0.65, 1300], (2 + seed % 3, 3))
    line = series(*(sizes * [10 ** rng.uniform(2, 3.3), 1, 1]))
    period = 4 * float(line.travel_time)
    schedule = sv.Schedule([0, rng.uniform(0.8, 2.5) * period], [0.6, 0])
    long = sv.verify(line, schedule, settle_time=500 * period, cells=100)
    seen = sv.verify(line, schedule)
    assert (seen.max_pressure, seen.min_pressure) == approx(
        (long.max_pressure, long.min_pressure), abs=0.02 * long.surge
    )


@pytest.mark.slow
@pytest.mark.long_runs
def test_the_search_keeps_a_limit_for_good():
    line, closure = series(*LATE_PEAK), sv.Closure(0.6, 10.8, 6, min_segment=0.2)
    design = sv.optimize(line, closure, sv.Peak(), limits=sv.Limits(13.8e5), effort=0)
    long = sv.verify(line, design.schedule, settle_time=6000)
    assert design.feasible and long.max_pressure == approx(1375.1e3, abs=2e3)
    assert design.verified_cost == approx(long.surge, rel=5e-3)


@pytest.mark.slow
@pytest.mark.long_runs
def test_a_limit_outlasts_the_costs_window():
    design = sv.optimize(paper_line(), sv.Closure(2, 10), settle_time=0, limits=sv.Limits(2.15e5), effort=0.2)
    assert design.feasible and sv.verify(paper_line(), design.schedule, settle_time=30).max_pressure <= 2.15e5
    assert design.verified_cost < 5e-4


@pytest.mark.slow
@pytest.mark.long_runs
def test_a_floor_alone_allows_as_short_a_closure_as_with_a_ceiling_too():
    """With a ceiling of 6 bar as well, the shortest is 8.3 s."""
    line = sv.Pipeline([sv.Pipe(1500, 0.3, 1100, 0.02)], 3e5)
    design = sv.optimize(line, sv.Closure(1.5, "shortest"), limits=sv.Limits(None, 1.5e5), effort=0.1)
    assert design.feasible and design.duration <= 8.3
