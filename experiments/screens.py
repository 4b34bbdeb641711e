"""Predicting a knockout screen's held-out cells. An estimate holds, at ``[i, j]``, the shift of j when i is hit."""

from typing import Any

import numpy as np

import gadag_jax as gadag
from experiments.datasets import MOVED, shifts
from gadag_jax.experiment import Dataset, Estimate


def labels_as_causes(seed: int, dataset: Dataset, **options: Any) -> Estimate:
    """What one graph predicts for each knockout, which it gets as a label."""
    targets = np.asarray(dataset.targets)
    labels = [[f"X{gene}" for gene in np.flatnonzero(row)] for row in targets]
    result, predicted = gadag.fit(seed, dataset.data, perturbations=labels, **options), np.zeros(dataset.truth.shape)
    for gene in np.flatnonzero(targets.any(0)):
        predicted[gene] = result.predict(perturbations=[f"X{gene}"])
    return Estimate(predicted, notes={"direct_effects": int(np.count_nonzero(result.direct_effects))})


def differences(seed: int, dataset: Dataset, shrunk: bool = False) -> Estimate:
    """The measured shifts, perhaps with those of each knockout shrunk by James and Stein's rule."""
    shift, error = shifts(dataset.data, np.asarray(dataset.targets))
    np.fill_diagonal(shift, 0)
    squares = np.sum((shift / error) ** 2, 1, keepdims=True)
    return Estimate(shift * (1 - (len(shift) - 3) / np.maximum(squares, len(shift) - 3)) if shrunk else shift)


def held_out(dataset: Dataset, estimate: Estimate) -> dict[str, Any]:
    """The share of the true shifts' variance that is explained, and the AUPR of the genes that moved.

    Both leave out a knockout's own gene. The held-out shifts are the truth, so their sampling variance is subtracted.
    """
    error = shifts(dataset.data, np.asarray(dataset.targets))[1]  # both halves have the same, but for chance
    pairs = np.asarray(dataset.pairs) & ~np.eye(len(error), dtype=bool)
    predicted = np.asarray(estimate.edges)
    left, whole = (
        np.sum((((dataset.truth - guess) ** 2 - error**2) / dataset.data.var(0))[pairs]) for guess in (predicted, 0)
    )
    moved = np.abs(dataset.truth) > MOVED * error
    return {"explained": 1 - left / whole, "aupr_directed": gadag.metrics.aupr(predicted / error, moved, pairs=pairs)}
