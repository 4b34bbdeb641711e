"""The edges of a ranking that no straight line describes, and that therefore have no sign.

Under ``mixed`` an edge between two numbers may be U-shaped. A fit learns that when it fits each node's distribution. A
ranking fits none, so its well-supported edges are put to the same test here.

Axes: n rows, q nodes, r sources, c columns of covariates.
"""

import numpy as np

from gadag_jax.data.values import dense
from gadag_jax.finishing.terms import further_terms
from gadag_jax.preparing.setup import Setup
from gadag_jax.results.conditionals import indicators


def bent_edges(setup: Setup, is_edge: np.ndarray) -> np.ndarray:
    """[r, q] True at the bent edges among those that ``is_edge`` [r, q] marks, and at their reverses.

    Each number is regressed on its marked parents and the covariates. As in a fit, that leaves out the rows in which an
    intervention set it, or in which it or a parent has a gap.
    """
    model = setup.model
    table = setup.table
    r, q = is_edge.shape
    levels = np.zeros(q, int) if model.levels is None else model.levels
    values = dense(table.values)[:, setup.columns]
    weights = model.rows.frequencies
    design = np.zeros((len(table), 0)) if setup.covariates is None else setup.covariates.matrix

    bent = np.zeros((r, q), bool)
    for node in np.flatnonzero(levels == 0):
        parents = np.flatnonzero(is_edge[:, node])
        rows = (weights > 0) & ~np.isnan(values[:, [node, *parents]]).any(1)
        if model.observed is not None:
            rows &= model.observed[:, node]
        has_number_as_parent = np.any(levels[parents] == 0)
        if not has_number_as_parent or not rows.any():
            continue
        columns = values[np.ix_(rows, parents)].T
        features = np.hstack([*map(indicators, columns, levels[parents]), design[rows]])
        further = further_terms(values[rows, node], weights[rows], features, columns, levels[parents])
        bent[parents[further.bent], node] = True

    bent[:, :r] |= bent[:, :r].T
    return bent
