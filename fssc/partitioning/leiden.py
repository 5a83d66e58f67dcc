"""The Leiden partitioner (Traag, Waltman and van Eck): high-modularity communities, merged to `n_clusters`.

Unlike spectral clustering, it does not assign clusters to tiny components or to the ends of an elongated class.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from graspologic_native import leiden_csr  # ty: ignore[missing-module-member]
from scipy import sparse

from fssc.partitioning.base import AffinityGraph, Partition
from fssc.partitioning.cluster_count import (
    merge_clusters_to_count,
    split_clusters_to_count,
    sum_weights_between_clusters,
    sum_weights_by_cluster,
)
from fssc.partitioning.coarsening import coarsen_graph, find_sparse_row_argmax
from fssc.partitioning.normalized_graph import build_normalized_adjacency
from fssc.partitioning.refinement import refine_labels
from fssc.partitioning.spectral.assignment import relabel_by_first_occurrence
from fssc.utils.progress import report_progress

_MAX_RESOLUTION_SEARCH_STEPS = 10
# The randomness of the library's refinement has a fixed scale. At this total weight it is almost greedy, and faster.
_TOTAL_WEIGHT = 1e4
# At the resolution n_samples / this divisor, communities have about a dozen members.
_FINE_RESOLUTION_DIVISOR = 50
_MAX_FINE_RESOLUTION = 100
# With more samples, the fine communities use only edges of above-average weight: as accurate, and a third faster.
_EDGE_PRUNING_SAMPLE_THRESHOLD = 6000
_MAX_LOCAL_MOVING_PASSES = 2

# Maps a resolution to community labels.
type LeidenDetector = Callable[[float], np.ndarray]


@dataclass(frozen=True)
class CommunityGraph:
    """The non-isolated samples of a graph, in an order that depends only on their values and the seed.

    Attributes
    ----------
    adjacency : sparse array of shape (n_nodes, n_nodes)
        The edge weights, which sum to 1.
    sample_indices : ndarray of shape (n_nodes,)
        The sample of each node.
    n_samples : int
        The number of samples, including isolated ones.
    """

    adjacency: sparse.csr_array
    sample_indices: np.ndarray
    n_samples: int

    @classmethod
    def from_affinity_graph(cls, graph: AffinityGraph, seed: int) -> CommunityGraph:
        def build_community_graph() -> CommunityGraph:
            adjacency = build_normalized_adjacency(graph)
            order = graph.compute_canonical_order() if graph.compute_canonical_order else None
            return cls.from_adjacency(adjacency, seed, order)

        return graph.get_or_compute(("community graph", seed), build_community_graph)

    @classmethod
    def from_adjacency(cls, adjacency: sparse.csr_array, seed: int, order: np.ndarray | None = None) -> CommunityGraph:
        indices = np.random.default_rng(seed).permutation(adjacency.shape[0] if order is None else order)
        indices = indices[adjacency.sum(axis=1)[indices] > 0]
        # The matrix is symmetric, and transposing it sorts the column indices of each row.
        return cls(adjacency[indices].T.tocsr()[indices], indices, adjacency.shape[0])

    def detect_communities(self, resolution: float) -> np.ndarray:
        """Return a community label for each node.

        At low resolutions, Leiden runs on the graph of the cached fine communities, followed by local moving.
        """
        if 4 * resolution > self._fine_resolution:
            return self._detector(resolution)
        fine_labels, coarse_detector = self._fine_communities
        return _apply_local_moving(self.adjacency, coarse_detector(resolution)[fine_labels], resolution)

    def refine_and_expand_labels(self, node_labels: np.ndarray, basis: np.ndarray | None) -> np.ndarray:
        """Apply `refine_labels` to `node_labels`, and return a label for every sample."""
        node_basis = None if basis is None else basis[self.sample_indices]
        return self.expand_labels(refine_labels(self.adjacency, node_labels, node_basis))

    def expand_labels(self, node_labels: np.ndarray) -> np.ndarray:
        """Return a label for every sample, assigning isolated samples to the largest cluster."""
        labels = np.full(self.n_samples, np.bincount(node_labels, minlength=1).argmax())
        labels[self.sample_indices] = node_labels
        return relabel_by_first_occurrence(labels)

    @cached_property
    def _detector(self) -> LeidenDetector:
        return make_leiden_detector(self.adjacency)

    @property
    def _fine_resolution(self) -> float:
        return min(len(self.sample_indices) / _FINE_RESOLUTION_DIVISOR, _MAX_FINE_RESOLUTION)

    @cached_property
    def _fine_communities(self) -> tuple[np.ndarray, LeidenDetector]:
        """The labels at the fine resolution, and a detector for the graph with one node per fine community."""
        adjacency = self.adjacency
        if len(self.sample_indices) > _EDGE_PRUNING_SAMPLE_THRESHOLD and not adjacency.diagonal().any():
            adjacency = adjacency.copy()
            adjacency.data[adjacency.data < adjacency.data.mean()] = 0
            adjacency.eliminate_zeros()
        labels = make_leiden_detector(adjacency)(self._fine_resolution)
        return labels, make_leiden_detector(sum_weights_between_clusters(self.adjacency, labels))


def partition_by_leiden(graph: AffinityGraph, n_clusters: int, seed: int) -> Partition:
    """Detect at least `n_clusters` communities, merge the excess, and refine the labels of single samples.

    Parameters
    ----------
    graph : AffinityGraph
        The graph to partition.
    n_clusters : int
        The exact number of clusters.
    seed : int
        Determines the order in which Leiden visits the nodes.

    Returns
    -------
    Partition
        The labels, without an embedding.
    """
    if graph.allows_coarsening:
        adjacency = build_normalized_adjacency(graph)
        coarse_nodes, coarse_adjacency = coarsen_graph(adjacency, n_clusters)
        community_graph = CommunityGraph.from_adjacency(coarse_adjacency, seed)
        coarse_labels = community_graph.expand_labels(_detect_and_merge_communities(community_graph, n_clusters))
        labels = refine_labels(adjacency, coarse_labels[coarse_nodes])
    else:
        community_graph = CommunityGraph.from_affinity_graph(graph, seed)
        node_labels = _detect_and_merge_communities(community_graph, n_clusters)
        labels = community_graph.refine_and_expand_labels(node_labels, graph.basis)
    return Partition(split_clusters_to_count(relabel_by_first_occurrence(labels), n_clusters))


def make_leiden_detector(adjacency: sparse.csr_array) -> LeidenDetector:
    """Return a function that runs graspologic-native's Leiden once on `adjacency` at a given resolution."""
    return partial(_run_leiden, _replace_self_loops(adjacency), adjacency.shape[0])


