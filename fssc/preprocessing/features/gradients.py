"""Gradient features: local histograms of gradient orientation, which are robust to illumination.

All datasets use the same parameters. Lengths are in pixels of a 48×48 image, and scale with the square root of the
image area.
"""

from typing import NamedTuple

import numpy as np
import scipy  # Submodules load on first use, so the dashboard starts without ndimage.

from fssc.utils.linalg import normalize_rows
from fssc.utils.threads import make_row_slices, map_blocks


class _PoolingLevel(NamedTuple):
    sigma: float
    stride: float
    weight: float


_REFERENCE_IMAGE_SIZE = 48
_SMOOTHING_SIGMA = 0.6
_ORIENTATIONS = np.arange(4) * np.pi / 4
# Fine cells discriminate aligned faces, and coarse cells tolerate changes of pose.
_POOLING_LEVELS = (_PoolingLevel(sigma=1.4, stride=3.0, weight=1.0), _PoolingLevel(sigma=3.0, stride=5.0, weight=0.85))
# Small enough for a block to fit in the CPU cache.
_PIXELS_PER_BLOCK = 64_000


def compute_gradient_features(images: np.ndarray) -> np.ndarray:
    """Compute orientation histograms at two pooling scales.

    Parameters
    ----------
    images : ndarray of shape (n_images, height, width)
        Grayscale images.

    Returns
    -------
    ndarray of shape (n_images, n_features)
        Rows of unit norm, or zero for a constant image. Each row depends only on its own image.
    """
    scale = np.sqrt(images[0].size) / _REFERENCE_IMAGE_SIZE
    pooling_matrices = [
        [_build_pooling_matrix(length, level.sigma * scale, level.stride * scale) for length in images.shape[1:]]
        for level in _POOLING_LEVELS
    ]

    def compute_block_features(block: slice) -> np.ndarray:
        channels = _compute_orientation_channels(images[block].astype(np.float32), _SMOOTHING_SIGMA * max(scale, 1))
        level_features = [
            level.weight * _pool_channels(channels, *matrices)
            for level, matrices in zip(_POOLING_LEVELS, pooling_matrices, strict=True)
        ]
        return normalize_rows(np.hstack(level_features))

    blocks = make_row_slices(len(images), max(_PIXELS_PER_BLOCK // images[0].size, 1))
    return np.vstack(map_blocks(compute_block_features, blocks, "Measuring gradients"))


def _compute_orientation_channels(images: np.ndarray, sigma: float) -> np.ndarray:
    """Return magnitude · max(cos θ, 0)⁴ for 8 directions, where θ is the angle from the gradient to the direction."""
    images -= np.minimum(images.min(axis=(1, 2), keepdims=True), 0)
    smoothed = scipy.ndimage.gaussian_filter(np.sqrt(images), (0, sigma, sigma))
    dy, dx = (np.gradient(smoothed, axis=axis) if smoothed.shape[axis] > 1 else 0 * smoothed for axis in (1, 2))
    magnitude = np.sqrt(dx * dx + dy * dy)
    divisor = np.maximum(magnitude, np.finfo(np.float32).tiny)
    unit_dx = dx / divisor
    unit_dy = dy / divisor
    channels = np.empty((len(images), 2, len(_ORIENTATIONS), *images.shape[1:]), np.float32)
    for index, angle in enumerate(_ORIENTATIONS):
        cosine = unit_dx * float(np.cos(angle)) + unit_dy * float(np.sin(angle))
        # The sign of the cosine assigns the response to one of two opposite directions.
        response = magnitude * np.square(np.square(cosine))
        np.multiply(response, cosine > 0, out=channels[:, 0, index])
        np.subtract(response, channels[:, 0, index], out=channels[:, 1, index])
    return channels.reshape(len(images), -1, *images.shape[1:])


def _pool_channels(channels: np.ndarray, y_weights: np.ndarray, x_weights: np.ndarray) -> np.ndarray:
    """Average the channels over cells, normalize each cell's contrast, and return one unit-norm row per image."""
    cells = y_weights @ (channels.reshape(-1, channels.shape[3]) @ x_weights.T).reshape(*channels.shape[:3], -1)
    cell_norms = np.sqrt((cells**2).sum(axis=1, keepdims=True))
    # Adding a fraction of the image's mean norm avoids amplifying the noise in flat cells.
    divisor = cell_norms + 0.1 * cell_norms.mean(axis=(1, 2, 3), keepdims=True)
    return normalize_rows(np.sqrt(cells / np.where(divisor > 0, divisor, 1)).reshape(len(cells), -1))


def _build_pooling_matrix(length: int, sigma: float, stride: float) -> np.ndarray:
    """Return Gaussian weights along one image axis, of shape (n_cells, length). Each row sums to 1."""
    n_cells = int(np.clip(round(length / stride), 1, length))
    centers = (np.arange(n_cells) + 0.5) * length / n_cells - 0.5
    weights = np.exp(-0.5 * ((np.arange(length) - centers[:, None]) / max(sigma, 0.5)) ** 2)
    weights[weights < 1e-8] = 0
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
