"""The linear closure in RTHYM-MOC, a C++ characteristics solver that works in US units."""

import math
from collections.abc import Callable

import numpy as np
import rthym_moc
from scipy.optimize import brentq

from . import example

FOOT, INCH, GPM, GRAVITY = 0.3048, 0.0254, 3.785411784e-3 / 60, 9.80665
PASCALS_PER_FOOT = example.DENSITY * GRAVITY * FOOT
FLOW = example.VELOCITY * math.pi / 4 * example.DIAMETER**2 / GPM


def _record(kind: type, **fields: object) -> object:
    record = kind()
    for name, value in fields.items():
        setattr(record, name, value)
    return record


def valve_pressure(cells: int) -> Callable[[], tuple[np.ndarray, np.ndarray]]:
    """A call that gives times and the gauge pressure at the valve."""
    step = example.DURATION / example.steps(cells)
    loss = -example.steady_surge(cells)[-1]

    def build(roughness: float, modulus: float, final_flow: float) -> rthym_moc.MOCSolver:
        solver = rthym_moc.MOCSolver()
        solver.add_node(
            _record(
                rthym_moc.NodeInput,
                id="inlet",
                type="PressureBoundary",
                elevation=0.0,
                head=example.RESERVOIR / PASCALS_PER_FOOT,
            )
        )
        solver.add_node(
            _record(
                rthym_moc.NodeInput,
                id="valve",
                type="Junction",
                elevation=0.0,
                demand=FLOW,
                head=(example.RESERVOIR - loss) / PASCALS_PER_FOOT,
            )
        )
        sizes = {"length": example.LENGTH / FOOT, "diameter": example.DIAMETER / INCH, "wall_thickness": 0.2}
        solver.add_pipe(
            _record(
                rthym_moc.PipeInput,
                id="pipe",
                from_node="inlet",
                to_node="valve",
                flow_gpm=FLOW,
                roughness=roughness,
                youngs_modulus=modulus,
                **sizes,
            )
        )
        solver.set_demand_schedule("valve", [(0.0, FLOW), (example.DURATION, final_flow)])
        return solver

    def run(solver: rthym_moc.MOCSolver, seconds: float) -> tuple[np.ndarray, np.ndarray]:
        result = solver.run(total_time=seconds, dt=step, usf_tau=step, k_bru=0.0)
        return result["time"], np.asarray(result["node_head"]["valve"]) * PASCALS_PER_FOOT

    # It takes neither a wave speed nor a Darcy factor, so find the wall and the roughness that give ours.
    def echo(modulus: float) -> float:
        """Steps by which the first reflection comes late."""
        pressure = run(build(130, modulus, 0.0), 3 * cells * step)[1]
        return float(np.argmin(np.diff(pressure, 2))) + 2 - 2 * cells

    modulus = brentq(echo, 5e6, 1e8)

    def excess_loss(roughness: float) -> float:
        return example.RESERVOIR - loss - run(build(roughness, modulus, FLOW), 1.0)[1][-4 * cells :].mean()

    solver = build(brentq(excess_loss, 80, 160), modulus, 0.0)
    return lambda: run(solver, example.DURATION)
