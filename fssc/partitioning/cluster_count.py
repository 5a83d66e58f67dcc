"""Sums of edge weights by cluster, and the merging and splitting of clusters to reach an exact number."""

import numpy as np
from scipy import sparse

from fssc.graph.affinity import Affinity
from fssc.partitioning.spectral.assignment import relabel_by_first_occurrence
from fssc.utils.threads import make_row_slices, map_blocks

_MAX_MERGE_CANDIDATES = 500
_CLUSTERS_PER_BLOCK = 4096


def sum_weights_by_cluster(adjacency: sparse.csr_array, labels: np.ndarray) -> sparse.csr_array:
    """Return the total edge weight from each node to each cluster, of shape (n_nodes, n_clusters)."""
    n_clusters = int(labels.max(initial=0)) + 1
    # Labels of a narrow dtype fit in the CPU cache. On large graphs this lookup is several times as fast as a product
    # with an indicator matrix.
    columns = labels.astype(np.min_scalar_type(n_clusters))[adjacency.indices].astype(adjacency.indptr.dtype)
    weights = sparse.csr_array((adjacency.data, columns, adjacency.indptr), shape=(adjacency.shape[0], n_clusters))
    # Multiplying by the identity sums the duplicate entries.
    return weights @ sparse.eye_array(n_clusters, dtype=np.float32, format="csr")


def sum_weights_between_clusters(affinity: Affinity, labels: np.ndarray) -> sparse.csr_array:
    """Return the total edge weight between each pair of clusters, with intra-cluster weight on the diagonal."""
    adjacency = sparse.csr_array(affinity)
    order, starts = np.argsort(labels, kind="stable"), np.append(0, np.cumsum(np.bincount(labels)))
    n_clusters = len(starts) - 1

    def sum_block(clusters: slice) -> sparse.csr_array:
        block_starts = starts[clusters.start : clusters.stop + 1]
        edges = adjacency[order[block_starts[0] : block_starts[-1]]]
        row_starts = edges.indptr[block_starts - block_starts[0]]
        # Each row holds the edges of all members of one cluster.
        cluster_edges = sparse.csr_array((edges.data, edges.indices, row_starts), (len(row_starts) - 1, len(labels)))
        return sum_weights_by_cluster(cluster_edges, labels)

    return sparse.vstack(map_blocks(sum_block, make_row_slices(n_clusters, _CLUSTERS_PER_BLOCK)), format="csr")


def merge_clusters_to_count(labels: np.ndarray, n_clusters: int, affinity: Affinity) -> np.ndarray:
    """Merge the pair with the highest weight / (volume · volume) until `n_clusters` remain.

    If no edges remain between clusters, the pair with the smallest volumes is merged.
    """
    if labels.max(initial=0) < n_clusters:
        return labels
    # The dense matrix below is quadratic in the cluster count, so the smallest clusters beyond a limit are pooled.
    size_ranks = np.argsort(np.argsort(-np.bincount(labels), kind="stable"))
    labels = np.minimum(size_ranks[labels], max(_MAX_MERGE_CANDIDATES, 2 * n_clusters))
    weights = sum_weights_between_clusters(affinity, labels).toarray().astype(float)
    weights += 1e-15 * weights.sum()
    volumes = weights.sum(axis=1)
    merged_labels = np.arange(len(weights))
    np.fill_diagonal(weights, 0)
    for _ in range(len(weights) - n_clusters):
        target, source = divmod(int((weights / np.outer(volumes, volumes)).argmax()), len(weights))
        weights[target] = weights[:, target] = weights[target] + weights[source]
        weights[source] = weights[:, source] = weights[target, target] = 0
        volumes[target] += volumes[source]
        merged_labels[merged_labels == source] = target
    return relabel_by_first_occurrence(merged_labels[labels])


def split_clusters_to_count(labels: np.ndarray, n_clusters: int) -> np.ndarray:
    """Move single samples from the largest cluster to new clusters until there are `n_clusters`.

    This is needed if fewer than `n_clusters` samples have edges.
    """
    labels = labels.copy()
    for new_label in range(labels.max() + 1, n_clusters):
        labels[np.flatnonzero(labels == np.bincount(labels).argmax())[-1]] = new_label
    return relabel_by_first_occurrence(labels)
