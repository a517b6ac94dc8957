"""`simulate`, `optimize` and `sensitivities` on a network."""

from pathlib import Path
from typing import Any

from ..design.network.sensitivities import sensitivities as rank
from ..files import network_results as results
from ..files import runs
from ..files.display import system
from ..files.network_case import NetworkCase
from ..files.network_schedules import events_text
from ..model import checks
from ..model.network.network import Network
from ..model.objectives import Trough
from ..runtime.jobs import complete
from ..verification.network.replay import NetworkVerification
from . import background, network_summary
from .output import Output
from .progress import bar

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


def simulate(case: NetworkCase, schedule: Path | None, cells: int | None, output: Output) -> int:
    background.load_figures()
    with bar() as report:
        network, found, summary = complete(runs.simulating_network(case, schedule, cells, report))

    from . import network_figures

    files = {
        **_tables(network, found.verification, found.transient.trace),
        "report.png": network_figures.report(case, network, found.verification, output.units),
    }
    units = system(output.units)
    output.deliver(
        files, {"case": case.name, **summary}, lambda: network_summary.simulated(case, found, units)
    )
    return int(found.verification.judgement.rejected)


def optimize(case: NetworkCase, seed: int, effort: float, start: Path | None, output: Output) -> int:
    given, notes = runs.read_schedule(case, start)
    background.load_figures()
    with bar() as report:
        design = case.optimize(seed=seed, effort=effort, start=given, progress=report)
    network, schedule = checks.known((design.network, design.schedule))

    from . import network_figures

    files = {
        **({"schedule.csv": events_text(schedule)} if schedule else {}),
        **_tables(network, design.verification, design.verification.trace),
        "report.png": network_figures.report(case, network, design.verification, output.units, design),
    }
    summary = {
        "case": case.name,
        **results.design_summary(network, design, [*case.notes, *notes]),
        "seed": seed,
    }
    output.deliver(files, summary, lambda: network_summary.designed(case, design, system(output.units)))
    return int(design.judgement.refused)


def sensitivities(case: NetworkCase, schedule: Path | None, cells: int | None, output: Output) -> int:
    network, notes = runs.scheduled_network(case, schedule)
    background.load_figures()
    with bar() as report:
        report("Differentiating", None)
        of = "lowest" if isinstance(case.objective, Trough) else "highest"
        found = rank(network, None, None if case.objective.largest else case.objective, cells=cells, of=of)

    from . import network_figures

    summary = {
        "case": case.name,
        "verified_cost": found.verification.cost,
        "pressure_datum": "gauge",
        **results.pressures(found.verification),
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


def _tables(network: Network, seen: NetworkVerification, trace: Any) -> dict[str, str]:
    cavities = (
        {} if seen.separation is None else {"separation.csv": results.trace_text(seen.separation.trace)}
    )
    return {
        "trace.csv": results.trace_text(trace),
        **results.extremes_tables(network, seen),
        **results.operation_tables(seen),
        **cavities,
    }
