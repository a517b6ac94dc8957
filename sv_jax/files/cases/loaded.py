"""What a line's case and a network's have in common."""

import abc
import dataclasses
from typing import Any, Generic, TypeVar

import equinox as eqx

from ...design.criteria import Criteria, Request
from ...design.ensemble import Spread, Uncertainty
from ...design.limits import Limits
from ...design.optimize import optimize
from ...design.outcome import AbstractDesign
from ...model.objectives import AbstractObjective
from ...search.landscape import Settings
from .source import Keys, Source

Designed = TypeVar("Designed", bound=AbstractDesign)


class AbstractCase(eqx.Module, Generic[Designed]):
    """`notes` warn of how the file was read, and `assumptions` list what it left out."""

    objective: AbstractObjective
    limits: Limits
    uncertainty: Uncertainty | None
    aggregate: str = eqx.field(static=True)
    notes: tuple[str, ...] = eqx.field(static=True)
    source: Source = eqx.field(static=True)
    assumptions: tuple[str, ...] = eqx.field(static=True)

    @property
    def name(self) -> str:
        return self.source.name

    def optimize(self, **options: Any) -> Designed:
        """`sv.optimize` on this case. Options add to the file's settings or replace them."""
        names = ("objective", "limits", "uncertainty", "aggregate")
        settings = {name: getattr(self, name) for name in names} | self.posed()
        return with_assumptions(self, optimize(**settings | options))

    @abc.abstractmethod
    def posed(self) -> Keys:
        """The system and what moves in it, as arguments of `optimize`."""


def with_assumptions(case: AbstractCase[Designed], design: Designed) -> Designed:
    return dataclasses.replace(design, judgement=design.judgement.assuming(case.assumptions))


def criteria_of(case: AbstractCase, cells: int | None = None) -> Criteria:
    return Criteria(case.objective, case.limits, case.posed().get("settle_time"), cells)


def request_of(case: AbstractCase, settings: Settings) -> Request:
    return Request(criteria_of(case), Spread(case.uncertainty, case.aggregate == "worst"), settings)
