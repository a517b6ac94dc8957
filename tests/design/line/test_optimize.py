import numpy as np
import optax
import pytest
from support import approx, compilations, paper_line, table_1

import sv_jax as sv

pytestmark = pytest.mark.long_runs

UNIFORM = {"initial_velocity": 2, "duration": 10, "knots": "uniform"}


def assert_feasible(design, ends=(2, 0), duration=10, min_segment=0.01):
    times, values = np.asarray(design.schedule.times), np.asarray(design.schedule.values)
    assert (times[0], times[-1], values[0], values[-1]) == (0, duration, *ends)
    assert np.diff(times).min() >= min_segment - 1e-14
    assert np.all(np.diff(values) * (ends[1] - ends[0]) >= 0)
    assert design.cost <= design.linear_cost


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"optimizer": optax.adam(1e-2)},
        {"optimizer": optax.lbfgs()},
        {"gradient": "costate"},
    ],
    ids=["default", "adam", "zoom", "costate"],
)
def test_uniform_knots_reach_the_known_optimum(options):
    design = sv.optimize(paper_line(), sv.Closure(**UNIFORM), settle_time=0, **options)
    assert_feasible(design, min_segment=1)
    assert design.converged and design.verified_cost == approx(1.0747e-3, rel=5e-4)
    assert design.history[0] == approx(design.linear_cost, rel=5e-3) and min(design.history) == approx(
        design.cost, rel=5e-3
    )


def test_a_useless_optimiser_is_not_called_converged():
    design = sv.optimize(paper_line(), sv.Closure(**UNIFORM), settle_time=0, optimizer=optax.sgd(1e-12))
    assert_feasible(design, min_segment=1)
    assert not design.converged


@pytest.mark.slow
def test_the_search_finds_the_best_known_repeatably_and_compiles_once():
    design = sv.optimize(paper_line(), sv.Closure(2, 10), settle_time=0, seed=3)
    assert_feasible(design)
    assert design.verified_cost <= 2.1e-4 and design.converged and design.feasible
    assert design.cost == approx(
        sv.cost(paper_line(), design.schedule, settle_time=0, cells=design.cells), rel=1e-10
    )
    assert any("sv.Peak()" in text for text in design.warnings)
    assert design.sensitivity.cost[1] == design.verified_cost < design.sensitivity.cost[[0, 2]].min() / 2

    line, closure = paper_line(length=104, friction=0.028), sv.Closure(1.9, 10.5)
    with compilations() as compiled:
        first, again, other = (
            sv.optimize(line, closure, settle_time=0, effort=0.1, seed=seed) for seed in (0, 0, 1)
        )
    assert compiled == []
    assert np.array_equal(first.schedule.times, again.schedule.times)
    assert not np.array_equal(first.schedule.times, other.schedule.times)


@pytest.mark.slow
def test_a_start_of_ones_own():
    design = sv.optimize(paper_line(), sv.Closure(2, 10), settle_time=0, start=table_1(), effort=0)
    assert design.history[0] == approx(1.574e-3, rel=2e-3) and design.verified_cost < 1.2e-3
    with pytest.raises(ValueError, match="start lasts 10 s"):
        sv.optimize(paper_line(), sv.Closure(2, 8), start=table_1())


@pytest.mark.slow
def test_an_interrupt_keeps_the_best_so_far():
    def interrupt(stage, share):
        if stage == "Searching the knots" and share > 0.2:
            raise KeyboardInterrupt

    design = sv.optimize(paper_line(), sv.Closure(2, 10), settle_time=0, progress=interrupt)
    assert_feasible(design)
    assert design.interrupted and not design.converged and design.verified_cost < 1e-3


@pytest.mark.slow
def test_many_uniform_segments():
    design = sv.optimize(paper_line(), sv.Closure(segments=200, **UNIFORM))
    assert_feasible(design, min_segment=0.05)
    assert design.verified_cost < 3e-4


@pytest.mark.parametrize("ends", [(2, 0.8), (0, 1.5), (-1, 0)])
@pytest.mark.slow
def test_partial_closures_openings_and_reverse_flow(ends):
    design = sv.optimize(paper_line(), sv.Closure(ends[0], 10, final_velocity=ends[1]), effort=0.1)
    assert_feasible(design, ends)
    assert design.verified_cost < 0.95 * design.linear_cost


def test_one_segment_is_the_linear_closure():
    design = sv.optimize(paper_line(), sv.Closure(2, 10, 1))
    assert design.cost == design.linear_cost and design.converged


@pytest.mark.slow
def test_two_stage_closure_of_a_valve():
    line = paper_line(sv.Valve())
    with compilations() as compiled:
        design = sv.optimize(line, sv.Closure(2, 10, 2, control="opening"), effort=0.3)
    assert max(compiled.count("jit(lbfgs)"), compiled.count("jit(side_by_side)")) <= 1  # one for each grid
    assert isinstance(design.schedule, sv.Stroke) and len(design.schedule.times) == 3
    assert_feasible(design, (1, 0))
    scanned = [
        sv.cost(design.line, sv.Stroke([0, t, 10], [1, x, 0]), cells=60)
        for t in (0.05, 0.3, 1, 3, 7)
        for x in np.linspace(0.1, 0.9, 9)
    ]
    assert design.verified_cost <= min(scanned)


@pytest.mark.parametrize(
    ("outlet", "closure", "message"),
    [
        (0, {"initial_velocity": 0, "final_velocity": 1.5}, "opening above 1"),
        (1.5e5, {"initial_velocity": 2}, "cannot drive 2 m/s"),
    ],
)
@pytest.mark.slow
def test_a_stroke_that_cannot_be_had_is_explained(outlet, closure, message):
    with pytest.warns(sv.ModelWarning, match=message):
        sv.optimize(
            paper_line(sv.Valve(outlet_pressure=outlet)),
            sv.Closure(duration=10, segments=1, **closure),
            effort=0,
        )
