"""Regulators, against hand calculation. `tests/files/cases/test_epanet.py` has EPANET's final states."""

import math

import numpy as np
import pytest
from networks import G, apart, both, pipe
from support import approx

import sv_jax as sv
from sv_jax import Event, Link, Node

WEIGHT = 1000 * G
PIPE, OPEN = 8 * 0.02 * 600 / (G * math.pi**2 * 0.3**5), 100 * (3600 / 1000) ** 2 / G  # m for each (m³/s)²


def zone(regulator, low=20, events=(), horizon=1, **options):
    nodes = {
        "lake": Node(0, head=100),
        "up": Node(10),
        "down": Node(5),
        "far": Node(0),
        "low": Node(0, head=low),
    }
    links = {
        "a": pipe("lake", "up"),
        "R": Link("up", "down", sv.Valve(kv=1000), regulator=regulator),
        "b": pipe("down", "far", 300),
        "c": pipe("far", "low", 300),
    }
    return sv.Network(nodes, links, events, horizon=horizon, **options)


WIDE = math.sqrt(80 / (2 * PIPE + OPEN))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("setting", "value", "flow"),
    [
        ("pressure", 20 * WEIGHT, math.sqrt(5 / PIPE)),
        ("pressure", 90 * WEIGHT, WIDE),
        ("pressure", 10 * WEIGHT, 0),
        ("upstream_pressure", 85 * WEIGHT, math.sqrt(5 / PIPE)),
        ("upstream_pressure", 10 * WEIGHT, WIDE),
        ("upstream_pressure", 95 * WEIGHT, 0),
        ("flow", 0.05, 0.05),
        ("flow", 5.0, WIDE),
    ],
)
def test_it_starts_active_open_or_shut_and_stays(setting, value, flow):
    network = zone(sv.Regulator(**{setting: value}, rate=0.01), step=0.025)
    run = sv.simulate(network)
    assert run.flow[:, run.links["R"]] == approx(flow, abs=1e-8) and np.ptp(run.head, axis=0).max() < 1e-6
    opening = flow and math.sqrt(OPEN / (80 / flow**2 - 2 * PIPE))
    seen = sv.verify(network).operation.opening
    assert (seen.lowest[0], seen.highest[0]) == approx((opening, opening), abs=1e-7)


def test_it_moves_at_its_rate_and_brings_the_pressure_back():
    burst = Event([1, 1.5], node="far", burst=[0, 0.02])
    network = zone(sv.Regulator(20 * WEIGHT, rate=0.002), events=[burst], horizon=120, step=0.01)
    seen = sv.verify(network)
    error, opening = 25 - seen.trace["down"], seen.operation.opening["R"]
    assert opening[-1] - opening[0] == approx(0.002 * np.trapezoid(error, seen.trace.times), rel=1e-3)
    assert error.max() > 5 and abs(error[-1]) < 0.02 and apart(sv.simulate(network), seen) < 1e-3


@pytest.mark.slow
@pytest.mark.long_runs
@pytest.mark.parametrize(
    "setting", [{"pressure": 20 * WEIGHT}, {"flow": 0.05}, {"upstream_pressure": 85 * WEIGHT}]
)
def test_one_too_quick_for_the_step_follows_its_setting_and_does_not_chatter(setting):
    bursts = [Event([1, 9], node=name, burst=[0, 0.004]) for name in ("up", "far")]
    network = zone(sv.Regulator(**setting, rate=100), events=bursts, horizon=120, step=0.01)
    run = sv.simulate(network)
    for _, head in both(network, "down"):
        assert np.abs(np.diff(head[-500:], 2)).max() < 0.01
    found = {
        "pressure": WEIGHT * (run.trace["down"][-1] - 5),
        "upstream_pressure": WEIGHT * (run.trace["up"][-1] - 10),
        "flow": run.flow[-1, run.links["R"]],
    }
    assert {key: found[key] for key in setting} == approx(setting, rel=1e-3)


