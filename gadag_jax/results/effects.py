"""How an intervention spreads through a graph.

Along straight edges the means obey ``change[j] = sum_i weight[i, j] * change[i]``, with or without loops, which is one
sparse solve. In any other graph, a mean depends on the whole distribution of the parents. Such a graph is simulated
before and after the intervention, with the same noise.

Axes: p nodes, D simulated rows, K columns of a node, m entries (one for each number, and for each level of a category).
"""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gadag_jax.results.conditionals import Columns, indicators
from gadag_jax.results.equations import Background, Equations
from gadag_jax.results.graph import Graph
from gadag_jax.results.interventions import Intervention

if TYPE_CHECKING:
    from scipy.sparse import csr_array

DRAWS = 4096  # Sobol points, shared by before and after, so that their error is well below that of a fit
_TAIL = 0.001  # of simulated predictors, drawn in at each end: down a chain of exponentials, one could decide a mean


class Response(NamedTuple):
    """What an intervention does."""

    changes: np.ndarray  # [m] of the means and the shares
    after: Sequence[np.ndarray] = ()  # [p] of [D]: the simulated population, if there is one


class Population(NamedTuple):
    """Simulated rows without any intervention."""

    values: list[np.ndarray]  # [p] of [D]
    background: Background
    levels: list[np.ndarray]  # [p] of [1, K]: added to each predictor, so that the node's mean is the table's
    means: np.ndarray  # [m]
    uniform: np.ndarray  # [p, D] each value's noise


class Mechanism(Equations):
    """A graph's equations, ready for any number of interventions."""

    def respond(self, intervention: Intervention) -> Response:
        """The change of every entry."""
        return Response(self._solved(intervention)) if self.graph.linear else self._simulated(intervention)

    def total_effects(self) -> np.ndarray:
        """[m, m] row i holds the changes when entry i is shifted by 1 or, if it is a level, set."""
        graph = self.graph
        if graph.linear:
            # Round a loop, a push on a node comes back to it. Forcing the node cuts that off.
            pushes = np.eye(len(graph.names))[graph.order]
            pushed = steady_state(graph, graph.order, pushes).T[:, np.argsort(graph.order)]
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

        starts = np.union1d(intervention.nodes, np.flatnonzero(self.direct_effects(intervention.labels)))
        if not len(starts):
            return []
        reached = np.isfinite(dijkstra(abs(self._weights), indices=starts, unweighted=True, min_only=True))
        reached[intervention.nodes] = False
        return self.graph.order[reached[self.graph.order]].tolist()

    def direct_effects(self, labels: Sequence[str]) -> np.ndarray:
        """[p] what these perturbations together add to each node's predictor."""
        if self.graph.perturbations is None:
            return np.zeros(len(self.into))
        known, source, target, weight = self.graph.perturbations
        return np.bincount(target, weight * np.isin(known, labels)[source], len(self.into))

    def expected(self, node: int, values: Columns) -> np.ndarray:
        """[K] the node's mean or shares in the simulated population, if its parents have these [D] values."""
        predictor = self._predictor(node, values, self.population.background) + self.population.levels[node]
        return self.family(node).mean(predictor).mean(0)

    def flows(self, node: int, after: Columns) -> np.ndarray:
        """[edges into the node, K] what each adds to its change, as the parents take their new values in turn."""
        values = list(self.population.values)
        means = [self.expected(node, values)]
        for parent in self.parents(node):
            values[parent] = after[parent]
            means.append(self.expected(node, values))
        return np.diff(means, axis=0)

    @cached_property
    def population(self) -> Population:
        """Each node's level is set so that its mean is the table's. Shares then stay in [0, 1] after any change."""
        from scipy.stats import qmc

        graph = self.graph
        assert graph.entry_baseline is not None
        p = len(self.into)
        # A fixed rule of integration. It is moved off 0, whose quantile is infinite.
        points = qmc.Sobol(p + 1 + len(self.loadings), seed=0).random(DRAWS).T + 2.0**-31
        background = self.background(DRAWS)._replace(shared=self.shared_at(points[p:]))
        values = [np.zeros(DRAWS)] * p
        levels = [np.zeros((1, 1))] * p
        means = np.zeros(len(graph.owners))
        for node in graph.order:
            family = self.family(node)
            own = graph.entries_of(node)
            predictor = self._predictor(node, values, background)
            levels[node] = family.level_for(predictor, graph.entry_baseline[own])
            predictor = predictor + levels[node]
            values[node] = family.draw(predictor, points[node])
            means[own] = family.mean(predictor).mean(0)
        return Population(values, background, levels, means, points[:p])

    def _predictor(self, node: int, values: Columns, background: Background) -> np.ndarray:
        predictor = self.predictor(node, values, background)
        return predictor if self.graph.link is None else predictor.clip(*np.quantile(predictor, [_TAIL, 1 - _TAIL]))

    def _simulated(self, intervention: Intervention) -> Response:
        graph = self.graph
        assert graph.entry_baseline is not None
        before = self.population
        background = self.background(DRAWS, before.background.shared, [intervention.labels])
        changes = np.zeros(len(before.means))
        after = list(before.values)
        for node, amount, held in zip(intervention.nodes, intervention.amounts, intervention.held, strict=True):
            own = graph.entries_of(node)
            after[node] = np.broadcast_to(amount, DRAWS) if held else after[node] + amount
            changes[own] = indicators(np.atleast_1d(amount), graph.sizes[node]).mean(0)
            changes[own] -= held * graph.entry_baseline[own]
        for node in self.reached(intervention):
            family = self.family(node)
            own = graph.entries_of(node)
            predictor = self._predictor(node, after, background) + before.levels[node]
            changes[own] = family.mean(predictor).mean(0) - before.means[own]
            if self._has_children[node]:
                after[node] = family.draw(predictor, before.uniform[node])
        return Response(changes, after)

    def _solved(self, intervention: Intervention) -> np.ndarray:
        changes = np.zeros(len(self.into))
        changes[intervention.nodes] = intervention.moves(self.graph.baseline)
        if free := self.reached(intervention):
            inputs = changes @ self._weights + self.direct_effects(intervention.labels)
            changes[free] = steady_state(self.graph, free, inputs[free])
        return changes

    @cached_property
    def _weights(self) -> "csr_array":
        return self.graph.sparse(self.graph.edges.weight.astype(float))

    @cached_property
    def _has_children(self) -> np.ndarray:
        return np.bincount(self.source, minlength=len(self.into)) > 0


