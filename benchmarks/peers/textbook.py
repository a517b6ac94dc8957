"""Characteristics on a small network as the textbooks have it, sharing no code with sv-jax.

Heads and flows, explicit friction, no interpolation: each pipe takes a whole number of `BEAT`s to cross.
Pumps lift from a sump into a node, and valves discharge from a node to a fixed head.
"""

import dataclasses
import math
from typing import NamedTuple

import numba
import numpy as np
from scipy.optimize import fsolve

G, AIR = 9.80665, 101325 / 9806.65  # m of water
BEAT = 0.01  # s
_STILL = 0.3  # of the whole swing, that the last half of the run stays within


@dataclasses.dataclass
class Place:
    """A node, in SI. Sizes that are 0 are not there."""

    elevation: float
    head: float = math.nan
    demand: float = 0.0
    gas: float = 0.0
    tank: float = 0.0  # its area
    throttle: float = 0.0  # m of head for each (m³/s)², into the vessel or the tank
    sump: float = 0.0
    duty_flow: float = 0.0
    duty_head: float = 0.0
    inertia: float = 0.0
    trip: float = math.inf
    outlet: float = 0.0
    valve: float = 0.0  # m³/s for each √m of head
    shuts_from: float = math.inf
    shuts_in: float = 1.0


class Run(NamedTuple):
    """Of a pipe: its two nodes, and its length, diameter, wave speed and Darcy factor."""

    start: int
    end: int
    length: float
    diameter: float
    speed: float
    friction: float


class Truth(NamedTuple):
    """Pressure heads at all points, and the volume that each node's store has taken in."""

    steady: np.ndarray
    highest: np.ndarray
    lowest: np.ndarray
    heads: np.ndarray  # steady, at the nodes
    most: np.ndarray
    least: np.ndarray
    seconds: float


_FIELDS = [field.name for field in dataclasses.fields(Place)]
_NODE = np.dtype([(name, float) for name in (*_FIELDS, "first", "halving", "now", "filling", "stored")])
RATED_SPEED, EFFICIENCY, EXPONENT = 150.0, 0.75, 1.2


