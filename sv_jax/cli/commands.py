"""What each command does. Each returns its exit status."""

from pathlib import Path
from typing import Any

import numpy as np

from ..batch.sweep import sweep as run_sweep
from ..design.line.closure import linear_closure
from ..dynamics.line.time_scaling import TimeScaling
from ..files.cases.case import load_case
from ..files.cases.line.case import Case
from ..files.cases.network.case import NetworkCase
from ..files.cases.network.template import starting_case
from ..files.cases.source import EXAMPLES, examples, read_source
from ..files.reading.tables import csv_text
from ..files.reading.text import check_writable, write_files
from ..files.results import summaries as results
from ..files.results.display import system
from ..files.runs import tasks as runs
from ..model import checks
from ..model.schedule import Polyline
from ..paper.reproduction import reproduce as run_reproduction
from ..verification.gradients import check_gradients as run_check
from . import background, printing
from .line import commands as line_commands
from .network import commands as network_commands
from .output import Output
from .progress import bar


def init(file: Path, example: str | None, epanet: Path | None = None) -> int:
    if file.exists():
        raise ValueError(f"{file} exists already. Give another name, or remove it.")
    if epanet is not None and example is not None:
        raise ValueError("--epanet and --example are both given. Choose one.")
    name = "template.txt" if example is None else f"{checks.choice('--example', example, examples())}.toml"
    text = (EXAMPLES / name).read_bytes() if epanet is None else starting_case(epanet, file.parent)
    beside = (
        {path.name: path.read_bytes() for path in read_source(EXAMPLES / name).files()[1:]} if example else {}
    )
    for other, contents in beside.items():
        if (file.parent / other).exists() and (file.parent / other).read_bytes() != contents:
            raise ValueError(
                f"{file.parent / other} exists already, and the example has its own. Choose another folder."
            )
    write_files(file.parent, {file.name: text, **beside})
    written = " and ".join([str(file), *beside])
    printing.say(f"Wrote {written}. Edit it, then run: sv-jax {'simulate' if epanet else 'optimize'} {file}")
    return 0


def _commands_for(case: Case | NetworkCase) -> Any:
    return line_commands if isinstance(case, Case) else network_commands


def simulate(name: str, schedule: Path | None, cells: int | None, output: Output) -> int:
    case = output.load(name, schedule, writes=lambda case: _commands_for(case).SIMULATED)
    background.load_figures()
    files, summary, show = _commands_for(case).simulate(case, schedule, cells, output.units)
    output.deliver(files, {"case": case.name, **summary}, lambda: show(system(output.units)))
    return int(summary["limits_stated"] and not summary["feasible"])


def optimize(name: str, seed: int, effort: float, start: Path | None, output: Output) -> int:
    case = output.load(name, start, writes=lambda case: _commands_for(case).OPTIMISED)
    given, notes = runs.read_schedule(case, start)
    background.load_figures()
    with bar() as report:
        design = case.optimize(seed=seed, effort=effort, start=given, progress=report)
    files, summary, show = _commands_for(case).designed(case, design, [*case.notes, *notes], output.units)
    output.deliver(files, {"case": case.name, **summary, "seed": seed}, lambda: show(system(output.units)))
    return int(design.judgement.refused)


def sensitivities(name: str, schedule: Path | None, cells: int | None, output: Output) -> int:
    case = output.load(name, schedule, writes=network_commands.RANKED)
    if isinstance(case, Case):
        raise ValueError(
            f"{name} is a line, and sensitivities takes a network. Write it as one, or use a sweep."
        )
    return network_commands.sensitivities(case, schedule, cells, output)


