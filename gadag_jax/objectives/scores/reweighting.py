"""The objective of any likelihood and penalty. Axes: n rows, p nodes, r sources, c covariates, K candidates.

A node scores twice its mean loss, less that of its intercept alone, plus the penalty. So scores are 0 or less, as under
``bic``, and a term of the loss in y alone drops out.

Each fit is iteratively reweighted least squares (``solvers/newton.py``). ``eta`` is the linear predictor. The
*dispersion* is the factor by which the data vary more than the likelihood says, such as the noise variance under a
squared loss. Prices and temperatures are multiples of it, since overdispersed counts would otherwise get many false
edges.

Under ``l0`` each edge has a fixed price, and the objective is called *priced*. Any other penalty is on the weights'
sizes, and its graph is pruned afterwards.
"""

import math
from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from gadag_jax.compute.batches import one_by_one
from gadag_jax.compute.trees import Numbers, take
from gadag_jax.objectives import tuning
from gadag_jax.objectives.base import Fit, Sample, Survey
from gadag_jax.objectives.domains import least_loss
from gadag_jax.objectives.likelihoods import Likelihood
from gadag_jax.objectives.objective import Bound, Objective
from gadag_jax.objectives.penalties import Penalty, l0, l1
from gadag_jax.objectives.scores import bic
from gadag_jax.objectives.solvers import newton
from gadag_jax.objectives.solvers.derivatives import at_minimum
from gadag_jax.objectives.solvers.newton import Regression, Solution
from gadag_jax.objectives.solvers.penalized import Penalized, charges, lam_for, with_exact_at_candidates
from gadag_jax.objectives.solvers.surveys import survey_by_solves
from gadag_jax.objectives.solvers.tableau import floor_of
from gadag_jax.objectives.traits import Posterior
from gadag_jax.objectives.tuning import Scales

# How much an edge's price rises with the temperature. Under ``bic`` it rises by 1.75 while the temperature rises by 4
# (see ``objectives/tuning.py``), and this is their ratio.
_PRICE_PER_HEAT = 0.44
# The fits of a survey stop when further steps would gain less than this, in twice the log-likelihood. That is twice
# what a useless parent gains by chance, and a small part of an edge's price. A tenth of it finds no better graphs.
_SURVEY_TOLERANCE = 2.0
_NEGLIGIBLE = 0.05  # as under ``bic``: a parent that gains less than this share of its price hardly affects the order
# Under a penalty on sizes, the default ``lam`` admits an edge that gains this share of the price under ``l0``. It may
# be lenient, because pruning then tests each edge at the full price. Three simulations of counts have 13 wrong edges,
# and 15 with 1 here.
_LENIENCY = 0.5
_FINEST_TOLERANCE = 1e-11  # of the dispersion: sums over many rows are no more exact than this, even in float64
# ``gains`` divides by the share of a source's variance that no parent explains. With this floor, the estimate for a
# near copy of a parent is inflated at most 100 times.
_LEAST_NEW = 0.01
_TINY = 1e-20  # keeps a divisor from being 0


class Targets(NamedTuple):
    """Each node's values and its fit without parents, which ``prepare`` adds to the sample."""

    # [p, n] the raw values. One that an intervention set, or whose row has no weight, may lie outside the loss's
    # domain. It is replaced by another value of the same node.
    y: Array
    ideal: Array  # [p, n] the eta at which each row's loss is least
    baseline: Array  # [p, n] each row's loss in the fit without parents
    intercept: Array  # [p] of that fit
    curvature: Array  # [p] the second derivative of the mean loss in that intercept
    offsets: Array  # [1 + c, n] the predictors that are never penalised: a constant 1, and the covariates


def objective(likelihood: Likelihood, penalty: Penalty, name: str) -> Objective:
    """The objective of these two parts. Below, ``lam`` holds the penalty's strength for each source."""
    priced = penalty == l0()
    return Objective(
        name=name,
        prepare=Bound(prepare, likelihood),
        solve=Bound(solve, likelihood, penalty),
        survey=Bound(survey, likelihood, penalty),
        gains=Bound(gains, likelihood, penalty),
        prune=Bound(prune, likelihood),
        refit=Bound(refit, likelihood, penalty),
        edge_price=bic.edge_price if priced else None,
        units=as_they_are,
        scales=Bound(scales, priced),
        rescale=None if priced else Bound(rescale, penalty),
        starts=tuning.scale_free_starts,
        effort=effort,
        least_width=Bound(least_width, priced),
        posterior=Bound(posterior, likelihood, priced),
        decisive=bic.decisive,
        needs_rows=True,
        needs_raw=True,
        weighs_rows=True,
        equivalence_class=True,
        shaped_noise=True,
        mean=likelihood.mean,
        loss=likelihood.loss,
        penalty=None if penalty in (l0(), l1()) else penalty.value,
    )


