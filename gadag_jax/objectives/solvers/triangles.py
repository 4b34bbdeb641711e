"""Least squares on just those weights that an order allows, which halves Algorithm 1's work.

If rows and columns are arranged as in the order, the allowed weights form a lower triangle. It is cut into a few bands
of rows. A band needs only the columns up to its last row, and only that corner of the covariance matrix. The bands'
weights are laid end to end, so that the solver sees one long row. Axes: B orders, r sources, M weights in all bands.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gadag_jax.objectives.tuning import Smooth

# Four bands take 15/32 of the multiplications of the full product, and the limit for many bands is a third. But more
# bands would make each product too small to be quick.
_BANDS = 4
_LEAST_BAND = 16  # rows in a band, so that a small graph's products do not become too small either


def in_triangles(smooth: Smooth, penalty: Array, orders: Array) -> tuple[Smooth, Array]:
    """Restate the loss and the ``penalty`` [B, r, r] for the banded weights [B, 1, M] of the ``orders`` [B, r]."""
    covariance = smooth.covariance
    assert covariance is not None
    count, r = orders.shape
    height = max(math.ceil(r / _BANDS), _LEAST_BAND)
    bands = [(max(end - height, 0), end) for end in range(r, 0, -height)]  # each one's first row, and the row after it
    band_ends = np.cumsum([(end - first) * end for first, end in bands])

    def end_to_end(parts: list[Array]) -> Array:
        return jnp.concatenate([part.reshape(count, 1, -1) for part in parts], axis=-1)

    def banded(matrices: Array) -> Array:
        return end_to_end([matrices[:, first:end, :end] for first, end in bands])

    def arranged(matrices: Array) -> Array:
        return jax.vmap(lambda matrix, order: matrix[order][:, order])(matrices, orders)

    covariances = arranged(jnp.broadcast_to(covariance, penalty.shape))
    corners = [covariances[:, :end, :end] for _, end in bands]
    with_targets = banded(covariances)  # [B, 1, M] the covariance of each weight's source with its target

    def gradient(weights: Array) -> Array:
        parts = zip(jnp.split(weights, band_ends[:-1], axis=-1), corners, strict=True)
        products = [part.reshape(count, -1, corner.shape[1]) @ corner for part, corner in parts]
        return 2 * (end_to_end(products) - with_targets)

    def loss(weights: Array) -> Array:
        return jnp.trace(covariance) + jnp.sum((gradient(weights) / 2 - with_targets) * weights, axis=(1, 2))

    return Smooth(loss, gradient, smooth.lipschitz), banded(arranged(penalty))
