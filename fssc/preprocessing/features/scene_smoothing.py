"""Edge-preserving spatial smoothing for samples that are the pixels of a scene, such as a hyperspectral cube."""

import numpy as np
import scipy  # Submodules load on first use.
from scipy import sparse

from fssc.datasets import Dataset
from fssc.utils.linalg import rescale_by_power_of_two

_FILTER_RADIUS = 3
# Edges are detected after averaging the spectral bands into at most this many.
_N_COARSE_BANDS = 16
# A neighbor whose squared distance exceeds the local median by this many medians keeps 1/e of its weight.
_EDGE_CONTRAST = 8


def smooth_scene_pixels(dataset: Dataset) -> np.ndarray:
    """Filter the samples within their full scene, so that the result is independent of which pixels are samples."""
    scene = dataset.full_scene
    positions = dataset.positions
    assert positions is not None
    if scene is None or scene.positions is None:
        return apply_bilateral_filter(dataset.data, positions)
    index_map = _build_index_map(scene.positions, positions)
    sample_indices = index_map[*positions.T]
    if not np.array_equal(scene.data[sample_indices], dataset.data):  # The samples were modified after loading.
        return apply_bilateral_filter(dataset.data, positions)
    # The samples may cover little of a large scene, and only pixels within two filter radii affect the result.
    is_relevant = scipy.ndimage.maximum_filter(np.isin(index_map, sample_indices), 4 * _FILTER_RADIUS + 1)
    relevant_indices = np.sort(index_map[is_relevant & (index_map >= 0)])
    filtered = apply_bilateral_filter(scene.data[relevant_indices], scene.positions[relevant_indices])
    return filtered[np.searchsorted(relevant_indices, sample_indices)]


def apply_bilateral_filter(rows: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Average each pixel with its neighbors, using Gaussian weights (σ = 1 pixel) that are reduced across edges.

    `rows` has shape (n_pixels, n_bands) and `positions` (n_pixels, 2). Without the reduction, the mixed pixels
    at the border of two regions would form a cluster of their own.
    """
    padded_positions = positions + _FILTER_RADIUS
    index_map = _build_index_map(padded_positions, padded_positions + _FILTER_RADIUS)
    window = slice(-_FILTER_RADIUS, _FILTER_RADIUS + 1)
    y_offsets, x_offsets = np.mgrid[window, window].reshape(2, -1)
    y, x = padded_positions.T
    neighbors = np.column_stack([index_map[y + dy, x + dx] for dy, dx in zip(y_offsets, x_offsets, strict=True)])
    contrasts = _compute_contrasts(rows, neighbors)
    weights = np.exp(-(y_offsets**2 + x_offsets**2).astype(np.float32) / 2 - (contrasts - 1).clip(0) / _EDGE_CONTRAST)
    weights /= weights.sum(axis=1, keepdims=True)
    indptr = np.arange(0, neighbors.size + 1, neighbors.shape[1])
    return sparse.csr_array((weights.ravel(), neighbors.clip(0).ravel(), indptr), shape=(len(rows), len(rows))) @ rows


def _build_index_map(positions: np.ndarray, query_positions: np.ndarray) -> np.ndarray:
    """Return an image of the row index at each position (-1 if none), large enough to include `query_positions`."""
    index_map = np.full(np.maximum(positions.max(axis=0), query_positions.max(axis=0)) + 1, -1, dtype=np.int32)
    index_map[*positions.T] = np.arange(len(positions))
    return index_map


def _compute_contrasts(rows: np.ndarray, neighbors: np.ndarray) -> np.ndarray:
    """Divide the squared distance to each neighbor by the larger of the two pixels' median squared distances.

    A difference therefore counts as an edge between two uniform regions, but not inside a textured one. The contrast
    is infinite where `neighbors` is -1.
    """
    band_groups = np.array_split(rows, min(_N_COARSE_BANDS, rows.shape[1]), axis=1)
    coarse_bands = np.column_stack([bands.mean(axis=1, dtype=float) for bands in band_groups])
    coarse_bands = rescale_by_power_of_two(coarse_bands).astype(np.float32)
    distances = np.column_stack([np.square(coarse_bands - coarse_bands[column]).sum(axis=1) for column in neighbors.T])
    distances[neighbors < 0] = np.inf
    medians = np.sort(distances, axis=1)[np.arange(len(rows)), (neighbors >= 0).sum(axis=1) // 2].clip(1e-20)
    return distances / np.maximum(medians[:, None], medians[neighbors])
