"""Three ways to hold a node's pressure through a burst, by moving one valve.

Each is trained with Adam on the same 8 cases, which differ in their demands and in the burst's time and size.
Each is then judged by the characteristics solver on 24 other cases. Run: python
benchmarks/pressure_control.py
"""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from measure import heading, interleaved, machine, row
from research_networks import small_loop

import sv_jax as sv

HORIZON, OPENING, LAG, BAR = 12.0, 0.8, 0.2, 1e5
SENSORS, ROUNDS = ["d", "b", "a"], 150
NETWORK = functools.partial(small_loop, opening=OPENING, horizon=HORIZON, step=0.025, watch="horizon")


def drawn(seed: int, count: int) -> np.ndarray:
    """For each case: a factor on each of three demands, and the burst's time and size."""
    return np.random.default_rng(seed).uniform([0.5, 0.5, 0.5, 1, 1e-3], [1.5, 1.5, 1.5, 4, 4e-3], (count, 5))


def network_of(case: jax.Array) -> sv.Network:
    burst = sv.Event(case[3] + np.array([0, 0.5]), node="b", burst=case[4] * np.array([0, 1]))
    network = NETWORK([burst])
    return network.replace({"nodes.demand": network.nodes.demand * jnp.pad(case[:3], (1, 2))})


class Fixed(eqx.Module):
    openings: jax.Array

    def control(self, steady: jax.Array) -> sv.Law:
        knots, values = np.linspace(0, HORIZON, len(self.openings) + 1), jnp.append(OPENING, self.openings)
        return sv.Law(lambda t: jnp.interp(t, knots, values), HORIZON, link="V")


class PI(eqx.Module):
    gains: jax.Array

    def control(self, steady: jax.Array) -> sv.Feedback:
        def policy(t: jax.Array, p: jax.Array, total: jax.Array) -> jax.Array:
            return OPENING + self.gains @ jnp.array([p[0] - steady[0], total[0]]) / BAR

        return sv.Feedback(policy, HORIZON, OPENING, LAG, link="V", sensors="d", integral=True)


class Neural(eqx.Module):
    """A PI controller, corrected by a small network that sees all three sensors."""

    pi: PI
    net: eqx.nn.MLP

    def control(self, steady: jax.Array) -> sv.Feedback:
        def policy(t: jax.Array, p: jax.Array, total: jax.Array) -> jax.Array:
            seen = jnp.append(10 * (p - steady), 10 * total[0]) / BAR
            return self.pi.control(steady).policy(t, p, total) + (self.net(seen) - self.net(0 * seen))[0] / 3

        return sv.Feedback(policy, HORIZON, OPENING, LAG, link="V", sensors=SENSORS, integral=True)


def posed(controller: Any, case: jax.Array, cells: Any) -> tuple[sv.Network, Any, Callable[..., jax.Array]]:
    """The cost is the mean square of the held node's change of pressure, in kPa²."""
    network = network_of(case)
    system = sv.discretize(network, cells)
    steady = system.pressure(system.steady())[np.array([system.nodes[name] for name in SENSORS])]
    control = None if controller is None else controller.control(steady)
    return network, control, lambda t, nodes, p: ((p[nodes["d"]] - steady[0]) / 1e3) ** 2


def mean_cost(controller: Any, cases: jax.Array, cells: Any) -> jax.Array:
    return jax.vmap(lambda case: sv.cost(*posed(controller, case, cells), cells=cells))(cases).mean()


def trained(controller: Any, rate: float, cells: Any) -> Any:
    """The best on the way, since a high gain can step into an unstable loop."""
    optimiser, cases = optax.adam(optax.cosine_decay_schedule(rate, ROUNDS)), drawn(0, 8)
    state, best = optimiser.init(eqx.filter(controller, eqx.is_array)), (np.inf, controller)

    @eqx.filter_jit
    def improved(controller: Any, state: Any) -> tuple[Any, Any, jax.Array]:
        value, slopes = eqx.filter_value_and_grad(lambda x: jnp.log(mean_cost(x, cases, cells)))(controller)
        updates, state = optimiser.update(slopes, state)
        return eqx.apply_updates(controller, updates), state, value

    for _ in range(ROUNDS):
        following, state, value = improved(controller, state)
        best, controller = min(best, (float(value), controller), key=lambda x: x[0]), following
    return best[1]


class Bound(eqx.Module):
    """A controller's policy with one case's steady pressures, as a module, so that all cases share a
    program."""

    controller: Any
    steady: jax.Array

    def __call__(self, *arguments: jax.Array) -> jax.Array:
        return self.controller.control(self.steady).policy(*arguments)


def verified(controller: Any, case: np.ndarray) -> float:
    """The RMS change (kPa)."""
    network, control = network_of(case), controller
    if isinstance(controller, PI | Neural):
        heads = sv.verify(network).trace
        steady = jnp.array([9806.65 * (heads[x][0] - network[f"node.{x}.elevation"]) for x in SENSORS])
        control = eqx.tree_at(lambda x: x.policy, controller.control(steady), Bound(controller, steady))
    head = sv.verify(network, control).trace["d"]
    return float(9.80665 * np.sqrt(np.mean((head - head[0]) ** 2)))


def main() -> None:
    sv.configure()
    print(machine())
    cells, unseen = sv.discretize(NETWORK()).cells, drawn(1, 24)
    pi = trained(PI(jnp.array([0.1, 0.1])), 0.1, cells)
    net = eqx.nn.MLP(4, 1, 12, 1, jnp.tanh, key=jax.random.key(0))
    found = {
        "the valve left alone": None,
        "the best fixed schedule": trained(Fixed(jnp.full(24, OPENING)), 0.02, cells).control(jnp.zeros(3)),
        f"PI, tuned to {pi.gains[0]:.2f}/bar and {pi.gains[1]:.2f}/bar·s": pi,
        "neural": (neural := trained(Neural(pi, net), 0.02, cells)),
    }
    heading("control", "mean RMS change (kPa)", "worst")
    for name, controller in found.items():
        changes = [verified(controller, case) for case in unseen]
        row(name, f"{np.mean(changes):.2f}", f"{np.max(changes):.2f}")

    slope = eqx.filter_jit(eqx.filter_grad(lambda x, case: sv.cost(*posed(x, case, cells), cells=cells)))
    controllers = (Fixed(jnp.full(24, OPENING)), pi, neural)
    times = interleaved([functools.partial(slope, x, jnp.asarray(unseen[0])) for x in controllers])
    print(
        f"\nA gradient takes {times[1] / times[0]:.2f} (PI) and {times[2] / times[0]:.2f} (neural) times the "
        f"open loop's time."
    )


if __name__ == "__main__":
    main()
