"""What a network's run leaves behind: its summary and its tables."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..design.network.assessment import NetworkAssessment
from ..design.network.design import NetworkDesign
from ..design.network.sensitivities import Sensitivities
from ..dynamics.network.run import HeadTrace
from ..model.devices.fields import SI
from ..model.line import ATMOSPHERE, GRAVITY
from ..model.network.equipment import measure_of
from ..model.network.extremes import NetworkEnvelope, still_growing
from ..model.network.network import Network
from ..verification.conditions import Judgement
from ..verification.network.operation import Operation, Reading
from ..verification.network.replay import NetworkVerification
from ..verification.verdict import reported
from . import results
from .tables import columns_text, csv_text


def _extremes(envelope: NetworkEnvelope) -> dict[str, Any]:
    top, bottom = envelope.worst()
    return {
        **results.extremes(envelope, (top, bottom)),
        "max_pressure_place": envelope.place(top),
        "min_pressure_place": envelope.place(bottom),
        "fall_pa": float((envelope.static - envelope.lowest).max()),
    }


def pressures(seen: NetworkVerification) -> dict[str, Any]:
    return results.pressures(seen, _extremes)


def watched(seen: NetworkVerification) -> float:
    return (seen.separation or seen).watched


def _ranges(reading: Reading) -> dict[str, dict[str, float]]:
    quantity, unit = reading.quantity.name, reading.quantity.unit
    columns = {
        f"steady_{quantity}{unit}": reading.steady,
        f"max_{quantity}{unit}": reading.highest,
        f"max_{quantity}_time_s": reading.time_of_highest,
        f"min_{quantity}{unit}": reading.lowest,
        f"min_{quantity}_time_s": reading.time_of_lowest,
    }
    return {name: {key: float(x[i]) for key, x in columns.items()} for i, name in enumerate(reading.names)}


def _operation(operation: Operation) -> dict[str, Any]:
    flows, speeds = _ranges(operation.flow), _ranges(operation.speed)
    return {
        "pumps": {
            name: {
                "flow_m3_s": x.flow,
                "head_m": x.head,
                "share_of_duty_flow": x.share_of_duty,
                **speeds[name],
            }
            for name, x in operation.pumps.items()
        },
        **{
            kind: {name: {key: x for table in tables for key, x in table[name].items()} for name in tables[0]}
            for kind, records in operation.devices.items()
            if (tables := list(map(_ranges, records.values())))
        },
        "links": {name: flows[name] for name in operation.flow.traced},
    }


def _replayed(network: Network, seen: NetworkVerification, judgement: Judgement) -> dict[str, Any]:
    mesh = seen.envelope._mesh
    return {
        **results.verdict(judgement),
        "pressure_datum": "gauge",
        **pressures(seen),
        "at_vapour_pressure": seen.envelope.boiling(float(network.vapour_pressure) - ATMOSPHERE),
        "still_growing": still_growing(network, seen.envelope),
        **results.separation(seen.separation),
        **_operation(seen.reported_operation),
        "horizon_s": network.horizon,
        "watch": network.watch,
        "watched_s": watched(seen),
        "verified_step_s": mesh.step,
    }


def assessment_summary(
    network: Network, found: NetworkAssessment, notes: Iterable[str], assumptions: Iterable[str]
) -> dict[str, Any]:
    judgement = found.verification.judgement.assuming(assumptions)
    return {
        **_replayed(network, found.verification, judgement),
        "verified_cost": found.verification.cost,
        "cells": found.mesh.cells,
        "step_s": found.mesh.step,
        "solvers_differ_by": found.agreement,
        "warnings": list(dict.fromkeys([*notes, *found.warnings, *judgement.findings])),
    }


def design_summary(network: Network, design: NetworkDesign, notes: Iterable[str]) -> dict[str, Any]:
    """`network` is the design's, with NumPy leaves."""
    seen, linear, sizes = design.verification, design.linear_verification, {}
    for key, size in design.sizes.items():
        node, _, quantity = key.removeprefix("node.").rsplit(".", 2)
        sizes.setdefault(node, {})[f"{quantity}_{SI[measure_of(network, key)]}"] = size
    durations = {event.target: float(event.times[-1]) for event in design.schedule}
    strokes = {
        "duration_s": max(durations.values(), default=0),
        "durations_s": durations,
        "gain": results.gain(design.verified_cost, design.linear_cost),
        "surge_gain": results.gain(pressures(seen)["surge_pa"], pressures(linear)["surge_pa"]),
        "fall_gain": results.gain(pressures(seen)["fall_pa"], pressures(linear)["fall_pa"]),
        "linear_cost": design.linear_cost,
        **{f"linear_{key}": value for key, value in pressures(linear).items() if key.endswith("_pa")},
    }
    summary = {
        **_replayed(network, seen, design.judgement),
        "sizes": sizes,
        "verified_cost": design.verified_cost,
        **(strokes if durations else {}),
        "wave_speed_sensitivity": results.wave_speed_response(design.sensitivity),
        "converged": design.converged,
        "interrupted": design.interrupted,
        "warnings": list(dict.fromkeys([*notes, *design.warnings])),
    }
    if design.spread is not None:
        worst = {"worst_cost": design.spread.cost, "max_pressure_pa": design.spread.max_pressure}
        summary["ensemble"] = {key: float(values.max()) for key, values in worst.items()}
    return summary


