"""Dense linear algebra that several stages share: the thin SVD, row normalization and exact rescaling."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from fssc.errors import FsscError
from fssc.utils.threads import make_row_slices

# The Gram matrix XᵀX squares the condition number of X. Beyond this ratio its small eigenvalues are inaccurate.
_MAX_GRAM_CONDITION_NUMBER = 1e9
_GRAM_BLOCK_ROWS = 8192


@dataclass(frozen=True)
class ThinSVD:
    """The factors U and s of X = U diag(s) Vᵀ, truncated to the numerical rank. No solver needs V.

    Attributes
    ----------
    left_vectors : ndarray of shape (n_samples, rank)
        U, with orthonormal columns.
    singular_values : ndarray of shape (rank,)
        s, in descending order.
    """

    left_vectors: np.ndarray
    singular_values: np.ndarray

    @property
    def n_samples(self) -> int:
        return self.left_vectors.shape[0]

    @property
    def rank(self) -> int:
        return len(self.singular_values)

    @property
    def coordinates(self) -> np.ndarray:
        """U diag(s), of shape (n_samples, rank). Its rows have the same inner products as the rows of X."""
        return self.left_vectors * self.singular_values


def compute_thin_svd(features: np.ndarray) -> ThinSVD:
    """Compute the thin SVD, from the Gram matrix if `features` is tall and well conditioned.

    The result depends on neither tau nor k, so it is reused when they change.

    Parameters
    ----------
    features : ndarray of shape (n_samples, n_features)
        One sample per row. In float32, the rows are assumed to have unit norm.

    Returns
    -------
    ThinSVD
        The left singular vectors and singular values, truncated to the numerical rank.

    Raises
    ------
    FsscError
        If every entry is zero.
    """
    max_magnitude = max(features.max(), -features.min())
    if max_magnitude == 0:
        raise FsscError("Every sample is zero, so there is nothing to cluster. Check that the right data was read.")
    if features.dtype == np.float32 and len(features) >= features.shape[1]:
        return _compute_float32_svd(features)

    scaled = np.divide(features, max_magnitude, dtype=float)
    is_nonzero_column = scaled.any(axis=0)
    if not is_nonzero_column.all():
        # Zero columns, such as an image border, make the Gram matrix singular and would force the slower full SVD.
        scaled = scaled[:, is_nonzero_column]
    if scaled.shape[0] >= scaled.shape[1]:
        eigenvalues, eigenvectors = np.linalg.eigh(scaled.T @ scaled)
        if eigenvalues[0] * _MAX_GRAM_CONDITION_NUMBER > eigenvalues[-1]:
            singular_values = np.sqrt(eigenvalues[::-1])
            return ThinSVD(scaled @ (eigenvectors[:, ::-1] / singular_values), singular_values * max_magnitude)

    left_vectors, singular_values, _ = scipy.linalg.svd(scaled, full_matrices=False, check_finite=False)
    is_significant = singular_values > singular_values[0] * max(scaled.shape) * np.finfo(float).eps
    left_vectors = left_vectors[:, is_significant]
    # Rounding error would otherwise give a zero sample a direction, and therefore neighbors.
    left_vectors[~scaled.any(axis=1)] = 0
    return ThinSVD(left_vectors, singular_values[is_significant] * max_magnitude)


def _compute_float32_svd(features: np.ndarray) -> ThinSVD:
    """Factorize unit-norm float32 rows through their Gram matrix, accumulated in float64 to lose no precision."""
    blocks = (features[block].astype(float) for block in make_row_slices(len(features), _GRAM_BLOCK_ROWS))
    eigenvalues, eigenvectors = np.linalg.eigh(sum(block.T @ block for block in blocks))
    significant_indices = np.flatnonzero(eigenvalues * _MAX_GRAM_CONDITION_NUMBER > eigenvalues[-1])[::-1]
    singular_values = np.sqrt(eigenvalues[significant_indices])
    left_vectors = features @ (eigenvectors[:, significant_indices] / singular_values).astype(np.float32)
    return ThinSVD(left_vectors, singular_values)


def rescale_by_power_of_two(matrix: np.ndarray) -> np.ndarray:
    """Return `matrix` scaled so that its maximum magnitude is in [0.5, 1), to keep squares in floating-point range.

    The factor is a power of two, which introduces no rounding error.
    """
    return np.ldexp(matrix, -np.frexp(np.abs(matrix).max())[1])


def normalize_rows(matrix: np.ndarray) -> np.ndarray:
    """Scale each row to unit Euclidean norm. Zero rows stay zero."""
    norms = np.sqrt(np.einsum("ij,ij->i", matrix, matrix))
    return matrix / np.where(norms > 0, norms, 1)[:, None]
