"""The method of characteristics: a second solver that shares no numerics with the first.

    along dl/dt = +c:  p + (Z + R|v_A|)·v = p_A + Z·v_A
    along dl/dt = −c:  p − (Z + R|v_B|)·v = p_B − Z·v_B

Pressure and flow share their nodes, the control is sampled rather than averaged, and the cost uses the
trapezoid rule. Only the definitions of the inputs are common to both solvers.
"""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..dynamics.cost import power
from ..dynamics.setup import SETTLING_TRAVELS, set_up
from ..model import checks, resolution
from ..model.envelope import Envelope, vapour_message
from ..model.line import ATMOSPHERE, GRAVITY, Pipeline
from ..model.objectives import AbstractObjective, Stations, as_objective
from ..model.profiles import Profiles
from ..model.schedule import Control, Stroke
from ..model.valve import Valve
from .reaches import cut

AGREEMENT = 0.02
_TRACE = 4096  # samples of the valve pressure


class Verification(eqx.Module):
    """A schedule replayed by the method of characteristics. Pressures are gauge, in Pa."""

    cost: float
    envelope: Envelope
    times: Float[np.ndarray, " samples"]
    valve_pressure: Float[np.ndarray, " samples"]
    warnings: tuple[str, ...] = eqx.field(static=True)

    @property
    def max_pressure(self) -> float:
        return float(self.envelope.highest.max())

    @property
    def min_pressure(self) -> float:
        return float(self.envelope.lowest.min())

    @property
    def surge(self) -> float:
        """The largest rise over static pressure anywhere."""
        return float((self.envelope.highest - self.envelope.static).max())

    def __repr__(self) -> str:
        return (
            f"Verification: cost {self.cost:.6g}, pressure from {self.min_pressure / 1e3:.2f} to "
            f"{self.max_pressure / 1e3:.2f} kPa gauge"
            + "".join(f"\n  warning  {text}" for text in self.warnings)
        )


def verify(
    line: Pipeline,
    schedule: Control,
    objective: Any = None,
    *,
    settle_time: Any = None,
    cells: int | None = None,
    initial: Any = None,
) -> Verification:
    """Replay `schedule` by the method of characteristics, by default on a finer grid than `cost` uses."""
    objective = as_objective(objective)
    setup = set_up(line, schedule, settle_time, cells, initial=initial, power=power(objective))
    if setup.method.throw:
        raise ValueError("verify runs on plain values. Call it outside jit, grad and vmap, or use sv.cost.")
    count = resolution.total(setup.method.cells)
    replay = plan(
        line, schedule, objective, setup.settle_time, finer(count) if cells is None else count, setup.initial
    )
    return review(line, replay, run(replay))


def finer(cells: int) -> int:
    return max(2 * cells, 240)


def disagreement(cost: float, verified: float, floor: float) -> list[str]:
    """A warning if two costs differ by more than 2%. Differences below `floor` are round-off."""
    if abs(cost - verified) <= max(AGREEMENT * abs(verified), floor):
        return []
    return [
        f"The cost, {cost:.4g}, differs from the characteristics solver's, {verified:.4g}, by more than "
        f"{AGREEMENT:.0%}. Trust the verified cost, or use more cells."
    ]


class Replay(eqx.Module):
    """All that the compiled loop needs. Idle reaches at the reservoir's end pad it to a common size."""

    objective: AbstractObjective
    stations: Stations
    impedance: np.ndarray
    resistance: np.ndarray
    lag: np.ndarray | None
    idle: np.ndarray
    surge: np.ndarray
    flow: np.ndarray
    knots: tuple[np.ndarray, np.ndarray]
    orifice: tuple[Valve, np.ndarray, np.ndarray] | None  # with its open conductance and static head
    step: np.ndarray
    span: np.ndarray  # the horizon, in steps
    boiling: np.ndarray  # the surge at which each node reaches vapour pressure


