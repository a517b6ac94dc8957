"""Load cases, and one design for all of them."""

import math
import re

import pytest
from networks import G, looped, riser
from support import approx, compilations, stated_pump, summary, write

import sv_jax as sv
from sv_jax import Event, Scenario
from sv_jax.design.criteria import Criteria
from sv_jax.design.ensemble import Spread
from sv_jax.design.study.judging import verifying
from sv_jax.design.study.study import Stated, study_of
from sv_jax.runtime.jobs import complete

pytestmark = pytest.mark.long_runs

GAS = "node.station.air_vessel.gas_volume"
LIMITS = sv.Limits(8e5, 5e4)
SCENARIOS = [
    Scenario("old pipe", {"pipes.friction": 0.035}),
    Scenario("new pipe", {"pipes.friction": 0.012, "node.sump.head": 7}),
    Scenario("stop", events=[Event([1, 6, 20], link="pump", speed=[1, 0.8, 0])]),
    Scenario("restart", events=[Event(link="pump", trip=0.5), Event([20, 30], link="pump", speed=[0, 1])]),
]
CASE = """
network = { wave_speed = 1200, horizon = 30, step = 0.025 }
limits = { max_pressure = "8 bar", min_pressure = "0.5 bar" }
event = [{ link = "pump", trip = 0.5 }]
[node]
sump = { head = 5 }
station = { elevation = 0, air_vessel = { exponent = 1.2, gas_volume = 1.0 } }
top = { elevation = 45, head = 55 }
[link]
pump = { kind="pump", from="sump", to="station", flow=0.08, head=58, inertia=1, rated_speed=150 }
main = { kind = "pipe", from = "station", to = "top", length = 1500, diameter = 0.3, friction = 0.02 }
[[scenario]]
name = "old pipe"
set = { "link.main.friction" = 0.035 }
[[scenario]]
name = "new pipe"
set = { link.main.friction = 0.012, "node.sump.head" = "23 ft" }
""".replace("flow=0.08, head=58", stated_pump(0.08, 58))


def alone(network, scenario, limits=LIMITS):
    return sv.verify(network.replace(scenario.set or {}), scenario.events, limits=limits)


@pytest.mark.slow
def test_load_cases_compile_once_and_each_is_as_if_alone():
    network = riser(1.0, step=0.0125)
    with compilations() as names:
        study = sv.verify(network, limits=LIMITS, scenarios=SCENARIOS)
    assert sum("advance" in name for name in names) <= 1  # for both grids
    own = {x.name: alone(network, x) for x in SCENARIOS}
    for name, seen in own.items():
        found = study.scenarios[name]
        assert (found.min_pressure, found.max_pressure) == approx(
            (seen.min_pressure, seen.max_pressure), rel=1e-6
        )
    assert study.max_pressure == approx(max(x.max_pressure for x in own.values()), rel=1e-6)
    assert study.verdict == own[study.governing].verdict == "fails" and own["old pipe"].verdict == "holds"
    assert list(study.to_pandas().index) == list(own) and study.governing in repr(study)


@pytest.mark.slow
def test_one_schedule_suits_all_load_cases():
    nodes = {"lake": sv.Node(0, head=60), "end": sv.Node(0), "out": sv.Node(head=0)}
    links = {
        "p": sv.Link("lake", "end", sv.Pipe(600, 0.3, 1200, 0.02)),
        "V": sv.Link("end", "out", sv.Valve("gate", kv=300)),
    }
    network, control = sv.Network(nodes, links, horizon=10, step=0.025), sv.Control("V", 0, 6, 2)
    scenarios = [
        Scenario("low"),
        Scenario("high", {"node.lake.head": 90}),
        Scenario("burst", events=[Event([0, 1], node="end", burst=[0, 1e-3])], controls=[]),
    ]
    design = sv.optimize(network, control, scenarios=scenarios, effort=0.3)
    linear = sv.verify(network, Event([0, 6], link="V", opening=[1, 0]), sv.Peak(), scenarios=scenarios[:2])
    replayed = sv.verify(network, design.schedule, sv.Peak(), scenarios=scenarios[:2])
    assert design.verified_cost == approx(max(x.cost for x in replayed.scenarios.values()), rel=1e-3)
    assert design.verified_cost < 0.8 * max(x.cost for x in linear.scenarios.values())
    assert len(design.verification.case("burst").network.events) == 1


