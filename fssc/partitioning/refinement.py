"""The last step of the Leiden and hierarchical partitioners: reassigning single samples to their best cluster."""

import numpy as np
from scipy import sparse

from fssc.partitioning.cluster_count import sum_weights_by_cluster
from fssc.partitioning.coarsening import find_sparse_row_argmax

_MAX_ITERATIONS = 3
# A large cluster has a large coefficient sum for any sample, so the sums are divided by this power of relative size.
_SIZE_PENALTY_EXPONENT = 0.3
_MAX_DENSE_SCORE_ENTRIES = 20_000_000


def refine_labels(adjacency: sparse.csr_array, labels: np.ndarray, basis: np.ndarray | None = None) -> np.ndarray:
    """Reassign each sample to the cluster that has the largest fraction of its edge weight, emptying no cluster.

    Parameters
    ----------
    adjacency : sparse array of shape (n_samples, n_samples)
        The edge weights.
    labels : ndarray of shape (n_samples,)
        The initial labels.
    basis : ndarray of shape (n_samples, rank), optional
        B, where the coefficient matrix is C = B Bᵀ. If the rows of C sum to about 1, each sample's leave-one-out
        coefficient sum in a cluster is added to that cluster's score.

    Returns
    -------
    ndarray of shape (n_samples,)
        The labels after at most 3 iterations.
    """
    n_clusters = labels.max(initial=0) + 1
    if n_clusters == 1:
        return labels
    if basis is not None and (len(labels) * n_clusters > _MAX_DENSE_SCORE_ENTRIES or not _has_unit_row_sums(basis)):
        basis = None
    for _ in range(_MAX_ITERATIONS):
        weights = sum_weights_by_cluster(adjacency, labels)
        if basis is None:
            new_labels = labels.copy()
            sample_indices, best_labels = find_sparse_row_argmax(weights.data, weights)
            new_labels[sample_indices] = best_labels
        else:
            scores = weights.toarray() / adjacency.sum(axis=1)[:, None] + _sum_coefficients_by_cluster(basis, labels)
            new_labels = scores.argmax(axis=1)
        while (is_from_empty_cluster := np.bincount(new_labels, minlength=n_clusters)[labels] == 0).any():
            new_labels = np.where(is_from_empty_cluster, labels, new_labels)
        if (new_labels == labels).all():
            break
        labels = new_labels
    return labels


def _has_unit_row_sums(basis: np.ndarray) -> bool:
    """Return whether the mean row sum of C = `basis` `basis`ᵀ exceeds 0.9, as it does for images."""
    return bool(np.square(basis.sum(axis=0)).sum() > 0.9 * len(basis))


def _sum_coefficients_by_cluster(basis: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return each sample's size-penalized, leave-one-out coefficient sum in each cluster."""
    n_samples = len(labels)
    self_coefficients = np.einsum("ij,ij->i", basis, basis)
    sizes = np.bincount(labels)
    membership = sparse.csc_array((np.ones(n_samples, np.float32), labels, np.arange(n_samples + 1)))
    sums = basis @ (membership @ basis).T
    sums[np.arange(n_samples), labels] -= self_coefficients
    size_factors = (sizes.mean() / np.maximum(sizes, 1)) ** _SIZE_PENALTY_EXPONENT
    return sums / np.maximum(1 - self_coefficients, 1e-3)[:, None] * size_factors
