"""Missing values in a table of numbers, drawn from their distribution given the rest of their row.

That distribution comes from a linear Gaussian graph. ``choosing/gaps.py`` alternates between learning the graph from
the filled table and drawing the gaps anew, which is stochastic EM.

Axes: n rows, p columns, q nodes, c columns of a design.
"""

from typing import NamedTuple

import numpy as np

from gadag_jax.adjust.rows import Matrix
from gadag_jax.data.table import Table
from gadag_jax.data.values import dense, not_finite

# Passes of Gibbs sampling after each refit. One is too few where neighbours in the graph are missing in the same row,
# since each is drawn close to the other's last value.
_SWEEPS = 3
_RIDGE = 1e-6  # added to sums of squares of standardised values, so that copies of a column leave a fit solvable


class Draws(NamedTuple):
    """A table whose gaps are drawn again and again."""

    random: np.random.Generator
    values: np.ndarray  # [q, n] with the last draws in the gaps
    gaps: np.ndarray  # [q, n] True where a value is missing
    observed: np.ndarray  # [q, n] False where an intervention set the value
    design: np.ndarray  # [c, n] a constant, and the covariates


def any_in(table: Table) -> bool:
    """Whether the table has gaps that the model is to allow for."""
    return table.missing == "model" and not_finite(table.values) is not None


def roughly_filled(table: Table) -> Matrix:
    """The values, with each gap at its column's mean or, in a category, at the commonest level."""
    if not any_in(table):
        return table.values
    values = dense(table.values)
    return np.where(np.isnan(values), np.nanmean(values, 0) * ~np.isin(table.names, list(table.levels)), values)


def redraw(draws: Draws, parents: list[np.ndarray], price: float) -> None:
    """One step of stochastic EM, in place: refit each node on its parents, and draw the gaps anew by Gibbs sampling.

    Values that are drawn under an edge fit that edge, even if it is false. So each edge's gain is multiplied by the
    share of the rows in which both of its ends were measured. A node loses its weakest parent if that leaves less than
    the ``price``, which is in twice the log-likelihood.

    Args:
        draws: the table, whose ``values`` are changed.
        parents: each node's parents. The list is changed where one is dropped.
        price: of an edge.
    """
    random, values, gaps, observed, design = draws
    q = len(parents)
    errors = np.zeros_like(values)  # [q, n] each node's residuals
    precisions = np.zeros(q)  # the inverse of their variance
    # For each node, the residuals in which its value occurs, with its coefficient there: its own, and its children's.
    weights = [{node: 1.0} for node in range(q)]
    for node, own in enumerate(parents):
        causes = np.vstack([values[own], design])
        counts = observed[node]
        inverse = np.linalg.inv(causes * counts @ causes.T + _RIDGE * np.eye(len(causes)))
        slopes = inverse @ (causes @ (values[node] * counts))
        errors[node] = (values[node] - slopes @ causes) * counts
        precisions[node] = max(counts.sum() - len(causes), 1) / (errors[node] @ errors[node] + _RIDGE)
        for parent, slope in zip(own, slopes, strict=False):
            weights[parent][node] = -slope
        explained = (slopes**2 / inverse.diagonal())[: len(own)]  # the sum of squares that each parent alone explains
        both_measured = np.mean(~(gaps[own] | gaps[node]), 1)
        worth = explained * precisions[node] * both_measured
        if worth.min(initial=np.inf) < price:
            parents[node] = np.delete(own, worth.argmin())

    # Given all other values, a missing one is Gaussian. Its log density is a sum of the squared residuals that it
    # enters, so the curvature of that sum is its precision, and one Newton step leads to its mean.
    for node in np.tile(np.flatnonzero(gaps.any(1)), _SWEEPS):
        rows = np.flatnonzero(gaps[node])
        touched = list(weights[node])
        at = np.ix_(touched, rows)
        slopes = np.array(list(weights[node].values()))[:, None] * observed[at]
        # A value that an intervention set does not depend on its parents, and gets a standard normal prior instead.
        was_set = ~observed[node, rows]
        precision = precisions[touched] @ slopes**2 + was_set
        gradient = precisions[touched] @ (slopes * errors[at]) + was_set * values[node, rows]
        change = (random.standard_normal(len(rows)) * np.sqrt(precision) - gradient) / precision
        values[node, rows] += change
        errors[at] += slopes * change
