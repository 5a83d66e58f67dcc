"""Query candidates: the sets of samples that one reply could reassign.

A candidate is a cluster, or a dendrogram branch without anchors. An anchor is a sample that determines the cluster of
its branch: a constrained sample, or else the first leaf.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fssc.constraints.dendrogram import Dendrogram
from fssc.constraints.edit_replay import EditReplay
from fssc.constraints.pairwise import get_constrained_indices
from fssc.constraints.propagation_graph import DendrogramForest
from fssc.settings import Settings


@dataclass(frozen=True)
class QueryCandidate:
    """A set of samples that a query could be about.

    Attributes
    ----------
    kind : {"cluster", "branch", "verification"}
        An entire cluster, an unanchored branch, or a set that a single reply has moved and that should be confirmed.
    sample : int
        The sample that represents `members`. For a verification, it is next to the earlier query in the dendrogram.
    members : ndarray of int
    cluster_representative : int or None
        The sample that represents the rest of their cluster; None if `members` is the entire cluster.
    """

    kind: Literal["cluster", "branch", "verification"]
    sample: int
    members: np.ndarray
    cluster_representative: int | None = None


@dataclass(frozen=True)
class _ClusterOverlap:
    """The intersection of an unconstrained cluster with a current cluster, in leaf order, and its anchors."""

    members: np.ndarray
    anchors: np.ndarray


def find_query_candidates(
    forest: DendrogramForest, labels: np.ndarray, settings: Settings, replay: EditReplay
) -> tuple[list[QueryCandidate], np.ndarray]:
    """Return all candidates, and the representative sample of each cluster of `labels`."""
    is_anchor = forest.map_to_constrained_indices(get_constrained_indices(settings)) >= 0
    is_anchor[[edit.operands[0][0] for edit in settings.edits if edit.kind in ("move", "reply")]] = True
    is_edited = replay.is_edited
    # By current label, then by unconstrained cluster.
    overlaps: defaultdict[int, dict[int, _ClusterOverlap]] = defaultdict(dict)
    for cluster in range(forest.labels.max() + 1):
        leaf_order = forest.get_or_build_dendrogram(cluster).leaf_order
        for label in np.unique(labels[leaf_order]).tolist():
            members = leaf_order[labels[leaf_order] == label]
            if not is_anchor[members].any():
                is_anchor[members[0]] = True
            overlaps[label][cluster] = _ClusterOverlap(members, members[is_anchor[members]])

    # The default covers a cluster of duplicates that a constraint has separated, which is in no dendrogram.
    representatives = np.unique(labels, return_index=True)[1]
    candidates = []
    for label, label_overlaps in overlaps.items():
        largest_first = sorted(label_overlaps.values(), key=lambda overlap: -len(overlap.members))
        representatives[label] = largest_first[0].anchors[0]
        members = np.concatenate([overlap.members for overlap in largest_first])
        candidates.append(QueryCandidate("cluster", int(representatives[label]), members))

    # An overlap that two must-links connect to other unconstrained clusters needs no verification.
    bridging_pairs = (pair for pair in settings.same if forest.labels[pair[0]] != forest.labels[pair[1]])
    bridge_counts = Counter((labels[sample], forest.labels[sample]) for pair in bridging_pairs for sample in pair)
    for cluster in range(forest.labels.max() + 1):
        dendrogram = forest.get_or_build_dendrogram(cluster)
        is_undivided = sum(cluster in label_overlaps for label_overlaps in overlaps.values()) == 1
        for branch, is_larger_child in _iter_unanchored_branches(dendrogram, is_anchor):
            sample = int(branch[0])
            label = labels[sample]
            overlap = overlaps[label][cluster]
            representative = int(representatives[label])
            is_dominant = is_larger_child and not is_edited[sample]
            would_move_overlap = is_dominant and len(overlap.anchors) == 1 and len(overlap.members) > 2
            if is_dominant and overlap.anchors[0] != representative and bridge_counts[label, cluster] <= 1:
                candidates.append(QueryCandidate("verification", sample, overlap.members, representative))
            elif not would_move_overlap:
                members = branch if is_undivided else branch[labels[branch] == label]
                candidates.append(QueryCandidate("branch", sample, members, representative))
            elif len(overlaps[label]) == 1 and 2 * len(overlap.members) <= len(dendrogram.leaf_order):
                candidates.append(QueryCandidate("verification", sample, overlap.members))

    is_eligible = {"branch": np.ones(len(labels), bool), "cluster": ~replay.is_resolved, "verification": ~is_edited}
    return [candidate for candidate in candidates if is_eligible[candidate.kind][candidate.sample]], representatives


def _iter_unanchored_branches(dendrogram: Dendrogram, is_anchor: np.ndarray) -> Iterator[tuple[np.ndarray, bool]]:
    """Yield the samples of each maximal branch without an anchor, and whether that branch is the larger child.

    If a larger child gained an anchor, that anchor would determine the cluster of the unanchored leaves above the
    parent node.
    """
    before_start, before_split, before_end = dendrogram.count_marked_leaves_before_bounds(is_anchor)
    is_left_unanchored = before_start == before_split
    is_right_unanchored = before_split == before_end
    merges = np.c_[dendrogram.starts, dendrogram.splits, dendrogram.ends, is_left_unanchored]
    for start, split, end, is_left in merges[is_left_unanchored != is_right_unanchored].tolist():
        if is_left:
            yield dendrogram.leaf_order[start:split], split - start > end - split
        else:
            yield dendrogram.leaf_order[split:end], end - split >= split - start
