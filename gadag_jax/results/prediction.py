"""A prediction with its reasons: the paths that carry it, and what makes it doubtful."""

import heapq
import warnings
from collections.abc import Iterable
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from gadag_jax.data.table import counted
from gadag_jax.errors import DataWarning, listing
from gadag_jax.results.effects import Mechanism
from gadag_jax.results.graph import Graph
from gadag_jax.results.interventions import Amounts, request_of

if TYPE_CHECKING:
    import pandas as pd

Path = tuple[float, tuple[int, ...]]  # the change that it carries, and its nodes

CLEARLY_POSITIVE = 3  # standard errors of a mean; nearer to 0, the variable looks centred
FAR = 6  # standard deviations from the mean; hardly a sample lies beyond


class Prediction:
    """A result's answer to one intervention. The arguments are those of ``Result.predict``."""

    def __init__(self, result: Graph, changes: Amounts, values: Amounts, knockouts: Iterable[Any]) -> None:
        self.result, self.mechanism = result, Mechanism(result)
        self.request = request_of(result.names, changes, values, knockouts)
        self.intervention = self.request.at(result.baseline)
        self.changes, self.flows = self.mechanism.respond(self.intervention)

    def to_series(self) -> "pd.Series":
        """The change of every variable, by name."""
        import pandas as pd

        return pd.Series(self.changes, self.result.names, name="change")

    def paths(self, top: int) -> "pd.DataFrame":
        """The ``top`` paths into each variable, by the size of the change that they carry.

        A path carries the forced move times its edges' gains. Each of the best paths into a node extends one of the
        best into a parent, so one pass finds them. All the paths into a node add up to its change.
        """
        import pandas as pd

        if not isinstance(top, Integral) or top < 1:
            raise ValueError(f"top must be a whole number, 1 or more, not {top!r}")
        names, source, gains = self.result.names, self.mechanism.source.tolist(), self._gains().tolist()
        best: dict[int, list[Path]] = {}
        for node in self.intervention.nodes.tolist():
            best[node] = [(self._carried[node], (node,))]
        reached = self.mechanism.downstream(self.intervention.nodes)
        for node in reached:
            edges = self.mechanism.into[node]
            arriving = [(part * gains[edge], path) for edge in edges for part, path in best.get(source[edge], ())]
            largest = heapq.nlargest(top, arriving, key=lambda each: abs(each[0]))
            best[node] = [(part, (*path, node)) for part, path in largest if part]
        rows = [
            (names[node], tuple(names[step] for step in path), part)
            for node in sorted(reached, key=lambda node: -abs(self.changes[node]))
            for part, path in best[node]
        ]
        return pd.DataFrame(rows, columns=["variable", "path", "change"])

    @cached_property
    def undecided(self) -> np.ndarray:
        """[p] True where the change depends on an undecided direction.

        That is so when a path from a forced node could be causal, and begins with an undecided edge (Perković, 2020).
        Undecided edges further down leave a total effect as it is.
        """
        from scipy.sparse import csr_matrix
        from scipy.sparse.csgraph import dijkstra

        source, target, p = self.mechanism.source, self.mechanism.target, len(self.result.names)
        if not len(self._open_edges):
            return np.zeros(p, bool)
        ends = np.r_[source[self._open_edges], target[self._open_edges]]
        turned = ~self.result.edges.decided
        source, target = np.r_[source, target[turned]], np.r_[target, source[turned]]
        free = ~self.forced[target]
        possible = csr_matrix((np.ones(free.sum()), (source[free], target[free])), (p, p))
        return np.isfinite(dijkstra(possible, indices=np.unique(ends[~self.forced[ends]]), min_only=True))

    def cautions(self) -> list[str]:
        """A sentence on each thing that makes the answer doubtful."""
        result, sentences = self.result, []
        if self.undecided.any():
            source, target = (end[self._open_edges] for end in result.edges[:2])
            edges = [f"{result.names[a]} -- {result.names[b]}" for a, b in zip(source, target, strict=True)]
            doubtful = [result.names[node] for node in np.argsort(-np.abs(self.changes)) if self.undecided[node]]
            sentences.append(
                f"the answer for {counted(len(doubtful), 'variable')} ({listing(doubtful)}) depends on the undecided "
                f"direction of {listing(edges)}: settle it with an intervention (--targets) or with knowledge "
                "(--required, --tiers)"
            )
        if centred := self._centred_knockouts():
            sentences.append(
                f"a knockout sets a variable to 0, but the mean of {listing(centred)} is not clearly above 0, as in "
                "centred data: set it to the level that stands for absence (--set, values=)"
            )
        if beyond := self._beyond_curves():
            sentences.append(
                f"{listing(beyond)} is forced beyond the values that were fitted, where the curves are held level: "
                "trust a smaller move more"
            )
        elif far := self._set_far():
            sentences.append(
                f"{listing(far)} is set over {FAR} standard deviations from its mean, where the data cannot vouch for "
                "straight edges: trust the signs more than the sizes"
            )
        return sentences

    def warn(self) -> "Prediction":
        """Give each caution as a warning to the caller's caller."""
        for sentence in self.cautions():
            warnings.warn(sentence, DataWarning, stacklevel=3)
        return self

    @cached_property
    def forced(self) -> np.ndarray:
        """[p] True at the nodes that the intervention forces."""
        return np.isin(np.arange(len(self.result.names)), self.intervention.nodes)

    @cached_property
    def _open_edges(self) -> np.ndarray:
        """The undecided edges between a forced node and a free one."""
        source, target, _, decided = self.result.edges
        return np.flatnonzero(~decided & (self.forced[source] != self.forced[target]))

    @cached_property
    def _carried(self) -> list[float]:
        """[p] the changes; but 1 at a forced node whose mean stays, since holding it still acts through curves."""
        still = self.forced & (self.changes == 0) & (self.result.curves is not None)
        return np.where(still, 1.0, self.changes).tolist()

    def _gains(self) -> np.ndarray:
        """[E] each edge's flow for a unit of its source's change."""
        if self.result.curves is None:
            return self.result.edges.weight
        carried = np.array(self._carried)[self.mechanism.source]
        return np.divide(self.flows, carried, out=np.zeros(len(carried)), where=carried != 0)

    def _centred_knockouts(self) -> list[str]:
        means, noise, n = self.result.baseline, self.result.noise, self.result.settings.get("n", np.inf)
        if means is None or noise is None:
            return []
        nodes = self.request.knocked_out
        return [self.result.names[node] for node in nodes[means[nodes] <= CLEARLY_POSITIVE * np.sqrt(noise[nodes] / n)]]

    def _set_far(self) -> list[str]:
        if self.result.deviations is None:
            return []
        nodes, moves, held = self.intervention
        return [self.result.names[node] for node in nodes[held & (np.abs(moves) > FAR * self.result.deviations[nodes])]]

    def _beyond_curves(self) -> list[str]:
        curves, means, source = self.result.curves, self.result.baseline, self.mechanism.source
        if curves is None or means is None:
            return []
        level = (means + self.changes)[source]
        outside = ~(np.isclose(level, curves.grid[:, 0]) | np.isclose(level, curves.grid[:, -1]))
        outside &= (level < curves.grid[:, 0]) | (level > curves.grid[:, -1])
        return [self.result.names[node] for node in np.unique(source[outside & self.forced[source]])]
