"""Series pipes, slopes and valves, and the faults that users report of other simulators."""

import numpy as np
import pytest
from networks import both, shut
from support import approx, hilly_line, outside_data, paper_line, pipe, table_1

import sv_jax as sv

G = 9.80665


def hammer():
    """The valve's head by both solvers, on a line and on a network."""
    pipes = [sv.Pipe(1200, 0.6, 1200, 0.018), sv.Pipe(2400, 1.2, 1200, 0.021)]
    line = sv.Pipeline(pipes, 750 * 1000 * G, valve=sv.Valve(open_velocity=0.05 / (np.pi * 0.36)))
    stroke = sv.Stroke([0, 2], [1, 0])
    trace = sv.simulate(line, stroke, settle_time=58).valve_trace
    check = sv.verify(line, stroke, settle_time=58)

    nodes = {"R": sv.Node(0, head=750), "J": sv.Node(0), "end": sv.Node(0), "out": sv.Node(0, head=0)}
    links = {"1": sv.Link("R", "J", pipes[0]), "2": sv.Link("J", "end", pipes[1])}
    links["V"] = sv.Link("end", "out", sv.Valve(kv=180 / np.sqrt(trace.pressure[0] / 1e5)))
    network = sv.Network(nodes, links, [shut()], horizon=60)
    on_the_line = [(trace.times, trace.pressure), (check.times, check.valve_pressure)]
    return [*((times, pressure / (1000 * G)) for times, pressure in on_the_line), *both(network, "end")]


def test_hammer_at_a_few_instants():
    # Bentley HAMMER 8.11 on TSNet's example Tnet0 (Lu Xing and Lina Sela).
    for times, head in hammer():
        np.testing.assert_allclose(
            np.interp([5, 10, 20, 40], times, head), [758.586, 754.741, 745.984, 747.412], atol=0.05
        )
        np.testing.assert_allclose([head.max(), head.min()], [761.84, 738.31], atol=0.05)


def test_hammer_over_the_whole_minute():
    data = outside_data("hammer_two_pipes")
    for times, head in hammer():
        assert np.abs(np.interp(data["t_s"], times, head) - data["H_valve_m"]).max() < 0.05


def test_adelaide_rig_plateau_and_the_warning_after_it():
    # Bergant and Simpson's rig reads 2090 kPa, as digitised from He, Li and Guo (2025) by the authors
    # of RTHYM-MOC.
    line = sv.Pipeline([sv.Pipe(37.23, 0.0221, 1319, 0.024)], 22 * 1000 * G)
    with pytest.warns(sv.ModelWarning, match=r"vapour pressure .* at 0\.06"):
        transient = sv.simulate(line, sv.Schedule([0, 0.009], [1.4, 0]))
    plateau = (transient.times > 0.02) & (transient.times < 0.052)
    assert transient.valve_pressure[plateau].mean() == approx(2090e3, rel=0.03)


@pytest.mark.parametrize(("length", "cells"), [(600, (60, 50)), (631, 480)])
@pytest.mark.long_runs
def test_reflection_and_transmission_at_a_junction(length, cells):
    line = sv.Pipeline([sv.Pipe(length, 0.4, 1000, 0), sv.Pipe(600, 0.2, 1200, 0)], 5e6)
    upstream, downstream = 1000 / 0.4**2, 1200 / 0.2**2  # impedances, in proportion
    reflected = (upstream - downstream) / (upstream + downstream)
    transient = sv.simulate(line, sv.Schedule([0, 0.1], [1, 0]), settle_time=1.3, cells=cells)

    def at(time, position):
        frame = np.argmin(np.abs(transient.times - time))
        return [
            np.interp(position, transient.positions, x[frame])
            for x in (transient.pressure - 5e6, transient.velocity)
        ]

    tolerance = 1e-9 if length == 600 else 5e-3
    assert at(0.9, length - 150)[0] == approx((1 + reflected) * 1.2e6, rel=tolerance)
    assert at(0.9, length - 150)[1] == approx(0.25 - (1 + reflected) * 1.2, rel=2 * tolerance)
    assert at(1.3, length + 600)[0] == approx((1 + 2 * reflected) * 1.2e6, rel=tolerance)