@pytest.mark.slow
def test_regulators_side_by_side_and_in_series_settle_as_by_hand():
    def reducing(start, end, head):
        return Link(start, end, sv.Valve(kv=800), regulator=sv.Regulator(head * WEIGHT, rate=0.001))

    nodes = {
        "lake": Node(0, head=100),
        "a": Node(0),
        "b": Node(0),
        "c": Node(0, 0.02),
        "d": Node(0),
        "e": Node(0),
    }
    links = {
        "main": pipe("lake", "a"),
        "lead": reducing("a", "b", 60),
        "standby": reducing("a", "b", 55),
        "on": pipe("b", "c"),
        "second": reducing("c", "d", 30),
        "dead end": pipe("d", "e"),
    }
    run = sv.simulate(sv.Network(nodes, links, horizon=1))
    assert [run.trace[x][-1] for x in "bce"] == approx([60, 60 - PIPE * 0.02**2, 30], abs=1e-4)
    assert [run.flow[-1, run.links[x]] for x in ("lead", "standby")] == approx([0.02, 0], abs=1e-7)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: zone(sv.Regulator(2e5)), "link.R.regulator needs a rate"),
        (lambda: zone(sv.Regulator(2e5, flow=0.1, rate=1)), "and one of pressure"),
        (lambda: zone(sv.Regulator(2e5, rate=-1)), "link.R.regulator.rate is -1"),
        (
            lambda: zone(sv.Regulator(2e5, rate=1), events=[Event([0, 1], link="R", opening=[1, 0])]),
            "moves that valve",
        ),
    ],
)
def test_what_cannot_be_meant_is_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.slow
@pytest.mark.long_runs
def test_a_quick_one_does_not_ring_a_short_wide_pipe_in_the_verifier():
    """The pipe's echo returns in two steps. With no event, only round-off is there to grow."""
    nodes = {
        "lake": sv.Node(0, head=120),
        "a": sv.Node(0),
        "b": sv.Node(0),
        "c": sv.Node(0),
        "tap": sv.Node(0, 0.01),
    }
    links = {
        "feed": sv.Link("lake", "a", sv.Pipe(700, 0.3, 1200, 0.02)),
        "PRV": sv.Link("a", "b", sv.Valve(kv=2000), regulator=sv.Regulator(3.8e5, rate=1e6)),
        "header": sv.Link("b", "c", sv.Pipe(12, 1.0, 1200, 0.02)),
        "street": sv.Link("c", "tap", sv.Pipe(500, 0.2, 1200, 0.02)),
    }
    seen = sv.verify(sv.Network(nodes, links, horizon=5, step=0.02))
    assert seen.verdict == "holds" and max(seen.surge, seen.fall) < 1


def hunter(rate, horizon=None):
    """Its taps shut to a sixth of their flow, at which the street's echo comes back almost whole."""
    nodes = {"lake": Node(0, head=90), "up": Node(0), "down": Node(0), "far": Node(0), "out": Node(head=0)}
    links = {
        "trunk": pipe("lake", "up", 1200, 0.2, speed=1000),
        "R": Link("up", "down", sv.Valve(kv=150), regulator=sv.Regulator(40 * WEIGHT, rate=rate)),
        "street": pipe("down", "far", 300, 0.2, speed=1000),
        "taps": Link("far", "out", sv.Valve(kv=30)),
    }
    taps = Event([0, 40], link="taps", opening=[1, 0.15])
    return sv.Network(nodes, links, [taps], step=0.05, horizon=horizon)


@pytest.mark.slow
@pytest.mark.long_runs
def test_one_that_hunts_late_fails_or_is_said_never_to_settle():
    """A separate characteristics solver has the swing level off between 91 and 1,667 kPa, after 420 s."""
    broken, roomy = (sv.verify(hunter(0.01), limits=sv.Limits(x)) for x in (13e5, 20e5))
    assert broken.verdict == "fails" and roomy.verdict == "holds"
    assert (roomy.min_pressure, roomy.max_pressure) == approx((91e3, 1667e3), abs=5e3)
    assert [("never settles" in x, "still growing" in x) for x in roomy.warnings] == [(True, False)]
    calm = sv.verify(hunter(0.001), limits=sv.Limits(13e5))
    assert calm.verdict == "holds" and not any("never settles" in x for x in calm.warnings)


@pytest.mark.slow
@pytest.mark.long_runs
def test_the_linear_model_grows_as_the_full_one_does():
    nudge = Event([0, 1], link="taps", opening=[0.15, 0.149999])
    mode = max(
        sv.linearize(hunter(0.01), nudge, inputs="link.taps.opening", outputs="up").modes(8), key=np.real
    )
    trace = sv.verify(hunter(0.01, 120), nudge).trace
    early, late = (np.ptp(trace["up"][(trace.times > t) & (trace.times < t + 20)]) for t in (50, 100))
    assert mode.real == approx(math.log(late / early) / 50, rel=0.1)
