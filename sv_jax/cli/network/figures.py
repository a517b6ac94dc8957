"""The figures that the commands write of a network."""

import numpy as np
from matplotlib.axes import Axes

from ... import plot
from ...design.network.design import NetworkDesign
from ...design.network.sensitivities import Sensitivities
from ...design.section.heads import Section
from ...design.section.route import main_of
from ...files.cases.network.case import NetworkCase
from ...files.results.display import system
from ...files.results.summaries import gain
from ...model.devices.fields import Measure
from ...model.network.network import Network
from ...plot.section import draw_section
from ...verification.network.replay import NetworkVerification
from ..figures import MARKS, grid, png

_TRACES = 5
_LEGEND = 0.09  # of the figure's width


def report(
    case: NetworkCase,
    network: Network,
    seen: NetworkVerification,
    units: str,
    section: Section,
    design: NetworkDesign | None = None,
    title: str | None = None,
) -> bytes:
    """What moves; the heads, flows and stores that swing most; and a main's long section, or else maps
    of the highest and lowest pressure."""
    (figure, axes), operation = grid(3), seen.reported_operation
    swings, title = np.ptp(seen.trace.head, axis=0), title or case.name
    compared = seen.separation is not None or bool(design and design.schedule)
    nodes = [seen.trace.nodes[int(i)] for i in np.argsort(-swings)[: 2 if compared else _TRACES]]
    tripped = {event.key for event in network.events if event.quantity == "trip"}
    plot.events([event for event in network.events if event.key not in tripped], axes[0, 0])
    if tripped:
        for text in list(axes[0, 0].texts):  # that says there are no events
            text.remove()
        plot.reading(seen, "speed", [name for _, name, _ in sorted(tripped)], axes[0, 0], linestyle="--")
        axes[0, 0].set(ylabel="setting (%)", xlim=(-0.02 * network.horizon, network.horizon))
    if len(operation.opening.traced):
        for text in list(axes[0, 0].texts):
            text.remove()
        plot.reading(seen, "opening", None, axes[0, 0], linestyle="-.")
        axes[0, 0].set(ylabel="setting (%)", xlim=(-0.02 * network.horizon, network.horizon))
    plot.reading(seen, "flow", None, axes[1, 0], units)
    if operation.recorded:
        _records(seen, axes[1, 1], units)
    else:
        axes[1, 1].remove()
        box = axes[1, 0].get_position()
        axes[1, 0].set_position((box.x0, box.y0, axes[0, 1].get_position().x1 - box.x0, box.height))
    plot.heads(seen, nodes, axes[0, 1], units)
    if design is not None and design.schedule:
        plot.heads(
            design.linear_verification,
            nodes[:1],
            axes[0, 1],
            units,
            color="0.6",
            zorder=1,
            label="linear strokes",
        )
        if (saved := gain(design.verified_cost, design.linear_cost)) is not None:
            title += (
                f": the cost is {abs(saved):.0%} {'lower' if saved >= 0 else 'higher'} than with linear "
                "strokes"
            )
    if seen.separation is not None:
        plot.heads(seen.separation, nodes[:1], axes[0, 1], units, color="C3", label="with cavities")
    if case.route or main_of(network, seen.envelope):
        box, right = axes[2, 0].get_position(), axes[2, 1].get_position().x1
        axes[2, 1].remove()
        axes[2, 0].set_position((box.x0, box.y0, right - box.x0 - _LEGEND, box.height))
        draw_section(section, axes[2, 0], units)
    else:
        for ax, extreme in zip(axes[2], ("highest", "lowest"), strict=True):
            plot.pressure_map(network, seen, extreme, ax, units)
    return png(figure, title + ("" if design is None else MARKS[design.verdict]))


def _records(seen: NetworkVerification, ax: Axes, units: str) -> None:
    """Those of one measure share an axis. A second measure gets dashes, and an axis on the right."""
    recorded = [one.quantity for one in seen.reported_operation.recorded]
    measures = list[Measure](dict.fromkeys(one.measure for one in recorded))[:2]
    if len(measures) > 1:
        box = ax.get_position()
        ax.set_position((box.x0, box.y0, 0.9 * box.width, box.height))
    for measure, style in zip(measures, ("-", "--"), strict=False):
        on, alike = ax if style == "-" else ax.twinx(), [x for x in recorded if x.measure == measure]
        for one in alike:
            plot.reading(seen, one.name, None, on, units, linestyle=style)
        if len(alike) > 1:
            on.set_ylabel(f"{measure} ({system(units).of(measure).name})")


def sensitivities(case: NetworkCase, network: Network, found: Sensitivities, units: str) -> bytes:
    rankings, pressure = found.both or [found], system(units).pressure
    figure, axes = grid(len(rankings))
    scale, unit = (pressure.size, f" ({pressure.name})") if case.objective.largest else (1.0, "")
    for one, (bars, chart) in zip(rankings, axes, strict=True):
        rows, box = one.rows[:12][::-1], bars.get_position()
        bars.set_position((0.2, box.y0, 0.3, box.height))
        bars.barh(
            range(len(rows)),
            [row.effect / scale for row in rows],
            color=["C3" if row.effect > 0 else "C0" for row in rows],
        )
        bars.set_yticks(range(len(rows)), [row.key for row in rows], fontsize="small", parse_math=False)
        bars.set_xlabel(f"change of the {one.measure} with 10% more{unit}")
        plot.sensitivity_map(network, one, chart, scale, f"largest change{unit}")
    return png(figure, f"{case.name}: sensitivities")
