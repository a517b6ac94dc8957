"""`simulate` and `optimize` on a line."""

from pathlib import Path

import numpy as np

from ...design.line.assessment import ConstantSpeed
from ...design.line.design import Design
from ...design.line.proof import proving
from ...design.line.trial import Trial
from ...dynamics.line.record import window
from ...dynamics.line.setup import LineRun
from ...dynamics.line.transient import Transient
from ...files.cases.line.case import Case
from ...files.cases.loaded import criteria_of
from ...files.reading.schedules import schedule_text
from ...files.reading.tables import columns_text
from ...files.results import line as results
from ...files.results.display import system
from ...files.results.summaries import Summary
from ...files.runs import tasks as runs
from ...model import checks
from ...model.line.ringing import SETTLING_PERIODS
from ...model.schedule import Polyline, Schedule, Stroke
from ...runtime.jobs import complete
from ...verification.line.replay import Verification, finer
from ...verification.verdict import reported
from ..delivery import Delivery
from . import summary as line_summary
from .summary import CONSTANT_SPEED, Curve

SIMULATED = ("trace.csv", "envelope.csv", "report.png", "report.html", "separation.csv")
OPTIMISED = ("schedule.csv", "stroke.csv", *SIMULATED)
_FRAMES = 2049  # more than the space-time map has pixels
_LATE = 0.01  # of the surge, by which a later extreme must pass the window's to be drawn


def simulate(case: Case, schedule: Path | None, cells: int | None, units: str) -> Delivery:
    run = complete(runs.simulating(case, schedule, cells))
    control, seen, count = run.schedule, run.assessment.verification, run.assessment.cells
    label = schedule.name if schedule else CONSTANT_SPEED if isinstance(control, Stroke) else "linear"
    curves = _at_constant_speed(run.constant_speed)
    if schedule is not None and isinstance(control, Schedule):
        straight = _straightened(control)
        trial = Trial(checks.known(case.line), checks.known(straight), criteria_of(case))
        linear = complete(proving(trial, finer(count)))
        curves.insert(0, Curve.of("linear", straight, linear))
    transient = _transient(case, control, seen, count)
    curves.append(Curve(label, control, transient, seen))

    from . import figures

    files = {**_tables(transient, seen), "report.png": figures.report(case, curves, transient, units)}
    files["report.html"] = _page(case, curves[-1], transient, run.summary, units)
    return Delivery(files, run.summary, lambda shown: line_summary.simulated(case, run, curves, shown))


def designed(case: Case, design: Design, notes: list[str], units: str) -> Delivery:
    control = checks.known(design.schedule)
    transient = _transient(case, control, design.verification, design.cells)
    curves = [
        *_at_constant_speed(design.constant_speed),
        Curve("optimised", control, transient, design.verification),
    ]
    if isinstance(control, Schedule):
        curves.insert(0, Curve.of("linear", _straightened(control), design.linear_verification))

    from . import figures

    summary = {**results.design_summary(design, notes), "stroke": design.stroke and "stroke.csv"}
    files = {
        "schedule.csv": schedule_text(control, case.line),
        **({} if design.stroke is None else {"stroke.csv": schedule_text(design.stroke, case.line)}),
        **_tables(transient, design.verification),
        "report.png": figures.report(case, curves, transient, units, design),
        "report.html": _page(case, curves[-1], transient, summary, units),
    }
    return Delivery(files, summary, lambda shown: line_summary.designed(case, design, curves, shown))


def _page(case: Case, curve: Curve, transient: Transient, summary: Summary, units: str) -> str:
    from ..report import lines, page

    shown = system(units)
    return page.page(
        case,
        summary,
        lines.content(case, curve.control, transient, curve.verification, summary, shown),
        shown,
    )


def _at_constant_speed(plain: ConstantSpeed | None) -> list[Curve]:
    if plain is None:
        return []
    seen = plain.verification
    notes = (
        *plain.notes,
        *(text.partition(". The liquid")[0] + "." for text in seen.warnings),
        *(str(one) for one in plain.violations if one.limit != "vapour_pressure"),
    )
    return [Curve(CONSTANT_SPEED, plain.stroke, seen, seen, notes)]


def _straightened(control: Polyline) -> Polyline:
    with checks.hosted():
        return type(control)(np.asarray(control.times)[[0, -1]], np.asarray(control.values)[[0, -1]])


def _transient(case: Case, control: Polyline, seen: Verification, cells: int) -> Transient:
    """Over the cost's window. If the case sets none, on to the extremes, should those come later."""
    settle, period = case.settle_time, 4 * float(checks.known(case.line).travel_time)
    if settle is None:
        envelope, duration = seen.envelope, float(control.times[-1])
        rise, fall = (
            envelope.highest[-1] - seen.valve_pressure.max(),
            seen.valve_pressure.min() - envelope.lowest[-1],
        )
        late = [
            times[-1] + period / 2 - duration
            for gain, times in ((rise, envelope.time_of_highest), (fall, envelope.time_of_lowest))
            if gain > _LATE * seen.surge and seen.warnings == ()
        ]
        settle = max([SETTLING_PERIODS * period, *late])
    return window(LineRun(case.line, control, float(settle)), cells, _FRAMES)


def _tables(transient: Transient, verification: Verification) -> dict[str, str]:
    files = {
        "trace.csv": results.trace_text(transient),
        "envelope.csv": results.envelope_text(reported(verification)),
    }
    if (parted := verification.separation) is not None:
        files["separation.csv"] = columns_text(
            {"time_s": parted.times, "valve_pressure_pa": parted.valve_pressure}
        )
    return files
