"""Runs jobs of like shape together, sharded over this host's devices."""

import functools
from collections.abc import Callable, Hashable

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from .configure import cores
from .jobs import Job, in_parallel
from .programs import Device, Program, default_device, flatten, unflatten

_CPU_LANES, _LANES_OF_SMALL_JOBS = 4, 16  # handing a batch over costs as much as several small jobs
_SMALL_JOB = 2**15  # bytes of arguments
_ACCELERATOR_LANES = 64


def local_devices() -> list[Device]:
    """All of this host's, or the one that `jax.default_device` names."""
    chosen = default_device()
    return jax.local_devices() if chosen is None else [chosen]


def run_sharded(
    jobs: list[Job], devices: list[Device] | None = None, vectorise: bool | None = None
) -> list[PyTree]:
    """Each job's result. A shape's batches have one width, so programs are compiled by shape, not by count.

    On an accelerator a device's lanes are vectorised. A CPU core is faster taking them in turn, since its
    vector units are already busy along the pipe.
    """
    devices = devices or local_devices()
    on_cpu = devices[0].platform == "cpu"
    mesh = Mesh(np.array(devices), ("jobs",))
    vectorise = not on_cpu if vectorise is None else vectorise

    flat, groups = [flatten(job.arguments) for job in jobs], {}
    for i, (job, (_, shape)) in enumerate(zip(jobs, flat, strict=True)):
        groups.setdefault((job.function, shape), []).append(i)
    workers = max(cores() // len(devices), 2) if on_cpu else 2
    batches, calls = [], []
    for kind, members in groups.items():
        lanes = _cpu_lanes(flat[members[0]][0]) if on_cpu else _ACCELERATOR_LANES
        compiled = _program(*kind, mesh, vectorise, jax.config.read("jax_enable_x64"))
        count = max(-(-len(members) // (lanes * len(devices))), min(workers, len(members) // len(devices)))
        for batch in (members[k::count] for k in range(count)):
            batches.append((batch, lanes))
            calls.append(
                (compiled, functools.partial(_run_batch, compiled, [flat[i][0] for i in batch], mesh, lanes))
            )

    results: list[PyTree] = [None] * len(jobs)
    for (batch, lanes), outputs in zip(batches, in_parallel(calls, workers), strict=True):
        leaves, structure = jax.tree.flatten(outputs)
        for i, lane in zip(batch, np.argsort(_dealt(lanes, mesh)), strict=False):
            results[i] = structure.unflatten([leaf[lane] for leaf in leaves])
    return results


def _cpu_lanes(arrays: list[PyTree]) -> int:
    return _LANES_OF_SMALL_JOBS if sum(x.nbytes for x in arrays) <= _SMALL_JOB else _CPU_LANES


def _dealt(lanes: int, mesh: Mesh) -> np.ndarray:
    """The job in each lane. They are dealt out like cards, so that a short batch still uses every device."""
    return np.arange(lanes * mesh.size).reshape(lanes, mesh.size).T.ravel()


def _run_batch(compiled: Program, jobs: list[list[PyTree]], mesh: Mesh, lanes: int) -> PyTree:
    dealt = _dealt(lanes, mesh)
    stacked = [np.array(column) for column in zip(*(jobs[min(j, len(jobs) - 1)] for j in dealt), strict=True)]
    return compiled(
        *jax.device_put([dealt < len(jobs), *stacked], NamedSharding(mesh, PartitionSpec("jobs")))
    )


@functools.lru_cache(maxsize=256)
def _program(
    function: Callable[..., PyTree], shape: Hashable, mesh: Mesh, vectorise: bool, float64: bool
) -> Program:
    @jax.jit  # so that finding the result's shape and running it share one trace
    def one(arrays: tuple[PyTree, ...]) -> PyTree:
        return function(*unflatten(arrays, shape))

    def unless_padding(lane: tuple[tuple[PyTree, ...], PyTree]) -> PyTree:
        arrays, real = lane
        blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(one, arrays))
        return jax.lax.cond(real, one, lambda _: blank, arrays)

    def on_device(real: PyTree, *arrays: PyTree) -> PyTree:
        return jax.vmap(one)(arrays) if vectorise else jax.lax.map(unless_padding, (arrays, real))

    spec, devices = PartitionSpec("jobs"), list(mesh.devices)
    sharded = jax.shard_map(on_device, mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False)
    return Program(function, sharded, (shape, [d.id for d in devices], vectorise), devices)
