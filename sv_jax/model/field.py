"""The method-of-lines vector field: the one statement of the physics (the paper's equations 2 and 3).

    dpᵢ/dt = (vᵢ₋₁ − vᵢ)/Cᵢ          i = 1 … N,    v_N = u
    dvᵢ/dt = (pᵢ − pᵢ₊₁)/Iᵢ − kᵢ|vᵢ|vᵢ   i = 0 … N−1,  p₀ = 0

p is the surge over static pressure, so gravity drops out and float32 keeps its digits. v is the flow,
measured as its velocity in the last pipe, so a junction conserves it. For one pipe, C = Δl/ρc², I = ρΔl
and k = f/2D.
"""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from .checks import Scalar, known
from .grid import Grid
from .line import Pipeline
from .valve import root

Nodes = Float[Array, " cells"]


class Field(eqx.Module):
    stiffness: Nodes  # 1/C
    mobility: Nodes | Scalar  # 1/I
    friction: Nodes | Scalar  # k
    head: Scalar | None  # static pressure across the valve, if its opening is the control

    def pressure_rate(self, flow: Nodes, outflow: Scalar) -> Nodes:
        return self.stiffness * (flow - jnp.concatenate([flow[1:], outflow[None]]))

    def acceleration(self, surge: Nodes) -> Nodes:
        return self.mobility * (jnp.concatenate([jnp.zeros(1, surge.dtype), surge[:-1]]) - surge)

    def drag(self, flow: Nodes) -> Nodes:
        return self.friction * jnp.abs(flow)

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

    def per(self, seconds: Scalar) -> "Field":
        """The same field with time counted in units of `seconds`."""
        return Field(self.stiffness * seconds, self.mobility * seconds, self.friction * seconds, self.head)


def build_field(line: Pipeline, grid: Grid, scheme: str, by_opening: bool) -> Field:
    # A node owns half of each cell beside it. The paper gives the valve's node a whole one instead.
    beyond = grid.storage[-1:] * (scheme == "paper")
    storage = (grid.storage + jnp.concatenate([grid.storage[1:], beyond])) / 2
    mobility, friction = 1 / grid.inertia, grid.resistance / grid.inertia
    if len(line.pipes) == 1:  # scalars stay in registers in the time loop
        mobility, friction = mobility[0], friction[0]
    return Field(1 / storage, mobility, friction, valve_head(line) if by_opening else None)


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
