import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from support import approx, distance, hilly_line, linear, paper_line, table_1

import sv_jax as sv

CHECKPOINTED = diffrax.RecursiveCheckpointAdjoint()


def rough_line():
    return sv.Pipeline([sv.Pipe(20e3, 0.3, 1000, 0.025)], 5e6)


def bent(*values, kind=sv.Schedule, duration=4.0):
    return kind(duration * np.array([0, 0.23, 0.58, 1.003]), values)


class Tracking(eqx.Module):
    target: jax.Array

    def __call__(self, t, x, p):
        return ((p[-1] - self.target * (1 + 0.01 * t)) / 1e5) ** 2


# Cases of one shape share a compiled program.
PROBLEMS = {
    "paper": lambda: (paper_line(rise=3), bent(2, 1.3, 0.6, 0.1), sv.Deviation()),
    "from rest": lambda: (paper_line(), bent(0, 0.5, 0.9, 1.5), sv.Deviation()),
    "reverse flow": lambda: (paper_line(), bent(-2, -1, 0.5, 0.2), sv.Deviation()),
    "no friction": lambda: (paper_line(friction=0), bent(2, 1.3, 0.6, 0), sv.Deviation()),
    "rough, 1800 s": lambda: (rough_line(), bent(2, 1.3, 0.6, 0, duration=1800), sv.Deviation()),
    "series and valve": lambda: (
        hilly_line(sv.Valve("equal-percentage", 1e5, 1.5)),
        bent(0.9, 0.6, 0.3, 0.05, kind=sv.Stroke, duration=9),
        sv.Deviation(1.5),
    ),
    "peak": lambda: (paper_line(), bent(2, 1.3, 0.6, 0.1), sv.Peak()),
    "own objective": lambda: (
        paper_line(rise=3),
        bent(2, 1.3, 0.6, 0.1),
        sv.Objective(Tracking(jnp.array(2.1e5))),
    ),
}


def cost(problem, adjoint=None):
    return sv.cost(*problem, settle_time=0.37, cells=40, adjoint=adjoint)


gradient, value = eqx.filter_jit(jax.grad(cost)), jax.jit(cost)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(x, marks=pytest.mark.slow) if x in ("series and valve", "own objective") else x
        for x in PROBLEMS
    ],
)
def test_every_gradient_matches_checkpointing_and_differences(name):
    problem = PROBLEMS[name]()
    x, rebuild = ravel_pytree(problem)
    reversible, checkpointed = (
        ravel_pytree(gradient(problem, adjoint))[0] for adjoint in (None, CHECKPOINTED)
    )
    # In proportion to each input, so that a length and a friction factor compare.
    scale = np.where(x == 0, 1.0, np.abs(x))
    size = np.abs(reversible * scale).max()
    assert np.isfinite(size) and size > 0
    np.testing.assert_allclose(reversible * scale, checkpointed * scale, rtol=1e-9, atol=1e-12 * size)

    first_knot = ravel_pytree(
        eqx.tree_at(lambda p: p[1].times, jax.tree.map(jnp.zeros_like, problem), jnp.array([1.0, 0, 0, 0]))
    )[0]
    small = 1e-6 if name == "peak" else 1e-7  # one sample has no mean to even out its round-off
    for i in np.flatnonzero(first_knot == 0):
        step = small * scale[i] * (np.arange(len(x)) == i)
        if name == "no friction" and i == 3:  # friction cannot go below zero
            slope = (4 * value(rebuild(x + step)) - value(rebuild(x + 2 * step)) - 3 * value(problem)) / (
                2 * small
            )
        else:
            slope = (value(rebuild(x + step)) - value(rebuild(x - step))) / (2 * small)
        assert slope == approx(reversible[i] * scale[i], rel=1e-6, abs=2e-7 * size), i


def test_a_junction_on_a_node_has_the_central_difference():
    def by_length(length):
        line = sv.Pipeline([sv.Pipe(length, 0.6, 1200, 0.018), sv.Pipe(2400, 1.2, 1200, 0.021)], 7e6)
        return sv.cost(line, sv.Schedule([0, 7.1], [0.1, 0]), settle_time=9.03, cells=12)

    assert jax.grad(by_length)(1200.0) == approx(
        (by_length(1200 + 1e-4) - by_length(1200 - 1e-4)) / 2e-4, rel=1e-6
    )


def test_few_stored_states_give_the_same_gradient():
    problem = PROBLEMS["rough, 1800 s"]()
    assert distance(gradient(problem, sv.ReversibleAdjoint(checkpoints=2)), gradient(problem)) < 1e-12


