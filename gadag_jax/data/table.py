"""A checked table of numbers, and what to do about missing values."""

import hashlib
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gadag_jax.data.gaps import warn_of_codes, warn_of_imputing
from gadag_jax.data.kinds import Kinds, as_numbers, checked, holds_labels, kind_of, numbers_or_none
from gadag_jax.data.spelling import Numbers
from gadag_jax.data.values import (
    dense,
    dense_values,
    frame_values,
    is_sparse,
    joined,
    not_finite,
    row_chunks,
    sparse_values,
)
from gadag_jax.errors import listing, suggestion

if TYPE_CHECKING:
    import pandas as pd

MISSING_CHOICES = ("error", "drop-rows", "drop-columns", "impute", "model")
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
    # The source's columns that are no plain numbers and have no other use, as typed, with all the source's samples.
    categories: dict[str, "pd.Series"] = field(default_factory=dict)
    kinds: dict[str, str] = field(default_factory=dict)  # "category" or "number", where the caller has said which
    other_names: "pd.DataFrame | None" = None  # what else the source says of its variables, such as genes' symbols
    missing: str = "error"  # what becomes of gaps; under "model" the values keep them as NaN

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(dense(self.values), dtype=dtype, copy=copy)

    def __len__(self) -> int:
        return self.values.shape[0]

    def __repr__(self) -> str:
        waiting = sum(kind == "category" and name not in self.names for name, kind in self.kinds_found.items())
        size = f"{len(self):,} samples by {len(self.names):,} variables"
        return "\n  ".join([f"{size}, and {counted(waiting, 'column')} of labels" if waiting else size, *self.notes])

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    @property
    def known_names(self) -> list[str]:
        """Every name by which a file of knowledge may call a variable of the source.

        A matrix without names follows this sequence: the table's, or the source's if variables were left out.
        """
        known = dict.fromkeys([*self.names, *self.left_out, *self.categories])
        first = self.categories.keys() - {*self.source_order, *self.names}  # a first column, which also names the rows
        as_in_source = [name for name in (*first, *self.source_order) if name in known and len(known) > len(self.names)]
        return list(dict.fromkeys([*as_in_source, *known, *self.aliases]))

    @property
    def kinds_found(self) -> dict[str, str]:
        """The kind of each of the ``categories``. Those that are variables already have it by their type."""
        return {
            name: "category" if name in self.names else self.kinds.get(name) or kind_of(self.typed(name))
            for name in self.categories
        }

    def typed(self, name: str) -> "pd.Series":
        """[n] one of the ``categories``."""
        return self.categories[name].iloc[self.rows].rename(name)

    def to_frame(self) -> "pd.DataFrame":
        """The values as a dense data frame, with the names of the samples and the variables."""
        import pandas as pd

        return pd.DataFrame(dense(self.values), index=self.samples, columns=self.names)


