"""What a line's run leaves behind: its summary and its tables."""

from collections.abc import Iterable

import numpy as np

from ...design.line.assessment import Assessment, ConstantSpeed
from ...design.line.design import Design
from ...dynamics.line.transient import Transient
from ...model.envelope import Envelope
from ...model.schedule import Polyline
from ..reading.tables import columns_text
from .summaries import Remarks, Summary, assessed, designed, pressures, thinned, verdict


def _at_constant_speed(plain: ConstantSpeed | None) -> Summary:
    if plain is None:
        return {}
    notes = [*plain.notes, *plain.verification.warnings]
    return {
        "constant_speed": {
            **verdict(plain.verification.judgement),
            **pressures(plain.verification),
            "notes": notes,
        }
    }


def assessment_summary(
    found: Assessment, schedule: Polyline, plain: ConstantSpeed | None, remarks: Remarks
) -> Summary:
    own = {"duration_s": float(np.asarray(schedule.times)[-1]), "watched_s": found.verification.watched}
    own |= {**_at_constant_speed(plain), "cost": found.cost, "cells": found.cells}
    return assessed(found.verification, found.warnings, remarks, own)


def design_summary(design: Design, notes: Iterable[str]) -> Summary:
    own = {"duration_s": design.duration, "watched_s": design.verification.watched}
    own |= {**_at_constant_speed(design.constant_speed), "cost": design.cost, "cells": design.cells}
    return designed(design, notes, own)


def trace_text(transient: Transient) -> str:
    trace = transient.valve_trace
    times, pressure, velocity = (np.asarray(x) for x in (trace.times, trace.pressure, trace.velocity))
    kept = thinned(pressure[:, None])
    return columns_text(
        {"time_s": times[kept], "valve_pressure_pa": pressure[kept], "valve_velocity_m_s": velocity[kept]}
    )


def envelope_text(envelope: Envelope) -> str:
    return columns_text(
        {
            "position_m": envelope.positions,
            "max_gauge_pressure_pa": envelope.highest,
            "min_gauge_pressure_pa": envelope.lowest,
            "static_gauge_pressure_pa": envelope.static,
        }
    )
