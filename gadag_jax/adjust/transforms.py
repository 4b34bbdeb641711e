"""What is done to the columns before an objective sees them. Axes: n rows, p columns."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from gadag_jax.adjust.regression import without
from gadag_jax.adjust.rows import CHUNK_CELLS, Matrix, Rows
from gadag_jax.data.values import dense


def normal_scores(values: Matrix, weights: np.ndarray | None = None) -> Matrix:
    """Each column replaced by the normal quantiles of its ranks; ties share their mean rank, and a gap gets 0.

    A sparse column's scores are shifted so that its zeros stay 0, and it stays sparse. With ``weights`` [n], a row is
    ranked as if it were repeated that many times.
    """
    from scipy import sparse
    from scipy.special import ndtri
    from scipy.stats import rankdata

    if weights is not None:
        return _weighted_normal_scores(values, weights)
    n, p = values.shape
    if isinstance(values, np.ndarray):
        ranks = rankdata(values, axis=0, nan_policy="omit")
        return np.nan_to_num(ndtri(ranks / (np.isfinite(ranks).sum(0) + 1)))
    columns = values.tocsc()
    counts = np.diff(columns.indptr)
    scores = np.empty_like(columns.data)
    # Columns are ranked a few at a time. Ranking makes several copies, so a block gets a quarter of the usual size.
    width = max(CHUNK_CELLS // 4 // max(counts.max(), 1), 1)
    for first in range(0, p, width):
        # Only the stored values are ranked. Each column's fill the start of one row of a dense block, and infinity pads
        # the rest. The column's zeros then raise the ranks of its positive values by their number.
        stored = counts[first : first + width]
        at = slice(*columns.indptr[[first, min(first + width, p)]])
        packed = np.arange(stored.max()) < stored[:, None]
        block = np.full(packed.shape, np.inf)
        zeros = (n - stored)[:, None]
        block[packed] = columns.data[at]
        ranks = rankdata(block, axis=1) + zeros * (block > 0)
        rank_of_zero = np.sum(block < 0, 1, keepdims=True) + (zeros + 1) / 2
        at_zero = ndtri(rank_of_zero / (n + 1))
        scores[at] = ndtri(ranks[packed] / (n + 1)) - np.repeat(at_zero, stored)
    return sparse.csc_array((scores, columns.indices, columns.indptr), shape=(n, p)).tocsr()


def _weighted_normal_scores(values: Matrix, weights: np.ndarray) -> Matrix:
    from scipy import sparse
    from scipy.special import ndtri

    def scores(column: np.ndarray, cases: np.ndarray) -> np.ndarray:
        _, place = np.unique(column, return_inverse=True)
        tied = np.bincount(place, cases)
        mean_ranks = np.cumsum(tied) - (tied - 1) / 2
        return ndtri(mean_ranks / (cases.sum() + 1))[place]

    if isinstance(values, np.ndarray):
        return np.column_stack([scores(column, weights) for column in values.T])
    columns = sparse.csc_array(values, dtype=float, copy=True)
    total = weights.sum()
    for start, end in pairwise(columns.indptr):
        stored = weights[columns.indices[start:end]]
        # All zeros of the column enter as one more value.
        with_zero = scores(np.append(columns.data[start:end], 0), np.append(stored, total - stored.sum()))
        columns.data[start:end] = with_zero[:-1] - with_zero[-1]
    return columns.tocsr()


def ranked(rows: Rows) -> Rows:
    """The normal scores of the rows' values, with their design regressed out."""
    scores = Rows.centred(normal_scores(rows.values, rows.weights), rows.weights)
    return replace(without(scores, rows.design), dof_used=rows.dof_used)


def constant_columns(values: Matrix) -> np.ndarray:
    """[p] True at the constant columns.

    Values that differ by a few units in the last binary place count as equal, since a constant that was computed in
    several ways can differ so much by rounding.
    """
    low = np.ravel(dense(values.min(0)))
    high = np.ravel(dense(values.max(0)))
    return high - low <= 4 * np.spacing(np.maximum(np.abs(low), np.abs(high)))


def canonical_sequence(rows: Rows, names: list[str]) -> np.ndarray:
    """[p] the columns in a sequence that depends on their values, and not on how the table was laid out.

    They are sorted by a number that stays the same if rows or columns are shuffled, or if a column's unit changes. So a
    seed gives the same graph in all those cases. Ties are broken by the standard deviation, and then by the name.
    """
    fingerprint = np.zeros(len(names))
    for at, chunk in rows.chunks():
        chunk /= rows.deviations
        # After normal scores, all columns hold the same values, so no summary of a column alone tells them apart. Each
        # row is therefore weighted by its squared length, which depends on the other columns.
        squared_lengths = np.einsum("ij,ij->i", chunk, chunk) * rows.frequencies[at]
        fingerprint += squared_lengths @ np.abs(chunk + 1, out=chunk)
    # Rounding to float32 hides the errors that depend on the sequence in which the rows were added up.
    return np.lexsort((np.array(names), rows.deviations.astype(np.float32), fingerprint.astype(np.float32)))
