"""What the search needs to know of a problem."""

import abc
from typing import Literal, NamedTuple

import numpy as np
import optax

from ..runtime.jobs import Task
from .merit import Measure
from .space import Plan, Space

# Exploring, polishing, and where those two only bound the truth from above, the truth.
Level = Literal["coarse", "fine", "exact"]


class Settings(NamedTuple):
    """How hard to search."""

    effort: float = 1.0
    seed: int = 0
    optimizer: optax.GradientTransformation | None = None  # an optax optimiser, for one projected run
    local: bool = False  # one local run, without a penalty


class AbstractLandscape(abc.ABC):
    """A cost to minimise over a space, while the share of some room that is `used` stays below 1."""

    space: Space
    trips: np.ndarray  # delays after which a kink can cancel an earlier one; the main one first
    extent: bool = False  # the cost is a duration or a size, which only the limits hold up
    largest: bool = False  # the cost is a softened maximum
    limited: bool = False  # limits were stated
    least_cost: float = 0.0  # below which a `largest` cost is no scale for its powers

    def space_at(self, level: Level) -> Space:
        """The part of the space that a level can resolve."""
        return self.space

    def is_small(self, level: Level) -> bool:
        """Whether local runs are faster side by side than in turn."""
        return False

    @abc.abstractmethod
    def measure(self, level: Level, penalised: bool) -> Measure | None:
        """The smooth cost and use. None for an exact level that the fine one already is."""

    @abc.abstractmethod
    def seconds(self, level: Level, penalised: bool) -> float:
        """A gradient's nominal time."""

    @abc.abstractmethod
    def judge(self, plan: Plan, history: np.ndarray, thorough: bool) -> Task[tuple[float, float]]:
        """The true cost and use, by another method. `history` is the smooth cost on the way there."""
