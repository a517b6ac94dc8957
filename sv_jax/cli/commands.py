"""What each command does. Each returns its exit status."""

from pathlib import Path
from typing import Any

import jax
import numpy as np

from ..batch.sweep import sweep as run_sweep
from ..dynamics.line.time_scaling import TimeScaling
from ..files.cases.case import WITHOUT_SCENARIOS, Case
from ..files.cases.chosen import design_text
from ..files.cases.loading import load_case
from ..files.cases.network.template import starting_case
from ..files.cases.source import EXAMPLES, examples, read_source
from ..files.reading.tables import csv_text
from ..files.reading.text import check_writable, write_files
from ..files.results.display import system
from ..files.results.parts import summary_text
from ..files.runs import tasks as runs
from ..model import checks
from ..paper.reproduction import reproduce as run_reproduction
from ..runtime.jobs import complete
from ..runtime.progress import reporter
from ..verification.gradients import check_gradients as run_check
from . import background, delivery, printing
from .network.sensitivities import sensitivities as sensitivities
from .output import Output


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


def simulate(name: str, schedule: Path | None, cells: int | None, output: Output) -> int:
    case = output.load(name, schedule, writes=delivery.simulated_names)
    schedule = schedule or case.source.schedule
    background.load_figures()
    with reporter(True) as report:
        run = complete(runs.simulating(case, schedule, cells, report))
    _deliver(case, run, schedule and schedule.name, output)
    return int(run.seen.judgement.rejected)


def optimize(name: str, seed: int, effort: float, start: Path | None, output: Output) -> int:
    case = output.load(name, start, writes=delivery.optimised_names)
    given, notes = runs.read_schedule(case, start)
    background.load_figures()
    with reporter(True) as report:
        design = case.optimize(seed=seed, effort=effort, start=given, progress=report)
    run = runs.designed(case, design, notes)
    _deliver(case, run._replace(summary=run.summary | {"seed": seed}), "optimised", output)
    return int(design.judgement.refused)


def _deliver(case: Case, run: runs.Run, label: str | None, output: Output) -> None:
    view = delivery.view_of(case)(case, run, label)
    files = delivery.files_of(view, output.units)
    if run.design is not None:
        files["design.toml"] = design_text(case, run.design, output.folder)
    output.deliver(
        files, {"case": case.name, **run.summary}, lambda: delivery.show(view, system(output.units))
    )


def fit(name: str, trace: Path, free: list[str], schedule: Path | None, at: list[str], output: Output) -> int:
    from ..files.runs.fitting.fit import fit as run_fit

    case = output.load(name, trace, schedule, writes=("fitted.toml", "fit.csv", "fit.png"))
    if wrong := [one for one in at if "=" not in one]:
        raise ValueError(f'--at is "{wrong[0]}". Give a column and its place, as in --at "PT-101=J7".')
    background.load_figures()
    with reporter(True) as report:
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
    schedule = schedule or case.source.schedule
    kernel, notes = runs.alone(case, schedule) if schedule else (case.kernel().probed(), [])
    if not schedule:
        case.check_chosen()
        notes += [WITHOUT_SCENARIOS] if case.scenarios else []
    with reporter(True) as report:
        report("Checking gradients", 0.0)
        checked, control = jax.device_put((kernel.system, kernel.control))
        check = run_check(
            checked,
            control,
            case.objective,
            settle_time=case.settle_time,
            cells=cells,
        )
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


def reproduce(output: Output) -> int:
    from . import figures

    output.prepare()
    with reporter(True) as report:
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
    with reporter(True) as report:
        result = run_sweep(case, table, output.folder, schedule=schedule, progress=report, **options)
    if output.as_json:
        print(summary_text(result.summary()), end="")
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
