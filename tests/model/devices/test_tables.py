"""Tables of rows, against NumPy's interpolation."""

import jax
import numpy as np
import pytest
from support import approx

from sv_jax.model.devices.tables import piecewise


@pytest.mark.parametrize("at", [-1.0, 0.4, 1.0, 2.5, 9.0])
def test_a_padded_table_is_interpolated_with_its_slopes_in_every_value(at):
    def interpolated(values):
        return np.interp(values[6], values[:3], values[3:6])

    def padded(values):
        rows = np.array([[0, 1, 2, 2, 2]])
        return piecewise(values[rows], values[rows + 3], values[6:])[0]

    values = np.array([0, 1, 3, 5, 2, 7, at])
    slopes = [(interpolated(values + step) - interpolated(values - step)) / 2e-6 for step in 1e-6 * np.eye(7)]
    value, gradient = jax.jit(jax.value_and_grad(padded))(values)
    assert value == approx(interpolated(values)) and gradient == approx(np.array(slopes), abs=1e-5)
