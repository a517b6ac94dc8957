"""One case, varied by the rows of a table."""

import dataclasses
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import equinox as eqx
import jax

from ..design.criteria import checked_settings
from ..files.cases.case import Case
from ..files.cases.loading import as_loaded
from ..files.cases.source import collected
from ..files.kinds import kind_of
from ..files.reading.tables import csv_text
from ..files.reading.text import Location, write_files
from ..files.results.parts import Summary, summary_text
from ..files.runs import tasks as runs
from ..model import checks
from ..model.checks import ModelWarning
from ..model.network.network import changed_in
from ..model.notebook import DataFrame, Dataset
from ..runtime.configure import warn_once_about_float32
from ..runtime.devices import local_devices
from ..runtime.hosts import agreed, is_mine
from ..runtime.jobs import Task
from ..runtime.progress import Report, reporter
from ..search.landscape import Settings
from . import migrations
from .folder import SweepFolder, identity
from .rows import run_chunks
from .table import Rows, SweepTable
from .traces import Traces, TraceStore, open_traces, sampled

_NUMBERS = (
    "cost",
    "verified_cost",
    "linear_cost",
    "duration_s",
    "max_pressure_pa",
    "min_pressure_pa",
    "surge_pa",
    "converged",
    "feasible",
)
_TIMES = ("max_pressure_time_s", "min_pressure_time_s")
_EXTRAS = ("cost_if_wave_speed_5pct_off", *_TIMES, "constant_speed_max_pressure_pa", "judged_over", "verdict")
_COLUMNS = ("row", "status", *_NUMBERS, _EXTRAS[0], "schedule", "message", *_EXTRAS[1:])
_SIZES = "sizes["  # how the columns of a network's smallest sizes start
_PRICE = "price"  # a column only where the case has prices
_FOLDER_WAIT = 120  # seconds for process 0's folder to appear on another host
_ROWS_A_DEVICE = {"simulate": 64, "optimize": 2}  # in a chunk; an accelerator takes four times as many


class Sweep(eqx.Module):
    """`done` rows have results; `failed` rows have none. The `infeasible` ones fail, or state a limit that
    was not shown to hold. `unproven` counts the rows with that verdict."""

    folder: Path
    done: int
    failed: int
    infeasible: int
    resumed: int  # rows that an earlier run had finished
    warnings: tuple[str, ...] = eqx.field(static=True, default=())  # about the table or the folder
    unproven: int = 0

    def summary(self) -> Summary:
        counts = {
            name: getattr(self, name) for name in ("done", "failed", "infeasible", "unproven", "resumed")
        }
        return {
            "rows": self.done + self.failed,
            **counts,
            "pressure_datum": "gauge",
            "warnings": list(self.warnings),
        }

    def to_pandas(self) -> DataFrame:
        """`results.csv` as a data frame."""
        import pandas

        return pandas.read_csv(self.folder / "results.csv")

    def to_xarray(self) -> Dataset:
        """The traces, over `row`, `sample` and `node`, which are read only as they are used."""
        return open_traces(self.folder)

    def __repr__(self) -> str:
        unproven = f", {self.unproven} unproven" * bool(self.unproven)
        return f"Sweep: {self.done} rows done ({self.infeasible} infeasible{unproven}), {self.failed} failed"


