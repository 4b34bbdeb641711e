"""An information criterion for tables of numbers and categories.

A category of L levels stands for L - 1 contrasts, as a parent and as a child, and all columns are scored as if they
were jointly Gaussian (the degenerate Gaussian score of Andrews, Ramsey and Cooper, 2019). An edge brings in all its
coefficients at once, and between numbers it costs what it does under ``bic``.

A number may also depend on its parents through *further terms*. These are the *bends* of a numeric parent, which are
its nonlinear basis columns, and interactions of two parents, such as a slope that differs by group. Such a term must
gain more than its price plus the gain of the parent's linear term (alone or given the other parents, whichever is
larger), and only the excess counts. So these terms find the edges that a line misses, as in a U-shape, and leave the
scores of other edges unchanged. Without that rule, a reversed linear edge between skewed numbers would look curved,
and the bends of any variable that resembles a parent could replace that parent's own.

A table of categories alone is better served by ``contingency``. Axes: n rows, p nodes, C columns of all nodes,
K candidates, T = K + PAIRS further terms, W columns in one regression.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from gadag_jax.compute.batches import one_by_one
from gadag_jax.objectives.base import Sample
from gadag_jax.objectives.scores import tables
from gadag_jax.objectives.scores.expanded import COEFFICIENT_PRICE
from gadag_jax.objectives.solvers.lines import Lines
from gadag_jax.objectives.solvers.pairs import PAIRS, features_of
from gadag_jax.objectives.solvers.tableau import floor_of

_BENDS = 3  # columns: the powers 2 to 4 of a squashed number, which follow a curve with up to three turns
_REACH = 2.0  # standard deviations. Beyond them the bends level off, so that an outlier cannot look like a curve
_JITTER = 1e-3  # the share of noise in a column's variance. It keeps the score finite if one category fixes another
# A level is rare if it has fewer rows than about this times sqrt(n). Two levels that each occur once would correlate
# perfectly if they fell in the same row. So the contrast of a rare level is treated as noisy, and such a coincidence
# gains about what it would in a contingency table. Three simulations with many rare levels have 14 wrong edges, 16
# without this rule, and 29 with a factor of 2.
_RARE = 0.5
_MOST_STORED = 2**25  # inner products of columns, or 256 MB. If there are more, each regression computes its own
_LEAST_WIDTH = 24  # columns to which a regression is padded: enough for five numbers with their bends
_WIDTH_STEP = 3  # the factor from each padded width to the next. It is large since each width must be compiled
# This is added to a node's score if its parents have more columns than half the degrees of freedom. It rules out such
# sets, since they can fit almost perfectly by chance.
_OVERFULL = 100.0


class Columns(NamedTuple):
    """All columns that a regression may use: the numbers, then the contrasts, the bends, and the interactions."""

    rows: Array  # [C, n] centred, and times the root of the row's share of all cases. No column is longer than 1
    products: Array | None  # [C, C] their inner products, or None if those would take too much memory
    jitter: Array  # [C] what is added to each column's variance, as if it held independent noise
    first: Array  # [p] where each node's number or first contrast stands
    size: Array  # [p] how many columns follow from there


def prepare(sample: Sample) -> Sample:
    """Add the ``Columns`` and empty tables of scores to the sample."""
    sample = tables.with_empty_tables(sample)
    p, height = sample.raw.shape
    is_category = sample.levels[:, 0]
    pairs = sample.extra.pairs
    contrast_counts = jnp.maximum(sample.levels.sum(1, dtype=jnp.int32) - 1, 0)
    contrasts, contrast_jitter = _contrasts(sample, contrast_counts)

    numbers = sample.values / sample.gram.scale[:, None]
    bends = jnp.arctan(numbers[:, None] / _REACH) ** jnp.arange(2, 2 + _BENDS)[:, None]
    features = features_of(sample)
    interactions = features[pairs].prod(2)
    further = jnp.vstack([bends.reshape(-1, height), interactions.reshape(-1, height)])
    root = jnp.sqrt(sample.frequencies / sample.gram.n)
    further = (further - (further @ root**2)[:, None]) * root
    further /= jnp.maximum(jnp.linalg.norm(further, axis=1, keepdims=True), floor_of(further))

    adjusted = jnp.vstack([contrasts * root, further])
    if len(sample.design):  # regress the covariates out. That has been done to the numbers already
        design = (sample.design - (sample.design @ root**2)[:, None]) * root
        adjusted -= adjusted @ jnp.linalg.pinv(design) @ design
    rows = jnp.vstack([numbers * root, adjusted])
    first_contrast = p + jnp.cumsum(contrast_counts) - contrast_counts
    jitter = jnp.concatenate([jnp.full(p, floor_of(rows)), contrast_jitter, jnp.full(len(further), _JITTER)])
    columns = Columns(
        rows=rows,
        products=rows @ rows.T if len(rows) ** 2 <= _MOST_STORED else None,
        jitter=jitter.astype(rows.dtype),
        first=jnp.where(is_category, first_contrast, jnp.arange(p)).astype(jnp.int32),
        size=jnp.where(is_category, contrast_counts, 1),
    )
    return sample._replace(extra=sample.extra._replace(data=columns))


def _contrasts(sample: Sample, counts: Array) -> tuple[Array, Array]:
    """The Helmert contrasts [L, n] of all categories, of which each node has ``counts`` [p], and their jitters [L].

    Each contrast compares a level with all earlier ones, so a node's contrasts are orthogonal. They are scaled so that
    variance and jitter sum to 1.
    """
    node, place, is_real = _laid_end_to_end(counts, int(sample.level_room))
    codes = sample.raw[node]
    level = place[:, None] + 1
    at = (codes == level) & is_real[:, None]
    up_to = (codes <= level) & is_real[:, None]
    size = at @ sample.frequencies
    share = size / jnp.maximum(up_to @ sample.frequencies, floor_of(size))
    squares = size * (1 - share)
    blurred = jnp.maximum(squares, _RARE * jnp.sqrt(sample.gram.n)) / (1 - _JITTER)
    return (at - share[:, None] * up_to) * jnp.sqrt(sample.gram.n / blurred)[:, None], 1 - squares / blurred


def set_score(sample: Sample, node: Array, candidates: Array, chosen: Array) -> Array:
    """The node's score with the ``chosen`` [K] of its ``candidates`` [K] as parents, without the edges' prices."""
    return _regression(sample, node, candidates, chosen)[0]


@one_by_one
def fit_lines(sample: Sample, node: Array, candidates: Array, chosen: Array) -> Lines:
    """The node's linear fit on those parents, from which the edges get their weights."""
    return _regression(sample, node, candidates, chosen)[1]


