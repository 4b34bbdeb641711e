"""Least squares for one node, on K candidates that each bring a group of B columns.

A candidate's ``degree`` is the number of its columns that the regression uses. These are always its first columns, and
degree 0 means that it is no parent. The score is the logarithm of the residual variance, plus each candidate's price at
its degree.

A step changes one candidate's degree, and refits all coefficients. It does so with the sweep operator, as
``tableau.py`` describes, but on several columns at once.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from gadag_jax.objectives.solvers import stepwise
from gadag_jax.objectives.solvers.tableau import floor_of

# A column is not used if those in use leave less than this of its variance unexplained. A sweep divides by that
# variance, and a smaller one would cost more than four of float32's seven digits.
_LEAST_PIVOT = 1e-4
# The merit of adding a required parent. It exceeds any change of a log variance, so that step comes first.
_URGENT = 1e3


class Tableau(NamedTuple):
    """The second moments of all columns and the node, swept on the columns that the regression uses."""

    matrix: Array  # [K B + 1, K B + 1] the node comes last: its row holds the coefficients and the residual variance
    degree: Array  # [K]


class Selection(NamedTuple):
    """A choice of degrees that no single step improves."""

    score: Array  # []
    variance: Array  # [] of the residual
    degree: Array  # [K]
    coefficients: Array  # [K, B]
    # [B + 1, K] the change of the score if one candidate took another degree, and the others kept theirs.
    changes: Array


def select(moments: Array, prices: Array, most_columns: Array, stage: Array, count: Array) -> tuple[Array, Selection]:
    """Choose each candidate's degree by stepwise selection, admitting the candidates in stages.

    Args:
        moments: [K B + 1, K B + 1] the covariances of the candidates' columns and, last, the node.
        prices: [B + 1, K] of each degree. Infinity forbids it. A candidate whose degree 1 costs 0 is required.
        most_columns: the most columns that all parents together may use.
        stage: [K] the stage, from 0, in which each candidate is admitted.
        count: the number of stages after which the selection is wanted.

    Returns:
        The scores [K + 1] after 0, 1, ..., K stages, and the selection after ``count`` stages.
    """
    size = len(stage)
    width = len(prices) - 1
    bonus = jnp.zeros_like(prices).at[1:].set(_URGENT) * (prices[1] == 0)

    def assess(tableau: Tableau) -> tuple[stepwise.Choices, Selection]:
        found = _selection(tableau, prices, most_columns)
        merit = bonus - at_degrees(bonus, tableau.degree) - found.changes
        return stepwise.Choices(found.score, merit.ravel(), jnp.tile(stage, len(merit))), found

    def take(tableau: Tableau, step: Array, due: Array) -> Tableau:
        wanted, slot = jnp.divmod(step, size)  # the new degree, and the candidate that is to take it
        before = tableau.degree[slot]
        after = jnp.where(due, wanted, before)
        return Tableau(_pivot(tableau.matrix, slot, width, before, after), tableau.degree.at[slot].set(after))

    return stepwise.by_stages(assess, take, Tableau(moments, jnp.zeros(size, jnp.int32)), size, count)


def at_degrees(table: Array, degree: Array) -> Array:
    """[K] each candidate's entry of ``table`` [B + 1, K]."""
    return jnp.take_along_axis(table, degree[None], 0)[0]


