"""The method of characteristics on a line: a second solver that shares no numerics with the first.

    along dl/dt = +c:  p + (Z + R|v_A| + R₁)·v = p_A + Z·v_A
    along dl/dt = −c:  p − (Z + R|v_B| + R₁)·v = p_B − Z·v_B

Pressure and flow share their nodes, the control is sampled rather than averaged, and the cost uses the
trapezoid rule. Only the definitions of the inputs are common to both solvers.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from ..model.checks import Reals
from .convolution import Convolution
from .creep import Creeping
from .friction import Rough


class Pipes(NamedTuple):
    """Reaches, with the coefficients of a single pipe as scalars."""

    impedance: np.ndarray
    resistance: np.ndarray
    laminar: np.ndarray | None
    lag: np.ndarray | None  # travel time in steps, less one
    wall: Convolution | None
    offset: Reals | None = None  # a loss that is given
    creep: Creeping | None = None
    rough: Rough | None = None

    def characteristics(
        self, now: PyTree, before: PyTree, memory: PyTree, strain: PyTree = None
    ) -> tuple[PyTree, PyTree, PyTree, PyTree]:
        """C and B of p + B·v = C arriving at each reach's end, and of p − B·v = C at its start."""

        def departing(side: slice) -> list[Array]:
            if self.lag is None:
                return [x[side] for x in now]
            return [x[side] + self.lag * (old[side] - x[side]) for x, old in zip(now, before, strict=True)]

        # At a cavity the flows on a point's two sides differ, and both are given.
        (p_a, *_, v_a), (p_b, v_b, *_) = departing(slice(None, -1)), departing(slice(1, None))
        z = jnp.asarray(self.impedance)
        forward, backward = p_a + z * v_a, p_b - z * v_b
        if self.offset is not None:
            forward, backward = forward - self.offset, backward + self.offset
        stiff = z if self.laminar is None else z + self.laminar
        if self.rough is not None:
            stiff = stiff + self.rough.resistance((jnp.abs(v_a) + jnp.abs(v_b)) / 2)
        if self.wall is not None:  # its pull on the node that a characteristic arrives at, partly implicit
            reach = z if self.lag is None else z * (1 + self.lag)
            prompt = reach * self.wall.prompt
            forward += prompt * now[1][1:] - reach * self.wall.remembered(memory[:, 1:])
            backward -= prompt * now[1][:-1] - reach * self.wall.remembered(memory[:, :-1])
            stiff = stiff + prompt
        z_forward, z_backward = (stiff + self.resistance * jnp.abs(v) for v in (v_a, v_b))
        if self.creep is None:
            return forward, z_forward, backward, z_backward
        (at_start, at_end), slope = self.creep.losses(strain, now[0])
        kept = 1 / (1 + slope)
        return kept * (forward - at_end), kept * z_forward, kept * (backward - at_start), kept * z_backward

    def strained(self, strain: PyTree, old: Array, new: Array) -> PyTree:
        return None if self.creep is None else self.creep.after(strain, old, new)

    def remember(self, memory: PyTree, change: Array) -> PyTree:
        if self.wall is None:
            return None
        return jnp.concatenate(
            [self.wall.after(memory[:, :-1], change[:-1])[:, :1], self.wall.after(memory[:, 1:], change[1:])],
            axis=1,
        )


class Extremes(NamedTuple):
    highest: Array
    lowest: Array
    time_of_highest: Array
    time_of_lowest: Array

    @staticmethod
    def of(surge: Array) -> "Extremes":
        return Extremes(surge, surge, jnp.zeros_like(surge), jnp.zeros_like(surge))

    def including(self, time: Array, surge: Array, boiling: Reals | float) -> "Extremes":
        return Extremes(
            jnp.where(surge <= self.highest, self.highest, surge),  # cheaper than maximum, and keeps a NaN
            jnp.where(surge >= self.lowest, self.lowest, surge),
            jnp.where(surge > self.highest, time, self.time_of_highest),
            # Once a node boils the model is void, so that moment is the one to report.
            jnp.where((surge < self.lowest) & (self.lowest >= boiling), time, self.time_of_lowest),
        )
