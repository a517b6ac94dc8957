"""A load case, as a user states it."""

from collections.abc import Sequence

import equinox as eqx

from ..model.keys import Values
from ..model.line.pipeline import Pipeline
from ..model.network.events import Events
from ..model.network.network import Network
from ..model.shown import Shown
from .limits import Limits
from .line.closure import Closure

MOST_SCENARIOS = 1000
ALONE = "the case"  # the name of a system's only load case


class Scenario(Shown):
    """A load case: the same line or network, with other values, events or limits.

    - `set`: values by their keys, as `replace` takes them. On a line they may also be the closure's, such as
      "closure.duration", and one schedule is then stretched to each load case's own start, end and duration.
    - `events`: they replace a network's own. `events=[]` asks for its steady state alone.
    - `limits`: they replace those of the study's that they name.
    - `controls`: the links whose `Control` acts in it. By default, those that its events leave alone.
    - `network`, or `line` with its `closure`: the whole system, where more must differ.
    """

    name: str = eqx.field(static=True, converter=str)
    set: Values | None = None
    events: Events | None = None
    limits: Limits | None = None
    controls: Sequence[str] | None = eqx.field(
        static=True, default=None, converter=lambda x: x if x is None else tuple(map(str, x))
    )
    network: Network | None = None
    line: Pipeline | None = eqx.field(default=None, kw_only=True)
    closure: Closure | None = eqx.field(default=None, kw_only=True)


def refuse(scenario: Scenario, kind: str, *fields: str) -> None:
    """Raises an error if the load case gives a field that only that other `kind` of system has."""
    for field in fields:
        if getattr(scenario, field) is not None:
            raise ValueError(f"{field} applies to {kind} only. Leave it out, and give what differs in set.")
