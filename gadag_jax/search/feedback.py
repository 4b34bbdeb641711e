"""Graphs with loops: the linear model ``x = x W + noise`` at its steady state, improved from a given graph.

Its *deviance*, minus twice the log-likelihood, is ``sum_j m_j log(variance_j) - 2 sum_rows log|det(I - W)|``. Here m_j
is the number of rows in which node j was not set, and a row's W lacks the edges into the nodes that it sets. Without
loops the determinant is 1, and this is the likelihood of ``bic``. With loops the determinant ties the nodes together,
so no order splits the problem into regressions. Instead all weights take Newton steps at once, in rounds:

1. **Choose** a working set: the graph's edges, their reverses, and other edges that promise a gain.
2. **Shrink** all their weights, under penalties that change from a smooth lasso to nearly a price for each edge.
3. **Refit** without a penalty, and drop the edges that do not pay their price.

Axes: r nodes, E edges in the working set, R sets of targets, S targets in a set. The data are standardised.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_factor, cho_solve

from gadag_jax.compute import random
from gadag_jax.compute.trees import where
from gadag_jax.objectives.gram import Gram

# Shrinking, with a weight's size z in standard errors. The first steps have the smoothed lasso ``sqrt(z^2 + b^2)``,
# under which an edge's weight can pass over to its reverse. The others have ``log(z^2 + b^2)``, which hardly shrinks
# the large weights.
# In eight simulations of 60 nodes, the values here leave 68 edges wrong. A constant b of 1 leaves 126 wrong, the
# logarithm alone 154, the lasso alone 73, and a logarithm at the edge's full price 73.
_SMOOTHING = (10, 10, 3, 3, 1, 1, 0.3, 0.3, 0.3, 0.3, 0.3, 0.3, 0.3)  # b, for each Newton step
_LASSO_STEPS = 8  # how many of those steps have the lasso
_LASSO_Z = (1.5, 5.0)  # each round draws the lasso's threshold between these, so that rounds end in different minima
_LOG_PRICE = 0.25  # the factor on the logarithm, as a share of the edge's price

# Refitting. An elimination rests on a quadratic approximation of the deviance, which Newton steps renew in between.
# Small graphs do as well with one elimination, a fixed threshold and the lasso alone. But at 100 nodes, that simpler
# round leaves 66 wrong edges in the runs of configs/loops.toml, against 51.
_ELIMINATIONS = 3
_REFIT_STEPS = 2  # before each elimination, and after the last

# The damping of a Newton step, after Levenberg and Marquardt, as a share of each weight's own curvature.
_DAMPING_FACTOR = 8  # it falls by this after a step that gains, and else rises by it. Anything from 2 to 10 serves
_LEAST_DAMPING = 1e-5  # so that a step stays finite where the deviance is flat, as between an edge and its reverse
_MOST_DAMPING = 1e4  # the step is then too short to matter, and is given up

_LEAST_VARIANCE = 1e-9  # so that its logarithm is finite


class Feedback(NamedTuple):
    """What the likelihood needs of the data."""

    gram: Gram
    sets: Array  # [R, S] each distinct set of targets that some row has, padded with -1
    counts: Array  # [R] how many rows have it
    prices: Array  # [r, r] what the edge i -> j adds to the deviance: 0 requires it, and infinity forbids it


class ScoredGraph(NamedTuple):
    """A graph, and what the data say of it."""

    weights: Array  # [r, r]
    criterion: Array  # [] the deviance, plus the prices of the edges
    variance: Array  # [r] of each node's noise
    evidence: Array  # [r, r] Wald's statistic of each edge, in a model that also has the edge's reverse


class _WorkingSet(NamedTuple):
    """The edges that one round may use. An edge's moments are over the rows in which its target was not set."""

    source: Array  # [E]
    target: Array  # [E]
    price: Array  # [E]
    with_target: Array  # [E] the source's moment with the target
    with_nodes: Array  # [E, r] the source's moments with all nodes
    with_siblings: Array  # [E, E] the moment of two edges' sources if they have the same target, and else 0


