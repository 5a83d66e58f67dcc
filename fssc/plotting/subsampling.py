"""Deterministic selection and ordering of the samples to display."""

import math

import numpy as np

from fssc.datasets import Dataset
from fssc.utils.linalg import normalize_rows

_MAX_SCENE_SIDE = 320


def subsample_indices(count: int, max_count: int) -> np.ndarray:
    """Return min(`count`, `max_count`) sorted indices from `range(count)`, one from each equal-sized stratum.

    The index within a stratum is random with a fixed seed, because a fixed stride could miss interleaved classes.

    >>> subsample_indices(3, 5).tolist(), (subsample_indices(1000, 4) // 250).tolist()
    ([0, 1, 2], [0, 1, 2, 3])
    """
    if count <= max_count:
        return np.arange(count)
    boundaries = np.arange(max_count + 1) * count // max_count
    return np.random.default_rng(0).integers(boundaries[:-1], boundaries[1:])


def subsample_scene_pixels(dataset: Dataset) -> tuple[np.ndarray, np.ndarray, tuple[int, int]]:
    """Downsample a scene to a grid of at most 320 cells per side.

    Returns
    -------
    sample_indices : ndarray of shape (n_occupied_cells,)
        The first sample in each occupied cell.
    cell_indices : ndarray of shape (n_occupied_cells,)
        The flat index of each occupied cell.
    shape : tuple of int
        The height and width of the grid.
    """
    assert dataset.scene_shape and dataset.positions is not None
    stride = math.ceil(max(dataset.scene_shape) / _MAX_SCENE_SIDE)
    height, width = (math.ceil(side / stride) for side in dataset.scene_shape)
    rows, columns = (dataset.positions // stride).T.astype(np.int64)
    cell_indices, sample_indices = np.unique(rows * width + columns, return_index=True)
    return sample_indices, cell_indices, (height, width)


def compute_similarity_order(features: np.ndarray) -> np.ndarray:
    """Return the row indices of `features` in the leaf order of average linkage on centered cosine distances.

    Similar samples become adjacent, which makes outliers easy to see.
    """
    from scipy.cluster.hierarchy import leaves_list, linkage
    from scipy.spatial.distance import squareform

    if len(features) < 3:
        return np.arange(len(features))
    rows = normalize_rows(features - features.mean(axis=0))
    return leaves_list(linkage(squareform(np.maximum(1 - rows @ rows.T, 0), checks=False), "average"))