def as_table(
    data: Any,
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


def column_named(table: Table, name: str, option: str) -> "pd.Series":
    """An annotation, or else a variable. ``option`` is what asked for it."""
    import pandas as pd

    annotated = [] if table.annotations is None else list(table.annotations.columns)
    if table.annotations is not None and name in annotated:
        return table.annotations[name]
    if name in table.names:
        return pd.Series(dense(table.values[:, [table.names.index(name)]])[:, 0], name=name)
    remedy = f"its annotations are {listing(annotated, 12)}" if annotated else "give annotations with --samples"
    near = suggestion(name, [*annotated, *table.names])
    raise ValueError(f"the table has no column or annotation {name!r} for {option}{near}: {remedy}")


def with_kinds(table: Table, kinds: Kinds | None) -> Table:
    """The table with the caller's word on its columns: a "number" is a variable, and a "category" waits to be one."""
    if not (kinds := checked(kinds)):
        return table
    kinds = {table.aliases.get(name, name): kind for name, kind in kinds.items()}
    table = replace(table, kinds=table.kinds | kinds)
    amounts = [name for name in table.categories if kinds.get(name) == "number"]
    table = with_columns(table, {name: as_numbers(table.typed(name)) for name in amounts})
    coded = np.array([kinds.get(name) == "category" and name not in table.levels for name in table.names], bool)
    if not coded.any():
        return table
    import pandas as pd

    columns = pd.DataFrame(dense(table.values[:, coded]), table.rows, _chosen(table.names, coded))
    in_source = dict(columns.reindex(range(len(table) + table.dropped)).items())
    rest = take_columns(table, np.flatnonzero(~coded), "")
    rest = replace(rest, notes=table.notes, left_out=table.left_out, categories=in_source | table.categories)
    return annotate(rest, columns)


def with_columns(table: Table, columns: dict[str, np.ndarray]) -> Table:
    """The table with these of its ``categories`` as variables, in the places that they have in the source."""
    if not columns:
        return table
    names, place = list(table.names), {name: k for k, name in enumerate(table.source_order)}
    for name in (name for name in columns if name not in table.names):
        before = [k for k, other in enumerate(names) if place.get(other, -1) <= place.get(name, -1)]
        names.insert(max(before, default=-1) + 1, name)
    found = {name: j for j, name in enumerate([*table.names, *columns])}
    values = joined(table.values, np.column_stack(list(columns.values())), [found[name] for name in names])
    return replace(
        table,
        values=values,
        names=names,
        left_out=[name for name in table.left_out if name not in columns],
        annotations=None if table.annotations is None else table.annotations.drop(columns=columns, errors="ignore"),
        categories={name: cells for name, cells in table.categories.items() if name not in columns},
    )


def renamed(table: Table, new: dict[str, str]) -> Table:
    """The table with other names for some of its columns."""
    lists = {
        part: [new.get(name, name) for name in getattr(table, part)] for part in ("names", "left_out", "source_order")
    }
    maps = {
        part: {new.get(name, name): item for name, item in getattr(table, part).items()}
        for part in ("levels", "categories")
    }
    return replace(table, **lists, **maps)  # type: ignore[arg-type]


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

    table = replace(table, categories={name: cells for name, cells in table.categories.items() if name not in names})
    annotated = [] if table.annotations is None else list(table.annotations.columns)
    wanted = {
        name: column_named(table, name, "--aside, --covariates, --time or --series")
        for name in names
        if name not in annotated
    }
    if not wanted:
        return table
    rest = take_columns(
        table, np.flatnonzero(~np.isin(table.names, list(wanted))), f"set aside {listing(list(wanted))}"
    )
    return annotate(replace(rest, left_out=table.left_out), pd.DataFrame(wanted))


def refuse_duplicates(names: Sequence[str], places: Callable[[str], list[str]], remedy: str) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        first, others = " and ".join(places(repeated[0])[:3]), repeated[1:] and f", as do {listing(repeated[1:], 3)}"
        raise ValueError(f"the name {repeated[0]!r} stands more than once ({first}){others or ''}: {remedy}")


def settle_missing(table: Table, missing: str, place: Callable[[int, int], str] | None = None) -> Table:
    """The table with no NaN left, unless ``missing`` is "model". ``place(i, j)`` says where a cell stands."""
    if missing not in MISSING_CHOICES:
        raise ValueError(f"missing must be one of {listing(MISSING_CHOICES)}{suggestion(missing, MISSING_CHOICES)}")
    table, holes = replace(table, missing=missing), not_finite(table.values)
    place = place or (lambda i, j: f"row {table.rows[i]} (from 0), column {table.names[j]!r}")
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
            f"{count}, the first at {place(row[0], column[0])}: choose --missing (missing= in Python) model "
            f"(recommended: it uses every value that is there), drop-rows ({rows.sum():,} of {n:,} samples), "
            f"drop-columns ({columns.sum():,} of {p:,} variables) or impute (each variable's mean)"
        )
    if missing in ("impute", "model") and (void := gaps == n).any():
        raise ValueError(f"{listing(_chosen(table.names, void))} has no value to {missing} from: leave it out")
    if missing == "model":
        return table
    if missing == "impute":
        values = table.values.astype(np.float64)
        values[row, column] = 0
        coded = np.isin(table.names, list(table.levels))  # where 0 is the commonest level
        values[row, column] = np.where(coded, 0, values.sum(0) / (n - gaps))[column]
        warn_of_imputing(values, table.names, gaps)
        filler = "commonest level" if coded[column].all() else "mean"
        return replace(table, values=values, notes=[*table.notes, f"replaced {count} by the variable's {filler}"])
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
        levels={name: levels for name, levels in table.levels.items() if name in kept},
        categories={name: cells for name, cells in table.categories.items() if name in kept or name not in table.names},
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


