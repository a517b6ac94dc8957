"""A line's field: the flow in one row of cells, from a reservoir to the outflow."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..checks import Scalar
from ..field import AbstractField, Nodes
from .grid import Grid
from .pipeline import Pipeline


class Field(AbstractField):
    """A line's. On a single pipe the coefficients are scalars, which stay in registers in the time loop."""

    valve_share: float = eqx.field(static=True)  # of the cell that `stiffness` gives the valve's node
    lanes: int | None = eqx.field(static=True, default=None)  # cases side by side, as the fastest axis

    # `split` rather than slices: its transpose is a concatenation, which vectorises better than a pad.

    def pressure_rate(self, flow: Nodes, outflow: Scalar) -> Nodes:
        cell = self.lanes or 1
        inner, outflow = jnp.split(flow, [cell])[1], jnp.broadcast_to(outflow, cell)
        beyond = jnp.pad(inner, (0, cell)) + jnp.pad(outflow, (len(inner), 0))
        shares = np.where(np.arange(len(flow)) < len(flow) - cell, 1, 1 / self.valve_share)
        return self.stiffness * shares.astype(flow.dtype) * (flow - beyond)

    def acceleration(self, surge: Nodes) -> Nodes:
        cell = self.lanes or 1
        upstream = jnp.split(surge, [len(surge) - cell])[0]
        return self.mobility * (jnp.concatenate([jnp.zeros(cell, surge.dtype), upstream]) - surge)

    def at_valve(self, values: Nodes | Scalar) -> Scalar:
        if values.ndim == 0:
            return values
        return values[-1] if self.lanes is None else values[-self.lanes :]

    @property
    def valve_stiffness(self) -> Scalar:
        return self.at_valve(self.stiffness) / self.valve_share


def build_field(line: Pipeline, grid: Grid, scheme: str) -> Field:
    # A node owns half of each cell beside it. The paper gives the valve's node a whole one instead.
    storage = (grid.storage + jnp.concatenate([grid.storage[1:], grid.storage[-1:]])) / 2
    viscous = None if grid.laminar is None else grid.laminar / grid.inertia
    coefficients = (1 / storage, 1 / grid.inertia, grid.resistance / grid.inertia, viscous)
    if len(line.pipes) == 1:
        coefficients = jax.tree.map(lambda x: x[0], coefficients)
    stiffness, mobility, friction, laminar = coefficients
    return Field(stiffness, mobility, friction, laminar, 1.0 if scheme == "paper" else 0.5)
