"""One form for the many in which a graph reaches the metrics and the pictures."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from gadag_jax.errors import listing, warn
from gadag_jax.results.ranking import Ranking
from gadag_jax.results.results import PenaltyPath, Result
from gadag_jax.results.signs import signs_of_fit, signs_of_ranking
from gadag_jax.simulation import Simulation

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd
    from scipy.sparse import sparray

Names = Sequence[str] | None
Labelled: TypeAlias = "Result | Ranking | PenaltyPath | Simulation | Network | nx.Graph | pd.DataFrame"
GraphLike: TypeAlias = "Labelled | Sequence[Sequence[str | float]] | ArrayLike | sparray"  # or edges, or a matrix
Pairs: TypeAlias = "GraphLike | str | None"  # those that count in a score: a graph's edges, "known", or None for all

_EDGE_FIELDS = ("source", "target", "value", "sign", "claimed", "decided")


class Network(NamedTuple):
    """Named nodes and E distinct edges, largest absolute value first. It may hold cycles, but no self-loops."""

    names: list[str]
    source: np.ndarray  # [E]
    target: np.ndarray  # [E]
    value: np.ndarray  # [E] a weight or a score, never 0
    sign: np.ndarray  # [E] +1 or -1 if the target rises or falls with the source; 0 if neither can be said
    claimed: np.ndarray  # [E] False at the edges of a ranking whose support is under 1/2
    decided: np.ndarray  # [E] False where the direction is open
    kind: str  # what the values are: "weight", "strength", "score" or, if they only mark edges, ""
    complete: bool = True  # False for a list of edges, which does not name the isolated nodes
    pairs: np.ndarray | None = None  # the codes of the only ordered pairs that count in a score; None for all

    @property
    def shown_value(self) -> np.ndarray:
        """[E] the values as a picture writes them: an edge without a sign shows its size alone."""
        if self.kind == "score":
            return self.value
        return np.where(self.sign < 0, -1, 1) * np.abs(self.value)

    @property
    def codes(self) -> np.ndarray:
        """[E] one integer for each edge."""
        return self.source * len(self.names) + self.target

    @property
    def reverse_codes(self) -> np.ndarray:
        """[E] the code of each edge's reverse."""
        return self.target * len(self.names) + self.source

    def take(self, chosen: np.ndarray | slice) -> "Network":
        """The same nodes with only the chosen edges."""
        return self._replace(**{field: getattr(self, field)[chosen] for field in _EDGE_FIELDS})

    def followed_by(self, other: "Network") -> "Network":
        """These edges, and then those of another network over the same nodes."""
        joined = {field: np.r_[getattr(self, field), getattr(other, field)] for field in _EDGE_FIELDS}
        return self._replace(**joined)


def network_of(
    names: list[str],
    source: ArrayLike,
    target: ArrayLike,
    value: ArrayLike,
    kind: str,
    *,
    sign: ArrayLike | None = None,
    claimed: ArrayLike = True,
    decided: ArrayLike = True,
    distinct: bool = False,
) -> Network:
    """Sort the edges, and drop self-loops, values of 0 and all but the largest of repeated edges.

    Without ``sign``, the values' own signs count if they are weights, or if some are negative. ``distinct`` promises
    that no edge is repeated, which spares a second sort of a ranking's millions.
    """
    source = np.asarray(source, np.int64)
    target = np.asarray(target, np.int64)
    value = np.asarray(value, float)
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"the names {listing(repeated)} stand for more than one node: make them distinct")
    if len(bad := np.flatnonzero(np.isnan(value) & (source != target))):
        raise ValueError(f"the edge {names[source[bad[0]]]} -> {names[target[bad[0]]]} is NaN: use 0 for no edge")
    if sign is None:
        sign = np.sign(value) if kind == "weight" or (value < 0).any() else 0

    sign, claimed, decided = (np.broadcast_to(mark, value.shape) for mark in (sign, claimed, decided))
    network = Network(names, source, target, value, sign, claimed, decided, kind)
    kept = np.flatnonzero((value != 0) & (source != target))
    kept = kept[np.argsort(-np.abs(value[kept]), kind="stable")]
    if not distinct:
        _, first = np.unique(network.codes[kept], return_index=True)
        kept = kept[np.sort(first)]
    return network.take(kept)


