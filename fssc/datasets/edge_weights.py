"""Inference of what the entries of a precomputed matrix mean, and their conversion to edge weights."""

import numpy as np
from scipy import sparse

from fssc.datasets.affinity import DenseOrSparseMatrix
from fssc.utils.unique_rows import assign_unique_row_ids

# How each type of matrix is converted, for the note on a dataset.
MATRIX_TYPES = {
    "similarities": "a negative entry is no edge",
    "kernel": "they are normalized to a unit diagonal, and a negative entry is no edge",
    "distances": "the nearest samples get the strongest edges",
    "coefficients": "the magnitude of an entry is its weight",
}

_MAX_INSPECTED_SAMPLES = 300
# A smaller fraction of the largest magnitude is rounding error.
_ZERO_TOLERANCE = 1e-3
_MAX_RELATIVE_ASYMMETRY = 0.1
# Self-expression fixes the scale of coefficients: a column of a projection has a norm of at most 1.
_MAX_COEFFICIENT_COLUMN_NORM = 1.5
_MAX_DISTANCE_OVERLAP_CORRELATION = -0.15
_SCALE_NEIGHBOR_COUNT = 7


def infer_matrix_type(matrix: DenseOrSparseMatrix) -> str:
    """Return the key of `MATRIX_TYPES` that describes a finite square matrix.

    >>> distances = np.abs(np.arange(9.0) - np.arange(9.0)[:, None])
    >>> [infer_matrix_type(matrix) for matrix in (distances, -distances, np.cos(distances), np.exp(-distances))]
    ['distances', 'distances', 'similarities', 'similarities']
    """
    matrix = _convert_to_float(matrix)
    diagonal = matrix.diagonal()
    off_diagonal = _remove_diagonal(matrix)
    max_magnitude = abs(off_diagonal).max()
    if not max_magnitude:
        return "similarities"
    off_diagonal, diagonal = off_diagonal / max_magnitude, diagonal / max_magnitude
    if off_diagonal.max() <= _ZERO_TOLERANCE:  # Negated distances, or a graph Laplacian.
        return "distances" if _contains_distances(abs(off_diagonal)) else "coefficients"
    is_signed = off_diagonal.min() < -_ZERO_TOLERANCE
    if not is_signed and np.abs(diagonal).max() <= _ZERO_TOLERANCE and _contains_distances(abs(off_diagonal)):
        return "distances"
    if diagonal.min() > 1 - _ZERO_TOLERANCE and np.ptp(diagonal) <= _ZERO_TOLERANCE * diagonal.min():
        return "similarities"
    if is_signed and not _has_meaningful_signs(off_diagonal, float(max_magnitude)):
        return "coefficients"
    return "kernel" if _is_positive_semidefinite(matrix) else "similarities"


def compute_edge_weights(matrix: DenseOrSparseMatrix, matrix_type: str) -> DenseOrSparseMatrix:
    """Return a matrix whose magnitudes are edge weights. Only coefficients keep negative entries.

    Any other matrix loses its diagonal, and is made symmetric if it stores each pair of samples in only one direction.
    """
    if matrix_type == "coefficients":
        return matrix
    matrix = _convert_to_float(matrix)
    if matrix_type == "kernel":
        matrix = _normalize_kernel(matrix)
    matrix = _remove_diagonal(matrix)
    is_edge = matrix != 0
    if not (is_edge * is_edge.T).sum():
        matrix = matrix + matrix.T
    if matrix_type == "distances":
        return _convert_distances(matrix)
    return np.maximum(matrix, 0) if isinstance(matrix, np.ndarray) else matrix.maximum(0)


def describe_conversion(matrix: DenseOrSparseMatrix, matrix_type: str, option_name: str) -> list[str]:
    """Return a note on how an inferred `matrix_type` changes `matrix`, or [] for nonnegative similarities."""
    if matrix_type == "similarities" and matrix.min() >= 0:
        return []
    description = "inner products" if matrix_type == "kernel" else matrix_type
    return [f"Read the entries as {description}: {MATRIX_TYPES[matrix_type]}. {option_name} changes that."]


def _convert_to_float(matrix: DenseOrSparseMatrix) -> DenseOrSparseMatrix:
    return matrix.astype(np.result_type(matrix.dtype, np.float32), copy=False)


def _remove_diagonal(matrix: DenseOrSparseMatrix) -> DenseOrSparseMatrix:
    if not isinstance(matrix, np.ndarray):
        entries = matrix.tocoo()  # Stored zeros are kept, because they are the distances between duplicates.
        is_edge = entries.row != entries.col
        return sparse.csr_array((entries.data[is_edge], (entries.row[is_edge], entries.col[is_edge])), matrix.shape)
    matrix = matrix.copy()
    np.fill_diagonal(matrix, 0)
    return matrix


def _normalize_kernel(matrix: DenseOrSparseMatrix) -> DenseOrSparseMatrix:
    """Return the cosines Kᵢⱼ / √(Kᵢᵢ Kⱼⱼ), or 0 where a diagonal entry is not positive."""
    diagonal = matrix.diagonal()
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
    cosines = matrix * scale * scale[:, None]
    return cosines if isinstance(cosines, np.ndarray) else sparse.csr_array(cosines)


def _select_inspected_indices(matrix: DenseOrSparseMatrix) -> np.ndarray:
    return np.unique(np.linspace(0, matrix.shape[0] - 1, _MAX_INSPECTED_SAMPLES).astype(int))


def _extract_dense_block(matrix: DenseOrSparseMatrix) -> np.ndarray:
    indices = _select_inspected_indices(matrix)
    block = matrix[indices][:, indices]
    return np.asarray(block if isinstance(block, np.ndarray) else block.toarray(), dtype=float)


