"""The cells of a text table, read by pandas and checked for what pandas lets pass."""

import io
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gadag_jax.inputs.table import counted
from gadag_jax.io import cells, layout
from gadag_jax.io.cells import Numbers, Row

_DECIMALS = {"point": ".", ".": ".", "comma": ",", ",": ","}
_VERBATIM = {"header": None, "keep_default_na": False, "skip_blank_lines": False}
_GEO = re.compile(rb'(?m)^"?!series_matrix_table_begin.*')


@dataclass
class Grid:
    """A file's cells as they stand. The frame's index gives their lines, and its columns their places from 0."""

    frame: pd.DataFrame
    names: dict[int, str]  # of the file's columns
    labels: pd.Series | None  # of its rows
    transposed: bool
    notes: list[str]
    numbers: Numbers = Numbers()
    unit: str = "line"

    def column_names(self) -> dict[int, str]:
        return {j: self.names[j] for j in self.frame.columns}


def read_grid(
    data: bytes,
    *,
    transpose: bool | None,
    header: bool | None,
    row_names: bool | None,
    skip_lines: Sequence[int],
    separator: str | None,
    decimal: str | None,
    text_column: str | None,
) -> Grid:
    """The arguments are those of ``read_table``. ``text_column`` keeps its cells as typed."""
    if decimal is not None and decimal not in _DECIMALS:
        raise ValueError(f"decimal must be 'point' or 'comma', not {decimal!r}")
    data, notes = _without_lines(data, skip_lines), []
    if re.match(rb'\s*"?!', data) and (begin := _GEO.search(data)):
        end = re.compile(rb'\n"?!series_matrix_table_end').search(data, begin.end())
        if end is None:
            raise ValueError("the GEO series matrix is cut short: download it again")
        data = b"\n" * data.count(b"\n", 0, begin.end()) + data[begin.end() : end.start()]
        if data.strip().count(b"\n") == 0:
            raise ValueError("the GEO series matrix holds no values: take them from the series' supplementary files")
        transpose, header, row_names, notes = transpose is not False, True, True, ["recognised a GEO series matrix"]
    lines = layout.first_lines(data)
    mark = _separator(lines, decimal) if separator is None else cells.separator_of(separator)
    table = layout.find_layout(lines, mark, header)
    if not table.body:
        raise ValueError("has a header but no rows of numbers: check that it was saved in full")
    data, footer = layout.cut_footer(data, mark, table.width)
    body = [row for row in table.body if len(row.cells) >= table.width and any(map(cells.is_number, row.cells))]
    names = dict(enumerate(table.header.cells[: table.width] if table.header else []))
    first = min(next(j for j, cell in enumerate(row.cells) if cell) for row in body or table.body)
    first = min([first, *(j for j, name in names.items() if name)])
    notes += table.notes + footer
    rest = [(row.line, cell) for row in body for cell in row.cells[first + 1 : layout.PROBED]]
    if row_names is None:
        row_names = (text_column is None or names.get(first) != text_column) and layout.has_row_names(
            names.get(first), [row.cells[first] for row in body], [cell for _, cell in rest], bool(transpose)
        )
    if decimal is None:
        own = [] if row_names else [(row.line, row.cells[first]) for row in body]
        numbers = cells.find_numbers(own + rest, mark, "say which mark is decimal with --decimal point or comma")
    else:
        numbers = Numbers(_DECIMALS[decimal], grouped=True)
    as_typed = [j for j, name in names.items() if name == text_column] + [first] * row_names
    frame, comments = _read_body(data, table, mark, numbers, as_typed)
    frame, empty = _check_rows(frame, data, table, mark, as_typed)
    notes += [f"skipped {counted(n, what)}" for n, what in ((comments, "comment line"), (empty, "empty row")) if n]
    labels = frame.pop(first) if row_names else None
    if row_names:
        notes.append(f"took the rows' names from the first column{f', {names[first]!r}' if names.get(first) else ''}")
        if transpose is None and layout.GENE_LABEL.fullmatch(names.get(first, "")):
            notes.append("read each row as a sample: if the rows are genes, use --transpose")
    if table.header is None:
        used = frame.columns[frame.notna().any()]
        names = {j: f"X{k}" for k, j in enumerate(used)}
    return Grid(frame, {j: names.get(j, "") for j in range(table.width)}, labels, bool(transpose), notes, numbers)


