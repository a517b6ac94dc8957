"""A surveyed pipe, against the same main with a node at each of its corners."""

import re

import numpy as np
import pytest
from networks import G, pipe, shut, valve
from support import approx, summary, write

import sv_jax as sv
from sv_jax import Node

# A crest and a dip, each far narrower than a cell.
CORNERS = [
    (0, 0),
    (1000, 10),
    (1009, 10),
    (1010, 31),
    (1011, 10),
    (1500, 5),
    (1501, -30),
    (1502, 5),
    (2400, 0),
]
CASE = """
network = { wave_speed = 1200, horizon = 12 }
limits = { min_pressure = "0 bar" }
node = { lake = { head = 70 }, out = { head = 0 }, AV = { demand = "1 L/s" } }
event = [{ link = "V", times = [0, 5], opening = [1, 0] }]
link.V = { kind = "valve", from = "end", to = "out", kv = 70 }
[link.main]
kind = "pipe"
from = "lake"
to = "end"
diameter = "300 mm"
friction = 0.02
minor_loss = 6
"""
SURVEY = "chainage,invert,name\n1+000,0,\n1+600,42,\n1+800,5,AV\n2+300,38,\n2+700,10,\n3+400,0,\n"


def main(rows=CORNERS, **options):
    nodes = {"lake": Node(0, head=70), "end": Node(0), "out": Node(head=0)}
    links = {"main": pipe("lake", "end", 2400, profile=rows), "V": valve("end", "out", 70)}
    return sv.Network(nodes, links, [shut(times=(0, 5))], horizon=12, **options)


@pytest.mark.slow
@pytest.mark.long_runs
def test_extremes_are_at_the_surveys_own_crests_whatever_the_grid():
    nodes = {
        "lake": Node(0, head=70),
        "crest": Node(31),
        "dip": Node(-30),
        "end": Node(0),
        "out": Node(head=0),
    }
    links = {
        "a": pipe("lake", "crest", 1010),
        "b": pipe("crest", "dip", 491),
        "c": pipe("dip", "end", 899),
        "V": valve("end", "out", 70),
    }
    truth = sv.verify(sv.Network(nodes, links, main().events, horizon=12), cells=2400).envelope.of_nodes()
    lowest, highest = truth["min_pressure_pa"][1], truth["max_pressure_pa"][2]
    for found in (sv.verify(main()), sv.verify(main(), cells=173), sv.simulate(main())):
        assert (found.min_pressure, found.max_pressure) == approx((lowest, highest), abs=1.5e3)
        top, bottom = found.envelope.worst()
        assert found.envelope.place(bottom) == "pipe main, chainage 1010 m"
        assert found.envelope.place(top, True) == "pipe main, chainage 1501 m"
    verdicts = [sv.verify(main(), limits=sv.Limits(min_pressure=lowest + x)).verdict for x in (-5e3, 5e3)]
    assert verdicts == ["holds", "fails"] and sv.verify(main()).fall == approx(sv.verify(main(None)).fall)


def test_survey_points_do_not_shorten_the_step():
    dense = np.c_[np.linspace(0, 2400, 9001), np.sin(np.linspace(0, 60 * np.pi, 9001))]
    assert sv.discretize(main(dense)).cells == sv.discretize(main(None)).cells


@pytest.mark.slow
@pytest.mark.long_runs
def test_a_cavity_opens_at_a_crest_between_the_points():
    seen = sv.verify(main([(x, 2 * z) for x, z in CORNERS]))
    assert seen.verdict == "fails" and seen.separation.cavities[0].place == "pipe main, chainage 1010 m"
    assert seen.separation.envelope.lowest.min() == approx(2339 - 101325, abs=1e3)


def test_a_case_takes_its_length_levels_and_nodes_from_the_survey(here):
    write(SURVEY, "survey.csv")
    network = sv.load_case(write(f'{CASE}profile = "survey.csv"')).network
    assert network.names("pipes") == ["main", "main:2"] and network.pipes.length == approx([800, 1600])
    assert network.pipes.minor_loss == approx([2, 4]) and network["node.AV.demand"] == 0.001
    assert [network[f"node.{x}.elevation"] for x in ("lake", "AV", "end")] == approx([0.15, 5.15, 0.15])
    sv.save_case("again.toml", network)
    assert sv.load_case("again.toml").network.topology == network.topology
    inline = sv.load_case(write(f'{CASE}profile = [[0, 1], ["0+800", "10 ft", "AV"], ["2.4 km", 2]]')).network
    assert inline.pipes.length == approx([800, 1600]) and inline["node.AV.elevation"] == approx(3.048)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("length = 3400", "link.main.length is 1133.33 m, but its profile covers 800 m"),
        ("[node.end]\nelevation = 20", "node.end.elevation is 20 m, but link.main:2.profile ends at 0.15 m"),
    ],
)
def test_a_survey_that_does_not_fit_its_pipe_is_refused(here, more, message):
    write(SURVEY, "survey.csv")
    text = CASE.replace(
        'node = { lake = { head = 70 }, out = { head = 0 }, AV = { demand = "1 L/s" } }',
        "node.lake.head = 70\nnode.out.head = 0",
    )
    with pytest.raises(ValueError, match=message):
        sv.load_case(write(f'{text}profile = "survey.csv"\n{more}'))


@pytest.mark.slow
@pytest.mark.long_runs
def test_the_crests_that_are_too_low_are_listed_by_chainage(command, tmp_path):
    write(SURVEY, "survey.csv")
    status, found = summary(
        command,
        "simulate",
        write(f'{CASE.replace("0 bar", "2.5 bar")}profile = "survey.csv"'),
        "--out",
        "out",
    )
    crests = [(x["pipe"], x["chainage_m"], x["elevation_m"]) for x in found["low_crests"]]
    assert status == 1 and crests == [
        ("main", approx(1600), approx(42.15)),
        ("main", approx(2300), approx(38.15)),
    ]
    assert all(x["min_pressure_pa"] < 1000 * G * (70 - x["elevation_m"]) for x in found["low_crests"])
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert page.index("1+600") < page.index("2+300") < page.index("Long section</h2>")


@pytest.mark.parametrize(("first", "more"), [("", ""), ("end", ""), ("", "\n[node.end]\nelevation = 30")])
def test_falling_chainage_is_refused_unless_an_end_says_which_way_it_runs(here, first, more):
    write(f"chainage,centreline,name\n900,30,{first}\n200,42,\n0,0,\n", "survey.csv")
    text = re.sub("node = .*", "node.lake.head = 70\nnode.out.head = 0", CASE)
    name = write(f'{text}profile = "survey.csv"{more}')
    if first or more:
        assert sv.load_case(name).network["node.end.elevation"] == 30
    else:
        with pytest.raises(ValueError, match="falling chainage"):
            sv.load_case(name)
