"""Fills the report's template. Whatever a user named is escaped there."""

import hashlib
from pathlib import Path

import jinja2
import numpy as np

from ... import __version__
from ...files.reading.text import read_text
from ...files.results.display import Units
from ...plot.section import names_at, strokes
from ...verification.conditions import CONDITIONS, Doubt
from ..view import View
from .charts import Chart, Series
from .tables import assumptions_table, cases_table, design_table, margins_table, span_of

_PLAYED_POINTS = 400
# Outlines about the origin, for matplotlib's markers.
_SHAPES = {
    "o": "M-4.5 0a4.5 4.5 0 1 0 9 0a4.5 4.5 0 1 0-9 0",
    "X": "M-5-4L5 4V-4L-5 4Z",
    "D": "M0-5.5L5.5 0L0 5.5L-5.5 0Z",
    "^": "M0-5L5 4H-5Z",
    "v": "M0 5L5-4H-5Z",
    "<": "M-5 0L4 5V-5Z",
    "P": "M-2-5H2V-2H5V2H2V5H-2V2H-5V-2H-2Z",
}


def _checks(view: View) -> list[str]:
    """Says how the run was verified."""
    runs, summary = view.seen.scenarios.values(), view.run.summary
    found = [
        "Every figure is from the method of characteristics, which shares no numerics with the "
        "differentiable solver.",
        view.grids(),
        f"The extremes were watched for {span_of([one.watched for one in runs], '.4g')} s.",
    ]
    if "solvers_differ_by" in summary:
        found.append(
            f"The two solvers' traces differ by at most {summary['solvers_differ_by']:.2%} of their "
            "swing, in RMS."
        )
    if any(one.separation is not None for one in runs):
        found.append(
            "Where the column separates, the figures are with cavities. Such peaks are uncertain by tens "
            "of percent."
        )
    return found


def page(view: View, units: Units) -> str:
    case, seen, summary, length = view.case, view.seen, view.run.summary, units.length
    section, (times, along, heads) = view.section()
    content = {
        "tables": [
            design_table(view.sizes(units), summary, units),
            *view.shortlist_tables(units),
            *view.report_tables(units),
        ],
        "section": section,
        "played": seen.governing if len(seen.parts) > 1 else "",
        "charts": view.charts(units),
        "cases": cases_table(case.name, summary, units),
        "ranking": assumptions_table(summary),
        "checks": _checks(view),
    }
    series = [Series(length(x.trace.along), length(x.trace.head), *x[1:]) for x in strokes(section)]
    chart = Chart("", (f"chainage ({length.name})", f"head ({length.name})"), series, (720, 380))
    kept = np.unique(np.linspace(0, len(along) - 1, _PLAYED_POINTS).round().astype(int))
    findings = [one["message"] for one in summary["violations"]] + [
        str(Doubt(**x)) for x in summary["unproven"]
    ]
    doubted = {one["condition"] for one in summary["unproven"]}
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html.jinja").render(
        name=case.name,
        summary=summary,
        content=content,
        findings=list(map(units.restated, findings)),
        margins=margins_table(seen, units),
        section=chart,
        marks=[
            (float(chart.x(length(x.along))), float(chart.y(length(x.elevation))), x) for x in section.marks
        ],
        labels=[
            (float(chart.x(length(x.along))), float(chart.y(length(x.elevation))), text)
            for x, text in names_at(section.marks)
        ],
        shapes=_SHAPES,
        frames={
            "times": [f"{time:.4g}" for time in times],
            "x": chart.x(length(along[kept])).tolist(),
            "y": chart.y(length(heads[:, kept])).tolist(),
        },
        assumptions=list(map(units.restated, summary["assumptions"])),
        warnings=[units.restated(x) for x in summary["warnings"] if x not in findings],
        conditions=[(words, "not shown" if key in doubted else "shown") for key, words in CONDITIONS.items()]
        * (summary["verdict"] != "fails"),
        text=read_text(case.source.path, "case file", 10**7)[0],
        files=[
            (path.name, hashlib.sha256(path.read_bytes()).hexdigest()[:16])
            for path in dict.fromkeys(case.source.files())
        ],
        version=__version__,
    )
