"""Assignment of names and ids to clusters, based on the samples that they contain."""

from dataclasses import dataclass

import numpy as np

from fssc.annotations import ClusterNames, SamplePairs
from fssc.datasets.labels import UNLABELED
from fssc.metrics import compute_contingency_table, solve_linear_assignment

# The weight of each reference labeling relative to the previous one.
_TIE_BREAK_WEIGHT = 1e-3
_MAX_ANCHORS_PER_CLUSTER = 5
_MAX_TOTAL_ANCHORS = 2000


def find_majority_label(labels: np.ndarray) -> int:
    """Return the most frequent label, breaking ties by first occurrence."""
    return int(labels[np.bincount(labels)[labels].argmax()])


@dataclass(frozen=True)
class NameLocation:
    """The `samples` that carry a name, and the `label` of the cluster that holds most of them."""

    samples: np.ndarray
    label: int

    def has_majority_overlap(self, other: NameLocation) -> bool:
        shared_count = int(np.isin(self.samples, other.samples, kind="table").sum())
        return 2 * shared_count > max(len(self.samples), len(other.samples))


def locate_names[Key](named_samples: dict[Key, np.ndarray], labels: np.ndarray) -> dict[Key, NameLocation]:
    return {key: NameLocation(samples, find_majority_label(labels[samples])) for key, samples in named_samples.items()}


def is_separate_pair[Key](locations: dict[Key, NameLocation], first: Key, second: Key) -> bool:
    """Return whether `locations` has both names, in different clusters and on mostly different samples."""
    return (
        first in locations
        and second in locations
        and locations[first].label != locations[second].label
        and not locations[first].has_majority_overlap(locations[second])
    )


def assign_cluster_names(names: ClusterNames, labels: np.ndarray) -> tuple[str, ...]:
    """Return one name per cluster, assigning each entry of `names` to the majority cluster of its samples.

    Several names of one cluster are joined by " + ". An unnamed cluster gets "".

    >>> assign_cluster_names((("oak", (0, 1, 2)), ("elm", (3,)), ("ash", (2,))), np.array([0, 0, 2, 2, 1]))
    ('oak', '', 'elm + ash')
    """
    names_by_cluster: list[dict[str, None]] = [{} for _ in range(labels.max() + 1)]
    for name, samples in names:
        names_by_cluster[find_majority_label(labels[list(samples)])][name] = None
    return tuple(" + ".join(cluster_names) for cluster_names in names_by_cluster)


def track_named_samples[Key](
    named_samples: dict[Key, np.ndarray], old_labels: np.ndarray, new_labels: np.ndarray
) -> dict[Key, np.ndarray]:
    """Return the samples of each name after an edit has changed `old_labels` to `new_labels`.

    A name follows the majority of its cluster, stays on a tie, and gains the samples that have joined the cluster. The
    names of merged clusters keep separate samples, so that a later split can separate them again.
    """
    is_changed = new_labels != old_labels
    changed_clusters = set(np.union1d(old_labels[is_changed], new_labels[is_changed]).tolist())
    old_clusters = {key: find_majority_label(old_labels[members]) for key, members in named_samples.items()}
    was_named = np.zeros(len(old_labels), bool)
    for key, members in named_samples.items():
        was_named[members[old_labels[members] == old_clusters[key]]] = True

    is_named = np.zeros(len(old_labels), bool)
    transitions = {}
    for key, members in named_samples.items():
        old_cluster = old_clusters[key]
        if old_cluster not in changed_clusters:
            continue
        was_inside = old_labels[members] == old_cluster
        voters = np.r_[members[was_inside], np.flatnonzero((old_labels == old_cluster) & ~was_named)]
        votes = np.bincount(new_labels[voters], minlength=old_cluster + 1)
        new_cluster = old_cluster if votes[old_cluster] == votes.max() else votes.argmax()
        remaining = members[(new_labels[members] == new_cluster) | ~was_inside]
        if not len(remaining) or find_majority_label(new_labels[remaining]) != new_cluster:
            remaining = voters[new_labels[voters] == new_cluster]
        is_named[remaining[new_labels[remaining] == new_cluster]] = True
        transitions[key] = (new_cluster, remaining)

    tracked = dict(named_samples)
    for key, (new_cluster, remaining) in transitions.items():
        has_joined = (new_labels == new_cluster) & (old_labels != old_clusters[key]) & ~is_named
        tracked[key] = np.r_[remaining, np.flatnonzero(has_joined)]
    return tracked


def match_cluster_ids(labels: np.ndarray, *references: np.ndarray | None, allow_gaps: bool = False) -> np.ndarray:
    """Return a distinct id per cluster that maximizes the overlap with `references`; later references break ties.

    The ids are consecutive from 0, unless `allow_gaps` permits any id of the first reference.

    >>> match_cluster_ids(np.array([0, 0, 0, 1]), np.array([0, 0, 1, 2]), allow_gaps=True)
    array([0, 2])
    """
    n_clusters = int(labels.max()) + 1
    valid_references = [reference for reference in references if reference is not None and reference.max() >= 0]
    n_ids = max(n_clusters, int(valid_references[0].max()) + 1) if allow_gaps and valid_references else n_clusters
    # Without any overlap, a cluster keeps its id, or takes the lowest unused id if gaps are possible.
    identity_bonus = 1e-6 if n_ids == n_clusters else 0.0
    overlap = identity_bonus * np.eye(n_clusters, n_ids) - 1e-9 * np.arange(n_ids)
    for rank, reference in enumerate(valid_references):
        table = compute_contingency_table(reference, labels)[:n_ids]
        overlap[:, : len(table)] += _TIE_BREAK_WEIGHT**rank * table.T
    return solve_linear_assignment(overlap)[1]


def select_cluster_anchors(labels: np.ndarray) -> SamplePairs:
    """Return (sample index, cluster id) pairs for up to five evenly spaced samples of each cluster."""
    order = np.argsort(labels, kind="stable")
    sizes = np.bincount(labels)
    anchor_count = max(min(_MAX_ANCHORS_PER_CLUSTER, _MAX_TOTAL_ANCHORS // len(sizes)), 1)
    positions = (sizes.cumsum() - sizes)[:, None] + sizes[:, None] * np.arange(anchor_count) // anchor_count
    samples = order[np.unique(positions[sizes > 0])]
    return tuple(zip(samples.tolist(), labels[samples].tolist(), strict=True))


def build_reference_labels(anchors: SamplePairs, n_samples: int) -> np.ndarray:
    """Expand the (sample index, cluster id) pairs `anchors` to labels of shape (n_samples,).

    Pairs whose index or id is at least `n_samples` are ignored. Samples without a pair are `UNLABELED`.
    """
    reference = np.full(n_samples, UNLABELED)
    for sample, cluster_id in anchors:
        if sample < n_samples and cluster_id < n_samples:
            reference[sample] = cluster_id
    return reference
