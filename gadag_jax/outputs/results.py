"""What the library returns. Axes: p nodes, E edges, G generations. ``[i, j]`` is always the edge i -> j."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gadag_jax.inputs.table import counted

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd


class History(NamedTuple):
    """The search, generation by generation. Entry 0 is the first population."""

    best: np.ndarray  # [G] the lowest score seen so far
    mean: np.ndarray  # [G] the population's mean score
    entropy: np.ndarray  # [G] the population's entropy, summed over positions
    orders: np.ndarray  # [G, p] the best order seen so far


class Edges(NamedTuple):
    """The edges of a graph, strongest first."""

    source: np.ndarray  # [E] node indices
    target: np.ndarray  # [E] node indices
    weight: np.ndarray  # [E] in the data's units
    decided: np.ndarray  # [E] False where the reverse direction explains the data equally well


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """One acyclic graph."""

    names: list[str]
    edges: Edges
    order: np.ndarray  # [p] node indices, causes first
    score: float  # the objective at that order, solved to convergence
    lam: float
    stop_reason: str
    history: History
    settings: dict[str, Any] = field(default_factory=dict)  # what produced it, as JSON values

    @cached_property
    def weights(self) -> np.ndarray:
        """[p, p] edge weights in the data's units."""
        return self._matrix(self.edges.weight)

    @cached_property
    def decided(self) -> np.ndarray:
        """[p, p] True at each edge whose direction the model, the interventions or the knowledge decide."""
        return self._matrix(self.edges.decided)

    def paper_form(self) -> tuple[np.ndarray, np.ndarray]:
        """The paper's permutation matrix P and strictly lower triangular T, with ``weights = P @ T @ P.T``."""
        effects_first = self.order[::-1]
        return np.eye(len(self.names))[:, effects_first], self.weights[np.ix_(effects_first, effects_first)]

    def to_frame(self) -> "pd.DataFrame":
        """The edges, strongest first: source, target, weight and, if the objective can leave one open, decided."""
        columns = {"weight": self.edges.weight}
        if self.settings.get("equivalence_class"):
            columns["decided"] = self.edges.decided
        return _frame(self.names, self.edges.source, self.edges.target, columns)

    def to_networkx(self) -> "nx.DiGraph":
        """A directed graph over all the names, with the columns of ``to_frame`` as edge attributes."""
        return _graph(self.names, self.to_frame())

    def __repr__(self) -> str:
        undecided = int(np.sum(~self.edges.decided))
        lines = [
            f"Acyclic graph: {counted(len(self.names), 'node')}, {counted(len(self.edges.weight), 'edge')}"
            + (f", {undecided} of undecided direction" if undecided else ""),
            f"score {self.score:.6g} at lam {self.lam:.4g}; stopped by: {self.stop_reason}",
        ]
        for source, target, weight, decided in zip(*(column[:5] for column in self.edges), strict=True):
            lines.append(f"  {self.names[source]} {'->' if decided else '--'} {self.names[target]}  {weight:+.3g}")
        return "\n".join(lines)

    def _matrix(self, values: np.ndarray) -> np.ndarray:
        matrix = np.zeros((len(self.names),) * 2, values.dtype)
        matrix[self.edges.source, self.edges.target] = values
        return matrix


@dataclass(frozen=True, eq=False, repr=False)
class PenaltyPath:
    """Graphs along a path of penalties, largest penalty first. Index it or loop over it for each ``Result``."""

    results: list[Result]
    stop_reason: str

    @property
    def lams(self) -> np.ndarray:
        """The penalty of each graph."""
        return np.array([result.lam for result in self.results])

    def __len__(self) -> int:
        return len(self.results)

    def __getitem__(self, index: int) -> Result:
        return self.results[index]

    def __iter__(self) -> Iterator[Result]:
        return iter(self.results)

    def __repr__(self) -> str:
        graphs = (f"  lam {result.lam:<10.4g} {counted(len(result.edges.weight), 'edge')}" for result in self)
        return "\n".join([f"Path of {counted(len(self), 'graph')}; stopped by: {self.stop_reason}", *graphs])


@dataclass(frozen=True, eq=False, repr=False)
class Ranking:
    """Every possible edge, scored. A ranking may hold cycles; ``consensus`` does not."""

    names: list[str]
    scores: np.ndarray  # [p, p] larger for surer edges; 0 on the diagonal and at forbidden edges
    support: np.ndarray  # [p, p] in [0, 1]: the share of samples, replicates or penalties that hold the edge
    method: str
    stop_reason: str
    settings: dict[str, Any] = field(default_factory=dict)  # what produced it, as JSON values

    @cached_property
    def direction(self) -> np.ndarray:
        """[p, p] the share of a pair's support that goes to this direction; 1/2 where the pair has none."""
        pair = self.support + self.support.T
        return np.divide(self.support, pair, out=np.full(pair.shape, 0.5), where=pair > 0)

    def consensus(self, min_support: float = 0.5) -> "nx.DiGraph":
        """An acyclic graph: edges of at least ``min_support``, best supported first, unless they close a cycle."""
        import networkx as nx

        edges = self._frame((self.support >= min_support) & (self.scores > 0))
        graph = _graph(self.names, edges[:0])
        for edge in edges.sort_values("support", ascending=False, kind="stable").to_dict("records"):
            source, target = edge.pop("source"), edge.pop("target")
            if not nx.has_path(graph, target, source):
                graph.add_edge(source, target, **edge)
        return graph

    def to_frame(self, top: int | None = None) -> "pd.DataFrame":
        """The edges with a positive score, or the ``top`` of them: source, target, score, support, direction."""
        return self._frame(self.scores > 0, top)

    def to_networkx(self, top: int | None = None) -> "nx.DiGraph":
        """A directed graph over all the names, with the rows of ``to_frame(top)`` as edges."""
        return _graph(self.names, self.to_frame(top))

    def __repr__(self) -> str:
        lines = [
            f"Ranking by {self.method}: {len(self.names)} nodes, {np.sum(self.support >= 0.5)} edges with support of "
            f"0.5 or more; stopped by: {self.stop_reason}"
        ]
        for edge in self.to_frame(5).itertuples():
            lines.append(f"  {edge.source} -> {edge.target}  score {edge.score:.3g}, support {edge.support:.2f}")
        return "\n".join(lines)

    def _frame(self, chosen: np.ndarray, top: int | None = None) -> "pd.DataFrame":
        source, target = np.nonzero(chosen)
        surest = np.argsort(-self.scores[source, target], kind="stable")[:top]
        at = source[surest], target[surest]
        columns = {"score": self.scores[at], "support": self.support[at], "direction": self.direction[at]}
        return _frame(self.names, *at, columns)


def _frame(names: list[str], source: np.ndarray, target: np.ndarray, columns: dict[str, np.ndarray]) -> "pd.DataFrame":
    import pandas as pd

    labels = np.array(names, dtype=object)
    return pd.DataFrame({"source": labels[source], "target": labels[target], **columns})


def _graph(names: list[str], edges: "pd.DataFrame") -> "nx.DiGraph":
    import networkx as nx

    graph = nx.DiGraph()
    graph.add_nodes_from(names)
    graph.add_edges_from((edge.pop("source"), edge.pop("target"), edge) for edge in edges.to_dict("records"))
    return graph
