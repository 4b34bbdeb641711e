"""The search's functions for ``additive``, where each source stands for B columns: one linear, the others nonlinear.

A parent's *degree* is the number of its columns that are used. The columns' inner products are computed once, so the
cost of a move does not grow with the rows. A node's *rows that count* are those in which no intervention set it.

Axes: n rows, p nodes, r sources, K candidates, T nodes that interventions target.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from gadag_jax.compute.batches import one_by_one
from gadag_jax.objectives.base import Fit, Sample, Survey
from gadag_jax.objectives.solvers import groups
from gadag_jax.objectives.solvers.tableau import floor_of

# The price of each coefficient of an edge after its first, in twice the log-likelihood. The gain of a useless
# coefficient is chi-squared with one degree of freedom: it is 1 on average, and passes 3 about one time in twelve.
# Three simulations with curves have 8 wrong edges with 3 or 6 here, and 15 with 1.
COEFFICIENT_PRICE = 3.0
_MOST_STORED = 2**25  # inner products, or 256 MB. If there are more, they are computed from the rows when needed
_PIECE = 256  # rows of an intervention that are subtracted from the inner products in one step, to bound the memory
# ``gains`` divides by the share of a source's variance that no parent explains. With this floor, the estimate for a
# near copy of a parent is inflated at most 20 times.
_LEAST_NEW = 0.05


class Columns(NamedTuple):
    """The basis columns and their inner products, which ``additive.prepare`` adds to the sample.

    Each row is multiplied by the square root of its weight, and each column has a length of at most 1.
    """

    sources: Array  # [r, B, n] centred, and orthonormal within a source
    # [T + 1, r, B, r, B] their inner products: over all rows, and then over the rows that count for each targeted node.
    # None if these would take too much memory.
    among: Array | None
    cross: Array  # [p, r, B] each node's inner products with the sources' columns
    own: Array  # [p] each node's sum of squares


def columns_of(sample: Sample, sources: Array, own: Array) -> Columns:
    """The ``Columns`` of the centred basis columns, ``sources`` [r, B, n], and the nodes' values, ``own`` [p, n]."""
    own = jax.vmap(lambda node, values: within(sample, node, values))(jnp.arange(len(own)), own)
    column_count = len(sources) * sources.shape[1]
    product_count = len(sample.gram.diagonals) * column_count**2
    among = _products_by_group(sample, sources) if product_count <= _MOST_STORED else None
    return Columns(sources, among, jnp.tensordot(own, sources, (1, 2)), jnp.sum(own**2, 1))


def within(sample: Sample, node: Array, values: Array) -> Array:
    """The ``values`` [..., n] centred over the rows that count for the node, and 0 in the other rows."""
    roots = jnp.sqrt(sample.row_weights(node))
    means = values @ roots / sample.gram.kept[node]
    return jnp.where(sample.observed[node], values - means[..., None] * roots, 0)


def prices_of(sample: Sample, node: Array, penalty: Array) -> Array:
    """[B + 1, K] the price of each candidate at each degree, divided by the node's degrees of freedom.

    Degree 0 is no edge, and is free. Degree 1 is a line, and costs ``penalty * log(n)`` as under ``bic``. A curve costs
    ``log(n)`` more, plus ``COEFFICIENT_PRICE`` for each nonlinear column.
    """
    degree = jnp.arange(sample.extra.sources.shape[1] + 1)[:, None].astype(penalty.dtype)
    price = (penalty + (degree > 1)) * jnp.log(sample.gram.n) + COEFFICIENT_PRICE * (degree - 1)
    return jnp.where(degree == 0, 0, price) / sample.gram.freedom[node]


def solve(sample: Sample, node: Array, candidates: Array, penalty: Array, start: Array) -> Fit:
    """Stepwise selection in two stages: among the candidates with a weight in ``start``, and then among all."""
    stage = (start == 0).astype(jnp.int32)
    _, fit = _select(sample, node, candidates, penalty, stage, jnp.int32(2))
    return fit


def survey(sample: Sample, node: Array, candidates: Array, count: Array, penalty: Array) -> Survey:
    """Score the node's moves by one stepwise selection, which admits the candidates one after the other.

    The effect of one candidate's changing sides is approximate: the other parents are refitted, but not chosen anew.
    """
    slots = jnp.arange(len(candidates), dtype=jnp.int32)
    nested, now = _select(sample, node, candidates, penalty, slots, count)
    # A candidate that precedes the node now would go to degree 0. Any other would take its best degree.
    toggles = jnp.where(slots < count, now.detail.changes[0], now.detail.changes.min(0))
    return Survey(nested, sample.gram.freedom[node] / sample.gram.n * toggles, now)


