"""The verdict on a study: every load case, each over its ensemble, and each of those over its doubts."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from ...runtime.jobs import Task, caught, few_at_a_time, together
from ...runtime.progress import Report
from ...verification.conditions import Doubt, Judgement, Share, worst_of
from ...verification.verdict import Violation
from ..ensemble import response
from ..kernel import AbstractKernel, Asked, Finding, Variant
from ..limits import Limits
from ..margins import tightest
from .doubting import Examined, over_assumptions
from .study import Study
from .verification import Costs, Ensemble, Verification

_RANKS = {"holds": 0, "unproven": 1, "fails": 2}
_NUMBER = re.compile(r"(?<=\s)-?\d[\d.]*(?:e[+-]\d+)?")
_OTHER_PARTS = re.compile(r"; and so for .*?(?=\.(?: |$))")


def verifying(study: Study, asked: Asked = "extremes", report: Report | None = None) -> Task[Verification]:
    """Runs all load cases side by side. They must have their schedules by now."""
    study = study.aligned()
    if not study.named:
        return (yield from _load_case(study, study.cases[0], asked, report))
    finished = []

    def running(case: Variant) -> Task[Verification | Exception]:
        found = yield from caught(_load_case(study, case, asked, None))
        finished.append(case)
        if report is not None:
            report("Running the load cases", len(finished) / len(study.cases))
        return found

    if report is not None:
        report("Running the load cases", 0.0)
    results = yield from few_at_a_time([running(case) for case in study.cases])
    parts = [one for one in results if isinstance(one, Verification)]
    errors = {
        case.name: str(x) for case, x in zip(study.cases, results, strict=True) if isinstance(x, Exception)
    }
    if not parts:
        name, error = next(iter(errors.items()))
        raise ValueError(error if len(errors) == 1 else f'No load case can be run. In "{name}": {error}')
    governing = max(parts, key=lambda one: (_RANKS[one.verdict], tightest(one.own_margins()).use))
    return dataclasses.replace(
        governing,
        judgement=_over_load_cases(study.cases, parts, errors),
        warnings=_shared_warnings(study.cases, parts),
        parts=tuple(parts),
        cases=study.cases,
        errors=errors,
    )


def _load_case(study: Study, case: Variant, asked: Asked, report: Report | None) -> Task[Verification]:
    members, criteria = study.members_of(case), study.criteria_in(case)
    tasks = [case.kernel.examining(criteria, asked, report)]
    tasks += [one.kernel.examining(criteria, asked if one.weight else "extremes") for one in members]
    findings = yield from together(tasks)
    stated = [Examined(one.kernel, found) for one, found in zip((case, *members), findings, strict=True)]
    ((kernel, nominal), *examined), corners = yield from over_assumptions(stated, criteria, asked, report)
    others = [one.finding for one in examined]
    judgement, warnings = nominal.judgement, _warnings(nominal)
    if members:
        pairs = list(zip(members, others, strict=True))
        judgement = worst_of([judgement, *(_said_of(member, found.judgement) for member, found in pairs)])
        of_members = (
            [_with(member, text) for text in _warnings(found)] for member, found in pairs if member.weight
        )
        warnings = warnings or next(filter(None, of_members), [])
    return Verification(
        variant=dataclasses.replace(case, kernel=kernel),
        replay=nominal.replay,
        judgement=judgement.assuming(case.kernel.notes),
        warnings=(*case.kernel.notes, *warnings, *_on_the_margin(kernel, case.limits, nominal)),
        comparison=nominal.comparison,
        ensemble=_ensemble(study, members, others) if members else None,
        corners=tuple(corners),
    )


def _on_the_margin(kernel: AbstractKernel, limits: Limits, found: Finding) -> list[str]:
    if not limits.margin or limits.clearance:
        return []
    return [
        f"The limit {one.limit} is kept by {one.room / 1e3:.4g} kPa at {one.place}, which is less than "
        f"limits.margin, {limits.margin / 1e3:.4g} kPa."
        for one in kernel.margins(limits, found.replay)
        if one.measure == "pressure" and 0 <= one.room < limits.margin
    ]


def _warnings(found: Finding) -> list[str]:
    return [*found.replay.warnings, *(found.comparison.warnings if found.comparison else ())]


def _ensemble(study: Study, members: Sequence[Variant], findings: Sequence[Finding]) -> Ensemble:
    pairs = list(zip(members, findings, strict=True))
    weights = [member.weight for member in members if member.weight]
    verified = [found.replay.cost for member, found in pairs if member.weight]
    smooth = [found.comparison.cost for found in findings if found.comparison]
    unseen = [found.replay.cost for member, found in pairs if not member.weight]
    aggregate = study.spread.aggregate
    return Ensemble(
        costs=Costs(aggregate(verified, weights), aggregate(smooth, weights) if smooth else None),
        unseen_cost=aggregate(unseen, np.full(len(unseen), 1 / len(unseen))) if unseen else None,
        response=response(
            [(x.wave_speed, found.replay.cost, found.replay.max_pressure) for x, found in pairs]
        ),
    )


def _with(variant: Variant, sentence: str) -> str:
    return f"With {variant.name}, {sentence[0].lower()}{sentence[1:]}"


def _said_of(variant: Variant, judgement: Judgement) -> Judgement:
    """Makes each finding name the member that it came from."""
    return judgement._replace(
        violations=tuple(x._replace(words=_with(variant, str(x))) for x in judgement.violations),
        doubts=tuple(x._replace(reason=_with(variant, x.reason)) for x in judgement.doubts),
    )


def _over_load_cases(
    cases: Sequence[Variant], parts: Sequence[Verification], errors: dict[str, str]
) -> Judgement:
    def said(names: Sequence[str], text: str) -> str:
        return text if len(cases) == 1 else 'In "{}": {}'.format('", "'.join(names), text)

    violations: list[Violation] = []
    sharing: dict[Doubt, list[str]] = {}
    for part in parts:
        violations += [x._replace(words=said([part.governing], str(x))) for x in part.judgement.violations]
        for doubt in part.judgement.doubts:
            sharing.setdefault(doubt, []).append(part.governing)
    doubts = [
        Doubt(
            "start",
            f"scenario.{number}",
            f'The load case "{case.name}" could not be run. {errors[case.name]}',
        )
        for number, case in enumerate(cases, 1)
        if case.name in errors
    ]
    for doubt, names in sharing.items():  # one that all share is on the system, and names no load case
        is_shared = len(names) == len(parts) > 1
        doubts.append(doubt if is_shared else doubt._replace(reason=said(names, doubt.reason)))
    judgements = [part.judgement for part in parts]
    return Judgement(
        violations=tuple(violations),
        doubts=tuple(doubts),
        assumptions=merged([one.assumptions for one in judgements]),
        limited=any(one.limited for one in judgements) or any(case.limits.stated for case in cases),
        until=min((one.until for one in judgements if one.until is not None), default=None),
        ranking=_largest_shares([share for one in judgements for share in one.ranking]),
    )


def _largest_shares(shares: Sequence[Share]) -> tuple[Share, ...]:
    largest = {one.key: one for one in sorted(shares, key=lambda one: one.share)}
    return tuple(sorted(largest.values(), key=lambda one: -one.share))


def _shared_warnings(cases: Sequence[Variant], parts: Sequence[Verification]) -> tuple[str, ...]:
    """One that several load cases share is said once."""
    sharing: dict[str, list[str]] = {}
    for part in parts:
        for text in part.warnings:
            sharing.setdefault(text, []).append(part.governing)
    if len(cases) == 1:
        return tuple(sharing)
    return tuple(
        f'In "{first}" and {len(more)} more: {text}' if more else f'In "{first}": {text}'
        for text, (first, *more) in sharing.items()
    )


def merged(lists: Sequence[Sequence[str]]) -> tuple[str, ...]:
    """Of remarks that differ only in their numbers and their other parts, the one with the most."""
    found: dict[str, list[str]] = {}
    for text in (text for texts in lists for text in texts):
        key, _, rest = text.partition(": ")
        found.setdefault(key + _NUMBER.sub("", _OTHER_PARTS.sub("", f" {rest}")), []).append(text)
    return tuple(max(alike, key=_extent) for alike in found.values())


def _extent(remark: str) -> tuple[int, list[float]]:
    return len("".join(_OTHER_PARTS.findall(remark))), [float(n.rstrip(".")) for n in _NUMBER.findall(remark)]