def prepare(likelihood: Likelihood, sample: Sample) -> Sample:
    """Fit each node without parents, and add the ``Targets`` to the sample."""
    loss = likelihood.loss
    counts = sample.observed & (sample.frequencies > 0)
    first_that_counts = jnp.take_along_axis(sample.raw, counts.argmax(1)[:, None], 1)
    y = jnp.where(counts, sample.raw, first_that_counts)

    # These minima are found by bisection, which has no derivative. None is needed: at a minimum, a small change of the
    # intercept does not change the mean loss.
    fixed_y = lax.stop_gradient(y)
    share = lax.stop_gradient(counts * sample.frequencies / sample.gram.n)
    ideal, _ = least_loss(lambda eta: loss(eta, fixed_y), fixed_y)
    intercept, _ = least_loss(lambda eta: jnp.sum(share * loss(eta[:, None], fixed_y), 1), fixed_y[:, 0])

    eta = jnp.broadcast_to(intercept[:, None], y.shape)
    spread = lax.stop_gradient(sample.gram.scale)[:, None]
    # ``derivatives`` reads neither x nor the baseline, so any arrays will do for those.
    all_nodes = Regression(loss, x=y[:0], y=fixed_y, share=share, ideal=ideal, baseline=fixed_y, spread=spread)
    _, curvatures = all_nodes.derivatives(eta)
    offsets = jnp.vstack([jnp.ones_like(y[0]), sample.design])
    return sample._replace(extra=Targets(y, ideal, loss(eta, y), intercept, curvatures.sum(1), offsets))


def solve(
    likelihood: Likelihood, penalty: Penalty, sample: Sample, node: Array, candidates: Array, lam: Array, start: Array
) -> Fit:
    """The penalised regression, as exact as the precision allows. The fit's ``detail`` is a ``Solution``."""

    @one_by_one  # nodes need different numbers of steps
    def solve_node(sample: Sample, node: Array, candidates: Array, lam: Array, start: Array) -> Fit:
        rows = _regression(likelihood, sample, node, candidates)
        allowed = jnp.isfinite(lam)
        # The solver needs the loss at the start and without parents. In a loop, that code is compiled only once.
        both = jnp.stack([jnp.where(allowed, start, 0), jnp.zeros_like(start)])
        points = lax.map(lambda weights: newton.expand(rows, _with_intercept(sample, node, weights)), both)
        tolerance = max(floor_of(lam) / 10, _FINEST_TOLERANCE)
        found = newton.minimize(rows, penalty, lam, allowed, take(points, 0), take(points, 1), tolerance)
        return _with_noise(likelihood, rows, _fit(found), found.point.coefficients)

    return solve_node(sample, node, candidates, _per_row(penalty, sample, lam), start)


def survey(
    likelihood: Likelihood, penalty: Penalty, sample: Sample, node: Array, candidates: Array, count: Array, lam: Array
) -> Survey:
    """Score the node's moves by one approximate solve for each that can change its parents (``survey_by_solves``)."""

    @one_by_one
    def survey_node(sample: Sample, node: Array, candidates: Array, count: Array, lam: Array) -> Survey:
        rows = _regression(likelihood, sample, node, candidates)
        empty = newton.expand(rows, _with_intercept(sample, node, jnp.zeros_like(lam)))

        def solve_among(allowed: Array, nearby: Fit) -> tuple[Fit, Array]:
            tolerance = _SURVEY_TOLERANCE / sample.gram.n
            found = newton.minimize(rows, penalty, lam, allowed, nearby.detail.point, empty, tolerance)
            return _fit(found), found.gains > 0

        without_parents = _fit(Solution(empty, empty.value, jnp.zeros_like(lam)))
        found = survey_by_solves(solve_among, without_parents, count)
        # The solver estimates each candidate's gain from a quadratic approximation. That can be far off, as for a
        # parent that predicts the node perfectly. Where the survey has refitted the node with a candidate on its other
        # side, the change of score is the true gain, and replaces the estimate.
        precedes = jnp.arange(len(lam)) < count
        true_gains = jnp.where(precedes, found.toggles, -found.toggles)
        detail = found.now.detail._replace(gains=jnp.where(true_gains != 0, true_gains, found.now.detail.gains))
        return found._replace(now=found.now._replace(detail=detail))

    return survey_node(sample, node, candidates, count, _per_row(penalty, sample, lam))


