import math

import numpy as np
import pytest
from networks import G, everything, looped, pipe, valve
from scipy import signal
from support import approx, paper_line

import sv_jax as sv
from sv_jax import Event, Node


def test_a_pipes_modes_and_response_are_the_exact_ones():
    """With the drag r = f·v/D, p/u = −ρc²·(γ/s)·tanh(γL), where γ² = s·(s + r)/c²."""
    linear, r = sv.linearize(paper_line(), sv.Schedule([0, 1], [2, 0])), 0.03 * 2 / 0.1
    s = 1j * np.linspace(0.5, 110, 57)
    gamma = np.sqrt(s * (s + r)) / 1200
    np.testing.assert_allclose(
        linear.response(s.imag)[:, 0, 0], -1000 * 1200**2 * gamma / s * np.tanh(100 * gamma), rtol=5e-3
    )
    exact = -r / 2 + 1j * np.sqrt((np.array([1, 3, 5]) * math.pi / 2 * 12) ** 2 - r**2 / 4)
    np.testing.assert_allclose(linear.modes(3), exact, rtol=1e-4)
    np.testing.assert_allclose(
        sv.linearize(paper_line(), sv.Schedule([0, 1], [2, 0]), cells=250).modes(3), exact, rtol=1e-4
    )
    assert linear.band > 110 and "holds up to" in repr(linear)


def test_a_tank_swings_as_a_rigid_column_and_a_shut_valve_passes_its_first_flow():
    nodes = {"R": Node(0, head=60), "J": Node(0, surge_tank=sv.SurgeTank(2.0)), "out": Node(head=0)}
    links = {"P": pipe("R", "J", friction=0.0), "V": valve("J", "out", 360, opening=0.0)}
    linear = sv.linearize(sv.Network(nodes, links), inputs="link.V.opening", outputs=["J", "link.V.flow"])
    assert linear.modes(1)[0].imag == approx(math.sqrt(G * math.pi / 4 * 0.09 / (600 * 2.0)), rel=1e-3)
    assert linear.response(0.0)[0, 1, 0].real == approx(0.1 * math.sqrt(0.6 * G), rel=1e-3)


def followed(small, times, inputs):
    return signal.lsim((small.A, small.B, small.C, small.D), inputs, times)[1]


def test_thirty_stable_states_follow_a_small_move_of_a_valve():
    network, times = (
        looped([Event([0, 1], link="V", opening=[0.8, 0.798])], horizon=12),
        np.linspace(0, 12, 1201),
    )
    linear = sv.linearize(network, outputs=["d", "b"])
    small, seen = linear.reduce(30), sv.verify(network).trace
    assert small.order == 30 and np.linalg.eigvals(small.A).real.max() < 0 and 5 < small.band < linear.band
    truth = np.array([1000 * G * np.interp(times, seen.times, seen[x] - seen[x][0]) for x in "db"]).T
    errors = followed(small, times, -0.002 * np.minimum(times, 1)) - truth
    assert np.abs(errors).max() < 0.02 * np.abs(truth).max()
    within = np.linspace(0.1, small.band, 50)
    assert (
        np.abs(small.response(within) - linear.response(within)).max()
        < 0.02 * np.abs(linear.response(within)).max()
    )
    assert small.to_control().input_labels == ["link_V_opening"]
    assert len(sv.plot.bode(small).lines) == 4


@pytest.mark.slow
def test_every_kind_of_part_and_input_follows_the_full_run():
    network, times = everything(friction="unsteady"), np.linspace(0, 8, 801)
    moves = {"link.V.opening": -1e-3, "link.pump.speed": -1e-4, "node.c.demand": 1e-5, "node.b.burst": 2e-6}
    events = [
        Event([0, 1], link="V", opening=[0.9, 0.899]),
        Event([0, 1], link="pump", speed=[1, 0.9999]),
        Event([0, 1], node="c", demand=[0.005, 0.00501]),
        Event([0, 1], node="b", burst=[0, 2e-6]),
    ]
    small = sv.linearize(
        network, events, inputs=list(moves), outputs=["d", "link.pump.flow", "link.bc.flow"]
    ).reduce(400)
    run = sv.simulate(network, events, times=times, cells=1000)
    truth = np.c_[
        1000 * G * run.head[:, run.nodes["d"]], run.flow[:, run.links["pump"]], run.flow[:, run.links["bc"]]
    ]
    errors = followed(small, times, np.outer(np.minimum(times, 1), list(moves.values()))) - (truth - truth[0])
    assert np.all(np.abs(errors).max(axis=0) < 0.02 * np.ptp(truth, axis=0))


@pytest.mark.slow
def test_a_regulator_designed_on_the_reduced_model_calms_the_full_one():
    from lqr import regulated

    found = regulated()
    assert found.closed < 0.1 * found.open and found.closed == approx(found.predicted, abs=0.02 * found.open)


def test_the_modes_of_many_loops_are_those_of_the_dense_matrix():
    from research_networks import streets

    linear = sv.linearize(streets(5, horizon=5), outputs="0-0", cells=330)
    every = np.linalg.eigvals(linear.A.toarray())
    assert linear.order > 600
    np.testing.assert_allclose(linear.modes(6), sorted(every[every.imag > 1e-4], key=abs)[:6], rtol=1e-6)
