"""Local search: in each round, every node is lifted out of the order and put back in a good place, all at once.

Between two of its own candidates a node's score is constant, so it has only K + 1 slots to choose from. What a slot
costs is the node's own score there, plus a toggle for each node that lists it and would see it change sides.
Axes: p nodes, K candidates, S = K + 1 slots.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from gadag_jax.objectives.base import NODES
from gadag_jax.search import noise
from gadag_jax.search.problem import Individual, Problem, obey, ranks

_CHUNK_BYTES = 2**21  # of the Gram rows and tableaux that are surveyed together: about a CPU's second-level cache
_URGENCY = 16.0  # a missing parent makes the present score wrong, while other candidates only prepare a move


class Round(NamedTuple):
    """The outcome of one round."""

    score: Array  # [] of the order before the moves
    surveyed: Individual  # that order, with refreshed candidates
    moved: Array  # [p] the order after the moves
    gain: Array | None  # [target, source] ``Survey.gain``, minus infinity against the order; only if asked for


def improve(
    seed: Array, problem: Problem, individual: Individual, rounds: int, temperature: Array
) -> tuple[Individual, Array]:
    """Cool from ``temperature`` to zero in three quarters of the rounds; return the best of the rest, and its score."""
    hot = rounds * 3 // 4

    def advance(index: Array, carry: tuple) -> tuple:
        individual, best, best_score = carry
        heat = temperature * jnp.maximum(hot - index, 0).astype(jnp.float32) / max(hot, 1)
        stiffer = problem.with_lam(problem.lam + problem.stiffness * heat)
        result = insertion_round(noise.mix(seed, index), stiffer, individual, (heat + 3e-5) * problem.unit)
        better = (heat == 0) & (result.score < best_score)
        best, best_score = jax.tree.map(
            lambda new, old: jnp.where(better, new, old), (result.surveyed, result.score), (best, best_score)
        )
        return Individual(result.moved, result.surveyed.candidates), best, best_score

    return lax.fori_loop(0, rounds, advance, (individual, individual, jnp.float32(jnp.inf)))[1:]


def score_order(problem: Problem, order: Array) -> Array:
    """The score of a fixed order, after a few rounds in which only the candidates change."""

    def refresh(_: Array, carry: tuple) -> tuple:
        result = insertion_round(jnp.uint32(0), problem, carry[0], problem.unit)
        return result.surveyed, result.score

    return lax.fori_loop(0, 3, refresh, (problem.start._replace(order=order), jnp.float32(0)))[1]


def insertion_round(
    seed: Array, problem: Problem, individual: Individual, temperature: Array, keep_gain: bool = False
) -> Round:
    """Survey every node, draw each a slot with chance proportional to ``width * exp(-cost / temperature)``, move."""
    order, (p, size) = individual.order, individual.candidates.shape
    rank = ranks(order)
    places = jnp.sort(rank[individual.candidates], 1)  # [p, K]
    candidates, before = order[places], places < rank[:, None]
    count = before.sum(1, dtype=jnp.int32)
    nested, toggles, parents, refreshed, gain = _survey_all(problem, rank, candidates, count, keep_gain)
    scores = jnp.take_along_axis(nested, count[:, None], 1)

    draws = noise.uniform(seed, (p, size + 3))
    low = jnp.pad(places, ((0, 0), (1, 0)), constant_values=-1)
    width = (jnp.pad(places, ((0, 0), (0, 1)), constant_values=p) - low).astype(jnp.float32)
    stay = jnp.arange(size + 1) == count[:, None]
    landing = jnp.where(stay, rank[:, None], low + (0.01 + 0.98 * draws[:, -1:]) * width)  # [p, S]
    crosses = (landing[candidates] < rank[:, None, None]) != before[..., None]  # [p, K, S]
    cost = (nested - scores).at[candidates].add(jnp.where(crosses, toggles[..., None], 0))
    cost = _keep_required(cost, landing, rank, problem.required)
    slot = jnp.argmin(cost + temperature * jnp.log(-jnp.log(draws[:, :-2]) / width), 1)[:, None]
    wish = jnp.take_along_axis(landing, slot, 1)
    priority = temperature * draws[:, -2:-1] - jnp.take_along_axis(cost, slot, 1)

    # Each move was priced as if the other end of every edge stood still. Where the two together would do something
    # else to an edge that matters, the lesser move waits.
    other = wish[candidates, 0]
    by_other, by_own, by_both = (other < rank[:, None]) != before, (places < wish) != before, (other < wish) != before
    clash = (parents | (toggles != 0)) & ((by_both != (by_other | by_own)) | (by_other & by_own))
    outranked = priority < priority[candidates, 0]
    waits = jnp.any(clash & outranked, 1).at[candidates].max(clash & ~outranked)
    moved = jnp.argsort(jnp.where(waits, rank, wish[:, 0])).astype(order.dtype)
    return Round(scores.sum(), Individual(order, refreshed), obey(moved, problem.required), gain)


def _survey_all(problem: Problem, rank: Array, candidates: Array, count: Array, keep_gain: bool) -> tuple:
    """Survey the nodes in chunks of bounded memory, and choose each one's next candidates."""
    p, size = candidates.shape

    def one(node: Array) -> tuple:
        penalty, own = problem.penalty(node), candidates[node]
        found = problem.objective.survey(problem.statistics, node, own, count[node], penalty)
        precedes = rank < rank[node]
        claim = jnp.maximum(jnp.where(precedes & (found.gain > 0), _URGENCY * found.gain, found.gain), found.prospect)
        claim = jnp.where(jnp.arange(p) == node, -jnp.inf, jnp.where(claim > -1e30, claim, -1e30))
        claim = claim.at[own].max(jnp.where(found.parents, jnp.inf, -jnp.inf))
        gain = jnp.where(precedes & jnp.isfinite(penalty), found.gain, -jnp.inf) if keep_gain else None
        return found.nested, found.toggles, found.parents, lax.top_k(claim, size)[1], gain

    chunks = math.ceil(p / max(_CHUNK_BYTES // (4 * size * (p + 8 * size)), 8))
    # The last chunk repeats a node to its full size, as a smaller one would be compiled separately.
    nodes = jnp.minimum(jnp.arange(chunks * math.ceil(p / chunks), dtype=jnp.int32), p - 1).reshape(chunks, -1)
    return jax.tree.map(
        lambda part: part.reshape(-1, *part.shape[2:])[:p], lax.map(jax.vmap(one, axis_name=NODES), nodes)
    )


def _keep_required(cost: Array, landing: Array, rank: Array, required: Array) -> Array:
    """Bar the slots that would turn a required edge round."""
    if not len(required):
        return cost
    source, target = required.T
    earliest = jnp.full_like(rank, -2).at[target].max(rank[source])
    latest = jnp.full_like(rank, len(rank) + 1).at[source].min(rank[target])
    return jnp.where((landing > earliest[:, None]) & (landing < latest[:, None]), cost, jnp.inf)
