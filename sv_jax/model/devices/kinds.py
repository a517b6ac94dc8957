"""Devices of one class, stacked, so that a thousand compile as one."""

import copy
import dataclasses
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, PyTree

from ..shown import Quick
from ..small_systems import eliminated
from .fields import SMALLEST, Declared, declarations
from .interface import AbstractBuiltIn, AbstractDevice, AbstractLink, Site, Value

Result = TypeVar("Result")
_STATE_ITERATIONS = 2  # of Newton's method, of which one solves a linear rate


@dataclasses.dataclass(frozen=True)
class Kind:
    """All of a device but its numbers. A user's has its `structure`, and in `statics` the other leaves."""

    device: type[AbstractDevice]
    fields: tuple[str, ...]
    records: tuple[str, ...]
    structure: PyTree = None
    statics: tuple[object, ...] = ()
    shapes: tuple[tuple[int, ...], ...] = ()
    reads_time: bool = False
    rate_reads_state: bool = False

    @property
    def built_in(self) -> type[AbstractBuiltIn] | None:
        return self.device if self.structure is None and issubclass(self.device, AbstractBuiltIn) else None

    @property
    def title(self) -> str:
        return self.device.__name__ if self.built_in is None else self.built_in.title

    @property
    def direction(self) -> int:
        """The sign of the only flow that it takes, or 0 for both."""
        return -1 if self.device.one_way == "out" else int(bool(self.device.one_way))

    @property
    def declared(self) -> dict[str, Declared]:
        """A user's fields may have any sign, and may each be sized and ranked."""
        own = declarations(self.device)
        return {name: own.get(name, Declared("number", "finite", "size")) for name in self.fields}

    def built(self, values: dict[str, Value], site: Site) -> AbstractDevice:
        if self.structure is None:
            device = object.__new__(self.device)  # a module's own constructor takes most of a millisecond
            vars(device).update(values)
        else:
            numbers = (values[name] for name in self.fields)
            device = self.structure.unflatten([next(numbers) if x is None else x for x in self.statics])
        object.__setattr__(device, "site", site)
        return device


def built_in_kind(device: type[AbstractBuiltIn]) -> Kind:
    return Kind(device, tuple(declarations(device)), tuple(device.recorded))


def parted(device: AbstractDevice) -> tuple[Kind, dict[str, object]]:
    """A user's device as its kind, not yet `examined`, and its numbers."""
    whole = {x.name for x in dataclasses.fields(device) if x.type in (int, "int")}
    object.__setattr__(device := copy.copy(device), "site", None)
    leaves, structure = jax.tree.flatten_with_path(device)
    numbers, statics = {}, []
    for path, leaf in leaves:
        name = jax.tree_util.keystr(path, simple=True, separator=".")
        plain = isinstance(leaf, int | float) and not isinstance(leaf, bool) and name not in whole
        if is_number := plain or eqx.is_array(leaf) or (isinstance(leaf, str) and leaf == SMALLEST):
            numbers[name] = leaf
        statics.append(None if is_number else leaf)
    shapes = tuple(np.shape(x) for x in numbers.values())
    return Kind(type(device), tuple(numbers), (), structure, tuple(statics), shapes), numbers


def examined(kind: Kind, key: str) -> Kind:
    """With what its methods record and read, once it is checked that they can be called."""

    def methods(values: dict[str, Value], t: Array, p: Array, state: PyTree = None) -> PyTree:
        device = kind.built(values, Site(p, p, p, p))
        state = _floats(device.initial(p), p) if state is None else state
        residual, rate = jnp.asarray(device.residual(t, state, p, p)), _floats(device.rate(t, state, p, p), p)
        if residual.shape != () or jax.tree.map(jnp.shape, rate) != jax.tree.map(jnp.shape, state):
            raise ValueError(f"{key}: residual must return one number, and rate a tree like that of initial.")
        if unknown := set(device.ranges()) - set(records := device.records(state)):
            raise ValueError(f"{key} has a range for {unknown.pop()}, which it does not record.")
        return state, residual, rate, records

    zero, values = np.zeros(()), dict(zip(kind.fields, map(np.zeros, kind.shapes), strict=True))
    try:
        state, _, _, records = jax.eval_shape(methods, values, zero, zero)
    except TypeError as error:
        reason = str(error).partition("\n")[0].rstrip(".")
        raise ValueError(
            f"{key} failed: {reason}. Write it with jax.numpy, and jnp.where in place of if."
        ) from error
    return dataclasses.replace(
        kind,
        records=tuple(records),
        reads_time=_reads(lambda t, v, p, s: methods(v, t, p, s)[1:3], zero, values, zero, state),
        rate_reads_state=_reads(lambda s, v, t: methods(v, t, t, s)[2], state, values, zero),
    )


