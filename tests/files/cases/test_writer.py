import jax
import numpy as np
import pytest
from networks import everything, looped, pipe
from support import ROOT

import sv_jax as sv
from sv_jax import Link, Node


def curved():
    nodes = {"a.b": Node(head=50), "J ü": Node(position=(1.0, 2.0)), "k": Node(1), "out": Node(0, head=3)}
    links = {
        "P": pipe("a.b", "J ü", check_valve=True),
        "V": Link("J ü", "k", sv.Valve(([0, 0.3, 1], [0, 0.1, 1]), kv=80), opening=0.7),
        "W": Link("k", "out", sv.Valve("gate", kv=200)),
    }
    return sv.Network(nodes, links, [sv.Event([0, 1], node="k", demand=[0, 1e-3])], output=["k"], density=850)


@pytest.mark.parametrize("build", [everything, curved, lambda: sv.load_case("town").network])
def test_a_written_network_is_read_back_as_it_was(build, tmp_path):
    limits = sv.Limits(9e5, nodes={build().names("nodes")[1]: sv.Limits(min_pressure=1e4)})
    sv.save_case(tmp_path / "saved.toml", network := build(), limits=limits)
    case = sv.load_case(tmp_path / "saved.toml")
    assert case.network.topology == network.topology and case.limits == limits
    for ours, theirs in zip(*map(jax.tree.leaves, (case.network, network)), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-12)


@pytest.mark.slow
def test_an_imported_network_keeps_its_start(tmp_path):
    (tmp_path / "a.toml").write_text(
        f"[network]\nepanet = '{ROOT}/tests/files/small.inp'\nwave_speed = 1000\n"
    )
    network = sv.load_case(tmp_path / "a.toml").network
    sv.save_case(tmp_path / "b.toml", network)
    ours, theirs = (
        sv.discretize(x).start.gauge for x in (sv.load_case(tmp_path / "b.toml").network, network)
    )
    np.testing.assert_allclose(ours, theirs, atol=100)


def test_code_is_refused_and_nothing_is_written(tmp_path):
    with pytest.raises(ValueError, match="a law or feedback"):
        sv.save_case(tmp_path / "a.toml", looped(), sv.Law(lambda t: 1 - t, 1, link="V"))
    assert list(tmp_path.iterdir()) == []


def test_results_are_labelled_tables_whose_names_stay_text():
    run = sv.simulate(looped(horizon=2.01, step=0.025))
    data = run.to_xarray()
    assert set(data.sizes) == {"time", "node", "link"}
    assert float(data.pressure.sel(node="d").max()) == pytest.approx(
        run.envelope.to_pandas().loc["d", "max_pressure_pa"]
    )
    assert looped().to_pandas("pipes").loc["bc", "length"] == 240 and "<table" in run._repr_html_()
    marked = sv.Network({"<b>": Node(head=5), "x": Node()}, {"P": pipe("<b>", "x")})
    assert "&lt;b&gt;" in marked._repr_html_() and "<b>" not in marked._repr_html_()