def plan(
    line: Pipeline,
    schedule: Control,
    objective: AbstractObjective,
    settle_time: Any,
    cells: int,
    initial: Profiles | None = None,
) -> Replay:
    line, schedule = checks.known((line, schedule))
    reaches = cut(line, cells)
    idle = 0 if len(line.pipes) == 1 else -len(reaches.length) % 32
    length, resistance, lag = (
        np.pad(x, (idle, 0)) for x in (reaches.length, reaches.resistance, reaches.lag)
    )
    positions = np.r_[0, np.cumsum(length)]
    static = np.interp(positions, *_corners(line))
    weights = (np.r_[0, length] + np.r_[length, 0]) / (2 * positions[-1])

    velocity, orifice = float(schedule.values[0]), None
    if isinstance(schedule, Stroke):
        valve: Any = line.valve
        head, friction = static[-1] - float(valve.outlet_pressure), resistance.sum()
        wide_open = float(valve.open_velocity) / math.sqrt(head - friction * float(valve.open_velocity) ** 2)
        conductance = wide_open * float(valve.capacity(schedule.values[0]))
        velocity = conductance * math.sqrt(head / (1 + friction * conductance**2))
        orifice = (valve, np.asarray(wide_open), np.asarray(head))
    if initial is None:
        surge, flow = (
            -np.r_[0, np.cumsum(resistance)] * velocity * abs(velocity),
            np.full_like(positions, velocity),
        )
    else:
        surge, flow = (
            np.array(profile(line, jnp.asarray(positions))) for profile in (initial.surge, initial.flow)
        )
        surge[: idle + 1] = 0

    settle = SETTLING_TRAVELS * float(line.travel_time) if settle_time is None else float(settle_time)
    return Replay(
        objective=objective,
        stations=Stations(positions, static, weights),
        impedance=np.pad(reaches.impedance, (idle, 0), mode="edge"),
        resistance=resistance,
        lag=lag if len(line.pipes) > 1 else None,
        idle=np.asarray(idle),
        surge=surge,
        flow=flow,
        knots=(np.asarray(schedule.times), np.asarray(schedule.values)),
        orifice=orifice,
        step=np.asarray(reaches.step),
        span=np.asarray((float(schedule.times[-1]) + settle) / reaches.step),
        boiling=float(line.vapour_pressure) - ATMOSPHERE - static,
    )


def _corners(line: Pipeline) -> tuple[np.ndarray, np.ndarray]:
    """Position and static pressure of each pipe's ends."""
    runs = [(float(pipe.length), float(pipe.rise)) for pipe in line.pipes]
    positions, heights = np.cumsum([(0.0, 0.0), *runs], axis=0).T
    return positions, float(line.reservoir_pressure) - float(line.density) * GRAVITY * heights


def _advance(
    replay: Replay, time: Array, now: tuple[Array, Array], before: tuple[Array, Array]
) -> tuple[Array, Array]:
    def departing(side: slice) -> list[Array]:
        if replay.lag is None:
            return [x[side] for x in now]
        return [x[side] + replay.lag * (old[side] - x[side]) for x, old in zip(now, before, strict=True)]

    (p_a, v_a), (p_b, v_b) = departing(slice(None, -1)), departing(slice(1, None))
    z, r = replay.impedance, replay.resistance
    forward, z_forward = p_a + z * v_a, z + r * jnp.abs(v_a)
    backward, z_backward = p_b - z * v_b, z + r * jnp.abs(v_b)

    outflow = jnp.interp(time, *replay.knots)
    if replay.orifice is not None:
        valve, wide_open, head = replay.orifice
        k2, drop = (wide_open * valve.capacity(outflow)) ** 2, head + forward[-1]
        half = k2 * z_forward[-1] / 2
        divisor = half + jnp.sqrt(half**2 + k2 * jnp.abs(drop))
        outflow = k2 * drop / jnp.where(divisor > 0, divisor, 1.0)

    # The reservoir is a forward characteristic with no pressure and no impedance.
    inside = jnp.arange(len(z) + 1) > replay.idle
    forward, z_forward = (jnp.where(inside, jnp.pad(x, (1, 0)), 0.0) for x in (forward, z_forward))
    flow = jnp.append((forward[:-1] - backward) / (z_forward[:-1] + z_backward), outflow)
    return forward - z_forward * flow, flow


