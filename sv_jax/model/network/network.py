"""A network of pipes and devices, and what happens in it."""

import collections
import copy
import dataclasses
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .. import checks
from ..checks import Number, Reals, Scalar
from ..devices.fields import NOT_GIVEN, NOT_PHYSICAL, is_given
from ..fluid import FLUID_LEFT_OUT, WATER_VISCOSITY, standard_atmosphere, stated_atmosphere
from ..keys import Value, Values, fluid_fields, section_of, unknown_key
from ..notebook import DataFrame, frame, html
from ..pipe import Pipe, follows_flow
from ..source import SourceFunction, checked_source
from ..valve import KV_PER_CV, Valve
from .assembly import Assembly
from .columns import SOLVED, TABLES, Columns, check_value, key_of, locate, signs, whole_column
from .drivers import Driver, loops, split_schedule, stand_ins
from .events import Event, as_events, last_moment, merged
from .keys.events import changed_events
from .origin import Origin
from .parts import DEMAND_MODEL, DEMAND_MODELS, Link, Node
from .periods import rough_period
from .survey.ground import Levels
from .topology import FITTINGS, LINKS, Topology

MAX_NODES, MAX_PIPES = 80_000, 200_000
_LISTED_NODES = 30  # a network with no more has them all traced
CLEAR_OF_WATER = 0.01  # m
_SHOWN_PERIODS = 2  # after the last event, in a horizon that is left out


