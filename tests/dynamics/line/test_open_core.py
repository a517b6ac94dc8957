import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import approx, distance, hilly_line, linear, paper_line, table_1

import sv_jax as sv

CHECKPOINTED = diffrax.RecursiveCheckpointAdjoint()
TIMES = np.array([0, 0.3, 0.3, 0.77, 1.25, 1.5])


def bent():
    return sv.Schedule([0, 0.41, 1.2], [2, 1.1, 0.3])


def solve(system, control, solver=None, dt0=None, **options):
    options = {"adjoint": sv.ReversibleAdjoint(), "max_steps": 400, **options}
    start, step = system.steady(control), system.max_step if dt0 is None else dt0
    return diffrax.diffeqsolve(
        system.term, solver or sv.Leapfrog(), 0, 1.5, step, start, args=control, **options
    )


@pytest.mark.slow
def test_own_solve_equals_simulate():
    system = sv.discretize(paper_line(), cells=12)
    states = solve(system, bent(), saveat=diffrax.SaveAt(ts=TIMES)).ys
    run = sv.simulate(paper_line(), bent(), cells=12, times=TIMES)
    np.testing.assert_allclose(jax.vmap(system.pressure)(states), run.pressure, rtol=1e-11)
    np.testing.assert_allclose(jax.vmap(system.velocity)(states), run.velocity, atol=2e-3)
    whole = sv.simulate(paper_line(), bent(), cells=12)
    np.testing.assert_allclose(run.valve_pressure, np.interp(TIMES, whole.times, whole.valve_pressure))
    assert np.array_equal(run.times, TIMES) and np.array_equal(system.positions, run.positions)
    late = sv.simulate(paper_line(), bent(), cells=12, times=TIMES + 30).valve_pressure
    assert late[-1] == approx(
        sv.simulate(paper_line(), bent(), cells=12, settle_time=30.3).valve_pressure[-1]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "saveat",
    [
        diffrax.SaveAt(ts=TIMES),
        diffrax.SaveAt(t0=True, steps=7, t1=True),
        diffrax.SaveAt(t1=True, dense=True),
    ],
    ids=["ts", "steps", "dense"],
)
def test_the_reversible_gradient_of_saved_frames_is_the_checkpointed_one(saveat):
    def loss(inputs, adjoint):
        system = sv.discretize(inputs[0], cells=12)
        solved = solve(system, inputs[1], saveat=saveat, adjoint=adjoint)
        states = jax.tree.map(lambda x: jnp.where(jnp.isfinite(x), x, 0.0), solved.ys)
        extra = system.pressure(solved.evaluate(0.613))[3] / 1e5 if saveat.dense else 0
        pressure, velocity = jax.vmap(system.pressure)(states), jax.vmap(system.velocity)(states)
        return jnp.mean((pressure / 1e5) ** 2) + jnp.mean(velocity**2) + extra, solved.ts

    (ours, times), (theirs, their_times) = (
        eqx.filter_jit(jax.grad(loss, has_aux=True))((paper_line(wave_speed=1190), bent()), adjoint)
        for adjoint in (sv.ReversibleAdjoint(), CHECKPOINTED)
    )
    np.testing.assert_allclose(times, their_times, rtol=1e-13)
    assert distance(ours, theirs) < 1e-8


@pytest.mark.parametrize(
    "solver", [diffrax.Tsit5(), pytest.param(diffrax.Kvaerno5(), marks=pytest.mark.slow)]
)
def test_adaptive_solvers_take_the_term(solver):
    line = paper_line(sv.Valve(open_velocity=2))
    system, law = sv.discretize(line, cells=24), sv.Law(lambda t: jnp.cos(t / 2) ** 2, 3, control="opening")
    options = {
        "stepsize_controller": diffrax.PIDController(1e-7, 1e-7),
        "adjoint": CHECKPOINTED,
        "max_steps": 20_000,
    }
    states = solve(system, law, solver, saveat=diffrax.SaveAt(ts=TIMES), **options).ys
    check = sv.verify(line, law)
    np.testing.assert_allclose(
        jax.vmap(system.pressure)(states)[:, -1], np.interp(TIMES, check.times, check.valve_pressure), atol=30
    )


def test_an_unstable_step_and_too_few_steps_are_errors():
    system = sv.discretize(paper_line(), cells=12)
    with pytest.raises(Exception, match="dt0 is over"):
        jax.block_until_ready(solve(system, bent(), dt0=1.1 * system.max_step).ys)
    with pytest.raises(Exception, match="maximum number of solver steps"):
        jax.block_until_ready(solve(system, bent(), max_steps=100).ys)


def difference(function, x, step):
    return (function(x + step) - function(x - step)) / (2 * step)


