"""One form for the many in which a graph reaches the metrics and the pictures."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gadag_jax.errors import listing, warn
from gadag_jax.results.ranking import Ranking
from gadag_jax.results.results import PenaltyPath, Result
from gadag_jax.simulation import Simulation

Names = Sequence[str] | None
GraphLike = Any  # a result, ranking, path, simulation, networkx graph, frame, list of pairs or matrix


class Network(NamedTuple):
    """Named nodes and E distinct edges, largest absolute value first. It may hold cycles, but no self-loops."""

    names: list[str]
    source: np.ndarray  # [E]
    target: np.ndarray  # [E]
    value: np.ndarray  # [E] a weight or a score, never 0
    claimed: np.ndarray  # [E] False at the edges of a ranking whose support is under 1/2
    decided: np.ndarray  # [E] False where the direction is open
    kind: str  # what the values are: "weight", "strength", "score" or, if they only mark edges, ""
    complete: bool = True  # False for a list of edges, which does not name the isolated nodes
    pairs: np.ndarray | None = None  # the codes of the only ordered pairs that count in a score; None for all
    categories: frozenset[str] = frozenset()  # the names of the nodes whose edges have a strength, and no sign

    @property
    def signed(self) -> np.ndarray:
        """[E] False at the edges of a category."""
        is_number = np.array([name not in self.categories for name in self.names], bool)
        return is_number[self.source] & is_number[self.target]

    @property
    def codes(self) -> np.ndarray:
        """[E] one integer for each edge."""
        return self.source * len(self.names) + self.target

    @property
    def reverse_codes(self) -> np.ndarray:
        """[E] the code of each edge's reverse."""
        return self.target * len(self.names) + self.source

    def take(self, chosen: Any) -> "Network":
        """The same nodes with only the chosen edges."""
        columns = ("source", "target", "value", "claimed", "decided")
        return self._replace(**{column: getattr(self, column)[chosen] for column in columns})


def as_network(graph: GraphLike, names: Names = None) -> Network:
    """Read a result, ranking, path, simulation, networkx graph, frame, list of pairs or matrix (with its ``names``)."""
    if isinstance(graph, Network):
        return graph
    if isinstance(graph, Result):
        source, target, weight, decided = graph.edges
        value, kind = (graph.strengths, "strength") if graph.levels else (weight, "weight")
        network = _network(graph.names, source, target, value, kind, decided=decided)
        return network._replace(categories=frozenset(graph.levels))
    if isinstance(graph, Simulation):
        return _from_matrix(graph.weights, graph.names)._replace(kind="weight")
    if isinstance(graph, Ranking):
        sources, scores, support, _ = graph.blocks
        row, target = np.nonzero(scores)
        value, claimed = scores[row, target], support[row, target] >= 0.5
        return _network(graph.names, sources[row], target, value, "score", claimed, distinct=True)
    if isinstance(graph, PenaltyPath):  # the paper's ranking: by the largest penalty at which an edge appears
        source, target = (np.concatenate([result.edges[end] for result in graph]) for end in (0, 1))
        rank = np.unique(-graph.lams, return_inverse=True)[1]
        scores = np.repeat(len(graph) - rank, [len(result.edges.source) for result in graph])
        return _network(graph[0].names, source, target, scores, "score")
    if hasattr(graph, "columns"):
        return _from_frame(graph)
    if hasattr(graph, "is_directed"):
        import networkx as nx

        return _from_frame(nx.to_pandas_edgelist(graph.to_directed()), [str(node) for node in graph])
    if isinstance(graph, list | tuple) and all(
        isinstance(row, list | tuple) and str in map(type, row) for row in graph
    ):
        import pandas as pd

        return _from_frame(pd.DataFrame(list(graph)) if graph else pd.DataFrame(columns=["source", "target"]))
    return _from_matrix(graph.toarray() if hasattr(graph, "toarray") else graph, names)


def with_label_nodes(graph: GraphLike, names: Names = None) -> Network:
    """As ``as_network``, with a further node ``[label]`` for each of a result's perturbations."""
    if not isinstance(graph, Result) or graph.perturbations is None:
        return as_network(graph, names)
    labels, source, target, weight = graph.perturbations
    direct = len(graph.names) + source, target, weight, np.ones(len(source), bool)
    source, target, weight, decided = map(np.concatenate, zip(graph.edges, direct, strict=True))
    return _network(
        [*graph.names, *(f"[{label}]" for label in labels)], source, target, weight, "weight", decided=decided
    )


def align(estimate: GraphLike, truth: GraphLike, names: Names = None) -> tuple[Network, Network]:
    """Both graphs over the same nodes, matched by name. A bare matrix takes ``names``, or else the other's names.

    The nodes stand in the order of ``names``, or else of the estimate, or of the truth if the estimate is an edge list.
    """
    first, second = as_network(estimate, names), as_network(truth, names)
    if names is None:
        first, second = _named_like(first, estimate, second), _named_like(second, truth, first)
    leading = (first if first.complete else second).names if names is None else map(str, names)
    index = {name: place for place, name in enumerate(dict.fromkeys([*leading, *first.names, *second.names]))}
    if first.names and second.names and set(first.names).isdisjoint(second.names):
        raise ValueError(
            f"the estimate ({listing(first.names, 3)}) and the truth ({listing(second.names, 3)}) share no node: "
            "check the spelling, or give a matrix its names="
        )
    for network, role in ((first, "estimate"), (second, "truth")):
        if network.complete and (absent := sorted(index.keys() - set(network.names))):
            warn(f"the {role} lacks the nodes {listing(absent)}: they count as isolated there")
    return _renumbered(first, index), _renumbered(second, index)


