"""A node's distribution given its parents, where that is more than a line with Gaussian noise.

The parents add up to a predictor, a link turns that into a mean, and a family scatters the values about the mean.

Axes: n rows, K columns of a node (a category's levels, or 1), F features of its parents, c columns of covariates.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

Columns = Sequence[np.ndarray] | np.ndarray  # [n] values for each of some nodes; a category's are its codes
Mean = Callable[[np.ndarray], np.ndarray]  # from predictors [n, K] to expected values [n, K]

# A slope is drawn to 0 as by this many rows. That keeps a rare level from looking certain, and hardly moves a number.
_PRIOR_ROWS_OF_LEVELS, _PRIOR_ROWS = 1.0, 0.01
_MOST_STEPS = 100  # of Newton's method, halved ones included
_TINY = 1e-12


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
    dispersion: float  # a in the variance, which is m + a m^2 for counts of mean m, a m^2 if positive, and a if real

    def predictor(self, columns: Columns, sizes: np.ndarray) -> np.ndarray:
        """[n or 1, K] at these [n] values of its ``parents``, which have so many levels (0 for a number)."""
        predictor = self.table[cells_of(columns, sizes)] if len(self.table) > 1 else self.table
        for column, size, end in zip(columns, sizes, np.cumsum(np.maximum(sizes, 1)), strict=True):
            added = self.slopes[end - size + column.astype(int)] if size else column[:, None] * self.slopes[end - 1]
            predictor = predictor + added
        return predictor

    def draw(self, mean: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        """[n] the quantiles ``uniform`` [n] of the values about ``mean`` [n, K]. A category's values are its codes."""
        if self.family == "category":
            return np.sum(uniform[:, None] > mean.cumsum(1)[:, :-1], 1).astype(float)
        law, parameters = self._law(mean[:, 0])
        return law.ppf(uniform, *parameters)

    def log_density(self, mean: np.ndarray, values: np.ndarray) -> np.ndarray:
        """[n] of the ``values`` [n] about ``mean`` [n, K]."""
        if self.family == "category":
            return np.log(np.maximum(mean[np.arange(len(values)), values.astype(int)], _TINY))
        law, parameters = self._law(mean[:, 0])
        return (law.logpmf if self.family in ("binary", "count") else law.logpdf)(values, *parameters)

    def _law(self, mean: np.ndarray) -> tuple[Any, tuple[np.ndarray | float, ...]]:
        """A distribution of ``scipy.stats``, and its parameters."""
        from scipy import stats

        a = self.dispersion
        if self.family == "real":
            return stats.norm, (mean, np.sqrt(max(a, np.finfo(float).tiny)))
        mean = np.maximum(mean, _TINY)
        if self.family == "binary":
            return stats.bernoulli, (np.minimum(mean, 1 - _TINY),)
        if self.family == "positive":
            return stats.gamma, (1 / max(a, _TINY), 0, max(a, _TINY) * mean)
        mean = np.minimum(mean, 1e9)  # beyond it, the search for a count's quantile may not end
        return (stats.nbinom, (1 / a, 1 / (1 + a * mean))) if a > 0 else (stats.poisson, (mean,))


def family_of(values: np.ndarray, link: Link | None) -> str:
    """Of a node that is a number. A loss is known only up to a term in the value, so the values tell the family."""
    if link is None or values.min() < 0:
        return "real"
    if np.any(values % 1):
        return "positive" if values.min() > 0 else "real"
    return "binary" if max(values.max(), link.mean.max()) <= 1 else "count"


def dispersion_of(family: str, mean: np.ndarray, values: np.ndarray) -> float:
    """By the method of moments, from [n] means and values."""
    squares = (values - mean) ** 2
    if family == "count":
        weights = (1 + mean) ** -2.0  # or the largest count alone would decide
        return max(float(weights @ (squares - mean) / max(weights @ mean**2, _TINY)), 0)
    return float(np.mean(squares / np.maximum(mean, _TINY) ** 2 if family == "positive" else squares))


def cells_of(columns: Columns, sizes: np.ndarray) -> np.ndarray:
    """[n] a number for each combination of the levels of those columns that are categories."""
    codes = [column.astype(int) for column, size in zip(columns, sizes, strict=True) if size]
    return np.ravel_multi_index(codes, tuple(sizes[sizes > 0]))


def indicators(values: np.ndarray, size: int) -> np.ndarray:
    """[n, K] a column of 0 and 1 for each of a category's ``size`` levels; a number as it is."""
    return (values[:, None] == np.arange(size)).astype(float) if size else values[:, None]


def regress(mean: Mean, offset: np.ndarray, features: np.ndarray, values: np.ndarray) -> np.ndarray:
    """[1 + F, K] an intercept and slopes b, with which ``mean(offset + b[0] + features @ b[1:])`` fits the values.

    Newton's method makes the residuals orthogonal to the features. That is least squares, multinomial logistic
    regression or a generalised linear model, according to ``mean``.

    Args:
        mean: The link.
        offset: [n, K] the part of the predictor that is known.
        features: [n, F], each of about unit size.
        values: [n, K], or their average [1, K] if there is only an intercept to fit.
    """
    design, columns = np.c_[np.ones(len(features)), features], offset.shape[1]
    fitted = np.zeros((design.shape[1], columns))
    fitted[0] = _rough_intercept(mean, values.mean(0)) - offset.mean(0)
    curvature = _curvature(mean, offset + design @ fitted, design)
    prior = np.full(features.shape[1], _PRIOR_ROWS_OF_LEVELS if columns > 1 else _PRIOR_ROWS)
    ridge = np.r_[0, prior][:, None] * curvature.diagonal()[:columns].mean() / len(design)

    def imbalance(coefficients: np.ndarray) -> np.ndarray:
        return (design.T @ (values - mean(offset + design @ coefficients)) - ridge * coefficients).ravel()

    left, step, enough = imbalance(fitted), None, 1e-8 * len(design) * np.abs(values).mean()
    for _ in range(_MOST_STEPS):
        if np.linalg.norm(left) <= enough:
            break
        if step is None:
            curvature = _curvature(mean, offset + design @ fitted, design) + np.diag(np.repeat(ridge, columns))
            step = np.linalg.lstsq(curvature, left, 1e-9)[0].reshape(fitted.shape)
        if np.linalg.norm(tried := imbalance(fitted + step)) < np.linalg.norm(left):
            fitted, left, step = fitted + step, tried, None
        else:
            step = step / 2
    return fitted


def _rough_intercept(mean: Mean, average: np.ndarray) -> np.ndarray:
    """[K] a predictor whose mean is near this [K] average."""
    if len(average) > 1:
        return np.log(np.maximum(average, _TINY))
    trials = np.r_[np.sinh(np.linspace(-20, 20, 801)), average][:, None]
    return trials[np.argmin(np.abs(mean(trials) - average))]


def _curvature(mean: Mean, predictor: np.ndarray, design: np.ndarray) -> np.ndarray:
    """[F K, F K] how fast ``design.T @ mean`` changes with the coefficients."""
    columns, nudge = predictor.shape[1], 1e-4 * (1 + np.abs(predictor).max(1, keepdims=True))
    curvature = np.zeros((design.shape[1], columns) * 2)
    for moved, unit in enumerate(np.eye(columns)):
        rates = (mean(predictor + nudge * unit) - mean(predictor - nudge * unit)) / (2 * nudge)
        for column in range(moved + 1):
            curvature[:, column, :, moved] = curvature[:, moved, :, column] = (design.T * rates[:, column]) @ design
    return curvature.reshape(design.shape[1] * columns, -1)