def as_network(graph: GraphLike, names: Names = None) -> Network:
    """Read a result, ranking, path, simulation, networkx graph, frame, list of pairs or matrix (with its ``names``)."""
    if isinstance(graph, Network):
        return graph
    if isinstance(graph, Result):
        return _from_result(graph)
    if isinstance(graph, Simulation):
        return _from_simulation(graph)
    if isinstance(graph, Ranking):
        return _from_ranking(graph)
    if isinstance(graph, PenaltyPath):
        return _from_path(graph)
    if _is_frame(graph):
        return _from_frame(graph)
    if _is_networkx(graph):
        import networkx as nx

        return _from_frame(nx.to_pandas_edgelist(graph.to_directed()), [str(node) for node in graph])
    if isinstance(graph, list | tuple) and all(map(_names_an_edge, graph)):
        import pandas as pd

        return _from_frame(pd.DataFrame(list(graph)) if graph else pd.DataFrame(columns=["source", "target"]))
    return _from_matrix(graph.toarray() if hasattr(graph, "toarray") else graph, names)


def align(estimate: GraphLike, truth: GraphLike, names: Names = None) -> tuple[Network, Network]:
    """Both graphs over the same nodes, matched by name. A bare matrix takes ``names``, or else the other's names.

    The nodes stand in the order of ``names``, or else of the estimate, or of the truth if the estimate is an edge list.
    """
    found = as_network(estimate, names)
    true = as_network(truth, names)
    if names is None:
        found, true = _named_like(found, estimate, true), _named_like(true, truth, found)
        names = found.names if found.complete else true.names
    if found.names and true.names and set(found.names).isdisjoint(true.names):
        raise ValueError(
            f"the estimate ({listing(found.names, 3)}) and the truth ({listing(true.names, 3)}) share no node: "
            "check the spelling, or give a matrix its names="
        )
    all_names = dict.fromkeys([*map(str, names), *found.names, *true.names])
    index = {name: place for place, name in enumerate(all_names)}
    for network, role in ((found, "estimate"), (true, "truth")):
        if network.complete and (absent := sorted(index.keys() - set(network.names))):
            warn(f"the {role} lacks the nodes {listing(absent)}: they count as isolated there")
    return _renumbered(found, index), _renumbered(true, index)


def keep_to(pairs: GraphLike, found: Network, true: Network) -> tuple[Network, Network]:
    """Two aligned graphs, less their edges outside ``pairs``: "known", or a graph whose edges are the pairs that count.

    Every row of a frame of edges counts, also one whose value is 0.
    """
    if not isinstance(pairs, str):
        codes = _listed_pairs(pairs, true.names)
    elif pairs == "known":
        codes = _known_pairs(true)
    else:
        raise ValueError(f"pairs must be 'known', a list or frame of pairs, or a boolean matrix, not {pairs!r}")
    if not len(codes):
        raise ValueError("no pair is left to score: check that the pairs name the graphs' nodes")
    p = len(true.names)
    if len(codes) == p * (p - 1):
        return found, true
    found, true = (network.take(np.isin(network.codes, codes))._replace(pairs=codes) for network in (found, true))
    return found, true


def _known_pairs(true: Network) -> np.ndarray:
    """The codes of all pairs from a source of some true edge to a target of some true edge."""
    sources = np.unique(true.source[true.claimed])[:, None]
    targets = np.unique(true.target[true.claimed])
    return (sources * len(true.names) + targets)[sources != targets]


def _listed_pairs(pairs: GraphLike, names: list[str]) -> np.ndarray:
    """The codes of the pairs whose ends are both among the ``names``."""
    if _is_frame(pairs) and set(pairs.columns) != set(pairs.index):
        pairs = pairs[["source", "target"]] if {"source", "target"} <= set(pairs) else pairs.iloc[:, :2]
    elif isinstance(pairs, list | tuple) and all(str in map(type, row) for row in pairs):
        pairs = [row[:2] for row in pairs]
    listed = as_network(pairs, names)
    index = {name: place for place, name in enumerate(names)}
    place = np.array([index.get(name, -1) for name in listed.names], int)
    source = place[listed.source]
    target = place[listed.target]
    return (source * len(names) + target)[(source >= 0) & (target >= 0)]


def _named_like(network: Network, graph: GraphLike, other: Network) -> Network:
    """The ``network`` of a ``graph`` that is a bare matrix takes the ``other``'s names, if that lists all its nodes."""
    named = hasattr(graph, "names") or _is_frame(graph) or _is_networkx(graph)
    if named or isinstance(graph, PenaltyPath) or not (network.complete and other.complete):
        return network
    if len(network.names) != len(other.names):
        raise ValueError(f"a matrix of {len(network.names)} nodes cannot match {len(other.names)}: give its names=")
    return network._replace(names=other.names)


def _renumbered(network: Network, index: dict[str, int]) -> Network:
    place = np.array([index[name] for name in network.names], int)
    return network._replace(names=list(index), source=place[network.source], target=place[network.target])


def _is_frame(graph: object) -> "TypeGuard[pd.DataFrame]":
    """This and the next test go by an attribute, so that their libraries need not be imported."""
    return hasattr(graph, "columns")


def _is_networkx(graph: object) -> "TypeGuard[nx.Graph]":
    return hasattr(graph, "is_directed")


