"""The method-of-lines vector field: the one statement of the physics (the paper's equations 2 and 3).

    dpᵢ/dt = (vᵢ₋₁ − vᵢ)/Cᵢ          i = 1 … N,    v_N = u
    dvᵢ/dt = (pᵢ − pᵢ₊₁)/Iᵢ − kᵢ|vᵢ|vᵢ   i = 0 … N−1,  p₀ = 0

p is the surge over static pressure, so gravity drops out and float32 keeps its digits. v is the flow,
measured as its velocity in the last pipe, so a junction conserves it. For one pipe, C = Δl/ρc², I = ρΔl
and k = f/2D.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .checks import Scalar, known
from .grid import Grid
from .line import Pipeline
from .valve import root

Nodes = Float[Array, " cells"]
_AT_REST = 1e-10  # m/s


class Field(eqx.Module):
    """On a single pipe the coefficients are scalars, which stay in registers in the time loop."""

    stiffness: Nodes | Scalar  # 1/C, as if the valve's node owned a whole cell
    mobility: Nodes | Scalar  # 1/I
    friction: Nodes | Scalar  # k
    head: Scalar | None  # static pressure across the valve, if its opening is the control
    valve_share: float = eqx.field(static=True)  # of a cell, that the valve's node does own

    # `split` rather than slices: its transpose is a concatenation, which vectorises better than a pad.

    def pressure_rate(self, flow: Nodes, outflow: Scalar) -> Nodes:
        inner, last = jnp.split(flow, [1])[1], jnp.split(flow, [len(flow) - 1])[1]
        return self.stiffness * (flow - jnp.concatenate([inner, last + (outflow - last) / self.valve_share]))

    def acceleration(self, surge: Nodes) -> Nodes:
        upstream = jnp.split(surge, [len(surge) - 1])[0]
        return self.mobility * (jnp.concatenate([jnp.zeros(1, surge.dtype), upstream]) - surge)

    @property
    def valve_stiffness(self) -> Scalar:
        return jnp.ravel(self.stiffness)[-1] / self.valve_share

    def drag(self, flow: Nodes) -> Nodes:
        return self.friction * _speed(flow)

    def valve_flow(self, conductance: Scalar, surge: Scalar, give: Scalar | None = None) -> Scalar:
        """The u that solves u = conductance·√(head + surge − give·u), with the root's sign kept."""
        assert self.head is not None
        drop = self.head + surge
        if give is None:
            return conductance * root(drop)
        load = conductance * give
        divisor = load + root(load**2 + 4 * jnp.abs(drop))
        return 2 * conductance * drop / jnp.where(divisor == 0, 1.0, divisor)

    def __call__(self, surge: Nodes, flow: Nodes, control: Scalar) -> tuple[Nodes, Nodes]:
        """(dp/dt, dv/dt). The control is the outflow, or the conductance of a valve."""
        outflow = control if self.head is None else self.valve_flow(control, surge[-1])
        return self.pressure_rate(flow, outflow), self.acceleration(surge) - self.drag(flow) * flow

    def per(self, seconds: Array | float) -> "Field":
        """The same field with time counted in units of `seconds`."""
        stiffness, mobility, friction = (x * seconds for x in (self.stiffness, self.mobility, self.friction))
        return Field(stiffness, mobility, friction, self.head, self.valve_share)


@jax.custom_jvp
def _speed(flow: Nodes) -> Nodes:
    return jnp.abs(flow)


@_speed.defjvp
def _speed_jvp(primals: tuple[Nodes], tangents: tuple[Nodes]) -> tuple[Nodes, Nodes]:
    """Liquid at rest takes the mean of both slopes, even where reversal leaves round-off in its flow."""
    (flow,), (tangent,) = primals, tangents
    speed = _speed(flow)
    return speed, jnp.where(speed > _AT_REST, jnp.where(flow < 0, -1.0, 1.0), 0.0) * tangent


def build_field(line: Pipeline, grid: Grid, scheme: str, by_opening: bool) -> Field:
    # A node owns half of each cell beside it. The paper gives the valve's node a whole one instead.
    storage = (grid.storage + jnp.concatenate([grid.storage[1:], grid.storage[-1:]])) / 2
    coefficients = (1 / storage, 1 / grid.inertia, grid.resistance / grid.inertia)
    stiffness, mobility, friction = (x[0] if len(line.pipes) == 1 else x for x in coefficients)
    head = valve_head(line) if by_opening else None
    return Field(stiffness, mobility, friction, head, 1.0 if scheme == "paper" else 0.5)


def valve_head(line: Pipeline) -> Scalar:
    assert line.valve is not None
    return line.static_valve_pressure - line.valve.outlet_pressure


def open_drop(line: Pipeline) -> Scalar:
    """The steady pressure drop across the fully open valve."""
    assert line.valve is not None and line.valve.open_velocity is not None
    return valve_head(line) - line.resistance * line.valve.open_velocity**2


def conductance(line: Pipeline, opening: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """K·φ(x) in the valve's law."""
    assert line.valve is not None and line.valve.open_velocity is not None
    return line.valve.open_velocity * open_drop(line) ** -0.5 * line.valve.capacity(opening)


def steady_velocity(line: Pipeline, opening: Scalar) -> Scalar:
    """The velocity at which friction and the valve share the static head between them."""
    k = conductance(line, opening)
    return k * jnp.sqrt(valve_head(line) / (1 + line.resistance * k**2))


def check_valve(line: Pipeline) -> None:
    """Refuse a line that cannot be driven by an opening."""
    if line.valve is None:
        raise ValueError(
            "An opening is the control, but the line has no valve. Add valve=sv.Valve(...), or [valve] to "
            "the case file."
        )
    if line.valve.open_velocity is None:
        raise ValueError(
            "valve.open_velocity is not set, so the valve has no size. Give the steady velocity that it "
            "passes when fully open: sv.Valve(open_velocity=...)."
        )
    if (seen := known(line)) is not None and not open_drop(seen) > 0:
        velocity = seen.valve.open_velocity
        raise ValueError(
            f"The reservoir cannot drive {velocity:.4g} m/s through the valve: friction takes "
            f"{seen.resistance * velocity**2 / 1e3:.4g} kPa, and there are only {valve_head(seen) / 1e3:.4g} "
            "kPa of static pressure over valve.outlet_pressure. Lower the flow or raise the reservoir."
        )