def test_a_law_is_replayed_and_differentiated_through_its_closure():
    def law(m):
        return sv.Law(lambda t: 2 * (1 - t / 10) ** m, duration=10)

    assert sv.cost(paper_line(), law(1.0)) == approx(sv.cost(paper_line(), linear()), rel=1e-7)
    assert sv.cost(paper_line(), law(1.5)) == approx(sv.verify(paper_line(), law(1.5)).cost, rel=1e-3)
    both = jax.jit(jax.value_and_grad(lambda m: sv.cost(paper_line(), law(m), cells=12)))
    assert both(0.8)[1] == approx(difference(lambda m: both(m)[0], 0.8, 1e-5), rel=1e-6)


class Policy(eqx.Module):
    network: eqx.nn.MLP
    top: float = eqx.field(static=True)

    def __call__(self, t, p):
        return self.top * (1 - t / 3) * (1 + 0.1 * self.network(jnp.stack([t, p / 1e5 - 2])))


@pytest.mark.parametrize("control", ["velocity", pytest.param("opening", marks=pytest.mark.slow)])
def test_feedback_is_replayed_and_differentiated_in_its_weights(control):
    line, top = paper_line(sv.Valve(open_velocity=2.2)), {"velocity": 2, "opening": 0.8}[control]
    policy = Policy(eqx.nn.MLP(2, "scalar", 4, 1, jnp.tanh, key=jax.random.key(0)), top)

    def cost(policy, adjoint=None, cells=24):
        return sv.cost(line, sv.Feedback(policy, 3, top, 0.05, control=control), cells=cells, adjoint=adjoint)

    check = sv.verify(line, sv.Feedback(policy, 3, top, 0.05, control=control))
    assert cost(policy, cells=None) == approx(check.cost, rel=2e-3)
    assert distance(eqx.filter_grad(cost)(policy), eqx.filter_grad(cost)(policy, CHECKPOINTED)) < 1e-8


def test_feedback_that_ignores_the_pressure_is_a_lagged_law():
    loop = sv.Feedback(lambda t, p: 0.5, duration=2, initial=2, lag=0.4)
    run = sv.simulate(paper_line(), loop, times=TIMES)
    np.testing.assert_allclose(run.velocity[:, -1], 0.5 + 1.5 * np.exp(-TIMES / 0.4), atol=1e-5)


def test_an_objective_takes_the_velocity_and_closes_over_traced_values():
    def tracking(target):
        return lambda t, x, p, v: (v[-1] - target) ** 2 + 1e-3 * v[0] ** 2

    line, schedule = hilly_line(), linear()
    both = jax.jit(
        jax.value_and_grad(lambda u: sv.cost(line, schedule, tracking(u), settle_time=0, cells=30))
    )
    value, slope = both(0.3)
    assert slope == approx(-2 * (1 - 0.3), rel=1e-5)  # the mean of u is 1
    assert value == approx(sv.verify(line, schedule, tracking(0.3), settle_time=0).cost, rel=1e-4)


def test_forward_mode_needs_no_other_adjoint():
    def function(speed):
        return sv.cost(paper_line(wave_speed=speed), bent(), sv.Peak(), settle_time=0.1, cells=6)

    assert jax.jacfwd(function)(1190.0) == approx(jax.grad(function)(1190.0), rel=1e-9)


@pytest.mark.long_runs
def test_a_traced_call_is_right_or_asks_for_cells():
    peak = jax.jit(lambda s: sv.cost(paper_line(), s, sv.Peak(), settle_time=0.5))
    trip, refused = 200 / 1200, 0
    for times, values in (
        ([0, 5, 5.0001, 5.0002, 10], [2, 1, 0.88, 1, 0]),  # a flick
        ([0, 1e-4, trip + 3e-4, trip + 4e-4, 10], [2, 1.9, 1.9, 1.8, 0]),  # two steps that almost cancel
        ([0, 1e-6, 3, 6, 10], [2, 1.5, 1, 0.5, 0]),  # one step
        ([0, 0.02, 3, 6, 10], [2, 1.98, 1, 0.5, 0]),
    ):
        schedule = sv.Schedule(times, values)
        try:
            found = float(peak(schedule))
        except Exception as error:
            assert "Pass cells=" in str(error)
            refused += 1
        else:
            assert found == approx(
                sv.verify(paper_line(), schedule, sv.Peak(), settle_time=0.5, cells=2000).cost, rel=0.02
            )
    assert refused == 2
    assert jax.jit(lambda s: sv.cost(paper_line(), s, settle_time=0))(table_1()) == approx(
        1.57385e-3, rel=1e-3
    )


def test_objects_print_their_values():
    things = (
        hilly_line(sv.Valve("gate", kv=300)),
        table_1(),
        sv.Limits(2e5),
        sv.Closure(2, 10),
        sv.Deviation(),
    )
    printed = [
        repr(thing) for thing in (*things, sv.verify(paper_line(), linear()).envelope, sv.paper.table_1())
    ]
    assert "length=310" in printed[0] and "kv=300" in printed[0] and "0.6757" in printed[1]
    assert printed[2] == "Limits(max_pressure=200000)" and not any("f64[" in text for text in printed)
