"""Sweeps of growing size, each in a new process: time, peak memory and compilations; and float32's accuracy.

Run: python benchmarks/batch.py [--simulated 1000 10000] [--optimised 10 100] [--effort 1]
"""

import argparse
import json
import resource
import tempfile
from pathlib import Path

import jax
import numpy as np
from measure import cold, heading, machine, row

import sv_jax as sv
from sv_jax.runtime.configure import cores


def run(mode: str, rows: int, effort: float, float64: bool, traces: bool) -> None:
    """One sweep around the paper's example. Prints its measures as JSON."""
    sv.configure(float64=float64)
    jax.config.update("jax_num_cpu_devices", cores())
    compiled: list[str] = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, duration, **details: (
            compiled.append(event) if event.endswith("backend_compile_duration") else None
        )
    )
    values = np.random.default_rng(0).uniform([90, 1100, 0.02, 9], [110, 1300, 0.04, 11], (rows, 4))
    table = dict(
        zip(("pipe.length", "pipe.wave_speed", "pipe.friction", "closure.duration"), values.T, strict=True)
    )
    with tempfile.TemporaryDirectory() as folder:
        result = sv.sweep("chen-xu", table, folder, simulate=mode == "simulate", effort=effort, traces=traces)
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
        print(
            json.dumps(
                {
                    "done": result.done,
                    "memory": memory,
                    "compiled": len(compiled),
                    "costs": result.to_pandas().cost.tolist(),
                }
            )
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--simulated", type=int, nargs="*", default=[1000, 10_000], help="row counts")
    parser.add_argument("--optimised", type=int, nargs="*", default=[10, 100], help="row counts")
    parser.add_argument("--effort", type=float, default=1.0)
    parser.add_argument("--traces", action="store_true", help="store them too")
    parser.add_argument("--child", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        run(*json.loads(options.child))
        return

    print(machine())
    heading("rows", "work", "seconds", "per row (ms)", "peak memory (MB)", "compilations")
    sweeps = [("simulate", n, True) for n in options.simulated] + [
        ("optimise", n, True) for n in options.optimised
    ]
    costs = []
    for mode, rows, float64 in sweeps + [("simulate", n, False) for n in options.simulated[:1]]:
        seconds, printed = cold(
            Path(__file__).absolute(),
            "--child",
            json.dumps([mode, rows, options.effort, float64, options.traces]),
        )
        seen = json.loads(printed)
        costs.append(np.array(seen["costs"]))
        row(
            f"{seen['done']:,}",
            mode + ("" if float64 else ", float32"),
            f"{seconds:.1f}",
            f"{1e3 * seconds / rows:.1f}",
            f"{seen['memory']:.0f}",
            seen["compiled"],
        )
    if options.simulated:
        print(f"\nfloat32 costs are within {np.abs(costs[-1] / costs[0] - 1).max():.1e} of float64.")


if __name__ == "__main__":
    main()
