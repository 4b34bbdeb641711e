"""How a forced change spreads through a graph: one pass over the edges, causes first, and no inverse.

Along straight edges the means obey ``change[j] = sum_i weight[i, j] * change[i]``. The mean of a curve depends on the
whole distribution of its source, so a curved graph is simulated before and after, with the same noise.

Axes: p nodes, E edges, D simulated samples.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gadag_jax.results.graph import Graph
from gadag_jax.results.interventions import Intervention

DRAWS = 2000  # stratified, and shared by before and after, so that their error is well below that of fitted curves


class Response(NamedTuple):
    """What an intervention does to the means."""

    changes: np.ndarray  # [p]
    flows: np.ndarray  # [E] how much more each edge adds to its target; 0 into a forced node


class Mechanism:
    """A result's equations, ready for any number of interventions."""

    def __init__(self, result: Graph) -> None:
        source, target = (np.asarray(end, int) for end in result.edges[:2])
        place = np.argsort(result.order)
        if np.any(place[source] >= place[target]):
            raise ValueError("an edge of this result runs against its order: list causes first")
        if result.curves is not None and (result.means is None or result.noise is None):
            raise ValueError("a result with curves needs its means and its noise: use it as it was fitted")
        self.result, self.source, self.target = result, source, target
        by_target = np.argsort(target, kind="stable")
        self.into = np.split(by_target, np.searchsorted(target[by_target], np.arange(1, len(place))))  # [p] edges

    def downstream(self, nodes: np.ndarray) -> list[int]:
        """The other nodes that a path from ``nodes`` reaches, causes first."""
        from scipy.sparse.csgraph import dijkstra

        reached = np.isfinite(dijkstra(self._adjacency, indices=nodes, unweighted=True, min_only=True))
        reached[nodes] = False
        return self.result.order[reached[self.result.order]].tolist()

    def respond(self, intervention: Intervention, scatter: np.ndarray | None = None) -> Response:
        """The change of every mean, and the part of it that each edge brings.

        ``scatter`` [k, D] spreads the forced values about their means, which matters only to curves.
        """
        changes, flows = np.zeros(len(self.into)), np.zeros(len(self.source))
        changes[intervention.nodes] = intervention.moves
        after = {} if self.result.curves is None else self._forced_samples(intervention, scatter)
        for node in self.downstream(intervention.nodes):
            edges = self.into[node]
            if self.result.curves is None:
                flows[edges] = self.result.edges.weight[edges] * changes[self.source[edges]]
            else:
                after[node] = self._before[node].copy()
                for edge, parent in zip(edges, self.source[edges].tolist(), strict=True):
                    if parent in after:
                        gain = self.added(edge, after[parent]) - self.added(edge, self._before[parent])
                        after[node] += gain
                        flows[edge] = gain.mean()
            changes[node] = flows[edges].sum()
        return Response(changes, flows)

    def total_effects(self) -> np.ndarray:
        """[p, p] row i holds the changes when node i is shifted by 1."""
        effects = np.eye(len(self.into))
        if self.result.curves is not None:
            for node in np.unique(self.source):
                effects[node] = self.respond(Intervention(np.array([node]), np.ones(1), np.zeros(1, bool))).changes
            return effects
        for node in self.result.order:  # transposed, so that each step reads and writes whole rows
            edges = self.into[node]
            effects[node] += self.result.edges.weight[edges] @ effects[self.source[edges]]
        return effects.T

    def added(self, edge: int, values: np.ndarray) -> np.ndarray:
        """What a curved edge adds to its target at these values of its source."""
        assert self.result.curves is not None
        return np.interp(values, self.result.curves.grid[edge], self.result.curves.values[edge])

    def _forced_samples(self, intervention: Intervention, scatter: np.ndarray | None) -> dict[int, np.ndarray]:
        nodes, moves, held = intervention
        before = self._before[nodes]
        samples = np.where(held[:, None], before.mean(1, keepdims=True), before) + moves[:, None]
        return dict(zip(nodes.tolist(), samples if scatter is None else samples + scatter, strict=True))

    @cached_property
    def _adjacency(self) -> object:
        from scipy.sparse import csr_matrix

        return csr_matrix((np.ones(len(self.source)), (self.source, self.target)), (len(self.into),) * 2)

    @cached_property
    def _before(self) -> np.ndarray:
        """[p, D] samples of the undisturbed model, with Gaussian noise and the fitted means."""
        from scipy.special import ndtri

        result, shuffle = self.result, np.random.default_rng(0).permutation  # a fixed rule of integration
        assert result.baseline is not None and result.noise is not None
        quantiles = ndtri((np.arange(DRAWS) + 0.5) / DRAWS)
        samples = np.zeros((len(self.into), DRAWS))
        if result.factors is not None:
            for loadings, spread in zip(result.factors.loadings, result.factors.scores.std(0), strict=True):
                samples += np.outer(loadings, spread * shuffle(quantiles))
        for node in result.order:
            pull = samples[node] + sum(self.added(edge, samples[self.source[edge]]) for edge in self.into[node])
            pull, noise = pull - pull.mean(), shuffle(quantiles)
            if pull.any():  # their chance correlation would be the largest error
                noise -= pull * (pull @ noise) / (pull @ pull)
            samples[node] = result.baseline[node] + pull + np.sqrt(result.noise[node]) * noise
        return samples
