"""One node's penalised regression under any likelihood. Axes: n rows, K candidates, D = 1 + covariates + K.

The loss is a function of the linear predictor ``eta``, which has D coefficients. Near a fit, twice the mean loss is
close to its quadratic approximation in them, which is called the *parabola* below. That is a weighted sum of squares,
so ``penalized`` can minimise it together with the penalty. This is one Newton step.

If the step does not lower the true score, it is *damped*: the parabola's curvature is raised, which gives a shorter
step (Levenberg and Marquardt). This also keeps an inverse link such as ``exp`` from overflowing.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from gadag_jax.compute.trees import take, where
from gadag_jax.objectives.base import NODES
from gadag_jax.objectives.penalties import Penalty
from gadag_jax.objectives.solvers.penalized import Penalized, charges
from gadag_jax.objectives.solvers.tableau import floor_of
from gadag_jax.objectives.traits import Loss

_MOST_STEPS = 100  # a guard: a handful are usual
_DAMPING = 2.0  # the factor on the curvature after a step that failed, which about halves the next
_TINY = 1e-20  # keeps a divisor from being 0
# ``derivatives`` divides by a row's distance from its ideal eta, which may be 0. So this share of y's standard
# deviation is added to the distance.
_NEAR_IDEAL = 1e-3
# The tolerance is a share of the dispersion, which is 0 if a parent predicts y perfectly. So the dispersion counts as
# at least this share of the one without parents.
_LEAST_DISPERSION = 1e-3
# The Hessian's diagonal is raised by this share of ``floor_of``. That keeps it invertible, and is too little to make a
# copy of a parent look like a new variable.
_RIDGE_SHARE = 0.1


class Regression(NamedTuple):
    """A node's rows, and their loss."""

    loss: Loss
    x: Array  # [D, n] ones, the covariates and the candidates
    y: Array  # [n]
    share: Array  # [n] each row's weight over the number of cases, or 0 where an intervention set the node
    ideal: Array  # [n] the eta at which each row's loss is least
    baseline: Array  # [n] subtracted from each row's loss, so that a large term in y alone costs the sum no precision
    spread: Array  # [] the standard deviation of y

    def losses(self, eta: Array) -> Array:
        """[n] twice each row's share of the mean loss."""
        return 2 * self.share * (self.loss(self.counted(eta), self.y) - self.baseline)

    def derivatives(self, eta: Array) -> tuple[Array, Array]:
        """The first and the second derivative of the mean loss in each row's eta, both [n].

        Where the loss is straight or concave, as a robust loss is at an outlier, the true second derivative would give
        too long a step. So it is raised to at least half of the *secant*: the curvature of a parabola that has the same
        slope here, and its minimum at the row's ideal eta. With any less, a step could overshoot to a higher loss.
        """
        eta = self.counted(eta)
        slope, bend = jax.jvp(slope_of(lambda eta: self.loss(eta, self.y)), (eta,), (jnp.ones_like(eta),))
        secant = jnp.abs(slope) / (jnp.abs(eta - self.ideal) + _NEAR_IDEAL * self.spread)
        return self.share * slope, self.share * jnp.fmax(bend, secant / 2)

    def dispersion(self, slope: Array, curvature: Array) -> Array:
        """The mean squared first derivative of the rows' losses, divided by their mean second derivative.

        It is about 1 if the likelihood is right. For a squared loss it is the variance of the noise.
        """
        own_slopes = slope / jnp.where(self.share > 0, self.share, 1)
        return slope @ own_slopes / (curvature.sum() + _TINY)

    def counted(self, eta: Array) -> Array:
        """[n] eta, but with the ideal eta in each row without weight, so that no NaN from such a row enters a sum."""
        return jnp.where(self.share > 0, eta, lax.stop_gradient(self.ideal))


class Point(NamedTuple):
    """Coefficients, and the score near them without its penalty: ``value + 2 slope @ step + step @ hessian @ step``."""

    coefficients: Array  # [D]
    value: Array  # []
    slope: Array  # [D]
    hessian: Array  # [D, D]
    dispersion: Array  # []


class Solution(NamedTuple):
    """The best fit that the Newton steps have found."""

    point: Point
    score: Array  # [] with the penalty
    gains: Array  # [K] each candidate's gain as a parent, even if it is not allowed, by the last undamped parabola


class _Descent(NamedTuple):
    """The state between two steps."""

    best: Solution
    damping: Array  # [] the factor on the curvature, 1 or more
    steps: Array  # [] so far
    done: Array  # []


