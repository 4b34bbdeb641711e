"""Choosing the few sources that a node weighs as parents in the next round. Axes: r sources, K candidates."""

import jax.numpy as jnp
from jax import Array

from gadag_jax.compute.largest import above_minus_infinity, largest
from gadag_jax.objectives.base import Survey
from gadag_jax.search import tuning
from gadag_jax.search.problem import Problem


def next_candidates(
    problem: Problem, rank: Array, node: Array, candidates: Array, survey: Survey, gain: Array
) -> Array:
    """[K] the parents whose gain is not negligible, and then the sources of the highest *merit*.

    ``rank`` [r] is each source's position, and ``gain`` [r] the objective's gains at the node's present fit. A source's
    merit is its gain, with the corrections below. Sources that follow the node count too, as a move may pass them.
    """
    r = len(rank)
    precedes = rank < rank[node]
    merit = gain
    # Only objectives that charge a fixed price for each edge, such as ``bic``, supply the fit on all candidates.
    if survey.ahead is not None:
        # The other parents of the node's children lower its score only if those children precede it.
        beside_children = problem.objective.gains(problem.sample, node, candidates, survey.ahead, problem.penalty(node))
        merit = jnp.maximum(merit, beside_children)
        # A useless source's gain is about minus an edge's price, which the mean of the negative gains thus estimates.
        useless = (gain < 0) & jnp.isfinite(gain)
        price = jnp.nan_to_num(jnp.mean(-gain, where=useless))
        # Some pairs of parents lower the score only together. So a source that precedes the node is spared most of it.
        merit = jnp.where(precedes, jnp.maximum(merit, gain + tuning.PREDECESSOR_DISCOUNT * price), merit)

    # Among the sources that follow, the nearest count most. To move after a distant child, the node would have to pass
    # all its nearer children too, which seldom pays. And a hub's dozens of children would crowd out a missing parent.
    distance = (rank - rank[node]) * min(tuning.DISTANCE_STEPS / r, 1)  # as if no order were longer than that
    merit = jnp.where(precedes | (merit < 0), merit, merit / (1 + distance))

    merit = jnp.where(jnp.arange(r) == node, -jnp.inf, above_minus_infinity(merit))
    stays = (survey.now.weights != 0) & (gain[candidates] > problem.negligible)
    merit = merit.at[candidates].max(jnp.where(stays, jnp.inf, -jnp.inf))
    return largest(merit, len(candidates))
