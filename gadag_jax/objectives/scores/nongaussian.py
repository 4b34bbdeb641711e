"""The information criterion of ``bic``, for noise that may be skewed, heavy-tailed or flat.

The residuals of a regression against the true direction mix two noises, and a mixture is nearer to a Gaussian than its
parts are. So residuals that are far from Gaussian speak for the true direction, and this score rewards them.

A node whose regression uses m of the n rows scores what it does under ``bic``, less
``max(m * departure - 2 log n, 0) / n``. The *departure* estimates twice the negentropy of its residuals, which is how
far their entropy lies below a Gaussian's of the same variance. ``2 log n`` is the price of the two numbers that
describe their shape: one for skew and one for tails. Gaussian noise does not earn that price, and then the score is
exactly ``bic``'s.

Parents and weights come from least squares on the moments. The rows are read only to judge the residuals of those fits,
and on a tall table only a fixed number of them, so that a move costs the same however many there are.

Axes: p nodes, K candidates.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gadag_jax.compute.batches import one_by_one
from gadag_jax.compute.trees import SameArray
from gadag_jax.objectives.base import Fit, Sample, Survey
from gadag_jax.objectives.scores import bic
from gadag_jax.objectives.solvers import pivoting
from gadag_jax.objectives.solvers.tableau import Steps, Tableau, floor_of, most_urgent, until_done

# The squared width of ``_bell``, in variances of the residuals. A wider bell detects mildly heavy tails better, and a
# narrower one is swayed less by outliers. Twelve small simulations have 15 wrong edges, 20 with 1, and 25 with 10.
_WIDTH = 3.0
_SHAPE_NUMBERS = 2  # skew and tails, each at the BIC's price of log n
_MOST_ROWS = 4096  # enough to show a departure of 0.005, which is a skewness of about 0.2


class Judged(NamedTuple):
    """The rows from which the residuals' shape is estimated: all rows of a short table, or some of a tall one."""

    values: Array  # [p, rows] standardised
    counts: Array  # [p, rows] how many of the judged cases each row stands for; 0 where the node was set


def _bell(u: SameArray) -> SameArray:
    """A bounded even function. Its mean measures the tails of u, and the mean of ``u * bell(u)`` measures the skew."""
    return _WIDTH / (_WIDTH + u * u)


def _under_gaussian() -> tuple[float, float, float]:
    """For a Gaussian u: the mean of the bell, and the variances of the two measures, by Gauss-Hermite quadrature.

    Residuals are standardised by their own mean and variance. That removes the part of each measure that a regression
    on u and u^2 would explain, so the variance of that part is subtracted here.
    """
    u, mass = np.polynomial.hermite_e.hermegauss(100)
    mass = mass / mass.sum()
    bell = _bell(u)
    mean = mass @ bell
    tails_variance = mass @ bell**2 - mean**2 - (mass @ (bell * (u**2 - 1))) ** 2 / 2
    skew_variance = mass @ (u * bell) ** 2 - (mass @ (u**2 * bell)) ** 2
    return float(mean), float(tails_variance), float(skew_variance)


_MEAN, _TAILS_VARIANCE, _SKEW_VARIANCE = _under_gaussian()


def departure(residuals: Array, counts: Array) -> Array:
    """[...] how far residuals [..., n] are from Gaussian, if each row stands for ``counts`` [n] cases.

    One bounded statistic measures the tails and one the skew, as in Hyvärinen's (1998) approximation of negentropy.
    For m Gaussian rows, m times their sum of squares is chi-squared with two degrees of freedom. The logarithm stops
    that sum from overstating a large departure, which would outweigh the fit.
    """
    share = counts / jnp.maximum(counts.sum(), 1)
    centred = residuals - (residuals @ share)[..., None]
    variance = jnp.maximum(centred**2 @ share, floor_of(centred))
    u = centred * jax.lax.rsqrt(variance)[..., None]
    tails = _bell(u) @ share - _MEAN
    skew = (u * _bell(u)) @ share
    return jnp.log1p(tails**2 / _TAILS_VARIANCE + skew**2 / _SKEW_VARIANCE)


def prepare(sample: Sample) -> Sample:
    """Add the ``Judged`` rows to the sample.

    Of more than ``_MOST_ROWS`` cases, that many are chosen. The rows are sorted by a weighted sum of their values, and
    taken at even steps. So the choice needs no seed, and does not depend on how the table's rows were sorted.
    """
    gram = sample.gram
    p, height = sample.values.shape
    values = sample.values / gram.scale[:, None]
    projection = jnp.sin(jnp.arange(1, p + 1, dtype=values.dtype)) @ values  # any fixed, irregular weights
    ranked = jnp.argsort(projection)
    places = (jnp.arange(_MOST_ROWS, dtype=values.dtype) + 0.5) * jnp.maximum(gram.n / _MOST_ROWS, 1)
    rows = ranked[jnp.searchsorted(jnp.cumsum(sample.frequencies[ranked]), places, side="right")]
    if height > _MOST_ROWS:
        counts = sample.observed[:, rows] & (places < gram.n)
        return sample._replace(extra=Judged(values[:, rows], counts.astype(values.dtype)))
    # A short table keeps its rows. If they stand for very many cases, each counts as often as it was chosen.
    cases = jnp.where(gram.n > _MOST_ROWS, jnp.bincount(rows, length=height), sample.frequencies)
    return sample._replace(extra=Judged(values, sample.observed * cases))


