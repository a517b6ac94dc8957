"""Controls other than knots, and what all controls have in common."""

from collections.abc import Callable, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from . import checks
from .checks import Number, Numbers, Scalar
from .schedule import Polyline, Schedule, Stroke, unchecked
from .shown import Shown

Named = str | int | Sequence[str | int] | None

_LAW = ("law.function", "time")
_POLICY = ("feedback.policy", "time and valve pressure")
_SAMPLES = 4096  # of a law, to judge how sharp it is
_GAUSS = (0.5 + 0.15**0.5 * np.array([-1.0, 0.0, 1.0]), np.array([5.0, 8.0, 5.0]) / 18)


class Law(Shown):
    """u(t) = function(t) until `duration`, and constant after it.

    u is the velocity in the last pipe (m/s), or with `control="opening"` the valve's opening. `function` is
    any JAX function of one time. It may close over traced values, or be an equinox module with weights.

    On a network, u is the opening of the valve, or the speed of the pump, that `link` names. With a list of
    links, `function` returns a value for each.
    """

    function: Callable[[Scalar], Number]
    duration: Scalar
    control: str = eqx.field(static=True)
    link: tuple[str, ...] | None = eqx.field(static=True)

    def __init__(
        self,
        function: Callable[..., PyTree],
        duration: Number,
        *,
        control: str = "velocity",
        link: Named = None,
    ) -> None:
        self.link = _names("law.link", link)
        self.function = _callable(*_LAW, function)
        self.duration = checks.scalar("law.duration", duration, "positive", "s")
        self.control = checks.choice("law.control", control, ("velocity", "opening"))

    def __call__(self, time: Number | Numbers) -> Float[Array, "..."]:
        """The control at any time."""
        time = jnp.asarray(time, self.duration.dtype)

        def one(t: Scalar) -> Scalar:
            return _numbers(self.link, *_LAW, self.function, _until(t, self.duration))

        values = jax.vmap(one)(time.ravel())
        values = values.reshape(*time.shape, *values.shape[1:])
        return _travel(values) if self.control == "opening" else values

    def means(self, edges: Float[Array, " windows+1"]) -> Float[Array, " windows"]:
        """The mean between consecutive edges, by Gauss's rule on the part before the duration."""
        return gauss_means(self, self.duration, edges)


def gauss_means(function: Callable[[Array], Array], duration: Scalar, edges: Array) -> Array:
    """Of a function of times that is constant after the duration."""
    cut = jnp.minimum(edges, duration)
    moving = jnp.sum(function(cut[:-1, None] + jnp.diff(cut)[:, None] * _GAUSS[0]) * _GAUSS[1], axis=1)
    final = function(duration)
    return final + (moving - final) * jnp.diff(cut) / jnp.diff(edges)


class Feedback(Shown):
    """lag·u′ = policy(t, p) − u, from u(0) = `initial`, where p is the valve's gauge pressure (Pa).

    u and `control` are as in `Law`. After `duration` the policy's clock stops, and it goes on answering the
    pressure. `policy` may close over traced values, or be an equinox module with weights.

    On a network, `link` is as in `Law`, and p has the gauge pressure of each node in `sensors`. With
    `integral`, the policy also gets each one's ∫(p − steady pressure)·dt, as a PI controller needs.
    """

    policy: Callable[[Scalar, Scalar], PyTree]
    duration: Scalar
    initial: Scalar
    lag: Scalar
    control: str = eqx.field(static=True)
    link: tuple[str, ...] | None = eqx.field(static=True)
    sensors: tuple[str, ...] | None = eqx.field(static=True)
    integral: bool = eqx.field(static=True)

    def __init__(
        self,
        policy: Callable[..., PyTree],
        duration: Number,
        initial: Number | Numbers,
        lag: Number,
        *,
        control: str = "velocity",
        link: Named = None,
        sensors: Named = None,
        integral: bool = False,
    ) -> None:
        self.integral = bool(integral)
        if integral and link is None:
            raise ValueError(
                "feedback.integral applies to a network only. Give link and sensors, or leave it out."
            )
        self.link, self.sensors = _names("feedback.link", link), _names("feedback.sensors", sensors)
        if (link is None) != (sensors is None):
            raise ValueError(
                "feedback has only one of link and sensors. On a network give both; on a line, neither."
            )
        self.policy = _callable(*_POLICY, policy)
        self.duration = checks.scalar("feedback.duration", duration, "positive", "s")
        each = self.link is not None and (isinstance(initial, Sequence) or np.ndim(initial) > 0)
        self.initial = checks.array("feedback.initial", initial, ndim=int(each))
        if each and len(self.initial) != len(self.link or ()):
            raise ValueError(
                f"feedback.initial has {len(self.initial)} values. Give one, or one for each link."
            )
        self.lag = checks.scalar("feedback.lag", lag, "positive", "s")
        self.control = checks.choice("feedback.control", control, ("velocity", "opening"))
        seen = checks.known(self.initial)
        if control == "opening" and link is None and seen is not None and not 0 <= seen <= 1.001:
            raise ValueError(f"feedback.initial is {seen:g}. Give an opening from 0 to 1.")

    def target(self, time: Scalar, pressure: Array, integral: Array | None = None) -> Scalar:
        """What the policy asks of the actuator."""
        sensed = (pressure, integral) if self.integral and integral is not None else (pressure,)
        value = _numbers(self.link, *_POLICY, self.policy, _until(time, self.duration), *sensed)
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
    sensed = time if control.sensors is None else jnp.zeros(len(control.sensors), time.dtype)
    policy = eqx.filter_closure_convert(
        lambda *x: checks.called(*_POLICY, control.policy, *x), time, *[sensed] * (1 + control.integral)
    )
    return eqx.tree_at(lambda c: c.policy, control, policy)


def _until(time: Scalar, duration: Scalar) -> Scalar:
    """Round-off short of the duration, where a power such as (1 − t/T)^½ is still finite in its slope."""
    last = duration * (1 - 2 * jnp.finfo(duration.dtype).eps)
    return jnp.where(time < last, time, last).astype(duration.dtype)


def within_stops(value: Array, most: Array | np.ndarray | float) -> Array:
    """Unlike `clip`, this keeps the whole slope at a stop."""
    return jnp.where(value < 0, 0.0, jnp.where(value > most, most, value))


def _travel(opening: Array) -> Array:
    return within_stops(opening, 1.001)


def _callable(name: str, of: str, function: Callable[..., PyTree]) -> PyTree:
    if not callable(function):
        raise ValueError(f"{name} is a {type(function).__name__}. Give a function of {of}.")
    return function


def _names(field: str, given: Named) -> tuple[str, ...] | None:
    if given is None:
        return None
    names = (str(given),) if isinstance(given, str | int) else tuple(map(str, given))
    if not names or len(set(names)) < len(names):
        raise ValueError(f"{field} is {list(names)}. Give a name, or a list of different names.")
    return names


def _numbers(
    links: tuple[str, ...] | None, name: str, of: str, function: Callable[..., PyTree], *arguments: Array
) -> Array:
    """One number, or with several links, one for each."""
    value, count = checks.called(name, of, function, *arguments), len(links or (None,))
    if value.size != count:
        wanted = "one number" if count == 1 else f"a number for each of the {count} links"
        raise ValueError(f"{name} returns shape {value.shape}. Return {wanted}.")
    return value.reshape(() if count == 1 else count)
