"""Utilities for inpainting and alignment: a content-based image order, and low-rank fits with missing pixels."""

import zlib

import numpy as np

from fssc.utils.threads import make_row_slices
from fssc.utils.warping import resize_images

_HASHED_PIXELS = 4096
_PIXELS_PER_BLOCK = 250_000
_MIN_IMAGES_PER_DIMENSION = 6
_MIN_PIXELS_PER_DIMENSION = 8
# Keeps the normal equations nonsingular. A larger value darkens the fit of an image with many missing pixels.
_RIDGE = 1e-5
# A fraction of the image size, and its lower bound in pixels.
_SEAM_SIGMA, _MIN_SEAM_SIGMA = 0.02, 0.7
_SEAM_DAMPING = 0.03


def compute_content_order(images: np.ndarray) -> np.ndarray:
    """Return a pseudorandom order of `images` that depends only on their values, so a prefix is a uniform subsample."""
    rows = images.reshape(len(images), -1)
    stride = -(-rows.shape[1] // _HASHED_PIXELS) | 1
    hashes = np.array([zlib.crc32(row.astype(float)) for row in rows[:, ::stride]], np.int64)
    # Images that differ only between the hashed pixels are rare, so only ties are hashed in full.
    _, hash_ids, counts = np.unique(hashes, return_inverse=True, return_counts=True)
    for index in np.flatnonzero(counts[hash_ids] > 1):
        hashes[index] = zlib.crc32(rows[index].astype(float))
    return np.argsort(hashes, kind="stable")


def scale_to_unit_range(images: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return (`images` - offsets) / ranges as float32 in [0, 1], the offsets and the ranges.

    The last two have the shape (n_images, 1, 1). An image's offset is 0 unless it has negative values.
    """
    dtype = np.result_type(images.dtype, np.float32)
    offsets = images.min(axis=(1, 2), keepdims=True).astype(dtype).clip(max=0)
    ranges = images.max(axis=(1, 2), keepdims=True) - offsets
    ranges[ranges == 0] = 1
    scaled_images = images - offsets
    scaled_images /= ranges
    return scaled_images.astype(np.float32, copy=False), offsets, ranges


def compute_row_basis(rows: np.ndarray, rank: int, initial_rows: np.ndarray | None = None) -> np.ndarray:
    """Approximate the leading `rank` right singular vectors of `rows` by subspace iteration.

    Parameters
    ----------
    rows : ndarray of shape (n_rows, n_columns)
        Real or complex, in pseudorandom order.
    rank : int
    initial_rows : ndarray of shape (n_initial, n_columns), optional
        An earlier basis that initializes the iteration. It is padded with the leading `rows` to `rank` + 4 vectors.

    Returns
    -------
    ndarray of shape (at most `rank`, n_columns)
        Orthonormal rows. Directions of negligible singular value are zero.
    """
    block = rows[: rank + 4]
    if initial_rows is not None:
        block = np.vstack([initial_rows, block])[: rank + 4]
    for _ in range(2):
        left_vectors = np.linalg.qr(rows @ block.conj().T)[0]
        block = left_vectors.conj().T @ rows
    precise_block = block.astype(np.result_type(block, float))
    variances, rotation = np.linalg.eigh(precise_block @ precise_block.conj().T)
    variances, rotation = variances[::-1][:rank], rotation[:, ::-1][:, :rank]
    scales = np.where(variances > 1e-10 * variances[0], variances.clip(1e-30) ** -0.5, 0)
    return ((rotation * scales).conj().T @ precise_block).astype(rows.dtype)


def fit_masked_rows(rows: np.ndarray, is_observed: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return for each of `rows` the combination of the orthonormal rows of `basis` that best fits its observed values.

    The normal equations of all rows come from one matrix product, of the mask with the products of basis pairs.
    """
    rank = len(basis)
    weights = is_observed.astype(np.float32)
    first, second = np.triu_indices(rank)
    gram_matrices = np.empty((len(rows), rank, rank), np.float32)
    gram_matrices[:, first, second] = gram_matrices[:, second, first] = weights @ (basis[first] * basis[second]).T
    gram_matrices += _RIDGE * np.eye(rank, dtype=np.float32)
    weights *= rows
    return np.linalg.solve(gram_matrices, (weights @ basis.T)[..., None])[..., 0] @ basis


def fill_masked_pixels(images: np.ndarray, is_missing: np.ndarray, estimates: np.ndarray) -> np.ndarray:
    """Return `estimates` plus the local mean of the observed residuals, which hides the seam around missing pixels."""
    height, width = shape = images.shape[1:]
    sigma = max(_SEAM_SIGMA * (height * width) ** 0.5, _MIN_SEAM_SIGMA)
    weights = (~is_missing).astype(np.float32)
    local_residuals = resize_images((images - estimates) * weights, shape, sigma)
    return estimates + local_residuals / (resize_images(weights, shape, sigma) + _SEAM_DAMPING)


def limit_rank(rank: int, n_images: int, n_pixels: int) -> int:
    """Reduce `rank` so that a basis cannot reproduce individual images."""
    return max(min(rank, n_images // _MIN_IMAGES_PER_DIMENSION, n_pixels // _MIN_PIXELS_PER_DIMENSION), 1)


def make_restoration_blocks(images: np.ndarray, training_count: int) -> list[np.ndarray]:
    """Split range(n_images) into blocks, each of which lies entirely before or entirely after `training_count`."""
    index_ranges = np.split(np.arange(len(images)), [training_count])
    return [block for indices in index_ranges for block in make_image_blocks(indices, images[0].size)]


def make_image_blocks(indices: np.ndarray, n_pixels: int) -> list[np.ndarray]:
    """Split `indices` into blocks of images that have about `_PIXELS_PER_BLOCK` pixels in total."""
    return [indices[rows] for rows in make_row_slices(len(indices), max(_PIXELS_PER_BLOCK // n_pixels, 1))]
