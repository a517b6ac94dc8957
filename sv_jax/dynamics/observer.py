"""Tallies an objective over the instants of a run."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from ..model.checks import Scalar
from ..model.field import Nodes
from ..model.objectives import AbstractObjective, Stations
from ..model.state import State
from .momentum import given

Aligned = Callable[[], State]  # the state with its flow at the instant, for objectives that read it


class Tally(eqx.Module):
    """An objective's samples so far: their weighted sum, or their largest values and when those came."""

    value: PyTree
    step: PyTree = None


class Observer(eqx.Module):
    objective: AbstractObjective
    stations: Stations
    seconds: Scalar  # between instants
    speedometer: PyTree  # gives the velocities of a state
    begins: Scalar | None = None  # the time of the first instant, if that is not 0

    def sample(self, index: Array | int, surge: Nodes, aligned: Aligned) -> PyTree:
        time = self.seconds * index if self.begins is None else self.begins + self.seconds * index
        return self.objective.sample(time, surge, self.stations, lambda: self.speedometer(aligned()))

    def start(self, state: State, weight: Scalar | float) -> Tally:
        sample = self.sample(jnp.asarray(0), state.surge, lambda: state)
        if self.objective.largest:
            return Tally(sample, jax.tree.map(lambda x: jnp.zeros_like(x), sample))
        return Tally(jax.tree.map(lambda x: weight * x, sample))

    def add(
        self,
        tally: Tally,
        index: Array | int,
        weight: Array,
        surge: Nodes,
        aligned: Aligned,
        in_place: bool = False,
    ) -> Tally:
        """`in_place` saves a copy of the largest values, but keeps XLA from fusing several steps' updates."""
        sample = self.sample(index, surge, aligned)
        if not self.objective.largest:
            return Tally(jax.tree.map(lambda total, x: total + weight * x, tally.value, sample))
        now = jax.lax.stop_gradient(jnp.asarray(index, surge.dtype))
        beats = jax.tree.map(lambda best, x: x > best, tally.value, sample)
        # A plain choice of the step would compile to a masked store, which some processors do slowly.
        steps = jax.tree.map(lambda new, when: when + jnp.where(new, now - when, 0), beats, tally.step)
        values = jax.tree.map(jnp.where, beats, sample, tally.value)
        if in_place:
            steps = jax.lax.optimization_barrier(steps)
            values = jax.tree.map(given, values, jax.tree.map(_larger, sample, tally.value, steps))
        return Tally(values, steps)

    def share(self, final: Tally, index: Array, weight: Array, surge: Nodes, aligned: Aligned) -> PyTree:
        """This instant's part of the final tally's value, for a sweep that runs backward."""
        sample = self.sample(index, surge, aligned)
        if not self.objective.largest:
            return jax.tree.map(lambda x: weight * x, sample)
        index = jnp.where(weight, index, -1)
        return jax.tree.map(lambda when, x: jnp.where(when == index, x, 0.0), final.step, sample)


def _larger(sample: Array, best: Array, step: Array) -> Array:
    """Reading the new `step` makes XLA overwrite `best` last. With `best` first, it masks the store."""
    return jnp.maximum(sample + 0 * jnp.sum(step.ravel()[:1]), best)
