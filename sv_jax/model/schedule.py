"""Piecewise linear controls: the velocity at the valve, or its opening."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from . import checks
from .checks import Scalar


class _Polyline(eqx.Module):
    times: eqx.AbstractVar[Float[Array, " knots"]]

    @property
    def values(self) -> Float[Array, " knots"]:
        """The control at the knots."""
        raise NotImplementedError

    @property
    def duration(self) -> Scalar:
        return self.times[-1]

    def __call__(self, time: Any) -> Float[Array, "..."]:
        """The control at any time. The last value holds after the last knot."""
        time = jnp.asarray(time, self.times.dtype)
        return _Segments(self).at(time)[1]


class Schedule(_Polyline):
    """u(t), the velocity in the last pipe (m/s): straight between knots, then constant."""

    times: Float[Array, " knots"]
    velocities: Float[Array, " knots"]

    def __init__(self, times: Any, velocities: Any) -> None:
        self.velocities = checks.array("schedule.velocities", velocities, unit="m/s")
        self.times = _checked_times("schedule", times, len(self.velocities))

    @property
    def values(self) -> Float[Array, " knots"]:
        return self.velocities


class Stroke(_Polyline):
    """x(t), the valve's opening from 0 (shut) to 1 (fully open): straight between knots, then constant."""

    times: Float[Array, " knots"]
    openings: Float[Array, " knots"]

    def __init__(self, times: Any, openings: Any) -> None:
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


Control = Schedule | Stroke


def unchecked(kind: type[Control], times: Any, values: Any) -> Control:
    """A control from values that are right by construction, without checks in the compiled program."""
    control = object.__new__(kind)
    object.__setattr__(control, "times", times)
    object.__setattr__(control, "openings" if kind is Stroke else "velocities", values)
    return control


def is_sound(control: Control) -> Bool[Array, ""]:
    """The constructors' checks, for controls that bypassed them through `tree_at` or `jit`."""
    return checks.holds(jnp.diff(control.times), "positive") & checks.holds(control.values, "finite")


def window_means(control: Control, edges: Float[Array, " windows+1"]) -> Float[Array, " windows"]:
    """The exact mean of the control between consecutive edges.

    It is summed from local pieces: differences of a running integral would lose float32's digits.
    """
    segments = _Segments(control)
    index, value = segments.at(edges)
    first, last = index[:-1], index[1:]
    knot = jnp.minimum(first + 1, last)
    head, tail = control.times[knot] - edges[:-1], edges[1:] - control.times[last]
    area = (
        head * (value[:-1] + control.values[knot]) / 2
        + (segments.areas[last] - segments.areas[knot])
        + tail * (control.values[last] + value[1:]) / 2
    )
    within = first == last
    width = jnp.where(within, 1.0, head + (control.times[last] - control.times[knot]) + tail)
    return jnp.where(within, (value[:-1] + value[1:]) / 2, area / width)


class _Segments:
    """A control's straight pieces, the last of which is flat and endless."""

    def __init__(self, control: _Polyline) -> None:
        self.times, self.values = control.times, control.values
        widths = jnp.diff(self.times)
        self.slopes = jnp.pad(jnp.diff(self.values) / widths, (0, 1))
        self.areas = jnp.pad(jnp.cumsum(widths * (self.values[:-1] + self.values[1:]) / 2), (1, 0))

    def at(self, time: Float[Array, "*shape"]) -> tuple[Int[Array, "*shape"], Float[Array, "*shape"]]:
        method = "compare_all" if len(self.times) <= 32 else "scan"
        index = jnp.searchsorted(self.times[1:], time, side="right", method=method)
        return index, self.values[index] + self.slopes[index] * (time - self.times[index])


def _checked_times(owner: str, times: Any, knots: int) -> Float[Array, " knots"]:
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
