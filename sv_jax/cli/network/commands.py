"""`simulate`, `optimize` and `sensitivities` on a network."""

from pathlib import Path

from ...design.margins import margins_of
from ...design.network.design import NetworkDesign
from ...design.network.sensitivities import sensitivities as rank
from ...design.section.runs import sectioning
from ...design.study.design import StudyDesign
from ...design.study.study import Governing, Study
from ...dynamics.network.transient import HeadTrace
from ...files.cases.network.case import NetworkCase
from ...files.reading.network_schedules import events_text
from ...files.results import network as results
from ...files.results import study as study_results
from ...files.results.display import system
from ...files.results.summaries import Remarks, Summary, pressures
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
from . import study as study_summary
from . import summary as network_summary

SIMULATED = (
    "trace.csv",
    "nodes.csv",
    "pipes.csv",
    "links.csv",
    "operation.csv",
    "report.png",
    "report.html",
    "scenarios.csv",
    "separation.csv",
)
OPTIMISED = ("schedule.csv", *SIMULATED)
RANKED = ("sensitivities.csv", "sensitivities.png")
Files = dict[str, str | bytes]


def simulate(case: NetworkCase, schedule: Path | None, cells: int | None, units: str) -> Delivery:
    if case.scenarios:
        with bar() as report:
            study, summary = complete(runs.simulating_study(case, schedule, cells, report))
        return Delivery(
            _of_study(case, study, summary, units),
            summary,
            lambda shown: study_summary.show(case, study, summary, shown),
        )
    with bar() as report:
        network, found, summary = complete(runs.simulating_network(case, schedule, cells, report))
    files = _tables(network, found.verification, found.trace) | _reports(
        case, network, found.verification, summary, units
    )
    return Delivery(files, summary, lambda shown: network_summary.simulated(case, found, shown))


def designed(
    case: NetworkCase, design: NetworkDesign | StudyDesign, notes: list[str], units: str
) -> Delivery:
    network, schedule = checks.known((design.network, design.schedule))
    files: Files = {"schedule.csv": events_text(schedule)} if schedule else {}
    if isinstance(design, StudyDesign):
        summary, study = (
            study_results.design_summary(design, Remarks(notes, case.assumptions)),
            design.verification,
        )
        files |= _of_study(case, study, summary, units)
        return Delivery(
            files, summary, lambda shown: study_summary.show(case, study, summary, shown, schedule)
        )
    summary, seen = results.design_summary(network, case.limits, design, notes), design.verification
    files |= _tables(network, seen, seen.trace) | _reports(case, network, seen, summary, units, design)
    return Delivery(files, summary, lambda shown: network_summary.designed(case, design, summary, shown))


def _reports(
    case: NetworkCase,
    network: Network,
    seen: NetworkVerification,
    summary: Summary,
    units: str,
    design: NetworkDesign | None = None,
) -> Files:
    with bar() as report:
        report("Drawing the long section", None)
        drawn = complete(sectioning([(network, seen)], case.limits, case.objective, case.route))

    from ..report import networks, page
    from . import figures

    margins, shown = [Governing("", x) for x in margins_of(network, case.limits, seen)], system(units)
    content = networks.content(case.name, {"": (network, seen)}, summary, margins, drawn, shown)
    return {
        "report.png": figures.report(case, network, seen, units, drawn[0], design),
        "report.html": page.page(case, summary, content, shown),
    }


def _of_study(case: NetworkCase, study: Study, summary: Summary, units: str) -> Files:
    """The governing load case's tables have the usual names, and each one's have its number too."""
    governing, ranked = summary["governing_scenario"], study_results.runs_of(study)
    with bar() as report:
        report("Drawing the long section", None)
        drawn = complete(sectioning(ranked, study.case(governing).limits, case.objective, case.route))

    from ..figures import MARKS
    from ..report import networks, page
    from . import figures

    files: Files = {}
    for number, one in enumerate(study.cases, 1):
        if (found := study.assessments.get(one.name)) is not None:
            tables = _tables(one.network, found.verification, found.trace)
            files |= tables if one.name == governing else {}
            files |= {
                name.replace(".csv", f"-{number}.csv"): x
                for name, x in tables.items()
                if len(study.cases) > 1
            }
    named, shown = (
        {name: (study.case(name).network, seen) for name, seen in study.scenarios.items()},
        system(units),
    )
    content = networks.content(case.name, named, summary, study.margins, drawn, shown)
    title = f'{case.name}{MARKS[study.verdict]}: "{governing}", and the envelopes of all load cases'
    return files | {
        "scenarios.csv": study_results.scenarios_text(summary),
        "report.png": figures.report(
            case, *ranked[0], units, drawn[0], title=title if case.scenarios else None
        ),
        "report.html": page.page(case, summary, content, shown),
    }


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


def _tables(network: Network, seen: NetworkVerification, trace: HeadTrace) -> Files:
    cavities = (
        {} if seen.separation is None else {"separation.csv": results.trace_text(seen.separation.trace)}
    )
    return {
        "trace.csv": results.trace_text(trace),
        **results.extremes_tables(network, seen),
        **results.operation_tables(seen),
        **cavities,
    }
