"""The score of a table of categories alone: each node's counts, for every combination of its parents' levels.

The score of a node is that of the table of its family, less that of the table of its parents. A table's is -2 / n times
its log-likelihood, plus the most that so many cells could gain by chance: the quotient normalised maximum likelihood of
Silander, Leppä-aho, Jääsaari and Roos (2018). It has no prior to choose, and scores equivalent graphs alike. Each edge
has a price too, and covariates are parents of every node.

Axes: n rows, p nodes, r sources, K candidates,
M slots for parents, S partners, J = 1 + M + S sets of parents.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from gadag_jax.objectives import stepwise, tallies
from gadag_jax.objectives.base import Fit, Sample, Survey
from gadag_jax.objectives.batching import one_by_one
from gadag_jax.objectives.mixed import MIXED

MOST_STRATA = 16  # combinations of the covariates' values
_PRICE_SHARE = 0.5  # of an edge's price under ``bic``: the marginal likelihood has paid for the parameters already
_MOST_PARENTS, _MOST_CELLS = 8, 2**14  # of a node's table: they bound a step's time, and few samples fill more
_DROPS = slice(1, _MOST_PARENTS + 1)  # of the sets, those that lack a parent
_PARTNERS = 3
_SCAN_WORK, _LEAST_SCANNED = 1e10, 256  # rows x p x r^2 in the search for partners, or about a second; and rows
_FAINT = 0.1  # of a pair's joint association with a node: a member that shows more by itself needs no partner


class Counts(NamedTuple):
    """What ``prepare`` adds to the sample."""

    bits: tallies.Bits  # of the p nodes, then the covariates' stratum, and last a constant
    counted: Array  # [p, W] the rows that count for each node
    partners: Array  # [p, S] sources that tell of the node only together with another; -1 for none


class Neighbours(NamedTuple):
    """A set of parents, and those that are one step away. Slot K stands for none."""

    score: Array  # []
    parents: Array  # [M] slots, ascending
    toggled: Array  # [J] the slot that each set differs in: none, then a parent that it lacks, then a partner it has
    changes: Array  # [J, K + 1] of the score, for each set with one more candidate
    explained: Array  # [M] by each parent given the others, in twice the log-likelihood for a row


def prepare(sample: Sample) -> Sample:
    real = jnp.arange(sample.raw.shape[1]) < sample.gram.n
    # Padding takes the first row's stratum, so that it makes none of its own.
    design = jnp.where(real, sample.design, sample.design[:, :1])
    constant = jnp.zeros(len(real), jnp.int32)
    strata = jnp.unique(design, return_inverse=True, axis=1, size=MOST_STRATA)[1].ravel() if len(design) else constant
    codes = jnp.vstack([sample.raw.astype(jnp.int32), strata.astype(jnp.int32), constant])
    bits = tallies.bits_of(codes, max(sample.levels.shape[1], MOST_STRATA if len(design) else 1))
    return sample._replace(extra=Counts(bits, tallies.packed(sample.observed), partners_of(sample)))


def partners_of(sample: Sample) -> Array:
    """[p, S] for each node, members of the pairs that are most associated with it jointly but not singly, as in XOR.

    No step of one parent leads to such a pair. So all triples are screened once, by the third moment of the
    indicators of their commonest levels, on rows spread over the table.
    """
    (p, height), n, r = sample.raw.shape, sample.gram.n, sample.gram.sources
    most = min(max(int(_SCAN_WORK / (p * r**2)), _LEAST_SCANNED), height)
    rows = (jnp.arange(most) * jnp.maximum(n / most, 1)).astype(jnp.int32)
    real, count = rows < n, jnp.minimum(n, most).astype(jnp.float32)
    commonest = ((sample.raw[:, rows] == 0) & real).astype(jnp.float32)
    centred = (commonest - commonest.sum(1, keepdims=True) / count) * real
    sources = centred[:r]
    by_chance = 6 * jnp.log(jnp.float32(r)) + 4  # a chi-squared that hardly one in r^3 triples exceeds

    def evidence(left: Array, right: Array) -> Array:
        return jnp.nan_to_num((left @ right.T) ** 2 / (left**2 @ right.T**2))

    def of_node(node: Array) -> Array:
        single, joint = evidence(centred[node], sources), evidence(centred[node] * sources, sources)
        others = jnp.arange(r) != node
        hidden = jnp.triu(others & others[:, None], 1) & (jnp.maximum(single, single[:, None]) < _FAINT * joint + 4)
        best, partner = lax.top_k(jnp.where(hidden, joint, 0).max(1), min(_PARTNERS, r))
        return jnp.where(best > by_chance, partner, -1)

    return lax.map(of_node, jnp.arange(p))


def solve(sample: Sample, node: Array, candidates: Array, penalty: Array, start: Array) -> Fit:
    """Stepwise selection among the start's parents, and then among all."""
    return _select(sample, node, candidates, penalty, (start == 0).astype(jnp.int32), jnp.int32(2))[1]


def survey(sample: Sample, node: Array, candidates: Array, count: Array, penalty: Array) -> Survey:
    """A toggle is one step, which may exchange a parent for another."""
    size = len(candidates)
    nested, now = _select(sample, node, candidates, penalty, jnp.arange(size, dtype=jnp.int32), count)
    toggled, changes = now.detail.toggled, now.detail.changes
    precedes = (jnp.arange(size + 1) < count).at[size].set(True)
    toggles = jnp.where(precedes[toggled, None], changes, jnp.inf).min(0)
    of_set = jnp.where(precedes, changes, jnp.inf).min(1)
    toggles = jnp.where(precedes, 0, jnp.minimum(toggles.at[toggled].min(of_set), 0))
    return Survey(nested, toggles.at[now.detail.parents].set(of_set[_DROPS])[:size], now)


