"""The parts of a genetic algorithm that a config describes: its operators, its rates and its stopping rules."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import Array

from gadag_jax.compute.trees import Count
from gadag_jax.config import Config
from gadag_jax.search.genetic import Algorithm
from gadag_jax.search.operators import Operators, crossover, mutate, select
from gadag_jax.search.state import RUNNING, STOP_REASONS, State


def algorithm_of(
    config: Config,
    operators: Operators,
    evaluate: Callable[[Array, State], State],
    improves: bool,
    last_generation: Count,
) -> Algorithm:
    """The config's algorithm, with any ``operators`` in place of its own.

    If ``evaluate`` also ``improves`` the orders, every individual is evaluated in every generation, and may mutate.
    Otherwise only the children of crossover mutate, as in the paper, unless the config has no crossover.
    """
    return Algorithm(
        select=operators.select or partial(select, rule=config.selection),
        crossover=operators.crossover or crossover,
        mutate=operators.mutate or partial(mutate, swaps=config.swaps, rule=config.mutation),
        evaluate=evaluate,
        stop=partial(stopping_rule, config, last_generation),
        crossover_rate=config.crossover_rate,
        mutation_rate=config.mutation_rate,
        only_children_mutate=not improves and config.crossover_rate > 0,
        evaluate_all=improves,
        elitism=config.elitism,
    )


def stopping_rule(config: Config, last_generation: Count, state: State) -> Array:
    """[] the index in ``STOP_REASONS`` of the first rule that holds after this generation, or 0 if none does.

    The first two rules are the paper's: the population's entropy H has vanished, or the mean score has moved by less
    than a tolerance from each of its values in the last few generations (its e_J).
    """
    history = state.history
    now = jnp.minimum(state.generation, len(history.mean) - 1)
    holds = {}
    if config.entropy_tolerance is not None:
        holds["entropy"] = history.entropy[now] <= config.entropy_tolerance
    if config.fitness_tolerance is not None:
        earlier = jnp.maximum(now - 1 - jnp.arange(config.fitness_window), 0)
        change = jnp.max(jnp.abs(history.mean[earlier] - history.mean[now]))
        holds["fitness"] = (state.generation >= config.fitness_window) & (change <= config.fitness_tolerance)
    if config.max_evaluations is not None:
        holds["evaluations"] = state.evaluations >= config.max_evaluations
    holds["generations"] = state.generation >= last_generation
    reasons = [STOP_REASONS.index(name) for name in holds]
    return jnp.select(list(holds.values()), reasons, RUNNING).astype(jnp.int32)
