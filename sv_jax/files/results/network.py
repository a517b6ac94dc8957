"""What a network's run leaves behind: its summary and its tables."""

import itertools
from collections.abc import Iterable, Sequence
from typing import cast

import numpy as np

from ...design.kernel import AbstractKernel
from ...design.network.sensitivities import Sensitivities
from ...design.searching import Designed
from ...design.section.crests import Crest, low_crests
from ...design.study.design import Design
from ...design.study.verification import Verification
from ...dynamics.network.transient import HeadTrace
from ...model import checks
from ...model.devices.fields import SI
from ...model.devices.interface import AbstractBuiltIn
from ...model.fluid import GRAVITY
from ...model.network.equipment import measure_of
from ...model.network.events import as_events
from ...model.network.extremes import installed_in, still_growing
from ...model.network.network import Network, boiling_pressure, traced_nodes
from ...verification.network.operation import Operation, Reading
from ...verification.network.replay import NetworkReplay
from ..reading.network_schedules import events_text
from ..reading.tables import columns_text, csv_text
from .parts import Summary, thinned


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


def crest_row(crest: Crest) -> Summary:
    keys = ("pipe", "chainage_m", "elevation_m", "min_pressure_pa", "limit_pa", "time_s")
    return dict(zip(keys, crest, strict=True))


def needs(runs: Sequence[tuple[Network, NetworkReplay]], keys: Iterable[str]) -> dict[str, float]:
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


def sizes(runs: Sequence[tuple[Network, NetworkReplay]], values: dict[str, float]) -> Summary:
    """Gives them by node or link, with their units, beside what their devices need."""
    network, found = runs[0][0], {}
    for key, size in (needs(runs, values) | values).items():
        if (measure := measure_of(network, key)) is not None:
            part, *_, quantity = key.partition(".")[2].rsplit(".", 2 if key.startswith("node.") else 1)
            found.setdefault(part, {})[f"{quantity}_{SI[measure]}" if measure in SI else quantity] = size
    return found


def runs_of(seen: Verification) -> list[tuple[Network, NetworkReplay]]:
    """Lists each load case that ran, with the governing one first."""
    return [(one.variant.network, cast(NetworkReplay, one.replay)) for one in seen.ranked()]


class NetworkResults:
    """What a network's summary has of its own."""

    def own(self, run: Verification) -> Summary:
        (network, seen), limits = runs_of(run)[0], run.variant.limits
        may_grow = network.watch == "horizon" or seen.unsettled is not None
        found = {
            "surge_datum": "steady",
            "at_vapour_pressure": seen.envelope.boiling(boiling_pressure(network, seen.envelope.elevation)),
            "still_growing": may_grow and still_growing(network, seen.envelope, seen.watched),
            **_operation(seen.reported_operation),
            "horizon_s": network.horizon,
            "watch": network.watch,
            "verified_step_s": seen.envelope.mesh.step,
        }
        if network.topology.surveys:
            found["low_crests"] = [crest_row(x) for x in low_crests(network, limits, seen)]
        return found

    def sizes(self, design: Design) -> Summary:
        return sizes(runs_of(design.verification), design.sizes)

    def schedule_text(self, kernel: AbstractKernel, schedule: Designed | None = None) -> str:
        """Writes that schedule, or else all the events of the run."""
        return events_text(
            kernel.part("network").events if schedule is None else as_events(checks.known(schedule))
        )

    def identity(self, schedule: object) -> str:
        return events_text(as_events(schedule))

    def traced_nodes(self, kernel: AbstractKernel) -> tuple[str, ...]:
        return traced_nodes(kernel.part("network"))

    def traced(self, seen: Verification) -> tuple[np.ndarray, np.ndarray]:
        """Gives the verifier's times, and its head at each output node."""
        return np.asarray(seen.trace.times), np.asarray(seen.trace.head)


def trace_text(trace: HeadTrace) -> str:
    times, heads = np.asarray(trace.times), np.asarray(trace.head)
    kept = thinned(heads)
    return columns_text(
        {"time_s": times[kept], **{f"head_m[{x}]": heads[kept, i] for i, x in enumerate(trace.nodes)}}
    )


def operation_text(operation: Operation) -> str:
    readings = operation.readings
    columns = {f"{x.quantity.name}{x.quantity.unit}[{name}]": x[name] for x in readings for name in x.traced}
    kept = thinned(np.column_stack([operation.times, *columns.values()]))
    return columns_text({"time_s": operation.times[kept], **{key: x[kept] for key, x in columns.items()}})


def links_text(operation: Operation) -> str:
    links = _ranges(operation.flow)
    return csv_text(
        ["link", *next(iter(links.values()))], ([name, *row.values()] for name, row in links.items())
    )


def extremes_tables(network: Network, seen: NetworkReplay) -> dict[str, str]:
    nodes, weight = seen.reported.of_nodes(), float(network.density) * GRAVITY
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
    pipes = seen.reported.of_pipes()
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