@pytest.mark.slow
def test_a_valve_run_longer_than_its_tape():
    line, stroke = (
        paper_line(sv.Valve(open_velocity=2), friction=0.002),
        bent(1, 0.6, 0.3, 0.1, kind=sv.Stroke, duration=700),
    )
    found, reference = (
        jax.grad(lambda s, a=a: sv.cost(line, s, cells=6, adjoint=a))(stroke)
        for a in (sv.ReversibleAdjoint(2), CHECKPOINTED)
    )
    assert distance(found, reference) < 1e-9


def test_drift_is_an_error_not_a_wrong_gradient():
    with pytest.raises(Exception, match="drifted"):  # friction stops the flow within one step of this grid
        jax.block_until_ready(
            jax.grad(lambda s: sv.cost(sv.Pipeline([sv.Pipe(50e3, 0.1, 1000, 0.05)], 5e7), s, cells=2))(
                sv.Schedule([0, 900], [3, 0])
            )
        )


def test_memory_does_not_grow_with_steps():
    def memory(duration):
        schedule = sv.Schedule([0, duration / 3, duration], [2, 1, 0])
        program = jax.jit(
            jax.grad(
                lambda u: sv.cost(paper_line(), sv.Schedule(schedule.times, u), settle_time=0, cells=128)
            )
        )
        return program.lower(schedule.velocities).compile().memory_analysis().temp_size_in_bytes

    assert memory(100) <= 2 * memory(10) < 8 * 15360 * 128 / 20


@pytest.mark.slow
def test_simulate_is_differentiable_in_fields_traces_and_extremes():
    def loss(inputs, adjoint):
        friction, velocities, bump = inputs
        start = (lambda x: 2e5 - 600 * x + bump * jnp.sin(x / 30), 2.0)
        run = sv.simulate(
            paper_line(friction=friction),
            sv.Schedule([0, 0.4, 1.01], velocities),
            cells=8,
            frames=20,
            adjoint=adjoint,
            initial=start,
        )
        return (
            jnp.mean(run.pressure**2) / 1e5
            + 1e5 * jnp.mean(run.velocity**2)
            + jnp.std(run.valve_trace.pressure)
            + run.max_pressure
            + run.min_pressure
        )

    inputs = (0.03, jnp.array([2, 1.5, 0.3]), 900.0)
    assert distance(jax.grad(loss)(inputs, None), jax.grad(loss)(inputs, CHECKPOINTED)) < 1e-9


@pytest.mark.slow
def test_forward_mode_through_a_stock_solver():
    def function(u, adjoint=None):
        schedule, solver = sv.Schedule([0, 0.7, 2], u), diffrax.Tsit5()
        return sv.cost(paper_line(), schedule, settle_time=0.1, cells=6, solver=solver, adjoint=adjoint)

    u = jnp.array([2, 1.1, 0.2])
    assert distance(jax.jacfwd(function)(u, diffrax.ForwardMode()), jax.jit(jax.grad(function))(u)) < 1e-9


def test_a_stock_solver_drives_a_valve():
    line, stroke = paper_line(sv.Valve(open_velocity=2)), sv.Stroke([0, 3], [1, 0])
    assert sv.cost(line, stroke, cells=30, solver=diffrax.Dopri5()) == approx(
        sv.verify(line, stroke).cost, rel=5e-3
    )


@pytest.mark.parametrize(
    ("solver", "adjoint", "remedy"),
    [
        (diffrax.Tsit5(), sv.ReversibleAdjoint(), "RecursiveCheckpointAdjoint"),
        (diffrax.Euler(), None, "Runge-Kutta solver such as diffrax.Tsit5"),
        (diffrax.Kvaerno5(), None, "explicit Runge-Kutta"),
        (None, diffrax.BacksolveAdjoint(), "sv.ReversibleAdjoint"),
    ],
)
def test_a_pair_that_cannot_work_is_refused(solver, adjoint, remedy):
    with pytest.raises(ValueError, match=remedy):
        sv.cost(paper_line(), linear(), solver=solver, adjoint=adjoint)


def test_cost_goes_through_diffeqsolve(monkeypatch):
    calls, solve = [], diffrax.diffeqsolve
    monkeypatch.setattr(
        diffrax,
        "diffeqsolve",
        lambda term, solver, **k: calls.append((solver, k["adjoint"])) or solve(term, solver, **k),
    )
    jax.eval_shape(lambda s: sv.cost(paper_line(), s, cells=7), table_1())
    assert calls == [(sv.Leapfrog(), sv.ReversibleAdjoint())]


@pytest.mark.parametrize("duration", [1e-3, 0.5])
def test_the_adjoint_leaves_the_cost_alone_even_within_one_step(duration):
    schedule = bent(2, 1.99, 1.98, 1.97, duration=duration)
    ours, stock = (
        sv.cost(paper_line(), schedule, settle_time=0, cells=40, adjoint=a) for a in (None, CHECKPOINTED)
    )
    assert ours > 0 and stock == approx(ours, rel=1e-10)
