"""Each device against an exact or a rigid-column solution, on both solvers."""

import math

import numpy as np
import pytest
from networks import G, pipe, replayed, shut, valve
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import sv_jax as sv
from sv_jax import Event, Link, Node

AREA = math.pi / 4 * 0.3**2
IMPEDANCE = 1200 / (G * AREA)  # head for each m³/s


def heads(network, node, times):
    """By each solver."""
    return [
        np.interp(times, one.trace.times, one.trace[node])
        for one in (sv.simulate(network), replayed(network))
    ]


def stop(node, flow, at=0.05):
    return Event([0, at], node=node, demand=[flow, 0])


@pytest.mark.slow
def test_a_junction_splits_a_wave_by_admittance_and_a_dead_end_doubles_it():
    nodes = {"r": Node(head=100), "tee": Node(0), "end": Node(0), "tap": Node(0)}
    links = {
        "a": pipe("r", "tee", 2400, 0.4, 0),
        "b": pipe("tee", "end", 600, 0.2, 0, 1000),
        "c": pipe("tee", "tap", 1200, 0.3, 0),
    }
    network = sv.Network(nodes, links, [stop("tap", 0.03, 0.1)], horizon=2.4)
    admittances = np.array([0.4**2 / 1200, 0.2**2 / 1000, 0.3**2 / 1200])
    passed = 2 * admittances[2] / admittances.sum() * 0.03 * IMPEDANCE
    for node, time, rise in (("tap", 0.8, 0.03 * IMPEDANCE), ("tee", 1.7, passed), ("end", 2.2, 2 * passed)):
        assert heads(network, node, time) == pytest.approx([100 + rise] * 2, abs=0.005 * rise)


@pytest.mark.parametrize("device", ["tank", "vessel"])
def test_a_store_swings_as_a_rigid_column(device):
    store = {"surge_tank": sv.SurgeTank(0.5)} if device == "tank" else {"air_vessel": sv.AirVessel(3.0)}
    nodes = {"r": Node(head=40), "j": Node(0, **store)}
    network = sv.Network(nodes, {"p": pipe("r", "j", 300)}, [stop("j", 0.1, 0.5)], horizon=60, step=0.025)
    loss = 0.02 * 300 / (2 * G * 0.3 * AREA**2)
    first, air = 40 - loss * 0.1**2, 101325 / (1000 * G)

    def head(stored):
        return first + stored / 0.5 if device == "tank" else (first + air) * (3 / (3 - stored)) ** 1.2 - air

    def rates(t, y):
        return [
            G * AREA / 300 * (40 - head(y[1]) - loss * y[0] * abs(y[0])),
            y[0] - np.interp(t, [0, 0.5], [0.1, 0]),
        ]

    times = np.linspace(0, 60, 200)
    exact = head(solve_ivp(rates, (0, 60), [0.1, 0], t_eval=times, rtol=1e-9, atol=1e-12).y[1])
    for found in heads(network, "j", times):
        assert np.sqrt(np.mean((found - exact) ** 2)) < 0.02 * np.ptp(exact)


def test_a_relief_valve_and_a_burst_meet_the_pipes_characteristic():
    nodes = {"r": Node(head=50), "j": Node(0, relief_valve=sv.ReliefValve(7e5, 60, 0.2)), "k": Node(0)}
    links = {"p": pipe("r", "j", 1200, friction=0), "q": pipe("r", "k", 1200, friction=0)}
    events = [stop("j", 0.05, 0.2), Event([0, 0.2], node="k", burst=[0, 0.002])]
    network = sv.Network(nodes, links, events, horizon=1.5)

    def relieved(head):
        bar = 1000 * G * head / 1e5
        return 60 / 3600 * np.clip((bar / 7 - 1) / 0.2, 0, 1) * bar**0.5

    lifted = brentq(lambda h: h - 50 - IMPEDANCE * (0.05 - relieved(h)), 50, 200)
    burst = brentq(lambda h: 50 - h - IMPEDANCE * 0.002 * h**0.5, 0, 50)
    assert lifted < 50 + 0.7 * 0.05 * IMPEDANCE
    assert heads(network, "j", 1.4) == pytest.approx([lifted] * 2, rel=0.01)
    assert heads(network, "k", 1.4) == pytest.approx([burst] * 2, rel=0.003)


def test_a_valve_between_two_pipes_raises_one_side_as_it_lowers_the_other():
    nodes = {"up": Node(head=120), "a": Node(0), "b": Node(0), "down": Node(head=100)}
    links = {
        "p": pipe("up", "a", 1200, friction=0),
        "V": valve("a", "b", 90),
        "q": pipe("b", "down", 1200, friction=0),
    }
    network = sv.Network(nodes, links, [shut(times=(0, 0.5))], horizon=1.8)
    jump = IMPEDANCE * 90 / 3600 * (1000 * G * 20 / 1e5) ** 0.5
    assert heads(network, "a", 1.5) == pytest.approx([120 + jump] * 2, rel=2e-3)
    assert heads(network, "b", 1.5) == pytest.approx([100 - jump] * 2, rel=4e-3)


def test_a_line_written_as_a_network_gives_the_lines_answer():
    pipes = [sv.Pipe(400, 0.3, 1100, 0.02, 9), sv.Pipe(300, 0.2, 950, 0.025, -21)]
    line = sv.Pipeline(pipes, 40 * 1000 * G, valve=sv.Valve(kv=120))
    nodes = {"r": Node(0, head=40), "j": Node(9), "v": Node(-12), "out": Node(head=-12)}
    links = {
        "1": Link("r", "j", sv.Pipe(400, 0.3, 1100, 0.02)),
        "2": Link("j", "v", sv.Pipe(300, 0.2, 950, 0.025)),
        "V": valve("v", "out", 120),
    }
    found = sv.simulate(sv.Network(nodes, links, [shut(times=(0, 6))], horizon=10)).trace
    expected = sv.simulate(line, sv.Stroke([0, 6], [1, 0]), settle_time=4).valve_trace
    pressure = np.interp(expected.times, found.times, (found["v"] + 12) * 1000 * G)
    assert np.abs(pressure - expected.pressure).max() < 0.01 * np.ptp(expected.pressure)