def _selection(tableau: Tableau, prices: Array, most_columns: Array) -> Selection:
    """The tableau's score, and that of every step from it."""
    matrix, degree = tableau
    size = len(degree)
    width = len(prices) - 1
    slots = jnp.arange(size)
    blocks = matrix[:-1, :-1].reshape(size, width, size, width)[slots, :, slots].transpose(1, 2, 0)  # [B, B, K]
    cross = matrix[-1, :-1].reshape(size, width).T  # [B, K]
    variance = matrix[-1, -1]
    columns = jnp.arange(width, dtype=jnp.int32)[:, None]
    degrees = jnp.arange(width + 1, dtype=jnp.int32)[:, None]
    inside = columns < degree  # [B, K] True at the columns that are used now
    holds = columns < degrees[:, None]  # [B + 1, B, 1] True at the columns that each degree uses

    # A higher degree adds columns from first to last, and a lower one drops them from last to first. A Cholesky
    # factorisation of each candidate's block, in that sequence, gives the variance that each of those columns explains.
    # The blocks for adding and for dropping are factorised side by side.
    entering = jnp.where(inside[:, None], 0, jnp.concatenate([blocks, cross[:, None]], 1))
    leaving = jnp.where(inside[:, None], jnp.concatenate([-blocks[:, ::-1], cross[:, None]], 1), 0)[::-1]
    factor = _eliminate(jnp.concatenate([entering, leaving], 2))
    explained = (factor[:, width, :size] + factor[::-1, width, size:]) ** 2  # [B, K] by each column as it moves
    # [B + 1, K] the residual variance if one candidate took each degree.
    after = variance + jnp.sum((inside.astype(matrix.dtype) - holds) * explained, 1)
    scores = jnp.log(jnp.maximum(after, floor_of(matrix)))

    present = at_degrees(scores, degree)
    paid = at_degrees(prices, degree)
    # A degree is ruled out if it adds a column that the others explain wholly, or if it adds too many columns.
    redundant = ~inside & (jnp.diagonal(factor[:, :width, :size]).T == 0)
    columns_in_all = degrees + degree.sum() - degree
    too_many = (columns_in_all > most_columns) & (prices > 0) & (degrees > degree)
    ruled_out = jnp.any(holds & redundant, 1) | too_many
    changes = jnp.where(ruled_out, jnp.inf, scores - present + prices - paid)
    return Selection(present[0] + paid.sum(), variance, degree, jnp.where(inside, cross, 0).T, changes)


def _pivot(matrix: Array, slot: Array, width: int, before: Array, after: Array) -> Array:
    """The swept matrix after the candidate at ``slot`` changes its degree from ``before`` to ``after``.

    The columns between the two degrees are swept in or out together, which is one update of rank B at most.
    """
    columns = jnp.arange(width, dtype=jnp.int32)
    first = slot * width
    moves = (columns < after) != (columns < before)
    sign = jnp.where(after > before, 1, -1).astype(matrix.dtype)
    rows = jnp.where(moves[:, None], lax.dynamic_slice_in_dim(matrix, first, width), 0)
    unit = (moves[:, None] & (jnp.arange(len(matrix)) == (first + columns)[:, None])).astype(matrix.dtype)
    block = sign * lax.dynamic_slice_in_dim(rows, first, width, 1)
    inverse_root = _eliminate(jnp.concatenate([block, jnp.eye(width, dtype=matrix.dtype)], 1))[:, width:]
    update = inverse_root @ (rows - sign * unit)
    return matrix - (sign * update).T @ update - jnp.diag(2 * sign * unit.sum(0))


def _eliminate(rows: Array) -> Array:
    """Cholesky elimination of ``rows`` [B, B + more, ...], for each index of any further axes.

    The first B columns hold a symmetric matrix A = L L', and the other columns any matrix C. The result holds L' and
    ``inverse(L) C`` in their places. A row that the earlier rows explain wholly becomes zero.
    """
    index = jnp.arange(len(rows)).reshape(-1, *[1] * (rows.ndim - 1))

    def step(column: Array, rows: Array) -> Array:
        pivot = rows[column, column]
        row = rows[column] * jnp.where(pivot > _LEAST_PIVOT, lax.rsqrt(pivot), 0)[None]
        below = rows - row[: len(rows), None] * row[None]
        return jnp.where(index == column, row[None], jnp.where(index > column, below, rows))

    return lax.fori_loop(0, len(rows), step, rows)
