"""The summary of a verification or of a design, for every system."""

from collections.abc import Sequence
from typing import NamedTuple

from ...design.study.design import ConstantSpeed, Design
from ...design.study.shortlist import Offer, RuledOut, Shortlist
from ...design.study.verification import Verification
from ..kinds import kind_of
from .load_cases import worst_of
from .parts import Summary, gain, margin_row, pressures, separation, verdict


class Remarks(NamedTuple):
    """What a case says of itself."""

    notes: Sequence[str] = ()
    assumptions: Sequence[str] = ()


def summary(
    seen: Verification, remarks: Remarks, plain: ConstantSpeed | None = None, is_row: bool = False
) -> Summary:
    """A sweep's row has no column for the margins, and is spared finding them."""
    if seen.parts:
        of_each = Remarks((), remarks.assumptions)
        figures = worst_of(seen, {name: summary(one, of_each) for name, one in seen.scenarios.items()})
    else:
        figures = _figures(seen, is_row)
    judgement = seen.judgement.assuming(remarks.assumptions)
    whole = verdict(judgement)
    found = whole | figures | whole  # it comes first, and overrides the governing load case's
    if plain is not None:
        valve = plain.verification
        found["constant_speed"] = {
            **verdict(valve.judgement),
            **pressures(valve.replay),
            "notes": list(valve.warnings),
        }
    return found | {"warnings": list(dict.fromkeys([*remarks.notes, *seen.warnings, *judgement.findings]))}


def _figures(seen: Verification, is_row: bool) -> Summary:
    """Those of one load case."""
    found = {
        "pressure_datum": "gauge",
        **pressures(seen.replay),
        **separation(seen.separation),
        **kind_of(seen.variant.kernel).results.own(seen),
        "margins": [] if is_row else [margin_row(margin) for margin in seen.own_margins()],
        "watched_s": seen.watched,
        "verified_cost": seen.cost,
    }
    if (comparison := seen.comparison) is not None:
        found |= {"cost": comparison.cost, "cells": comparison.cells}
        if comparison.agreement is not None:
            found |= {"step_s": comparison.step, "solvers_differ_by": comparison.agreement}
    if (ensemble := seen.ensemble) is not None:
        found["ensemble"] = {
            "cost": ensemble.costs.smooth,
            "verified_cost": ensemble.costs.verified,
            "unseen_cost": ensemble.unseen_cost,
            "worst_cost": float(ensemble.response.cost.max()),
            "max_pressure_pa": float(ensemble.response.max_pressure.max()),
        }
    return found


def design_summary(design: Design, remarks: Remarks) -> Summary:
    """Gains are over the constant rates, if there is anything to move."""
    ours, linear = design.verification, design.linear_verification
    found = summary(ours, remarks, design.constant_speed)
    if durations := design.durations:
        found |= {
            "duration_s": design.duration,
            "durations_s": durations,
            "gain": gain(design.verified_cost, linear.over_ensemble().verified),
            "surge_gain": gain(ours.surge, linear.surge),
            "fall_gain": gain(ours.fall, linear.fall),
            "linear_cost": design.linear_cost,
            "linear_max_pressure_pa": linear.max_pressure,
            "linear_min_pressure_pa": linear.min_pressure,
            "linear_surge_pa": linear.surge,
            "linear_fall_pa": linear.fall,
        }
    governed = {
        key: {"scenario": one.scenario, "limit": one.margin.limit, "place": one.margin.place}
        for key, one in design.governing.items()
    }
    keys = ("wave_speed_factor", "verified_cost", "max_pressure_pa")
    return found | {
        "cost": design.cost,
        "verified_cost": design.verified_cost,
        "sizes": kind_of(design.kernel).results.sizes(design),
        "chosen": design.sizes,
        "governed_by": governed,
        **({} if design.price is None else {"price": design.price}),
        **({} if design.shortlist is None else _shortlist(design.shortlist)),
        "stroke": design.stroke and "stroke.csv",
        "wave_speed_sensitivity": {key: x.tolist() for key, x in zip(keys, design.sensitivity, strict=True)},
        "converged": design.converged,
        "interrupted": design.interrupted,
        "warnings": list(dict.fromkeys([*found["warnings"], *design.warnings])),
    }


def _shortlist(found: Shortlist) -> Summary:
    def offer(one: Offer) -> Summary:
        return {"price": one.price, "chosen": one.sizes}

    def reason(one: RuledOut) -> Summary:
        if one.by is None:
            return {"reason": one.reason}
        return {"scenario": one.by.scenario, **margin_row(one.by.margin)}

    return {
        "next_cheapest": list(map(offer, found.next_cheapest)),
        "ruled_out": [offer(one.offer) | reason(one) for one in found.ruled_out],
        "cheaper_tried": found.cheaper_tried,
        "all_cheaper_tried": found.is_exhaustive,
    }
