"""The crests of a survey at which the pressure is too low."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ...model.network.network import Network
from ...model.network.points import points_of
from ...verification.network.replay import NetworkReplay
from ..limits import Limits
from ..network.limits import bounds_on

_PROMINENCE = 0.3  # m, by which a crest stands out
_NEAR = 1.5e3  # Pa: the gas in a cavity keeps it about so far above vapour pressure


class Crest(NamedTuple):
    pipe: str
    chainage: float
    elevation: float
    pressure: float
    limit: float
    time: float


def crests_of(levels: Float[np.ndarray, " rows"]) -> Int[np.ndarray, " crests"]:
    """Finds the highest row between each rise and the next fall that are both prominent.

    SciPy's `find_peaks` takes longer to load than a load case does to run.
    """
    found, foot, top = [], math.inf, None
    for row, level in enumerate(levels.tolist()):
        if top is None:
            foot = min(foot, level)
            top = row if level >= foot + _PROMINENCE else None
        elif level > levels[top]:
            top = row
        elif level <= levels[top] - _PROMINENCE:
            found.append(top)
            foot, top = level, None
    return np.array(found, int)


def low_crests(network: Network, limits: Limits, seen: NetworkReplay) -> list[Crest]:
    """By chainage. A stretch that is too low and has no crest gives its worst place."""
    topology, envelope, found = network.topology, seen.reported, {}
    points = points_of(topology, envelope.mesh)
    if (ground := points.ground) is None:
        return []

    floor = bounds_on(limits, network, envelope.mesh).floor
    low = (envelope.lowest < floor) | ((seen.envelope.lowest < floor) & (envelope.lowest < floor + _NEAR))
    heights = np.fmax(ground.heights[0], envelope.elevation)
    for name in topology.surveys:
        own = np.arange(points.first[pipe := topology.names["pipes"][name]], points.last[pipe] + 1)
        peaks = crests_of(np.pad(heights[own], 1, constant_values=heights[own].min())) - 1
        too_low = np.flatnonzero(low[own])
        for stretch in filter(len, np.split(too_low, np.flatnonzero(np.diff(too_low) > 1) + 1)):
            crests = np.intersect1d(stretch, peaks)
            for at in own[
                crests if len(crests) else stretch[[np.argmin(seen.envelope.lowest[own[stretch]])]]
            ].tolist():
                numbers = (heights[at], envelope.lowest[at], floor[at], envelope.time_of_lowest[at])
                crest = Crest(name.partition(":")[0], envelope.chainage(at) or 0.0, *map(float, numbers))
                found[crest[:2]] = crest
    return sorted(found.values())
