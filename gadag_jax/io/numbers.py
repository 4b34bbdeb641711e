"""A grid's cells as numbers, also those that pandas could not read."""

import numpy as np
import pandas as pd

from gadag_jax.data.kinds import Kinds, as_labels, holds_truths, kind_of, not_a_number, plain_numbers
from gadag_jax.data.spelling import is_number, looks_numeric
from gadag_jax.data.table import counted
from gadag_jax.errors import listing
from gadag_jax.io.grid import Grid


def numbers_of(grid: Grid, kinds: Kinds) -> np.ndarray:
    """The grid's values. Columns of text, and those with nothing in them, are taken out of it with a note."""
    frame = grid.frame
    parsed = {j: _parse(grid, j, kinds) for j, dtype in frame.dtypes.items() if dtype.kind not in "iuf"}
    wordy = [j for j, column in parsed.items() if column is None]
    if not grid.transposed:
        grid.annotations |= {grid.names[j]: frame[j] for j in wordy if grid.names[j]}
        grid.categories |= {grid.names[j]: frame[j] for j in parsed if j in wordy or holds_truths(frame[j])}
    if wordy:
        frame = frame.drop(columns=wordy)
    if mended := {j: column for j, column in parsed.items() if column is not None}:
        parts = [frame.drop(columns=list(mended)), pd.DataFrame(mended, index=frame.index)]
        frame = pd.concat([part for part in parts if part.shape[1]], axis=1)[frame.columns]
    values = frame.to_numpy(np.float64)
    void = np.isnan(values[:1]).all(0)
    void[void] = np.isnan(values[:, void]).all(0)
    for gone, what in ((wordy, "set aside {} of text"), (frame.columns[void], "left out {} with no value")):
        if len(gone):
            names = [grid.names[j] or f"column {j + 1}" for j in gone]
            grid.notes.append(f"{what.format(counted(len(gone), 'column'))}: {listing(names)}")
    if void.any():
        frame, values = frame.loc[:, ~void], values[:, ~void]
    if not values.size and not any(kind_of(column) == "category" for column in grid.categories.values()):
        raise ValueError("no column of numbers or categories is left: check --columns, --exclude and --separator")
    grid.frame = frame
    return values if values.flags.writeable else values.copy("K")


def _parse(grid: Grid, j: int, kinds: Kinds) -> np.ndarray | None:
    """A column that pandas could not read as numbers; None if it is one of text."""
    name = grid.names[j]
    values, stray = plain_numbers(column := grid.frame[j].rename(name), grid.numbers)
    if not stray.any():
        return values
    labels = as_labels(column).dropna()
    if grid.transposed:  # a sample is no category, however few its values
        is_amount = 10 * sum(map(looks_numeric, labels[:1000])) > len(labels[:1000])
    else:
        is_amount = name not in kinds and (kind_of(column) == "number" or all(map(is_number, labels)))
    if not is_amount:
        return None
    line = column.index[stray.argmax()]
    remedies = f"{'' if j else '--row-names, '}--skip-lines {line}, --exclude {name!r} or "
    raise not_a_number(f"{grid.unit} {line}", name, str(column[line]).strip(), remedies)
