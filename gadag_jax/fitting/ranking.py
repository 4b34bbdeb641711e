"""``rank_edges``: a score for every possible edge, by one of four methods. Axes: q nodes."""

from dataclasses import replace
from typing import Any

import numpy as np

from gadag_jax.adjust.transforms import ranked
from gadag_jax.choosing.choices import choose_model
from gadag_jax.compute.random import Key
from gadag_jax.config import config_of
from gadag_jax.data import arguments
from gadag_jax.finishing import to_result
from gadag_jax.finishing.to_result import EdgeScores
from gadag_jax.fitting.bootstrap import bootstrap
from gadag_jax.fitting.path import walk
from gadag_jax.fitting.posterior import posterior
from gadag_jax.fitting.start import started
from gadag_jax.genes.labels import with_labels
from gadag_jax.genes.recipe import stacked
from gadag_jax.genes.screens import weight_perturbations, without_unmeasured
from gadag_jax.preparing.courses import over_time
from gadag_jax.preparing.model import edge_arrays
from gadag_jax.preparing.setup import Setup
from gadag_jax.results.ranking import Ranking
from gadag_jax.settings import ByRow, Data, Settings

# The path ranking lowers a score by up to this share, the more the smaller the edge's weight. That is far less than the
# step between two penalties of a path, so it only orders the edges that appear at the same penalty.
_TIE_BREAK = 1e-3


def rank_edges(
    key: Key,
    data: Data,
    *,
    method: str | None = None,
    lam: float | None = None,
    time: ByRow = None,
    series: ByRow = None,
    **options: Any,
) -> Ranking:
    """Score every edge, larger for surer ones, with its sign, its support and the support for its direction.

    Args:
        key: a JAX key, or its seed.
        data: as for ``fit``.
        method: ``posterior`` (sampled orders; the default, unless the config names another), ``bootstrap`` (fits to
            resampled rows), ``path`` (the largest penalty at which the edge appears) or ``stacked`` (ridge and sparse
            regressions, blended by held-out rows; the preset ``genes`` has it).
        lam: replaces the penalty chosen from the data, except on a path.
        time: each sample's time, or the name of the column that holds it: numbers, dates, or amounts such as ``2h``.
            Edges then run from one time to the next, and may form loops. A sample without a time is a steady state.
        series: likewise, the time course that each sample belongs to; several columns may name it together.
        **options: as for ``fit``.

    Returns:
        The scores, signs and support of all edges that the knowledge allows.

    >>> import gadag_jax as gadag
    >>> truth = gadag.simulate(3, 8, 200, edges=9, weight_range=(0.5, 1))
    >>> gadag.metrics.aupr(rank_edges(0, truth.data), truth) > 0.9
    True
    """
    lam = arguments.number("lam", lam)
    config = config_of(options.pop("config", None))
    if method is not None:
        config = config.replace(method=method)
    if config.method == "path" and lam is not None:
        raise ValueError("the path ranking runs over many penalties: leave lam out, or choose another method")
    settings = Settings.of("rank", lam=lam, time=time, series=series, config=config, **options)
    if time is not None:
        _check_time_course(settings)
    with started(key, data, settings) as setup:
        return _ranking(setup, lam)


def _check_time_course(settings: Settings) -> None:
    if settings.order is not None or settings.hidden or settings.auto:
        raise ValueError("order, hidden and objective='auto' rest on an acyclic graph: leave them out of a time course")
    if settings.config.perturbation_weight not in (None, 1):
        raise ValueError(
            "perturbation_weight applies to independent rows, and a time course pairs each row with the one before "
            "it: leave perturbation_weight out"
        )


def _ranking(setup: Setup, lam: float | None) -> Ranking:
    """Score the edges by the config's method, and return those among the table's variables."""
    method = setup.config.method
    q = len(setup.columns)
    if q < 2:
        nothing = np.zeros((q, q))
        return to_result.ranking_of(setup, EdgeScores(nothing, nothing, nothing, finished=True), method)
    run, scored = _scored(choose_model(with_labels(setup)), lam)

    # The run may have put further nodes before the q variables: one for each label of a perturbation, and in a time
    # course each source at the time before. The ranking has no edges from the labels, and none into either kind.
    among_variables = np.s_[run.model.labels :, -q:]
    scores = scored.scores[among_variables]
    # To favour hubs, each source's scores are multiplied by their standard deviation, which is large if it has strong
    # edges. The stacked method has its own rule for this, and the effects of knockouts already reveal the hubs.
    has_knockouts = run.config.knockout_effects and run.model.observed is not None
    if run.config.favor_hubs and method != "stacked" and not has_knockouts:
        scores = scores * scores.std(1, keepdims=True)
    scored = EdgeScores(scores, scored.support[among_variables], scored.weights[among_variables], scored.finished)

    model = replace(setup.model, objective=run.model.objective)
    setup = replace(setup, model=model, notes=run.notes, identity=run.identity)
    return to_result.ranking_of(setup, scored, method)


def _scored(setup: Setup, lam: float | None) -> tuple[Setup, EdgeScores]:
    """The scores of the config's method, with the setup that it ran on, which may have other nodes, rows and notes."""
    if setup.config.method == "stacked":
        return _by_stacking(setup, lam)
    run = weight_perturbations(setup)
    if run.steps is not None:
        run = over_time(run, run.steps)
    return run, _METHODS[run.config.method](run, lam)


def _by_stacking(setup: Setup, lam: float | None) -> tuple[Setup, EdgeScores]:
    """This method reads the rows in two forms: as they are, and as normal scores if the config asks for those."""
    run = setup = without_unmeasured(setup)
    ranks = ranked(setup.model.rows) if setup.config.transform == "normal_scores" else setup.model.rows
    if setup.steps is not None:
        run = over_time(setup, setup.steps)
        ranks = over_time(setup, setup.steps, ranks).model.rows
    found = stacked(run, ranks, lam)
    return run.noting(found.note), EdgeScores(found.scores, found.support, found.weights, found.finished)


def _by_path(setup: Setup, lam: float | None) -> EdgeScores:
    """The largest penalty at which each edge appears, and the share of the graphs that hold it."""
    path = walk(setup, None)
    scores, support, weights = np.zeros((3, setup.model.sources, len(setup.columns)))
    for point in path.points:
        source, target, weight = edge_arrays(point.fits)
        # Of the edges that appear at the same penalty, one with a larger weight would likely come first on a finer
        # path.
        entry = point.lam * (1 - _TIE_BREAK / (1 + np.abs(weight)))
        scores[source, target] = np.maximum(scores[source, target], entry)
        support[source, target] += 1
        weights[source, target] += weight
    return EdgeScores(scores, support / len(path.points), weights, path.stop_reason == "complete")


_METHODS = {"posterior": posterior, "bootstrap": bootstrap, "path": _by_path}
