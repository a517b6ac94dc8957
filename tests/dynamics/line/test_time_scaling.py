import diffrax
import equinox as eqx
import jax
import numpy as np
import pytest
from support import approx, distance, paper_line, table_1

import sv_jax as sv


def test_parameters_convert_both_ways():
    parameters = sv.TimeScaling.from_schedule(table_1())
    assert distance(parameters.to_schedule(), table_1()) < 1e-15
    assert max(np.abs(x).max() for x in parameters.residuals()) < 1e-14
    np.testing.assert_allclose(parameters.time([0, 1, 1.5, 10]), [0, 0.6757, (0.6757 + 2.095) / 2, 10])


def test_residuals_of_each_constraint():
    parameters = sv.TimeScaling(
        [-1, -0.5], [2.1, 1.2], [1, 2], duration=3.5, initial_velocity=2, final_velocity=0
    )
    np.testing.assert_allclose(np.hstack(parameters.residuals()), [0.4, 0.1, -0.55, -0.5])
    with pytest.raises(ValueError, match="jump by 0.4 m/s after segment 1"):
        parameters.to_schedule()


def test_paper_grid_cost():
    parameters = sv.TimeScaling.from_schedule(table_1())
    found = sv.time_scaled_cost(
        paper_line(), parameters, settle_time=0, scheme="paper", solver=diffrax.Tsit5()
    )
    assert found == approx(1.190860e-3, rel=1e-5)


def test_it_meets_the_fixed_clock_as_both_are_refined():
    parameters = sv.TimeScaling.from_schedule(table_1())
    gaps = [
        abs(
            sv.time_scaled_cost(paper_line(), parameters, cells=n) / sv.cost(paper_line(), table_1(), cells=n)
            - 1
        )
        for n in (24, 96)
    ]
    assert gaps[1] < gaps[0] / 6 and gaps[1] < 1e-3


def test_the_papers_m_is_refused_as_a_step_count():
    with pytest.raises(ValueError, match="steps is 100, which is unstable"):
        sv.time_scaled_cost(paper_line(), sv.TimeScaling.from_schedule(table_1()), steps=100)


def test_differentiable_off_the_constraints():
    raw = eqx.tree_at(
        lambda p: (p.sigma2, p.theta),
        sv.TimeScaling([-1, -0.5], [2, 1.5], [1, 2]),
        (np.array([1.98, 1.52]), np.array([0.9, 2.2])),
    )
    found, reference = (
        jax.grad(lambda x, a=a: sv.time_scaled_cost(*x, cells=8, adjoint=a))((paper_line(), raw))
        for a in (None, diffrax.RecursiveCheckpointAdjoint())
    )
    assert distance(found, reference) < 1e-9 and np.all(found[1].theta != 0)
