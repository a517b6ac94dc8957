"""Other people's EPANET files, against EPANET's steady heads and Bentley HAMMER's transient."""

import csv
import json

import numpy as np
import pytest
from support import outside_folder, write

import sv_jax as sv


def case_file(epanet, horizon, more=""):
    return write(
        f"[network]\nepanet = {json.dumps(str(epanet))}\nwave_speed = 1200\nhorizon = {horizon}\n{more}"
    )


@pytest.mark.slow
@pytest.mark.long_runs
def test_tnet3s_pump_shut_off_follows_hammer(here):
    # The network and HAMMER's heads are from PTSNET (Gerardo Riaño-Briceño and Lina Sela).
    folder, nodes = outside_folder("tnet3"), [f"JUNCTION-{n}" for n in (16, 20, 30, 90)]
    more = f'[[event]]\nlink = "PUMP-172"\ntimes = [0, 1]\nspeed = [1, 0]\n[output]\nnodes = {nodes}\n'
    network = sv.load_case(case_file(folder / "TNET3.inp", 20, more)).network
    times, *heads = np.loadtxt(folder / "pump_hammer.csv", delimiter=",", skiprows=1).T
    for trace in (sv.simulate(network).trace, sv.verify(network).trace):
        for node, expected in zip(nodes, heads, strict=True):
            assert np.sqrt(np.mean((np.interp(times, trace.times, trace[node]) - expected) ** 2)) < 1


@pytest.mark.slow
def test_with_no_event_every_sound_file_keeps_epanets_heads(here):
    folder = outside_folder("epanet")
    with (folder / "steady_heads.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    names = sorted({row["file"] for row in rows})
    assert len(names) == 20
    for name in names:
        run = sv.load_case(case_file(folder / name, 2)).simulate()
        for row in (row for row in rows if row["file"] == name):
            heads = np.asarray(run.head)[:, run.nodes[row["node"]]]
            assert np.abs(heads - float(row["head_m"])).max() < 0.02, row


@pytest.mark.parametrize("name", ["Anytown.inp", "hanoi-exeter.inp"])
def test_placeholder_diameters_are_refused(command, name):
    status, _, errors = command("simulate", case_file(outside_folder("epanet") / name, 2))
    assert status == 2 and "diameter" in errors and "0.0001" in errors
