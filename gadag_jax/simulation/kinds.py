"""Simulated tables that hold more than plain numbers: counts, 0/1 values, categories and gaps."""

import numpy as np

from gadag_jax.simulation.equations import Drive

VALUES = ("numbers", "counts", "binary")
GAPS_BY = ("chance", "column")
LEVELS = "abcd"  # a category has the first two, three or four
_LOG_RATE = 1.0  # of a count whose parents are at their means. Counts are then near 3, and so clearly not Gaussian
_MOST_LOG_RATE = 5.0  # a cap, at a mean count of about 150, which keeps outliers from growing along a path
# What a weight of 1 adds for each standard deviation of the parent. A rate then rises by half, and odds rise sevenfold.
# A 0/1 value holds less information than a count, and needs the larger step for its edges to be found.
_LOG_RATE_STEP = 0.4
_LOG_ODDS_STEP = 2.0
_COMPLETE_SHARE = 0.1  # with gaps by column, this share of the columns stays complete, and decides the others' gaps


def sample_counts(
    rng: np.random.Generator, weights: np.ndarray, order: np.ndarray, drive: Drive, binary: bool
) -> tuple[np.ndarray, np.ndarray]:
    """[p, n] Poisson counts or 0/1 values, and [p, p] the weights on the log rate or the log odds."""
    columns = np.zeros(drive.noise.shape)
    weights = weights * (_LOG_ODDS_STEP if binary else _LOG_RATE_STEP)
    for node in order:
        parents = np.flatnonzero(weights[:, node])
        weights[parents, node] /= _spread(columns[parents])
        eta = weights[parents, node] @ columns[parents] + drive.factors[node]
        eta = np.where(drive.targets[node], drive.forced[node] / 2, eta - eta.mean())
        if binary:  # the chance of a 1 is then the logistic function of eta
            columns[node] = eta > rng.logistic(size=len(eta))
        else:
            columns[node] = rng.poisson(np.exp(np.minimum(_LOG_RATE + eta, _MOST_LOG_RATE)))
    return columns, weights


def sample_mixed(
    rng: np.random.Generator, weights: np.ndarray, order: np.ndarray, drive: Drive, levels: np.ndarray
) -> np.ndarray:
    """[p, n] numbers and, where ``levels`` [p] is not 0, the codes of categories drawn from a softmax.

    Each parent acts in units of its standard deviation. A category acts through a random effect for each level.
    """
    columns = np.zeros(drive.noise.shape)
    for node in order:
        # One row for a number, or one row of log odds for each level of a category.
        from_parents = np.zeros((max(levels[node], 1), len(columns[node])))
        for parent in np.flatnonzero(weights[:, node]):
            if levels[parent]:
                by_level = rng.standard_normal((len(from_parents), levels[parent]))
                effects = by_level[:, columns[parent].astype(int)]
            else:
                slopes = rng.standard_normal(len(from_parents)) if levels[node] else 1
                effects = np.outer(slopes, columns[parent])
            effects -= effects.mean(1, keepdims=True)
            if levels[node]:  # what is added to the log odds of all levels alike changes no probability
                effects -= effects.mean(0)
            from_parents += weights[parent, node] * effects / _spread(effects.ravel())
        if levels[node]:
            odds = np.where(drive.targets[node], 0, _LOG_ODDS_STEP * from_parents)
            # The largest of the log odds plus Gumbel noise is a draw from their softmax.
            columns[node] = np.argmax(odds + rng.gumbel(size=from_parents.shape), 0)
        else:
            free = from_parents[0] + drive.noise[node] + drive.factors[node]
            columns[node] = np.where(drive.targets[node], drive.forced[node], free)
    return columns


def draw_gaps(rng: np.random.Generator, data: np.ndarray, share: float, by: str) -> np.ndarray:
    """[n, p] True at the gaps. By ``"column"``, they are likelier where some complete column is high."""
    n, p = data.shape
    if by == "chance":
        return rng.random((n, p)) < share
    complete = rng.choice(p, max(round(_COMPLETE_SHARE * p), 1), replace=False)
    causes = data[:, rng.choice(complete, p)]
    risk = (causes - causes.mean(0)) / _spread(causes.T) + rng.standard_normal((n, p))
    gaps = risk > np.quantile(risk, 1 - share, axis=0)
    gaps[:, complete] = False
    return gaps


def _spread(values: np.ndarray) -> np.ndarray:
    """Standard deviations along the last axis, and 1 for what is constant."""
    deviations = values.std(-1)
    return np.where(deviations > 0, deviations, 1)
