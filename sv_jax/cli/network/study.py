"""The printed summary of a study."""

from collections.abc import Sequence

from ...design.study.study import Study
from ...files.cases.network.case import NetworkCase
from ...files.results.display import Units
from ...files.results.summaries import Summary
from ...model.network.events import Event
from .. import printing
from ..printing import say, table
from ..report.tables import cases_table, chainage_text, margins_table
from .summary import LISTED, schedules, sizes


def show(
    case: NetworkCase, study: Study, summary: Summary, units: Units, schedule: Sequence[Event] = ()
) -> None:
    say(repr(case), "bold")
    printing.verdict(study.judgement, units, searched="chosen" in summary)
    sizes({name: (study.case(name).network, seen) for name, seen in study.scenarios.items()}, summary, units)
    schedules(schedule)
    for limit, scenario, place, time, allowed, reached, _ in margins_table(study.margins, units).rows[
        :LISTED
    ]:
        say(f'{limit.capitalize()}: {reached}, against {allowed}, at {place}, at {time} of "{scenario}".')
    _, header, rows = cases_table(case.name, summary, units)
    table(
        [header[i] for i in (0, 1, 2, 4)],
        ([*row[:2], *((row[2], row[4]) if row[4] else ("", ""))] for row in rows),
    )
    if crests := summary.get("low_crests"):
        places = ", ".join(chainage_text(x["chainage_m"], units) for x in crests[: 2 * LISTED])
        say(f"The pressure is too low at the crests at {places}{', …' * (len(crests) > 2 * LISTED)}.")
    if len(rows) > 1:
        say(f'The load case that governs is "{summary["governing_scenario"]}".')
    if summary.get("converged") is False:
        say("The search stopped before it converged. More --effort may improve it.")
