"""What a run leaves behind: its summary and its tables."""

import json
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..design.assessment import Assessment, ConstantSpeed
from ..design.design import Design, Response
from ..dynamics.transient import Transient
from ..model.envelope import Envelope
from ..model.schedule import Polyline
from ..verification.conditions import Judgement
from ..verification.verdict import PlacedViolation, reported
from .tables import columns_text
from .text import FORMAT

MAX_TRACE_ROWS = 200_000


def summary_text(summary: dict[str, Any]) -> str:
    """Strict JSON: a value that is not finite becomes null."""
    plain = json.loads(json.dumps({"format": FORMAT, **summary}), parse_constant=lambda _: None)
    return json.dumps(plain, indent=2) + "\n"


def extremes(envelope: Envelope, points: tuple[int, int] | None = None) -> dict[str, Any]:
    top, bottom = points or (np.argmax(envelope.highest), np.argmin(envelope.lowest))
    return {
        "max_pressure_pa": float(envelope.highest[top]),
        "max_pressure_position_m": float(envelope.positions[top]),
        "max_pressure_time_s": float(envelope.time_of_highest[top]),
        "min_pressure_pa": float(envelope.lowest[bottom]),
        "min_pressure_position_m": float(envelope.positions[bottom]),
        "min_pressure_time_s": float(envelope.time_of_lowest[bottom]),
        "surge_pa": float((envelope.highest - envelope.static).max()),
    }


def pressures(seen: Any, of: Callable[[Any], dict[str, Any]] = extremes) -> dict[str, Any]:
    """Once the column separates they are those with cavities, and the others go under `single_phase`."""
    return of(reported(seen)) | ({} if seen.separation is None else {"single_phase": of(seen.envelope)})


def verdict(judgement: Judgement) -> dict[str, Any]:
    violations = [
        {"limit": one.limit, "excess": one.excess, "position_m": one.position, "time_s": one.time}
        | ({"place": one.where} if isinstance(one, PlacedViolation) else {})
        | {"message": str(one)}
        for one in judgement.violations
    ]
    return {
        "verdict": judgement.verdict,
        "feasible": judgement.verdict == "holds",
        "limits_stated": judgement.limited,
        "violations": violations,
        "unproven": [doubt._asdict() for doubt in judgement.doubts],
        "assumptions": list(judgement.assumptions),
    }


def gain(ours: float, linear: float) -> float | None:
    """The share of the linear closure's figure that is saved."""
    return 1 - ours / linear if linear > 0 else None


def separation(found: Any) -> dict[str, Any]:
    """Nothing, unless the run reached vapour pressure."""
    if found is None:
        return {}
    keys = ("place", "opened_s", "largest_volume_m3", "collapse_time_s", "collapse_pressure_pa")
    top = int(np.argmax(found.envelope.highest))
    return {
        "separation": {
            "max_pressure_pa": found.max_pressure,
            "max_pressure_time_s": float(found.envelope.time_of_highest[top]),
            "places": found.places,
            "cavities": [dict(zip(keys, cavity, strict=True)) for cavity in found.cavities],
        }
    }


def wave_speed_response(response: Response) -> dict[str, Any]:
    return {
        "wave_speed_factor": response.wave_speed.tolist(),
        "verified_cost": response.cost.tolist(),
        "max_pressure_pa": response.max_pressure.tolist(),
    }


def _at_constant_speed(plain: ConstantSpeed | None) -> dict[str, Any]:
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
    assessment: Assessment,
    schedule: Polyline,
    plain: ConstantSpeed | None,
    notes: Iterable[str],
    assumptions: Iterable[str],
) -> dict[str, Any]:
    judgement = assessment.verification.judgement.assuming(assumptions)
    return {
        **verdict(judgement),
        "pressure_datum": "gauge",
        **pressures(assessment.verification),
        **separation(assessment.verification.separation),
        "duration_s": float(np.asarray(schedule.times)[-1]),
        "watched_s": assessment.verification.watched,
        **_at_constant_speed(plain),
        "cost": assessment.cost,
        "verified_cost": assessment.verification.cost,
        "cells": assessment.cells,
        "warnings": list(dict.fromkeys([*notes, *assessment.warnings, *judgement.findings])),
    }


def design_summary(design: Design, notes: Iterable[str]) -> dict[str, Any]:
    linear = design.linear_verification
    summary = {
        **verdict(design.judgement),
        "pressure_datum": "gauge",
        **pressures(design.verification),
        **separation(design.verification.separation),
        "duration_s": design.duration,
        "watched_s": design.verification.watched,
        "surge_gain": gain(*(pressures(one)["surge_pa"] for one in (design.verification, linear))),
        **{f"linear_{key}": value for key, value in pressures(linear).items() if key.endswith("_pa")},
        **_at_constant_speed(design.constant_speed),
        "cost": design.cost,
        "verified_cost": design.verified_cost,
        "linear_cost": design.linear_cost,
        "wave_speed_sensitivity": wave_speed_response(design.sensitivity),
        "cells": design.cells,
        "converged": design.converged,
        "interrupted": design.interrupted,
        "warnings": [
            *(note for note in notes if not any(note in x for x in design.warnings)),
            *design.warnings,
        ],
    }
    if design.spread is not None:
        summary["ensemble"] = {
            "unseen_cost": design.unseen_cost,
            "worst_cost": float(design.spread.cost.max()),
            "max_pressure_pa": float(design.spread.max_pressure.max()),
        }
    return summary


def thinned(values: np.ndarray) -> np.ndarray:
    """Every row's index, or on a very long run those of each column's highest and lowest in each group."""
    rows, columns = values.shape
    if rows <= MAX_TRACE_ROWS:
        return np.arange(rows)
    size = -(-2 * rows * columns // MAX_TRACE_ROWS)
    groups = np.pad(values, ((0, -rows % size), (0, 0)), mode="edge").reshape(-1, size, columns)
    firsts = np.arange(0, rows, size)[:, None]
    return np.unique(
        np.r_[0, (firsts + groups.argmax(axis=1)).ravel(), (firsts + groups.argmin(axis=1)).ravel(), rows - 1]
    )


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
