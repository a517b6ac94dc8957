"""One run of a case, as a task. The commands and a sweep's rows are both made of these."""

import math
import os
from typing import Any, NamedTuple, cast

import numpy as np
from jaxtyping import PyTree

from ...design.line.assessment import Assessment, ConstantSpeed, assess, at_constant_speed
from ...design.line.closure import linear_closure
from ...design.line.trial import Trial
from ...design.network import assessment as networks
from ...design.network.control import linear_events
from ...design.optimize import designing
from ...design.outcome import Replayed
from ...design.study.design import StudyDesign
from ...design.study.study import Study, studying
from ...model import checks
from ...model.line import steady
from ...model.network.events import Events, as_events
from ...model.network.network import Network, scheduled
from ...model.schedule import Polyline, Schedule, Stroke
from ...runtime.jobs import Task, together
from ...runtime.progress import Report
from ...search.landscape import Settings
from ..cases.line.case import Case
from ..cases.loaded import AbstractCase, criteria_of, request_of, with_assumptions
from ..cases.network.case import WITHOUT_SCENARIOS, NetworkCase, start_notes
from ..cases.source import collected
from ..reading.network_schedules import events_text
from ..reading.schedules import load_schedule, schedule_text
from ..reading.text import Location
from ..results import line as line_results
from ..results import network as network_results
from ..results import study as study_results
from ..results.summaries import Remarks, Summary


class Simulated(NamedTuple):
    schedule: Polyline
    assessment: Assessment
    constant_speed: ConstantSpeed | None  # if that is another closure
    summary: Summary


def read_schedule(
    case: Case | NetworkCase, given: Polyline | Events | Location | None
) -> tuple[PyTree, list[str]]:
    """A schedule, or its file's, with what reading that warned of."""
    with collected() as notes, checks.hosted():
        system = case.line if isinstance(case, Case) else case.network
        schedule = load_schedule(given, system) if isinstance(given, str | os.PathLike) else given
    return schedule, notes


def simulating(case: Case, given: Polyline | Location | None, cells: int | None = None) -> Task[Simulated]:
    schedule, notes = read_schedule(case, given)
    line, criteria = checks.known(case.line), criteria_of(case, cells)
    with checks.hosted():
        schedule = checks.known(linear_closure(line, case.closure) if schedule is None else schedule)
    tasks: list[Task] = [assess(Trial(line, schedule, criteria))]
    if line.valve is not None and not (given is None and isinstance(schedule, Stroke)):
        tasks.append(at_constant_speed(line, case.closure, float(schedule.times[-1]), criteria))
    assessment, plain, *_ = (*(yield from together(tasks)), None)
    notes += _start_notes(case, schedule)
    summary = line_results.assessment_summary(
        assessment, schedule, plain, Remarks([*case.notes, *notes], case.assumptions)
    )
    return Simulated(schedule, assessment, plain, summary)


def _start_notes(case: Case, schedule: Polyline) -> list[str]:
    line, expected = checks.known(case.line), case.closure.initial_velocity
    start = float(schedule.values[0])
    if isinstance(schedule, Stroke):
        start = float(steady.passed(line, steady.conductance(line, np.asarray(start))))
    if math.isclose(start, expected, rel_tol=0.01, abs_tol=1e-9):
        return []
    area = 1e3 * float(line.pipes[-1].area)
    return [
        f"The schedule starts at {start:.4g} m/s ({start * area:.4g} L/s), but the case at {expected:.4g} "
        f"m/s ({expected * area:.4g} L/s). The run starts from the schedule's steady flow."
    ]


