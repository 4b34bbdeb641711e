"""From a grid of cells to a table: which columns and rows are variables, which annotations, and their numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gadag_jax.errors import listing
from gadag_jax.inputs.table import Table, annotate, counted, is_missing
from gadag_jax.inputs.variables import find_names
from gadag_jax.io import meaning
from gadag_jax.io.cells import is_number
from gadag_jax.io.grid import Grid
from gadag_jax.io.layout import GENE_LABEL, looks_numeric
from gadag_jax.io.samples import as_annotation
from gadag_jax.io.source import Asked, Source


def from_grid(grid: Grid, asked: Asked) -> Source:
    """The chosen variables with their gaps. The grid is cut down to match."""
    _choose_labels(grid, asked)
    variables = grid.row_names() if grid.transposed else grid.column_names()
    banned = set(find_names(asked.exclude, {*grid.names.values(), *variables.values()}, "--exclude"))
    _set_aside(grid, [key for key, name in variables.items() if name in (*asked.aside, *asked.targets)])
    variables = {key: name for key, name in variables.items() if name not in (*asked.aside, *asked.targets)}
    if asked.columns is not None:
        rank = {name: k for k, name in enumerate(find_names(asked.columns, set(variables.values()), "--columns"))}
        chosen = sorted((key for key in variables if variables[key] in rank), key=lambda key: rank[variables[key]])
    else:
        chosen = list(variables)
    if asked.columns is None and not banned and not asked.as_is:
        meaning.refuse_by_columns(grid.frame, grid.names, grid.labels, grid.corner)
    chosen = [key for key in chosen if variables[key] not in banned]
    _cut(grid, chosen, banned, asked)
    if len(chosen) < len(variables) or banned:
        grid.notes.append(f"kept {len(chosen):,} of {counted(len(variables), 'variable')}, as asked")
    _leave_out_what_is_no_data(grid, variables, asked)
    source = _source(grid, _numbers(grid, strict=asked.columns is not None and not grid.transposed), variables, asked)
    if not asked.as_is:
        meaning.refuse_square(source.table)
        meaning.warn_of_direction(source.table, asked.transpose, grid.corner)
        meaning.warn_of_scales(source.table, grid.transposed)
        meaning.warn_of_dates(source.table.names)
        source.table.notes.extend(meaning.doubtful_variables(source.table))
    return source


def _choose_labels(grid: Grid, asked: Asked) -> None:
    """Name the rows by the column that is asked for. Genes are not named by their row number or their chromosome."""
    names, first = grid.column_names(), grid.labels
    if not grid.transposed and first is not None and grid.corner:
        grid.annotations[grid.corner] = first
    if asked.name_column is not None:
        (wanted, *_) = find_names([asked.name_column], set(grid.names.values()), "--name-column")
        found = [j for j, name in names.items() if name == wanted]
    elif grid.transposed and not asked.as_is and asked.row_names is None and _names_nothing(first, grid.corner):
        found = [j for j, name in names.items() if GENE_LABEL.fullmatch(name) or name.casefold().endswith("symbol")]
    else:
        found = []
    if found:
        grid.name_rows(found[0], _text(grid.frame[found[0]]))
    if (
        grid.transposed
        and grid.labels is not None
        and (blank := grid.labels.isin(("", "NA") if found else ("",))).any()
    ):
        spare = [_text(grid.frame[j]) for j in grid.frame if meaning.IDENTIFIER.fullmatch(grid.names[j])]
        for other in ([first] if found and first is not None else spare)[:1]:
            grid.labels = grid.labels.where(~blank, other)
            grid.notes.append(f"named {counted(blank.sum(), 'row')} by the identifier, for want of a name")


def _names_nothing(labels: pd.Series | None, corner: str) -> bool:
    if labels is None or meaning.CHROMOSOME.fullmatch(corner):
        return True
    return not GENE_LABEL.fullmatch(corner) and labels.iloc[:5].tolist() in (list("01234"), list("12345"))


def _text(column: pd.Series) -> pd.Series:
    cells = column.astype(str).where(column.notna(), "")
    return cells.str.removesuffix(".0") if column.dtype.kind == "f" else cells


def _set_aside(grid: Grid, keys: Sequence[int]) -> None:
    """Make annotations of these variables."""
    if not keys:
        return
    names = grid.row_names() if grid.transposed else grid.names
    for key in keys:
        grid.annotations[names[key]] = grid.frame.loc[key].infer_objects() if grid.transposed else grid.frame[key]
    grid.frame = grid.frame.drop(keys, axis=int(not grid.transposed))


def _cut(grid: Grid, chosen: list[int], banned: set[str], asked: Asked) -> None:
    """Only the chosen variables and, where they are in rows, the samples that are not banned."""
    if grid.transposed:
        grid.frame = grid.frame.loc[chosen, [j for j in grid.frame.columns if grid.names[j] not in banned]]
    elif chosen != list(grid.frame.columns):
        grid.annotations |= {name: grid.frame[j] for j, name in grid.column_names().items() if name in asked.tested}
        grid.frame = grid.frame[chosen]


def _leave_out_what_is_no_data(grid: Grid, variables: dict[int, str], asked: Asked) -> None:
    def named(*patterns: Any) -> list[int]:
        if asked.as_is or asked.columns is not None:
            return []
        keys = grid.frame.index if grid.transposed else grid.frame.columns
        return [key for key in keys if any(pattern.fullmatch(variables[key]) for pattern in patterns)]

    def note(done: str, names: list[str], noun: str, reason: str) -> None:
        if names:
            grid.notes.append(f"{done} {counted(len(names), noun)} {reason}: {listing(names, 6)}")

    unit = "row" if grid.transposed else "column"
    guessed = meaning.gene_columns(grid.frame, grid.names) if grid.transposed and not asked.as_is else ()
    described = list(grid.frame.columns.intersection([*grid.described, *guessed]))
    could_name = asked.name_column is None and any(GENE_LABEL.fullmatch(grid.names[j]) for j in described)
    hint = " (see --name-column)" if could_name else ""
    note("left out", [grid.names[j] for j in described], "column", f"describing the genes{hint}")
    if described:
        grid.frame = grid.frame.drop(columns=described)
    sums = named(meaning.UNASSIGNED, meaning.SUMMARY) if grid.transposed else named(meaning.UNASSIGNED)
    note("left out", [variables[key] for key in sums], f"summary {unit}", "of all genes")
    if sums:
        grid.frame = grid.frame.drop(sums, axis=int(not grid.transposed))
    if grid.transposed:
        design = named(meaning.DESIGN)
    else:
        design = [j for j in named(meaning.IDENTIFIER) if _is_whole(grid.frame[j])]
    note("set aside", [variables[key] for key in design], unit, "describing the samples")
    _set_aside(grid, design)


def _is_whole(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf" and bool((column.dropna() % 1 == 0).all())


def _source(grid: Grid, values: np.ndarray, variables: dict[int, str], asked: Asked) -> Source:
    unit, transposed, lines, columns = grid.unit, grid.transposed, grid.frame.index, grid.frame.columns
    titles = [grid.names[j] for j in columns]
    samples: list[str] | None
    if transposed:
        values, names, samples = values.T, [variables[line] for line in lines], titles
    else:
        names, samples = titles, None if grid.labels is None else grid.labels.tolist()

    def variable_place(j: int) -> str:
        return f"{unit} {lines[j]}" if transposed else f"column {columns[j] + 1}"

    def sample_place(i: int) -> str:
        return f"column {titles[i]!r}" if transposed else f"{unit} {lines[i]}"

    if "" in names:
        raise ValueError(f"{variable_place(names.index(''))} holds numbers but has no name: name it, or remove it")
    kept = set(names)
    left_out = [name for name in variables.values() if name and name not in kept]
    table = Table(values, names, samples, grid.notes, np.arange(len(values)), left_out=left_out)
    if grid.annotations:
        cells = {name: column.reindex(columns if transposed else lines) for name, column in grid.annotations.items()}
        typed = {name: c if name in asked.targets else as_annotation(c, grid.numbers) for name, c in cells.items()}
        table = annotate(table, pd.DataFrame(typed))
    return Source(table, sample_place, variable_place, transposed)


def _numbers(grid: Grid, strict: bool) -> np.ndarray:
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
