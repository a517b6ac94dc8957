"""Friction that follows the flow, where a pipe is given its roughness or its Hazen-Williams C.

The law is stated as a *drag*, f·|v|, which stays finite at rest. The leapfrog must be able to undo its step
in closed form, so it takes the drag as a + b·|v|, `matched` to the law at two of the run's steady flows.
"""

import math
from typing import NamedTuple

from ..checks import Reals, namespace
from ..devices.fields import is_given
from ..fluid import GRAVITY, LAMINAR_BELOW, POISEUILLE, TURBULENT_FROM

_CREEPING = 1e-9  # m/s, which keeps the slope of Hazen and Williams's power finite at rest
_NEWTON_STEPS = 3  # on Colebrook's equation, which leave only round-off from Swamee and Jain's estimate
_EPANETS_GRAVITY = 32.2 * 0.3048 / GRAVITY
_SECOND_MATCH = 0.25  # of the largest flow, which gave the truest peaks on random lines
_DISTINCT = (0.01, 0.999)  # shares of the largest flow, between which another can be matched too


class WallLaw(NamedTuple):
    """Of each pipe. It has a `roughness` (m) or a `hazen_williams` C, and the other is `NOT_GIVEN`."""

    diameter: Reals
    roughness: Reals | float
    hazen_williams: Reals | float
    viscosity: Reals | float  # kinematic
    estimated: Reals | float = 0.0  # 1 where Swamee and Jain's estimate stands for Colebrook, as in EPANET

    @property
    def applies(self) -> Reals:
        return is_given(self.roughness) | is_given(self.hazen_williams)

    def drag(self, speed: Reals | float) -> Reals:
        """f·|v| in m/s, at a speed of zero or more."""
        xp = namespace(speed, *self)
        return xp.where(is_given(self.roughness), self._by_roughness(speed), self._by_hazen_williams(speed))

    def _by_hazen_williams(self, speed: Reals | float) -> Reals:
        xp = namespace(speed, *self)
        per_speed = math.pi / 4 * self.diameter**2 / xp.minimum(self.hazen_williams, 1e3)
        slope = 10.667 * per_speed**1.852 / self.diameter**4.871  # of the grade line, at 1 m/s
        return 2 * GRAVITY * self.diameter * slope * (speed**2 + _CREEPING**2) ** 0.426

    def _by_roughness(self, speed: Reals | float) -> Reals:
        """Laminar, then turbulent, and blended in between so that a steady flow always exists."""
        xp = namespace(speed, *self)
        reynolds = speed * self.diameter / self.viscosity
        relative = xp.where(is_given(self.roughness), self.roughness, 0.0) / self.diameter
        turbulent = speed * _colebrook(xp.maximum(reynolds, LAMINAR_BELOW), relative, self.estimated)
        laminar = POISEUILLE * self.viscosity / self.diameter
        share = xp.clip((reynolds - LAMINAR_BELOW) / (TURBULENT_FROM - LAMINAR_BELOW), 0.0, 1.0)
        return laminar + share * (turbulent - laminar)


def _colebrook(reynolds: Reals, relative_roughness: Reals, estimated: Reals | float) -> Reals:
    """Darcy's factor, from x = −2·log₁₀(ε/3.7D + 2.51·x/Re) with x = 1/√f."""
    xp, per_log = namespace(reynolds, relative_roughness), 2 / math.log(10)
    rough, smooth = relative_roughness / 3.7, 2.51 / reynolds
    x = estimate = -per_log * xp.log(rough + 5.74 * reynolds**-0.9)
    for _ in range(_NEWTON_STEPS):
        inner = rough + smooth * x
        x = x - (x + per_log * xp.log(inner)) / (1 + per_log * smooth / inner)
    return (x + estimated * (estimate * _EPANETS_GRAVITY**0.5 - x)) ** -2


def matched(law: WallLaw, first: Reals, last: Reals, largest: Reals) -> tuple[Reals, Reals]:
    """a and b of the drag a + b·|v| for a run with those steady speeds, of which the `largest` is positive.

    It is the law's at the largest, and at the first or else the last, so that those states are exact.
    """
    xp, second = namespace(first, last, largest, *law), _SECOND_MATCH * largest
    for speed in (last, first):
        distinct = (speed > _DISTINCT[0] * largest) & (speed < _DISTINCT[1] * largest)
        second = xp.where(distinct, speed, second)
    high, low = law.drag(xp.stack([largest + 0 * second, second]))
    # Between laminar and turbulent flow the factor rises, and a negative a would feed the waves.
    linear = xp.maximum(high - largest * (high - low) / (largest - second), 0.0)
    return linear, (high - linear) / largest
