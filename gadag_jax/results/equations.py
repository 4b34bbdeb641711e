"""A graph as a distribution: each node's predictor, from its parents and from what else acts on a row, and its family.

Axes: p nodes, n rows, K columns of a predictor, c columns of covariates, h hidden factors, L labels of perturbations.
"""

from collections.abc import Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from gadag_jax.results.conditionals import Columns, Conditional
from gadag_jax.results.families import ROUNDING, Family, Gaussian, OnScores, Quantiles, family_from
from gadag_jax.results.graph import Graph, Offsets
from gadag_jax.results.models import OwnModel


class Background(NamedTuple):
    """What acts on some rows beside their variables."""

    shared: np.ndarray  # [n, c + h] the covariates and then the hidden factors, both centred
    treatment: np.ndarray  # [n] each row's place in ``treatments``
    treatments: np.ndarray  # [any, L] True at the perturbations that a treatment consists of

    def take(self, rows: np.ndarray | slice) -> "Background":
        return Background(self.shared[rows], self.treatment[rows], self.treatments)


class Equations:
    """The nodes of a graph, each with a ``family`` and a ``predictor``.

    A node's density is ``family.log_density(predictor, values)``, and ``family.draw(predictor, uniform)`` draws it.
    """

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.source = np.asarray(graph.edges.source, int)
        self.target = np.asarray(graph.edges.target, int)
        place = np.argsort(graph.order)
        if not graph.linear and np.any(place[self.source] >= place[self.target]):
            raise ValueError(
                "an edge of this result runs against its order, and only a linear graph may have such loops: use the "
                "result as it was fitted"
            )
        if not graph.linear and (graph.means is None or graph.noise is None):
            raise ValueError("a result with curves needs its means and its noise: use it as it was fitted")
        if graph.models is not None and graph.models.functions is None:
            raise ValueError(
                "this run was fitted with a model from from_model, and a saved run holds its parameters but no code: "
                "name the objective again, with --objective MODULE:NAME or load_run(folder, objective=...)"
            )
        by_target = np.argsort(self.target, kind="stable")
        self.into = np.split(by_target, np.searchsorted(self.target[by_target], np.arange(1, len(place))))  # [p] edges
        self.family = cache(self._family)

    def parents(self, node: int) -> np.ndarray:
        return self.source[self.into[node]]

    def _family(self, node: int) -> Family:
        """The kind of the node. This and ``predictor`` are the only places that tell kinds apart."""
        graph = self.graph
        least_variance = ROUNDING * (1 if graph.deviations is None else graph.deviations[node] ** 2 or 1)
        if graph.models is not None and graph.models.params[node] is not None:
            params, inputs, _, functions = graph.models
            assert functions is not None
            return OwnModel(functions, params[node], inputs.shape[1], graph.sizes[node])
        if graph.conditionals is not None:
            return family_from(graph.conditionals[node], graph.link, least_variance)
        gaussian = Gaussian(1.0 if graph.noise is None else graph.noise[node], least_variance)
        if graph.scales is None:
            return gaussian
        return OnScores(gaussian, Quantiles.through(graph.scales.values[node], graph.scales.grid[node]))

    def predictor(self, node: int, values: Columns, background: Background) -> np.ndarray:
        """[n, K] all that bears on the node's value. Of the ``values``, only its parents' are read."""
        graph = self.graph
        if graph.models is not None and graph.models.params[node] is not None:
            return self._inputs(node, values, background)
        total = self.along_edges(node, values, background) + self.pushes(node, background)
        if graph.conditionals is None:
            effects = np.r_[self.offsets.covariates[node], self.loadings[:, node]]
            return (total + self.offsets.intercepts[node] + background.shared @ effects)[:, None]
        own = graph.conditionals[node]
        from_table = own.predictor([values[parent] for parent in own.parents], graph.sizes[own.parents])
        return total[:, None] + from_table + (background.shared @ own.covariates if own.covariates.size else 0)

    def along_edges(self, node: int, values: Columns, background: Background) -> np.ndarray:
        """[n] what the lines or curves of the node's signed edges add up to."""
        curves = self.graph.curves
        edges = self.into[node]
        total = np.zeros(len(background.shared))
        for edge in edges[self.graph.signed[edges]]:
            cause = values[self.source[edge]]
            if curves is None:
                total += self.graph.edges.weight[edge] * cause
            else:
                cause = self._adjusted(self.source[edge], cause, background)
                total += np.interp(cause, curves.grid[edge], curves.values[edge])
        return total

    def pushes(self, node: int, background: Background) -> np.ndarray | float:
        """[n] what each row's perturbations add to the node."""
        if self.graph.perturbations is None or not background.treatments.any():
            return 0.0
        _, label, target, weight = self.graph.perturbations
        own = target == node
        return (background.treatments[:, label[own]] @ weight[own])[background.treatment]

    def _adjusted(self, node: int, values: np.ndarray, background: Background) -> np.ndarray:
        """[n] a variable as the curves read it: they were fitted to values less the covariates' effects."""
        removed = self.offsets.removed[node]
        if not removed.any():
            return values
        shift = background.shared[:, : len(removed)] @ removed
        family = self.family(node)
        if isinstance(family, OnScores):
            return family.scale.to_values(family.scale.to_scores(values) - shift)
        return values - shift

    def _inputs(self, node: int, values: Columns, background: Background) -> np.ndarray:
        """[n, k + g] what the user's functions take."""
        assert self.graph.models is not None
        _, inputs, mapping, _ = self.graph.models
        p = len(self.into)
        x = np.zeros((len(background.shared), inputs.shape[1]))
        for slot, parent in enumerate(inputs[node][inputs[node] >= 0]):
            x[:, slot] = values[parent] if parent < p else background.treatments[background.treatment, parent - p]
        covariates = mapping[0] + background.shared[:, : len(mapping) - 1] @ mapping[1:]
        return np.c_[x, covariates.round(9)]  # so that the marks of a level are exactly 0 and 1

    @cached_property
    def offsets(self) -> Offsets:
        """The graph's own, or else those that its means imply. Curves are centred already."""
        graph = self.graph
        if graph.offsets is not None:
            return graph.offsets
        intercepts = np.zeros(len(self.into)) if graph.baseline is None else graph.baseline
        if graph.linear:
            intercepts = intercepts - intercepts @ graph.sparse(graph.edges.weight)
        nothing = np.zeros((len(intercepts), self.design.shape[1]))
        return Offsets(intercepts, nothing, nothing)

    @cached_property
    def design(self) -> np.ndarray:
        """[rows, c] some of the fitted rows' covariates. Beside conditionals, the factors' scores count among them."""
        return np.zeros((1, 0)) if self.graph.design is None else self.graph.design

    @cached_property
    def loadings(self) -> np.ndarray:
        """[h, p] of the hidden factors that are no part of the ``design``. These are standard normal."""
        graph = self.graph
        if graph.factors is None or graph.conditionals is not None or graph.models is not None:
            return np.zeros((0, len(self.into)))
        return graph.factors.loadings

    def background(
        self, count: int, covariates: np.ndarray | None = None, labels: Sequence[tuple[str, ...]] = ((),)
    ) -> Background:
        """Of so many rows. What is not given is at its average.

        Args:
            count: n.
            covariates: [n, any] the first columns of the design.
            labels: The perturbations of each row, or one entry for all rows.
        """
        shared = np.zeros((count, self.design.shape[1] + len(self.loadings)))
        if covariates is not None:
            shared[:, : covariates.shape[1]] = covariates
        known = np.zeros(0, str) if self.graph.perturbations is None else self.graph.perturbations.labels
        places = {own: place for place, own in enumerate(dict.fromkeys(labels))}
        treatments = np.array([np.isin(known, own) for own in places]).reshape(len(places), len(known))
        return Background(shared, np.broadcast_to([places[own] for own in labels], count), treatments)

    def shared_at(self, uniform: np.ndarray) -> np.ndarray:
        """[n, c + h] covariates and hidden factors, drawn from [1 + h, n] uniform numbers."""
        from scipy.special import ndtri

        return np.c_[self.design[(uniform[0] * len(self.design)).astype(int)], ndtri(uniform[1:].T)]

    def conditional(self, node: int) -> Conditional:
        """Of a graph that has them."""
        if self.graph.conditionals is None:
            raise ValueError("this graph holds no probabilities of its categories: fit it with the objective 'mixed'")
        return self.graph.conditionals[node]

    def table(self, node: int) -> np.ndarray:
        """[cells, K] a category's shares for each combination of its parents' levels, averaged over the covariates."""
        own = self.conditional(node)
        sizes = self.graph.sizes[own.parents]
        cells = sizes.prod()
        predictor = own.predictor(np.indices(sizes).reshape(len(sizes), cells), sizes)
        predictor = np.broadcast_to(predictor, (cells, predictor.shape[1]))
        from_covariates = self.design @ own.covariates
        return np.array([self.family(node).mean(cell + from_covariates).mean(0) for cell in predictor])
