"""Reading a table of numbers, as people save it."""

import io
import warnings
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from gadag_jax.errors import listing, suggestion
from gadag_jax.inputs.table import Table, counted, keep_columns, refuse_duplicates, settle_missing
from gadag_jax.io import text
from gadag_jax.io.cells import is_missing, is_number
from gadag_jax.io.grid import Grid, read_grid
from gadag_jax.io.layout import looks_numeric
from gadag_jax.io.names import targets_in


def read_table(
    path: text.FilePath,
    *,
    transpose: bool | None = None,
    columns: Sequence[str] | None = None,
    exclude: Sequence[str] = (),
    top_variance: int | None = None,
    missing: str = "error",
    target_column: str | None = None,
    header: bool | None = None,
    row_names: bool | None = None,
    skip_lines: Sequence[int] = (),
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Table:
    """Read delimited text, xlsx or npy, packed or not. The table's ``notes`` say what was left out or assumed.

    Args:
        transpose: variables are in rows. By default only those of a GEO series matrix are.
        columns, exclude: the names of the variables to keep, in this order, and of any to leave out.
        top_variance: keep this many variables, those with the largest variance.
        missing: "error", "drop-rows", "drop-columns" or "impute".
        target_column: the column that names each row's interventions, which become the table's ``targets``.
        header, row_names: whether the first row, and the first column, hold names.
        skip_lines: the numbers of lines to ignore, from 1.
        separator, decimal, encoding, sheet: settle what the file leaves open; a message says when one is needed.
    """
    if top_variance is not None and (not isinstance(top_variance, Integral) or top_variance < 1):
        raise ValueError(f"--top-variance must be a whole number, 1 or more, not {top_variance!r}")
    with text.naming(path):
        data = text.read_bytes(path)
        if data.startswith(text.NPY):
            grid = _array_grid(data, bool(transpose))
        else:
            data = text.as_text(data, encoding, sheet)
            grid = read_grid(
                data,
                transpose=transpose,
                header=header,
                row_names=row_names,
                skip_lines=[skip_lines] if isinstance(skip_lines, int) else skip_lines,
                separator=separator,
                decimal=decimal,
                text_column=target_column,
            )
        del data
        table, places = _table(grid, columns, exclude, target_column)
        by_name = dict(zip(table.names, places, strict=True))

        def place(i: int, j: int) -> str:
            name = table.names[j]
            if grid.transposed:
                return f"{by_name[name]} ({name!r}), column {grid.names[grid.frame.columns[i]]!r}"
            return f"{grid.unit} {grid.frame.index[i]}, column {name!r}"

        if missing == "drop-columns":  # first, so that top_variance variables remain
            table = settle_missing(table, missing, place)
        if top_variance is not None:
            table = _most_variable(table, top_variance)
        return settle_missing(table, missing, place)


def _array_grid(data: bytes, transposed: bool) -> Grid:
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise ValueError(f"is no plain array ({error}): save an array of numbers") from None
    if array.dtype.names and array.ndim == 1:
        frame = pd.DataFrame(array)
        names = dict(enumerate(array.dtype.names))
    elif array.ndim == 2 and array.dtype.kind in "biuf":
        frame = pd.DataFrame(array.astype(np.float64, copy=False))
        names = {j: f"X{j}" for j in range(array.shape[1])}
    else:
        raise ValueError(f"holds {array.dtype} in the shape {array.shape}: save real numbers in rows and columns")
    frame.columns, frame.index = pd.RangeIndex(len(names)), frame.index + 1
    return Grid(frame, names, None, transposed, [], unit="row")


def _table(
    grid: Grid, columns: Sequence[str] | None, exclude: Sequence[str], target_column: str | None
) -> tuple[Table, list[str]]:
    """The chosen variables with their gaps, and the place of each. The grid is cut down to match."""
    entries = None
    if target_column is not None:
        if grid.transposed:
            raise ValueError("--target-column needs samples in rows: give the targets in a file of their own")
        entries = grid.frame.pop(_find([target_column], grid.column_names(), "--target-column")[0])
    across = grid.column_names()
    down: dict[int, str] = {}
    if grid.transposed:
        labels = [f"X{i}" for i in range(len(grid.frame))] if grid.labels is None else grid.labels.tolist()
        down = dict(zip(grid.frame.index, labels, strict=True))
    variables = down if grid.transposed else across
    banned = set(_names(exclude, {*grid.names.values(), *down.values()}, "--exclude"))
    chosen = list(variables) if columns is None else _find(columns, variables, "--columns")
    chosen = [key for key in chosen if variables[key] not in banned]
    if grid.transposed:
        grid.frame = grid.frame.loc[chosen, [j for j, name in across.items() if name not in banned]]
    elif chosen != list(variables):
        grid.frame = grid.frame[chosen]
    if len(chosen) < len(variables) or banned:
        grid.notes.append(f"kept {len(chosen):,} of {counted(len(variables), 'variable')}, as asked")
    values = _numbers(grid, strict=columns is not None and not grid.transposed)
    keys = list(grid.frame.index if grid.transposed else grid.frame.columns)
    names = [variables[key] for key in keys]
    places = [f"{grid.unit} {key}" if grid.transposed else f"column {key + 1}" for key in keys]
    if "" in names:
        raise ValueError(f"{places[names.index('')]} holds numbers but has no name: name it, or remove it")
    refuse_duplicates(names, places.__getitem__)
    samples: list[str] | None
    if grid.transposed:
        values, samples = values.T, [across[j] for j in grid.frame.columns]
    else:
        samples = None if grid.labels is None else grid.labels.tolist()
    grid.notes += _counters(values, names)
    kept = set(names)
    left_out = [name for name in variables.values() if name and name not in kept]
    targets = None
    if entries is not None:
        known = kept.union(left_out)
        targets = [[name for name in targets_in([cell], known, line) if name in kept] for line, cell in entries.items()]
    return Table(values, names, samples, grid.notes, np.arange(len(values)), targets, left_out), places


def _counters(values: np.ndarray, names: list[str]) -> list[str]:
    """A note on each variable that is 1, 2, 3, ..., which may be a time or a dose, but is more often a row number."""
    rising = np.flatnonzero((np.diff(values[:5], axis=0) == 1).all(0)) if len(values) >= 5 else ()
    found = [names[j] for j in rising if (np.diff(values[:, j]) == 1).all()]
    return [f"kept {name!r} as a variable, though it only counts the rows (see --exclude)" for name in found]


def _numbers(grid: Grid, strict: bool) -> np.ndarray:
    """The grid's values. Columns of text, and those with nothing in them, are taken out of it with a note."""
    frame = grid.frame
    parsed = {j: _parse(grid, j, strict) for j, dtype in frame.dtypes.items() if dtype.kind not in "biuf"}
    wordy = [j for j, column in parsed.items() if column is None]
    if parsed:
        mended = pd.DataFrame({j: column for j, column in parsed.items() if column is not None}, index=frame.index)
        order = frame.columns.drop(wordy)
        frame = pd.concat([frame.drop(columns=list(parsed)), mended], axis=1)[order]
    values = frame.to_numpy(np.float64)
    void = np.isnan(values[:1]).all(0)
    void[void] = np.isnan(values[:, void]).all(0)
    for gone, kind in ((wordy, "text"), (frame.columns[void], "empty")):
        if len(gone):
            names = [grid.names[j] or f"column {j + 1}" for j in gone]
            grid.notes.append(f"left out {counted(len(gone), f'{kind} column')}: {listing(names)}")
    if void.any():
        frame, values = frame.loc[:, ~void], values[:, ~void]
    if not values.size:
        raise ValueError("no column of numbers is left: check --columns, --exclude, --separator and --row-names")
    grid.frame = frame
    return values if values.flags.writeable else values.copy("K")


def _parse(grid: Grid, j: int, strict: bool) -> np.ndarray | None:
    """A column that pandas could not read as numbers; None if it is one of text."""
    codes, distinct = pd.factorize(grid.frame[j], use_na_sentinel=False)
    cells = [cell.strip() if isinstance(cell, str) else cell for cell in distinct.tolist()]
    if not strict and _is_wordy(cells, codes):
        return None
    values = [grid.numbers.parse(cell) if isinstance(cell, str) else cell for cell in cells]
    if None in values:
        code = values.index(None)
        line, name = grid.frame.index[np.argmax(codes == code)], grid.names[j]
        remedy = "mark it as missing (NA)" if j else "use --row-names if the column holds names"
        if is_number(cells[code]):
            remedy = "name the decimal mark with --decimal point or comma"
        raise ValueError(
            f"{grid.unit} {line}, column {name!r} holds {cells[code][:40]!r}, which is not a number like the others: "
            f"correct it, {remedy}, or use --skip-lines {line} or --exclude {name!r}"
        )
    return np.array(values, np.float64)[codes]


def _is_wordy(cells: list[Any], codes: np.ndarray) -> bool:
    """Whether at most a tenth of a column looks numeric, by a sample from all its length."""
    sample = [str(cells[code]) for code in codes[:: len(codes) // 1000 + 1]]
    filled = [cell for cell in sample if not is_missing(cell)]
    return bool(filled) and 10 * sum(map(looks_numeric, filled)) <= len(filled)


def _names(wanted: Sequence[str], known: set[str], option: str) -> list[str]:
    """Names as given, where "a,b" stands for two unless it is a name itself."""
    wanted = [wanted] if isinstance(wanted, str) else [str(name) for name in wanted]
    names = [part for name in wanted for part in ([name] if name in known else map(str.strip, name.split(",")))]
    if unknown := [name for name in names if name not in known]:
        raise ValueError(
            f"{option} names {listing(unknown)}, which the table lacks{suggestion(unknown[0], known)}: "
            "check the spelling, --transpose and --no-row-names"
        )
    return names


def _find(wanted: Sequence[str], names: dict[int, str], option: str) -> list[int]:
    rank = {name: k for k, name in enumerate(_names(wanted, set(names.values()), option))}
    return sorted((key for key, name in names.items() if name in rank), key=lambda key: rank[names[key]])


def _most_variable(table: Table, count: int) -> Table:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        variance = np.nanvar(table.values, axis=0)
    # Infinite values stay, to be reported. Names break ties, so that the order of the columns does not matter.
    variance[np.isinf(table.values).any(0)] = np.inf
    keep = np.zeros(len(variance), bool)
    keep[np.lexsort((table.names, -variance))[:count]] = True
    return keep_columns(table, keep, "of lower variance")
