"""A heading is understood whole, or questioned."""

import numpy as np
import pytest
from support import approx, paper_line, write

import sv_jax as sv
from sv_jax.dynamics.network.run import HeadTrace
from sv_jax.files.results.network import trace_text
from sv_jax.files.runs.fitting.traces import read_log
from sv_jax.model.network.topology import Names

TIMES = np.arange(12) / 20
KPA = 560 + np.round(7 * np.sin(9 * TIMES), 3)
NODES = ["R", "2", "J10"]


def table(header, row):
    return write("\n".join([header, *(row(t, p) for t, p in zip(TIMES, KPA, strict=True))]), "log.csv")


def plain(t, p):
    return f"{t},{p}"


def milliseconds(t, p):
    return f"{1e3 * t},{p}"


def absolute(t, p):
    return f"{t},{p + 101.325}"


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time_s,Absolute pressure (kPa) [J10]", absolute),
        ("time_s,J10 pressure (kPa abs)", absolute),
        ("time_s,p_abs_kPa[J10]", absolute),
        ("time_s,Pressure J10 (kPa) (abs)", absolute),
        ("Zeit in s,Absolutdruck J10 [kPa]", absolute),
        ("t,Absolute pressure [J10]\ns,kPa(a)", absolute),
        ("time_s,Pressure (kPa) (J10)", plain),
        ("time_s,Logger-J10 (kPa)", plain),
        ("Elapsed (s),pressure_kPa[J10]", plain),
        ("Seconds,J10 / kPa", plain),
        ("time,pressure[J10]\ns,kPa", plain),
        ("Time/ms,Pressure (kPa) [J10]", milliseconds),
        ("Time since start in ms,J10 kPa", milliseconds),
        ("t_ms,Pressure in kPa at J10", milliseconds),
        ("Time J10,Pressure [J10]\n[ms],[kPa]", milliseconds),
        ("Zeit [ms];Druck [bar] J10", lambda t, p: f"{1e3 * t:.0f};{p / 100:.3f}".replace(".", ",")),
        ("Time,Pressure J10\nhh:mm:ss.000,kPa", lambda t, p: f"14:05:{10 + t:.3f},{p}"),
        ("Timestamp,pressure_kPa[J10]", lambda t, p: f"2024-03-05 14:05:{10 + t:.3f} UTC,{p}"),
        (
            "Timestamp,pressure_kPa[J10]",
            lambda t, p: f"2024-03-31T0{1 + (t > 0.2)}:05:{10 + t}+0{1 + (t > 0.2)}:00,{p}",
        ),
        ("Unix time,pressure_kPa[J10]", lambda t, p: f"{1.7e9 + t},{p}"),
        (
            '"TOA5","St"\n"TIMESTAMP","RECORD","Pressure J10"\n"TS","RN","kPa"\n"","","Smp"',
            lambda t, p: f'"2024-03-05 14:05:{10 + t:.3f}",7,{p}',
        ),
    ],
)
def test_a_trace_however_it_is_headed(here, header, row):
    (gauge,) = read_log(table(header, row), NODES).gauges
    assert (gauge.place, gauge.is_head) == ("J10", False)
    assert gauge.times == approx(TIMES, abs=1e-6) and gauge.values == approx(1e3 * KPA, abs=51)
    assert ("absolute" in gauge.read_as) == (row is absolute)


@pytest.mark.parametrize(
    ("header", "question"),
    [
        ("time_s,Logger 2 - J10 (kPa)", "names the nodes 2 and J10"),
        ("time_s,Differential pressure (kPa) [J10]", "may not be the pressure"),
        ("time_s,Pressure (k Pa) [J10]", "seems to be scaled"),
        ("time_s,Pressure x10 (kPa) [J10]", "seems to be scaled"),
        ("time_s,Pressure (kPa) [J10]\ns,bar", "both in kPa and in bar"),
        ("time_s,Pressure (kPa) [J10]\nms,kPa", "both in s and in ms"),
        ("time_s,Absolute pressure (barg) [J10]", "what it is measured from"),
        ("Time (ticks),Pressure (kPa) [J10]", "not the unit of a time"),
        ("Time,Pressure J10\nTS,kPa\n,Max", "not readings"),
    ],
)
def test_a_doubtful_heading_is_questioned(here, header, question):
    with pytest.raises(ValueError, match=question):
        read_log(table(header, plain), NODES)


@pytest.mark.parametrize(
    ("header", "order"),
    [
        ("Time J10 (s),Pressure (kPa) [J10],Time 2 (ms),Pressure (kPa) [2]", "{0},{2},{1},{2}"),
        ("Time (s),J10 (kPa),Time (ms),2 (kPa)", "{0},{2},{1},{2}"),
        ("J10 (kPa),Time (s),2 (kPa),Time (ms)", "{2},{0},{2},{1}"),
        ("Time 2 (ms),Time J10 (s),J10 (kPa),2 (kPa)", "{1},{0},{2},{2}"),
    ],
)
def test_each_gauge_has_its_own_clock(here, header, order):
    first, second = read_log(table(header, lambda t, p: order.format(t, 700 * t + 5, p)), NODES).gauges
    assert first.times == approx(TIMES) and second.times == approx(0.7 * TIMES + 0.005)


@pytest.mark.parametrize("mark", ["9999", "99999.0", "-999", "32767", "3.4e38", "999.9"])
def test_a_loggers_mark_for_no_reading_is_a_gap(here, mark):
    log = read_log(table("t,p (kPa)", lambda t, p: f"{t},{mark if t == 0.25 else p}"))
    assert log.gauges[0].values == approx(1e3 * np.delete(KPA, 5)) and "no reading in 1 rows" in log.notes[0]
    assert (
        len(read_log(table("t,p (kPa)", lambda t, p: f"{t},{9999 - round(80 * t)}")).gauges[0].values) == 12
    )


def test_its_own_trace_is_read_whatever_the_nodes_are_called(here):
    names = ["m", "s", "time", "head", "kPa", "12", "a, b", "x]", "J (1)", "date 2", "=x10", "max", "泵站"]
    heads = KPA[:, None] / 10 + np.arange(len(names))
    found = read_log(
        write(trace_text(HeadTrace(TIMES, heads, Names(names, "node"))), "trace.csv"), names
    ).gauges
    assert [(one.place, one.is_head) for one in found] == [(name, True) for name in names]
    np.testing.assert_array_equal([one.values for one in found], heads.T)


def test_a_networks_schedule_keeps_its_row_of_units_and_its_names(here):
    (draw,) = sv.load_schedule(write("time_s,demand[J10]\ns,m3/h\n0,0\n6,36", "s.csv"), None)
    assert draw.values == approx(np.array([0, 0.01]))
    (shut,) = sv.load_schedule(write("Time/ms,opening[V]\n0,1\n500,0", "s.csv"))
    assert (shut.target, float(shut.times[1])) == ("V", 0.5)
    with pytest.raises(ValueError, match="is a network's"):
        sv.load_schedule("s.csv", paper_line())


@pytest.mark.parametrize(
    ("text", "question"),
    [
        ("time,flow_m3_h (L/s)\n0,2\n1,0", "both in"),
        ("time (s),flow (L/s)\ns,gpm\n0,2\n1,0", "both in L/s and in gpm"),
        ("time,Flow x1000 (L/s)\n0,2\n1,0", "seems to be scaled"),
        ("time,Position closed (%)\n0,0\n1,100", "how far it is closed"),
    ],
)
def test_a_lines_schedule_is_questioned_alike(here, text, question):
    with pytest.raises(ValueError, match=question):
        sv.load_schedule(write(text, "s.csv"), paper_line())
