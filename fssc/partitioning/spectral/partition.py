"""Spectral clustering: embed the non-isolated samples, and assign labels from the embedding."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fssc.graph.affinity import Affinity
from fssc.partitioning.base import AffinityGraph, Partition
from fssc.partitioning.spectral.assignment import assign_labels_from_embedding, relabel_by_first_occurrence
from fssc.partitioning.spectral.embedding import approximate_spectral_embedding, compute_spectral_embedding


def run_spectral_clustering(
    affinity: Affinity,
    n_clusters: int,
    seed: int = 0,
    build_fallback_affinity: Callable[[], Affinity] | None = None,
    allows_coarsening: bool = False,
) -> Partition:
    """Partition a graph by normalized spectral clustering.

    An isolated sample, such as a zero row, would form a cluster of its own, so it is assigned to the largest cluster.

    Parameters
    ----------
    affinity : ndarray or sparse array of shape (n_samples, n_samples)
        The symmetric, non-negative edge weights.
    n_clusters : int
        The number of clusters.
    seed : int, default=0
        The seed for the iterative eigensolver.
    build_fallback_affinity : callable, optional
        Returns weaker edges, which group the connected components if there are more than `n_clusters`.
    allows_coarsening : bool, default=False
        Whether to approximate the embedding on a coarsened graph.

    Returns
    -------
    Partition
        The labels and the embedding.
    """
    n_samples = affinity.shape[0]
    connected_indices = np.flatnonzero(affinity.sum(axis=1) > 0)
    if len(connected_indices) == n_samples or len(connected_indices) < n_clusters:
        embed_graph = approximate_spectral_embedding if allows_coarsening else compute_spectral_embedding
        embedding = embed_graph(affinity, n_clusters, seed, build_fallback_affinity)
        return Partition(relabel_by_first_occurrence(assign_labels_from_embedding(embedding.vectors)), embedding)

    def build_subgraph_fallback() -> Affinity:
        assert build_fallback_affinity is not None
        return build_fallback_affinity()[connected_indices][:, connected_indices]

    subgraph_partition = run_spectral_clustering(
        affinity[connected_indices][:, connected_indices],
        n_clusters,
        seed,
        build_subgraph_fallback if build_fallback_affinity else None,
        allows_coarsening,
    )
    assert subgraph_partition.embedding is not None
    labels = np.full(n_samples, np.bincount(subgraph_partition.labels).argmax())
    labels[connected_indices] = subgraph_partition.labels
    vectors = np.zeros((n_samples, n_clusters))
    vectors[connected_indices] = subgraph_partition.embedding.vectors
    return Partition(relabel_by_first_occurrence(labels), replace(subgraph_partition.embedding, vectors=vectors))


def partition_by_spectral_clustering(graph: AffinityGraph, n_clusters: int, seed: int) -> Partition:
    """Apply `run_spectral_clustering` to `graph`."""
    return run_spectral_clustering(
        graph.affinity, n_clusters, seed, graph.build_fallback_affinity, graph.allows_coarsening
    )
