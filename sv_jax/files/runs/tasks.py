"""One run of a case, as a task. The commands and a sweep's rows are both made of these."""

import os
from typing import NamedTuple

from ...design.kernel import AbstractKernel
from ...design.optimize import strategy_for
from ...design.searching import Designed
from ...design.study.conclusion import at_constant_speed, concluding
from ...design.study.design import ConstantSpeed, Design
from ...design.study.judging import verifying
from ...design.study.verification import Verification
from ...dynamics.asked import AnySchedule
from ...model import checks
from ...runtime.jobs import Task
from ...runtime.progress import Report
from ...search.landscape import Settings
from ..cases.case import WITHOUT_SCENARIOS, Case
from ..cases.source import collected
from ..kinds import kind_of
from ..reading.schedules import load_schedule
from ..reading.text import Location
from ..results.parts import Summary
from ..results.summaries import Remarks, design_summary, summary

Given = AnySchedule | Location | None  # a schedule, or its file


class Run(NamedTuple):
    """What `simulate` or `optimize` makes of a case."""

    seen: Verification
    summary: Summary
    constant_speed: ConstantSpeed | None
    design: Design | None = None

    def schedule_text(self) -> str:
        if self.design is None:
            return kind_of(self.seen.variant.kernel).results.schedule_text(self.seen.variant.kernel)
        return kind_of(self.design.kernel).results.schedule_text(self.design.kernel, self.design.schedule)


def read_schedule(case: Case, given: Given) -> tuple[AnySchedule | None, list[str]]:
    """Gives a schedule, or its file's, with what reading that warned of. By default it is the case's own."""
    given = case.source.schedule if given is None else given
    if not isinstance(given, str | os.PathLike):
        return given, []
    with collected() as notes, checks.hosted():
        schedule: Designed = load_schedule(given, case.system)
    return schedule, notes


def alone(case: Case, given: Given) -> tuple[AbstractKernel, list[str]]:
    """Gives the case without its load cases, ready to run that schedule, with any warnings."""
    case.check_chosen()
    (schedule, notes), kernel = read_schedule(case, given), case.kernel()
    if case.scenarios:
        notes.append(WITHOUT_SCENARIOS)
    return kernel.scheduled(schedule), notes + ([] if schedule is None else kernel.notes_on(schedule))


def simulating(
    case: Case, given: Given, cells: int | None = None, report: Report | None = None, is_row: bool = False
) -> Task[Run]:
    (schedule, notes), stated = read_schedule(case, given), case.study(cells)
    study = stated.scheduled(schedule)
    if schedule is not None:
        notes += stated.base.notes_on(schedule, stated.named)
    if case.source.keys.get("option"):
        notes.append(
            "Only optimize fills the places of an [[option]]. Here they are empty, unless it has a value."
        )
    seen = yield from verifying(study, "both solvers", report)
    plain = yield from at_constant_speed(study, seen)
    return Run(seen, summary(seen, Remarks([*case.notes, *notes], case.assumptions), plain, is_row), plain)


def optimising(case: Case, settings: Settings) -> Task[Run]:
    start, notes = read_schedule(case, None)
    strategy = strategy_for(case.stated(), case.free, case.request(settings)._replace(start=start))
    yield from strategy.searching()
    return designed(case, case.assuming((yield from concluding(strategy))), notes)


def designed(case: Case, design: Design, notes: list[str]) -> Run:
    found = design_summary(design, Remarks([*case.notes, *notes], case.assumptions))
    return Run(design.verification, found, design.constant_speed, design)
