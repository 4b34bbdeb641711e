"""This library as a method. Keywords beyond the named ones are settings of ``Config``."""

from typing import Any

import numpy as np

import gadag_jax as gadag
from experiments.base import Dataset, Estimate


def fit(seed: int, dataset: Dataset, given_lam: bool = False, **settings: Any) -> Estimate:
    """One graph, at the problem's own penalty if ``given_lam``, else at one from the data and pruned."""
    result = gadag.fit(seed, dataset.data, lam=dataset.lam if given_lam else None, **_options(dataset, **settings))
    source, target, weight, decided = result.edges
    edges = result.weights
    edges[target[~decided], source[~decided]] = weight[~decided]
    return Estimate(edges, result.order)


def rank(seed: int, dataset: Dataset, **settings: Any) -> Estimate:
    """A ranking of all edges."""
    ranking = gadag.rank_edges(seed, dataset.data, **_options(dataset, **settings))
    return Estimate(ranking.scores, support=ranking.support)


def _options(
    dataset: Dataset,
    preset: str = "default",
    objective: str = "l1",
    order: str = "search",
    use_targets: bool = True,
    **changes: Any,
) -> dict[str, Any]:
    """An ``order`` of "true" or "variance" takes the place of the search."""
    orders = {
        "search": lambda: None,
        "true": lambda: dataset.order,
        "variance": lambda: np.argsort(dataset.data.var(0)),
    }
    return {
        "config": gadag.Config.preset(preset, **changes),
        "objective": objective,
        "order": orders[order](),
        "targets": dataset.targets if use_targets else None,
    }
