"""A graph that the caller gives, as edges between a table's columns. Axes: p columns, E edges."""

from collections.abc import Iterable, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gadag_jax.data.knowledge import Constraints, find_nodes
from gadag_jax.data.table import Table
from gadag_jax.data.values import is_sparse
from gadag_jax.errors import listing
from gadag_jax.settings import GraphLike

if TYPE_CHECKING:
    import pandas as pd

_FORMS = "a p x p matrix with [i, j] for i -> j, a list of (source, target) pairs, or a networkx.DiGraph"


class GivenGraph(NamedTuple):
    """An acyclic graph over a table's columns."""

    edges: np.ndarray  # [E, 2] source and target, sorted
    order: np.ndarray  # [p] causes first


def given_graph(graph: GraphLike, table: Table, constraints: Constraints) -> GivenGraph:
    """Look up the names, and refuse a cycle, or edges that contradict the knowledge.

    >>> from gadag_jax.data.convert import as_table
    >>> from gadag_jax.data.knowledge import resolve
    >>> table = as_table(np.eye(3), names=["a", "b", "c"])
    >>> given_graph([("c", "a"), ("a", "b")], table, resolve(None, table.names)).order.tolist()
    [2, 0, 1]
    """
    ends = [node for edge in _pairs_in(graph, table.names) for node in edge]
    _check_variables(ends, table)
    index = {name: column for column, name in enumerate(table.names)}
    edges = np.array(find_nodes(ends, index, "edges of the graph"), int).reshape(-1, 2)
    edges = np.unique(edges, axis=0)
    order = _causal_order(edges, table.names)

    if forbidden := edges_named(edges[constraints.bars(*edges.T)], table.names):
        raise ValueError(f"the knowledge forbids the graph's edges {listing(forbidden)}: change one of the two")
    code = [len(index), 1]
    is_absent = ~np.isin(constraints.required @ code, edges @ code)
    if absent := edges_named(constraints.required[is_absent], table.names):
        raise ValueError(f"the graph lacks the required edges {listing(absent)}: add them, or do not require them")
    return GivenGraph(edges, order)


def edges_named(edges: np.ndarray, names: Sequence[str]) -> list[str]:
    """Each of the ``edges`` [E, 2] as ``a -> b``."""
    return [f"{names[source]} -> {names[target]}" for source, target in edges]


def _pairs_in(graph: object, names: list[str]) -> list[tuple[object, object]]:
    """The edges, whose ends are names or indices."""
    if isinstance(graph, str) or hasattr(graph, "__fspath__"):
        raise ValueError(f"graph must be {_FORMS}: read a file with gadag_jax.io.lists.read_graph({str(graph)!r})")
    if hasattr(graph, "is_directed") and hasattr(graph, "edges"):
        if not graph.is_directed():
            raise ValueError("the graph's edges have no direction: give a networkx.DiGraph")
        return list(graph.edges())
    if hasattr(graph, "to_frame") and hasattr(graph, "edges"):  # an earlier fit
        return _pairs_in_frame(graph.to_frame(), names)
    if hasattr(graph, "columns"):
        return _pairs_in_frame(graph, names)
    if is_sparse(graph):
        return _pairs_in_matrix(graph.toarray(), range(len(names)))
    if not isinstance(graph, Iterable) or hasattr(graph, "items"):
        raise ValueError(f"graph must be {_FORMS}, not a {type(graph).__name__}")
    rows = np.asarray(graph) if hasattr(graph, "shape") else list(graph)
    if odd := [row for row in rows if isinstance(row, str) or not hasattr(row, "__len__")]:
        raise ValueError(f"graph must be {_FORMS}, and {odd[0]!r} is neither a pair nor a row of a matrix")
    # Two pairs of indices between two variables would be a cycle, so even a square of that size is a matrix.
    is_square = all(len(row) == len(rows) for row in rows)
    if len(rows) and is_square and np.asarray(rows).dtype.kind in "biuf" and (len(rows) != 2 or len(names) == 2):
        return _pairs_in_matrix(np.asarray(rows), range(len(names)))
    if odd := [row for row in rows if len(row) not in (2, 3)]:  # a third entry is a weight, which is fitted anew
        raise ValueError(f"graph must be {_FORMS}, but it is not square, and has a row of {len(odd[0])} entries")
    return [(row[0], row[1]) for row in rows]


def _pairs_in_frame(frame: "pd.DataFrame", names: list[str]) -> list[tuple[object, object]]:
    """From rows of source and target, or from a matrix whose axes name the nodes in any sequence."""
    titles = list(frame.columns)
    all_numbers = all(dtype.kind in "biuf" for dtype in frame.dtypes)
    if all_numbers and len(frame) == len(titles) and set(frame.index) == set(titles):
        return _pairs_in_matrix(frame.loc[titles].to_numpy(float), titles)
    if {"source", "target"} <= set(titles):
        return list(zip(frame["source"], frame["target"], strict=True))
    if all_numbers and len(frame) == len(titles) and set(map(str, titles)) <= set(names):  # rows follow the columns
        return _pairs_in_matrix(frame.to_numpy(float), titles)
    if len(titles) < 2 or (all_numbers and len(titles) > 2):
        raise ValueError("a frame for graph needs the columns source and target, or the same nodes on both axes")
    return list(zip(frame.iloc[:, 0], frame.iloc[:, 1], strict=True))


def _pairs_in_matrix(matrix: np.ndarray, nodes: Sequence[object]) -> list[tuple[object, object]]:
    if matrix.shape != (len(nodes), len(nodes)):
        raise ValueError(
            f"the graph's matrix has the shape {matrix.shape}, and the data have {len(nodes):,} variables: give a row "
            "and a column for each, or a list of edges by name"
        )
    if np.isnan(matrix).any():
        row, column = np.argwhere(np.isnan(matrix))[0]
        raise ValueError(f"the graph's matrix has NaN at [{row}, {column}]: write 0 where there is no edge")
    return [(nodes[source], nodes[target]) for source, target in np.argwhere(matrix)]


def _check_variables(ends: list[object], table: Table) -> None:
    """Explain the names that the source has, but that are no variables in this run."""
    others = {*table.known_names, *table.annotation_names}.difference(table.names)
    if named := list(dict.fromkeys(node for node in ends if isinstance(node, str) and node in others)):
        is_category = any(name in table.categories for name in named)
        remedy = "choose --objective auto (objective='auto'), which takes categories" if is_category else "keep them"
        raise ValueError(
            f"the graph has edges at {listing(named)}, which this run leaves out or sets aside: drop those edges, or "
            f"{remedy}"
        )


def _causal_order(edges: np.ndarray, names: list[str]) -> np.ndarray:
    sorter: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(range(len(names)), ()))
    for source, target in edges.tolist():
        sorter.add(target, source)
    try:
        return np.array(list(sorter.static_order()))
    except CycleError as error:
        cycle = " -> ".join(names[node] for node in error.args[1])
        raise ValueError(f"the graph has the cycle {cycle}: drop one of these edges, or turn it round") from None