def _separator(lines: list[str], decimal: str | None) -> str:
    filled = [line.strip() for line in lines if line.strip()]
    marks = " " if _DECIMALS.get(decimal or "") == "," else " ,"
    alone = [cells.is_number(line) and not any(mark in line for mark in marks) for line in filled[len(filled) // 2 :]]
    return cells.UNSPLIT if 2 * sum(alone) > len(alone) else cells.find_separator(lines, cells.is_number)


def _without_lines(data: bytes, numbers: Sequence[int]) -> bytes:
    """Lines are blanked, not removed, so that messages count as an editor does."""
    if not numbers:
        return data
    lines = data.split(b"\n")
    for number in numbers:
        if not 1 <= number <= len(lines):
            raise ValueError(f"has no line {number} to skip: give line numbers from 1")
        lines[number - 1] = b""
    return b"\n".join(lines)


def _read_body(
    data: bytes, table: layout.Layout, mark: str, numbers: Numbers, as_typed: list[int]
) -> tuple[pd.DataFrame, int]:
    """One row for each record from the header on, and the number of comments among them."""
    file, comments = _from_line(data, table.start), 0

    def blank_comment(match: re.Match[bytes]) -> bytes:
        nonlocal comments
        comment = layout.is_comment(next(cells.split([match[0][1:].decode()], mark)))
        comments += comment
        return b"\n" if comment else match[0]

    if data.find(b"#", body := file.tell()) >= 0:
        file = io.BytesIO(re.sub(rb"\n#.*", blank_comment, b"\n" + file.read()))
        file.seek(1)
    options: dict[str, Any] = {
        "sep": r"\s+" if mark == " " else mark,
        "decimal": "." if numbers.decimal == mark else numbers.decimal,
        "na_values": cells.MISSING,
        "skipinitialspace": data.find(b" ", body) >= 0,  # only where needed, as it slows pandas by a quarter
    }
    # A spare column catches the rows that are too long, which pandas may cut in silence.
    start, size = file.tell(), max(table.width, *(len(row.cells) for row in table.body)) + 1
    for _ in range(2):
        # What a converter returns is still searched for NA, so the names are collected on the side.
        typed: dict[int, list[str]] = {j: [] for j in as_typed}
        options["converters"] = {j: column.append for j, column in typed.items()}
        try:
            with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
                frame = pd.read_csv(file, names=range(size), **options, **_VERBATIM)
            for j, column in typed.items():
                frame[j] = pd.Series(list(map(str.strip, column)), dtype=object)
            return frame, comments
        except pd.errors.ParserError:
            file.seek(start)
            rows = _records(data, table.start, mark)
            size = max(len(row.cells) for row in rows) + 1
    raise ValueError(f"line {rows[-1].line} opens a quote that is never closed: correct it")


def _check_rows(
    frame: pd.DataFrame, data: bytes, table: layout.Layout, mark: str, as_typed: list[int]
) -> tuple[pd.DataFrame, int]:
    """The frame by line number, without its empty rows, and their number. Rows of another length are refused."""
    file = _from_line(data, table.start)
    start, records = file.tell(), None
    if b'"' in data and data.count(b"\n", start) + (not data.endswith(b"\n")) != len(frame):
        records = _records(data, table.start, mark)
        for row in records:
            if row.end > row.line and any(cell.count(mark) >= table.width - 1 for cell in row.cells):
                raise ValueError(f"line {row.line} opens a quote that closes only on line {row.end}: correct it")
    frame.index = pd.Index([row.line for row in records]) if records else frame.index + table.start
    # Only a row that ends in a gap can be short or empty.
    last = max((j for row in table.body[:10] for j in _last_number(row, table.width, as_typed)), default=0)
    doubtful = frame.iloc[:, table.width :].notna().any(axis=1) | frame[last].isna()
    if frame[last].dtype.kind == "O":
        doubtful |= frame[last].astype(str).str.strip() == ""
    lines = file.readlines() if doubtful.any() and not records else []
    keep, empty = np.ones(len(frame), bool), 0
    for i in np.flatnonzero(doubtful):
        row = records[i] if records else next(cells.split([lines[i].decode()], mark, table.start + int(i)))
        if layout.is_comment(row) or not any(cell for j, cell in enumerate(row.cells) if j not in as_typed):
            keep[i], empty = False, empty + (len(row.cells) > 1 and not layout.is_comment(row) or table.width == 1)
        elif row.width > table.width or len(row.cells) < table.width:
            raise ValueError(
                f"line {row.line} has {counted(len(row.cells), 'cell')}, and the table {counted(table.width, 'column')}"
                f": correct it (is a name, a quote or a separator missing?), or use --skip-lines {row.line}"
            )
    frame = frame.iloc[:, : table.width]
    return frame if keep.all() else frame[keep], empty


def _last_number(row: Row, width: int, as_typed: list[int]) -> list[int]:
    places = (j for j in reversed(range(min(width, len(row.cells)))) if j not in as_typed)
    return next(([j] for j in places if cells.is_number(row.cells[j])), [])


def _records(data: bytes, start: int, mark: str) -> list[Row]:
    return list(cells.split((line.decode() for line in _from_line(data, start)), mark, start))


def _from_line(data: bytes, number: int) -> io.BytesIO:
    file = io.BytesIO(data)
    for _ in range(number - 1):
        file.readline()
    return file
