"""Finds a prescribed flow that events would shut in. On the host."""

import numpy as np

from .events import tracks
from .network import Network
from .topology import LINKS


def check_no_flow_is_trapped(network: Network) -> None:
    """On NumPy leaves."""
    _check_bare_nodes(network)
    if network.watch == "end":
        _check_last_inflows(network)


def _check_last_inflows(network: Network) -> None:
    """Once the events are over, each inflow needs a way out, or its pressure grows without end."""
    topology, named = network.topology, len(network.nodes.demand)
    last = {"opening": np.array(network.valves.opening), "demand": np.array(network.nodes.demand)}
    last["burst"] = np.zeros(named)
    for *_, event in tracks([x for x in network.events if x.quantity in last]):
        at = topology.names["valves" if event.key[0] else "nodes"][event.target]
        last[event.quantity][at] = event.values[-1]
    if not (inflows := last["demand"] < 0).any():
        return
    from scipy.sparse import coo_array, csgraph  # slow to load

    outside, sinks = topology.nodes, topology.fixed.copy()
    sinks[:named] |= (last["demand"] > 0) | (last["burst"] > 0) | (network.nodes.leak > 0)
    for kind in (name for name, kind in topology.present.items() if kind.direction >= 0):
        sinks[topology.starts[kind]] = True
    starts, ends = topology.joins(*LINKS)
    pipes, pumps = (np.ones(len(topology.names[kind]), bool) for kind in ("pipes", "pumps"))
    forward = np.r_[pipes, last["opening"] > 0, pumps]
    backward = forward & np.r_[pipes, ~topology.one_way, ~topology.checked]
    # Against the flow, from the outside in.
    rows = np.r_[ends[forward], starts[backward], np.full(sinks.sum(), outside)]
    columns = np.r_[starts[forward], ends[backward], np.flatnonzero(sinks)]
    graph = coo_array((np.ones(len(rows)), (rows, columns)), shape=(outside + 1,) * 2).tocsr()
    drained = csgraph.breadth_first_order(graph, outside, return_predecessors=False)
    if len(trapped := np.setdiff1d(np.flatnonzero(inflows), drained)):
        name, flow = topology.names["nodes"][int(trapped[0])], -last["demand"][trapped[0]]
        raise ValueError(
            f"The inflow at {name} is a constant {1e3 * flow:.4g} L/s, but once the events are over it has "
            f"no way out, so its pressure would grow without end. Give {name} an event that brings its "
            "demand to 0, or model what feeds it as a reservoir and a pump."
        )


def _check_bare_nodes(network: Network) -> None:
    """With no pipe to take it even for a moment, its pressure would be infinite."""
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
