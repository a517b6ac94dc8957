"""Inputs as people type them and spreadsheets save them, each with its right value."""

import numpy as np
import openpyxl
import pandas
import pytest
from support import MAIN, approx, summary, write

import sv_jax as sv
from sv_jax.batch.table import SweepTable
from sv_jax.files.cases.source import collected, read_source
from sv_jax.files.reading import units
from sv_jax.files.reading.tables import csv_text

pytestmark = pytest.mark.usefixtures("here")
AREA = np.pi * 0.15**2

SPELLINGS = {
    units.FLOW: {
        0.0946353: "1500 US gpm|1500 US gal/min|90000 gph|1500 U.S. gallons per minute",
        0.0984986: "1300 igpm|1300 Imp. gal/min",
        0.0876253: "2000000 gpd|2 MGD|2 mgal/d|2 MG/d",
        0.0943895: "200 cfm|200 cu ft/min",
        0.099109: "3.5 cusec|3.5 cusecs",
        0.1: "0.1 cumec|100 Litres/s|100 ltr/s|360 m3/Hour|360 cu m/h|"
        "8.64 ml/d|8.64 ML/day|8.64 Ml/d|6000 L/MIN",
        0.0920065: "50000 BOPD|50 kbpd|50 kbbl/d|50000 bbls/d|50000 bbls per day|0.05 MMbbl/d",
        0.0883263: "2000 bph",
        1e-6: "1 ml/s|60 mL/min",
    },
    units.GAUGE: {
        588399: "6 kg/cm2|6 kg/cm2(g)|60 m w.c.|60 mWS|60 mH2O(g)|6 kgf/cm²g|60 mca|60 metres of water",
        597813: "200 ft of water|200 ftH2O",
        600000: "600 KN/m2|6 Bars|0.6 N/mm2|0.6 mpa|600 kPag|7.01325 bar abs",
        599844: "87 lb/in2|87 lbs/sq in|87 PSIG",
        101325: "2 atm abs|760 mmHg",
    },
    units.LENGTH: {
        0.3048: "12 in.|12-inch|12 Inches|12”|12''|1 FT",
        0.32385: '12 3/4 in|12-3/4"|12¾ in',
        1219.2: "4000 Feet",
        1200: "1200 Meters",
        -40: "40-|40- m",
    },
    units.INERTIA: {2.5: "2.5 kgm2|2.5 kgm^2|2.5 kgm²|2.5 kg m2"},
    units.ROTATION: {151.844: "1450 1/min|1450 min-1|1450 r/min|1450 rpm"},
    units.HEAD: {60: "60 m w.c.|60 mH2O"},
    units.VISCOSITY: {0.01: "10 mPas|10 cps|0.01 Pa-s|10 mpa.s|10 MPa·s|0.1 poise"},
    units.KINEMATIC: {1e-5: "10 cSt|10 mm2/s|10 CST"},
    units.DENSITY: {
        870: "0.87 ton/m3|0.87 gr/cm3|0.87 SG|0.87 t/m³|0.87 g/cc",
        864.997: "54 pcf",
        875.3: "30 °API",
    },
    units.OPENING: {0.5: "45 deg|45°|50 %"},
    units.FREQUENCY: {8 / 90: "8 deg/s|480 °/min"},
}


@pytest.mark.parametrize("kind", SPELLINGS, ids=lambda kind: kind.name)
def test_the_trades_spellings(kind):
    for right, texts in SPELLINGS[kind].items():
        assert [units.quantity(text, kind) for text in texts.split("|")] == approx(
            [right] * (texts.count("|") + 1), rel=2e-5
        ), texts


