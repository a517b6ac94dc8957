"""Gives load cases the same events, in shape, by adding knots and events that change nothing."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import PyTree

from ... import checks
from ..events import IDLE_FROM, Event, Track, tracks
from ..network import Network, changed_in, with_columns
from ..origin import Origin, Pattern
from .anonymous import anonymous
from .fittings import with_check_valves


def pattern_of(networks: Sequence[Network]) -> Pattern:
    """For each thing that any of them moves, finds the most events in turn, and the most knots in one."""
    found: dict[tuple[bool, str, str], tuple[int, int]] = {}
    for track in (_joined(track) for network in networks for track in tracks(network.events)):
        count = len(track) + 1 if track[0].quantity == "trip" else len(track)  # a speed goes before a trip
        most, longest = found.get(track[0].key, (1, 2))
        found[track[0].key] = max(count, most), max(longest, *(len(x.times) for x in track))
    return tuple((key, *found[key]) for key in sorted(found))


def alike(network: Network, demands: np.ndarray | None = None) -> Network:
    """Fills the events up to the network's `origin.pattern`, for a solver alone. On NumPy leaves.

    An idle event on a demand reads 0, or else that node's entry of `demands`.
    """
    if not network.origin.pattern or network.drivers:
        return network
    own, events = {track[0].key: _joined(track) for track in tracks(network.events)}, []
    for key, count, knots in network.origin.pattern:
        track = own.pop(key, ())
        if not track or track[0].quantity == "trip":
            track = (_idle(network, key, demands), *track)
        events += _filled(track, count, knots)
    others = (event for track in own.values() for event in track)
    return _with_trips(network, (*events, *others))


def _joined(track: Track) -> Track:
    """Makes one event of those that follow each other. A restart stays apart, since its end has a meaning."""
    found = list(track[:1])
    for event in track[1:]:
        before = found[-1]
        if event.quantity == "trip" or len(found) > 1 or before.quantity == "trip":
            found.append(event)
            continue
        later = event.times > before.times[-1]
        times, values = np.r_[before.times, event.times[later]], np.r_[before.values, event.values[later]]
        found[-1] = before.moved(times, values)
    return tuple(found)


def _idle(network: Network, key: tuple[bool, str, str], demands: np.ndarray | None) -> Event:
    """Makes an event that leaves its link or its node as it is."""
    is_of_a_link, name, quantity = key
    value = 0.0
    if is_of_a_link:
        value = float(network[f"link.{name}.{quantity}"])
    elif quantity == "demand" and demands is not None:
        value = float(demands[network.topology.names["nodes"][name]])
    with checks.hosted():
        keys: dict[str, PyTree] = {"link" if is_of_a_link else "node": name, quantity: [value, value]}
        return Event([IDLE_FROM, 1.5 * IDLE_FROM], **keys)


def _with_trips(network: Network, events: tuple[Event, ...]) -> Network:
    """With those events, of whose trips only the network's own take a pump off its curve."""
    tripped = [x.target for x in network.events if x.quantity == "trip"]
    trips = network.pumps.trips * np.isin(network.names("pumps"), tripped)
    return with_columns(changed_in(network, events=events), "pumps", trips=trips)


def _filled(track: Track, count: int, knots: int) -> list[Event]:
    """A pump's events take turns, a speed and then a trip. One whose own do not keeps them as they are."""
    first = track[0]
    wanted = ["trip" if i % 2 else first.quantity for i in range(count)]
    if [event.quantity for event in track] != wanted[: len(track)]:
        return list(track)
    found = [event if event.quantity == "trip" else _with_knots(event, knots) for event in track]
    ones = np.ones(knots, first.times.dtype)
    for i in range(len(track), count):
        later = IDLE_FROM * (1 + i + np.cumsum(ones) / (2 * knots))
        with checks.hosted():
            found.append(Event(link=first.target, trip=later[0]) if i % 2 else first.moved(later, ones))
    return found


def _with_knots(event: Event, knots: int) -> Event:
    """The further ones lie on its first piece."""
    first = np.linspace(float(event.times[0]), float(event.times[1]), max(knots - len(event.times), 0) + 2)
    times = np.r_[first, event.times[2:]].astype(event.times.dtype)
    return event.moved(times, np.interp(times, event.times, event.values).astype(times.dtype))


def at_its_start(network: Network) -> Network:
    """With no more than its steady state needs, so that few programs serve all events. On NumPy leaves."""
    first = {
        kind: {name: np.array(getattr(network, kind).values[name]) for name in names}
        for kind, names in (("valves", ["opening"]), ("pumps", ["speed"]), ("nodes", ["demand", "leak"]))
    }
    for event in (track[0] for track in tracks(network.events) if track[0].quantity != "trip"):
        kind = {"opening": "valves", "speed": "pumps"}.get(event.quantity, "nodes")
        at = network.topology.names[kind][event.target]
        if event.quantity == "burst":
            first[kind]["leak"][at] += event.values[0]
        else:
            first[kind][event.quantity][at] = event.values[0]
    for name, curve in network.curves.items():
        at = network.topology.names["valves"][name]
        first["valves"]["opening"][at] = curve.capacity(first["valves"]["opening"][at])
    # A pump whose check valve can slam leaves its curve as one that trips does.
    tripped = [x.target for x in network.events if x.quantity == "trip"]
    slamming = network.names("check_valves") if network.check_valves.slam.shape[1] else []
    is_off_curve = np.isin(network.names("pumps"), [*tripped, *slamming])
    with checks.hosted():
        trips = tuple(Event(link=name, trip=0) for name in network.names("pumps") if is_off_curve.any())
    found = changed_in(with_check_valves(network, {}), events=trips, curves={})
    found = with_columns(found, "pumps", trips=network.pumps.trips * is_off_curve)
    for kind, values in first.items():
        found = with_columns(found, kind, **values)
    origin = Origin(follows_flow=network.origin.follows_flow)
    return anonymous(changed_in(found, origin=origin, drivers=(), source=None, out_of_service=None))
