"""sv-jax against its peers on the paper's example: the same answer first, then the ratio of times.

Needs the peers extra. Run: python benchmarks/speed.py [PART ...]
"""

import argparse
import functools
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from measure import agree, cold, heading, interleaved, machine, row
from peers import example, in_casadi, in_diffrax, in_numba, in_rthym

import sv_jax as sv


def linear(segments: int = 10, duration: float = 10.0) -> sv.Schedule:
    return sv.Schedule(np.linspace(0, duration, segments + 1), np.linspace(2, 0, segments + 1))


def ours(cells: int, schedule: sv.Schedule, adjoint: Any = None) -> Callable[[], Any]:
    """The cost, and its gradient in every knot's time and velocity."""
    line = sv.paper.example().line
    function = jax.jit(
        jax.value_and_grad(lambda s: sv.cost(line, s, settle_time=0, cells=cells, adjoint=adjoint))
    )
    return lambda: function(schedule)


def report(work: str, peer: str, times: list[float], *, at_most: float = 0, faster: float = 0) -> None:
    ratio = times[0] / times[1]
    if at_most:
        verdict, met = f"{ratio:.2f} times its time (at most {at_most:g})", ratio <= at_most
    else:
        verdict, met = f"{1 / ratio:.2f} times faster (at least {faster:g})", 1 / ratio >= faster
    row(work, peer, *(f"{1e3 * t:.4g}" for t in times), verdict, "met" if met else "MISSED")


def start_table() -> None:
    heading("work", "peer", "sv-jax (ms)", "peer (ms)", "ratio (target)", "")


def gradient() -> None:
    start_table()
    for peer, build, targets in (
        (
            "Numba",
            in_numba.value_and_gradient,
            {18: {"at_most": 3}, 128: {"at_most": 1.5}, 1024: {"at_most": 1.5}},
        ),
        ("CasADi", in_casadi.value_and_gradient, {18: {"faster": 10}, 128: {"faster": 10}}),
    ):
        for cells, target in targets.items():
            mine, theirs, spread = ours(cells, linear()), build(cells), example.outflows(cells)
            outflow = spread @ np.asarray(linear().velocities)
            (value, slopes), (their_value, their_slopes) = mine(), theirs(outflow)
            agree(f"{peer}'s cost", value, their_value, 1e-9)
            # The first velocity also sets the initial state, which the peers hold fixed.
            agree(
                f"{peer}'s gradient",
                slopes.velocities[1:],
                (np.asarray(their_slopes).ravel() @ spread)[1:],
                1e-7,
            )
            report(
                f"gradient, {cells} cells",
                peer,
                interleaved([mine, lambda f=theirs, u=outflow: f(u)]),
                **target,
            )

    calls = [ours(128, linear(), adjoint) for adjoint in (None, diffrax.RecursiveCheckpointAdjoint())]
    agree("The checkpointed gradient", *(call()[1].velocities for call in calls), 1e-9)
    report("gradient, 128 cells", "sv.cost, checkpointed", interleaved(calls), faster=2)

    # That path pays for the general clock at every step, so race a leapfrog with nothing else in it too.
    bare, velocities = in_diffrax.value_and_gradient(128), linear().velocities
    agree("The bare leapfrog's gradient", calls[0]()[1].velocities[1:], bare(velocities)[1][1:], 1e-4)
    report(
        "gradient, 128 cells",
        "bare leapfrog, checkpointed",
        interleaved([calls[0], lambda: bare(velocities)]),
        faster=2,
    )


def side_by_side() -> None:
    start_table()
    line, theirs, outflow = sv.paper.example().line, in_numba.value_and_gradient(18), example.outflows(18)
    eight = jax.tree.map(lambda x: jnp.stack([x] * 8), linear())
    mine = jax.jit(jax.vmap(jax.value_and_grad(lambda s: sv.cost(line, s, settle_time=0, cells=18))))
    outflow = outflow @ np.asarray(linear().velocities)
    agree("Numba's cost", mine(eight)[0], theirs(outflow)[0], 1e-9)
    together, alone = interleaved([lambda: mine(eight), lambda: theirs(outflow)])
    report("each of 8 gradients, 18 cells", "Numba", [together / 8, alone], at_most=1.5)


def forward() -> None:
    start_table()
    line, schedule = sv.paper.example().line, linear(1)

    def trace(velocities: jax.Array, cells: int, frames: int | None) -> Any:
        moved = schedule if velocities is schedule.velocities else sv.Schedule(schedule.times, velocities)
        return sv.simulate(line, moved, settle_time=0, cells=cells, frames=frames).valve_trace

    for cells in (100, 400):
        theirs = in_rthym.valve_pressure(cells)
        times, pressure = theirs()
        for work, function, frames in (
            ("valve trace, jitted", jax.jit(trace, static_argnums=(1, 2)), 2),
            ("valve trace, plain call", trace, 2),
            ("the default call, with the whole field", trace, None),
        ):
            mine = functools.partial(function, schedule.velocities, cells, frames)
            surge = np.interp(times, mine().times, mine().pressure) - 2e5
            agree("RTHYM-MOC's surge", surge, pressure - 2e5, 5e-3)
            report(
                f"{work}, {cells} cells", "RTHYM-MOC", interleaved([mine, theirs]), faster=3 if frames else 1
            )


