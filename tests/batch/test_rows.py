"""A row is its case run alone, and folders of version 0.1 resume."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas
import pytest
from support import MAIN, ROOT, approx, summary, write

import sv_jax as sv

SCHEDULES = {
    "none": None,
    "flows": "time (s),flow (L/s)\n0,100\n10,0\n",
    "mismatched": "time_s,velocity_m_s,flow_m3_s\n0,1.415,0.2\n10,0,0\n",
    "degrees": "time (s),opening (deg)\n0,45\n10,0\n",
}


def assert_alone_is_the_same(command, name, rows, *flags):
    for row in rows.itertuples():
        text = (
            MAIN.replace("300 mm", f"{row[1]} mm")
            .replace("100 L/s", f"{row[2]} L/s")
            .replace("6 bar", f"{row[3]} bar")
        )
        alone = summary(command, name, write(text + "[valve]\nkv = 400\n", "alone.toml"), *flags)[1]
        assert (row.max_pressure_pa, row.min_pressure_pa, row.cost) == approx(
            (alone["max_pressure_pa"], alone["min_pressure_pa"], alone["cost"]), rel=1e-6
        )
        assert (row.feasible, row.message) == (alone["feasible"], " ".join(alone["warnings"]))


def swept(command, seed, count, *flags):
    values = np.random.default_rng(seed).integers([250, 50, 2], [450, 220, 7], (count, 3))
    headings = ["pipe.diameter (mm)", "closure.initial_flow (L/s)", "reservoir.pressure (bar)"]
    pandas.DataFrame(values, columns=headings).to_csv("t.csv", index=False)
    command("sweep", write(MAIN + "[valve]\nkv = 400\n"), "--table", "t.csv", "--out", "run", *flags)
    return pandas.read_csv("run/results.csv", keep_default_na=False)


@pytest.mark.parametrize(("seed", "schedule"), list(enumerate(SCHEDULES)))
def test_a_simulated_row_is_its_case_alone(command, seed, schedule):
    flags = ["--schedule", write(SCHEDULES[schedule], "s.csv")] if SCHEDULES[schedule] else []
    rows = swept(command, seed, 3, "--simulate", *flags)
    assert len(rows) == 3 and any(rows.message)
    assert_alone_is_the_same(command, "simulate", rows, *flags)


def test_a_flow_schedule_suits_each_rows_pipe(here):
    schedule = write(SCHEDULES["flows"], "s.csv")
    rows = sv.sweep(write(MAIN), {"pipe.diameter": [0.3, 0.4]}, "run", schedule=schedule).to_pandas()
    assert list(rows.max_pressure_pa) == approx([904.0e3, 782.0e3], abs=100)


def test_a_half_finished_sweep_of_version_0_1_resumes_and_marks_its_rows(here):
    shutil.copytree(ROOT / "tests/files/format_1/half_sweep", "run")
    with pytest.warns(sv.ModelWarning, match=r"2 rows \(1, 2\) .* short window"):
        result = sv.sweep("water-main", {"closure.initial_flow": [0.17, 0.15, 0.12]}, "run", simulate=True)
    rows, stored = result.to_pandas(), json.loads(Path("run/chunks/0000001.json").read_text())["rows"]
    assert (result.resumed, result.done) == (2, 3) and rows.cost[1] == approx(stored[1]["cost"], rel=1e-14)
    assert list(rows.judged_over) == ["short window", "short window", "ring-down"]
    assert ["short window" in str(text) for text in rows.message] == [True, True, False]
    assert (
        sv.load_schedule(Path("run", rows.schedule[2])).openings[0] == 1
    )  # the valve as that version had it
