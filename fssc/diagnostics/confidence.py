"""Label-free measures of how confidently each sample is assigned to its cluster."""

import numpy as np
from scipy import sparse

from fssc.utils.linalg import rescale_by_power_of_two
from fssc.utils.threads import make_row_slices


def compute_split_duplicate_mask(duplicate_ids: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return a mask of the samples that share their `duplicate_ids` entry with a sample in another cluster."""
    reference_labels = np.empty(duplicate_ids.max() + 1, dtype=labels.dtype)
    reference_labels[duplicate_ids] = labels
    return np.isin(duplicate_ids, duplicate_ids[reference_labels[duplicate_ids] != labels])


def compute_centroid_margins(points: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Compute 1 - a / b for each row of `points`, clipped to [0, 1].

    Here a is the Euclidean distance to the assigned centroid and b is the distance to the nearest other centroid.
    """
    n_samples = len(labels)
    cluster_sizes = np.bincount(labels)
    if len(cluster_sizes) == 1:
        return np.ones(n_samples)
    points = rescale_by_power_of_two(points)
    indicator = sparse.csc_array((np.ones(n_samples), labels, np.arange(n_samples + 1)))
    centroids = indicator @ points / cluster_sizes[:, None]
    margins = np.empty(n_samples)
    for rows in make_row_slices(n_samples, 4096):
        block = points[rows]
        squared_distances = np.maximum(
            (block**2).sum(axis=1)[:, None] - 2 * block @ centroids.T + (centroids**2).sum(axis=1), 0
        )
        assigned_entries = (np.arange(len(block)), labels[rows])
        assigned_squared_distances = squared_distances[assigned_entries]
        squared_distances[assigned_entries] = np.inf
        margins[rows] = 1 - np.sqrt(assigned_squared_distances / np.maximum(squared_distances.min(axis=1), 1e-300))
    return np.clip(margins, 0, 1)
