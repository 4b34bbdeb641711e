"""The paper's objective, J = |X - XG|^2 / n + lam * |G|_1. It is the likelihood when all noise variances are equal."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from gadag_jax.objectives import pivoting, starts
from gadag_jax.objectives.base import Fit, Objective, Posterior, Sample, Scales, Smooth, Start, Survey
from gadag_jax.objectives.derivatives import at_minimum, squared_error
from gadag_jax.objectives.gains import lasso_gains, subset_gains
from gadag_jax.objectives.gram import Gram
from gadag_jax.objectives.pivoting import Prices, Steps, Tableau

_LAM_FACTOR = 2.4  # on the lasso's rate; a little low, since pruning follows
_MOST_FOR_TWO_STARTS = 300  # sources; beyond, a start that loses in one place tends to gain in another
_FEW_SOURCES = 300  # up to here, the parents of a sparse graph's nodes fit in 32 slots
_NEGLIGIBLE = 0.003  # of the noise variance: the lasso gives many parents a weight too small to matter to the order


def solve(sample: Sample, node: Array, candidates: Array, penalty: Array, start: Array) -> Fit:
    gram = sample.gram
    shrink = _shrink(gram, node, candidates, penalty)
    tableau = pivoting.lasso(gram.block(node, candidates), shrink, start * gram.scale[candidates] / gram.scale[node])
    return _fit(gram, node, candidates, tableau, Prices(shrink=shrink))


def survey(sample: Sample, node: Array, candidates: Array, count: Array, penalty: Array) -> Survey:
    # It offers no fit ahead: co-parents hardly help the lasso's search, and cost a tenth of its time.
    prices = Prices(shrink=_shrink(sample.gram, node, candidates, penalty))
    return _survey(sample.gram, node, candidates, count, prices)._replace(ahead=None)


def gains(sample: Sample, node: Array, candidates: Array, fit: Fit, penalty: Array) -> Array:
    gram = sample.gram
    shrink = _shrink(gram, node, slice(gram.sources), penalty)
    return gram.scale[node] ** 2 * lasso_gains(gram, node, candidates, fit.detail, shrink)


def prune(sample: Sample, node: Array, candidates: Array, fit: Fit, penalty: Array) -> Fit:
    """Refit without penalty, and drop the weakest parent for as long as the extended BIC gains by it."""
    gram = sample.gram
    tableau = pivoting.least_squares(fit.detail, _shrink(gram, node, candidates, penalty))
    tableau = pivoting.drop_weak(tableau, penalty > 0, partial(edge_stays, gram, node))
    return _fit(gram, node, candidates, tableau, Prices(toll=jnp.zeros_like(penalty)))


def refit(sample: Sample, node: Array, candidates: Array, fit: Fit, penalty: Array) -> Fit:
    parents = fit.weights != 0

    def score(weights: Array) -> Array:
        return squared_error(sample.gram, node, candidates, weights) + jnp.where(parents, penalty, 0) @ jnp.abs(weights)

    return Fit(*at_minimum(score, fit.weights, parents), fit.variance)


def edge_stays(gram: Gram, node: Array, without: Array, score: Array, parents: Array) -> Array:
    """With m rows and k parents: whether (m - k - 3/2) log(score without / score with) exceeds log m + 2 log p.

    The small-sample factor keeps chance fits out when k is near m.
    """
    rows = gram.freedom[node]
    evidence = (rows - parents - 1.5) * jnp.log(without / score)
    return (evidence > jnp.log(rows) + 2 * jnp.log(len(gram.scale))) & (parents <= rows / 2)


def common_unit(deviations: Any) -> tuple[Any, Any]:
    """One divisor for all columns, so that the search sees the very same numbers whatever the table's unit."""
    xp = deviations.__array_namespace__()
    typical = xp.median(deviations)
    return xp.full_like(deviations, typical), typical**2


def scales(n: Any, p: int, noise: Any) -> Scales:
    """``lam`` is a multiple of sigma^2 sqrt(log p / n), the rate of the lasso."""
    xp = noise.__array_namespace__()
    return Scales(_LAM_FACTOR * noise * xp.sqrt(xp.log(p) / n), noise, 0 * noise, _NEGLIGIBLE * noise)


def equal_noise_starts(n: int, r: int, forest: bool) -> tuple[Start, ...]:
    """By least residual variance, where rows abound, or else greedily; where a leg is cheap, a second; a forest's."""
    tall = 2 * r <= n and r <= starts.MOST_FOR_RESIDUAL_ORDER
    two = (starts.residual_order, starts.greedy_order) if tall else (starts.greedy_order, starts.one_parent_order)
    return two[: 2 if r <= _MOST_FOR_TWO_STARTS else 1] + (starts.forest_order,) * forest