def gains(sample: Sample, node: Array, candidates: Array, fit: Fit, penalty: Array) -> Array:
    """[r] what each source gains as a parent at its best degree, less its price.

    That is exact for the candidates. For the other sources it is estimated, by regressing the residuals on them.
    """
    gram = sample.gram
    found = fit.detail
    products = _with_residual(sample, node, candidates, found.coefficients) * gram.n / gram.kept[node]
    # [r, B] the share of the residual variance that each basis column explains.
    shares = jnp.where(found.variance > floor_of(penalty), products**2 / found.variance, 0)
    # A source can add only its part that the parents do not explain. The parent that correlates most with it stands in
    # for all of them.
    overlap = jnp.where(found.degree[:, None] > 0, gram.correlation[candidates] ** 2, 0).max(0)
    explained = jnp.cumsum(shares, 1).T / jnp.maximum(1 - overlap, _LEAST_NEW)  # [B, r]
    fall_of_log_variance = -jnp.log1p(-jnp.minimum(explained, 0.999))  # an estimated share can pass 1
    gain = jnp.max(fall_of_log_variance - prices_of(sample, node, penalty)[1:], 0)

    exact = found.changes[0] - found.changes[1:].min(0)
    known = jnp.where(jnp.isfinite(exact), candidates, len(gain))  # an index past the end writes nothing
    gain = gain.at[known].set(exact, mode="drop")
    return gram.freedom[node] / gram.n * gain


@one_by_one
def _select(
    sample: Sample, node: Array, candidates: Array, penalty: Array, stage: Array, count: Array
) -> tuple[Array, Fit]:
    """``groups.select`` for this node: the score after each stage, and the fit after ``count`` stages.

    An edge's weight is the standard deviation of its curve over that of the parent, with the sign of its linear part.
    For a straight edge that is the slope.
    """
    gram = sample.gram
    most_columns = (gram.freedom[node] - 1) / 2  # more columns could fit almost perfectly by chance
    moments = _moments(sample, node, candidates)
    nested, found = groups.select(moments, prices_of(sample, node, penalty), most_columns, stage, count)

    sizes = jnp.copysign(jnp.linalg.norm(found.coefficients, axis=1), found.coefficients[:, 0])
    weights = sizes * gram.scale[node] / gram.scale[candidates]
    variance = jnp.maximum(found.variance, 0) * gram.scale[node] ** 2
    share = gram.freedom[node] / gram.n
    return share * nested, Fit(share * found.score, weights, variance, found)


def _moments(sample: Sample, node: Array, candidates: Array) -> Array:
    """[K B + 1, K B + 1] the covariances of the candidates' columns and the node, in the rows that count."""
    gram = sample.gram
    columns = sample.extra
    size = len(candidates) * columns.sources.shape[1]
    if columns.among is None:
        counted = within(sample, node, columns.sources[candidates].reshape(size, -1))
        among = counted @ counted.T
    else:
        among = columns.among[gram.group[node], candidates[:, None], :, candidates].transpose(0, 2, 1, 3)
    cross = columns.cross[node][candidates].reshape(1, size)
    products = jnp.block([[among.reshape(size, size), cross.T], [cross, columns.own[node].reshape(1, 1)]])
    return products * gram.n / gram.kept[node]


@one_by_one
def _with_residual(sample: Sample, node: Array, candidates: Array, coefficients: Array) -> Array:
    """[r, B] the inner products of the node's residual with the sources' columns."""
    columns = sample.extra
    if columns.among is not None:
        among = columns.among[sample.gram.group[node], candidates]
        return columns.cross[node] - jnp.tensordot(coefficients, among, ((0, 1), (0, 1)))
    fitted = within(sample, node, jnp.tensordot(coefficients, columns.sources[candidates], ((0, 1), (0, 1))))
    return columns.cross[node] - columns.sources @ fitted


def _products_by_group(sample: Sample, sources: Array) -> Array:
    """[T + 1, r, B, r, B] the inner products of the basis columns, for ``Columns.among``.

    A targeted node's products are those of all rows, less those of the rows that set it. The other rows are centred
    anew, as in ``gram.leave_out``.
    """
    gram = sample.gram
    r, width, n = sources.shape
    flat = sources.reshape(-1, n)
    whole = flat @ flat.T

    def of_group(group: Array) -> Array:
        node = jnp.argmax(gram.group == group)
        was_set = ~sample.observed[node] & (group > 0)
        rows = jnp.flatnonzero(was_set, size=n + _PIECE, fill_value=n)

        def without(piece: Array, products: Array) -> Array:
            """The products less those of one piece of the set rows. The index n pads the last piece with zeros."""
            rows_of_piece = lax.dynamic_slice_in_dim(rows, piece * _PIECE, _PIECE)
            some = flat.at[:, rows_of_piece].get(mode="fill", fill_value=0)
            return products - some @ some.T

        total = flat @ (was_set * jnp.sqrt(sample.frequencies))
        piece_count = (was_set.sum() + _PIECE - 1) // _PIECE
        recentred = whole - jnp.outer(total, total) / gram.kept[node]
        return lax.fori_loop(0, piece_count, without, recentred)

    stack = whole if len(gram.diagonals) == 1 else lax.map(of_group, jnp.arange(len(gram.diagonals)))
    return stack.reshape(-1, r, width, r, width)
