"""The bookkeeping of a renewal, for all nodes at once. It reads no data, so all scores share its programs.

Axes: p nodes, r sources, K candidates in a table, N requests for a node.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from gadag_jax.compute.batches import Budget, map_in_batches, one_by_one
from gadag_jax.compute.trees import Numbers, Tree
from gadag_jax.objectives.scores.tables import Tables, members_of
from gadag_jax.objectives.solvers import subsets
from gadag_jax.objectives.tuning import Scales
from gadag_jax.search.problem import Problem, ranks
from gadag_jax.search.tabulation.requests import Requests, requests_of

# The scale of the search's temperature, as a share of what a typical node's best set gains. On three of bnlearn's
# networks and a simulation with numbers, 1 did a little worse, and 3 clearly so.
_TEMPERATURE = 0.3
_BYTES_PER_SUBSET = 64  # the working memory of ``subsets.next_subsets``, by which batches of nodes are sized


class Situation(NamedTuple):
    """The edges' prices and the order for which the tables are renewed, and the memory that a step may use."""

    prices: Numbers  # [p, r] of each edge, by target and source: 0 if it is required, and infinity if it is forbidden
    order: Numbers  # [r]
    budget: Budget

    @property
    def rank(self) -> Array:
        """[p] each node's position in the order. Nodes that cannot be parents come last."""
        p, r = self.prices.shape
        return jnp.append(ranks(jnp.asarray(self.order)), jnp.arange(r, p, dtype=self.order.dtype))


class Screening(NamedTuple):
    """What each source gains as a parent, less its price. It covers all sources, and not just the candidates."""

    alone: Array  # [p, r] with no other parents than the required ones; NaN before the first renewal
    beside: Array  # [p, r] when it is added to the ``parents``
    parents: Array  # [p, K] ascending, and padded with r


def begin(problem: Problem) -> tuple[Array, Tables, Screening]:
    """The prices [p, r] of the edges, empty tables whose candidates include the required parents, and no screening."""
    tables = problem.sample.extra.tables
    penalty = jax.vmap(problem.penalty)(jnp.arange(problem.nodes))
    is_self_loop = jnp.eye(problem.nodes, problem.sources, dtype=bool)
    prices = jnp.where(is_self_loop, jnp.inf, penalty) * problem.sample.extra.price
    candidates = lax.top_k((prices == 0).astype(jnp.float32), tables.candidates.shape[1])[1]
    unknown = jnp.full_like(prices, jnp.nan)
    return prices, tables._replace(candidates=candidates), Screening(unknown, unknown, jnp.full_like(candidates, -1))


def within_order(situation: Situation) -> Array:
    """[p, r] the prices, with the edges against the order forbidden."""
    rank = situation.rank
    return jnp.where(rank[: len(situation.order)] < rank[:, None], situation.prices, jnp.inf)


def screening_requests(situation: Situation, tables: Tables, screening: Screening) -> tuple[Requests, Array]:
    """Step 1 of a renewal: the requests [p, r + 1] of the screening, and each node's best parents [p, K].

    Each request adds one source to those parents, except the last, which is for the parents alone. A node whose
    parents are the same as in the last screening needs no new one.
    """
    r = situation.prices.shape[1]
    best = _for_each_table(subsets.best_subset, situation, tables)
    is_parent = members_of(best, tables.candidates.shape[1])
    parents = jnp.sort(jnp.where(is_parent, tables.candidates, r), 1)
    has_room = ~is_parent.all(1, keepdims=True)
    is_open = jnp.isfinite(situation.prices) & jnp.all(parents[..., None] != jnp.arange(r), 1) & has_room
    due = jnp.pad(is_open, ((0, 0), (0, 1)), constant_values=True)
    due &= jnp.any(parents != screening.parents, 1, keepdims=True)
    return requests_of(best[:, None], jnp.append(jnp.arange(r, dtype=jnp.int32), -1), due), parents


def with_new_candidates(
    situation: Situation, tables: Tables, last: Screening, parents: Array, scores: Array, pairs: Array
) -> tuple[Tables, Screening]:
    """Step 2 of a renewal: choose each node's candidates, from the ``scores`` [p, r + 1] of ``screening_requests``.

    A set keeps its score if all its members remain candidates. A node that was not screened keeps its ``last`` gains.
    """
    base = scores[:, -1:]
    gains = jnp.nan_to_num(base - scores[:, :-1] - situation.prices, nan=-jnp.inf, neginf=-jnp.inf)
    beside = jnp.where(jnp.isnan(base), last.beside, gains)
    screening = Screening(jnp.where(jnp.isnan(last.alone), beside, last.alone), beside, parents)
    rank = situation.rank

    def renew(node: Array) -> tuple[Array, Array]:
        candidates = _candidates(node, rank, situation.prices[node], screening, pairs[node])
        return candidates, subsets.carried_over(tables.scores[node], tables.candidates[node], candidates)

    p = len(parents)
    candidates, known = map_in_batches(renew, jnp.arange(p, dtype=jnp.int32), _batch_size(situation, tables))
    return tables._replace(candidates=candidates, scores=known), screening


def subset_requests(situation: Situation, tables: Tables, growing: Array) -> Requests:
    """One pass of step 3: the subsets [p, N] to score next, for the nodes whose tables are still ``growing`` [p]."""
    chosen, due = _for_each_table(subsets.next_subsets, situation, tables, growing)
    return requests_of(chosen, jnp.int32(-1), due)


