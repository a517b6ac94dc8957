import numpy as np
import pytest
from networks import riser

import sv_jax as sv


@pytest.mark.slow
@pytest.mark.long_runs
def test_a_limit_that_no_vessel_can_keep_is_named_with_its_node():
    network = riser("smallest", step=0.025, watch="horizon")
    hopeless = sv.optimize(network, limits=sv.Limits(nodes={"knee": sv.Limits(min_pressure=4e5)}))
    assert not hopeless.feasible and "min_pressure fails by" in str(hopeless.violations[0])
    assert hopeless.violations[0].place == "node knee"


@pytest.mark.slow
@pytest.mark.long_runs
def test_the_shortest_strokes_keep_the_limits_and_the_rate():
    case = sv.load_case("town")
    controls = [sv.Control(name, 0, "shortest", 2) for name in ("V1", "V2")]
    design = sv.optimize(case.network, controls, limits=sv.Limits(10e5, 0, max_rate=0.4), effort=0)
    assert design.feasible and 9.9e5 < sv.verify(design.network).max_pressure < 10.01e5
    assert design.linear_verification.max_pressure > 10.2e5
    assert all(np.abs(np.diff(x.values) / np.diff(x.times)).max() < 0.4001 for x in design.schedule)


@pytest.mark.slow
def test_an_ensemble_and_a_users_objective():
    case = sv.load_case("town")
    objective = sv.Objective(lambda time, nodes, pressure: (pressure[nodes["mill"]] / 5e5) ** 8)
    design = case.optimize(
        objective=objective, limits=sv.Limits(), uncertainty=sv.Uncertainty(0.05, members=3), effort=0
    )
    assert design.verified_cost < 0.95 * design.linear_cost and len(design.spread.cost) >= 3


@pytest.mark.slow
@pytest.mark.parametrize("speed", [1000, 1089])
def test_the_wave_speeds_effect_on_a_peak_at_a_corner_is_allievis(speed):
    """A penstock without friction, whose highest pressure comes just as the first reflection does."""
    static, velocity, closing = 150 * 9806.65, 2.0, 5.0

    def highest(speed):
        ratio, opening = 1000 * speed * velocity / (2 * static), 1 - 2 * 600 / speed / closing
        return static * (np.sqrt((ratio * opening) ** 2 + 1 + 2 * ratio) - ratio * opening) ** 2

    nodes = {"lake": sv.Node(head=150), "mid": sv.Node(0), "end": sv.Node(0), "out": sv.Node(0, head=0)}
    links = {
        "upper": sv.Link("lake", "mid", sv.Pipe(240, 0.5, speed, 0.0)),
        "lower": sv.Link("mid", "end", sv.Pipe(360, 0.5, speed, 0.0)),
        "V": sv.Link("end", "out", sv.Valve(kv=3600 * velocity * np.pi / 16 / np.sqrt(static / 1e5))),
    }
    closure = sv.Event([0, closing], link="V", opening=[1, 0])
    found = sv.sensitivities(sv.Network(nodes, links, [closure], horizon=8, density=1000, watch="horizon"))
    expected = 0.1 * speed * (highest(speed + 1) - highest(speed - 1)) / 2
    assert found.of_wave_speeds == pytest.approx(expected, rel=0.1)
    assert sum(row.effect for row in found.rows if "wave_speed" in row.key) == pytest.approx(
        expected, rel=0.25
    )
