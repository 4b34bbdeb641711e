"""What a caller says of each sample, such as its batch, time or targets, matched to the table's rows."""

from collections.abc import Collection, Mapping, Sized
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gadag_jax.data.annotations import cells_in, warn_of_unassigned
from gadag_jax.data.kinds import as_text
from gadag_jax.data.labels import labels_in, parts_of
from gadag_jax.data.table import Table, column_named
from gadag_jax.data.values import is_pandas
from gadag_jax.errors import counted, listing
from gadag_jax.settings import ByRow, Data

if TYPE_CHECKING:
    import pandas as pd
    from scipy.sparse import csr_array


class Labels(NamedTuple):
    """What was done to each of n rows, among L labels. A row with none is a control."""

    names: list[str]  # [L] sorted
    rows: "csr_array"  # [n, L] 1 where the row has the label
    targets: list[list[str]]  # [L] the variables that a label is named after, as Sox2_1 is after Sox2


def names_in(covariates: ByRow) -> list[str]:
    """The columns of the table that ``covariates`` names; none if it holds the values themselves.

    >>> names_in(["batch", "depth"]), names_in(["a", "b", "a", "b"])
    (['batch', 'depth'], [])
    """
    if isinstance(covariates, str):
        return [covariates]
    if covariates is None or is_pandas(covariates) or isinstance(covariates, Mapping):
        return []
    if not hasattr(covariates, "__len__"):
        return []
    if getattr(covariates, "ndim", 1) != 1 or not all(isinstance(entry, str) for entry in covariates):
        return []
    return [str(name) for name in covariates] if len(set(covariates)) == len(covariates) else []


def rows_for(given: ByRow, table: Table, data: Data, role: str) -> np.ndarray:
    """[n] the entry of ``given`` for each of the table's rows. ``data`` is what the table was made from.

    Entries go by name if an index holds all the samples' names. Otherwise they go by position in the data as given,
    unless a name stands beside another sample.
    """
    source = data.rows if isinstance(data, Table) else np.arange(len(table) + table.dropped)
    places = np.searchsorted(source, table.rows)
    count = len(given) if isinstance(given, Sized) else 1
    fits = isinstance(given, Sized) and count == len(source)
    if is_pandas(given) and table.samples is not None and not hasattr(given.index, "step"):  # no RangeIndex
        labels = given.index.map(str)
        if labels.is_unique and (by_name := labels.get_indexer(table.samples)).min() >= 0:
            return by_name
        if not fits or (labels[places].isin(table.samples) & (labels[places] != table.samples)).any():
            absent = sorted(set(table.samples).difference(labels))
            repeated = labels[labels.duplicated()].unique()
            raise ValueError(
                f"the {role} have {'no row' if absent else 'several rows'} for the samples "
                f"{listing(absent or list(repeated))}: give the index the data's sample names, or drop it with "
                "reset_index(drop=True) to match by position"
            )
    if not fits:
        raise ValueError(
            f"the {role} have {counted(count, 'row')}, and the data "
            f"{len(source):,}: give one entry for each sample (None for nothing), or the name of a column"
        )
    return places


def column_of(table: Table, given: ByRow, data: Data, role: str) -> "pd.Series":
    """[n] from a column's name, from several names whose cells are joined, or from a value for each sample."""
    import pandas as pd

    names = names_in(given)
    if isinstance(given, str) or (names and len(names) < len(table)):
        first, *others = (column_named(table, name, role) for name in names)
        return as_text(first).str.cat(list(map(as_text, others)), " ").where(first.notna()) if others else first
    if given is None or np.asarray(given).ndim != 1:
        raise ValueError(f"{role} must be the name of a column, or a value for each sample")
    values = given if is_pandas(given) else pd.Series(list(given), name=role)
    return values.infer_objects().iloc[rows_for(values, table, data, f"values of {role}")]


def labels_of(table: Table, perturbations: ByRow, data: Data = None, earlier: Collection[str] = ()) -> Labels:
    """From a column's name, or from a label, a list of labels or None for each row.

    For new rows, ``earlier`` gives the fit's labels, so that a cell with commas is split as it was then.

    >>> from gadag_jax.data.convert import as_table
    >>> labels = labels_of(as_table(np.eye(4)), ["control", "X1_2", ["drug A", "X1_2"], "NT"])
    >>> labels.names, labels.rows.toarray().tolist(), labels.targets
    (['X1_2', 'drug A'], [[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 0.0]], [['X1'], []])
    """
    from scipy.sparse import csr_array

    assert perturbations is not None
    if isinstance(perturbations, str):
        cells = [[cell] for cell in as_text(column_named(table, perturbations, "--perturbations"))]
    else:
        given = [list(map(str, cells_in(entry))) for entry in perturbations]
        cells = [given[row] for row in rows_for(perturbations, table, data, "perturbations")]
    known = set(table.names)
    warn_of_unassigned(cells, known, perturbations if isinstance(perturbations, str) else "COLUMN")
    parts = labels_in({cell for row in cells for cell in row}, known, earlier)
    names = sorted({label for labels in parts.values() for label in labels})
    place = {label: k for k, label in enumerate(names)}
    entries = [sorted({place[label] for cell in row for label in parts[cell]}) for row in cells]
    starts = np.cumsum([0, *map(len, entries)])
    rows = csr_array(
        (np.ones(starts[-1]), np.array([k for entry in entries for k in entry], int), starts), (len(cells), len(names))
    )
    return Labels(names, rows, [[name for name in parts_of(label, known) if name in known] for label in names])