@pytest.mark.parametrize(
    ("text", "kind", "cause"),
    [
        ("50 Mbbl/d", units.FLOW, "Mbbl.* a thousand barrels or a million"),
        ("50 mbpd", units.FLOW, "a thousand barrels or a million"),
        ("6 atmospheres", units.GAUGE, "gauge"),
        ("6 ATM", units.GAUGE, "gauge"),
        ("0.5 rad", units.OPENING, "rad"),
        ("3 turns", units.OPENING, "turn"),
        ("10 deg", units.RATIO, "deg"),
        ("3 pt/s", units.FLOW, "pint"),
        ("1 ton/ft3", units.DENSITY, "short, long or metric"),
    ],
)
def test_a_doubtful_spelling_is_refused_by_name(text, kind, cause):
    with pytest.raises(ValueError, match=cause):
        units.quantity(text, kind)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"300 mm"', "300", 'pipe.diameter is 300, .* "300 mm"'),
        ('"6 bar"', "6", 'reservoir.pressure is 6, .* "6 bar"'),
        (
            'wave_speed = "1200 m/s"',
            'wall_thickness = "8 mm"\nyoungs_modulus = 200',
            'youngs_modulus .* "200 GPa"',
        ),
        ("[reservoir]", "fluid.density = 0.87\n[reservoir]", 'fluid.density .* "0.87 g/cm3"'),
        ("0.02", "130", "pipe.friction is 130, .* Hazen-Williams"),
        ('"100 L/s"', "100", 'closure.initial_flow is 100, .* "100 L/s"'),
        ('"1200 m/s"', '"3900"', 'wave_speed .* "3900 ft/s"'),
        ("segments = 2", "[limits]\nmax_pressure = 16", 'limits.max_pressure .* "16 bar"'),
    ],
)
def test_a_forgotten_unit_is_refused_with_the_likely_one(old, new, message):
    with pytest.raises(ValueError, match=message):
        sv.load_case(write(MAIN.replace(old, new)))


def test_a_written_unit_is_taken_as_it_is_and_an_unusual_bare_number_is_noted():
    assert sv.load_case(write(MAIN.replace("300 mm", "300 m"))).line.pipes[0].diameter == 300
    with pytest.warns(sv.ModelWarning, match='pipe.diameter is 12, .* "12 in"'):
        sv.load_case(write(MAIN.replace('"300 mm"', "12")))


def test_degrees_of_travel_are_said_to_be_a_quarter_turn(command):
    text = MAIN + 'control = "opening"\n[valve]\n[limits]\nmax_rate = "8 deg/s"\n'
    status, found = summary(command, "simulate", write(text))
    assert (
        status == 1
        and found["violations"][0]["excess"] == approx(0.1 - 8 / 90)
        and "90°" in found["warnings"][0]
    )
    with pytest.warns(sv.ModelWarning, match="90°"):
        assert sv.load_schedule(write("time (s),opening (deg)\n0,45\n10,0", "s.csv")).openings[0] == approx(
            0.5
        )


@pytest.mark.parametrize(
    "text",
    [
        "time,flow (L/s)\n14:05:00,100\n14:05:04,30\n14:05:10,0",
        "time,flow (L/s)\n31/12/2025 23:59:58,100\n01/01/2026 00:00:02,30\n01/01/2026 00:00:08,0",
        "Time s,Flow ML/d\n0,8.64\n4,2.592\n10,0",
        "time (s),flow (L/s)\n0,100\n4,30\n4,30\n10,0",
        "time (s),flow (L/s)\n0,100,start\n4,30\n10,0,shut",
        "time (s),flow (L/s),flow note\n0,100,start\n4,30,\n10,0,shut",
        "time (s),flow US gpm\n0,1585.0323\n# half way\n4,475.50969\n10,0",
    ],
)
def test_an_ordinary_schedule(text):
    schedule = sv.load_schedule(write(text, "s.csv"), sv.load_case(write(MAIN)).line)
    np.testing.assert_allclose(
        [schedule.times, schedule.velocities * AREA], [[0, 4, 10], [0.1, 0.03, 0]], rtol=1e-6
    )


def test_a_step_and_a_column_of_closure():
    step = sv.load_schedule(write("time,velocity\n0,1\n4,0.6\n4,0.3\n10,0", "s.csv"))
    np.testing.assert_allclose(step([3.999, 4]), [0.6, 0.3], atol=2e-4)
    np.testing.assert_allclose(
        sv.load_schedule(write("time,closed (%)\n0,0\n4,70\n10,100", "s.csv")).openings, [1, 0.3, 0]
    )