@one_by_one
def gains(sample: Sample, node: Array, candidates: Array, fit: Fit, penalty: Array) -> Array:
    """Exact: the best step that brings each source in, and what each parent's loss would cost."""
    r = len(penalty)
    parents = jnp.append(candidates, r)[fit.detail.parents]
    _, _, toggled, changes, _ = _neighbours(sample, node, jnp.arange(r, dtype=jnp.int32), penalty, parents)
    gain = -changes.min(0).at[toggled].min(changes.min(1))
    return gain.at[parents].set(changes[_DROPS, r])[:r]


@one_by_one
def _select(
    sample: Sample, node: Array, candidates: Array, penalty: Array, stage: Array, count: Array
) -> tuple[Array, Fit]:
    """``stepwise.by_stages``, where a step adds a parent, drops one, exchanges one, or adds a partner and another."""
    size = len(candidates)
    stage, required = jnp.append(stage, 0), jnp.append(penalty == 0, False).astype(penalty.dtype)

    def assess(parents: Array) -> tuple[stepwise.Steps, Neighbours]:
        found = _neighbours(sample, node, candidates, penalty, parents)
        drops = jnp.isin(found.toggled, parents)
        bonus = stepwise.URGENT * (required + (jnp.where(drops, -1, 1) * required[found.toggled])[:, None])
        needs = jnp.maximum(stage, jnp.where(drops, 0, stage[found.toggled])[:, None])
        return stepwise.Steps(found.score, (bonus - found.changes).ravel(), needs.ravel()), found

    def take(parents: Array, found: Neighbours, step: Array, due: Array) -> Array:
        which, slot = jnp.divmod(step, size + 1)
        new = jnp.append(_toggle(parents, found.toggled[which], size), slot)
        return jnp.where(due, jnp.sort(new)[:_MOST_PARENTS], parents)

    nested, found = stepwise.by_stages(assess, take, jnp.full(_MOST_PARENTS, size, jnp.int32), size, count)
    weights = jnp.zeros_like(penalty).at[found.parents].set(stepwise.strength_of(found.explained), mode="drop")
    return nested, Fit(found.score, weights, sample.gram.scale[node] ** 2, found)


def _neighbours(sample: Sample, node: Array, candidates: Array, penalty: Array, parents: Array) -> Neighbours:
    """The scores of all steps from these ``parents`` [M], which are slots among the candidates."""
    (bits, counted, partners), size = sample.extra, len(candidates)
    stratum, constant = len(bits.sizes) - 2, len(bits.sizes) - 1
    variables = jnp.append(candidates, constant)
    prices = jnp.append(penalty, 0) * _PRICE_SHARE * jnp.log(sample.gram.n) / sample.gram.n
    tried = jnp.isfinite(prices).at[parents].set(False).at[size].set(True)

    matches = (variables == partners[node][:, None]) & tried
    partners = jnp.where(matches.any(1), matches.argmax(1), size)
    toggled = jnp.concatenate([jnp.array([size]), parents, partners]).astype(jnp.int32)
    sets = _toggle(parents, toggled, size)  # [J, M + 1]
    given = jnp.column_stack([variables[sets], jnp.full_like(toggled, stratum)])
    cells = bits.sizes[given].astype(prices.dtype).prod(1) * bits.sizes[node]
    used = ((toggled < size) & (cells <= _MOST_CELLS)).at[0].set(True)

    tables = jnp.vstack([jnp.column_stack([jnp.full_like(toggled, first), given]) for first in (node, constant)])
    rows = sample.gram.kept[node]
    family, alone = jnp.split(
        tallies.entropies(bits, counted[node], rows, tables, jnp.tile(used, 2), variables, tried), 2
    )
    crossed = cells[:, None] * bits.sizes[variables]
    misfit = 2 * rows * (family - alone) / sample.gram.n
    regret = 2 * (regret_of(crossed, rows) - regret_of(crossed / bits.sizes[node], rows)) / sample.gram.n
    scores = misfit + regret + prices[sets].sum(1)[:, None] + prices

    slots = jnp.arange(size + 1)
    fits = (crossed <= _MOST_CELLS) & (slots != toggled[:, None])
    allowed = used[:, None] & tried & (fits | (slots == size))
    allowed &= jnp.sum(sets < size, 1)[:, None] + (slots < size) <= _MOST_PARENTS
    changes = jnp.where(allowed, scores - scores[0, size], jnp.inf)
    return Neighbours(scores[0, size], parents, toggled, changes, misfit[_DROPS, size] - misfit[0, size])


def regret_of(cells: Array, rows: Array) -> Array:
    """The logarithm of the sum of all samples' maximum likelihoods, by Szpankowski and Weinberger's (2012) formula."""
    ratio = cells / rows
    root = (1 + jnp.sqrt(1 + 4 / ratio)) / 2
    return rows * (ratio * jnp.log(root) - jnp.log1p(-1 / root) - 1 / root) - jnp.log(root + 2 / ratio) / 2


def _toggle(parents: Array, slot: Array, none: int) -> Array:
    """[..., M + 1] the parents without each ``slot`` [...] that is among them, or else with it."""
    same = parents == slot[..., None]
    added = jnp.where(same.any(-1), none, slot)
    return jnp.concatenate([jnp.where(same, none, parents), added[..., None]], -1)


CONTINGENCY = MIXED._replace(solve=solve, survey=survey, gains=gains, prepare=prepare)
