"""The steady state that a network tends to once its events are over, and how slowly it swings about that."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...model.line import ATMOSPHERE, GRAVITY
from ...model.network.columns import Columns
from ...model.network.events import tracks
from ...model.network.network import Network, changed_in
from ...model.network.origin import Origin
from ...model.network.periods import compliances, slowest_period
from ...model.network.points import points_of
from ...model.network.steady import Steady, steady_state
from ...runtime.jobs import Job, Task
from .characteristics import Seen
from .operation import reading_places
from .run import Run

_STOPPED = 1e-6  # a speed at which a pump that has run down is a plain resistance, and not shut
_TRICKLE = 1e-9  # m³/s
_THROTTLED = 0.1  # of the range of heads: a link that takes more reflects waves as a shut one does
_BISECTIONS = 50


class Rest(NamedTuple):
    """Over the first steady state: the surge at each point, and then the volume in each tank and vessel."""

    values: Float[np.ndarray, " points+stores"]
    steady: Steady


def steady_job(network: Network) -> Job:
    """Without what has no bearing on it, so that it compiles once."""
    settings = {"horizon": 1.0, "_horizon_given": True, "step": None, "output": None, "watch": "end"}
    return Job(steady_state, (changed_in(network, _origin=Origin(), **settings),))


def resting(run: Run, lately: Seen | None) -> Task[Rest | None]:
    """None if it cannot be found. A zone that is shut in keeps the level that it had `lately`."""
    network, shape = run.network, run.network._shape
    (steady,) = yield [steady_job(_afterwards(run, lately))]
    if not steady.converged:
        return None
    first, last = (steady.pressure[side["pipes"]] for side in (shape.starts, shape.ends))
    surge = points_of(shape, run.mesh).along(first, last, steady.pressure) - run.replay.steady
    rise = steady.pressure - run.steady.pressure
    in_tanks = network.tanks.area * rise[shape.starts["tanks"]] / (network.density * GRAVITY)
    in_vessels = network.vessels.gas_volume - _gas_volumes(run, rise[shape.starts["vessels"]])
    return Rest(np.r_[surge, in_tanks, in_vessels], steady)


def _afterwards(run: Run, lately: Seen | None) -> Network:
    """With every event at its last value, and demands as the orifices that they are in the transient.

    It has the first network's structure, so its steady state needs no new program.
    """
    network, replay, shape = run.network, run.replay, run.network._shape
    named, weight = len(shape.names["nodes"]), float(network.density) * GRAVITY
    speed, last = np.array(network.pumps.speed), {}
    for track in tracks(network.events):
        key, final = track[0].key, 0.0 if track[-1].quantity == "trip" else float(track[-1].values[-1])
        if key[2] == "speed":
            pump = shape.names["pumps"][track[0].target]
            speed[pump] = final = max(final, _STOPPED * (replay.devices.pumps[2][pump] > 0))
        last[key] = final
    events = (
        x if x.quantity == "trip" else x.moved(x.times, 0 * x.values + last[x.key]) for x in network.events
    )

    pressure, orifice = np.array(run.steady.pressure), np.array(replay.joints.orifice)
    if lately is not None:
        pressure += ((lately.surge.highest + lately.surge.lowest) / 2)[points_of(shape, run.mesh).of_node]
        # A relief valve that has stayed open is taken to stay as it is.
        at, flows = shape.starts["reliefs"], reading_places(network)["reliefs"]
        least, most = lately.readings.lowest[flows], lately.readings.highest[flows]
        gauge = np.maximum(pressure - replay.joints.datum, 1.0)[at]
        orifice[at] += (least > 0) * (least + most) / 2 / np.sqrt(gauge)
    changed = {"demand": replay.demand, "leak": orifice * weight**0.5, "start": pressure / weight}
    nodes = {key: np.asarray(x[:named], network.nodes.head.dtype) for key, x in changed.items()}
    return changed_in(
        network,
        events=tuple(events),
        nodes=Columns({**network.nodes.values, **nodes}),
        pumps=Columns({**network.pumps.values, "speed": speed}),
    )


def _gas_pressures(run: Run) -> np.ndarray:
    """Absolute, at the first steady state."""
    network = run.network
    gauge = run.steady.gauge[network._shape.starts["vessels"]]
    return gauge + ATMOSPHERE - network.density * GRAVITY * network.vessels.water_level


def _gas_volumes(run: Run, rise: np.ndarray) -> np.ndarray:
    """When each vessel's node stands so much higher."""
    vessels, gas = run.network.vessels, _gas_pressures(run)
    lift = run.network.density * GRAVITY * vessels.gas_volume / vessels.area
    low, high = np.full(len(gas), 1e-3), np.full(len(gas), 1e3)  # over the first volume
    for _ in range(_BISECTIONS if len(gas) else 0):
        middle = np.sqrt(low * high)
        squeezed = gas * (middle**-vessels.exponent - 1) + lift * (1 - middle) > rise
        low, high = np.where(squeezed, middle, low), np.where(squeezed, high, middle)
    return vessels.gas_volume * np.sqrt(low * high)


def store_compliances(run: Run, rest: Rest | None = None) -> np.ndarray:
    """m³ for each Pa, at the first steady state or at rest."""
    network, vessels = run.network, run.network.vessels
    taken = 0.0 if rest is None else rest.values[len(rest.values) - len(vessels.gas_volume) :]
    volume = vessels.gas_volume - taken
    gas = _gas_pressures(run) * (vessels.gas_volume / volume) ** vessels.exponent
    return compliances(network.tanks, vessels, float(network.density) * GRAVITY, gas, volume)


def period_about(run: Run, rest: Rest | None) -> float:
    """The longest: with all links shut, with those open that flow at rest, and with the unthrottled ones."""
    network, shape, steady = run.network, run.network._shape, run.steady if rest is None else rest.steady
    starts, ends = (np.r_[side["valves"], side["pumps"]] for side in (shape.starts, shape.ends))
    drop = np.abs(steady.pressure[starts] - steady.pressure[ends])
    flowing = np.abs(np.r_[steady.flow["valves"], steady.flow["pumps"]]) > _TRICKLE
    joined = flowing | (drop < 1.0)
    ways = {
        tuple(x) for x in (joined & False, joined, joined & (drop < _THROTTLED * np.ptp(steady.pressure)))
    }
    stores = store_compliances(run, rest)
    return max(
        slowest_period(shape, network.pipes, float(network.density), stores, np.array(way, bool))
        for way in ways
    )
