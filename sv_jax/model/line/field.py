"""A line's field: the flow in one row of cells, from a reservoir to the outflow."""

import equinox as eqx
import jax
import jax.numpy as jnp

from ..checks import Scalar
from ..field import AbstractField, Nodes
from .grid import Grid
from .pipeline import Pipeline


class Field(AbstractField):
    """A line's. On a single pipe the coefficients are scalars, which stay in registers in the time loop."""

    valve_share: float = eqx.field(static=True)  # of the cell that `stiffness` gives the valve's node

    # `split` rather than slices: its transpose is a concatenation, which vectorises better than a pad.

    def pressure_rate(self, flow: Nodes, outflow: Scalar) -> Nodes:
        inner, last = jnp.split(flow, [1])[1], jnp.split(flow, [len(flow) - 1])[1]
        return self.stiffness * (flow - jnp.concatenate([inner, last + (outflow - last) / self.valve_share]))

    def acceleration(self, surge: Nodes) -> Nodes:
        upstream = jnp.split(surge, [len(surge) - 1])[0]
        return self.mobility * (jnp.concatenate([jnp.zeros(1, surge.dtype), upstream]) - surge)

    @property
    def valve_stiffness(self) -> Scalar:
        return jnp.ravel(self.stiffness)[-1] / self.valve_share


def build_field(line: Pipeline, grid: Grid, scheme: str) -> Field:
    # A node owns half of each cell beside it. The paper gives the valve's node a whole one instead.
    storage = (grid.storage + jnp.concatenate([grid.storage[1:], grid.storage[-1:]])) / 2
    viscous = None if grid.laminar is None else grid.laminar / grid.inertia
    coefficients = (1 / storage, 1 / grid.inertia, grid.resistance / grid.inertia, viscous)
    if len(line.pipes) == 1:
        coefficients = jax.tree.map(lambda x: x[0], coefficients)
    stiffness, mobility, friction, laminar = coefficients
    return Field(stiffness, mobility, friction, laminar, 1.0 if scheme == "paper" else 0.5)