@pytest.mark.slow
def test_a_load_case_that_cannot_be_run_loses_no_other(command, tmp_path):
    text = (
        CASE.replace("= 1.0 }", "= 3.0 }")
        + '[[scenario]]\nname = "=odd"\nset = { "node.station.air_vessel.water_level" = 90 }\n'
    )
    text += '[[scenario]]\nname = "own"\n[scenario.limits]\nmax_pressure = "20 bar"\n'
    text += '[[scenario.event]]\nlink = "pump"\ntimes = [0, 9]\nspeed = [1, 0]\n'
    status, found = summary(command, "simulate", write(text), "--out", "out")
    own = found["scenarios"]
    assert (status, found["verdict"]) == (1, "unproven") and [x["key"] for x in found["unproven"]] == [
        "scenario.3"
    ]
    assert [x["verdict"] for x in own.values()] == [
        "holds",
        "holds",
        "unproven",
        "holds",
    ] and "water_level" in own["=odd"]["error"]
    assert (
        found["max_pressure_pa"] == own["new pipe"]["max_pressure_pa"]
        and found["max_pressure_scenario"] == "new pipe"
    )
    assert own["own"]["margins"][0]["bound_pa"] == 2e6 and own["own"]["pumps"]["pump"]["min_speed"] == 0
    assert own["new pipe"]["pumps"]["pump"]["head_m"] == approx(
        55
        - 23 * 0.3048
        + 8 * 0.012 * 1500 * own["new pipe"]["pumps"]["pump"]["flow_m3_s"] ** 2 / (G * math.pi**2 * 0.3**5)
    )
    assert "'=odd" in (tmp_path / "out/scenarios.csv").read_text() and (tmp_path / "out/trace-4.csv").exists()
    rows = sv.sweep("case.toml", {GAS: [0.3]}, "sweep", simulate=True).to_pandas()
    assert rows.verdict[0] == "fails" and 'In "new pipe"' in rows.message[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"link.main.friction"', '"link.man.friction"', 'scenario "old pipe": .*names no link'),
        ('"23 ft"', '"23 kg"', 'scenario "new pipe": node.sump.head is "23 kg"'),
        ('"new pipe"', '"old pipe"', 'Two scenarios are called "old pipe"'),
        ('name = "new pipe"', "", "scenario.2.name is missing"),
        ('"link.main.friction" = 0.035', '"objective.kind" = "trough"', "same in all load cases"),
        ("= 1.0 }", "= { between = [3, 1] } }", "gas_volume is .* the lesser first"),
        ("= 1.0 }", '= { between = [1, "3 m"] } }', "not the unit of a volume"),
        ("= 1.0 }", "= { between = [1, 3] } }", "only optimize can choose"),
        ('"8 bar"', "{ between = [7e5, 9e5] }", "limits.max_pressure cannot be left to choose"),
        ("[node]", '[output]\nroute = ["station", "tpo"]\n[node]', 'no node "tpo"'),
    ],
)
def test_bad_input_is_refused_before_anything_runs(command, old, new, message):
    status, _, errors = command("simulate", write(CASE.replace(old, new)))
    assert status == 2 and re.search(message, " ".join(errors.split())), errors


def test_the_example_is_written_with_its_survey_and_never_over_another(command, tmp_path):
    assert command("init", "--example", "rising-main")[0] == 0
    case = sv.load_case("case.toml")
    assert len(case.scenarios) == 8 and [x.is_size for x in case.free.ranges] == [True, False]
    write("mine", "rising-main-survey.csv")
    assert (
        command("init", "other.toml", "--example", "rising-main")[0] == 2
        and not (tmp_path / "other.toml").exists()
    )