class Network(eqx.Module):
    """Named `nodes` and `links`, and the `events` that happen to them.

    - `horizon`: the seconds that traces and costs cover. By default, two slow periods past the last event.
    - `watch`: a verdict looks on to the `"end"` of the swing, or stops at the `"horizon"`.
    - `step`: of time, in seconds. The default comes from the pipes, the events and the horizon.
    - `output`: the nodes whose heads are traced at every step. By default all of a small network's, or those
      at its events.
    - `density`, `vapour_pressure`, `viscosity` and `friction` are as in `Pipeline`.
    - `atmosphere` (Pa) or `altitude` (m): for all of it. By default, the standard one at each elevation.
    - `demand_model`: as in `Node`, for all that have none. Left out, it is "orifice", and a verdict is judged
      with "fixed" too.

    Its values are held by kind, as in `network.pipes.wave_speed`, in the order of `names("pipes")`.
    `network["link.P1.wave_speed"]` reads one, of a gradient too, and `replace` sets some.
    """

    nodes: Columns
    pipes: Columns
    valves: Columns
    pumps: Columns
    regulators: Columns
    check_valves: Columns
    devices: dict[str, Columns]
    curves: dict[str, Valve]
    events: tuple[Event, ...]
    drivers: tuple[Driver, ...]  # a schedule's laws and feedback
    source: SourceFunction | None
    density: Scalar
    vapour_pressure: Scalar
    viscosity: Scalar
    atmosphere: Scalar  # or `NOT_GIVEN`
    out_of_service: dict[str, Reals] | None  # by kind: 1 for each device that is cut off from its node
    levels: Levels | None  # inside a compiled program, in place of the surveys
    horizon: float = eqx.field(static=True)
    step: float | None = eqx.field(static=True)
    output: tuple[str, ...] | None = eqx.field(static=True)
    friction: str = eqx.field(static=True)
    watch: str = eqx.field(static=True)
    topology: Topology = eqx.field(static=True)
    origin: Origin = eqx.field(static=True)

    left_out: ClassVar = {
        **FLUID_LEFT_OUT,
        **dict.fromkeys(("horizon", "step", "watch", "output"), NOT_PHYSICAL),
        "events": "Nothing happens but what is given.",
        "demand_model": DEMAND_MODEL,
    }

    def __init__(
        self,
        nodes: Mapping[str, Node] | Mapping[int, Node],
        links: Mapping[str, Link] | Mapping[int, Link],
        events: Sequence[Event] = (),
        *,
        horizon: Number | None = None,
        step: Number | None = None,
        output: Sequence[Hashable] | None = None,
        density: Number = 1000.0,
        vapour_pressure: Number = 2339.0,
        viscosity: Number = WATER_VISCOSITY,
        friction: str = "steady",
        watch: str = "end",
        atmosphere: Number | None = None,
        altitude: Number | None = None,
        demand_model: str | None = None,
    ) -> None:
        if not (isinstance(nodes, Mapping) and isinstance(links, Mapping)):
            raise ValueError('nodes and links must be dicts by name, as in {"J1": sv.Node(elevation=12)}.')
        for what, count, most in (("nodes", len(nodes), MAX_NODES), ("links", len(links), MAX_PIPES)):
            if count > most:
                raise ValueError(
                    f"The network has {count:,} {what}, and the limit is {most:,}. Skeletonise it."
                )
        self.density = checks.scalar("density", density, "positive", "kg/m³")
        parts = Assembly(nodes, links, self.density if checks.is_traced(density) else float(density))
        self.topology = topology = parts.topology
        if not topology.names["pipes"]:
            raise ValueError('The network has no pipes, so no wave could travel. Add a link of kind "pipe".')
        self.nodes, self.pipes, self.valves, self.pumps = map(parts.columns, ("nodes", *LINKS))
        self.regulators, self.check_valves = map(parts.columns, FITTINGS)
        self.devices = {kind: parts.columns(kind) for kind in topology.devices}
        self.curves, self.drivers, self.source, self.levels = parts.curves, (), None, None
        self.out_of_service = None
        self.events = checked_events(topology, as_events(events))
        self.step = None if step is None else checks.number("network.step", step, "positive", "s")
        self.output = None if output is None else tuple(dict.fromkeys(map(str, output)))
        for name in self.output or ():
            topology.names["nodes"][name]
        self.vapour_pressure = checks.scalar("vapour_pressure", vapour_pressure, "zero or more", "Pa")
        self.viscosity = checks.scalar("viscosity", viscosity, "positive", "Pa·s")
        stated = stated_atmosphere(atmosphere, altitude)
        self.atmosphere = checks.scalar("atmosphere", NOT_GIVEN) if stated is None else stated
        self.friction = checks.choice("friction", friction, ("steady", "unsteady"))
        self.watch = checks.choice("network.watch", watch, ("end", "horizon"))
        flat = (str(name) for name, x in nodes.items() if x.elevation is None and x.head is None)
        pipes = [link.part for link in links.values() if isinstance(link.part, Pipe)]
        self.origin = Origin(
            horizon is not None,
            any(pipe.laminar is not None for pipe in pipes),
            tuple(parts.unsized),
            at_datum=tuple(flat),
            assumed=tuple(parts.assumed),
            demand_model=_demand_model("network.demand_model", demand_model),
            own_demand_models=tuple(
                (index, checks.choice(f"node.{name}.demand_model", x.demand_model, DEMAND_MODELS))
                for index, (name, x) in enumerate(nodes.items())
                if x.demand_model is not None
            ),
            follows_flow=any(map(follows_flow, pipes)),
        )
        _check_fed(topology)
        if horizon is None:
            horizon = _default_horizon(self, 0.0)
        self.horizon = checks.number("network.horizon", horizon, "positive", "s")

    def names(self, kind: str) -> list[str]:
        """Of the "nodes", "pipes", "valves" or "pumps"; or of the nodes with a kind of device, such as
        "vessels"."""
        return list(self.topology.names[checks.choice("kind", kind, self.topology.names)])

    def __getitem__(self, key: str) -> Scalar:
        if key in ("fluid.density", "fluid.vapour_pressure", "fluid.viscosity"):
            return getattr(self, key.removeprefix("fluid."))
        if (column := whole_column(self.topology, key)) is not None:
            return columns_of(self, column[0]).values[column[1]]
        kind, index, quantity = locate(self.topology, key)
        return columns_of(self, kind).values[quantity][index]

    def replace(self, values: Values) -> "Network":
        """Gives the network with other values, traced ones too, by the keys of a case file.

        Examples are "link.P1.wave_speed", "node.J1.air_vessel.gas_volume", "event.1.time" and
        "fluid.density". A whole column, such as "pipes.wave_speed", takes one value or one for each part.
        """
        network = changed_in(self, **fluid_fields(values, self.density))
        for key, value in values.items():
            section = section_of(key)
            if section == "event":
                events = as_events(changed_events(network.events, key, value))
                network = changed_in(network, events=checked_events(self.topology, events))
            elif section == "network":
                network = _with_setting(network, key, value)
            elif section == "node" and key.endswith(".demand_model"):
                network = _with_demand_model(network, key, value)
            elif section == "link" and key.endswith(".characteristic"):
                network = _with_curve(network, key, value)
            elif section not in ("fluid", "model"):
                network = _with_value(network, key, value)
        events_changed = network.events is not self.events
        return covering(network) if events_changed and checks.known(network) is not None else network

    def to_pandas(self, kind: str) -> DataFrame:
        """The values of one kind of part, as `names` takes it, with a row for each."""
        names, values = self.names(kind), columns_of(self, kind).values
        shown = (
            name
            for name in signs(self.topology, kind)
            if values[name].ndim == 1 and (kind in FITTINGS or name not in SOLVED)
        )
        return frame({"name": names, **{x: np.where(is_given(values[x]), values[x], np.nan) for x in shown}})

    def _repr_html_(self) -> str | None:
        kinds = (kind for kind, names in self.topology.names.items() if names)
        return html(repr(self), lambda: {kind: self.to_pandas(kind) for kind in kinds})

    def __repr__(self) -> str:
        topology = self.topology
        counts = {kind: len(names) for kind, names in topology.names.items()} | {"events": len(self.events)}
        parts = ", ".join(
            f"{n} {kind if n > 1 else kind.removesuffix('s')}".replace("_", " ")
            for kind, n in counts.items()
            if n
        )
        return f"Network: {parts}; {self.horizon:g} s"


