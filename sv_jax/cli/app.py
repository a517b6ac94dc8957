"""The command line's arguments."""

import gc
import os
import sys
import warnings
from pathlib import Path
from types import ModuleType
from typing import Annotated

import typer

from .. import __version__
from ..runtime import interrupts

# Imports and tracing make millions of objects that live on, so looking for garbage among them is waste.
_RARELY = (200_000, 50, 1000)

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

CaseName = Annotated[
    str,
    typer.Argument(
        metavar="CASE", help="A case file, or an example: water-main, rising-main, town, chen-xu, oil-line."
    ),
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Where to write. By default, a folder in results/.")
]
Json = Annotated[bool, typer.Option("--json", help="Print only the summary, as JSON.")]
Units = Annotated[
    str, typer.Option(metavar="si|us", help="Units of the printed summary and the figure. Files are in SI.")
]
ScheduleFile = Annotated[
    Path | None,
    typer.Option(
        metavar="CSV", help="Time against velocity, flow or opening; on a network, as optimize writes it."
    ),
]
Cells = Annotated[
    int | None, typer.Option(metavar="N", help="Cells in all the pipes. By default chosen from the problem.")
]
Seed = Annotated[int, typer.Option(metavar="N", help="The same seed gives the same schedule.")]
Effort = Annotated[float, typer.Option(metavar="X", help="Scales the search. 0 is one local run.")]


