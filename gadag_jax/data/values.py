"""A table's values, dense or sparse. Sparse ones are never made dense as a whole."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, TypeAlias, TypeGuard

import numpy as np

from gadag_jax.settings import Data

if TYPE_CHECKING:
    import pandas as pd
    from scipy.sparse import csr_array, sparray

# [n, p] a float64 array, or a sparse one of floats with sorted indices and no stored zeros
Values: TypeAlias = "np.ndarray | csr_array"
_COPIED_CELLS = 1_000_000


def is_sparse(values: object) -> "TypeGuard[sparray]":
    return hasattr(values, "tocsr")


def is_pandas(given: object) -> "TypeGuard[pd.DataFrame | pd.Series]":
    """Whether this is a frame or a series, without importing pandas."""
    return hasattr(given, "iloc")


def dense(values: Values) -> np.ndarray:
    """Some of a table's values as a float64 array."""
    return values.astype(np.float64).toarray() if is_sparse(values) else values


def stored_in(values: Values) -> np.ndarray:
    """The cells that are held in memory, and no copy of them: all of a dense table, or a sparse one's but its zeros."""
    return values.data if is_sparse(values) else values


def row_chunks(values: Values, as_dense: bool = True) -> Iterator[Values]:
    """A few rows at a time, so that a copy of them, dense or as they are, stays small."""
    cells = values.nnz / values.shape[0] if is_sparse(values) and not as_dense else values.shape[1]
    step = int(_COPIED_CELLS // max(cells, 1)) + 1
    return (values[start : start + step] for start in range(0, values.shape[0], step))


def sparse_values(data: "sparray") -> Values:
    """Shares the caller's memory where the matrix has the right form already."""
    from scipy.sparse import csr_array

    if data.dtype.kind not in "biuf":
        raise ValueError(f"the data must be real numbers (they have the type {data.dtype}): convert them")
    values = data if isinstance(data, csr_array) else csr_array(data)
    if values.dtype.kind != "f":
        largest = max(int(values.data.max(initial=0)), -int(values.data.min(initial=0)))
        exact = largest <= 2**24  # float32 holds whole numbers up to here
        floats = values.data.astype(np.float32 if exact else np.float64)
        values = csr_array((floats, values.indices, values.indptr), shape=values.shape)
    if not (values.has_canonical_format and (values.data != 0).all()):
        values = values.copy()
        values.sum_duplicates()
        values.eliminate_zeros()
    return values


def dense_values(data: Data) -> np.ndarray:
    try:
        raw = np.asarray(data)
        if raw.dtype.kind not in "biufO":
            raise TypeError(f"they have the type {raw.dtype}")
        values = raw.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"the data must be real numbers in rows of equal length ({error}): convert them") from None
    if isinstance(data, np.ma.MaskedArray) and np.ma.is_masked(data):
        return np.where(data.mask, np.nan, values)
    return values


def frame_values(frame: "pd.DataFrame", parse: Callable[["pd.Series"], np.ndarray | None]) -> tuple[Values, np.ndarray]:
    """The numbers of a frame, and [c] which columns gave them. ``parse`` takes each column of another type."""
    import pandas as pd

    plain = np.array([dtype.kind in "iuf" for dtype in frame.dtypes], bool)
    if frame.size and all(isinstance(dtype, pd.SparseDtype) and dtype.fill_value == 0 for dtype in frame.dtypes):
        return sparse_values(frame.sparse.to_coo()), np.ones_like(plain)
    if plain.all():
        return frame.to_numpy(np.float64), plain
    parsed = {j: column for j in np.flatnonzero(~plain) if (column := parse(frame.iloc[:, j])) is not None}
    numeric = plain | np.isin(range(len(plain)), list(parsed))
    values = np.empty((len(frame), numeric.sum()), order="F")
    places = np.cumsum(numeric) - 1
    values[:, places[plain]] = frame.iloc[:, plain].to_numpy(np.float64)
    for j, column in parsed.items():
        values[:, places[j]] = column
    return values, numeric


def with_more_columns(values: Values, more: np.ndarray, chosen: list[int]) -> Values:
    """The ``chosen`` among the columns of both, dense or sparse as ``values`` are."""
    if not is_sparse(values):
        return np.hstack([values, more])[:, chosen]
    from scipy.sparse import csr_array, hstack

    return sparse_values(hstack([values, csr_array(more)], "csr")[:, chosen])


def not_finite(values: Values) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """The rows, columns and values of the cells that are NaN or infinite, row by row."""
    finite = np.isfinite(stored_in(values))
    if finite.all():
        return None
    if not is_sparse(values):
        rows, columns = np.nonzero(~finite)
        return rows, columns, values[rows, columns]
    places = np.flatnonzero(~finite)
    return np.searchsorted(values.indptr, places, "right") - 1, values.indices[places], values.data[places]


def means_of(values: Values, weights: np.ndarray | None = None) -> np.ndarray:
    """[p] the columns' means, over the values that are not missing. ``weights`` [n] counts each row's cases."""
    return _sums(values, weights, 1) / _counts(values, weights)


def variances_of(values: Values, weights: np.ndarray | None = None) -> np.ndarray:
    """[p] over the values that are not missing. The zeros of a sparse table are counted, and never visited."""
    count = _counts(values, weights)
    means = _sums(values, weights, 1) / count
    if is_sparse(values):
        return np.maximum(_sums(values, weights, 2) / count - means**2, 0)
    return _sums(values, weights, 2, means) / count


def deviations_of(values: Values, weights: np.ndarray | None = None) -> np.ndarray:
    """[p] the columns' standard deviations."""
    return np.sqrt(variances_of(values, weights))


def _counts(values: Values, weights: np.ndarray | None) -> np.ndarray:
    """[p] the cases that have a value, or 1 if there is none."""
    counts = (values.shape[0] if weights is None else weights.sum()) - _sums(values, weights, 0)
    return np.where(counts > 0, counts, 1)


def _sums(values: Values, weights: np.ndarray | None, power: int, centre: np.ndarray | float = 0) -> np.ndarray:
    """[p] of (value - centre)^power where a value is there, or of the gaps for a power of 0. A few rows at a time."""
    p = values.shape[1]
    sums = np.zeros(p)
    first = 0
    for rows in row_chunks(values, as_dense=False):
        stored = stored_in(rows)
        gaps = np.isnan(stored)
        terms = np.where(gaps, 0, np.subtract(stored, centre, dtype=np.float64)) ** power if power else gaps
        if weights is not None:
            own = weights[first : first + rows.shape[0]]
            terms = terms * (np.repeat(own, np.diff(rows.indptr)) if is_sparse(rows) else own[:, None])
        sums += np.bincount(rows.indices, terms, p) if is_sparse(rows) else terms.sum(0)
        first += rows.shape[0]
    return sums
