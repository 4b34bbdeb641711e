"""The paper's objective, J = |X - XG|^2 / n + lam * |G|_1. It is the likelihood when all noise variances are equal."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from gadag_jax.objectives import pivoting
from gadag_jax.objectives.base import Objective, Smooth, Survey
from gadag_jax.objectives.gram import Gram, gram_of

_RIDGE = 1e-12  # makes the solution unique when columns are collinear


def survey(gram: Gram, node: Array, candidates: Array, count: Array, penalty: Array) -> Survey:
    prices = pivoting.Prices(shrink=penalty / (2 * gram.scale * gram.scale[node]))
    return pivoting.survey(gram, node, candidates, count, prices).times(gram.scale[node] ** 2)


def solve(gram: Gram, node: int, penalty: np.ndarray, likely: np.ndarray) -> tuple[float, np.ndarray]:
    """The node's lasso over all allowed parents: add those that break the optimality conditions until none does."""
    shrink = penalty / (2 * gram.scale * gram.scale[node])
    target = gram.rows(node, np.array([node]))[0]
    parents, weights, covariance = np.zeros(0, int), np.zeros(0), target
    for _ in range(10 * len(target)):
        excess = np.abs(covariance) - shrink
        excess[parents] = 0
        new = np.flatnonzero(excess > 1e-10)
        if not len(new):
            break
        if len(new) > (batch := 8 + len(parents) // 2):
            new = new[np.argpartition(-excess[new], batch)[:batch]]
        signs = np.concatenate([np.sign(weights), np.sign(covariance[new])])
        parents, weights = np.concatenate([parents, new]), np.concatenate([weights, np.zeros(len(new))])
        block = gram.block(node, parents) + _RIDGE * np.eye(len(parents))
        kept, weights = _descend(block, target[parents], shrink[parents], signs, weights)
        parents = parents[kept]
        covariance = target - weights @ gram.rows(node, parents)
    rss = max(target[node] - weights @ (target + covariance)[parents], 0.0)
    column = np.zeros(len(target))
    column[parents] = weights * gram.scale[node] / gram.scale[parents]
    return float(gram.scale[node] ** 2 * (rss + 2 * shrink[parents] @ np.abs(weights))), column


def least_squares(gram: Gram, node: int, parents: np.ndarray) -> tuple[float, np.ndarray]:
    """The unpenalised score and the parents' weights: what ``solve`` gives for free parents, several times sooner."""
    block = gram.block(node, np.append(parents, node))
    weights = np.linalg.solve(block[:-1, :-1] + _RIDGE * np.eye(len(parents)), block[-1, :-1])
    rss = max(block[-1, -1] - weights @ block[-1, :-1], 0.0)
    return float(gram.scale[node] ** 2 * rss), weights * gram.scale[node] / gram.scale[parents]


def _descend(
    block: np.ndarray, target: np.ndarray, shrink: np.ndarray, signs: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Head for the minimum with these signs, and drop each weight that reaches zero on the way."""
    kept = np.arange(len(signs))
    while True:
        goal = np.linalg.solve(block[kept[:, None], kept], (target - shrink * signs)[kept])
        crossing = goal * (signs * shrink)[kept] < 0
        if not crossing.any():
            return kept, goal
        reach = np.divide(weights, weights - goal, out=np.ones(len(kept)), where=crossing)
        stays = ~crossing | (reach > reach.min())
        kept, weights = kept[stays], (weights + reach.min() * (goal - weights))[stays]


def default_lam(n: int, p: int, score: float) -> float:
    """2.4 sigma^2 sqrt(log p / n): the rate of the lasso, a little low since pruning follows."""
    return 2.4 * score * float(np.sqrt(np.log(p) / n))


def smooth(gram: Gram) -> Smooth:
    """The squared error, with the gradient 2 (G - I)' X'X / n and the paper's bound L = 2 |X'X / n|_F."""
    covariance = gram.correlation * gram.scale * gram.scale[:, None]
    identity = jnp.eye(len(covariance), dtype=covariance.dtype)

    def left_out_part(node: Array, row: Array) -> Array:
        out = gram.targeted[gram.left_out[node]] * gram.scale
        total = out.sum(0)
        return out @ row @ out + total @ row * total / gram.kept[node]

    def gradient(weights: Array) -> Array:
        half = weights @ covariance - covariance
        if gram.left_out.shape[1]:
            nodes = jnp.arange(len(covariance))
            half -= jnp.vectorize(left_out_part, signature="(),(p)->(p)")(nodes, weights - identity)
        return 2 * half

    def loss(weights: Array) -> Array:
        return jnp.sum(gradient(weights) * (weights - identity), (-2, -1)) / 2

    return Smooth(loss, gradient, 2 * jnp.linalg.norm(covariance))


def survey_subsets(gram: Gram, node: Array, candidates: Array, count: Array, penalty: Array) -> Survey:
    """The same squared error with a price on each edge, not on its size: the model behind posterior rankings."""
    prices = pivoting.Prices(toll=penalty / gram.scale[node] ** 2)
    return pivoting.survey(gram, node, candidates, count, prices).times(gram.scale[node] ** 2)


L1 = Objective("l1", gram_of, survey, solve, default_lam, smooth, units="squared")
