"""The printed summaries of a network."""

from collections.abc import Sequence

import numpy as np

from ...design.network.assessment import NetworkAssessment
from ...design.network.design import NetworkDesign
from ...design.network.sensitivities import Sensitivities
from ...files.cases.network.case import NetworkCase
from ...files.results.display import Units
from ...files.results.network import watched
from ...files.results.summaries import Summary, gain
from ...model import checks
from ...model.network.events import Event
from ...verification.network.replay import NetworkVerification
from .. import printing
from ..printing import say, table
from ..report.tables import Runs, design_table

LISTED = 10


def simulated(case: NetworkCase, found: NetworkAssessment, units: Units) -> None:
    say(repr(case), "bold")
    seen = found.verification
    printing.verdict(seen.judgement, units)
    printing.extremes({"by characteristics" if seen.separation is None else "with cavities": seen}, units)
    _operation(seen, units)
    say(f"The two solvers' traces differ by {found.agreement:.2%} of their swing, in RMS.")


def designed(case: NetworkCase, design: NetworkDesign, summary: Summary, units: Units) -> None:
    say(repr(case), "bold")
    printing.verdict(design.judgement, units, searched=True)
    sizes({"": (checks.known(design.network), design.verification)}, summary, units)
    linear = {"linear strokes": design.linear_verification} if design.schedule else {}
    printing.extremes({"optimised": design.verification, **linear}, units)
    _operation(design.verification, units)
    schedules(design.schedule)
    if linear and (saved := gain(design.verified_cost, design.linear_cost)) is not None:
        ours, theirs = (
            printing.cost(case.objective, units, x) for x in (design.verified_cost, design.linear_cost)
        )
        say(
            f"The cost is {ours}, {abs(saved):.0%} {'lower' if saved >= 0 else 'higher'} than with linear "
            f"strokes ({theirs})."
        )
    printing.robustness(case.objective, design, units)


def sizes(runs: Runs, summary: Summary, units: Units) -> None:
    for key, value, why in design_table(runs, summary, units).rows:
        say(f"{key} = {value}", "bold")
        if why:
            say(f"  {'governed by ' * (key in summary['chosen'])}{why}")


def schedules(events: Sequence[Event]) -> None:
    for event in events:
        knots = zip(event.times.tolist(), event.values.tolist(), strict=True)
        say(f"{event.target}, {event.quantity}: " + ", ".join(f"{x:.1%} at {t:.4g} s" for t, x in knots))


def ranked(case: NetworkCase, found: Sensitivities, units: Units) -> None:
    def shown(value: float | None) -> str:
        return "" if value is None else "+" * (value > 0) + printing.cost(case.objective, units, value)

    say(repr(case), "bold")
    for one in found.both or [found]:
        value = printing.cost(case.objective, units, one.value) + " gauge" * (one.of != "cost")
        say(f"The {one.measure} is {value}. With 10% more of each, it changes by:")
        table(
            ["", "by the gradient", "verified"],
            ([row.key, shown(row.effect), shown(row.verified)] for row in one.rows[:LISTED]),
        )


def _operation(seen: NetworkVerification, units: Units) -> None:
    """Of each kind, the parts that swing most."""
    operation, flow, length = seen.reported_operation, units.flow, units.length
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
    table([f"watched for {watched(seen):.4g} s", "steady", "least", "most"], rows)