def scheduled_network(
    case: NetworkCase, given: Polyline | Events | Location | None
) -> tuple[Network, list[str]]:
    """With the schedule's events, and a constant rate for any control that the schedule leaves out."""
    case.check_chosen()
    schedule, notes = read_schedule(case, given)
    notes += [WITHOUT_SCENARIOS] * bool(case.scenarios)
    events = () if schedule is None else as_events(schedule)
    moved = {event.key for event in events}
    left = [x for x in case.controls if not any(key[:2] == (True, x.link) for key in moved)]
    with checks.hosted():
        network = checks.known(case.network)
        network = checks.known(scheduled(network, (*linear_events(network, left), *events)))
    if schedule is not None:
        notes += [f"The schedule leaves out {x.link}, so its control runs at a constant rate." for x in left]
        notes += [
            f"The schedule replaces the case's event on {x.target}."
            for x in case.network.events
            if x.key in moved
        ]
        notes += [note for note in start_notes(network) if note not in case.notes]
    return network, notes


def simulating_network(
    case: NetworkCase,
    given: Polyline | Events | Location | None,
    cells: int | None = None,
    report: Report | None = None,
) -> Task[tuple[Network, networks.NetworkAssessment, Summary]]:
    network, notes = scheduled_network(case, given)
    found = yield from networks.assess(network, criteria_of(case, cells), report)
    summary = network_results.assessment_summary(
        network, case.limits, found, Remarks([*case.notes, *notes], case.assumptions)
    )
    return network, found, summary


def simulating_study(
    case: NetworkCase, given: Events | Location | None, cells: int | None = None, report: Report | None = None
) -> Task[tuple[Study, Summary]]:
    schedule, notes = read_schedule(case, given)
    moved = {event.target for event in as_events(schedule)}
    if schedule is not None:
        notes += [
            f"The schedule leaves out {x.link}, so its control runs at a constant rate."
            for x in case.controls
            if x.link not in moved
        ]
        others = sorted(moved - {control.link for control in case.controls})
        notes += [f"{name} has no control, so it follows the schedule in every load case." for name in others]
    study = yield from studying(case.load_cases(schedule), criteria_of(case, cells), True, report)
    return study, study_results.summary(study, Remarks([*case.notes, *notes], case.assumptions))


Row = tuple[Summary, str, Replayed]  # a summary, the schedule as text, and the replay


def simulated_row(case: Case | NetworkCase, given: Any) -> Task[Row]:
    if isinstance(case, NetworkCase) and case.scenarios:
        study, summary = yield from simulating_study(case, given)
        network, seen = study_results.runs_of(study)[0]
        return summary, events_text(network.events), seen
    if isinstance(case, NetworkCase):
        network, found, summary = yield from simulating_network(case, given)
        return summary, events_text(network.events), found.verification
    run = yield from simulating(case, given)
    return run.summary, schedule_text(run.schedule, case.line), run.assessment.verification


def optimised_row(case: Case | NetworkCase, settings: Settings) -> Task[Row]:
    posed = case.posed()
    job = designing(
        posed["line"],
        posed["closure"],
        request_of(case, settings),
        None,
        posed.get("scenarios"),
        posed.get("free"),
    )
    yield from job.searching
    design = with_assumptions(cast(AbstractCase, case), (yield from job.concluding(False)))
    if isinstance(design, StudyDesign):
        summary = study_results.design_summary(design, Remarks(case.notes, case.assumptions))
        return (
            summary,
            events_text(checks.known(design.schedule)),
            study_results.runs_of(design.verification)[0][1],
        )
    if isinstance(case, Case):
        summary, text = (
            line_results.design_summary(design, case.notes),
            schedule_text(design.schedule, case.line),
        )
    else:
        summary = network_results.design_summary(
            checks.known(design.network), case.limits, design, case.notes
        )
        text = events_text(design.schedule)
    return (
        {**summary, "cost_if_wave_speed_5pct_off": float(design.sensitivity.cost[[0, 2]].max())},
        text,
        design.verification,
    )


def schedule_identity(case: Case | NetworkCase, given: Any) -> str | None:
    """A sweep's schedule as text, once it is checked."""
    if given is None:
        return None
    schedule, _ = read_schedule(case, given)
    if isinstance(case, NetworkCase):
        return events_text(as_events(schedule))
    checks.instance("schedule", schedule, Schedule, Stroke)
    return schedule_text(schedule, None)
