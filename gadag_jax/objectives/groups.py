"""Stepwise selection for one node among K candidates that each bring a group of B columns.

A candidate's ``degree`` is how many of its columns are in, always the first ones: 0 leaves it out. A step changes one
candidate's degree and re-fits all others, by one block pivot of the sweep operator. The score is the logarithm of the
residual variance plus each candidate's price at its degree.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from gadag_jax.objectives.pivoting import floor_of, most_urgent

_LEAST_GAIN = 1e-5  # a smaller one may be rounding, and stepping for it could go in circles
_LEAST_PIVOT = 1e-4  # a column that the others explain better than this stays out, so that the tableau keeps its digits
_STEPS_PER_CANDIDATE = 6  # a bound that only rounding can reach


class Tableau(NamedTuple):
    """Second moments, swept on the columns that are in."""

    matrix: Array  # [K B, K B] among the columns
    cross: Array  # [K B] the coefficient of a column that is in; for the others, the covariance with the residual
    variance: Array  # [] of the residual
    degree: Array  # [K]


class Selection(NamedTuple):
    """A choice of degrees that no single step improves."""

    score: Array  # []
    variance: Array  # [] of the residual
    degree: Array  # [K]
    coefficients: Array  # [K, B]
    changes: Array  # [B + 1, K] of the score, if just this candidate took this degree


def select(empty: Tableau, prices: Array, most_columns: Array, stage: Array, count: Array) -> tuple[Array, Selection]:
    """Admit the candidates stage by stage, and after each stage take the best step until none pays.

    ``prices`` is [B + 1, K], by degree, and ``stage`` [K] counts from 0. The result is the scores [K + 1] after 0, 1,
    ..., K stages, and the selection after ``count`` of them.
    """
    size = len(stage)
    # A candidate whose first column is free must come in, however little it explains.
    bonus = jnp.zeros_like(prices).at[1:].set(jnp.where(prices[1] == 0, 1.0, 0.0).astype(prices.dtype))

    def step(carry: tuple) -> tuple:
        tableau, level, nested, kept, steps = carry
        found = _selection(tableau, prices, most_columns)
        nested = jnp.where(jnp.arange(size + 1) >= level, found.score, nested)
        kept = jax.tree.map(lambda new, old: jnp.where(level <= count, new, old), found, kept)
        merit = bonus - _at(bonus, tableau.degree) - found.changes - _LEAST_GAIN
        level = jnp.maximum(level, jnp.min(jnp.where(merit.max(0) > 0, stage + 1, size + 1)))
        slot, due = most_urgent(jnp.where(stage < level, merit.max(0), 0))
        degree = jnp.where(due, most_urgent(merit[:, slot])[0], tableau.degree[slot])
        return _pivot(tableau, slot, degree), level, nested, kept, steps + 1

    zero = jnp.zeros_like(empty.variance)
    blank = Selection(zero, zero, empty.degree, jnp.zeros_like(prices[1:].T), jnp.zeros_like(prices))
    first = (empty, jnp.int32(0), jnp.zeros(size + 1, prices.dtype), blank, 0)
    most_steps = _STEPS_PER_CANDIDATE * size
    return lax.while_loop(lambda carry: (carry[1] <= size) & (carry[4] <= most_steps), step, first)[2:4]


def _selection(tableau: Tableau, prices: Array, most_columns: Array) -> Selection:
    """The tableau's score, and that of every step from it."""
    width, size = len(prices) - 1, len(tableau.degree)
    slots, degrees = jnp.arange(size), jnp.arange(width + 1, dtype=jnp.int32)[:, None]
    blocks = tableau.matrix.reshape(size, width, size, width)[slots, :, slots].transpose(1, 2, 0)  # [B, B, K]
    cross, inside = tableau.cross.reshape(size, width).T, degrees[:-1] < tableau.degree[None]  # [B, K]

    # Columns come in from first to last and go out from last to first. One elimination prices both.
    entering = jnp.where(inside[:, None], 0, jnp.concatenate([blocks, cross[:, None]], 1))
    leaving = jnp.where(inside[:, None], jnp.concatenate([-blocks[:, ::-1], cross[:, None]], 1), 0)[::-1]
    factor = _eliminate(jnp.concatenate([entering, leaving], 2))
    explained, lost = factor[:, -1, :size] ** 2, factor[::-1, -1, size:] ** 2
    redundant = ~inside & (jnp.diagonal(factor[:, :-1, :size]).T == 0)
    holds = (degrees > degrees[:-1].T)[..., None]  # [B + 1, B, 1] whether a degree includes a column
    variance = tableau.variance + jnp.sum(jnp.where(holds, -explained[None], lost[None]), 1)

    floor, paid = floor_of(prices), _at(prices, tableau.degree)
    present = jnp.maximum(tableau.variance, floor)
    changes = jnp.log(jnp.maximum(variance, floor) / present) + prices - paid
    crowded = (degrees + tableau.degree.sum() - tableau.degree[None] > most_columns) & (prices > 0)
    barred = jnp.any(holds & redundant[None], 1) | (crowded & (degrees > tableau.degree[None]))
    changes = jnp.where(degrees == tableau.degree[None], 0, jnp.where(barred, jnp.inf, changes))
    return Selection(jnp.log(present) + paid.sum(), present, tableau.degree, jnp.where(inside, cross, 0).T, changes)


def _pivot(tableau: Tableau, slot: Array, degree: Array) -> Tableau:
    """Give the candidate this degree, as one update of rank B."""
    matrix, cross, variance, degrees = tableau
    width = len(cross) // len(degrees)
    columns, first = jnp.arange(width, dtype=jnp.int32), slot * width
    moves = (columns < degree) != (columns < degrees[slot])
    sign = jnp.where(degree > degrees[slot], 1, -1).astype(matrix.dtype)
    rows = jnp.where(moves[:, None], lax.dynamic_slice_in_dim(matrix, first, width), 0)
    block = sign * lax.dynamic_slice_in_dim(rows, first, width, 1)
    whiten = _eliminate(jnp.concatenate([block, jnp.eye(width, dtype=matrix.dtype)], 1))[:, width:]
    unit = (moves[:, None] & (jnp.arange(len(cross))[None] == (first + columns)[:, None])).astype(matrix.dtype)
    update, explained = whiten @ (rows - sign * unit), whiten @ lax.dynamic_slice_in_dim(cross, first, width)
    return Tableau(
        matrix - (sign * update).T @ update - jnp.diag(2 * sign * unit.sum(0)),
        cross - sign * explained @ update,
        variance - sign * explained @ explained,
        degrees.at[slot].set(degree),
    )


def _eliminate(rows: Array) -> Array:
    """[B, B + more, ...] from ``[A, C]`` to ``[L', inverse(L) C]``, where A = L L'. A redundant row becomes zero."""
    index = jnp.arange(len(rows)).reshape(-1, *[1] * (rows.ndim - 1))

    def step(column: Array, rows: Array) -> Array:
        pivot = rows[column, column]
        row = rows[column] * jnp.where(pivot > _LEAST_PIVOT, lax.rsqrt(pivot), 0)[None]
        below = rows - row[: len(rows), None] * row[None]
        return jnp.where(index == column, row[None], jnp.where(index > column, below, rows))

    return lax.fori_loop(0, len(rows), step, rows)


def _at(table: Array, degree: Array) -> Array:
    """[1, K] each candidate's entry of ``table`` [B + 1, K]."""
    return jnp.take_along_axis(table, degree[None], 0)
