"""The summaries that the commands print."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table

from ..design.outcome import AbstractDesign, Replayed
from ..files.results.display import Units
from ..files.results.summaries import Summary, pressures
from ..model.objectives import AbstractObjective
from ..paper.reproduction import LABELS, Reproduction
from ..verification.conditions import Doubt, Judgement
from ..verification.differences import TOLERANCES
from ..verification.gradient_check import GradientCheck


def say(text: str, style: str | None = None) -> None:
    Console(markup=False, highlight=False, emoji=False, soft_wrap=True).print(text, style=style)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for i, heading in enumerate(header):
        grid.add_column(heading, justify="right" if i else "left")
    for row in rows:
        grid.add_row(*row)
    Console(markup=False, highlight=False, emoji=False).print(grid)


def verdict(judgement: Judgement, units: Units, searched: bool = False) -> None:
    """`searched` if it is on the best that a search found."""
    until = (
        ""
        if judgement.until is None
        else f" up to the horizon of {judgement.until:g} s, and nothing later was looked at"
    )
    if judgement.verdict == "holds":
        vapour = f"Pressure stays above vapour pressure{until}; the case sets no other limit."
        say(f"The limits hold{until}." if judgement.limited else vapour, "bold green")
    elif judgement.verdict == "unproven":
        say(f"UNPROVEN: no breach was seen{until}, but that is not enough.", "bold yellow")
    elif searched:
        say("INFEASIBLE: nothing was found that keeps the limits. This is the best attempt.", "bold red")
    for violation in judgement.violations:
        say(units.restated(str(violation)), "bold red")
    for doubt in judgement.doubts:
        say(units.restated(str(doubt)), "yellow")


def extremes(runs: dict[str, Replayed], units: Units) -> list[Summary]:
    """A column for each run. It returns what it printed."""
    pressure, length, found, rows = units.pressure, units.length, list(map(pressures, runs.values())), []
    for key, word in (("max_pressure", "highest"), ("min_pressure", "lowest")):
        rows.append(
            [f"{word} pressure ({pressure.name} gauge)", *(f"{pressure(x[f'{key}_pa']):.2f}" for x in found)]
        )
        places = [
            x.get(f"{key}_place") or f"{length(x[f'{key}_position_m']):.5g} {length.name}" for x in found
        ]
        when = (
            f"{units.restated(place)}, {x[f'{key}_time_s']:.4g} s"
            for place, x in zip(places, found, strict=True)
        )
        rows.append(["  where and when", *when])
    swings = {"surge_pa": "surge over static"}
    swings = (
        {"surge_pa": "rise over steady", "fall_pa": "fall below steady"} if "fall_pa" in found[0] else swings
    )
    rows += [
        [f"largest {words} ({pressure.name})", *(f"{pressure(x[key]):.2f}" for x in found)]
        for key, words in swings.items()
    ]
    table(["", *runs], rows)
    return found


def cost(objective: AbstractObjective, units: Units, value: float) -> str:
    return f"{units.pressure(value):.2f} {units.pressure.name}" if objective.largest else f"{value:.4e}"


def robustness(objective: AbstractObjective, design: AbstractDesign, units: Units) -> None:
    low, high = (cost(objective, units, x) for x in design.sensitivity.cost[[0, 2]])
    peak = units.pressure(design.sensitivity.max_pressure[[0, 2]].max())
    say(
        f"With the wave speed 5% low or high, the cost is {low} or {high}, and the pressure reaches "
        f"{peak:.2f} {units.pressure.name} gauge."
    )
    say(
        "The search converged."
        if design.converged
        else "The search stopped before it converged. More --effort may improve it."
    )


def closing(summary: Summary, units: Units, folder: Path, files: Iterable[str]) -> None:
    said = [one["message"] for one in summary.get("violations", ())]
    said += [str(Doubt(**one)) for one in summary.get("unproven", ())]
    for text in summary.get("warnings", ()):
        if text not in said:  # by the verdict
            say(f"Warning: {units.restated(text)}", "yellow")
    if assumed := [text for text in summary.get("assumptions", ()) if text not in summary["warnings"]]:
        say("Assumed:", "bold")
        say("\n".join(f"  {units.restated(text)}" for text in assumed))
    names = dict.fromkeys(re.sub(r"-\d+\.csv$", "-N.csv", name) for name in files)  # one for each load case
    say(f"Wrote {', '.join(names)} to {folder}")


def gradients(check: GradientCheck) -> None:
    symbols = {"sigma1": "σ₁", "sigma2": "σ₂", "theta": "θ"}
    names = sorted(check.blocks["checkpointed"], key=lambda name: name not in symbols)
    say("Relative distance from the reversible gradient", "bold")
    rows = [
        [symbols.get(name, name), *(f"{x[name]:.1e}" if name in x else "" for x in check.blocks.values())]
        for name in names
    ]
    rows.append(["at most", *(f"{TOLERANCES[method]:.0e}" for method in check.blocks)])
    table(["", *(method.replace("_", " ") for method in check.blocks)], rows)
    say(f"The Taylor remainder has slope {check.taylor_slope:.3f}; a right gradient gives 2.")
    for note in check.notes:
        say(note)
    say(
        "Passed." if check.passed else f"FAILED: {', '.join(check.failures)}.",
        "green" if check.passed else "bold red",
    )


def reproduction(result: Reproduction) -> None:
    rows = (
        [LABELS[name], f"{r.printed:.4f}", f"{r.paper_grid:.4e}", f"{r.converged:.4e}"]
        for name, r in result.results().items()
    )
    table(["cost", "as printed", "on the paper's grid", "converged"], rows)
    say("The printed costs are 100 times what the paper's formula gives.")
