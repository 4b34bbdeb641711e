"""Evaluating the pending individuals of a population, batch by batch. Axes: N individuals, B of them in a batch.

A generation can take hours, so its evaluation is made of short steps, between which the host may save or stop. An
individual's random draws depend only on the key, the generation and its place in the population. So neither the
batches, nor the number of devices, nor a pause changes them.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import Mesh

from gadag_jax.compute import random
from gadag_jax.compute.devices import spread
from gadag_jax.compute.trees import take
from gadag_jax.search.state import Individual, State, with_scores

Shared = TypeVar("Shared")


class Trial(NamedTuple):
    """An individual during its evaluation."""

    best: Individual  # at first the one that was bred; in the end the one that enters the population
    score: Array  # [] of ``best``
    current: Individual  # where local search has taken it so far
    rounds: Array  # [] of local search that it has had; 0 before the first, and again after the last


class Evaluator(NamedTuple, Generic[Shared]):
    """One step of an evaluation, and how individuals are batched for it."""

    # (``shared``, the generation's number, seeds [B], trials [B]) -> trials [B]
    step: Callable[[Shared, Array, Array, Trial], Trial]
    shared: Shared  # the arrays that every device needs, such as the problem
    batch_size: int  # B, on each device
    mesh: Mesh | None = None  # the devices, if there are several


class Underway(NamedTuple):
    """A generation whose evaluation has begun."""

    state: State
    current: Individual  # [N, ...] this and the next are as in ``Trial``
    rounds: Array  # [N]


def evaluate(evaluator: Evaluator, key: Array, state: State) -> State:
    """The state with all its pending individuals scored."""
    return lax.while_loop(
        lambda underway: underway.state.pending.any(),
        lambda underway: step_batch(evaluator, key, underway),
        begun(state),
    ).state


def begun(state: State) -> Underway:
    """No individual has had a step yet."""
    return Underway(state, state.population, jnp.zeros(len(state.scores), jnp.int32))


def step_batch(evaluator: Evaluator[Shared], key: Array, underway: Underway) -> Underway:
    """Take the first pending individuals one step further, a batch on each device, and enter those that are done."""
    state = underway.state
    size = len(state.scores)
    generation = state.generation + 1
    devices = evaluator.mesh.size if evaluator.mesh else 1
    # Places that no pending individual fills get the index N. They compute a copy of the last one, which is dropped.
    index = jnp.flatnonzero(state.pending, size=devices * evaluator.batch_size, fill_value=size)

    trials = Trial(state.population, state.scores, underway.current, underway.rounds)
    batches = take((random.seed_of(key, generation, jnp.arange(size)), trials), index)

    def step(shared: Shared, generation: Array, batch: tuple[Array, Trial]) -> Trial:
        return evaluator.step(shared, generation, *batch)

    stepped = spread(step, batches, evaluator.mesh, evaluator.shared, generation)

    def entered(whole: Array, part: Array) -> Array:
        return whole.at[index].set(part.astype(whole.dtype), mode="drop")

    trials = jax.tree.map(entered, trials, stepped)
    state = state._replace(population=trials.best, scores=trials.score)
    state = with_scores(state, jnp.where(stepped.rounds == 0, index, size), stepped.best, stepped.score)
    return Underway(state, trials.current, trials.rounds)