def gains(
    likelihood: Likelihood, penalty: Penalty, sample: Sample, node: Array, candidates: Array, fit: Fit, lam: Array
) -> Array:
    """[r] what one Newton step in each source's weight would gain. The candidates' gains are known from the fit."""
    rows = _regression(likelihood, sample, node, candidates)
    sources = sample.values[: sample.gram.sources]
    slope, curvature = rows.derivatives(fit.detail.point.coefficients @ rows.x)

    # The step refits the intercept too. That is the same as centring each source, with the curvatures as row weights.
    total_curvature = curvature.sum() + _TINY
    means = sources @ curvature / total_curvature
    squares = sources**2 @ curvature
    variance = jnp.maximum(squares - total_curvature * means**2, floor_of(slope) * squares) + _TINY
    covariance = sources @ slope - means * slope.sum()
    # A source can add only its part that the parents do not explain. The parent that correlates most with it stands in
    # for all of them.
    overlap = jnp.where(fit.weights[:, None] != 0, sample.gram.correlation[candidates] ** 2, 0).max(0)
    new_variance = variance * jnp.maximum(1 - overlap, _LEAST_NEW)

    penalized = Penalized(penalty, _per_row(penalty, sample, lam), jnp.ones_like(lam), jnp.ones_like(total_curvature))
    estimated = penalized.net_gains(penalized.fit_each_weight(covariance, new_variance))
    return with_exact_at_candidates(estimated, candidates, fit.detail.gains, fit.weights)


def prune(likelihood: Likelihood, sample: Sample, node: Array, candidates: Array, fit: Fit, lam: Array) -> Fit:
    """Keep the parents that gain more than the default price of an edge under ``l0``, and refit them unpenalised.

    That price is multiplied by the node's own dispersion here, and not by that of a typical node.
    """
    gram = sample.gram
    is_parent = fit.weights != 0
    freedom = jnp.maximum(gram.freedom[node] - is_parent.sum() - 1, 1)
    dispersion = fit.detail.point.dispersion * gram.kept[node] / freedom
    price = dispersion * _evidence(jnp, gram.n, gram.p) / jnp.log(gram.n)
    price = jnp.where(lam > 0, price, 0)  # a required edge stays free
    pruned = solve(likelihood, l0(), sample, node, candidates, jnp.where(is_parent, price, jnp.inf), fit.weights)
    return pruned._replace(score=pruned.detail.point.value)


def refit(
    likelihood: Likelihood, penalty: Penalty, sample: Sample, node: Array, candidates: Array, fit: Fit, lam: Array
) -> Fit:
    """The same fit, in a form that has derivatives in the sample and the penalty."""
    is_parent = fit.weights != 0
    size = len(candidates)
    # A fit keeps its weights alone, so the intercept and the covariates' coefficients are found again.
    constants = lax.stop_gradient((sample, node, candidates, jnp.where(is_parent, lam, jnp.inf), fit.weights))
    offsets = solve(likelihood, penalty, *constants).detail.point.coefficients[:-size]
    rows = _regression(likelihood, sample, node, candidates)
    lam = _per_row(penalty, sample, lam)

    def score(coefficients: Array) -> Array:
        return rows.losses(coefficients @ rows.x).sum() + charges(penalty, lam, coefficients[-size:]).sum()

    free = jnp.append(jnp.ones(len(offsets), bool), is_parent)
    value, coefficients = at_minimum(score, jnp.append(offsets, fit.weights), free)
    return _with_noise(likelihood, rows, Fit(value, coefficients[-size:], fit.variance), coefficients)


def as_they_are(deviations: Numbers) -> tuple[Numbers, float]:
    """Divide the columns by 1, and leave the score as it is, since a loss is written for the data's own units."""
    return deviations**0, 1.0


