"""Controls other than knots, and what all controls have in common."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from . import checks
from .checks import Number, Numbers, Scalar
from .schedule import Polyline, Schedule, Stroke, unchecked
from .shown import Shown

_LAW = ("law.function", "time")
_POLICY = ("feedback.policy", "time and valve pressure")
_SAMPLES = 4096  # of a law, to judge how sharp it is
_GAUSS = (0.5 + 0.15**0.5 * np.array([-1.0, 0.0, 1.0]), np.array([5.0, 8.0, 5.0]) / 18)


class Law(Shown):
    """u(t) = function(t) until `duration`, and constant after it.

    u is the velocity in the last pipe (m/s), or with `control="opening"` the valve's opening. `function` is
    any JAX function of one time. It may close over traced values, or be an equinox module with weights.
    """

    function: Callable[[Scalar], Number]
    duration: Scalar
    control: str = eqx.field(static=True)

    def __init__(
        self, function: Callable[..., PyTree], duration: Number, *, control: str = "velocity"
    ) -> None:
        self.function = _callable(*_LAW, function)
        self.duration = checks.scalar("law.duration", duration, "positive", "s")
        self.control = checks.choice("law.control", control, ("velocity", "opening"))

    def __call__(self, time: Number | Numbers) -> Float[Array, "..."]:
        """The control at any time."""
        time = jnp.asarray(time, self.duration.dtype)

        def one(t: Scalar) -> Scalar:
            return _one_number(*_LAW, self.function, _until(t, self.duration))

        values = jax.vmap(one)(time.ravel()).reshape(time.shape)
        return _travel(values) if self.control == "opening" else values

    def means(self, edges: Float[Array, " windows+1"]) -> Float[Array, " windows"]:
        """The mean between consecutive edges, by Gauss's rule on the part before the duration."""
        cut = jnp.minimum(edges, self.duration)
        moving = jnp.sum(self(cut[:-1, None] + jnp.diff(cut)[:, None] * _GAUSS[0]) * _GAUSS[1], axis=1)
        final = self(self.duration)
        return final + (moving - final) * jnp.diff(cut) / jnp.diff(edges)


class Feedback(Shown):
    """lag·u′ = policy(t, p) − u, from u(0) = `initial`, where p is the valve's gauge pressure (Pa).

    u and `control` are as in `Law`. After `duration` the policy's clock stops, and it goes on answering the
    pressure. `policy` may close over traced values, or be an equinox module with weights.
    """

    policy: Callable[[Scalar, Scalar], PyTree]
    duration: Scalar
    initial: Scalar
    lag: Scalar
    control: str = eqx.field(static=True)

    def __init__(
        self,
        policy: Callable[..., PyTree],
        duration: Number,
        initial: Number,
        lag: Number,
        *,
        control: str = "velocity",
    ) -> None:
        self.policy = _callable(*_POLICY, policy)
        self.duration = checks.scalar("feedback.duration", duration, "positive", "s")
        self.initial = checks.scalar("feedback.initial", initial)
        self.lag = checks.scalar("feedback.lag", lag, "positive", "s")
        self.control = checks.choice("feedback.control", control, ("velocity", "opening"))
        seen = checks.known(self.initial)
        if control == "opening" and seen is not None and not 0 <= seen <= 1.001:
            raise ValueError(f"feedback.initial is {seen:g}. Give an opening from 0 to 1.")

    def target(self, time: Scalar, pressure: Scalar) -> Scalar:
        """What the policy asks of the actuator."""
        value = _one_number(*_POLICY, self.policy, _until(time, self.duration), pressure)
        return _travel(value) if self.control == "opening" else value


Control = Schedule | Stroke | Law | Feedback
CONTROLS = (Schedule, Stroke, Law, Feedback)


def by_opening(control: Control) -> bool:
    return isinstance(control, Stroke) or getattr(control, "control", None) == "opening"


def first_value(control: Control) -> Scalar:
    if isinstance(control, Feedback):
        return control.initial
    return control(0.0) if isinstance(control, Law) else control.values[0]


def outline(control: Control) -> Polyline:
    """Knots that show how fast the control moves: its own, a law's samples, or for feedback a closure."""
    if isinstance(control, Schedule | Stroke):
        return control
    kind = Stroke if by_opening(control) else Schedule
    with jax.ensure_compile_time_eval():
        if isinstance(control, Feedback):
            return unchecked(kind, control.duration * np.arange(2), control.initial * np.arange(2)[::-1])
        times = control.duration * np.linspace(0, 1, _SAMPLES + 1)
        return unchecked(kind, times, control(times))


def explicit(control: Control) -> Control:
    """The control with the values that its function closes over as leaves, where an adjoint can see them."""
    if isinstance(control, Schedule | Stroke):
        return control
    time = jnp.zeros((), control.duration.dtype)
    if isinstance(control, Law):
        function = eqx.filter_closure_convert(lambda t: checks.called(*_LAW, control.function, t), time)
        return eqx.tree_at(lambda c: c.function, control, function)
    policy = eqx.filter_closure_convert(lambda *x: checks.called(*_POLICY, control.policy, *x), time, time)
    return eqx.tree_at(lambda c: c.policy, control, policy)


def _until(time: Scalar, duration: Scalar) -> Scalar:
    """Round-off short of the duration, where a power such as (1 − t/T)^½ is still finite in its slope."""
    last = duration * (1 - 2 * jnp.finfo(duration.dtype).eps)
    return jnp.where(time < last, time, last).astype(duration.dtype)


def _travel(opening: Array) -> Array:
    """Within the valve's stops. Unlike `clip`, this keeps the whole slope at a stop."""
    return jnp.where(opening < 0, 0.0, jnp.where(opening > 1.001, 1.001, opening))


def _callable(name: str, of: str, function: Callable[..., PyTree]) -> PyTree:
    if not callable(function):
        raise ValueError(f"{name} is a {type(function).__name__}. Give a function of {of}.")
    return function


def _one_number(name: str, of: str, function: Callable[..., PyTree], *arguments: Scalar) -> Scalar:
    value = checks.called(name, of, function, *arguments)
    if value.size != 1:
        raise ValueError(f"{name} returns shape {value.shape}. Return one number.")
    return value.reshape(())