def keep_to(pairs: Any, found: Network, true: Network) -> tuple[Network, Network]:
    """Two aligned graphs, less their edges outside ``pairs``: "known", or a graph whose edges are the pairs that count.

    Every row of a frame of edges counts, also one whose value is 0.
    """
    p = len(true.names)
    if isinstance(pairs, str):
        if pairs != "known":
            raise ValueError(f"pairs must be 'known', a list or frame of pairs, or a boolean matrix, not {pairs!r}")
        sources, targets = np.unique(true.source[true.claimed])[:, None], np.unique(true.target[true.claimed])
        codes = (sources * p + targets)[sources != targets]
    else:
        listed, index = _listed_pairs(pairs, true.names), {name: place for place, name in enumerate(true.names)}
        place = np.array([index.get(name, -1) for name in listed.names], int)
        source, target = place[listed.source], place[listed.target]
        codes = (source * p + target)[(source >= 0) & (target >= 0)]
    if not len(codes):
        raise ValueError("no pair is left to score: check that the pairs name the graphs' nodes")
    if len(codes) == p * (p - 1):
        return found, true
    found, true = (network.take(np.isin(network.codes, codes))._replace(pairs=codes) for network in (found, true))
    return found, true


def _listed_pairs(pairs: Any, names: list[str]) -> Network:
    if hasattr(pairs, "columns") and set(pairs.columns) != set(pairs.index):
        pairs = pairs[["source", "target"]] if {"source", "target"} <= set(pairs) else pairs.iloc[:, :2]
    elif isinstance(pairs, list | tuple) and all(str in map(type, row) for row in pairs):
        pairs = [row[:2] for row in pairs]
    return as_network(pairs, names)


def _named_like(network: Network, graph: GraphLike, other: Network) -> Network:
    named = hasattr(graph, "names") or hasattr(graph, "columns") or hasattr(graph, "is_directed")
    if named or isinstance(graph, PenaltyPath) or not (network.complete and other.complete):
        return network
    if len(network.names) != len(other.names):
        raise ValueError(f"a matrix of {len(network.names)} nodes cannot match {len(other.names)}: give its names=")
    return network._replace(names=other.names)


def _renumbered(network: Network, index: dict[str, int]) -> Network:
    place = np.array([index[name] for name in network.names], int)
    return network._replace(names=list(index), source=place[network.source], target=place[network.target])


def _from_matrix(matrix: Any, names: Names) -> Network:
    matrix = np.asarray(matrix)
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1] or matrix.dtype.kind not in "biuf":
        raise ValueError(
            f"expected a result, pairs of names or a square matrix of numbers, not {matrix.dtype} {matrix.shape}"
        )
    if names is not None and len(names) != len(matrix):
        raise ValueError(f"{len(names)} names for a matrix of {len(matrix)} nodes: give one for each row")
    source, target = np.nonzero(matrix)
    value = matrix[source, target]
    labels = [f"X{node}" for node in range(len(matrix))] if names is None else [str(name) for name in names]
    return _network(labels, source, target, value, "" if np.isin(value, (-1, 1, 2)).all() else "weight")


def _from_frame(frame: Any, nodes: list[str] | None = None) -> Network:
    """A matrix with the same labels on both axes, or rows of source, target and perhaps a value."""
    import pandas as pd

    labels, rows = frame.columns.map(str), frame.index.map(str)
    numbers = all(dtype.kind in "biuf" for dtype in frame.dtypes)
    if numbers and len(rows) == len(labels) and set(rows) == set(labels):
        return _from_matrix(frame.to_numpy(float)[np.argsort(rows)[np.argsort(np.argsort(labels))]], list(labels))
    ends = ["source", "target"] if {"source", "target"} <= set(labels) else list(frame.columns[:2])
    if len(ends) < 2 or (numbers and "source" not in ends):
        raise ValueError("a frame needs the columns source and target, or the same node names on both axes")
    pairs = frame[ends].astype(str).to_numpy()
    index = pd.Index(pd.unique(pairs.ravel()) if nodes is None else nodes)
    others = [column for column in frame.select_dtypes(["number", "bool"]) if column not in (*ends, "decided")]
    column = next((column for column in ("weight", "score", *others) if column in others), None)
    value = np.ones(len(frame)) if column is None else frame[column].to_numpy(float)
    network = _network(
        list(index),
        index.get_indexer(pairs[:, 0]),
        index.get_indexer(pairs[:, 1]),
        value,
        "weight" if column == "weight" else "" if np.isin(value, (-1, 0, 1)).all() else "score",
        frame["support"].to_numpy(float) >= 0.5 if "support" in frame else True,
        frame["decided"].to_numpy(bool) if "decided" in frame else True,
    )
    return network._replace(complete=nodes is not None)


def _network(
    names: list[str],
    source: Any,
    target: Any,
    value: Any,
    kind: str,
    claimed: Any = True,
    decided: Any = True,
    distinct: bool = False,
) -> Network:
    """``distinct`` promises that no edge is given twice, which spares a second sort of a ranking's millions."""
    source, target, value = np.asarray(source, np.int64), np.asarray(target, np.int64), np.asarray(value, float)
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"the names {listing(repeated)} stand for more than one node: make them distinct")
    if len(bad := np.flatnonzero(np.isnan(value) & (source != target))):
        raise ValueError(f"the edge {names[source[bad[0]]]} -> {names[target[bad[0]]]} is NaN: use 0 for no edge")
    claimed, decided = (np.broadcast_to(flag, value.shape) for flag in (claimed, decided))
    network = Network(names, source, target, value, claimed, decided, kind)
    kept = np.flatnonzero((value != 0) & (source != target))
    kept = kept[np.argsort(-np.abs(value[kept]), kind="stable")]
    return network.take(kept if distinct else kept[np.sort(np.unique(network.codes[kept], return_index=True)[1])])
