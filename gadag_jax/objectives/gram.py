"""Second moments, on which the Gaussian objectives rest. The methods serve NumPy and JAX arrays alike.

A node's moments leave out the R rows in which it was set, and centre the rest anew. That is a correction of rank
R + 1 to the shared correlation matrix, so no node needs a matrix of its own.
"""

from typing import Any, NamedTuple

import numpy as np

from gadag_jax.objectives.base import Sample


class Gram(NamedTuple):
    """Z'Z / n for the standardised data Z, and what it takes to leave rows out of it."""

    correlation: Any  # [p, p]
    scale: Any  # [p] standard deviations
    n: Any  # [] rows
    kept: Any  # [p] rows that count for each node
    targeted: Any  # [rows with a target + 1, p] those rows of Z / sqrt(n), and a row of zeros
    left_out: Any  # [p, R] each node's rows of ``targeted``, padded with the row of zeros

    def rows(self, node: Any, index: Any) -> Any:
        """[len(index), p] these rows of the node's matrix."""
        return self._corrected(self.correlation[index], node, index, slice(None))

    def block(self, node: Any, index: Any) -> Any:
        """[len(index), len(index)] this block of the node's matrix."""
        return self._corrected(self.correlation[index[:, None], index], node, index, index)

    def diagonal(self, node: Any) -> Any:
        """The diagonal of the node's matrix: [p], or 1 without interventions."""
        if not self.left_out.shape[1]:
            return 1.0
        out = self.targeted[self.left_out[node]]
        return 1 - (out**2).sum(0) - out.sum(0) ** 2 / self.kept[node]

    def _corrected(self, shared: Any, node: Any, rows: Any, columns: Any) -> Any:
        if not self.left_out.shape[1]:
            return shared
        out = self.targeted[self.left_out[node]]
        left, right = out[:, rows], out[:, columns]
        return shared - left.T @ right - left.sum(0)[:, None] * right.sum(0) / self.kept[node]


def gram_of(sample: Sample) -> Gram:
    """The moments of a sample."""
    n, p = sample.values.shape
    has_target = ~sample.observed.all(1)
    was_set = ~sample.observed[has_target]
    most = int(was_set.sum(0).max())
    # A multiple of 8, so that bootstrap replicates share a few compiled programs.
    width = -(-most // 8) * 8
    targeted = np.zeros((n + 1 if most else 1, p))
    targeted[: len(was_set)] = sample.values[has_target] / sample.scale / np.sqrt(n)
    left_out = np.full((p, width), len(targeted) - 1)
    for node in np.flatnonzero(was_set.any(0)):
        rows = np.flatnonzero(was_set[:, node])
        left_out[node, : len(rows)] = rows
    kept = np.maximum(n - was_set.sum(0), 1).astype(float)
    return Gram(sample.correlation, sample.scale, np.float64(n), kept, targeted, left_out)
