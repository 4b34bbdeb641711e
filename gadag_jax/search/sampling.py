"""Each edge's chance to be in the graph, averaged over sampled orders. It serves the ranking ``posterior``.

A chain of orders comes from the local search's rounds, at a constant temperature. At each order, an edge's chance
follows from what it gains its target. Axes: p nodes, r sources.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gadag_jax.compute import random
from gadag_jax.compute.trees import where
from gadag_jax.search.exact import NodeFits
from gadag_jax.search.insertion import insertion_round
from gadag_jax.search.nodes import map_nodes
from gadag_jax.search.problem import Problem
from gadag_jax.search.state import Individual


class Sampler(NamedTuple):
    """The settings for one call of ``sample``. They are arrays, so that other values need no compiling."""

    rounds: Array | np.int32  # []
    temperature: Array | np.float32  # [] a graph whose score is higher by this is e times less likely
    heat: Array | np.float32  # [] orders are drawn at this multiple of the temperature; at 0 the order is kept
    priced: Array | np.bool_  # [] True if an edge costs a fixed price, as under ``bic``, and False under an l1 penalty


def sample(key: Array, problem: Problem, chain: Individual, sampler: Sampler) -> tuple[Individual, Array]:
    """The chain after the rounds, and [target, source] the mean chance of each edge among the sources."""
    r = len(chain.order)

    def advance(index: Array, carry: tuple[Individual, Array]) -> tuple[Individual, Array]:
        chain, total = carry
        temperature = jnp.asarray(sampler.heat * sampler.temperature)
        outcome = insertion_round(random.seed_of(key, index), problem, chain, temperature, sampling=True)
        chain = where(sampler.heat > 0, outcome.moved, outcome.surveyed)
        return chain, total + _chance(jnp.asarray(outcome.gain), sampler)

    chain, total = lax.fori_loop(0, sampler.rounds, advance, (chain, jnp.zeros((r, r), jnp.float32)))
    return chain, total / sampler.rounds


def unordered_chances(problem: Problem, fits: NodeFits, sampler: Sampler) -> Array:
    """[p - r, r] the chances of the edges into the nodes that are no sources, at their solved ``fits``.

    Those nodes come after all sources in every order, so there is nothing to sample for them.
    """
    objective = problem.objective
    r = problem.sources

    def chances_into(index: Array) -> Array:
        node = r + index
        penalty = problem.penalty(node)
        parents = fits.working_set[node]  # -1 in an empty slot
        candidates = jnp.maximum(parents, 0)
        candidate_penalty = jnp.where(parents >= 0, penalty[parents], jnp.inf)
        fit = objective.solve(problem.sample, node, candidates, candidate_penalty, fits.weights[node])
        gain = objective.gains(problem.sample, node, candidates, fit, penalty)
        return _chance(jnp.where(jnp.isfinite(penalty), gain, -jnp.inf), sampler)

    return map_nodes(chances_into, problem.nodes - r, problem.sample, fits.working_set.shape[1])


def _chance(gain: Array, sampler: Sampler) -> Array:
    """An edge's chance, given the order and the node's other parents.

    Where an edge costs a fixed price, ``g = gain / temperature`` is the log odds of its presence. Under an l1 penalty,
    an edge that gains nothing has the weight 0. It gets the chance 0, and any other gets ``1 - exp(-g)``.
    """
    scaled_gain = jnp.float32(gain / sampler.temperature)
    if_priced = jax.nn.sigmoid(scaled_gain)
    under_l1 = -jnp.expm1(-jnp.maximum(scaled_gain, 0))
    return jnp.nan_to_num(jnp.where(sampler.priced, if_priced, under_l1))
