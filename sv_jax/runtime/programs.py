"""Compiles each function once for each shape of its arguments."""

import functools
import threading
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax.core import Tracer
from jax.extend.core import get_opaque_trace_state
from jaxtyping import PyTree

from . import cache
from .configure import quick_compilation
from .shards import unmarked

Device = Any  # `jax.Device`, which JAX does not export as a type
Function = TypeVar("Function", bound=Callable[..., PyTree])

_TRACING = threading.Lock()  # it holds the interpreter, so let one program finish and go on to the compiler
_LEVELS: dict[Callable[..., PyTree], int] = {}  # of optimisation, for the functions that have their own


def brief(function: Function) -> Function:
    """Marks a function whose own program runs for less time than it would take to optimise."""
    _LEVELS[function] = 0
    return function


def lasting(function: Function) -> Function:
    """Marks a function whose own program runs for so long that it is always worth optimising."""
    _LEVELS[function] = 1
    return function


def flatten(arguments: PyTree) -> tuple[list[PyTree], Hashable]:
    """The arrays among the arguments, and their shape: equal for calls that share a program."""
    leaves, structure = jax.tree.flatten(arguments)
    arrays = [leaf for leaf in leaves if _is_array(leaf)]
    return arrays, (structure, tuple((x.shape, x.dtype.char) if _is_array(x) else (x,) for x in leaves))


def unflatten(arrays: PyTree, shape: PyTree) -> PyTree:
    given = iter(arrays)
    return shape[0].unflatten([leaf[0] if len(leaf) == 1 else next(given) for leaf in shape[1]])


def _is_array(leaf: PyTree) -> bool:
    return isinstance(leaf, np.ndarray | np.generic | jax.Array)


def default_device() -> Device:
    """The device of an enclosing `jax.default_device`, or None."""
    chosen = jax.config.jax_default_device  # pyright: ignore[reportAttributeAccessIssue]
    return jax.local_devices(backend=chosen)[0] if isinstance(chosen, str) else chosen


class Program:
    """A function of arrays, compiled by the first call. Other threads wait for that."""

    def __init__(
        self,
        source: Callable[..., PyTree],
        function: Callable[..., PyTree],
        variant: object,
        devices: list[Device],
    ) -> None:
        """`function` is `source` for one `variant` of its arguments."""
        self.source, self.function, self.variant, self.devices = source, function, variant, devices
        self._lock = threading.Lock()
        self._ready: dict[int, tuple[PyTree, PyTree]] = {}  # by the level of optimisation

    def __call__(self, *arrays: PyTree) -> PyTree:
        level = _level(self.source)
        with self._lock:
            if level not in self._ready:
                self._ready[level] = self._load_or_compile(arrays, level)
        executable, structure = self._ready[level]
        return structure.unflatten(executable(*arrays))

    def _load_or_compile(self, arrays: tuple[PyTree, ...], level: int) -> tuple[PyTree, PyTree]:
        name = self.source.__name__
        path = cache.entry(name, (self.source, self.variant, level, jax.config.read("jax_enable_x64")))
        if path is not None and (found := cache.load(path, self.devices)):
            return found
        structures = []

        def flat(*arrays: PyTree) -> list[PyTree]:
            leaves, structure = jax.tree.flatten(self.function(*arrays))
            structures.append(structure)
            return leaves

        flat.__name__ = name
        with _TRACING:
            lowered = jax.jit(flat).lower(*arrays)
        options = _options(self.devices[0].platform, level)
        # Jobs fill the cores, and passing small kernels between threads is slow.
        if options:
            options["xla_cpu_multi_thread_eigen"] = False
        executable = lowered.compile(options)
        if path is not None:
            cache.store(path, executable, structures[0])
        return executable, structures[0]


def program(function: Callable[..., PyTree], shape: Hashable) -> Program:
    return _program(function, shape, default_device(), jax.config.read("jax_enable_x64"))


@functools.lru_cache(maxsize=256)
def _program(function: Callable[..., PyTree], shape: Hashable, device: Device, float64: bool) -> Program:
    return Program(
        function,
        lambda *arrays: function(*unflatten(arrays, shape)),
        shape,
        [device or jax.local_devices()[0]],
    )


@functools.cache
def compiled(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
    """`eqx.filter_jit`. Outside any transformation it compiles faster, and in a command it uses the disk."""
    nested = eqx.filter_jit(function)

    def flat(shape: Hashable, *arrays: PyTree) -> PyTree:
        return function(*unflatten(arrays, shape))

    flat.__name__ = function.__name__
    alone = functools.cache(
        lambda on, level: jax.jit(flat, static_argnums=0, compiler_options=_options(on, level))
    )

    def call(*arguments: PyTree) -> PyTree:
        arrays, shape = flatten(arguments)
        if not _at_top() or any(isinstance(x, Tracer) for x in arrays):
            return unmarked(nested, *arguments)
        if cache.is_on():
            return program(function, shape)(*arrays)
        device = default_device() or jax.local_devices()[0]
        return alone(device.platform, _level(function))(shape, *arrays)

    return call


def _at_top() -> bool:
    """Whether no transformation is under way, whose traced values a function might close over."""
    return get_opaque_trace_state() == _untraced()


@functools.cache
def _untraced() -> object:
    with ThreadPoolExecutor(1) as pool:  # a new thread has no transformation
        return pool.submit(get_opaque_trace_state).result()


def _level(function: Callable[..., PyTree]) -> int:
    """Level 0 compiles in a third of the time, to loops that take some five times as long."""
    return _LEVELS.get(function, 0 if jax.config.read("jax_disable_most_optimizations") else 1)


def _options(platform: str, level: int) -> dict[str, PyTree]:
    """These shorten compilation. At level 1 they leave the loops as fast."""
    if platform != "cpu":
        return {}
    return {"xla_backend_optimization_level": level, **quick_compilation()}
