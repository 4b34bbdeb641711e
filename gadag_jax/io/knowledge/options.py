"""What the file behind one of the command's options says, as values that ``run.json`` can keep."""

from collections.abc import Sequence
from typing import Any

from gadag_jax.data.table import Table
from gadag_jax.io.graphs.adjacency import UnnamedMatrixError
from gadag_jax.io.knowledge import tetrad
from gadag_jax.io.knowledge.edges import read_constraints, read_edge_weights
from gadag_jax.io.knowledge.names import read_names
from gadag_jax.io.knowledge.tiers import read_tiers
from gadag_jax.io.packing import FilePath, naming
from gadag_jax.io.text.decoding import read_text

Sections = dict[str, list[Any]]  # by field of ``Knowledge``: names, or lists of names


def read_knowledge(path: FilePath, option: str, table: Table, encoding: str | None) -> Sections:
    """A file that was given to ``option``, with the variables under their new names.

    What a file says of its own entries outranks the option: Tetrad's sections, and a column of the edges' kinds.
    """
    try:
        sections = _sections(path, option, table.known_names, encoding)
    except UnnamedMatrixError:  # a matrix without names need not cover a first column of labels
        first, *others = table.known_names
        if first in (*table.names, *table.left_out):
            raise
        sections = _sections(path, option, others, encoding)

    def renamed(entry: str | Sequence[str]) -> str | list[str]:
        if isinstance(entry, str):
            return table.aliases.get(entry, entry)
        return [table.aliases.get(name, name) for name in entry]

    return {kind: list(map(renamed, entries)) for kind, entries in sections.items() if entries or option.endswith(kind)}


def _sections(path: FilePath, option: str, names: list[str], encoding: str | None) -> Sections:
    if option == "regulators":
        return {option: read_names(path, names, encoding)}
    if option == "edge_weights":  # JSON has no infinity, so a factor is kept as text
        return {"weights": [[*edge, str(factor)] for edge, factor in read_edge_weights(path, names, encoding).items()]}
    with naming(path):
        if tetrad.is_knowledge(data := read_text(path, encoding)):
            knowledge = tetrad.parse_knowledge(data, names)
            return {kind: list(getattr(knowledge, kind)) for kind in ("forbidden", "required", "tiers")}
    if option == "tiers":
        return {option: read_tiers(path, names, encoding)}
    return read_constraints(path, names, encoding, option)
