"""The extremes of pressure in a network, with the names of their places."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from .. import checks
from ..envelope import Envelope
from ..line import ATMOSPHERE, GRAVITY
from .events import last_moment
from .mesh import Mesh
from .network import Network
from .points import points_of
from .shape import Shape
from .stores import StoreRange, store_range

_LATE = 0.97  # of the horizon
_NAMED = 4


class NetworkEnvelope(Envelope):
    """At every point of every pipe. `static` is the steady pressure, and `positions` are along the pipe."""

    elevation: Float[Array | np.ndarray, " points"]
    _shape: Shape = eqx.field(static=True)
    _mesh: Mesh = eqx.field(static=True)

    def place(self, point: int) -> str:
        """In words."""
        points = points_of(self._shape, self._mesh)
        if 0 <= (node := int(points.node[point])) < len(self._shape.names["nodes"]):
            return f"node {self._shape.names['nodes'][node]}"
        return (
            f"pipe {self._shape.names['pipes'][int(points.pipe[point])]}, "
            f"{float(self.positions[point]):.5g} m along it"
        )

    @property
    def open_water(self) -> np.ndarray:
        """Whether each point is a reservoir's own surface or outlet, whose pressure nothing can move."""
        return open_water(self._shape, self._mesh)

    @property
    def points_of_nodes(self) -> np.ndarray:
        return points_of(self._shape, self._mesh).of_node

    def worst(self) -> tuple[int, int]:
        """The points with the highest and the lowest pressure, open water aside."""
        top, bottom = (np.argmax(np.where(self.open_water, -np.inf, x)) for x in (self.highest, -self.lowest))
        return int(top), int(bottom)

    def of_nodes(self) -> dict[str, Any]:
        """Columns of a table with a row for each node."""
        points = points_of(self._shape, self._mesh)
        at = points.of_node[: len(self._shape.names["nodes"])]
        return self._table(self._shape.names["nodes"], at, at)

    def of_pipes(self) -> dict[str, Any]:
        """Columns of a table with a row for each pipe."""
        points, high, low = (
            points_of(self._shape, self._mesh),
            np.asarray(self.highest),
            np.asarray(self.lowest),
        )
        runs = [slice(first, last + 1) for first, last in zip(points.first, points.last, strict=True)]
        top, bottom = (points.first + [np.argmax(x[run]) for run in runs] for x in (high, -low))
        return self._table(self._shape.names["pipes"], top, bottom)

    def _table(self, names: Any, top: np.ndarray, bottom: np.ndarray) -> dict[str, Any]:
        table: dict[str, Any] = {"name": list(names)}
        for word, at, pressure, time in (
            ("max", top, self.highest, self.time_of_highest),
            ("min", bottom, self.lowest, self.time_of_lowest),
        ):
            table[f"{word}_pressure_pa"], table[f"{word}_pressure_time_s"] = (
                np.asarray(pressure)[at],
                np.asarray(time)[at],
            )
            table[f"{word}_pressure_position_m"] = np.asarray(self.positions)[at]
            table[f"{word}_elevation_m"] = np.asarray(self.elevation)[at]
            table[f"{word}_steady_pressure_pa"] = np.asarray(self.static)[at]
        return table

    def boiling(self, vapour: float) -> list[str]:
        """The nodes, and the pipes, that fall below a gauge pressure, from the lowest up."""
        rows = [
            (low, f"{kind} {name}")
            for kind, table in (("node", self.of_nodes()), ("pipe", self.of_pipes()))
            for name, low in zip(table["name"], table["min_pressure_pa"], strict=True)
            if low < vapour
        ]
        return [name for _, name in sorted(rows)]

    def __repr__(self) -> str:
        if np.ndim(self.highest) != 1 or checks.is_traced(self):
            return f"NetworkEnvelope(of shape {np.shape(self.highest)})"
        top, bottom = self.worst()
        return (
            f"  highest  {self.highest[top] / 1e3:.2f} kPa gauge at {self.place(top)}, "
            f"{self.time_of_highest[top]:.4g} s\n  lowest   {self.lowest[bottom] / 1e3:.2f} kPa gauge at "
            f"{self.place(bottom)}, {self.time_of_lowest[bottom]:.4g} s"
        )


def open_water(shape: Shape, mesh: Mesh) -> np.ndarray:
    points = points_of(shape, mesh)
    return (
        (points.node >= 0)
        & shape.fixed[points.node]
        & (shape.level[shape.owners[points.node]] | ~points.in_pipe)
    )


