"""Batches of gradients on whatever JAX finds, beside the same on the CPU. It needs only sv-jax itself.

Run: python benchmarks/accelerator.py [largest batch]
"""

import sys
from collections.abc import Callable

import jax
import jax.numpy as jnp
from measure import agree, heading, interleaved, machine, row
from research_networks import streets

import sv_jax as sv


def problems() -> dict[str, Callable[[jax.Array], jax.Array]]:
    """Each is a cost of a factor on the friction."""
    network, closure = streets(horizon=3.0, step=0.01), sv.Schedule([0, 10], [2, 0])
    cells = sv.discretize(network).cells

    def on_network(iterations: int | None) -> Callable[[jax.Array], jax.Array]:
        return lambda x: sv.cost(
            network.replace({"pipes.friction": 0.02 * x}), cells=cells, iterations=iterations
        )

    return {
        "a line of 128 cells": lambda x: sv.cost(
            sv.Pipeline([sv.Pipe(100, 0.1, 1200, 0.03 * x)], 2e5), closure, cells=128
        ),
        f"a network of {cells.cells:,} cells": on_network(None),
        "the same, with 12 iterations": on_network(12),
    }


def main(largest: int) -> None:
    sv.configure()
    devices = list(dict.fromkeys([jax.devices()[0], jax.devices("cpu")[0]]))
    print(machine())
    heading("problem", "batch", *(f"ms for each gradient, {device.device_kind}" for device in devices))
    for name, cost in problems().items():
        batched = jax.jit(jax.vmap(jax.grad(cost)))
        for size in (x for x in (1, 16, 256, 4096) if x <= largest):
            factors = [jax.device_put(jnp.linspace(0.8, 1.2, size), device) for device in devices]
            calls = [lambda x=x, f=batched: f(x) for x in factors]
            agree("The gradient", calls[0](), calls[-1](), 1e-6)
            row(name, size, *(f"{1e3 * seconds / size:.3g}" for seconds in interleaved(calls, 0)))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 256)
