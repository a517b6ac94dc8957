"""The step at which an explicit Runge-Kutta solver can follow a grid's waves."""

import math

import diffrax
import numpy as np
from jaxtyping import PyTree


def stable_courant(solver: diffrax.AbstractERK, transits: float | None, valve_rate: float) -> float:
    """The longest step at which the tableau neither amplifies nor much distorts the grid's waves."""
    rates = 2j * np.linspace(0.05, 1, 40)  # the grid's spectrum, per travel time of a cell
    for courant in 0.5 ** np.arange(2, 9):
        gain = _amplification(solver.tableau, courant * rates)
        growth = math.log(np.abs(gain).max()) * (1e5 if transits is None else transits) / courant
        distortion = np.abs(gain - np.exp(courant * rates)).max() / courant
        if growth < 0.5 and distortion < 2e-3 and courant * valve_rate < 1.5:
            return float(courant)
    raise ValueError(
        f"solver is {type(solver).__name__}, which is unstable on this grid at any useful step. Use "
        f"sv.Leapfrog()" + ("." if isinstance(solver, diffrax.Tsit5) else " or diffrax.Tsit5().")
    )


def _amplification(tableau: PyTree, z: np.ndarray) -> np.ndarray:
    """One step's factor on y' = z·y."""
    stages = [z]
    for row in tableau.a_lower:
        stages.append(z * (1 + np.asarray(row) @ np.array(stages)))
    return 1 + np.asarray(tableau.b_sol) @ np.array(stages)
