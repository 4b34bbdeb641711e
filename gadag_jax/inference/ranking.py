"""A score for every possible edge."""

from typing import Any, Unpack

import numpy as np

from gadag_jax.config import config_of
from gadag_jax.inference import report
from gadag_jax.inference.bootstrap import bootstrap
from gadag_jax.inference.choices import settled
from gadag_jax.inference.model import edge_arrays
from gadag_jax.inference.path import walk
from gadag_jax.inference.posterior import posterior
from gadag_jax.inference.prepare import Options, Setup, prepare
from gadag_jax.inputs import arguments
from gadag_jax.outputs.results import Ranking


def rank_edges(
    key: Any, data: Any, *, method: str | None = None, lam: float | None = None, **options: Unpack[Options]
) -> Ranking:
    """Score every edge, larger for surer ones, with its support and the support for its direction.

    Args:
        key, data, options: as for ``fit``.
        method: ``posterior`` (sampled orders; the default, unless the config names another), ``bootstrap`` (fits to
            resampled rows) or ``path`` (the largest penalty at which the edge appears).
        lam: replaces the penalty chosen from the data, except on a path.

    >>> import gadag_jax as gadag
    >>> truth = gadag.simulate(3, 8, 200, edges=9, weight_range=(0.5, 1))
    >>> gadag.metrics.aupr(rank_edges(0, truth.data), truth) > 0.9
    True
    """
    lam, config = arguments.number("lam", lam), config_of(options.get("config"))
    config = config if method is None else config.replace(method=method)
    if config.method == "path" and lam is not None:
        raise ValueError("the path ranking runs over many penalties: leave lam out, or choose another method")
    setup = prepare(key, data, {"task": "rank", "lam": lam, "method": config.method}, options | {"config": config})
    if len(setup.columns) < 2:
        nothing = np.zeros((len(setup.columns),) * 2)
        return report.ranking_of(setup, nothing, nothing, config.method, True)
    with setup.monitor.catching_interrupts():
        setup = settled(setup)
        rank = {"posterior": posterior, "bootstrap": bootstrap, "path": _by_path}[config.method]
        scores, support, finished = rank(setup, lam)
    if setup.config.favor_hubs:
        scores = scores * scores.std(1, keepdims=True)
    return report.ranking_of(setup, scores, support, config.method, finished)


def _by_path(setup: Setup, lam: float | None) -> tuple[np.ndarray, np.ndarray, bool]:
    """The largest penalty at which each edge appears, the share of the graphs that hold it, and whether all ran."""
    points, stop_reason = walk(setup, None)
    scores, support = np.zeros((2, setup.model.sources, len(setup.columns)))
    for point in points:
        source, target, weight = edge_arrays(point.families)
        # Of the edges that appear together, the heavier would have come first on a finer path.
        entry = point.lam * (1 - 1e-3 / (1 + np.abs(weight)))
        scores[source, target] = np.maximum(scores[source, target], entry)
        support[source, target] += 1
    return scores, support / len(points), stop_reason == "complete"