def fit(name: str, trace: Path, free: list[str], schedule: Path | None, at: list[str], output: Output) -> int:
    from ..files.runs.fitting.fit import fit as run_fit

    case = output.load(name, trace, schedule, writes=("fitted.toml", "fit.csv", "fit.png"))
    if wrong := [one for one in at if "=" not in one]:
        raise ValueError(f'--at is "{wrong[0]}". Give a column and its place, as in --at "PT-101=J7".')
    background.load_figures()
    with bar() as report:
        places = {heading: place for heading, _, place in (one.rpartition("=") for one in at)}
        found = run_fit(case, trace, free, schedule=schedule, at=places or None, progress=report)

    from . import figures

    files = {
        "fitted.toml": found.case_text(output.folder),
        "fit.csv": found.table_text(),
        "fit.png": figures.fit(case.name, found, output.units),
    }
    output.deliver(
        files,
        {"case": case.name, **found.summary()},
        lambda: printing.say(system(output.units).restated(found.described())),
    )
    return 0


def check_gradients(name: str, schedule: Path | None, cells: int | None, output: Output) -> int:
    from . import figures

    case = output.load(name, schedule, writes=("gradients.png",))
    if isinstance(case, Case):
        control, notes = runs.read_schedule(case, schedule)
        checked, settle = (case.line, _bent_closure(case) if control is None else control), case.settle_time
    else:
        network, notes = runs.scheduled_network(case, schedule)
        checked, settle = (network, None), None
    with bar() as report:
        report("Checking gradients", None)
        check = run_check(*checked, case.objective, settle_time=settle, cells=cells)
    summary = {
        "case": case.name,
        "passed": check.passed,
        "errors": {"costate": None, **check.errors},
        "errors_by_parameter": check.blocks,
        "taylor_slope": check.taylor_slope,
        "notes": list(check.notes),
        "warnings": [*case.notes, *notes],
    }
    output.deliver(
        {"gradients.png": figures.gradients(case, check)}, summary, lambda: printing.gradients(check)
    )
    return int(not check.passed)


def _bent_closure(case: Case) -> Polyline:
    """A point with no symmetry to hide an error: unequal segments on a curve."""
    closure = case.closure
    straight = linear_closure(
        case.line, closure, 40 * float(case.line.travel_time) if isinstance(closure.duration, str) else None
    )
    spans = 1 + 0.4 * np.sin(2.4 * np.arange(min(closure.segments, 10)) + 1)
    shares = np.r_[0, np.cumsum(spans)] / np.cumsum(spans)[-1]
    return type(straight)(
        float(straight.duration) * shares, np.interp(shares * (1.4 - 0.4 * shares), [0, 1], straight.values)
    )


def reproduce(output: Output) -> int:
    from . import figures

    output.prepare()
    with bar() as report:
        result = run_reproduction(report)
    rows = []
    for name, one in result.results().items():
        scaled = TimeScaling.from_schedule(one.schedule)
        rows += [
            [name, k + 1, *values]
            for k, values in enumerate(np.c_[scaled.sigma1, scaled.sigma2, scaled.theta].tolist())
        ]
    summary = {
        name: {key: getattr(one, key) for key in ("printed", "paper_grid", "converged", "verified")}
        for name, one in result.results().items()
    }
    files = {
        "parameters.csv": csv_text(["closure", "k", "sigma1_m_s2", "sigma2_m_s", "theta_s"], rows),
        **figures.paper(result),
    }
    output.deliver(files, summary, lambda: printing.reproduction(result))
    return 0


def sweep(name: str, table: Path, schedule: Path | None, output: Output, **options: Any) -> int:
    case = load_case(name)
    check_writable(output.folder)
    with bar() as report:
        result = run_sweep(case, table, output.folder, schedule=schedule, progress=report, **options)
    if output.as_json:
        print(results.summary_text(result.summary()), end="")
    else:
        printing.say(
            f"{result!r}" + (f"; {result.resumed} were finished already." if result.resumed else ".")
        )
        for note in result.warnings:
            printing.say(f"Warning: {note}", "yellow")
        if result.failed or result.infeasible or result.unproven:
            printing.say("The message column gives each reason.", "yellow")
        printing.say(
            f"Wrote results.csv, {'traces.zarr, ' * options['traces']}schedules/ and summary.json to "
            f"{output.folder}"
        )
    return int(bool(result.failed or result.infeasible))
