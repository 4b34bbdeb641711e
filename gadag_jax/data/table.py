"""A checked table of numbers, and what to do about missing values."""

import hashlib
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gadag_jax.data.values import dense, dense_values, frame_values, is_sparse, not_finite, row_chunks, sparse_values
from gadag_jax.errors import DataWarning, listing, suggestion

if TYPE_CHECKING:
    import pandas as pd

MISSING_CHOICES = ("error", "drop-rows", "drop-columns", "impute")
MISSING = ("", "NA", "N/A", "NaN", "nan", "NULL", "null", "None", "#N/A", "#NA", "<NA>", "N.A.", *"*.-?", "--")
_MISSING = {word.casefold() for word in MISSING}
# A sparse table of up to this many cells has the hash of its dense twin. Past it, hashing the zeros takes seconds.
_MOST_HASHED_CELLS = 50_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """n samples of p named variables. ``np.asarray(table)`` gives the values."""

    values: Any  # [n, p] a float64 array, or a scipy csr_array of floats with sorted indices and no stored zeros
    names: list[str]  # [p]
    samples: list[str] | None  # [n]
    notes: list[str]  # what was left out or assumed
    rows: np.ndarray  # [n] which of the source's samples these are
    targets: list[list[str]] | None = None  # [n] the variables set in each row, if a column of the file says so
    left_out: list[str] = field(default_factory=list)  # the source's other variables
    dropped: int = 0  # how many other samples the source has
    annotations: "pd.DataFrame | None" = None  # [n, c] what else is known of each sample, as text or numbers
    perturbations: list[list[str]] | None = None  # [n] the targets, with those that are not among the variables
    aliases: dict[str, str] = field(default_factory=dict)  # the name that each renamed identifier has now
    source_order: list[str] = field(default_factory=list)  # the source's variables, once some are left out
    depth: float | None = None  # to which each sample's counts were scaled
    levels: dict[str, list[str]] = field(default_factory=dict)  # of the variables whose values number a category

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(dense(self.values), dtype=dtype, copy=copy)

    def __len__(self) -> int:
        return self.values.shape[0]

    def __repr__(self) -> str:
        return "\n  ".join([f"{len(self):,} samples by {len(self.names):,} variables", *self.notes])

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    @property
    def known_names(self) -> list[str]:
        """Every name by which a file of knowledge may call a variable of the source.

        A matrix without names follows this sequence: the table's, or the source's if variables were left out.
        """
        known = dict.fromkeys([*self.names, *self.left_out])
        as_in_source = [name for name in self.source_order if name in known] if self.left_out else []
        return list(dict.fromkeys([*as_in_source, *known, *self.aliases]))

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(dense(self.values), index=self.samples, columns=self.names)


def as_table(data: Any, names: Sequence[str] | None = None, missing: str = "error", aside: Sequence[str] = ()) -> Table:
    """An array, a sparse matrix, a data frame, an AnnData or a Table as a Table of finite values.

    The columns named in ``aside`` move from the variables to the annotations. The caller's data are never changed.
    """
    aside = [aside] if isinstance(aside, str) else [str(name) for name in aside]
    table = data if isinstance(data, Table) else unchecked(data, names, aside)
    if isinstance(data, Table) and names is not None:
        table = replace(table, names=_given_names(names, len(table.names)))
    remedy = "give each variable a name of its own, or use read_table(data, duplicates='sum') or 'number'"
    refuse_duplicates(table.names, lambda name: [f"column {j}" for j, n in enumerate(table.names) if n == name], remedy)
    table = set_aside(table, aside)
    return settle_missing(table, missing, lambda i, j: f"row {i} (from 0), column {table.names[j]!r}")


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def annotate(table: Table, columns: "pd.DataFrame") -> Table:
    """The table with more annotations, a row for each sample. They replace earlier ones of the same name."""
    import pandas as pd

    index = pd.RangeIndex(len(table)) if table.samples is None else pd.Index(table.samples)
    columns = columns.set_axis(index).rename(columns=str)
    if table.annotations is not None:
        earlier = table.annotations.drop(columns=columns.columns, errors="ignore")
        columns = pd.concat([earlier.set_axis(index), columns], axis=1)
    return replace(table, annotations=columns)


