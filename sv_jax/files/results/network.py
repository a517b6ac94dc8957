"""What a network's run leaves behind: its summary and its tables."""

from collections.abc import Iterable

import numpy as np

from ...design.network.assessment import NetworkAssessment
from ...design.network.design import NetworkDesign
from ...design.network.sensitivities import Sensitivities
from ...dynamics.network.transient import HeadTrace
from ...model.devices.fields import SI
from ...model.network.equipment import measure_of
from ...model.network.extremes import still_growing
from ...model.network.network import Network
from ...model.pipe import ATMOSPHERE, GRAVITY
from ...verification.network.operation import Operation, Reading
from ...verification.network.replay import NetworkVerification
from ...verification.verdict import reported
from ..reading.tables import columns_text, csv_text
from . import summaries as results
from .summaries import Remarks, Summary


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


def _operation(operation: Operation) -> Summary:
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
        "regulators": _ranges(operation.opening),
        "check_valves": {
            name: dict(
                zip(
                    ("deceleration_m_s2", "reverse_velocity_m_s", "closing_time_s", "diameter_m"),
                    x,
                    strict=True,
                )
            )
            for name, x in operation.check_valves.items()
        },
        "links": {name: flows[name] for name in operation.flow.traced},
    }


def _own(network: Network, seen: NetworkVerification) -> Summary:
    return {
        "at_vapour_pressure": seen.envelope.boiling(float(network.vapour_pressure) - ATMOSPHERE),
        "still_growing": still_growing(network, seen.envelope),
        **_operation(seen.reported_operation),
        "horizon_s": network.horizon,
        "watch": network.watch,
        "watched_s": watched(seen),
        "verified_step_s": seen.step,
    }


def assessment_summary(network: Network, found: NetworkAssessment, remarks: Remarks) -> Summary:
    grid = {"cells": found.mesh.cells, "step_s": found.mesh.step, "solvers_differ_by": found.agreement}
    return results.assessed(
        found.verification, found.warnings, remarks, _own(network, found.verification) | grid
    )


def design_summary(network: Network, design: NetworkDesign, notes: Iterable[str]) -> Summary:
    """`network` is the design's, with NumPy leaves."""
    own = _own(network, design.verification) | {"sizes": {}}
    for key, size in design.sizes.items():
        part, *_, quantity = key.partition(".")[2].rsplit(".", 1 + key.startswith("node."))
        own["sizes"].setdefault(part, {})[f"{quantity}_{SI[measure_of(network, key)]}"] = size
    if durations := {event.target: float(event.times[-1]) for event in design.schedule}:
        saved = results.gain(design.verified_cost, design.linear_cost)
        own |= {"duration_s": max(durations.values()), "durations_s": durations, "gain": saved}
    return results.designed(design, notes, own)


def trace_text(trace: HeadTrace) -> str:
    times, heads = np.asarray(trace.times), np.asarray(trace.head)
    kept = results.thinned(heads)
    return columns_text(
        {"time_s": times[kept], **{f"head_m[{x}]": heads[kept, i] for i, x in enumerate(trace.nodes)}}
    )


def operation_tables(seen: NetworkVerification) -> dict[str, str]:
    operation = seen.reported_operation
    readings = operation.readings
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


def sensitivity_rows(found: Sensitivities) -> list[Summary]:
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
