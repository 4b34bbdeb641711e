"""Hidden factors behind a given graph: their maximum-likelihood fit, and the choice of their number.

The model is ``X = X @ weights + F @ loadings + noise`` with standard normal factors F. EM (Rubin and Thayer, 1982) fits
weights and loadings together, and drops the edges that only stood in for a factor. Axes: n rows, p nodes, h factors,
k parents of one node. Everything here is in standardised units, in float64, on the host.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from gadag_jax.diagnostics.residuals import parents_of
from gadag_jax.diagnostics.rough_fit import MOST_PARENTS
from gadag_jax.objectives.tuning import default_lam

# Limits on the number of factors, when that is chosen from the data. They are not tuned: the first bounds the time, and
# the others are round values that leave each factor enough data. The caller can give a larger number.
MOST_FACTORS = 20
NODES_PER_FACTOR = 5  # at least this many nodes for each factor
ROWS_PER_FACTOR = 10  # at least this many rows for each factor

POWER_STEPS = 6  # of subspace iteration, which finds the principal components from which new factors start
SPARE_PATTERNS = 8  # further components that the iteration carries along, so that the wanted ones converge faster
MOST_STEPS = 40  # of EM
TOLERANCE = 0.02  # EM ends when a step lowers the criterion by less than this for each node
LOADING_PRICE = 4.0  # in twice the log-likelihood; a factor of pure noise gains up to 2 for each loading
USUAL_LEVERAGE = 3.0  # a leverage is high above this multiple of the mean, as in the rule of thumb for regressions
# A factor that is just one node is charged this many edges for each node. Three simulations with one factor have 6
# wrong edges with 2 or 8 here, and 25 without the charge.
HUB_PRICE = 2.0
LEAST_NOISE = 1e-4  # a floor on the noise variances, so that a copy of another column cannot outweigh all the rest


class Moments(NamedTuple):
    """What EM needs of the data: the moments of each node with its parents, where no intervention set the node."""

    values: np.ndarray  # [n, p]
    was_set: sparse.csr_array  # [n, p] 1 where an intervention set the value
    members: np.ndarray  # [p, k + 1] the parents, padded with the node, and then the node
    rows: np.ndarray  # [p] how many rows count
    means: np.ndarray  # [p, k + 1]
    covariance: np.ndarray  # [p, k + 1, k + 1]
    left_out: sparse.csr_array  # [p (k + 1), n] the members' values in the other rows
    edge_price: float  # in twice the log-likelihood
    loading_price: float


class FactorModel(NamedTuple):
    """The fitted parameters of the graph and its factors."""

    members: np.ndarray  # [p, k + 1] as in Moments
    active: np.ndarray  # [p, k] the parents that remain
    weights: np.ndarray  # [p, k]
    intercepts: np.ndarray  # [p]
    loadings: np.ndarray  # [p, h]
    noise: np.ndarray  # [p] variances
    criterion: float = np.inf  # minus twice the log-likelihood, plus the prices of edges and loadings


class FactorPosterior(NamedTuple):
    """The Gaussian posterior of the factors in some rows."""

    scores: np.ndarray  # [n, h] means
    covariance: np.ndarray  # [h, h] of each row's factors, as a mean over the rows
    deviance: float  # minus twice the log-likelihood, less a constant


def moments_of(
    values: np.ndarray, observed: np.ndarray, source: np.ndarray, target: np.ndarray, dof_used: float = 0.0
) -> Moments:
    """The ``Moments`` of ``values`` [n, p] under the edges from ``source`` to ``target``.

    Give each node's edges strongest first, since only its first ``MOST_PARENTS`` are kept. ``dof_used`` is the share
    of the degrees of freedom that covariates have used up.
    """
    n, p = values.shape
    parents = parents_of(np.arange(p), source, target)[:, :MOST_PARENTS]
    nodes = np.arange(p)[:, None]
    members = np.hstack([np.where(parents < 0, nodes, parents), nodes])
    width = members.shape[1]
    rows = np.maximum(observed.sum(0), 1)
    columns = values.T.copy()
    means = np.zeros(members.shape)
    covariance = np.zeros((p, width, width))
    batch_count = 1 + p * width * n // 2_000_000  # a batch then holds about 16 MB
    for batch in np.array_split(np.arange(p), batch_count):
        block = columns[members[batch]] * observed.T[batch, None]
        means[batch] = block.sum(2) / rows[batch, None]
        covariance[batch] = block @ block.swapaxes(1, 2) / rows[batch, None, None]
    covariance -= means[:, :, None] * means[:, None]
    row, node = np.nonzero(~observed)
    places = (node[:, None] * width + np.arange(width)).ravel(), np.repeat(row, width)
    left_out = sparse.csr_array((values[row[:, None], members[node]].ravel(), places), (p * width, n))
    was_set = sparse.csr_array(~observed, dtype=float)
    price = default_lam(n, p) * np.log(n)
    prices = np.array([price, LOADING_PRICE]) / (1 - dof_used)
    return Moments(values, was_set, members, rows, means, covariance, left_out, *prices)


def choose(moments: Moments, count: int | None = None) -> FactorModel:
    """The model with ``count`` factors or, without one, with as many as lower the criterion, which may be none."""
    best = _converge(moments, moments.values[:, :0])
    most = most_factors(*moments.values.shape) if count is None else count
    while (h := best.loadings.shape[1]) < most:
        # Among many factors, one too many does no harm. So their number grows by a quarter at a time, to save fits.
        larger = _grown(moments, best, min(max(h // 4, 1), most - h))
        if count is None and larger.criterion >= best.criterion:
            break
        best = larger
    return best


def first_gain(moments: Moments) -> float:
    """How much lower the criterion is with one factor than with none."""
    alone = _converge(moments, moments.values[:, :0])
    return alone.criterion - _grown(moments, alone, 1).criterion


def most_factors(n: int, p: int) -> int:
    """The most factors that ``choose`` takes when it is given no count."""
    return min(MOST_FACTORS, p // NODES_PER_FACTOR, n // ROWS_PER_FACTOR)


def posterior(model: FactorModel, values: np.ndarray, was_set: sparse.csr_array) -> FactorPosterior:
    """The E step, for any rows. A value that was set says nothing of the factors."""
    return posterior_of(_errors(model, values, was_set), was_set, model.loadings, model.noise)


def posterior_of(
    errors: np.ndarray, was_set: sparse.csr_array, loadings: np.ndarray, noise: np.ndarray
) -> FactorPosterior:
    """The E step from ``errors`` [n, p]: what the parents leave unexplained, and 0 where a value was set."""
    n = len(errors)
    p, h = loadings.shape
    weighted = loadings / noise[:, None]
    # Rows with the same intervention targets share a posterior covariance. To group them, each node gets an irrational
    # number, and each row the sum of those of its targets.
    target_hashes = was_set @ np.sqrt(np.pi + np.arange(p))
    _, first, kind = np.unique(target_hashes, return_index=True, return_inverse=True)
    information = (loadings[:, :, None] * weighted[:, None]).reshape(p, h * h)
    precision = np.eye(h) + (information.sum(0) - was_set[first] @ information).reshape(len(first), h, h)
    covariance = np.linalg.inv(precision)
    evidence = errors @ weighted
    scores = evidence @ covariance[0] if len(first) == 1 else (evidence[:, None] @ covariance[kind])[:, 0]
    deviance = (n - was_set.sum(0)) @ np.log(noise) + np.linalg.slogdet(precision)[1][kind].sum()
    deviance += np.einsum("np,np->p", errors, errors) @ (1 / noise) - np.sum(scores * evidence)
    return FactorPosterior(scores, np.tensordot(np.bincount(kind) / n, covariance, 1), float(deviance))


def total_effects(model: FactorModel) -> np.ndarray:
    """[h, p] the effect of each factor on each node, directly and through the node's parents."""
    return spsolve(_unmixing(model), model.loadings).reshape(model.loadings.shape).T


