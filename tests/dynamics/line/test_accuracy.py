import diffrax
import jax.numpy as jnp
import numpy as np
import pytest
from support import approx, linear, paper_line, table_1

import sv_jax as sv


@pytest.mark.parametrize(
    ("schedule", "on_paper_grid", "converged"),
    [(linear, 4.115405e-3, 4.04968e-3), (table_1, 1.190860e-3, 1.57385e-3)],
)
def test_reference_costs(schedule, on_paper_grid, converged):
    exact_in_time = sv.cost(
        paper_line(), schedule(), settle_time=0, cells=18, scheme="paper", solver=diffrax.Tsit5()
    )
    assert exact_in_time == approx(on_paper_grid, rel=1e-5)
    assert sv.cost(paper_line(), schedule(), settle_time=0) == approx(converged, rel=5e-4)
    assert sv.verify(paper_line(), schedule(), settle_time=0).cost == approx(converged, rel=1e-4)


@pytest.mark.parametrize(("scheme", "order"), [("staggered", 2), ("paper", 1)])
@pytest.mark.long_runs
def test_observed_order(scheme, order):
    schedule = sv.Schedule([0, 0.25, 1], [2, 1.2, 0])
    costs = [sv.cost(paper_line(), schedule, settle_time=0, cells=n, scheme=scheme) for n in (96, 192, 384)]
    assert np.log2((costs[0] - costs[1]) / (costs[1] - costs[2])) == approx(order, abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.long_runs
def test_default_grid_holds_half_a_percent(seed):
    rng = np.random.default_rng(seed)
    length, velocity = 10 ** rng.uniform(1, 4.5), rng.uniform(0.5, 3)
    pipes = [
        sv.Pipe(
            length * rng.uniform(0.3, 1),
            0.05 * (length / 10) ** 0.3 * rng.uniform(1, 2),
            rng.uniform(400, 1400),
            rng.uniform(0, 0.04),
        )
        for _ in range(1 + seed % 2)
    ]
    line = sv.Pipeline(
        pipes,
        2e5 + 1.1 * sv.Pipeline(pipes, 0).resistance * velocity**2,
        valve=sv.Valve(open_velocity=velocity),
    )
    period = 4 * float(line.travel_time)
    times = np.r_[0, np.cumsum(rng.dirichlet(np.ones(5)))] * period * 10 ** rng.uniform(-1, 1.3)
    shape = np.r_[1, np.sort(rng.uniform(0, 1, 4))[::-1], 0]
    control = sv.Stroke(times, shape) if seed % 3 == 2 else sv.Schedule(times, velocity * shape)
    assert sv.cost(line, control) == approx(sv.verify(line, control, cells=2000).cost, rel=5e-3)


@pytest.mark.parametrize("gamma", [1, 1.5, 4])
def test_cost_of_a_steady_flow_is_its_friction_loss(gamma):
    steady = sv.Schedule([0, 1], [2, 2])
    expected = (6e4 / 4e4) ** (2 * gamma) * (1 + 1 / (2 * gamma + 1))
    assert sv.cost(paper_line(), steady, sv.Deviation(gamma, 4e4)) == approx(expected, rel=1e-5)


@pytest.mark.parametrize("start", [None, (2e6, 1.0)])
def test_instant_closure_gives_joukowskys_square_wave(start):
    schedule = sv.Schedule([0, 1e-9], [1, 0]) if start is None else sv.Schedule([0, 1e-9], [0, 0])
    transient = sv.simulate(
        paper_line(friction=0, pressure=2e6), schedule, settle_time=1, cells=24, initial=start
    )
    phase = np.asarray(transient.times) / (4 * 100 / 1200) % 1
    clear = np.abs(phase * 2 - np.round(phase * 2)) > 1e-3
    expected = 2e6 + 1.2e6 * np.where(phase < 0.5, 1, -1)
    np.testing.assert_allclose(transient.valve_pressure[clear], expected[clear], rtol=1e-8)
    assert transient.max_pressure == approx(3.2e6)


@pytest.mark.parametrize("solver", [None, diffrax.Tsit5()])
def test_standing_wave_from_given_profiles(solver):
    k, amplitude = np.pi / 200, 3e4
    start = (lambda x: 2e5 + amplitude * jnp.sin(k * x), 0)
    transient = sv.simulate(
        paper_line(friction=0), sv.Schedule([0, 0.5], [0, 0]), settle_time=0, initial=start, solver=solver
    )
    t, x = np.asarray(transient.times)[:, None], np.asarray(transient.positions)
    assert t[-1] == approx(0.5)
    np.testing.assert_allclose(
        transient.pressure, 2e5 + amplitude * np.sin(k * x) * np.cos(1200 * k * t), atol=5e-4 * amplitude
    )
    np.testing.assert_allclose(
        transient.velocity,
        -amplitude / 1.2e6 * np.cos(k * x) * np.sin(1200 * k * t),
        atol=5e-4 * amplitude / 1.2e6,
    )


def test_peak_pressures_match_other_simulators():
    # TSNet and RTHYM-MOC both give 224.45 kPa for the linear closure.
    assert sv.simulate(paper_line(), linear()).max_pressure == approx(224.45e3, abs=10)
    assert sv.cost(paper_line(), table_1(), sv.Peak(), settle_time=0) == approx(35.2e3, abs=100)


@pytest.mark.long_runs
def test_thinning_keeps_the_extremes_and_the_valve_trace():
    whole, thin = (sv.simulate(paper_line(), table_1(), frames=frames) for frames in (None, 40))
    assert len(thin.times) <= 40 < len(whole.times) == len(thin.valve_trace.times)
    np.testing.assert_allclose(thin.envelope.highest, whole.pressure.max(axis=0), rtol=1e-12)
    np.testing.assert_allclose(thin.envelope.lowest, whole.pressure.min(axis=0), rtol=1e-12)
    np.testing.assert_allclose(thin.valve_trace.pressure, whole.valve_pressure, rtol=1e-12)
    rows = np.searchsorted(whole.times, thin.times - 1e-9)
    np.testing.assert_allclose(thin.velocity, whole.velocity[rows], atol=1e-12)
    assert sv.simulate(paper_line(), linear(), cells=1500).pressure.size < 2.2e6


def test_vapour_pressure_warns_with_place_and_time():
    with pytest.warns(
        sv.ModelWarning, match=r"vapour pressure .* at (9\d[.\d]*|100) m from the reservoir at 0\.172"
    ):
        sv.simulate(paper_line(), sv.Schedule([0, 0.01], [2, 0]))


def test_xarray_is_labelled():
    transient = sv.simulate(paper_line(), linear())
    data = transient.to_xarray()
    assert data.pressure.attrs == {"units": "Pa", "long_name": "gauge pressure"}
    assert data.pressure.sel(position=100).max() == transient.max_pressure
    assert "224.45 kPa gauge at 100 m" in repr(transient)
