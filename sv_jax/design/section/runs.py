"""The further runs that a report's long section takes: with no protection, and frame by frame."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...model.network.extremes import envelope_of
from ...model.network.network import Network
from ...model.network.shape.devices import cut_off, device_keys
from ...model.objectives import AbstractObjective
from ...runtime.jobs import Task, caught, few_at_a_time
from ...verification.network.plan import rescaled
from ...verification.network.replay import NetworkReplay, steadying
from ...verification.network.run import Run
from ..limits import Limits
from .heads import Replayed, Section, envelopes, heads_along, network_section
from .route import route_of

FRAMES = 120


class Frames(NamedTuple):
    times: Float[np.ndarray, " frames"]
    along: Float[np.ndarray, " places"]
    heads: Float[np.ndarray, "frames places"]


def _unprotected(network: Network, seen: NetworkReplay) -> Task[Replayed]:
    """With cavities, to the horizon, on the rough grid. Devices that are cut off need no new program."""
    bare = cut_off(network, device_keys(network))
    run = Run(
        bare,
        (yield from steadying(bare)),
        rescaled(network, seen.envelope.mesh, 0.5),
        cavities=True,
        traced=False,
    )
    highest, lowest, *times = (yield from run.until(run.horizon)).surge
    if not np.isfinite(highest).all():
        raise ValueError("The characteristics solver found no solution.")
    return Replayed(network, envelope_of(network, run.mesh, run.gauge, highest, -lowest, *times))


def _surges(
    network: Network, seen: NetworkReplay, objective: AbstractObjective
) -> Task[tuple[np.ndarray, np.ndarray]]:
    parted = seen.separation is not None
    run = Run(
        network,
        (yield from steadying(network)),
        seen.envelope.mesh,
        None if parted else objective,
        parted,
        traced=False,
    )
    steps, surges = np.unique(np.linspace(0, run.horizon, FRAMES + 1).astype(int)), [0 * run.gauge]
    for step in steps[1:].tolist():
        yield from run.until(step)
        surges.append(run.now.fields[0] - run.replay.steady)
    return steps * run.mesh.step, np.array(surges)


def sectioning(
    runs: Sequence[tuple[Network, NetworkReplay]],
    limits: Limits,
    objective: AbstractObjective,
    names: Sequence[str] | None,
) -> Task[tuple[Section, Frames]]:
    """Of all those runs, with the frames of the first."""
    replays = [Replayed(network, seen.reported) for network, seen in runs]
    route = route_of(*replays[0], names)
    tasks: list[Task] = [
        _surges(*runs[0], objective),
        *(caught(_unprotected(*x)) for x in runs if x[0].topology.present),
    ]
    (times, surges), *bare = yield from few_at_a_time(tasks)
    section = network_section(route, replays, limits)
    if any(isinstance(x, Exception) for x in bare):
        section = section._replace(bare_failed=True)
    elif bare:
        section = section._replace(bare=envelopes(route, bare))
    return section, Frames(times, *heads_along(route, replays[0], surges))