def set_aside(table: Table, names: Sequence[str]) -> Table:
    """The table with these variables among its annotations. Names that are annotations already stay as they are."""
    if not names:
        return table
    import pandas as pd

    annotated = [] if table.annotations is None else list(table.annotations.columns)
    wanted = [name for name in names if name not in annotated]
    if unknown := [name for name in wanted if name not in table.names]:
        near = suggestion(unknown[0], [*annotated, *table.names])
        others = f"; the annotations are {listing(annotated, 12)}" if annotated else ""
        raise ValueError(f"the table has no column or annotation {listing(unknown)}{near}: check the spelling{others}")
    if not wanted:
        return table
    moved = np.isin(table.names, wanted)
    if moved.all():
        raise ValueError(f"no variable is left once {listing(wanted)} are set aside: give a table with more columns")
    columns = pd.DataFrame(dense(table.values[:, moved]), columns=_chosen(table.names, moved))
    rest = take_columns(table, np.flatnonzero(~moved), f"set aside {listing(wanted)}")
    return annotate(replace(rest, left_out=table.left_out), columns)


def refuse_duplicates(names: Sequence[str], places: Callable[[str], list[str]], remedy: str) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        first, others = " and ".join(places(repeated[0])[:3]), repeated[1:] and f", as do {listing(repeated[1:], 3)}"
        raise ValueError(f"the name {repeated[0]!r} stands more than once ({first}){others or ''}: {remedy}")


def settle_missing(table: Table, missing: str, place: Callable[[int, int], str]) -> Table:
    """The table with no NaN left. ``place(i, j)`` says where a cell stands in the source."""
    if missing not in MISSING_CHOICES:
        raise ValueError(f"missing must be one of {listing(MISSING_CHOICES)}{suggestion(missing, MISSING_CHOICES)}")
    holes = not_finite(table.values)
    if holes is None:
        return table
    row, column, found = holes
    if (infinite := np.isinf(found)).any():
        first = infinite.argmax()
        raise ValueError(
            f"{counted(infinite.sum(), 'infinite value')}, the first at {place(row[first], column[first])}: "
            "replace them (the logarithm of 0 is a common cause), or mark them as missing"
        )
    n, p = table.shape
    count, gaps = counted(len(found), "missing value"), np.bincount(column, minlength=p)
    rows, columns = np.bincount(row, minlength=n) > 0, gaps > 0
    if missing == "error":
        raise ValueError(
            f"{count}, the first at {place(row[0], column[0])}: choose --missing (missing= in Python) drop-rows "
            f"({rows.sum():,} of {n:,} samples), drop-columns ({columns.sum():,} of {p:,} "
            "variables) or impute (each variable's mean)"
        )
    if missing == "impute":
        if (void := gaps == n).any():
            raise ValueError(f"{listing(_chosen(table.names, void))} has no value to impute from: leave it out")
        values = table.values.astype(np.float64)
        values[row, column] = 0
        values[row, column] = (values.sum(0) / (n - gaps))[column]
        return replace(table, values=values, notes=[*table.notes, f"replaced {count} by the variable's mean"])
    if (rows if missing == "drop-rows" else columns).all():
        raise ValueError(f"{missing} would leave nothing, as each has a missing value: choose another --missing")
    if missing == "drop-columns":
        return keep_columns(table, ~columns, "with missing values")
    return keep_rows(table, ~rows, "with missing values")


def keep_rows(table: Table, keep: np.ndarray, reason: str) -> Table:
    """Only the samples where ``keep`` [n] is true, with a note on the others."""
    if not (gone := int((~keep).sum())):
        return table
    return replace(
        table,
        values=table.values[keep],
        samples=table.samples and _chosen(table.samples, keep),
        notes=[*table.notes, f"left out {counted(gone, 'sample')} {reason}"],
        rows=table.rows[keep],
        targets=table.targets and _chosen(table.targets, keep),
        perturbations=table.perturbations and _chosen(table.perturbations, keep),
        dropped=table.dropped + gone,
        annotations=None if table.annotations is None else table.annotations[keep],
    )


