"""The tables that the report holds, some of which the commands print too."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...design.study.verification import Verification
from ...files.results.display import Units
from ...files.results.parts import Summary

_MOST_ROWS = 40


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


def margins_table(seen: Verification, units: Units) -> Table:
    """Pressures come first, and then the devices' ranges, each from the tightest."""
    named, rows = len(seen.cases) > 1, []
    ranked = sorted(seen.margins, key=lambda x: (x.margin.measure != "pressure", -x.margin.use))
    for scenario, one in ranked[:_MOST_ROWS]:
        unit, digits = units.of(one.measure), ".1f" if one.measure == "pressure" else ".4g"
        amounts = [
            f"{unit(one.bound):{digits}}",
            f"{unit(one.value):{digits}}",
            f"{unit(one.room):+{digits}}",
        ]
        limit = one.limit.replace("max_", "highest ").replace("min_", "lowest ")
        limit = limit.replace("vapour_pressure", "lowest pressure, against vapour").replace("_", " ")
        where = [units.restated(one.place), f"{one.time:.4g} s"]
        rows.append([limit, *([scenario] if named else []), *where, *(f"{x} {unit.name}" for x in amounts)])
    header = [
        "limit",
        *(["governing load case"] if named else []),
        "place",
        "time",
        "allowed",
        "reached",
        "margin",
    ]
    return Table("", header, rows)


def span_of(values: Sequence[float], form: str) -> str:
    """Writes the least and the most of them, or one number if those read alike."""
    return " to ".join(dict.fromkeys(f"{x:{form}}" for x in (min(values), max(values))))


def chainage_text(metres: float, units: Units) -> str:
    """As 1+250 in metres, or 12+50 in feet."""
    digits = 3 if units.length.size == 1 else 2
    major, minor = divmod(round(abs(float(units.length(metres)))), 10**digits)
    return f"{'-' * (metres < 0)}{major}+{minor:0{digits}d}"


def case_row(name: str, one: Summary, units: Units) -> list[str]:
    if "error" in one:
        return [name, "not run", units.restated(one["error"]), "", "", ""]
    cells = [name, one["verdict"]]
    for word in ("max", "min"):
        place = one[f"{word}_pressure_place"]
        cells += [
            f"{units.pressure(one[f'{word}_pressure_pa']):.1f}",
            f"{units.restated(place)}, {one[f'{word}_pressure_time_s']:.4g} s",
        ]
    return cells


def cases_table(name: str, summary: Summary, units: Units) -> Table:
    unit = units.pressure.name
    header = [
        "load case",
        "verdict",
        f"highest ({unit})",
        "where and when",
        f"lowest ({unit})",
        "where and when",
    ]
    return Table(
        "Load cases",
        header,
        [case_row(key, one, units) for key, one in summary.get("scenarios", {name: summary}).items()],
    )


def design_table(sizes: Mapping[str, str], summary: Summary, units: Units) -> Table:
    rows = []
    for key, size in sizes.items():
        why = "" if key in summary["chosen"] else "the shell that keeps its reserve of water"
        if (by := summary["governed_by"].get(key)) is not None:
            why = f"{by['limit']} at {units.restated(by['place'])}"
            why += f', in "{by["scenario"]}"' if len(summary.get("scenarios", ())) > 1 else ""
        rows.append([key, size, why])
    title = f"Design, at a price of {summary['price']:,.10g}" if "price" in summary else "Design"
    return Table(title, ["", "value", "governed by"], rows)


def assumptions_table(summary: Summary) -> Table:
    rows = [[x["key"], x["worst"], f"{x['share']:.0%}"] for x in summary.get("ranked_assumptions", ())]
    return Table("", ["left out", "at its worst", "takes of the room left"], rows[:_MOST_ROWS])


def crests_table(summary: Summary, units: Units) -> Table:
    length, pressure, named = units.length, units.pressure, len(summary.get("scenarios", ())) > 1
    header = [
        "pipe",
        f"chainage ({length.name})",
        f"level ({length.name})",
        f"lowest ({pressure.name})",
        f"allowed ({pressure.name})",
        "time",
    ]
    rows = [
        [
            x["pipe"],
            chainage_text(x["chainage_m"], units),
            f"{length(x['elevation_m']):.2f}",
            *(f"{pressure(x[key]):.1f}" for key in ("min_pressure_pa", "limit_pa")),
            f"{x['time_s']:.4g} s",
            *[x.get("scenario", "")] * named,
        ]
        for x in summary.get("low_crests", ())
    ]
    return Table("Crests where the pressure is too low", header + ["load case"] * named, rows)


def check_valves_table(summary: Summary, units: Units) -> Table:
    speed, bore = units.velocity, units.of("bore")
    header = [
        "link",
        f"bore ({bore.name})",
        f"deceleration ({speed.name}²)",
        f"reverse velocity ({speed.name})",
    ]
    rows = [
        [
            name,
            f"{bore(x['diameter_m']):.4g}",
            *(f"{speed(x[key]):.3g}" for key in ("deceleration_m_s2", "reverse_velocity_m_s")),
        ]
        for name, x in summary["check_valves"].items()
    ]
    return Table("Check valves", header, rows[:_MOST_ROWS])
