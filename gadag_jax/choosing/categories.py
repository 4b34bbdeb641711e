"""A table with categories: which score it gets, and how its gaps (missing values) are imputed under a graph.

Axes: n rows, m rows with a gap, q nodes, P parents, C values that are tried, K columns of a node (its levels, or 1).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gadag_jax.adjust.gaps import Draws
from gadag_jax.objectives.scores.contingency import CONTINGENCY, MOST_STRATA
from gadag_jax.objectives.scores.expanded import COEFFICIENT_PRICE
from gadag_jax.objectives.scores.mixed import MIXED
from gadag_jax.preparing.setup import Setup
from gadag_jax.results.conditionals import cells_of, indicators

# Proposals for a missing number, of which one is drawn by the likelihood of the node's children. Any count samples the
# same distribution, and more only reach it sooner. On three small tables, 8 did no better than 1 or 32.
_TRIES = 8
_RIDGE = 0.1  # a ridge, worth this many rows. It keeps a fit regular if a level is empty, or a parent determines it


def for_categories(setup: Setup) -> Setup:
    """Under ``mixed``, a table of categories alone is scored on its counts, if its covariates form few strata."""
    model = setup.model
    if model.objective != MIXED or model.levels is None or not model.levels.all():
        return setup
    if len(np.unique(model.rows.design, axis=0)) > MOST_STRATA:
        return setup.noting(
            "the covariates take too many values for a table of counts at each, so the parents' effects are modelled "
            "as adding up"
        )
    return setup.using(CONTINGENCY).noting("all variables are categories, so they were scored on their counts")


class Local(NamedTuple):
    """A node's distribution given its parents."""

    # (the parents' values [P, m], rows [m]) -> [m, K] the log-probabilities of a category's levels, or a number's mean
    predict: Callable[[np.ndarray, np.ndarray], np.ndarray]
    spread: float  # the residual standard deviation of a number; 0 for a category
    parameters: int

    def log_density(self, family: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """[m] up to a constant, at the values [P + 1, m] of the parents and, last, the node."""
        predicted = self.predict(family[:-1], rows)
        own = family[-1]
        if self.spread:
            return -(((own - predicted[:, 0]) / self.spread) ** 2) / 2 - np.log(self.spread)
        return predicted[np.arange(len(own)), own.astype(int)]


def redraw(levels: np.ndarray, draws: Draws, parents: list[np.ndarray], price: float) -> None:
    """One Gibbs sweep over the gaps, in place: ``adjust.gaps.redraw`` for a table with categories.

    ``levels`` [q] is each category's number of levels, and 0 for a number. A category's values are its codes. Unless
    ``price`` is 0, each node also loses its weakest parent from ``parents`` if that does not gain an edge's price.
    """
    random, values, gaps, observed, design = draws
    strata = np.unique(design, axis=1, return_inverse=True)[1].ravel()
    families = [np.append(own, node).astype(int) for node, own in enumerate(parents)]

    def fit(members: np.ndarray) -> Local:
        return _fitted(values[members], levels[members], observed[members[-1]], design, strata)

    def deviance(members: np.ndarray, share: float) -> float:
        """The penalised deviance of the last member given the others, as if there were only this share of the rows."""
        local = fit(members)
        rows = np.flatnonzero(observed[members[-1]])
        misfit = -2 * local.log_density(values[np.ix_(members, rows)], rows).sum()
        return share * misfit + COEFFICIENT_PRICE * local.parameters

    fitted = [fit(members) for members in families]
    # Imputed values are no evidence for an edge, so each is judged by the share of rows in which both ends are known.
    for node, own in enumerate(families if price else []):
        shares = np.mean(~(gaps[own[:-1]] | gaps[node]), 1)
        worth = [deviance(np.delete(own, k), share) - deviance(own, share) for k, share in enumerate(shares)]
        if min(worth, default=np.inf) < price - COEFFICIENT_PRICE:
            parents[node] = np.delete(parents[node], np.argmin(worth))

    for node in np.flatnonzero(gaps.any(1)).tolist():
        rows = np.flatnonzero(gaps[node])
        if levels[node]:
            tried = np.repeat(np.arange(levels[node], dtype=float)[:, None], len(rows), 1)
        else:  # Try the present value and some draws given the parents: a step of iterated importance resampling.
            mean = fitted[node].predict(values[np.ix_(families[node][:-1], rows)], rows)[:, 0]
            drawn = mean + fitted[node].spread * random.standard_normal((_TRIES, len(rows)))
            tried = np.vstack([values[node, rows], drawn])
        # The largest of the log-probabilities plus Gumbel noise is a draw from those probabilities.
        log_odds = random.gumbel(size=tried.size)
        repeated = np.tile(rows, len(tried))
        for child, members in enumerate(families):
            # A number was proposed from its own distribution, so only its children's densities count.
            weighed = members if levels[node] else members[:-1]
            if node in weighed:
                family = values[np.ix_(members, repeated)]
                family[members == node] = tried.ravel()
                log_odds += fitted[child].log_density(family, repeated) * observed[child, repeated]
        drawn_index = log_odds.reshape(tried.shape).argmax(0)
        values[node, rows] = tried[drawn_index, np.arange(len(rows))]


def _fitted(family: np.ndarray, sizes: np.ndarray, counts: np.ndarray, design: np.ndarray, strata: np.ndarray) -> Local:
    """Fit a node's distribution to the values [P + 1, n] of its parents and itself, in the rows that ``counts`` marks.

    A category whose parents are all categories gets a table of smoothed counts. Any other category gets a linear
    discriminant analysis, and a number a linear regression. ``sizes`` [P + 1] are the numbers of levels.
    """
    from scipy.special import log_softmax

    rows = np.flatnonzero(counts)
    given = family[:-1, rows]
    own = indicators(family[-1, rows], sizes[-1])
    shares = (own.sum(0) + 1) / (len(own) + own.shape[1])
    if sizes.all() and strata.max() < MOST_STRATA:
        shape = np.append(sizes[:-1], strata.max() + 1)
        cells = cells_of([*given, strata[rows]], shape)
        table = np.column_stack([np.bincount(cells, level, shape.prod()) for level in own.T]) + shares
        table = np.log(table / table.sum(1, keepdims=True))
        return Local(lambda given, rows: table[cells_of([*given, strata[rows]], shape)], 0, table.size - len(table))

    def features(given: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.hstack([*map(indicators, given, sizes), design[:, rows].T])

    causes = features(given, rows)
    ridge = _RIDGE * np.eye(causes.shape[1])
    parameters = int(np.maximum(sizes[:-1] - 1, 1).sum() * max(sizes[-1] - 1, 1))
    if not sizes[-1]:
        slopes = np.linalg.solve(causes.T @ causes + ridge, causes.T @ own)
        spread = np.sqrt((np.sum((own - causes @ slopes) ** 2) + _RIDGE) / max(len(own) - parameters, 1))
        return Local(lambda *at: features(*at) @ slopes, spread, parameters)
    middle = causes.sum(0) / max(len(own), 1)
    centres = own.T @ (causes - middle) / np.maximum(own.sum(0), 1)[:, None]  # [K, F]
    scatter = causes - middle - own @ centres
    slopes = np.linalg.solve(scatter.T @ scatter + ridge, centres.T * len(own))
    offset = np.log(shares) - np.sum((centres / 2 + middle) * slopes.T, 1)
    return Local(lambda *at: log_softmax(features(*at) @ slopes + offset, 1), 0, parameters)
