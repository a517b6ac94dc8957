"""A pump that trips behind an air vessel, on 240 cells, in sv-jax and in RTHYM-MOC."""

import math
from collections.abc import Callable

import numpy as np
import rthym_moc

import sv_jax as sv

from .in_rthym import FOOT, GPM, INCH, _record
from .tree_in_rthym import SPEED, _darcy

STEP, HORIZON, DIAMETER, FLOW, SUMP, TOP, GAS = 0.008, 90.0, 0.35, 0.1, 2.0, 50.0, 1.5
LENGTH, FRICTION = 240 * SPEED * STEP, _darcy(130, DIAMETER, FLOW)
LIFT = TOP - SUMP + FRICTION * LENGTH / DIAMETER * (FLOW / (math.pi / 4 * DIAMETER**2)) ** 2 / (2 * 9.80665)


def network() -> sv.Network:
    nodes = {
        "sump": sv.Node(0, head=SUMP),
        "station": sv.Node(0, air_vessel=sv.AirVessel(GAS, 1.2)),
        "top": sv.Node(0, head=TOP),
    }
    stated = {"efficiency": 0.75, "specific_speed": 20, "check_valve": sv.CheckValve(DIAMETER, [])}
    curve = [(0, 4 / 3 * LIFT), (FLOW, LIFT), (2 * FLOW, 0)]  # so that a verdict has nothing to vary
    links = {
        "pump": sv.Link("sump", "station", sv.Pump(curve=curve, inertia=0.3, rated_speed=155, **stated)),
        "main": sv.Link("station", "top", sv.Pipe(LENGTH, DIAMETER, SPEED, FRICTION)),
    }
    return sv.Network(
        nodes, links, [sv.Event(link="pump", trip=0)], horizon=HORIZON, step=STEP, output=["station"]
    )


def station_head() -> Callable[[], np.ndarray]:
    """Its pump, check valve and vessel are nodes, so pipes of two cells join them."""
    solver, delivery = rthym_moc.MOCSolver(), (SUMP + LIFT) / FOOT
    duty = {"design_head": LIFT / FOOT, "design_flow": FLOW / GPM, "speed_rpm": 1480, "efficiency": 0.75}
    vessel = {"gas_volume": GAS / FOOT**3, "tank_volume": 10 * GAS / FOOT**3, "diameter": 40}
    nodes = {
        "sump": ("PressureBoundary", {"head": SUMP / FOOT}),
        "pump": ("Pump", {"head": SUMP / FOOT, "has_power": False, "inertia_wr2": 7.1, **duty}),
        "check": ("CheckValve", {"head": delivery, "diameter": DIAMETER / INCH}),
        "station": ("HydropneumaticTank", {"head": delivery, **vessel}),
        "top": ("PressureBoundary", {"head": TOP / FOOT}),
    }
    for name, (kind, fields) in nodes.items():
        solver.add_node(_record(rthym_moc.NodeInput, id=name, type=kind, elevation=0.0, **fields))
    for start, end in zip(nodes, list(nodes)[1:], strict=False):
        length = LENGTH if end == "top" else 2 * SPEED * STEP
        sizes = {
            "length": length / FOOT,
            "diameter": DIAMETER / INCH,
            "flow_gpm": FLOW / GPM,
            "roughness": 130,
        }
        solver.add_pipe(_record(rthym_moc.PipeInput, id=f"to {end}", from_node=start, to_node=end, **sizes))
    return lambda: (
        FOOT
        * np.asarray(solver.run(total_time=HORIZON, dt=STEP, usf_tau=STEP, k_bru=0.0)["node_head"]["station"])
    )
