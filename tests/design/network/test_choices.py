"""Designs from ranges and from catalogues, each against an answer that was got without a search."""

import itertools
import re
import tomllib

import numpy as np
import optax
import pytest
from networks import riser
from support import approx, stated_pump, summary, write

import sv_jax as sv
from sv_jax.design.study.study import kernel_of
from sv_jax.model.network.shape.devices import cut_off, removed

pytestmark = pytest.mark.long_runs

VESSEL = "node.station.air_vessel"
GAS, THROTTLE, FLYWHEEL = f"{VESSEL}.gas_volume", f"{VESSEL}.kv_in", "link.pump.inertia"
LIMITS = sv.Limits(7e5, 5e4)
SCENARIOS = [sv.Scenario("old", {"pipes.friction": 0.035}), sv.Scenario("new", {"pipes.friction": 0.012})]
CASE = f"""
network = {{ wave_speed = 1200, horizon = 30, step = 0.025 }}
limits = {{ max_pressure = "16 bar", min_pressure = "-0.4 bar", margin = "0.1 bar" }}
event = [{{ link = "pump", trip = 0.5 }}]
[node]
sump = {{ head = 5 }}
top = {{ head = 55 }}
station.air_vessel.exponent = 1.2
station.air_vessel.gas_volume = {{ among = [0, "0.3 m3", "1 m3"], prices = [0, 9, 30] }}
[link]
pump = {{ kind="pump", from="sump", to="station", {stated_pump(0.08, 58)}, inertia=1, rated_speed=150 }}
[link.main]
kind = "pipe"
from = "station"
to = "top"
diameter = 0.3
friction = 0.02
profile = [[0, 0], [390, 8], [420, 6], [900, 40.5], [1050, 22], [1500, 27]]
[[option]]
at = "crests"
[option.air_valve]
inflow_diameter = {{ among = ["80 mm"], prices = [2] }}
outflow_diameter = "8 mm"
discharge_coefficient = 0.6
"""


def verdict(values, **options):
    network = riser(step=0.025).replace(values)
    return sv.verify(network, limits=LIMITS, scenarios=SCENARIOS, **options).verdict


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{}, {"optimizer": optax.adam(0.05)}, {"uncertainty": sv.Uncertainty(friction=0.4, members=2)}],
    ids=["default", "adam", "ensemble"],
)
def test_gradients_find_the_throttle_with_which_the_vessel_is_least(options, monkeypatch):
    monkeypatch.delattr("sv_jax.design.choosing.tuner.by_values")
    free = {GAS: (0.1, 10), THROTTLE: (30, 3000)}
    design = sv.optimize(riser(step=0.025), limits=LIMITS, scenarios=SCENARIOS, free=free, **options)
    spread = {"uncertainty": options.get("uncertainty")}
    assert design.verdict == verdict(design.sizes, **spread) == "holds"
    for throttle in (30, design.sizes[THROTTLE], 300, 3000):
        assert verdict({GAS: 0.97 * design.sizes[GAS], THROTTLE: throttle}, **spread) == "fails"


@pytest.mark.slow
def test_a_catalogue_gives_what_trying_all_of_it_does():
    vessels, flywheels = {0.3: 10, 0.6: 14, 1.2: 20, 2.4: 40}, {1: 0, 10: 3, 30: 7, 90: 25}
    free = {
        key: {"among": [*x], "prices": [*x.values()]} for key, x in ((GAS, vessels), (FLYWHEEL, flywheels))
    }
    design = sv.optimize(riser(step=0.025), limits=LIMITS, scenarios=SCENARIOS, free=free)
    verdicts = sorted(
        (vessels[gas] + flywheels[inertia], verdict({GAS: gas, FLYWHEEL: inertia}))
        for gas, inertia in itertools.product(vessels, flywheels)
    )
    holding, shortlist = [price for price, found in verdicts if found == "holds"], design.shortlist
    assert [design.price, *(one.price for one in shortlist.next_cheapest)] == holding[:3]
    assert shortlist.is_exhaustive and shortlist.cheaper_tried == sum(x < holding[0] for x, _ in verdicts) > 0
    assert all(one.by.margin.room < 0 for one in shortlist.ruled_out)


@pytest.mark.slow
def test_a_priced_range_is_traded_against_a_list():
    """Each flywheel is tried with the least vessel that it needs."""
    flywheels, network = {1: 0, 30: 2, 90: 25}, riser(step=0.025)
    vessel = {GAS: {"between": [0.1, 5], "prices": [1, 50]}}
    options = {"limits": LIMITS, "scenarios": SCENARIOS}
    prices = [
        x + sv.optimize(network.replace({FLYWHEEL: j}), free=vessel, **options).price
        for j, x in flywheels.items()
    ]
    free = vessel | {FLYWHEEL: {"among": [*flywheels], "prices": [*flywheels.values()]}}
    design = sv.optimize(network, free=free, **options)
    assert design.price == approx(min(prices), rel=0.01) and design.price == approx(
        10 * design.sizes[GAS] + flywheels[design.sizes[FLYWHEEL]]
    )


def test_a_device_that_is_cut_off_is_as_if_it_were_not_there():
    network = kernel_of(riser(step=0.025, watch="horizon").replace({FLYWHEEL: 60})).network
    idle, bare, whole = (
        sv.verify(x) for x in (cut_off(network, [VESSEL]), removed(network, [VESSEL]), network)
    )
    assert (
        idle.trace.head == approx(bare.trace.head, abs=1e-6) and idle.max_pressure > whole.max_pressure + 5e4
    )


