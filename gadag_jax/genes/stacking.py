"""The regressions of the ``stacked`` ranking and their blend, in pure JAX. docs/genes.md lists the steps.

The *damping* is the ridge regression's penalty, which is added to the diagonal of the sources' correlation matrix. The
*sparse fit* is forward selection. All values are standardised.

Axes: m nodes that are regressed, r sources, K parents of one node, D dampings.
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
# The dampings among which held-out rows choose. With a smaller one, the ridge fit would predict so much like a sparse
# fit that their shares could not be told.
DAMPINGS = (0.4, 0.8, 1.6, 3.2, 6.4)
# A source is not selected if the parents leave less than this of its variance unexplained. It is then all but a copy of
# them, and its gain would be rounding error.
_LEAST_UNEXPLAINED = 1e-4
# A floor on the reach in ``blend``, so that a source which no sparse fit selected keeps some scores.
_LEAST_REACH = 0.05
_TINY = 1e-12  # keeps a divisor from being 0


class Tasks(NamedTuple):
    """The regressions to make."""

    nodes: Numbers  # [m] the columns to regress, as nodes of the Gram matrix
    itself: Numbers  # [m] the source that is the same variable, and so no parent; r if there is none
    tie_break: Numbers  # [r] factors near 1 on each source's gain, which decide between sources that fit alike
    factors: np.ndarray | None = None  # [m, r] factors on the price of each edge; infinity forbids it


class Selection(NamedTuple):
    """Each node's parents, in the sequence in which forward selection added them."""

    parents: Numbers  # [m, K]
    # [m, K] the square root of the variance that each parent explained when it was added, with the sign of its weight.
    # It is 0 in the slots that a node with fewer parents does not use.
    strength: Numbers


def ridge(gram: Gram, tasks: Tasks, damping: Array) -> Array:
    """[m, r] the weights ``(C + damping I)^-1 c`` of each node on all sources but itself.

    C holds the correlations among the sources, and c those of the node with them. One inverse serves all nodes. To
    leave a source out, subtract the multiple of its column of the inverse that makes its weight 0.
    """
    identity = jnp.eye(gram.sources, dtype=gram.table.dtype)
    count = len(tasks.nodes)
    factor = cho_factor(gram.correlation + damping * identity)
    own = gram.own(tasks.nodes)
    itself = jnp.minimum(tasks.itself, gram.sources - 1)
    has_itself = tasks.itself < gram.sources
    if 2 * count < gram.sources:  # solving for a few is quicker than inverting
        right_sides = jnp.vstack([own, identity[itself]])
        weights, columns = jnp.split(cho_solve(factor, right_sides.T).T, 2)
    else:
        inverse = cho_solve(factor, identity)
        weights = own @ inverse
        columns = inverse[itself]
    at = jnp.arange(count), itself
    return weights - jnp.where(has_itself, weights[at] / columns[at], 0)[:, None] * columns


def rescaled_ridge(gram: Gram, tasks: Tasks, damping: Array) -> Array:
    """[m, r] the ridge weights, divided by each node's root mean square and then by each source's mean absolute value.

    After the first division, a node that no source predicts well still has high scores for its best sources. After the
    second, a source counts for less if it has some weight on every node, as one that follows the growth rate does.
    """
    weights = ridge(gram, tasks, damping)
    weights = weights / _size(weights, 1)
    return weights / (jnp.mean(jnp.abs(weights), 0) + _TINY)


