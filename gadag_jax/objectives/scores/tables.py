"""Objectives whose sets of parents are scored once, so that the search only looks them up.

Each node has K candidates, and a table with a place for each of their 2^K subsets. A subset is a whole number, whose
bit k tells whether it holds candidate k. The promising subsets are scored before the search (``solvers.subsets`` says
which, and ``search.tabulation`` when). A node's score in any order is then the best score among the subsets whose
members all precede it (Teyssier and Koller, 2005). So the search is equally fast, however costly one score is.

A node has two lists of candidates here: its table's, and the search's working set, which the argument ``candidates``
holds. ``_in_table`` translates between them. A penalty of 0 marks a required parent, and infinity a barred one.

Axes: p nodes, r sources, K candidates in a table, M sets on its shortlist, W sources in the search's working set.
"""

import math
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array, lax

from gadag_jax.compute.batches import one_by_one
from gadag_jax.objectives import starts
from gadag_jax.objectives.base import Fit, Sample, SetScore, Survey
from gadag_jax.objectives.objective import Bound, Objective
from gadag_jax.objectives.scores import bic
from gadag_jax.objectives.solvers.lines import Lines, least_squares, weights_of
from gadag_jax.objectives.solvers.pairs import hidden_pairs
from gadag_jax.objectives.solvers.surveys import situations
from gadag_jax.objectives.starts import Start

MOST_CANDIDATES = 12  # K, and so the most parents that a search finds for a node. Each further one doubles the tables
# M. A move of the search reads only these sets, which is far cheaper than reading all 2^K. With 32, three samples of
# hailfinder have 125 wrong edges, against 96.
_SHORTLIST = 256
_DECISIVE_GAIN = 1e3  # a score per row above any real gain. Infinity cannot serve, since it marks a barred source


class Tables(NamedTuple):
    """Each node's candidate parents, and the scores of their subsets as far as they are known."""

    candidates: Array  # [p, K] sources
    scores: Array  # [p, 2^K] of each subset, without any penalty; NaN if it has not been scored
    shortlist: Array  # [p, M] the subsets that are likeliest to be the best in some order


class Tabulated(NamedTuple):
    """What ``prepare`` adds to the sample."""

    tables: Tables
    price: Array  # [] of an edge, for each unit of ``lam``
    pairs: Array  # [p, PAIRS, 2] pairs of sources that seem to predict the node jointly but not singly; -1 for none
    data: Any  # whatever arrays the score of a set needs


class FitLines(Protocol):
    """The node's least-squares fit on the ``chosen`` [W] of its ``candidates`` [W]."""

    def __call__(self, sample: Sample, node: Array, candidates: Array, chosen: Array, /) -> Lines: ...


def objective(name: str, set_score: SetScore, fit_lines: FitLines = least_squares) -> Objective:
    """An objective that chooses parents by ``set_score``. ``fit_lines`` only gives weights to the chosen edges."""
    return Objective(
        name=name,
        solve=Bound(solve, set_score, fit_lines),
        survey=survey,
        gains=gains,
        set_score=set_score,
        edge_price=_edge_price,
        prepare=with_empty_tables,
        needs_rows=True,
        needs_raw=True,
        weighs_rows=True,
        starts=_starts,
        effort=_effort,
        room=1.0,
        least_width=_least_width,
        equivalence_class=True,
        decisive=bic.decisive,
    )


def table_width(sample: Sample) -> int:
    """K, the number of candidates in each node's table."""
    return min(MOST_CANDIDATES, sample.gram.sources)


def with_empty_tables(sample: Sample, data: Any = None, price_share: float = 1.0) -> Sample:
    """The sample before any set is scored. An edge will cost ``price_share * lam * log(n) / n``."""
    p = len(sample.gram.scale)
    width = table_width(sample)
    tables = Tables(
        candidates=jnp.tile(jnp.arange(width, dtype=jnp.int32), (p, 1)),
        scores=jnp.full((p, 2**width), jnp.nan, sample.gram.variance.dtype),
        shortlist=jnp.zeros((p, min(_SHORTLIST, 2**width)), jnp.int32),
    )
    price = price_share * jnp.log(sample.gram.n) / sample.gram.n
    return sample._replace(extra=Tabulated(tables, price, hidden_pairs(sample), data))