def _with_setting(network: Network, key: str, value: Value) -> Network:
    """Sets a key of a case file's [network] section."""
    field = key.removeprefix("network.")
    if field == "watch":
        return changed_in(network, watch=checks.choice(key, value, ("end", "horizon")))
    if field == "demand_model":
        return with_origin(network, demand_model=_demand_model(key, value))
    if field == "step":
        return changed_in(network, step=checks.number(key, value, "positive", "s"))
    if field == "horizon":
        stated = with_origin(network, horizon_given=True)
        return changed_in(stated, horizon=checks.number(key, value, "positive", "s"))
    if field != "wave_speed":
        raise unknown_key(key, ("wave_speed", "horizon", "step", "watch", "demand_model"))
    has_its_own = np.isin(network.names("pipes"), network.origin.own_speeds)
    if has_its_own.all():
        raise ValueError(f"{key} can have no effect: every pipe has its own. Set pipes.wave_speed.")
    speed, old = checks.scalar(key, value, "positive", "m/s"), network.pipes.wave_speed
    return with_columns(
        network, "pipes", wave_speed=checks.namespace(old, speed).where(has_its_own, old, speed)
    )


def _demand_model(key: str, given: object) -> str | None:
    return None if given is None else checks.choice(key, given, DEMAND_MODELS)


def _with_demand_model(network: Network, key: str, value: Value) -> Network:
    index = network.topology.names["nodes"][key.removeprefix("node.").rpartition(".")[0]]
    own = dict(network.origin.own_demand_models) | {index: checks.choice(key, value, DEMAND_MODELS)}
    return with_origin(network, own_demand_models=tuple(sorted(own.items())))


def _with_curve(network: Network, key: str, curve: PyTree) -> Network:
    name = key.removeprefix("link.").rpartition(".")[0]
    network.topology.names["valves"][name]
    network.topology.check_unregulated(name)
    assumed = tuple(x for x in network.origin.assumed if x != key)
    return with_origin(changed_in(network, curves=network.curves | {name: Valve(curve)}), assumed=assumed)


def _with_value(network: Network, key: str, value: Value) -> Network:
    """Sets a value of one part, or a whole column."""
    stem, _, field = key.rpartition(".")
    if field.partition("_")[0] == "cv":
        return _with_value(
            network, f"{stem}.kv{field[2:]}", KV_PER_CV * checks.scalar(key, value, "positive")
        )
    topology, column = network.topology, whole_column(network.topology, key)
    kind, index, quantity = locate(topology, key) if column is None else (column[0], None, column[1])
    old = columns_of(network, kind).values[quantity]
    one_each = index is None and (isinstance(value, Sequence) or np.ndim(value) > 0)
    check_value(key, signs(topology, kind)[quantity], value, old.ndim - 1 + one_each)
    xp = np if isinstance(old, np.ndarray) and not checks.is_traced(value) else jnp
    new = xp.asarray(value)
    if one_each and len(new) != len(old):
        raise ValueError(f'{key} has {len(new)} values. Give {len(old)}, in the order of names("{kind}").')
    chosen = np.ones(len(old), bool) if index is None else np.arange(len(old)) == index
    _check_replaceable(network, key, kind, quantity, chosen, value)
    if reason := _why_idle(network, kind, index, quantity):
        raise ValueError(f"{key} can have no effect: {reason}.")
    replaced = xp.where(chosen.reshape(-1, *[1] * (old.ndim - 1)), new, old)
    return _as_given(with_columns(network, kind, **{quantity: replaced}), kind, quantity, chosen)


