"""Networks under `vmap`, `shard_map` and an optimiser, and their programs for an accelerator."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import NamedSharding
from jax.sharding import PartitionSpec as P
from networks import looped
from support import approx, compilations, linear, paper_line

import sv_jax as sv
from sv_jax import Event
from sv_jax.model.network.mesh import mesh_of


def test_whole_columns_are_read_set_and_checked():
    network = looped()
    changed = network.replace({"pipes.wave_speed": np.arange(6) + 1000.0, "nodes.leak": 1e-4})
    assert changed["link.bc.wave_speed"] == 1003 and changed["nodes.leak"].tolist() == [1e-4] * 6
    for values, words in (([1000.0] * 5, "Give 6"), ([1000.0] * 5 + [-1.0], r"wave_speed\[5\] is -1")):
        with pytest.raises(ValueError, match=words):
            network.replace({"pipes.wave_speed": values})


@pytest.mark.slow
def test_a_margin_keeps_one_program_through_a_fit_and_its_absence_is_warned_of():
    network = looped(horizon=2)
    cells = sv.discretize(network, margin=0.1).cells

    def slope(scale, cells):
        return jax.grad(lambda c: sv.cost(network.replace({"pipes.wave_speed": c}), cells=cells))(
            scale * network.pipes.wave_speed
        )

    first = slope(1.0, cells)
    with compilations() as compiled:
        faster = slope(1.099, cells)
    assert compiled == [] and np.isfinite(faster).all() and not np.allclose(first, faster)
    with pytest.raises(Exception, match="margin="):
        slope(1.2, cells).block_until_ready()
    with pytest.warns(sv.ModelWarning, match="jumps a little"):
        for scale in (1.0, 1.03):
            jax.jvp(
                lambda c: sv.discretize(network.replace({"pipes.wave_speed": c})).max_step,
                *[(scale * network.pipes.wave_speed,)] * 2,
            )


@pytest.mark.slow
def test_a_burst_is_mapped_over_the_nodes():
    network, nodes = looped([], step=0.025, horizon=3), ["a", "b", "c", "d"]
    cells = mesh_of(network)

    def heads(where):
        return sv.simulate(
            network, Event([1, 2], nodes=nodes, burst=jnp.outer(jnp.array([0, 0.004]), where)), cells=cells
        ).head

    alone = sv.simulate(network, Event([1, 2], node="c", burst=[0, 0.004]))
    np.testing.assert_allclose(jax.vmap(heads)(jnp.eye(4))[2], alone.head, atol=1e-8)


@pytest.mark.slow
def test_a_fixed_count_of_iterations_gives_the_same_result_or_an_error():
    network = looped(step=0.025, horizon=3)
    ours, theirs = (jax.value_and_grad(lambda x, n=n: sv.cost(x, iterations=n))(network) for n in (12, None))
    assert ours[0] == approx(theirs[0], rel=1e-9)
    np.testing.assert_allclose(ours[1].pipes.friction, theirs[1].pipes.friction, rtol=1e-7)
    for run in (sv.simulate, lambda x, **options: sv.cost(x, objective=sv.Peak(), **options)):
        with pytest.raises(ValueError, match="iterations is 2"):
            run(network, iterations=2)
    with pytest.raises(ValueError, match="iterations is 2"):  # though the valve moves only after those times
        sv.simulate(network, times=[0.1], iterations=2)


def gradient_of(kind, **options):
    network = looped(horizon=2, step=0.025)
    cells = mesh_of(network)
    if kind == "line":
        return jax.value_and_grad(lambda x: sv.cost(paper_line(friction=x), linear(), cells=8))
    return jax.value_and_grad(
        lambda x: sv.cost(network.replace({"pipes.friction": x}), cells=cells, **options)
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["line", "network"])
def test_shard_map_and_make_mesh_work_with_their_defaults(kind):
    batched, mesh = jax.vmap(gradient_of(kind)), jax.make_mesh((4,), ("rows",))
    frictions = jnp.linspace(0.01, 0.03, 8)
    expected, placed = jax.jit(batched)(frictions), jax.device_put(frictions, NamedSharding(mesh, P("rows")))
    sharded = jax.jit(jax.shard_map(batched, mesh=mesh, in_specs=P("rows"), out_specs=P("rows")))
    np.testing.assert_allclose(sharded(placed), expected, rtol=1e-9)
    assert not re.search("all-reduce|all-gather|collective", sharded.lower(placed).compile().as_text())
    np.testing.assert_allclose(jax.jit(batched)(placed), expected, rtol=1e-9)


def loops(operation, within_a_step=False, functions=None):
    """For each loop inside one over a block's 256 steps, whether it counts to a constant."""
    if functions is None:
        functions = {x.attributes["sym_name"].value: x for x in operation.body.operations}
        operation = functions["main"]
    for inner in (x for region in operation.regions for block in region.blocks for x in block.operations):
        kind, is_steps = inner.operation.name, False
        if kind == "stablehlo.while":
            test = list(inner.regions[0].blocks[0].operations)[-2]
            bound = str(test.operands[1].owner) if test.operation.name == "stablehlo.compare" else ""
            counted = re.fullmatch(r"%\w+ = stablehlo.constant dense<(\d+)> : tensor<i\d+>", bound.strip())
            is_steps = bool(counted) and counted[1] == "256"
            yield from [bool(counted)] * within_a_step
        called = functions[inner.attributes["callee"].value] if kind == "func.call" else inner
        yield from loops(called, within_a_step or is_steps, functions)


@pytest.mark.slow
@pytest.mark.parametrize("iterations", [None, 6])
def test_with_fixed_iterations_no_step_for_cuda_waits_for_the_host(iterations):
    batched = jax.jit(jax.vmap(gradient_of("network", iterations=iterations)))
    lowered = batched.trace(jnp.linspace(0.01, 0.03, 8)).lower(lowering_platforms=("cuda",))
    assert "callback" not in lowered.as_text()
    assert set(loops(lowered.compiler_ir())) == {iterations is not None}
