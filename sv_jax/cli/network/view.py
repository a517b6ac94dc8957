"""What the commands show of a network."""

import functools
import itertools
from typing import ClassVar

import numpy as np

from ...design.section.heads import Section
from ...design.section.runs import Frames, sectioning
from ...design.study.verification import Verification
from ...files.cases.case import Case
from ...files.results import network as results
from ...files.results.display import Units
from ...files.runs.tasks import Run
from ...model import checks
from ...model.network.equipment import measure_of
from ...model.network.network import Network
from ...runtime.jobs import complete
from ...runtime.progress import reporter
from ..printing import LISTED, say, table
from ..report.charts import Chart
from ..report.tables import Table, chainage_text, check_valves_table, crests_table, span_of
from ..view import Files, View
from .charts import head_charts, operation_charts

_MOST_CHARTS = 24


class NetworkView(View):
    tables_written: ClassVar = (
        "trace.csv",
        "nodes.csv",
        "pipes.csv",
        "links.csv",
        "operation.csv",
        "separation.csv",
    )
    linear: ClassVar = "linear strokes"

    def __init__(self, case: Case, run: Run, label: str | None) -> None:
        super().__init__(case, run, label)
        if run.design is None:  # its own events may be all that moves, so the column is named by its solver
            self.label = "by characteristics" if run.seen.separation is None else "with cavities"

    def tables(self, seen: Verification) -> Files:
        (network, replay), leapfrog = results.runs_of(seen)[0], seen.comparison
        assert leapfrog is not None and leapfrog.trace is not None
        # The traces are made as they are written, or hundreds of load cases would fill the memory.
        files: Files = {"trace.csv": functools.partial(results.trace_text, leapfrog.trace)}
        files |= results.extremes_tables(network, replay)
        files["operation.csv"] = functools.partial(results.operation_text, replay.reported_operation)
        files["links.csv"] = results.links_text(replay.reported_operation)
        if seen.separation is not None:
            files["separation.csv"] = functools.partial(results.trace_text, seen.separation.trace)
        return files

    @functools.cached_property
    def _section(self) -> tuple[Section, Frames]:
        runs, case = results.runs_of(self.seen), self.case
        with reporter(True) as report:
            report("Drawing the long section", 0.0)
            return complete(sectioning(runs, self.seen.variant.limits, case.objective, case.route))

    def section(self) -> tuple[Section, Frames]:
        return self._section

    def figure(self, title: str, units: str) -> bytes:
        section = self._section[0]
        from .figures import report

        return report(
            title, self.seen, self.others.get(self.linear), section, self.case.route is not None, units
        )

    def charts(self, units: Units) -> list[Chart]:
        charts = itertools.chain(head_charts(self.seen, units), operation_charts(self.seen, units))
        return list(itertools.islice(charts, _MOST_CHARTS))

    def report_tables(self, units: Units) -> list[Table]:
        return [crests_table(self.run.summary, units), check_valves_table(self.run.summary, units)]

    def grids(self) -> str:
        meshes = [replay.envelope.mesh for _, replay in results.runs_of(self.seen)]
        steps, reaches = span_of([x.step for x in meshes], ".3g"), span_of([x.cells for x in meshes], ",")
        return f"Its step was {steps} s, on {reaches} reaches, and was checked against one twice as long."

    @functools.cached_property
    def _fitted(self) -> Network:
        """The network with every device that could have been chosen."""
        free = self.case.free
        if free is None or not free.lists:
            return self.seen.variant.network
        return checks.instance("network", free.build(free.fitted({}), "").system, Network)

    def value_text(self, key: str, value: float, units: Units) -> str:
        unit = units.of(measure_of(self._fitted, key))
        return f"{unit(value):.4g} {unit.name}".rstrip()

    def sizes(self, units: Units) -> dict[str, str]:
        chosen = self.run.design.sizes if self.run.design else {}
        return self.chosen(chosen | results.needs(results.runs_of(self.seen), chosen), units)

    def print_details(self, units: Units) -> None:
        if not self.seen.parts:
            _print_operation(self.seen, units)
        for event in checks.known(self.run.design.schedule) if self.run.design else ():
            knots = zip(event.times.tolist(), event.values.tolist(), strict=True)
            say(f"{event.target}, {event.quantity}: " + ", ".join(f"{x:.1%} at {t:.4g} s" for t, x in knots))
        if crests := self.run.summary.get("low_crests"):
            places = [chainage_text(x["chainage_m"], units) for x in crests[: 2 * LISTED]]
            more = ", …" if len(crests) > len(places) else ""
            say(f"The pressure is too low at the crests at {', '.join(places)}{more}.")
        say(
            f"The two solvers' traces differ by {self.run.summary['solvers_differ_by']:.2%} of their "
            "swing, in RMS."
        )


def _print_operation(seen: Verification, units: Units) -> None:
    """Of each kind, the parts that swing most."""
    operation, flow, length = seen.operation, units.flow, units.length
    for name, point in list(operation.pumps.items())[:LISTED]:
        runs = (
            f"runs at {flow(point.flow):.4g} {flow.name} and {length(point.head):.4g} {length.name}, which "
            f"is {point.share_of_duty:.0%} of its duty flow"
        )
        say(f"Pump {name} {runs if point.flow > 0 else 'passes no flow' if point.speed else 'is at rest'}.")
    for name, x in sorted(operation.check_valves.items(), key=lambda x: -x[1].deceleration)[:LISTED]:
        speed, bore = units.velocity, units.of("bore")
        slams = (
            f"slams at {speed(x.reverse_velocity):.3g} {speed.name} backward"
            if x.reverse_velocity
            else "shuts"
        )
        say(
            f"The check valve of {name} {slams} at {x.time:.4g} s. The deceleration is "
            f"{speed(x.deceleration):.3g} {speed.name}², in a bore of {bore(x.diameter):.4g} {bore.name}."
        )
    rows = []
    for reading in operation.readings:
        words, unit = reading.quantity.words, units.of(reading.quantity.measure)
        for i in np.sort(np.argsort(reading.lowest - reading.highest, kind="stable")[:LISTED]):
            values = (
                np.round(unit(x[i]), 6) + 0.0 for x in (reading.steady, reading.lowest, reading.highest)
            )
            rows.append([f"{words} {reading.names[int(i)]} ({unit.name})", *(f"{x:.5g}" for x in values)])
    table([f"watched for {seen.watched:.4g} s", "steady", "least", "most"], rows)
