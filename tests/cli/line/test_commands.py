import contextlib
import json
from pathlib import Path

import numpy as np
import pandas
import pytest
from support import CASE, approx, python, write

import sv_jax as sv


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_help_answers_without_jax():
    code = """
import sys
from sv_jax.cli.app import app
for arguments in (["--help"], ["sweep", "--help"], ["--version"]):
    app(arguments, standalone_mode=False)
assert "jax" not in sys.modules
"""
    assert "check-gradients" in python(code).stdout


def test_optimize_spares_a_case_that_has_the_name_of_its_design(command, tmp_path):
    (tmp_path / "design.toml").write_text("# mine")
    status, _, errors = command("optimize", "chen-xu", "--out", ".")
    assert (
        status == 2 and "a case of your own" in errors and (tmp_path / "design.toml").read_text() == "# mine"
    )


def test_init_writes_a_case_that_runs_and_never_overwrites(command):
    assert command("init")[0] == 0
    case = sv.load_case("case.toml")
    assert case.closure.control == "opening" and case.line.valve.kv == 4400 and case.notes == ()
    assert command("simulate", "case.toml")[0] in (0, 1)
    status, out, _ = command("simulate", write(CASE, "paper.toml"), "--out", "run", "--json")
    summary = json.loads(out)
    assert status == 0 and summary == json.loads(Path("run/summary.json").read_text())
    assert summary["format"] == 1 and summary["warnings"] == [] and summary["pressure_datum"] == "gauge"
    assert summary["max_pressure_pa"] == approx(224.45e3, abs=10)
    assert summary["cost"] == approx(summary["verified_cost"], rel=1e-3)
    assert set(contents("run")) == {"trace.csv", "envelope.csv", "report.png", "report.html", "summary.json"}
    trace, envelope = pandas.read_csv("run/trace.csv"), pandas.read_csv("run/envelope.csv")
    assert list(trace)[:2] == ["time_s", "valve_pressure_pa"] and trace.valve_pressure_pa[0] == approx(1.4e5)
    assert envelope.max_gauge_pressure_pa.max() == approx(summary["max_pressure_pa"])

    write("mine")
    assert command("init")[0] == 2 and Path("case.toml").read_text() == "mine"


@pytest.mark.slow
@pytest.mark.long_runs
def test_optimize_writes_a_schedule_and_a_stroke_that_simulate_reads_back(command):
    case = write(CASE + "[valve]\n", "$x^$.toml")
    status, out, err = command("optimize", case, "--effort", 0.1, "--out", "run")
    summary = json.loads(Path("run/summary.json").read_text())
    assert status == 0 and "Searching the knots" in err
    assert "linear" in out and "optimised" in out and "wave speed 5% low or high" in out
    assert (
        summary["feasible"] and summary["duration_s"] == 10 and summary["cost"] < summary["linear_cost"] / 4
    )
    assert Path("run/schedule.csv").read_text().startswith("time_s,velocity_m_s,flow_m3_s\n0.0,2.0,")
    for name, tolerance in (("schedule.csv", 1e-3), ("stroke.csv", 0.02)):
        replayed = json.loads(command("simulate", case, "--schedule", f"run/{name}", "--json")[1])
        assert replayed["verified_cost"] == approx(summary["verified_cost"], rel=tolerance)

    assert (
        command("optimize", write(CASE), "--start", "run/schedule.csv", "--effort", 0, "--out", "run")[0] == 0
    )
    assert not Path("run/stroke.csv").exists()
    assert json.loads(Path("run/summary.json").read_text())["verified_cost"] < 1.01 * summary["verified_cost"]


@pytest.mark.slow
def test_a_failed_limit_exits_with_1_and_still_writes(command):
    case = write(CASE + 'segments = 1\n[limits]\nmax_pressure = "2.05 bar"\n')
    status, out, _ = command("optimize", case, "--effort", 0, "--out", "run", "--units", "us")
    summary = json.loads(Path("run/summary.json").read_text())
    assert status == 1 and not summary["feasible"] and Path("run/schedule.csv").exists()
    assert "INFEASIBLE" in out and "psi gauge" in out and "kPa" not in out
    assert f"max_pressure fails by {summary['violations'][0]['excess'] / 6894.757:.2f}"[:-1] in out
    assert command("simulate", case)[0] == 1


def test_vapour_pressure_is_a_warning_in_simulate(command):
    status, out, _ = command("simulate", write(CASE.replace("10 s", "0.5 s")))
    assert status == 0 and "Warning: Pressure falls below vapour pressure" in out


