"""Laws and feedback on a network's valves and pumps.

Each link that one drives also gets an event that stands in for it: a law's samples, or feedback's first
value. The steady state, the mesh and the watch read that, and only the two solvers' steps read the driver
itself.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .. import checks
from ..controls import Feedback, Law, within_stops
from .events import FASTEST, Event
from .topology import Topology

Driver = Law | Feedback
_SAMPLES = 1024


class Driven(NamedTuple):
    """One link of a driver."""

    driver: Driver
    column: int


def split_schedule(schedule: PyTree) -> tuple[list[Event], tuple[Driver, ...]]:
    given = schedule if isinstance(schedule, Sequence) else [schedule]
    return [x for x in given if not isinstance(x, Driver)], tuple(x for x in given if isinstance(x, Driver))


def driven(drivers: Sequence[Driver], link: str) -> Driven | None:
    return next((Driven(x, x.link.index(link)) for x in drivers if x.link and link in x.link), None)


def loops(drivers: Sequence[Driver]) -> tuple[Feedback, ...]:
    return tuple(x for x in drivers if isinstance(x, Feedback))


def stops(topology: Topology, driver: Driver) -> np.ndarray:
    """The highest setting of each of its links."""
    return np.array([1.0 if name in topology.names["valves"] else FASTEST for name in driver.link or ()])


def settings_of(law: Law, most: np.ndarray, time: Array) -> Array:
    """At any times, with a last axis for the links."""
    return within_stops(law(time).reshape(*jnp.shape(time), len(most)), most)


def stand_ins(topology: Topology, driver: Driver) -> list[Event]:
    what = type(driver).__name__.lower()
    if driver.link is None:
        raise ValueError(f'On a network, a {what} needs the valves or pumps that it drives, as in link="V".')
    for name in driver.link:
        topology.links[name]
        topology.check_unregulated(name)
        if name not in topology.names["valves"] and name not in topology.names["pumps"]:
            raise ValueError(f"{what}.link is {name}, which is a plain pipe. Name a valve or a pump.")
    with jax.ensure_compile_time_eval():
        if isinstance(driver, Law):
            times = driver.duration * np.linspace(0, 1, _SAMPLES + 1)
            values = driver(times).reshape(len(times), -1)
            _check_law(driver, checks.known((times, values)), stops(topology, driver))
            values = within_stops(values, stops(topology, driver))
        else:
            for name in driver.sensors or ():
                topology.names["nodes"][name]
            times = driver.duration * np.arange(2)
            values = jnp.broadcast_to(driver.initial, (2, len(driver.link)))
        columns = list(values.T)
    return [
        Event(times, link=name, opening=x)
        if name in topology.names["valves"]
        else Event(times, link=name, speed=x)
        for name, x in zip(driver.link, columns, strict=True)
    ]


def _check_law(law: Law, seen: tuple[np.ndarray, np.ndarray] | None, most: np.ndarray) -> None:
    if seen is None:
        return
    times, values = seen
    if np.any(bad := ~np.isfinite(values) | (values > 10 * most)):
        at, column = np.argwhere(bad)[0]
        raise ValueError(
            f"law.function gives {values[at, column]:g} for {(law.link or ())[column]} at {times[at]:g} s. "
            f"Give finite fractions of 1, not percentages or rpm."
        )
