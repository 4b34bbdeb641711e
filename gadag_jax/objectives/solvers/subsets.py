"""Which subsets of one node's candidates are worth scoring, and which are worth keeping for the search.

A subset is a whole number, as in ``scores.tables``. It is *promising* if it scores better than all of its own subsets,
for only then can it be the best in some order.

Throughout, ``scores`` [S] are NaN at the sets that have not been scored. ``prices`` [K] are those of the edges: 0 for a
required candidate, and infinite for a forbidden one. A set that lacks a required candidate is ruled out. ``precedes``
[K] marks the candidates that stand before the node in the present order. Axes: K candidates, S = 2^K subsets.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gadag_jax.objectives.scores.tables import holds, members_of, subset_of, with_prices

# The most sets that one node scores in a pass. A smaller number takes more passes, and a larger one wastes work on
# empty places. On bnlearn's network hailfinder, 16 and 256 leave as many edges wrong as this.
_BEAM = 64
# All sets up to some size are scored, as long as they are no more than this many. That covers every set of 7
# candidates, and the sets of up to two of 12.
_SMALL_SETS = 128
_DISCOUNT = 0.5  # sets are judged promising at this share of the prices, so that the tables serve a lower ``lam`` too
# A larger set is scored if this many of its subsets with one member less are promising. With 1, most new sets would
# just add a useless candidate to a good set.
_SUPPORT = 2


def best_subset(scores: Array, prices: Array, precedes: Array) -> Array:
    """The best scored set whose members all precede the node, or are required."""
    required = subset_of(prices == 0)
    totals = _totals(scores, jnp.where(precedes | (prices == 0), prices, jnp.inf))
    return totals.argmin().astype(jnp.int32) | required


def promising(scores: Array, prices: Array) -> Array:
    """[S] True at the sets that beat all their own subsets, at the discounted ``prices``."""
    totals = _totals(scores, _DISCOUNT * prices)
    return totals < _best_below(totals)


def next_subsets(scores: Array, prices: Array, precedes: Array) -> tuple[Array, Array]:
    """A fixed number of sets to score next, and a mask that is False at those that are only padding.

    First come the small sets, and those that differ in one member from the best set in the present order. Then come
    the unions of two promising sets of one member less, ranked by the score of their best subset.
    """
    scores = scores.astype(jnp.float32)  # precise enough for ranking, and faster
    prices = prices.astype(jnp.float32)
    subsets = jnp.arange(len(scores), dtype=jnp.int32)
    required = subset_of(prices == 0)
    allowed = subset_of(jnp.isfinite(prices))
    totals = _totals(scores, _DISCOUNT * prices)
    best_below = _best_below(totals)
    is_promising = totals < best_below
    support = sum(_without(is_promising, slot, False).astype(jnp.int8) for slot in range(len(prices)))

    optional_members = lax.population_count(subsets & ~required)
    optional_candidates = lax.population_count(allowed & ~required)
    is_small = optional_members <= _small_size(optional_candidates)
    is_near = lax.population_count(subsets ^ best_subset(scores, prices, precedes)) <= 1
    is_open = jnp.isnan(scores) & holds(subsets, required) & holds(allowed, subsets)
    urgent = (is_open & (is_small | is_near)) | (jnp.isnan(scores) & (subsets == 0))
    priority = jnp.where(is_open & (support >= _SUPPORT), -best_below, -jnp.inf)
    priority = jnp.where(urgent, jnp.inf, priority)
    priority, chosen = lax.top_k(priority, min(_BEAM, len(scores)))
    return chosen, priority > -jnp.inf


def shortlist(scores: Array, prices: Array, precedes: Array, length: int) -> Array:
    """[length] the empty set, the best in the present order, and those that beat their own subsets by most."""
    totals = _totals(scores, prices)
    lead = jnp.where(jnp.isfinite(totals), _best_below(totals) - totals, -jnp.inf)
    lead = lead.at[0].set(jnp.inf).at[best_subset(scores, prices, precedes)].set(jnp.inf)
    return lax.top_k(lead.astype(jnp.float32), length)[1]


def carried_over(scores: Array, old: Array, new: Array) -> Array:
    """[S] the table of the ``old`` [K] candidates, indexed for the ``new`` [K] ones. Sets with a newcomer get NaN."""
    old_bits = subset_of(new[:, None] == old)
    members = members_of(jnp.arange(len(scores), dtype=jnp.int32), len(new))
    is_known = jnp.all(~members | (old_bits != 0), 1)
    return jnp.where(is_known, scores[jnp.sum(jnp.where(members, old_bits, 0), 1)], jnp.nan)


def best_order(scores: Array, prices: Array) -> Array:
    """[K] the best order of K nodes that are each other's candidates, from ``scores`` [K, S] and ``prices`` [K, K].

    This is the dynamic program of Silander and Myllymäki (2006). The best score of a set of nodes that begins the order
    is the minimum, over its last node, of the best score of the rest plus that node's score with parents in the rest.
    """
    count, size = scores.shape
    nodes = jnp.arange(count, dtype=jnp.int32)
    totals = jax.vmap(_totals)(scores, prices)
    best_within = jnp.minimum(totals, jax.vmap(_best_below)(totals))
    # A node without any score, as in a run that was interrupted, may stand anywhere.
    best_within = jnp.where(jnp.isinf(best_within[:, -1:]), 0, best_within)

    def by_last_node(best: Array) -> Array:
        """[K, S] each set's score, if it ends with this node."""
        return jax.vmap(lambda node, own: _without(best + own, node, jnp.inf))(nodes, best_within)

    only_empty = jnp.full(size, jnp.inf, scores.dtype).at[0].set(0)
    best = lax.fori_loop(0, count, lambda _, best: jnp.minimum(best, by_last_node(best).min(0)), only_empty)
    # Where required edges form a cycle no order has a score, and any member will do.
    endings = jnp.minimum(by_last_node(best), jnp.finfo(scores.dtype).max)

    def take_last(placed: Array, _: None) -> tuple[Array, Array]:
        last = jnp.where(members_of(placed, count), endings[:, placed], jnp.inf).argmin().astype(jnp.int32)
        return placed ^ (1 << last), last

    return lax.scan(take_last, jnp.int32(size - 1), length=count, reverse=True)[1]


