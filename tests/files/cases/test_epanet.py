"""Every type and state of link. Expected values are by hand, or from EPANET's own run of the final state."""

import math
from pathlib import Path

import numpy as np
import pytest
from networks import G
from scipy.integrate import solve_ivp
from support import approx, summary, write

import sv_jax as sv
from sv_jax.files.cases.epanet import imported, links, script
from sv_jax.model.checks import known
from sv_jax.model.network.network import changed_in, scheduled
from sv_jax.runtime.jobs import complete
from sv_jax.verification.network.replay import steadying

epanet_plus = pytest.importorskip("epanet_plus")
pytestmark = pytest.mark.usefixtures("here")
CASE = '[network]\nepanet = "a.inp"\nwave_speed = 1000\nhorizon = 2\n'
CURVES = "[CURVES]\nhigh 40 50\nlow 40 10\nflat 0 30\nflat 40 28\nflat 60 22\nflat 80 10\neq 25 3\n"
CURVES += "eq 50 12\neq 100 100\n"
CURVES += "square 10 1\nsquare 20 4\nsquare 40 16\n"


def between(link, far=40, demand=0):
    """R at 60 m, the link X from A to B, and a demand at C, before a second reservoir. Losses go as Q²."""
    return (
        f"[JUNCTIONS]\nA 0 0\nB 0 0\nC 0 {demand}\n[RESERVOIRS]\nR 60\nS {far}\n[PIPES]\n1 R A 500 200 "
        f"0.011\n2 B C 500 200 0.011\n3 C S 3000 150 0.011\n{link}\n{CURVES}[OPTIONS]\nUnits LPS\nHeadloss "
        f"C-M\n[END]\n"
    )


def by_epanet(text, hours=0):
    """Its heads, in the file's units."""
    api = epanet_plus.EpanetAPI(use_project=True, ignore_error_codes=list(range(1, 7)))
    api.createproject()
    api.open(write(text, "own.inp"), "own.rpt", "")
    api.openH()
    api.initH(0)
    while api.runH() < 3600 * hours:
        api.nextH()
    heads = {api.getnodeid(i + 1): api.getnodevalue(i + 1, 10) for i in range(api.getcount(0))}
    api.deleteproject()
    return heads


def loaded(text, more="", encoding="utf-8"):
    Path("a.inp").write_bytes(text.encode(encoding))
    return sv.load_case(write(CASE + more))


def heads(network):
    pressure = complete(steadying(known(network))).pressure
    return dict(zip(network.names("nodes"), pressure / (1000 * G), strict=False))


def valve(words, status=None):
    return f"[VALVES]\nX A B 200 {words}" + (f"\n[STATUS]\nX {status}" if status else "")


def pump(words, status=None):
    return f"[PUMPS]\nX A B {words}" + (f"\n[STATUS]\nX {status}" if status else "")


