"""A checked table of numbers, and what to do about missing values."""

import hashlib
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gadag_jax.errors import listing, suggestion

if TYPE_CHECKING:
    import pandas as pd

MISSING_CHOICES = ("error", "drop-rows", "drop-columns", "impute")


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """n samples of p named variables. ``np.asarray(table)`` gives the values."""

    values: np.ndarray  # [n, p] float64
    names: list[str]  # [p]
    samples: list[str] | None  # [n]
    notes: list[str]  # what was left out or assumed
    rows: np.ndarray  # [n] which of the source's samples these are
    targets: list[list[str]] | None = None  # [n] the variables set in each row, if a column of the file says so
    left_out: list[str] = field(default_factory=list)  # the source's other variables
    dropped: int = 0  # how many other samples the source has

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return "\n  ".join([f"{len(self):,} samples by {len(self.names):,} variables", *self.notes])

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.values, index=self.samples, columns=self.names)


def as_table(data: Any, names: Sequence[str] | None = None, missing: str = "error") -> Table:
    """An array, a data frame or a Table as a Table of finite values. The caller's array is never changed."""
    table = data if isinstance(data, Table) else _unchecked(data)
    if names is not None:
        if isinstance(names, str) or len(names) != len(table.names):
            raise ValueError(f"names must be a list of {len(table.names)} names: give one for each column")
        table = replace(table, names=[str(name) for name in names])
    refuse_duplicates(table.names, lambda j: f"column {j}")
    return settle_missing(table, missing, lambda i, j: f"row {i} (from 0), column {table.names[j]!r}")


def refuse_duplicates(names: Sequence[str], place: Callable[[int], str]) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        places = [place(j) for j, name in enumerate(names) if name == repeated[0]]
        others = f", as do {listing(repeated[1:], 3)}" if repeated[1:] else ""
        raise ValueError(
            f"the name {repeated[0]!r} stands more than once ({' and '.join(places[:3])}){others}: "
            "give each variable a name of its own"
        )


def settle_missing(table: Table, missing: str, place: Callable[[int, int], str]) -> Table:
    """The table with no NaN left. ``place(i, j)`` says where a cell stands in the source."""
    if missing not in MISSING_CHOICES:
        raise ValueError(f"missing must be one of {listing(MISSING_CHOICES)}{suggestion(missing, MISSING_CHOICES)}")
    holes = ~np.isfinite(table.values)
    if not holes.any():
        return table
    if (infinite := np.isinf(table.values)).any():
        raise ValueError(
            f"{counted(infinite.sum(), 'infinite value')}, the first at {place(*_first(infinite))}: "
            "replace them (the logarithm of 0 is a common cause), or mark them as missing"
        )
    count, rows, columns = counted(holes.sum(), "missing value"), holes.any(1), holes.any(0)
    if missing == "error":
        raise ValueError(
            f"{count}, the first at {place(*_first(holes))}: choose --missing (missing= in Python) drop-rows "
            f"({rows.sum():,} of {len(rows):,} samples), drop-columns ({columns.sum():,} of {len(columns):,} "
            "variables) or impute (each variable's mean)"
        )
    if missing == "impute":
        if (void := holes.all(0)).any():
            raise ValueError(f"{listing(_chosen(table.names, void))} has no value to impute from: leave it out")
        values = np.where(holes, np.nanmean(table.values, 0), table.values)
        return replace(table, values=values, notes=[*table.notes, f"replaced {count} by the variable's mean"])
    if (rows if missing == "drop-rows" else columns).all():
        raise ValueError(f"{missing} would leave nothing, as each has a missing value: choose another --missing")
    if missing == "drop-columns":
        return keep_columns(table, ~columns, "with missing values")
    return replace(
        table,
        values=table.values[~rows],
        samples=table.samples and _chosen(table.samples, ~rows),
        notes=[*table.notes, f"left out {counted(rows.sum(), 'sample')} with missing values"],
        rows=table.rows[~rows],
        targets=table.targets and _chosen(table.targets, ~rows),
        dropped=table.dropped + int(rows.sum()),
    )


def keep_columns(table: Table, keep: np.ndarray, reason: str) -> Table:
    """Only the variables where ``keep`` [p] is true, with a note on the others."""
    if not (gone := _chosen(table.names, ~keep)):
        return table
    names = _chosen(table.names, keep)
    kept = set(names)
    return replace(
        table,
        values=table.values[:, keep],
        names=names,
        notes=[*table.notes, f"left out {counted(len(gone), 'variable')} {reason}: {listing(gone)}"],
        targets=table.targets and [[name for name in row if name in kept] for row in table.targets],
        left_out=[*table.left_out, *gone],
    )


def digest(*arrays: np.ndarray) -> str:
    """The SHA-256 of the arrays' bytes."""
    state = hashlib.sha256()
    for array in arrays:
        state.update(np.ascontiguousarray(array).data)
    return state.hexdigest()


def hash_of(table: Table) -> str:
    """Of the numbers and the names, whatever file they came from."""
    return digest(table.values, np.array(table.names))


def counted(count: Any, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _unchecked(data: Any) -> Table:
    names = samples = None
    if hasattr(data, "columns"):
        names = [str(name) for name in data.columns]
    if names is not None and hasattr(data, "iloc"):
        samples = None if type(data.index).__name__ == "RangeIndex" else [str(label) for label in data.index]
        data = _frame_values(data)
    elif hasattr(data, "toarray"):
        data = data.toarray()
    elif isinstance(data, str) or hasattr(data, "__fspath__"):
        raise ValueError(f"the data must be an array or a data frame: read the file with read_table({str(data)!r})")
    try:
        raw = np.asarray(data)
        if raw.dtype.kind not in "biufO":
            raise TypeError(f"they have the type {raw.dtype}")
        values = raw.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"the data must be real numbers in rows of equal length ({error}): convert them") from None
    if np.ma.is_masked(data):
        values = np.where(data.mask, np.nan, values)
    if values.ndim != 2 or not values.size:
        raise ValueError(f"the data have the shape {values.shape}: give samples in rows and variables in columns")
    return Table(values, names or [f"X{j}" for j in range(values.shape[1])], samples, [], np.arange(len(values)))


def _frame_values(frame: "pd.DataFrame") -> np.ndarray:
    import pandas as pd

    for j in [j for j, dtype in enumerate(frame.dtypes) if dtype.kind not in "biuf"]:
        column = frame.iloc[:, j]
        stray = column.notna()
        if column.dtype.kind == "O":
            stray &= pd.to_numeric(column.astype(object), errors="coerce").isna()
        if stray.any():
            row = int(stray.argmax())
            raise ValueError(
                f"row {row} (from 0), column {str(column.name)!r} holds {column.iloc[row]!r}, which is no real number: "
                "correct it, drop the column, or make it the index"
            )
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in frame.dtypes):
        return frame.to_numpy(np.float64)
    return frame.astype(object).where(frame.notna(), np.nan).to_numpy(np.float64)


def _first(mask: np.ndarray) -> tuple[int, int]:
    return divmod(int(mask.argmax()), mask.shape[1])


def _chosen(items: list[Any], mask: np.ndarray) -> list[Any]:
    return [items[i] for i in np.flatnonzero(mask)]