def with_tables(sample: Sample, tables: Tables) -> Sample:
    """The same sample with other tables."""
    return sample._replace(extra=sample.extra._replace(tables=tables))


def members_of(subsets: Array, width: int) -> Array:
    """[..., K] True at the candidates that each of the ``subsets`` [...] holds."""
    return (subsets[..., None] >> jnp.arange(width, dtype=jnp.int32)) & 1 == 1


def subset_of(members: Array) -> Array:
    """[...] the subsets that hold these ``members`` [..., K]."""
    return jnp.sum(members << jnp.arange(members.shape[-1], dtype=jnp.int32), -1, dtype=jnp.int32)


def with_prices(scores: Array, subsets: Array, prices: Array) -> Array:
    """[M] the ``scores`` of the ``subsets`` plus their members' ``prices`` [K]. An unscored set gets infinity."""
    for slot in range(len(prices)):
        scores += jnp.where(subsets >> slot & 1 == 1, prices[slot], 0)
    return jnp.where(jnp.isnan(scores), jnp.inf, scores)


def holds(subsets: Array, others: Array) -> Array:
    """Whether each of the ``subsets`` holds all members of the ``others``."""
    return subsets & others == others


def survey(sample: Sample, node: Array, candidates: Array, count: Array, penalty: Array) -> Survey:
    """Score the node's moves by looking up the best set on its shortlist for each set of allowed parents.

    No regression is run, so the fit's weights are just 1 at its parents. Its ``detail`` is the subset that is allowed.
    """
    tables = sample.extra.tables
    width = len(candidates)
    bits, prices = _in_table(sample, node, candidates, penalty)
    required = jnp.sum(jnp.where(penalty == 0, bits, 0))
    subsets = tables.shortlist[node]
    totals = with_prices(tables.scores[node, subsets], subsets, prices)
    # Sets that lack a required parent are ruled out. The empty set is only made very costly, so that some score is
    # finite even if the working set does not yet hold all required parents.
    ruled_out = jnp.where(subsets == 0, totals + _DECISIVE_GAIN, jnp.inf)
    totals = jnp.where(holds(subsets, required), totals, ruled_out)

    allowed = jnp.sum(jnp.where(situations(count, width), bits, 0), 1) | required  # [2 W + 1]
    possible = jnp.where(holds(allowed[:, None], subsets), totals, jnp.inf)  # [2 W + 1, M]
    scores = possible.min(1)
    is_parent = subsets[possible[count].argmin()] & bits != 0
    now = Fit(scores[count], is_parent.astype(penalty.dtype), sample.gram.scale[node] ** 2, detail=allowed[count])
    return Survey(scores[: width + 1], scores[width + 1 :] - scores[count], now)


def gains(sample: Sample, node: Array, candidates: Array, fit: Fit, penalty: Array) -> Array:
    """[r] the best score without each source, less the best with it. Minus infinity at sources that the table lacks.

    The other parents may be any of the subset ``fit.detail``. A required parent gets the highest gain.
    """
    tables = sample.extra.tables
    own = tables.candidates[node]
    subsets = tables.shortlist[node]
    totals = with_prices(tables.scores[node, subsets], subsets, penalty[own] * sample.extra.price)
    bits = 1 << jnp.arange(len(own), dtype=jnp.int32)[:, None]
    possible = jnp.where(holds(fit.detail | bits, subsets), totals, jnp.inf)  # [K, M]
    without = jnp.where(holds(subsets, bits), jnp.inf, possible).min(1)
    within = jnp.where(holds(subsets, bits), possible, jnp.inf).min(1)
    gain = jnp.clip(jnp.nan_to_num(without - within), -_DECISIVE_GAIN, _DECISIVE_GAIN)
    return jnp.where(penalty == 0, _DECISIVE_GAIN, jnp.full_like(penalty, -jnp.inf).at[own].set(gain))


