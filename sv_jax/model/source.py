"""A user's term in the momentum equation: dv/dt gains source(t, p, v), in m/s², in every cell."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from . import checks
from .checks import Number, Scalar
from .walls.unsteady import Memory

SourceFunction = Callable[[Scalar, Scalar, Scalar], Number]
Cells = Float[Array, " cells"]
_SOURCE = ("source", "time, gauge pressure and velocity")


class Forced(NamedTuple):
    """A state's `memory` under a source. The term is kept, since it cannot be worked out backward."""

    wall: Memory | None
    push: Cells  # as a pressure across each cell


def wall_and_push(memory: Forced | Memory | None) -> tuple[Memory | None, Cells | None]:
    """The parts of any state's `memory`."""
    return memory if isinstance(memory, Forced) else (memory, None)


class Source(eqx.Module):
    function: SourceFunction
    static: Cells  # the gauge pressure that the surge is over
    per_flow: Cells  # the velocity of a unit of the solver's flow
    mass: Cells  # ρΔl
    after_its_cell: bool = eqx.field(static=True)  # whether surge[i] lies at the end of cell i, or its start

    def push(self, time: Scalar | float, surge: Cells, flow: Cells) -> Cells:
        other = jnp.pad(surge[:-1], (1, 0)) if self.after_its_cell else jnp.pad(surge[1:], (0, 1))
        pressure = self.static + (surge + other) / 2
        return self.mass * accelerations(self.function, time, pressure, self.per_flow * flow)


def accelerations(function: SourceFunction, time: Scalar | float, pressure: Array, velocity: Array) -> Array:
    def one(p: Scalar, v: Scalar) -> Scalar:
        value = checks.called(*_SOURCE, function, jnp.asarray(time, p.dtype), p, v)
        if value.size != 1:
            raise ValueError(f"source returns shape {value.shape}. Return one number, for one cell.")
        return value.reshape(())

    return jax.vmap(one)(pressure, velocity)


def explicit_source(source: Source) -> Source:
    """With the values that its function closes over as leaves, where an adjoint can see them."""
    like = [jnp.zeros((), source.mass.dtype)] * 3
    function = eqx.filter_closure_convert(lambda *x: checks.called(*_SOURCE, source.function, *x), *like)
    return eqx.tree_at(lambda x: x.function, source, function)


def checked_source(source: SourceFunction | None) -> SourceFunction | None:
    if source is not None and not callable(source):
        raise ValueError(f"source is a {type(source).__name__}. Give a function of {_SOURCE[1]}.")
    return source
