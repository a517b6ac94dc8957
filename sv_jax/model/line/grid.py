"""The staggered grid: pressure at nodes, flow in the cells between them.

Given one count, the line is cut into cells of equal travel time, so waves cross exactly one cell a step
and no wave speed is altered. A cell that a junction falls in sums the inertia, storage and friction of
its parts, which is also how a pipe shorter than a cell is carried. Such a cell is never faster than the
others (Cauchy-Schwarz), so the step stays stable for any input.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..checks import Scalar
from ..objectives import Stations
from ..walls.creep import Creep
from .pipeline import Pipeline, area_ratio, column, creep_of, joints, laminar_losses

Cells = int | tuple[int, ...]
SCHEMES = ("staggered", "paper")


class Grid(eqx.Module):
    """Cell properties, for flow measured as the velocity that it has in the last pipe."""

    stations: Stations
    inertia: Float[Array, " cells"]  # ρΔl
    storage: Float[Array, " cells"]  # Δl/ρc²
    resistance: Float[Array, " cells"]  # ρfΔl/2D
    laminar: Float[Array, " cells"] | None  # 32μΔl/D²
    diameter: Float[Array, " cells"]
    transit: Scalar  # the shortest time that a wave takes to cross a cell
    creep: Creep | None  # at the node after each cell


def build_grid(line: Pipeline, cells: Cells) -> Grid:
    length, diameter, speed = (column(line, name) for name in ("length", "diameter", "wave_speed"))
    area = (diameter / diameter[-1]) ** 2
    if isinstance(cells, tuple):
        shares, transit = _pipe_by_pipe(length / speed, cells)
    else:
        shares, transit = _equal_travel_times(length / speed, cells)

    def per_cell(per_pipe: Float[Array, " pipes"]) -> Float[Array, " cells"]:
        return jnp.sum(shares * per_pipe, axis=1)

    widths = per_cell(length)
    if len(length) == 1:
        positions = jnp.linspace(0, 1, len(widths) + 1) * length[0]
    else:
        positions = jnp.pad(jnp.cumsum(widths), (1, 0))
    weights = _simpson(widths, cells if isinstance(cells, tuple) else (cells,))
    viscous = any(pipe.laminar is not None for pipe in line.pipes)
    return Grid(
        stations=Stations(
            positions,
            jnp.interp(positions, *joints(line)),
            weights / line.length,
            area_ratio(line, positions),
        ),
        inertia=per_cell(line.density * length / area),
        storage=per_cell(length * area / (line.density * speed**2)),
        resistance=per_cell(line.density * column(line, "loss_coefficient") / (2 * area**2)),
        laminar=per_cell(jnp.stack(laminar_losses(line))) if viscous else None,
        diameter=per_cell(length * diameter) / widths,
        transit=transit,
        creep=_creep(line, shares * length * area / speed**2) if line.creeps else None,
    )


def _creep(line: Pipeline, storage: Float[Array, "cells pipes"]) -> Creep:
    """A node that two pipes share takes the mean of their elements, by the storage that each adds."""
    share, time = map(jnp.asarray, creep_of(line))
    owned = (storage + jnp.concatenate([storage[1:], storage[-1:]])).T
    weights = (share + 1e-20) @ owned
    return Creep(share @ owned / owned.sum(axis=0), ((share + 1e-20) * time) @ owned / weights)


def _equal_travel_times(
    travel: Float[Array, " pipes"], cells: int
) -> tuple[Float[Array, "cells pipes"], Scalar]:
    """The share of each pipe that lies in each cell, and the cells' travel time."""
    transit = jnp.sum(travel) / cells
    junctions = jnp.cumsum(travel)[:-1] / transit
    # On a node the cost has a kink. An exact tie makes autodiff return the mean of both slopes.
    nearest = jnp.round(junctions)
    on_node = jnp.abs(junctions - nearest) < 16 * cells * jnp.finfo(travel.dtype).eps
    junctions = jnp.where(on_node, nearest + (junctions - jax.lax.stop_gradient(junctions)), junctions)
    upstream = jnp.minimum(jnp.maximum(junctions - jnp.arange(cells)[:, None], 0.0), 1.0)
    parts = jnp.diff(upstream, axis=1, prepend=0.0, append=1.0)
    return parts * (transit / travel), transit


def _pipe_by_pipe(
    travel: Float[Array, " pipes"], cells: tuple[int, ...]
) -> tuple[Float[Array, "cells pipes"], Scalar]:
    counts = np.array(cells)
    transits = travel / counts
    fastest = transits <= jnp.min(transits) * (1 + 4 * jnp.finfo(travel.dtype).eps)
    shares = np.repeat(np.diag(1 / counts), counts, axis=0)
    return jnp.asarray(shares), jnp.sum(jnp.where(fastest, transits, 0.0)) / jnp.sum(fastest)


def _simpson(widths: Float[Array, " cells"], runs: tuple[int, ...]) -> Float[Array, " cells+1"]:
    """Simpson's weights over pairs of cells within each run. An odd run opens with a trapezoid."""
    role = np.concatenate([np.r_[np.zeros(n % 2), np.tile([1, 2], n // 2)] for n in runs])
    pair = widths + jnp.where(role == 1, jnp.roll(widths, -1), jnp.roll(widths, 1))
    left = jnp.where(role == 0, widths / 2, pair * np.where(role == 1, 1 / 6, 1 / 3))
    right = jnp.where(role == 0, widths / 2, pair * np.where(role == 1, 1 / 3, 1 / 6))
    return jnp.pad(left, (0, 1)) + jnp.pad(right, (1, 0))
