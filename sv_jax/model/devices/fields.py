"""A built-in device declares each field once.

Case files, keys, sizing, results, figures and the doubts on a verdict follow from that.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array

from ..checks import Sign

SMALLEST = "smallest"
NOT_GIVEN = 1e30  # a size that was left out, and so limits nothing

Measure = Literal["area", "volume", "length", "bore", "pressure", "flow", "inertia", "kv", "share", "number"]
SI: dict[Measure, str] = {
    "area": "m2",
    "volume": "m3",
    "length": "m",
    "bore": "m",
    "inertia": "kg_m2",
    "pressure": "pa",
    "flow": "m3_s",
}  # as in a summary's keys


class Uncertain(NamedTuple):
    """A default from which real parts differ, so that a verdict judges it over the `others`.

    - `value`: None if there is no default, and any of the `others` is as likely.
    - `others`: the ends of its range, or if it is `discrete`, all the values to try.
    - `words`: with {} for a value. They follow "With".
    - `source`: where a user finds the true value.
    - `listed`: the default in words, where its value alone says too little, with {} for its figures.
    - `shown`: writes a number.
    """

    value: float | str | None
    others: tuple[float | str, ...]
    words: str
    source: str
    discrete: bool = False
    listed: str = ""
    shown: Callable[[float], str] = "{:.3g}".format


def as_percent(share: float) -> str:
    return f"{100 * share:.3g}%"


class Unvaried(NamedTuple):
    """A default that a verdict lists as `words` but does not vary, for that `reason`.

    It is not listed if any of the fields in `instead` is given.
    """

    reason: str
    words: str
    value: float | None = None
    instead: tuple[str, ...] = ()


# What leaving a field out means. A string is the reason why that cannot make a verdict.
LeftOut = Uncertain | Unvaried | str
NOT_FITTED = "It is a part of the works, which is there only if it is given."
LEAST_LISTED = "It is a limit and moves no pressure. The result lists the least that would do."
LEAST_DAMPING = "It damps the waves, which last longest without it."
NOT_PHYSICAL = "It says what to show or how to compute, and not what the works are."
ANOTHER_WAY = "It is another way to give a value that has a declaration of its own, or that must be given."
PLAIN_WATER = (
    "The liquid is water at 20 °C, at the heights given, unless the case says otherwise. A case lists that."
)


class Declared(NamedTuple):
    """`role` is "size" if it may be "smallest", or "ranked" if `sensitivities` lists it too.

    A field that may be left out says in `left_out` what that means. One that `limits` a record counts as a
    stated limit.
    """

    measure: Measure
    sign: Sign = "positive"
    role: Literal["size", "ranked"] | None = None
    left_out: LeftOut | None = None
    within: tuple[float, float] | None = None
    limits: bool = False

    @property
    def is_essential(self) -> bool:
        """Whether a device with none of it is no device, so that a 0 in a list of sizes leaves that out."""
        return self.role == "size" or (self.measure == "kv" and self.left_out is None)

    @property
    def supplied(self) -> float | None:
        """The number that stands for it if it is left out."""
        value = getattr(self.left_out, "value", None)
        return None if value is None else float(value)


class Recorded(NamedTuple):
    measure: Measure
    words: str  # before the node's name


def declared(what: Declared) -> Any:
    default = dataclasses.MISSING if what.left_out is None else None
    return eqx.field(default=default, metadata={"declared": what})


def declarations(device: type) -> dict[str, Declared]:
    return {x.name: x.metadata["declared"] for x in dataclasses.fields(device) if "declared" in x.metadata}


def is_given(size: Any) -> Array | np.ndarray:
    return size < NOT_GIVEN / 2