def _contains_distances(off_diagonal: DenseOrSparseMatrix) -> bool:
    """Return whether the nonnegative entries are distances, which are smaller between samples with similar rows."""
    block = _extract_dense_block(off_diagonal)
    block = np.maximum(block, block.T)
    size = len(block)
    if size < 4:
        return False
    density = int(np.count_nonzero(block)) / (size * (size - 1))
    if density >= 0.5:
        # After double centering, distances have dominant negative eigenvalues, and similarities positive ones.
        means = block.sum(axis=0) / (size - 1)
        centered = block - means - means[:, None] + means.mean()
        np.fill_diagonal(centered, 0)
        third_moment = (centered * (centered @ centered)).sum()
        # For random entries, the ratio of the two sides is about normal with a standard deviation of 0.5.
        if third_moment < -5 * (np.square(centered).sum() / size) ** 1.5 - 1e-9:
            return True
    return density < 0.95 and _is_overlap_anticorrelated(off_diagonal)


def _is_overlap_anticorrelated(off_diagonal: DenseOrSparseMatrix) -> bool:
    """Return whether, among the edges of a sample, those to samples with more common neighbors have smaller values."""
    indices = _select_inspected_indices(off_diagonal)
    graph = (off_diagonal > 0).astype(np.float32)
    graph = ((graph + graph.T) > 0).astype(np.float32)
    edges = sparse.coo_array(off_diagonal[indices])
    if edges.nnz < 2:
        return False
    degrees = np.asarray(graph.sum(axis=1))
    common_counts = (graph[indices] @ graph)[edges.row, edges.col]
    overlaps = common_counts / np.sqrt(degrees[indices][edges.row] * degrees[edges.col])
    edge_counts = np.bincount(edges.row)[edges.row]
    values, overlaps = (
        array - np.bincount(edges.row, array)[edges.row] / edge_counts for array in (edges.data, overlaps)
    )
    correlation = values @ overlaps / (np.linalg.norm(values) * np.linalg.norm(overlaps) + 1e-6)
    return bool(correlation < min(_MAX_DISTANCE_OVERLAP_CORRELATION, -4 / np.sqrt(edges.nnz)))


def _has_meaningful_signs(off_diagonal: DenseOrSparseMatrix, scale: float) -> bool:
    """Return whether the signed matrix `scale` × `off_diagonal` holds similarities rather than coefficients.

    That holds if most negative entries have one value, which marks dissimilar pairs, or if the matrix is nearly
    symmetric or triangular and too large in scale to be coefficients.
    """
    rows = sparse.coo_array(off_diagonal[_select_inspected_indices(off_diagonal)])
    negatives = rows.data[rows.data < 0]
    if len(negatives) > 4 and np.mean(negatives == np.median(negatives)) > 0.5:
        return True
    squares = off_diagonal * off_diagonal
    correlation = (off_diagonal * off_diagonal.T).sum() / squares.sum()
    is_undirected = correlation == 0 or 2 * (1 - correlation) < _MAX_RELATIVE_ASYMMETRY**2
    return bool(is_undirected and scale * np.sqrt(squares.sum(axis=0).mean()) > _MAX_COEFFICIENT_COLUMN_NORM)


def _is_positive_semidefinite(matrix: DenseOrSparseMatrix) -> bool:
    """Return whether no cosine of `_normalize_kernel` exceeds 1, and a block of them is symmetric and semidefinite."""
    diagonal = matrix.diagonal()
    if diagonal.min() < 0 or np.median(diagonal) == 0:
        return False
    cosines = _normalize_kernel(matrix)
    block = _extract_dense_block(cosines)
    if abs(cosines).max() > 1 + _ZERO_TOLERANCE or not np.allclose(block, block.T, atol=_ZERO_TOLERANCE):
        return False
    eigenvalues = np.linalg.eigvalsh(block)
    return bool(eigenvalues[0] > -_ZERO_TOLERANCE * eigenvalues[-1])


def _convert_distances(matrix: DenseOrSparseMatrix) -> DenseOrSparseMatrix:
    """Return exp(−(dᵢⱼ / σⱼ)²), where σⱼ is the 7th smallest positive distance of sample j.

    `matrix` must have a zero diagonal. Its row j holds the distances of sample j, as in scikit-learn's neighbor graphs,
    and column j of the result holds that sample's weights. An entry that is not stored is no edge. Neither is a zero in
    a dense matrix, except between equal rows.
    """
    if isinstance(matrix, np.ndarray):
        distances = np.abs(matrix)
        row_ids = assign_unique_row_ids(distances)
        is_duplicate = (row_ids == row_ids[:, None]) & distances.any(axis=1)
        distances[distances == 0] = np.inf
        count = min(_SCALE_NEIGHBOR_COUNT, len(distances))
        nearest = np.partition(distances, count - 1, axis=1)[:, :count]
        scale = np.where(np.isfinite(nearest), nearest, 0).max(axis=1, keepdims=True)
        distances[is_duplicate] = 0
        np.fill_diagonal(distances, np.inf)
        return _apply_gaussian(distances, scale).T
    entries = matrix.tocoo()
    rows, columns, distances = entries.row, entries.col, np.abs(entries.data)
    order = np.lexsort((distances, rows))
    order = order[distances[order] > 0]
    nearest = order[np.arange(len(order)) - np.searchsorted(rows[order], rows[order]) < _SCALE_NEIGHBOR_COUNT]
    scale = np.zeros(matrix.shape[0])
    np.maximum.at(scale, rows[nearest], distances[nearest])
    return sparse.csr_array((_apply_gaussian(distances, scale[rows]), (columns, rows)), shape=matrix.shape)


def _apply_gaussian(distances: np.ndarray, scale: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.exp(-np.square(distances / np.where(scale > 0, scale, 1)))