def march(replay: Replay) -> dict[str, Any]:
    """The compiled loop."""
    objective, span = replay.objective, replay.span
    steps = jnp.ceil(span).astype(int)
    stride = -(-steps // (_TRACE - 1))

    def observe(seen: dict[str, Any], n: Any, surge: Array) -> dict[str, Any]:
        time = jnp.minimum(n, span) * replay.step
        sample = objective.sample(time, surge[1:], replay.stations)
        weight = (jnp.clip(span - n + 1, 0, 1) * (n > 0) + jnp.clip(span - n, 0, 1)) / (2 * span)
        combine = jnp.maximum if objective.largest else lambda total, x: total + weight * x
        return {
            "total": jax.tree.map(combine, seen["total"], sample),
            "highest": jnp.maximum(seen["highest"], surge),
            "lowest": jnp.minimum(seen["lowest"], surge),
            "time_of_highest": jnp.where(surge > seen["highest"], time, seen["time_of_highest"]),
            # Once a node boils the model is void, so that moment is the one to report.
            "time_of_lowest": jnp.where(
                (surge < seen["lowest"]) & (seen["lowest"] >= replay.boiling), time, seen["time_of_lowest"]
            ),
            "trace": jax.lax.dynamic_update_index_in_dim(seen["trace"], surge[-1], -(-n // stride), 0),
        }

    def step(n: Array, carry: Any) -> Any:
        now, before, seen = carry
        new = _advance(replay, n * replay.step, now, before)
        reached = now[0] + jnp.minimum(span - n + 1, 1) * (
            new[0] - now[0]
        )  # the last step passes the horizon
        return new, None if replay.lag is None else now, observe(seen, n, reached)

    surge = jnp.asarray(replay.surge)
    first = objective.sample(jnp.zeros_like(replay.step), surge[1:], replay.stations)
    seen = {
        "total": first if objective.largest else jax.tree.map(jnp.zeros_like, first),
        "highest": surge,
        "lowest": surge,
        "time_of_highest": jnp.zeros_like(surge),
        "time_of_lowest": jnp.zeros_like(surge),
        "trace": jnp.zeros(_TRACE),
    }
    start = (surge, jnp.asarray(replay.flow))
    seen = jax.lax.fori_loop(
        1, steps + 1, step, (start, None if replay.lag is None else start, observe(seen, 0, surge))
    )[2]
    return {
        **seen,
        "total": objective.finish(seen["total"], replay.stations),
        "stride": stride,
        "steps": steps,
    }


run = eqx.filter_jit(march)


def review(line: Pipeline, replay: Replay, seen: dict[str, Any]) -> Verification:
    line, seen = checks.known((line, seen))
    nodes, corners = np.asarray(replay.stations.positions)[replay.idle :], _corners(line)
    apart = np.abs(corners[0][:, None] - nodes).min(axis=1) > 1e-9 * nodes[-1]
    positions = np.union1d(nodes, corners[0][apart])
    static = np.interp(positions, *corners)
    nearest = np.searchsorted((nodes[:-1] + nodes[1:]) / 2, positions) + replay.idle
    envelope = Envelope(
        positions,
        static,
        *(static + np.interp(positions, nodes, seen[name][replay.idle :]) for name in ("highest", "lowest")),
        *(seen[name][nearest] for name in ("time_of_highest", "time_of_lowest")),
    )
    notes, vapour = [], float(line.vapour_pressure) - ATMOSPHERE
    if np.any(boils := envelope.lowest < vapour):
        at = np.argmin(np.where(boils, envelope.time_of_lowest, np.inf))
        notes.append(
            vapour_message(
                positions[at], float(envelope.time_of_lowest[at]), float(envelope.lowest.min()), vapour
            )
        )
    index = np.arange(-(-seen["steps"] // seen["stride"]) + 1)
    times = np.minimum(index * seen["stride"], replay.span) * replay.step
    return Verification(
        float(seen["total"]), envelope, times, static[-1] + seen["trace"][index], tuple(notes)
    )
