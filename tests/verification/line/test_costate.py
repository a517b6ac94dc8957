import inspect
import re

import jax
import numpy as np
import pytest
from support import approx, distance, hilly_line, table_1

import sv_jax as sv
from sv_jax.verification import characteristics, convolution
from sv_jax.verification.line import costate, reaches, replay


def both(line, parameters, objective=None, **options):
    value, gradient = jax.value_and_grad(lambda p: sv.time_scaled_cost(line, p, objective, **options))(
        parameters
    )
    return value, (gradient.sigma1, gradient.sigma2, gradient.theta)


@pytest.mark.parametrize(
    ("scheme", "gamma", "settle_time", "cells"), [("paper", 2, 0, 6), ("staggered", 1.5, 0.9, 7)]
)
def test_costate_converges_to_autodiff_at_second_order(scheme, gamma, settle_time, cells):
    line = sv.Pipeline([sv.Pipe(420, 0.2, 1010, 0.04, -12)], 4e5, 870)
    parameters = sv.TimeScaling([-0.5, -0.2, -0.3], [1.48, 1.2, 1.45], [0.9, 2.1, 1.7], 4.5, 1.5, 0.02)
    errors = []
    for steps in (1024, 4096):
        options = {"settle_time": settle_time, "cells": cells, "scheme": scheme, "steps": steps}
        value, gradient = both(line, parameters, sv.Deviation(gamma, 2e5), **options)
        solved = sv.solve_costate(line, parameters, sv.Deviation(gamma, 2e5), **options)
        errors.append(distance(solved.gradient, gradient))
    assert solved.cost == approx(value, rel=1e-6)
    assert errors[1] < 1e-4 and errors[0] / errors[1] == approx(16, rel=0.3)
    assert np.all(solved.mu[:, 0] == 0) and np.all(solved.mu[-1] == 0) and np.all(solved.lam[-1, :-1] == 0)
    assert solved.times[-1] == approx(4.7 + settle_time)
    assert sv.plot.costate(solved, "lam").collections


def test_the_checks_are_independent():
    assert not re.search(r"\b(grad|vjp|jvp|jacfwd|jacrev|linearize)\(", inspect.getsource(costate))
    for module in (costate, characteristics, convolution, reaches, replay):
        assert not re.search(
            r"import.*diffrax|from \.\.\w+\.(field|grid|leapfrog|solve|clock|steady|unsteady) ",
            inspect.getsource(module),
        )


def test_series_lines_are_refused():
    with pytest.raises(ValueError, match="derived for one"):
        sv.solve_costate(hilly_line(), sv.TimeScaling.from_schedule(table_1()))
