"""Laws, feedback and sources, against events and friction that do the same, and against the other solver."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from networks import apart, everything, looped
from support import approx, linear, paper_line

import sv_jax as sv
from sv_jax import Event
from sv_jax.model.network.mesh import mesh_of


def by_differences(function, x, step=1e-6):
    function = jax.jit(function)
    return (function(x + step) - function(x - step)) / (2 * step)


@pytest.mark.slow
def test_a_law_is_the_event_that_it_traces_in_both_solvers_and_in_its_gradient():
    network = looped([], step=0.025)

    def law(last):
        return sv.Law(lambda t: 1 + (last - 1) * t / 1.43, 1.43, link="V")

    def event(last):
        return Event([0, 1.43], link="V", opening=[1, last])

    for solver in (sv.simulate, sv.verify):
        np.testing.assert_allclose(
            solver(network, law(0.3)).trace.head, solver(network, event(0.3)).trace.head, atol=1e-7
        )


@pytest.mark.slow
def test_a_laws_gradient_includes_the_steady_state():
    network = looped([], step=0.025)
    ours = jax.grad(lambda x: sv.cost(network, sv.Law(lambda t: x * (1 - t / 2), 1.5, link="V")))(0.8)
    theirs = jax.grad(lambda x: sv.cost(network, Event([0, 1.5], link="V", opening=[x, x / 4])))(0.8)
    assert ours == approx(theirs, rel=1e-8)


@pytest.mark.slow
def test_feedback_on_a_valve_and_a_pump_agrees_with_characteristics_and_differences():
    network = everything(step=0.01)
    cells, steady = mesh_of(network), jnp.array([5.9e5, 5.3e5])

    def loop(gain):
        def policy(t, p):
            return jnp.array([0.7, 0.95]) + gain * jnp.array([1, -0.3]) * (p - steady) / 1e6 - 0.03 * t

        return sv.Feedback(policy, 5, [0.7, 0.95], 0.2, link=["V", "pump"], sensors=["d", "b"])

    ours, theirs = sv.simulate(network, loop(1.0)), sv.verify(network, loop(1.0))
    assert apart(ours, theirs) < 0.005 < 0.02 < apart(sv.simulate(network, loop(0.0)), theirs)
    assert theirs.verdict == "unproven" and "feedback on V, pump" in str(theirs.judgement)

    def cost(gain):
        return sv.cost(network, loop(gain), cells=cells)

    assert jax.grad(cost)(1.0) == approx(by_differences(cost, 1.0), rel=1e-5)


@pytest.mark.slow
def test_a_policy_with_weights_goes_on_exactly():
    class Policy(eqx.Module):
        weights: jax.Array

        def __call__(self, t, p):
            return 0.5 + self.weights @ (p / 6e5 - 1)

    def loop(policy):
        return sv.Feedback(policy, 5, 0.9, 0.1, link="V", sensors=["d", "a"])

    network, policy = looped([], step=0.025), Policy(jnp.array([0.5, -0.2]))
    state, later = sv.simulate(network, loop(policy), times=[1.1]).final, [1.5, 4.0]
    whole = sv.simulate(network, loop(policy), times=later)
    np.testing.assert_allclose(
        sv.simulate(network, loop(policy), initial=state, times=later).head, whole.head, atol=1e-8
    )


def test_an_actuator_relaxes_as_an_exponential():
    network = looped([], step=0.025, horizon=1)
    final = sv.simulate(network, sv.Feedback(lambda t, p: 0.2, 5, 1.0, 0.5, link="V", sensors="d")).final
    assert final.ends.moment.inputs.capacity[0] == approx(0.2 + 0.8 * np.exp(-2), rel=1e-9)


@pytest.mark.parametrize(
    ("schedule", "words"),
    [
        (lambda: sv.Law(lambda t: 1.0, 1), "needs the valves or pumps"),
        (lambda: sv.Law(lambda t: 1.0, 1, link="ab"), "plain pipe"),
        (lambda: sv.Law(lambda t: 100 - t, 1, link="V"), "not percentages"),
        (lambda: sv.Feedback(lambda t, p: 1.0, 1, 1, 0.1, link="V", sensors="e"), 'no node "e"'),
        (lambda: sv.Feedback(lambda t, p: 1.0, 1, 1, 0.1, link="V"), "link and sensors"),
        (lambda: [sv.Law(lambda t: 1.0, 1, link="V")] * 2, "drives V twice"),
        (lambda: Event([0, 1], nodes=["a", "b"], burst=[[0], [1]]), "a column for each"),
    ],
)
def test_what_cannot_drive_a_network_is_refused(schedule, words):
    with pytest.raises(ValueError, match=words):
        sv.cost(looped(), schedule())


@pytest.mark.slow
def test_a_source_that_is_friction_gives_what_friction_does_on_a_line():
    """From rest, so that both have the same steady state."""
    opening = sv.Schedule([0, 3], [0, 2])

    def by_source(f):
        return sv.cost(
            paper_line(friction=0.0), opening, cells=40, source=lambda t, p, v: -f / 0.2 * v * jnp.abs(v)
        )

    ours, theirs = (
        jax.value_and_grad(by_source)(0.03),
        jax.value_and_grad(lambda f: sv.cost(paper_line(friction=f), opening, cells=40))(0.03),
    )
    assert ours == approx(theirs, rel=1e-4)
    assert ours[1] == approx(by_differences(by_source, 0.03, 1e-7), rel=1e-6)
    still = sv.simulate(
        paper_line(friction=0.0), linear(), cells=8, source=lambda t, p, v: 0.2 * t / 10, times=[9.0]
    )
    plain = sv.simulate(paper_line(friction=0.0), linear(), cells=8, times=[9.0])
    assert (still.valve_pressure - plain.valve_pressure)[0] == approx(1000 * 100 * 0.18, rel=0.01)


@pytest.mark.slow
def test_a_source_in_a_network_agrees_with_characteristics_and_differences():
    network = looped(step=0.0125, friction="unsteady")

    def drag(k):
        return lambda t, p, v: -k * jnp.tanh(t) * v * p / 6e5

    seen = sv.verify(network, source=drag(0.1))
    assert (
        apart(sv.simulate(network, source=drag(0.1)), seen) < 0.003 < 0.02 < apart(sv.simulate(network), seen)
    )
    assert seen.verdict == "unproven"

    def cost(k):
        return sv.cost(network, source=drag(k))

    assert jax.grad(cost)(0.1) == approx(by_differences(cost, 0.1), rel=1e-6)


@pytest.mark.slow
def test_an_integral_brings_the_pressure_back_in_both_solvers():
    network = looped([Event([1, 2], node="b", burst=[0, 0.001])], step=0.025, horizon=60, watch="horizon")
    loop = sv.Feedback(
        lambda t, p, total: 0.9 + 1e-6 * total[0], 60, 0.9, 0.2, link="V", sensors="d", integral=True
    )
    ours, theirs = sv.simulate(network, loop), sv.verify(network, loop)
    assert apart(ours, theirs) < 0.005 and theirs.verdict == "holds"
    assert abs(theirs.trace["d"][-200:].mean() - theirs.trace["d"][0]) < 0.01 * np.ptp(theirs.trace["d"])
