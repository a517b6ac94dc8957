"""The pressure at the gauges, and its derivatives, for any values of the free keys.

The system is rebuilt on the host for each set of values, so whatever a key implies follows: friction from
roughness, a valve's opening from the flow. That cheap step is differenced; the simulation is differentiated.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from ...dynamics.line.record import Storage, record
from ...dynamics.line.setup import LineRun, set_up
from ...dynamics.method import Method, Numerics
from ...dynamics.network import run
from ...dynamics.network.setup import check_runnable
from ...dynamics.network.setup import set_up as set_up_network
from ...model.checks import Reals
from ...model.fluid import GRAVITY
from ...model.network.from_line import VALVE, as_network
from ...model.network.mesh import mesh_of, travel_times
from ...model.network.network import Network, changed_in, with_columns
from ...model.network.shape.anonymous import anonymous, numbering
from ...model.objectives import Peak
from ...runtime.jobs import complete
from ...runtime.programs import compiled
from ...verification.network.plan import finer
from ...verification.network.replay import replaying
from .terms import Gauge, Unknown

Pressures = Float[np.ndarray, "times gauges"]
_DIFFERENCE = 1e-6  # of a key's scale
_MARGIN = 0.02  # by which waves may speed up on one mesh
_LINE_CELLS = (64, 256)


class Sampling(NamedTuple):
    """What shapes the compiled program. `places` are nodes, or distances along a line (None at its valve)."""

    method: Method
    places: tuple[Any, ...]


def _pressures(system: PyTree, times: Array, sampling: Sampling) -> Float[Array, "times gauges"]:
    method, places = sampling
    times = jnp.where(times > 0, times, 0)
    if isinstance(system, Network):
        nodes = tuple(dict.fromkeys(places))
        found = run.record(system, None, method, method.max_steps or 1, nodes)
        heads = run.between(jnp.asarray(found.trace.head), times / method.cells.step)[
            :, [nodes.index(x) for x in places]
        ]
        return (heads - jnp.stack([system[f"node.{x}.elevation"] for x in places])) * system.density * GRAVITY
    found = record(LineRun(system[0], system[1], 0.0), Storage(jnp.asarray(0), None, times), method)
    at = jnp.stack([found.positions[-1] if x is None else jnp.asarray(x) for x in places])
    return jax.vmap(lambda row: jnp.interp(at, found.positions, row))(found.pressure)


def _slopes(
    system: PyTree, times: Array, tangents: PyTree, sampling: Sampling
) -> Float[Array, "keys times gauges"]:
    moving, fixed = eqx.partition(system, eqx.is_inexact_array)

    def along(tangent: PyTree) -> Array:
        return jax.jvp(lambda x, t: _pressures(eqx.combine(x, fixed), t, sampling), (moving, times), tangent)[
            1
        ]

    return jax.vmap(along)(tangents)


class Model:
    """`span` is the longest time that will be asked for."""

    def __init__(
        self,
        build: Callable[[PyTree], PyTree],
        free: Sequence[Unknown],
        gauges: Sequence[Gauge],
        span: float,
        cells: Any,
    ) -> None:
        self.build, self.free, self.span, self.cells = build, free, span, cells
        self.is_line = not isinstance(build([one.guess for one in free]), Network)
        self.places = tuple(gauge.place for gauge in gauges)
        self._travel: Any = None
        self._method: Any = None

    def system(self, values: Reals) -> PyTree:
        """A line and its control, or a network, with NumPy leaves."""
        return self.build(values) if self.is_line else changed_in(self.build(values), horizon=self.span)

    def as_pressure(self, system: PyTree, gauge: int, head: np.ndarray) -> np.ndarray:
        if not self.is_line:
            return (head - system[f"node.{self.places[gauge]}.elevation"]) * system.density * GRAVITY
        line, place = system[0], self.places[gauge]
        along, heights = (
            np.cumsum([0.0, *(getattr(pipe, x) for pipe in line.pipes)]) for x in ("length", "rise")
        )
        return (
            (head - np.interp(along[-1] if place is None else place, along, heights)) * line.density * GRAVITY
        )

    def settle(self, systems: Sequence[PyTree]) -> bool:
        """Choose a grid that suits them all, unless the present one does. Says whether it changed."""
        if self.is_line:
            if self._method is None:
                line, control = systems[0]
                cells = self.cells or int(
                    np.clip(set_up(LineRun(line, control, 0.0), Numerics()).method.cells, *_LINE_CELLS)
                )
                method = set_up(
                    LineRun(line, control, self.span), Numerics(cells, adjoint=diffrax.ForwardMode())
                ).method
                self._method = dataclasses.replace(method, max_steps=None)
            return False
        check_runnable(systems[0])
        travel = np.min([travel_times(x) for x in systems], axis=0)
        if self._travel is not None and np.all(np.abs(np.log(travel / self._travel)) < 0.7 * _MARGIN):
            return False
        quickest = with_columns(systems[0], "pipes", wave_speed=systems[0].pipes.length / travel)
        mesh = mesh_of(quickest, self.cells, margin=_MARGIN * any(one.sets_period for one in self.free))
        self._travel, self._method = travel, set_up_network(systems[0], mesh, adjoint=diffrax.ForwardMode())
        return True

    def pressures(self, system: PyTree, times: np.ndarray) -> Pressures:
        return np.asarray(compiled(_pressures)(self._plain(system), times, self._sampling(system)))

    def _plain(self, system: PyTree) -> PyTree:
        """As a compiled program takes it. A gauge is at a node, so no survey bears on it."""
        return system if self.is_line else anonymous(system)

    def _sampling(self, system: PyTree) -> Sampling:
        places = self.places if self.is_line else numbering(system.topology).of_nodes(self.places)
        return Sampling(self._method, places)

    def slopes(self, values: np.ndarray, times: np.ndarray) -> Float[np.ndarray, "keys times gauges"]:
        """In each free key, and then in time."""
        system = self.system(values)
        here = eqx.filter(self._plain(system), eqx.is_inexact_array)
        tangents = [(self._tangent(here, values, k), np.zeros_like(times)) for k in range(len(values))]
        tangents.append((jax.tree.map(np.zeros_like, here), np.ones_like(times)))
        stacked = jax.tree.map(lambda *x: np.stack(x), *tangents)
        return np.asarray(compiled(_slopes)(self._plain(system), times, stacked, self._sampling(system)))

    def _tangent(self, here: PyTree, values: np.ndarray, index: int) -> PyTree:
        failure = None
        for step in _DIFFERENCE * self.free[index].scale * np.array([1, -1]):
            try:
                moved = self._plain(self.system(values + step * (np.arange(len(values)) == index)))
                return jax.tree.map(
                    lambda a, b, h=step: (a - b) / h, eqx.filter(moved, eqx.is_inexact_array), here
                )
            except ValueError as error:  # at the end of its range, or where the flow turns laminar
                failure = error
        raise ValueError(f"{self.free[index].name} cannot be varied about {values[index]:.6g}: {failure}")

    def replayed(self, system: PyTree, times: np.ndarray) -> tuple[Pressures, tuple[str, ...]]:
        """By the characteristics solver, with its warnings. NaN at a gauge part-way along a line."""
        if self.is_line:
            network = as_network(system[0], system[1], self.span)
            mesh, nodes = (
                mesh_of(network, 4 * self._method.cells),
                [VALVE if x is None else None for x in self.places],
            )
        else:
            network, nodes = changed_in(system, output=tuple(dict.fromkeys(self.places))), self.places
            mesh = finer(network, mesh_of(network, self._method.cells.cells))
        seen, weight = complete(replaying(network, mesh, Peak(), None)), float(network.density) * GRAVITY
        columns = [
            np.full(len(times), math.nan)
            if node is None
            else weight
            * (np.interp(times, seen.trace.times, seen.trace[node]) - network[f"node.{node}.elevation"])
            for node in nodes
        ]
        return np.stack(columns, axis=1), tuple(x for x in seen.warnings if "vapour" in x)
