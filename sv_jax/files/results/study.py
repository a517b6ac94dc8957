"""What a study leaves behind. Its summary's top level is the worst of all load cases."""

from collections.abc import Iterable, Sequence

from ...design.study.design import StudyDesign
from ...design.study.study import Study
from ...model.network.network import Network
from ...verification.network.replay import NetworkVerification
from ..reading.tables import csv_text
from . import network as network_results
from . import summaries as results
from .summaries import Remarks, Summary

_WORST = {
    "surge_pa": max,
    "fall_pa": max,
    "verified_cost": max,
    "solvers_differ_by": max,
    "still_growing": max,
}
_PARTS = ("pumps", "links", "regulators")
_COLUMNS = (
    "verdict",
    "max_pressure_pa",
    "max_pressure_place",
    "min_pressure_pa",
    "min_pressure_place",
    "watched_s",
)


def runs_of(study: Study) -> list[tuple[Network, NetworkVerification]]:
    """The governing one first."""
    return [
        (study.case(name).network, study.scenarios[name])
        for name in dict.fromkeys([study.governing, *study.scenarios])
    ]


def summary(study: Study, remarks: Remarks) -> Summary:
    own = {
        name: network_results.assessment_summary(
            study.case(name).network, study.case(name).limits, found, Remarks((), remarks.assumptions)
        )
        for name, found in study.assessments.items()
    }
    governing, judgement = study.governing, study.judgement.assuming(remarks.assumptions)
    top = {**own[governing], **results.verdict(judgement), "governing_scenario": governing}
    for word, pick in (("max", max), ("min", min)):
        name = pick(own, key=lambda name, word=word: own[name][f"{word}_pressure_pa"])
        top |= {key: x for key, x in own[name].items() if key.startswith(f"{word}_pressure_")}
        top[f"{word}_pressure_scenario"] = name
    top |= {key: pick(one[key] for one in own.values()) for key, pick in _WORST.items()}
    for kind in (*_PARTS, *study.scenarios[governing].operation.devices, "check_valves"):
        if kind in top:
            names = dict.fromkeys(name for one in own.values() for name in one.get(kind, ()))
            rows = (own[x].get(kind, {}) for x in dict.fromkeys([governing, *own]))
            top[kind] = _worst_rows(names, list(rows))
    top["at_vapour_pressure"] = list(
        dict.fromkeys(x for one in own.values() for x in one["at_vapour_pressure"])
    )
    top["margins"] = [network_results.margin_row(x.margin) | {"scenario": x.scenario} for x in study.margins]
    if "low_crests" in top:
        top["low_crests"] = _lowest_crests(own)
    top["warnings"] = list(dict.fromkeys([*remarks.notes, *_warnings(study), *judgement.findings]))
    failed = {
        name: {"verdict": "unproven", "feasible": False, "error": error}
        for name, error in study.errors.items()
    }
    return top | {"scenarios": {case.name: (own | failed)[case.name] for case in study.cases}}


def _warnings(study: Study) -> list[str]:
    """One that several load cases share is said once. The verdict's findings are left to the study's."""
    names: dict[str, list[str]] = {}
    for name, found in study.assessments.items():
        for text in found.warnings:
            if text not in study.scenarios[name].judgement.findings:
                names.setdefault(text, []).append(name)

    def where(own: list[str]) -> str:
        return f'"{own[0]}"' + f" and {len(own) - 1} more" * (len(own) > 1)

    return [text if len(study.cases) == 1 else f"In {where(own)}: {text}" for text, own in names.items()]


def _worst_rows(names: Iterable[str], tables: Sequence[Summary]) -> Summary:
    """Each part's extremes over all load cases, with their times. The rest is from the first that has it."""
    found = {}
    for name in names:
        rows = [table[name] for table in tables if name in table]
        found[name] = row = dict(max(rows, key=lambda x: x.get("deceleration_m_s2", 0.0)))
        for key in [key for key in row if key[:4] in ("max_", "min_") and not key.endswith("_time_s")]:
            worst = (max if key.startswith("max_") else min)(rows, key=lambda x, key=key: x[key])
            timed = next(
                x for x in row if x.endswith("_time_s") and key.startswith(x.removesuffix("_time_s"))
            )
            row |= {key: worst[key], timed: worst[timed]}
    return found


def _lowest_crests(own: dict[str, Summary]) -> list[Summary]:
    rows = [row | {"scenario": name} for name, one in own.items() for row in one["low_crests"]]
    worst = {
        (x["pipe"], round(x["chainage_m"])): x for x in sorted(rows, key=lambda x: -x["min_pressure_pa"])
    }
    return [worst[key] for key in sorted(worst)]


def design_summary(design: StudyDesign, remarks: Remarks) -> Summary:
    found = summary(design.verification, remarks)
    governed = {
        key: {"scenario": x.scenario, "limit": x.margin.limit, "place": x.margin.place}
        for key, x in design.governing.items()
    }
    if durations := {event.target: float(event.times[-1]) for event in design.schedule}:
        found |= {"duration_s": max(durations.values()), "durations_s": durations}
    return found | {
        **network_results.sizes(runs_of(design.verification), design.sizes),
        "governed_by": governed,
        "converged": design.converged,
        "interrupted": design.interrupted,
        "warnings": list(dict.fromkeys([*found["warnings"], *design.warnings])),
    }


def scenarios_text(top: Summary) -> str:
    rows = (
        [i + 1, name, *(one.get(key, "") for key in _COLUMNS), one.get("error") or " ".join(one["warnings"])]
        for i, (name, one) in enumerate(top["scenarios"].items())
    )
    return csv_text(["number", "scenario", *_COLUMNS, "message"], rows)