def forward(gram: Gram, tasks: Tasks, lam: Array, budget: Budget) -> Selection:
    """Forward selection for each node: add the source that lowers ``bic`` most, for as long as one lowers it.

    After each step, the new parent is regressed out of the node and of all sources, as in a Cholesky factorisation.
    That reads only one row of the Gram matrix for each parent, so all r sources can be candidates.
    """
    sources = jnp.arange(gram.sources, dtype=jnp.int32)

    def select(task: Array) -> Selection:
        node = tasks.nodes[task]
        penalty = lam
        if tasks.factors is not None:
            factors = tasks.factors[task]
            penalty = jnp.where(jnp.isinf(factors), factors, lam * factors)  # a forbidden edge stays so at lam = 0
        prices = bic.prices_of(gram, node, jnp.where(sources == tasks.itself[task], jnp.inf, penalty))
        # [r] the share of the residual variance that a source must explain to be worth its price.
        needed = jnp.where(jnp.isinf(prices.toll), jnp.inf, -jnp.expm1(-prices.toll))
        covariance = gram.own(node)  # [r] of each source with the node's residual
        unexplained = gram.diagonal(node)  # [r] each source's variance, given the parents so far
        variance = gram.variance[node]  # of the node's residual
        # For each parent, [r] the sources' covariances with its standardised residual on the earlier parents.
        loadings: list[Array] = []
        chosen = []
        for count in range(min(MOST_PARENTS, gram.sources)):
            explained = jnp.where(unexplained > _LEAST_UNEXPLAINED, covariance**2 / unexplained, 0)
            merit = tasks.tie_break * explained - needed * jnp.maximum(variance, _LEAST_UNEXPLAINED)
            best = merit.max()
            parent = jnp.min(jnp.where(merit == best, sources, gram.sources - 1))  # argmax does not vectorise on a CPU
            is_added = (best > 0) & (count < prices.most_parents)
            scale = jnp.where(is_added, unexplained[parent] ** -0.5, 0)  # at 0 the step changes nothing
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

    ``fitted`` holds the moments of the first half, and ``others`` those of the second. Let e be the ridge fit's error,
    and d the sparse fit's prediction less the ridge fit's. The result holds the sums of e^2, e d and d^2. The share of
    the sparse fit that gives the least squared error is then ``sum(e d) / sum(d^2)``.
    """

    def least_squares(task: Array) -> Array:
        """[r] the node's weights on its selected parents, and 0 at the other sources."""
        parents = selection.parents[task]
        used = selection.strength[task] != 0
        prices = Prices(toll=jnp.where(used, 0, jnp.inf).astype(fitted.table.dtype))
        weights = pivoting.stepwise(fitted.block(tasks.nodes[task], parents), prices, used).weights
        sources = jnp.where(used, parents, fitted.sources)  # an index past the end writes nothing
        return jnp.zeros(fitted.sources, weights.dtype).at[sources].set(weights, mode="drop")

    sparse = map_nodes(least_squares, len(tasks.nodes), Sample(fitted, budget=budget), MOST_PARENTS)
    own = others.own(tasks.nodes)

    def sums(damping: Array) -> Array:
        dense = ridge(fitted, tasks, damping)
        left = own - dense @ others.correlation  # [m, r] each source's covariance with the ridge fit's error
        gap = sparse - dense
        error = others.variance[tasks.nodes].sum() - jnp.sum(dense * (own + left))
        return jnp.stack([error, jnp.sum(gap * left), jnp.sum(gap @ others.correlation * gap)])

    return jax.lax.map(sums, jnp.asarray(DAMPINGS, own.dtype))


def blend(dense: Array, strength: Array, signed: Array, share: Array, hubs: Array) -> Array:
    """[m, r] signed scores: a weighted mean of the two fits, each scaled to a root mean square of 1.

    Args:
        dense: [m, r] the rescaled ridge weights.
        strength: [m, r] each edge's absolute strength, summed over the sparse fits.
        signed: [m, r] the same sum of its signed strengths.
        share: the weight of the sparse fits in the mean.
        hubs: from 0 to 1. A source's scores are multiplied by this power of its *reach*, which is a power mean of the
            strengths of all its edges.
    """
    dense = dense / _size(dense)
    sparse = jnp.sqrt(strength) / _size(jnp.sqrt(strength))
    size = (1 - share) * jnp.abs(dense) + share * sparse
    sign = jnp.sign((1 - share) * dense + share * sparse * jnp.sign(signed))
    # The mean's power is 2 where hubs count fully, and rises to 4 where they count little, as in real data. Only strong
    # edges then make a hub, since a gene that merely follows a process of the whole cell has many weak ones.
    norm = 2 / jnp.clip(hubs, 0.5, 1)
    reach = jnp.mean(strength**norm, 0) ** (1 / norm)
    return sign * size * jnp.maximum(reach / _size(reach), _LEAST_REACH) ** hubs


def _size(array: Array, axis: int | None = None) -> Array:
    """The root mean square, which is never quite 0."""
    return jnp.sqrt(jnp.mean(array**2, axis, keepdims=True)) + _TINY
