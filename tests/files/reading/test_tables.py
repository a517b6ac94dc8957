import os

import numpy as np
import pytest
from support import SAVINGS, hilly_line, paper_line

import sv_jax as sv
from sv_jax.files.reading.tables import csv_text
from sv_jax.files.reading.text import write_files
from sv_jax.files.reading.valve_curves import load_valve_curve

AREA = np.pi / 400


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "table.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "table.csv"

    return save


@pytest.mark.parametrize(
    "content",
    [
        *(save("Fermeture à 20 °C\ntime_s,velocity_m_s\n0,2\n1.5,0.75\n10,0\n") for save in SAVINGS.values()),
        "time_s;velocity_m_s\n0;2\n1,5;0,75\n10;0\n",
        "sep=;\ntime_s;velocity_m_s\n0;2\n1,500;0,750\n10;0\n",
        'time_s,velocity_m_s\n0,2\n"1,5","0,75"\n10,0\n',
        "TIME\tVelocity\n0\t2\n1.5\t0.75\n10\t0",
        "Time and velocity, valve 7,\n,\n\nTime (ms), Velocity [cm/s]\n0, 200\n\n,\n1500, 75\n10000, 0\n,\n",
        "t,v\n[min],[m/s]\n0,2\n0.025,0.75\n10 s,0\n",
        "time,velocity,note\nms,cm/s,-\n0,200,\n1500,75,\n10000,0,\n",
        ",velocity_m_s,note,time_s\n0,2,open,0\n1,0.75,,1.5\n2,0,shut,10\n",
        f"time_s,Flow (L/s)\n0,{2000 * AREA}\n1.5,{750 * AREA}\n10,0\n",
        f"time_s,flow_m3_h\n0,{7200 * AREA}\n1.5,{2700 * AREA}\n10,0\n",
    ],
)
def test_a_schedule_however_it_is_saved(saved, content):
    schedule = sv.load_schedule(saved(content), paper_line())
    np.testing.assert_allclose(
        [schedule.times, schedule.velocities], [[0, 1.5, 10], [2, 0.75, 0]], rtol=1e-12
    )


@pytest.mark.parametrize(
    "content",
    [
        "time,opening\n0,1\n2,0.25\n9,0",
        "time,Opening (%)\n0,100\n2,25\n9,0",
        "time,opening\n0,100\n2,25\n9,0",
        "time,opening\n0,100%\n2,25 %\n9,0%",
    ],
)
def test_openings_as_fractions_or_percent(saved, content):
    np.testing.assert_allclose(sv.load_schedule(saved(content)).openings, [1, 0.25, 0])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no header"),
        ("0,2\n10,0\n", "no header"),
        ("time,velocity\n", "no rows"),
        ("time,pressure\n0,2\n1,0\n", "has the columns time, pressure"),
        ("time,velocity\n0,2\n5,1\n3,0\n", "line 4: the time 3 s is not after 5 s"),
        ("time,velocity\n0,2\n5,\n9,0\n", 'line 3: velocity is ""'),
        ("time,velocity\n0,2\n5,nan\n", 'line 3: velocity is "nan"'),
        ("time,velocity\n0,2\n1,5,0,75\n", "line 3 has a value outside"),
        ("time;velocity\n0;2\n1.500;0\n", "could mean 1500 or 1.5"),
        ("time,velocity (kg)\n0,2\n1,0\n", "not the unit of a velocity"),
        ("time,flow\n0,2\n1,0\n", "Pass line="),
        ("time,opening\n0,1.5\n1,0\n", "the opening is 1.5"),
        (b"PK\x03\x04", "workbook"),
        ("time,velocity\n0,2\n1,1\n1,0.5\n1,0\n", "three rows have the time 1 s"),
        ("time,velocity\n14:05,2\n14:06,0\n", "hours and minutes, or minutes and seconds"),
        ("time,velocity\n0,200\n1,0\n", "a bare number is in m/s"),
        ("time,velocity\n0,2\n#N/A,\n9,0\n", "#N/A"),
    ],
)
def test_a_doubtful_table_names_the_cause(saved, content, cause):
    with pytest.raises(ValueError, match=cause):
        sv.load_schedule(saved(content))


@pytest.mark.parametrize("kind", [sv.Schedule, sv.Stroke])
def test_saving_loses_no_digit(tmp_path, kind):
    rng = np.random.default_rng(0)
    control = kind(np.r_[0, np.cumsum(10 ** rng.uniform(-7, 3, 50)), 1e5 + 0.125], rng.uniform(0, 1, 52))
    sv.save_schedule(tmp_path / "s.csv", control, hilly_line())
    again = sv.load_schedule(tmp_path / "s.csv", hilly_line())
    assert type(again) is kind and np.array_equal(
        [again.times, again.values], [control.times, control.values]
    )


@pytest.mark.parametrize("saving", SAVINGS)
def test_a_valve_curve_however_it_is_saved(saved, saving):
    curve = load_valve_curve(
        saved(SAVINGS[saving]("Vanne papillon\n\nOPENING [%];Kv (m³/h)\n100;80,5\n25;20\n"))
    )
    np.testing.assert_allclose(curve, [[0, 0.25, 1], [0, 20, 80.5]])


@pytest.mark.parametrize(
    "content",
    [
        "12 in butterfly valve\nDisc angle (deg),22.5,45,90\nCv,200,900,4000\nAt 60 °F\n",
        "Degrees open;22,5;45;90\n\nCv;200;900;4000\n",
        "Cv\t4000\t900\t200\n% open\t100\t50\t25\n",
        "Stem travel (%),Cv\n25,200\n50,900\n100,4000\n",
    ],
)
def test_a_valve_curve_as_a_datasheet_prints_it(saved, content):
    openings, kv = load_valve_curve(saved(content))
    np.testing.assert_allclose([openings, kv / 0.865], [[0, 0.25, 0.5, 1], [0, 200, 900, 4000]], rtol=1e-4)


def test_a_fault_in_a_table_across_the_page_is_placed(saved):
    with pytest.raises(ValueError, match=r'a line is a column\), line 3: Cv is "many"'):
        load_valve_curve(saved("opening,0.25,0.5,1\nCv,200,many,4000\n"))


def test_text_stays_text():
    assert (
        csv_text(["=a", "b"], [["@SUM(1)", -1.5], ["-x,y", "ok"]]) == "'=a,b\n'@SUM(1),-1.5\n\"'-x,y\",ok\n"
    )


def test_a_failed_write_leaves_earlier_results_whole(tmp_path):
    write_files(tmp_path, {"a.csv": "old"})
    (tmp_path / "b.csv").mkdir()
    with pytest.raises(ValueError, match="b.csv is a folder"):
        write_files(tmp_path, {"a.csv": "new", "b.csv": "new"})
    assert (tmp_path / "a.csv").read_text() == "old" and sorted(os.listdir(tmp_path)) == ["a.csv", "b.csv"]
