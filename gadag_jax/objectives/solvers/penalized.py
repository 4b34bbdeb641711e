"""Least squares under any penalty, for one node and its K candidates.

The lasso and subset selection have exact steps of their own, in ``pivoting``. Any other penalty must be concave in a
weight's size, and so lies below each of its tangents. Charging each parent by the tangent at its present weight gives
a lasso with a penalty for each parent. Solving that lowers the true score too, and is repeated at the new weights.

A *block* holds the standardised moments of the candidates and, last, the node. A ``Tableau`` is such a block after the
regression on some of the candidates. Axes: r sources, K candidates.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from gadag_jax.compute.trees import where
from gadag_jax.objectives.penalties import Penalty, l0, l1
from gadag_jax.objectives.solvers import pivoting
from gadag_jax.objectives.solvers.tableau import Prices, Steps, Tableau, floor_of, most_urgent, unswept, until_done

# ``fit_each_weight`` takes this many steps towards a single weight's best size. Each leaves a sixth of the error under
# ``mcp`` at its default, and none under ``l1``.
_SIZING_STEPS = 2
_FLAT = 1e-20  # stands for a slope of 0, since a tableau recognises its parents by slopes that are not 0
_SETTLED = 1e-5  # the tangents are final once new ones would move no standardised weight by more than this
_MOST_TANGENTS = 50  # a guard, reached only if the penalty's concavity all but cancels the loss's curvature

# ``lam_for`` tries this many sizes of a weight, from a thousandth of its least-squares size to twice that, beyond which
# it saves nothing. It bisects log2(lam) between -64 and 64, so often that the error in lam is about 1e-5 of it.
_TRIAL_SIZES = 64
_BISECTIONS = 24


def charges(penalty: Penalty, lam: Array, weights: Array) -> Array:
    """What each weight costs: ``penalty(|weight|, lam) - penalty(0, lam)``.

    A ``lam`` of 0 makes a weight free, and one of infinity forbids it. The penalty's own function is called with
    neither, and is not differentiated at a weight of 0, so it need not provide for them.
    """
    present = weights != 0
    size = jnp.where(present, jnp.abs(weights), 1)
    ordinary_lam = jnp.where((lam > 0) & jnp.isfinite(lam), lam, 1)
    cost = penalty.value(size, ordinary_lam) - penalty.value(jnp.zeros_like(size), ordinary_lam)
    cost *= jnp.where(lam == 0, lam, 1)  # a product with lam, unlike a constant 0, has a derivative in it
    cost = jnp.where(jnp.isinf(lam), jnp.inf, cost)
    return jnp.where(present, cost, 0).astype(weights.dtype)


@partial(jax.jit, static_argnums=0)
def lam_for(penalty: Penalty, gain: Array, curvature: Array) -> Array:
    """The least ``lam`` at which a single parent is not worth taking, whatever its weight.

    Without a penalty, that parent's best weight w would lower the loss by ``gain = curvature * w^2``.
    """
    shares = jnp.geomspace(1e-3, 2, _TRIAL_SIZES, dtype=gain.dtype)  # of w
    sizes = shares * jnp.sqrt(gain / curvature)
    savings = gain * shares * (2 - shares)

    def bisect(step: Array, exponent: Array) -> Array:
        keeps_out = jnp.all(charges(penalty, 2**exponent, sizes) >= savings)
        return exponent + jnp.where(keeps_out, -32, 32) * 0.5 ** step.astype(gain.dtype)

    lam = lax.stop_gradient(2 ** lax.fori_loop(0, _BISECTIONS, bisect, jnp.zeros_like(gain)))

    def least_margin(lam: Array) -> Array:
        return jnp.min((charges(penalty, lam, sizes) - savings) / shares)

    # Bisection has no derivative. But the least margin of the penalty over the savings is 0 at the solution, so the
    # implicit function theorem gives one: that of a Newton step on the margin. The term that is subtracted here has the
    # value 0 and that derivative, as in ``derivatives.at_minimum``.
    margin, slope_in_log_lam = jax.jvp(least_margin, (lam,), (lam,))
    return lam - (margin - lax.stop_gradient(margin)) * lax.stop_gradient(lam / (slope_in_log_lam + 1e-30))


def with_exact_at_candidates(gains: Array, candidates: Array, exact: Array, weights: Array) -> Array:
    """The estimated ``gains`` [r], with the ``exact`` ones [K] in their place at the ``candidates`` [K].

    A source can occur twice among the candidates, since unused slots are filled with repeats. The parents' gains are
    therefore written last, so that no repeat overwrites them.
    """
    for known in (jnp.isfinite(exact), weights != 0):
        source = jnp.where(known, candidates, len(gains))  # an index past the end writes nothing
        gains = gains.at[source].set(exact, mode="drop")
    return gains


class SingleWeightFits(NamedTuple):
    """Each of K candidates' best weight as a parent, given the other parents, and its gain. All are standardised."""

    gain: Array  # [K] by how much it lowers the penalised score
    size: Array  # [K] the absolute value of its weight
    shrink: Array  # [K] half the penalty's slope at that size
    explained: Array  # [K] by how much it would lower the loss if there were no penalty


