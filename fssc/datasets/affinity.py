"""Validate a precomputed square matrix of coefficients, similarities or distances."""

from typing import Any

import numpy as np
from scipy import sparse

from fssc.datasets.sparse_input import is_too_large_to_densify
from fssc.errors import FsscError

type DenseOrSparseMatrix = np.ndarray | sparse.csr_array

_RANDOM_PROJECTION_DIMENSION = 64


def validate_affinity_matrix(values: Any) -> DenseOrSparseMatrix:
    """Return `values` as an ndarray or CSR array.

    Raise `FsscError` unless it is square, real, finite and not all zeros.
    """
    matrix = sparse.csr_array(values) if sparse.issparse(values) else np.asarray(values)
    is_square = matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1] > 0
    if not is_square or matrix.dtype.kind not in "biuf":
        raise FsscError(
            f"An affinity must be a square matrix of real numbers, but the data has shape {matrix.shape} and type "
            f"{matrix.dtype}. Give one row and one column per sample, or omit kind='affinity'."
        )
    entries = matrix if isinstance(matrix, np.ndarray) else matrix.data
    if not np.isfinite(entries).all():
        raise FsscError("The affinity matrix contains NaN or infinity. Use 0 where two samples have no edge.")
    if not entries.any():
        raise FsscError("The affinity matrix is all zeros, so the graph has no edges. Check how it was computed.")
    return matrix


def build_feature_rows(matrix: DenseOrSparseMatrix) -> np.ndarray:
    """Return one dense row per sample: the matrix itself, or a random projection if it is too large to densify."""
    if isinstance(matrix, np.ndarray):
        return matrix
    if not is_too_large_to_densify(matrix):
        return matrix.toarray()
    projection = np.random.default_rng(0).standard_normal((matrix.shape[1], _RANDOM_PROJECTION_DIMENSION), np.float32)
    return abs(matrix) @ projection
