"""The default evaluation: simulated annealing from each individual, whose best order then takes its place.

In one generation an individual has ``config.rounds`` rounds of local search (``insertion``). The temperature falls to
zero over the first three quarters of them. The others are *cold*, and the best order among those is kept. Each
generation starts cooler than the one before.

As in ``paper.py``, the work is done in steps on *trials*, and here a step is one round. A trial holds its ``best``
individual with its ``score``, the ``current`` one from which the next round goes on, and its count of ``rounds``.
"""

from functools import partial

import jax.numpy as jnp
from jax import Array

from gadag_jax.compute import random
from gadag_jax.compute.batches import map_batch
from gadag_jax.compute.trees import where
from gadag_jax.config import Config
from gadag_jax.search import tuning
from gadag_jax.search.evaluate.pending import Trial
from gadag_jax.search.insertion import insertion_round
from gadag_jax.search.nodes import round_bytes
from gadag_jax.search.problem import Problem, enforce_required


def step(config: Config, problem: Problem, generation: Array, seeds: Array, trials: Trial) -> Trial:
    """One more round for each individual of a batch. An individual is done when its count of rounds is back at 0."""
    return map_batch(partial(_anneal, problem, config, generation), (seeds, trials))


def individual_bytes(problem: Problem) -> int:
    """The working memory of one individual's round."""
    return round_bytes(problem.sample, problem.start.candidates.shape[1])


def _anneal(problem: Problem, config: Config, generation: Array, seeded: tuple[Array, Trial]) -> Trial:
    """The next round of one individual."""
    assert config.rounds
    seed, trial = seeded
    first_round = trial.rounds == 0
    current = where(first_round, trial.best, trial.current)
    current = current._replace(order=enforce_required(current.order, problem.limits.required))
    best_score = jnp.where(first_round, jnp.inf, trial.score)  # the score from before breeding no longer holds

    temperature = _temperature(problem, config, generation, trial.rounds)
    # Hot orders are poor, and need many edges to fit well. A higher penalty keeps a node's parents few
    # enough to fit among its candidates.
    hot_problem = problem.with_lam(problem.lam + problem.stiffness * temperature)
    # Even a cold round has a trace of heat, so that it takes some moves that cost nothing. They make way for others.
    scaled_temperature = (temperature + tuning.LEAST_TEMPERATURE) * problem.unit
    outcome = insertion_round(random.mix(seed, trial.rounds), hot_problem, current, scaled_temperature)

    # Only cold rounds use the true penalty, so only their scores can be compared.
    improved = (temperature == 0) & (outcome.score < best_score)
    # A first order comes with arbitrary candidates. Moves that were priced with those would spoil it, so they wait.
    finding_candidates = (generation == 0) & (trial.rounds < tuning.rounds_without_moves(config.rounds))
    return Trial(
        best=where(improved, outcome.surveyed, trial.best),
        score=jnp.where(improved, outcome.score, best_score),
        current=where(finding_candidates, outcome.surveyed, outcome.moved),
        rounds=(trial.rounds + 1) % config.rounds,
    )


def _temperature(problem: Problem, config: Config, generation: Array, rounds_done: Array) -> Array:
    """[] it falls linearly within a generation, from a start that falls linearly over the generations."""
    assert config.rounds
    generations = jnp.float32(problem.last_generation(config) + 1)
    hottest = config.temperature * jnp.maximum(1 - jnp.float32(generation) / generations, 0)
    hot_rounds = int(config.rounds * tuning.HOT_SHARE)  # at least 1, since a config refuses a single round
    return hottest * jnp.float32(jnp.maximum(hot_rounds - rounds_done, 0)) / hot_rounds
