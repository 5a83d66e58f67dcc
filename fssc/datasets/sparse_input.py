"""Reduce a sparse matrix that is too large to densify by truncated SVD."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from fssc.errors import FsscError
from fssc.utils.progress import report_progress

N_SVD_COMPONENTS = 320
_MAX_DENSE_CELLS = 2**26


def is_too_large_to_densify(matrix: Any) -> bool:
    """Return whether `matrix` is sparse, has more than 2**26 cells, and is wider than `N_SVD_COMPONENTS`."""
    return (
        sparse.issparse(matrix)
        and matrix.ndim == 2
        and matrix.shape[1] > N_SVD_COMPONENTS
        and np.prod(matrix.shape, dtype=float) > _MAX_DENSE_CELLS
    )


@dataclass(frozen=True)
class SparseBasis:
    """The leading right singular vectors of a sparse matrix.

    Attributes
    ----------
    nonzero_columns : int ndarray of shape (n_nonzero_columns,)
        The indices of the columns with stored entries. Column 0 is always included.
    components : ndarray of shape (n_nonzero_columns, n_components)
    n_features : int
        The column count of the matrix.
    """

    nonzero_columns: np.ndarray
    components: np.ndarray
    n_features: int

    @classmethod
    def from_matrix(cls, matrix: Any) -> SparseBasis:
        from sklearn.utils.extmath import randomized_svd

        report_progress("Reducing the sparse matrix")
        rows = sparse.csr_array(matrix, dtype=np.float32)
        nonzero_columns = np.union1d(rows.indices, [0])
        _, _, right_vectors = randomized_svd(rows[:, nonzero_columns], N_SVD_COMPONENTS, n_iter=4, random_state=0)
        return cls(nonzero_columns, np.ascontiguousarray(right_vectors.T), rows.shape[1])

    def transform(self, matrix: Any) -> np.ndarray:
        """Project the rows of `matrix` onto the basis."""
        return sparse.csr_array(matrix, dtype=np.float32)[:, self.nonzero_columns] @ self.components

    def inverse_transform(self, coordinates: np.ndarray) -> np.ndarray:
        """Map coordinates in the basis back to dense rows of length `n_features`."""
        rows = np.zeros((len(coordinates), self.n_features))
        rows[:, self.nonzero_columns] = coordinates @ self.components.T
        return rows


def reduce_sparse_matrix(matrix: Any) -> tuple[np.ndarray, str]:
    """Return the coordinates of the rows in their `SparseBasis`, and a note that reports the reduction."""
    if not np.isfinite(matrix.tocoo().data).all():
        raise FsscError("The sparse matrix contains NaN or infinity. Fill in those values or remove their samples.")
    coordinates = SparseBasis.from_matrix(matrix).transform(matrix)
    note = f"Reduced {matrix.shape[1]:,} sparse features to {coordinates.shape[1]} SVD components to save memory."
    return coordinates, note
