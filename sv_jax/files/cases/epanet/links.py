"""EPANET's links as a network's, whatever their type and state.

Each pipe follows the file's own formula, and each valve's loss is the one that gives EPANET's head loss at
EPANET's flow. What EPANET's tolerance leaves over is a constant offset, so the transient starts in balance.
"""

import collections
import math
from typing import Any

import numpy as np

from ....model.devices.fields import NOT_GIVEN
from ....model.fluid import GRAVITY
from ....model.network.columns import OPEN_LOSS, kv_of
from ....model.network.origin import HELD, FrozenRegulator
from ....model.network.parts import Gate
from ....model.walls.friction import WallLaw
from .solution import LinkSolution, Solution, State

Record = dict[str, Any]  # the keys of a case file, or those of a `Link`'s parts

_SLOW = 0.1  # m/s, below which EPANET's loss is too near its round-off to tell a factor by
_TRICKLE = 2e-6  # m³/s, that EPANET lets through what is shut
_LEVEL = 1e-3  # m, below which a difference of heads is EPANET's round-off
_ALIKE = 0.02  # by which two loss coefficients may differ, and be the same
_LEAST_LIFT = 10.0  # m, for a pump of constant power that has nowhere to deliver
_REGULATORS = ("PRV", "PSV", "PBV", "FCV", "GPV")


class Links:
    """`records` by name, the `regulators` among them, and the names that got each `treatment`."""

    def __init__(self, solution: Solution) -> None:
        self.solution, self.regulators = solution, list[FrozenRegulator]()
        self.treated: dict[str, list[str]] = collections.defaultdict(list)
        self.records = {name: self._record(name, link) for name, link in solution.links.items()}

    def _note(self, treatment: str, name: str, applies: object = True) -> None:
        if applies:
            self.treated[treatment].append(name)

    def _drop(self, link: LinkSolution) -> float:
        return self.solution.nodes[link.start].head - self.solution.nodes[link.end].head

    def _record(self, name: str, link: LinkSolution) -> Record:
        self._note("controlled", name, link.controlled)
        build = self._pump if link.kind == "PUMP" else self._pipe if link.length else self._valve
        return {"from": link.start, "to": link.end, "flow": link.flow, **build(name, link)}

    def _ways(self, name: str, link: LinkSolution, one_way: bool) -> tuple[bool, bool]:
        """Whether it can pass flow forward, and backward. No tank fills once full, or drains once empty."""
        start, end = self.solution.nodes[link.start], self.solution.nodes[link.end]
        forward = not (start.empty or end.full) or link.flow > _TRICKLE
        backward = not (start.full or end.empty) or link.flow < -_TRICKLE
        self._note("at a tank's limit", name, not forward or not (backward or one_way))
        return forward, backward and not one_way

    def _pump(self, name: str, link: LinkSolution) -> Record:
        runs = self._ways(name, link, True)[0] and link.state not in (State.SHUT, State.SHUT_FOR_NOW)
        curve = list(link.curve)
        if link.power:
            lift = max(-self._drop(link), _LEAST_LIFT)
            curve = curve or [(link.power / (1000 * GRAVITY * lift), lift)]
            runs = runs and link.flow > _TRICKLE
        self._note("of constant power", name, link.power)
        self._note("stopped", name, not (runs and link.setting))
        self._note("at shut-off", name, runs and link.state == State.AT_SHUTOFF)
        efficiency = {} if link.efficiency is None else {"efficiency": link.efficiency}
        return {"kind": "pump", "curve": curve, "speed": link.setting * runs, **efficiency}

    def _pipe(self, name: str, link: LinkSolution) -> Record:
        forward, backward = self._ways(name, link, link.kind == "CV")
        shut = (link.state == State.SHUT and link.kind != "CV") or not (forward or backward)
        self._note("shut", name, link.state == State.SHUT and link.kind != "CV")
        record: Record = {"kind": "pipe", "length": link.length, "diameter": link.diameter}
        record |= {"minor_loss": link.minor_loss or None} | ({"opening": 0.0} if shut else {})
        if forward != backward:
            end = self.solution.nodes[link.end]
            at_end = link.kind != "CV" and (end.empty if forward else end.full)
            record |= {"check_valve": True, "gate": Gate(at_end, backward)}
        record |= self._by_manning(link) if self.solution.formula == "C-M" else self._by_law(link)
        self._note("unbalanced", name, abs(record["offset"]) > 0.01)
        return record

    def _by_law(self, link: LinkSolution) -> Record:
        is_rough, bore = self.solution.formula == "D-W", np.asarray(link.diameter)
        value = min(link.roughness, 0.1 * link.diameter) if is_rough else link.roughness
        walls = (value, NOT_GIVEN) if is_rough else (NOT_GIVEN, value)
        drag = WallLaw(bore, *walls, self.solution.viscosity, 1.0).drag(abs(_velocity(link, link.flow)))
        keys = {"roughness": value, "estimated": 1.0} if is_rough else {"hazen_williams": value}
        return keys | {"offset": self._offset(link, float(drag))}

    def _by_manning(self, link: LinkSolution) -> Record:
        """Its factor is constant. EPANET's rounded constants make it a little less than the textbook's."""
        speed, bore = abs(_velocity(link, link.flow)), link.diameter
        friction = 8 * GRAVITY * link.roughness**2 / (bore / 4) ** (1 / 3)
        found = (self._loss(link) - link.minor_loss) * bore / link.length
        if speed >= _SLOW and 0.5 * friction < found < 3 * friction:
            friction = found
        return {"friction": friction, "offset": self._offset(link, friction * speed)}

    def _offset(self, link: LinkSolution, drag: float) -> float:
        """By how much EPANET's loss exceeds that of the `drag`, f·|v|, and the fittings."""
        velocity = _velocity(link, link.flow)
        loss = (
            (drag * link.length / link.diameter + link.minor_loss * abs(velocity)) * velocity / (2 * GRAVITY)
        )
        offset = 0.0 if link.state <= State.SHUT else self._drop(link) - loss
        return offset if abs(offset) > 1e-7 else 0.0

    def _loss(self, link: LinkSolution) -> float:
        """The loss coefficient that EPANET's solution implies."""
        velocity = _velocity(link, link.flow)
        return 2 * GRAVITY * self._drop(link) / (velocity * abs(velocity)) if abs(velocity) > 1e-7 else 0.0

    def _valve(self, name: str, link: LinkSolution) -> Record:
        is_set = link.setting != 0 or link.state == State.ACTIVE  # and not fixed open or shut
        drop, flows = self._drop(link), abs(link.flow) > _TRICKLE
        if link.kind == "PBV" and link.flow < -_TRICKLE and drop > 10 * _LEVEL:
            return self._booster(name, link, drop)
        forward, backward = self._ways(name, link, is_set and link.kind in ("PRV", "PSV"))
        regulates = is_set and link.kind in _REGULATORS and not _is_quadratic(link)
        holds_back = regulates and not flows and abs(drop) > _LEVEL and link.state != State.SHUT_FOR_NOW
        shut = link.state == State.SHUT or holds_back or not (forward or backward)
        record: Record = {"kind": "valve", "type": link.kind, "diameter": link.diameter}
        loss, opening, capacity = _stated_loss(link, is_set), 1.0, 1.0
        if link.kind == "PCV" and loss > 0:
            table, opening = _characteristic(link), min(link.setting / 100, 1.0) if is_set else 1.0
            capacity = float(np.interp(opening, *table))
            record |= {"characteristic": table} if link.curve else {}
            self._note("with a falling curve", name, np.any(np.diff([y for _, y in link.curve]) < 0))
        if flows and (abs(_velocity(link, link.flow)) > 1e-3 or abs(drop) > _LEVEL):
            found = self._loss(link) * capacity**2
            loss = found if link.kind in _REGULATORS or abs(found - loss) < _ALIKE * loss else loss
        if regulates and (forward or link.kind not in HELD):
            record |= self._regulator(name, link, link.state == State.SHUT)
        if backward and not forward:
            record |= {"from": link.end, "to": link.start, "flow": -link.flow}
            self._note("turned", name)
        self._note("shut", name, link.state == State.SHUT or holds_back)
        self._note("lossless", name, _size(link, loss)["recovered"])
        return record | {
            **_size(link, loss),
            "opening": 0.0 if shut else opening,
            "check_valve": forward != backward,
        }

    def _regulator(self, name: str, link: LinkSolution, shut: bool) -> Record:
        """What its record needs for a case to give it a rate."""
        wide_open = _size(link, link.minor_loss)
        held = self.solution.nodes[link.end if link.kind == "PRV" else link.start]
        setting = link.setting + (held.elevation if link.kind in ("PRV", "PSV") else 0.0)
        active = link.state == State.ACTIVE or link.kind == "GPV"
        if not (shut and link.kind == "GPV"):  # whose setting is its curve, even when it is shut for good
            self.regulators.append(
                FrozenRegulator(
                    name, link.kind, setting, "shut" if shut else "active" if active else "open", **wide_open
                )
            )
            self._note("regulating", name)
        return {"holds": (HELD[link.kind], link.setting), "wide_open": wide_open} if link.kind in HELD else {}

    def _booster(self, name: str, link: LinkSolution, gain: float) -> Record:
        """EPANET holds a PBV's drop even against the flow, and models use that for a pump of fixed head."""
        self._note("boosting", name)
        flow = -link.flow
        curve = [(flow, gain), (50 * flow, 0.99 * gain)]
        return {
            "kind": "pump",
            "from": link.end,
            "to": link.start,
            "flow": flow,
            "curve": curve,
            "speed": 1.0,
        }


