"""Pumps restated. Suter's curves are joined to each pump's own on the host, into fine tables."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...model.checks import Reals
from ...model.devices.fields import is_given
from ...model.devices.suter import FADE, SPECIFIC_SPEEDS, published
from ...model.fluid import GRAVITY
from ...model.network.equations.pumping import leaving_their_curves, tripped
from ...model.network.network import Network

_ANGLES = np.linspace(0, 360, 16 * 88 + 1)  # which take in those of the published curves
_FEWEST_STEPS = 8.0  # in which a rotor can lose its speed

Each = Float[np.ndarray, " pumps"]


class Wheels(NamedTuple):
    """At `_ANGLES`, and times α² + v²: the gain (Pa), and the rate at which the speed falls without power."""

    gain: Float[np.ndarray, "pumps angles"]
    slowing: Float[np.ndarray, "pumps angles"]
    duty: Each
    own_to: Each  # the flow at full speed up to which its own curve holds
    own_from: Each  # and from which: 0, or for one that never leaves it far below
    run_down: Each

    def read(self, table: Reals, flow: Array, speed: Array) -> Array:
        v = flow / self.duty
        place = (jnp.arctan2(v, speed + (abs(speed) < 1e-12) * 2e-12) / (2 * np.pi) + 0.5) * (
            len(_ANGLES) - 1
        )
        index = jnp.clip(place.astype(int), 0, len(_ANGLES) - 2)
        low, high = jnp.take_along_axis(table, index[:, None] + np.arange(2), axis=1).T
        return (speed**2 + v**2) * (low + (place - index) * (high - low))

    def losing(self, flow: Array, speed: Array, step: Array) -> Array:
        """−dα/dt, of a rotor that is never so light that a step overshoots."""
        quickness = _FEWEST_STEPS * step * jnp.hypot(speed, flow / self.duty) / self.run_down
        return self.read(self.slowing, flow, speed) / (1 + quickness**4) ** 0.25

    def free_speed(self, pump: int, flow: Reals) -> float:
        """At which that flow alone would turn it. On the host."""
        half = (_ANGLES > 180 if flow > 0 else _ANGLES < 180) & (_ANGLES % 360 > 0)
        angle = np.radians(_ANGLES[half][np.argmin(np.abs(self.slowing[pump, half]))] - 180)
        return float(flow / self.duty[pump] / np.tan(angle))


class Outage(NamedTuple):
    pump: np.ndarray
    trip: np.ndarray
    restart: Reals  # the first and the last time of the next event


class Pumps(NamedTuple):
    starts: Float[np.ndarray, "pumps pieces"]
    terms: Float[np.ndarray, "pumps pieces 3"]
    speed: Each  # the first
    idle: np.ndarray  # shut until it turns
    wheels: Wheels | None
    outages: tuple[Outage, ...]

    def loss(self, flow: Array, speed: Array) -> Array:
        later = self.starts[:, 1:]
        piece = jnp.sum((flow[:, None] >= speed[:, None] * later) & (later < 1e29), axis=1)
        a, b, c = jnp.take_along_axis(self.terms, piece[:, None, None], axis=1)[:, 0].T
        gain = a * speed**2 + b * speed * flow + c * flow**2
        if (wheels := self.wheels) is None:
            return -gain
        own = (wheels.own_from < 0) | ((flow >= 0) & (flow <= speed * wheels.own_to) & (wheels.own_to > 0))
        return -jnp.where(own, gain, wheels.read(wheels.gain, flow, speed))

    def turning(self, asked: Array, speed: Array, losing: Array, time: Array, step: Array) -> Array:
        """At `time`, from the speed a step before and the rate at which it would fall without power."""
        found = asked
        for pump, trip, (begins, ends) in self.outages:
            free = jnp.where(time - trip < step, asked - (time - trip) * losing, speed - step * losing)
            free = jnp.where(time >= begins, jnp.maximum(free, asked), free)
            found = jnp.where((jnp.arange(len(asked)) == pump) & (time > trip) & (time < ends), free, found)
        return found


def pumps_of(network: Network, speed: Each) -> Pumps:
    given, wheels = network.pumps, None
    used = np.asarray(leaving_their_curves(network) | is_given(given.suter).any(axis=(1, 2)))
    if used.any() or tripped(network):
        tables = [
            _wheel(network, i) if uses else (0 * _ANGLES, 0 * _ANGLES, 0.0, 1.0)
            for i, uses in enumerate(used)
        ]
        gain, slowing, own_to, run_down = map(np.array, zip(*tables, strict=True))
        wheels = Wheels(gain, slowing, given.duty, own_to, used - 1.0, run_down)
    outages = tuple(
        Outage(
            np.asarray(pump),
            np.asarray(event.times[0]),
            np.full(2, np.inf) if later is None else later.times[[0, -1]],
        )
        for pump, track in tripped(network).items()
        for event, later in zip(track, (*track[1:], None), strict=True)
        if event.quantity == "trip"
    )
    idle = (speed == 0) & network.topology.checked
    return Pumps(given.starts, float(network.density) * GRAVITY * given.terms, speed, idle, wheels, outages)


def _rows(table: np.ndarray) -> np.ndarray:
    return table[is_given(table[:, 0])]


def _suter(network: Network, pump: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The angles, WH and WB."""
    given = network.pumps
    if len(own := _rows(given.suter[pump])):
        return own[:, 0], own[:, 1], own[:, 2]
    rpm, wanted = given.rated_speed[pump] * 60 / (2 * np.pi), given.specific_speed[pump]
    wanted = wanted if is_given(wanted) else rpm * np.sqrt(given.duty[pump]) / given.duty_head[pump] ** 0.75
    angles, curves = published()
    head, torque = np.tensordot([np.interp(wanted, SPECIFIC_SPEEDS, x) for x in np.eye(3)], curves, 1).T
    return angles, head, torque


