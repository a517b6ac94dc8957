"""Against the exact laminar solution, which the Laplace transform gives."""

import jax
import numpy as np
import pytest
from scipy.special import ive

import sv_jax as sv

LENGTH, BORE, SPEED, NU, DENSITY, FLOW, CLOSING = 36.1, 0.0254, 1324.0, 39.67e-6, 878.0, 0.128, 0.01
JOUKOWSKY = DENSITY * SPEED * FLOW


def exact(times):
    """The rise at the valve, by a damped Fourier series."""
    span, count = 8 * times[-1], 2**17
    s = 12 / span + 2j * np.pi * np.arange(count // 2 + 1) / span
    radius = BORE / 2 * np.sqrt(s / NU)
    slowing = np.sqrt(ive(0, radius) / ive(2, radius))
    ramp = (1 - np.exp(-s * CLOSING)) / (CLOSING * s**2)
    clock = np.arange(count) * span / count
    series = np.fft.irfft(JOUKOWSKY * slowing * np.tanh(s * slowing * LENGTH / SPEED) * ramp) * count / span
    return np.interp(times, clock, series * np.exp(12 * clock / span))


def oil_line(friction="unsteady", speed=SPEED):
    pipe = sv.Pipe(LENGTH, BORE, speed, 0.0, laminar=True)
    return sv.Pipeline([pipe], 1e6, DENSITY, viscosity=NU * DENSITY, friction=friction)


def error(times, pressure):
    return np.abs(pressure - pressure[0] - exact(np.asarray(times))).max() / JOUKOWSKY


def test_both_solvers_follow_the_exact_laminar_solution_on_a_line():
    closure = sv.Schedule([0, CLOSING], [FLOW, 0])
    trace, seen = (
        sv.simulate(oil_line(), closure, settle_time=0.5).valve_trace,
        sv.verify(oil_line(), closure, settle_time=0.5),
    )
    plain = sv.verify(oil_line("steady"), closure, settle_time=0.5)
    assert error(trace.times, trace.pressure) < 0.02 and error(seen.times, seen.valve_pressure) < 0.02
    assert error(plain.times, plain.valve_pressure) > 0.2


@pytest.mark.slow
@pytest.mark.long_runs
def test_and_on_a_network():
    event = sv.Event([0, CLOSING], node="v", demand=[FLOW * np.pi / 4 * BORE**2, 0])
    nodes, links = {"r": sv.Node(head=100), "v": sv.Node(0)}, {"p": sv.Link("r", "v", oil_line().pipes[0])}
    network = sv.Network(
        nodes, links, [event], horizon=0.5, density=DENSITY, viscosity=NU * DENSITY, friction="unsteady"
    )
    for result in (sv.simulate(network), sv.verify(network)):
        assert error(result.trace.times, result.trace["v"] * DENSITY * 9.80665) < 0.02


@pytest.mark.slow
@pytest.mark.long_runs
def test_turbulent_flow_and_its_gradient():
    def line(speed, friction="unsteady"):
        return sv.Pipeline([sv.Pipe(37.2, 0.022, speed, 0.035)], 6e5, friction=friction)

    closure, options = sv.Schedule([0, 0.02], [0.3, 0]), {"settle_time": 0.8, "cells": 48}
    costs = [
        sv.verify(line(1319.0, friction), closure, settle_time=0.8).cost
        for friction in ("steady", "unsteady")
    ]
    assert costs[1] < 0.9 * costs[0] and sv.cost(line(1319.0), closure, **options) == pytest.approx(
        costs[1], rel=0.02
    )
    low, high = (sv.cost(line(1319.0 + x), closure, **options) for x in (-0.01, 0.01))
    slope = jax.grad(lambda speed: sv.cost(line(speed), closure, **options))(1319.0)
    assert float(slope) == pytest.approx(float(high - low) / 0.02, rel=1e-4)
