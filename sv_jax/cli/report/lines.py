"""What the report of a line holds."""

import numpy as np

from ...design.margins import margins_of
from ...design.section.heads import line_heads, line_section
from ...design.section.runs import FRAMES, Frames
from ...design.study.study import Governing
from ...dynamics.line.transient import Transient
from ...files.cases.line.case import Case
from ...files.results.display import Units
from ...files.results.summaries import Summary
from ...model import checks
from ...model.schedule import Polyline, Stroke
from ...verification.line.replay import Verification
from ...verification.verdict import reported
from .charts import COLOURS, Chart, Series
from .page import Content
from .tables import Table, cases_table

_SIZE = (355, 190)
_MOST_KNOTS = 40


def content(
    case: Case, control: Polyline, transient: Transient, seen: Verification, summary: Summary, units: Units
) -> Content:
    line, control, field = checks.known((case.line, control, transient))
    kept = np.unique(np.linspace(0, len(field.times) - 1, FRAMES + 1).astype(int))
    frames = Frames(field.times[kept], *line_heads(line, field.positions, field.pressure[kept]))
    what, unit = (
        ("opening", units.of("share")) if isinstance(control, Stroke) else ("velocity", units.velocity)
    )
    shown, pressure, label = seen.separation or seen, units.pressure, f"{what} ({unit.name})"
    charts = [
        Chart(
            "the closure",
            ("time (s)", label),
            [Series(np.asarray(control.times), unit(control.values), None, COLOURS[0])],
            _SIZE,
        ),
        Chart(
            "pressure at the valve",
            ("time (s)", f"pressure ({pressure.name})"),
            [Series(shown.times, pressure(shown.valve_pressure), None, COLOURS[0])],
            _SIZE,
        ),
    ]
    knots = [[f"{t:.4g}", f"{unit(x):.4g}"] for t, x in zip(control.times, control.values, strict=True)]
    verified = [
        "Every figure is from the method of characteristics, which shares no numerics with the "
        "differentiable solver. "
        "The moving head is the latter's, with no cavities.",
        f"It ran on {len(seen.envelope.positions) - 1} reaches, and watched the line for {seen.watched:.4g} "
        "s.",
    ]
    return Content(
        [Governing("", margin) for margin in margins_of(line, case.limits, seen)],
        line_section(line, reported(seen), float(seen.valve_pressure[0]), case.limits),
        frames,
        charts,
        [Table("Closure", ["time (s)", label], knots * (len(knots) <= _MOST_KNOTS))],
        cases_table(case.name, summary, units),
        verified,
    )
