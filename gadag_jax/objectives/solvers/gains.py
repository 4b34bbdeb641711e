"""What each of the r sources would gain as a parent of a Gaussian node, given its tableau, in standardised units.

For a source that is no parent, it is the gain of the one step that lets it in. That step explains the squared
covariance of the source with the node's residual, over the variance of the source that the parents leave unexplained.
For a parent, it is the rise of the score if that parent is dropped. ``tableau.py`` explains what a tableau is.

Axes: r sources, K candidates.
"""

from functools import partial

import jax.numpy as jnp
from jax import Array, lax

from gadag_jax.objectives.base import NODES
from gadag_jax.objectives.gram import Gram
from gadag_jax.objectives.penalties import Penalty
from gadag_jax.objectives.solvers.penalized import Penalized, with_exact_at_candidates
from gadag_jax.objectives.solvers.tableau import Tableau, floor_of, most_urgent, rounding, until_done

# The next two change only the time. Most nodes have few parents, and need to read only those rows of the Gram matrix.
_ROWS_AT_ONCE = 4  # ``lasso_gains`` reads the rows of this many parents in each step of its loop
_FEW_PARENTS = 16  # ``subset_gains`` reads only this many rows, if no node of the batch has more parents
# A source's variance that the parents leave unexplained counts as at least this many times ``floor_of``. A smaller one
# is mostly rounding error, and dividing by it would give a large false gain.
_LEAST_UNEXPLAINED = 10


def lasso_gains(gram: Gram, node: Array, candidates: Array, tableau: Tableau, shrink: Array) -> Array:
    """[r] each source's gain in the penalised residual variance, with ``shrink`` [r] as in ``Prices``.

    Whether a lasso weight leaves zero depends on the covariance alone, and the unexplained variance only scales its
    gain. So that variance is approximated, by regressing the source on the strongest parent alone. This spares a
    product of matrices.
    """
    weights = tableau.weights
    parent_number = jnp.cumsum(tableau.inside) - 1  # [K]

    def row_of(source: Array) -> Array:
        return gram.rows(node, source[None])[0]

    def subtract_parents(carry: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        """Take the next few parents' parts out of the node's covariances with all sources."""
        done, covariance = carry
        chosen = tableau.inside & (parent_number == done + jnp.arange(_ROWS_AT_ONCE)[:, None])
        # The barrier keeps XLA from computing these few numbers anew for each of the r sources.
        parents, factors = lax.optimization_barrier(((chosen * candidates).sum(1), (chosen * weights).sum(1)))
        covariance -= sum(factor * row_of(parent) for parent, factor in zip(parents, factors, strict=True))
        return (done + _ROWS_AT_ONCE, covariance), done + _ROWS_AT_ONCE <= parent_number[-1]

    _, covariance = until_done(subtract_parents, (jnp.int32(0), gram.own(node)), len(candidates))
    strongest, has_parent = most_urgent(jnp.abs(weights))
    explained = has_parent * row_of(candidates[strongest]) ** 2
    excess = jnp.abs(covariance) - shrink - rounding(weights)
    entering = excess * jnp.abs(excess) / _unexplained(gram, node, explained)
    return _with_parents(entering, candidates, tableau, _loss_by_leaving(tableau))


def subset_gains(gram: Gram, node: Array, candidates: Array, tableau: Tableau, logarithmic: bool) -> Array:
    """[r] each source's gain in the residual variance of least squares, or in its logarithm, before any price."""
    through_parents = partial(_through_parents, gram, node, candidates, tableau)
    if len(candidates) <= _FEW_PARENTS:
        fitted, explained = through_parents(len(candidates))
    else:
        all_have_few = lax.pmax(tableau.inside.sum(), NODES) <= _FEW_PARENTS
        few = partial(through_parents, _FEW_PARENTS)
        many = partial(through_parents, len(candidates))
        fitted, explained = lax.cond(all_have_few, few, many)

    entering = (gram.own(node) - fitted) ** 2 / _unexplained(gram, node, explained)
    leaving = _loss_by_leaving(tableau)
    if logarithmic:
        floor = floor_of(fitted)
        variance = jnp.maximum(tableau.variance, floor)
        entering = jnp.log(variance / jnp.maximum(variance - entering, floor))
        leaving = jnp.log1p(leaving / variance)
    return _with_parents(entering, candidates, tableau, leaving)


def concave_gains(
    gram: Gram, node: Array, candidates: Array, tableau: Tableau, penalty: Penalty, lam: Array, weights: Array
) -> Array:
    """[r] each source's gain under any other penalty than the lasso's, at the strengths ``lam`` [r].

    Unlike the gains above, these are in the sample's units, and so are the parents' ``weights`` [K].

    Such a penalty's charge depends on the size of the new weight. The best size follows from the source's covariance
    with the residual, and from its variance given the parents. That variance is taken to be 1, as if the source were
    unrelated to the parents. This gives the smallest weight, and so never understates the gain.
    """
    all_sources = Penalized(penalty, lam, gram.scale[: gram.sources], gram.scale[node])
    explained = subset_gains(gram, node, candidates, tableau, logarithmic=False)
    estimated_fits = all_sources.fit_each_weight(covariance=jnp.sqrt(explained), variance=jnp.ones_like(lam))
    estimated = all_sources.net_gains(estimated_fits)

    # For the candidates, the tableau has the exact variances.
    own = Penalized(penalty, lam[candidates], gram.scale[candidates], gram.scale[node])
    exact = own.net_gains(own.fit_each_weight_in(tableau))
    return with_exact_at_candidates(estimated, candidates, exact, weights)


def _through_parents(gram: Gram, node: Array, candidates: Array, tableau: Tableau, size: int) -> tuple[Array, Array]:
    """[r] each source's covariance with the node's fitted values, and [r] its variance that the parents explain.

    The node has at most ``size`` parents.
    """
    inverse = tableau.inverse
    weights = tableau.weights
    if size < len(candidates):
        slots = jnp.argsort(~tableau.inside, stable=True)[:size]  # the parents come first
        candidates = candidates[slots]
        inverse = inverse[slots[:, None], slots]
        weights = weights[slots]
    rows = gram.rows(node, candidates)
    products = jnp.vstack([inverse, weights]) @ rows
    # A product with ones, since a sum over the first axis is several times slower on a CPU.
    return products[-1], jnp.ones(size, rows.dtype) @ (products[:-1] * rows)


def _unexplained(gram: Gram, node: Array, explained: Array) -> Array:
    """[r] each source's variance, less the part of it that is ``explained`` [r] by the node's parents."""
    return jnp.maximum(gram.diagonal(node) - explained, _LEAST_UNEXPLAINED * floor_of(explained))


def _loss_by_leaving(tableau: Tableau) -> Array:
    """[K] by how much the residual variance rises without each parent."""
    return tableau.weights**2 / -tableau.diagonal


def _with_parents(entering: Array, candidates: Array, tableau: Tableau, leaving: Array) -> Array:
    """[r] the gains of ``entering``, with those of ``leaving`` [K] at the parents."""
    parents = jnp.where(tableau.inside, candidates, len(entering))  # an index past the end writes nothing
    return entering.at[parents].set(leaving, mode="drop")
