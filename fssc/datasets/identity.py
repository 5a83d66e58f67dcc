"""Identify the samples of a dataset by their content.

Saved corrections are stored under the digest, so the hashed bytes and their order are part of the file format.
"""

import hashlib
from collections.abc import Sequence

import numpy as np

from fssc.datasets.affinity import DenseOrSparseMatrix
from fssc.datasets.media import OriginalImageFile


def compute_digest(
    data: np.ndarray,
    *,
    kind: str,
    image_shape: tuple[int, int] | None,
    view_widths: tuple[int, ...],
    affinity_matrix: DenseOrSparseMatrix | None,
    corruption_parameters: tuple[str, float, int] | None,
    positions: np.ndarray | None,
    scene_digest: str,
    original_files: Sequence[OriginalImageFile],
    color_images: np.ndarray | None,
) -> str:
    """Return the hexadecimal SHA-256 of the samples. `corruption_parameters` is (kind, amount, seed)."""
    hasher = hashlib.sha256(repr((kind, image_shape, data.shape, data.dtype.str)).encode())
    hasher.update(np.ascontiguousarray(data).data)
    hasher.update(repr(view_widths).encode())
    if affinity_matrix is not None:
        hasher.update(_serialize_matrix(affinity_matrix))
    if corruption_parameters is not None:
        hasher.update("Damage(kind={!r}, amount={!r}, seed={!r})".format(*corruption_parameters).encode())
    if positions is not None:
        hasher.update(np.ascontiguousarray(positions).data)
    hasher.update(scene_digest.encode())
    if original_files:
        hasher.update(b"".join(file.digest for file in original_files))
    elif color_images is not None:
        hasher.update(repr(color_images.shape).encode())
        hasher.update(np.ascontiguousarray(color_images).data)
    return hasher.hexdigest()


def _serialize_matrix(matrix: DenseOrSparseMatrix) -> bytes:
    arrays = (matrix,) if isinstance(matrix, np.ndarray) else (matrix.data, matrix.indices, matrix.indptr)
    return b"".join(array.tobytes() for array in arrays)


def is_vertical_flip(data: np.ndarray, other_data: np.ndarray) -> bool:
    """Return whether two matrices with rows x1, y1, x2, y2, … have equal x, and y values with a constant sum.

    >>> is_vertical_flip(np.array([[1, 2, 3, 4]]), np.array([[1, 8, 3, 6]]))
    True
    """
    if data.shape != other_data.shape or not np.array_equal(data[:, ::2], other_data[:, ::2], equal_nan=True):
        return False
    y_sums = (data[:, 1::2] + other_data[:, 1::2])[~np.isnan(other_data[:, 1::2])]
    return bool(np.allclose(y_sums, y_sums[:1], rtol=1e-9))
