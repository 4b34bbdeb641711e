"""A table's values with linear adjustments, read in dense pieces, so that a sparse table is never dense as a whole.

Axes: n rows, p columns, c columns of a design.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from gadag_jax.data.values import dense, is_sparse

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Matrix: TypeAlias = "np.ndarray | csr_array"
CHUNK_CELLS = 2**24  # 128 MB


@dataclass(frozen=True, eq=False)
class Rows:
    """``values - design @ coefficients``. Centring, covariates and factors are all adjustments of this form."""

    values: Matrix  # [n, p]
    design: np.ndarray  # [n, c]
    coefficients: np.ndarray  # [c, p]
    dof_used: int = 0  # the degrees of freedom that they use, beside the mean's

    @staticmethod
    def centred(values: Matrix) -> "Rows":
        """The columns less their means."""
        n, p = values.shape
        return Rows(values, np.zeros((n, 0)), np.zeros((0, p))).recentred()

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape

    @cached_property
    def deviations(self) -> np.ndarray:
        """[p] the root mean squares of the columns."""
        return np.sqrt(sum(np.einsum("ij,ij->j", chunk, chunk) for _, chunk in self.chunks()) / self.shape[0])

    def block(self, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
        """These rows, as a new float64 array."""
        adjustment = np.dot(self.design[rows], self.coefficients)
        return np.subtract(dense(self.values[rows]), adjustment, out=adjustment)

    def chunks(self, cells: int = CHUNK_CELLS) -> Iterator[tuple[slice, np.ndarray]]:
        """All rows, in blocks of about so many cells at most. None is larger than the first."""
        n, p = self.shape
        height = -(-n // -(-n * p // cells)) if p else n
        for first in range(0, n, height):
            yield slice(first, first + height), self.block(slice(first, first + height))

    def products(self, design: Matrix) -> np.ndarray:
        """[c, p] ``design.T`` times the rows, which are not made dense for it."""
        return dense(design.T @ self.values) - design.T @ self.design @ self.coefficients

    def minus(self, design: np.ndarray, coefficients: np.ndarray, dof_used: int = 0) -> "Rows":
        """With a further adjustment, which takes ``dof_used`` degrees of freedom."""
        design, coefficients = np.hstack([self.design, design]), np.vstack([self.coefficients, coefficients])
        return Rows(self.values, design, coefficients, self.dof_used + dof_used)

    def recentred(self) -> "Rows":
        """Less the columns' means."""
        ones = np.ones((self.shape[0], 1))
        return self.minus(ones, self.products(ones) / len(ones))

    def take(self, rows: np.ndarray) -> "Rows":
        """These rows, centred anew."""
        return replace(self, values=self.values[rows], design=self.design[rows]).recentred()

    def select(self, columns: np.ndarray) -> "Rows":
        """These columns."""
        values = self.values[:, columns] if is_sparse(self.values) else np.take(self.values, columns, 1)
        chosen = replace(self, values=values, coefficients=self.coefficients[:, columns])
        if "deviations" in vars(self):
            vars(chosen)["deviations"] = self.deviations[columns]
        return chosen