def removal(model: FactorModel) -> np.ndarray:
    """[h, p] such that ``values - scores @ removal`` has the covariance that the values have given the factors.

    Those are the factors' total effects, but a little less: scores hold some of each node's own noise, and taking all
    of them out would make the nodes correlate negatively. With their covariance V, the share is (1 + sqrt(V))^-1.
    """
    precisions, axes = np.linalg.eigh(model.loadings.T @ (model.loadings / model.noise[:, None]))
    return axes / (1 + 1 / np.sqrt(1 + precisions)) @ axes.T @ total_effects(model)


def _grown(moments: Moments, model: FactorModel, count: int) -> FactorModel:
    """The model refitted with ``count`` more factors, which start as the residuals' leading principal components."""
    scores = posterior(model, moments.values, moments.was_set).scores
    errors = (_errors(model, moments.values, moments.was_set) - scores @ model.loadings.T) / np.sqrt(model.noise)
    errors[moments.was_set.nonzero()] = 0
    # Subspace iteration. The sines of squares serve as a random start that needs no seed.
    p = errors.shape[1]
    start = np.sin(np.arange(p * (count + SPARE_PATTERNS)) ** 2.0).reshape(p, -1)
    basis = errors @ start
    for _ in range(POWER_STEPS):
        basis = np.linalg.qr(errors @ (errors.T @ basis))[0]
    rotation = np.linalg.svd(basis.T @ errors, full_matrices=False)[0]
    new_scores = np.sqrt(len(errors)) * basis @ rotation[:, :count]
    return _converge(moments, np.c_[scores, new_scores])


