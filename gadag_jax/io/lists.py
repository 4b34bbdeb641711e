"""Reading what goes with a table: edges, regulators, tiers, targets, truths and configs.

``encoding`` is the code page of a file that is not Unicode. ``names`` are the table's variables: they help to tell
headers and separators, and let a wrong name be reported by line.
"""

import re
import tomllib
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any

from gadag_jax.io import text
from gadag_jax.io.cells import Row, excerpt
from gadag_jax.io.edges import read_edge_weights, read_edges, read_scored_edges, read_truth
from gadag_jax.io.names import below_titles, read_rows, refuse_unknown
from gadag_jax.io.targets import read_targets

__all__ = [
    "read_config",
    "read_edge_weights",
    "read_edges",
    "read_names",
    "read_scored_edges",
    "read_targets",
    "read_tiers",
    "read_truth",
]

_NAME = re.compile(r"(?i)(regulator|tf|transcription factor|gene|node|variable|name|symbol)s?([ _.]?(name|symbol|id))?")
_TIER = re.compile(r"(?i)(?:tier|level|layer|stage)s?[ _]?(\d*):?|(-?\d{1,3})(?:\.0|[:.])?")


def read_names(path: text.FilePath, names: Sequence[str] | None = None, encoding: str | None = None) -> list[str]:
    """Names, one on each line, or all on one, or in a column of a table."""
    known = set(() if names is None else names)
    with text.naming(path):
        rows = [row for row in read_rows(text.read_bytes(path), known, encoding, spaces=False) if row.filled]
        for k, row in enumerate(rows[:10]):
            if not known.isdisjoint(row.cells):
                break
            if (places := [j for j, cell in enumerate(row.cells) if _NAME.fullmatch(cell)]) and rows[k + 1 :]:
                # Counted from the right, as R's header has no field for the row numbers.
                shift = all(other.width == len(row.cells) + 1 for other in rows[k + 1 :])
                columns = [[cell for r in rows[k + 1 :] for cell in r.cells[j + shift :][:1] if cell] for j in places]
                return list(dict.fromkeys(max(columns, key=lambda cells: len(known.intersection(cells)))))
        if not rows:
            raise ValueError("holds no names: put one on each line")
        if len(rows) > 1 and {len(row.filled) for row in rows} == {len(rows[0].filled)} != {1}:
            columns = [list(cells) for cells in zip(*(row.filled for row in rows), strict=True)]
            if not (columns := [cells for cells in columns if not known.isdisjoint(cells)]):
                raise ValueError("has several columns: put the header 'name' above the one with the names")
            return list(dict.fromkeys(cell for cells in columns for cell in cells))
        return list(dict.fromkeys(cell for row in rows for cell in row.filled))


def read_tiers(path: text.FilePath, names: Sequence[str] | None = None, encoding: str | None = None) -> list[list[str]]:
    """Tiers, earliest first: one on each line, or in each column under 'tier 1' and so on, or names with a number."""
    known = set(() if names is None else names)
    with text.naming(path):
        data = text.read_bytes(path)
        if not data.startswith(text.NPY):  # "tier 1: A, B" becomes "A, B", if the numbers rise
            data = _without_labels(text.as_text(data, encoding))
        rows = [row for row in read_rows(data, known, encoding) if row.filled]
        if not rows:
            raise ValueError("holds no tiers: put the names of one tier on each line, earliest first")
        tiers = defaultdict(list)
        for level, name, line in _members(rows, known, path):
            refuse_unknown([name], known or [name], line)
            tiers[level].append(name)
        return [tiers[level] for level in sorted(tiers)]


def read_config(path: text.FilePath) -> dict[str, Any]:
    """The keys and values of a TOML file."""
    with text.naming(path):
        # Settings are ASCII, so the code page of the comments does not matter.
        content = text.as_text(text.read_bytes(path), "latin-1").decode().replace("\xa0", " ")
        try:
            return tomllib.loads(content)
        except tomllib.TOMLDecodeError as error:
            raise ValueError(
                f'is not valid TOML: {error}; write lines like preset = "genes" (straight quotes) or threshold = 0.5'
            ) from None


def _without_labels(data: bytes) -> bytes:
    label = re.compile(rb"(?im)^ *(?:tier|level|layer|stage)? ?(\d+): *")
    levels = [int(level) for level in label.findall(data)]
    if levels != sorted(set(levels)):
        raise ValueError("numbers its tiers out of order: put the earliest first")
    return label.sub(b"", data)


def _members(rows: list[Row], known: Collection[str], path: text.FilePath) -> list[tuple[int, str, int]]:
    """(level, name, line) for each name."""

    def level(cell: str) -> int | None:
        match = None if cell in known else _TIER.fullmatch(cell)
        return int(digits) if match and (digits := match[1] or match[2]) else None

    for k, row in enumerate(rows[:10]):
        words = [cell for cell in row.filled if cell not in known and cell[0].isalpha() and _TIER.fullmatch(cell)]
        if len(words) == len(row.filled) > 1 and None not in map(level, words):
            levels = [level(cell) or 0 for cell in row.cells]
            return [
                (at, name, r.line) for r in rows[k + 1 :] for at, name in zip(levels, r.cells, strict=False) if name
            ]
        if len(row.filled) == 2 and len(words) == 1 and level(words[0]) is None:
            rows = rows[k + 1 :]
            break
    else:
        rows = below_titles(rows, known, path, header=False)
    for side in (0, -1):
        found = [level(row.filled[side]) if len(row.filled) > 1 else None for row in rows]
        other = [level(row.filled[-1 - side]) for row in rows]
        if 2 * found.count(None) < len(rows) and None in other:
            if None in found:
                row = rows[found.index(None)]
                raise ValueError(f"line {row.line} ({excerpt(row)}) has no tier's number, unlike the others: add it")
            members = [row.filled[:-1] if side else row.filled[1:] for row in rows]
            return [(at or 0, n, row.line) for at, row, ns in zip(found, rows, members, strict=True) for n in ns]
    return [(k, name, row.line) for k, row in enumerate(rows) for name in row.filled]
