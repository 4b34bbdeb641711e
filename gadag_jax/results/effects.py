"""How an intervention spreads through a graph.

Along straight edges the means obey ``change[j] = sum_i weight[i, j] * change[i]``, with or without loops, which is one
sparse solve. Through a curve, a link or a table, a mean depends on the whole distribution of the parents. Such a graph
is simulated before and after the intervention, with the same noise.

Axes: p nodes, E edges, k forced nodes, m entries (one for each number, and one for each level of a category).
"""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gadag_jax.results.conditionals import Columns, indicators
from gadag_jax.results.equations import DRAWS, Equations
from gadag_jax.results.graph import Graph
from gadag_jax.results.interventions import Intervention

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Response(NamedTuple):
    """What an intervention does."""

    changes: np.ndarray  # [m] of the means and the shares
    after: Columns = ()  # the simulated population, if there is one


class Mechanism(Equations):
    """A graph's equations, ready for any number of interventions."""

    def respond(self, intervention: Intervention) -> Response:
        """The change of every entry."""
        return Response(self._solved(intervention)) if self.linear else self._simulated(intervention)

    def total_effects(self) -> np.ndarray:
        """[m, m] row i holds the changes when entry i is shifted by 1 or, if it is a level, set."""
        graph = self.graph
        if self.linear:
            # Round a loop, a push on a node comes back to it. Forcing the node cuts that off.
            pushes = np.eye(len(graph.names))[graph.order]
            pushed = self._steady_state(graph.order, pushes).T[:, np.argsort(graph.order)]
            pushed /= pushed.diagonal()[:, None].copy()
            return pushed
        rows = [
            self.respond(Intervention(np.array([node]), np.array([amount]), np.array([size > 0]))).changes
            for node, size in enumerate(graph.sizes)
            for amount in (np.arange(float(size)) if size else [1.0])
        ]
        return np.array(rows)

    def reached(self, intervention: Intervention) -> list[int]:
        """The nodes that are not forced, and that a path from a forced node or a perturbation reaches; causes first."""
        from scipy.sparse.csgraph import dijkstra

        starts = np.union1d(intervention.nodes, np.flatnonzero(self.pushes(intervention.labels)))
        if not len(starts):
            return []
        reached = np.isfinite(dijkstra(abs(self._weights), indices=starts, unweighted=True, min_only=True))
        reached[intervention.nodes] = False
        return self.graph.order[reached[self.graph.order]].tolist()

    def pushes(self, labels: Sequence[str]) -> np.ndarray:
        """[p] what these perturbations together add to each node's predictor."""
        if self.graph.perturbations is None:
            return np.zeros(len(self.into))
        known, source, target, weight = self.graph.perturbations
        return np.bincount(target, weight * np.isin(known, labels)[source], len(self.into))

    def flows(self, node: int, after: Columns) -> np.ndarray:
        """[edges into the node, K] what each adds to its change, as the parents take their new values in turn."""
        values, means = list(self.unforced.values), []
        for parent in [node, *self.source[self.into[node]]]:
            values[parent] = after[parent]
            means.append(self.mean(node, self.simulated_predictor(node, values) + self.unforced.rest[node]).mean(0))
        return np.diff(means, axis=0)

    @cached_property
    def _weights(self) -> "csr_array":
        return self.graph.sparse(self.graph.edges.weight.astype(float))

    def _solved(self, intervention: Intervention) -> np.ndarray:
        changes, free = np.zeros(len(self.into)), self.reached(intervention)
        changes[intervention.nodes] = intervention.moves(self.graph.baseline)
        if free:
            changes[free] = self._steady_state(free, (changes @ self._weights + self.pushes(intervention.labels))[free])
        return changes

    def _steady_state(self, nodes: Sequence[int] | np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """The x with ``x = W' x + inputs`` among these nodes. In causal order and without loops, nothing fills in."""
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import splu

        system = (eye_array(len(nodes)) - self._weights[nodes][:, nodes].T).tocsc()
        try:
            return splu(system, "NATURAL", diag_pivot_thresh=0).solve(inputs)
        except RuntimeError:
            raise ValueError(
                "a loop returns all of a change, so there is no steady state: force one of its variables"
            ) from None

    def _simulated(self, intervention: Intervention) -> Response:
        graph, unforced, pushes = self.graph, self.unforced, self.pushes(intervention.labels)
        changes, after = np.zeros(len(unforced.means)), list(unforced.values)
        for node, amount, held in zip(intervention.nodes, intervention.amounts, intervention.held, strict=True):
            own = graph.entries_of(node)
            after[node] = np.broadcast_to(amount, DRAWS) if held else after[node] + amount
            level = indicators(np.atleast_1d(amount), graph.sizes[node]).mean(0)
            changes[own] = level - held * self.conditional(node).baseline
        for node in self.reached(intervention):
            own = graph.entries_of(node)
            predictor = self.simulated_predictor(node, after) + unforced.rest[node] + pushes[node]
            changes[own] = self.mean(node, predictor).mean(0) - unforced.means[own]
            if self._has_children[node]:
                after[node] = self.draw(node, predictor, unforced.uniform[node])
        return Response(changes, after)

    @cached_property
    def _has_children(self) -> np.ndarray:
        return np.bincount(self.source, minlength=len(self.into)) > 0


def instability(graph: Graph, forced: Sequence[int] | np.ndarray = ()) -> list[str]:
    """A sentence if a change would grow as it goes round the loops that ``forced`` leaves, or none."""
    loops = [np.setdiff1d(nodes, forced) for nodes in graph.loop_nodes]
    blocks = [graph.sparse(graph.edges.weight)[nodes][:, nodes].toarray() for nodes in loops if len(nodes)]
    if (radius := max((np.abs(np.linalg.eigvals(block)).max() for block in blocks), default=0)) < 1:
        return []
    return [
        f"the loops are unstable (spectral radius {radius:.3g}): a change would grow without end, so the steady state "
        "that predictions give is never reached. Look for a hidden common cause, or add interventions inside the loops"
    ]
