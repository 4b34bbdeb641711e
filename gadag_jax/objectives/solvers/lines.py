"""Edge weights for the objectives that score whole sets of parents, such as ``mixed``. Axes: W candidates.

Such a score has no single coefficient for each edge, but a result needs one. An edge gets its least-squares slope where
a straight line describes it, and otherwise a measure of its strength.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from gadag_jax.objectives.base import Sample
from gadag_jax.objectives.solvers.tableau import floor_of

_LEAST_STRENGTH = 1e-6  # a weight of 0 means no edge, so a required parent needs more even if it explains nothing


class Lines(NamedTuple):
    """A node's least-squares fit on its parents."""

    slopes: Array  # [W] between standardised variables
    losses: Array  # [W] by how much the logarithm of the residual variance rises without each parent
    variance: Array  # [] of the residuals, in the sample's units


def least_squares(sample: Sample, node: Array, candidates: Array, chosen: Array) -> Lines:
    """Regress the node on the ``chosen`` [W] of its ``candidates`` [W], from the Gram matrix."""
    gram = sample.gram
    lines = regression(gram.block(node, candidates), chosen)
    return lines._replace(variance=lines.variance * gram.scale[node] ** 2 * gram.n / gram.kept[node])


def regression(moments: Array, chosen: Array) -> Lines:
    """Regress the last variable of the covariance ``moments`` [W + 1, W + 1] on the ``chosen`` [W] of the others."""
    floor = floor_of(moments)
    # The other candidates get rows of the identity, and so slopes of 0. A tiny ridge allows for collinear parents.
    among = jnp.where(chosen & chosen[:, None], moments[:-1, :-1], 0) + jnp.diag(jnp.where(chosen, floor, 1))
    cross = jnp.where(chosen, moments[-1, :-1], 0)
    inverse = jnp.linalg.inv(among)
    slopes = inverse @ cross
    variance = jnp.maximum(moments[-1, -1] - slopes @ cross, floor)
    return Lines(slopes, jnp.log1p(slopes**2 / jnp.diagonal(inverse) / variance), variance)


def weights_of(sample: Sample, node: Array, candidates: Array, lines: Lines, losses: Array) -> Array:
    """[W] the weights of parents without which the node's score rises by ``losses`` [W].

    An edge's *strength* is ``sqrt(1 - exp(-loss))``: the partial correlation at which a linear Gaussian edge would have
    the same loss. There are three cases:

    - If either end is a category, the weight is the strength.
    - Between numbers, it is the slope if the linear fit accounts for at least half of the loss.
    - Otherwise the edge is curved, and may have no slope at all. Its strength then serves as its standardised slope,
      with the sign of the linear fit.
    """
    gram = sample.gram
    losses = jnp.nan_to_num(losses) * gram.n / gram.kept[node]
    strengths = jnp.sqrt(jnp.maximum(-jnp.expm1(-losses), _LEAST_STRENGTH**2))
    is_straight = (lines.losses >= losses / 2) & (lines.slopes != 0)
    standardized = jnp.where(is_straight, lines.slopes, jnp.copysign(strengths, lines.slopes))
    at_category = sample.levels[node, 0] | sample.levels[candidates, 0]
    return jnp.where(at_category, strengths, standardized * gram.scale[node] / gram.scale[candidates])
