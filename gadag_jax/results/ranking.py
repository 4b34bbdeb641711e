"""What ``rank_edges`` returns. ``[i, j]`` is always the edge i -> j. Axes: p nodes, r sources, E edges."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gadag_jax.errors import counted, printable
from gadag_jax.results.frames import digraph_of, frame_of

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd


_SQUARES = ("scores", "support", "signs")  # a ranking's p x p fields


class Blocks(NamedTuple):
    """A ranking as it is stored: one row for each of the r nodes that can be a source."""

    sources: np.ndarray  # [r] node indices, ascending
    scores: np.ndarray  # [r, p]
    support: np.ndarray  # [r, p]
    signs: np.ndarray | None  # [r, p]

    def at(self, block: np.ndarray, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """[E] one block's entries for some edges; 0 where their first node is no source."""
        row = np.full(block.shape[1], -1)
        row[self.sources] = np.arange(len(self.sources))
        return np.where(row[source] >= 0, block[row[source], target], 0)

    def direction(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """[E] as ``Ranking.direction``, for some edges."""
        return _share(self.at(self.support, source, target), self.at(self.support, target, source))


@dataclass(frozen=True, eq=False, repr=False)
class Ranking:
    """Every possible edge, scored. A ranking may hold cycles; ``consensus`` does not.

    With ``sources``, the arrays may be given as [r, p], a row for each source. They are kept so, in ``blocks``, and the
    p x p attributes are built only when they are asked for.
    """

    names: list[str]
    scores: np.ndarray  # [p, p] larger for surer edges; 0 on the diagonal and at forbidden edges
    support: np.ndarray  # [p, p] in [0, 1]: the share of samples, replicates or penalties that hold the edge
    method: str
    stop_reason: str
    settings: dict[str, Any] = field(default_factory=dict)  # what produced it, as JSON values
    sources: np.ndarray | None = None  # [r] the nodes that can be a source; None for all
    # [p, p] +1 or -1 at each scored edge that has a slope, and else 0. A plain default would be a class attribute, and
    # would hide the field from __getattr__.
    signs: np.ndarray | None = field(default_factory=lambda: None)

    if TYPE_CHECKING:

        @property
        def blocks(self) -> Blocks: ...

    def __post_init__(self) -> None:
        attributes = vars(self)
        p = len(self.names)
        if self.sources is None:
            attributes["blocks"] = Blocks(np.arange(p), self.scores, self.support, self.signs)
            return
        blocks = _blocks(p, np.asarray(self.sources, int), *(attributes.pop(name) for name in _SQUARES))
        attributes.update(blocks=blocks, sources=blocks.sources)

    def __getattr__(self, name: str) -> np.ndarray | None:
        if name not in _SQUARES:
            raise AttributeError(f"'Ranking' object has no attribute {name!r}")
        if (block := getattr(self.blocks, name)) is None:
            return None
        square = np.zeros((len(self.names),) * 2, block.dtype)
        square[self.blocks.sources] = block
        return vars(self).setdefault(name, square)

    @cached_property
    def direction(self) -> np.ndarray:
        """[p, p] the share of a pair's support that goes to this direction; 1/2 where the pair has none."""
        return _share(self.support, self.support.T)

    def consensus(self, min_support: float = 0.5) -> "nx.DiGraph":
        """An acyclic graph: edges of at least ``min_support``, best supported first, unless they close a cycle."""
        import networkx as nx

        edges = self._frame((self.blocks.support >= min_support) & (self.blocks.scores > 0))
        graph = digraph_of(self.names, edges[:0])
        for edge in edges.sort_values("support", ascending=False, kind="stable").to_dict("records"):
            source = edge.pop("source")
            target = edge.pop("target")
            if not nx.has_path(graph, target, source):
                graph.add_edge(source, target, **edge)
        return graph

    def to_frame(self, top: int | None = None) -> "pd.DataFrame":
        """The edges with a positive score, or the ``top`` of them.

        The columns are source, target, score, support, direction and, if the ranking has signs, sign.
        """
        return self._frame(self.blocks.scores > 0, top)

    def to_networkx(self, top: int | None = None) -> "nx.DiGraph":
        """A directed graph over all the names, with the rows of ``to_frame(top)`` as edges."""
        return digraph_of(self.names, self.to_frame(top))

    def __repr__(self) -> str:
        supported = counted(int(np.sum(self.blocks.support >= 0.5)), "edge")
        lines = [
            f"Ranking by {self.method}: {counted(len(self.names), 'node')}, {supported} with "
            f"support of 0.5 or more; stopped by: {self.stop_reason}",
            *self.settings.get("notes", ()),
        ]
        for edge in self.to_frame(5).itertuples():
            lines.append(f"  {edge.source} -> {edge.target}  score {edge.score:.3g}, support {edge.support:.2f}")
        return "\n".join(map(printable, lines))

    def _frame(self, chosen: np.ndarray, top: int | None = None) -> "pd.DataFrame":
        sources, scores, support, signs = self.blocks
        if top is not None and 0 < top < np.count_nonzero(chosen):  # spares the sorting of millions
            chosen = chosen & (scores >= np.partition(scores[chosen], -top)[-top])
        row, target = np.nonzero(chosen)
        surest = np.argsort(-scores[row, target], kind="stable")[:top]
        row = row[surest]
        target = target[surest]
        columns = {"score": scores[row, target], "support": support[row, target]}
        columns["direction"] = self.blocks.direction(sources[row], target)
        if signs is not None:
            columns["sign"] = np.sign(signs[row, target]).astype(int)
        return frame_of(self.names, sources[row], target, columns)


def _blocks(p: int, sources: np.ndarray, scores: np.ndarray, support: np.ndarray, signs: np.ndarray | None) -> Blocks:
    """Each array may be [r, p] or, as ``dataclasses.replace`` passes them, [p, p]. No edge of the latter is lost."""
    if sources.ndim != 1 or len(np.unique(sources)) < len(sources) or np.any((sources < 0) | (sources >= p)):
        raise ValueError(f"sources must be distinct node indices from 0 to {p - 1}")
    rows = np.sort(sources)
    for name, array in zip(_SQUARES, (scores, support, signs), strict=True):
        if array is None or array.shape == (len(sources), p):
            continue
        if array.shape != (p, p):
            raise ValueError(f"{name} has the shape {array.shape}: give it a row for each source, {(len(sources), p)}")
        rows = np.union1d(rows, np.flatnonzero(array.any(1)))

    def block_of(array: np.ndarray) -> np.ndarray:
        if len(array) == len(rows) and np.array_equal(rows, sources):
            return array
        if len(array) != len(sources):
            return array[rows]
        block = np.zeros((len(rows), p), array.dtype)
        block[np.searchsorted(rows, sources)] = array
        return block

    return Blocks(rows, block_of(scores), block_of(support), None if signs is None else block_of(signs))


def _share(forward: np.ndarray, backward: np.ndarray) -> np.ndarray:
    pair = forward + backward
    return np.divide(forward, pair, out=np.full(pair.shape, 0.5), where=pair > 0)
