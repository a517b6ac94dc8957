"""The printed summary of a line: the verdict, the extremes, the closing time and the gain; then costs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...design.line.design import Design
from ...dynamics.line.transient import Transient
from ...files.cases.line.case import Case
from ...files.cases.source import EXAMPLES
from ...files.results.display import Units
from ...files.results.summaries import gain
from ...files.runs.tasks import Simulated
from ...model.objectives import Deviation
from ...model.schedule import Polyline, Stroke
from ...verification.line.replay import Verification
from ..printing import cost, extremes, robustness, say, table, verdict

CONSTANT_SPEED = "valve at constant speed"
_MOST_KNOTS = 31


class Curve(NamedTuple):
    """One closure in a report."""

    label: str
    control: Polyline
    pressures: Transient | Verification  # at the valve: a transient or a verification
    verification: Verification
    notes: tuple[str, ...] = ()

    @staticmethod
    def of(label: str, control: Polyline, seen: Verification) -> "Curve":
        return Curve(label, control, seen, seen)


def simulated(case: Case, run: Simulated, curves: Sequence[Curve], units: Units) -> None:
    found = run.assessment
    costs = [
        ["cost", cost(case.objective, units, found.cost)],
        ["verified cost", cost(case.objective, units, found.verification.cost)],
    ]
    say(units.restated(repr(case)), "bold")
    if _is_the_papers(case):
        table(["", curves[-1].label], costs)
    verdict(found.verification.judgement, units)
    _pressures(curves, units)
    if not _is_the_papers(case):
        say("; ".join(f"{name} {value}" for name, value in costs).capitalize().replace("kpa", "kPa") + ".")


def designed(case: Case, design: Design, curves: Sequence[Curve], units: Units) -> None:
    say(units.restated(repr(case)), "bold")
    if _is_the_papers(case):
        _costs(case, design, units)
    verdict(design.judgement, units, searched=True)
    _pressures(curves, units)
    _knots(design.schedule, units)
    if not _is_the_papers(case):
        _costs(case, design, units)
    robustness(case.objective, design, units)


def _is_the_papers(case: Case) -> bool:
    source = case.source
    if not isinstance(case.objective, Deviation):
        return False
    return source.path.read_bytes() == (EXAMPLES / "chen-xu.toml").read_bytes()


def _pressures(curves: Sequence[Curve], units: Units) -> None:
    ours, found = curves[-1], extremes({curve.label: curve.verification for curve in curves[::-1]}, units)
    gains = [
        f"{abs(saved):.0%} {'lower' if saved >= 0 else 'higher'} than with the "
        + ("linear closure" if other.label == "linear" else other.label)
        for other, theirs in zip(curves[:-1], found[:0:-1], strict=True)
        if (saved := gain(found[0]["surge_pa"], theirs["surge_pa"])) is not None
    ]
    surge = f" The surge is {', and '.join(gains)}." if gains else ""
    say(f"Closing time: {float(ours.control.times[-1]):.4g} s.{surge}")
    for other in curves[:-1]:
        for note in other.notes:
            say(units.restated(f"With the {other.label}: {note}"))


def _costs(case: Case, design: Design, units: Units) -> None:
    single = design.spread is None
    over = "" if single else f", {case.aggregate} of the ensemble"
    verified = cost(case.objective, units, design.linear_verification.cost) if single else ""
    rows = [
        [
            f"cost{over}",
            cost(case.objective, units, design.cost),
            cost(case.objective, units, design.linear_cost),
        ],
        [f"verified cost{over}", cost(case.objective, units, design.verified_cost), verified],
    ]
    if design.unseen_cost is not None:
        rows.append(["the same between its members", cost(case.objective, units, design.unseen_cost), ""])
    table(["", "optimised", "linear"], rows)


def _knots(control: Polyline, units: Units) -> None:
    if len(control.times) > _MOST_KNOTS:
        return
    stroke = isinstance(control, Stroke)
    values = 100 * np.asarray(control.values) if stroke else units.velocity(control.values)
    rows = (
        [str(i), f"{t:.4f}", f"{u:.{2 if stroke else 4}f}"]
        for i, (t, u) in enumerate(zip(np.asarray(control.times), values, strict=True))
    )
    table(["knot", "time (s)", "opening (%)" if stroke else f"velocity ({units.velocity.name})"], rows)
