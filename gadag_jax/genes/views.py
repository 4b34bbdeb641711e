"""The tables that the ``stacked`` ranking regresses. Axes: n rows, q nodes, r sources."""

from dataclasses import replace

import numpy as np

from gadag_jax.adjust import transforms
from gadag_jax.adjust.rows import Rows
from gadag_jax.data.table import is_sparse
from gadag_jax.genes.stacking import Tasks
from gadag_jax.model.limits import barred_against
from gadag_jax.model.model import Model
from gadag_jax.model.setup import Setup
from gadag_jax.objectives.bic import BIC
from gadag_jax.search.problem import Limits

_EVENNESS = 0.03  # of a gain: the most that an uneven spread of its values costs a source. It only breaks near ties.
_EVENNESS_ROWS = 2000


def views_of(setup: Setup) -> tuple[list[Model], Tasks]:
    """The rows as they are and, if the config asks for it, as normal scores; and the regressions to make on each."""
    model, q, r = setup.model, len(setup.columns), setup.model.sources
    views, nodes = [model.rows], np.arange(q, dtype=np.int32)
    if setup.config.transform == "normal_scores":
        views.append(transforms.ranked(model.rows))
    if model.observed is not None:
        targeted = np.flatnonzero(~model.observed.all(0))
        views = [_with_responses(rows, targeted, model.observed[:, targeted]) for rows in views]
        nodes[targeted] = q + np.arange(len(targeted))
    nodes = nodes[model.first_effect :]
    itself = np.minimum(np.arange(len(nodes), dtype=np.int32), r)
    views = [replace(rows, dof_used=rows.dof_used // 2) for rows in views]  # a half's part of what covariates use up
    plain = replace(model, objective=BIC, observed=None, limits=Limits(), divisor=None)
    return [replace(plain, rows=rows) for rows in views], Tasks(nodes, itself, _tie_break(setup), _known_factors(setup))


def _with_responses(rows: Rows, targeted: np.ndarray, observed: np.ndarray) -> Rows:
    """With a copy of each targeted column in which the values that were set stand at the mean of the others.

    The copy is what is regressed. All nodes then share one matrix of moments, however many rows a target has.
    """
    from scipy import sparse

    own = rows.select(targeted)
    row, column = np.nonzero(~observed)
    adjustment = np.einsum("ic,ci->i", own.design[row], own.coefficients[:, column])
    values = np.ravel(own.values[row, column]) - adjustment
    kept_mean = -np.bincount(column, values) / np.maximum(observed.sum(0), 1)  # as all rows sum to 0
    change = sparse.csr_array((kept_mean[column] - values, (row, column)), shape=own.shape)
    if is_sparse(rows.values):
        joined = sparse.hstack([rows.values, own.values + change.astype(own.values.dtype)], "csr")
    else:
        joined = np.hstack([rows.values, own.values + change])
    return Rows(joined, rows.design, np.hstack([rows.coefficients, own.coefficients]), rows.dof_used).recentred()


def _tie_break(setup: Setup) -> np.ndarray:
    """[r] a little more for the sources whose values are spread evenly.

    Ranks cannot tell a gene from a monotone function of it. But a response that saturates piles its values up, so the
    evener of the two is the likelier cause.
    """
    from scipy.stats import rankdata

    model = setup.model
    some = np.sort(model.drawn(setup.key)[:_EVENNESS_ROWS])
    values = model.rows.take(some).select(np.arange(model.sources)).block()
    ranks = rankdata(values, axis=0) - (len(some) + 1) / 2
    evenness = np.sum(values * ranks, 0) / np.sqrt(np.sum(values**2, 0) * np.sum(ranks**2, 0) + 1e-300)
    return (1 + _EVENNESS * (evenness - 1)).astype(np.float32)


def _known_factors(setup: Setup) -> np.ndarray | None:
    """[q, r] the knowledge, with the caller's order."""
    factors = setup.model.limits.factors
    if setup.order is not None and setup.model.blocks is None:
        factors = barred_against(factors, setup.order, setup.model.sources)
    return None if factors is None else factors[setup.model.first_effect :].astype(np.float32)
