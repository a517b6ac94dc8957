"""A grid's points on the surveyed profiles.

The survey never shortens the step. A crest that stands above both points beside it is judged with the head of
the nearer one, and so is a dip below both. That is exact but for the change of the head over half a cell.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..topology import Topology

Points = Float[np.ndarray, " points"]
_OUT_OF_REACH = 1e9  # m


class Ground(NamedTuple):
    """At each point, and NaN where it has none. `heights` and `chainages` are of its crest, and its dip."""

    elevation: Points
    chainage: Points
    heights: Float[np.ndarray, "2 points"]
    chainages: Float[np.ndarray, "2 points"]


class Levels(NamedTuple):
    """What a run needs of the ground, with no NaN. A point with no crest or dip has one far out of reach."""

    is_surveyed: Points  # 1 or 0
    elevation: Points
    crest: Points
    dip: Points

    @staticmethod
    def of(ground: Ground | None, size: int) -> "Levels":
        elevation, crest, dip = (
            np.full((3, size), np.nan) if ground is None else (ground.elevation, *ground.heights)
        )
        return Levels(
            np.isfinite(elevation) * 1.0,
            np.nan_to_num(elevation),
            np.nan_to_num(crest, nan=-_OUT_OF_REACH),
            np.nan_to_num(dip, nan=_OUT_OF_REACH),
        )


def ground_of(topology: Topology, first: np.ndarray, counts: np.ndarray, size: int) -> Ground | None:
    """`first` is the first point of each pipe, and `counts` its cells."""
    if not topology.surveys:
        return None
    ground = Ground(*np.full((2, size), np.nan), *np.full((2, 2, size), np.nan))
    for name, rows in topology.surveys.items():
        (chainage, elevation), pipe = rows.T, topology.names["pipes"][name]
        along, start = np.linspace(chainage[0], chainage[-1], counts[pipe] + 1), first[pipe]
        level = np.interp(along, chainage, elevation)
        ground.chainage[start : start + len(along)] = along
        ground.elevation[start + 1 : start + len(along) - 1] = level[1:-1]  # its ends are at their nodes
        place = (chainage - chainage[0]) / (along[1] - along[0])
        cell, nearest = np.minimum(place.astype(int), counts[pipe] - 1), start + np.rint(place).astype(int)
        for side, sign in enumerate((1, -1)):
            stands_out = sign * elevation >= np.maximum(sign * level[cell], sign * level[cell + 1])
            kept = np.flatnonzero(stands_out)[np.argsort(sign * elevation[stands_out])][::-1]
            at, farthest = np.unique(nearest[kept], return_index=True)
            ground.heights[side, at], ground.chainages[side, at] = (
                elevation[kept[farthest]],
                chainage[kept[farthest]],
            )
    return ground