def _version(asked: bool) -> None:
    if asked:
        print(f"sv-jax {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Design valve closures that keep water hammer smallest.

    Exit status: 0 for success, 1 for a result that fails its limits or checks, 2 for bad input.
    """


@app.command()
def init(
    file: Annotated[Path, typer.Argument(help="The file to create.")] = Path("case.toml"),
    example: Annotated[
        str | None, typer.Option(metavar="NAME", help="Copy a bundled example instead.")
    ] = None,
    epanet: Annotated[
        Path | None, typer.Option(metavar="INP", help="Start from an EPANET file instead.")
    ] = None,
) -> None:
    """Write a commented case file."""
    raise typer.Exit(_commands().init(file, example, epanet))


@app.command()
def simulate(
    case: CaseName,
    schedule: ScheduleFile = None,
    cells: Cells = None,
    units: Units = "si",
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Run a schedule, by default the linear closure."""
    commands = _commands()
    raise typer.Exit(
        commands.simulate(
            case, schedule, cells, commands.Output(_folder(out, case, "simulate"), as_json, units)
        )
    )


@app.command()
def optimize(
    case: CaseName,
    seed: Seed = 0,
    effort: Effort = 1.0,
    start: Annotated[
        Path | None, typer.Option(metavar="CSV", help="A schedule of your own to start from.")
    ] = None,
    units: Units = "si",
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Find the best schedules and sizes. Ctrl-C keeps the best so far."""
    commands = _commands()
    raise typer.Exit(
        commands.optimize(
            case, seed, effort, start, commands.Output(_folder(out, case, "optimize"), as_json, units)
        )
    )


@app.command()
def sensitivities(
    case: CaseName,
    schedule: ScheduleFile = None,
    cells: Cells = None,
    units: Units = "si",
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Rank a network's parts by how much each moves the worst pressure."""
    commands = _commands()
    output = commands.Output(_folder(out, case, "sensitivities"), as_json, units)
    raise typer.Exit(commands.sensitivities(case, schedule, cells, output))


@app.command()
def fit(
    case: CaseName,
    trace: Annotated[Path, typer.Option(metavar="CSV", help="Time against pressure or head, as logged.")],
    free: Annotated[
        list[str],
        typer.Option(metavar="KEY", help="A case key to fit, or time_offset or gauge_offset. Repeat it."),
    ],
    schedule: ScheduleFile = None,
    at: Annotated[
        list[str] | None,
        typer.Option(metavar="COLUMN=PLACE", help="A gauge's node, or its distance along a line."),
    ] = None,
    units: Units = "si",
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Fit a case to a measured trace."""
    commands = _commands(float64=True)
    output = commands.Output(_folder(out, case, "fit"), as_json, units)
    raise typer.Exit(commands.fit(case, trace, free, schedule, at or [], output))


@app.command()
def check_gradients(
    case: CaseName, schedule: ScheduleFile = None, cells: Cells = None, out: Out = None, as_json: Json = False
) -> None:
    """Compare autodiff with the costate, differences and checkpointing."""
    commands = _commands(float64=True, whole=False)
    raise typer.Exit(
        commands.check_gradients(
            case, schedule, cells, commands.Output(_folder(out, case, "gradients"), as_json)
        )
    )


@app.command()
def reproduce(out: Out = None, as_json: Json = False) -> None:
    """Compute the paper's costs, table and figures again."""
    commands = _commands(float64=True, whole=False)
    raise typer.Exit(commands.reproduce(commands.Output(out or Path("results/paper"), as_json)))


@app.command()
def sweep(
    case: CaseName,
    table: Annotated[
        Path, typer.Option(metavar="CSV", help="A row for each run, headed by case keys such as pipe.length.")
    ],
    only_simulate: Annotated[
        bool, typer.Option("--simulate", help="Run each row's linear closure, or --schedule.")
    ] = False,
    schedule: ScheduleFile = None,
    traces: Annotated[bool, typer.Option("--traces", help="Store each row's traces in traces.zarr.")] = False,
    seed: Seed = 0,
    effort: Effort = 1.0,
    chunk_size: Annotated[
        int | None, typer.Option(metavar="N", help="Rows to run and store at a time.")
    ] = None,
    devices: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=1024, help="CPU devices. By default one a core.")
    ] = None,
    float32: Annotated[bool, typer.Option("--float32", help="Single precision.")] = False,
    distributed: Annotated[
        bool, typer.Option("--distributed", help="Share the rows among the processes of a SLURM or MPI job.")
    ] = False,
    coordinator: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Process 0, when starting processes by hand.")
    ] = None,
    num_processes: Annotated[int | None, typer.Option(metavar="N", help="With --coordinator.")] = None,
    process_id: Annotated[int | None, typer.Option(metavar="N", help="With --coordinator, from 0.")] = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Optimise or simulate every row of a table. Repeat the command to resume."""
    commands = _commands(float64=False if float32 else None)
    import jax

    from ..runtime.configure import cores, has_started
    from ..runtime.hosts import join_hosts

    chosen = "JAX_NUM_CPU_DEVICES" in os.environ or "device_count" in os.environ.get("XLA_FLAGS", "")
    if (devices or not chosen) and not has_started():
        jax.config.update("jax_num_cpu_devices", devices or cores())
    if distributed or any(flag is not None for flag in (coordinator, num_processes, process_id)):
        join_hosts(coordinator, num_processes, process_id)
        _Joined.hosts = True
    output = commands.Output(_folder(out, case, "sweep"), as_json)
    raise typer.Exit(
        commands.sweep(
            case,
            table,
            schedule,
            output,
            simulate=only_simulate,
            seed=seed,
            effort=effort,
            chunk_size=chunk_size,
            traces=traces,
        )
    )


def _folder(out: Path | None, case: str, command: str) -> Path:
    return out or Path("results", f"{Path(case).stem}-{command}")


def _commands(float64: bool | None = None, whole: bool = True) -> ModuleType:
    """Set JAX up, and only then load what needs it. `whole` is as in `keep_programs`."""
    from ..model.checks import ModelWarning
    from ..runtime.cache import keep_programs
    from ..runtime.configure import configure

    configure(float64=float64)
    keep_programs(whole)
    warnings.simplefilter("ignore", ModelWarning)  # the summary carries them
    warnings.formatwarning = lambda message, *where, **line: f"Warning: {message}\n"
    from . import commands

    return commands


def main() -> None:
    for stream in (sys.stdout, sys.stderr):  # a Windows pipe cannot encode σ
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="replace")
    try:
        app()
    except (ValueError, OSError, ImportError) as error:
        reason = f"{error.strerror}: {error.filename}." if isinstance(error, OSError) else error
        print(f"Error: {reason}", file=sys.stderr)
        sys.exit(2)


def run() -> None:
    """The `sv-jax` program: `main`, in a process of its own."""
    interrupts.stop_promptly()
    gc.set_threshold(*_RARELY)
    try:
        main()
    except KeyboardInterrupt:
        interrupts.stop_now()
    except SystemExit as stop:
        if stop.code == interrupts.STATUS:
            interrupts.stop_now()
        if not isinstance(stop.code, int) or _Joined.hosts:  # hosts take their leave at exit
            raise
        interrupts.stop_now(stop.code, "")  # unloading JAX takes longer than many a run


class _Joined:
    hosts = False
