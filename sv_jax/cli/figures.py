"""The figures that the commands write."""

import io
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .. import plot
from ..design.design import Design
from ..dynamics.transient import Transient
from ..files.line_case import Case
from ..model.schedule import Schedule, Stroke
from ..paper.reproduction import LABELS, Reproduction
from ..verification.gradients import GradientCheck
from .line_summary import CONSTANT_SPEED, Curve

MARKS = {"holds": "", "fails": " (infeasible)", "unproven": " (unproven)"}
_GAUGES = 8
_LINEAR: dict[str, Any] = {"color": "0.6", "label": "linear"}


def png(figure: Figure, title: str) -> bytes:
    figure.suptitle(title, parse_math=False)
    out = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a case's name may be in any script
        figure.savefig(out, format="png", dpi=120, pil_kwargs={"compress_level": 2})
    return out.getvalue()


def _figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def report(
    case: Case, curves: Sequence[Curve], field: Transient, units: str, design: Design | None = None
) -> bytes:
    """The schedule, the valve pressure, the envelope and the space-time map; and the ensemble, if any.

    The last curve is the result, and the others are drawn behind it.
    """
    rows = 2 if design is None or design.spread is None else 3
    figure, axes = grid(rows)
    ours = curves[-1]
    twin = None
    for curve in curves:
        style = {
            "color": "C0" if curve is ours else "C1" if curve.label == CONSTANT_SPEED else "0.6",
            "label": curve.label,
        }
        if type(curve.control) is type(ours.control):
            plot.schedule(curve.control, axes[0, 0], units, **style)
        elif isinstance(curve.control, Stroke):
            twin = twin or axes[0, 0].twinx()
            plot.schedule(curve.control, twin, units, color="C1", linestyle="--", linewidth=1)
        plot.valve_pressure(curve.pressures, axes[0, 1], units, **style)
        plot.envelope(curve.verification, axes[1, 0], units, case.limits if curve is ours else None, **style)
    if (parted := ours.verification.separation) is not None:
        plot.valve_pressure(parted, axes[0, 1], units, color="C3", label="with cavities")
        plot.envelope(parted, axes[1, 0], units, color="C3", label="with cavities")
    if design is not None and design.stroke is not None:
        twin = plot.schedule(
            design.stroke,
            twin or axes[0, 0].twinx(),
            units,
            color="C0",
            linestyle="--",
            linewidth=1,
            marker="",
        )
    if twin is not None:
        twin.grid(False)
        twin.set_ylabel("valve opening (%), dashed")
    plot.space_time(field, axes[1, 1], units)
    if design is not None and design.spread is not None and design.linear_spread is not None:
        for ax, quantity in zip(axes[2], ("cost", "max_pressure"), strict=True):
            plot.response(design.linear_spread, quantity, ax, units, **_LINEAR)
            plot.response(design.spread, quantity, ax, units, color="C0", label=ours.label)
    return png(figure, case.name + ("" if design is None else MARKS[design.verdict]))


def grid(rows: int) -> tuple[Figure, Any]:
    """Two panels a row. Margins are fixed, since laying them out would draw everything twice."""
    height = 3.7 * rows
    margins = {"left": 0.07, "right": 0.955, "top": 1 - 0.5 / height, "bottom": 0.55 / height}
    figure = Figure(figsize=(12, height))
    return figure, figure.subplots(
        rows, 2, squeeze=False, gridspec_kw={**margins, "wspace": 0.27, "hspace": 0.22}
    )


def gradients(case: Any, check: GradientCheck) -> bytes:
    panels = [plot.taylor, plot.costate_error] if check.refinement else [plot.taylor]
    figure = _figure(5.5 * len(panels), 4.2)
    for draw, ax in zip(panels, np.atleast_1d(figure.subplots(1, len(panels))), strict=True):
        draw(check, ax)
    return png(figure, f"{case.name}: gradient check")


def paper(reproduction: Reproduction) -> dict[str, bytes]:
    results, figures = reproduction.results(), {}
    colours = {"linear": "0.6", "uniform": "C1", "time_scaled": "C0", "table": "C2"}

    figure = _figure(7.5, 4.8)
    ax = figure.subplots()
    for name, result in results.items():
        control = Schedule(
            result.schedule.times[:: 10 if name == "linear" else 1],
            result.schedule.velocities[:: 10 if name == "linear" else 1],
        )
        plot.schedule(control, ax, color=colours[name], label=LABELS[name], linewidth=1)
    figures["controls.png"] = png(figure, "Control curves")

    figure = _figure(9, 8)
    for ax, name in zip(figure.subplots(3, 1, sharex=True, sharey=True), list(results)[1:], strict=True):
        for shown in ("linear", name):
            plot.valve_pressure(results[shown].transient, ax, color=colours[shown], label=LABELS[shown])
        ax.label_outer()
    figures["valve_pressures.png"] = png(figure, "Pressure at the valve, on the paper's grid")

    for name in ("uniform", "time_scaled"):
        figure = _figure(8, 5.5)
        plot.surface(results[name].transient, figure.add_subplot(projection="3d"))
        figures[f"surface_{name}.png"] = png(figure, f"Pressure along the pipe with {LABELS[name]}")
    return figures


def fit(name: str, result: Any, units: str) -> bytes:
    figure, axes = grid(min(len(result.traces), _GAUGES))
    for gauge, (left, right) in enumerate(axes):
        plot.fitted(result, gauge, left, units)
        plot.residual(result, gauge, right, units)
    return png(figure, f"{name}: fit")
