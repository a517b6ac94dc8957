import jax
import jax.numpy as jnp
import numpy as np
import pytest

from sv_jax.verification.differences import Differences, compare, is_second_order


@pytest.mark.parametrize("error", [0, 0.01])
def test_the_taylor_test_passes_on_a_corner_only_with_the_right_gradient(error):
    def cost(point, adjoint=None):
        x = point["x"]
        return jnp.sum(jnp.maximum(x, 1) + x**2 + error * (x - jax.lax.stop_gradient(x)))

    found = compare(cost, {"x": np.ones(3)}, {"x": Differences(1e-6)})
    assert is_second_order(found.taylor) == (found.finite_difference["x"] < 1e-6) == (error == 0)


def test_no_slope_at_a_bound_is_found_out_though_central_differences_would_confirm_it():
    def cost(point, adjoint=None):  # as a shut valve's, which passes flow only once it opens
        return 1 + jnp.sum(jnp.where(point["x"] == 0, 0.0, jnp.abs(point["x"])))

    how = {"x": Differences(1e-6, sides=np.ones(1), relative=True)}
    assert compare(cost, {"x": np.zeros(1)}, how).finite_difference["x"] > 0.01
