"""Agglomerative clustering of the samples within one cluster."""

from dataclasses import dataclass

import numpy as np
import scipy
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fssc.partitioning.cluster_count import sum_weights_between_clusters
from fssc.partitioning.coarsening import find_sparse_row_argmax
from fssc.utils.linalg import normalize_rows

# The self-loop weight, relative to the degree. It lets a two-step walk also end at a direct neighbor.
_SELF_LOOP_WEIGHT = 0.3
_MAX_EVALUATED_MERGES = 12


@dataclass(frozen=True)
class Dendrogram:
    """A merge tree in which each node is a slice of `leaf_order`, and is represented by its first sample.

    Merge i joins `leaf_order[starts[i]:splits[i]]` and `leaf_order[splits[i]:ends[i]]`. The closest merges come first.
    """

    leaf_order: np.ndarray
    starts: np.ndarray
    splits: np.ndarray
    ends: np.ndarray

    def count_marked_leaves_before_bounds(self, is_marked: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Count the marked leaves that precede the start, the split and the end of each merge."""
        cumulative_counts = np.r_[0, np.cumsum(is_marked[self.leaf_order])]
        return cumulative_counts[self.starts], cumulative_counts[self.splits], cumulative_counts[self.ends]


def build_dendrogram(adjacency: sparse.csr_array, members: np.ndarray, max_nodes: int) -> Dendrogram:
    """Cluster `members` by average linkage on the cosine distance between their two-step random-walk distributions.

    The subgraph is first coarsened to at most `max_nodes` nodes.
    """
    subgraph = adjacency[members][:, members]
    node_indices, coarse_graph = _coarsen_graph(subgraph, max_nodes)
    node_offsets, coarse_merges = _compute_linkage_layout(coarse_graph.toarray(), np.bincount(node_indices))
    order = np.lexsort((-subgraph.sum(axis=1), node_offsets[node_indices]))
    # Within a coarse node, the samples are merged one at a time, by descending degree.
    starts = node_offsets[node_indices[order]]
    positions = np.flatnonzero(starts < np.arange(len(order)))
    chain_merges = np.c_[starts[positions], positions, positions + 1]
    return Dendrogram(members[order], *np.r_[chain_merges, coarse_merges].T.astype(np.int32))


def _coarsen_graph(adjacency: sparse.csr_array, max_nodes: int) -> tuple[np.ndarray, sparse.csr_array]:
    """Merge each node with its strongest neighbor, in rounds, until at most `max_nodes` nodes remain.

    Return the coarse node index of each original node, and the coarse adjacency matrix.
    """
    node_indices = np.arange(adjacency.shape[0])
    while (n_nodes := adjacency.shape[0]) > max_nodes:
        off_diagonal = sparse.csr_array(adjacency - sparse.diags_array(adjacency.diagonal()))
        scores = off_diagonal.data / adjacency.sum(axis=1)[off_diagonal.indices]
        connected_nodes, neighbors = find_sparse_row_argmax(scores, off_diagonal)
        partners = np.arange(n_nodes)
        partners[connected_nodes] = neighbors
        # Isolated nodes are paired up, so that each round at least halves the node count.
        isolated_nodes = np.setdiff1d(np.arange(n_nodes), connected_nodes)
        partners[isolated_nodes[1::2]] = isolated_nodes[:-1:2]
        partner_graph = sparse.csr_array((np.ones(n_nodes), partners, np.arange(n_nodes + 1)), shape=adjacency.shape)
        components = connected_components(partner_graph, directed=False)[1]
        node_indices = components[node_indices]
        adjacency = sum_weights_between_clusters(adjacency, components)
    return node_indices, adjacency


def _compute_linkage_layout(adjacency: np.ndarray, node_sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each node's offset in the leaf order, and the merges as (start, split, end), larger child first."""
    n_nodes = len(adjacency)
    if n_nodes == 1:
        return np.zeros(1, int), np.empty((0, 3))
    degrees = adjacency.sum(axis=1)
    transitions = adjacency + np.diag(_SELF_LOOP_WEIGHT * degrees + 1e-20)
    transitions = (transitions / transitions.sum(axis=1, keepdims=True)).astype(np.float32)
    walks = normalize_rows(transitions @ transitions)
    distances = np.maximum(1 - walks @ walks.T, 0)[np.triu_indices(n_nodes, 1)]
    linkage = scipy.cluster.hierarchy.linkage(distances, "average")

    sizes = node_sizes.tolist()
    volumes = degrees.tolist()
    children = []
    for first, second in linkage[:, :2].astype(int).tolist():
        is_first_larger = (sizes[first], volumes[first]) >= (sizes[second], volumes[second])
        children.append((first, second) if is_first_larger else (second, first))
        sizes.append(sizes[first] + sizes[second])
        volumes.append(volumes[first] + volumes[second])
    offsets = [0] * len(sizes)
    merges = []
    for node in reversed(range(n_nodes, len(sizes))):
        left, right = children[node - n_nodes]
        offsets[left] = offsets[node]
        offsets[right] = offsets[node] + sizes[left]
        merges.append((offsets[left], offsets[right], offsets[node] + sizes[node]))
    return np.array(offsets[:n_nodes]), np.array(merges[::-1])


def find_min_normalized_cut(adjacency: sparse.csr_array, dendrogram: Dendrogram) -> np.ndarray:
    """Return the samples on the smaller side of the minimum normalized cut.

    The candidate cuts each separate one child of the last `_MAX_EVALUATED_MERGES` merges from the other leaves.
    """
    subgraph = adjacency[dendrogram.leaf_order][:, dendrogram.leaf_order]
    degrees = subgraph.sum(axis=1) + 1e-12
    last_merges = slice(-_MAX_EVALUATED_MERGES, None)
    starts = np.r_[dendrogram.starts[last_merges], dendrogram.splits[last_merges]]
    ends = np.r_[dendrogram.splits[last_merges], dendrogram.ends[last_merges]]
    positions = np.arange(len(degrees))[:, None]
    branch_masks = (starts <= positions) & (positions < ends)
    cut_weights = (subgraph @ branch_masks * ~branch_masks).sum(axis=0) + 1e-12
    best_mask = branch_masks[:, (cut_weights / (degrees @ branch_masks) / (degrees @ ~branch_masks)).argmin()]
    return dendrogram.leaf_order[best_mask if 2 * best_mask.sum() <= len(best_mask) else ~best_mask]
