"""Piecewise linear controls: the velocity at the valve, or its opening."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from . import checks
from .checks import Number, Numbers, Reals, Scalar
from .shown import Shown


class _Polyline(Shown):
    times: eqx.AbstractVar[Float[Array, " knots"]]

    @property
    def values(self) -> Float[Array, " knots"]:
        """The control at the knots."""
        raise NotImplementedError

    @property
    def duration(self) -> Scalar:
        return self.times[-1]

    def __call__(self, time: Number | Numbers) -> Float[Array, "..."]:
        """The control at any time. The last value holds after the last knot."""
        time = jnp.asarray(time, self.times.dtype)
        return Pieces(self)(time)


class Schedule(_Polyline):
    """u(t), the velocity in the last pipe (m/s): straight between knots, then constant."""

    times: Float[Array, " knots"]
    velocities: Float[Array, " knots"]

    def __init__(self, times: Numbers, velocities: Numbers) -> None:
        self.velocities = checks.array("schedule.velocities", velocities, unit="m/s")
        self.times = _checked_times("schedule", times, len(self.velocities))

    @property
    def values(self) -> Float[Array, " knots"]:
        return self.velocities


class Stroke(_Polyline):
    """x(t), the valve's opening from 0 (shut) to 1 (fully open): straight between knots, then constant."""

    times: Float[Array, " knots"]
    openings: Float[Array, " knots"]

    def __init__(self, times: Numbers, openings: Numbers) -> None:
        self.openings = checks.array("stroke.openings", openings, "zero or more")
        self.times = _checked_times("stroke", times, len(self.openings))
        seen = checks.known(self.openings)
        # The slack lets central differences step past a fully open valve.
        if seen is not None and seen.max() > 1.001:
            raise ValueError(
                f"stroke.openings reaches {seen.max():g}. Give fractions from 0 to 1, not percentages."
            )

    @property
    def values(self) -> Float[Array, " knots"]:
        return self.openings


Polyline = Schedule | Stroke


def unchecked(kind: type[Polyline], times: Numbers, values: Reals) -> Polyline:
    """A control from values that are right by construction, without checks in the compiled program."""
    control = object.__new__(kind)
    object.__setattr__(control, "times", times)
    object.__setattr__(control, "openings" if kind is Stroke else "velocities", values)
    return control


def is_sound(control: Polyline) -> Bool[Array, ""]:
    """The constructors' checks, for controls that bypassed them through `tree_at` or `jit`."""
    return checks.holds(jnp.diff(control.times), "positive") & checks.holds(control.values, "finite")


class Pieces(eqx.Module):
    """A control's straight pieces, the last of which is flat and endless.

    One row holds all there is to know of a piece, so a look-up is one gather and its derivative one scatter.
    """

    rows: Float[Array, "knots 7"]  # slope; then time, value and running area at its start and its end

    def __init__(self, control: _Polyline) -> None:
        times, values = control.times, control.values
        widths = jnp.diff(times)
        areas = jnp.pad(jnp.cumsum(widths * (values[:-1] + values[1:]) / 2), (1, 0))
        starts = jnp.stack([times, values, areas], axis=1)
        ends = jnp.concatenate([starts[1:], starts[-1:]])
        self.rows = jnp.concatenate(
            [jnp.pad(jnp.diff(values) / widths, (0, 1))[:, None], starts, ends], axis=1
        )

    def _find(self, time: Float[Array, "*shape"]) -> tuple[Int[Array, "*shape"], Float[Array, "7 *shape"]]:
        method = "compare_all" if len(self.rows) <= 16 else "scan"
        index = jnp.searchsorted(jax.lax.stop_gradient(self.rows[1:, 1]), time, side="right", method=method)
        # Inside a solver's step, a scatter would split the loop's kernel.
        if time.size <= 3 and len(self.rows) <= 85:
            chosen = index[..., None, None] == jnp.arange(len(self.rows))[:, None]
            rows = jnp.sum(jnp.where(chosen, self.rows, 0.0), axis=-2)
        else:
            rows = self.rows.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
        return index, jnp.moveaxis(rows, -1, 0)

    def __call__(self, time: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        slope, start, value, *_ = self._find(time)[1]
        return value + slope * (time - start)

    def means(self, edges: Float[Array, "windows+1 *shape"]) -> Float[Array, "windows *shape"]:
        """The exact mean of the control between consecutive edges.

        It is summed from local parts: differences of a running integral would lose float32's digits.
        """
        index, (slope, start, first, before, end, last, after) = self._find(edges)
        behind, ahead = edges - start, end - edges
        value = first + slope * behind
        area = (
            (ahead * (value + last) / 2)[:-1] + (before[1:] - after[:-1]) + (behind * (first + value) / 2)[1:]
        )
        within = index[:-1] == index[1:]
        width = jnp.where(within, 1.0, ahead[:-1] + (start[1:] - end[:-1]) + behind[1:])
        return jnp.where(within, (value[:-1] + value[1:]) / 2, area / width)


def _checked_times(owner: str, times: Numbers, knots: int) -> Float[Array, " knots"]:
    name = f"{owner}.times"
    times = checks.array(name, times, unit="s")
    if len(times) != knots:
        raise ValueError(f"{name} has {len(times)} entries for {knots} values. Give one time for each value.")
    checks.count(f"the number of knots in {name}", knots, 2, checks.MAX_KNOTS)
    seen = checks.known(times)
    if seen is None:
        bad = ~checks.holds(jnp.diff(times), "positive")
        return times * checks.poison({f"{name} must increase from knot to knot.": bad})
    # The slack lets central differences move the first knot.
    if abs(seen[0]) > 1e-4 * abs(seen[1] - seen[0]):
        raise ValueError(f"{name} starts at {seen[0]:g} s. Start at 0.")
    if np.any(np.diff(seen) <= 0):
        at = int(np.argmax(np.diff(seen) <= 0)) + 1
        raise ValueError(
            f"{name}[{at}] is {seen[at]:g} s, not after {seen[at - 1]:g} s. Put the knots in order of "
            "time; for a sudden change use a very short segment."
        )
    return times