def steady_state(graph: Graph, nodes: Sequence[int] | np.ndarray, inputs: np.ndarray) -> np.ndarray:
    """The x with ``x = W' x + inputs`` among these nodes. In causal order and without loops, nothing fills in."""
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import splu

    weights = graph.sparse(graph.edges.weight.astype(float))[nodes][:, nodes]
    system = (eye_array(len(nodes)) - weights.T).tocsc()
    try:
        return splu(system, "NATURAL", diag_pivot_thresh=0).solve(inputs)
    except RuntimeError:
        raise ValueError(
            "a feedback loop has a gain of 1, so a change goes round it for ever and there is no steady state: "
            "set or shift one of its variables"
        ) from None


def instability(graph: Graph, forced: Sequence[int] | np.ndarray = ()) -> list[str]:
    """A sentence if a change would grow as it goes round the loops that ``forced`` leaves, or none."""
    loops = [np.setdiff1d(nodes, forced) for nodes in graph.loop_nodes]
    blocks = [graph.sparse(graph.edges.weight)[nodes][:, nodes].toarray() for nodes in loops if len(nodes)]
    radius = max((np.abs(np.linalg.eigvals(block)).max() for block in blocks), default=0)
    if radius < 1:
        return []
    return [
        f"the loops are unstable (spectral radius {radius:.3g}): a change would grow without end, so the steady state "
        "that predictions give is never reached. Look for a hidden common cause, or add interventions inside the loops"
    ]


def unknown_model(graph: Graph) -> list[str]:
    """A sentence if the objective did not say how a node depends on its parents, or none."""
    if graph.settings.get("distribution") != "unknown":
        return []
    return [
        f"the objective {graph.settings.get('objective')!r} scores a node, but does not say how it is distributed "
        "given its parents. The node's model is unknown, so this answer takes it for a plain regression on the "
        "parents, and may be far off: write the model with objectives.from_model"
    ]
