"""The Bayesian information criterion (BIC) of a linear model whose noise variance differs from node to node.

A node with k parents and m degrees of freedom (the n rows, less those that set it and those that covariates use) scores

    (m log(residual variance / variance) + lam k log n) / n.

That is minus twice its log-likelihood plus a price for each edge, per row. No column's unit matters to it. Without
interventions, graphs with the same skeleton and v-structures score alike.

The work is subset selection on the standardised moments of a node and its K candidates (``solvers/pivoting.py``). Its
outcome is a *tableau*: that block of moments, with the node regressed on the chosen parents. The solver minimises
``log(residual variance) + prices``, which is the score above times n / m.
"""

import math
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from gadag_jax.compute.trees import take
from gadag_jax.objectives import tuning
from gadag_jax.objectives.base import Fit, Sample, Survey
from gadag_jax.objectives.gram import Gram
from gadag_jax.objectives.objective import Objective
from gadag_jax.objectives.solvers import pivoting
from gadag_jax.objectives.solvers.derivatives import at_minimum, squared_error
from gadag_jax.objectives.solvers.gains import subset_gains
from gadag_jax.objectives.solvers.tableau import Prices, Steps, Tableau, floor_of


def solve(sample: Sample, node: Array, candidates: Array, penalty: Array, start: Array) -> Fit:
    """The better of two stepwise selections: one from the parents in ``start``, and one from all allowed candidates.

    The second finds parents that pay only together. With too few rows to fit them all at once, it repeats the first.
    """
    gram = sample.gram
    prices = prices_of(gram, node, penalty)
    block = gram.block(node, candidates)
    allowed = jnp.isfinite(penalty)
    second_start = jnp.where(allowed.sum() < prices.most_parents, allowed, start != 0)
    both = jax.lax.map(partial(pivoting.stepwise, block, prices), jnp.stack([start != 0, second_start]))
    better = jnp.argmin(jax.vmap(Steps(prices).score)(both))
    return fit_of(gram, node, candidates, take(both, better), prices)


def survey(sample: Sample, node: Array, candidates: Array, count: Array, penalty: Array) -> Survey:
    """The solver's scores of all single moves, per row."""
    gram = sample.gram
    prices = prices_of(gram, node, penalty)
    found = pivoting.survey(gram.block(node, candidates), count, prices)
    return Survey(
        nested=per_row(gram, node, found.nested),
        toggles=gram.freedom[node] / gram.n * found.toggles,
        now=fit_of(gram, node, candidates, found.now, prices),
        ahead=fit_of(gram, node, candidates, found.ahead, prices),
    )


def gains(sample: Sample, node: Array, candidates: Array, fit: Fit, penalty: Array) -> Array:
    """[r] for each source as a parent, m / n times the fall in log(residual variance), less the edge's price."""
    gram = sample.gram
    tableau = fit.detail
    gain = subset_gains(gram, node, candidates, tableau, logarithmic=True) - prices_of(gram, node, penalty).toll
    return gram.freedom[node] / gram.n * gain


def refit(sample: Sample, node: Array, candidates: Array, fit: Fit, penalty: Array) -> Fit:
    """Least squares on the fit's parents, in a form that has derivatives in the sample and the penalty."""
    gram = sample.gram
    is_parent = fit.weights != 0
    price = prices_of(gram, node, jnp.where(is_parent, penalty, 0)).toll.sum()
    error, weights = at_minimum(partial(squared_error, gram, node, candidates), fit.weights, is_parent)
    unexplained = jnp.maximum(error / gram.scale[node] ** 2, floor_of(error))  # rounding can make it 0
    return Fit(per_row(gram, node, jnp.log(unexplained) + price), weights, fit.variance)


def prices_of(gram: Gram, node: Array, penalty: Array) -> Prices:
    """Each edge's price ``lam log(n) / m``, which the solver calls a toll.

    A node gets fewer than m / 2 parents. With more, a chance fit could lower the logarithm without bound.
    """
    rows = gram.freedom[node]
    return Prices(toll=penalty * jnp.log(gram.n) / rows, logarithmic=True, most_parents=(rows - 1) / 2)


def per_row(gram: Gram, node: Array, score: Array) -> Array:
    """The solver's score as the node's share of the criterion.

    The moments divide by all n rows, and the node's variance by just those in which no intervention set it.
    """
    return gram.freedom[node] / gram.n * (score - jnp.log(gram.kept[node] / gram.n))


def fit_of(gram: Gram, node: Array, candidates: Array, tableau: Tableau, prices: Prices) -> Fit:
    """The solver's tableau as a fit in the sample's units. The fit keeps the tableau, for ``gains``."""
    return Fit(
        score=per_row(gram, node, Steps(prices).score(tableau)),
        weights=tableau.weights * gram.scale[node] / gram.scale[candidates],
        variance=gram.scale[node] ** 2 * jnp.maximum(tableau.variance, 0) * gram.n / gram.kept[node],
        detail=tableau,
    )


def edge_price(sample: Sample) -> Array:
    """log(n) / n."""
    return jnp.log(sample.gram.n) / sample.gram.n


def decisive(n: int) -> float:
    """By how much reversing an edge must raise the score, for its direction to be reported as decided.

    ``bic`` itself scores both directions alike. This serves the objectives that build on it, such as ``additive``.
    It is a likelihood ratio of sqrt(n). At n = 1,000, under 1% of weak edges reach it in the wrong direction.
    """
    return math.log(n) / n


BIC = Objective(
    name="bic",
    solve=solve,
    survey=survey,
    gains=gains,
    refit=refit,
    edge_price=edge_price,
    equivalence_class=True,
    **vars(tuning.CRITERION),
)
