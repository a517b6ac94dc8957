"""The bundled examples, as the README runs them."""

import json
from pathlib import Path

import pandas
import pytest
from stored import assert_as_stored, assert_design_as_stored
from support import approx, summary

import sv_jax as sv

pytestmark = pytest.mark.slow
GAS = "node.station.air_vessel.gas_volume"


@pytest.mark.parametrize(
    "example",
    ["chen-xu", "water-main", "oil-line", "town", pytest.param("rising-main", marks=pytest.mark.long_runs)],
)
def test_a_simulation_gives_its_stored_summary(command, example):
    status, found = summary(command, "simulate", example)
    assert status == (found["verdict"] != "holds")
    assert_as_stored(example, found)


@pytest.mark.parametrize("example", ["water-main", "oil-line"])
def test_a_lines_design_improves_on_the_linear_closure(command, example):
    status, found = summary(command, "optimize", example, "--effort", 0)
    assert status == 0 and found["verified_cost"] < 0.8 * found["linear_cost"]
    # The oil line's least surge is 1% of its friction loss, which the leapfrog does not follow so closely.
    assert ["follows the flow" in text for text in found["warnings"]] == [True] * (example == "oil-line")
    assert_design_as_stored(example, found)


def test_the_towns_design_replays_and_is_ranked(command):
    status, best = summary(command, "optimize", "town", "--effort", 0, "--out", "run")
    assert status == 0 and best["gain"] > 0.2
    assert_design_as_stored("town", best)
    assert Path("run/schedule.csv").read_text().startswith("time_s,opening[V1],opening[V2]\n")
    status, again = summary(command, "simulate", "town", "--schedule", "run/schedule.csv")
    assert status == 0 and again["surge_pa"] == approx(best["surge_pa"], rel=2e-3)
    status, out, _ = command("sensitivities", "town", "--units", "us", "--out", "ranks")
    assert status == 0 and "psi" in out and len(pandas.read_csv("ranks/sensitivities.csv")) == 20


@pytest.mark.long_runs
def test_the_rising_main_gets_the_least_vessel_that_holds_in_every_load_case(command):
    status, out, _ = command("optimize", "rising-main", "--out", "run")
    found = json.loads(Path("run/summary.json").read_text("utf-8"))
    size, cases = found["sizes"]["station"], found["scenarios"]
    assert status == 0 and "The limits hold" in out
    assert [x["verdict"] for x in cases.values()] == ["holds"] * 8 and 50 <= size["kv_in"] < 2000
    assert_as_stored("rising-main-optimised", {"gas_volume_m3": size["gas_volume_m3"]}, rel=0.03)
    most = max(x["vessels"]["station"]["max_gas_volume_m3"] for x in cases.values())
    assert size["volume_m3"] == approx(most / 0.8)
    page = Path("run/report.html").read_text("utf-8")
    assert "Verdict: holds" in page and all(name in page for name in cases)
    assert "highest, unprotected" in page  # there a pump restarts into a cavity

    case, governing = sv.load_case("rising-main"), found["governed_by"][GAS]["scenario"]
    (network,) = (x.network for x in case.scenarios if x.name == governing)
    smaller = {GAS: 0.95 * size["gas_volume_m3"], "node.station.air_vessel.kv_in": size["kv_in"]}
    assert sv.verify(network.replace(smaller), limits=case.limits).verdict == "fails"
