"""Each node as a function of its parents and of its own noise, be it by lines, curves, a link or a table.

Axes: p nodes, E edges, n rows, D simulated rows, K columns of a node (a category's levels, or 1).
"""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from gadag_jax.results.conditionals import Columns, Conditional, regress
from gadag_jax.results.graph import Graph

DRAWS = 4096  # Sobol points, shared by before and after, so that their error is well below that of a fit
_TAIL = 0.001  # of simulated predictors, drawn in at each end: down a chain of exponentials, one could decide a mean


class Unforced(NamedTuple):
    """A simulated population without any intervention."""

    values: list[np.ndarray]  # [p] of [D]
    rest: list[np.ndarray]  # [p] of [D or 1, K]: what level, covariates and hidden factors add to each predictor
    means: np.ndarray  # one for each of the graph's ``entries``
    uniform: np.ndarray  # [p, D] each value's noise, as its quantile given the parents


class Equations:
    """A graph's equations."""

    def __init__(self, graph: Graph) -> None:
        self.graph, self.source, self.target = graph, *(np.asarray(end, int) for end in graph.edges[:2])
        self.linear = graph.curves is None and graph.conditionals is None
        place = np.argsort(graph.order)
        if not self.linear and np.any(place[self.source] >= place[self.target]):
            raise ValueError("an edge of this result runs against its order, which only straight edges may")
        if not self.linear and (graph.means is None or graph.noise is None):
            raise ValueError("a result with curves needs its means and its noise: use it as it was fitted")
        by_target = np.argsort(self.target, kind="stable")
        self.into = np.split(by_target, np.searchsorted(self.target[by_target], np.arange(1, len(place))))  # [p] edges

    def conditional(self, node: int) -> Conditional:
        """The node's own, or else one of Gaussian noise."""
        graph = self.graph
        if graph.conditionals is not None:
            return graph.conditionals[node]
        assert graph.baseline is not None and graph.noise is not None
        nothing = np.zeros((0, 1))
        return Conditional(
            "real", np.zeros(0, int), np.zeros((1, 1)), nothing, nothing, graph.baseline[[node]], graph.noise[node]
        )

    def along_edges(self, node: int, values: Columns) -> np.ndarray:
        """[n, 1] what the lines or curves of the node's signed edges add up to."""
        curves, edges, total = self.graph.curves, self.into[node], np.zeros(len(values[node]))
        for edge in edges[self.graph.signed[edges]]:
            cause = values[self.source[edge]]
            if curves is None:
                total += self.graph.edges.weight[edge] * cause
            else:
                total += np.interp(cause, curves.grid[edge], curves.values[edge])
        return total[:, None]

    def predictor(self, node: int, values: Columns) -> np.ndarray:
        """[n, K] all that the node's parents add."""
        own = self.conditional(node)
        columns = [values[parent] for parent in own.parents]
        return self.along_edges(node, values) + own.predictor(columns, self.graph.sizes[own.parents])

    def simulated_predictor(self, node: int, values: Columns) -> np.ndarray:
        """[D, K] the same in a simulated population."""
        predictor = self.predictor(node, values)
        return predictor if self.graph.link is None else predictor.clip(*np.quantile(predictor, [_TAIL, 1 - _TAIL]))

    def mean(self, node: int, predictor: np.ndarray) -> np.ndarray:
        """[n, K] the node's expected value, or its levels' probabilities."""
        from scipy.special import softmax

        graph = self.graph
        if graph.sizes[node]:
            return softmax(predictor, axis=1)
        if graph.scales is not None:  # the noise is added before the way back to the table's units
            points, weights = np.polynomial.hermite_e.hermegauss(15)
            noisy = predictor + np.sqrt(self.conditional(node).dispersion) * points
            return self.unscaled(node, noisy) @ weights[:, None] / weights.sum()
        return predictor if graph.link is None else np.interp(predictor, *graph.link)

    def table(self, node: int) -> np.ndarray:
        """[cells, K] a category's shares for each combination of its parents' levels, averaged over the covariates."""
        own, design = self.conditional(node), self.graph.design
        sizes = self.graph.sizes[own.parents]
        predictor = own.predictor(np.indices(sizes).reshape(len(sizes), sizes.prod()), sizes)
        offsets = np.zeros((1, 1)) if design is None else design @ own.covariates
        return np.array([self.mean(node, cell + offsets).mean(0) for cell in predictor])

    def draw(self, node: int, predictor: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        """[n] the node's values at these [n] quantiles of its noise."""
        mean = self.mean(node, predictor) if self.graph.scales is None else predictor
        return self.unscaled(node, self.conditional(node).draw(mean, uniform))

    def unscaled(self, node: int, values: np.ndarray) -> np.ndarray:
        """From the scale on which a node's curves add up to the table's own."""
        scales = self.graph.scales
        return values if scales is None else np.interp(values, scales.values[node], scales.grid[node])

    @cached_property
    def unforced(self) -> Unforced:
        """Each node's level is set so that its mean is the table's. Shares then stay in [0, 1] after any change."""
        from scipy.special import ndtri
        from scipy.stats import qmc

        graph, p = self.graph, len(self.into)
        factors = graph.factors if graph.conditionals is None else None  # or else they are part of the design
        hidden = 0 if factors is None else len(factors.loadings)
        points = qmc.Sobol(p + hidden + 1, seed=0).random(DRAWS).T + 2.0**-31  # a fixed rule of integration, without 0
        values, rest, means = ([np.zeros(DRAWS)] * p for _ in range(3))
        for node in graph.order:
            own, known = self.conditional(node), np.zeros((1, 1))
            if factors is not None:
                known = ndtri(points[p:-1]).T @ (factors.scores.std(0) * factors.loadings[:, node])[:, None]
            elif graph.design is not None:
                known = graph.design[(points[-1] * len(graph.design)).astype(int)] @ own.covariates
            predictor = self.simulated_predictor(node, values)
            level = regress(partial(self.mean, node), predictor + known, np.zeros((DRAWS, 0)), own.baseline[None])
            rest[node] = known + level
            predictor = predictor + rest[node]
            values[node], means[node] = self.draw(node, predictor, points[node]), self.mean(node, predictor).mean(0)
        return Unforced(values, rest, np.concatenate(means), points[:p])
