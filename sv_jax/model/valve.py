"""The valve at the end of the line."""

import math
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from . import checks
from .checks import Scalar

CHARACTERISTICS = ("linear", "equal-percentage", "quick-opening")
_RANGEABILITY = 50.0


class Valve(eqx.Module):
    """u = K·φ(x)·sign(Δp)·√|Δp|: orifice flow through the opening x, to `outlet_pressure` (gauge, Pa).

    `characteristic` gives φ: `"linear"` is x, `"equal-percentage"` is (50ˣ − 1)/49, `"quick-opening"` is
    √x, and a pair `(openings, coefficients)` is a table of Kv or Cv, of which only the shape counts.

    K is such that the fully open valve passes `open_velocity` (m/s, in the last pipe) in steady flow.
    `optimize` takes that from the closure if it is not given.
    """

    characteristic: str = eqx.field(static=True)
    table: tuple[Float[Array, " rows"], Float[Array, " rows"]] | None
    outlet_pressure: Scalar
    open_velocity: Scalar | None

    def __init__(
        self, characteristic: Any = "linear", outlet_pressure: Any = 0.0, open_velocity: Any = None
    ) -> None:
        if isinstance(characteristic, tuple | list) and len(characteristic) == 2:
            self.characteristic, self.table = "table", _checked_table(*characteristic)
        else:
            self.characteristic = checks.choice("valve.characteristic", characteristic, CHARACTERISTICS)
            self.table = None
        self.outlet_pressure = checks.scalar("valve.outlet_pressure", outlet_pressure, unit="Pa")
        self.open_velocity = (
            None
            if open_velocity is None
            else checks.scalar("valve.open_velocity", open_velocity, "positive", "m/s")
        )

    def capacity(self, opening: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """φ(x): the flow coefficient as a share of the fully open one."""
        if self.table is not None:
            return jnp.interp(opening, self.table[0], self.table[1] / self.table[1][-1])
        if self.characteristic == "equal-percentage":
            return jnp.expm1(math.log(_RANGEABILITY) * opening) / (_RANGEABILITY - 1)
        return root(opening) if self.characteristic == "quick-opening" else opening

    def opening(self, capacity: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
        """The smallest opening with the given share of capacity: φ's inverse, on concrete values."""
        capacity = np.clip(capacity, 0, 1)
        if self.table is not None:
            openings, shares = np.asarray(self.table[0]), np.asarray(self.table[1] / self.table[1][-1])
            above = np.clip(np.searchsorted(shares, capacity), 1, len(shares) - 1)
            rise = np.maximum(shares[above] - shares[above - 1], 1e-300)
            return openings[above - 1] + np.diff(openings)[above - 1] * (capacity - shares[above - 1]) / rise
        if self.characteristic == "equal-percentage":
            return np.minimum(np.log1p((_RANGEABILITY - 1) * capacity) / math.log(_RANGEABILITY), 1)
        return capacity**2 if self.characteristic == "quick-opening" else capacity


def root(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """sign(x)·√|x|, with a slope of 0 at 0 so that gradients stay finite."""
    return jnp.sign(x) * jnp.sqrt(jnp.where(x == 0, 1.0, jnp.abs(x)))


def _checked_table(openings: Any, coefficients: Any) -> tuple[Float[Array, " rows"], Float[Array, " rows"]]:
    name = "valve.characteristic"
    table = (
        checks.array(f"{name} openings", openings, "zero or more"),
        checks.array(f"{name} coefficients", coefficients, "zero or more"),
    )
    if len(table[0]) != len(table[1]) or len(table[0]) < 2:
        raise ValueError(
            f"{name} has {len(table[0])} openings and {len(table[1])} coefficients. "
            "Give a coefficient for each opening, and two rows or more."
        )
    if (seen := checks.known(table)) is not None:
        x, kv = seen
        if x[0] != 0 or x[-1] != 1 or np.any(np.diff(x) <= 0):
            raise ValueError(f"{name} has openings {x.tolist()}. They must rise from 0 (shut) to 1 (open).")
        if kv[0] != 0 or kv[-1] == 0 or np.any(np.diff(kv) < 0):
            raise ValueError(
                f"{name} has coefficients {kv.tolist()}. They must start at 0 (shut) and never fall."
            )
    return table