class _Point(NamedTuple):
    """Some weights on the working set, and the model at them."""

    weights: Array  # [E]
    deviance: Array  # []
    variance: Array  # [r] of each node's noise
    covariance: Array  # [E] of the source with the target's noise
    determinant_slope: Array  # [r, r] the derivative of the rows' summed log-determinants in each weight


class _Descent(NamedTuple):
    """A round between two Newton steps."""

    point: _Point
    active: Array  # [E] False at the edges whose weight is held at 0
    damping: Array  # []


def improve(seed: Array, data: Feedback, weights: Array, penalized: Array, size: int) -> ScoredGraph:
    """One round: let in the likeliest edges, shrink all weights, and drop the edges that do not pay their price.

    Args:
        seed: fixes the round's random choices.
        data: the moments, the targets and the prices.
        weights: [r, r] the graph to start from.
        penalized: [] False to keep the graph's edges, and only refit and score them.
        size: E.
    """
    draws = random.uniform(seed, (1 + weights.size,))
    edges = _working_set(data, weights, draws[1:].reshape(weights.shape), size)
    start = _at(data, edges, weights[edges.source, edges.target])
    allowed = jnp.isfinite(edges.price)
    price = jnp.where(allowed, edges.price, 0)
    z_per_weight = jnp.sqrt(data.gram.freedom[edges.target] / start.variance[edges.target])
    threshold = _LASSO_Z[0] + draws[0] * (_LASSO_Z[1] - _LASSO_Z[0])
    shrinking_steps = len(_SMOOTHING)

    def step(index: Array, now: _Descent) -> _Descent:
        refitting = index >= shrinking_steps

        def penalty(weights: Array) -> Array:
            smoothing = jnp.array(_SMOOTHING)[jnp.minimum(index, shrinking_steps - 1)]
            squares = (z_per_weight * weights) ** 2 + smoothing**2
            lasso = 2 * threshold * jnp.sqrt(squares) * price / jnp.maximum(jnp.median(price), 1e-9)
            logarithmic = _LOG_PRICE * price * jnp.log(squares)
            return ~refitting * jnp.where(index < _LASSO_STEPS, lasso, logarithmic).sum()

        def eliminated() -> tuple[Array, Array]:
            return _eliminate(_hessian(data, edges, now.point), now.point.weights, now.active, price)

        eliminates = penalized & (index > shrinking_steps) & ((index - shrinking_steps) % _REFIT_STEPS == 0)
        weights, active = lax.cond(eliminates, eliminated, lambda: (now.point.weights, now.active))
        # A smooth penalty leaves no weight at exactly 0. Those within a standard error of it go when shrinking ends.
        shrinking_ends = penalized & (index == shrinking_steps)
        active &= ~shrinking_ends | (jnp.abs(z_per_weight * weights) > 1) | (price == 0)
        point, damping = _newton(data, edges, weights * active, active, penalty, now.damping)
        return _Descent(point, active, damping)

    active = allowed & (penalized | (start.weights != 0) | (price == 0))
    first = _Descent(start, active, jnp.asarray(_LEAST_DAMPING, weights.dtype))
    first_step = jnp.where(penalized, 0, shrinking_steps)
    all_steps = shrinking_steps + (_ELIMINATIONS + 1) * _REFIT_STEPS
    point, active, _ = lax.fori_loop(first_step, all_steps, step, first)

    weights = _dense(data, edges, point.weights)
    either_way = allowed & (active | (weights[edges.target, edges.source] != 0))
    inverse = _inverse(_hessian(data, edges, point), either_way)
    evidence = _dense(data, edges, _wald(point.weights, inverse))
    return ScoredGraph(weights, point.deviance + price @ active, point.variance, evidence)


def _working_set(data: Feedback, weights: Array, draws: Array, size: int) -> _WorkingSet:
    """The graph's edges, then their reverses, and then the edges that would gain most, each gain times its draw."""
    present = weights != 0
    own = _highest(data, present + 0.5 * present.T, size)
    gains = _gains_alone(data, own, _at(data, own, weights[own.source, own.target]))
    priority = 1 - 1 / (1 + gains * draws)  # below 1
    priority = jnp.where(present.T, 2, priority)
    priority = jnp.where(present, 3 + jnp.abs(weights), priority)
    return _highest(data, priority, size)


