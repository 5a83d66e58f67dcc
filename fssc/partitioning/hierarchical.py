"""The hierarchical partitioner (`cut="tree"`): average linkage of small communities into one dendrogram.

The other partitioners favor clusters of equal size, so they split large classes and absorb small ones. Here the
weights are cubed, which discounts the weak edges that a small class is forced to keep, and the linkage is normalized
by cluster size.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fssc.graph.affinity import Affinity
from fssc.partitioning.base import AffinityGraph, Partition
from fssc.partitioning.cluster_count import split_clusters_to_count, sum_weights_between_clusters
from fssc.partitioning.coarsening import coarsen_graph
from fssc.partitioning.leiden import CommunityGraph, make_leiden_detector
from fssc.partitioning.linkage import compute_average_linkage, compute_labels_from_merges
from fssc.partitioning.normalized_graph import FALLBACK_EDGE_WEIGHT, normalize_total_weight, to_sparse_without_diagonal
from fssc.partitioning.spectral.embedding import normalize_affinity

_WEIGHT_EXPONENT = 3
# The leaves are Leiden communities at the resolution n_samples / this divisor. Linkage of single samples would make
# early errors, which it cannot undo.
_LEAF_RESOLUTION_DIVISOR = 15
_MAX_LEAF_RESOLUTION = 500


@dataclass(frozen=True)
class ClusterHierarchy:
    """A dendrogram whose leaves are small communities.

    Attributes
    ----------
    community_graph : CommunityGraph
        The graph with cubed weights.
    leaf_labels : ndarray of shape (n_nodes,)
        The leaf of each node of `community_graph`.
    merges : ndarray of shape (n_leaves - 1, 2)
        The merges in order, each given by one leaf from either side.
    """

    community_graph: CommunityGraph
    leaf_labels: np.ndarray
    merges: np.ndarray

    @classmethod
    def from_affinity_graph(cls, graph: AffinityGraph) -> ClusterHierarchy:
        adjacency = _build_cubed_adjacency(graph)
        if graph.allows_coarsening:
            community_graph = CommunityGraph(adjacency, np.arange(adjacency.shape[0]), adjacency.shape[0])
            node_indices, leiden_adjacency = coarsen_graph(adjacency, 1)
        else:
            order = graph.compute_canonical_order() if graph.compute_canonical_order else None
            community_graph = CommunityGraph.from_adjacency(adjacency, 0, order)
            node_indices = np.arange(len(community_graph.sample_indices))
            leiden_adjacency = normalize_total_weight(normalize_affinity(community_graph.adjacency)[0])
        if not len(node_indices):
            return cls(community_graph, node_indices, np.empty((0, 2), dtype=int))

        resolution = min(len(node_indices) / _LEAF_RESOLUTION_DIVISOR, _MAX_LEAF_RESOLUTION)
        leaf_labels = make_leiden_detector(leiden_adjacency)(resolution)[node_indices]
        leaf_sizes = np.bincount(leaf_labels)
        leaf_adjacency = sum_weights_between_clusters(community_graph.adjacency, leaf_labels)
        merges = _append_component_merges(compute_average_linkage(leaf_adjacency, leaf_sizes), leaf_sizes)
        return cls(community_graph, leaf_labels, merges)

    def compute_flat_labels(self, n_clusters: int) -> np.ndarray:
        """Cut the dendrogram into `n_clusters` clusters, and return a label for each node of `community_graph`."""
        n_leaves = len(self.merges) + 1
        if n_clusters > n_leaves or not len(self.leaf_labels):
            return self._split_leaves(n_clusters)
        return compute_labels_from_merges(self.merges[: n_leaves - n_clusters], n_leaves)[self.leaf_labels]

    def _split_leaves(self, n_clusters: int) -> np.ndarray:
        """Apply average linkage to single nodes, using only the edges within leaves."""
        n_nodes = len(self.leaf_labels)
        edges = self.community_graph.adjacency.tocoo()
        is_within_leaf = self.leaf_labels[edges.row] == self.leaf_labels[edges.col]
        endpoints = (edges.row[is_within_leaf], edges.col[is_within_leaf])
        adjacency = sparse.csr_array((edges.data[is_within_leaf], endpoints), shape=(n_nodes, n_nodes))
        merges = compute_average_linkage(adjacency, np.ones(n_nodes))
        return compute_labels_from_merges(merges[: max(n_nodes - n_clusters, 0)], n_nodes)


def partition_by_average_linkage(graph: AffinityGraph, n_clusters: int, _seed: int) -> Partition:
    """Cut the graph's cached dendrogram, and refine the labels of single samples.

    Parameters
    ----------
    graph : AffinityGraph
        The graph to partition.
    n_clusters : int
        The exact number of clusters.
    _seed : int
        Unused: the result is deterministic.

    Returns
    -------
    Partition
        The labels, without an embedding.
    """
    hierarchy = graph.get_or_compute("hierarchy", lambda: ClusterHierarchy.from_affinity_graph(graph))
    labels = hierarchy.community_graph.refine_and_expand_labels(hierarchy.compute_flat_labels(n_clusters), graph.basis)
    return Partition(split_clusters_to_count(labels, n_clusters))


def _build_cubed_adjacency(graph: AffinityGraph) -> sparse.csr_array:
    adjacency = _compute_cubed_weights(graph.affinity)
    if graph.build_fallback_affinity is None:
        return adjacency
    return normalize_total_weight(
        adjacency + FALLBACK_EDGE_WEIGHT * _compute_cubed_weights(graph.build_fallback_affinity())
    )


def _compute_cubed_weights(affinity: Affinity) -> sparse.csr_array:
    return normalize_total_weight(normalize_total_weight(to_sparse_without_diagonal(affinity)).power(_WEIGHT_EXPONENT))


def _append_component_merges(merges: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Complete a dendrogram by merging the remaining connected components, in ascending order of size."""
    component_labels = compute_labels_from_merges(merges, len(sizes))
    first_nodes = np.unique(component_labels, return_index=True)[1]
    sorted_nodes = first_nodes[np.argsort(np.bincount(component_labels, sizes), kind="stable")]
    return np.vstack([merges, np.column_stack([sorted_nodes[:-1], sorted_nodes[1:]])])
