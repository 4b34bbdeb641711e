"""The Bayesian information criterion per row, for noise variances that differ from node to node.

A node that counts m of the n rows scores ``(m log(residual variance / variance) + lam log(n) parents) / n``.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from gadag_jax.objectives import pivoting
from gadag_jax.objectives.base import Objective, Survey
from gadag_jax.objectives.gram import Gram, gram_of

_FLOOR = 1e-10  # of a variance: keeps the score finite when columns are collinear


def survey(gram: Gram, node: Array, candidates: Array, count: Array, penalty: Array) -> Survey:
    share = gram.kept[node] / gram.n
    prices = pivoting.Prices(toll=penalty * jnp.log(gram.n) / gram.kept[node], logarithmic=True)
    found = pivoting.survey(gram, node, candidates, count, prices)
    return found._replace(nested=found.nested - jnp.log(share)).times(share)


def solve(gram: Gram, node: int, penalty: np.ndarray, likely: np.ndarray) -> tuple[float, np.ndarray]:
    """The better of two stepwise selections among all allowed parents: from none, and from the likely ones."""
    toll = penalty * np.log(gram.n) / gram.kept[node]
    free = np.flatnonzero(penalty == 0)
    starts = [free]
    if 0 < len(likely := np.union1d(free, likely[np.isfinite(penalty[likely])])) < gram.kept[node] / 2:
        starts.append(likely)
    score, parents, weights = min((_stepwise(gram, node, toll, start) for start in starts), key=lambda fit: fit[0])
    column = np.zeros(len(penalty))
    column[parents] = weights * gram.scale[node] / gram.scale[parents]
    share = gram.kept[node] / gram.n
    return float(share * (score - np.log(share))), column


def _stepwise(gram: Gram, node: int, toll: np.ndarray, parents: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Drop the parent that pays least or, if all pay, add the one that pays most, until neither helps."""
    target, seen = gram.rows(node, np.array([node]))[0], set()
    while True:
        seen.add(frozenset(parents.tolist()))
        rows = gram.rows(node, parents)
        inverse = np.linalg.inv(rows[:, parents] + _FLOOR / 100 * np.eye(len(parents)))
        weights = np.linalg.solve(rows[:, parents] + _FLOOR / 100 * np.eye(len(parents)), target[parents])
        rss = max(target[node] - weights @ target[parents], _FLOOR)
        leave = toll[parents] - np.log1p(weights**2 / np.abs(inverse.diagonal()) / rss)
        following = parents
        if leave.max(initial=0) > 0:
            following = np.delete(parents, leave.argmax())
        elif len(parents) + 1 <= (gram.kept[node] - 1) / 2:
            unexplained = gram.diagonal(node) - np.sum(inverse @ rows * rows, 0)
            explained = (target - weights @ rows) ** 2 / np.where(unexplained > 100 * _FLOOR, unexplained, np.inf)
            enter = np.log(rss / np.maximum(rss - explained, _FLOOR)) - toll
            enter[parents] = 0
            if enter.max() > 0:
                following = np.append(parents, enter.argmax())
        if frozenset(following.tolist()) in seen:  # no step, or one that rounding would have us undo
            return float(np.log(rss) + toll[parents].sum()), parents, weights
        parents = following


def default_lam(n: int, p: int, score: float) -> float:
    """Twice the textbook price of an edge or, with many variables, the extended BIC's log n + 2 log p."""
    return max(2.0, 1 + 2 * float(np.log(p) / np.log(n)))


BIC = Objective("bic", gram_of, survey, solve, default_lam, units="free")
