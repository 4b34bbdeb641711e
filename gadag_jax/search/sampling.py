"""Sampling orders: the local search's rounds at a constant temperature, averaging each edge's chance to be in."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from gadag_jax.search import noise
from gadag_jax.search.insertion import insertion_round
from gadag_jax.search.problem import Individual, Problem


class Sampler(NamedTuple):
    """The settings of a stretch of sampling."""

    rounds: Any  # []
    temperature: Any  # [] the score that makes a graph e times less likely
    heat: Any  # [] orders are drawn at this multiple of it; at 0 they stay as they are
    priced: Any  # [] bool, an edge costs a fixed price


def sample(key: Array, problem: Problem, chain: Individual, sampler: Sampler) -> tuple[Individual, Array]:
    """The chain after the rounds, and each edge's mean chance [target, source] given the order and the other parents.

    Where an edge costs a fixed price, the gain is the log odds of its presence. Under an l1 penalty an edge is either
    out, or in with some gain, and counts more the larger that is.
    """
    p = len(chain.order)

    def advance(index: Array, carry: tuple[Individual, Array]) -> tuple[Individual, Array]:
        chain, total = carry
        seed = noise.seed_of(key, index)
        result = insertion_round(seed, problem, chain, sampler.heat * sampler.temperature, keep_gain=True)
        odds = jnp.asarray(result.gain) / sampler.temperature
        chance = jnp.where(sampler.priced, jax.nn.sigmoid(odds), -jnp.expm1(-jnp.maximum(odds, 0)))
        order = jnp.where(sampler.heat > 0, result.moved, chain.order)
        return Individual(order, result.surveyed.candidates), total + jnp.nan_to_num(chance)

    with jax.default_matmul_precision("highest"):
        chain, total = lax.fori_loop(0, sampler.rounds, advance, (chain, jnp.zeros((p, p), jnp.float32)))
    return chain, total / sampler.rounds
