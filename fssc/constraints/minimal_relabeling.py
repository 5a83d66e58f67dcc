"""Enforcement of must-links and cannot-links by relabeling as few constrained samples as possible.

Each connected component of the must-links moves as a unit. The cannot-links between components form a conflict graph,
which is colored with the cluster labels.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fssc.partitioning.cluster_count import sum_weights_by_cluster

_WALK_LENGTH = 3
# Added to a sample's walk probabilities, which sum to 1, for its current cluster, or for a manually assigned one.
_CURRENT_CLUSTER_BONUS = 1e-6
_PINNED_CLUSTER_BONUS = 1e3
_MAX_BACKTRACKS = 20_000


def relabel_with_minimal_changes(
    adjacency: sparse.csr_array,
    labels: np.ndarray,
    must_link: np.ndarray,
    cannot_link: np.ndarray,
    representative_indices: np.ndarray,
    is_pinned: np.ndarray,
) -> np.ndarray:
    """Return labels that satisfy `must_link` and `cannot_link`, which must not contradict each other.

    The number of clusters is preserved unless the constraints make that infeasible.

    Parameters
    ----------
    adjacency : sparse array of shape (n_samples, n_samples)
    labels : ndarray of shape (n_samples,)
    must_link, cannot_link : ndarray of shape (n_pairs, 2)
    representative_indices : ndarray of shape (n_samples,)
        The sample whose edges each sample uses. It differs from the sample only for duplicates.
    is_pinned : ndarray of shape (n_samples,)
        A mask of the samples that move only if there is no alternative.

    Returns
    -------
    ndarray of shape (n_samples,)
        The new labels, or `labels` itself if no constraint is violated.
    """
    if not count_violated_constraints(labels, must_link, cannot_link):
        return labels
    indices, local_pairs = np.unique(np.r_[must_link, cannot_link], return_inverse=True)
    local_pairs = local_pairs.reshape(-1, 2)
    must_link_graph = build_pair_adjacency(local_pairs[: len(must_link)], len(indices))
    n_components, components = connected_components(must_link_graph, directed=False)
    conflict_graph = build_pair_adjacency(components[local_pairs[len(must_link) :]], n_components)

    n_clusters = labels.max() + 1
    walk_scores, bonuses = np.zeros((2, n_components, n_clusters))
    np.add.at(walk_scores, components, _compute_walk_probabilities(adjacency, labels, representative_indices[indices]))
    sample_bonuses = np.where(is_pinned[indices], _PINNED_CLUSTER_BONUS, _CURRENT_CLUSTER_BONUS)
    np.add.at(bonuses, (components, labels[indices]), sample_bonuses)
    scores = walk_scores + bonuses
    # Each component starts in the highest-scoring cluster that contains one of its samples.
    colors = _resolve_conflicts(np.where(bonuses > 0, scores, -1).argmax(axis=1), scores, conflict_graph)

    new_labels = labels.copy()
    new_labels[indices] = colors[components]
    unit_ids = n_components + np.arange(len(labels))
    unit_ids[indices] = components
    return _fill_empty_clusters(adjacency, new_labels, unit_ids, n_clusters)


def count_violated_constraints(labels: np.ndarray, must_link: np.ndarray, cannot_link: np.ndarray) -> int:
    return int(np.not_equal(*labels[must_link.T]).sum() + np.equal(*labels[cannot_link.T]).sum())


def build_pair_adjacency(pairs: np.ndarray, n_nodes: int) -> sparse.csr_array:
    """Return the symmetric 0/1 adjacency matrix of `pairs`, which may contain repeats."""
    adjacency = sparse.csr_array((np.ones(2 * len(pairs)), np.r_[pairs, pairs[:, ::-1]].T), shape=(n_nodes, n_nodes))
    adjacency.data[:] = 1
    return adjacency


def _compute_walk_probabilities(adjacency: sparse.csr_array, labels: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Return the probability that a random walk of `_WALK_LENGTH` steps from each sample ends in each cluster."""
    inverse_degrees = sparse.diags_array(1 / (adjacency.sum(axis=1, dtype=float) + 1e-30))
    distributions = sparse.eye_array(len(labels), format="csr")[samples]
    for _ in range(_WALK_LENGTH - 1):
        distributions = distributions @ inverse_degrees @ adjacency
    return (distributions @ inverse_degrees @ sum_weights_by_cluster(adjacency, labels)).toarray()


