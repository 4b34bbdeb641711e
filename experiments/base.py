"""What data sets, methods and measures hand to each other. ``[i, j]`` is the edge i -> j.

A data set is a function ``(seed, **settings) -> Dataset``, a method is ``(seed, dataset, **settings) -> Estimate``, and
a measure is ``(dataset, estimate) -> dict``.
"""

from typing import NamedTuple

import numpy as np


class Dataset(NamedTuple):
    """A table with the truth behind it."""

    data: np.ndarray  # [n, p] float64
    truth: np.ndarray  # [p, p] the true weights, or 1 at each true edge
    order: np.ndarray | None = None  # [p] a true order
    targets: np.ndarray | None = None  # [n, p] True where an intervention set the value
    lam: float | None = None  # the penalty that belongs to the problem
    best_order: np.ndarray | None = None  # [p] the best order known at that penalty
    regulators: np.ndarray | None = None  # [r] the only nodes that edges may leave
    pairs: np.ndarray | None = None  # [p, p] True at the pairs on which the truth is known; None for all
    covariates: np.ndarray | None = None  # [n] each row's batch or condition
    time: np.ndarray | None = None  # [n]
    series: np.ndarray | None = None  # [n]


class Estimate(NamedTuple):
    """What a method found."""

    edges: np.ndarray | None = None  # [p, p] weights or scores; an edge of open direction stands both ways
    order: np.ndarray | None = None  # [p]
    support: np.ndarray | None = None  # [p, p] in [0, 1]
    notes: dict[str, float] | None = None  # further columns for the job's row
