"""A network's pumps in four quadrants: which curves each one has, and when it is without power."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...checks import Reals, namespace
from ...devices import pump, suter
from ...devices.fields import NOT_GIVEN, is_given
from ...devices.rotor import Rotors
from ...devices.tables import filled, piecewise
from ...fluid import GRAVITY
from ..columns import Columns
from ..events import Track, tracks
from ..network import Network

Rows = Float[Array, "pumps rows"]


def tripped(network: Network) -> dict[int, Track]:
    """The events of each pump that trips, by its index."""
    found = (track for track in tracks(network.events) if any(x.quantity == "trip" for x in track))
    return {network.topology.names["pumps"][track[0].target]: track for track in found}


def _may_leave(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """Whether each pump can pass flow backward, and whether it has a trip."""
    topology, each = network.topology, np.arange(len(network.topology.checked))
    slamming = topology.fitted["check_valves"] - len(topology.names["valves"])
    can_slam = np.isin(each, slamming) & (network.check_valves.slam.shape[1] > 0)
    return ~topology.checked | can_slam, np.isin(each, list(tripped(network)))


def leaving_their_curves(network: Network) -> Reals:
    reverses, trips = _may_leave(network)
    return ((network.pumps.trips > 0) & trips) | reverses


def specific_speeds(pumps: Columns) -> Reals:
    """0 where there is nothing to tell it by, which stands for a radial pump."""
    at_duty = suter.specific_speed(pumps.rated_speed, pumps.duty, pumps.duty_head)
    return namespace(pumps.specific_speed, at_duty).where(
        is_given(pumps.specific_speed), pumps.specific_speed, at_duty
    )


def _curves(pumps: Columns) -> tuple[Rows, Rows, Rows]:
    """The angles, WH and WB."""
    angles, curves = suter.published()
    found = suter.blended(np.array(suter.SPECIFIC_SPEEDS), curves, jnp.asarray(specific_speeds(pumps)))
    table = jnp.concatenate([angles[:, None] + 0 * found[..., :1], found], axis=-1)
    if own := pumps.suter.shape[1]:
        more = own - len(angles)
        table = filled(
            jnp.pad(pumps.suter, ((0, 0), (0, max(-more, 0)), (0, 0)), constant_values=NOT_GIVEN),
            jnp.pad(table, ((0, 0), (0, max(more, 0)), (0, 0)), mode="edge"),
        )
    return table[..., 0], table[..., 1], table[..., 2]


def _has_own(pumps: Columns) -> Array:
    return jnp.any(is_given(pumps.suter), axis=(1, 2))


def _heads_at(pumps: Columns, flows: Rows) -> Rows:
    """By their own curves, at full speed."""
    return jax.vmap(lambda q: pump.gain(pumps.starts, pumps.terms, jnp.ones_like(q), q), 1, 1)(flows)


def quadrants_of(network: Network) -> suter.Quadrants | None:
    pumps, used = network.pumps, leaving_their_curves(network)
    if not (np.any(_may_leave(network)) or pumps.suter.shape[1]):
        return None
    angles, heads, _ = _curves(pumps)
    ends = jnp.stack([0 * pumps.duty, pumps.runout], axis=1)
    v = ends.T / pumps.duty
    own = _heads_at(pumps, ends).T / (pumps.duty_head * (1 + v**2))
    excess = own - jnp.stack([piecewise(angles, heads, suter.angle(x, 1 + 0 * x)) for x in v])
    # A parabola through one point says less than the pump's own Suter curves do.
    whole = _has_own(pumps) & (jnp.sum(is_given(pumps.points[..., 0]), axis=1) == 1)
    runout = jnp.where(whole, -1.0, v[1])
    return suter.Quadrants(
        _has_own(pumps) | used,
        angles,
        heads,
        pumps.duty,
        network.density * GRAVITY * pumps.duty_head,
        runout,
        suter.angle(runout, 1 + 0 * runout),
        jnp.where(whole, 0.0, excess),
    )


def rotors_of(network: Network) -> Rotors | None:
    if not (found := tripped(network)):
        return None
    pumps, weight = network.pumps, network.density * GRAVITY
    rated = weight * pumps.duty * pumps.duty_head / pumps.efficiency
    angles, _, torques = _curves(pumps)
    # Nowhere on its own curve is a pump more efficient than at its duty point.
    v = jnp.tan(jnp.radians(jnp.clip(angles, 180.0, 269.0) - 180))
    lifting = v * _heads_at(pumps, v * pumps.duty[:, None]) / (pumps.duty_head[:, None] * (1 + v**2))
    torques = jnp.where((lifting > jnp.maximum(torques, 0.0)) & ~_has_own(pumps)[:, None], lifting, torques)

    flows, powers, stated = _powers(network)
    v = flows / pumps.duty[:, None]
    own_angles = suter.angle(v, 1 + 0 * v)
    excess = powers / (rated[:, None] * (1 + v**2)) - jax.vmap(piecewise, (None, None, 1), 1)(
        angles, torques, own_angles
    )
    run_down = pumps.inertia * pumps.rated_speed**2 / rated
    outages = _outages([found.get(i, ()) for i in range(len(rated))])
    return Rotors(
        angles,
        torques,
        own_angles,
        stated[:, None] * excess,
        pumps.duty,
        jnp.where(run_down > 0, run_down, 1.0),
        *outages,
    )


def _powers(network: Network) -> tuple[Rows, Rows, Array]:
    """The flows and shaft powers of each pump's curve, and whether it has one."""
    pumps = network.pumps
    tables = (pumps.power_curve, pumps.efficiency_curve)
    rows, (by_power, by_efficiency) = (
        max(x.shape[1] for x in tables),
        (jnp.any(is_given(x), axis=(1, 2)) for x in tables),
    )
    if not rows:
        return pumps.power_curve[..., 0], pumps.power_curve[..., 1], by_power
    power, efficiency = (
        filled(jnp.pad(x, ((0, 0), (0, rows - x.shape[1]), (0, 0)), constant_values=NOT_GIVEN), 1.0)
        for x in tables
    )
    flows = jnp.where(by_power[:, None], power[..., 0], efficiency[..., 0])
    lifted = network.density * GRAVITY * flows * _heads_at(pumps, flows)
    return (
        flows,
        jnp.where(by_power[:, None], power[..., 1], lifted / efficiency[..., 1]),
        by_power | by_efficiency,
    )


def _outages(of_pumps: list[Track]) -> Float[Array, "3 pumps trips"]:
    """When each trips, and when the next event begins and ends."""
    rows = [
        [
            [event.times[0], *([NOT_GIVEN] * 2 if later is None else (later.times[0], later.times[-1]))]
            for event, later in zip(track, (*track[1:], None), strict=False)
            if event.quantity == "trip"
        ]
        for track in of_pumps
    ]
    most = max(map(len, rows))
    return jnp.moveaxis(jnp.array([row + [[NOT_GIVEN] * 3] * (most - len(row)) for row in rows]), -1, 0)
