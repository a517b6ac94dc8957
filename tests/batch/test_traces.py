import numpy as np
import pytest
import xarray
from networks import looped
from support import CASE

import sv_jax as sv
from sv_jax import Event


@pytest.mark.slow
def test_an_events_node_time_and_size_are_swept_and_its_traces_stored_resumably(command, tmp_path):
    def network(node="a", time=0.5, size=0.001):
        return looped(
            [Event([time, time + 0.2], node=node, burst=[0, size])], horizon=3, step=0.025, watch="horizon"
        )

    sv.save_case("burst.toml", network())
    (tmp_path / "rows.csv").write_text(
        "event.node,event.time (ms),event.size\nb,1000,0.002\nnowhere,0,1e-3\nb,300,0.004\n"
    )
    arguments = (
        "sweep",
        "burst.toml",
        "--table",
        "rows.csv",
        "--simulate",
        "--chunk-size",
        2,
        "--out",
        "run",
    )
    assert "traces.zarr" in command(*arguments, "--traces")[1]
    (tmp_path / "run/chunks/0000003.json").unlink()
    (tmp_path / "run/traces.zarr/head/2.0.0").write_bytes(b"cut off")
    assert "2 were finished already" in command(*arguments, "--traces")[1]
    assert "different choice of traces" in command(*arguments)[2]

    data = xarray.open_zarr("run/traces.zarr", chunks=None)
    assert np.isnan(data["head"].sel(row=2)).all()
    for row, (time, size) in ((1, (1.0, 0.002)), (3, (0.3, 0.004))):
        seen, ours = sv.verify(network("b", time, size)).trace, data["head"].sel(row=row, node="c")
        np.testing.assert_allclose(ours, np.interp(ours.time, seen.times, seen["c"]), atol=1e-6)


@pytest.mark.slow
def test_a_lines_optimised_rows_store_the_valves_pressure(here):
    (here / "line.toml").write_text(CASE)
    done = sv.sweep("line.toml", {"closure.duration": [4, 6]}, "run", traces=True, effort=0)
    peaks = done.to_xarray().pressure.max(["sample", "node"])
    np.testing.assert_allclose(peaks, done.to_pandas().max_pressure_pa, rtol=0.02)
