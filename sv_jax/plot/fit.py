"""Figures of a fit."""

from matplotlib.axes import Axes

from ..files.results.display import system
from ..files.runs.fitting.result import Fit
from .axes import draw, labelled


def fitted(fit: Fit, gauge: int = 0, ax: Axes | None = None, units: str = "si") -> Axes:
    """The measured and the fitted pressure at one gauge."""
    pressure, trace = system(units).pressure, fit.traces[gauge]
    ax = labelled(ax, "time (s)", f"pressure ({pressure.name} gauge)")
    draw(
        ax,
        trace.times,
        pressure(trace.measured),
        {"color": "0.55", "linewidth": 1.6, "label": f"measured: {trace.heading}"},
    )
    return draw(ax, trace.times, pressure(trace.fitted), {"color": "C0", "linewidth": 0.9, "label": "fitted"})


def residual(fit: Fit, gauge: int = 0, ax: Axes | None = None, units: str = "si") -> Axes:
    pressure, trace = system(units).pressure, fit.traces[gauge]
    ax = labelled(ax, "time (s)", f"measured less fitted ({pressure.name})")
    ax.axhline(0, color="black", linewidth=0.6)
    return draw(ax, trace.times, pressure(trace.measured - trace.fitted), {"color": "C3", "linewidth": 0.6})
