"""The files and the printed summary of `simulate` and `optimize`, for every system."""

from ..design.line.kernel import LineKernel
from ..design.network.kernel import NetworkKernel
from ..design.study.design import Design
from ..files.cases.case import Case
from ..files.reading.schedules import schedule_text
from ..files.results.display import Units, system
from ..files.results.load_cases import scenarios_text
from ..files.results.parts import gain
from ..model.objectives import Deviation
from . import printing
from .line.view import LineView
from .network.view import NetworkView
from .printing import LISTED, say, table
from .report.shortlist import price_text
from .report.tables import assumptions_table, cases_table, design_table, margins_table
from .view import Files, View

_VIEWS = {LineKernel: LineView, NetworkKernel: NetworkView}
_MARKS = {"holds": "", "fails": " (infeasible)", "unproven": " (unproven)"}


def view_of(case: Case) -> type[View]:
    return _VIEWS[type(case.kernel())]


def simulated_names(case: Case) -> tuple[str, ...]:
    """Lists the files that `simulate` may write."""
    return (*view_of(case).tables_written, "scenarios.csv", "report.png", "report.html")


def optimised_names(case: Case) -> tuple[str, ...]:
    return ("schedule.csv", "stroke.csv", "design.toml", *simulated_names(case))


def files_of(view: View, units: str) -> Files:
    """The governing load case's tables have the usual names, and each one's have its number too."""
    run, seen, files = view.run, view.seen, Files()
    if run.design is not None and run.design.durations:
        files["schedule.csv"] = run.schedule_text()
    if run.design is not None and run.design.stroke is not None:
        files["stroke.csv"] = schedule_text(run.design.stroke, run.design.line)
    numbers = {case.name: number for number, case in enumerate(seen.cases, 1)}
    for name, one in seen.scenarios.items():
        tables = view.tables(one)
        if name == seen.governing:
            files |= tables
        if len(numbers) > 1:
            files |= {file.replace(".csv", f"-{numbers[name]}.csv"): text for file, text in tables.items()}
    if seen.parts:
        files["scenarios.csv"] = scenarios_text(run.summary)
    return files | reports(view, units)


def reports(view: View, units: str) -> Files:
    seen, title = view.seen, view.case.name
    if view.run.design is not None or seen.parts:
        title += _MARKS[seen.verdict]
    if len(seen.cases) > 1:
        title += f': "{seen.governing}", which governs'
    figure = view.figure(title, units)
    from .report.page import page

    return {"report.png": figure, "report.html": page(view, system(units))}


def show(view: View, units: Units) -> None:
    case, seen, design = view.case, view.seen, view.run.design
    cost_is_all = isinstance(case.objective, Deviation) and not seen.judgement.limited
    say(units.restated(repr(case)), "bold")
    if cost_is_all:
        _costs(view, units)
    printing.verdict(seen.judgement, units, searched=design is not None)
    for key, value, why in design_table(view.sizes(units), view.run.summary, units).rows:
        say(f"{key} = {value}", "bold")
        if why:
            say(f"  governed by {why}" if key in view.run.summary["chosen"] else f"  {why}")
    if design is not None:
        _prices(view, design, units)
    if seen.parts:
        _load_cases(view, units)
    else:
        printing.extremes({view.label: seen, **view.others}, view.run.summary["surge_datum"], units)
    _gains(view)
    view.print_details(units)
    if not cost_is_all:
        _costs(view, units)
    if design is not None:
        _robustness(case, design, units)
    _ranking(view)


def _prices(view: View, design: Design, units: Units) -> None:
    if design.price is not None:
        say(f"The price is {price_text(design.price)}.", "bold")
    for title, _, rows in view.shortlist_tables(units):
        say(f"{title}:")
        for *price, values, why in rows:
            say(f"  {''.join(f'{x}: ' for x in price)}{values}. {why}".rstrip())


def _ranking(view: View) -> None:
    if rows := assumptions_table(view.run.summary).rows[:LISTED]:
        say("Of the room that is left, each value that was left out takes at its worst:", "bold")
        say("\n".join(f"  {share:>4}  {key}, with {worst}" for key, worst, share in rows))


def _load_cases(view: View, units: Units) -> None:
    for limit, *where, allowed, reached, _ in margins_table(view.seen, units).rows[:LISTED]:
        *named, place, time = where
        scenario = f' of "{named[0]}"' if named else ""
        say(f"{limit.capitalize()}: {reached}, against {allowed}, at {place}, at {time}{scenario}.")
    _, header, rows = cases_table(view.case.name, view.run.summary, units)
    brief = [[name, verdict, *((high, low) if low else ("", ""))] for name, verdict, high, _, low, _ in rows]
    table([header[i] for i in (0, 1, 2, 4)], brief)
    if len(rows) > 1:
        say(f'The load case that governs is "{view.seen.governing}".')


def _gains(view: View) -> None:
    words = []
    for label, other in view.others.items():
        if (saved := gain(view.seen.surge, other.surge)) is not None:
            words.append(f"{abs(saved):.0%} {'lower' if saved >= 0 else 'higher'} than with the {label}")
    if words:
        say(f"The surge is {', and '.join(words)}.")


def _costs(view: View, units: Units) -> None:
    design, ensemble = view.run.design, view.seen.ensemble
    runs = {view.label: view.seen}
    if design is not None and design.durations:
        runs["linear"] = design.linear_verification
    over = "" if ensemble is None else f", {view.case.aggregate} of the ensemble"
    rows = {
        f"cost{over}": [one.over_ensemble().smooth for one in runs.values()],
        f"verified cost{over}": [one.over_ensemble().verified for one in runs.values()],
    }
    if ensemble is not None and ensemble.unseen_cost is not None:
        rows["the same between its members"] = [x.ensemble and x.ensemble.unseen_cost for x in runs.values()]
    shown = [
        [name, *(printing.cost(view.case.objective, units, x) for x in row)] for name, row in rows.items()
    ]
    where = "In the worst load case" if len(view.seen.cases) > 1 else ""
    if len(runs) > 1:
        table([where, *runs], shown)
    else:
        words = "; ".join(f"{name} {value}" for name, value in shown)
        say(f"{where}: {words}." if where else f"{words[0].upper()}{words[1:]}.")


def _robustness(case: Case, design: Design, units: Units) -> None:
    low, high = (printing.cost(case.objective, units, x) for x in design.sensitivity.cost[[0, 2]])
    peak = units.pressure(design.sensitivity.max_pressure[[0, 2]].max())
    say(
        f"With the wave speed 5% low or high, the cost is {low} or {high}, and the pressure reaches "
        f"{peak:.2f} {units.pressure.name} gauge."
    )
    if design.converged:
        say("The search converged.")
    else:
        say("The search stopped before it converged. More --effort may improve it.")