def sweep(
    case: Case | Location,
    table: Rows,
    out: Location,
    *,
    simulate: bool = False,
    schedule: runs.Given = None,
    seed: int = 0,
    effort: float = 1.0,
    chunk_size: int | None = None,
    progress: bool | Report = False,
    traces: bool = False,
) -> Sweep:
    """Optimise every row of `table`, or with `simulate` run its linear closure, or `schedule`.

    `table` is a CSV file, a workbook, a data frame or a dict of columns, headed by case keys. `schedule` may
    be a file, whose flows then suit each row's pipe. Rows are sharded over the local devices in chunks, each
    stored in `out` as it finishes; the same call resumes after any crash. With `traces`, each row's heads, or
    a line's valve pressure, go into `traces.zarr` there.
    """
    warn_once_about_float32()
    case = as_loaded(case)
    with collected() as notes:
        rows = SweepTable(table, case.source)
    results = (*_COLUMNS[: -len(_EXTRAS) + 1], *([_PRICE] if case.free and case.free.is_priced else ()))
    if clash := [one.heading for one in rows.table.columns if one.heading in results]:
        raise ValueError(f'The sweep table\'s column "{clash[0]}" has the name of a result. Rename it.')
    settings = checked_settings(effort, seed)
    mode = "simulate" if simulate or schedule is not None else "optimize"
    size = len(local_devices()) * (1 if jax.default_backend() == "cpu" else 4) * _ROWS_A_DEVICE[mode]
    size = agreed(size if chunk_size is None else checks.count("chunk_size", chunk_size, 1, 100_000))

    nodes = kind_of(case.kernel()).results.traced_nodes(case.kernel()) if traces else None
    store = TraceStore(Path(out), len(rows), nodes) if traces else None
    folder, text = SweepFolder(out), _as_text(case, schedule)
    if not folder.is_started():  # a stored sweep must resume, whatever it asked
        rows.check_effects()
    _wait_for_first_process(folder.path, folder.is_started)
    migrations.adopt(folder, rows)
    folder.claim(identity(rows, mode, text, settings, traces), migrations.same_schedule(folder, text))
    if store is not None:
        _open(store, folder)
    resumed = len(folder.rows)
    chunks = (
        [i for i in range(first, min(first + size, len(rows))) if i + 1 not in folder.rows]
        for first in range(0, len(rows), size)
        if is_mine(first // size)
    )
    searching = None if mode == "simulate" else settings
    with reporter(progress) as report:
        report("Sweeping", resumed / len(rows))
        for outcomes in run_chunks(
            filter(None, chunks), lambda i: _running(rows, i, schedule, searching, store)
        ):
            _store(folder, outcomes, store)
            report("Sweeping", len(folder.rows) / len(rows))
        while len(folder.rows) < len(rows):  # jax.distributed ends this process if another dies
            report("Waiting for other hosts", len(folder.rows) / len(rows))
            time.sleep(0.5)
            folder.refresh()
        report("Done", 1.0)

    notes += migrations.mark(folder, rows)
    statuses = [row["status"] for row in folder.rows.values()]
    failed = statuses.count("failed")
    unproven = sum(row.get("verdict") == "unproven" for row in folder.rows.values())
    result = Sweep(
        Path(out), len(rows) - failed, failed, statuses.count("infeasible"), resumed, tuple(notes), unproven
    )
    if jax.process_index() == 0:
        folder.tidy()
        headings = [one.heading for one in rows.table.columns]
        sizes = sorted(
            {name for row in folder.rows.values() for name in row if name.startswith((_SIZES, _PRICE))}
        )
        columns = [name for name in (*_COLUMNS, *sizes) if name not in headings]
        lines = (
            [*rows.values(i), *(folder.rows[i + 1].get(name) for name in columns)] for i in range(len(rows))
        )
        files = {
            "results.csv": csv_text([*headings, *columns], lines),
            "summary.json": summary_text(result.summary()),
        }
        write_files(out, files)
    for note in notes:
        warnings.warn(note, ModelWarning, stacklevel=2)
    return result


def _as_text(case: Case, given: runs.Given) -> str | None:
    """Checks the sweep's schedule, and writes it as the sweep's identity holds it."""
    schedule, _ = runs.read_schedule(case, given)
    return None if schedule is None else kind_of(case.kernel()).results.identity(schedule)


class _Outcome(NamedTuple):
    results: Summary
    schedule: str
    traces: Traces | None


def _open(store: TraceStore, folder: SweepFolder) -> None:
    if folder.rows and not store.path.exists():
        raise ValueError(
            f"{store.path} is missing, but {len(folder.rows)} rows are finished. Choose another output "
            f"folder."
        )
    if jax.process_index() == 0:
        store.create()
    _wait_for_first_process(store.path, store.path.exists)


def _running(
    rows: SweepTable, index: int, schedule: runs.Given, settings: Settings | None, store: TraceStore | None
) -> Task[_Outcome]:
    case = rows.case(index)
    if store is not None and store.nodes is not None:  # by default they would follow the row's events
        case = dataclasses.replace(case, system=changed_in(case.network, output=store.nodes))
    run = yield from (
        runs.simulating(case, schedule, is_row=True) if settings is None else runs.optimising(case, settings)
    )
    summary = run.summary
    found = {
        **summary,
        "cost_if_wave_speed_5pct_off": run.design and float(run.design.sensitivity.cost[[0, 2]].max()),
        "constant_speed_max_pressure_pa": summary.get("constant_speed", {}).get("max_pressure_pa"),
        "judged_over": "horizon" if summary.get("watch") == "horizon" else "ring-down",
    }
    passes = summary["feasible"] or not (summary["violations"] or summary["limits_stated"])
    results = {
        "status": "ok" if passes else "infeasible",
        **{name: found[name] for name in (*_NUMBERS, *_EXTRAS) if found.get(name) is not None},
        **{
            f"{_SIZES}{node}].{key}": size
            for node, sizes in summary.get("sizes", {}).items()
            for key, size in sizes.items()
        },
        **({_PRICE: summary[_PRICE]} if _PRICE in summary else {}),
        "message": " ".join(summary["warnings"]),
    }
    return _Outcome(results, run.schedule_text(), None if store is None else sampled(run.seen))


def _store(folder: SweepFolder, outcomes: dict[int, _Outcome | Exception], store: TraceStore | None) -> None:
    if store is not None:
        store.store({i: x.traces for i, x in outcomes.items() if isinstance(x, _Outcome) and x.traces})
    results, schedules = [], {}
    for index, outcome in outcomes.items():
        if isinstance(outcome, Exception):
            results.append({"row": index + 1, "status": "failed", "message": str(outcome)})
        else:
            name = f"schedules/{index + 1:06d}.csv"
            results.append({"row": index + 1, **outcome.results, "schedule": name})
            schedules[name] = outcome.schedule
    folder.store(results, schedules, jax.process_index())


def _wait_for_first_process(path: Path, is_there: Callable[[], bool]) -> None:
    deadline = time.monotonic() + _FOLDER_WAIT
    while jax.process_index() != 0 and not is_there():
        if time.monotonic() > deadline:
            raise ValueError(
                f"{path} did not appear on this host. Give every process one folder on a shared file system."
            )
        time.sleep(0.2)
