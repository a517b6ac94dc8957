"""Checks a pipe's profile against the pipe and its nodes."""

import numpy as np
from jaxtyping import Float

from ... import checks
from ...pipe import Pipe
from ..parts import Link, Node

_STRETCH = 0.05  # by which a pipe's length may differ from its chainage, which is measured on the level
_STEP = 2.0  # m beyond its bore, by which a node may lie off the end of the profile


def checked_profile(name: str, link: Link, ends: tuple[Node, Node]) -> Float[np.ndarray, "rows 2"]:
    key = f"link.{name}.profile"
    if not isinstance(link.part, Pipe):
        raise ValueError(f"{key} is given, but that link is not a pipe. Remove it.")
    if checks.is_traced(link.profile):
        raise ValueError(f"{key} is traced. Give plain numbers: a survey has no gradient.")
    with checks.hosted():
        rows = np.asarray(
            checks.table(key, checks.known(link.profile), "[chainage, elevation]", "finite"), float
        )
    if len(rows) < 2:
        raise ValueError(f"{key} has one row. Give at least the pipe's two ends.")
    if (
        seen := checks.known((link.part.length, link.part.diameter, [node.elevation for node in ends]))
    ) is None:
        return rows
    (length, bore, elevations), span = seen, rows[-1, 0] - rows[0, 0]
    if abs(length - span) > _STRETCH * span:
        raise ValueError(
            f"link.{name}.length is {length:g} m, but its profile covers {span:g} m. Leave the length out, "
            "or check the unit of the chainage."
        )
    for node, end, elevation, surveyed in zip(
        (link.start, link.end), ("starts", "ends"), elevations, rows[[0, -1], 1], strict=True
    ):
        if elevation is None or abs(elevation - surveyed) > _STEP + bore:
            given = "not given" if elevation is None else f"{elevation:g} m"
            raise ValueError(
                f"node.{node}.elevation is {given}, but {key} {end} at {surveyed:.5g} m. Give the node that, "
                "and check that the survey has the same datum and runs the same way as the pipe."
            )
    return rows
