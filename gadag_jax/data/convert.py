"""From what a caller passes as data, such as an array, a data frame or an AnnData, to a checked ``Table``."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import TYPE_CHECKING, TypeGuard

import numpy as np

from gadag_jax.data.categories import with_kinds
from gadag_jax.data.gaps import settle_missing, warn_of_codes
from gadag_jax.data.kinds import Kinds, checked, holds_labels, numbers_or_none
from gadag_jax.data.spelling import NumberFormat
from gadag_jax.data.table import Table, annotate, renamed, set_aside
from gadag_jax.data.values import dense_values, frame_values, is_pandas, is_sparse, sparse_values
from gadag_jax.data.variables import refuse_duplicates
from gadag_jax.errors import listing
from gadag_jax.settings import Data

if TYPE_CHECKING:
    import pandas as pd
    from anndata import AnnData


def as_table(
    data: Data,
    names: Sequence[str] | None = None,
    missing: str = "error",
    aside: Sequence[str] = (),
    kinds: Kinds | None = None,
) -> Table:
    """An array, a sparse matrix, a data frame, an AnnData or a Table as a checked Table. The data are never changed.

    The columns named in ``aside`` move from the variables to the annotations. A Table keeps its own ``missing``,
    unless another remedy is named.
    """
    aside = [aside] if isinstance(aside, str) else [str(name) for name in aside]
    table = data if isinstance(data, Table) else unchecked(data, names, aside, kinds)
    if isinstance(data, Table) and names is not None:
        table = renamed(table, dict(zip(table.names, _given_names(names, len(table.names)), strict=True)))
    remedy = "give each variable a name of its own, or use read_table(data, duplicates='sum') or 'number'"
    refuse_duplicates(table.names, lambda name: [f"column {j}" for j, n in enumerate(table.names) if n == name], remedy)
    table = with_kinds(set_aside(table, aside), kinds)
    if not (table.names or table.categories):
        raise ValueError(f"no variable is left once {listing(aside)} are set aside: give a table with more columns")
    if not isinstance(data, Table):
        warn_of_codes(table.values, table.names)
    return settle_missing(table, table.missing if missing == "error" else missing)


def unchecked(
    data: Data, names: Sequence[str] | None = None, aside: Sequence[str] = (), kinds: Kinds | None = None
) -> Table:
    """The data as a Table that may have gaps and repeated names. A frame's columns in ``aside`` are annotations."""
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        raise ValueError(f"the data must be an array or a data frame: read the file with read_table({str(data)!r})")
    if _is_anndata(data):
        if data.X is None:
            raise ValueError(f"the AnnData has no X: set it to one of its layers ({listing(list(data.layers))})")
        values = data.X.to_memory() if hasattr(data.X, "to_memory") else data.X  # sparse, and still on disk
        table = unchecked(values, data.var_names if names is None else names)
        return annotate(replace(table, samples=list(map(str, data.obs_names)), other_names=data.var), data.obs)
    if isinstance(data, np.ndarray) and data.ndim == 2 and data.dtype.kind in "UO":
        import pandas as pd

        data = pd.DataFrame(data).add_prefix("X")
    if hasattr(data, "columns") and is_pandas(data) and data.size:
        names = _given_names(data.columns if names is None else names, data.shape[1])
        return _from_frame(data, names, aside, checked(kinds))
    values = sparse_values(data) if is_sparse(data) else dense_values(data)
    if values.ndim != 2 or 0 in values.shape:
        raise ValueError(f"the data have the shape {values.shape}: give samples in rows and variables in columns")
    n, p = values.shape
    own = getattr(data, "columns", [f"X{j}" for j in range(p)])
    return Table(values, _given_names(own if names is None else names, p), None, [], np.arange(n))


def _is_anndata(data: object) -> "TypeGuard[AnnData]":
    return hasattr(data, "obs") and hasattr(data, "var_names")


def _from_frame(frame: "pd.DataFrame", names: list[str], aside: Sequence[str], kinds: Kinds) -> Table:
    """Numbers are variables. Columns of labels, dates and text are annotations, and wait among the categories."""
    frame = frame.copy(deep=False)
    frame.columns = names
    kept = ~frame.columns.isin(aside)
    categories = {}

    def parse(column: "pd.Series") -> np.ndarray | None:
        values = numbers_or_none(column, NumberFormat(), "text" if column.name in kinds else None)
        if values is None and names.count(column.name) > 1:
            raise ValueError(f"the name {column.name!r} stands more than once: give each column a name of its own")
        if values is None or holds_labels(column):
            categories[str(column.name)] = column
        return values

    variables = frame if kept.all() else frame.loc[:, kept]
    order = list(variables.columns)
    values, numeric = frame_values(variables, parse)
    samples = None if type(frame.index).__name__ == "RangeIndex" else list(map(str, frame.index))
    table = Table(values, list(compress(order, numeric)), samples, [], np.arange(len(frame)), categories=categories)
    if levels := [name for name in frame.index.names if name in aside and name not in frame]:
        table = annotate(table, frame.index.to_frame()[levels])
    kept[kept] = numeric
    return table if kept.all() else annotate(replace(table, source_order=order), frame.loc[:, ~kept])


def _given_names(names: Sequence[object], count: int) -> list[str]:
    if isinstance(names, str) or len(names) != count:
        raise ValueError(f"names must be a list of {count} names: give one for each column")
    return [str(name) for name in names]
