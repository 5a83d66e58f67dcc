"""Deterministic label assignment: k-means on the embedding, initialized by pivoted QR (Damle, Minden and Ying)."""

import numpy as np
import scipy.linalg
from scipy import sparse

from fssc.utils.linalg import normalize_rows

_MAX_ITERATIONS = 100


def assign_labels_from_embedding(embedding: np.ndarray) -> np.ndarray:
    """Run k-means on the rows of the embedding, scaled to unit norm.

    Parameters
    ----------
    embedding : ndarray of shape (n_samples, n_clusters)
        The leading eigenvectors of the normalized affinity, as columns.

    Returns
    -------
    ndarray of shape (n_samples,)
        Labels from 0 to n_clusters - 1.
    """
    embedding = embedding.astype(np.float32)
    n_clusters = embedding.shape[1]
    _, pivots = scipy.linalg.qr(embedding.T, mode="r", pivoting=True, check_finite=False)
    left_vectors, _, right_vectors = scipy.linalg.svd(embedding[pivots[:n_clusters]].T, check_finite=False)
    initial_labels = np.abs(embedding @ (left_vectors @ right_vectors)).argmax(axis=1)
    return _run_lloyd_iterations(normalize_rows(embedding), initial_labels, n_clusters)


def _run_lloyd_iterations(points: np.ndarray, labels: np.ndarray, n_clusters: int) -> np.ndarray:
    n_samples = len(points)
    for _ in range(_MAX_ITERATIONS):
        sizes = np.bincount(labels, minlength=n_clusters)
        membership = sparse.csc_array(
            (np.ones(n_samples, np.float32), labels, np.arange(n_samples + 1)), shape=(n_clusters, n_samples)
        )
        centroids = (membership @ points) / np.maximum(sizes, 1)[:, None].astype(np.float32)
        # x·c − ‖c‖²/2 is largest for the nearest centroid c.
        scores = points @ centroids.T
        scores -= np.where(sizes > 0, (centroids**2).sum(axis=1) / 2, np.inf)
        new_labels = scores.argmax(axis=1)
        _fill_empty_clusters(new_labels, scores, n_clusters)
        if np.array_equal(new_labels, labels):
            break
        labels = new_labels
    return labels


def _fill_empty_clusters(labels: np.ndarray, scores: np.ndarray, n_clusters: int) -> None:
    """Assign to each empty cluster, in place, the non-singleton sample that is farthest from its centroid."""
    for empty_label in np.flatnonzero(np.bincount(labels, minlength=n_clusters) == 0):
        is_movable = np.bincount(labels, minlength=n_clusters)[labels] > 1
        labels[np.where(is_movable, scores.max(axis=1), np.inf).argmin()] = empty_label


def relabel_by_first_occurrence(labels: np.ndarray) -> np.ndarray:
    """Renumber the clusters from 0 in order of first occurrence, so that equal partitions have equal labels.

    >>> relabel_by_first_occurrence(np.array([7, 7, 2, 5, 2]))
    array([0, 0, 1, 2, 1])
    """
    _, first_indices, codes = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first_indices))[codes]
