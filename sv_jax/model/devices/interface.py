"""A device is a law between a flow and a pressure, with a state of its own.

residual(t, state, flow, pressure) = 0          d(state)/dt = rate(t, state, flow, pressure)
"""

import abc
import math
from collections.abc import Collection
from typing import ClassVar, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from ..fluid import GRAVITY
from ..shown import Quick, Shown
from ..valve import KV
from .fields import Recorded

# One device's, or those of all in a class that is `elementwise`. On the host they are NumPy's.
Value = Float[Array | np.ndarray, "*devices"]


class Site(NamedTuple):
    """Where a device stands: the liquid's density, and its node's elevation, steady gauge pressure and
    atmosphere."""

    density: Value
    elevation: Value
    pressure: Value
    atmosphere: Value

    @property
    def weight(self) -> Value:
        return self.density * GRAVITY

    def resistance(self, kv: Value) -> Value:
        """r in Δp = r·Q·|Q|."""
        return self.density * (1 / (KV * kv)) ** 2


class Range(NamedTuple):
    """Of a record. `grain` is a change too small to matter."""

    low: Value | float = -math.inf
    high: Value | float = math.inf
    grain: Value | float | None = None


class AbstractLaw(Shown):
    """What devices and links have in common, for the solvers."""

    # Its methods take arrays as they take numbers, so need no `vmap`.
    elementwise: ClassVar[bool] = False
    # Its residual is the pressure that it needs less the one that it has, and its rate reads neither.
    by_loss: ClassVar[bool] = False


class AbstractDevice(AbstractLaw):
    """Something at a node that takes in a flow. Subclass it, and give it to `Node(devices={...})`.

    Its fields are differentiable, and have keys such as "node.J1.spring.stiffness". Write `residual`, and for
    a device with a state `initial` and `rate`, on single numbers in SI. `flow` enters it from the node, and
    `pressure` is the node's gauge pressure. It passes nothing at the steady state.

    Optionally, `one_way` is "in" or "out"; `records` names what to report of its state; and `ranges` gives
    the ends between which a verdict holds those. The solvers set `site` before they call any method.
    """

    one_way: ClassVar[Literal["in", "out"] | None] = None
    site: Site = eqx.field(default=None, init=False)

    def initial(self, pressure: Value) -> PyTree:
        """Its state at the node's steady pressure: any tree of floats."""
        return None

    @abc.abstractmethod
    def residual(self, t: Value, state: PyTree, flow: Value, pressure: Value) -> Value:
        """Zero when its law holds."""

    def rate(self, t: Value, state: PyTree, flow: Value, pressure: Value) -> PyTree:
        return jax.tree.map(jnp.zeros_like, state)

    def records(self, state: PyTree) -> dict[str, Value]:
        """By default, each single number in its state."""
        leaves = jax.tree.leaves_with_path(state)
        named = {jax.tree_util.keystr(path, simple=True, separator="."): x for path, x in leaves}
        return {name or "state": x for name, x in named.items() if jnp.ndim(x) == 0}

    def ranges(self) -> dict[str, tuple[Value | float, Value | float]] | dict[str, Range]:
        """The least and the most of any of its records."""
        return {}


class Breach(NamedTuple):
    limit: str
    words: str  # that follow the device's name


