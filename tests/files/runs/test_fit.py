"""Fits to traces from the characteristics solver."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import write

import sv_jax as sv
from sv_jax.files.runs.fitting.traces import read_log

pytestmark = pytest.mark.long_runs

CASE = """
[reservoir]
pressure = "12 bar"

[[pipe]]
length = "1200 m"   # surveyed
diameter = "300 mm"
wave_speed = {speed}
friction = {friction}

[closure]
initial_velocity = 1.0
duration = 3
"""
FREE = ["pipe.wave_speed", "pipe.friction"]


def logged(seed=0, model=""):
    case = sv.load_case(write(CASE.format(speed=1100, friction=0.02) + model, "true.toml"))
    seen = sv.verify(case.line, case.linear_closure(), settle_time=37)
    times = np.arange(0, 40, 0.02)
    noise = 0.01 * seen.surge * np.random.default_rng(seed).normal(size=len(times))
    return times, np.interp(times, seen.times, seen.valve_pressure) + noise


def guessed(factor=1.3):
    return write(CASE.format(speed=1100 * factor, friction=0.03))


@pytest.mark.parametrize("factor", [0.7, 1.3])
def test_the_true_wave_speed_is_found_from_far_off(here, factor):
    found = sv.fit(guessed(factor), logged(), FREE)
    speed, friction = (found.parameters[key].value for key in FREE)
    assert speed == pytest.approx(1100, rel=2e-3) and friction == pytest.approx(0.02, rel=0.05)
    assert found.warnings == () and found.verified_rms == pytest.approx(found.rms, rel=0.05)


@pytest.mark.slow
def test_standard_errors_cover_the_truth(here):
    fits = [sv.fit(guessed(), logged(seed), FREE).parameters for seed in range(20)]
    for key, truth in zip(FREE, (1100, 0.02), strict=True):
        scores = np.array([(one[key].value - truth) / one[key].std_error for one in fits])
        assert 0.7 < np.sqrt(np.mean(scores**2)) < 1.35


@pytest.mark.slow
def test_what_cannot_be_told_apart_and_what_does_not_fit(here):
    found = sv.fit(guessed(), logged(), [*FREE, "pipe.diameter"])
    assert any("cannot tell pipe.friction and pipe.diameter apart" in text for text in found.warnings)
    times, pressure = logged()
    damped = 12e5 + (pressure - 12e5) * np.exp(-times / 30)
    assert any("does not fit" in text for text in sv.fit(guessed(), (times, damped), FREE).warnings)


@pytest.mark.slow
def test_from_a_loggers_file_to_a_case(command):
    times, pressure = logged()
    before = np.arange(-7, 0, 0.02)
    times, bars = (
        np.r_[before, times] + 7,
        np.r_[np.full(len(before), pressure[:1].mean()), pressure] / 1e5 + 0.25,
    )
    rows = [
        f"03.02.2026;14:05:{t:06.3f};{p:.4f};11,5".replace(".", ",").replace("03,02,", "03.02.")
        for t, p in zip(times, bars, strict=True)
    ]
    del rows[900:1000]
    write("\n".join(["Logger 7", "", "Datum;Zeit;Druck [bar];Temp [°C]", *rows]), "log.csv")
    free = [word for key in (*FREE, "gauge_offset") for word in ("--free", key)]
    status, out, _ = command("fit", guessed(), "--trace", "log.csv", *free, "--json", "--out", "run")
    found = {key: one["value"] for key, one in json.loads(out)["parameters"].items()}
    assert status == 0 and found["time_offset"] == pytest.approx(7, abs=0.01)
    assert found["gauge_offset"] == pytest.approx(25e3, abs=3e3)
    case = sv.load_case("run/fitted.toml")
    assert (
        case.line.pipes[0].wave_speed == pytest.approx(1100, rel=2e-3)
        and 0 < case.uncertainty.wave_speed < 0.02
    )
    assert "# surveyed" in Path("run/fitted.toml").read_text() and Path("run/fit.png").exists()


@pytest.mark.slow
def test_a_leak_and_a_wave_speed_in_a_network(command):
    command("init", "town.toml", "--example", "town")
    text = Path("town.toml").read_text()
    true = sv.load_case(
        write(
            text.replace('demand = "6 L/s"', 'demand = "6 L/s", leak = 0.002').replace("1100 m/s", "860 m/s")
        )
    )
    seen = sv.verify(true.network, true.linear_closure()).trace
    noise = 0.5 * np.random.default_rng(0).normal(size=(len(seen.times), 2))
    table = np.c_[seen.times, np.c_[seen["mill"], seen["north"]] + noise]
    np.savetxt("log.csv", table, "%.5f", ",", header="time_s,head_m[mill],head_m[north]", comments="")
    found = sv.fit("town.toml", "log.csv", ["network.wave_speed", "node.south.leak"])
    assert [one.value for one in found.parameters.values()] == [
        pytest.approx(860, rel=2e-3),
        pytest.approx(0.002, rel=0.05),
    ]
    found.save("out/fitted.toml")
    assert (
        sv.load_case("out/fitted.toml").network["node.south.leak"]
        == found.parameters["node.south.leak"].value
    )


@pytest.mark.parametrize(
    ("heading", "cell", "value", "is_head", "place"),
    [
        ("pressure_bar", "2", 2e5, False, None),
        ("PT-101 (psig)", "10", 68947.6, False, None),
        ("Pressure (bara)", "2", 98675, False, None),
        ("valve_pressure_pa", "5", 5, False, None),
        ("Pressure head (ft)", "10", 29890.7, False, None),
        ("head_m[12]", "30", 30, True, "12"),
        ("J1 pressure (kPa)", "30", 3e4, False, "J1"),
    ],
)
def test_a_gauges_heading(here, heading, cell, value, is_head, place):
    rows = [f"{t},{x}" for t, x in enumerate([cell] * 10 + ["", "NaN", "-9999"])]
    (gauge,) = read_log(write("\n".join([f"Time (ms),{heading}", *rows]), "log.csv"), ["J1", "12"]).gauges
    assert list(gauge.values) == pytest.approx([value] * 10, rel=1e-5) and (gauge.is_head, gauge.place) == (
        is_head,
        place,
    )
    assert gauge.times[-1] == pytest.approx(0.009)


@pytest.mark.parametrize(
    ("heading", "free", "message"),
    [
        ("pressure", "pipe.friction", "has no unit"),
        ("flow_l_s", "pipe.friction", "Give a time, and a pressure"),
        ("p (bar)", "pipe.wavespeed", 'Did you mean "pipe.wave_speed"'),
        ("p (bar)", "pipe.roughness", "has no value in the case"),
        ("p (bar)", "closure.knots", "cannot be fitted"),
    ],
)
def test_bad_input_is_named(command, heading, free, message):
    log = write("\n".join([f"time_s,{heading}", *(f"{t},{t % 3}" for t in range(12))]), "log.csv")
    status, _, err = command("fit", guessed(), "--trace", log, "--free", free)
    assert status == 2 and message in err


def test_a_clocks_decimal_comma_settles_the_readings(here):
    rows = [f"14:05:0{t},50;7,01{t}" for t in range(10)]
    (gauge,) = read_log(write("\n".join(["Time;Pressure (bar)", *rows]), "log.csv")).gauges
    assert gauge.values[6] == pytest.approx(7.016e5) and gauge.times[6] == 6


@pytest.mark.parametrize("date", ["14 Mar 2026", "46095", "2026-03-14"])
def test_a_date_in_any_form_and_a_node_in_any_case(here, date):
    rows = [f"{date},14:05:0{t},{t}" for t in range(10)]
    (gauge,) = read_log(
        write("\n".join(["Date,Time,NORTH pressure （kPa）", *rows]), "log.csv"), ["north"]
    ).gauges
    assert (gauge.place, gauge.times[7], gauge.values[7]) == ("north", 7, 7000)


def test_at_chooses_and_places_the_columns(here):
    rows = "".join(f"{t},{300 + t},{500 - t}\n" for t in range(40))
    write(f"time (s),PT-101 (kPa),PT-102 (kPa)\n{rows}", "log.csv")
    (gauge,) = read_log("log.csv", ["J1", "J7"], {"pt-102": "J7"}).gauges
    assert gauge.place == "J7" and gauge.values[0] == 5e5
    with pytest.raises(ValueError, match='"PT-10" is not one column'):
        read_log("log.csv", ["J1", "J7"], {"PT-10": "J7"})


def logged_times(*stamps):
    """Of a log whose first rows have those stamps, and whose others follow the last by seconds."""
    later = [f"{stamps[-1][:-1]}{k}" for k in range(1, 10)]
    text = "\n".join(["Time,Pressure (bar)", *(f"{x},{i}" for i, x in enumerate([*stamps, *later]))])
    return list(read_log(write(text, "log.csv")).gauges[0].times[: len(stamps)])


@pytest.mark.parametrize(
    ("stamps", "seconds"),
    [
        (["14:05:10:050", "14:05:10:300"], 0.25),
        (["28/02/2026 23:59:50", "03/03/2026 00:00:00"], 2 * 86400 + 10),
        (["12/30/2025 10:00:00", "01/02/2026 10:00:00"], 3 * 86400),
        (["03/04/2026 23:59:50", "04/04/2026 00:00:00"], 10),
        (["30 Mar 2026 10:00:00", "2 Apr 2026 10:00:00"], 3 * 86400),
    ],
)
def test_a_clocks_milliseconds_and_a_change_of_date(here, stamps, seconds):
    assert logged_times(*stamps) == pytest.approx([0, seconds])


def test_a_change_of_date_that_could_be_days_or_months_is_refused(here):
    with pytest.raises(ValueError, match="not clear how many days"):
        logged_times("01/02/2026 10:00:00", "03/02/2026 10:00:00")


def test_a_column_headed_by_its_node_alone_takes_its_unit_from_the_row_below(here):
    rows = "".join(f"{t},{300 + t}\n" for t in range(12))
    (gauge,) = read_log(write(f"Time,J10\ns,kPa\n{rows}", "log.csv"), ["J1", "J10"]).gauges
    assert (gauge.place, gauge.times[3], gauge.values[3]) == ("J10", 3, 303e3)


def test_a_spreadsheets_count_of_days_is_not_taken_for_seconds(here):
    rows = "".join(f"{46095.5 + t / 86400:.9f},{t}\n" for t in range(12))
    with pytest.raises(ValueError, match="count of days"):
        read_log(write(f"Time,Pressure (bar)\n{rows}", "log.csv"))
    (gauge,) = read_log(write(f"Time (d),Pressure (bar)\n{rows}", "log.csv")).gauges
    assert np.ptp(gauge.times) == pytest.approx(11, abs=1e-3)
