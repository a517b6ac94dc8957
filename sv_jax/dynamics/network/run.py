"""A network's cost, and its transient."""

import dataclasses

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from ...model import checks
from ...model.checks import Scalar
from ...model.network.equations.wiring import Wiring
from ...model.network.equipment import NEVER, Records, check_solved
from ...model.network.extremes import NetworkEnvelope, cautions, envelope_of
from ...model.network.mesh import mesh_notes
from ...model.network.network import Network, traced_nodes
from ...model.network.topology import Names
from ...model.objectives import AbstractObjective
from ...model.state import State
from ...runtime.programs import compiled
from ..extremes import Extremes
from ..frames import MAX_STORED_VALUES, Frames, checked_times
from ..method import Method, Numerics
from ..observer import Observer
from ..solve import Course, integrate, watch
from .setup import check_steady, set_up
from .system import network_system

_STORED_VALUES = 2**20  # of heads, and of flows, by default


def evaluate(network: Network, objective: AbstractObjective, method: Method) -> PyTree:
    """`cost` on checked inputs."""
    system = network_system(network, method.cells, throw=method.throw)
    span = network.horizon / (system.max_step * method.solver.courant)
    run = watch(Course(system, None, system.steady(), method), objective, span, system.faults())
    found = jax.tree.map(lambda x: x * run.check, objective.finish(run.reduced, system.stations))
    if run.last.ends.failed is None:
        return found
    return jax.tree.map(lambda x: jnp.where(run.last.ends.failed.min() < NEVER / 2, jnp.nan, x), found)


def cost(network: Network, objective: AbstractObjective, method: Method) -> Scalar:
    found = compiled(evaluate)(network, objective, method)
    if not network.topology.has_own_devices:
        return found
    if (seen := checks.known((found, network))) is None:
        fault = "The law of a device has no solution. sv.simulate, outside jit, names the node and the time."
        return found * checks.poison({fault: jnp.isnan(found)})
    if np.isnan(seen[0]):
        simulate(seen[1], Numerics(method.cells), Frames(2))  # which says where and when
    return found


class HeadTrace(eqx.Module):
    """The head (m) at the output nodes, at every step: `trace["J1"]`."""

    times: Float[Array | np.ndarray, " steps"]
    head: Float[Array | np.ndarray, "steps nodes"]
    nodes: Names = eqx.field(static=True)

    def __getitem__(self, name: str) -> Float[Array | np.ndarray, " steps"]:
        return self.head[..., self.nodes[str(name)]]


class NetworkTransient(eqx.Module):
    """`head` (m) at `nodes` and `flow` (m³/s) through `links`, at `times`. `nodes["J1"]` is a node's index.

    On a large problem `times` skips steps. `trace`, `envelope`, `max_pressure` and `min_pressure` see every
    step. `stored` is the volume (m³) that each tank, and then each vessel, has taken in, and `records` what
    each kind of device records.
    """

    times: Float[Array | np.ndarray, " frames"]
    head: Float[Array, "frames nodes"]
    flow: Float[Array, "frames links"]
    stored: Float[Array, "frames stores"]
    trace: HeadTrace
    envelope: NetworkEnvelope
    nodes: Names = eqx.field(static=True)
    links: Names = eqx.field(static=True)
    warnings: tuple[str, ...] = eqx.field(static=True, default=())
    records: Records = eqx.field(kw_only=True)
    final: State = eqx.field(kw_only=True)

    @property
    def max_pressure(self) -> Scalar:
        return self.envelope.highest[..., ~self.envelope.open_water].max(axis=-1)

    @property
    def min_pressure(self) -> Scalar:
        return self.envelope.lowest[..., ~self.envelope.open_water].min(axis=-1)

    def __repr__(self) -> str:
        title = f"NetworkTransient: {np.shape(self.times)[-1]} frames of {len(self.nodes)} nodes"
        return "\n".join([title, repr(self.envelope), *(f"  warning  {text}" for text in self.warnings)])