@pytest.mark.parametrize(
    ("text", "size"),
    [
        ("opening (%),K\n25,32\n50,8\n75,2\n100,0.5", {"loss_coefficient": 0.5}),
        ("opening (deg),Cv\n0,0\n22.5,200\n45,400\n67.5,800\n90,1600", {"kv": 1384}),
        ("closed (%),Cv\n0,1600\n25,800\n50,400\n75,200\n100,0", {"kv": 1384}),
        ("% open,% Cv\n0,0\n25,12.5\n50,25\n75,50\n100,100", {}),
        ("opening (%),Cv (%)\n0,0\n25,12.5\n50,25\n75,50\n100,100", {}),
    ],
)
def test_a_curve_as_a_datasheet_gives_it(text, size):
    write(text, "curve.csv")
    valve = f'{MAIN}control = "opening"\n[valve]\ncharacteristic = "curve.csv"\n'
    found = sv.load_case(write(valve)).line.valve
    assert {
        name: x for name in ("kv", "loss_coefficient") if (x := getattr(found, name)) is not None
    } == approx(size)
    np.testing.assert_allclose(found.capacity(np.linspace(0, 1, 5)), [0, 0.125, 0.25, 0.5, 1])
    shape = sv.load_case(write(valve + 'open_flow = "100 L/s"'))
    assert sv.verify(shape.line, shape.linear_closure()).max_pressure == approx(958.8e3, abs=100)


def lengths(table):
    """Of each row's pipe, and what reading the table said."""
    with collected() as notes:
        rows = SweepTable(
            write(table, "t.csv") if isinstance(table, str) else table, read_source(write(MAIN))
        )
    return [float(rows.case(i).line.length) for i in range(len(rows))], " ".join(notes)


@pytest.mark.parametrize(
    ("table", "right", "said"),
    [
        ("name,pipe.length\n(baseline),\nlong,2400", [1200, 2400], ""),
        ("name,pipe.length\n#1,\n#2,2400", [1200, 2400], ""),
        ("name,pipe.length\nm,\nlong,2400", [1200, 2400], ""),
        ("name,pipe.length,pipe.diameter\nunits,ft,in\nA,4000,12", [1219.2], ""),
        ("name,pipe.length\nA,500\nB,700\nTotal,1200", [500, 700], '"Total" sums up'),
        ("name,pipe.length\nA,500\nTotal,900", [500, 900], "looks like a total"),
        ('name,pipe.length\n"two\nlines",500', [500], ""),
        ("old flow 2019,pipe.length\n3,500", [500], "closure.initial_flow"),
        (pandas.DataFrame({"pipe.length": [600, None]}).convert_dtypes(), [600, 1200], ""),
    ],
)
def test_no_row_vanishes(table, right, said):
    found, notes = lengths(table)
    assert found == approx(right) and (said in notes if said else notes == "")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("Length ft,Dia (mm),closure.duration\n2000,200,10", "pipe.length.*pipe.diameter"),
        ("Flow (gpm),closure.duration\n2000,10", "closure.initial_flow"),
        ("chainage;pipe.length\n1.5;1.200\n2.5;2.400", "1.200"),
        ('pipe.length,size\n600,12"\n900,"\n1200,"\n1500,16"', "line 3: a cell starts with a quote"),
        (
            'pipe.length,name\n600,"North\n900,South\n1200,East 12"\n1500,West',
            "line 2: a cell starts with a quote",
        ),
    ],
)
def test_a_doubtful_table_is_refused(table, message):
    with pytest.raises(ValueError, match=message):
        lengths(table)


def test_a_workbook_is_read_wherever_a_csv_is(here):
    def workbook(*rows):
        book = openpyxl.Workbook()
        book.active.append(["Read me"])
        sheet = book.create_sheet("data")
        for row in rows:
            sheet.append(row)
        for cell in sheet["B"]:
            cell.number_format = "0%"
        book.save(here / "t.xlsx")
        return here / "t.xlsx"

    assert lengths(workbook(["Study"], [], ["pipe.length (km)"], [1.125], [0.6]))[0] == [1125, 600]
    assert sv.load_schedule(workbook(["time", "opening"], [0, 0.35], [10, 0])).openings.tolist() == approx(
        [0.35, 0]
    )
    with pytest.raises(ValueError, match="formula with no stored result"):
        lengths(workbook(["pipe.length"], ["=2*600"]))


def test_a_label_stays_one_cell_under_any_delimiter():
    assert csv_text(["name"], [["a;=1+1;"], [" =2"]]) == 'name\n"a;=1+1;"\n\' =2\n'


def test_many_short_pipes_get_one_warning():
    pipes = [sv.Pipe(2 + i % 3, 0.3, 1200, 0.02) for i in range(9)] + [sv.Pipe(3000, 0.3, 1200, 0.02)]
    (note,) = sv.simulate(sv.Pipeline(pipes, 9e5), sv.Schedule([0, 30], [1, 0])).warnings
    assert note.startswith("9 pipes")
