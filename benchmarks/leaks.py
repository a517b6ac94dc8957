"""Finds a leak among 64 junctions and 113 pipes, from five noisy pressure sensors as a hydrant shuts.

The characteristics solver makes the records, at half the step, with 0.05 m of noise. The fit has a leak at
every junction, and follows the gradient from none at all. Run: python benchmarks/leaks.py
"""

import time

import jax
import jax.numpy as jnp
import numpy as np
from measure import heading, machine, row
from research_networks import streets
from scipy.optimize import minimize

import sv_jax as sv

SENSORS, JUNCTIONS = ["7-7", "0-7", "7-0", "3-3", "1-1"], 64
HORIZON, NOISE, LEAKS, ROUNDS = 6.0, 0.05, 20, 30
UNIT = 3e-4  # as a leak, about 2 L/s, or 4% of the supply


def main() -> None:
    sv.configure()
    print(machine())
    network, rng = (
        streets(horizon=HORIZON, step=0.01, output=SENSORS, watch="horizon"),
        np.random.default_rng(1),
    )
    cells, times = sv.discretize(network).cells, np.arange(0, HORIZON, 0.02)

    def leaking(sizes: jax.Array) -> sv.Network:
        return network.replace({"nodes.leak": UNIT * jnp.pad(sizes, (0, 2))})

    @jax.jit
    @jax.value_and_grad
    def misfit(sizes: jax.Array, records: jax.Array) -> jax.Array:
        trace = sv.simulate(leaking(sizes), cells=cells, frames=2).trace
        heads = jnp.stack([jnp.interp(times, trace.times, trace[name]) for name in SENSORS])
        return jnp.mean((heads - records) ** 2) / NOISE**2

    ranks, started = [], time.perf_counter()
    for node in rng.choice(JUNCTIONS, LEAKS, replace=False):
        seen = sv.verify(leaking(rng.uniform(0.5, 1.5) * jnp.eye(JUNCTIONS)[node])).trace
        records = np.array([np.interp(times, seen.times, seen[name]) for name in SENSORS])
        records += rng.normal(0, NOISE, records.shape)
        options = {"jac": True, "bounds": [(0, None)] * JUNCTIONS, "options": {"maxiter": ROUNDS}}
        found = minimize(misfit, np.zeros(JUNCTIONS), (records,), "L-BFGS-B", **options).x
        ranks.append(int(np.sum(found >= found[node])))
    heading("leaks", "true node first", "in the first three", "seconds for each")
    row(
        LEAKS,
        ranks.count(1),
        sum(rank <= 3 for rank in ranks),
        f"{(time.perf_counter() - started) / LEAKS:.1f}",
    )


if __name__ == "__main__":
    main()
