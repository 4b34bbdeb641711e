"""Gaps in a table of numbers, drawn from their distribution given the rest of their row under a linear graph.

Axes: n rows, q nodes, E edges.
"""

import numpy as np

from gadag_jax.adjust.rows import Matrix
from gadag_jax.data.table import Table
from gadag_jax.data.values import dense, not_finite


def any_in(table: Table) -> bool:
    """Whether the table has gaps that the model is to allow for."""
    return table.missing == "model" and not_finite(table.values) is not None


def roughly_filled(table: Table) -> Matrix:
    """The values, with each gap at its column's mean or, in a category, at the commonest level."""
    if not any_in(table):
        return table.values
    values = dense(table.values)
    return np.where(np.isnan(values), np.nanmean(values, 0) * ~np.isin(table.names, list(table.levels)), values)


def normal_scores(table: Table) -> np.ndarray:
    """[n, p] the normal quantiles of the ranks among the values that are there, and 0 in the gaps."""
    from scipy.special import ndtri
    from scipy.stats import rankdata

    ranks = rankdata(dense(table.values), axis=0, nan_policy="omit")
    return np.nan_to_num(ndtri(ranks / (np.isfinite(ranks).sum(0) + 1)))
