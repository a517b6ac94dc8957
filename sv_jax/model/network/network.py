"""A network of pipes and devices, and what happens in it."""

import copy
import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from .. import checks
from ..checks import Scalar
from ..line import WATER_VISCOSITY, Pipe
from ..valve import Valve
from .assembly import Assembly
from .columns import Columns, check_value, locate, signs
from .events import Event, as_events, last_moment, merged
from .origin import Origin
from .parts import BUILT_IN, Link, Node
from .periods import rough_period
from .shape import LINKS, Shape

MAX_NODES, MAX_PIPES = 80_000, 200_000
_LISTED_NODES = 30  # a network with no more has them all traced
_SHOWN_PERIODS = 2  # after the last event, in a horizon that is left out


class Network(eqx.Module):
    """Named `nodes` and `links`, and the `events` that happen to them.

    - `horizon`: the seconds that traces and costs cover. By default, two slow periods past the last event.
    - `watch`: a verdict looks on to the `"end"` of the swing, or stops at the `"horizon"`.
    - `step`: of time, in seconds. The default comes from the pipes, the events and the horizon.
    - `output`: the nodes whose heads are traced at every step. By default all of a small network's, or those
      at its events.
    - `density`, `vapour_pressure`, `viscosity` and `friction` are as in `Pipeline`.

    Its values are held by kind, as in `network.pipes.wave_speed`, in the order of `names("pipes")`.
    `network["link.P1.wave_speed"]` reads one, of a gradient too, and `replace` sets some.
    """

    nodes: Columns
    pipes: Columns
    valves: Columns
    pumps: Columns
    devices: dict[str, Columns]
    curves: dict[str, Valve]
    events: tuple[Event, ...]
    density: Scalar
    vapour_pressure: Scalar
    viscosity: Scalar
    horizon: float = eqx.field(static=True)
    step: float | None = eqx.field(static=True)
    output: tuple[str, ...] | None = eqx.field(static=True)
    friction: str = eqx.field(static=True)
    watch: str = eqx.field(static=True)
    _shape: Shape = eqx.field(static=True)
    _origin: Origin = eqx.field(static=True)
    _horizon_given: bool = eqx.field(static=True)
    _viscous: bool = eqx.field(static=True)  # whether any pipe has laminar drag
    _unsized: tuple[str, ...] = eqx.field(static=True)  # the keys that are "smallest"

    def __init__(
        self,
        nodes: Mapping[Any, Node],
        links: Mapping[Any, Link],
        events: Sequence[Event] = (),
        *,
        horizon: Any = None,
        step: Any = None,
        output: Sequence[Any] | None = None,
        density: Any = 1000.0,
        vapour_pressure: Any = 2339.0,
        viscosity: Any = WATER_VISCOSITY,
        friction: str = "steady",
        watch: str = "end",
    ) -> None:
        if not (isinstance(nodes, Mapping) and isinstance(links, Mapping)):
            raise ValueError('nodes and links must be dicts by name, as in {"J1": sv.Node(elevation=12)}.')
        for what, count, most in (("nodes", len(nodes), MAX_NODES), ("links", len(links), MAX_PIPES)):
            if count > most:
                raise ValueError(
                    f"The network has {count:,} {what}, and the limit is {most:,}. Skeletonise it."
                )
        parts = Assembly(nodes, links)
        self._shape = shape = parts.shape
        if not shape.names["pipes"]:
            raise ValueError('The network has no pipes, so no wave could travel. Add a link of kind "pipe".')
        self.nodes, self.pipes, self.valves, self.pumps = map(parts.columns, ("nodes", *LINKS))
        self.devices = {kind: parts.columns(kind) for kind in shape.devices}
        self.curves, self._unsized = parts.curves, tuple(parts.unsized)
        self._viscous = any(isinstance(x.part, Pipe) and x.part.laminar is not None for x in links.values())
        self.events = checked_events(shape, as_events(events))
        self.step = None if step is None else checks.number("network.step", step, "positive", "s")
        self.output = None if output is None else tuple(dict.fromkeys(map(str, output)))
        for name in self.output or ():
            shape.names["nodes"][name]
        self.density = checks.scalar("density", density, "positive", "kg/m³")
        self.vapour_pressure = checks.scalar("vapour_pressure", vapour_pressure, "zero or more", "Pa")
        self.viscosity = checks.scalar("viscosity", viscosity, "positive", "Pa·s")
        self.friction = checks.choice("friction", friction, ("steady", "unsteady"))
        self.watch = checks.choice("network.watch", watch, ("end", "horizon"))
        flat = (str(name) for name, x in nodes.items() if x.elevation is None and x.head is None)
        self._origin = Origin(at_datum=tuple(flat))
        _check_fed(shape)
        self._horizon_given = horizon is not None
        if horizon is None:
            horizon = _default_horizon(self, 0.0)
        self.horizon = checks.number("network.horizon", horizon, "positive", "s")

    def names(self, kind: str) -> list[str]:
        """Of the "nodes", "pipes", "valves" or "pumps"; or of the nodes with a kind of device, such as
        "vessels"."""
        return list(self._shape.names[checks.choice("kind", kind, self._shape.names)])

    def __getitem__(self, key: str) -> Scalar:
        kind, index, quantity = locate(self._shape, key)
        return columns_of(self, kind).values[quantity][index]

    def replace(self, values: Mapping[str, Any]) -> "Network":
        """With the values of keys such as "link.P1.wave_speed" or "node.J1.air_vessel.gas_volume"."""
        changed: dict[str, dict[str, Any]] = {}
        for key, value in values.items():
            kind, index, quantity = locate(self._shape, key)
            own = changed.setdefault(kind, dict(columns_of(self, kind).values))
            check_value(key, signs(self._shape, kind)[quantity], value, own[quantity].ndim - 1)
            xp = np if isinstance(own[quantity], np.ndarray) and not checks.is_traced(value) else jnp
            chosen = np.arange(len(own[quantity])).reshape(-1, *[1] * (own[quantity].ndim - 1)) == index
            own[quantity] = xp.where(chosen, value, own[quantity])
        viscous = self._viscous or any(key.endswith(".laminar") for key in values)
        unsized = tuple(key for key in self._unsized if key not in values)
        columns = {kind: Columns(one) for kind, one in changed.items()}
        devices = {kind: columns.pop(kind, old) for kind, old in self.devices.items()}
        placed = [key[5:-10] for key in values if locate(self._shape, key)[::2] == ("nodes", "elevation")]
        return changed_in(
            _with_elevations(self, placed), _unsized=unsized, _viscous=viscous, devices=devices, **columns
        )

    def __repr__(self) -> str:
        shape = self._shape
        counts = {kind: len(names) for kind, names in shape.names.items()} | {"events": len(self.events)}
        parts = ", ".join(
            f"{n} {kind if n > 1 else kind.removesuffix('s')}" for kind, n in counts.items() if n
        )
        return f"Network: {parts}; {self.horizon:g} s"


