"""Enforcement of `same` and `different` by merging and splitting entire clusters.

Clusters that `same` pairs connect are merged. If that would violate a `different` pair, the dendrograms of those
clusters are replayed, skipping the merges that violate one. Clusters without constrained samples do not change.
"""

import numpy as np
from scipy import sparse

from fssc.constraints.dendrogram import Dendrogram
from fssc.constraints.pairwise import ConstraintClosure, get_constrained_indices
from fssc.constraints.propagation_graph import DendrogramForest
from fssc.partitioning.cluster_count import sum_weights_by_cluster
from fssc.partitioning.coarsening import find_sparse_row_argmax
from fssc.partitioning.spectral.assignment import relabel_by_first_occurrence
from fssc.settings import Settings

_SMOOTHING_ROUNDS = 3
# In smoothing, the weight to a sample's current side is multiplied by this factor.
_CURRENT_SIDE_FACTOR = 1.1
# The weight to each side is divided by its volume raised to this power.
_VOLUME_EXPONENT = 0.5


def enforce_cluster_pairs(forest: DendrogramForest, settings: Settings) -> np.ndarray:
    """Merge and split the unconstrained clusters so that `settings.same` and `settings.different` hold."""
    labels = forest.labels
    constrained_indices = get_constrained_indices(settings)
    closure = ConstraintClosure(settings.same, settings.different)
    anchors = forest.map_to_constrained_indices(constrained_indices)
    for sample in constrained_indices.tolist():
        closure.add_must_link(sample, int(anchors[forest.representative_indices[sample]]))
    conflicting_clusters = _find_conflicting_clusters(labels, settings)

    # Each sample is assigned to a constrained sample of its cluster, or else to a cluster id offset by n_samples.
    cluster_anchors = len(labels) + np.arange(labels.max() + 1)
    cluster_anchors[labels[constrained_indices]] = constrained_indices
    assignments = cluster_anchors[labels]
    for sample in constrained_indices[~np.isin(labels[constrained_indices], conflicting_clusters)].tolist():
        closure.add_must_link(sample, int(assignments[sample]))

    roots = closure.find_roots(constrained_indices)
    for cluster in conflicting_clusters:
        is_in_cluster = labels[constrained_indices] == cluster
        if len(set(roots[is_in_cluster])) > 1:
            dendrogram = forest.get_or_build_dendrogram(cluster)
            leaves = dendrogram.leaf_order
            external_anchors = constrained_indices[np.isin(roots, roots[~is_in_cluster])]
            leaf_assignments = _replay_merges_with_constraints(dendrogram, anchors, closure, external_anchors)
            assignments[leaves] = _smooth_assignments(
                forest.adjacency, leaves, closure.find_roots(leaf_assignments), is_free=anchors[leaves] < 0
            )
    assignments = assignments[forest.representative_indices]
    assignments[constrained_indices] = constrained_indices
    return relabel_by_first_occurrence(closure.find_roots(assignments))


def _find_conflicting_clusters(labels: np.ndarray, settings: Settings) -> list[int]:
    """Return the clusters that would contain a `different` pair after the merges that the `same` pairs require."""
    same, different = (labels[np.array(pairs, int)].tolist() for pairs in (settings.same, settings.different))
    closure = ConstraintClosure(same)
    conflicting_roots = {
        closure.find_root(first) for first, second in different if closure.has_must_link(first, second)
    }
    return [cluster for cluster in range(labels.max() + 1) if closure.find_root(cluster) in conflicting_roots]


def _replay_merges_with_constraints(
    dendrogram: Dendrogram, anchors: np.ndarray, closure: ConstraintClosure, external_anchors: np.ndarray
) -> np.ndarray:
    """Return the constrained sample that each leaf is assigned to. Each permitted merge adds a must-link to `closure`.

    `anchors` is the result of `DendrogramForest.map_to_constrained_indices`, and `external_anchors` are the constrained
    samples with a must-link into another cluster.

    The leaves above a rejected merge go to the child with more anchors, then to the larger child, and then to the one
    with the higher priority. A second reply about a branch can therefore outvote an incorrect one.
    """
    leaf_anchors = anchors[dendrogram.leaf_order]
    leaf_anchors = leaf_anchors[leaf_anchors >= 0]
    roots = closure.find_roots(leaf_anchors)
    _, set_indices, set_sizes = np.unique(roots, return_inverse=True, return_counts=True)
    # Larger must-link sets have priority, and then those that stay within the unconstrained cluster.
    priorities = set_sizes[set_indices] - np.isin(leaf_anchors, external_anchors) / 2
    before_start, before_split, before_end = dendrogram.count_marked_leaves_before_bounds(anchors >= 0)
    # At the position of a branch's first anchor: the position of the anchor that the branch is assigned to.
    dominant_anchors = list(range(len(leaf_anchors)))
    assigned_ranges = []
    for merge in np.flatnonzero((before_start < before_split) & (before_split < before_end)).tolist():
        left = dominant_anchors[before_start[merge]]
        right = dominant_anchors[before_split[merge]]
        start, split, end = dendrogram.starts[merge], dendrogram.splits[merge], dendrogram.ends[merge]
        assigned_ranges += [(start, split, left), (split, end, right)]
        if roots[left] == roots[right]:
            continue
        if closure.add_must_link(int(leaf_anchors[left]), int(leaf_anchors[right])):
            roots[roots == roots[right]] = roots[left]
            continue
        merged_roots = roots[before_start[merge] : before_end[merge]]
        left_rank = ((merged_roots == roots[left]).sum(), split - start, priorities[left])
        right_rank = ((merged_roots == roots[right]).sum(), end - split, priorities[right])
        if right_rank >= left_rank:
            dominant_anchors[before_start[merge]] = right
    assignments = np.full(len(dendrogram.leaf_order), leaf_anchors[dominant_anchors[0]])
    for start, end, position in reversed(assigned_ranges):
        assignments[start:end] = leaf_anchors[position]
    return assignments


def _smooth_assignments(
    adjacency: sparse.csr_array, members: np.ndarray, assignments: np.ndarray, is_free: np.ndarray
) -> np.ndarray:
    """Return `assignments` after moving each `is_free` member to the side with the highest edge weight.

    The weights are normalized by the volume of each side. The update runs `_SMOOTHING_ROUNDS` times.
    """
    side_ids, sides = np.unique(assignments, return_inverse=True)
    if len(side_ids) == 1:
        return assignments
    subgraph = adjacency[members][:, members]
    degrees = subgraph.sum(axis=1)
    # A side with one sample may be an incorrect reply that was outvoted, and must not regain its neighbors.
    can_grow = np.bincount(sides) > 1
    for _ in range(_SMOOTHING_ROUNDS):
        votes = sum_weights_by_cluster(subgraph, sides)
        scores = votes.data * (can_grow / (np.bincount(sides, degrees) + 1e-12) ** _VOLUME_EXPONENT)[votes.indices]
        scores[votes.indices == np.repeat(sides, np.diff(votes.indptr))] *= _CURRENT_SIDE_FACTOR
        rows, best_sides = find_sparse_row_argmax(scores, votes)
        sides[rows[is_free[rows]]] = best_sides[is_free[rows]]
    return side_ids[sides]
