"""A line or a network, linearised about its steady state."""

import dataclasses
import math
from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import PyTree

from ...model import checks
from ...model.controls import by_opening, first_value
from ...model.line.pipeline import Pipeline
from ...model.line.steady import check_valve
from ...model.network.equipment import installed, open_at_start
from ...model.network.events import Event, tracks
from ...model.network.from_line import VALVE, as_network
from ...model.network.mesh import Mesh, mesh_notes, mesh_of, travel_times
from ...model.network.network import Network, changed_in, scheduled
from ...model.schedule import Schedule, Stroke
from ..network.moment import input_place
from ..network.setup import check_steady, set_up
from .equations import Equations
from .model import LinearModel, rightmost

_FEWEST_CELLS = 1000  # near a sharp resonance a response needs more than a run in time does
_RESOLVED = (24 * 0.005) ** 0.5  # radians in a cell, at which a wave is 0.5% slow


def linearize(
    line: Pipeline | Network,
    schedule: PyTree = None,
    *,
    inputs: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
    cells: PyTree = None,
) -> LinearModel:
    """The linear model about the steady state that `schedule`, or a network's events, start from.

    On a network, `inputs` are keys such as "link.V.opening", "link.P.speed", "node.a.demand" or
    "node.a.burst", by default those of its events. A demand that is an input is prescribed, as in an event.
    `outputs` are nodes, for their pressures, or keys such as "link.V.flow".

    A line's input is "velocity", or for a `Stroke` "opening", and its outputs are "valve" or "junction 1".
    With no `schedule` its valve is fully open; if it has none, the liquid is at rest.
    """
    if not jax.config.read("jax_enable_x64"):
        raise ValueError(
            "linearize needs float64, since links with no loss are stiff. Call sv.configure() first."
        )
    if checks.is_traced((line, schedule)):
        raise ValueError("linearize runs on plain values. Call it outside jit, grad and vmap.")
    inputs, outputs = (
        x if x is None else tuple(map(str, [x] if isinstance(x, str) else x)) for x in (inputs, outputs)
    )
    if isinstance(line, Network):
        return _of_network(checks.known(scheduled(line, schedule)), inputs, outputs, cells)

    checks.instance("line", line, Pipeline)
    if schedule is None:
        moves_valve = line.valve is not None and inputs != ("velocity",)
        schedule = Stroke([0, 1], [1, 1]) if moves_valve else Schedule([0, 1], [0, 0])
    if opens := by_opening(schedule):
        check_valve(line)
    own, held = (
        "opening" if opens else "velocity",
        (Stroke if opens else Schedule)([0, 1], [first_value(schedule)] * 2),
    )
    if inputs not in (None, (own,)):
        raise ValueError(
            f'inputs is {list(inputs or ())}, but this line\'s control is "{own}". Give that, or another '
            f"schedule."
        )
    network = checks.known(as_network(checks.known(line), checks.known(held), 100 * float(line.travel_time)))
    found = _of_network(network, None, outputs or (VALVE,), cells)
    unit = 1.0 if opens else float(line.pipes[-1].area)
    return dataclasses.replace(found, B=unit * found.B, D=unit * found.D, inputs=(own,))


def _of_network(
    network: Network, inputs: tuple[str, ...] | None, outputs: tuple[str, ...] | None, cells: PyTree
) -> LinearModel:
    topology, moved = network.topology, [track[0].key for track in tracks(network.events)]
    inputs = inputs or tuple(
        f"{'link' if of_link else 'node'}.{name}.{what}" for of_link, name, what in moved
    )
    if not inputs or not outputs:
        raise ValueError(
            'linearize needs inputs and outputs, as in inputs=["link.V.opening"], outputs=["J1"].'
        )
    for quantity, at in [input_place(topology, key) for key in inputs]:
        if quantity == "demand" and (False, name := topology.names["nodes"][at], quantity) not in moved:
            held = Event([0, 1], node=name, demand=[network.nodes.demand[at]] * 2)
            network = checks.known(scheduled(network, held))
    mesh = set_up(network, cells).cells
    if cells is None and mesh.cells < _FEWEST_CELLS:
        mesh = mesh_of(changed_in(network, horizon=mesh.step), _FEWEST_CELLS)
    equations = Equations(network, mesh)
    check_steady(network, equations.system.start)
    matrices = equations.matrices(inputs, outputs)
    if not np.isfinite(matrices.B).all():
        raise ValueError(
            f"One of {', '.join(inputs)} has no finite slope there, as a shut quick-opening valve. Open it a "
            f"little."
        )
    notes = [
        *mesh_notes(network, mesh),
        *open_at_start(network, installed(network, equations.system.start.gauge)).values(),
    ]
    if network.drivers:
        notes.append("Laws and feedback only set the steady state. The loop is left open.")
    if network.origin.regulators:
        notes.append("Regulating valves with no rate stay at their first opening.")
    notes += [
        f"A small change of {key} moves nothing."
        for key, b in zip(inputs, matrices.B.T, strict=True)
        if not b.any()
    ]
    return LinearModel(*matrices, inputs, outputs, *_frequencies(network, mesh), tuple(notes))


def _frequencies(network: Network, mesh: Mesh) -> tuple[float, float]:
    """A model's `band` and `slowest`."""
    travel = travel_times(network)
    band = _RESOLVED / max(float(np.max(travel / np.array(mesh.counts))), mesh.step)
    return band, math.pi / 2 / float(travel.sum())


def growing_mode(network: Network, mesh: Mesh) -> complex | None:
    """The eigenvalue furthest to the right, if it is to the right. On NumPy leaves."""
    return rightmost(Equations(network, mesh).matrices((), ()).A, *_frequencies(network, mesh))