for _device in BUILT_IN:  # as in `network.vessels.gas_volume`
    setattr(Network, _device.plural, property(lambda self, kind=_device.plural: self.devices[kind]))


def columns_of(network: Network, kind: str) -> Columns:
    return network.devices[kind] if kind in network.devices else getattr(network, kind)


def changed_in(network: Network, **fields: Any) -> Network:
    """With fields that are right by construction, static ones too."""
    new = copy.copy(network)
    for name, value in fields.items():
        object.__setattr__(new, name, value)
    return new


def _with_elevations(network: Network, names: Sequence[str]) -> Network:
    """With those nodes' elevations counted as given."""
    shape, origin = network._shape, network._origin
    level = shape.level & ~np.isin(np.arange(shape.nodes), [shape.names["nodes"][name] for name in names])
    return changed_in(
        network,
        _shape=shape if np.array_equal(level, shape.level) else dataclasses.replace(shape, level=level),
        _origin=origin._replace(at_datum=tuple(name for name in origin.at_datum if name not in names)),
    )


def scheduled(network: Network, schedule: Any) -> Network:
    """With a schedule's events in place of its own on the same things."""
    checks.instance("network", network, Network)
    if not network._viscous and checks.is_traced(network.pipes.laminar):
        network = changed_in(network, _viscous=True)  # the drag is 0, but its gradient may be asked for
    if schedule is None:
        return network
    events = merged(network.events, checked_events(network._shape, as_events(schedule)))
    return covering(changed_in(network, events=events))


def covering(network: Network, busy_until: float = 0.0) -> Network:
    """With a horizon that was left out chosen anew, for its events and for what moves until that time."""
    if network._horizon_given:
        return network
    return changed_in(network, horizon=_default_horizon(network, busy_until))


def _default_horizon(network: Network, busy_until: float) -> float:
    parts = (network.nodes, network.pipes, network.devices, network.density)
    seen = checks.known((parts, network.events))
    if seen is None:
        raise ValueError("The network or its events are traced, so network.horizon must be given.")
    (*columns, density), events = seen
    period = rough_period(network._shape, *columns, density=density)
    wanted = max(last_moment(events), busy_until) + _SHOWN_PERIODS * period
    unit = 10.0 ** (math.floor(math.log10(wanted)) - 1)
    return float(f"{unit * math.ceil(wanted / unit):.3g}")


def checked_events(shape: Shape, events: tuple[Event, ...]) -> tuple[Event, ...]:
    for event in events:
        try:
            _check_target(shape, event)
        except ValueError as error:
            raise ValueError(f"An event sets the {event.quantity} of {event.target}. {error}") from None
    return events


def _check_target(shape: Shape, event: Event) -> None:
    if not event.key[0]:
        if shape.fixed[shape.names["nodes"][event.target]]:
            raise ValueError("That node has a fixed head, so nothing would happen. Choose a junction.")
        return
    shape.links[event.target]
    kind = "valves" if event.quantity == "opening" else "pumps"
    if event.target not in shape.names[kind]:
        raise ValueError(f"That link is not a {kind[:-1]}.{shape.names[kind].nearest(event.target)}")


def traced_nodes(network: Network) -> tuple[str, ...]:
    shape, names = network._shape, network._shape.names["nodes"]
    if network.output is not None or len(names) <= _LISTED_NODES:
        return network.output or tuple(names)
    at = []
    for event in network.events:
        kind = "valves" if event.quantity == "opening" else "pumps"
        index = shape.names[kind][event.target] if event.key[0] else None
        at += [names[event.target]] if index is None else [shape.starts[kind][index], shape.ends[kind][index]]
    return tuple(dict.fromkeys(names[int(shape.owners[i])] for i in at or range(_LISTED_NODES)))


def _check_fed(shape: Shape) -> None:
    groups = shape.zones(*shape.joins(*LINKS))
    fed = np.isin(groups, groups[shape.fixed])
    cut_off = [name for name, joined in zip(shape.names["nodes"], fed, strict=False) if not joined]
    if cut_off:
        raise ValueError(
            f"No link joins {', '.join(cut_off[:5])}{', …' * (len(cut_off) > 5)} to a reservoir or tank, so "
            "nothing sets the pressure there. Add a link, or give one node a head."
        )