class _Groups(NamedTuple):
    """The columns of one regression, in K + T + 1 groups: the parents', the further terms', and the node's own."""

    first: Array  # each group's first column
    size: Array  # 0 for a group that is left out
    term_parents: Array  # [T, K] True at the parents that each further term is made of


def _regression(sample: Sample, node: Array, candidates: Array, chosen: Array) -> tuple[Array, Lines]:
    """The score, and the fit without further terms. It runs at the least padded width that holds all the columns."""
    groups = _groups(sample, node, candidates, chosen)
    most_per_node = max(sample.levels.shape[1] - 1, 1 + _BENDS)
    most = min((len(candidates) + 1) * most_per_node + PAIRS, len(sample.extra.data.rows))
    widths = [min(_LEAST_WIDTH, most)]
    while widths[-1] < most:
        widths.append(min(_WIDTH_STEP * widths[-1], most))
    narrowest = jnp.sum(groups.size.sum() > jnp.array(widths))
    return lax.switch(narrowest, [partial(_regression_of_width, sample, node, groups, width) for width in widths])


def _groups(sample: Sample, node: Array, candidates: Array, chosen: Array) -> _Groups:
    """Where the columns of this regression stand among all ``Columns``. Only a number gets further terms."""
    columns = sample.extra.data
    is_number = ~sample.levels[:, 0]
    first_product = len(columns.rows) - PAIRS * len(is_number)
    first_bend = first_product - _BENDS * len(is_number)
    # [PAIRS, 2, K] True where a member of one of the node's pairs is a parent
    in_pair = (sample.extra.pairs[node][..., None] == candidates) & chosen
    first = [
        columns.first[candidates],
        first_bend + _BENDS * candidates,
        first_product + PAIRS * node + jnp.arange(PAIRS),
        columns.first[node, None],
    ]
    size = [
        columns.size[candidates] * chosen,
        _BENDS * (chosen & is_number[candidates] & is_number[node]),
        in_pair.any(2).all(1) & is_number[node],
        columns.size[node, None],
    ]
    term_parents = jnp.vstack([jnp.eye(len(candidates), dtype=bool), in_pair.any(1)]) & is_number[candidates]
    return _Groups(jnp.concatenate(first), jnp.concatenate(size), term_parents)


