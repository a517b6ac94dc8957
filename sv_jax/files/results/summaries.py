"""What the summaries of lines and of networks share."""

import json
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...design.line.design import Design
from ...design.network.design import NetworkDesign
from ...design.outcome import Replayed
from ...model.envelope import Envelope
from ...model.network.extremes import NetworkEnvelope
from ...verification.conditions import Judgement
from ...verification.network.replay import Separation
from ...verification.verdict import PlacedViolation, reported
from ..reading.text import FORMAT

MAX_TRACE_ROWS = 200_000
Summary = dict[str, Any]  # as JSON holds it


def summary_text(summary: Summary) -> str:
    """Strict JSON: a value that is not finite becomes null."""
    plain = json.loads(json.dumps({"format": FORMAT, **summary}), parse_constant=lambda _: None)
    return json.dumps(plain, indent=2) + "\n"


def extremes(envelope: Envelope) -> Summary:
    named = isinstance(envelope, NetworkEnvelope)
    top, bottom = envelope.worst() if named else (np.argmax(envelope.highest), np.argmin(envelope.lowest))
    found: Summary = {}
    for word, at, pressure, time in (
        ("max", int(top), envelope.highest, envelope.time_of_highest),
        ("min", int(bottom), envelope.lowest, envelope.time_of_lowest),
    ):
        values = {"pa": pressure, "position_m": envelope.positions, "time_s": time}
        found |= {f"{word}_pressure_{key}": float(x[at]) for key, x in values.items()}
        found |= {f"{word}_pressure_place": envelope.place(at, word == "max")} if named else {}
    if not named:
        return found | {"surge_pa": float((envelope.highest - envelope.static).max())}
    return found | {"surge_pa": float(envelope.rise.max()), "fall_pa": float(envelope.fall.max())}


def pressures(seen: Replayed) -> Summary:
    """Once the column separates they are those with cavities, and the others go under `single_phase`."""
    return extremes(reported(seen)) | (
        {} if seen.separation is None else {"single_phase": extremes(seen.envelope)}
    )


def verdict(judgement: Judgement) -> Summary:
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


def separation(found: Separation | None) -> Summary:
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


class Remarks(NamedTuple):
    """A case's own."""

    notes: Sequence[str]
    assumptions: Sequence[str]


def _replayed(seen: Replayed, judgement: Judgement) -> Summary:
    return {**verdict(judgement), "pressure_datum": "gauge", **pressures(seen), **separation(seen.separation)}


def assessed(seen: Replayed, warnings: Sequence[str], remarks: Remarks, own: Summary) -> Summary:
    """Of `simulate`, with what lines or networks have of their `own`."""
    judgement = seen.judgement.assuming(remarks.assumptions)
    said = list(dict.fromkeys([*remarks.notes, *warnings, *judgement.findings]))
    return {**_replayed(seen, judgement), **own, "verified_cost": seen.cost, "warnings": said}


def designed(design: Design | NetworkDesign, notes: Iterable[str], own: Summary) -> Summary:
    """Of `optimize`, likewise. Gains are over the linear closure, if there is anything to move."""
    ours, linear, response = (
        pressures(design.verification),
        pressures(design.linear_verification),
        design.sensitivity,
    )
    summary = {
        **_replayed(design.verification, design.judgement),
        **own,
        "verified_cost": design.verified_cost,
    }
    if design.schedule:
        summary |= {
            f"{x}_gain": gain(ours[f"{x}_pa"], linear[f"{x}_pa"])
            for x in ("surge", "fall")
            if f"{x}_pa" in ours
        }
        summary |= {f"linear_{key}": value for key, value in linear.items() if key.endswith("_pa")}
        summary["linear_cost"] = design.linear_cost
    if design.spread is not None:
        worst = {"worst_cost": design.spread.cost, "max_pressure_pa": design.spread.max_pressure}
        unseen = {"unseen_cost": design.unseen_cost} if isinstance(design, Design) else {}
        summary["ensemble"] = unseen | {key: float(values.max()) for key, values in worst.items()}
    keys, fresh = (
        ("wave_speed_factor", "verified_cost", "max_pressure_pa"),
        (x for x in notes if not any(x in said for said in design.warnings)),
    )
    return summary | {
        "wave_speed_sensitivity": {key: x.tolist() for key, x in zip(keys, response, strict=True)},
        "converged": design.converged,
        "interrupted": design.interrupted,
        "warnings": list(dict.fromkeys([*fresh, *design.warnings])),
    }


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