def batch() -> None:
    start_table()
    speeds, schedule = np.linspace(1080, 1320, 64), linear()

    def one(speed: jax.Array) -> Any:
        line = sv.Pipeline([sv.Pipe(100, 0.1, speed, 0.03)], 2e5)
        return jax.value_and_grad(lambda s: sv.cost(line, s, settle_time=0, cells=128))(schedule)

    mesh, spec = jax.sharding.Mesh(jax.devices(), "cases"), jax.P("cases")
    sharded = jax.jit(
        jax.shard_map(
            lambda some: jax.lax.map(one, some), mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False
        )
    )
    single, vectorised = jax.jit(one), jax.jit(jax.vmap(one))
    mixed = jnp.asarray(np.random.default_rng(0).permutation(speeds))
    cases = list(mixed)
    calls = [
        lambda: sharded(mixed),
        lambda: [jax.block_until_ready(single(speed)) for speed in cases],
        lambda: vectorised(mixed),
    ]
    agree("The batch's costs", calls[0]()[0], [value for value, _ in calls[1]()], 1e-12)
    times = interleaved(calls, 15)
    report("64 gradients on two cores, 128 cells", "our loop on one core", times[:2], faster=1.7)
    print(f"\nOne vmap over the 64 takes {1e3 * times[2]:.4g} ms.")


def unsteady() -> None:
    heading("128 cells", "steady friction (ms)", "unsteady (ms)", "ratio")
    lines = [sv.Pipeline([sv.Pipe(100, 0.1, 1200, 0.03)], 2e5, friction=x) for x in ("steady", "unsteady")]
    for work, transform in (("cost", lambda f: f), ("gradient", jax.grad)):
        function = jax.jit(transform(lambda s, line: sv.cost(line, s, settle_time=0, cells=128)))
        schedule = linear()
        times = interleaved([functools.partial(function, schedule, line) for line in lines], 1)
        row(work, *(f"{x:.1f}" for x in (1e3 * times[0], 1e3 * times[1], times[1] / times[0])))


def scaling() -> None:
    heading("cells", "horizon (s)", "segments", "gradient (ms)", "per cell-step (ns)")
    sizes = [
        (128, 10, 10),
        (1024, 10, 10),
        (4096, 10, 10),
        (128, 100, 10),
        (128, 10, 200),
        (18, 10, 10),
        (18, 10, 200),
    ]
    times = interleaved([ours(cells, linear(segments, horizon)) for cells, horizon, segments in sizes])
    for (cells, horizon, segments), seconds in zip(sizes, times, strict=True):
        row(
            cells,
            horizon,
            segments,
            f"{1e3 * seconds:.4g}",
            f"{1e9 * seconds / (12 * horizon * cells**2):.2f}",
        )


_OPTIMISE = """
import json, sv_jax as sv
sv.configure()
schedule = sv.optimize(*sv.paper.example(), settle_time=0).schedule
print(json.dumps([schedule.times.tolist(), schedule.velocities.tolist()]))
"""


def optimise() -> None:
    heading(
        "whole optimisation, cold process",
        "seconds",
        "verified J",
        "sv-jax's time over this",
        "sv-jax's J over this",
        "",
    )
    os.environ["PYTHONPATH"] = str(Path(__file__).absolute().parent)
    first = None
    for name, arguments in (
        ("sv-jax", ("-c", _OPTIMISE)),
        ("CasADi with IPOPT", ("-m", "peers.in_casadi")),
        ("the paper's recipe in SciPy", ("-m", "peers.in_scipy")),
    ):
        seconds, printed = cold(*arguments)
        cost = sv.verify(sv.paper.example().line, sv.Schedule(*json.loads(printed)), settle_time=0).cost
        if first is None:
            first = seconds, cost
            row(name, f"{seconds:.1f}", f"{cost:.3e}", "", "", "")
        else:
            met = first[0] < seconds and first[1] <= cost / 4
            row(
                name,
                f"{seconds:.1f}",
                f"{cost:.3e}",
                f"{first[0] / seconds:.2f}",
                f"{first[1] / cost:.2f}",
                "met" if met else "MISSED",
            )


def main() -> None:
    parts = {
        part.__name__: part for part in (gradient, side_by_side, forward, batch, unsteady, scaling, optimise)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    names = parser.parse_args().parts or parts
    if unknown := set(names) - set(parts):
        parser.error(f"unknown part: {', '.join(unknown)}")
    sv.configure()
    jax.config.update("jax_num_cpu_devices", 2)
    print(machine())
    for name in names:
        parts[name]()


if __name__ == "__main__":
    main()
