"""The data that the ``stacked`` ranking reads, called a *view* of the table, and the regressions that it makes on them.

Axes: n rows, q nodes, r sources.
"""

from dataclasses import replace

import numpy as np

from gadag_jax.adjust.rows import Rows
from gadag_jax.genes.knockouts import unset
from gadag_jax.genes.stacking import Tasks
from gadag_jax.objectives.scores.bic import BIC
from gadag_jax.preparing.limits import barred_against
from gadag_jax.preparing.model import Model
from gadag_jax.preparing.setup import Setup
from gadag_jax.search.problem import Limits

_EVENNESS = 0.03  # a source with unevenly spread values loses at most this share of its gain, so only near ties turn
_EVENNESS_ROWS = 2000  # enough to show the shape of a distribution, and few enough to rank quickly


def view_of(model: Model, rows: Rows) -> Model:
    """A model of these rows in which all nodes share one Gram matrix, even if there are interventions.

    A node's regression should ignore the rows in which an intervention set it. That would take a matrix for each such
    node. Instead, its column gets a copy in which those values are replaced by the mean of the others. The copy is
    regressed, and the original serves as a source.
    """
    if model.observed is not None:
        targeted = np.flatnonzero(~model.observed.all(0))
        copies, _ = unset(rows.select(targeted), *np.nonzero(~model.observed[:, targeted]))
        rows = rows.recentred().beside(copies)
    # The sparse fits use half of the rows, and so bear half of the degrees of freedom that the covariates have used.
    rows = replace(rows, dof_used=rows.dof_used // 2)
    return replace(model, objective=BIC, rows=rows, observed=None, limits=Limits(), divisor=None)


def tasks_of(setup: Setup) -> Tasks:
    """The regressions to make on a view: one for each node.

    In a time course, the first r nodes are the sources at the time before, and are not regressed.
    """
    model = setup.model
    q = len(setup.columns)
    r = setup.model.sources
    nodes = np.arange(q, dtype=np.int32)
    factors = model.limits.factors
    first = 0 if setup.steps is None else r
    if model.observed is not None:
        targeted = ~model.observed.all(0)
        nodes[targeted] = q + np.arange(targeted.sum())  # their copies follow the q columns
    if setup.order is not None and setup.steps is None:
        factors = barred_against(factors, setup.order, r)
    itself = np.minimum(np.arange(q - first, dtype=np.int32), r)
    if factors is not None:
        factors = factors[first:].astype(np.float32)
    return Tasks(nodes[first:], itself, _tie_break(setup), factors)


def _tie_break(setup: Setup) -> np.ndarray:
    """[r] factors just below 1 on the sources' gains, which are highest where a source's values are spread evenly.

    A regulator and a gene that follows it monotonically have the same ranks, and so fit any third gene equally well.
    But a response that saturates has many values near its limits. So of the two, the one with the more even spread is
    more likely the cause. Evenness is measured as the correlation of the values with their ranks.
    """
    from scipy.stats import rankdata

    model = setup.model
    some = np.sort(model.drawn(setup.key)[:_EVENNESS_ROWS])
    values = model.rows.take(some).select(np.arange(model.sources)).block()
    ranks = rankdata(values, axis=0) - (len(some) + 1) / 2
    evenness = np.sum(values * ranks, 0) / np.sqrt(np.sum(values**2, 0) * np.sum(ranks**2, 0) + 1e-300)
    return (1 + _EVENNESS * (evenness - 1)).astype(np.float32)
