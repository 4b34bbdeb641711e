"""Objectives from a researcher's own loss of residuals, or solver. Axes: n rows, r sources, K candidate parents.

Both get the same data as ``l1``: centred, and with the effects of any covariates removed. Both take their defaults,
such as ``lam`` and the test for pruning an edge, from ``l1`` too, and work in float32.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from gadag_jax.compute.trees import take, where
from gadag_jax.objectives import tuning
from gadag_jax.objectives.base import Fit, NodeScore, Sample, Survey
from gadag_jax.objectives.composition import compose
from gadag_jax.objectives.likelihoods import Likelihood, gaussian
from gadag_jax.objectives.objective import Bound, Objective
from gadag_jax.objectives.penalties import l1
from gadag_jax.objectives.scores import equal_noise, reweighting
from gadag_jax.objectives.solvers import pivoting
from gadag_jax.objectives.solvers.surveys import situations
from gadag_jax.objectives.solvers.tableau import Prices, most_urgent, until_done
from gadag_jax.objectives.starts import Start
from gadag_jax.objectives.traits import Posterior
from gadag_jax.objectives.tuning import Smooth

ResidualLoss = Callable[[Array], Array]
Solver = Callable[[Array, Array, Array, Array], tuple[Array, Array]]


def from_loss(loss: ResidualLoss, name: str = "custom") -> Objective:
    """The objective ``sum(loss(X - XG - intercepts)) / n + lam * |G|_1``.

    Args:
        loss: maps residuals, in the data's units, to losses of 0 or more, element by element. It must be smooth.
        name: what results and checkpoints call the objective.

    Returns:
        An objective for ``fit`` and the other entry points.

    >>> from_loss(lambda residual: jnp.sqrt(1 + residual**2) - 1, "pseudo-Huber").name
    'pseudo-Huber'
    """
    likelihood = Likelihood(Bound(_of_residual, loss), gaussian().mean)
    return compose(likelihood, l1(), name)._replace(
        prepare=Bound(_prepare, likelihood),
        smooth=Bound(_smooth, loss),
        starts=_starts,
        needs_raw=False,
        mean=None,
        loss=None,
        float64=False,
        equivalence_class=False,
        decisive=None,
        shaped_noise=False,
        noise="any",
    )


def from_solver(solve: Solver, name: str = "custom") -> Objective:
    """An objective from a pure JAX function that fits one node.

    The function sees x and y centred, and less the effects of any covariates, so counts are no longer whole numbers.
    The result knows only the weights, and not the node's distribution. For a model of the raw values, whose fitted
    parameters are kept and can predict, use ``from_model``.

    Args:
        solve: ``(x [n, K], y [n], share [n], penalty [K]) -> (score, weights [K])`` regresses y on x. ``share`` is each
            row's weight in the score: 1 / n unless rows have weights, and 0 if an intervention set y. ``penalty`` is
            ``lam`` for each column: at infinity the weight must be zero, and at 0 it must be free. Without penalties
            the score must be positive.
        name: what results and checkpoints call the objective.

    Returns:
        An objective for ``fit`` and the other entry points.

    >>> from_solver(lambda x, y, share, penalty: (share @ y**2, jnp.zeros_like(penalty)), "no edges").name
    'no edges'
    """
    return equal_noise.objective(l1(), name)._replace(
        solve=Bound(_solve, solve),
        survey=Bound(_survey, solve),
        gains=_gains,
        prune=Bound(_prune, solve),
        refit=None,
        units=reweighting.as_they_are,
        starts=_starts,
        effort=reweighting.effort,
        posterior=_posterior,
        least_width=_all_sources,
        smooth=None,
        needs_rows=True,
        weighs_rows=True,
        float64=False,
        equal_noise=False,
        noise="unknown",
    )


def _starts(n: int, r: int, forest: bool) -> tuple[Start, ...]:
    """The best starting order of ``l1`` and, with ``forest``, the one for forests. More would take long to score."""
    starts = tuning.equal_noise_starts(n, r, forest)
    return starts[:1] + starts[-1:] if forest else starts[:1]


def _of_residual(loss: ResidualLoss, eta: Array, y: Array) -> Array:
    """The loss as a negative log-likelihood. It is halved because ``compose`` doubles it."""
    return loss(y - eta) / 2


def _prepare(likelihood: Likelihood, sample: Sample) -> Sample:
    """Prepare the sample as for any likelihood, but from the centred values and not the raw ones.

    Other likelihoods subtract the loss without parents from each score. Here nothing is subtracted, so that the score
    is the user's own formula.
    """
    rows = sample._replace(raw=sample.values, design=sample.values[:0])
    targets = reweighting.prepare(likelihood, rows).extra
    return sample._replace(extra=targets._replace(baseline=jnp.zeros_like(targets.baseline)))


def _smooth(loss: ResidualLoss, sample: Sample) -> Smooth:
    """The total loss as a function of the weight matrix, its gradient, and a bound on its curvature."""
    sources = sample.gram.sources
    values = sample.values[:sources]
    share = sample.observed[:sources] * sample.frequencies / sample.gram.n

    def total(weights: Array) -> Array:
        return jnp.sum(share * loss(values - weights @ values), (-2, -1))

    def slope(function: ResidualLoss) -> ResidualLoss:
        return jax.grad(lambda at: jnp.sum(function(at)))

    # The curvature is probed at the data, and next to 0, where that of a robust loss is greatest.
    probes = jnp.append(values, 1e-6 * jnp.std(values))
    curvature = jnp.max(slope(slope(loss))(probes))
    covariance = values * sample.frequencies @ values.T / sample.gram.n
    return Smooth(total, slope(total), curvature * jnp.linalg.norm(covariance))


def _all_sources(r: int) -> int:
    """We cannot tell which sources a user's solver would choose, so the final solve offers it all of them."""
    return r


