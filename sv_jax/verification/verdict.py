"""Limits, and their breaches."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ..model.checks import Number, Reals
from ..model.envelope import Envelope
from ..model.schedule import Polyline

_ROUND_OFF = 1e-4  # Pa, so that a limit may equal a steady pressure


class Bounds(NamedTuple):
    """Gauge pressures, for all places or for each, and the control's top rate."""

    floor: Any
    ceiling: Any
    stated: bool | Reals = True  # whether the floor is the user's, rather than vapour pressure
    rate: float | None = None


class Violation(NamedTuple):
    """A limit that fails: by how much, where (m) and when (s).

    The excess is in Pa; for `max_rate` in the control per second, for a tank in m, and for a vessel in m³.
    """

    limit: str
    excess: float
    position: float
    time: float

    @property
    def place(self) -> str:
        return f"{self.position:.5g} m from the reservoir"

    @property
    def is_of_a_store(self) -> bool:
        return self.limit.startswith(("tank_", "vessel_", "device_"))

    def __str__(self) -> str:
        if self.limit == "vapour_pressure":
            return (
                f"The column separates: the pressure is at vapour pressure at {self.place}, at "
                f"{self.time:.4g} s."
            )
        amount = (
            f"{self.excess:.4g} per second" if self.limit == "max_rate" else f"{self.excess / 1e3:.4g} kPa"
        )
        return f"The limit {self.limit} fails by {amount} at {self.place}, at {self.time:.4g} s."


class PlacedViolation(Violation):
    """In a network, or after a cavity's collapse, where a position alone does not say enough."""

    where: str
    words: str | None = None

    @staticmethod
    def of(violation: Violation, where: str, words: str | None = None) -> "PlacedViolation":
        placed = PlacedViolation(*violation)
        placed.where, placed.words = where, words
        return placed

    def __str__(self) -> str:
        return self.words or super().__str__()

    @property
    def place(self) -> str:
        return self.where


def breaches(bounds: Bounds, envelope: Envelope) -> list[tuple[Violation, int]]:
    """The worst breach of each limit on pressure, and the index of its place."""
    found, stated = [], np.broadcast_to(bounds.stated, envelope.lowest.shape)
    below = bounds.floor - envelope.lowest
    for name, excess, times in (
        ("max_pressure", envelope.highest - bounds.ceiling, envelope.time_of_highest),
        ("min_pressure", np.where(stated, below, 0), envelope.time_of_lowest),
        ("vapour_pressure", np.where(stated, 0, below), envelope.time_of_lowest),
    ):
        at = int(np.argmax(excess))
        if excess[at] > _ROUND_OFF:
            found.append(
                (Violation(name, float(excess[at]), float(envelope.positions[at]), float(times[at])), at)
            )
    return found


def too_fast(rate: float | None, times: Reals, values: Reals, position: float) -> list[Violation]:
    if rate is None:
        return []
    times, values = np.asarray(times), np.asarray(values)
    round_off = 8 * np.finfo(times.dtype).eps * (np.abs(values).max() + rate * times[-1])
    excess = np.abs(np.diff(values)) - rate * np.diff(times)
    if not np.any(excess > round_off):
        return []
    at = int(np.argmax(excess / np.diff(times)))
    return [Violation("max_rate", float(excess[at] / np.diff(times)[at]), position, float(times[at]))]


def violations(bounds: Bounds, schedule: Polyline, envelope: Envelope) -> list[Violation]:
    """On a line."""
    rate = too_fast(bounds.rate, schedule.times, schedule.values, float(envelope.positions[-1]))
    return [violation for violation, _ in breaches(bounds, envelope)] + rate


def after_separation(found: list[Violation], bounds: Bounds, separation: Any) -> list[Violation]:
    """With the stated pressures judged on the replay with cavities, since the other is void by then."""
    if separation is None:
        return found
    envelope = separation.envelope
    judged: list[Violation] = [
        PlacedViolation.of(
            one,
            f"{envelope.place(at, one.limit == 'max_pressure') if hasattr(envelope, 'place') else one.place} "
            "(with cavities modelled)",
        )
        for one, at in breaches(bounds, envelope)
        if one.limit != "vapour_pressure"
    ]
    # A floor so near vapour pressure that the trace of gas keeps it has failed all the same.
    replaced = {"max_pressure", *(one.limit for one in judged)}
    return [*judged, *(one for one in found if one.limit not in replaced)]


def reported(seen: Any) -> Any:
    """The envelope of a replay: once the column separates, the one with cavities."""
    return (getattr(seen, "separation", None) or seen).envelope


def margins(floor: Reals, ceiling: Reals, static: Number, least: Number) -> tuple[Reals, Reals]:
    """How far pressure may fall and rise from static, and at least `least` where static is out of bounds."""
    below, above = static - floor, ceiling - static
    return below + (least - below).clip(0) * (below <= 0), above + (least - above).clip(0) * (above <= 0)


def uses(bounds: Bounds, envelope: Envelope, least: float) -> Float[np.ndarray, "2 points"]:
    """The share of its room that the pressure uses, falling and rising: at most 1 within the limits."""
    below, above = margins(bounds.floor, bounds.ceiling, envelope.static, least)
    return np.array(
        [(envelope.static - envelope.lowest) / below, (envelope.highest - envelope.static) / above]
    )


def too_close(fine: np.ndarray, rough: np.ndarray) -> np.ndarray:
    """Where the uses on two grids differ by more than the finer one is from its limit."""
    return np.abs(1 - fine) < np.abs(fine - rough)
