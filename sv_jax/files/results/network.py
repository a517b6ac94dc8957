"""What a network's run leaves behind: its summary and its tables."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from ...design.limits import Limits
from ...design.margins import Margin, margins_of, tightest
from ...design.network.assessment import NetworkAssessment
from ...design.network.design import NetworkDesign
from ...design.network.sensitivities import Sensitivities
from ...design.section.crests import Crest, low_crests
from ...dynamics.network.transient import HeadTrace
from ...model.devices.fields import SI
from ...model.devices.interface import AbstractBuiltIn
from ...model.fluid import GRAVITY
from ...model.network.equipment import measure_of
from ...model.network.extremes import installed_in, still_growing
from ...model.network.network import Network, boiling_pressure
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


def margin_row(margin: Margin) -> Summary:
    unit = f"_{SI[margin.measure]}" if margin.measure in SI else ""
    numbers = {
        f"{key}{unit}": x
        for key, x in (("value", margin.value), ("bound", margin.bound), ("margin", margin.room))
    }
    return {"limit": margin.limit, "place": margin.place, "time_s": margin.time, **numbers}


def crest_row(crest: Crest) -> Summary:
    keys = ("pipe", "chainage_m", "elevation_m", "min_pressure_pa", "limit_pa", "time_s")
    return dict(zip(keys, crest, strict=True))


def needs(runs: Sequence[tuple[Network, NetworkVerification]], keys: Iterable[str]) -> dict[str, float]:
    """By key, what the devices of those sizes must have besides, such as a vessel's shell, for all the
    runs."""
    found: dict[str, float] = {}
    for (network, seen), key in itertools.product(runs, keys):
        banks, device = installed_in(network, seen.envelope), key.rpartition(".")[0]
        for kind in (kind for kind in banks if device in network.topology.keys[kind]):
            member = network.topology.keys[kind][device]
            highest = {
                name: float(x.highest[member]) for name, x in seen.reported_operation.devices[kind].items()
            }
            if isinstance(one := banks[kind].one(member), AbstractBuiltIn):
                for field, value in one.needs(highest).items():
                    found[f"{device}.{field}"] = max(value, found.get(f"{device}.{field}", 0.0))
    return found


def sizes(runs: Sequence[tuple[Network, NetworkVerification]], values: dict[str, float]) -> Summary:
    """By node or link, with their units; and `chosen`, by key."""
    network, found = runs[0][0], {}
    for key, size in (needs(runs, values) | values).items():
        if (measure := measure_of(network, key)) is not None:
            part, *_, quantity = key.partition(".")[2].rsplit(".", 1 + key.startswith("node."))
            found.setdefault(part, {})[f"{quantity}_{SI[measure]}" if measure in SI else quantity] = size
    return {"sizes": found, "chosen": values}


def _own(network: Network, limits: Limits, seen: NetworkVerification) -> Summary:
    return {
        "at_vapour_pressure": seen.envelope.boiling(boiling_pressure(network, seen.envelope.elevation)),
        "still_growing": (network.watch == "horizon" or seen.unsettled is not None)
        and still_growing(network, seen.envelope, seen.watched),
        **_operation(seen.reported_operation),
        "margins": [margin_row(x) for x in margins_of(network, limits, seen)],
        **(
            {"low_crests": [crest_row(x) for x in low_crests(network, limits, seen)]}
            if network.topology.surveys
            else {}
        ),
        "horizon_s": network.horizon,
        "watch": network.watch,
        "watched_s": watched(seen),
        "verified_step_s": seen.step,
    }


def assessment_summary(
    network: Network, limits: Limits, found: NetworkAssessment, remarks: Remarks
) -> Summary:
    grid = {"cells": found.mesh.cells, "step_s": found.mesh.step, "solvers_differ_by": found.agreement}
    return results.assessed(
        found.verification, found.warnings, remarks, _own(network, limits, found.verification) | grid
    )


def design_summary(network: Network, limits: Limits, design: NetworkDesign, notes: Iterable[str]) -> Summary:
    """`network` is the design's, with NumPy leaves."""
    own = _own(network, limits, design.verification) | sizes([(network, design.verification)], design.sizes)
    if design.sizes:
        nearest = tightest(margins_of(network, limits, design.verification))
        own["governed_by"] = {key: {"limit": nearest.limit, "place": nearest.place} for key in design.sizes}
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
