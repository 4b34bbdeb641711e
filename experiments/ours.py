"""This library as a method. Keywords beyond the named ones are settings of ``Config``."""

from functools import cache
from typing import Any

import numpy as np

import gadag_jax as gadag
from experiments.base import Dataset, Estimate
from experiments.datasets import shifts


def fit(seed: int, dataset: Dataset, given_lam: bool = False, **settings: Any) -> Estimate:
    """One graph, at the problem's own penalty if ``given_lam``, else at one from the data and pruned."""
    result = gadag.fit(seed, dataset.data, lam=dataset.lam if given_lam else None, **_options(dataset, **settings))
    source, target, weight, decided = result.edges
    edges = result.weights
    edges[target[~decided], source[~decided]] = weight[~decided]
    return Estimate(edges, result.order)


def own_loss(seed: int, dataset: Dataset) -> Estimate:
    """One graph under a loss such as a user would write, log-cosh."""
    return fit(seed, dataset, objective=_log_cosh())


def rank(seed: int, dataset: Dataset, **settings: Any) -> Estimate:
    """A ranking of all edges; in a time course, from one time to the next."""
    course: dict[str, Any] = {} if dataset.time is None else {"time": dataset.time, "series": dataset.series}
    ranking = gadag.rank_edges(seed, dataset.data, **course, **_options(dataset, **settings))
    return Estimate(ranking.scores, support=ranking.support)


def effects(seed: int, dataset: Dataset, **settings: Any) -> Estimate:
    """The shifts that one graph predicts for each knockout: its total effects, times the target's own shift."""
    result = gadag.fit(seed, dataset.data, **_options(dataset, **settings))
    own = np.diag(shifts(dataset.data, np.asarray(dataset.targets))[0])
    return Estimate(result.effects() * own[:, None])


@cache  # a new objective would be compiled anew
def _log_cosh() -> Any:
    import jax.numpy as jnp

    return gadag.objectives.from_loss(lambda r: 2 * (jnp.logaddexp(r, -r) - jnp.log(2)), name="log-cosh")


def _options(
    dataset: Dataset,
    preset: str = "default",
    objective: Any = "l1",
    order: str = "search",
    use_targets: bool = True,
    use_covariates: bool = False,
    hidden: int | str = 0,
    **changes: Any,
) -> dict[str, Any]:
    """An ``order`` of "true" or "variance" takes the place of the search."""
    orders = {
        "search": lambda: None,
        "true": lambda: dataset.order,
        "variance": lambda: np.argsort(dataset.data.var(0)),
    }
    options: dict[str, Any] = {
        "config": gadag.Config.preset(preset, **changes),
        "objective": objective,
        "order": orders[order](),
        "targets": dataset.targets if use_targets else None,
    }
    if dataset.regulators is not None:
        options["knowledge"] = gadag.Knowledge(regulators=dataset.regulators.tolist())
    if use_covariates:
        options["covariates"] = dataset.covariates
    if hidden:
        options["hidden"] = hidden
    return options
