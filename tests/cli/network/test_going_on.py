"""A second search from the first one's files, and what a notebook shows of the results."""

import pytest
from support import approx, summary, write

import sv_jax as sv

CASE = """
network = { wave_speed = 1200, horizon = 8, step = 0.05 }
node = { lake = { head = 60, elevation = 0 }, end = { elevation = 0 }, out = { head = 0 } }
link.p = { kind = "pipe", from = "lake", to = "end", length = 600, diameter = 0.3, friction = 0.02 }
link.V = { kind = "valve", from = "end", to = "out", kv = 100 }
control = [{ link = "V", final = 0, duration = 4, segments = 2 }]
"""


@pytest.mark.slow
def test_a_search_starts_from_a_schedule_and_says_what_it_found(command):
    write("time_s,opening[V]\n0,1\n1,0.55\n4,0\n", "mine.csv")
    status, out, errors = command(
        "optimize", write(CASE), "--start", "mine.csv", "--effort", 0, "--out", "out"
    )
    assert status == 0 and "optimised" in out, errors
    mine, found = (
        summary(command, "simulate", "case.toml", "--schedule", x)[1]
        for x in ("mine.csv", "out/schedule.csv")
    )
    assert found["surge_pa"] < 0.99 * mine["surge_pa"]
    write("time_s,burst[end]\n0,0\n1,0.01\n", "other.csv")
    assert "end, which has no control" in command("optimize", "case.toml", "--start", "other.csv")[2]

    case = sv.load_case("case.toml")
    study = case.verify(sv.load_schedule("out/schedule.csv", case.network))
    (seen,) = study.scenarios.values()
    assert study.max_pressure == approx(found["max_pressure_pa"]) and study.min_pressure == seen.min_pressure
    assert all("<table" in x._repr_html_() for x in (study, seen, seen.envelope))
    assert f"{seen.max_pressure / 1e3:.2f}" in repr(study) and "node end" in repr(seen)
