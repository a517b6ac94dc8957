"""The figure that the commands write of a line."""

from collections.abc import Sequence

from ... import plot
from ...design.line.design import Design
from ...dynamics.line.transient import Transient
from ...files.cases.line.case import Case
from ...files.results.summaries import Summary
from ...model.schedule import Stroke
from ..figures import MARKS, grid, png
from .summary import CONSTANT_SPEED, Curve

_LINEAR: Summary = {"color": "0.6", "label": "linear"}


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
