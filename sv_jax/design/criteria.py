"""What a design is judged by."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ..model.network.events import Event
from ..model.objectives import AbstractObjective
from ..model.schedule import Polyline
from ..search.landscape import Settings
from .ensemble import Spread
from .limits import Limits


class Criteria(NamedTuple):
    """What a schedule is judged by, and how it is computed. None is the default of `cost`."""

    objective: AbstractObjective
    limits: Limits
    settle_time: float | None = None
    cells: Any = None
    scheme: str = "staggered"
    solver: Any = None


class Request(NamedTuple):
    """All that `optimize` is asked, but the system and what moves in it."""

    criteria: Criteria
    spread: Spread
    settings: Settings
    start: Polyline | Event | Sequence[Event] | None = None
