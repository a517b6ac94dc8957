"""Limits on pressure and on the control's rate."""

from collections.abc import Mapping

import numpy as np

from ..model import checks
from ..model.checks import Number
from ..model.line.pipeline import Pipeline, boiling_pressure
from ..model.shown import Shown
from ..verification.verdict import Bounds


class Limits(Shown):
    """Gauge pressures (Pa) to stay within everywhere on the line, and the control's top rate per second.

    Without `min_pressure`, the floor is the vapour pressure. In a network, `nodes` and `links` map names to
    `Limits` whose pressures hold at that node, or along that pipe, in place of these.

    `optimize` keeps a `margin` (Pa) to each limit on pressure. A verdict is on the limits themselves, and
    warns where that margin is not kept.
    """

    max_pressure: float | None
    min_pressure: float | None
    max_rate: float | None
    nodes: dict[str, "Limits"] | None
    links: dict[str, "Limits"] | None
    margin: float | None

    def __init__(
        self,
        max_pressure: Number | None = None,
        min_pressure: Number | None = None,
        max_rate: Number | None = None,
        *,
        nodes: Mapping[str, "Limits"] | None = None,
        links: Mapping[str, "Limits"] | None = None,
        margin: Number | None = None,
    ) -> None:
        self.margin = None if margin is None else checks.number("limits.margin", margin, "zero or more", "Pa")
        self.nodes, self.links = (
            {str(name): own for name, own in x.items()} if x else None for x in (nodes, links)
        )
        for name, own in (*(self.nodes or {}).items(), *(self.links or {}).items()):
            if checks.instance(f"the limit at {name}", own, Limits).margin is not None:
                raise ValueError(
                    f"The limit at {name} has a margin. Give one for all, beside nodes and links."
                )
        self.max_pressure = (
            None if max_pressure is None else checks.number("limits.max_pressure", max_pressure, unit="Pa")
        )
        self.min_pressure = (
            None if min_pressure is None else checks.number("limits.min_pressure", min_pressure, unit="Pa")
        )
        self.max_rate = None if max_rate is None else checks.number("limits.max_rate", max_rate, "positive")
        if (
            self.max_pressure is not None
            and self.min_pressure is not None
            and self.max_pressure <= self.min_pressure
        ):
            raise ValueError(
                f"limits.max_pressure is {self.max_pressure:g} Pa, not above limits.min_pressure, "
                f"{self.min_pressure:g} Pa. Swap or correct them."
            )

    @property
    def bounds_pressure(self) -> bool:
        """Whether any limit on pressure is stated."""
        return any(x is not None for x in (self.max_pressure, self.min_pressure, self.nodes, self.links))

    @property
    def stated(self) -> bool:
        return self.bounds_pressure or self.max_rate is not None

    @property
    def clearance(self) -> float:
        """By how much the bounds lie inside the stated pressures."""
        return 0.0


class _Tightened(Limits):
    @property
    def clearance(self) -> float:
        return self.margin or 0.0


def tightened(limits: Limits, by_margin: bool = True) -> Limits:
    """Gives them as a search must keep them, or if not `by_margin`, as they were stated."""
    kind = _Tightened if by_margin and limits.margin else Limits
    places = {"nodes": limits.nodes, "links": limits.links}
    return kind(limits.max_pressure, limits.min_pressure, limits.max_rate, **places, margin=limits.margin)


def over(limits: Limits, base: Limits) -> Limits:
    """Those of `base`, but for the ones that `limits` names."""
    own = {name: getattr(limits, name) for name in ("max_pressure", "min_pressure", "max_rate", "margin")}
    kept = {name: getattr(base, name) if x is None else x for name, x in own.items()}
    places = {}
    for kind in ("nodes", "links"):
        old, new = getattr(base, kind) or {}, getattr(limits, kind) or {}
        places[kind] = old | {name: over(x, old.get(name, Limits())) for name, x in new.items()}
    return Limits(**kept, **places)


def bounds(limits: Limits, line: Pipeline) -> Bounds:
    return with_clearance(bounds_above(limits, boiling_pressure(line)), limits)


def bounds_above(limits: Limits, vapour: float | np.ndarray) -> Bounds:
    """A stated floor below the gauge pressure of `vapour` does not let the column separate."""
    floor = -np.inf if limits.min_pressure is None else limits.min_pressure
    ceiling = np.inf if limits.max_pressure is None else limits.max_pressure
    return Bounds(
        np.maximum(floor, vapour), np.asarray(ceiling), np.asarray(floor >= vapour), limits.max_rate
    )


def with_clearance(within: Bounds, limits: Limits) -> Bounds:
    if not limits.clearance:
        return within
    return within._replace(floor=within.floor + limits.clearance, ceiling=within.ceiling - limits.clearance)