def trace_text(trace: HeadTrace) -> str:
    times, heads = np.asarray(trace.times), np.asarray(trace.head)
    kept = results.thinned(heads)
    return columns_text(
        {"time_s": times[kept], **{f"head_m[{x}]": heads[kept, i] for i, x in enumerate(trace.nodes)}}
    )


def operation_tables(seen: NetworkVerification) -> dict[str, str]:
    operation = seen.reported_operation
    readings = (operation.flow, operation.speed, *operation.recorded)
    columns = {f"{x.quantity.name}{x.quantity.unit}[{name}]": x[name] for x in readings for name in x.traced}
    kept = results.thinned(np.column_stack([operation.times, *columns.values()]))
    links = _ranges(operation.flow)
    return {
        "operation.csv": columns_text(
            {"time_s": operation.times[kept], **{key: x[kept] for key, x in columns.items()}}
        ),
        "links.csv": csv_text(
            ["link", *next(iter(links.values()))], ([name, *row.values()] for name, row in links.items())
        ),
    }


def extremes_tables(network: Network, seen: NetworkVerification) -> dict[str, str]:
    nodes, weight = reported(seen).of_nodes(), float(network.density) * GRAVITY
    height, steady = nodes["max_elevation_m"], nodes["max_steady_pressure_pa"]
    of_nodes = {
        "node": nodes["name"],
        "elevation_m": height,
        "steady_pressure_pa": steady,
        "steady_head_m": height + steady / weight,
    }
    for word in ("max", "min"):
        of_nodes |= {key: nodes[key] for key in (f"{word}_pressure_pa", f"{word}_pressure_time_s")}
        of_nodes[f"{word}_head_m"] = height + nodes[f"{word}_pressure_pa"] / weight
    pipes = reported(seen).of_pipes()
    of_pipes = {
        "pipe": pipes.pop("name"),
        **{key: x for key, x in pipes.items() if key[4:].startswith("pressure")},
    }
    return {
        name: csv_text(list(table), zip(*(np.asarray(x).tolist() for x in table.values()), strict=True))
        for name, table in (("nodes.csv", of_nodes), ("pipes.csv", of_pipes))
    }


def sensitivity_rows(found: Sensitivities) -> list[dict[str, Any]]:
    """Each row, with its effect on both pressures if it ranks one."""
    both = {f"effect_on_{one.of}_pa": {row.key: row.effect for row in one.rows} for one in found.both}
    return [
        {**row._asdict(), **{name: effects[row.key] for name, effects in both.items()}} for row in found.rows
    ]


def sensitivities_text(found: Sensitivities) -> str:
    header = ["key", "value", "gradient", "effect_of_10_percent", "verified_effect"]
    header += [f"effect_on_{one.of}_pa" for one in found.both]
    rows = (["" if x is None else x for x in row.values()] for row in sensitivity_rows(found))
    return csv_text([*header, "ranked_by"], ([*row, found.measure] for row in rows))
