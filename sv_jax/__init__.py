"""Valve closures that keep water hammer smallest, by differentiable simulation in JAX."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import paper, plot
    from .batch.hosts import join_hosts
    from .dynamics.adjoint import ReversibleAdjoint
    from .dynamics.cost import cost
    from .dynamics.leapfrog import Leapfrog
    from .dynamics.simulate import simulate
    from .dynamics.time_scaling import TimeScaling, time_scaled_cost
    from .dynamics.transient import Transient
    from .files.case import Case, load_case
    from .files.schedules import load_schedule, save_schedule
    from .files.sweep import sweep
    from .model.checks import ModelWarning
    from .model.line import Pipe, Pipeline
    from .model.objectives import Deviation, Objective, Peak
    from .model.runtime import configure
    from .model.schedule import Schedule, Stroke
    from .model.valve import Valve
    from .optimization.closure import Closure
    from .optimization.design import Design
    from .optimization.ensemble import Uncertainty
    from .optimization.limits import Limits
    from .optimization.optimize import optimize
    from .verification.characteristics import verify
    from .verification.costate import solve_costate
    from .verification.gradients import check_gradients

__version__ = "0.1.0"

__all__ = [
    "Case",
    "Closure",
    "Design",
    "Deviation",
    "Leapfrog",
    "Limits",
    "ModelWarning",
    "Objective",
    "Peak",
    "Pipe",
    "Pipeline",
    "ReversibleAdjoint",
    "Schedule",
    "Stroke",
    "TimeScaling",
    "Transient",
    "Uncertainty",
    "Valve",
    "check_gradients",
    "configure",
    "cost",
    "join_hosts",
    "load_case",
    "load_schedule",
    "optimize",
    "paper",
    "plot",
    "save_schedule",
    "simulate",
    "solve_costate",
    "sweep",
    "time_scaled_cost",
    "verify",
]

# Names load on first use, so that importing the package loads neither JAX nor the file and plot libraries.
_HOMES = {
    "batch.hosts": ("join_hosts",),
    "dynamics.adjoint": ("ReversibleAdjoint",),
    "dynamics.cost": ("cost",),
    "dynamics.leapfrog": ("Leapfrog",),
    "dynamics.simulate": ("simulate",),
    "dynamics.time_scaling": ("TimeScaling", "time_scaled_cost"),
    "dynamics.transient": ("Transient",),
    "files.case": ("Case", "load_case"),
    "files.schedules": ("load_schedule", "save_schedule"),
    "files.sweep": ("sweep",),
    "model.checks": ("ModelWarning",),
    "model.line": ("Pipe", "Pipeline"),
    "model.objectives": ("Deviation", "Objective", "Peak"),
    "model.runtime": ("configure",),
    "model.schedule": ("Schedule", "Stroke"),
    "model.valve": ("Valve",),
    "optimization.closure": ("Closure",),
    "optimization.design": ("Design",),
    "optimization.ensemble": ("Uncertainty",),
    "optimization.limits": ("Limits",),
    "optimization.optimize": ("optimize",),
    "verification.characteristics": ("verify",),
    "verification.costate": ("solve_costate",),
    "verification.gradients": ("check_gradients",),
}


def __getattr__(name: str) -> Any:
    if name in ("paper", "plot"):
        return importlib.import_module(f".{name}", __name__)
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f".{home}", __name__), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