def scales(priced: bool, n: int, p: int, noise: Numbers) -> Scales:
    """The default ``lam`` and the other ``Scales``, where ``noise`` is a typical node's dispersion.

    Unless edges are ``priced``, the ``lam`` here is the least gain that should admit an edge. ``rescale`` turns it into
    a strength of the penalty.
    """
    xp = noise.__array_namespace__()
    price = noise * _evidence(xp, n, p) / n
    price_per_lam = xp.log(n) / n
    if priced:
        return Scales(price / price_per_lam, noise, _PRICE_PER_HEAT * noise / price_per_lam, _NEGLIGIBLE * price)
    return Scales(_LENIENCY * price, noise, 0 * noise, _NEGLIGIBLE * price)


def rescale(penalty: Penalty, sample: Sample, scales: Scales) -> Scales:
    """Replace ``scales.lam``, which is a gain so far, by the penalty at which a typical edge needs just that gain."""
    curvature = jnp.median(sample.extra.curvature) * jnp.median(sample.gram.scale) ** 2
    return scales._replace(lam=lam_for(penalty, scales.lam, curvature))


def effort(r: int) -> float:
    """The search makes fewer rounds than usual, since each reads all rows and not just the Gram matrix."""
    return 1 / 3


def least_width(priced: bool, r: int) -> int:
    """The number of candidates with which the final solve starts.

    A step's time grows with the square of that number, so it is kept small. A penalty on sizes needs more candidates
    than ``l0``, because it keeps many small weights.
    """
    return 16 if priced else 32


def posterior(
    likelihood: Likelihood,
    priced: bool,
    given: Objective,
    n: int,
    noise: float,
    odds: float,
    lam: float | None,
    usual: float,
) -> Posterior:
    """The objective from which a ranking samples orders: this likelihood under ``l0``, whatever the penalty was.

    By default an edge's price matches the prior ``odds``. A ``lam`` that the caller gave under ``l0`` is that price.
    Under a penalty on sizes, the gain that an edge needs grows with the square of ``lam``. So the price is multiplied
    by the squared ratio of the caller's ``lam`` to the ``usual`` one.
    """
    with_prices = objective(likelihood, l0(), given.name)
    price = 2 * noise * odds / math.log(n)
    if lam is not None:
        price = lam if priced else price * (lam / usual) ** 2
    sampled = given._replace(solve=with_prices.solve, survey=with_prices.survey, gains=with_prices.gains, prune=None)
    return Posterior(sampled, price, 2 * noise / n, True)


def _evidence(xp: ModuleType, n: Array | int, p: Array | int) -> Numbers:
    """An edge's default price in twice the log-likelihood: the BIC's log n, plus twice the prior log odds against it.

    A node has p / 2 possible parents on average. If it is expected to have 2, the odds against each are about p / 4.
    """
    return xp.log(n) + 2 * xp.log(xp.maximum(p / 4, 1))


def _per_row(penalty: Penalty, sample: Sample, lam: Array) -> Array:
    """``lam`` on the scale of the mean loss. Under ``l0`` it is given in multiples of log(n) / n, as under ``bic``."""
    return lam * jnp.log(sample.gram.n) / sample.gram.n if penalty == l0() else lam


def _regression(likelihood: Likelihood, sample: Sample, node: Array, candidates: Array) -> Regression:
    targets = sample.extra
    return Regression(
        loss=likelihood.loss,
        x=jnp.concatenate([targets.offsets, sample.values[candidates]]),
        y=targets.y[node],
        share=sample.row_weights(node) / sample.gram.n,
        ideal=targets.ideal[node],
        baseline=targets.baseline[node],
        spread=sample.gram.scale[node],
    )


def _with_intercept(sample: Sample, node: Array, weights: Array) -> Array:
    """[1 + c + K] the intercept without parents, zeros for the covariates, and these ``weights`` [K]."""
    return jnp.pad(weights, (len(sample.extra.offsets), 0)).at[0].set(sample.extra.intercept[node])


def _fit(found: Solution) -> Fit:
    return Fit(found.score, found.point.coefficients[-len(found.gains) :], found.point.dispersion, found)


def _with_noise(likelihood: Likelihood, rows: Regression, fit: Fit, coefficients: Array) -> Fit:
    """The fit, with the variance of y around its fitted mean as ``variance``, and the dispersion as ``noise``."""
    eta = rows.counted(coefficients @ rows.x)
    share = rows.share.sum()
    residual = jnp.where(rows.share > 0, rows.y - likelihood.mean(eta), 0)
    variance = rows.share @ residual**2 / (share + _TINY)
    return fit._replace(variance=variance, noise=share * rows.dispersion(*rows.derivatives(eta)))
