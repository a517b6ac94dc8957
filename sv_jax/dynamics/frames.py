"""The instants at which a simulation stores its state."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float

from ..model import checks
from ..model.checks import Numbers

MAX_STORED_VALUES = 2**28


class Frames(NamedTuple):
    """The arguments of `simulate`, unchecked."""

    most: int | None = None
    steps: int | None = None
    times: Numbers | None = None


def checked_times(times: Numbers, most: int) -> Float[Array, " times"]:
    times = checks.array("times", times, "zero or more", "s")
    checks.count("the number of times", len(times), 1, most)
    if (seen := checks.known(times)) is not None and np.any(np.diff(seen) < 0):
        at = int(np.argmax(np.diff(seen) < 0)) + 1
        raise ValueError(f"times[{at}] is {seen[at]:g} s, before {seen[at - 1]:g} s. Put the times in order.")
    return times
