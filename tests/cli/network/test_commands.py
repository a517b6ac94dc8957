import json
import shutil
import unicodedata
from pathlib import Path

import numpy as np
import pandas
import pytest
from support import ROOT, write

import sv_jax as sv
from sv_jax.files.cases.epanet.imported import read_epanet

SMALL = ROOT / "tests/files/small.inp"
QUIET = '[network]\nepanet = "small.inp"\nwave_speed = 1000\nhorizon = 3\n'


def test_from_an_epanet_file_to_a_pump_trip(command):
    shutil.copy(SMALL, ".")
    assert command("init", "--epanet", "small.inp")[0] == 0
    text = Path("case.toml").read_text(encoding="utf-8")
    assert '"gate" (TCV) from 12 to 13' in text and '"lift" from source to 10' in text
    before, _, trip = text.partition('# [[event]]\n# link = "lift"')
    write(before + '[[event]]\nlink = "lift"' + trip.replace("\n# ", "\n").partition("[limits]")[0])
    status, out, _ = command("simulate", "case.toml", "--json", "--out", "run")
    summary, trace, nodes = (
        json.loads(out),
        pandas.read_csv("run/trace.csv"),
        pandas.read_csv("run/nodes.csv"),
    )
    assert status == 0 and summary["solvers_differ_by"] < 0.02 and summary["fall_pa"] > 1e5
    assert trace["head_m[Ström]"][0] == pytest.approx(read_epanet(SMALL).heads["Ström"], abs=1e-3)
    assert nodes.set_index("node")["min_head_m"]["10"] == pytest.approx(trace["head_m[10]"].min(), abs=0.5)
    assert (
        len(pandas.read_csv("run/pipes.csv")) == 4
        and sum("From small.inp" in x for x in summary["warnings"]) == 1
    )


@pytest.mark.parametrize(
    ("units", "formula", "roughness"), [("GPM", "H-W", "120"), ("LPS", "D-W", "0.1"), ("CMH", "C-M", "0.011")]
)
def test_with_no_event_the_heads_stay_epanets(here, units, formula, roughness):
    lines = SMALL.read_text(encoding="utf-8").replace("GPM", units).replace("H-W", formula).splitlines()
    for i, words in enumerate(line.split() for line in lines):
        if "Open" in words or "TCV" in words:
            at = 4 if "Open" in words else 3
            words[at] = str(int(words[at]) * (1 if units == "GPM" else 80))
            lines[i] = " ".join([*words[:5], roughness if at == 4 else words[5], *words[6:]])
    write("\n".join(lines), "small.inp")
    found = sv.load_case(write(QUIET)).simulate(cells=60)
    assert np.abs(found.head - np.array(list(read_epanet(here / "small.inp").heads.values()))).max() < 2e-3


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3000  12", "3000  0.0001", "placeholder diameter, such as 1 with 0.0001 in"),
        ("HEAD  c", "HEAD  gone", "EPANET cannot use small.inp"),
        (
            "horizon = 3",
            'horizon = 3\n[[event]]\nlink = "gait"\ntimes = [0, 1]\nopening = [1, 0]',
            'nearest links are "gate"',
        ),
        ("horizon = 3", 'horizon = 3\n[[event]]\nlink = "lift"\ntrip = 1', "needs link.lift.rated_speed"),
        ("horizon = 3", "horizon = 3\n[node.strom]\nleak = 0.1", 'nearest nodes are "Ström"'),
    ],
)
def test_bad_networks_are_refused(command, old, new, message):
    write(SMALL.read_text(encoding="utf-8").replace(old, new), "small.inp")
    status, _, err = command("simulate", write(QUIET.replace(old, new)))
    assert status == 2 and message in err


@pytest.mark.slow
def test_a_sweep_takes_a_networks_keys(command):
    table = write(
        "link.V1.kv,link.mill-lane.diameter (mm),network.wave_speed,control.duration\n140,250,1100,8\n"
        "100,300,900,8\n",
        "t.csv",
    )
    command("sweep", "town", "--table", table, "--simulate", "--out", "run")
    case = sv.load_case("town")
    speeds = {f"link.{name}.wave_speed": 900.0 for name in case.network.names("pipes")}
    changed = case.network.replace({"link.V1.kv": 100.0, "link.mill-lane.diameter": 0.3, **speeds})
    expected = [sv.verify(network, case.linear_closure()).surge for network in (case.network, changed)]
    assert list(pandas.read_csv("run/results.csv").surge_pa) == pytest.approx(expected, rel=1e-4)
    status, _, err = command("sweep", "town", "--table", write("link.v1.kv\n1\n", "t.csv"), "--out", "other")
    assert status == 2 and 'nearest links are "V1"' in err


def test_pasted_spaces_and_decomposed_accents_change_no_head(here):
    text = (ROOT / "tests/files/small.inp").read_text(encoding="utf-8")
    pasted = unicodedata.normalize("NFD", text).replace(" ", "\u00a0")
    plain, found = (read_epanet(Path(write(x, "a.inp"))).heads for x in (text, pasted))
    assert found == plain