# The link, the far reservoir's head, and whether it follows EPANET once C draws 35 L/s, or is a regulator.
ROWS = {
    "pipe": ("X A B 100 200 0.011", 40, True),
    "pipe, reversed": ("X A B 100 200 0.011", 70, True),
    "pipe, still": ("X A B 100 200 0.011", 60, True),
    "pipe, shut for good": ("X A B 100 200 0.011 0 Closed", 80, True),
    "check valve": ("X A B 100 200 0.011 0 CV", 40, True),
    "check valve, shut for the moment": ("X A B 100 200 0.011 0 CV", 70, True),
    "pump": (pump("HEAD high"), 80, True),
    "pump, slowed": (pump("HEAD high SPEED 0.8"), 80, True),
    "pump, shut for good": (pump("HEAD high", "Closed"), 80, True),
    "pump, at shut-off": (pump("HEAD low"), 80, True),
    "pump, past its curve": (pump("HEAD flat"), -400, None),
    "TCV": (valve("TCV 200 3"), 40, True),
    "TCV, reversed": (valve("TCV 200 3"), 70, True),
    "TCV, still": (valve("TCV 200 3"), 60, True),
    "TCV, fixed open": (valve("TCV 200 30", "Open"), 60, True),
    "TCV, shut for good": (valve("TCV 200 3", "Closed"), 80, True),
    "PCV": (valve("PCV 50 4 eq"), 40, True),
    "PCV, still": (valve("PCV 40 4 eq"), 60, True),
    "PCV, linear and reversed": (valve("PCV 20 4"), 70, True),
    "PCV, fixed open": (valve("PCV 20 30 eq", "Open"), 60, True),
    "PCV, shut for good": (valve("PCV 20 4 eq", "Closed"), 80, True),
    "GPV": (valve("GPV square 0"), 40, None),
    "GPV, shut for good": (valve("GPV square 0", "Closed"), 80, True),
    **{
        f"{kind}, {state}": (valve(f"{kind} {setting} 5", status), far, follows)
        for kind, active, slack in (("PRV", 50, 90), ("PSV", 59.7, 10), ("FCV", 8, 500), ("PBV", 9, 0.001))
        for state, setting, status, far, follows in (
            ("active", active, None, 40, False),
            ("open", slack, None, 40, None),
            ("fixed open", active, "Open", 40, True),
            ("fixed open and reversed", active, "Open", 70, True),
            ("fixed open and still", active, "Open", 60, True),
            ("shut for good", active, "Closed", 80, True),
            ("against the flow", active, None, 80, None),
        )
    },
}


@pytest.mark.parametrize("row", ROWS)
def test_each_link_starts_as_in_epanet_and_follows_it(here, row):
    link, far, follows = ROWS[row]
    case = loaded(between(link, far))
    assert heads(case.network) == approx(by_epanet(between(link, far)), abs=0.01)
    assert case.network.origin.departures == ()
    if follows:
        later = heads(case.network.replace({"node.C.demand": 0.035}))
        assert later == approx(by_epanet(between(link, far, 35)), abs=0.8 if far == 80 else 0.15)
    elif follows is False:
        assert any("regulating valves" in text and text.endswith(": X.") for text in case.assumptions)


@pytest.mark.slow
@pytest.mark.long_runs
@pytest.mark.parametrize(
    "row", ["PRV, active", "PSV, active", "FCV, active", "PRV, open", "PRV, against the flow"]
)
def test_a_regulator_with_a_rate_starts_and_ends_where_epanet_does(here, row):
    link, far, _ = ROWS[row]
    more = "[link.X]\nregulator = { rate = 0.001 }\n"
    more += '[[event]]\nnode = "C"\ntimes = [1, 60]\ndemand = [0, 0.035]\n'
    Path("a.inp").write_text(between(link, far))
    network = sv.load_case(write(CASE.replace("horizon = 2", "horizon = 900\nstep = 0.05") + more)).network
    for trace in (sv.simulate(network).trace, sv.verify(network).trace):
        for at, demand, slack in ((0, 0, 0.01), (-1, 35, 0.8 if far == 80 else 0.15)):
            assert {x: trace[x][at] for x in trace.nodes} == approx(
                by_epanet(between(link, far, demand)), abs=slack
            )


@pytest.mark.parametrize("link", ["[PIPES]\nX {} 200 200 0.011", "[VALVES]\nX {} 200 TCV 9 0"])
@pytest.mark.parametrize("ends", ["B T", "T B"])
@pytest.mark.parametrize(("level", "first", "then"), [(5, 0, 90), (0, 90, 0)])
def test_a_tank_at_its_limit_passes_flow_one_way(here, link, ends, level, first, then):
    def text(demand):
        return (
            f"[JUNCTIONS]\nB 0 {demand}\n[RESERVOIRS]\nR 60\n[TANKS]\nT 50 {level} 0 5 10 0\n[PIPES]\n"
            f"1 R B 900 200 0.011\n{link.format(ends)}\n[OPTIONS]\nUnits LPS\nHeadloss C-M\n"
        )

    network = loaded(text(first)).network
    assert heads(network) == approx(by_epanet(text(first)), abs=0.01)
    assert heads(network.replace({"node.B.demand": then / 1e3})) == approx(by_epanet(text(then)), abs=0.1)


