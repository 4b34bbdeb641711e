"""Warnings about missing values: codes that may stand for them, and means that would make false edges."""

import re
import warnings
from typing import Any

import numpy as np

from gadag_jax.data.values import dense, deviations_of, is_sparse
from gadag_jax.errors import DataWarning, listing

_CODE = re.compile(r"-?(9+[78]?|77+|88+)(\.9+)?|-[78]")
_FEWEST_ROWS = 10  # among fewer, chance makes the same signs
_LOOKED_AT = 50  # of the variables with the most gaps


def warn_of_codes(values: Any, names: list[str]) -> None:
    """A code such as -99 is a column's extreme, and lies as far from the other values as they spread."""
    if is_sparse(values):
        return
    found: dict[str, list[str]] = {}
    for ends in (np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)):
        for j in np.flatnonzero(np.isin(ends, [end for end in np.unique(ends) if _CODE.fullmatch(f"{end:.12g}")])):
            is_code = values[:, j] == ends[j]
            rest = values[~is_code & ~np.isnan(values[:, j]), j]
            # Among counts, a single 9 or 99 stands out by chance.
            telling = len(rest) >= _FEWEST_ROWS and (is_code.sum() > 1 or not 0 < ends[j] < 999)
            if telling and 0 < np.ptp(rest) <= np.abs(rest - ends[j]).min():
                found.setdefault(f"{ends[j]:.12g}", []).append(names[j])
    if found:
        code, columns = max(found.items(), key=lambda item: len(item[1]))
        warnings.warn(
            f"{code} lies far from the other values of {listing(columns)}: if it stands for a missing value, say so "
            f"with --missing-values {code}, or read_table(data, missing_values=[{code}]) in Python",
            DataWarning,
            stacklevel=4,
        )


def warn_of_imputing(values: Any, names: list[str], gaps: np.ndarray) -> None:
    """In its gaps a filled variable no longer explains why two others go together, so an edge must.

    With a share f of gaps, and the correlations a and b of its closest two, they keep a partial correlation of
    r = f / (1 - f) * a b / sqrt((1 - a^2) (1 - b^2)). The BIC draws an edge once n r^2 exceeds log n.
    """
    (n, p), chosen = values.shape, np.argsort(-gaps, kind="stable")[: min(np.count_nonzero(gaps), _LOOKED_AT)]
    if p < 3 or n < _FEWEST_ROWS:
        return
    spread, filled = np.maximum(deviations_of(values), 1e-300), dense(values[:, chosen])
    squares = (values.T @ ((filled - filled.mean(0)) / spread[chosen]) / (n * spread[:, None])) ** 2
    squares[chosen, np.arange(len(chosen))] = 0
    closest = np.minimum(np.sort(squares, axis=0)[-2:], 1 - 1e-9)
    kept = (gaps[chosen] / (n - gaps[chosen])) ** 2 * np.prod(closest / (1 - closest), axis=0)
    if culprits := [names[j] for j in chosen[n * kept > np.log(n)]]:
        message = f"filling the gaps of {listing(culprits)} with one value makes false edges between its neighbours"
        warnings.warn(f"{message}: use --missing model (missing='model' in Python)", DataWarning, stacklevel=5)
