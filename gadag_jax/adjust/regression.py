"""Regressing all of a table's columns on a design matrix, such as that of covariates or of perturbations.

Axes: n rows, p columns, c columns of a design, G perturbations.
"""

from typing import NamedTuple

import numpy as np

from gadag_jax.adjust.rows import Matrix, Rows
from gadag_jax.data.covariates import Design

# A column counts as wholly explained if its residuals have less than this share of its standard deviation. That much is
# left by rounding alone, if the values were stored in float32.
_NOTHING_LEFT = 1e-6
# A design's columns count as linearly dependent along a direction whose singular value is below this share of the
# largest. It is far above float64's rounding, and far below any real variation.
_DEPENDENT = 1e-9


class Shifts(NamedTuple):
    """What each perturbation does to the means."""

    sizes: np.ndarray  # [G, p] the change of each column's mean
    errors: np.ndarray  # [G] their standard errors in a column of variance 1


def without(rows: Rows, design: np.ndarray, observed: np.ndarray | None = None) -> Rows:
    """The centred rows less their regression on ``design`` [n, c], whose columns may be collinear.

    An intervention shifts many nodes, and that shift must not be taken for the effect of the batch in which it was
    made. So the rows that have the same targets in ``observed`` [n, p] form a group, and each group has a random effect
    with the variance of the noise. A covariate's effect is then estimated within the groups if it varies there, and
    between them if it does not.
    """
    basis = _basis(design, rows.weights)
    design = np.c_[basis, np.ones(len(basis))]
    within_groups = design
    if observed is not None:
        group = np.unique(np.packbits(observed, axis=1), axis=0, return_inverse=True)[1]
        group = group.ravel()  # NumPy 2.0.0 gives it a second axis
        sizes = np.bincount(group, rows.weights)
        totals = np.zeros((len(sizes), design.shape[1]))
        np.add.at(totals, group, rows.weighted(design))
        # Generalised least squares with such random effects subtracts m / (m + 1) of the mean of a group of m rows.
        within_groups = design - (totals / (1 + sizes[:, None]))[group]
    with_intercept = np.linalg.solve(within_groups.T @ rows.weighted(design), rows.products(within_groups))
    coefficients = with_intercept[:-1]
    return rows.minus(basis, coefficients, len(coefficients))


def regressed_out(values: np.ndarray, design: np.ndarray, observed: np.ndarray | None = None) -> tuple[np.ndarray, int]:
    """[n, p] each column less its mean and its regression on ``design`` [n, c], and the degrees of freedom used.

    A column is fitted on the rows in which it was ``observed`` [n, p], and is 0 in the others.
    """
    rows = without(Rows.centred(values), design)
    rest = rows.block()
    if observed is not None:
        for column in np.flatnonzero(~observed.all(0)):
            kept = observed[:, column]
            rest[:, column] = 0
            if kept.any():
                residuals, _ = regressed_out(values[kept, column, None], design[kept])
                rest[kept, column] = residuals[:, 0]
    return rest, 1 + rows.dof_used


def shifts_of(rows: Rows, marks: Matrix, covariates: np.ndarray | None = None, damping: float = 0) -> Shifts:
    """The effect of each perturbation on each column's mean, compared with unperturbed rows at equal covariates.

    It is one joint regression, so perturbations that share rows do not get each other's effects. If all rows are
    perturbed, there is no baseline, and the shifts are made to add up to 0.

    Args:
        rows: the centred table.
        marks: [n, G] 1, or a dose, where the row has the perturbation, and 0 elsewhere.
        covariates: [n, c]. An effect that these and the marks could both explain is given to the marks.
        damping: a ridge penalty. It shrinks each shift as this many further rows without an effect would.
    """
    from scipy import sparse

    n, count = marks.shape
    basis = _basis(np.zeros((n, 0)) if covariates is None else covariates, rows.weights)
    design = sparse.hstack([sparse.csr_array(marks, dtype=float), sparse.csr_array(basis)], "csr")
    weighted = rows.weighted(design)
    totals = weighted.sum(0)
    overlap = (design.T @ weighted).toarray() - np.outer(totals, totals) / rows.cases
    # A tiny penalty on the covariates is what gives the marks any effect that both could explain.
    ridge = np.r_[np.full(count, damping), np.full(basis.shape[1], 1e-8 * rows.cases)]
    inverse = np.linalg.pinv(overlap + np.diag(ridge), 1e-12, hermitian=True)[:count]
    variances = np.sum(inverse @ overlap * inverse, 1)
    errors = np.sqrt(np.where(variances > 0, variances, np.inf))  # infinite for a shift that cannot be estimated
    return Shifts(inverse @ rows.products(design), errors)


def explained_wholly(rows: Rows, design: Design, columns: np.ndarray) -> dict[int, list[str]]:
    """Those of the ``columns`` that the covariates explain wholly, each with the names of the covariates to blame.

    That is the first covariate that explains the column by itself or, if none does, all of them.
    """
    redundant = columns[explained(rows, design.matrix)[columns]]
    if not len(redundant):
        return {}
    culprits = {int(column): design.names for column in redundant}
    for name in reversed(design.names):
        alone = explained(rows.select(redundant), design.matrix[:, np.array(design.owners) == name])
        culprits |= {int(column): [name] for column in redundant[alone]}
    return culprits


def explained(rows: Rows, design: np.ndarray) -> np.ndarray:
    """[p] True at the columns that the ``design`` [n, c] explains wholly, but for rounding."""
    return without(rows, design).deviations <= _NOTHING_LEFT * rows.deviations


def _basis(design: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """[n, rank] well-conditioned columns that span the design, with the mean 0 under the rows' ``weights``."""
    varies = np.ptp(design, axis=0) > _DEPENDENT * np.abs(design).max(0)
    design = design[:, varies]
    design = design - design.mean(0)
    directions, strengths, _ = np.linalg.svd(design / design.std(0), full_matrices=False)
    basis = directions[:, strengths > _DEPENDENT * strengths.max(initial=0)] * np.sqrt(len(design))
    return basis if weights is None else basis - weights @ basis / weights.sum()