def plain(pumps="", more="", units="CMH", demand=72):
    return (
        f"[JUNCTIONS]\nA 0 0\nB 0 {demand}\n[RESERVOIRS]\nS 10\n[PIPES]\nMAIN A B 500 200 130\n[PUMPS]\n"
        f"PU S A {pumps}\n{more}\n[OPTIONS]\nUnits {units}\n"
    )


@pytest.mark.parametrize("power", ["POWER 10", "10"])
def test_a_metric_pump_delivers_its_power(here, power):
    assert heads(loaded(plain(power)).network)["A"] == approx(10 + 1e4 / (1000 * G * 0.02), abs=0.03)


def test_a_stopped_pump_of_constant_power_starts_to_epanets_duty_on_a_still_main(here):
    text = "[JUNCTIONS]\nA 0 0\n[RESERVOIRS]\nS 30\nT 36\n"
    text += "[PIPES]\nM A T 6000 6 130\n[PUMPS]\nPU S A POWER 20\n"
    network = loaded(
        f"{text}[STATUS]\nPU Closed", '[[event]]\nlink = "PU"\ntimes = [1, 9]\nspeed = [0, 1]'
    ).network
    running = scheduled(network, sv.Event([0, 1], link="PU", speed=[1, 1]))
    assert heads(running)["A"] == approx(0.3048 * by_epanet(text)["A"], abs=0.02)


def test_the_forms_of_version_2_2_are_read(here):
    old = plain("60 50 100 30 150", "[DEMANDS]\nMULTIPLY 0.5\nB 200")  # h₀, and two heads each with its flow
    assert heads(loaded(old).network)["A"] == approx(60, abs=0.01)


def test_efficiencies_curves_and_emitters_are_used(here):
    more = "[CURVES]\n1 72 50\ne 0 20\ne 144 100\n[EMITTERS]\nA 0.36\n[ENERGY]\n"
    assert loaded(plain("HEAD 1", f"{more}Global Efficiency 45")).network["link.PU.efficiency"] == approx(
        0.45
    )
    network = loaded(plain("HEAD 1", f"{more}Pump PU Efficiency e")).network
    assert network["node.A.leak"] == approx(1e-4, rel=1e-3) and network["node.A.demand"] == 0
    flow = 72 + 0.36 * math.sqrt(heads(network)["A"])
    curve = np.asarray(network["link.PU.efficiency_curve"])
    assert curve[np.argmin(np.abs(curve[:, 0] - flow / 3600))] == approx(
        [flow / 3600, 0.2 + 0.8 * flow / 144], rel=1e-3
    )
    half = loaded(between(valve("PCV 100 4 eq"))).network.replace({"link.X.opening": 0.5})
    assert heads(half) == approx(by_epanet(between(valve("PCV 50 4 eq"))), abs=0.02)


def test_a_zone_with_no_demand_starts_at_its_regulators_setting(here):
    text = between(valve("PRV 40 0")).replace("3 C S 3000 150 0.011", "3 R S 3000 150 0.011")
    assert heads(loaded(text).network)["C"] == approx(40, abs=0.01)


def test_a_sustaining_valve_that_a_demand_must_pass_is_opened_and_named(command):
    loaded(between(valve("PSV 59.9 0"), demand=25).replace("3 C S", "3 R S"))
    found = summary(command, "simulate", "case.toml")[1]
    assert found["verdict"] == "unproven" and "The PSV X" in found["unproven"][0]["reason"]


