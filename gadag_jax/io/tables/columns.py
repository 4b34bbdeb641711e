"""From a grid of cells to a table: which columns and rows are variables, which annotations, and their numbers."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from gadag_jax.data.kinds import (
    IDENTIFIER,
    as_annotation,
    as_labels,
    as_text,
    holds_labels,
    keeping_labels,
    kind_of,
    numbers_or_none,
)
from gadag_jax.data.spelling import looks_numeric
from gadag_jax.data.table import Table, annotate
from gadag_jax.data.values import frame_values
from gadag_jax.data.variables import find_names
from gadag_jax.errors import counted, listing
from gadag_jax.io.tables import meaning
from gadag_jax.io.tables.grid import Grid
from gadag_jax.io.tables.source import Asked, Source
from gadag_jax.io.text import words
from gadag_jax.io.text.words import GENE_LABEL

_UNTITLED = "label"  # the name of a first column of categories that has none


def from_grid(grid: Grid, asked: Asked) -> Source:
    """The chosen variables with their gaps. The grid is cut down to match."""
    grid.numbers = grid.numbers._replace(gaps=asked.missing_values)
    _choose_labels(grid, asked)
    variables = grid.row_names() if grid.transposed else grid.column_names()
    known = {*variables.values(), *grid.annotations}
    banned = set(find_names(asked.exclude, {*grid.names.values(), *known}, "--exclude"))
    _set_aside(grid, [key for key, name in variables.items() if name in (*asked.aside, *asked.targets)])
    variables = {key: name for key, name in variables.items() if name not in (*asked.aside, *asked.targets)}
    if asked.columns is not None:
        rank = {name: k for k, name in enumerate(find_names(asked.columns, known, "--columns"))}
        chosen = sorted((key for key in variables if variables[key] in rank), key=lambda key: rank[variables[key]])
    else:
        chosen = list(variables)
    if asked.columns is None and not asked.as_is:
        unwanted = [j for j in grid.frame.columns if grid.names[j] in banned]
        rest = grid.frame.drop(columns=unwanted) if unwanted else grid.frame
        meaning.refuse_by_columns(rest, grid.names, grid.labels, grid.corner)
    chosen = [key for key in chosen if variables[key] not in banned]
    _annotate_by(grid, [key for key in variables.keys() - chosen if variables[key] in asked.tested])
    _cut(grid, chosen, banned)
    if len(chosen) < len(variables) or banned:
        grid.notes.append(f"kept {len(chosen):,} of {counted(len(variables), 'variable')}, as asked")
    _leave_out_gene_columns(grid, asked)
    if not asked.as_is:
        _leave_out_summaries(grid, spare_variables=asked.columns is not None)
    if asked.columns is None and not asked.as_is:
        _set_aside_design(grid, variables, asked.tested)
    source = _source(grid, _numbers_of(grid, asked), variables, asked)
    if not asked.as_is and source.table.names:
        meaning.review(source.table, asked.transpose, grid.corner)
    return source


def _keep_first_column(grid: Grid, labels: pd.Series, asked: Asked) -> None:
    """The samples' names are an annotation too. If they are a few labels that recur, they are a category."""
    title = grid.corner or _UNTITLED
    typed = grid.annotations.get(title, labels).rename(title)
    recur = (
        asked.row_names is None and not labels.is_unique and (typed.dtype != object or not labels.str.isdigit().all())
    )
    if title in asked.kinds or (recur and kind_of(typed) == "category"):
        grid.categories[title] = typed
    if grid.corner or grid.categories:
        grid.annotations[title] = typed


def _choose_labels(grid: Grid, asked: Asked) -> None:
    """Name the rows by the column that is asked for. Genes are not named by their row number or their chromosome."""
    names = grid.column_names()
    first = grid.labels
    if not grid.transposed and first is not None:
        _keep_first_column(grid, first, asked)
    if asked.name_column is not None:
        (wanted, *_) = find_names([asked.name_column], set(grid.names.values()), "--name-column")
        found = [j for j, name in names.items() if name == wanted]
    elif grid.transposed and not asked.as_is and asked.row_names is None and _names_nothing(first, grid.corner):
        found = [j for kind in (words.GENE_NAME, GENE_LABEL) for j, name in names.items() if kind.fullmatch(name)]
        found += [j for j, name in names.items() if name.casefold() in ("name", "id")]
        found += [j for j in list(names)[:1] if first is None and _holds_identifiers(grid, j)]
    else:
        found = []
    if found:
        grid.name_rows(found[0], as_text(grid.frame[found[0]]))
    if found or (first is not None and not grid.categories):
        column = f"column {found[0] + 1}" if found and (found[0] or first is not None) else "the first column"
        grid.notes.append(f"took the rows' names from {column}{f', {grid.corner!r}' if grid.corner else ''}")
    if asked.transpose is None and grid.labels is not None and GENE_LABEL.fullmatch(grid.corner):
        grid.notes.append("read each row as a sample: if the rows are genes, use --transpose")
    if grid.transposed:
        _fill_blank_labels(grid, first if found else None)


