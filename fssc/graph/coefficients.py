"""Low-rank, sparse and dense representations of the n×n coefficient matrix C, with a common interface.

Column j of C holds the weights with which the samples reconstruct sample j.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

Index = slice | np.ndarray


@dataclass(frozen=True)
class LowRankCoefficients:
    """C = left · rightᵀ, with the diagonal set to 0 if `has_zero_diagonal`. `right` is None if it equals `left`."""

    left: np.ndarray
    right: np.ndarray | None = None
    has_zero_diagonal: bool = False

    @property
    def n_samples(self) -> int:
        return len(self.left)

    @property
    def transposed(self) -> LowRankCoefficients:
        return self if self.right is None else replace(self, left=self.right, right=self.left)

    def as_float32(self) -> LowRankCoefficients:
        """Return the matrix in float32, which is precise enough to rank entries and twice as fast."""
        right = None if self.right is None else self.right.astype(np.float32, copy=False)
        return replace(self, left=self.left.astype(np.float32, copy=False), right=right)

    def compute_columns(self, index: Index) -> np.ndarray:
        """Return C[:, index]ᵀ, of shape (n_columns, n_samples)."""
        right = self.left if self.right is None else self.right
        block = right[index] @ self.left.T
        if self.has_zero_diagonal:
            block[np.arange(len(block)), np.arange(self.n_samples)[index]] = 0
        return block

    def compute_abs_columns(self, index: Index) -> np.ndarray:
        """Return |C[:, index]|ᵀ, of shape (n_columns, n_samples)."""
        block = self.compute_columns(index)
        return np.abs(block, out=block)


@dataclass(frozen=True)
class SparseCoefficients:
    """A sparse C, stored as its transpose `columns_as_rows`."""

    columns_as_rows: sparse.csr_array

    @property
    def n_samples(self) -> int:
        return self.columns_as_rows.shape[0]

    @property
    def transposed(self) -> SparseCoefficients:
        return SparseCoefficients(self.columns_as_rows.T.tocsr())

    def as_float32(self) -> SparseCoefficients:
        return SparseCoefficients(self.columns_as_rows.astype(np.float32))

    def compute_columns(self, index: Index) -> np.ndarray:
        return self.columns_as_rows[index].toarray()

    def compute_abs_columns(self, index: Index) -> np.ndarray:
        return np.abs(self.compute_columns(index))


@dataclass(frozen=True)
class DenseCoefficients:
    """A dense C, stored as its transpose `columns_as_rows`."""

    columns_as_rows: np.ndarray

    @property
    def n_samples(self) -> int:
        return len(self.columns_as_rows)

    @property
    def transposed(self) -> DenseCoefficients:
        return DenseCoefficients(self.columns_as_rows.T)

    def as_float32(self) -> DenseCoefficients:
        return DenseCoefficients(self.columns_as_rows.astype(np.float32, copy=False))

    def compute_columns(self, index: Index) -> np.ndarray:
        return np.array(self.columns_as_rows[index], order="C")

    def compute_abs_columns(self, index: Index) -> np.ndarray:
        return np.abs(self.columns_as_rows[index], order="C")


Coefficients = LowRankCoefficients | SparseCoefficients | DenseCoefficients


def as_coefficients(matrix: np.ndarray | sparse.csr_array) -> Coefficients:
    """Wrap a copy of `matrix` as C, divided by its maximum magnitude if that is nonzero and outside (1e-15, 1e15).

    The rescaling prevents overflow and underflow when the entries are ranked in float32.
    """
    if isinstance(matrix, np.ndarray):
        values = matrix.T.astype(float, order="C")
        coefficients = DenseCoefficients(values)
    else:
        coefficients = SparseCoefficients(matrix.T.astype(float).tocsr())
        values = coefficients.columns_as_rows.data
    max_magnitude = max(values.max(initial=0), -values.min(initial=0))
    if max_magnitude and not 1e-15 < max_magnitude < 1e15:
        values /= max_magnitude
    return coefficients
