"""Finds a prescribed flow that events would shut in, where no pipe or device could take it. On the host."""

import numpy as np

from .events import tracks
from .network import Network


def check_no_flow_is_trapped(network: Network) -> None:
    """Its pressure would be infinite. On NumPy leaves."""
    topology, nodes = network.topology, network.nodes
    takes = topology.fixed.copy()
    for kind, starts in topology.starts.items():
        if kind not in ("nodes", "valves", "pumps"):
            takes[starts] = takes[topology.ends[kind]] = True
    takes[: len(nodes.leak)] |= nodes.leak > 0
    moved = {track[0].key: track for track in tracks(network.events) if track[0].key[2] != "speed"}
    prescribed = nodes.demand < 0
    for _, name, quantity in moved:
        if quantity == "demand":
            prescribed[topology.names["nodes"][name]] = True
    if not (prescribed & ~takes[: len(prescribed)]).any():
        return
    starts, ends = topology.joins("valves", "pumps")
    for time in np.unique([0.0, *(t for track in moved.values() for event in track for t in event.times)]):
        now = {"opening": np.array(network.valves.opening), "demand": np.array(nodes.demand)}
        now["burst"] = 0 * now["demand"]
        for (of_link, name, quantity), track in moved.items():
            times, values = (
                np.concatenate([getattr(x, field) for x in track]) for field in ("times", "values")
            )
            now[quantity][topology.names["valves" if of_link else "nodes"][name]] = np.interp(
                time, times, values
            )
        through = np.r_[now["opening"] > 0, np.ones(len(topology.starts["pumps"]), bool)]
        zones = topology.zones(starts[through], ends[through])
        named = zones[: len(prescribed)]
        drains = (now["burst"] > 0) | (~prescribed & (now["demand"] > 0))
        flows = np.bincount(named, prescribed * now["demand"])[named]
        trapped = prescribed & (np.abs(flows) > 1e-12) & ~np.isin(named, zones[takes])
        trapped &= (flows > 0) | ~np.isin(named, named[drains])
        if trapped.any():
            at = int(np.argmax(trapped))
            name, around = (
                topology.names["nodes"][at],
                (zones[starts] == zones[at]) | (zones[ends] == zones[at]),
            )
            shut = ", ".join(topology.names["valves"][int(i)] for i in np.flatnonzero(around & ~through))
            raise ValueError(
                f"The {'inflow' if flows[at] < 0 else 'demand'} at {name} is a constant "
                f"{1e3 * abs(flows[at]):.4g} L/s, but at {time:g} s {shut} has shut it in with no pipe, so "
                f"its pressure would be infinite. Give {name} an event that brings its demand to 0, or model "
                f"what feeds it as a reservoir and a pump."
            )