def _size(link: LinkSolution, loss: float) -> dict[str, float]:
    """Of a valve with that loss coefficient when open."""
    if loss >= OPEN_LOSS or (link.kind == "PCV" and loss > 0):
        return {"kv": float(kv_of(loss, link.diameter)), "recovered": 0.0}
    return {"kv": float(kv_of(OPEN_LOSS, link.diameter)), "recovered": 1 - max(loss, 0) / OPEN_LOSS}


def _velocity(link: LinkSolution, flow: float) -> float:
    return flow / (math.pi / 4 * link.diameter**2)


def _curve_losses(link: LinkSolution) -> list[float]:
    """A GPV's loss coefficient at each of its points."""
    return [2 * GRAVITY * head / _velocity(link, flow) ** 2 for flow, head in link.curve if flow > 0]


def _is_quadratic(link: LinkSolution) -> bool:
    losses = _curve_losses(link) if link.kind == "GPV" else []
    return len(losses) > 2 and max(losses) - min(losses) <= _ALIKE * max(losses)


def _stated_loss(link: LinkSolution, is_set: bool) -> float:
    """The file's loss coefficient, for a valve whose flow does not tell."""
    if link.kind == "GPV" and (losses := _curve_losses(link)):
        return float(np.median(losses))
    return link.setting if link.kind == "TCV" and is_set else link.minor_loss


def _characteristic(link: LinkSolution) -> tuple[list[float], list[float]]:
    """A PCV's, from shut to open and never falling."""
    inside = [(max(x, 1e-6), min(y, 1.0)) for x, y in link.curve if x < 1 and (x > 0 or y > 0)]
    openings, shares = np.array([(0.0, 0.0), *inside, (1.0, 1.0)]).T
    return openings.tolist(), np.maximum.accumulate(shares).tolist()
