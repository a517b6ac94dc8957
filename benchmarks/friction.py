"""What it costs that friction follows the flow: each call's time over that with a constant factor."""

import timeit
from collections.abc import Callable
from typing import Any

import jax

import sv_jax as sv

WALLS = ({"friction": 0.02}, {"roughness": 1e-4})


def line(wall: dict[str, float]) -> tuple[Any, ...]:
    pipeline = sv.Pipeline([sv.Pipe(1500, 0.3, 1100, **wall)], 8e5, valve=sv.Valve(kv=150))
    return pipeline, sv.Stroke([0, 11.3, 60], [1, 0.4, 0])


def comb(wall: dict[str, float], teeth: int) -> tuple[Any, ...]:
    """A main with so many branches, each to a demand."""
    nodes, links = {"m0": sv.Node(0, head=90), "out": sv.Node(head=20)}, {}
    for i in range(1, teeth + 1):
        nodes |= {f"m{i}": sv.Node(0), f"t{i}": sv.Node(0, 0.05 / teeth)}
        links[f"main{i}"] = sv.Link(f"m{i - 1}", f"m{i}", sv.Pipe(300, 0.5, 1100, **wall))
        links[f"tooth{i}"] = sv.Link(f"m{i}", f"t{i}", sv.Pipe(220, 0.1, 1100, **wall))
    links["V"] = sv.Link(f"m{teeth}", "out", sv.Valve(kv=150))
    closure = sv.Event([0, 12], link="V", opening=[1, 0])
    return (sv.Network(nodes, links, [closure], horizon=30, watch="horizon"),)


def seconds(call: Callable[..., Any], problem: tuple[Any, ...]) -> float:
    return min(timeit.repeat(lambda: jax.block_until_ready(call(*problem)), number=1, repeat=8))


def main() -> None:
    sv.configure()
    problems = {"a line": line, "4 pipes": lambda x: comb(x, 2), "200 pipes": lambda x: comb(x, 100)}
    print("| | gradient | `verify` |\n|---|---|---|")
    for name, build in problems.items():
        times = [[seconds(call, build(wall)) for wall in WALLS] for call in (jax.grad(sv.cost), sv.verify)]
        print(f"| {name} | " + " | ".join(f"{b / a:.2f} ({1e3 * b:.0f} ms)" for a, b in times) + " |")


if __name__ == "__main__":
    main()
