"""Classification of a square matrix as an affinity matrix or a matrix of feature vectors."""

from collections.abc import Collection
from enum import Enum, auto
from typing import Any

import numpy as np
from scipy import sparse

from fssc.io.options import AFFINITY, LoadContext, format_option_name

_MIN_SAMPLES = 5
# A dense matrix is classified on a principal submatrix of at most this size.
_MAX_INSPECTED_SAMPLES = 1000
# A smaller fraction of the largest off-diagonal magnitude counts as zero.
_ZERO_TOLERANCE = 1e-9
_MIN_NEAR_SYMMETRY_CORRELATION = 0.97


class _MatrixClass(Enum):
    FEATURES = auto()
    POSSIBLE_AFFINITY = auto()
    AFFINITY = auto()


def is_square(matrix: Any) -> bool:
    return matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1] > 1


def is_affinity(matrix: Any, context: LoadContext) -> bool:
    """Return whether the `kind` option is "affinity", or `matrix` (dense or sparse) is inferred to be an affinity.

    Inference requires `context.can_infer_affinity`, finite values, and `_MatrixClass.AFFINITY` from `_classify_matrix`.
    """
    if context.options.kind == AFFINITY:
        return True
    if not context.can_infer_affinity or _classify_matrix(matrix) is not _MatrixClass.AFFINITY:
        return False
    return bool(np.isfinite(matrix.data if sparse.issparse(matrix) else matrix).all())


def suggest_affinity_kind(matrix: np.ndarray, context: LoadContext) -> None:
    """Add "affinity" to the `kind` choices if `matrix` is square, and a note if it may be an affinity matrix."""
    if not is_square(matrix):
        return
    context.choices["kind"] += (AFFINITY,)
    if context.can_infer_affinity and _classify_matrix(matrix) is not _MatrixClass.FEATURES:
        context.add_note(
            f"If this square matrix holds coefficients or similarities, set {format_option_name('kind')} to {AFFINITY}."
        )


def is_fssc_affinity_export(names: Collection[str]) -> bool:
    """Return whether `names` are the variables of an affinity matrix that any release exported as .mat or .npz."""
    return {"labels", "format_version"} <= set(names) and ("W" in names or "_is_array" in names)


def _classify_matrix(matrix: Any) -> _MatrixClass:
    """Classify a matrix by its symmetry and its diagonal.

    In an affinity matrix, |A[i, j]| correlates with |A[j, i]|, and the diagonal is zero or dominant. A matrix of
    features has neither property.
    """
    if not is_square(matrix) or matrix.shape[0] < _MIN_SAMPLES or matrix.dtype.kind not in "biuf":
        return _MatrixClass.FEATURES
    if sparse.issparse(matrix):
        matrix = sparse.csr_array(matrix, dtype=float)
        triangles = (sparse.triu(matrix, 1, "csr"), sparse.triu(matrix.T, 1, "csr"))
    else:
        indices = np.unique(np.linspace(0, len(matrix) - 1, _MAX_INSPECTED_SAMPLES).astype(int))
        matrix = np.nan_to_num(matrix[np.ix_(indices, indices)].astype(float), posinf=0, neginf=0)
        triangles = (np.triu(matrix, 1), np.triu(matrix.T, 1))
    max_magnitude = max(abs(triangle).max() for triangle in triangles)
    if not max_magnitude:
        return _MatrixClass.FEATURES

    upper, lower, diagonal = (abs(values) / max_magnitude for values in (*triangles, matrix.diagonal()))
    n_samples = len(diagonal)
    n_pairs = n_samples * (n_samples - 1)
    mean = (upper.sum() + lower.sum()) / n_pairs
    density = ((upper > _ZERO_TOLERANCE).sum() + (lower > _ZERO_TOLERANCE).sum()) / n_pairs
    variance = ((upper * upper).sum() + (lower * lower).sum()) / n_pairs - mean**2
    transpose_correlation = (2 * (upper * lower).sum() / n_pairs - mean**2) / (variance or 1)
    is_reciprocal = transpose_correlation > 0.2 + 4 / n_samples
    has_zero_diagonal = diagonal.max() <= _ZERO_TOLERANCE
    is_symmetric = abs(triangles[0] - triangles[1]).max() <= 1e-4 * max_magnitude
    has_dominant_diagonal = np.median(diagonal) > 3 * mean
    if is_reciprocal and (has_dominant_diagonal or transpose_correlation > _MIN_NEAR_SYMMETRY_CORRELATION):
        return _MatrixClass.AFFINITY
    # A sparse matrix of features has a zero diagonal by chance with probability (1 - density) ** n_samples.
    if is_symmetric or (has_zero_diagonal and (is_reciprocal or (1 - density) ** n_samples < 1e-4)):
        return _MatrixClass.AFFINITY
    if has_zero_diagonal or is_reciprocal or has_dominant_diagonal:
        return _MatrixClass.POSSIBLE_AFFINITY
    return _MatrixClass.FEATURES
