"""Detection of exact and near duplicates.

More than k duplicates of one sample form a connected component of their own, on which every graph agrees.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fssc.datasets import Dataset
from fssc.datasets.affinity import build_feature_rows
from fssc.graph.blockwise_search import find_row_top_k, make_column_blocks
from fssc.preprocessing.features.tables import is_mixed_table
from fssc.preprocessing.features.vectors import LOW_DIMENSION_THRESHOLD, standardize_features
from fssc.utils.linalg import normalize_rows, rescale_by_power_of_two
from fssc.utils.threads import make_row_slices, map_blocks

# Two samples are near duplicates if their distance is below `KindTraits.near_duplicate_ratio` times each one's
# distance to its `_N_NEIGHBORS`-th neighbor.
_N_NEIGHBORS = 20
_SKETCH_DIMENSION = 64
_SKETCH_BLOCK_ROWS = 256
_MAX_SAMPLES_FOR_NEAR_DUPLICATES = 20_000


def build_comparison_rows(dataset: Dataset) -> np.ndarray:
    """Return the data with any category codes appended, so that rows differing only in a category are distinct."""
    if dataset.affinity_matrix is not None:  # A node's incoming edges are in its column.
        return np.hstack([dataset.data, build_feature_rows(dataset.affinity_matrix.T)])
    categorical_columns = dataset.table.categorical_columns if dataset.table else ()
    if not categorical_columns:
        return dataset.data
    return np.column_stack([dataset.data, *(column.codes for column in categorical_columns)])


def find_duplicates(dataset: Dataset, row_ids: np.ndarray) -> np.ndarray:
    """Map each sample to the representative of its group of exact and near duplicates.

    Scene pixels, mixed tables and dataset kinds without a `near_duplicate_ratio` are not deduplicated, nor is data
    with fewer than min(20, n_samples / 2) groups.

    Parameters
    ----------
    dataset : Dataset
        The samples.
    row_ids : ndarray of shape (n_samples,)
        Equal for identical samples, as returned by `assign_unique_row_ids`.

    Returns
    -------
    ndarray of shape (n_samples,)
        The index of each sample's representative. A sample without duplicates represents itself.
    """
    sample_indices = np.arange(dataset.n_samples)
    distance_ratio = dataset.traits.near_duplicate_ratio
    if distance_ratio is None or dataset.positions is not None or is_mixed_table(dataset):
        return sample_indices
    unique_indices = np.unique(row_ids, return_index=True)[1]
    representatives = unique_indices
    # In low dimensions, samples come close to each other by chance.
    if 2 < len(unique_indices) <= _MAX_SAMPLES_FOR_NEAR_DUPLICATES and dataset.n_features >= LOW_DIMENSION_THRESHOLD:
        sketch = _compute_sketch(dataset)[unique_indices]
        group_ids = _label_near_duplicates(sketch, distance_ratio)
        representatives = unique_indices[np.unique(group_ids, return_index=True)[1][group_ids]]
    # If the data consists of only a few compact groups, those groups are the clusters.
    if len(set(representatives)) < min(_N_NEIGHBORS, dataset.n_samples / 2):
        return sample_indices
    return representatives[row_ids]


def _compute_sketch(dataset: Dataset) -> np.ndarray:
    """Project the samples randomly onto at most 64 dimensions, which approximately preserves distances.

    The sketch of an image is invariant to its brightness and contrast.
    """
    has_images = dataset.kind == "images"
    rows = dataset.data if has_images else standardize_features(dataset)
    if dataset.n_features <= _SKETCH_DIMENSION:
        projection = np.eye(dataset.n_features)
    else:
        projection = np.random.default_rng(0).normal(size=(dataset.n_features, _SKETCH_DIMENSION))
    if has_images:
        projection -= projection.mean(axis=0)
    blocks = make_row_slices(len(rows), _SKETCH_BLOCK_ROWS)
    sketch = rescale_by_power_of_two(np.vstack([rows[block] @ projection for block in blocks]))
    if has_images:
        sketch = normalize_rows(sketch)
    return sketch.astype(np.float32)


def _label_near_duplicates(rows: np.ndarray, distance_ratio: float) -> np.ndarray:
    """Return a group id for each row: the connected components of the near-duplicate relation."""
    n_samples = len(rows)
    half_squared_norms = np.einsum("ij,ij->i", rows, rows) / 2

    def find_block_neighbors(block: slice) -> np.ndarray:
        # The offset makes every score positive, which the fast path of `find_row_top_k` requires.
        scores = rows[block] @ rows.T - (half_squared_norms - 4 * half_squared_norms.max())
        return find_row_top_k(scores, _N_NEIGHBORS + 1)[0]

    neighbors = np.vstack(map_blocks(find_block_neighbors, make_column_blocks(n_samples), "Finding duplicates"))
    distances = np.column_stack([np.linalg.norm(rows - rows[column], axis=1) for column in neighbors.T])
    # In a group of more than `_N_NEIGHBORS` duplicates the last neighbor is a duplicate too, hence the lower bound.
    thresholds = distance_ratio * np.maximum(distances[:, -1], np.median(distances[:, -1]) / 4)
    is_duplicate = distances < np.minimum(thresholds[:, None], thresholds[neighbors])
    edges = (np.nonzero(is_duplicate)[0], neighbors[is_duplicate])
    adjacency = sparse.coo_array((np.ones(is_duplicate.sum()), edges), shape=(n_samples, n_samples))
    return connected_components(adjacency, directed=False)[1]
