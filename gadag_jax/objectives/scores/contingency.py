"""The score for data that hold only categories, from each node's counts at every combination of its parents' levels.

A node's *family* is the node with its parents. The node's score is that of the family's contingency table, less that
of the parents' table. A table scores ``2 / n * (regret - log-likelihood)``, where the *regret* is a penalty that grows
with the number of cells. This is the quotient normalised maximum likelihood of Silander, Leppä-aho, Jääsaari and Roos
(2018). It has no prior to choose, and scores equivalent graphs alike. Each edge has a price too, and covariates are
parents of every node.

Axes: n rows, p nodes, K candidates.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import xlogy

from gadag_jax.objectives.base import Sample
from gadag_jax.objectives.scores import tables

# The most combinations of the covariates' values that this score takes. The cells of every contingency table are
# multiplied by their number, so with many of them few rows would be left in each cell.
MOST_STRATA = 16
# An edge costs this share of its price under ``bic``, since the regret already penalises its cells. Three samples of
# 1,000 rows from alarm have 29 wrong edges, and 32 at the full price.
_PRICE_SHARE = 0.5
# The next two choose among three ways to compute the same log-likelihood, and so change only the time and the memory.
_FEW_CELLS = 512  # up to this size, which covers most tables, it is summed over the cells and not over the rows
_CELLS_PER_ROW = 16  # a table with more cells per row is mostly empty, so only the cells that occur are stored


class Codes(NamedTuple):
    """The data as whole numbers."""

    codes: Array  # [p + 1, n] each row's level of each node, and last its stratum of the covariates
    sizes: Array  # [p + 1] how many levels each has
    # [n] each row's frequency, as a multiple of ``unit``. Unlike floats, integers give the same sum in any order.
    weights: Array
    unit: Array  # [] a power of 2, so that whole frequencies are exact


def prepare(sample: Sample) -> Sample:
    """Add the ``Codes`` to the sample, and empty lookup tables for the scores of sets of parents."""
    strata = jnp.zeros(sample.raw.shape[1], jnp.int32)
    if len(sample.design):
        # Rows that only pad the table take a real row's stratum, so that they make none of their own.
        real_row = sample.frequencies.argmax()
        design = jnp.where(sample.frequencies > 0, sample.design, sample.design[:, real_row, None])
        _, strata = jnp.unique(design, return_inverse=True, axis=1, size=MOST_STRATA)
        strata = strata.ravel()
    codes = jnp.vstack([sample.raw, strata]).astype(jnp.int32)
    unit = 2 ** (jnp.ceil(jnp.log2(sample.gram.n)) - 30)  # all weights then sum to about 2^30 at most, and fit int32
    weights = jnp.round(sample.frequencies / unit).astype(jnp.int32)
    # Only the first column of ``levels`` is read from here on. Dropping the rest lets data with other numbers of levels
    # reuse the compiled programs.
    sample = sample._replace(levels=sample.levels[:, :1])
    return tables.with_empty_tables(sample, Codes(codes, codes.max(1) + 1, weights, unit), _PRICE_SHARE)


def set_score(sample: Sample, node: Array, candidates: Array, chosen: Array) -> Array:
    """The node's score with the ``chosen`` [K] of its ``candidates`` [K] as parents, without the edges' prices."""
    data = sample.extra.data
    dtype = sample.gram.variance.dtype
    parents = candidates[jnp.flatnonzero(chosen, size=len(chosen))]
    # The number of cells in the parents' table. It is a float, since it can be too large for an integer.
    cells = jnp.prod(jnp.where(chosen, data.sizes[candidates], 1).astype(dtype)) * data.sizes[-1]
    levels = data.sizes[node]
    weights = jnp.where(sample.observed[node], data.weights, 0)
    room = _CELLS_PER_ROW * len(weights)

    def cell_of_rows(renumber: bool) -> tuple[Array, Array]:
        """[n] each row's cell in the table of the parents, and in that of the family."""

        def crossed(cell: Array, variable: Array) -> Array:
            """[n] each row's cell once the table has a further axis for this variable."""
            cell = cell * data.sizes[variable] + data.codes[variable]
            return _renumbered(cell) if renumber else cell

        cell = lax.fori_loop(0, chosen.sum(), lambda index, cell: crossed(cell, parents[index]), data.codes[-1])
        return cell, crossed(cell, node)

    def by_cells() -> Array:
        """The log-likelihood, in ``unit``: the sum over cells of count * log(count / the parents' count)."""
        _, family_cell = cell_of_rows(renumber=False)
        family = _tally(family_cell, weights, _FEW_CELLS)
        given = jnp.arange(_FEW_CELLS) // levels  # for each cell of the family's table, its cell in the parents' table
        counts = family.astype(dtype)
        totals = _tally(given, family, _FEW_CELLS)[given].astype(dtype)
        return jnp.sum(xlogy(counts, counts / jnp.maximum(totals, 1)))

    def by_rows(renumber: bool) -> Array:
        """The same, as a sum over rows. With ``renumber``, only the cells that occur get a number."""
        totals, counts = (_tally(cell, weights, room)[cell].astype(dtype) for cell in cell_of_rows(renumber))
        return jnp.sum(xlogy(weights.astype(dtype), counts / jnp.maximum(totals, 1)))

    way = jnp.where(cells * levels <= _FEW_CELLS, 0, jnp.where(cells * levels <= room, 1, 2))
    ways = [by_cells, lambda: by_rows(renumber=False), lambda: by_rows(renumber=True)]
    log_likelihood = data.unit * lax.switch(way, ways)
    rows = sample.gram.kept[node]
    return 2 * (regret_of(cells * levels, rows) - regret_of(cells, rows) - log_likelihood) / sample.gram.n


def regret_of(cells: Array, rows: Array) -> Array:
    """The regret of a multinomial: the log of the sum, over all possible samples, of their maximum likelihoods.

    This is Szpankowski and Weinberger's (2012) approximation, which uses c = (1 + sqrt(1 + 4 / ratio)) / 2. In a huge
    table c is close to 1, so the formula is written in ``excess`` = c - 1, which loses no precision there.
    """
    ratio = cells / rows
    excess = 2 / ratio / (1 + jnp.sqrt(1 + 4 / ratio))
    per_row = ratio * jnp.log1p(excess) + jnp.log1p(1 / excess) - 1 / (1 + excess)
    return rows * per_row - jnp.log1p(excess + 2 / ratio) / 2


def _tally(cell: Array, weights: Array, size: int) -> Array:
    """[size] the sum of the ``weights`` in each cell, where ``cell`` says to which cell each weight belongs."""
    # In a batch, each way of counting also runs on the tables that are too large for it, and must stay in bounds.
    # Clipping the indices here takes half as long as the scatter's own bounds checks.
    cell = jnp.minimum(cell.astype(jnp.uint32), size - 1)
    return jnp.zeros(size, weights.dtype).at[cell].add(weights, mode="promise_in_bounds")


def _renumbered(cell: Array) -> Array:
    """[n] new numbers, all below n, for the rows' cells. Two rows share a new number just if they shared the old."""
    return jnp.searchsorted(jnp.sort(cell), cell).astype(cell.dtype)


CONTINGENCY = tables.objective("mixed", set_score)._replace(prepare=prepare, takes_categories=True)
