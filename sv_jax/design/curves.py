"""The curves that a line's closure, or a network's control, allows."""

import math
from typing import Any

import numpy as np

from ..search.curve import Curve, Knots

_SLAM = 0.1  # of the travel time: nothing faster makes a difference


_FINEST = 1000  # parts of the duration, for the default minimum segment


def quickest(shape: Any, ends: tuple[float, float], rate: float | None, travel: float) -> float:
    """The shortest duration that `min_segment` and `max_rate` allow, short of a slam."""
    by_rate = abs(ends[1] - ends[0]) / (rate or math.inf)
    return max(shape.segments * (shape.min_segment or 0), by_rate, _SLAM * travel)


def curve_of(
    shape: Any, ends: tuple[float, float], duration: float, rate: float | None, travel: float, ceiling: Any
) -> Curve:
    """The curves that a closure, or a network's control, allows. For the shortest, `duration` is the most."""
    least = quickest(shape, ends, rate, travel) if isinstance(shape.duration, str) else None
    segments = shape.segments
    min_segment = shape.min_segment or min(
        duration / max(_FINEST, 10 * segments), (least or duration) / segments
    )
    numbers = (*ends, duration, least, min_segment, rate, travel)
    arrays: Any = (None if x is None else np.asarray(x, float) for x in numbers)
    return Curve(
        *arrays, segments=segments, free_knots=shape.knots == "free", monotone=shape.monotone, ceiling=ceiling
    )


def check_rate(rate: float | None, ends: tuple[float, float], duration: float | str) -> None:
    change = abs(ends[1] - ends[0])
    if rate and not isinstance(duration, str) and change > rate * duration * (1 + 1e-12):
        raise ValueError(
            f"limits.max_rate is {rate:g} per second, too slow to change the control by {change:g} in "
            f"{duration:g} s. Give at least {change / duration:.4g}, or a duration of {change / rate:.4g} s."
        )


def checked_start(start: Knots, duration: float | str, ends: tuple[float, float]) -> Knots:
    times, values = np.array(start.times, float), np.array(start.values, float)
    if not np.allclose(values[[0, -1]], ends, rtol=0, atol=1e-3 * abs(ends[1] - ends[0])):
        raise ValueError(
            f"start runs from {values[0]:g} to {values[-1]:g}, but the closure from {ends[0]:g} to "
            f"{ends[1]:g}. Give a schedule with the same ends."
        )
    if not isinstance(duration, str):
        if not math.isclose(times[-1], duration, rel_tol=1e-3):
            raise ValueError(
                f"start lasts {times[-1]:g} s, but closure.duration is {duration:g} s. Make them equal."
            )
        times *= duration / times[-1]
    values[[0, -1]] = ends
    return Knots(times, values)