def _totals(scores: Array, prices: Array) -> Array:
    """[S] each set's score plus its members' prices, and infinity if it is unscored or ruled out."""
    subsets = jnp.arange(len(scores), dtype=jnp.int32)
    return jnp.where(holds(subsets, subset_of(prices == 0)), with_prices(scores, subsets, prices), jnp.inf)


def _best_below(totals: Array) -> Array:
    """[S] the least total among each set's proper subsets, by a running minimum over one bit after another."""

    def admit(slot: Array, below: Array) -> Array:
        return jnp.minimum(below, _without(jnp.minimum(below, totals), slot, jnp.inf))

    return lax.fori_loop(0, len(totals).bit_length() - 1, admit, jnp.full_like(totals, jnp.inf))


def _without(values: Array, slot: Array | int, fill: float) -> Array:
    """[S] at each set that holds this candidate, the value of the set without it. Elsewhere ``fill``."""
    size = len(values)
    bit = 1 << slot
    shifted = lax.dynamic_slice_in_dim(jnp.pad(values, (size // 2, 0)), size // 2 - bit, size)
    return jnp.where(jnp.arange(size) & bit != 0, shifted, fill)


def _small_size(count: Array) -> Array:
    """The largest size such that ``count`` candidates have at most ``_SMALL_SETS`` subsets of that size or less."""
    binomials = np.array([[math.comb(total, size) for size in range(32)] for total in range(32)])
    return jnp.asarray(np.sum(binomials.cumsum(1) <= _SMALL_SETS, 1) - 1)[count]