def test_a_start_that_is_not_epanets_is_named_and_unproven(command, monkeypatch):
    monkeypatch.setattr(links, "kv_of", lambda loss, diameter: 50.0)
    imported._imported.cache_clear()
    loaded(between(valve("TCV 20 0")), "[limits]\nmax_pressure = 2e6")
    status, found = summary(command, "simulate", "case.toml")
    imported._imported.cache_clear()
    assert (status, found["verdict"]) == (1, "unproven")
    assert all(x in found["unproven"][0]["reason"] for x in ("The head at B", "The flow in"))


def test_the_cases_own_change_of_the_start_is_a_note_and_epanets_warnings_are_passed_on(here):
    case = loaded(between(pump("HEAD low"), 80), "[node.C]\ndemand = 0.01")
    assert case.network.origin.departures == () and "The case changes the start" in case.notes[-1]
    assert "EPANET warns of a.inp: Pump X closed because cannot deliver head." in case.notes


@pytest.mark.parametrize("start", ['"2.5 h"', '"2:30"', "9000"])
def test_a_case_starts_from_an_hour_of_the_files_run(here, start):
    text = (
        "[JUNCTIONS]\nA 0 10 day\n[TANKS]\nT 40 5 0 9 8 0\n[PIPES]\n1 T A 900 200 120\n[PATTERNS]\nday 1 2 "
        "3\n[TIMES]\nDuration 6\n[OPTIONS]\nUnits LPS\n"
    )
    network = loaded(text, f"start = {start}").network
    assert network["node.A.demand"] == approx(0.03, rel=1e-4)
    assert network["node.T.head"] == approx(45 - 36 * (1 + 2 + 1.5) / (math.pi * 16), abs=1e-3)
    with pytest.raises(ValueError, match="network.start is 7 h, but the run of a.inp lasts 6 h"):
        loaded(text, 'start = "7 h"')


@pytest.mark.parametrize(
    ("name", "encoding", "tail"),
    [
        ("Ж" * 25, "utf-8", ""),
        ("Château-de-Saint-Étienne-élevé1", "cp1252", ""),
        ("pump\u00a0house", "utf-8", ""),
        ('"pump house"', "utf-8", ""),
        ("C", "utf-16", "\0" * 300),
        ("C", "utf-8", "\0" * 3000),
    ],
)
def test_any_legal_name_and_padding_is_read(here, name, encoding, tail):
    text = between("X A B 100 200 0.011")
    case = loaded(text.replace("C ", f"{name} ") + tail, encoding=encoding)
    assert heads(case.network)[name.strip('"')] == approx(by_epanet(text)["C"], abs=0.01)
    assert any("code page was guessed" in note for note in case.notes) == (encoding == "cp1252")


SHUT = '[[event]]\nlink = "X"\ntimes = [0, 1]\nopening = [1, 0]'
WELL = "[JUNCTIONS]\nW 0 -20\nA 0 0\n"
WELL += "[RESERVOIRS]\nR 50\n[PIPES]\nP A R 900 200 130\n[VALVES]\nX W A 200 TCV 2 0"


@pytest.mark.parametrize(
    ("text", "more", "cause"),
    [
        (
            between("X A B 9 200 0.011\nY U V 9 200 0.011\n[JUNCTIONS]\nU 0\nV 0"),
            "",
            "joins U, V to a reservoir",
        ),
        (between(valve("TCV 1 0", "Closed"), demand=90).replace("3 C S", "3 R S"), "", "C of a.inp .* TCV X"),
        (WELL, SHUT, "The inflow at W"),
        (
            WELL.replace("X W A", "X B A").replace("A 0 0", "A 0 0\nB 0 0") + "\n[PIPES]\nQ W B 90 200 130",
            SHUT,
            "The inflow at W",
        ),
        ("[JUNCTIONS]\nA 0\n[RESERVOIRS]\nR 9\n[VALVES]\nX R A 99 TCV 1", "", "has no pipes"),
        ("\x06\x09<EPANET2>\x03\0\0", "", "File > Export"),
        (WELL, 'from = "A"', r"It belongs under \[link.NAME\]"),
        (WELL, "trip = 1", r"It belongs under \[\[event\]\]"),
    ],
)
def test_a_refusal_names_the_place_and_the_cause(here, text, more, cause):
    with pytest.raises(ValueError, match=cause):
        loaded(text, more).simulate()