def _wheel(network: Network, pump: int) -> tuple[np.ndarray, np.ndarray, float, float]:
    given, weight = network.pumps, float(network.density) * GRAVITY
    duty, rated_head, runout = given.duty[pump], given.duty_head[pump], given.runout[pump]
    (angles, head, torque), has_own = _suter(network, pump), len(_rows(given.suter[pump])) > 0

    def own_head(flows: np.ndarray) -> np.ndarray:
        pieces = np.searchsorted(given.starts[pump], flows, "right") - 1
        return np.array(
            [np.polyval(given.terms[pump, i, ::-1], q) for i, q in zip(pieces, flows, strict=True)]
        )

    def suter_form(flows: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return 180 + np.degrees(np.arctan(flows / duty)), values / (1 + (flows / duty) ** 2)

    def joined(curve: np.ndarray, at: np.ndarray, own: np.ndarray) -> np.ndarray:
        excess = np.interp(
            _ANGLES, np.r_[at[0] - FADE, at, at[-1] + FADE], np.r_[0, own - np.interp(at, angles, curve), 0]
        )
        return np.interp(_ANGLES, angles, curve) + excess

    if has_own and len(_rows(given.points[pump])) == 1:
        heads, runout = np.interp(_ANGLES, angles, head), -1.0
    else:
        ends = np.array([0, runout])
        heads = joined(head, *suter_form(ends, own_head(ends) / rated_head))

    rated_power = weight * duty * rated_head / given.efficiency[pump]
    if not has_own:
        flows = duty * np.tan(np.radians(angles[(pumping := (angles > 180) & (angles < 269))] - 180))
        lifting = suter_form(flows, flows * own_head(flows) / (duty * rated_head))[1]
        torque[pumping] = np.where(lifting > 0, np.maximum(torque[pumping], lifting), torque[pumping])
    flows, powers = _rows(given.power_curve[pump]).T
    if len(rows := _rows(given.efficiency_curve[pump])):
        flows, powers = rows[:, 0], weight * rows[:, 0] * own_head(rows[:, 0]) / rows[:, 1]
    torques = (
        joined(torque, *suter_form(flows, powers / rated_power))
        if len(flows)
        else np.interp(_ANGLES, angles, torque)
    )
    run_down = float(given.inertia[pump] * given.rated_speed[pump] ** 2 / rated_power) or 1.0
    return weight * rated_head * heads, torques / run_down, float(runout), run_down
