"""Networks against EPANET's steady states, HAMMER, RTHYM-MOC and TSNet; and how their time scales."""

import argparse
import csv
import json
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import jax
import numpy as np
from measure import agree, cold, heading, interleaved, machine, row
from slopes import as_sample

import sv_jax as sv

NODES = ["JUNCTION-16", "JUNCTION-20", "JUNCTION-30", "JUNCTION-90"]
SHUT_OFF = (
    f'[[event]]\nlink = "PUMP-172"\ntimes = [0, 1]\nspeed = [1, 0]\n[output]\nnodes = {json.dumps(NODES)}\n'
)
MEMORY = (
    "import resource, sys; from sv_jax.cli.app import main\ntry: main()\nfinally: "
    "print(resource.getrusage(0).ru_maxrss)"
)
SCRATCH = tempfile.TemporaryDirectory()


def case_file(epanet: Path, horizon: float, more: str = "") -> Path:
    path = Path(SCRATCH.name, "case.toml")
    path.write_text(
        f"[network]\nepanet = {json.dumps(str(epanet))}\nwave_speed = 1200\nhorizon = {horizon}\n{more}"
    )
    return path


def steady(options: argparse.Namespace) -> None:
    heading("file", "pipes", "largest difference from EPANET over 2 s (m)")
    with (options.data / "epanet/steady_heads.csv").open(encoding="utf-8") as file:
        expected = list(csv.DictReader(file))
    for path in sorted(path for path in (options.data / "epanet").iterdir() if path.suffix.lower() == ".inp"):
        try:
            case = sv.load_case(case_file(path, 2))
        except ValueError as error:
            row(path.name, "", f"refused: {str(error).partition(path.name)[2]}")
            continue
        run = case.simulate()
        heads = np.asarray(run.head)
        errors = [
            np.abs(heads[:, run.nodes[x["node"]]] - float(x["head_m"])).max()
            for x in expected
            if x["file"] == path.name
        ]
        row(path.name, len(case.network.names("pipes")), f"{max(errors):.4f}")


def hammer(options: argparse.Namespace) -> None:
    network = sv.load_case(case_file(options.data / "tnet3/TNET3.inp", 20, SHUT_OFF)).network
    times, *heads = np.loadtxt(options.data / "tnet3/pump_hammer.csv", delimiter=",", skiprows=1).T
    heading("RMS from HAMMER (m)", *NODES)
    for solver in (sv.simulate, sv.verify):
        trace = solver(network).trace
        errors = (np.interp(times, trace.times, trace[x]) - y for x, y in zip(NODES, heads, strict=True))
        row(solver.__name__, *(f"{np.sqrt(np.mean(error**2)):.2f}" for error in errors))


def scaling(options: argparse.Namespace) -> None:
    heading(
        "TNET3 cells", "steps", "cost (ms)", "per cell-step (ns)", "gradient over cost", "its memory (MB)"
    )
    for horizon, cells in ((20, None), (200, None), (2, None), (2, 33_800)):
        network = sv.load_case(case_file(options.data / "tnet3/TNET3.inp", horizon, SHUT_OFF)).network
        mesh = sv.discretize(network, cells).cells
        cost = jax.jit(lambda x, mesh=mesh: sv.cost(x, None, as_sample(sv.Peak()), cells=mesh))  # one pass
        gradient = jax.jit(jax.grad(cost)).lower(network).compile()
        forward, backward = interleaved([lambda f=f, x=network: f(x) for f in (cost, gradient)], 1)
        steps = mesh.steps(horizon)
        row(
            mesh.cells,
            steps,
            f"{1e3 * forward:.0f}",
            f"{1e9 * forward / steps / mesh.cells:.1f}",
            f"{backward / forward:.1f}",
            f"{gradient.memory_analysis().temp_size_in_bytes / 1e6:.1f}",
        )


def first(options: argparse.Namespace) -> None:
    code = (
        "import sys, jax, sv_jax as sv; sv.configure(); network = sv.load_case(sys.argv[1]).network\n"
        "jax.block_until_ready(jax.grad(lambda x: sv.cost(x, None, sv.Peak()))(network))"
    )
    ours, _ = cold("-c", code, case_file(options.data / "tnet3/TNET3.inp", 20, SHUT_OFF))
    imports, _ = cold("-c", "import jax, diffrax, optax")
    heading("TNET3, in a new process", "seconds", "times the imports")
    row("the first gradient", f"{ours:.1f}", f"{ours / imports:.1f}")