def _posterior(objective: NodeScore, n: int, noise: float, odds: float, lam: float | None, usual: float) -> Posterior:
    """Read the score as a penalised mean square of Gaussian residuals, whose variance is ``noise``."""
    return Posterior(objective, usual if lam is None else lam, temperature=2 * noise / n, priced=False)


def _solve(solve: Solver, sample: Sample, node: Array, candidates: Array, penalty: Array, start: Array | None) -> Fit:
    """Fit one node with the user's solver. The fit's ``detail`` is the centred residuals [n] times the row weights."""
    x = sample.values[candidates]
    y = sample.values[node]
    counts = sample.row_weights(node)
    allowed = jnp.isfinite(penalty)
    score, weights = solve(x.T * allowed, y, counts / sample.gram.n, penalty)
    weights = jnp.where(allowed, weights, 0).astype(penalty.dtype)
    residual = y - weights @ x
    residual -= counts @ residual / sample.gram.kept[node]
    variance = counts @ residual**2 / sample.gram.kept[node]
    return Fit(score.astype(penalty.dtype), weights, variance, counts * residual)


def _survey(solve: Solver, sample: Sample, node: Array, candidates: Array, count: Array, penalty: Array) -> Survey:
    """Score the node's moves by calling the solver once for each set of allowed parents, 2 K + 1 times in all."""
    size = len(candidates)
    slots = jnp.arange(size)
    penalties = jnp.where(situations(count, size), penalty, jnp.inf)
    fits = jax.vmap(lambda penalty: _solve(solve, sample, node, candidates, penalty, None))(penalties)
    current_fit = take(fits, count)
    full_fit = take(fits, size)
    # A candidate's side matters only if it is a parent now, or becomes one when it changes sides.
    side_matters = (current_fit.weights != 0) | (fits.weights[size + 1 + slots, slots] != 0)
    flip_deltas = jnp.where(side_matters, fits.score[size + 1 :] - current_fit.score, 0)
    return Survey(fits.score[: size + 1], flip_deltas, current_fit, full_fit)


def _gains(sample: Sample, node: Array, candidates: Array, fit: Fit, penalty: Array) -> Array:
    """[r] an estimate of what each source is worth as a parent, without calling the solver.

    For a parent it is the variance of its term. For any other source it is what one coordinate step of the lasso would
    gain, and negative if the source's covariance with the residuals is below the lasso's threshold.
    """
    gram = sample.gram
    sources = sample.gram.sources
    variance = gram.scale[:sources] ** 2 * gram.kept[node] / gram.n
    excess = jnp.abs(sample.values[:sources] @ fit.detail) / gram.n - penalty / 2
    parents = jnp.where(fit.weights != 0, candidates, sources)  # an index past the end writes nothing
    step_gains = excess * jnp.abs(excess) / variance
    return step_gains.at[parents].set(fit.weights**2 * variance[candidates], mode="drop")


def _prune(solve: Solver, sample: Sample, node: Array, candidates: Array, fit: Fit, penalty: Array) -> Fit:
    """Backward elimination: refit without a penalty, and drop the weakest parent for as long as it fails ``l1``'s test.

    Least squares tells which parent is the weakest, and the user's solver gives the scores with and without it.
    """
    block = sample.gram.block(node, candidates)
    scale = sample.gram.scale[candidates]

    def refit(parents: Array) -> Fit:
        return _solve(solve, sample, node, candidates, jnp.where(parents, 0 * fit.score, jnp.inf), None)

    def step(fit: Fit) -> tuple[Fit, Array]:
        parents = fit.weights != 0
        # A price of 0 requires a parent and one of infinity forbids it, so this is least squares on the parents.
        just_the_parents = Prices(toll=jnp.where(parents, 0 * fit.score, jnp.inf))
        swept = pivoting.stepwise(block, just_the_parents, False)
        explained = jnp.where(swept.inside, (fit.weights * scale) ** 2 / -swept.diagonal, 0)
        droppable = parents & (penalty > 0)
        weakness = 1 / (explained + 1e-30)
        slot, found = most_urgent(jnp.where(droppable, weakness, 0))
        smaller = refit(parents.at[slot].set(False))
        is_dropped = found & ~equal_noise.edge_stays(sample.gram, node, smaller.score, fit.score, parents.sum())
        return where(is_dropped, smaller, fit), is_dropped

    return until_done(step, refit(fit.weights != 0), len(candidates))
