"""A node's distribution given its parents, where that is more than a line with Gaussian noise.

Axes: K columns of a node (a category's levels, or 1), F features of its parents, c columns of covariates.
"""

from typing import NamedTuple

import numpy as np


class Link(NamedTuple):
    """A likelihood's mean function as a table, so that a saved run needs no code of the user's."""

    predictor: np.ndarray  # ascending
    mean: np.ndarray  # the expected value there


class Conditional(NamedTuple):
    """What a node's predictor holds beside the slopes of its signed edges, and how its values scatter."""

    family: str  # "category", "binary", "count", "positive" or "real"
    parents: np.ndarray  # those whose edges have no slope
    table: np.ndarray  # [cells, K] an intercept for each combination of their levels; one row if those are too many
    slopes: np.ndarray  # [F, K]
    covariates: np.ndarray  # [c, K]
    baseline: np.ndarray  # [K] its mean, or its levels' shares, without any intervention
    dispersion: float
