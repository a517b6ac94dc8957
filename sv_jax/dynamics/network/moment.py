"""What a network's state must carry besides its physics for a run to go on from it exactly."""

from collections.abc import Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...model import checks
from ...model.checks import Number, Scalar
from ...model.network.equations.laws import Settings
from ...model.network.events import FASTEST, QUANTITIES
from ...model.network.mesh import Mesh
from ...model.network.topology import Topology
from ...model.valve import Valve

BETWEEN_STEPS = (
    "The state lies between two steps of the leapfrog, or comes from another solver, so a run cannot go on "
    "from it exactly. Stop at a whole number of steps, or use system.step or a transient's final."
)
ELSEWHERE = (
    "The state belongs to a network with another steady state, which its pressures, demands and stores are "
    "measured from. Keep that network's values and the first value of each event, and add later knots; or "
    "use system.step."
)


class Moment(eqx.Module):
    time: Scalar
    parity: Scalar  # ±1 from step to step, so that a state interpolated between two shows it
    inputs: Settings  # with the valves' openings, and only those demands that are prescribed
    by_hand: Settings  # 1 for each input that `step` has taken over from the events
    demands: Float[Array, " nodes"]  # k of those that are drawn through orifices
    steady: Float[Array, " nodes"]  # the pressure that the state is measured from
    mesh: Mesh = eqx.field(static=True)

    def doubts(self, steady: Float[Array, " nodes"]) -> dict[str, Array]:
        """On going on in a system with that steady state."""
        ours, theirs, parity = jax.lax.stop_gradient((steady, self.steady, self.parity))
        slack = jnp.finfo(ours.dtype).eps ** 0.5
        return {
            BETWEEN_STEPS: jnp.abs(jnp.abs(parity) - 1) > slack,
            ELSEWHERE: jnp.max(jnp.abs(ours - theirs)) > slack * (jnp.max(jnp.abs(ours)) + 1e4),
        }


class Hand(eqx.Module):
    """Inputs that are `taken` from the events, and move straight from `start` to `end` in so many steps."""

    taken: Settings
    start: Settings
    end: Settings
    steps: float
    curves: dict[int, Valve]  # by the valve's index

    def applied(self, settings: Settings, index: Array | None, curved: bool = True) -> Settings:
        share = 1.0 if index is None else index / self.steps
        now = jax.tree.map(lambda a, b: (1 - share) * a + share * b, self.start, self.end)
        opening = now.capacity
        for at, curve in self.curves.items() if curved else ():
            opening = jnp.where(np.arange(len(opening)) == at, curve.capacity(opening[at]), opening)
        return jax.tree.map(jnp.where, self.taken, now._replace(capacity=opening), settings)


def input_place(topology: Topology, key: str) -> tuple[str, int]:
    """The quantity and the part's index, of a key such as "link.V.opening"."""
    section, _, rest = str(key).partition(".")
    name, _, quantity = rest.rpartition(".")
    if quantity not in QUANTITIES or section != ("node" if QUANTITIES[quantity] == "nodes" else "link"):
        raise ValueError(
            f'"{key}" is not an input. Give link.NAME.opening, link.NAME.speed, node.NAME.demand or '
            f"node.NAME.burst."
        )
    index = topology.names[QUANTITIES[quantity]][name]
    if quantity == "opening":
        topology.check_unregulated(name)
    if section == "node" and topology.fixed[index]:
        raise ValueError(f'"{key}" is at a fixed head, so nothing would happen. Choose a junction.')
    return quantity, index


def named_inputs(
    topology: Topology, like: Settings, inputs: Mapping[str, Number]
) -> tuple[Settings, Settings, Scalar]:
    """Which inputs are named, their values, and whether any of those is out of range."""
    named, values, bad = [np.zeros(len(x), bool) for x in like], list(like), jnp.asarray(False)
    for key, value in inputs.items():
        quantity, index = input_place(topology, key)
        at, (low, high), value = list(QUANTITIES).index(quantity), input_range(quantity), jnp.asarray(value)
        named[at][index], bad = True, bad | ~((value >= low) & (value <= high))
        values[at] = jnp.where(np.arange(len(like[at])) == index, value, values[at])
    return Settings(*named), Settings(*values), bad  # pyright: ignore[reportArgumentType]


def input_range(quantity: str) -> tuple[float, float]:
    return -1e30 if quantity == "demand" else 0.0, {"opening": 1.001, "speed": FASTEST}.get(quantity, 1e30)


def checked_inputs(topology: Topology, inputs: Mapping[str, Number] | None) -> dict[str, Number]:
    if not isinstance(inputs, Mapping | None):
        raise ValueError(
            f'inputs is a {type(inputs).__name__}. Give a dict, as in {{"link.V.opening": 0.6}}.'
        )
    found = {}
    for key, value in (inputs or {}).items():
        low, high = input_range(input_place(topology, key)[0])
        with checks.hosted():
            found[key] = (
                value if checks.is_traced(value) and np.ndim(value) == 0 else checks.scalar(key, value)
            )
        if (seen := checks.known(found[key])) is not None and not low <= seen <= high:
            raise ValueError(
                f"{key} is {seen:g}. Give "
                f"{'zero or more' if high > 10 else f'a fraction from 0 to {high:.0f}'}."
            )
    return found
