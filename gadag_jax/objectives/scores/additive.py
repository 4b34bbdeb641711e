"""An information criterion for curved edges: each node is a sum of smooth functions of its parents, plus noise.

Each parent is expanded into B basis columns: the parent itself, and B - 1 nonlinear functions of it. Its curve is a
weighted sum of the first few of these, and their number is the curve's ``degree``. Degree 1 is a straight line, and
costs what an edge does under ``bic``. Each further column costs more. So the criterion also chooses how flexible each
curve is, and where all edges are straight the score is exactly ``bic``'s.

This file has the basis, the pruning and the curves of a result. ``expanded`` has the functions that the search calls.

Axes: n rows, r sources, K candidates, B basis columns, G points on a curve.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from gadag_jax.compute.batches import one_by_one
from gadag_jax.objectives import starts
from gadag_jax.objectives.base import Fit, Sample
from gadag_jax.objectives.scores import bic, expanded
from gadag_jax.objectives.solvers import groups
from gadag_jax.objectives.solvers.tableau import floor_of
from gadag_jax.objectives.starts import Start

COLUMNS = 8  # B. With six, the misfit of strong sines and bumps is large enough to draw in false parents
# The nonlinear columns level off beyond this many standard deviations, within which about 95% of Gaussian values lie.
# So a few extreme rows do not shape a curve. Under t(3) noise, 8 does a little worse.
_REACH = 2.0
# A basis column is set to 0 if less than this share of its length is orthogonal to the earlier columns. That happens
# to a variable with few distinct values.
_LEAST_NEW = 1e-4
# An edge is pruned unless it gains half of its price without this many of its most favourable rows. A curve has two
# ends, and each can bend to fit one outlier. Three simulations with t(3) noise have 8 wrong edges, and 22 with 0 here.
_TRIMMED_ROWS = 2
_GRID_POINTS = 48  # G, the points at which a result stores each curve: six for each of its coefficients
# A node's candidates for each of its parents, which is half as many as under ``bic``. The spare candidates are mostly
# other parents of the node's children, which it needs when an edge is reversed. A curve shows its direction, so fewer
# edges have to be reversed.
_ROOM = 1.5


def basis_of(source: Array, roots: Array) -> Array:
    """[B, n] the source x, then the powers 2 to B of ``arctan(x / 2)``, made orthonormal.

    Each row of the table is multiplied by the square root of its weight, which ``roots`` [n] gives.
    """
    squashed = jnp.arctan(source / _REACH)

    def add_column(basis: Array, power: Array) -> tuple[Array, None]:
        """One step of Gram-Schmidt."""
        column = jnp.where(power == 1, source, squashed**power) * roots
        length = jnp.linalg.norm(column)
        for _ in range(2):  # the second pass removes what rounding left
            column -= basis @ column @ basis
        new_length = jnp.linalg.norm(column)
        return basis.at[power].set(jnp.where(new_length > _LEAST_NEW * length, column / new_length, 0)), None

    empty = jnp.zeros((COLUMNS + 1, len(source)), source.dtype)
    basis, _ = lax.scan(add_column, empty, jnp.arange(COLUMNS + 1))
    return basis[1:]  # power 0 is the constant, which only served to centre the others


def prepare(sample: Sample) -> Sample:
    """Add the sources' basis columns and their inner products to the sample."""
    gram = sample.gram
    values = sample.values / gram.scale[:, None]
    roots = jnp.sqrt(sample.frequencies)
    sources = jax.vmap(basis_of, (0, None))(values[: gram.sources], roots)
    return sample._replace(extra=expanded.columns_of(sample, sources, values * roots / jnp.sqrt(gram.n)))