def _holds_identifiers(grid: Grid, j: int) -> bool:
    """Distinct whole numbers, under a title that speaks of genes, or far larger than the values beside them."""
    column = grid.frame[j]
    beside = grid.frame.iloc[:1000, 1:100].select_dtypes("number").abs().max()
    if len(column) < 3 or not (_is_whole(column) and column.is_unique and len(beside)):
        return False
    return bool(words.OF_GENES.search(grid.names[j])) or column.median() > 10 * beside.max()


def _fill_blank_labels(grid: Grid, identifiers: pd.Series | None) -> None:
    """Many genes have an identifier and no symbol. If the symbols were chosen over the identifiers, NA is none."""
    if grid.labels is None or not (blank := grid.labels.isin([""] if identifiers is None else ["", "NA"])).any():
        return
    if identifiers is None and (spare := _matching(grid.column_names(), IDENTIFIER)):
        identifiers = as_text(grid.frame[spare[0]])
    if identifiers is not None:
        grid.labels = grid.labels.where(~blank, identifiers)
        grid.notes.append(
            f"named {counted(blank.sum(), 'row')} by the identifier, since the cell for the name is empty"
        )


def _names_nothing(labels: pd.Series | None, corner: str) -> bool:
    """Whether the first column fails to name the genes: it is absent, or holds chromosomes or row numbers."""
    if labels is None or words.CHROMOSOME.fullmatch(corner):
        return True
    return not GENE_LABEL.fullmatch(corner) and labels.iloc[:5].tolist() in (list("01234"), list("12345"))


def _annotate_by(grid: Grid, keys: Sequence[int]) -> None:
    """Copy these variables to the annotations."""
    names = grid.row_names() if grid.transposed and keys else grid.names
    for key in keys:
        grid.annotations[names[key]] = grid.frame.loc[key].infer_objects() if grid.transposed else grid.frame[key]


def _set_aside(grid: Grid, keys: Sequence[int]) -> None:
    _annotate_by(grid, keys)
    grid.drop(keys, rows=grid.transposed)


def _cut(grid: Grid, chosen: list[int], banned: set[str]) -> None:
    """Only the chosen variables and, where they are in rows, the samples that are not banned."""
    if grid.transposed:
        grid.frame = grid.frame.loc[chosen, [j for j in grid.frame.columns if grid.names[j] not in banned]]
    elif chosen != list(grid.frame.columns):
        grid.frame = grid.frame[chosen]


def _leave_out_gene_columns(grid: Grid, asked: Asked) -> None:
    reviewed = grid.transposed and not asked.as_is
    guessed = [*grid.categorical, *meaning.gene_columns(grid.frame, grid.names)] if reviewed else ()
    described = list(grid.frame.columns.intersection([*grid.described, *guessed]))
    names = [grid.names[j] for j in described]
    hint = (
        " (--name-column names the genes by one of them)"
        if asked.name_column is None and any(map(words.GENE_NAME.fullmatch, names))
        else ""
    )
    _note(grid, "left out", names, "column", f" describing the genes{hint}")
    grid.other_names = grid.frame[described].set_axis(names, axis=1)
    grid.drop(described, rows=False)


def _leave_out_summaries(grid: Grid, spare_variables: bool) -> None:
    """Totals and the like, on either axis. A column called "total" may be a true variable, and MAX is a gene."""
    rows = pd.Series(dtype=object) if grid.labels is None else grid.labels
    sums = []
    if grid.transposed and not spare_variables:
        sums = _matching(rows[rows.index.isin(grid.frame.index)], words.UNASSIGNED, words.SUMMARY)
    elif not grid.transposed:
        ends = rows if len(rows) < 20 else rows.iloc[np.r_[:10, -10:0]]
        ends = ends[~rows.duplicated(keep=False)]  # "average" is a level if it recurs
        if words.SUMMARY.fullmatch(grid.footer) or _matching(ends, words.SUMMARY):
            sums = _matching(ends, words.SUMMARY, words.SPREAD)
    _note(grid, "left out", [rows[line] for line in sums], "summary row")
    grid.drop(sums, rows=True)
    sums = [] if spare_variables and not grid.transposed else _matching(grid.column_names(), words.UNASSIGNED)
    _note(grid, "left out", [grid.names[j] for j in sums], "summary column")
    grid.drop(sums, rows=False)


