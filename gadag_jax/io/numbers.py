"""A grid's cells as numbers, also those that pandas could not read."""

from typing import Any

import numpy as np
import pandas as pd

from gadag_jax.data.table import counted, is_missing
from gadag_jax.errors import listing
from gadag_jax.io.cells import is_number
from gadag_jax.io.grid import Grid
from gadag_jax.io.layout import looks_numeric


def numbers_of(grid: Grid, strict: bool) -> np.ndarray:
    """The grid's values. Columns of text, and those with nothing in them, are taken out of it with a note."""
    frame = grid.frame
    parsed = {j: _parse(grid, j, strict) for j, dtype in frame.dtypes.items() if dtype.kind not in "biuf"}
    wordy = [j for j, column in parsed.items() if column is None]
    if not grid.transposed:
        grid.annotations |= {grid.names[j]: frame[j] for j in wordy if grid.names[j]}
    if wordy:
        frame = frame.drop(columns=wordy)
    if mended := {j: column for j, column in parsed.items() if column is not None}:
        parts = [frame.drop(columns=list(mended)), pd.DataFrame(mended, index=frame.index)]
        frame = pd.concat([part for part in parts if part.shape[1]], axis=1)[frame.columns]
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