def prune(sample: Sample, node: Array, candidates: Array, fit: Fit, penalty: Array) -> Fit:
    """Drop the parents whose gain comes from a row or two, since the end of a flexible curve can fit any outlier."""
    degree = fit.detail.degree
    paid = groups.at_degrees(expanded.prices_of(sample, node, penalty), degree)
    earns_half = _trimmed_gains(sample, node, candidates, fit.detail) > paid / 2
    stays = (degree > 0) & (earns_half | (penalty == 0))
    # The parents that stay are refitted without a price, and all other candidates are forbidden.
    free = jnp.where(stays, 0, jnp.full_like(penalty, jnp.inf))
    return expanded.solve(sample, node, candidates, free, fit.weights)


@one_by_one
def curves(sample: Sample, node: Array, candidates: Array, fit: Fit) -> tuple[Array, Array]:
    """Each candidate's fitted curve: [K, G] values of the candidate, and [K, G] what it adds to the node at those.

    Both are centred, and in the sample's units. The G points are values that occur in the table. They are the nearest
    ones to an even grid in ``arctan(x / 2)``, and so lie closest together where the curves can bend most.
    """
    gram = sample.gram
    values = sample.values[candidates]
    squashed = jnp.arctan(values / gram.scale[candidates, None] / _REACH)
    wanted = jnp.linspace(squashed.min(1), squashed.max(1), _GRID_POINTS)
    squashed = jnp.where(sample.frequencies > 0, squashed, jnp.inf)  # a row without weight is never the nearest
    rows = lax.map(lambda point: jnp.argmin(jnp.abs(squashed - point[:, None]), 1), wanted).T
    added = _added(sample, candidates, fit.detail) * gram.scale[node] / jnp.sqrt(sample.frequencies)
    return jnp.take_along_axis(values, rows, 1), jnp.take_along_axis(added, rows, 1)


@one_by_one
def _trimmed_gains(sample: Sample, node: Array, candidates: Array, found: groups.Selection) -> Array:
    """[K] the share by which the residual variance would rise without each curve, apart from its best few cases.

    The ``_TRIMMED_ROWS`` cases in which the curve gains most are left out. The other curves are not refitted.
    """
    gram = sample.gram
    added = expanded.within(sample, node, _added(sample, candidates, found))
    residual = expanded.within(sample, node, sample.values[node] * jnp.sqrt(sample.frequencies) / gram.scale[node])
    residual -= added.sum(0)
    # Without a curve, a row's squared residual would rise by (residual + added)^2 - residual^2.
    earned = added * (added + 2 * residual) / jnp.maximum(found.variance, floor_of(added))
    by_case = earned / jnp.where(sample.frequencies > 0, sample.frequencies, 1)
    cases = jnp.broadcast_to(sample.frequencies, earned.shape)
    for _ in range(_TRIMMED_ROWS):
        best = jnp.argmax(by_case * (cases > 0), 1)
        cases = jnp.maximum(cases - (jnp.arange(earned.shape[1]) == best[:, None]), 0)
    return jnp.sum(by_case * cases, 1) / gram.kept[node]


def _added(sample: Sample, candidates: Array, found: groups.Selection) -> Array:
    """[K, n] what each candidate adds to the standardised node, times the root of each row's weight."""
    columns = sample.extra.sources[candidates]
    return jnp.einsum("kb,kbn->kn", found.coefficients, columns) * jnp.sqrt(sample.gram.n)


def _starts(n: int, r: int, forest: bool) -> tuple[Start, ...]:
    """Only the cheapest starting order: the others rest on correlations, which say little about curves."""
    return (starts.greedy_order,)


def _least_width(r: int) -> int:
    """The final solve starts with half as many candidates as under ``bic``, since a step takes (K B)^2 operations."""
    return 16


def _effort(r: int) -> float:
    """Fewer rounds than under ``bic``, as each costs far more. Four times as many hardly helped on a large network."""
    return 0.6


ADDITIVE = bic.BIC._replace(
    name="additive",
    solve=expanded.solve,
    survey=expanded.survey,
    gains=expanded.gains,
    prune=prune,
    refit=None,
    prepare=prepare,
    needs_rows=True,
    weighs_rows=True,
    starts=_starts,
    effort=_effort,
    room=_ROOM,
    least_width=_least_width,
    decisive=bic.decisive,
    curves=curves,
)
