"""What the report of a network, or of its load cases, holds."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ...design.section.heads import Section
from ...design.section.runs import Frames
from ...design.study.study import Governing
from ...files.results.display import Unit, Units
from ...files.results.summaries import Summary
from ...model.checks import Reals
from .charts import COLOURS, Chart, Series
from .page import Content
from .tables import Runs, cases_table, check_valves_table, crests_table, design_table

_MOST_CHARTS = 24
_SIZE = (355, 190)


def content(
    name: str,
    runs: Runs,
    summary: Summary,
    margins: Sequence[Governing],
    drawn: tuple[Section, Frames],
    units: Units,
) -> Content:
    tables = [
        design_table(runs, summary, units),
        crests_table(summary, units),
        check_valves_table(summary, units),
    ]
    played = summary["governing_scenario"] if len(runs) > 1 else ""
    charts = list(_charts(runs, units))[:_MOST_CHARTS]
    return Content(
        margins, *drawn, charts, tables, cases_table(name, summary, units), _checks(runs, summary), played
    )


def _charts(runs: Runs, units: Units) -> Iterator[Chart]:
    """The heads at the devices and where they swing most; each device's records; and the links that move."""
    network, first = next(iter(runs.values()))
    topology, traced = network.topology, first.trace.nodes
    swings = np.argsort(-np.ptp(first.trace.head, axis=0), kind="stable")
    fitted = [topology.names["nodes"][int(at)] for kind in topology.present for at in topology.starts[kind]]
    traces = {name: (seen.separation or seen).trace for name, (_, seen) in runs.items()}
    for node in list(dict.fromkeys([traced[int(swings[0])], *(x for x in fitted if x in traced)]))[
        : _MOST_CHARTS // 3
    ]:
        series = {name: (x.times, x[node]) for name, x in traces.items() if node in x.nodes}
        yield _chart(f"head at {node}", "head", units.length, runs, series)
    operations = {name: seen.reported_operation for name, (_, seen) in runs.items()}
    moved = dict.fromkeys(x.target for one, _ in runs.values() for x in one.events if x.key[0])
    for reading in first.reported_operation.readings[::-1]:
        quantity = reading.quantity
        for part in (x for x in reading.traced if quantity.name not in ("flow", "speed") or x in moved):
            own = {
                name: (x.times, y[part])
                for name, x in operations.items()
                for y in x.readings
                if y.quantity == quantity and part in y.traced
            }
            yield _chart(
                f"{quantity.words} {part}",
                quantity.name.replace("_", " "),
                units.of(quantity.measure),
                runs,
                own,
            )


def _chart(
    title: str, label: str, unit: Unit, runs: Runs, traces: Mapping[str, tuple[Reals, Reals]]
) -> Chart:
    series = [
        Series(
            np.asarray(traces[name][0]),
            unit(traces[name][1]),
            name or None,
            COLOURS[i % len(COLOURS)],
            dashes=(4, 2) * (i // len(COLOURS) % 2),
        )
        for i, name in enumerate(runs)
        if name in traces
    ]
    return Chart(title, ("time (s)", f"{label} ({unit.name})"), series, _SIZE)


def _checks(runs: Runs, summary: Summary) -> list[str]:
    def spread(values: Sequence[float], form: str) -> str:
        return " to ".join(dict.fromkeys(f"{x:{form}}" for x in (min(values), max(values))))

    seen = [seen for _, seen in runs.values()]
    found = [
        "Every figure is from the method of characteristics, which shares no numerics with the "
        "differentiable solver.",
        f"Its step was {spread([x.step for x in seen], '.3g')} s, on "
        f"{spread([x.envelope.mesh.cells for x in seen], ',')} "
        "reaches, and was checked against one twice as long.",
        f"The extremes were watched for {spread([(x.separation or x).watched for x in seen], '.4g')} s.",
    ]
    if "solvers_differ_by" in summary:
        found.append(
            f"The two solvers' traces differ by at most {summary['solvers_differ_by']:.2%} of their swing, "
            "in RMS."
        )
    if any(x.separation is not None for x in seen):
        found.append(
            "Where the column separates, the figures are with cavities. Such peaks are uncertain by tens "
            "of percent."
        )
    return found
