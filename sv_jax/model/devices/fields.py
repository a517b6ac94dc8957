"""A built-in device declares each field once. Case files, keys, sizing, results and figures follow from
it."""

import dataclasses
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


class Declared(NamedTuple):
    """`role` is "size" if it may be "smallest", or "ranked" if `sensitivities` lists it too.

    `assumed` says what its default means, where a result must list that, unless one of the fields in
    `instead` is given. One that `limits` a record counts as a stated limit.
    """

    measure: Measure
    sign: Sign = "positive"
    role: Literal["size", "ranked"] | None = None
    assumed: str | None = None
    within: tuple[float, float] | None = None
    limits: bool = False
    instead: tuple[str, ...] = ()


class Recorded(NamedTuple):
    measure: Measure
    words: str  # before the node's name


def declared(what: Declared, default: object = dataclasses.MISSING) -> Any:
    return eqx.field(default=default, metadata={"declared": what})


def declarations(device: type) -> dict[str, Declared]:
    return {x.name: x.metadata["declared"] for x in dataclasses.fields(device) if "declared" in x.metadata}


def is_given(size: Any) -> Array | np.ndarray:
    return size < NOT_GIVEN / 2
