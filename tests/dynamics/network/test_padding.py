"""Padding changes no result, and lets edited systems share their programs."""

import jax
import numpy as np
import pytest
from networks import pipe, shut, valve
from support import approx, compilations, hilly_line

import sv_jax as sv
from sv_jax.dynamics.network.heads import tracing
from sv_jax.dynamics.network.padding import padded_size
from sv_jax.model import checks
from sv_jax.model.network.mesh import mesh_of
from sv_jax.model.network.network import scheduled
from sv_jax.runtime.jobs import complete
from sv_jax.verification.network.padding import padded_replay
from sv_jax.verification.network.replay import steadying
from sv_jax.verification.network.run import Run


def gravity_main(length=600, speed=1200, horizon=4.0):
    nodes = {"lake": sv.Node(40, head=60), "tee": sv.Node(9, 0.01), "end": sv.Node(0), "out": sv.Node(head=0)}
    links = {
        "upper": pipe("lake", "tee", length, speed=speed),
        "lower": pipe("tee", "end", 370, 0.2, speed=speed),
        "V": valve("end", "out", 60),
    }
    return sv.Network(nodes, links, [shut()], horizon=horizon)


def with_every_kind_of_state():
    """Its last point is a pipe's end that separates, so the copies of that point open cavities too."""
    plastic = sv.Pipe(300, 0.2, 400, 0.02, creep=[[1e-10, 0.1]], wall_thickness=0.012)
    nodes = {"lake": sv.Node(0, head=15), "a": sv.Node(0), "b": sv.Node(0), "out": sv.Node(0, head=5)}
    links = {
        "up": sv.Link("lake", "a", plastic),
        "V": valve("a", "b", 400),
        "down": pipe("out", "b", 500, 0.2),
    }
    network = sv.Network(nodes, links, [shut(times=(0, 0.3))], horizon=2, step=0.01, friction="unsteady")
    return checks.known(scheduled(network, None, lambda t, p, v: -1e-7 * t * p * v))


def test_sizes_are_few_and_waste_little():
    points = np.unique(np.geomspace(2, 5e6, 4000).astype(int))
    sizes = np.array([padded_size(int(x)) for x in points])
    assert (
        np.all(sizes >= points) and np.all((sizes <= 1.13 * points)[points > 4096]) and len(set(sizes)) < 100
    )


@pytest.mark.slow
def test_padding_changes_neither_solver(monkeypatch):
    network = with_every_kind_of_state()
    mesh = mesh_of(network)
    ours, plain = complete(tracing(network, mesh, sv.Peak()))[0], sv.simulate(network, cells=mesh).trace
    np.testing.assert_allclose(ours.times, plain.times, rtol=1e-14)
    np.testing.assert_allclose(ours.head, plain.head, atol=1e-9)

    found = []
    for padding in (padded_replay, lambda replay, *_: replay):
        monkeypatch.setattr("sv_jax.verification.network.run.padded_replay", padding)
        run = Run(network, complete(steadying(network)), mesh, sv.Deviation(), cavities=True)
        for stop in (77, run.horizon):
            complete(run.until(stop))
        found.append((run.cost, run.trace, run.now.fields, run.cavities.volume, run.seen.surge[:2]))
    assert run.cavities.volume[-1] > 1e-3
    for a, b in zip(*map(jax.tree.leaves, found), strict=True):
        np.testing.assert_allclose(a, b, atol=1e-7 * np.abs(b).max())


@pytest.mark.slow
def test_an_edit_compiles_nothing():
    def run(network):
        seen = checks.known(network)
        return complete(tracing(seen, mesh_of(seen), sv.Peak()))[0].head.max(), sv.verify(
            network
        ).max_pressure

    edited = [gravity_main(length=660), gravity_main(speed=1100), gravity_main(horizon=4.5)]
    line, schedule = hilly_line(), sv.Schedule([0, 8], [1, 0])
    longer = sv.Pipeline([sv.Pipe(347, 0.3, 1100, 0.02, 9), *line.pipes[1:]], 6e5, 998)
    first, _ = run(gravity_main()), sv.verify(line, schedule)
    with compilations() as names:
        found, _ = [run(network) for network in edited], sv.verify(longer, schedule)
    assert names == [] and found[0] != first != found[1]


@pytest.mark.slow
def test_a_padded_gradient_is_the_plain_one_and_serves_edits():
    """A mesh that is given is not padded."""

    def both(network, cells=None):
        return jax.value_and_grad(lambda x: sv.cost(x, None, sv.Deviation(), cells=cells))(network)

    network, edited = gravity_main(), gravity_main(length=660, speed=1100, horizon=4.5)
    padded, plain = both(network), both(network, mesh_of(checks.known(network)))
    for a, b in zip(*map(jax.tree.leaves, (padded, plain)), strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-7, atol=1e-9 * np.abs(b).max(initial=0))
    with compilations() as names:
        assert both(edited)[0] != approx(padded[0], rel=0.01)
    assert names == []


def test_new_names_map_positions_and_surveys_compile_nothing():
    def run(tee, crest, place):
        nodes = {"lake": sv.Node(0, head=60), tee: sv.Node(0, position=place), "out": sv.Node(head=0)}
        links = {f"to {tee}": pipe("lake", tee, profile=crest), tee: valve(tee, "out", 60)}
        network = sv.Network(nodes, links, [shut(tee)], horizon=4, watch="horizon")
        return sv.verify(network).min_pressure, float(sv.cost(network, None, sv.Trough()))

    first = run("tee", [(0, 0), (300, 5), (600, 0)], (0.0, 0.0))
    with compilations() as names:
        second = run("gate", [(0, 0), (200, 3), (410, 30), (600, 0)], (7.0, 2.0))
    assert names == [] and second[0] < first[0] - 1e5 and second[1] == approx(first[1])