def _names_an_edge(row: object) -> bool:
    return isinstance(row, list | tuple) and str in map(type, row)


def _from_result(result: Result) -> Network:
    source, target, weight, decided = result.edges
    value = result.strengths if result.levels else weight
    kind = "strength" if result.levels else "weight"
    return network_of(result.names, source, target, value, kind, sign=signs_of_fit(result), decided=decided)


def _from_simulation(simulation: Simulation) -> Network:
    """The weight of a simulated curve, or of an edge at a category, is only a size."""
    network = _from_matrix(simulation.weights, simulation.names)
    is_number = np.array([name not in (simulation.levels or {}) for name in network.names], bool)
    has_slope = is_number[network.source] & is_number[network.target] & (not simulation.curves)
    return network._replace(kind="weight", sign=np.sign(network.value) * has_slope)


def _from_ranking(ranking: Ranking) -> Network:
    blocks = ranking.blocks
    row, target = np.nonzero(blocks.scores)
    return network_of(
        ranking.names,
        blocks.sources[row],
        target,
        blocks.scores[row, target],
        "score",
        sign=signs_of_ranking(ranking)[row, target],
        claimed=blocks.support[row, target] >= 0.5,
        distinct=True,
    )


def _from_path(path: PenaltyPath) -> Network:
    """The paper's ranking: by the largest penalty at which an edge appears."""
    source = np.concatenate([result.edges.source for result in path])
    target = np.concatenate([result.edges.target for result in path])
    _, place = np.unique(-path.lams, return_inverse=True)
    scores = np.repeat(len(path) - place, [len(result.edges.source) for result in path])
    return network_of(path[0].names, source, target, scores, "score")


def _from_matrix(entries: ArrayLike, names: Names) -> Network:
    matrix = np.asarray(entries)
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1] or matrix.dtype.kind not in "biuf":
        raise ValueError(
            "expected a result, pairs of names or a square matrix of numbers, not an array of the type "
            f"{matrix.dtype} and the shape {matrix.shape}"
        )
    if names is not None and len(names) != len(matrix):
        raise ValueError(f"{len(names)} names for a matrix of {len(matrix)} nodes: give one for each row")
    source, target = np.nonzero(matrix)
    value = matrix[source, target]
    labels = [f"X{node}" for node in range(len(matrix))] if names is None else [str(name) for name in names]
    only_marks_edges = np.isin(value, (-1, 1, 2)).all()
    return network_of(labels, source, target, value, "" if only_marks_edges else "weight")


def _from_frame(frame: "pd.DataFrame", nodes: list[str] | None = None) -> Network:
    """A matrix with the same labels on both axes, or rows of source, target and perhaps a value."""
    labels = frame.columns.map(str)
    rows = frame.index.map(str)
    all_numbers = all(dtype.kind in "biuf" for dtype in frame.dtypes)
    if all_numbers and len(rows) == len(labels) and set(rows) == set(labels):
        row_of_label = np.argsort(rows)[np.argsort(np.argsort(labels))]
        return _from_matrix(frame.to_numpy(float)[row_of_label], list(labels))
    ends = ["source", "target"] if {"source", "target"} <= set(labels) else list(frame.columns[:2])
    if len(ends) < 2 or (all_numbers and "source" not in ends):
        raise ValueError("a frame needs the columns source and target, or the same node names on both axes")
    return _from_rows(frame, ends, nodes)


def _from_rows(frame: "pd.DataFrame", ends: list[str], nodes: list[str] | None) -> Network:
    """An edge for each row. Its value is the weight, the score, or else the first other column of numbers."""
    import pandas as pd

    pairs = frame[ends].astype(str).to_numpy()
    index = pd.Index(pd.unique(pairs.ravel()) if nodes is None else nodes)
    others = [column for column in frame.select_dtypes(["number", "bool"]) if column not in (*ends, "decided")]
    column = next((column for column in ("weight", "score", *others) if column in others), None)
    value = np.ones(len(frame)) if column is None else frame[column].to_numpy(float)
    only_marks_edges = np.isin(value, (-1, 0, 1)).all()

    sign = None
    if "sign" in others:
        sign = np.sign(frame["sign"].fillna(0).to_numpy(float))
    elif "signed" in others:
        sign = np.sign(value) * frame["signed"].to_numpy(bool)

    network = network_of(
        list(index),
        index.get_indexer(pairs[:, 0]),
        index.get_indexer(pairs[:, 1]),
        value,
        "weight" if column == "weight" else "" if only_marks_edges else "score",
        sign=sign,
        claimed=frame["support"].to_numpy(float) >= 0.5 if "support" in frame else True,
        decided=frame["decided"].to_numpy(bool) if "decided" in frame else True,
    )
    return network._replace(complete=nodes is not None)
