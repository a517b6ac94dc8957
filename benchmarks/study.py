"""Whole studies: beside a release, against differential evolution, from a catalogue, and in memory."""

import argparse
import json
import resource
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import study_cases
from commands import seconds
from measure import heading, machine, row
from scipy.optimize import OptimizeResult, differential_evolution

import sv_jax as sv
from sv_jax.design.choosing.trials import Trials
from sv_jax.design.choosing.within_ranges import WithinRanges
from sv_jax.files.cases.source import EXAMPLES
from sv_jax.runtime.jobs import complete, together
from sv_jax.search.landscape import Settings


def run(folder: Path, command: str, case: str, release: Path | None = None) -> tuple[float, dict]:
    """Gives the time and the summary. Each command, case and release has a cache of its own."""
    name = f"{command}-{Path(case).stem}-{release is None}"
    shutil.rmtree(folder / name, ignore_errors=True)
    arguments = ("-m", "sv_jax", command, case, "--out", name)
    spent = seconds(str(folder), f"{name}-cache", *arguments, package=release, passing=(0, 3, 4))
    return spent, json.loads((folder / name / "summary.json").read_text("utf-8"))


def gas(summary: dict) -> str:
    total = sum(x for key, x in summary.get("chosen", {}).items() if key.endswith("gas_volume"))
    return f"{total:.4g}, {summary['verdict']}" if total else summary["verdict"]


def beside(folder: Path, release: Path | None, command: str, case: str) -> None:
    for cache in ("empty", "warm"):
        ours, found = run(folder, command, case)
        theirs, before = run(folder, command, case, release) if release else (np.nan, None)
        times = (f"{x:.1f}" for x in (ours, theirs, theirs / ours))
        row(f"{command} {case}", cache, *times, gas(found), before and gas(before))


def start_table() -> None:
    heading("command", "cache", "seconds", "the release (s)", "times faster", "gas (m³)", "the release's")


def example(folder: Path, options: argparse.Namespace) -> None:
    start_table()
    for command in ("simulate", "optimize"):
        beside(folder, options.release, command, "rising-main")


def pumped(folder: Path, options: argparse.Namespace) -> None:
    (folder / "pumped.toml").write_text(study_cases.PUMPED)
    start_table()
    beside(folder, options.release, "optimize", "pumped.toml")


def values(folder: Path, options: argparse.Namespace) -> None:
    cases = [folder / f"{3 * vessels}-values.toml" for vessels in (1, 10)]
    start_table()
    for case, vessels in zip(cases, (1, 10), strict=True):
        case.write_text(study_cases.with_vessels(vessels))
        beside(folder, options.release, "optimize", case.name)
    heading("evolution", "seconds", "gas (m³)", "keeps the limit")
    for case in cases:
        evolution(case, options.patience)


def evolution(path: Path, patience: float) -> None:
    """On the search's own merit and rough grid, from its own start, once that is compiled."""
    case = sv.load_case(path)
    search = WithinRanges(Trials(case.free, case.request(Settings())), lambda stage, share: None)
    tuner = complete(search.preparing())
    best = tuner.best
    complete(best.begin())

    def merits(points: np.ndarray) -> np.ndarray:
        found = complete(together([best.at(point, best.cases) for point in points.T]))
        return np.minimum([best.merit(one) for one in found], 1e3)

    def is_late(intermediate_result: OptimizeResult) -> bool:
        return time.perf_counter() - began > patience

    began, bounds = time.perf_counter(), np.c_[best.low, best.high]
    settings = {"popsize": 5, "seed": 0, "tol": 0, "polish": False, "updating": "deferred"}
    point = differential_evolution(
        merits, bounds, x0=best.point, vectorized=True, callback=is_late, **settings
    ).x
    spent, breach = time.perf_counter() - began, best.breach(complete(best.at(point, best.cases)))
    total = sum(x for key, x in tuner.choices.values(point).items() if key.endswith("gas_volume"))
    row(path.name, f"{spent:.0f}", f"{total:.4g}", breach <= best.margin)


def catalogue(folder: Path, options: argparse.Namespace) -> None:
    (folder / "surveyed.toml").write_text(study_cases.SURVEYED)
    study_cases.write_survey(folder)
    heading("10 km, 21 crests", "optimize (s)", "simulate its design (s)", "ratio", "price", "verdicts")
    for cache in ("empty", "warm"):
        choosing, found = run(folder, "optimize", "surveyed.toml")
        judging, again = run(folder, "simulate", "optimize-surveyed-True/design.toml")
        times = (f"{x:.1f}" for x in (choosing, judging, choosing / judging))
        row(cache, *times, found["price"], f"{found['verdict']}, {again['verdict']}")


def memory(folder: Path, options: argparse.Namespace) -> None:
    """The peak is of all commands so far, so run this part alone."""
    shutil.copy(EXAMPLES / "rising-main-survey.csv", folder)
    example = (EXAMPLES / "rising-main.toml").read_text("utf-8")
    (folder / "many.toml").write_text(study_cases.with_load_cases(example, options.load_cases))
    spent, _ = run(folder, "simulate", "many.toml")
    heading("load cases", "seconds", "peak memory (MB)")
    row(options.load_cases, f"{spent:.0f}", resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss // 1024)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (memory, example, pumped, values, catalogue)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--release", type=lambda text: Path(text).resolve(), help="a checkout to run beside")
    parser.add_argument("--patience", type=float, default=60, help="seconds after which evolution is stopped")
    parser.add_argument("--load-cases", type=int, default=400)
    given = parser.parse_args()
    sv.configure()
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        for name in given.only:
            parts[name](Path(scratch), given)
