"""Greedy reassignment of dendrogram branches to satisfy many pairwise constraints, at a fixed number of clusters.

A step either moves one branch to another cluster, or merges two clusters and splits a branch off a third. Its gain is
the number of violated constraints that it fixes, minus the number expected by chance from the new cluster sizes, plus a
multiple of the increase in normalized association (Shi and Malik, 2000). The best step is applied while its gain is at
least `_MIN_GAIN`. The constants were tuned with the true labels of seven datasets (docs/answers.md).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fssc.constraints.dendrogram import Dendrogram
from fssc.constraints.minimal_relabeling import build_pair_adjacency, count_violated_constraints

_ASSOCIATION_WEIGHT = 5.0
_MUST_LINK_CHANCE_WEIGHT = 0.9
_MIN_GAIN = 1.2
# Few pairs carry little information about the cluster sizes, and each of a few violations may be one misassigned
# sample. Below either threshold, a step must fix `_STRICT_MIN_FIXED_PAIRS` pairs instead of 1.
_MIN_PAIR_COUNT = 40
_MIN_VIOLATION_COUNT = 3
_STRICT_MIN_FIXED_PAIRS = 4
_MAX_MERGES_PER_DENDROGRAM = 12
_MAX_EVALUATED_CLUSTER_MERGES = 6
_MAX_STEPS = 60
# Keeps rounding error from dominating the denominator when the rest of a cluster has no edges.
_VOLUME_SLACK = 1.001


@dataclass(frozen=True)
class _BranchSums:
    """Block sums of a symmetric matrix: from each branch to each cluster, within each branch, and between clusters."""

    branch_to_cluster: np.ndarray
    within_branch: np.ndarray
    between_clusters: np.ndarray

    @classmethod
    def from_matrix(
        cls, matrix: sparse.csr_array, branch_indicator: sparse.csr_array, cluster_indicator: sparse.csr_array
    ) -> _BranchSums:
        branch_rows = branch_indicator @ matrix
        return cls(
            branch_to_cluster=(branch_rows @ cluster_indicator).toarray(),
            within_branch=(branch_rows * branch_indicator).sum(axis=1),
            between_clusters=(cluster_indicator.T @ (matrix @ cluster_indicator)).toarray(),
        )

    def compute_cut_weights(self, source_clusters: np.ndarray) -> np.ndarray:
        """Return the sum of the matrix entries between each branch and the rest of its cluster in `source_clusters`."""
        return self.branch_to_cluster[np.arange(len(source_clusters)), source_clusters] - self.within_branch


def relabel_branches(
    adjacency: sparse.csr_array,
    labels: np.ndarray,
    must_link: np.ndarray,
    cannot_link: np.ndarray,
    *,
    build_dendrogram: Callable[[np.ndarray], Dendrogram],
) -> np.ndarray:
    """Reassign branches greedily to reduce the number of violated constraints.

    Parameters
    ----------
    adjacency : sparse array of shape (n_samples, n_samples)
    labels : ndarray of shape (n_samples,)
    must_link, cannot_link : ndarray of shape (n_pairs, 2)
    build_dendrogram : callable
        Returns the dendrogram of the given sample indices.

    Returns
    -------
    ndarray of shape (n_samples,)
        The new labels, which may still violate some constraints.
    """
    n_samples = len(labels)
    n_clusters = labels.max() + 1
    violation_count = count_violated_constraints(labels, must_link, cannot_link)
    has_enough_pairs = len(must_link) + len(cannot_link) >= _MIN_PAIR_COUNT and violation_count >= _MIN_VIOLATION_COUNT
    min_fixed_pairs = 1 if has_enough_pairs else _STRICT_MIN_FIXED_PAIRS
    if violation_count < min_fixed_pairs or n_clusters == 1:
        return labels
    labels = labels.copy()
    constraint_matrix = build_pair_adjacency(must_link, n_samples) - build_pair_adjacency(cannot_link, n_samples)
    branches_by_cluster: dict[int, list[np.ndarray]] = {}
    for _ in range(_MAX_STEPS):
        for cluster in set(range(n_clusters)) - branches_by_cluster.keys():
            branches_by_cluster[cluster] = _list_branches(build_dendrogram(np.flatnonzero(labels == cluster)))
        branches = [branch for cluster in range(n_clusters) for branch in branches_by_cluster[cluster]]
        if not branches:
            break
        step = _find_max_gain_step(adjacency, constraint_matrix, labels, branches, min_fixed_pairs)
        if step is None:
            break
        branch, target_cluster, merge_cluster = step
        for cluster in {labels[branch[0]], target_cluster, merge_cluster}:
            del branches_by_cluster[cluster]
        labels[labels == target_cluster] = merge_cluster
        labels[branch] = target_cluster
    return labels


def _list_branches(dendrogram: Dendrogram) -> list[np.ndarray]:
    """Return the sample indices of both children of the `_MAX_MERGES_PER_DENDROGRAM` largest merges.

    Also return the complement of each child that has under half of the leaves and touches neither end of `leaf_order`.
    """
    merge_indices = np.argsort(dendrogram.starts - dendrogram.ends, kind="stable")[:_MAX_MERGES_PER_DENDROGRAM]
    starts = np.r_[dendrogram.starts[merge_indices], dendrogram.splits[merge_indices]]
    ends = np.r_[dendrogram.splits[merge_indices], dendrogram.ends[merge_indices]]
    ranges = list(zip(starts.tolist(), ends.tolist(), strict=True))
    order = dendrogram.leaf_order
    complements = [
        np.r_[order[:start], order[end:]]
        for start, end in ranges
        if start > 0 and end < len(order) and 2 * (end - start) < len(order)
    ]
    return [order[start:end] for start, end in ranges] + complements


def _find_max_gain_step(
    adjacency: sparse.csr_array,
    constraint_matrix: sparse.csr_array,
    labels: np.ndarray,
    branches: list[np.ndarray],
    min_fixed_pairs: int,
) -> tuple[np.ndarray, int, int] | None:
    """Return the step with the highest gain as (branch, target_cluster, merge_cluster).

    The current members of `target_cluster` go to `merge_cluster`; the two are equal for a move without a merge. Return
    None if no step both fixes `min_fixed_pairs` constraints and gains at least `_MIN_GAIN`.
    """
    n = len(labels)
    sizes = np.bincount(labels).astype(float)
    branch_sizes = np.array([len(branch) for branch in branches])
    sources = labels[[branch[0] for branch in branches]]
    branch_indicator = sparse.csr_array(
        (np.ones(branch_sizes.sum(), np.float32), np.concatenate(branches), np.r_[0, branch_sizes.cumsum()]),
        shape=(len(branches), n),
    )
    cluster_indicator = sparse.csr_array((np.ones(n, np.float32), labels, np.arange(n + 1)))
    pairs = _BranchSums.from_matrix(constraint_matrix, branch_indicator, cluster_indicator)
    edges = _BranchSums.from_matrix(adjacency, branch_indicator, cluster_indicator)

    # The expected number of constraints fixed by putting two samples together, if the pairs were drawn at random.
    must_link_rate = _MUST_LINK_CHANCE_WEIGHT * (constraint_matrix.data > 0).sum() / (sizes @ sizes)
    chance_rate = (must_link_rate - (constraint_matrix.data < 0).sum() / n**2) / 2
    degrees = adjacency.sum(axis=1, dtype=float) + 1e-30
    volumes = np.bincount(labels, degrees)
    branch_volumes = branch_indicator @ degrees
    intra_weights = edges.between_clusters.diagonal()
    associations = intra_weights / volumes

    cut_pairs = pairs.compute_cut_weights(sources)
    remainder_weights = intra_weights[sources] - 2 * edges.compute_cut_weights(sources) - edges.within_branch
    remainder_associations = remainder_weights / (volumes[sources] * _VOLUME_SLACK - branch_volumes)
    removal_gains = (
        chance_rate * branch_sizes * (sizes[sources] - branch_sizes)
        - cut_pairs
        + _ASSOCIATION_WEIGHT * (remainder_associations - associations[sources])
    )

    target_weights = intra_weights + 2 * edges.branch_to_cluster + edges.within_branch[:, None]
    move_gains = (
        removal_gains[:, None]
        + pairs.branch_to_cluster
        - chance_rate * np.outer(branch_sizes, sizes)
        + _ASSOCIATION_WEIGHT * (target_weights / (volumes + branch_volumes[:, None]) - associations)
    )
    is_source = sources[:, None] == np.arange(len(sizes))
    move_gains[is_source | (pairs.branch_to_cluster - cut_pairs[:, None] < min_fixed_pairs)] = -np.inf
    branch_index, target = divmod(int(move_gains.argmax()), len(sizes))
    best_gain = move_gains.max()
    best_step = (branches[branch_index], target, target)

    split_gains = removal_gains + _ASSOCIATION_WEIGHT * edges.within_branch / branch_volumes
    merged_weights = intra_weights[:, None] + intra_weights + 2 * edges.between_clusters
    association_changes = merged_weights / (volumes[:, None] + volumes) - associations - associations[:, None]
    merge_gains = (
        pairs.between_clusters - chance_rate * np.outer(sizes, sizes) + _ASSOCIATION_WEIGHT * association_changes
    )
    rows, columns = np.triu_indices(len(sizes), 1)
    for index in np.argsort(-merge_gains[rows, columns], kind="stable")[:_MAX_EVALUATED_CLUSTER_MERGES]:
        first, second = int(rows[index]), int(columns[index])
        fixed_pairs = pairs.between_clusters[first, second] - cut_pairs
        is_allowed = (sources != first) & (sources != second) & (fixed_pairs >= min_fixed_pairs)
        gains = np.where(is_allowed, split_gains + merge_gains[first, second], -np.inf)
        if gains.max() > best_gain:
            best_gain = gains.max()
            best_step = (branches[gains.argmax()], second, first)
    return best_step if best_gain >= _MIN_GAIN else None