@pytest.mark.slow
def test_a_network_too_large_or_too_looped_is_refused_before_epanet_runs(monkeypatch):
    def grid(n):
        nodes = [f"n{i}_{j}" for i in range(n) for j in range(n)]
        joins = [(i * n + j, i * n + j + d) for i in range(n - 1) for j in range(n - 1) for d in (1, n)]
        joins.append((n * n - 2, n * n - 1))
        pipes = [f"p{k} {nodes[a]} {nodes[b]} 9 99 99" for k, (a, b) in enumerate(joins)]
        return "\n".join(["[RESERVOIRS]", nodes[0], "[JUNCTIONS]", *nodes[1:], "[PIPES]", *pipes])

    with pytest.raises(ValueError, match="90,000 nodes, and the limit is 80,000"):
        script.script_of("a.inp", grid(300), False)
    with pytest.raises(ValueError, match="too many loops"):
        script.script_of("a.inp", grid(150), False)


@pytest.mark.slow
def test_valves_solved_in_groups_agree_with_the_other_solver():
    """Alone, in pairs and three on a node, with one shutting in each kind of group."""
    nodes, parts, pipe = (
        {"R": sv.Node(0, head=60), "out": sv.Node(head=10)},
        {},
        sv.Pipe(240, 0.2, 1200, 0.02),
    )
    for i, count in enumerate([1, 2, 3, 1, 4]):
        nodes[i], parts[f"p{i}"] = sv.Node(0), sv.Link(i - 1 if i else "R", i, pipe)
        parts |= {f"v{i}{k}": sv.Link(i, "out", sv.Valve(kv=5 + k)) for k in range(count)}
    events = [sv.Event([0, 0.3], link=name, opening=[1, 0]) for name in ("v00", "v11", "v21", "v43")]
    network = sv.Network(nodes, parts, events, horizon=1.5, watch="horizon")
    ours, theirs = sv.simulate(network).envelope, sv.verify(network).envelope
    for key in ("max_pressure_pa", "min_pressure_pa"):
        np.testing.assert_allclose(ours.of_nodes()[key], theirs.of_nodes()[key], atol=300)


def standpipe(bore=0.4, more="", setting=700, formula="H-W", roughness=120):
    """A tank T on a main, before the valve X."""
    pipes = [f"{x} 300 {roughness}" for x in ("1 R J 2000", "2 J T 50", "3 J U 50", "4 D O 50")]
    return (
        f"[JUNCTIONS]\nJ 0 0\nU 0 0\nD 0 0\n[RESERVOIRS]\nR 50\nO 5\n[TANKS]\nT 0 42 0 75 {bore} 0\n[PIPES]\n"
        + "\n".join(pipes)
        + f"\n[VALVES]\nX U D 300 TCV {setting} 0\n{more}\n[OPTIONS]\nUnits LPS\nHeadloss {formula}\n"
    )


def judged(text, opening=0.0, horizon=20):
    more = f'step = 0.05\n[[event]]\nlink = "X"\ntimes = [1, 11]\nopening = [1, {opening}]\n'
    network = loaded(text, more + "[node.R]\nelevation = 0\n[node.O]\nelevation = 0").network
    return sv.verify(changed_in(network, horizon=horizon), limits=sv.Limits(2e6))


@pytest.mark.slow
@pytest.mark.long_runs
def test_a_standpipes_level_swings_as_a_rigid_column():
    area, first = math.pi / 4 * 0.3**2, (8 / 2000 * 120**1.852 * 0.3**4.871 / 10.667) ** (1 / 1.852)

    def rates(t, y):
        lost = 8 * (abs(y[0]) / first) ** 0.852 * y[0] / first
        drawn = np.interp(t, [1, 11], [1, 0]) * first * math.sqrt((y[1] - 5) / 37)
        return [G * area / 2000 * (50 - y[1] - lost), (y[0] - drawn) / (math.pi * 0.04)]

    level = solve_ivp(rates, (0, 90), [first, 42], max_step=0.1).y[1]
    assert judged(standpipe()).operation.level.highest == approx([level.max()], abs=0.3)


