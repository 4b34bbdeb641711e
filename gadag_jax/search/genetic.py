"""The genetic algorithm over orders: the paper's Algorithm 2. Axes: N individuals, p items in an order.

    score a first population                            init
    repeat until a stopping rule holds:                 run
        select N survivors                              step: breed
        cross some of them, in pairs
        mutate some
        score the new orders                            step: algorithm.evaluate
        record the generation                           step: finish

What an order means, and how it is scored, is up to the parts in ``Algorithm``. Three searches differ only in those:

- The paper's has five individuals for each node, and scores them by Algorithm 1 (``evaluate/paper.py``).
- The default has one individual, so nothing is selected or crossed. Its evaluation does the work, since it also
  improves the order by local search (``evaluate/local.py``). The preset ``thorough`` breeds several such individuals.
- The public function ``evolve`` scores orders by any function that a user gives.

An order is *pending* until it is scored. Random draws depend on the key and the number of the generation alone.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from gadag_jax.compute import random
from gadag_jax.compute.trees import take
from gadag_jax.search.operators import Crossover, Mutate, Select, entropy
from gadag_jax.search.state import INVALID_ORDER, RUNNING, Info, State, with_orders


class Algorithm(NamedTuple):
    """The parts of a genetic algorithm."""

    select: Select
    crossover: Crossover
    mutate: Mutate
    evaluate: Callable[[Array, State], State]  # (key, state): scores the pending individuals, and may improve them
    stop: Callable[[State], Array]  # the index in STOP_REASONS of the rule that holds, or 0
    crossover_rate: float  # each individual's chance to be crossed; the paper's p_xo
    mutation_rate: float  # its chance to mutate; the paper's p_m
    only_children_mutate: bool  # as in the paper, where the individuals that were not crossed stay as they are
    evaluate_all: bool  # also the unchanged individuals, which pays if evaluating improves them
    elitism: bool  # the best individual ever seen replaces the worst


def init(key: Array, unscored: State, algorithm: Algorithm) -> State:
    """Generation 0: the first population, scored."""
    return finish(algorithm.evaluate(key, unscored), algorithm)


def step(key: Array, state: State, algorithm: Algorithm) -> State:
    """One more generation."""
    state = breed(key, state, algorithm)
    state = algorithm.evaluate(key, state)
    return finish(state, algorithm)


def run(key: Array, unscored: State, algorithm: Algorithm) -> State:
    """Generations until a stopping rule holds. It needs no ``init``, since the first step finds all orders pending."""
    return lax.while_loop(lambda state: state.stop == RUNNING, lambda state: step(key, state, algorithm), unscored)


def breed(key: Array, state: State, algorithm: Algorithm) -> State:
    """The next population, with its new orders pending. If any order is pending already, nothing is bred."""

    def offspring() -> State:
        generation_key = jax.random.fold_in(random.threefry(key), state.generation + 1)
        selection_key, crossover_key, mutation_key = jax.random.split(generation_key, 3)
        new = state
        if len(state.scores) > 1:
            new = _selected(selection_key, new, algorithm)
        if len(state.scores) > 1 and algorithm.crossover_rate > 0:
            new = _crossed(crossover_key, new, algorithm)
        if algorithm.mutation_rate > 0:
            new = _mutated(mutation_key, new, algorithm)
        return new._replace(pending=new.pending | algorithm.evaluate_all)

    return lax.cond(state.pending.any(), lambda: state, offspring)


def _selected(key: Array, state: State, algorithm: Algorithm) -> State:
    survivors = algorithm.select(key, state.scores)
    return state._replace(population=take(state.population, survivors), scores=state.scores[survivors])


def _crossed(key: Array, state: State, algorithm: Algorithm) -> State:
    """Each individual is drawn for crossover by chance. The drawn ones form random pairs, and give way to children."""
    draw_key, children_key = jax.random.split(key)
    orders = state.population.order
    pair_count = len(orders) // 2
    draws = jax.random.uniform(draw_key, (len(orders),), jnp.float32)
    # Sorting by the draws puts the drawn individuals first, in a random sequence. An odd one is left without a partner.
    first, second = jnp.argsort(draws)[: 2 * pair_count].reshape(pair_count, 2).T
    drawn = draws[second] < algorithm.crossover_rate  # the first of a pair has the smaller draw
    children = jax.vmap(algorithm.crossover)(jax.random.split(children_key, pair_count), orders[first], orders[second])
    crossed = jnp.zeros(len(orders), bool)
    for parent, child in zip((first, second), children, strict=True):
        orders = orders.at[parent].set(child.astype(orders.dtype))
        crossed = crossed.at[parent].set(drawn)
    return with_orders(state, orders, crossed)


def _mutated(key: Array, state: State, algorithm: Algorithm) -> State:
    draw_key, mutants_key = jax.random.split(key)
    size = len(state.scores)
    drawn = jax.random.uniform(draw_key, (size,), jnp.float32) < algorithm.mutation_rate
    if algorithm.only_children_mutate:
        drawn &= state.pending  # which so far marks just the children
    mutants = jax.vmap(algorithm.mutate)(jax.random.split(mutants_key, size), state.population.order)
    return with_orders(state, mutants, drawn)


def finish(state: State, algorithm: Algorithm) -> State:
    """End a generation whose orders are all scored: keep the elite, record it, and apply the stopping rules."""
    mean = state.scores.mean()
    if algorithm.elitism:
        worst = jnp.argmax(state.scores)
        population = jax.tree.map(lambda whole, best: whole.at[worst].set(best), state.population, state.best)
        state = state._replace(population=population, scores=state.scores.at[worst].set(state.best_score))

    generation = state.generation + 1
    info = Info(state.best_score, mean, entropy(state.population.order), state.best.order)
    row = jnp.minimum(generation, len(state.history.best) - 1)  # steps past the last generation overwrite its record
    history = jax.tree.map(lambda record, entry: record.at[row].set(entry), state.history, info)
    state = state._replace(generation=generation, history=history)
    return state._replace(stop=jnp.where(state.stop == INVALID_ORDER, state.stop, algorithm.stop(state)))
