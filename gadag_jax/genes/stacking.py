"""The regressions of the ``stacked`` ranking and their blend, in pure JAX. docs/genes.md has the recipe.

Axes: m nodes that are regressed, r sources, K parents of one node, D dampings. All is in standardised units.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_factor, cho_solve

from gadag_jax.compute.batches import Budget
from gadag_jax.compute.trees import Numbers
from gadag_jax.objectives.base import Sample
from gadag_jax.objectives.gram import Gram
from gadag_jax.objectives.scores import bic
from gadag_jax.objectives.solvers import pivoting
from gadag_jax.objectives.solvers.tableau import Prices
from gadag_jax.search.nodes import map_nodes

MOST_PARENTS = 8  # of the sparse fit; from 5 on, the number hardly matters to a ranking
DAMPINGS = (0.4, 0.8, 1.6, 3.2, 6.4)  # for held-out rows to choose from; with less, ridge passes for a sparse fit
_LEAST_UNEXPLAINED = 1e-4  # of a source's variance: with less it is a copy of the parents, and gains by rounding
_LEAST_REACH = 0.05  # a source that no sparse fit chose keeps some of its ridge scores
_TINY = 1e-12


class Tasks(NamedTuple):
    """The regressions to make."""

    nodes: Numbers  # [m] of the Gram matrix
    itself: Numbers  # [m] the source that is the same variable, and so no parent; r if there is none
    tie_break: Numbers  # [r] factors near 1 on each source's gain, which decide between sources that fit alike
    factors: np.ndarray | None = None  # [m, r] on the price of each edge; infinity forbids it


class Selection(NamedTuple):
    """Parents in the sequence in which they were chosen."""

    parents: Numbers  # [m, K]
    strength: Numbers  # [m, K] the signed root of the variance that each explained as it came in; 0 in unused slots


def ridge(gram: Gram, tasks: Tasks, damping: Array) -> Array:
    """[m, r] the weights ``(C + damping I)^-1 c`` of each node on all sources but itself.

    One inverse serves all nodes: to leave a source out, subtract the multiple of its column that zeroes its weight.
    """
    identity = jnp.eye(gram.sources, dtype=gram.table.dtype)
    count = len(tasks.nodes)
    factor = cho_factor(gram.correlation + damping * identity)
    own = gram.own(tasks.nodes)
    itself = jnp.minimum(tasks.itself, gram.sources - 1)
    has_itself = tasks.itself < gram.sources
    if 2 * count < gram.sources:  # solving for a few is quicker than inverting
        weights, columns = jnp.split(cho_solve(factor, jnp.vstack([own, identity[itself]]).T).T, 2)
    else:
        inverse = cho_solve(factor, identity)
        weights = own @ inverse
        columns = inverse[itself]
    at = jnp.arange(count), itself
    return weights - jnp.where(has_itself, weights[at] / columns[at], 0)[:, None] * columns


def rescaled_ridge(gram: Gram, tasks: Tasks, damping: Array) -> Array:
    """[m, r] the ridge weights, over each node's root mean square and then over each source's mean size.

    A node that nothing predicts well then still names its best sources, and a source that has some weight on every
    node, as one that follows the growth rate does, counts for less.
    """
    weights = ridge(gram, tasks, damping)
    weights = weights / _size(weights, 1)
    return weights / (jnp.mean(jnp.abs(weights), 0) + _TINY)


def forward(gram: Gram, tasks: Tasks, lam: Array, budget: Budget) -> Selection:
    """Forward selection for each node: the source that pays best by ``bic`` comes in, for as long as one pays."""
    sources = jnp.arange(gram.sources, dtype=jnp.int32)

    def select(task: Array) -> Selection:
        node = tasks.nodes[task]
        penalty = lam if tasks.factors is None else jnp.where(jnp.isinf(row := tasks.factors[task]), row, lam * row)
        prices = bic.prices_of(gram, node, jnp.where(sources == tasks.itself[task], jnp.inf, penalty))
        needed = jnp.where(jnp.isinf(prices.toll), jnp.inf, -jnp.expm1(-prices.toll))  # as a share of the variance
        covariance = gram.own(node)
        unexplained = gram.diagonal(node)
        variance = gram.variance[node]
        loadings: list[Array] = []  # of the sources on what was new in each parent
        chosen = []
        for count in range(min(MOST_PARENTS, gram.sources)):
            explained = jnp.where(unexplained > _LEAST_UNEXPLAINED, covariance**2 / unexplained, 0)
            merit = tasks.tie_break * explained - needed * jnp.maximum(variance, _LEAST_UNEXPLAINED)
            best = merit.max()
            parent = jnp.min(jnp.where(merit == best, sources, gram.sources - 1))  # argmax does not vectorise on a CPU
            scale = jnp.where((best > 0) & (count < prices.most_parents), unexplained[parent] ** -0.5, 0)
            new = scale * (gram.rows(node, parent[None])[0] - sum(old[parent] * old for old in loadings))
            strength = scale * covariance[parent]
            covariance = covariance - strength * new
            unexplained = unexplained - new**2
            variance -= strength**2
            loadings.append(new)
            chosen.append((parent, strength))
        return Selection(*(jnp.stack(part) for part in zip(*chosen, strict=True)))

    return map_nodes(select, len(tasks.nodes), Sample(gram, budget=budget), MOST_PARENTS)


def held_out(fitted: Gram, others: Gram, tasks: Tasks, selection: Selection, budget: Budget) -> Array:
    """[D, 3] how the fits to one half of the rows predict the other half, for each damping.

    With e the ridge fit's error, and d the sparse fit's prediction less the ridge fit's: the sums of e^2, e d and d^2.
    The best share for the sparse fit is then ``sum(e d) / sum(d^2)``.
    """

    def least_squares(task: Array) -> Array:
        parents = selection.parents[task]
        used = selection.strength[task] != 0
        prices = Prices(toll=jnp.where(used, 0, jnp.inf).astype(fitted.table.dtype))
        weights = pivoting.stepwise(fitted.block(tasks.nodes[task], parents), prices, used).weights
        return (
            jnp.zeros(fitted.sources, weights.dtype)
            .at[jnp.where(used, parents, fitted.sources)]
            .set(weights, mode="drop")
        )

    sparse = map_nodes(least_squares, len(tasks.nodes), Sample(fitted, budget=budget), MOST_PARENTS)
    own = others.own(tasks.nodes)

    def sums(damping: Array) -> Array:
        dense = ridge(fitted, tasks, damping)
        left = own - dense @ others.correlation
        gap = sparse - dense
        error = others.variance[tasks.nodes].sum() - jnp.sum(dense * (own + left))
        return jnp.stack([error, jnp.sum(gap * left), jnp.sum(gap @ others.correlation * gap)])

    return jax.lax.map(sums, jnp.asarray(DAMPINGS, own.dtype))


def blend(dense: Array, strength: Array, signed: Array, share: Array, hubs: Array) -> Array:
    """[m, r] signed scores, from rescaled ridge weights and the sparse fits' summed absolute and signed strengths.

    Both parts are brought to one size, and the sparse one takes the ``share``. A source's scores then grow with the
    size of all its sparse strengths, to the power ``hubs``.
    """
    dense = dense / _size(dense)
    sparse = jnp.sqrt(strength) / _size(jnp.sqrt(strength))
    size = (1 - share) * jnp.abs(dense) + share * sparse
    sign = jnp.sign((1 - share) * dense + share * sparse * jnp.sign(signed))
    # Where hubs count little, as in real data, only strong edges make one: a general program gives many weak ones.
    norm = 2 / jnp.clip(hubs, 0.5, 1)
    reach = jnp.mean(strength**norm, 0) ** (1 / norm)
    return sign * size * jnp.maximum(reach / _size(reach), _LEAST_REACH) ** hubs


def _size(array: Array, axis: int | None = None) -> Array:
    return jnp.sqrt(jnp.mean(array**2, axis, keepdims=True)) + _TINY