def _hub_price(moments: Moments, model: FactorModel) -> float:
    """A surcharge on factors that are known mostly from one node.

    Such a factor is that node itself, a hub, and would win only because its loadings cost less than the hub's edges.
    """
    scaled = model.loadings / np.sqrt(model.noise)[:, None]
    leverages = np.sum(scaled @ np.linalg.inv(np.eye(scaled.shape[1]) + scaled.T @ scaled) * scaled, axis=1)
    excess = np.maximum(leverages - USUAL_LEVERAGE * leverages.mean(), 0)
    return float(HUB_PRICE * len(leverages) * moments.edge_price * np.sum(excess**2))


def _converge(moments: Moments, scores: np.ndarray) -> FactorModel:
    """Run EM from these factor ``scores`` [n, h] and all the graph's edges. The strongest factor is returned first."""
    factors = FactorPosterior(scores, np.zeros((scores.shape[1],) * 2), 0.0)
    active = moments.members[:, :-1] != moments.members[:, -1:]
    last = np.inf
    for _ in range(MOST_STEPS):
        model, weakest = _regress(moments, active, factors)
        factors = posterior(model, moments.values, moments.was_set)
        criterion = factors.deviance + moments.edge_price * active.sum() + moments.loading_price * model.loadings.size
        if last - criterion < TOLERANCE * len(active) and not weakest.any():
            break
        active = active & ~weakest
        last = criterion
    criterion += _hub_price(moments, model)
    # Any rotation of the factors fits alike. Take the principal axes, each with a positive sum of loadings.
    axes = np.linalg.eigh(model.loadings.T @ (model.loadings / model.noise[:, None]))[1][:, ::-1]
    loadings = model.loadings @ axes
    return model._replace(loadings=loadings * np.where(loadings.sum(0) < 0, -1, 1), criterion=criterion)


def _regress(moments: Moments, active: np.ndarray, factors: FactorPosterior) -> tuple[FactorModel, np.ndarray]:
    """The M step: regress each node on its ``active`` parents [p, k] and the factors.

    It also returns a mask [p, k] that marks each node's weakest parent, if that gains less than an edge's price.
    """
    n, h = factors.scores.shape
    p, k = active.shape
    scores = factors.scores
    rows = moments.rows
    was_set = moments.was_set
    # The factors' moments over each node's own rows, and then the members' covariances given the factors.
    squares = scores.T @ scores
    means = (scores.sum(0) - was_set.T @ scores) / rows[:, None]
    unseen = np.stack([was_set.T @ (scores * column[:, None]) for column in scores.T], 1) if h and was_set.nnz else 0
    factor_covariance = (squares - unseen) / rows[:, None, None] + factors.covariance
    factor_covariance += 1e-9 * np.eye(h) - means[:, :, None] * means[:, None]
    cross = (moments.values.T @ scores)[moments.members] - (moments.left_out @ scores).reshape(p, k + 1, h)
    cross = cross / rows[:, None, None] - moments.means[:, :, None] * means[:, None]
    totals = cross @ np.linalg.inv(factor_covariance)  # [p, k + 1, h] each member regressed on the factors
    partial = moments.covariance - totals @ cross.swapaxes(1, 2)

    among_parents = np.where(active[:, :, None] & active[:, None], partial[:, :k, :k], np.eye(k))
    inverse = np.linalg.inv(among_parents + 1e-9 * np.eye(k))
    weights = np.einsum("pij,pj->pi", inverse, partial[:, :k, k] * active)
    noise = np.maximum(partial[:, k, k] - np.sum(weights * partial[:, :k, k], axis=1), LEAST_NOISE)
    loadings = totals[:, k] - np.einsum("pk,pkh->ph", weights, totals[:, :k])
    intercepts = moments.means[:, k] - np.sum(weights * moments.means[:, :k], axis=1) - np.sum(loadings * means, 1)
    # Rescaling the factors to unit variance makes EM converge in far fewer steps (Liu, Rubin and Wu, 1998).
    loadings = loadings @ np.linalg.cholesky(squares / n + factors.covariance + 1e-9 * np.eye(h))

    explained = weights**2 / np.abs(inverse.diagonal(axis1=1, axis2=2))
    profit = np.where(active, rows[:, None] * np.log1p(explained / noise[:, None]) - moments.edge_price, np.inf)
    weakest = (profit == profit.min(1, keepdims=True, initial=np.inf)) & (profit < 0)
    return FactorModel(moments.members, active, weights, intercepts, loadings, noise), weakest


def _errors(model: FactorModel, values: np.ndarray, was_set: sparse.csr_array) -> np.ndarray:
    """[n, p] what the parents leave unexplained, and 0 where a value was set."""
    errors = (_unmixing(model) @ values.T).T - model.intercepts
    errors[was_set.nonzero()] = 0
    return errors


def _unmixing(model: FactorModel) -> sparse.csr_array:
    """[p, p] sparse: the identity less the weights, with a row for each target."""
    p, k = model.weights.shape
    terms = np.c_[-model.weights, np.ones(p)].ravel()
    matrix = sparse.csr_array((terms, model.members.ravel(), np.arange(p + 1) * (k + 1)), (p, p), copy=True)
    matrix.eliminate_zeros()
    return matrix