def keep_columns(table: Table, keep: np.ndarray, reason: str) -> Table:
    """Only the variables where ``keep`` [p] is true, with a note on the others."""
    if not (gone := _chosen(table.names, ~keep)):
        return table
    note = f"left out {counted(len(gone), 'variable')} {reason}: {listing(gone)}"
    return take_columns(table, np.flatnonzero(keep), note)


def take_columns(table: Table, chosen: np.ndarray, note: str) -> Table:
    """The variables with these indices, in this sequence."""
    names, values = [table.names[j] for j in chosen], table.values[:, chosen]
    if is_sparse(values):
        values.sort_indices()
    kept = set(names)
    return replace(
        table,
        values=values,
        names=names,
        notes=[*table.notes, note],
        targets=table.targets and [[name for name in row if name in kept] for row in table.targets],
        left_out=[*table.left_out, *dict.fromkeys(name for name in table.names if name not in kept)],
        source_order=table.source_order or table.names,
    )


def digest(*arrays: np.ndarray) -> str:
    """The SHA-256 of the arrays' bytes."""
    state = hashlib.sha256()
    for array in arrays:
        state.update(np.ascontiguousarray(array).data)
    return state.hexdigest()


def hash_of(table: Table) -> str:
    """Of the numbers and the names, whatever file they came from."""
    values, (n, p) = table.values, table.shape
    if not is_sparse(values):
        return digest(values, np.array(table.names))
    state = hashlib.sha256()
    for rows in row_chunks(values):
        if n * p <= _MOST_HASHED_CELLS:
            state.update(dense(rows).data)
        else:
            state.update(rows.indptr.astype(np.int64).data)
            state.update(rows.indices.astype(np.int32, copy=False).data)
            state.update(rows.data.astype(np.float64).data)
    state.update(np.array(table.names).data)
    return state.hexdigest()


def counted(count: Any, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def unchecked(data: Any, names: Sequence[str] | None = None, aside: Sequence[str] = ()) -> Table:
    """The data as a Table that may have gaps and repeated names. A frame's columns in ``aside`` may hold text."""
    own = samples = annotations = None
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        raise ValueError(f"the data must be an array or a data frame: read the file with read_table({str(data)!r})")
    if hasattr(data, "obs") and hasattr(data, "var_names"):  # an AnnData
        if data.X is None:
            raise ValueError(f"the AnnData has no X: set it to one of its layers ({listing(list(data.layers))})")
        own, samples, annotations, data = data.var_names, list(map(str, data.obs_names)), data.obs, data.X
        data = data.to_memory() if hasattr(data, "to_memory") else data  # sparse, and still on disk
    elif hasattr(data, "columns"):
        own = data.columns
    if hasattr(data, "iloc") and own is not None:
        own, names = _given_names(own if names is None else names, len(own)), None
        samples = None if type(data.index).__name__ == "RangeIndex" else list(map(str, data.index))
        if (moved := np.isin(own, aside)).any():
            annotations = data.loc[:, moved].set_axis(_chosen(own, moved), axis=1)
            own, data = _chosen(own, ~moved), data.loc[:, ~moved]
        coded = [name for name, dtype in zip(own, data.dtypes, strict=True) if dtype.name == "category"]
        data = frame_values(data)
        if coded:
            message = f"took the categories of {listing(coded)} for numbers: drop those that are no variables"
            warnings.warn(message, DataWarning, stacklevel=3)
    values = sparse_values(data) if is_sparse(data) else dense_values(data)
    if values.ndim != 2 or 0 in values.shape:
        raise ValueError(f"the data have the shape {values.shape}: give samples in rows and variables in columns")
    n, p = values.shape
    if names is None:
        names = [f"X{j}" for j in range(p)] if own is None else own
    table = Table(values, _given_names(names, p), samples, [], np.arange(n))
    return table if annotations is None else annotate(table, annotations)


def _given_names(names: Sequence[Any], count: int) -> list[str]:
    if isinstance(names, str) or len(names) != count:
        raise ValueError(f"names must be a list of {count} names: give one for each column")
    return [str(name) for name in names]


def _chosen(items: list[Any], mask: np.ndarray) -> list[Any]:
    return [items[i] for i in np.flatnonzero(mask)]
