"""What the search asks of an objective. Axes: n rows, p nodes, K candidate parents of one node.

An objective is a sum over nodes, and a node's score depends only on which nodes may be its parents. A ``penalty`` is
``lam`` for each possible parent: 0 frees the edge, and infinity bars it.
"""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
from jax import Array

NODES = "nodes"  # the name of the axis over which the search maps a survey


class Sample(NamedTuple):
    """The data as an objective receives them: on the host, centred, in float64."""

    values: np.ndarray  # [n, p]
    observed: np.ndarray  # [n, p] False where an intervention set the value
    correlation: np.ndarray  # [p, p]
    scale: np.ndarray  # [p] standard deviations


class Survey(NamedTuple):
    """One node's score in every situation that a single move can put it in.

    The candidates come in the order's sequence, and the first ``count`` of them precede the node now.
    """

    nested: Array  # [K + 1] the score if the first 0, 1, ..., K candidates preceded it
    toggles: Array  # [K] the change of score if only this candidate changed sides
    parents: Array  # [K] bool, the parents now
    gain: Array  # [p] how much lower the score is with each node as a parent than without it, as things stand
    prospect: Array  # [p] the same if all the candidates preceded it

    def times(self, factor: Array) -> "Survey":
        """The survey of the score multiplied by ``factor``."""
        nested, toggles, parents, gain, prospect = self
        return Survey(factor * nested, factor * toggles, parents, factor * gain, factor * prospect)


class Smooth(NamedTuple):
    """The smooth part of an l1-penalised objective. Weights are [..., target, source]."""

    loss: Callable[[Array], Array]  # [..., p, p] -> [...]
    gradient: Callable[[Array], Array]  # [..., p, p] -> [..., p, p]
    lipschitz: Array


class Objective(NamedTuple):
    """A score of graphs, as functions. ``from_loss`` and ``from_solver`` build one from much less."""

    name: str
    # (sample) -> statistics: a tree of NumPy arrays, made once. The search gets a float32 copy.
    statistics: Callable[[Sample], Any]
    # (statistics, node, candidates [K], count, penalty [p]) -> Survey. Pure JAX; the search maps it over nodes.
    survey: Callable[[Any, Array, Array, Array, Array], Survey]
    # (statistics, node, penalty [p], likely parents [K]) -> (score, weights [p]). On the host, to convergence.
    solve: Callable[[Any, int, np.ndarray, np.ndarray], tuple[float, np.ndarray]]
    # (n, p, a typical node's unpenalised score) -> the lam to use when none is given.
    default_lam: Callable[[int, int, float], float]
    # (statistics) -> Smooth, for the paper's Algorithm 1. Without it the ``paper`` preset scores orders by surveys.
    smooth: Callable[[Any], Smooth] | None = None
    # "squared": score and lam grow with the square of the table's unit. "own": the data must reach it unscaled.
    # "free": a log-likelihood per row that no column's unit changes, so data fix only an equivalence class.
    units: Literal["squared", "free", "own"] = "own"