def _highest(data: Feedback, priority: Array, size: int) -> _WorkingSet:
    """The required edges, and then the allowed ones of the highest ``priority`` [r, r]."""
    priority = jnp.where(data.prices == 0, jnp.inf, priority)
    priority = jnp.where(jnp.isinf(data.prices), -1, priority)
    _, flat_index = lax.top_k(priority.ravel(), size)
    source, target = jnp.divmod(flat_index, len(priority))
    with_nodes = jax.vmap(lambda node, parent: data.gram.rows(node, parent[None])[0])(target, source)
    return _WorkingSet(
        source=source,
        target=target,
        price=data.prices[source, target],
        with_target=data.gram.own(target, source),
        with_nodes=with_nodes,
        with_siblings=jnp.where(target[:, None] == target, with_nodes[:, source], 0),
    )


def _dense(data: Feedback, edges: _WorkingSet, values: Array) -> Array:
    """[r, r] the ``values`` [E] at their edges, and 0 elsewhere."""
    return jnp.zeros_like(data.prices).at[edges.source, edges.target].set(values)


def _at(data: Feedback, edges: _WorkingSet, weights: Array) -> _Point:
    """The model at these ``weights`` [E]."""
    gram = data.gram
    r = len(data.prices)
    covariance = edges.with_target - edges.with_siblings @ weights
    explained = _dense(data, edges, weights * (edges.with_target + covariance)).sum(axis=0)
    variance = jnp.maximum(gram.variance[:r] - explained, _LEAST_VARIANCE)
    log_determinant, determinant_slope = log_determinants(data, _dense(data, edges, weights))
    deviance = gram.freedom[:r] @ jnp.log(variance) - 2 * log_determinant
    return _Point(weights, deviance, variance, covariance, determinant_slope)


def log_determinants(data: Feedback, weights: Array) -> tuple[Array, Array]:
    """[] the rows' sum of ``log|det(I - W)|``, and [r, r] its derivative in the weights.

    With T the inverse of I - W, a row that sets the nodes S has its determinant multiplied by that of T[S, S]. Since
    ``dT = T dW T``, the derivative of that logarithm is ``(T[:, S] inverse(T[S, S]) T[S, :])'``. It is written out
    because automatic differentiation would add floats by a scatter, which a GPU does in no fixed sequence.
    """
    unmixing = jnp.eye(len(weights)) - weights
    total_effects = jnp.linalg.inv(unmixing)
    used = data.sets >= 0
    both_used = used[:, :, None] & used[:, None]
    blocks = jnp.where(both_used, total_effects[data.sets[:, :, None], data.sets[:, None]], jnp.eye(used.shape[1]))
    total = data.gram.n * jnp.linalg.slogdet(unmixing)[1] + data.counts @ jnp.linalg.slogdet(blocks)[1]

    inverses = data.counts[:, None, None] * jnp.where(both_used, jnp.linalg.inv(blocks), 0)
    by_targets = jnp.einsum("jsb,sba,sai->ij", total_effects[:, data.sets], inverses, total_effects[data.sets])
    slope = by_targets - data.gram.n * total_effects.T
    share = data.gram.freedom[0] / data.gram.kept[0]  # covariates use up some of the rows
    return share * total, share * slope


def _precision(data: Feedback, point: _Point) -> Array:
    """[r] each node's rows over its noise variance: about half the deviance's curvature in a weight into that node."""
    return data.gram.freedom[: len(point.variance)] / point.variance


def _gains_alone(data: Feedback, edges: _WorkingSet, point: _Point) -> Array:
    """[r, r] about how much each possible edge would lower the deviance by itself: the statistic of a score test."""
    nodes = jnp.arange(len(data.prices))
    into_each_node = (edges.target == nodes[:, None]) * point.weights  # [r, E]
    covariance = (data.gram.own(nodes) - into_each_node @ edges.with_nodes).T
    precision = _precision(data, point)
    return (precision * covariance + point.determinant_slope) ** 2 / precision