class Penalized(NamedTuple):
    """A penalty on weights in the sample's units, applied to a standardised block."""

    penalty: Penalty
    lam: Array  # [K] the penalty's strength for each candidate
    source_scale: Array  # [K] the candidates' standard deviations
    target_scale: Array  # [] the node's standard deviation

    @property
    def steps(self) -> Steps:
        """The steps that let candidates in and out under this penalty."""
        if self.penalty == l1():
            return Steps(Prices(shrink=self.lam / (2 * self.source_scale * self.target_scale)))
        if self.penalty == l0():
            return Steps(Prices(toll=self.lam / self.target_scale**2))
        return _Tangents(self)

    def minimize(self, block: Array, start: Array) -> Tableau:
        """The best fit that steps can reach from the weights ``start`` [K], which are in the sample's units."""
        steps = self.steps
        start = start * self.source_scale / self.target_scale
        if isinstance(steps, _Tangents):
            return steps.descend(block, start)
        price = jnp.where(steps.open, steps.price, jnp.inf)
        if steps.lasso:
            return pivoting.lasso(block, price, start)
        return pivoting.stepwise(block, Prices(toll=price), start != 0)

    def weights(self, tableau: Tableau) -> Array:
        """[K] the tableau's weights, in the sample's units."""
        return tableau.weights * self.target_scale / self.source_scale

    def shrinkage(self, tableau: Tableau) -> Array:
        """[K] what the penalty has taken off each parent's covariance with the node: half its slope, signed."""
        steps = self.steps
        return tableau.sign * (1 if isinstance(steps, _Tangents) else steps.price * steps.lasso)

    def unshrunk(self, tableau: Tableau) -> Tableau:
        """Least squares without a penalty, on the tableau's parents."""
        return pivoting.least_squares(_with_plain_signs(tableau), jnp.abs(self.shrinkage(tableau)))

    def tangent(self, size: Array) -> tuple[Array, Array]:
        """[K] the cost of standardised weights of these sizes, and [K] half its slope there."""

        def cost(size: Array) -> Array:
            return charges(self.penalty, self.lam, size * (self.target_scale / self.source_scale)) * (
                1 / self.target_scale**2
            )

        value, slope = jax.jvp(cost, (size,), (jnp.ones_like(size),))
        return value, jnp.maximum(slope / 2, _FLAT)

    def fit_each_weight(self, covariance: Array, variance: Array, present: Array | float = 0) -> SingleWeightFits:
        """Fit each candidate's weight by itself under the penalty, given the node's other parents.

        Args:
            covariance: [K] of the candidate with the residual that those other parents leave.
            variance: [K] of the candidate, as far as they do not explain it.
            present: [K] the size of a parent's weight, which it keeps; 0 for any other candidate.
        """
        strength = jnp.abs(covariance)
        inverse = 1 / variance
        # The steps start at the least-squares size, and go down to the largest local minimum of the score. If they
        # started at 0, a penalty with an infinite slope there would keep every candidate out.
        size = strength * inverse
        for _ in range(_SIZING_STEPS):
            _, shrink = self.tangent(size)
            size = jnp.where(size > 0, jnp.maximum(strength - shrink, 0) * inverse, 0)
        size = lax.optimization_barrier(jnp.where(present > 0, present, size))  # computed once for all its uses
        cost, shrink = self.tangent(size)
        saving = size * (2 * strength - variance * size)
        return SingleWeightFits(gain=saving - cost, size=size, shrink=shrink, explained=strength**2 * inverse)

    def fit_each_weight_in(self, tableau: Tableau) -> SingleWeightFits:
        """``fit_each_weight`` for the candidates of a tableau. One that the parents explain wholly gains 0."""
        size = jnp.abs(tableau.weights)
        floor = floor_of(tableau.cross)
        variance = jnp.where(tableau.inside, -1 / tableau.diagonal, jnp.maximum(tableau.diagonal, floor))
        of_others = jnp.where(tableau.diagonal > floor, tableau.cross, 0)
        of_parents = size * variance + jnp.abs(self.shrinkage(tableau))
        return self.fit_each_weight(jnp.where(tableau.inside, of_parents, of_others), variance, size)

    def net_gains(self, fits: SingleWeightFits) -> Array:
        """[K] each candidate's gain less its penalty, in the sample's units.

        A candidate that gains nothing gets a negative number, by which the search can still compare it with others.
        """
        if self.penalty == l0():
            return self.target_scale**2 * fits.explained - self.lam
        shortfall = -self.lam * lax.rsqrt(fits.explained + 1e-12)  # nearer to 0 the more it would explain
        return self.target_scale**2 * jnp.where(fits.gain > 0, fits.gain, shortfall)


