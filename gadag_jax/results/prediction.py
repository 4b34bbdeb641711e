"""A prediction with its reasons: the paths that carry it, and what makes it doubtful."""

import heapq
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np

from gadag_jax.errors import counted, listing, warn
from gadag_jax.results.effects import Mechanism, instability, unknown_model
from gadag_jax.results.graph import Graph
from gadag_jax.results.interventions import Question

if TYPE_CHECKING:
    import pandas as pd

Path = tuple[float, tuple[str, ...]]  # the change that it carries, and the names on it

CLEARLY_POSITIVE = 3  # standard errors of a mean; nearer to 0, the variable looks centred
FAR = 6  # standard deviations from the mean; hardly a sample lies beyond


class Prediction:
    """A graph's answer to one question."""

    def __init__(self, result: Graph, question: Question) -> None:
        self.result = result
        self.mechanism = Mechanism(result)
        labels = [] if result.perturbations is None else result.perturbations.labels.tolist()
        self.intervention = question.checked(result.names, result.levels, labels)
        self.response = self.mechanism.respond(self.intervention)
        self.reached = self.mechanism.reached(self.intervention)

    def to_series(self) -> "pd.Series":
        """The change of every entry, by name."""
        import pandas as pd

        return pd.Series(self.response.changes, self.result.entries, name="change")

    @cached_property
    def leading(self) -> np.ndarray:
        """[p] the entry that stands for each node: of a category, the level that gains most."""
        return np.lexsort((-self.response.changes, self.result.owners))[np.diff(self.result.owners, prepend=-1) > 0]

    @cached_property
    def changes(self) -> np.ndarray:
        """[p] the change of each node's ``leading`` entry."""
        return self.response.changes[self.leading]

    def paths(self, top: int) -> "pd.DataFrame":
        """The ``top`` paths into each entry, by the size of the change that they carry.

        A path carries the forced move times its edges' gains. All the paths into a node add up to its change, but for
        what goes round a loop. A category's levels split their changes among the paths alike.
        """
        import pandas as pd

        if not isinstance(top, Integral) or top < 1:
            raise ValueError(f"top must be a whole number, 1 or more, not {top!r}")
        best = self._best_paths(top)
        entries = self.result.entries
        changes = self.response.changes
        rows = []
        for node in sorted(self.reached, key=lambda node: -abs(self.changes[node])):
            for entry in range(len(entries))[self.result.entries_of(node)]:
                ratio = changes[entry] / self.changes[node] if self.changes[node] else 1
                rows += [(entries[entry], path, part * ratio) for part, path in best[node]]
        return pd.DataFrame(rows, columns=["variable", "path", "change"])

    def _best_paths(self, top: int) -> dict[int, list[Path]]:
        """Each of the best paths into a node extends one of the best into a parent. Without loops, one pass will do."""
        names = self.result.names
        source = self.mechanism.source.tolist()
        gains, direct = self._gains()
        best: dict[int, list[Path]] = {
            node: [(self._carried[node], (names[node],))] for node in self.intervention.nodes.tolist()
        }
        for _ in self.reached if self.result.loop_nodes else range(1):
            earlier = dict(best)
            for node in self.reached:
                arriving: list[Path] = [(part[node], (label,)) for label, part in direct.items()]
                for edge in self.mechanism.into[node]:
                    arriving += [(part * gains[edge], path) for part, path in best.get(source[edge], ())]
                simple = [
                    (part, (*path, names[node])) for part, path in arriving if part and names[node] not in path[1:]
                ]
                best[node] = heapq.nlargest(top, simple, key=lambda each: abs(each[0]))
            if best == earlier:
                break
        return best

    @cached_property
    def undecided(self) -> np.ndarray:
        """[p] True where the change depends on an undecided direction.

        That is so when a path from a forced node could be causal, and begins with an undecided edge (Perković, 2020).
        Undecided edges further down leave a total effect as it is.
        """
        from scipy.sparse import csr_matrix
        from scipy.sparse.csgraph import dijkstra

        source, target = self.mechanism.source, self.mechanism.target
        p = len(self.result.names)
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
        return [*unknown_model(self.result), *self.doubts()]

    def doubts(self) -> list[str]:
        """Those of the ``cautions`` that depend on the question."""
        result = self.result
        sentences = []
        if self.undecided.any():
            source, target = (end[self._open_edges] for end in result.edges[:2])
            edges = [f"{result.names[a]} -- {result.names[b]}" for a, b in zip(source, target, strict=True)]
            doubtful = [result.names[node] for node in np.argsort(-np.abs(self.changes)) if self.undecided[node]]
            sentences.append(
                f"the answer for {counted(len(doubtful), 'variable')} ({listing(doubtful)}) depends on the undecided "
                f"direction of {listing(edges)}: settle it with an intervention (--targets) or with knowledge "
                "(--required, --tiers)"
            )
        if barred := self._no_sources():
            sentences.append(
                f"{listing(barred)} was not allowed to be a cause in the fit (--regulators, --tiers, --forbidden), so "
                "the graph cannot tell what it changes: fit again with it among the possible regulators"
            )
        if any(np.isin(nodes, self.reached).any() for nodes in result.loop_nodes):
            sentences += instability(result, self.intervention.nodes)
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
        """Give each caution as a warning."""
        for sentence in self.cautions():
            warn(sentence)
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
        still = self.forced & (self.changes == 0) & (not self.result.linear)
        return np.where(still, 1.0, self.changes).tolist()

    def _gains(self) -> tuple[list[float], dict[str, np.ndarray]]:
        """[E] each edge's flow for a unit of its source's change, and [p] what each perturbation adds directly."""
        mechanism = self.mechanism
        direct = {label: mechanism.direct_effects([label]) for label in self.intervention.labels}
        if self.result.linear:
            return self.result.edges.weight.tolist(), direct
        flows = np.zeros(len(mechanism.source))
        for node in self.reached:
            column = self.leading[node] - self.result.entries_of(node).start
            flows[mechanism.into[node]] = mechanism.flows(node, self.response.after)[:, column]
        pushed = self.changes - np.bincount(mechanism.target, flows, len(self.changes))
        per_push = _ratio(pushed, mechanism.direct_effects(self.intervention.labels))
        gains = _ratio(flows, np.array(self._carried)[mechanism.source])
        return gains.tolist(), {label: push * per_push for label, push in direct.items()}

    def _no_sources(self) -> list[str]:
        nodes = self.intervention.nodes
        allowed = self.result.sources
        return [] if allowed is None else [self.result.names[node] for node in np.setdiff1d(nodes, allowed)]

    def _centred_knockouts(self) -> list[str]:
        means = self.result.baseline
        noise = self.result.noise
        n = self.result.settings.get("n", np.inf)
        if means is None or noise is None or self.result.link is not None or self.result.models is not None:
            return []
        nodes = np.array(self.intervention.knocked_out, int)
        return [self.result.names[node] for node in nodes[means[nodes] <= CLEARLY_POSITIVE * np.sqrt(noise[nodes] / n)]]

    def _set_far(self) -> list[str]:
        if self.result.deviations is None:
            return []
        far = (np.abs(self.changes) > FAR * self.result.deviations) & (self.result.sizes == 0)
        return [self.result.names[node] for node in self.intervention.nodes[self.intervention.held] if far[node]]

    def _beyond_curves(self) -> list[str]:
        curves = self.result.curves
        means = self.result.baseline
        source = self.mechanism.source
        if curves is None or means is None:
            return []
        level = (means + self.changes)[source]
        outside = ~(np.isclose(level, curves.grid[:, 0]) | np.isclose(level, curves.grid[:, -1]))
        outside &= (level < curves.grid[:, 0]) | (level > curves.grid[:, -1])
        return [self.result.names[node] for node in np.unique(source[outside & self.forced[source]])]


def _ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.divide(part, whole, out=np.zeros(len(part)), where=whole != 0)