def _reads(function: Callable[..., PyTree], first: PyTree, *others: PyTree) -> bool:
    """Whether its result is computed from its first argument."""
    jaxpr = jax.make_jaxpr(function)(first, *others).jaxpr
    reached = set(jaxpr.invars[: len(jax.tree.leaves(first))])
    for step in jaxpr.eqns:
        if any(not isinstance(x, Literal) and x in reached for x in step.invars):
            reached.update(step.outvars)
    return any(not isinstance(x, Literal) and x in reached for x in jaxpr.outvars)


def _floats(tree: PyTree, like: Array) -> PyTree:
    return jax.tree.map(lambda x: jnp.asarray(x, like.dtype), tree)


class Bank(Quick):
    """All the devices of a kind."""

    values: dict[str, Value]
    site: Site
    kind: Kind = eqx.field(static=True)
    out_of_service: Value | None = None  # 1 for each that is cut off from its node

    @property
    def is_out(self) -> Value:
        if self.out_of_service is None:
            return np.zeros(len(self.site.pressure), bool)
        return self.out_of_service > 0.5

    def each(self, call: Callable[..., Result], *arguments: PyTree) -> Result:
        """`call(device, *arguments)`, where the arguments and the result have a row for each device."""
        if self.kind.built_in is not None:
            return call(self.kind.built(self.values, self.site), *arguments)

        def one(values: dict[str, Value], site: Site, *own: PyTree) -> Result:
            return _floats(call(self.kind.built(values, site), *own), jnp.asarray(site.pressure))

        axes = (0, Site(None, 0, 0, 0), *[0] * len(arguments))  # pyright: ignore[reportArgumentType]
        return jax.vmap(one, axes)(self.values, self.site, *arguments)

    def one(self, index: int) -> AbstractDevice:
        values, *site = jax.tree.map(lambda x: x[index], (self.values, *self.site[1:]))
        return self.kind.built(values, Site(self.site.density, *site))

    @property
    def by_loss(self) -> bool:
        return self.kind.built_in is not None and self.kind.device.by_loss

    @property
    def implicit(self) -> bool:
        return self.kind.built_in is not None and self.kind.built_in.implicit

    def initial(self) -> PyTree:
        return self.each(lambda device, pressure: device.initial(pressure), self.site.pressure)

    def records(self, state: PyTree) -> dict[str, Value]:
        return self.each(lambda device, own: device.records(own), state)

    def residual(self, t: Value, state: PyTree, flow: Value, pressure: Value) -> Value:
        return self.each(lambda device, *own: device.residual(t, *own), state, flow, pressure)

    def rate(self, t: Value, state: PyTree, flow: Value, pressure: Value) -> PyTree:
        if state is None:
            return None
        return self.each(lambda device, *own: device.rate(t, *own), state, flow, pressure)

    def seat(self, step: Value, state: PyTree) -> Value:
        """The flow at which a one-way device is shut."""
        return self.each(lambda x, own: x.seat(step, own), state) if self.implicit else 0 * self.site.pressure


Law = Bank | AbstractLink


def moved_on(start: PyTree, seconds: Array, rate: PyTree) -> PyTree:
    return jax.tree.map(lambda x, slope: x + seconds * slope, start, rate)


class Span(NamedTuple):
    """The time for which a state moves at its new rate: by the trapezoid rule, and by Euler's."""

    half: Array
    whole: Array


def implicit_state(bank: Bank, t: Array, span: Span, start: PyTree, *now: Array) -> PyTree:
    """The state that is `start` plus a span of its own rate, at the flow and the pressure `now`."""
    if bank.implicit:
        return bank.each(lambda device, *own: device.advanced(span.whole, *own), start, now[0])
    if not bank.kind.rate_reads_state:
        return moved_on(start, span.half, bank.rate(t, start, *now))

    def solved(device: AbstractDevice, start: PyTree, *now: Array) -> PyTree:
        first, tree = ravel_pytree(start)

        def missed(x: Array) -> Array:
            return x - first - span.half * ravel_pytree(_floats(device.rate(t, tree(x), *now), first))[0]

        x = first
        for _ in range(_STATE_ITERATIONS):
            x = x - eliminated(jax.jacfwd(missed)(x)[..., None], missed(x)[:, None])[:, 0]
        return tree(x)

    return bank.each(solved, start, *now)
