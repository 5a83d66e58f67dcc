"""Spectral clustering of a graph that is given by the weights Z from m anchors to n samples, in O(n m²) time.

The graph is W = Zᵀ Λ⁻¹ Z (Liu, He and Chang), where Λ holds the row sums of Z. Its degrees D are the column sums of Z.
With B = Λ^(-1/2) Z D^(-1/2), the normalized graph is BᵀB. It has the nonzero eigenvalues of B Bᵀ, which is the
normalized form of the m × m graph Z D⁻¹ Zᵀ, and Bᵀ maps the eigenvectors of the latter to its own.
"""

import numpy as np
from scipy import sparse

from fssc.errors import FsscError
from fssc.partitioning.base import Partition
from fssc.partitioning.spectral.assignment import assign_labels_from_embedding, relabel_by_first_occurrence
from fssc.partitioning.spectral.embedding import SpectralEmbedding, compute_spectral_embedding
from fssc.utils.linalg import normalize_rows

_MIN_EIGENVALUE = 1e-6


def partition_anchor_graph(weights: np.ndarray | sparse.csr_array, n_clusters: int, seed: int) -> Partition:
    """Partition the samples of non-negative `weights`, of shape (n_anchors, n_samples).

    The embedding's rows have unit length. Raise `FsscError` if fewer than `n_clusters` anchors have an edge.
    """
    weights = weights[np.flatnonzero(weights.sum(axis=1))]
    if weights.shape[0] < n_clusters:
        raise FsscError(
            f"The AnchorGraph has {weights.shape[0]:,} anchors with edges, but n_clusters is {n_clusters:,}. "
            "Use more anchors, or fewer clusters."
        )
    sample_degrees = weights.sum(axis=0)
    scaled_weights = weights @ sparse.diags_array(np.where(sample_degrees > 0, sample_degrees, 1) ** -0.5)
    anchors = compute_spectral_embedding(scaled_weights @ scaled_weights.T, n_clusters, seed)
    singular_values = np.sqrt(np.maximum(1 - anchors.eigenvalues[:n_clusters], _MIN_EIGENVALUE))
    vectors = scaled_weights.T @ (anchors.vectors / np.sqrt(weights.sum(axis=1))[:, None] / singular_values)
    labels = relabel_by_first_occurrence(assign_labels_from_embedding(vectors))
    return Partition(
        labels, SpectralEmbedding(normalize_rows(vectors), anchors.eigenvalues, anchors.n_connected_components)
    )
