"""Other people's EPANET files, against EPANET's steady heads and Bentley HAMMER's transient."""

import csv
import json

import numpy as np
import pytest
from support import outside_folder, write

import sv_jax as sv
from sv_jax.model.checks import known
from sv_jax.runtime.jobs import complete
from sv_jax.verification.network.replay import steadying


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
def test_every_sound_file_starts_at_epanets_heads(here):
    folder = outside_folder("epanet")
    with (folder / "steady_heads.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    names = sorted({row["file"] for row in rows})
    assert len(names) == 20
    for name in names:
        network = known(sv.load_case(case_file(folder / name, 2)).network)
        heads = complete(steadying(network)).pressure / (network.density * 9.80665)
        for row in (row for row in rows if row["file"] == name):
            assert abs(heads[network.names("nodes").index(row["node"])] - float(row["head_m"])) < 0.02, row


@pytest.mark.parametrize("name", ["Anytown.inp", "hanoi-exeter.inp"])
def test_placeholder_diameters_are_refused(command, name):
    status, _, errors = command("simulate", case_file(outside_folder("epanet") / name, 2))
    assert status == 2 and "diameter" in errors and "0.0001" in errors