class AbstractBuiltIn(AbstractDevice, Quick):
    """One that case files, figures and the watch know. Its fields are `declared`."""

    elementwise: ClassVar[bool] = True
    by_loss: ClassVar[bool] = True
    key: ClassVar[str]  # in a node
    plural: ClassVar[str]  # as in the key "vessels.gas_volume"
    title: ClassVar[str]  # in a message
    marker: ClassVar[str]  # on a map
    stores: ClassVar[bool] = False  # its state is the volume that it has taken in
    recorded: ClassVar[dict[str, Recorded]] = {}
    starts_open: ClassVar[str] = "passes flow at the steady state"
    # It is too stiff for the trapezoid rule, so has no `rate`: `advanced` takes its whole step.
    implicit: ClassVar[bool] = False
    when_sized: ClassVar[dict[str, float]] = {}  # the defaults of one whose size is searched for
    slams: ClassVar[bool] = False  # its state counts in `slams` how often a column has hit it

    @classmethod
    def mismatch(cls, given: Collection[str], smallest: Collection[str]) -> str | None:
        """What is wrong with giving those fields together, in words that follow its key."""
        return None

    @classmethod
    def softened(cls, values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Gives other values for some fields, with which one that `slams` hardly does."""
        return {}

    def needs(self, highest: dict[str, float]) -> dict[str, float]:
        """By field, what one device that was sized must have besides, for its records' highest values."""
        return {}

    def unfit(self) -> dict[str, Value]:
        """By field, whether it cannot be right at the steady pressure."""
        return {}

    def why_unfit(self, key: str, field: str) -> str:
        raise NotImplementedError

    def advanced(self, seconds: Value, state: PyTree, flow: Value) -> PyTree:
        """An `implicit` one's state after taking that flow for so long."""
        raise NotImplementedError

    def seat(self, seconds: Value, state: PyTree) -> Value:
        """The flow at which an `implicit` one-way device shuts within that time."""
        raise NotImplementedError

    def at_rest(self, pressure: Value, lately: PyTree) -> PyTree:
        """Its state once its node has stood at that pressure for long, from the state it had `lately`."""
        return lately

    def is_busy(self, state: PyTree, flow: Value) -> Value:
        """Whether it has yet to shut, which will send out a wave of its own."""
        return np.zeros_like(flow, bool)

    def compliance(self, state: PyTree) -> Value:
        """m³ for each Pa, in a slow swing about that state."""
        return 0 * self.site.pressure

    def breach(self, record: str, reached: float, end: float) -> Breach:
        """Of one device, whose record has passed the `end` of its range."""
        return any_breach(record, reached, end)

    def assumed(self, highest: dict[str, float]) -> dict[str, str]:
        """By field, the limits that one device was not given, and what its records' highest values need."""
        return {}

    def doubted(self, highest: dict[str, float]) -> dict[str, str]:
        """By field, why one device cannot be shown to stay in its range without it."""
        return {}

    def largest(self, field: str) -> float:
        """To which one device's field may be sized."""
        return math.inf


def any_breach(record: str, reached: float, end: float) -> Breach:
    return Breach("device_range", f"leaves its range: its {record} reaches {reached:.4g}, against {end:.4g}")


class AbstractLink(AbstractLaw):
    """The twin of a device, between two nodes. `drop` is of ρg·head, and `setting` is what events move."""

    elementwise: ClassVar[bool] = True
    by_loss: ClassVar[bool] = True

    @abc.abstractmethod
    def loss(self, flow: Array, setting: Array) -> Array:
        """The drop in steady flow."""

    @abc.abstractmethod
    def is_shut(self, setting: Array) -> Array: ...

    def residual(self, flow: Array, drop: Array, setting: Array) -> Array:
        return self.loss(flow, setting) - drop


class AbstractMechanism(eqx.Module):
    """The moving parts of some links, such as rotors, which have a state and set those links' settings.

    It steps before the flows are solved for, from what it `senses` at the last two instants.
    """

    @abc.abstractmethod
    def initial(self, sensed: "Sensed") -> PyTree: ...

    @abc.abstractmethod
    def stepped(self, state: PyTree, sensed: "Sensed", time: Array, seconds: Array) -> PyTree:
        """At `time`, from the state and from what was `sensed` so many seconds before."""

    @abc.abstractmethod
    def rate(self, state: PyTree, sensed: "Sensed", time: Array, seconds: Array) -> PyTree:
        """For the vector field. What follows at once in a step trails by `seconds` there."""


class Sensed(NamedTuple):
    """At each of a mechanism's links. `setting` is the one that events ask for."""

    flow: Array
    setting: Array
    upstream: Array  # gauge pressure
    downstream: Array
    drop: Array  # of ρg·head
