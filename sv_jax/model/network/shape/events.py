"""Gives load cases the same events, in shape, by adding knots and events that change nothing."""

from collections.abc import Sequence

import numpy as np

from ... import checks
from ..events import IDLE_FROM, Event, Track, tracks
from ..network import Network, changed_in, with_columns
from ..origin import Origin, Pattern
from .anonymous import anonymous


def pattern_of(networks: Sequence[Network]) -> Pattern:
    """For each link that any of them moves, the most events in turn, and the most knots in one."""
    found: dict[str, tuple[str, int, int]] = {}
    for track in (track for network in networks for track in tracks(network.events) if track[0].key[0]):
        _, link, quantity = track[0].key
        count, knots = len(track) + (track[0].quantity == "trip"), max(2, *(len(x.times) for x in track))
        _, most, longest = found.get(link, ("", 0, 0))
        found[link] = quantity, max(count, most), max(knots, longest)
    return tuple((link, *found[link]) for link in sorted(found))


def alike(network: Network) -> Network:
    """With the events of its `origin.pattern`, for a solver alone. On NumPy leaves.

    A pump's events take turns, a speed and then a trip. One whose own do not keeps them as they are.
    """
    if not network.origin.pattern or network.drivers:
        return network
    own, events = {track[0].target: track for track in tracks(network.events) if track[0].key[0]}, []
    for link, quantity, count, knots in network.origin.pattern:
        events += _filled(network, link, quantity, own.pop(link, ()), count, knots)
    others = (*(x for track in own.values() for x in track), *(x for x in network.events if not x.key[0]))
    return _with_trips(network, (*events, *others))


def _with_trips(network: Network, events: tuple[Event, ...]) -> Network:
    """With those events, of whose trips only the network's own take a pump off its curve."""
    tripped = [x.target for x in network.events if x.quantity == "trip"]
    trips = network.pumps.trips * np.isin(network.names("pumps"), tripped)
    return with_columns(changed_in(network, events=events), "pumps", trips=trips)


def _filled(network: Network, link: str, quantity: str, track: Track, count: int, knots: int) -> list[Event]:
    with checks.hosted():
        moving = Event([0, 1], link=link, **{quantity: [0, 0]})  # pyright: ignore[reportArgumentType]
        trip = Event(link=link, trip=0)
    like = np.ones(knots, moving.times.dtype)
    if not track or track[0].quantity == "trip":
        track = (moving.moved(np.cumsum(like) - 1, like * network[f"link.{link}.{quantity}"]), *track)
    wanted = ["trip" if quantity == "speed" and i % 2 else quantity for i in range(count)]
    if [x.quantity for x in track] != wanted[: len(track)]:
        return list(track)
    found = [x if x.quantity == "trip" else _with_knots(x, knots) for x in track]
    for i, kind in list(enumerate(wanted))[len(track) :]:
        later = IDLE_FROM * (i + np.cumsum(like) / (2 * knots))
        found.append(trip.moved(later[:1], later[:1]) if kind == "trip" else moving.moved(later, like))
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
    pumps = network.names("pumps") * any(x.quantity == "trip" for x in network.events)
    with checks.hosted():
        found = _with_trips(network, tuple(Event(link=name, trip=0) for name in pumps))
    for kind, values in first.items():
        found = with_columns(found, kind, **values)
    origin = Origin(follows_flow=network.origin.follows_flow)
    return anonymous(changed_in(found, origin=origin, drivers=(), source=None))
