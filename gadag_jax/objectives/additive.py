"""An information criterion for curved edges: each node is a sum of smooth functions of its parents, plus noise.

A parent's curve combines the first ``degree`` of its B basis columns, of which the first is the straight line. The
line costs what an edge does under ``bic``, and further columns cost more. So each curve is as supple as the data can
pay for, and where all edges are straight the score is exactly ``bic``'s. Axes: n rows, r sources, K candidates.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from gadag_jax.objectives import bic, groups, nongaussian, starts
from gadag_jax.objectives.base import Fit, Sample, Start, Survey
from gadag_jax.objectives.batching import one_by_one

COLUMNS = 8  # B. With six, the misfit of strong sines and bumps is large enough to draw in false parents
_REACH = 2.0  # deviations: beyond them the bends level off, so that heavy tails do not take up all their freedom
_COLUMN_PRICE = 3.0  # in twice the log-likelihood, where chance gains 1. To bend at all costs log n more
_LEAST_NEW = 1e-4  # a column with a smaller share outside the earlier ones is empty, as for a variable of few values
_MOST_STORED = 2**26  # products among the columns; more are formed from the rows when needed
_LUCKY_ROWS = 2  # an edge must earn half of its price without its best rows
_GRID_POINTS = 48
# A step costs the square of K B, so working sets are kept tighter than under ``bic``.
_ROOM, _LEAST_WIDTH = 1.5, 16


class Basis(NamedTuple):
    """What ``prepare`` adds to the sample."""

    columns: Array  # [r, B, n] centred and orthonormal within a source
    products: Array | None  # [r, B, r, B] over all rows


class Detail(NamedTuple):
    """Of a fit, in the unit of the basis columns."""

    selection: groups.Selection
    residual: Array  # [n]


def basis_of(source: Array) -> Array:
    """[B, n] the source x, then the powers 2 to B of ``arctan(x / 2)``, made orthonormal in that sequence."""
    squashed = jnp.arctan(source / _REACH)

    def add(done: Array, power: Array) -> tuple[Array, None]:
        column = jnp.where(power == 1, source, squashed**power)
        length = jnp.linalg.norm(column)
        for _ in range(2):  # the second pass removes what rounding left
            column -= done @ column @ done
        left = jnp.linalg.norm(column)
        return done.at[power].set(jnp.where(left > _LEAST_NEW * length, column / left, 0)), None

    return lax.scan(add, jnp.zeros((COLUMNS + 1, len(source)), source.dtype), jnp.arange(COLUMNS + 1))[0][1:]


def prepare(sample: Sample) -> Sample:
    gram, sources = sample.gram, sample.gram.sources
    columns = jax.vmap(basis_of)(sample.values[:sources] / gram.scale[:sources, None])
    if len(gram.diagonals) > 1 or (sources * COLUMNS) ** 2 > _MOST_STORED:
        return sample._replace(extra=Basis(columns, None))
    # Only the search, which runs in float32, asks for the same products often enough to store them.
    single = columns.astype(jnp.float32)
    return sample._replace(extra=Basis(columns, jnp.tensordot(single, single, (2, 2))))


def solve(sample: Sample, node: Array, candidates: Array, penalty: Array, start: Array) -> Fit:
    """Stepwise selection among the start's parents, and then among all."""
    return _select(sample, node, candidates, penalty, (start == 0).astype(jnp.int32), jnp.int32(2))[1]


def survey(sample: Sample, node: Array, candidates: Array, count: Array, penalty: Array) -> Survey:
    """A toggle is one step: the other parents are re-fitted, but not chosen anew."""
    slots = jnp.arange(len(candidates), dtype=jnp.int32)
    nested, now = _select(sample, node, candidates, penalty, slots, count)
    changes = now.detail.selection.changes
    toggles = jnp.where(slots < count, changes[0], changes.min(0))
    return Survey(nested, sample.gram.freedom[node] / sample.gram.n * toggles, now)


def gains(sample: Sample, node: Array, candidates: Array, fit: Fit, penalty: Array) -> Array:
    """Exact for the candidates. The others' curves are fitted to the residual, which finds them without correlation."""
    gram, (found, residual) = sample.gram, fit.detail
    explained = jnp.cumsum((sample.extra.columns @ residual) ** 2, 1).T / found.variance
    # A source has less to add than its whole variance, if it resembles a parent or the node counts fewer rows.
    overlap = jnp.where(found.degree[:, None] > 0, gram.correlation[candidates] ** 2, 0).max(0)
    explained /= (gram.kept[node] / gram.n * jnp.maximum(1 - overlap, 0.05))[None]
    gain = jnp.max(-jnp.log1p(-jnp.minimum(explained, 0.999)) - _prices(sample, node, penalty)[1:], 0)
    exact = found.changes[0] - found.changes[1:].min(0)
    gain = gain.at[jnp.where(jnp.isfinite(exact), candidates, len(gain))].set(exact, mode="drop")
    return gram.freedom[node] / gram.n * gain


def prune(sample: Sample, node: Array, candidates: Array, fit: Fit, penalty: Array) -> Fit:
    """Drop the parents that owe their place to a row or two: a curve's loose end can reach any outlier."""
    found, steady = fit.detail.selection, _steady_gains(sample, node, candidates, fit.detail)
    paid = jnp.take_along_axis(_prices(sample, node, penalty), found.degree[None], 0)[0]
    stays = (found.degree > 0) & ((steady > paid / 2) | (penalty == 0))
    return solve(sample, node, candidates, jnp.where(stays, 0, jnp.full_like(penalty, jnp.inf)), fit.weights)