def _hessian(data: Feedback, edges: _WorkingSet, point: _Point) -> Array:
    """[E, E] of the deviance. In the determinants' part, the mean of the rows' inverse(I - W) stands for each."""
    variance = point.variance[edges.target]
    same_target = edges.target[:, None] == edges.target
    slope = point.covariance / variance
    per_row = edges.with_siblings / variance - 2 * same_target * slope[:, None] * slope
    of_variances = data.gram.freedom[edges.target] * per_row
    across = point.determinant_slope[edges.source[:, None], edges.target]
    of_determinants = across * across.T / data.gram.n
    return 2 * (of_variances + of_determinants)


class _Attempt(NamedTuple):
    point: _Point
    damping: Array  # [] for the next attempt
    gained: Array  # []


def _newton(
    data: Feedback, edges: _WorkingSet, weights: Array, active: Array, penalty: Callable[[Array], Array], damping: Array
) -> tuple[_Point, Array]:
    """One Newton step on the deviance plus the penalty, damped until it gains; and the damping for the next step.

    Each weight's penalty is replaced by the ridge penalty that has the same slope at that weight.
    """
    point = _at(data, edges, weights)
    hessian = _hessian(data, edges, point)
    precision = _precision(data, point)[edges.target]
    slope = -2 * (precision * point.covariance + point.determinant_slope[edges.source, edges.target])
    size = jnp.abs(weights) + 1e-12
    ridge = jax.grad(penalty)(size) / size
    before = point.deviance + penalty(weights)

    def attempt(last: _Attempt) -> _Attempt:
        matrix = _among(hessian + jnp.diag(ridge + last.damping * 2 * precision), active)
        step = cho_solve(cho_factor(matrix), active * (slope + ridge * weights))
        moved = _at(data, edges, weights - step)
        gained = moved.deviance + penalty(moved.weights) <= before + 1e-6  # at the minimum, rounding is no loss
        damping = last.damping * _DAMPING_FACTOR ** jnp.where(gained, -1.0, 1.0)
        return _Attempt(where(gained, moved, point), jnp.maximum(damping, _LEAST_DAMPING), gained)

    first = _Attempt(point, damping, jnp.array(False))
    last = lax.while_loop(lambda last: ~last.gained & (last.damping < _MOST_DAMPING), attempt, first)
    return last.point, last.damping


class _Elimination(NamedTuple):
    weights: Array  # [E]
    active: Array  # [E]
    inverse: Array  # [E, E] of the Hessian among the active edges


def _eliminate(hessian: Array, weights: Array, active: Array, price: Array) -> tuple[Array, Array]:
    """Backward elimination by Wald's test: the weights and the active edges, once each of those pays its price.

    When an edge goes, the other weights move to the minimum of the quadratic approximation without it.
    """

    def profits(now: _Elimination) -> Array:
        return jnp.where(now.active & (price > 0), _wald(now.weights, now.inverse) - price, jnp.inf)

    def drop(now: _Elimination) -> _Elimination:
        edge = jnp.argmin(profits(now))
        direction = now.inverse[edge] / now.inverse[edge, edge]
        return _Elimination(
            weights=now.weights - direction * now.weights[edge],
            active=now.active.at[edge].set(False),
            inverse=now.inverse - jnp.outer(direction, now.inverse[edge]),
        )

    first = _Elimination(weights, active, _inverse(hessian, active))
    last = lax.while_loop(lambda now: profits(now).min() < 0, drop, first)
    return last.weights, last.active


def _wald(weights: Array, inverse: Array) -> Array:
    """[E] about how much the deviance rises without each edge, given the ``inverse`` of its Hessian."""
    return weights**2 / (2 * jnp.abs(jnp.diagonal(inverse)))


def _inverse(hessian: Array, active: Array) -> Array:
    """[E, E] the inverse among the active edges, with the least damping."""
    return jnp.linalg.inv(_among(hessian + _LEAST_DAMPING * jnp.diag(jnp.diagonal(hessian)), active))


def _among(matrix: Array, active: Array) -> Array:
    """The matrix among the active edges, and the identity among the others."""
    return jnp.where(active[:, None] & active, matrix, jnp.eye(len(active)))
