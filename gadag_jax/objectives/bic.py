"""The Bayesian information criterion per row, for noise variances that differ from node to node.

A node that counts m of the n rows scores ``(m log(residual variance / variance) + lam log(n) parents) / n``.
"""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gadag_jax.objectives import pivoting, starts
from gadag_jax.objectives.base import Fit, Numbers, Objective, Posterior, Sample, Scales, Start, Survey
from gadag_jax.objectives.derivatives import at_minimum, squared_error
from gadag_jax.objectives.gains import subset_gains
from gadag_jax.objectives.gram import Gram
from gadag_jax.objectives.pivoting import Prices, Steps, Tableau
from gadag_jax.objectives.trees import take

# A poor order needs many edges to keep its likelihood. The barriers between orders are then higher than under l1, and
# only a price that rises with the temperature keeps a hot graph within the working sets.
_UNIT = 4.0
_PRICE_PER_HEAT = 1.75  # what an edge costs more, per unit of the config's temperature
_NEGLIGIBLE = 0.05  # of an edge's price
_ROOM = 3.0  # a move brings in a child with its other parents
_TALL = 4  # rows for each source, from which partial correlations given all the others are telling
_ROUGHEST = 3.5  # the most rounds, as a multiple of l1's; from 1,225 sources on it takes no more than l1


def solve(sample: Sample, node: Array, candidates: Array, penalty: Array, start: Array) -> Fit:
    """The better of two stepwise selections: from the start, and from all the candidates."""
    gram = sample.gram
    prices, block = prices_of(gram, node, penalty), gram.block(node, candidates)
    everyone = jnp.isfinite(penalty)
    backward = jnp.where(everyone.sum() >= prices.most_parents, start != 0, everyone)
    both = jax.lax.map(lambda first: pivoting.stepwise(block, prices, first), jnp.stack([start != 0, backward]))
    better = jnp.argmin(jax.vmap(Steps(prices).score)(both))
    return fit_of(gram, node, candidates, take(both, better), prices)


def survey(sample: Sample, node: Array, candidates: Array, count: Array, penalty: Array) -> Survey:
    gram = sample.gram
    prices = prices_of(gram, node, penalty)
    found = pivoting.survey(gram.block(node, candidates), count, prices)
    now, ahead = (fit_of(gram, node, candidates, tableau, prices) for tableau in (found.now, found.ahead))
    return Survey(per_row(gram, node, found.nested), gram.freedom[node] / gram.n * found.toggles, now, ahead)


def gains(sample: Sample, node: Array, candidates: Array, fit: Fit, penalty: Array) -> Array:
    gram = sample.gram
    gain = subset_gains(gram, node, candidates, fit.detail, True) - prices_of(gram, node, penalty).toll
    return gram.freedom[node] / gram.n * gain


def refit(sample: Sample, node: Array, candidates: Array, fit: Fit, penalty: Array) -> Fit:
    gram, parents = sample.gram, fit.weights != 0
    tolls = prices_of(gram, node, jnp.where(parents, penalty, 0)).toll.sum()
    error, weights = at_minimum(partial(squared_error, gram, node, candidates), fit.weights, parents)
    share = jnp.maximum(error / gram.scale[node] ** 2, pivoting.floor_of(error))
    return Fit(per_row(gram, node, jnp.log(share) + tolls), weights, fit.variance)


def prices_of(gram: Gram, node: Array, penalty: Array) -> Prices:
    """Nearer to m parents than a half, the logarithm would reward a chance fit without bound."""
    rows = gram.freedom[node]
    return Prices(toll=penalty * jnp.log(gram.n) / rows, logarithmic=True, most_parents=(rows - 1) / 2)


def per_row(gram: Gram, node: Array, score: Array) -> Array:
    """A tableau's score as the node's share of the criterion."""
    return gram.freedom[node] / gram.n * (score - jnp.log(gram.kept[node] / gram.n))


def fit_of(gram: Gram, node: Array, candidates: Array, tableau: Tableau, prices: Prices) -> Fit:
    """From standardised units to the sample's."""
    variance = gram.scale[node] ** 2 * jnp.maximum(tableau.matrix[-1, -1], 0) * gram.n / gram.kept[node]
    weights = tableau.weights * gram.scale[node] / gram.scale[candidates]
    return Fit(per_row(gram, node, Steps(prices).score(tableau)), weights, variance, tableau)


def own_units(deviations: Numbers) -> tuple[Numbers, float]:
    """Each column is divided by its own deviation, and the score has no unit."""
    return deviations, 1.0


def scales(n: float, p: int, noise: Numbers) -> Scales:
    """``lam`` is twice the textbook price of an edge or, with many variables, the extended BIC's log n + 2 log p."""
    xp = noise.__array_namespace__()
    lam, toll = xp.maximum(2, 1 + 2 * xp.log(p) / xp.log(n)), xp.log(n) / n
    return Scales(lam, _UNIT, _PRICE_PER_HEAT / toll, _NEGLIGIBLE * lam * toll)


def default_lam(n: float, p: int) -> float:
    """That ``lam`` on the host. Times log n, it is an edge's price in twice the log-likelihood."""
    return float(scales(n, p, np.ones(())).lam)


def scale_free_starts(n: int, r: int, forest: bool) -> tuple[Start, ...]:
    """Where rows abound, the sparsest order; else the greedy one, which here follows the strongest correlations."""
    tall = _TALL * r <= n and r <= starts.MOST_FOR_SPARSEST_ORDER
    return (starts.sparsest_order if tall else starts.greedy_order,)


def effort(r: int) -> float:
    """Its landscape is rougher than the lasso's."""
    return min(max(10 * _ROUGHEST / math.sqrt(r), 1), _ROUGHEST)


def posterior(objective: Objective, n: int, noise: float, odds: float, lam: float | None, usual: float) -> Posterior:
    """The criterion is -2 / n times a log-probability already."""
    return Posterior(objective, 2 * odds / math.log(n) if lam is None else lam, 2 / n, True)


def decisive(n: int) -> float:
    """A likelihood ratio of sqrt(n). At n = 1,000, under 1% of weak edges reach it in the wrong direction."""
    return math.log(n) / n


BIC = Objective(
    name="bic",
    solve=solve,
    survey=survey,
    gains=gains,
    prune=None,
    units=own_units,
    scales=scales,
    starts=scale_free_starts,
    effort=effort,
    posterior=posterior,
    room=_ROOM,
    equivalence_class=True,
    refit=refit,
)