@one_by_one
def curves(sample: Sample, node: Array, candidates: Array, fit: Fit) -> tuple[Array, Array]:
    """[K, G] values of each candidate and [K, G] what it adds to the node there, both centred, in the sample's units.

    The points are rows of the table, spread evenly over the squashed scale on which the curves bend.
    """
    gram, values = sample.gram, sample.values[candidates]
    squashed = jnp.arctan(values / gram.scale[candidates, None] / _REACH)
    wanted = jnp.linspace(squashed.min(1), squashed.max(1), _GRID_POINTS)
    rows = lax.map(lambda point: jnp.argmin(jnp.abs(squashed - point[:, None]), 1), wanted).T
    pulls = _pulls(sample, candidates, fit.detail.selection) * gram.scale[node] * jnp.sqrt(gram.n)
    return jnp.take_along_axis(values, rows, 1), jnp.take_along_axis(pulls, rows, 1)


@one_by_one
def _select(
    sample: Sample, node: Array, candidates: Array, penalty: Array, stage: Array, count: Array
) -> tuple[Array, Fit]:
    """``groups.select`` on the node's moments. A weight is the curve's deviation over the source's, signed by trend."""
    gram, size = sample.gram, len(candidates) * COLUMNS
    columns, own = sample.extra.columns[candidates].reshape(size, -1), _own(sample, node)
    if sample.extra.products is None or sample.extra.products.dtype != columns.dtype:
        counted = _within(sample, node, columns)
        matrix = counted @ counted.T
    else:
        matrix = sample.extra.products[candidates[:, None], :, candidates].transpose(0, 2, 1, 3).reshape(size, size)
    empty = groups.Tableau(matrix, columns @ own, own @ own, jnp.zeros(len(candidates), jnp.int32))
    nested, found = groups.select(empty, _prices(sample, node, penalty), (gram.freedom[node] - 1) / 2, stage, count)

    strength = jnp.copysign(jnp.linalg.norm(found.coefficients, axis=1), found.coefficients[:, 0])
    weights = strength * gram.scale[node] / gram.scale[candidates]
    variance = found.variance * gram.scale[node] ** 2 * gram.n / gram.kept[node]
    detail = Detail(found, own - _within(sample, node, found.coefficients.ravel() @ columns))
    return bic.per_row(gram, node, nested), Fit(bic.per_row(gram, node, found.score), weights, variance, detail)


@one_by_one
def _steady_gains(sample: Sample, node: Array, candidates: Array, detail: Detail) -> Array:
    """[K] the share of the residual variance that each curve earns outside its best rows."""
    pulls = _within(sample, node, _pulls(sample, candidates, detail.selection))
    earned = pulls * (pulls + 2 * detail.residual) / detail.selection.variance
    for _ in range(_LUCKY_ROWS):
        earned = jnp.where(jnp.arange(earned.shape[1]) == earned.argmax(1)[:, None], 0, earned)
    return earned.sum(1)


def _prices(sample: Sample, node: Array, penalty: Array) -> Array:
    """[B + 1, len(penalty)] by degree, in the logarithm of the residual variance."""
    log_n, degree = jnp.log(sample.gram.n), jnp.arange(COLUMNS + 1, dtype=penalty.dtype)[:, None]
    bending = jnp.where(degree > 1, log_n + _COLUMN_PRICE * (degree - 1), 0)
    return jnp.where(degree > 0, penalty[None] * log_n + bending, 0) / sample.gram.freedom[node]


def _within(sample: Sample, node: Array, values: Array) -> Array:
    """[..., n] centred over the rows that count for the node, and 0 in the others."""
    if len(sample.gram.diagonals) == 1:
        return values
    counts = jnp.broadcast_to(sample.observed[node], values.shape)
    return jnp.where(counts, values - jnp.sum(values, -1, keepdims=True, where=counts) / sample.gram.kept[node], 0)


def _own(sample: Sample, node: Array) -> Array:
    """[n] the node, in the unit of the basis columns."""
    return _within(sample, node, sample.values[node] / (sample.gram.scale[node] * jnp.sqrt(sample.gram.n)))


def _pulls(sample: Sample, candidates: Array, found: groups.Selection) -> Array:
    """[K, n] what each candidate adds to the node."""
    return jnp.einsum("kb,kbn->kn", found.coefficients, sample.extra.columns[candidates])


def greedy_start(n: int, r: int, forest: bool) -> tuple[Start, ...]:
    """Correlations say little of curves, so no start that rests on them is worth more than the cheapest."""
    return (starts.greedy_order,)


def least_width(r: int) -> int:
    return _LEAST_WIDTH


def effort(r: int) -> float:
    """Curves show their direction, so the landscape is smoother than ``bic``'s; and a round costs far more."""
    return 0.6


ADDITIVE = bic.BIC._replace(
    name="additive",
    solve=solve,
    survey=survey,
    gains=gains,
    prune=prune,
    effort=effort,
    prepare=prepare,
    curves=curves,
    decisive=nongaussian.decisive,
    needs_rows=True,
    room=_ROOM,
    starts=greedy_start,
    least_width=least_width,
)