def least_width(r: int) -> int:
    """Among many sources the lasso keeps dozens of small weights, and a second width is a second program to compile."""
    return 32 if r <= _FEW_SOURCES else 64


def standard_effort(r: int) -> float:
    return 1.0


def posterior(objective: Objective, n: int, noise: float, odds: float, lam: float | None, usual: float) -> Posterior:
    """The Gaussian likelihood with a price on each edge, not on its size.

    The lasso admits an edge that explains more than lam^2 / 4 of a variance, so the price goes with the square of lam.
    """
    temperature = 2 * noise / n
    priced = objective._replace(solve=_solve_priced, survey=_survey_priced, gains=_gains_priced, prune=None)
    return Posterior(priced, temperature * odds * (1 if lam is None else lam / usual) ** 2, temperature, True)


def smooth(sample: Sample) -> Smooth:
    """The squared error, with the gradient 2 (G - I)' X'X / n and the paper's bound L = 2 |X'X / n|_F."""
    gram = sample.gram
    nodes, scale = jnp.arange(gram.sources), gram.scale[: gram.sources]
    covariance = gram.correlation * scale * scale[:, None]
    own = jax.vmap(gram.own)(nodes) * scale * scale[:, None]

    def with_targets(node: Array, row: Array) -> Array:
        return (row * scale) @ gram.rows(node, nodes) * scale

    def gradient(weights: Array) -> Array:
        if len(gram.diagonals) == 1:
            return 2 * (weights @ covariance - own)
        return 2 * (jnp.vectorize(with_targets, signature="(),(r)->(r)")(nodes, weights) - own)

    def loss(weights: Array) -> Array:
        return gram.variance[nodes] @ scale**2 + jnp.sum((gradient(weights) / 2 - own) * weights, (-2, -1))

    return Smooth(loss, gradient, 2 * jnp.linalg.norm(covariance))


def _shrink(gram: Gram, node: Array, sources: Any, penalty: Array) -> Array:
    return penalty / (2 * gram.scale[sources] * gram.scale[node])


def _fit(gram: Gram, node: Array, candidates: Array, tableau: Tableau, prices: Prices) -> Fit:
    """From standardised units to the sample's."""
    steps, unit = Steps(prices), gram.scale[node] ** 2
    charge = 2 * steps.price @ (tableau.weights * tableau.sign) if steps.lasso else 0
    variance = unit * jnp.maximum(tableau.matrix[-1, -1] - charge, 0) * gram.n / gram.kept[node]
    weights = tableau.weights * gram.scale[node] / gram.scale[candidates]
    return Fit(unit * jnp.maximum(steps.score(tableau), 0), weights, variance, tableau)


def _survey(gram: Gram, node: Array, candidates: Array, count: Array, prices: Prices) -> Survey:
    found, unit = pivoting.survey(gram.block(node, candidates), count, prices), gram.scale[node] ** 2
    now, ahead = (_fit(gram, node, candidates, tableau, prices) for tableau in (found.now, found.ahead))
    return Survey(unit * found.nested, unit * found.toggles, now, ahead)


def _solve_priced(sample: Sample, node: Array, candidates: Array, penalty: Array, start: Array) -> Fit:
    gram = sample.gram
    prices = Prices(toll=penalty / gram.scale[node] ** 2)
    return _fit(gram, node, candidates, pivoting.stepwise(gram.block(node, candidates), prices, start != 0), prices)


def _survey_priced(sample: Sample, node: Array, candidates: Array, count: Array, penalty: Array) -> Survey:
    return _survey(sample.gram, node, candidates, count, Prices(toll=penalty / sample.gram.scale[node] ** 2))


def _gains_priced(sample: Sample, node: Array, candidates: Array, fit: Fit, penalty: Array) -> Array:
    return sample.gram.scale[node] ** 2 * subset_gains(sample.gram, node, candidates, fit.detail, False) - penalty


L1 = Objective(
    name="l1",
    solve=solve,
    survey=survey,
    gains=gains,
    prune=prune,
    units=common_unit,
    scales=scales,
    starts=equal_noise_starts,
    effort=standard_effort,
    least_width=least_width,
    posterior=posterior,
    smooth=smooth,
    equal_noise=True,
    refit=refit,
)
