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
