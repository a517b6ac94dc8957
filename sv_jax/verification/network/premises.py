"""Doubts on what a run rests on: that its events act on something, and its pumps and valves as they would."""

import math

import numpy as np

from ...model.network.events import Event, last_moment
from ...model.network.extremes import NetworkEnvelope
from ...model.network.network import Network
from ...model.network.origin import Regulator
from ...model.network.points import points_of
from ...model.pipe import GRAVITY
from ..conditions import Doubt
from .operation import Operation, reading_places
from .run import Run

_STILL = 1e-3  # m/s in the narrowest pipe, which is no flow to act on
_NEAR_DUTY = (0.65, 1.35)  # of the duty flow, between which torque goes nearly as the speed squared
_STRAY, _LEAST_STRAY = 0.05, 1.0  # of a regulator's setting, and in m


def _trickle(network: Network) -> float:
    return _STILL * math.pi / 4 * float(network.pipes.diameter.min()) ** 2


def _begun(run: Run) -> list[Event]:
    events = (x for x in run.network.events if x.quantity == "trip" or last_moment([x]) > 0)
    return [event for event in events if run.step_before(event.times[0]) <= run.done]


def idle_events(run: Run) -> list[Doubt]:
    """Those that stop a flow which has not run, or start one which never does."""
    network, places, doubts = run.network, reading_places(run.network), []
    names = network.topology.names
    for event in _begun(run):
        name, stops = event.target, event.quantity == "trip" or np.all(np.diff(event.values) <= 0)
        if event.quantity == "burst":
            point = points_of(network.topology, run.mesh).of_node[names["nodes"][name]]
            if run.gauge[point] + run.seen.surge.highest[point] <= 0:
                reason = f"Node {name} has no pressure, so its burst lets nothing out. Check its elevation."
                doubts.append(Doubt("start", f"node.{name}.elevation", reason))
        if not event.key[0]:
            continue
        kind = "valves" if event.quantity == "opening" else "pumps"
        seen = run.moments[run.step_before(event.times[0])].readings if stops else run.seen.readings
        at = places[kind][names[kind][name]]
        if max(seen.highest[at], -seen.lowest[at]) > _trickle(network):
            continue
        what = (
            f"The {kind[:-1]} {name} passes no flow{f' before {event.times[0]:g} s' * bool(stops)}, so its "
        )
        what += f"{'trip' if event.quantity == 'trip' else 'event'} has nothing to act on."
        if kind == "pumps":
            remedy = f"Check link.{name}.head or curve against the lift, and that its way is open."
        else:
            remedy = f"Check the heads on both sides of link.{name}, and that its way is open."
        doubts.append(Doubt("start", f"link.{name}{'.head' * (kind == 'pumps')}", f"{what} {remedy}"))
    return doubts


def trips_off_duty(run: Run) -> list[Doubt]:
    network, doubts = run.network, []
    for move in run.replay.devices.moves:
        moment = run.moments.get(run.step_before(move.event.times[0]))
        if move.coasting is None or moment is None:
            continue
        name, flow = move.event.target, moment.through[len(network.names("valves")) + move.place]
        share = flow / max(move.coasting[0] * network.pumps.duty[move.place], 1e-30)
        if flow > _trickle(network) and not _NEAR_DUTY[0] <= share <= _NEAR_DUTY[1]:
            reason = (
                f"The pump {name} trips at {share:.0%} of its duty flow. Its torque is taken to go as its "
                f"speed squared, which is sound from {_NEAR_DUTY[0]:.0%} to {_NEAR_DUTY[1]:.0%} only, and "
                f"understates the surge beyond. Check link.{name}.flow and head, or give its run-down as an "
                "event with times and speed."
            )
            doubts.append(Doubt("assumptions", f"link.{name}.flow", reason))
    return doubts


def frozen_regulators(network: Network) -> list[Regulator]:
    """Those that no event moves."""
    moved = {event.target for event in network.events if event.key[0]}
    return [one for one in network.origin.regulators if one.link not in moved]


def stray_regulators(network: Network, envelope: NetworkEnvelope, operation: Operation) -> list[Doubt]:
    doubts = []
    for one in frozen_regulators(network):
        if (strays := _straying(network, envelope, operation, one)) is not None:
            reason = (
                f"The {one.kind} {one.link} is frozen, but would move: {strays}. Give link.{one.link} an "
                "event with the opening that it would take, or a kv of its own to make it a plain valve."
            )
            doubts.append(Doubt("assumptions", f"link.{one.link}", reason))
    return doubts


def _straying(
    network: Network, envelope: NetworkEnvelope, operation: Operation, one: Regulator
) -> str | None:
    topology, weight = network.topology, float(network.density) * GRAVITY
    valve, flow, link = topology.names["valves"][one.link], operation.flow, topology.links[one.link]
    sides = envelope.points_of_nodes[[topology.starts["valves"][valve], topology.ends["valves"][valve]]]
    lows, highs = (envelope.elevation[sides] + x[sides] / weight for x in (envelope.lowest, envelope.highest))
    if one.kind in ("PRV", "PSV"):
        side = int(one.kind == "PRV")
        slack = max(_STRAY * (one.setting - envelope.elevation[sides[side]]), _LEAST_STRAY)
        above, below = highs[side] > one.setting + slack, lows[side] < one.setting - slack
        closes, opens = (above, below) if one.kind == "PRV" else (below, above)
        closes, opens = closes and one.state != "shut", opens and one.state != "open" and highs[0] > lows[1]
        if not (closes or opens):
            return None
        reached = highs[side] if closes == (one.kind == "PRV") else lows[side]
        return f"the head that it holds reaches {reached:.4g} m, against a setting of {one.setting:.4g} m"
    # The others are frozen at one flow, and follow another law away from it.
    held = one.setting if one.kind == "FCV" else flow.steady[link]
    slack = max(_STRAY * abs(held), _trickle(network))
    above, below = flow.highest[link] > held + slack, flow.lowest[link] < held - slack
    if not (above or (below and one.state == "active")):
        return None
    reached = (flow.highest if above else flow.lowest)[link]
    return f"its flow reaches {1e3 * reached:.4g} L/s, from {1e3 * flow.steady[link]:.4g} L/s"
