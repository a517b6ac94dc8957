"""A pump's own four-quadrant curves, in Suter's form."""

import math
import re
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from . import units
from .tables import Column, Layout, read_table
from .text import Location

_EXPECTED = "Give the columns x (deg), WH and WB; or for several specific speeds, WH_25, WB_25 and so on."
_ANGLE = re.compile(r"(?:x|angle|theta|θ)(?:_(deg(?:rees?)?|rad(?:ians?)?))?")
_CURVE = re.compile(r"(wh|wb)(?:_?(\d+(?:\.\d+)?))?")
_TURN = units.Kind("an angle", "rad", '"45 deg"')


class SuterCurves(NamedTuple):
    """`speeds` is empty for a file with one pair of curves that names no specific speed."""

    angles: Float[np.ndarray, " rows"]  # degrees
    speeds: Float[np.ndarray, " speeds"]
    curves: Float[np.ndarray, "speeds rows 2"]


def _reads(column: Column) -> bool:
    return bool(_ANGLE.fullmatch(column.name) or _CURVE.fullmatch(column.name))


def read_suter_curves(path: Location) -> SuterCurves:
    table = read_table(path, Layout("pump's curves", _EXPECTED, lambda row: sum(map(_reads, row)), _reads))
    angles = [(i, found) for i, x in enumerate(table.columns) if (found := _ANGLE.fullmatch(x.name))]
    named = [
        (found[2] or "", found[1], i)
        for i, x in enumerate(table.columns)
        if (found := _CURVE.fullmatch(x.name))
    ]
    speeds = sorted({speed for speed, _, _ in named}, key=lambda speed: float(speed or 0))
    places = {(speed, curve): i for speed, curve, i in named}
    if (
        len(angles) != 1
        or not speeds
        or not len(named) == len(places) == 2 * len(speeds)
        or "" in speeds[:-1]
    ):
        raise ValueError(
            f"{table.source} has the columns {', '.join(x.heading for x in table.columns)}. {_EXPECTED}"
        )
    ((index, name),) = angles
    if name[1] and units.differ(table.columns[index].unit, name[1]):
        raise ValueError(
            f"{table.source}: the heading {table.columns[index].heading} has two units. Keep one."
        )
    degrees = table.numbers(index, _TURN, name[1] or "deg") * 180 / math.pi
    # Radians are seldom written to many places, and some tables avoid an angle of exactly 0.
    for end, at in ((0.0, np.argmin(degrees)), (360.0, np.argmax(degrees))):
        degrees[at] = end if abs(degrees[at] - end) < 0.2 else degrees[at]
    curves = np.array(
        [[table.numbers(places[speed, x], units.RATIO) for x in ("wh", "wb")] for speed in speeds]
    )
    order = np.argsort(degrees)
    return SuterCurves(
        degrees[order], np.array([float(x) for x in speeds if x]), curves.swapaxes(1, 2)[:, order]
    )
