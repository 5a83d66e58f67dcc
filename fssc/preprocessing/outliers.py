"""Detection of outliers (the `strays` setting): samples that are not similar to any other sample.

Every sample keeps k edges, so outliers are detected from the features and not from the graph.
"""

import numpy as np
from scipy import sparse

from fssc.graph.affinity import Affinity
from fssc.graph.blockwise_search import make_column_blocks
from fssc.partitioning.spectral.assignment import relabel_by_first_occurrence
from fssc.utils.threads import map_blocks

# An outlier's nearest-neighbor similarity is below this fraction of the reference similarity.
OUTLIER_SIMILARITY_RATIO = 0.45
# At or below this reference similarity, as in noise or sparse counts, few samples have a close neighbor, and no
# outliers are reported.
MIN_REFERENCE_SIMILARITY = 0.6
# A sample between the two ratios is borderline. Many such samples mean that there is no gap at the threshold, and no
# outliers are reported.
BORDERLINE_SIMILARITY_RATIO = 0.6
_MAX_BORDERLINE_FRACTION = 0.05
_MEDIAN_SAMPLE_SIZE = 256


def compute_relative_similarity(rows: np.ndarray, block: slice, order: np.ndarray) -> np.ndarray:
    """Compute 1 − (distance / median distance)² from `rows[block]` to all rows, of shape (block_size, n_samples).

    The distance from x to y is the smaller of ‖x − y‖ and ‖x + y‖. The median is taken over the first 256 samples in
    `order`. The similarity of a sample to itself is set to 0.
    """
    half_squared_norms = np.einsum("ij,ij->i", rows, rows) / 2
    distances = half_squared_norms[block, None] + (half_squared_norms - np.abs(rows[block] @ rows.T))
    median_distances = np.median(distances[:, order[:_MEDIAN_SAMPLE_SIZE]], axis=1, keepdims=True)
    distances /= np.maximum(median_distances, 1e-6 * half_squared_norms.max() + 1e-30)
    np.fill_diagonal(distances[:, block], 1)
    return np.subtract(1, distances, out=distances)


def compute_outlier_scores(rows: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Score each sample by 1 minus the relative similarity to its nearest neighbor.

    Parameters
    ----------
    rows : ndarray of shape (n_samples, n_features)
        The features.
    order : ndarray of shape (n_samples,)
        A permutation whose first 256 samples are used to estimate the median distances.

    Returns
    -------
    ndarray of shape (n_samples,)
        0 for a sample with a duplicate, and 1 for one whose nearest neighbor is at the median distance.
    """

    def compute_max_similarity(block: slice) -> np.ndarray:
        return compute_relative_similarity(rows, block, order).max(axis=1)

    max_similarities = map_blocks(compute_max_similarity, make_column_blocks(len(rows)), "Finding outliers")
    return 1 - np.concatenate(max_similarities).astype(float)


def compute_reference_similarity(scores: np.ndarray) -> float:
    """Return the upper quartile of the nearest-neighbor similarities, given the outlier `scores`."""
    return float(np.quantile(1 - scores, 0.75))


def count_outliers(scores: np.ndarray) -> int:
    """Count the samples whose similarity is below `OUTLIER_SIMILARITY_RATIO` times the reference similarity.

    Return 0 if the reference is at most `MIN_REFERENCE_SIMILARITY`, or if the fraction of samples between that
    threshold and `BORDERLINE_SIMILARITY_RATIO` times the reference reaches `_MAX_BORDERLINE_FRACTION`.
    """
    reference_similarity = compute_reference_similarity(scores)
    similarities = 1 - scores
    is_outlier = similarities < OUTLIER_SIMILARITY_RATIO * reference_similarity
    is_borderline = ~is_outlier & (similarities < BORDERLINE_SIMILARITY_RATIO * reference_similarity)
    if reference_similarity > MIN_REFERENCE_SIMILARITY and is_borderline.mean() < _MAX_BORDERLINE_FRACTION:
        return int(is_outlier.sum())
    return 0


def remove_outlier_edges(affinity: Affinity, outliers: np.ndarray) -> Affinity:
    """Return `affinity` with zeros in the rows and columns at the indices `outliers`."""
    if not len(outliers):
        return affinity
    inlier_mask = np.ones(affinity.shape[0], dtype=affinity.dtype)
    inlier_mask[outliers] = 0
    return sparse.diags_array(inlier_mask) @ affinity @ sparse.diags_array(inlier_mask)


def assign_singleton_clusters(labels: np.ndarray, outliers: np.ndarray) -> np.ndarray:
    """Return `labels` with each index in `outliers` moved to a cluster of its own."""
    if not len(outliers):
        return labels
    labels = labels.copy()
    labels[outliers] = labels.max() + 1 + np.arange(len(outliers))
    return relabel_by_first_occurrence(labels)
