import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import hilly_line, linear, paper_line, pipe

import sv_jax as sv
from sv_jax.model.schedule import Pieces


@pytest.mark.parametrize("field", ["length", "diameter", "wave_speed"])
@pytest.mark.parametrize("value", [-1, 0, np.nan, np.inf, "100 m", [1, 2], None, True])
def test_a_bad_size_is_named(field, value):
    with pytest.raises(ValueError, match=rf"pipe\.{field} .*Give"):
        pipe(**{field: value})


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: pipe(friction=-0.01), "pipe.friction is -0.01"),
        (lambda: pipe(rise=101), "pipe.rise is 101 m"),
        (lambda: sv.Pipeline([], 1e5), "number of pipes is 0"),
        (lambda: sv.Pipeline([pipe()], 1e5, density=0), "density is 0"),
        (lambda: sv.Schedule([0, 2, 1], [2, 1, 0]), r"times\[2\] is 1 s, not after 2 s"),
        (lambda: sv.Schedule([1, 2], [2, 0]), "starts at 1 s"),
        (lambda: sv.Schedule([0, 1], [2, 1, 0]), "2 entries for 3 values"),
        (lambda: sv.Schedule([0, 1], [2, np.nan]), r"velocities\[1\] is nan"),
        (lambda: sv.Stroke([0, 1], [100, 0]), "not percentages"),
        (lambda: sv.Valve("liner"), 'Did you mean "linear"'),
        (lambda: sv.Valve(([0, 0.5, 1], [0, 9, 8])), "never fall"),
        (lambda: sv.Deviation(gamma=0), "objective.gamma is 0"),
        (lambda: sv.Closure(2, 10, 20, min_segment=1), "cannot fit in 10 s"),
        (lambda: sv.Closure(2, 10, 10**6), "closure.segments is 1000000"),
        (lambda: sv.Closure(0, 10), "same as the final velocity"),
        (lambda: sv.Limits(1e5, 2e5), "not above"),
        (lambda: sv.Uncertainty(10), "share below 1"),
        (lambda: sv.Leapfrog(1.1), "unstable"),
        (lambda: sv.cost(paper_line(), linear(), cells=10**7), "cells is 10000000"),
        (lambda: sv.cost(paper_line(), linear(), cells=(3, 4)), "2 counts for 1 pipes"),
        (lambda: sv.cost(paper_line(), linear(), settle_time=1e9), "duration plus settle_time"),
        (lambda: sv.cost(paper_line(), linear(), settle_time=-1), "settle_time is -1"),
        (lambda: sv.cost(paper_line(), linear(), scheme="upwind"), "scheme is 'upwind'"),
        (lambda: sv.cost(paper_line(), linear(), "peak"), "objective is 'peak'"),
        (lambda: sv.cost(paper_line(), linear(), lambda t, x, p: p[:2]), r"returns shape \(2,\)"),
        (lambda: sv.cost(paper_line(), linear(), initial=([1, 2], [1, 2, 3])), "initial velocity has 3"),
        (lambda: sv.cost(paper_line(), sv.Stroke([0, 1], [1, 0])), "no valve"),
        (lambda: sv.cost(paper_line(sv.Valve()), sv.Stroke([0, 1], [1, 0])), "open_velocity is not set"),
        (
            lambda: sv.cost(paper_line(sv.Valve(open_velocity=9)), sv.Stroke([0, 1], [1, 0])),
            "cannot drive 9 m/s",
        ),
        (
            lambda: sv.cost(eqx.tree_at(lambda x: x.pipes[0].length, paper_line(), -5.0), linear()),
            "pipe.length is -5",
        ),
    ],
)
def test_bad_input_names_the_field(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_bad_traced_values_raise():
    with pytest.raises(Exception, match="pipe.length must be positive"):
        jax.jit(lambda length: pipe(length=length).length)(-1.0).block_until_ready()
    backward = eqx.tree_at(lambda s: s.times, linear(), jnp.array([0.0, -1.0]))
    with pytest.raises(Exception, match="times must increase"):
        jax.jit(lambda s: sv.cost(paper_line(), s, cells=4))(backward).block_until_ready()


def test_lists_ints_and_numpy_values_are_alike():
    assert eqx.tree_equal(sv.Schedule(np.array([0, 10]), (np.float32(2), 0)), linear())
    assert eqx.tree_equal(pipe(length=np.int64(100)), pipe(length=jnp.array(100.0)))
    assert float(hilly_line().length) == 720


def test_a_schedule_holds_its_last_value():
    np.testing.assert_allclose(sv.Schedule([0, 1, 3], [2, 1, 0.5])([0.5, 2, 9]), [1.5, 0.75, 0.5])


@pytest.mark.parametrize("knots", [3, 40])
def test_window_means_are_exact(knots):
    rng = np.random.default_rng(knots)
    times, values = np.r_[0, np.sort(rng.uniform(0, 1, knots))], rng.normal(size=knots + 1)
    edges = np.linspace(0, 1.3, 14)
    fine = np.union1d(times, edges)
    u = np.interp(fine, times, values)
    area = np.r_[0, np.cumsum(np.diff(fine) * (u[1:] + u[:-1]) / 2)][np.searchsorted(fine, edges)]
    np.testing.assert_allclose(
        Pieces(sv.Schedule(times, values)).means(jnp.asarray(edges)), np.diff(area) / 0.1, atol=1e-12
    )


@pytest.mark.parametrize(
    ("characteristic", "half"),
    [
        ("linear", 0.5),
        ("quick-opening", 0.5**0.5),
        ("equal-percentage", (50**0.5 - 1) / 49),
        (([0, 0.25, 1], [0, 20, 80]), 0.5),
    ],
)
def test_valve_curves_and_their_inverses(characteristic, half):
    valve = sv.Valve(characteristic)
    np.testing.assert_allclose(valve.capacity(jnp.array([0, 0.5, 1])), [0, half, 1], atol=1e-15)
    np.testing.assert_allclose(valve.opening(np.array([0, half, 1])), [0, 0.5, 1], atol=1e-15)


@pytest.mark.parametrize(
    "objective", [lambda p: p[-1], lambda t, x, p: np.maximum(p, 0), lambda t, x, p: p[-1] if t > 1 else 0]
)
def test_an_objective_that_cannot_be_traced_gets_the_remedy(objective):
    with pytest.raises(ValueError, match="objective failed: .* written with jax.numpy"):
        sv.cost(paper_line(), linear(), objective)
