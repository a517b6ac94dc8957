"""A survey as surveyors save it."""

import numpy as np
import openpyxl
import pytest
from support import approx, write

from sv_jax.files.reading.surveys import read_survey

FOOT = 0.3048


@pytest.mark.parametrize(
    ("text", "chainage", "levels", "lift"),
    [
        ("chainage,elevation\n0,10\n500,12.5\n1250,9", [0, 500, 1250], [10, 12.5, 9], 0),
        (
            "Chainage (m),Invert level (mAOD)\n0+000,10\n0+500.5,12\n1+250,9",
            [0, 500.5, 1250],
            [10, 12, 9],
            0.5,
        ),
        ("km;Ground level;IL\n0;11,2;10\n0,5;13,9;12,5\n1,25;10,1;9", [0, 500, 1250], [10, 12.5, 9], 0.5),
        ("Ch. (km)\tCL (m)\tIL (m)\nK0+000\t11\t10\nK1+250\t11\t9", [0, 1250], [10, 9], 0.5),
        (
            "Station,Centerline Elev (ft)\n10+00,100\n12+50,110",
            [1000 * FOOT, 1250 * FOOT],
            [100 * FOOT, 110 * FOOT],
            0,
        ),
        ("Sta.,Invert El. (ft)\n0+00,100\n2+50,110", [0, 250 * FOOT], [100 * FOOT, 110 * FOOT], 0.5),
        ("distance_ft,top of pipe [ft]\n0,100\n1000,90", [0, 1000 * FOOT], [100 * FOOT, 90 * FOOT], -0.5),
        ("Main 4, as built\n\npoint,chainage_m,z\nA,900,3\nB,400,\nC,0,12", [0, 400, 900], [12, 8, 3], 0),
        ("chainage,level\n0,1\n100,1\n100,4\n200,4", [0, 100, 100.001, 200], [1, 1, 4, 4], 0),
    ],
)
def test_it_is_read_in_metres(here, text, chainage, levels, lift):
    survey = read_survey(write(text, "survey.csv"))
    assert (survey.chainage, survey.levels, survey.lift) == (approx(chainage), approx(levels), lift)
    assert survey.names == {}


def test_a_workbook_of_thousands_of_points_with_names(here):
    book, along = openpyxl.Workbook(), np.arange(5001)
    for row in (
        ["Chainage", "Invert (m)", "Name"],
        *([f"{x // 1000}+{x % 1000:03d}", x / 100, "AV 1" * (x == 1250)] for x in along.tolist()),
    ):
        book.worksheets[0].append(row)
    book.save("survey.xlsx")
    survey = read_survey("survey.xlsx")
    assert (
        survey.chainage == approx(along)
        and survey.levels == approx(along / 100)
        and survey.names == {1250: "AV 1"}
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("chainage,ground level\n0,1\n100,2", "has the columns chainage, ground level"),
        ("chainage,level,elevation\n0,1,2\n100,2,3", "Give the columns"),
        (
            "chainage,level\n0,1\n200,2\n150,3\n300,4",
            "line 4: chainage is .150., but the chainage turns back",
        ),
        ("chainage,level\n0,10\n0.5,25\n1.25,12", "Is that in km"),
        ("station,level\n10+00,1\n12+50,2", "hundreds of feet, or of metres"),
        ("chainage,level\n0+000,1\n0+50,2\n1+250,2", "line 3: .*written as in 1\\+250"),
        ("chainage (ft),level\n0,1\n100,2", "level has no unit"),
        ("chainage,level (ft)\n0,1\n100,2", "chainage has no unit"),
        ("chainage,level,name\n0,1,\n50,1,AV\n70,1,AV\n100,2,", "the name AV twice"),
        ("chainage,level\n0,1\n50,n/a\n100,2", "line 3: level is .n/a."),
    ],
)
def test_what_is_in_doubt_is_asked(here, text, message):
    with pytest.raises(ValueError, match=message):
        read_survey(write(text, "survey.csv"))