@pytest.mark.slow
def test_the_command_places_air_valves_keeps_its_margin_and_writes_a_case_that_gives_the_same(
    command, tmp_path
):
    status, found = summary(command, "optimize", write(CASE), "--out", "out")
    valves = {key.split(".")[1]: size for key, size in found["chosen"].items() if "air_valve" in key}
    assert (status, valves, found["chosen"][GAS], found["price"]) == (
        0,
        {"main-390": 0, "main-900": 0.08},
        0.3,
        11,
    )
    assert min(one["margin_pa"] for one in found["margins"] if "margin_pa" in one) >= 1e4
    assert found["all_cheaper_tried"] and [x["price"] for x in found["next_cheapest"]] == [13, 30]
    assert (found["ruled_out"][0]["price"], found["ruled_out"][0]["limit"]) == (9, "min_pressure")
    assert "It misses min_pressure, with the margin" in (tmp_path / "out/report.html").read_text("utf-8")
    keys = tomllib.loads((tmp_path / "out/design.toml").read_text("utf-8"))
    assert set(keys["node"]) == {"sump", "top", "station", "main-900"} and "option" not in keys
    _, again = summary(command, "simulate", "out/design.toml")
    assert again["verdict"] == "holds" and again["min_pressure_pa"] == approx(found["min_pressure_pa"], abs=1)
    row = sv.sweep("case.toml", {"limits.margin": ["0.05 bar"]}, "sweep").to_pandas()
    assert (row.price[0], row.verdict[0]) == (11, "holds")


def test_a_verdict_is_on_the_limits_and_warns_of_a_margin_that_is_not_kept():
    network = riser(step=0.025)
    highest = sv.verify(network).max_pressure
    seen = sv.verify(network, limits=sv.Limits(highest + 2e4, margin=3e4))
    assert seen.verdict == "holds" and re.search("kept by 20(.0.)? kPa .* limits.margin", seen.warnings[-1])
    free = {GAS: {"among": [0.9, 1.0]}}
    design = sv.optimize(network, limits=sv.Limits(highest + 2e4, margin=3e4), free=free)
    assert [one.limit for one in design.violations] == ["margin"] and design.sizes == {GAS: 1.0}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[0, 9, 30]", "[0, 9]", r"gas_volume has prices = \[0, 9\]. Give 3 plain numbers"),
        ("[0, 9, 30]", '[0, "9 €", 30]', "Give 3 plain numbers"),
        ('"1 m3"]', '"300 L"]', "gas_volume lists a value twice"),
        ('"1 m3"]', '"1 m"]', "not the unit of a volume"),
        ("[0, 9, 30]", "[0, 9, 30], value = 2", "any value from among them"),
        ('[0, "0.3 m3", "1 m3"], prices = [0, 9, 30]', "[0]", "lists only 0"),
        ("inertia=1", "inertia={ among = [0, 5] }", "inertia is 0, but it must be positive"),
        ('"crests"', '"crest"', 'option.1.at is "crest". Give "crests"'),
        ('"crests"', '["staton"]', 'names "staton", which is no node. Did you mean "station"'),
        ("[option.air_valve]", "[option.airvalve]", 'Did you mean "air_valve"'),
        ('{ among = ["80 mm"], prices = [2] }', '"80 mm"', "has no list of sizes"),
        ("[390, 8], [420, 6], [900, 40.5], [1050, 22], ", "", "no profile has one"),
        ("[node]", '[node]\nx = { on = "mian", chainage = 5 }', 'node.x.on is "mian", .* "main"'),
        ("[node]", '[node]\nx = { on = "main", chainage = "2 km" }', "inside its survey, from 0 to 1500 m"),
        ('"0.1 bar"', "0.1", 'limits.margin is 0.1, .* "0.1 bar"'),
        ("", "", "gas_volume is a list, from which only optimize can choose"),
    ],
)
def test_a_mistake_in_a_catalogue_is_named(command, old, new, message):
    status, _, errors = command("simulate", write(CASE.replace(old, new)))
    assert status == 2 and re.search(message, " ".join(errors.split())), errors


def test_a_node_stands_on_a_survey_between_its_rows(here):
    text = CASE.partition("[[option]]")[0].replace(
        "[node]", '[node]\nx = { on = "main", chainage = "0+195" }'
    )
    network = sv.load_case(write(text)).network
    assert network["node.x.elevation"] == approx(4) and np.asarray(network.pipes.length) == approx(
        [195, 1305]
    )


@pytest.mark.slow
def test_a_regulators_rate_is_found_between_the_slow_that_surges_and_the_quick_that_hunts(here):
    text = """
    network = { wave_speed = 1100, demand_model = "orifice", step = 0.03 }
    limits = { max_pressure = "12 bar", min_pressure = "0 bar" }
    event = [{ node = "hydrant", times = [2, 32], demand = [0.025, 0] }]
    [node]
    tank = { head = 95, elevation = 90 }
    up = { elevation = 20 }
    down = { elevation = 20 }
    hydrant = { elevation = 10, demand = 0.025, max_pressure = 6e5 }
    town = { elevation = 12, demand = 0.008 }
    [link]
    trunk = { kind="pipe", from="tank", to="up", length=2000, diameter=0.25, friction=0.02 }
    street = { kind="pipe", from="down", to="town", length=800, diameter=0.2, friction=0.022 }
    lane = { kind="pipe", from="town", to="hydrant", length=300, diameter=0.15, friction=0.022 }
    [link.prv]
    kind = "valve"
    from = "up"
    to = "down"
    kv = 400
    regulator = { pressure = "3 bar", rate = { between = [0.0002, 0.003], value = 0.003 } }
    """
    design = sv.load_case(write(text)).optimize()
    assert design.verdict == "holds" and 0.0005 < design.sizes["link.prv.regulator.rate"] < 0.002