def _with_plain_signs(tableau: Tableau) -> Tableau:
    """The tableau with signs of 1 and -1, as ``pivoting`` expects them, where ``_Tangents`` has kept slopes."""
    return tableau._replace(sign=jnp.sign(tableau.sign))


class _Tangents(Steps):
    """The lasso's steps, with each parent charged by a tangent of the penalty.

    Here ``Tableau.sign`` holds more than the sign of a parent's weight: its size is half the slope of that tangent.
    """

    def __init__(self, penalized: Penalized) -> None:
        super().__init__(Prices(shrink=penalized.lam))
        self.penalized = penalized

    def score(self, tableau: Tableau) -> Array:
        """[] the loss and the true penalty. The tableau's variance holds the tangents' charges, which are taken off."""
        cost, _ = self.penalized.tangent(jnp.abs(tableau.weights))
        return tableau.variance + jnp.sum(cost - 2 * tableau.sign * tableau.weights)

    def merit(self, tableau: Tableau, allowed: Array | bool) -> Array:
        """[K] positive where a candidate should enter or leave. A parent leaves if its weight has changed sign."""
        changed_sign = (tableau.cross * jnp.sign(tableau.sign) < 0) & (jnp.abs(tableau.sign) > _FLAT)
        gain = jnp.where(changed_sign, -1, self.penalized.fit_each_weight_in(tableau).gain)
        # To reuse the rules of subset selection, each candidate gets the fixed price at which it has this same gain.
        price = tableau.cross**2 / jnp.abs(tableau.diagonal) - gain
        return Steps(Prices(toll=jnp.where(self.open, price, jnp.inf))).merit(tableau, allowed)

    def pivot_vectors(
        self, tableau: Tableau, row: Array, slot: Array, due: Array, sign: Array | None = None
    ) -> tuple[Tableau, Array, Array]:
        """The lasso's pivot, with each candidate charged by a tangent of the penalty.

        A parent keeps its tangent. A candidate that enters gets the tangent at its best weight. If ``sign`` is given,
        it holds a whole weight here, and the tangent is taken at that.
        """
        if sign is None:
            shrink = self.penalized.fit_each_weight_in(tableau).shrink
        else:
            _, shrink = self.penalized.tangent(jnp.full_like(row, jnp.abs(sign)))
        shrink = jnp.where(tableau.inside, jnp.abs(tableau.sign), shrink)
        lasso = Steps(Prices(shrink=shrink))
        stepped, update, inverse = lasso.pivot_vectors(_with_plain_signs(tableau), row, slot, due, sign)
        return stepped._replace(sign=stepped.sign * shrink), update, inverse

    def descend(self, block: Array, start: Array) -> Tableau:
        """Minimise the penalised score, from the standardised weights ``start`` [K].

        The parents of the start enter first. Then the best candidate enters or leaves or, if none should, the tangents
        are taken anew at the present weights. That is repeated until neither changes the fit.
        """

        def step(carry: tuple[Tableau, Array]) -> tuple[tuple[Tableau, Array], Array]:
            tableau, waiting = carry  # the parents of the start that have yet to enter
            waiting &= ~tableau.inside & (tableau.diagonal > self.floor)
            starting = waiting.any()
            slot, due = most_urgent(jnp.where(starting, waiting, self.merit(tableau, True)))
            best_weights = jnp.copysign(self.penalized.fit_each_weight_in(tableau).size, tableau.cross)
            stepped = self.pivot(tableau, slot, due, jnp.where(starting, start, best_weights)[slot])

            renewed = self._with_new_tangents(tableau)
            renews = ~due & (jnp.max(jnp.abs(renewed.weights - tableau.weights)) > _SETTLED)
            return (where(renews, renewed, stepped), waiting), due | renews

        first = unswept(block), (start != 0) & self.open
        tableau, _ = until_done(step, first, 4 * len(block) + _MOST_TANGENTS)
        return tableau

    def _with_new_tangents(self, tableau: Tableau) -> Tableau:
        """The fit of the same parents, with each charged by the tangent at its present weight."""
        _, shrink = self.penalized.tangent(jnp.abs(tableau.weights))
        sign = jnp.sign(tableau.weights) * shrink
        sign = jnp.where(sign != 0, sign, tableau.sign)  # a parent whose weight is exactly 0 stays a parent
        change = tableau.among @ (sign - tableau.sign)
        variance = tableau.variance + (sign - tableau.sign) @ (2 * tableau.weights + change)
        return tableau._replace(cross=tableau.cross + change, variance=variance, sign=sign)
