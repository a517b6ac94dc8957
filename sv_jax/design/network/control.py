"""A valve or pump for `optimize` to schedule."""

from collections.abc import Sequence
from typing import Literal

import equinox as eqx
from jaxtyping import PyTree

from ...model import checks
from ...model.checks import Number
from ...model.network.events import Event
from ...model.network.network import Network, covering
from ...model.shown import Shown
from ..line.closure import checked_shape


class Control(Shown):
    """The opening of a valve, or the relative speed of a pump, from t = 0 to its `final` value.

    It starts from the network's own value, or from `initial`. The other arguments are as in `Closure`.
    """

    link: str = eqx.field(static=True)
    final: float
    duration: float | Literal["shortest"]
    segments: int = eqx.field(static=True)
    initial: float | None
    min_segment: float | None
    knots: str = eqx.field(static=True)
    monotone: bool = eqx.field(static=True)

    def __init__(
        self,
        link: str | int,
        final: Number,
        duration: Number | str,
        segments: int = 3,
        *,
        initial: Number | None = None,
        min_segment: float | None = None,
        knots: str = "free",
        monotone: bool = True,
    ) -> None:
        self.link, self.final = str(link), checks.number("control.final", final, "zero or more")
        self.initial = None if initial is None else checks.number("control.initial", initial, "zero or more")
        shape = checked_shape("control", duration, segments, min_segment, knots, monotone)
        self.duration, self.segments, self.min_segment, self.knots, self.monotone = shape


def as_controls(given: Control | Sequence[Control] | None) -> tuple[Control, ...]:
    controls = () if given is None else tuple(given) if isinstance(given, Sequence) else (given,)
    for i, control in enumerate(controls):
        checks.instance(f"controls[{i}]", control, Control)
    return controls


def with_room_for(network: Network, controls: Sequence[Control]) -> Network:
    """With a horizon that was left out long enough for the controls."""
    return covering(
        network, max((x.duration for x in controls if not isinstance(x.duration, str)), default=0.0)
    )


def linear_events(
    network: Network, controls: Sequence[Control], duration: float | None = None
) -> tuple[Event, ...]:
    """Each control at a constant rate, once it is checked. `duration` stands in for "shortest"."""
    topology, taken, events = network.topology, {event.key[:2] for event in network.events}, []
    for control in controls:
        name = control.link
        try:
            topology.links[name]
        except ValueError as error:
            raise ValueError(f'control.link is "{name}". {error}') from None
        if name not in topology.names["valves"] and name not in topology.names["pumps"]:
            raise ValueError(
                f"control.link is {name}, a pipe. Name a valve or a pump."
                f"{topology.names['valves'].nearest(name)}"
            )
        if (True, name) in taken:
            raise ValueError(f"{name} has a control, and an event or another control too. Keep one.")
        taken.add((True, name))
        quantity = "opening" if name in topology.names["valves"] else "speed"
        first = float(network[f"link.{name}.{quantity}"]) if control.initial is None else control.initial
        if first == control.final:
            raise ValueError(
                f"control.final is {first:g}, where {name} starts. Give another, or control.initial."
            )
        lasts = duration if isinstance(control.duration, str) else control.duration
        if lasts is None:
            raise ValueError(
                f'control.duration of {name} is "shortest", so there is no linear stroke to run. Give a '
                "duration "
                "in seconds or a schedule, or optimise."
            )
        if not isinstance(control.duration, str) and lasts > network.horizon and network.origin.horizon_given:
            raise ValueError(
                f"control.duration of {name} is {lasts:g} s, past network.horizon, {network.horizon:g} s. "
                "Lengthen the horizon to see what follows it."
            )
        with checks.hosted():
            change: dict[str, PyTree] = {quantity: [first, control.final]}
        events.append(Event([0, lasts], link=name, **change))
    return tuple(events)
