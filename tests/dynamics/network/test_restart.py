import warnings

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from networks import everything, looped
from support import approx

import sv_jax as sv
from sv_jax import Event

STEP = 0.025


@pytest.mark.slow
def test_a_run_goes_on_exactly_from_a_state_with_every_kind_of_part():
    network, later = everything(step=0.013, friction="unsteady"), np.linspace(3.3, 8, 30)
    earlier = sv.simulate(network, times=np.linspace(0, 3.3, 5))
    ours, whole = sv.simulate(network, initial=earlier.final, times=later), sv.simulate(network, times=later)
    np.testing.assert_allclose(ours.head, whole.head, atol=1e-7)
    np.testing.assert_allclose(ours.flow, whole.flow, atol=1e-10)


@pytest.mark.slow
def test_a_run_goes_on_past_its_horizon_and_refuses_another_steady_state():
    earlier, later = sv.simulate(looped(horizon=2.01, step=STEP)), np.linspace(2.01, 5, 9)
    ours = sv.simulate(looped(horizon=2.01), initial=earlier.final, times=later)
    np.testing.assert_allclose(ours.head, sv.simulate(looped(step=STEP), times=later).head, atol=1e-8)
    rebuilt = Event([2, 3], link="V", opening=[0.4, 0.2])
    with pytest.raises(ValueError, match="another steady state"):
        sv.simulate(looped(), rebuilt, initial=earlier.final)
    with pytest.warns(sv.ModelWarning, match="another opening of V"):
        sv.simulate(looped(), Event([2, 3], link="V", opening=[1, 0.2]), initial=earlier.final)
    with pytest.raises(ValueError, match="initial is at 2 s"):
        sv.simulate(looped(), initial=earlier.final, times=[1, 3])


@pytest.mark.slow
def test_a_cost_from_a_state_reads_the_true_time():
    network = looped(step=STEP)

    def late(t, nodes, p):
        return jnp.maximum(t - 3, 0) * p[nodes["d"]]

    state = sv.simulate(network, times=[2]).final
    assert 4 * sv.cost(network, objective=late, initial=state) == approx(
        6 * sv.cost(network, objective=late), rel=1e-9
    )


@pytest.mark.slow
def test_steps_by_hand_are_the_run_with_that_event():
    system = sv.discretize(looped([], step=STEP))
    state = system.steady()
    for opening in (0.8, 0.6, 0.4):
        state = system.step(state, {"link.V.opening": opening}, steps=20)
    assert system.time(state) == approx(1.5)
    whole = sv.simulate(looped([Event([0, 2], link="V", opening=[1, 0.2])], step=STEP), times=[1.5])
    np.testing.assert_allclose(system.head(state), whole.head[0], atol=1e-8)
    assert system.step(state, {"link.V.opening": 0.4}, steps=20).ends.moment.inputs.capacity[0] == approx(0.4)
    for inputs, words in (
        ({"link.V.opening": 60}, "fraction from 0 to 1"),
        ({"link.V.kv": 1}, "not an input"),
    ):
        with pytest.raises(ValueError, match=words):
            system.step(state, inputs)
    other = sv.discretize(looped([], step=STEP).replace({"link.V.opening": 0.4}))
    with pytest.raises(ValueError, match="another steady state"):
        other.step(state)


@pytest.mark.slow
def test_steps_follow_the_events_take_over_a_demand_and_pass_through_jit_vmap_and_grad():
    network = looped(step=STEP)
    system = sv.discretize(network)
    state = system.step(system.steady(), steps=40)
    np.testing.assert_allclose(system.head(state), sv.simulate(network, times=[1]).head[0], atol=1e-8)
    # A demand moves on from what its orifice draws, and is then held whatever the pressure.
    drawn = 0.015 * np.sqrt(system.pressure(state)[2] / system.pressure(system.steady())[2])
    held = system.step(system.step(state, {"node.b.demand": drawn}, steps=1), steps=40)
    assert held.ends.draw[2] == approx(drawn, rel=1e-12)

    def episode(actions):
        def act(state, opening):
            state = system.step(state, {"link.V.opening": opening}, steps=15)
            return state, system.head(state)[4]

        return jax.lax.scan(act, system.steady(), actions)[1].std()

    actions, move = jnp.array([[0.9, 0.5, 0.6], [0.3, 0.2, 0.7]]), jnp.array([1e-6, -2e-6, 1e-6])
    slopes, values = jax.jit(jax.vmap(jax.grad(episode)))(actions), jax.jit(jax.vmap(episode))
    np.testing.assert_allclose(
        slopes @ move, (values(actions + move) - values(actions - move)) / 2, rtol=1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize("solver", [sv.Leapfrog(), diffrax.Tsit5()])
def test_a_state_between_steps_or_from_another_solver_is_not_gone_on_from_silently(solver):
    system = sv.discretize(looped(step=STEP))

    def solve(t0, t1, y0, solver=solver):
        found = diffrax.diffeqsolve(system.term, solver, t0, t1, system.stable_step(solver), y0)
        return jax.tree.map(lambda x: x[0], found.ys)

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        state = solve(0, 1.01, system.steady())
    assert system.head(state)[4] == approx(sv.simulate(system.network, times=[1.01]).head[0, 4], abs=0.2)
    with pytest.raises(ValueError, match="between two steps"):
        system.step(state)
    with pytest.warns(sv.ModelWarning, match="between two steps"):
        jax.block_until_ready(solve(1.01, 2, state, sv.Leapfrog()))
        jax.effects_barrier()


def test_the_vector_field_is_zero_at_the_steady_state_as_an_event_begins():
    system = sv.discretize(looped([Event([0, 1], link="V", opening=[1, 0])], step=STEP))
    rates = jax.jit(lambda x: x.vector_field(0.0, x.steady()))(system)
    assert max(np.abs(x).max(initial=0) for x in jax.tree.leaves(rates)) < 1e-4  # of some 1e7 Pa/s
    assert np.abs(rates.flow).max() < 1e-11 and np.abs(rates.ends.draw).max() < 1e-10