def _resolve_conflicts(colors: np.ndarray, scores: np.ndarray, conflict_graph: sparse.csr_array) -> np.ndarray:
    """Return a copy of `colors` in which no edge of `conflict_graph` joins two nodes of one color.

    Each greedy step recolors the node with the lowest score loss per conflict. If no conflicting node has a free color,
    a backtracking search recolors their connected components, adding colors if necessary.
    """
    colors = colors.copy()
    n_colors = scores.shape[1]
    while True:
        neighbor_counts = conflict_graph @ np.eye(n_colors)[colors]
        nodes = np.flatnonzero(neighbor_counts[np.arange(len(colors)), colors])
        if not len(nodes):
            return colors
        available_scores = np.where(neighbor_counts[nodes] > 0, -np.inf, scores[nodes])
        losses = (scores[nodes, colors[nodes]] - available_scores.max(axis=1)) / neighbor_counts[nodes, colors[nodes]]
        if np.isinf(losses.min()):
            break
        colors[nodes[losses.argmin()]] = available_scores[losses.argmin()].argmax()

    components = connected_components(conflict_graph, directed=False)[1]
    for component in np.unique(components[nodes]):
        members = np.flatnonzero(components == component)
        sort_keys = -scores[members] - _PINNED_CLUSTER_BONUS * np.eye(n_colors)[colors[members]]
        preferences = np.argsort(sort_keys, axis=1, kind="stable")
        while (coloring := _find_coloring(conflict_graph[members][:, members], preferences)) is None:
            preferences = np.c_[preferences, np.full(len(members), preferences.shape[1])]  # Allow one more color.
        colors[members] = coloring
    return colors


def _find_coloring(conflict_graph: sparse.csr_array, preferences: np.ndarray) -> np.ndarray | None:
    """Color the graph by DSATUR (Brélaz, 1979) with backtracking, trying each node's colors in `preferences` order.

    Return None if no coloring is found within `_MAX_BACKTRACKS` backtracks.
    """
    colors = np.full(len(preferences), -1)
    neighbor_counts = np.zeros(preferences.shape, int)
    neighbors = np.split(conflict_graph.indices, conflict_graph.indptr[1:-1])
    degrees = np.diff(conflict_graph.indptr)
    stack: list[tuple[int, list[int]]] = []
    backtrack_count = 0
    while len(stack) < len(colors):
        saturations = (neighbor_counts > 0).sum(axis=1)
        node = int(np.where(colors < 0, saturations * len(colors) + degrees, -1).argmax())
        available_colors = [color for color in preferences[node].tolist() if not neighbor_counts[node, color]]
        while not available_colors:
            backtrack_count += 1
            if not stack or backtrack_count > _MAX_BACKTRACKS:
                return None
            node, available_colors = stack.pop()
            neighbor_counts[neighbors[node], colors[node]] -= 1
            colors[node] = -1
        colors[node] = available_colors[0]
        neighbor_counts[neighbors[node], available_colors[0]] += 1
        stack.append((node, available_colors[1:]))
    return colors


def _fill_empty_clusters(
    adjacency: sparse.csr_array, labels: np.ndarray, unit_ids: np.ndarray, n_clusters: int
) -> np.ndarray:
    """Move into each empty cluster the sample or must-link component with the least intra-cluster edge weight.

    Modify `labels` in place, and return a consecutively renumbered copy.
    """
    for empty_cluster in np.flatnonzero(np.bincount(labels, minlength=n_clusters) == 0):
        weights = sum_weights_by_cluster(adjacency, labels).tocoo()
        intra_weights = np.bincount(weights.row, weights.data * (weights.col == labels[weights.row]), len(labels))
        is_movable = np.bincount(unit_ids)[unit_ids] < np.bincount(labels)[labels]
        if is_movable.any():
            costs = np.where(is_movable, np.bincount(unit_ids, intra_weights)[unit_ids], np.inf)
            labels[unit_ids == unit_ids[costs.argmin()]] = empty_cluster
    return np.unique(labels, return_inverse=True)[1]