def rthym(options: argparse.Namespace) -> None:
    from peers import tree_in_rthym as peer

    network = peer.network()
    run = sv.simulate(network, frames=2)
    theirs = peer.tap_head(np.asarray(run.head[0]))
    agree("The tap's head", run.trace.head[1:, 0], theirs(), 0.02)
    times = interleaved([lambda: sv.simulate(network, frames=2), theirs])
    heading("63 pipes", "sv-jax (ms)", "RTHYM-MOC (ms)", "times faster")
    row(run.envelope.mesh, *(f"{1e3 * x:.0f}" for x in times), f"{times[1] / times[0]:.1f}")


def pumped(options: argparse.Namespace) -> None:
    from peers import pump_in_rthym as peer

    network, theirs = peer.network(), peer.station_head()
    agree("The vessel's head", sv.simulate(network, frames=2).trace.head[1:, 0], theirs(), 0.01)
    calls = [lambda: sv.simulate(network, frames=2), theirs, lambda: sv.verify(network).max_pressure]
    times = interleaved(calls)
    heading("simulate (ms)", "RTHYM-MOC (ms)", "verify (ms)", "times faster", "verify over simulate")
    row(*(f"{1e3 * x:.1f}" for x in times), f"{times[1] / times[0]:.2f}", f"{times[2] / times[0]:.0f}")


def tsnet(options: argparse.Namespace) -> None:
    if options.tsnet is None:
        return
    epanet, script = (
        options.data / "tnet3/TNET3.inp",
        Path(__file__).with_name("peers").resolve() / "in_tsnet.py",
    )
    started = time.perf_counter()
    done = subprocess.run(
        [options.tsnet, script, epanet, "0.005", "20", NODES[3]],
        capture_output=True,
        cwd=SCRATCH.name,
        check=True,
    )
    whole, (solving, step, heads) = time.perf_counter() - started, json.loads(done.stdout)
    path = case_file(epanet, 20, f"step = {step}\n{SHUT_OFF}")
    network = sv.load_case(path).network
    error = np.sqrt(np.mean((np.asarray(sv.simulate(network).trace[NODES[3]])[: len(heads)] - heads) ** 2))
    (ours,), (command, _) = (
        interleaved([lambda: sv.simulate(network, frames=2)]),
        cold("-m", "sv_jax", "simulate", path),
    )
    heading(
        f"TNET3 in steps of {step:.4g} s, {error:.1f} m RMS apart", "sv-jax (s)", "TSNet (s)", "times faster"
    )
    row("once compiled", f"{ours:.3f}", f"{solving:.1f}", f"{solving / ours:.0f}")
    row("the whole command, cold", f"{command:.1f}", f"{whole:.1f}", f"{whole / command:.1f}")


def large(options: argparse.Namespace) -> None:
    event = '[[event]]\nnode = "JUNCTION-1000"\ntimes = [1, 2]\nburst = [0, 0.005]\n'
    seconds, out = cold(
        "-c", MEMORY, "simulate", case_file(options.data / "epanet/Net6.inp", 60, event), "--json"
    )
    text, _, memory = out.strip().rpartition("\n")
    summary = json.loads(text)
    heading("Net6, a burst, 60 s", "seconds", "peak memory (MB)", "the solvers differ by")
    row(
        f"{summary['cells']} cells",
        f"{seconds:.0f}",
        int(memory) // 1024,
        f"{summary['solvers_differ_by']:.1%}",
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (steady, hammer, scaling, first, rthym, pumped, tsnet, large)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "data", type=lambda text: Path(text).resolve(), help="the folder of epanet/ and tnet3/"
    )
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--tsnet", help="a Python with: tsnet six 'wntr<1.2' 'numpy<2' 'pandas<2.1'")
    given = parser.parse_args()
    sv.configure()
    warnings.simplefilter("ignore", sv.ModelWarning)
    print(machine())
    for name in given.only:
        parts[name](given)