def record(
    network: Network, times: Array | None, method: Method, stride: int, traced: tuple[str, ...]
) -> NetworkTransient:
    system = network_system(network, method.cells, throw=method.throw)
    seconds, start, check = (
        system.max_step * method.solver.courant,
        system.steady(),
        checks.poison(system.faults(), method.throw),
    )
    assert method.max_steps is not None
    steps, names = method.max_steps - 1, Names(traced, "traced node")
    outputs = Wiring([system.nodes[name] for name in traced], len(system.nodes))

    def frame(t: Scalar | float, state: State, args: PyTree) -> tuple[Array, Array, Array, Records]:
        return system.head(state), system.flow(state), state.ends.stored, system.records(state)

    def at_outputs(t: Scalar | float, state: State, args: PyTree) -> Array:
        return outputs.spread(system.head(state))

    observer = Observer(Extremes(), system.stations, seconds, None)
    saves = (diffrax.SubSaveAt(steps=1, fn=at_outputs), diffrax.SubSaveAt(steps=stride, fn=frame))
    first = dataclasses.replace(start, tally=observer.start(start, 1.0))
    watched = dataclasses.replace(system, observer=observer)
    last, (heads, rows) = integrate(Course(watched, None, first, method), jnp.asarray(steps), saves)

    index = np.unique(np.r_[np.arange(0, steps, stride), steps])
    frames = jax.tree.map(
        lambda a, middle, b: jnp.concatenate([a[None], middle[: len(index) - 2], b[None]]) * check,
        frame(0, start, None),
        rows,
        frame(0, last, None),
    )
    if times is not None:
        frames = jax.tree.map(lambda x: between(x, times / seconds), frames)
    heads = jnp.concatenate([at_outputs(0, start, None)[None], heads[:steps]]) * check
    (rise, fall), when = last.tally.value, last.tally.step
    return NetworkTransient(
        index * seconds if times is None else times,
        frames[0],
        frames[1],
        frames[2],
        HeadTrace(np.arange(steps + 1) * seconds, heads, names),
        envelope_of(
            system.network,
            method.cells,
            system.stations.static,
            rise * check,
            fall * check,
            when[0] * seconds,
            when[1] * seconds,
        ),
        system.nodes,
        system.links,
        records=frames[3],
        final=last.bare(),
    )


def between(rows: Array, places: Array) -> Array:
    """Rows at fractional indices."""
    below = jnp.clip(jnp.floor(places), 0, len(rows) - 2).astype(int)
    return rows[below] + (places - below)[:, None] * (rows[below + 1] - rows[below])


def frame_stride(network: Network, method: Method, frames: int | None) -> int:
    assert method.max_steps is not None
    frames = max(_STORED_VALUES // len(network.topology.links), 2) if frames is None else frames
    return -(-(method.max_steps - 1) // (frames - 1))


def simulate(network: Network, numerics: Numerics, wanted: Frames) -> NetworkTransient:
    most, times = MAX_STORED_VALUES // len(network.topology.links), wanted.times
    frames = None if wanted.most is None else checks.count("frames", wanted.most, 2, most)
    method = set_up(network, numerics.cells, numerics.solver, numerics.adjoint)
    if times is not None:  # they are interpolated from every step
        times = checked_times(times, most)
        checks.count("the number of steps, with times,", method.max_steps, 1, most)
        if (seen := checks.known(times)) is not None and seen[-1] > network.horizon * (1 + 1e-9):
            raise ValueError(
                f"times reaches {seen[-1]:g} s, past network.horizon, {network.horizon:g} s. Lengthen that."
            )
    stride = frame_stride(network, method, frames) if times is None else 1
    transient = compiled(record)(network, times, method, stride, traced_nodes(network))
    return transient if checks.is_traced(transient) else noted(checks.known(network), transient)


def noted(network: Network, transient: NetworkTransient) -> NetworkTransient:
    envelope, records, failed = checks.known(
        (transient.envelope, transient.records, transient.final.ends.failed)
    )
    check_solved(network, failed)
    if not (np.isfinite(envelope.highest).all() and envelope.static.min() > -1e8):
        check_steady(network)
        raise ValueError(
            "The simulation overflowed. Check the sizes of the inputs, and any mesh given as cells."
        )
    notes = [
        *mesh_notes(network, envelope.mesh),
        *cautions(network, envelope, records),
    ]
    return dataclasses.replace(transient, warnings=tuple(notes))
