"""The paper's evaluation: an order's score is what Algorithm 1 reaches for it. Axes: r sources, B orders in a batch.

An evaluation supplies a ``step`` on a batch of *trials*, which are individuals during their evaluation. ``pending.py``
makes ``Algorithm.evaluate`` of it: it steps the pending individuals until their ``rounds`` are 0, and then enters each
trial's ``best`` individual and its ``score`` into the population. Here one step does it all, and ``rounds`` stays 0.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from gadag_jax.compute.batches import map_batch
from gadag_jax.config import Config
from gadag_jax.objectives.solvers.proximal import minimize, order_penalty
from gadag_jax.objectives.solvers.triangles import in_triangles
from gadag_jax.search import tuning
from gadag_jax.search.evaluate.pending import Trial
from gadag_jax.search.insertion import insertion_round
from gadag_jax.search.nodes import round_bytes
from gadag_jax.search.problem import Problem, enforce_required
from gadag_jax.search.state import Individual

_MATRICES = 16  # of r x r numbers, that Algorithm 1 reads and writes for one order in a step


def step(config: Config, problem: Problem, generation: Array, seeds: Array, trials: Trial) -> Trial:
    """Score the orders in ``trials.best``, which change only as far as required edges demand.

    This one step ends their evaluation, and draws nothing, so it needs neither the generation nor the seeds.
    """
    orders = jax.vmap(lambda order: enforce_required(order, problem.limits.required))(trials.best.order)
    if problem.objective.smooth is None:
        scores = map_batch(lambda order: _surveyed_score(problem, order), orders)
    else:
        scores = _proximal_scores(problem, config, orders)
    return trials._replace(best=trials.best._replace(order=orders), score=scores)


def order_bytes(problem: Problem) -> int:
    """The working memory for scoring one order."""
    if problem.objective.smooth is None:
        return round_bytes(problem.sample, problem.start.candidates.shape[1])
    return 4 * _MATRICES * problem.sources**2


def _proximal_scores(problem: Problem, config: Config, orders: Array) -> Array:
    """[B] the paper's criterion J, after Algorithm 1 on the weights that each of the ``orders`` [B, r] allows."""
    assert problem.objective.smooth is not None
    smooth = problem.objective.smooth(problem.sample)
    penalty = order_penalty(orders, jax.vmap(problem.penalty)(jnp.arange(problem.sources)))
    if smooth.covariance is not None:  # arranged as in the order, only a triangle of the weights is free
        smooth, penalty = in_triangles(smooth, penalty, orders)
    weights = minimize(
        smooth.gradient,
        smooth.lipschitz,
        penalty,
        max_steps=config.inner_steps,
        tolerance=config.inner_tolerance,
        accelerated=config.accelerated,
    ).weights
    charges = jnp.where(weights != 0, penalty * jnp.abs(weights), 0)  # a forbidden weight would give infinity times 0
    return smooth.loss(weights) + charges.sum(axis=(1, 2))


def _surveyed_score(problem: Problem, order: Array) -> Array:
    """[] an order's score under an objective that has no gradient for Algorithm 1.

    Each round of local search scores the order, and gives its nodes better candidates. A few rounds find the parents.
    """

    def renew(_: Array, last: tuple[Individual, Array]) -> tuple[Individual, Array]:
        individual, _ = last
        # The round's moves are discarded, so its seed and temperature do not matter, and XLA leaves that work out.
        outcome = insertion_round(jnp.uint32(0), problem, individual, problem.unit)
        return outcome.surveyed, outcome.score

    unscored = problem.start._replace(order=order), jnp.float32(0)
    _, score = lax.fori_loop(0, tuning.ROUNDS_TO_FIND_PARENTS, renew, unscored)
    return score