@pytest.mark.slow
@pytest.mark.long_runs
@pytest.mark.parametrize(("formula", "roughness"), [("H-W", 120), ("D-W", 0.2)])
def test_with_no_demands_it_ends_where_epanet_does_at_the_last_settings(formula, roughness):
    def text(setting):
        return standpipe(30, "", setting, formula, roughness).replace("2 J T 50 300", "2 J T 900 80")

    more = 'step = 0.05\nwatch = "horizon"\n[[event]]\nlink = "X"\ntimes = [1, 61]\nopening = [1, 0.1]'
    network = changed_in(loaded(text(50), more).network, horizon=900.0)
    for trace in (sv.simulate(network).trace, sv.verify(network).trace):
        for at, setting in ((0, 50), (-1, 5000)):
            assert {x: trace[x][at] for x in trace.nodes} == approx(by_epanet(text(setting)), abs=0.02)


RULE = "[RULES]\nRULE r\nIF {}\nTHEN PIPE 4 STATUS IS {}"


@pytest.mark.slow
@pytest.mark.long_runs
@pytest.mark.parametrize(
    ("more", "named"),
    [
        ("[CONTROLS]\nLINK 4 CLOSED IF NODE U ABOVE 42.2", "Control 1"),
        ("[CONTROLS]\nLINK 4 CLOSED IF NODE U ABOVE 90", None),
        ("[CONTROLS]\nLINK 4 OPEN IF NODE U ABOVE 42.2", None),
        ("[CONTROLS]\nLINK 4 CLOSED AT TIME 0:00:09", "Control 1"),
        ("[CONTROLS]\nLINK 4 CLOSED AT TIME 6", None),
        (RULE.format("LINK 3 FLOW BELOW 20", "CLOSED"), "Rule r"),
        (RULE.format("LINK 3 FLOW BELOW 20\nAND TANK T LEVEL ABOVE 60", "CLOSED"), None),
        (RULE.format("LINK 3 FLOW ABOVE 900\nOR NODE U PRESSURE ABOVE 42.2", "CLOSED"), "Rule r"),
        (RULE.format("TANK T LEVEL ABOVE 10", "CLOSED"), "Rule r"),  # EPANET's rules do not act at time 0
        (RULE.format("TANK T LEVEL ABOVE 10", "OPEN"), None),
    ],
)
def test_a_control_or_rule_that_would_act_is_named(more, named):
    seen = judged(standpipe(30, more), 0.2)
    assert seen.operation.flow["4"][0] > 0.05 and seen.verdict == ("unproven" if named else "holds")
    assert [doubt.reason[: len(named)] for doubt in seen.judgement.doubts] == [named] * bool(named)


@pytest.mark.parametrize(
    "more",
    [
        "[LEAKAGE]\n2 40 0",
        "[LEAKAGE]\n2 40 0.5",
        "[OPTIONS]\nDemand Model PDA\nMinimum Pressure 0\nRequired Pressure 90",
        "[JUNCTIONS]\nH 70 0\n[PIPES]\n4 C H 100 100 0.011\n[EMITTERS]\nH 1",  # which draws water in
    ],
)
def test_leaking_pipes_demands_short_of_pressure_and_emitters_under_vacuum_start_as_in_epanet(more):
    text = between(f"X A B 100 200 0.011\n{more}", demand=20)
    network = loaded(text).network
    assert heads(network) == approx(by_epanet(text), abs=0.01) and network.origin.departures == ()
    assert heads(network)["C"] != approx(by_epanet(between("X A B 100 200 0.011", demand=20))["C"], abs=0.05)
