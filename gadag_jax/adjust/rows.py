"""A table together with the linear adjustments that are to be subtracted from it, such as its means.

Subtracting them would make a sparse table dense. So they are stored beside the values, and applied only to the few rows
that are being read.

Axes: n rows, p columns, c columns of a design.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from gadag_jax.data.values import dense, is_sparse

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Matrix: TypeAlias = "np.ndarray | csr_array"
CHUNK_CELLS = 2**24  # the most values that are made dense at once, which take 128 MB
# A sparse column's sum of squares is computed as a difference of larger sums. If it is below this share of them, three
# digits or more have cancelled, and it is computed again from the dense column.
_CANCELLED = 1e-3


@dataclass(frozen=True, eq=False)
class Rows:
    """The table ``values - design @ coefficients``.

    Centring is an adjustment of this form, and so is the removal of covariates and of hidden factors.
    """

    values: Matrix  # [n, p]
    design: np.ndarray  # [n, c]
    coefficients: np.ndarray  # [c, p]
    dof_used: int = 0  # the degrees of freedom that the adjustments use, apart from the one for the mean
    weights: np.ndarray | None = None  # [n] how many cases each row stands for; None for one each

    @staticmethod
    def centred(values: Matrix, weights: np.ndarray | None = None) -> "Rows":
        """The columns less their means."""
        n, p = values.shape
        return Rows(values, np.zeros((n, 0)), np.zeros((0, p)), weights=weights).recentred()

    @property
    def cases(self) -> int:
        """The size of the sample: the sum of the weights, which is a whole number."""
        return self.shape[0] if self.weights is None else round(self.weights.sum())

    @property
    def frequencies(self) -> np.ndarray:
        """[n] the weights, or ones."""
        return np.ones(self.shape[0]) if self.weights is None else self.weights

    def weighted(self, matrix: Matrix) -> Matrix:
        """[n, c] each row of ``matrix`` times its weight."""
        if self.weights is None:
            return matrix
        product = matrix * self.weights[:, None]
        return product if isinstance(product, np.ndarray) else product.tocsr()

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape

    @cached_property
    def deviations(self) -> np.ndarray:
        """[p] the root mean squares of the columns."""
        squares = np.zeros(self.shape[1])
        from_dense = np.ones(self.shape[1], bool)
        if not isinstance(self.values, np.ndarray):
            # The squares of a sparse table are expanded, so that only its stored values have to be read.
            stored = np.square(self.values.data, dtype=float)
            if self.weights is not None:
                stored *= np.repeat(self.weights, np.diff(self.values.indptr))
            stored = np.bincount(self.values.indices, stored, self.shape[1])
            cross = self.weighted(self.design).T @ self.values + self.products(self.design)
            squares = stored - np.sum(self.coefficients * cross, 0)
            terms = stored + self.frequencies @ self.design**2 @ self.coefficients**2
            from_dense = squares <= _CANCELLED * terms
        rest = self if from_dense.all() else self.select(np.flatnonzero(from_dense))
        squares[from_dense] = sum(np.einsum("ij,ij->j", chunk, chunk) for chunk in rest.scaled_chunks())
        return np.sqrt(squares / self.cases)

    def block(self, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
        """These rows, as a new float64 array."""
        block = np.dot(-self.design[rows], self.coefficients)
        values = self.values[rows]
        if isinstance(values, np.ndarray):
            return np.add(block, values, out=block)
        # Each stored value is added at its place in the flattened block.
        starts = np.repeat(np.arange(len(block)) * block.shape[1], np.diff(values.indptr))
        block.ravel()[starts + values.indices] += values.data
        return block

    def chunks(self, cells: int = CHUNK_CELLS) -> Iterator[tuple[slice, np.ndarray]]:
        """All rows, in dense blocks of about ``cells`` values at most, with their slices. The first is the tallest."""
        n, p = self.shape
        count = max(math.ceil(n * p / cells), 1)
        height = math.ceil(n / count)
        for first in range(0, n, height):
            yield slice(first, first + height), self.block(slice(first, first + height))

    def scaled_chunks(self, cells: int = CHUNK_CELLS) -> Iterator[np.ndarray]:
        """The ``chunks`` with each row times the root of its weight, so that their products are weighted sums."""
        for rows, chunk in self.chunks(cells):
            if self.weights is not None:
                chunk *= np.sqrt(self.weights[rows, None])
            yield chunk

    def products(self, design: Matrix) -> np.ndarray:
        """[c, p] the weighted inner products of the ``design`` [n, c] with the columns. A sparse table stays sparse."""
        design = self.weighted(design)
        return dense(design.T @ self.values) - design.T @ self.design @ self.coefficients

    def times(self, matrix: Matrix) -> "Rows":
        """The table times the ``matrix`` [p, k]: k new columns, each a weighted sum of the present ones."""
        return replace(self, values=self.values @ matrix, coefficients=self.coefficients @ matrix)

    def beside(self, other: "Rows") -> "Rows":
        """These columns, and then those of the ``other`` table, which must have the same design."""
        coefficients = np.hstack([self.coefficients, other.coefficients])
        return replace(self, values=joined(self.values, other.values), coefficients=coefficients)

    def minus(self, design: Matrix, coefficients: np.ndarray, dof_used: int = 0) -> "Rows":
        """The table less ``design @ coefficients``, an adjustment that uses ``dof_used`` degrees of freedom."""
        # A sparse design may have thousands of columns, and would be large if it were stored dense. So it is subtracted
        # at once where that costs no memory.
        if is_sparse(design) and not is_sparse(self.values):
            return replace(self, values=self.values - design @ coefficients, dof_used=self.dof_used + dof_used)
        design = np.hstack([self.design, dense(design)])
        coefficients = np.vstack([self.coefficients, coefficients])
        return Rows(self.values, design, coefficients, self.dof_used + dof_used, self.weights)

    def recentred(self) -> "Rows":
        """The table less its columns' present means."""
        ones = np.ones((self.shape[0], 1))
        return self.minus(ones, self.products(ones) / self.cases)

    def take(self, rows: np.ndarray, weights: np.ndarray | None = None) -> "Rows":
        """These rows with new ``weights``, or as one case each, centred anew."""
        return replace(self, values=self.values[rows], design=self.design[rows], weights=weights).recentred()

    def select(self, columns: np.ndarray) -> "Rows":
        """These columns."""
        values = self.values[:, columns] if is_sparse(self.values) else np.take(self.values, columns, 1)
        chosen = replace(self, values=values, coefficients=self.coefficients[:, columns])
        if "deviations" in vars(self):  # they have been computed, and need not be again
            vars(chosen)["deviations"] = self.deviations[columns]
        return chosen


def joined(left: Matrix, right: Matrix) -> Matrix:
    """Two tables side by side: dense if at least half of the columns are, and else sparse."""
    from scipy import sparse

    sparse_columns = sum(part.shape[1] for part in (left, right) if is_sparse(part))
    if 2 * sparse_columns <= left.shape[1] + right.shape[1]:
        return np.hstack([dense(left), dense(right)])
    return sparse.hstack([sparse.csr_array(left), sparse.csr_array(right)], "csr")