def envelope_of(
    network: Network, mesh: Mesh, gauge: Any, rise: Any, fall: Any, *times: Any
) -> NetworkEnvelope:
    points = points_of(network._shape, mesh)
    positions = points.share * network.pipes.length[points.pipe]
    return NetworkEnvelope(
        positions,
        gauge,
        gauge + rise,
        gauge - fall,
        times[0],
        times[1],
        points.elevations(network),
        network._shape,
        mesh,
    )


def vapour_notes(network: Network, envelope: NetworkEnvelope) -> list[str]:
    vapour = float(network.vapour_pressure) - ATMOSPHERE
    if not (places := envelope.boiling(vapour) if envelope.lowest.min() < vapour else []):
        return []
    first = int(np.argmin(np.where(envelope.lowest < vapour, envelope.time_of_lowest, np.inf)))
    return [
        f"Pressure falls below vapour pressure ({vapour / 1e3:.4g} kPa gauge) at {len(places)} nodes and "
        f"pipes ({', '.join(places[:_NAMED])}{', …' * (len(places) > _NAMED)}), by "
        f"{envelope.time_of_lowest[first]:.4g} s at {envelope.place(first)}. The liquid column would "
        "separate, which the model does not describe: results after that time do not hold."
    ]


def cautions(network: Network, envelope: NetworkEnvelope, stored: tuple[Any, Any]) -> list[str]:
    """Of a run to the horizon, on NumPy leaves. `stored` is the least and most that each store took in."""
    notes = vapour_notes(network, envelope) + late_events(network)
    if still_growing(network, envelope):
        notes.append(
            f"The extremes are still growing at the horizon of {network.horizon:g} s. Lengthen "
            "network.horizon."
        )
    return notes + _store_notes(network, envelope, *stored) + lifted_reliefs(network, envelope)


def late_events(network: Network) -> list[str]:
    late = [event for event in network.events if last_moment([event]) > network.horizon * (1 + 1e-9)]
    return [
        f"The traces end at the horizon of {network.horizon:g} s, before the {event.quantity} event on "
        f"{event.target} {'comes' if event.times[0] >= network.horizon else 'is over'}, at "
        f"{event.times[0] if event.times[0] >= network.horizon else last_moment([event]):g} s. Lengthen "
        "network.horizon to see it."
        for event in late[:_NAMED]
    ]


def still_growing(network: Network, envelope: NetworkEnvelope, at: float | None = None) -> bool:
    """Whether a worst place reaches its extreme at or after a time, by default the horizon."""
    rise, fall = envelope.highest - envelope.static, envelope.static - envelope.lowest
    noticed = max(0.01 * max(rise.max(), fall.max()), 0.01 * float(network.density) * GRAVITY)
    return any(
        change[point] > noticed and times[point] >= _LATE * (at or network.horizon)
        for change, extreme, times in (
            (rise, envelope.highest, envelope.time_of_highest),
            (fall, -envelope.lowest, envelope.time_of_lowest),
        )
        for point in (np.argmax(change), np.argmax(extreme))
    )


def range_of_stores(network: Network, envelope: NetworkEnvelope) -> StoreRange:
    return store_range(network, envelope.static[envelope.points_of_nodes[network._shape.starts["tanks"]]])


def _store_notes(
    network: Network, envelope: NetworkEnvelope, least: np.ndarray, most: np.ndarray
) -> list[str]:
    within, tanks = range_of_stores(network, envelope), network.names("tanks")
    names = [f"surge tank at {x}" for x in tanks] + [f"vessel at {x}" for x in network.names("vessels")]
    return [
        f"The {name} {what}, and is computed as if it did not."
        for what, beyond in (("runs empty", least < within.least), ("would spill", most > within.most))
        for name, is_beyond in zip(names, beyond, strict=True)
        if is_beyond
    ]


def lifted_reliefs(network: Network, envelope: NetworkEnvelope) -> list[str]:
    steady = envelope.static[envelope.points_of_nodes[network._shape.starts["reliefs"]]]
    return [
        f"The relief valve at {name} is set below the steady pressure, so it lifts at the start."
        for name, lifts in zip(network.names("reliefs"), steady > network.reliefs.set_pressure, strict=True)
        if lifts
    ]