def _set_aside_design(grid: Grid, variables: dict[int, str], tested: Sequence[str]) -> None:
    """Make annotations of the numbers that describe the samples, such as batch or patient_id."""
    if grid.transposed:
        design = _matching({line: variables[line] for line in grid.frame.index}, words.DESIGN)
    else:
        identifiers = _matching(grid.column_names(), IDENTIFIER)
        # A column that selects rows was kept as typed, so it holds no numbers yet.
        design = [j for j in identifiers if grid.names[j] in tested or _is_whole(grid.frame[j])]
        design += [j for j in grid.categorical if j in grid.frame and j not in design]
    grid.categories |= {grid.names[j]: grid.frame[j] for j in design if j in grid.categorical and not grid.transposed}
    unit = "row" if grid.transposed else "column"
    _note(grid, "set aside", [variables[key] for key in design], unit, " describing the samples")
    _set_aside(grid, design)


def _matching(names: dict[int, str] | pd.Series, *patterns: re.Pattern[str]) -> list[int]:
    return [key for key, name in names.items() if any(pattern.fullmatch(name) for pattern in patterns)]


def _note(grid: Grid, done: str, names: list[str], noun: str, reason: str = "") -> None:
    if names:
        grid.notes.append(f"{done} {counted(len(names), noun)}{reason}: {listing(names, 6)}")


def _is_whole(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf" and bool((column.dropna() % 1 == 0).all())


def _numbers_of(grid: Grid, asked: Asked) -> np.ndarray:
    """The grid's values. Columns of text, and those with nothing in them, are taken out of it with a note."""
    frame = grid.frame
    # A first column of categories is no longer in the frame, since it was read as the rows' names.
    first_column = [name for name in grid.categories if name == (grid.corner or _UNTITLED)]

    def title(j: int) -> str:
        return grid.names[j] or f"column {j + 1}"

    def parse(column: pd.Series) -> np.ndarray | None:
        column = column.rename(name := grid.names[j := column.name])
        kind = "text" if name in asked.kinds else None
        if grid.transposed:  # a sample is no category, however few its values
            some = as_labels(column.iloc[:: len(column) // 1000 + 1]).dropna()
            kind = "number" if 10 * sum(map(looks_numeric, some)) > len(some) else "text"
        values = numbers_or_none(column, grid.numbers, kind, lambda i: f"{grid.unit} {frame.index[i]}")
        if not grid.transposed and name and (values is None or holds_labels(column)):
            repeated = values is None and list(grid.names.values()).count(name) > 1
            grid.categories[f"{name} (column {j + 1})" if repeated else name] = column
            grid.annotations |= {name: column} if values is None else {}
        return values

    values, numeric = frame_values(frame, parse)
    void = np.asarray(np.isnan(values[:1]).all(0))
    void[void] = np.isnan(values[:, void]).all(0)
    wordy = frame.columns[~numeric]
    empty = frame.columns[numeric][void]
    _note(grid, "left out" if grid.transposed else "found", [*first_column, *map(title, wordy)], "text column")
    _note(grid, "left out", list(map(title, empty)), "empty column")
    grid.drop([*wordy, *empty], rows=False)
    if not len(frame) or (void.all() and "category" not in map(kind_of, grid.categories.values())):
        raise ValueError("no column of numbers or categories is left: check --columns, --exclude and --separator")
    return values if values.flags.writeable and not void.any() else values[:, ~void]


def _source(grid: Grid, values: np.ndarray, variables: dict[int, str], asked: Asked) -> Source:
    unit = grid.unit
    transposed = grid.transposed
    lines, columns = grid.frame.axes
    titles = [grid.names[j] for j in columns]
    samples: list[str] | None
    if transposed:
        values = values.T
        names = [variables[line] for line in lines]
        samples = titles
    else:
        names = titles
        samples = None if grid.labels is None else grid.labels.loc[lines].tolist()

    def variable_place(j: int) -> str:
        return f"{unit} {lines[j]}" if transposed else f"column {columns[j] + 1}"

    def sample_place(i: int) -> str:
        return f"column {titles[i]!r}" if transposed else f"{unit} {lines[i]}"

    if "" in names:
        raise ValueError(f"{variable_place(names.index(''))} holds numbers but has no name: name it, or remove it")
    kept = set(names)
    order = list(variables.values())
    left_out = [name for name in order if name and name not in kept]
    table = Table(values, names, samples, grid.notes, np.arange(len(values)), left_out=left_out, source_order=order)
    unused = {"", *asked.tested, *asked.targets, *asked.exclude, asked.name_column}
    categories = {
        name: keeping_labels(column.loc[lines], asked.not_missing)
        for name, column in grid.categories.items()
        if name not in unused
    }
    table = replace(table, categories=categories, other_names=grid.other_names)
    if grid.annotations:
        cells = {name: column.reindex(columns if transposed else lines) for name, column in grid.annotations.items()}
        for name in cells.keys() - asked.targets:  # targets stay as typed, since a gene may be called NA or 007
            cells[name] = as_annotation(keeping_labels(cells[name], asked.not_missing), grid.numbers)
        table = annotate(table, pd.DataFrame(cells))
    return Source(table, sample_place, variable_place, transposed)
