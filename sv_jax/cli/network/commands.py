"""`simulate`, `optimize` and `sensitivities` on a network."""

from pathlib import Path

from ...design.network.design import NetworkDesign
from ...design.network.sensitivities import sensitivities as rank
from ...dynamics.network.transient import HeadTrace
from ...files.cases.network.case import NetworkCase
from ...files.reading.network_schedules import events_text
from ...files.results import network as results
from ...files.results.display import system
from ...files.results.summaries import pressures
from ...files.runs import tasks as runs
from ...model import checks
from ...model.network.network import Network
from ...model.objectives import Trough
from ...runtime.jobs import complete
from ...verification.network.replay import NetworkVerification
from .. import background
from ..delivery import Delivery
from ..output import Output
from ..progress import bar
from . import summary as network_summary

SIMULATED = (
    "trace.csv",
    "nodes.csv",
    "pipes.csv",
    "links.csv",
    "operation.csv",
    "report.png",
    "separation.csv",
)
OPTIMISED = ("schedule.csv", *SIMULATED)
RANKED = ("sensitivities.csv", "sensitivities.png")


def simulate(case: NetworkCase, schedule: Path | None, cells: int | None, units: str) -> Delivery:
    with bar() as report:
        network, found, summary = complete(runs.simulating_network(case, schedule, cells, report))

    from . import figures

    files: dict[str, str | bytes] = {**_tables(network, found.verification, found.transient.trace)}
    files["report.png"] = figures.report(case, network, found.verification, units)
    return Delivery(files, summary, lambda shown: network_summary.simulated(case, found, shown))


def designed(case: NetworkCase, design: NetworkDesign, notes: list[str], units: str) -> Delivery:
    network, schedule = checks.known((design.network, design.schedule))

    from . import figures

    files = {
        **({"schedule.csv": events_text(schedule)} if schedule else {}),
        **_tables(network, design.verification, design.verification.trace),
        "report.png": figures.report(case, network, design.verification, units, design),
    }
    summary = results.design_summary(network, design, notes)
    return Delivery(files, summary, lambda shown: network_summary.designed(case, design, shown))


def sensitivities(case: NetworkCase, schedule: Path | None, cells: int | None, output: Output) -> int:
    network, notes = runs.scheduled_network(case, schedule)
    background.load_figures()
    with bar() as report:
        report("Differentiating", None)
        of = "lowest" if isinstance(case.objective, Trough) else "highest"
        found = rank(network, None, None if case.objective.largest else case.objective, cells=cells, of=of)

    from . import figures as network_figures

    summary = {
        "case": case.name,
        "verified_cost": found.verification.cost,
        "pressure_datum": "gauge",
        **pressures(found.verification),
        "ranked_by": found.measure,
        "largest": results.sensitivity_rows(found)[: network_summary.LISTED],
        **{
            f"largest_on_{one.of}": [row._asdict() for row in one.rows[: network_summary.LISTED]]
            for one in found.both
        },
        "warnings": [*case.notes, *notes, *found.warnings],
    }
    files = {
        "sensitivities.csv": results.sensitivities_text(found),
        "sensitivities.png": network_figures.sensitivities(case, network, found, output.units),
    }
    output.deliver(files, summary, lambda: network_summary.ranked(case, found, system(output.units)))
    return 0


def _tables(network: Network, seen: NetworkVerification, trace: HeadTrace) -> dict[str, str]:
    cavities = (
        {} if seen.separation is None else {"separation.csv": results.trace_text(seen.separation.trace)}
    )
    return {
        "trace.csv": results.trace_text(trace),
        **results.extremes_tables(network, seen),
        **results.operation_tables(seen),
        **cavities,
    }