def test_an_epanet_file_is_offered_a_trip_for_each_running_pump(command, tmp_path):
    pytest.importorskip("epanet_plus")
    pumps = "[PUMPS]\n1 S A HEAD c\n2 S A HEAD c\n3 S A HEAD c\n[STATUS]\n3 Closed\n[CURVES]\nc 40 50\n"
    write(
        f"[JUNCTIONS]\nA 0 0\n[RESERVOIRS]\nS 0\nT 40\n[PIPES]\nP A T 900 300 120\n{pumps}[OPTIONS]\nUnits "
        "LPS\n",
        "two.inp",
    )
    command("init", "--epanet", "two.inp")
    before, first, rest = (tmp_path / "case.toml").read_text("utf-8").partition("# [link.")
    case = sv.load_case(write(before + (first + rest).replace("# [", "[", 1).replace("\n# ", "\n")))
    assert [[event.target for event in x.network.events] for x in case.scenarios] == [
        ["1"],
        ["2"],
        ["1", "2"],
    ]


@pytest.mark.slow
def test_the_limit_that_a_smaller_size_breaks_first_governs_though_another_then_breaks_more():
    """By a rigid column, the floor needs 0.5613 m³ with the old pipe, and the ceiling 0.5539 with the new."""
    nodes = {"s": sv.Node(0, -0.05, air_vessel=sv.AirVessel("smallest", 1.2)), "top": sv.Node(0, head=45)}
    links = {"main": sv.Link("s", "top", sv.Pipe(400, 0.25, 1400, 0.012))}
    network = sv.Network(
        nodes, links, [sv.Event([0, 0.01], node="s", demand=[-0.05, 0])], horizon=20, step=0.01
    )
    cases = [sv.Scenario("new"), sv.Scenario("old", {"link.main.friction": 0.03, "node.top.head": 42})]
    design = sv.optimize(network, limits=sv.Limits(6e5, 3e5), scenarios=cases)
    ((key, governing),) = design.governing.items()
    assert design.sizes[key] == approx(0.5613, rel=0.01)
    assert (governing.scenario, governing.margin.limit) == ("old", "min_pressure")


@pytest.mark.slow
def test_bursts_demands_and_strokes_share_one_program_and_keep_their_costs():
    network, objective = looped(watch="horizon"), sv.Deviation()
    first, second = [name for name in network.names("nodes") if network[f"node.{name}.demand"] > 0][:2]
    drawn = float(network[f"node.{second}.demand"])
    scenarios = [
        Scenario("shut"),
        Scenario(
            "in two",
            events=[Event([0, 1], link="V", opening=[1, 0.7]), Event([2, 3], link="V", opening=[0.7, 0.2])],
        ),
        Scenario("burst", events=[Event([1, 2], node=first, burst=[0, 0.002])]),
        Scenario("hydrant", events=[Event([1, 2, 3], node=second, demand=[drawn, 3 * drawn, drawn])]),
    ]
    study = study_of(Stated(network, None, scenarios), Criteria(objective, sv.Limits(), cells=96), Spread())
    with compilations() as names:
        found = complete(verifying(study, "both solvers"))
    assert [sum(program in name for name in names) for program in ("advance", "heads_of")] == [1, 1]
    for name, seen in found.scenarios.items():
        assert seen.comparison.cost == approx(seen.cost, rel=0.03) and seen.comparison.agreement < 0.01, name
    assert found.scenarios["shut"].cost == approx(sv.verify(network, objective=objective).cost, rel=0.01)


def test_each_load_case_is_judged_over_its_ensemble():
    network, doubt = riser(1.0, watch="horizon"), sv.Uncertainty(friction=0.5, members=2)
    nominal = sv.verify(network, scenarios=SCENARIOS[:2])
    limits = sv.Limits(nominal.max_pressure + 3e3)
    seen = sv.verify(network, limits=limits, scenarios=SCENARIOS[:2], uncertainty=doubt)
    smooth = sv.verify(network.replace({"pipes.friction": 0.006, "node.sump.head": 7}))
    assert seen.ensemble.response.max_pressure.max() == approx(smooth.max_pressure, rel=1e-4)
    assert [x.verdict for x in seen.scenarios.values()] == ["holds", "fails"]
    assert 'In "new pipe": With the friction 50.0% low, the limit max_pressure' in seen.judgement.findings[0]
