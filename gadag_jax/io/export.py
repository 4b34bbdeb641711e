"""Graphs and rankings as files for other programs. All are UTF-8, and written whole or not at all.

``top`` keeps only that many of the strongest edges.
"""

import os
import re
from collections.abc import Iterable
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from gadag_jax.errors import listing
from gadag_jax.outputs.results import Ranking, Result
from gadag_jax.running.atomic import write_atomically

if TYPE_CHECKING:
    import pandas as pd

Run = Result | Ranking
Location = str | os.PathLike[str]

# A name that only looks guarded gets one more quote, so that the guard can always be undone.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def write_edges(run: Run, path: Location, top: int | None = None) -> None:
    """CSV of ``run.to_frame()``. A name that a spreadsheet would run as a formula gets a leading ``'``."""
    edges = _edges(run, top)
    # More quoting than CSV demands: many spreadsheets split at semicolons, and could find a formula behind one.
    cell = {name: _cell(name, r'[,;"\s#]') for name in run.names}
    rows = (",".join([cell[a], cell[b], *map(str, rest)]) for a, b, *rest in edges.itertuples(index=False))
    _write(path, chain([",".join(edges.columns)], rows))


def write_graphml(run: Run, path: Location, top: int | None = None) -> None:
    """GraphML for Cytoscape, Gephi or igraph: every node, and the edges with the columns of ``run.to_frame()``."""
    import networkx as nx

    edges = _edges(run, top)
    _refuse(run, r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", "GraphML cannot hold control characters")
    graph = nx.DiGraph()
    graph.add_nodes_from((name, {"name": name}) for name in run.names)
    graph.add_edges_from((edge.pop("source"), edge.pop("target"), edge) for edge in edges.to_dict("records"))
    with write_atomically(path) as file:
        nx.write_graphml(graph, file, named_key_ids=True)


def write_dot(run: Run, path: Location, top: int | None = None) -> None:
    """DOT for Graphviz: thicker for stronger, red for negative, dashed and headless where the direction is open."""
    # Graphviz reads backslashes and HTML entities in a label, and renames a node whose bare name starts with %.
    escapes = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;", "\n": "\\n", "\r": "\\r"})
    edges = _edges(run, top)
    ids = {name: f'"{name.translate(escapes)}"' for name in run.names}
    values = edges.iloc[:, 2].to_numpy()
    widths = 0.5 + 2.5 * np.abs(values) / np.abs(values).max(initial=1e-300)
    lines = ["digraph {", "  node [shape=box, style=rounded];", *(f"  {node} [label={node}];" for node in ids.values())]
    for edge, value, width in zip(edges.to_dict("records"), values, widths, strict=True):
        # The attribute is not called weight, which to Graphviz is a layout hint that must not be negative.
        style = f'value="{value}", penwidth={width:.2f}, color="{"#b2182b" if value < 0 else "#2166ac"}"'
        style += "" if edge.get("decided", True) else ", dir=none, style=dashed"
        lines.append(f"  {ids[edge['source']]} -> {ids[edge['target']]} [{style}];")
    _write(path, [*lines, "}"])


def write_dream(run: Run, path: Location, top: int | None = None) -> None:
    """A DREAM submission: source, target and a confidence in (0, 1] with tabs between, surest first, and no header."""
    edges = _edges(run, top)
    _refuse(run, r"[\t\r\n]", "the DREAM format cannot hold tabs or line breaks")
    cell, strength = {name: _cell(name, '"') for name in run.names}, edges.iloc[:, 2].abs()
    rows = zip(edges["source"], edges["target"], strength / strength.max(), strict=True)
    _write(path, (f"{cell[source]}\t{cell[target]}\t{confidence}" for source, target, confidence in rows))


def _cell(name: str, needs_quotes: str) -> str:
    text = f"'{name}" if _FORMULA.match(name) else name
    return '"' + text.replace('"', '""') + '"' if re.search(needs_quotes, text) else text


def _edges(run: Run, top: int | None) -> "pd.DataFrame":
    if not isinstance(run, Run):
        raise ValueError(f"only a Result or a Ranking can be written, not a {type(run).__name__}: of a path, pick one")
    if top is not None and top < 0:
        raise ValueError(f"top must be 0 or more, not {top}")
    return run.to_frame(top) if isinstance(run, Ranking) else run.to_frame()[:top]


def _refuse(run: Run, pattern: str, reason: str) -> None:
    if names := [name for name in run.names if re.search(pattern, name)]:
        raise ValueError(f"{reason}: rename {listing(names)}, or write CSV")


def _write(path: Location, lines: Iterable[str]) -> None:
    with write_atomically(path) as file:
        file.writelines(f"{line}\n".encode() for line in lines)
