"""The files in `format_1` stand for what users have stored. They never change."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas
import pytest
from support import approx

import sv_jax as sv

STORED = Path(__file__).with_name("format_1")


def test_a_stored_case_opens_whole():
    case = sv.load_case(STORED / "case.toml")
    (pipe,), valve, closure = case.line.pipes, case.line.valve, case.closure
    np.testing.assert_allclose(
        [pipe.length, pipe.diameter, pipe.wave_speed, pipe.friction, pipe.rise],
        [121.92, 0.1016, 1150, 0.025, -3],
    )
    np.testing.assert_allclose(
        [case.line.density, case.line.vapour_pressure, case.line.reservoir_pressure],
        [998, 3000, 998 * 9.80665 * 40],
    )
    np.testing.assert_allclose(
        [*valve.table[0], *valve.table[1], valve.outlet_pressure], [0, 0.5, 1, 0, 8, 24, 5e4]
    )
    assert (closure.initial_velocity, closure.duration, closure.segments, closure.min_segment) == approx(
        (0.012 / (np.pi / 4 * 0.1016**2), 8, 3, 0.1)
    )
    assert (case.objective.gamma, case.objective.scale, case.settle_time) == (2, 5e4, 1)
    assert (case.limits.max_pressure, case.limits.min_pressure, case.limits.max_rate) == (6e5, 0, 0.5)
    assert (case.uncertainty.wave_speed, case.uncertainty.members, case.aggregate) == (0.05, 3, "worst")


def test_stored_schedules_open():
    schedule, stroke = (sv.load_schedule(STORED / name) for name in ("schedule.csv", "stroke.csv"))
    assert (schedule.times.tolist(), schedule.velocities.tolist()) == ([0, 2.5, 8], [1.48, 0.75, 0])
    assert (stroke.times.tolist(), stroke.openings.tolist()) == ([0, 1.5, 8], [1, 0.3, 0])


def test_a_stored_summary_keeps_its_keys_and_meaning(command):
    today = json.loads(
        command("simulate", STORED / "case.toml", "--schedule", STORED / "schedule.csv", "--json")[1]
    )
    for key, value in json.loads((STORED / "summary.json").read_text()).items():
        assert today[key] == (pytest.approx(value, rel=1e-3) if isinstance(value, float) else value), key


def test_a_stored_sweep_folder_resumes(tmp_path):
    shutil.copytree(STORED / "sweep", tmp_path / "sweep")
    result = sv.sweep(STORED / "case.toml", STORED / "table.csv", tmp_path / "sweep", simulate=True)
    assert (result.resumed, result.done, result.failed) == (3, 2, 1)
    stored = pandas.read_csv(STORED / "sweep/results.csv")
    pandas.testing.assert_frame_equal(result.to_pandas()[stored.columns], stored)
    assert sv.load_schedule(result.folder / stored.schedule[1]).duration == 12