def _regression_of_width(sample: Sample, node: Array, groups: _Groups, width: int) -> tuple[Array, Lines]:
    """``_regression`` with the columns padded to ``width``.

    All comes from one Cholesky factor of their covariances. The square of its entry [i, j] is the variance of column i
    that column j explains beyond the columns before j. The square of [i, i] is the residual variance of column i.
    """
    gram = sample.gram
    terms, slots = groups.term_parents.shape
    freedom = gram.freedom[node]
    group, place, is_real = _laid_end_to_end(groups.size, width)
    moments = _moments(sample, node, groups.first[group] + place, is_real)
    factor = jnp.linalg.cholesky(moments)
    is_parent = is_real & (group < slots)
    is_own = is_real & (group == slots + terms)
    starts = jnp.cumsum(groups.size) - groups.size

    # The linear fit of the node's first column, which for a number is its only one.
    added = factor[starts[-1]]
    variance = jnp.sum(jnp.where(is_parent, 0, added**2))
    inverse = is_parent[:, None] * solve_triangular(factor, jnp.eye(width, dtype=factor.dtype), lower=True)
    of_parents = inverse[:, starts[:slots]] * (groups.size[:slots] > 0)
    slopes = added @ of_parents
    line_losses = jnp.log1p(slopes**2 / jnp.maximum(jnp.sum(of_parents**2, 0), 1e-30) / variance)

    # A further term is used if it gains more than its price, which includes the gain of its weakest parent's line.
    explained = ((group == slots + jnp.arange(terms)[:, None]) & is_real) @ added**2  # [T]
    variances = jnp.diagonal(moments)[starts]
    gains_alone = -jnp.log1p(-(moments[starts[-1], starts[:slots]] ** 2) / (variances[-1] * variances[:slots]))
    weakest_line = jnp.min(jnp.where(groups.term_parents, jnp.maximum(line_losses, gains_alone), jnp.inf), 1)
    term_prices = (jnp.log(gram.n) + COEFFICIENT_PRICE * groups.size[slots:-1]) / freedom
    term_prices += jnp.where(jnp.isfinite(weakest_line), weakest_line, 0)
    pays = -jnp.log1p(-explained / variance) > term_prices

    # The misfit is the log of a number's residual variance, or the log determinant of a category's residual covariance.
    residual_variance = jnp.maximum(variance - jnp.sum(explained, where=pays), floor_of(factor))
    number_misfit = jnp.log(residual_variance) + jnp.sum(term_prices, where=pays)
    category_misfit = 2 * jnp.sum(jnp.log(jnp.diagonal(factor)), where=is_own)
    misfit = jnp.where(sample.levels[node, 0], category_misfit, number_misfit)

    # An edge's own price covers its first coefficient, so only the others are charged here.
    further_coefficients = jnp.sum(jnp.maximum(groups.size[:slots] * groups.size[-1] - 1, 0))
    score = (freedom * misfit + COEFFICIENT_PRICE * further_coefficients) / gram.n
    score += _OVERFULL * (is_parent.sum() > jnp.maximum((freedom - 1) / 2, 0))
    return score.astype(factor.dtype), Lines(slopes, line_losses, variance * gram.scale[node] ** 2)


def _moments(sample: Sample, node: Array, index: Array, is_real: Array) -> Array:
    """[W, W] the covariances of the columns ``index`` [W] in the rows that count. Padding gets the identity."""
    gram = sample.gram
    columns = sample.extra.data

    def from_rows() -> Array:
        counted = columns.rows[index] * sample.observed[node]
        totals = counted @ jnp.sqrt(sample.frequencies / gram.kept[node])
        return (counted @ counted.T - jnp.outer(totals, totals)) * gram.n / gram.kept[node]

    if columns.products is None:
        moments = from_rows()
    else:
        moments = lax.cond(gram.group[node] > 0, from_rows, lambda: columns.products[index[:, None], index])
    return jnp.where(is_real & is_real[:, None], moments, 0) + jnp.diag(jnp.where(is_real, columns.jitter[index], 1))


def _laid_end_to_end(counts: Array, length: int) -> tuple[Array, Array, Array]:
    """Index the concatenation of lists that have these ``counts`` of items, padded to ``length``.

    It returns three arrays [length]: each item's list, its position in that list, and a mask that is False at padding.
    """
    item = jnp.arange(length)
    ends = jnp.cumsum(counts)
    owner = jnp.sum(item[:, None] >= ends[:-1], 1)
    return owner, item - (ends - counts)[owner], item < ends[-1]


MIXED = tables.objective("mixed", set_score, fit_lines)._replace(prepare=prepare, takes_categories=True)