def _steady(places: list[Place], runs: list[Run]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Heads, the pipes' flows and the pumps' flows."""
    start, end = (np.array([run[i] for run in runs]) for i in (0, 1))
    loss = np.array([8 * x.friction * x.length / (G * math.pi**2 * x.diameter**5) for x in runs])

    def residual(x: np.ndarray) -> np.ndarray:
        head, flow, own = np.split(x, [len(places), len(places) + len(runs)])
        brought = np.bincount(end, flow, len(places)) - np.bincount(start, flow, len(places))
        at_nodes, at_ends = [], []
        for one, h, q, pipes in zip(places, head, own, brought, strict=True):
            at_nodes.append(1e3 * (pipes + q - one.demand) if math.isnan(one.head) else h - one.head)
            if one.duty_flow:
                at_ends.append(one.sump + one.duty_head * (4 - q * abs(q) / one.duty_flow**2) / 3 - h)
            else:
                at_ends.append(h - one.outlet + q * abs(q) / one.valve**2 if one.valve else q)
        return np.r_[at_nodes, at_ends, head[start] - head[end] - loss * flow * np.abs(flow)]

    guess = np.r_[[50.0] * len(places), [0.05] * len(runs), [x.duty_flow or -0.05 for x in places]]
    found = fsolve(residual, guess, xtol=1e-12, full_output=True)[0]
    if np.abs(residual(found)).max() > 1e-6:
        raise ArithmeticError("no steady state")
    head, flow, own = np.split(found, [len(places), len(places) + len(runs)])
    return head, flow, own


def solve(places: list[Place], runs: list[Run], step: float, least: float, most: float) -> Truth:
    """In steps of at most `step`: for the `least` time, and on until it is still or the `most` has passed."""
    step, (head, flow, pumped) = BEAT / math.ceil(BEAT / step), _steady(places, runs)
    nodes = np.zeros(len(places), _NODE)
    for name in _FIELDS:
        nodes[name] = [getattr(one, name) for one in places]
    nodes["first"] = nodes["now"] = head
    power = 1000 * G * pumped * (head - nodes["sump"]) / EFFICIENCY
    nodes["halving"] = nodes["inertia"] * RATED_SPEED**2 / np.maximum(power, 1e-9)

    counts = np.array([round(run.length / run.speed / step) for run in runs])
    area = np.array([math.pi / 4 * run.diameter**2 for run in runs])
    impedance = np.array([run.speed for run in runs]) / (G * area)
    loss = np.array([x.friction * x.length / (2 * G * x.diameter) for x in runs]) / (counts * area**2)
    joins, first = np.array([run[:2] for run in runs]), np.r_[0, np.cumsum(counts + 1)]

    def along(values: np.ndarray) -> np.ndarray:
        return np.concatenate([np.linspace(*values[j], n + 1) for j, n in zip(joins, counts, strict=True)])

    h, q, ground = along(head), np.repeat(flow, counts + 1), along(nodes["elevation"])
    steady, done, until = h - ground, 0, round(least / step)
    high, low = (np.r_[h, nodes["stored"]] for _ in range(2))
    while True:
        top, bottom = (np.r_[h, nodes["stored"]] for _ in range(2))
        _march(nodes, joins, first, impedance, loss, h, q, step, done, until, top, bottom)
        high, low, done, until = np.maximum(high, top), np.minimum(low, bottom), until, 2 * until
        if np.max((top - bottom)[: len(h)]) < _STILL * np.max((high - low)[: len(h)]) or done * step >= most:
            n = len(h)
            return Truth(steady, high[:n] - ground, low[:n] - ground, head, high[n:], low[n:], done * step)


@numba.njit(cache=True)
def _surplus(node, x, brought, admittance, time, step):  # noqa: ANN001, ANN202
    """What flows into a node and finds no way out, and its head. `x` is that head, or the flow to its
    store."""
    head, filling = x, 0.0
    if node.gas or node.tank:
        filling, stored = x, node.stored + step * (node.filling + x) / 2
        head = node.first + node.throttle * x * abs(x)
        if node.tank:
            head += stored / node.tank
        else:
            squeezed = (node.gas / max(node.gas - stored, 1e-9)) ** EXPONENT
            head += (node.first - node.elevation + AIR) * (squeezed - 1)
    surplus = brought - admittance * head - filling
    if node.demand:
        surplus -= node.demand * math.sqrt(max(head - node.elevation, 0.0) / (node.first - node.elevation))
    if node.duty_flow:
        speed = 1 / (1 + max(time - node.trip, 0.0) / node.halving)
        surplus += node.duty_flow * math.sqrt(
            max(4 * speed**2 - 3 * (head - node.sump) / node.duty_head, 0.0)
        )
    if node.valve:
        opening = min(max(1 - (time - node.shuts_from) / node.shuts_in, 0.0), 1.0)
        surplus -= (
            opening * node.valve * math.copysign(math.sqrt(abs(head - node.outlet)), head - node.outlet)
        )
    return surplus, head


@numba.njit(cache=True)
def _balance(node, brought, admittance, time, step):  # noqa: ANN001, ANN202
    """The surplus falls as x rises, so a bracket and false position find where it is 0."""
    stores = node.gas or node.tank
    a = node.filling if stores else node.now
    at_a, head = _surplus(node, a, brought, admittance, time, step)
    b = a + at_a / (1.0 if stores else admittance)
    at_b, x = at_a, a
    for count in range(200):
        if abs(at_b) < 1e-11:
            break
        new = b - at_b * (b - a) / (at_b - at_a) if count else b
        at_new, head = _surplus(node, new, brought, admittance, time, step)
        if count and at_new * at_b < 0:
            a, at_a = b, at_b
        elif count:
            at_a /= 2
        b, at_b, x = new, at_new, new
    if stores:
        node.stored += step * (node.filling + x) / 2
        node.filling = x
    node.now = head


@numba.njit(cache=True, fastmath={"contract", "nsz", "arcp", "reassoc"})
def _march(nodes, joins, first, impedance, loss, h, q, step, done, until, top, bottom):  # noqa: ANN001, ANN202
    forward, backward = np.empty(len(h)), np.empty(len(h))
    brought, admittance = np.empty(len(nodes)), np.empty(len(nodes))
    for n in range(done + 1, until + 1):
        brought[:], admittance[:] = 0.0, 0.0
        for k in range(len(joins)):
            a, z, b, r = first[k], first[k + 1], impedance[k], loss[k]
            hs, qs, plus, minus = h[a:z], q[a:z], forward[a:z], backward[a:z]
            for i in range(len(hs)):
                carried = (b - r * abs(qs[i])) * qs[i]
                plus[i], minus[i] = hs[i] + carried, hs[i] - carried
            for i in range(len(hs) - 2):
                hs[i + 1], qs[i + 1] = (plus[i] + minus[i + 2]) / 2, (plus[i] - minus[i + 2]) / (2 * b)
            brought[joins[k, 0]] += minus[1] / b
            brought[joins[k, 1]] += plus[-2] / b
            admittance[joins[k, 0]] += 1 / b
            admittance[joins[k, 1]] += 1 / b
        for j in range(len(nodes)):
            if np.isnan(nodes[j].head):
                _balance(nodes[j], brought[j], admittance[j], n * step, step)
            at = len(h) + j
            top[at], bottom[at] = max(top[at], nodes[j].stored), min(bottom[at], nodes[j].stored)
        for k in range(len(joins)):
            a, z = first[k], first[k + 1] - 1
            h[a], h[z] = nodes[joins[k, 0]].now, nodes[joins[k, 1]].now
            q[a], q[z] = (h[a] - backward[a + 1]) / impedance[k], (forward[z - 1] - h[z]) / impedance[k]
        for i in range(len(h)):
            top[i] = h[i] if h[i] > top[i] else top[i]
            bottom[i] = h[i] if h[i] < bottom[i] else bottom[i]