def _as_given(network: Network, kind: str, quantity: str, chosen: np.ndarray) -> Network:
    """Records that the `chosen` parts now have that quantity from the user, and not by assumption."""
    topology, origin = network.topology, network.origin

    stated = {key_of(topology, kind, int(index), quantity) for index in np.flatnonzero(chosen)}
    origin = origin._replace(
        unsized=tuple(key for key in origin.unsized if key not in stated),
        assumed=tuple(key for key in origin.assumed if key not in stated),
    )
    if quantity == "laminar":
        origin = origin._replace(viscous=True)
    elif (kind, quantity) == ("nodes", "elevation"):
        origin = origin._replace(
            at_datum=tuple(x for x in origin.at_datum if f"node.{x}.elevation" not in stated)
        )
        level = topology.level & ~np.pad(chosen, (0, topology.nodes - len(chosen)))
        if not np.array_equal(level, topology.level):
            topology = dataclasses.replace(topology, level=level)
    return changed_in(network, topology=topology, origin=origin)


def _check_replaceable(
    network: Network, key: str, kind: str, quantity: str, chosen: np.ndarray, value: PyTree
) -> None:
    """A value that only acts with others cannot be added to a part that has none of them."""
    old, device = columns_of(network, kind).values[quantity], network.topology.devices.get(kind)
    alone = ("kv", "kv_in", "kv_out", "area", "height", "volume", "reserve", "specific_speed")
    if quantity in TABLES and np.shape(value)[-2:] != old.shape[1:]:
        raise ValueError(
            f"{key} has shape {np.shape(value)}. Give {old.shape[1]} rows, as it was built with."
        )
    if (
        (device and not device.built_in)
        or quantity in (*alone, *SOLVED)
        or (seen := checks.known((old, value))) is None
    ):
        return
    if np.any(chosen.reshape(-1, *[1] * (old.ndim - 1)) & ~is_given(seen[0]) & is_given(np.asarray(seen[1]))):
        raise ValueError(
            f"{key} was not given when the network was built, so cannot be replaced. Give it there."
        )


def _why_idle(network: Network, kind: str, index: int | None, quantity: str) -> str | None:
    """With the remedy. A whole column has no `index`, and may take in parts on which it does not act."""
    topology = network.topology
    if kind in ("nodes", *LINKS) and quantity in SOLVED:
        if (kind, quantity) == ("pumps", "flow"):
            return "a pump keeps the curve that it was built with. Set its speed, or build the network anew"
        return "it is solved for. Set what it follows from"
    if index is None:
        return None
    name = topology.names[kind][index]
    if kind == "nodes" and quantity == "head" and not topology.pinned[index]:
        return f"{name} is a junction, whose head is solved for. Set a reservoir's"
    if kind == "nodes" and quantity in ("demand", "leak") and topology.pinned[index]:
        return f"{name} has a given head. Choose a junction"
    if kind == "valves" and quantity == "opening" and name in topology.names["regulators"]:
        return f"link.{name}.regulator moves that valve. Set the regulator"
    tables = checks.known(network.pumps.suter)
    if quantity == "specific_speed" and tables is not None and is_given(tables[index]).any():
        return f"{name} has Suter's curves of its own. Set link.{name}.suter"
    return None


def atmosphere_at(network: Network, elevation: Reals) -> Reals:
    xp = checks.namespace(network.atmosphere, elevation)
    return xp.where(is_given(network.atmosphere), network.atmosphere, standard_atmosphere(elevation))


def boiling_pressure(network: Network, elevation: Reals) -> np.ndarray:
    """Vapour pressure, as a gauge at each elevation reads it."""
    network, elevation = changed_in(network, atmosphere=np.asarray(network.atmosphere)), np.asarray(elevation)
    return float(network.vapour_pressure) - np.asarray(atmosphere_at(network, elevation))


def demand_models(network: Network) -> np.ndarray:
    """Gives each node's, hidden ones too. It is "" where none was stated."""
    models = np.full(network.topology.nodes, network.origin.demand_model or "", "U7")
    for index, model in network.origin.own_demand_models:
        models[index] = model
    return models


def given_heads(network: Network) -> Reals:
    """A pipe that ends above a reservoir's surface discharges into the air, at its own height."""
    nodes, outlets = network.nodes, network.topology.outlets[: len(network.nodes.head)]
    in_the_air = outlets & (nodes.elevation > nodes.head + CLEAR_OF_WATER)
    return checks.namespace(in_the_air).where(in_the_air, nodes.elevation, nodes.head)


def columns_of(network: Network, kind: str) -> Columns:
    return network.devices[kind] if kind in network.devices else getattr(network, kind)


def changed_in(network: Network, **fields: object) -> Network:
    """With fields that are right by construction, static ones too."""
    new = copy.copy(network)
    for name, value in fields.items():
        object.__setattr__(new, name, value)
    return new