@pytest.mark.parametrize("first", [50, 37.3, 0.2])
def test_a_pipe_cut_in_two_is_the_same_pipe(first):
    cut = sv.Pipeline(
        [pipe(length=first, rise=-first / 10), pipe(length=100 - first, rise=first / 10 - 10)], 2e5
    )
    whole = paper_line(rise=-10)
    np.testing.assert_allclose(
        sv.simulate(cut, table_1()).pressure, sv.simulate(whole, table_1()).pressure, rtol=1e-9
    )
    assert sv.verify(cut, table_1()).cost == approx(sv.verify(whole, table_1()).cost, rel=1e-3)


@pytest.mark.parametrize(
    ("control", "curve"),
    [
        (lambda: sv.Schedule([0, 60], [1.5, 1.5]), "equal-percentage"),
        (lambda: sv.Stroke([0, 60], [0.6, 0.6]), ([0, 0.3, 1], [0, 2000, 9000])),
    ],
)
def test_nothing_drifts_or_rings_when_nothing_happens(control, curve):
    line = hilly_line(sv.Valve(curve, 1e5, 1.5))
    transient, check = sv.simulate(line, control()), sv.verify(line, control())
    assert np.ptp(transient.pressure, axis=0).max() < 1e-5
    assert np.ptp(transient.velocity, axis=0).max() < 1e-11
    assert np.ptp(check.valve_pressure) < 1e-5
    assert check.valve_pressure[0] == approx(transient.valve_pressure[0], rel=1e-12)


def test_steady_pressure_follows_slopes_and_friction():
    transient = sv.simulate(hilly_line(), sv.Schedule([0, 1], [1, 1]))
    losses = [
        998 * f * length / (2 * d) * (0.25 / d) ** 4
        for length, d, f in ((310, 0.3, 0.02), (170, 0.2, 0.025), (240, 0.25, 0.018))
    ]
    assert transient.valve_pressure[0] == approx(6e5 + 998 * G * 8 - sum(losses), rel=1e-12)
    assert transient.velocity[0, 0] == approx((0.25 / 0.3) ** 2)
    # The summit lies between two nodes.
    assert transient.min_pressure == approx(6e5 - 998 * G * 9 - losses[0], abs=150)
    assert transient.envelope.positions[np.argmin(transient.envelope.lowest)] == 310


def test_a_valve_opens_from_closed():
    line, stroke = hilly_line(sv.Valve("quick-opening", 1e5, 1.5)), sv.Stroke([0, 10], [0, 1])
    transient = sv.simulate(line, stroke, settle_time=60)
    assert transient.velocity[0, -1] == 0
    assert transient.velocity[-1, -1] == approx(1.5, rel=1e-6)
    assert sv.cost(line, stroke) == approx(sv.verify(line, stroke).cost, rel=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("place", [0, 2])
@pytest.mark.long_runs
def test_a_short_spool_costs_no_steps_and_is_reported(place):
    pipes = [sv.Pipe(2500, 0.5, 1000, 0.02), sv.Pipe(2500, 0.5, 1000, 0.02)]
    plain, schedule = sv.Pipeline(pipes, 3e6), sv.Schedule([0, 30], [1, 0])
    pipes.insert(place, sv.Pipe(2, 0.15 if place < 2 else 0.5, 1300, 0.02))
    line = sv.Pipeline(pipes, 3e6)
    with pytest.warns(sv.ModelWarning, match=f"Pipe {place + 1} is shorter than a cell"):
        transient = sv.simulate(line, schedule)
    assert len(transient.times) <= len(sv.simulate(plain, schedule).times)
    resolved = sv.verify(line, schedule, cells=3300).cost
    assert sv.cost(line, schedule) == approx(resolved, rel=3e-3)
    assert sv.verify(line, schedule).cost == approx(resolved, rel=3e-3)


@pytest.mark.long_runs
def test_a_tenth_of_a_percent_never_flips_stability():
    rng, stroke = np.random.default_rng(0), sv.Stroke([0, 3], [1, 0])
    peaks = []
    for _ in range(25):  # around a line whose junction sits exactly on a node
        a, b, c, d = 1 + rng.uniform(-1e-3, 1e-3, 4)
        line = sv.Pipeline(
            [sv.Pipe(600 * a, 0.5, 1200 * b, 0), sv.Pipe(300 * c, 0.2, 1200 * d, 0)],
            5e6,
            valve=sv.Valve(open_velocity=1),
        )
        peaks.append(sv.cost(line, stroke, sv.Peak(), settle_time=300, cells=60))
    assert np.ptp(peaks) < 0.03 * np.mean(peaks) and max(peaks) < 1.2e6