def counted(count: int | np.integer, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def unchecked(
    data: Any, names: Sequence[str] | None = None, aside: Sequence[str] = (), kinds: Kinds | None = None
) -> Table:
    """The data as a Table that may have gaps and repeated names. A frame's columns in ``aside`` are annotations."""
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        raise ValueError(f"the data must be an array or a data frame: read the file with read_table({str(data)!r})")
    if hasattr(data, "obs") and hasattr(data, "var_names"):  # an AnnData
        if data.X is None:
            raise ValueError(f"the AnnData has no X: set it to one of its layers ({listing(list(data.layers))})")
        values = data.X.to_memory() if hasattr(data.X, "to_memory") else data.X  # sparse, and still on disk
        table = unchecked(values, data.var_names if names is None else names)
        return annotate(replace(table, samples=list(map(str, data.obs_names)), other_names=data.var), data.obs)
    if isinstance(data, np.ndarray) and data.ndim == 2 and data.dtype.kind in "UO":
        import pandas as pd

        data = pd.DataFrame(data).add_prefix("X")
    if hasattr(data, "columns") and hasattr(data, "iloc") and data.size:
        names = _given_names(data.columns if names is None else names, data.shape[1])
        return _from_frame(data, names, aside, checked(kinds))
    values = sparse_values(data) if is_sparse(data) else dense_values(data)
    if values.ndim != 2 or 0 in values.shape:
        raise ValueError(f"the data have the shape {values.shape}: give samples in rows and variables in columns")
    n, p = values.shape
    own = getattr(data, "columns", [f"X{j}" for j in range(p)])
    return Table(values, _given_names(own if names is None else names, p), None, [], np.arange(n))


def _from_frame(frame: "pd.DataFrame", names: list[str], aside: Sequence[str], kinds: Kinds) -> Table:
    """Numbers are variables. Columns of labels, dates and text are annotations, and wait among the categories."""
    frame = frame.copy(deep=False)
    frame.columns = names
    kept, categories = ~frame.columns.isin(aside), {}

    def parse(column: "pd.Series") -> np.ndarray | None:
        values = numbers_or_none(column, Numbers(), "text" if column.name in kinds else None)
        if values is None and names.count(column.name) > 1:
            raise ValueError(f"the name {column.name!r} stands more than once: give each column a name of its own")
        if values is None or holds_labels(column):
            categories[str(column.name)] = column
        return values

    variables = frame if kept.all() else frame.loc[:, kept]
    order, (values, numeric) = list(variables.columns), frame_values(variables, parse)
    samples = None if type(frame.index).__name__ == "RangeIndex" else list(map(str, frame.index))
    table = Table(values, _chosen(order, numeric), samples, [], np.arange(len(frame)), categories=categories)
    if levels := [name for name in frame.index.names if name in aside and name not in frame]:
        table = annotate(table, frame.index.to_frame()[levels])
    kept[kept] = numeric
    return table if kept.all() else annotate(replace(table, source_order=order), frame.loc[:, ~kept])


def _given_names(names: Sequence[Any], count: int) -> list[str]:
    if isinstance(names, str) or len(names) != count:
        raise ValueError(f"names must be a list of {count} names: give one for each column")
    return [str(name) for name in names]


def _chosen(items: list[Any], mask: np.ndarray) -> list[Any]:
    return [items[i] for i in np.flatnonzero(mask)]
