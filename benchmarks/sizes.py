"""How the time and memory of reading and verifying grow with a network's size."""

import resource
import tempfile
import time
from pathlib import Path

import sv_jax as sv

_STEPS = 400


def with_valves(count: int) -> sv.Network:
    """A main with a take-off valve at each of its nodes."""
    nodes = {"R": sv.Node(0, head=60), "out": sv.Node(head=10)} | {i: sv.Node(0) for i in range(count)}
    links = {}
    for i in range(count):
        links[f"p{i}"] = sv.Link((i - 1) // 2 if i else "R", i, sv.Pipe(100, 0.5, 1000, 0.02))
        links[f"v{i}"] = sv.Link(i, "out", sv.Valve(kv=200 / count))
    shuts = sv.Event([0, 1], link="v0", opening=[1, 0])
    return sv.Network(nodes, links, [shuts], horizon=_STEPS * 0.025, step=0.025, watch="horizon")


def epanet_text(nodes: int, looped: bool) -> str:
    side = round(nodes**0.5)
    joins = [
        (i, i + d) for i in range(nodes) for d in (1, side) if i + d < nodes and (d > 1 or (i + 1) % side)
    ]
    joins = joins if looped else [((i - 1) // 2, i) for i in range(1, nodes)]
    junctions = (f"{i} 0 {50 / nodes}" for i in range(1, nodes))
    pipes = (f"p{k} {a} {b} 100 400 120" for k, (a, b) in enumerate(joins))
    return "\n".join(
        ["[RESERVOIRS]\n0 60\n[JUNCTIONS]", *junctions, "[PIPES]", *pipes, "[OPTIONS]\nUnits LPS"]
    )


def main() -> None:
    sv.configure()
    print("| valves | first verify (s) | again (s) | peak memory (MB) |\n|---|---|---|---|")
    for count in (100, 400, 4000):
        network, seconds = with_valves(count), []
        for _ in range(2):
            start = time.perf_counter()
            sv.verify(network)
            seconds.append(time.perf_counter() - start)
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
        print(f"| {count:,} | {seconds[0]:.1f} | {seconds[1]:.2f} | {memory:.0f} |", flush=True)
    print("\n| EPANET file | nodes | outcome | seconds |\n|---|---|---|---|")
    for nodes, looped in ((75_000, False), (100_000, False), (4900, True), (70_000, True), (100_000, True)):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "a.inp").write_text(epanet_text(nodes, looped))
            Path(folder, "a.toml").write_text('[network]\nepanet = "a.inp"\nwave_speed = 1000\nhorizon = 1')
            start, outcome = time.perf_counter(), "read and checked"
            try:
                sv.load_case(Path(folder, "a.toml"))
            except ValueError:
                outcome = "refused"
        kind = "grid" if looped else "tree"
        print(f"| a {kind} | {nodes:,} | {outcome} | {time.perf_counter() - start:.1f} |", flush=True)


if __name__ == "__main__":
    main()
