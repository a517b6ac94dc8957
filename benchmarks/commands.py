"""What a user waits for: commands against importing JAX, and sweeps against an earlier release."""

import argparse
import csv
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measure import heading, machine, row

IMPORT = ("-c", "import jax, diffrax, optax")
COMMANDS = [("simulate", "water-main"), ("optimize", "chen-xu")]


def seconds(
    folder: str, cache: str, *arguments: object, package: Path | None = None, passing: tuple[int, ...] = (0,)
) -> float:
    env = {key: value for key, value in os.environ.items() if not key.startswith(("JAX_", "XLA_", "PYTHON"))}
    env |= {"JAX_COMPILATION_CACHE_DIR": f"{folder}/{cache}", "PYTHONPATH": str(package or "")}
    started = time.perf_counter()
    done = subprocess.run([sys.executable, *map(str, arguments)], env=env, cwd=folder, capture_output=True)
    if done.returncode not in passing:
        raise SystemExit(done.stderr.decode())
    return time.perf_counter() - started


def commands(options: argparse.Namespace, folder: str) -> None:
    heading("command", "cache", "seconds", "import (s)", "ratio")
    for command in COMMANDS:
        runs = [IMPORT, ("-m", "sv_jax", *command), ("-m", "sv_jax", *command)]
        rounds = [[seconds(folder, f"{command[0]}{k}", *run) for run in runs] for k in range(options.rounds)]
        base, empty, warm = np.min(rounds, axis=0)
        for cache, ours in (("warm", warm), ("empty", empty)):
            row(" ".join(command), cache, f"{ours:.1f}", f"{base:.2f}", f"{ours / base:.1f}")


def sweeps(options: argparse.Namespace, folder: str) -> None:
    """Around the paper's example, each from an empty cache."""
    heading(
        "sweep",
        "seconds",
        "the release (s)",
        "times faster",
        "cost over the release's: mean, worst",
    )
    keys = "pipe.length,pipe.wave_speed,pipe.friction,closure.duration"
    for rows, flags in (
        (options.simulated, ["--simulate"]),
        (options.optimised, ["--effort", options.effort]),
    ):
        if not rows:
            continue
        values = np.random.default_rng(0).uniform([90, 1100, 0.02, 9], [110, 1300, 0.04, 11], (rows, 4))
        np.savetxt(Path(folder, "rows.csv"), values, delimiter=",", header=keys, comments="")
        times, costs = [], []
        for package in (None, options.release):
            out = f"{flags[0]}-{package is None}".strip("-")
            sweep = ("-m", "sv_jax", "sweep", "chen-xu", "--table", "rows.csv", "--out", out, *flags)
            times.append(seconds(folder, f"{out}-cache", *sweep, package=package))
            with Path(folder, out, "results.csv").open() as file:
                costs.append(np.array([float(line["verified_cost"]) for line in csv.DictReader(file)]))
        ratio = costs[0] / costs[1]
        row(
            f"{rows} rows, {' '.join(map(str, flags))}",
            *(f"{x:.1f}" for x in (*times, times[1] / times[0])),
            f"{ratio.mean():.3f}, {ratio.max():.3f}",
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--release", type=lambda text: Path(text).resolve(), help="a checkout, for the sweeps"
    )
    parser.add_argument("--rounds", type=int, default=3, help="of each command; the least time counts")
    parser.add_argument("--simulated", type=int, default=3000, help="rows")
    parser.add_argument("--optimised", type=int, default=32, help="rows")
    parser.add_argument("--effort", type=float, default=1.0)
    given = parser.parse_args()
    print(machine())
    for part in [commands] * bool(given.rounds) + [sweeps] * bool(given.release):
        with tempfile.TemporaryDirectory() as scratch:
            part(given, scratch)