def _detect_and_merge_communities(graph: CommunityGraph, n_clusters: int) -> np.ndarray:
    return merge_clusters_to_count(_search_resolution(graph, n_clusters), n_clusters, graph.adjacency)


def _search_resolution(graph: CommunityGraph, n_clusters: int) -> np.ndarray:
    """Return the labels with the fewest communities, but at least `n_clusters`, among the resolutions tried."""
    lower_bound = 0.0
    upper_bound = np.inf
    resolution = np.sqrt(n_clusters) / 3
    best_labels = np.arange(len(graph.sample_indices))
    for step in range(_MAX_RESOLUTION_SEARCH_STEPS):
        if _count_clusters(best_labels) <= n_clusters or upper_bound < 1.03 * lower_bound:
            break
        report_progress("Finding communities", step / _MAX_RESOLUTION_SEARCH_STEPS)
        labels = graph.detect_communities(resolution)
        n_communities = _count_clusters(labels)
        if n_clusters <= n_communities <= _count_clusters(best_labels):
            best_labels = labels
        if n_communities < n_clusters:
            lower_bound = resolution
        else:
            upper_bound = resolution
        if 0 < lower_bound < upper_bound < np.inf:
            resolution = np.sqrt(lower_bound * upper_bound)
        else:
            # The community count grows about as √resolution. Overshoot until the target is bracketed.
            overshoot = 2.0 ** ((step + 1) * np.sign(n_clusters - n_communities) / 2)
            resolution = resolution * ((n_clusters / n_communities) ** 2 * overshoot)
    return best_labels


def _run_leiden(adjacency: sparse.csr_array, n_nodes: int, resolution: float) -> np.ndarray:
    """Return the labels of the first `n_nodes` nodes. Any further nodes are replacements for self-loops."""
    if not adjacency.nnz:
        return np.arange(n_nodes)
    label_by_node = leiden_csr(
        adjacency.indptr.astype(np.int64),
        adjacency.indices.astype(np.int32),
        adjacency.data.astype(float) * _TOTAL_WEIGHT,
        adjacency.shape[0],
        resolution=float(resolution),
        seed=1,
    )[1]
    return _make_labels_consecutive(
        np.fromiter(map(label_by_node.__getitem__, range(n_nodes)), dtype=int, count=n_nodes)
    )


def _replace_self_loops(adjacency: sparse.csr_array) -> sparse.csr_array:
    """Replace each self-loop with an edge to a new leaf node, since the library omits self-loops from the degree."""
    loop_weights = adjacency.diagonal()
    if not loop_weights.any():
        return adjacency
    edges = adjacency.tocoo()
    loop_nodes = np.flatnonzero(loop_weights)
    leaf_nodes = len(loop_weights) + np.arange(len(loop_nodes))
    is_off_diagonal = edges.row != edges.col
    rows = np.r_[edges.row[is_off_diagonal], loop_nodes, leaf_nodes]
    columns = np.r_[edges.col[is_off_diagonal], leaf_nodes, loop_nodes]
    weights = np.r_[edges.data[is_off_diagonal], np.tile(loop_weights[loop_nodes] / 2, 2)]
    return sparse.csr_array((weights, (rows, columns)))


def _apply_local_moving(adjacency: sparse.csr_array, labels: np.ndarray, resolution: float) -> np.ndarray:
    """Move all nodes simultaneously to the adjacent community with the largest modularity gain."""
    degrees = adjacency.sum(axis=1)
    for _ in range(_MAX_LOCAL_MOVING_PASSES):
        weights = sum_weights_by_cluster(adjacency, labels)
        nodes = np.repeat(np.arange(len(labels)), np.diff(weights.indptr))
        # The volume of each adjacent community, excluding the node itself.
        volumes = np.bincount(labels, degrees)[weights.indices]
        volumes -= np.where(weights.indices == labels[nodes], degrees[nodes], 0)
        gains = weights.data - resolution * degrees[nodes] * volumes
        node_indices, best_labels = find_sparse_row_argmax(gains, weights)
        if (labels[node_indices] == best_labels).all():
            break
        labels = labels.copy()
        labels[node_indices] = best_labels
    return _make_labels_consecutive(labels)


def _make_labels_consecutive(labels: np.ndarray) -> np.ndarray:
    """Renumber the labels consecutively from 0, preserving their order."""
    return (np.cumsum(np.bincount(labels) > 0) - 1)[labels]


def _count_clusters(labels: np.ndarray) -> int:
    return int(labels.max(initial=-1)) + 1