def solve(
    set_score: SetScore,
    fit_lines: FitLines,
    sample: Sample,
    node: Array,
    candidates: Array,
    penalty: Array,
    start: Array,
) -> Fit:
    """The fit of the best allowed set in the node's whole table.

    If no scored set holds all the required parents, the node gets just the required ones, and they are scored here.
    """
    scores = sample.extra.tables.scores[node]
    bits, prices = _in_table(sample, node, candidates, penalty)
    required = penalty == 0
    subsets = jnp.arange(len(scores), dtype=jnp.int32)
    totals = with_prices(scores, subsets, prices)
    totals = jnp.where(holds(subsets, jnp.sum(jnp.where(required, bits, 0))), totals, jnp.inf)
    found = jnp.isfinite(totals.min()) & jnp.all(~required | (bits != 0))
    chosen = jnp.where(found, subsets[totals.argmin()] & bits != 0, required)

    score, losses = one_by_one(partial(_score_and_losses, set_score))(sample, node, candidates, chosen, bits)
    lines = fit_lines(sample, node, candidates, chosen)
    weights = weights_of(sample, node, candidates, lines, losses)
    paid = jnp.sum(jnp.where(chosen, penalty, 0)) * sample.extra.price
    # Sources outside the working set count as allowed, so that ``gains`` can find two parents that only help together.
    is_barred = (candidates[:, None] == sample.extra.tables.candidates[node]).any(0) & jnp.isinf(prices)
    return Fit(score + paid, jnp.where(chosen, weights, 0), lines.variance, detail=subset_of(~is_barred))


def _in_table(sample: Sample, node: Array, candidates: Array, penalty: Array) -> tuple[Array, Array]:
    """Match the working set's ``candidates`` [W] with the table's.

    It returns each working candidate's bit in the table's subsets [W], which is 0 if it is barred or not in the table,
    and the price of each of the table's candidates [K], which is infinite if it is barred or not in the working set.
    """
    same = (candidates[:, None] == sample.extra.tables.candidates[node]) & jnp.isfinite(penalty)[:, None]
    return subset_of(same), jnp.where(same, penalty[:, None], jnp.inf).min(0) * sample.extra.price


def _score_and_losses(
    set_score: SetScore, sample: Sample, node: Array, candidates: Array, chosen: Array, bits: Array
) -> tuple[Array, Array]:
    """The score of the ``chosen`` [W], and [W] how much it rises without each. What the table lacks is scored now."""
    table = sample.extra.tables.scores[node]
    width = len(candidates)
    sets = chosen & ~jnp.eye(width + 1, width, dtype=bool)  # [W + 1, W] without each candidate, and last with all
    listed = jnp.all(~sets | (bits != 0), 1)
    scores = jnp.where(listed, table[jnp.sum(jnp.where(sets, bits, 0), 1)], jnp.nan)
    due = jnp.isnan(scores) & jnp.append(chosen, True)
    places = jnp.flatnonzero(due, size=width + 1)

    def score_next(index: Array, scores: Array) -> Array:
        place = places[index]
        return scores.at[place].set(set_score(sample, node, candidates, sets[place]).astype(scores.dtype))

    scores = lax.fori_loop(0, due.sum(), score_next, scores)
    return scores[-1], scores[:-1] - scores[-1]


def _edge_price(sample: Sample) -> Array:
    return sample.extra.price


def _starts(n: int, r: int, forest: bool) -> tuple[Start, ...]:
    """Only the cheapest starting order: the others rest on correlations, which say little about an arbitrary score."""
    return (starts.greedy_order,)


def _effort(r: int) -> float:
    """About 160 rounds at any size, since lookups are cheap. On 223 nodes, that halves the gap to the best score."""
    return max(math.sqrt(r) / 4, 1)


def _least_width(r: int) -> int:
    """The working set must have room for all of a table's candidates."""
    return MOST_CANDIDATES
