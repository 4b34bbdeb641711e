"""Measures: each is a function ``(dataset, estimate) -> dict`` of numbers, or of lists for curves."""

from typing import Any

import numpy as np

import gadag_jax as gadag
from gadag_jax import metrics
from gadag_jax.experiment.base import Dataset, Estimate

_RECALLS = np.linspace(0.005, 1, 200)
_SUPPORTS = np.array([0.01, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.99, 1])


def areas(dataset: Dataset, estimate: Estimate) -> dict[str, Any]:
    return {
        "aupr_directed": metrics.aupr(estimate.edges, dataset.truth),
        "aupr_undirected": metrics.aupr(estimate.edges, dataset.truth, directed=False),
    }


def ranking(dataset: Dataset, estimate: Estimate) -> dict[str, Any]:
    """Directed figures of a ranking, on the pairs that the data set's truth covers."""
    counted = 1 if dataset.pairs is None else dataset.pairs  # so that millions of other pairs are not sorted
    edges, truth = np.asarray(estimate.edges) * counted, dataset.truth
    area = metrics.aupr(edges, truth, pairs=dataset.pairs)
    chance = metrics.aupr(np.zeros_like(truth), truth, pairs=dataset.pairs)
    early = metrics.early_precision(edges, truth, pairs=dataset.pairs)
    return {"aupr_directed": area, "early_precision": early, "aupr_ratio": area / chance, "chance": chance}


def pr_curves(dataset: Dataset, estimate: Estimate) -> dict[str, Any]:
    """The precision at the first threshold that reaches each recall: the steps whose area is the AUPR."""
    columns = {"recall": _RECALLS}
    for name in ("directed", "undirected"):
        curve = metrics.pr_curve(estimate.edges, dataset.truth, directed=name == "directed")
        columns[f"precision_{name}"] = curve.precision[np.searchsorted(curve.recall, _RECALLS)]
    return columns


def graph(dataset: Dataset, estimate: Estimate) -> dict[str, Any]:
    """Distances to the truth, and how many of the true edges are found rightly directed, undecided or reversed.

    An undecided edge counts as found both ways, except in ``f1_as_found`` and in the distance between classes.
    """
    found, true = np.not_equal(np.asarray(estimate.edges), 0), dataset.truth != 0
    as_found = metrics.compare(found, true, targets=dataset.targets)
    found |= False if estimate.undecided is None else estimate.undecided.T
    figures = metrics.compare(found, true) | {name: as_found[name] for name in as_found.keys() & {"shd_class"}}
    right, undecided, turned = (
        int(np.sum(true & kind)) for kind in (found & ~found.T, found & found.T, ~found & found.T)
    )
    return {
        **{name: figures[name] for name in ("shd", "shd_class", "f1_directed", "f1_undirected") if name in figures},
        "f1_as_found": as_found["f1_directed"],
        "right": right,
        "undecided": undecided,
        "reversed": turned,
        "missed": figures["fn_undirected"],
        "extra": figures["fp_undirected"],
        "share_right": right / max(right + undecided + turned, 1),
        "share_reversed": turned / max(right + turned, 1),
    }


def gap(dataset: Dataset, estimate: Estimate) -> dict[str, Any]:
    """J at the order found, solved to convergence, and its excess in percent over the true and the best known order."""

    def score(order: np.ndarray | None) -> float:
        return gadag.fit(0, dataset.data, lam=dataset.lam, order=order).score

    found = score(estimate.order)
    columns: dict[str, Any] = {"score": found, "over_true_percent": 100 * (found / score(dataset.order) - 1)}
    if dataset.best_order is not None:
        columns["gap_percent"] = 100 * (found / score(dataset.best_order) - 1)
        if columns["gap_percent"] < -1e-7:
            columns["better_order"] = estimate.order
    return columns


def errors(dataset: Dataset, estimate: Estimate) -> dict[str, Any]:
    """Theorem 1's quantities: whether the order is a true one, ``|X (G - G0)|^2 / n`` and ``|G - G0|_1``."""
    rank, (source, target) = np.argsort(np.asarray(estimate.order)), np.nonzero(dataset.truth)
    difference = np.asarray(estimate.edges) - dataset.truth
    return {
        "true_order": int(np.all(rank[source] < rank[target])),
        "prediction_error": np.sum((dataset.data @ difference) ** 2) / len(dataset.data),
        "weight_error": np.abs(difference).sum(),
    }


def calibration(dataset: Dataset, estimate: Estimate) -> dict[str, Any]:
    """Edges in bins of support, from 0.01 up: their count, their mean support, and the share that are true."""
    support, true = np.asarray(estimate.support, float), dataset.truth != 0
    count, claimed, hits = (
        np.histogram(np.minimum(support, 1), _SUPPORTS, weights=w)[0] for w in (None, support, 1.0 * true)
    )
    sure = support >= 0.9
    return {
        "bin_count": count,
        "bin_support": claimed / np.maximum(count, 1),
        "bin_true": hits / np.maximum(count, 1),
        "calibration_error": np.abs(claimed - hits).sum() / max(count.sum(), 1),
        **({"true_above_0.9": true[sure].mean()} if sure.any() else {}),
    }


# What each measure can give, so that a config's outputs are checked without running any.
COLUMNS = {
    areas: ("aupr_directed", "aupr_undirected"),
    ranking: ("aupr_directed", "early_precision", "aupr_ratio", "chance"),
    pr_curves: ("recall", "precision_directed", "precision_undirected"),
    graph: (
        *("shd", "shd_class", "f1_directed", "f1_undirected", "f1_as_found"),
        *("right", "undecided", "reversed", "missed", "extra", "share_right", "share_reversed"),
    ),
    gap: ("score", "over_true_percent", "gap_percent"),
    errors: ("true_order", "prediction_error", "weight_error"),
    calibration: ("bin_count", "bin_support", "bin_true", "calibration_error", "true_above_0.9"),
}
LISTS = (*COLUMNS[pr_curves], "bin_count", "bin_support", "bin_true")