def with_origin(network: Network, **facts: object) -> Network:
    return changed_in(network, origin=network.origin._replace(**facts))


def with_columns(network: Network, kind: str, **values: Array | np.ndarray) -> Network:
    """Sets whole columns of one kind of part, unchecked."""
    columns = Columns({**columns_of(network, kind).values, **values})
    if kind in network.devices:
        return changed_in(network, devices=network.devices | {kind: columns})
    return changed_in(network, **{kind: columns})


def scheduled(network: Network, schedule: PyTree, source: SourceFunction | None = None) -> Network:
    """With a schedule's events, laws and feedback in place of its own on the same things."""
    checks.instance("network", network, Network)
    if not network.origin.viscous and checks.is_traced(network.pipes.laminar):
        network = with_origin(network, viscous=True)  # the drag is 0, but its gradient may be asked for
    if source is not None:
        network = changed_in(network, source=checked_source(source))
    if schedule is None:
        return network
    given, drivers = split_schedule(schedule)
    given, standing = as_events(given), [x for driver in drivers for x in stand_ins(network.topology, driver)]
    keys = [*{event.key for event in given}, *(event.key for event in standing)]
    if twice := [key[1] for key, count in collections.Counter(keys).items() if count > 1]:
        raise ValueError(
            f"The schedule drives {twice[0]} twice. Give it events, or one law, or one feedback."
        )
    events = merged(network.events, (*checked_events(network.topology, given), *standing))
    kept = [x for x in network.drivers if not {key[1] for key in keys if key[0]} & set(x.link or ())]
    network = changed_in(network, events=events, drivers=(*kept, *drivers))
    durations = checks.known([x.duration for x in loops(drivers)])
    return covering(network, float(max(durations or [0.0])))


def covering(network: Network, busy_until: float = 0.0) -> Network:
    """With a horizon that was left out chosen anew, for its events and for what moves until that time."""
    if network.origin.horizon_given:
        return network
    return changed_in(network, horizon=_default_horizon(network, busy_until))


def _default_horizon(network: Network, busy_until: float) -> float:
    parts = (network.nodes, network.pipes, network.devices, network.out_of_service, network.density)
    seen = checks.known((parts, network.events))
    if seen is None:
        raise ValueError("The network or its events are traced, so network.horizon must be given.")
    (*columns, density), events = seen
    period = rough_period(network.topology, *columns, density=density)
    wanted = max(last_moment(events), busy_until) + _SHOWN_PERIODS * period
    unit = 10.0 ** (math.floor(math.log10(wanted)) - 1)
    return float(f"{unit * math.ceil(wanted / unit):.3g}")


def checked_events(topology: Topology, events: tuple[Event, ...]) -> tuple[Event, ...]:
    for event in events:
        try:
            _check_target(topology, event)
        except ValueError as error:
            raise ValueError(f"An event sets the {event.quantity} of {event.target}. {error}") from None
    return events


def _check_target(topology: Topology, event: Event) -> None:
    if not event.key[0]:
        if topology.fixed[topology.names["nodes"][event.target]]:
            raise ValueError("That node has a fixed head, so nothing would happen. Choose a junction.")
        return
    topology.links[event.target]
    kind = "valves" if event.quantity == "opening" else "pumps"
    if event.target not in topology.names[kind]:
        raise ValueError(f"That link is not a {kind[:-1]}.{topology.names[kind].nearest(event.target)}")
    topology.check_unregulated(event.target)


def traced_nodes(network: Network) -> tuple[str, ...]:
    topology, names = network.topology, network.topology.names["nodes"]
    if network.output is not None or len(names) <= _LISTED_NODES:
        return network.output or tuple(names)
    at = []
    for event in network.events:
        kind = "valves" if event.quantity == "opening" else "pumps"
        index = topology.names[kind][event.target] if event.key[0] else None
        at += (
            [names[event.target]]
            if index is None
            else [topology.starts[kind][index], topology.ends[kind][index]]
        )
    return tuple(dict.fromkeys(names[int(topology.owners[i])] for i in at or range(_LISTED_NODES)))


def _check_fed(topology: Topology) -> None:
    groups = topology.zones(*topology.joins(*LINKS))
    fed = np.isin(groups, groups[topology.pinned])
    cut_off = [name for name, joined in zip(topology.names["nodes"], fed, strict=False) if not joined]
    if cut_off:
        raise ValueError(
            f"No link joins {', '.join(cut_off[:5])}{', …' * (len(cut_off) > 5)} to a reservoir or tank, so "
            "nothing sets the pressure there. Add a link, or give one node a head."
        )