@pytest.mark.slow
def test_an_ensemble_is_reported(command):
    case = write(CASE + "segments = 1\n[uncertainty]\nwave_speed = 0.02\nfriction = 0.2\nmembers = 3\n")
    status, out, _ = command("optimize", case, "--effort", 0, "--out", "run")
    summary = json.loads(Path("run/summary.json").read_text())
    assert status == 0 and "mean of the ensemble" in out
    assert summary["verified_cost"] < summary["ensemble"]["worst_cost"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["optimize", "gone.toml"], "There is no case file gone.toml"),
        (["optimize", "."], "Cannot read the case file"),
        (["optimize", "chen-xu", "--effort", -1], "effort is -1"),
        (["optimize", "chen-xu", "--units", "imperial"], "units is 'imperial'"),
        (["optimize", "long.toml"], "duration plus settle_time"),
        (["simulate", "chen-xu", "--cells", 10**9], "cells is 1000000000"),
        (["simulate", "chen-xu", "--schedule", "long.toml"], "has no header"),
        (["check-gradients", "chen-xu", "--cells", 0], "cells is 0"),
        (["sweep", "chen-xu", "--table", "gone.csv"], "Cannot read the sweep table"),
    ],
)
def test_bad_input_gives_one_message_and_loses_nothing(command, arguments, message):
    write(CASE.replace("10 s", "1e9 s"), "long.toml")
    Path("run").mkdir()
    write("earlier", "run/summary.json")
    status, out, err = command(*arguments, "--out", "run")
    assert (status, out) == (2, "") and message in err and err.count("Error") == 1
    assert contents("run") == {"summary.json": b"earlier"}


@pytest.mark.slow
def test_check_gradients_runs_what_applies_and_fails_past_a_tolerance(command, monkeypatch):
    status, out, _ = command("check-gradients", "water-main")
    assert status == 0 and "The costate applies to" in out and "Passed." in out
    monkeypatch.setitem(sv.check_gradients.__globals__["TOLERANCES"], "finite_difference", 0.0)
    status, out, _ = command("check-gradients", "water-main")
    assert status == 1 and "FAILED: finite_difference" in out


@pytest.mark.slow
def test_reproduce(command):
    status, out, _ = command("reproduce", "--out", "run", "--json")
    summary = json.loads(out)
    for name, on_grid, converged in (
        ("linear", 4.115405e-3, 4.04968e-3),
        ("uniform", 1.4874e-3, 1.195e-3),
        ("table", 1.190860e-3, 1.57385e-3),
    ):
        assert (summary[name]["paper_grid"], summary[name]["converged"]) == approx(
            (on_grid, converged), rel=1e-3
        )
    assert status == 0 and summary["time_scaled"]["paper_grid"] <= 1.163e-3
    assert sum(name.endswith(".png") for name in contents("run")) == 4
    np.testing.assert_allclose(pandas.read_csv("run/parameters.csv").groupby("closure").theta_s.sum(), 10)


@pytest.mark.slow
@pytest.mark.long_runs
def test_ctrl_c_writes_the_best_so_far(command, monkeypatch):
    pressed = []

    def report(stage, share):
        if stage == "Searching the knots" and share > 0.2 and not pressed:
            pressed.append(True)
            raise KeyboardInterrupt

    monkeypatch.setattr("sv_jax.cli.commands.reporter", lambda shown: contextlib.nullcontext(report))
    status, out, _ = command("optimize", "chen-xu", "--json")
    assert status == 0 and json.loads(out)["interrupted"] and json.loads(out)["verified_cost"] < 1e-3


@pytest.mark.slow
def test_check_gradients_finds_a_step_that_suits_the_case(command):
    case = (
        CASE.replace('100 m"', '2500 m"')
        .replace("100 mm", "400 mm")
        .replace("1200", "1050")
        .replace("0.03", "0.018")
    )
    case = (
        case.replace("2 m/s", "1.5 m/s").replace("10 s", "60 s").replace("2 bar", "50 bar") + "segments = 6\n"
    )
    status, out, _ = command("check-gradients", write(case), "--out", "run", "--json")
    errors = json.loads(out)["errors"]
    assert status == 0 and Path("run/gradients.png").exists()
    assert errors["costate"] <= 1e-4 and errors["finite_difference"] < 5e-7 and errors["checkpointed"] <= 1e-9