def slope_of(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """The derivative of a function that works element by element."""
    return lambda at: jax.jvp(function, (at,), (jnp.ones_like(at),))[1]


def expand(rows: Regression, coefficients: Array) -> Point:
    """The parabola around these coefficients, from one pass over the rows."""
    eta = coefficients @ rows.x
    slope, curvature = rows.derivatives(eta)
    return Point(
        coefficients=coefficients,
        value=rows.losses(eta).sum(),
        slope=rows.x @ slope,
        hessian=rows.x * curvature @ rows.x.T,
        dispersion=rows.dispersion(slope, curvature),
    )


def minimize(
    rows: Regression, penalty: Penalty, lam: Array, allowed: Array, start: Point, empty: Point, tolerance: Array | float
) -> Solution:
    """The coefficients with the least penalised score.

    The steps end when the parabola predicts a negligible gain for the next one. They also end when it predicted the
    last step's gain with a negligible error, since the loss is then as good as quadratic, and that step reached its
    minimum.

    Args:
        rows: the node's data and loss.
        penalty: the penalty on the candidates' weights.
        lam: [K] its strength for each candidate.
        allowed: [K] True at the candidates that may be parents.
        start: the point from which the first step is taken. It may have parents that are not allowed.
        empty: the fit without parents. If neither the start nor the first step beats it, the steps go on from here.
        tolerance: what is negligible, as a share of the dispersion.
    """
    size = len(lam)
    barred = jnp.where(allowed, lam, jnp.inf)

    def charge(coefficients: Array) -> Array:
        return charges(penalty, barred, coefficients[-size:]).sum()

    def negligible(point: Point) -> Array:
        return tolerance * jnp.maximum(point.dispersion, _LEAST_DISPERSION * empty.dispersion)

    def step(now: _Descent) -> _Descent:
        point, score, earlier_gains = now.best
        undamped = now.damping == 1
        coefficients, foretold, gains = _proposal(point, now.damping, penalty, lam, barred)
        promised = charge(point.coefficients) - charge(coefficients) - foretold
        beats_empty = score <= empty.value
        converged = beats_empty & (promised <= negligible(point))

        # The pass over the rows is the costly part, and is spared once the steps have converged.
        no_step = point._replace(value=point.value + jnp.inf)
        trial = lax.cond(converged, lambda: no_step, lambda: expand(rows, coefficients))
        trial_score = jnp.where(jnp.isfinite(trial.hessian.sum()), trial.value + charge(coefficients), jnp.inf)
        better = trial_score <= jnp.fmin(score, empty.value)
        as_foretold = better & undamped & (jnp.abs(trial.value - point.value - foretold) <= negligible(trial))

        fallback = where(beats_empty, (point, score), (empty, empty.value))
        next_point, next_score = where(better, (trial, trial_score), fallback)
        failed = beats_empty & ~better
        return _Descent(
            best=Solution(next_point, next_score, jnp.where(undamped, gains, earlier_gains)),
            damping=jnp.where(failed, now.damping * _DAMPING, jnp.maximum(now.damping / _DAMPING, 1)),
            steps=now.steps + 1,
            done=as_foretold | converged,
        )

    at_start = Solution(start, start.value + charge(start.coefficients), jnp.zeros_like(lam))
    first = _Descent(at_start, jnp.ones_like(start.value), jnp.int32(0), jnp.bool_(False))
    return lax.while_loop(lambda now: ~now.done & (now.steps < _MOST_STEPS), step, first).best


def _proposal(point: Point, damping: Array, penalty: Penalty, lam: Array, barred: Array) -> tuple[Array, Array, Array]:
    """One Newton step. ``barred`` [K] is ``lam`` [K] with infinity at the candidates that may not be parents.

    Returns:
        The coefficients [D] that minimise the damped parabola plus the penalty, the change of the loss that the
        parabola predicts there, and each candidate's gain [K] as if none were barred.
    """
    free = len(point.slope) - len(lam)  # the intercept and the covariates, which are never penalised
    ridge = _RIDGE_SHARE * floor_of(lam) * jnp.diagonal(point.hessian) + _TINY
    hessian = damping * (point.hessian + jnp.diag(ridge))

    # Gauss-Jordan elimination solves Newton's equations for the free coefficients, in terms of the weights.
    def eliminate(index: Array, system: Array) -> Array:
        row = system[index] / system[index, index]
        return (system - system[:, index, None] * row).at[index].set(row)

    system = lax.fori_loop(0, free, eliminate, jnp.column_stack([hessian, -point.slope]))

    # What is left is least squares in the weights, written as a block of moments of the candidates and a response.
    weights = point.coefficients[free:]
    among = system[free:, free:-1]
    cross = system[free:, -1] + among @ weights
    block = jnp.block([[among, cross[:, None]], [cross, point.dispersion + weights @ among @ weights]])
    # The block is standardised by the diagonal from before the elimination. After it, a candidate that is constant over
    # the rows with weight has only rounding error for a variance, and that must not be scaled up to 1.
    scale = jnp.sqrt(jnp.append(jnp.diagonal(hessian)[free:], jnp.abs(block[-1, -1]) + _TINY))
    penalized = Penalized(penalty, barred, scale[:-1], scale[-1])
    # The solver expects to be mapped over a batch of nodes, so it gets a batch of one.
    alone = jax.vmap(lambda: penalized.minimize(block / scale / scale[:, None], weights), axis_size=1, axis_name=NODES)
    tableau = take(alone(), 0)

    new_weights = penalized.weights(tableau)
    new_free = point.coefficients[:free] + system[:free, -1] - system[:free, free:-1] @ (new_weights - weights)
    coefficients = jnp.concatenate([new_free, new_weights])
    step = coefficients - point.coefficients
    unbarred = penalized._replace(lam=lam)
    gains = unbarred.net_gains(unbarred.fit_each_weight_in(tableau))
    return coefficients, step @ (2 * point.slope + hessian @ step), gains
