"""Taking covariates out of a table's rows. Axes: n rows, p columns, c columns of a design."""

import numpy as np

from gadag_jax.adjust.rows import Rows
from gadag_jax.data.covariates import Design

_NOTHING_LEFT = 1e-6  # of a deviation: the rounding of values that were stored in float32


def without(rows: Rows, design: np.ndarray, observed: np.ndarray | None = None) -> Rows:
    """The centred rows less their regression on ``design`` [n, c], whose columns are centred and independent.

    An intervention shifts many nodes, and that must not pass for the effect of the batch that it happens to be in. So
    the rows with the same targets share a random effect as large as the noise: a covariate's effect is then estimated
    within such groups where it varies there, and between them where it does not.
    """
    design = np.c_[design, np.ones(len(design))]
    weighted = design
    if observed is not None:
        _, group, sizes = np.unique(np.packbits(observed, axis=1), axis=0, return_inverse=True, return_counts=True)
        group = group.ravel()  # NumPy 2.0.0 gives it a second axis
        totals = np.zeros((len(sizes), design.shape[1]))
        np.add.at(totals, group, design)
        weighted = design - (totals / (1 + sizes[:, None]))[group]
    products = sum(weighted[at].T @ chunk for at, chunk in rows.chunks())
    coefficients = np.linalg.solve(weighted.T @ design, products)[:-1]
    return rows.minus(design[:, :-1], coefficients, len(coefficients))


def explained_wholly(rows: Rows, design: Design, columns: np.ndarray) -> dict[int, list[str]]:
    """Those ``columns`` of which the covariates leave nothing, each with the one that suffices, or else with all."""
    spent = np.intersect1d(_spent(rows, design.matrix), columns)
    culprits = {int(column): design.names for column in spent}
    for name in reversed(design.names) if len(spent) else ():
        alone = _spent(rows.select(spent), design.matrix[:, np.array(design.owners) == name])
        culprits |= {int(column): [name] for column in spent[alone]}
    return culprits


def _spent(rows: Rows, design: np.ndarray) -> np.ndarray:
    return np.flatnonzero(without(rows, design).deviations <= _NOTHING_LEFT * rows.deviations)