def with_scores(tables: Tables, requests: Requests, scores: Array) -> Tables:
    """The tables with the ``scores`` of these subsets."""
    place = jnp.where(requests.due, requests.subset, tables.scores.shape[1])
    return tables._replace(scores=tables.scores.at[requests.node, place].set(scores, mode="drop"))


def shortlisted(situation: Situation, tables: Tables) -> tuple[Tables, Array]:
    """The tables with new shortlists, and the order's score in them."""

    def finish(scores: Array, prices: Array, precedes: Array) -> tuple[Array, Array]:
        best = subsets.best_subset(scores, prices, precedes)
        total = scores[best] + jnp.sum(jnp.where(members_of(best, len(prices)), prices, 0))
        return subsets.shortlist(scores, prices, precedes, tables.shortlist.shape[1]), total

    shortlist, totals = _for_each_table(finish, situation, tables)
    return tables._replace(shortlist=shortlist), jnp.sum(totals, where=jnp.isfinite(totals))


def best_order(situation: Situation, tables: Tables) -> Array:
    """[r] the best order in tables whose candidates are all the sources."""
    r = len(situation.order)
    return subsets.best_order(tables.scores[:r], jnp.asarray(situation.prices[:r]))


def promising_only(problem: Problem) -> Tables:
    """The problem's tables without the scores of the sets that are unlikely to be the best, even in a resample."""
    prices = begin(problem)[0]
    tables = problem.sample.extra.tables
    promising = jax.vmap(subsets.promising)(tables.scores, jnp.take_along_axis(prices, tables.candidates, 1))
    is_listed = jnp.zeros_like(promising).at[jnp.arange(len(prices))[:, None], tables.shortlist].set(True)
    return tables._replace(scores=jnp.where(is_listed & promising.at[:, 0].set(True), tables.scores, jnp.nan))


def scales_for(tables: Tables, scales: Scales) -> Scales:
    """Scale the temperature to what the nodes' best sets gain over no parents, which varies much between problems."""
    gained = tables.scores[:, 0] - jnp.nanmin(tables.scores, 1)
    typical = jnp.mean(gained, where=jnp.isfinite(gained) & (gained > 0))
    share = jnp.nan_to_num(_TEMPERATURE * typical / scales.unit, nan=1)
    return scales._replace(unit=share * scales.unit, stiffness=share * scales.stiffness)


def _candidates(node: Array, rank: Array, prices: Array, screening: Screening, pairs: Array) -> Array:
    """[K] the node's new candidates, in ascending sequence.

    Its parents are always among them. The other slots are filled in turns from several ranked lists of sources. The
    i-th source on a list has its turn at ``i * spacing``, and the earliest turns win. So a list with half the spacing
    gets about twice as many slots.
    """
    r = len(prices)
    width = screening.parents.shape[1]
    parents = screening.parents
    gains = screening.beside[node]

    # A node can change places with its nearest children first. It then needs their other parents too.
    is_child = jnp.any(parents[:r] == node, 1)
    distance = jnp.where(is_child, rank[:r] - rank[node], jnp.inf).astype(jnp.float32)
    distance = distance.at[parents[:r]].min(distance[:, None] + 0.5, mode="drop")

    is_parent = jnp.any(parents[node][:, None] == jnp.arange(r), 0)
    is_paired = jnp.any(pairs.reshape(-1, 1) == jnp.arange(r), 0)
    lists = (  # each source's merit, whether it is on the list, and the list's spacing
        (jnp.zeros(r), is_paired, 0.5),  # sources that seem to act only in pairs
        (gains, (gains > 0) & (rank[:r] < rank[node]), 1),  # parents that the table lacks
        (-distance, jnp.isfinite(distance), 1),  # children and their other parents, the nearest first
        (gains, gains > 0, 2),  # what could be a parent in another order
        (screening.alone[node], True, 3),  # what could stand in for a parent
    )
    turn = jnp.where(is_parent, 0, jnp.full(r, jnp.inf, jnp.float32))
    for merit, is_listed, spacing in lists:
        least = jnp.finfo(jnp.float32).min
        merit = jnp.fmax(merit.astype(jnp.float32), least)
        merit, best = lax.top_k(jnp.where(is_listed & jnp.isfinite(prices) & ~is_parent, merit, -jnp.inf), width)
        turns = spacing * jnp.arange(1, width + 1, dtype=jnp.float32)
        turn = turn.at[best].min(jnp.where(merit >= least, turns, jnp.inf))
    return jnp.sort(lax.top_k(-turn, width)[1])


def _for_each_table(
    function: Callable[[Array, Array, Array], Tree], situation: Situation, tables: Tables, chosen: Array | None = None
) -> Tree:
    """``function(scores [2^K], prices [K], precedes [K])`` for each node, or zeros for one that is not ``chosen``."""
    rank = situation.rank
    prices = jnp.take_along_axis(situation.prices, tables.candidates, 1)
    rows = tables.scores, prices, rank[tables.candidates] < rank[:, None]
    if chosen is None:
        return map_in_batches(lambda row: function(*row), rows, _batch_size(situation, tables))

    @one_by_one
    def if_chosen(item: tuple[Array, tuple[Array, Array, Array]]) -> Tree:
        is_chosen, row = item
        nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(function, *row))
        return lax.cond(is_chosen, lambda: function(*row), lambda: nothing)

    return map_in_batches(if_chosen, (chosen, rows), _batch_size(situation, tables))


def _batch_size(situation: Situation, tables: Tables) -> int:
    p, subset_count = tables.scores.shape
    return situation.budget.batch_size(p, _BYTES_PER_SUBSET * subset_count)
