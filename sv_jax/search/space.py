"""What is searched: any number of curves, and of sizes."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, PyTree

from .curve import Curve, Knots, Point, Span, tidy


class Plan(NamedTuple):
    curves: tuple[Knots, ...]
    sizes: tuple[PyTree, ...] = ()

    @property
    def times(self) -> Float[np.ndarray, " knots"]:
        return np.concatenate([np.zeros(1), *(knots.times for knots in self.curves)])


class Space(eqx.Module):
    """A point holds each curve's variables in turn, and then one for each size."""

    curves: tuple[Curve, ...]
    sizes: tuple[Span, ...] = ()

    @property
    def segments(self) -> int:
        return sum(curve.segments for curve in self.curves)

    @property
    def movable(self) -> list[int]:
        """The curves that have knots to move."""
        return [i for i, curve in enumerate(self.curves) if curve.free_knots and curve.segments > 1]

    def straight(self) -> Plan:
        """Constant rates, and the largest sizes."""
        return Plan(
            tuple(curve.straight() for curve in self.curves), tuple(float(span.high) for span in self.sizes)
        )

    def decode(self, point: Point) -> Plan:
        *parts, rest = jnp.split(point, np.cumsum([curve.variables for curve in self.curves], dtype=int))
        return Plan(
            tuple(curve.decode(part) for curve, part in zip(self.curves, parts, strict=True)),
            tuple(span.decode(rest[i]) for i, span in enumerate(self.sizes)),
        )

    def encode(self, plan: Plan) -> Float[np.ndarray, " variables"]:
        """A point that decodes to `plan`, or to something near if that is not feasible."""
        parts = [curve.encode(knots) for curve, knots in zip(self.curves, plan.curves, strict=True)]
        return np.concatenate(
            [*parts, [span.encode(x) for span, x in zip(self.sizes, plan.sizes, strict=True)]]
        )

    def tidy(self, plan: Plan) -> Plan:
        """On the host, and without round-off that would break a constraint."""
        curves = (tidy(knots, curve.monotone) for curve, knots in zip(self.curves, plan.curves, strict=True))
        return Plan(tuple(curves), tuple(map(float, plan.sizes)))

    # The variables of a projected method. Durations and sizes stay as they are.

    def shares(self, plan: Plan) -> PyTree:
        return tuple(curve.shares(knots) for curve, knots in zip(self.curves, plan.curves, strict=True))

    def from_shares(self, shares: PyTree) -> Plan:
        return Plan(tuple(curve.from_shares(part) for curve, part in zip(self.curves, shares, strict=True)))

    def project(self, shares: PyTree) -> PyTree:
        return tuple(curve.project(part) for curve, part in zip(self.curves, shares, strict=True))
