"""A table of samples: its values, its annotations, and the ways to take a part of it."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from gadag_jax.data.kinds import kind_of
from gadag_jax.data.values import Values, dense, is_sparse, row_chunks
from gadag_jax.errors import counted, listing, suggestion

if TYPE_CHECKING:
    import pandas as pd

# A sparse table of up to this many cells has the hash of its dense twin. Past it, hashing the zeros takes seconds.
_MOST_HASHED_CELLS = 50_000_000
_ENOUGH_CASES = 2000  # no rule for the kind of a column tells this many rows from more


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """n samples of p named variables. ``np.asarray(table)`` gives the values."""

    values: Values  # [n, p]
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
    frequencies: np.ndarray | None = None  # [n] how many times each row occurred, 1 or more
    sample_weight: np.ndarray | None = None  # [n] or else each row's relative weight, above 0

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(dense(self.values), dtype=dtype, copy=copy)

    def __len__(self) -> int:
        return self.values.shape[0]

    def __repr__(self) -> str:
        waiting = sum(kind == "category" and name not in self.names for name, kind in self.kinds_found.items())
        p = len(self.names)
        columns = f"{p:,} variables"
        if waiting:
            columns = f"{p + waiting:,} columns: {p:,} of numbers and {waiting:,} of categories"
        return "\n  ".join([f"{len(self):,} samples by {columns}", *self.notes])

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    @property
    def weights(self) -> np.ndarray | None:
        """[n] how many cases each row stands for; None for one each."""
        return self.frequencies if self.sample_weight is None else as_cases(self.sample_weight)

    @property
    def cases(self) -> int:
        """The size of the sample: the sum of the ``weights``."""
        return len(self) if self.weights is None else round(self.weights.sum())

    def as_written_out(self, column: "pd.Series") -> "pd.Series":
        """The ``column`` [n] with each cell as often as its row occurred, for the rules that guess what it holds."""
        if self.frequencies is None:
            return column
        shrinking = min(_ENOUGH_CASES / self.cases, 1)
        return column.repeat(np.ceil(self.frequencies * shrinking).astype(int))

    @property
    def annotation_names(self) -> list[str]:
        return [] if self.annotations is None else list(self.annotations.columns)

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
        kinds = self.kinds | dict.fromkeys(self.names, "category")
        return {name: kinds.get(name) or kind_of(self.as_written_out(self.typed(name))) for name in self.categories}

    def typed(self, name: str) -> "pd.Series":
        """[n] one of the ``categories``."""
        return self.categories[name].iloc[self.rows].rename(name)

    def to_frame(self) -> "pd.DataFrame":
        """The values as a dense data frame, with the names of the samples and the variables."""
        import pandas as pd

        return pd.DataFrame(dense(self.values), index=self.samples, columns=self.names)


def as_cases(sample_weight: np.ndarray) -> np.ndarray:
    """[n] relative weights, scaled to add up to Kish's effective sample size ``sum(w)^2 / sum(w^2)``, rounded.

    >>> as_cases(np.array([10.0, 10, 10])).tolist(), as_cases(np.array([1.0, 1, 1, 3])).tolist()
    ([1.0, 1.0, 1.0], [0.5, 0.5, 0.5, 1.5])
    """
    relative = sample_weight / sample_weight.max()  # whose squares cannot overflow
    effective_size = round(relative.sum() ** 2 / (relative @ relative))
    return relative * (effective_size / relative.sum())


def noted(table: Table, *notes: str) -> Table:
    """The table with further notes."""
    return replace(table, notes=[*table.notes, *notes])


def column_named(table: Table, name: str, option: str) -> "pd.Series":
    """An annotation, or else a variable. ``option`` is what asked for it."""
    import pandas as pd

    annotated = table.annotation_names
    if table.annotations is not None and name in annotated:
        return table.annotations[name]
    if name in table.names:
        return pd.Series(dense(table.values[:, [table.names.index(name)]])[:, 0], name=name)
    remedy = f"its annotations are {listing(annotated, 12)}" if annotated else "give annotations with --samples"
    near = suggestion(name, [*annotated, *table.names])
    raise ValueError(f"the table has no column or annotation {name!r} for {option}{near}: {remedy}")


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
    option = "--aside, --covariates, --frequencies, --sample-weight, --time or --series"
    moving = {name: column_named(table, name, option) for name in names if name not in table.annotation_names}
    if not moving:
        return table
    rest = take_columns(
        table, np.flatnonzero(~np.isin(table.names, list(moving))), f"set aside {listing(list(moving))}"
    )
    return annotate(replace(rest, left_out=table.left_out), pd.DataFrame(moving))


def keep_rows(table: Table, keep: np.ndarray, reason: str) -> Table:
    """Only the samples where ``keep`` [n] is true, with a note on the others."""
    if not (gone := int((~keep).sum())):
        return table
    return noted(take_rows(table, np.flatnonzero(keep)), f"left out {counted(gone, 'sample')} {reason}")


def take_rows(table: Table, chosen: np.ndarray) -> Table:
    """The samples with these indices, which may repeat."""
    return replace(
        table,
        values=table.values[chosen],
        samples=table.samples and [table.samples[row] for row in chosen],
        rows=table.rows[chosen],
        targets=table.targets and [table.targets[row] for row in chosen],
        perturbations=table.perturbations and [table.perturbations[row] for row in chosen],
        dropped=table.dropped + len(table) - len(chosen),
        annotations=None if table.annotations is None else table.annotations.iloc[chosen],
        frequencies=None if table.frequencies is None else table.frequencies[chosen],
        sample_weight=None if table.sample_weight is None else table.sample_weight[chosen],
    )


def keep_columns(table: Table, keep: np.ndarray, reason: str) -> Table:
    """Only the variables where ``keep`` [p] is true, with a note on the others."""
    if not (gone := list(compress(table.names, ~keep))):
        return table
    note = f"left out {counted(len(gone), 'variable')} {reason}: {listing(gone)}"
    return take_columns(table, np.flatnonzero(keep), note)


def take_columns(table: Table, chosen: np.ndarray, *notes: str) -> Table:
    """The variables with these indices, in this sequence."""
    names = [table.names[j] for j in chosen]
    values = table.values[:, chosen]
    if is_sparse(values):
        values.sort_indices()
    kept = set(names)
    return replace(
        table,
        values=values,
        names=names,
        notes=[*table.notes, *notes],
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
    values = table.values
    (n, p) = table.shape
    if not is_sparse(values):
        return digest(values, np.array(table.names))
    state = hashlib.sha256()
    for rows in row_chunks(values):
        if n * p <= _MOST_HASHED_CELLS:
            state.update(dense(rows).data)
        else:
            assert is_sparse(rows)
            state.update(rows.indptr.astype(np.int64).data)
            state.update(rows.indices.astype(np.int32, copy=False).data)
            state.update(rows.data.astype(np.float64).data)
    state.update(np.array(table.names).data)
    return state.hexdigest()