@one_by_one
def shape_gain(sample: Sample, node: Array, candidates: Array, weights: Array) -> Array:
    """[...] how far the residuals' shape lowers the score, for standardised ``weights`` [..., K]."""
    gram = sample.gram
    values = sample.extra.values
    counts = sample.extra.counts[node]
    residuals = values[node] - weights @ values[candidates]
    # The departure is multiplied by the number of all cases, even if it was estimated from only some. Chance gives a
    # larger departure on fewer cases, so the price is then raised by the same ratio.
    price = _SHAPE_NUMBERS * jnp.log(gram.n) * gram.kept[node] / jnp.maximum(counts.sum(), 1)
    return jnp.maximum(gram.freedom[node] * departure(residuals, counts) - price, 0) / gram.n


def solve(sample: Sample, node: Array, candidates: Array, penalty: Array, start: Array) -> Fit:
    """The fit of ``bic``, with the gain from its residuals' shape."""
    fit = bic.solve(sample, node, candidates, penalty, start)
    return fit._replace(score=fit.score - shape_gain(sample, node, candidates, fit.detail.weights))


def survey(sample: Sample, node: Array, candidates: Array, count: Array, penalty: Array) -> Survey:
    """The survey of ``bic``, with the gain from the residuals' shape in each of its 2 K + 1 fits."""
    gram = sample.gram
    size = len(candidates)
    prices = bic.prices_of(gram, node, penalty)
    found = pivoting.survey(gram.block(node, candidates), count, prices, keep_weights=True)
    assert found.weights is not None  # [2 K + 1, K] of the K + 1 nested fits, and then of the K toggled ones
    nested_gain, toggled_gain = jnp.split(shape_gain(sample, node, candidates, found.weights), [size + 1])

    nested = bic.per_row(gram, node, found.nested) - nested_gain
    toggles = gram.freedom[node] / gram.n * found.toggles - (toggled_gain - nested_gain[count])
    # A toggle that leaves the parents as they are must count as exactly 0, and not as a difference of rounded gains.
    changes_parents = jnp.any((found.weights[size + 1 :] != 0) != found.now.inside, 1)
    return Survey(
        nested=nested,
        toggles=jnp.where(changes_parents, toggles, 0),
        now=bic.fit_of(gram, node, candidates, found.now, prices)._replace(score=nested[count]),
        ahead=bic.fit_of(gram, node, candidates, found.ahead, prices)._replace(score=nested[size]),
    )


def prune(sample: Sample, node: Array, candidates: Array, fit: Fit, penalty: Array) -> Fit:
    """Drop one parent after another, for as long as that lowers the whole score.

    The search chose the parents by least squares alone. With heavy tails, two variables that have outliers in the same
    row can look joined by an edge. The whole score, which includes the residuals' shape, shows that such an edge is
    false.
    """
    gram = sample.gram
    slots = jnp.arange(len(candidates), dtype=jnp.int32)
    prices = bic.prices_of(gram, node, penalty)
    steps = Steps(prices)

    def score(tableau: Tableau, steps: Steps) -> Array:
        return bic.per_row(gram, node, steps.score(tableau)) - shape_gain(sample, node, candidates, tableau.weights)

    def drop_worst(tableau: Tableau) -> tuple[Tableau, Array]:
        droppable = tableau.inside & (penalty > 0)
        without_each = jax.vmap(lambda slot, due: score(steps.pivot(tableau, slot, due), steps))(slots, droppable)
        slot, due = most_urgent(jnp.where(droppable, score(tableau, steps) - without_each, 0))
        return steps.pivot(tableau, slot, due), due

    tableau = until_done(drop_worst, fit.detail, len(candidates))
    no_prices = prices._replace(toll=jnp.zeros_like(penalty))
    return bic.fit_of(gram, node, candidates, tableau, no_prices)._replace(score=score(tableau, Steps(no_prices)))


def _decisive_on_judged_rows(n: int) -> float:
    """The difference in score that decides a direction. It stops shrinking with n once further rows are not read."""
    return bic.decisive(min(n, _MOST_ROWS))


NONGAUSSIAN = bic.BIC._replace(
    name="nongaussian",
    solve=solve,
    survey=survey,
    prune=prune,
    prepare=prepare,
    refit=None,
    decisive=_decisive_on_judged_rows,
    needs_rows=True,
    weighs_rows=True,
    shaped_noise=True,
)
