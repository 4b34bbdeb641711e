"""Rows of variables' names, as files of knowledge, targets and truths hold them."""

import re
import unicodedata
import warnings
from collections.abc import Collection, Iterable
from itertools import takewhile

from gadag_jax.errors import DataWarning, suggestion
from gadag_jax.io import text
from gadag_jax.io.cells import UNSPLIT, Row, excerpt, find_separator, is_missing, is_number, split
from gadag_jax.io.layout import first_lines

_NO_TARGET = {"obs", "observational", "control", "ctrl", "wt", "wildtype", "wild-type", "wild type", "non-targeting"}
_GUARD = re.compile(r"'+[=+\-@\t\r\n]")
_ARROW = re.compile(r" *(?:--?>|→) *")


def read_rows(data: bytes, known: Collection[str], encoding: str | None, spaces: bool = True) -> list[Row]:
    """Every row but the comments, blank ones too. Without ``spaces``, only known names show that spaces separate."""
    if data.startswith(text.NPY):
        raise ValueError("is an array, and names are needed: give a text or xlsx file")
    lines = text.as_text(data, encoding).decode().replace("\r", "").removesuffix("\n").split("\n")
    hashed = tuple(name for name in known if name.startswith("#")) + ("#N/A",)
    comments = {
        number
        for number, line in enumerate(lines, 1)
        if line.lstrip().startswith(("#", "sep=")) and not line.startswith(hashed)
    }
    lines = ["" if number in comments else line for number, line in enumerate(lines, 1)]
    if not any(" # " in name for name in known):
        lines = [line if '"' in line else line.split(" # ")[0] for line in lines]
    if all(_ARROW.search(line) and '"' not in line for line in lines if line.strip()):
        lines = [_ARROW.sub("\t", line) for line in lines]
    sample = first_lines("\n".join(lines[:1000]).encode())
    mark = find_separator(sample, lambda cell: cell in known)
    rows = list(split((line + "\n" for line in lines), mark))
    if mark == " " and not spaces and not known and sum(bool(row.cells) for row in rows) > 1:
        rows = list(split((line + "\n" for line in lines), UNSPLIT))
    alike = {_plain(name): name for name in known}
    for row in rows:
        row.cells[:] = [cell if cell in known else _spelled(cell, alike) for cell in row.cells]
    return [row for row in rows if row.line not in comments]


def _spelled(cell: str, alike: dict[str, str]) -> str:
    name = cell[1:] if _GUARD.match(cell) else cell
    return alike.get(_plain(name), name) if alike else name


def _plain(name: str) -> str:
    """Without the differences that nobody can see: accents as marks of their own, and kinds of space."""
    return unicodedata.normalize("NFC", name).replace("\xa0", " ").strip()


def below_titles(rows: list[Row], known: Collection[str], path: text.FilePath, header: bool) -> list[Row]:
    """The rows below any phrases, and below a ``header`` of unknown words. Skipping those is worth a warning."""
    folded = {name.casefold() for name in known}

    def is_title(row: Row) -> bool:
        wordy = any(" " in cell for cell in row.cells) or (header and not any(map(is_number, row.cells)))
        return wordy and not any(cell.casefold() in folded for cell in row.cells)

    titles = list(takewhile(is_title, rows))
    if len(titles) in (0, len(rows)):
        return rows
    warn(path, f"took all above line {rows[len(titles)].line} for a title or header, from {excerpt(titles[0])}")
    return rows[len(titles) :]


def warn(path: text.FilePath, message: str) -> None:
    warnings.warn(f"{path}: {message}", DataWarning, stacklevel=4)


def refuse_unknown(names: Iterable[str], known: Collection[str], line: int, remedy: str = "correct it") -> None:
    for name in names:
        if name not in known:
            raise ValueError(f"line {line} names {name!r}, which the table lacks{suggestion(name, known)}: {remedy}")


def parts_of(cell: str, known: Collection[str]) -> list[str]:
    """The targets in a cell. A variable's own name comes before any other reading, also if it is NA or A+B."""
    if cell in known:
        return [cell]
    if is_missing(cell) or cell.casefold() in _NO_TARGET:
        return []
    for marks in (r"\s*[,;|]\s*", r"\s*\+\s*", r"\s+"):
        if len(parts := re.split(marks, cell)) > 1:
            return [name for part in parts for name in parts_of(part, known)]
    return [cell]


def targets_in(cells: Iterable[str], known: Collection[str], line: int) -> list[str]:
    names = list(dict.fromkeys(name for cell in cells for name in parts_of(cell, known)))
    refuse_unknown(names, known, line, "correct it, or write none if nothing was set")
    return names
