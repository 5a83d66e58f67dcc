"""Replay of manual edits, in chronological order.

Each edit is evaluated on the clustering and the graph of its snapshot, after the edits that precede it, so it never
contains their effects. Between two clusterings, and from the last one to the current one, the state is *rebased*:
merged and split clusters stay intact, moved samples follow their cluster, and all other samples take the new labels.
"""

import zlib
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from fssc.annotations import UNKNOWN_LABEL, Edit, Snapshot, decode_labels
from fssc.constraints.cluster_names import (
    NameLocation,
    find_majority_label,
    locate_names,
    match_cluster_ids,
    track_named_samples,
)
from fssc.constraints.pairwise import PAIR_FIELDS
from fssc.partitioning.cluster_count import sum_weights_by_cluster
from fssc.partitioning.coarsening import find_sparse_row_argmax
from fssc.partitioning.spectral.assignment import relabel_by_first_occurrence
from fssc.settings import Settings

type AdjacencyRowGetter = Callable[[np.ndarray], sparse.csr_array]

# The role of a sample in a rebase. A founder was moved to a new cluster.
_FREE, _MOVED, _FOUNDER, _FIXED = range(4)
# The other samples of a cluster are assigned to its fixed samples if those outnumber them by this factor.
_MIN_FIXED_RATIO = 2
# A cluster whose fraction of old samples is below this multiple of the overall one is a new class, and stays intact.
_MIN_RELATIVE_OLD_FRACTION = 0.2
_MAX_PROPAGATION_ROUNDS = 5


class EditReplay:
    """The state after a sequence of edits. All arrays have shape (n_samples,).

    Parameters
    ----------
    unconstrained_labels : ndarray
        The current clustering.
    pair_labels : ndarray
        The current clustering after the pair constraints.

    Attributes
    ----------
    edits : tuple of Edit
        The edits that have been applied.
    labels : ndarray
        The cluster ids, which need not be consecutive. A merge or a move keeps the id of its target.
    is_edited : ndarray
        A mask of the samples whose cluster the user has assigned.
    is_resolved : ndarray
        A mask of the clusters that the user has separated from their neighbors, and that need no query.
    relabel_steps : ndarray
        The 1-based index of the last edit that relabeled each sample, or 0.
    named_samples : dict of Edit to ndarray
        For each "name" edit, the members of its cluster, updated by every later edit.
    name_history : tuple of dict of Edit to NameLocation
        For each correction, the locations of the "name" edits just before it.
    verified_snapshot : Snapshot or None
        The snapshot of the last correction, if its checksum matched.
    """

    def __init__(self, unconstrained_labels: np.ndarray, pair_labels: np.ndarray) -> None:
        self.edits: tuple[Edit, ...] = ()
        self.labels = pair_labels.copy()
        self.is_edited = np.zeros(len(pair_labels), bool)
        self.is_resolved = np.zeros(len(pair_labels), bool)
        self.relabel_steps = np.zeros(len(pair_labels), np.int32)
        self.named_samples: dict[Edit, np.ndarray] = {}
        self.name_history: tuple[dict[Edit, NameLocation], ...] = ()
        self.verified_snapshot: Snapshot | None = None
        self._is_manually_moved = np.zeros(len(pair_labels), bool)
        self._is_new = np.zeros(len(pair_labels), bool)
        self._roles = np.full(len(pair_labels), _FREE, np.int8)
        self._base_labels = unconstrained_labels
        self._snapshot: Snapshot | None = None

    def copy(self) -> EditReplay:
        duplicate = copy(self)
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray | dict):
                setattr(duplicate, name, value.copy())
        return duplicate

    def apply_edit(self, edit: Edit, context: ReplayContext) -> None:
        if edit.kind == "name":
            self.named_samples[edit] = self._find_named_members(edit, context)
        elif edit.kind == "new":
            self._is_new[list(edit.samples)] = True
        else:
            self.select_snapshot(edit.snapshot, context)
            previous_labels = self.labels.copy()
            self.name_history += (locate_names(self.named_samples, previous_labels),)
            self._relabel_samples(edit)
            self.relabel_steps[self.labels != previous_labels] = len(self.edits) + 1
            self.named_samples = track_named_samples(self.named_samples, previous_labels, self.labels)
            if edit.snapshot is None:
                self.verified_snapshot = None
        if edit.kind in ("group", "new") and self._snapshot is None:
            self._rebase_labels(None, self._base_labels, self.labels, context)
        self.edits += (edit,)

    def select_snapshot(self, snapshot: Snapshot | None, context: ReplayContext) -> None:
        """Rebase onto the clustering of `snapshot`, or onto the current one if it is None."""
        if snapshot == self._snapshot:
            return
        base_labels, reference = context.unconstrained_labels, self.labels
        is_verified = False
        if snapshot:
            base_labels = decode_labels(snapshot.unconstrained, len(reference))
            reference = decode_labels(snapshot.displayed, len(reference))
            is_verified = snapshot.checksum == compute_checksum(context.settings, self.edits, base_labels)
            base_labels = relabel_by_first_occurrence(base_labels - UNKNOWN_LABEL)
            self.verified_snapshot = snapshot if is_verified else None
        if is_verified:
            self.labels = np.where(reference == UNKNOWN_LABEL, reference.max() + 1, reference)
        elif not (self.is_edited.any() and np.array_equal(base_labels, self._base_labels)):
            self._rebase_labels(snapshot, base_labels, reference, context)
        self._snapshot, self._base_labels = snapshot, base_labels

    def _find_named_members(self, edit: Edit, context: ReplayContext) -> np.ndarray:
        """Return the members of the cluster that the "name" edit refers to, without rebasing this state."""
        if edit.snapshot is None:
            return np.array(edit.samples)
        state = self.copy()
        state.select_snapshot(edit.snapshot, context)
        return np.flatnonzero(state._find_members(edit.samples))

    def _relabel_samples(self, edit: Edit) -> None:
        samples = np.array(edit.samples, int)
        match edit.kind:
            case "move":
                self._move_samples(samples, edit.anchors)
                self._is_manually_moved[samples] = True
            case "merge":
                self._merge_clusters(edit.anchors, *edit.sources)
            case "split":
                is_member = self._find_members(edit.anchors)
                if is_member[self._find_members(edit.samples)].any():
                    self.labels[samples[is_member[samples]]] = self._find_unused_label()
                self._fix_samples(is_member | self._find_members(edit.samples), is_resolved=True)
            case "group":
                self.labels[samples] = self._find_unused_label()
                self._roles[samples] = _FIXED
                self.is_edited[samples], self.is_resolved[samples] = True, bool(edit.anchors)
            case "reply" | "cluster_reply":
                self._apply_reply(edit)

    def _apply_reply(self, edit: Edit) -> None:
        sample = edit.constraints[0][1]
        chosen = [other for name, _, other in edit.constraints if name == "same"]
        rejected = [other for name, _, other in edit.constraints if name == "different"]
        is_member = self.labels == self.labels[sample]
        is_separate = not is_member[rejected].any()
        if edit.kind == "cluster_reply" and chosen:
            self._merge_clusters(chosen, [sample])
        elif edit.kind == "cluster_reply" and is_separate:
            self._fix_samples(is_member, is_resolved=True)
        elif chosen or not is_separate:
            represented = np.setdiff1d(np.array(edit.samples, int), chosen + rejected)
            is_movable = is_member & ~self._is_manually_moved
            self._move_samples(np.r_[sample, represented[is_movable[represented]]], chosen)
            # Linked samples stay behind, so a second query about the entire cluster could move the others back.
            self.is_resolved[sample] |= not edit.anchors

    def _move_samples(self, samples: np.ndarray, anchors: Sequence[int]) -> None:
        self.labels[samples] = find_majority_label(self.labels[list(anchors)]) if anchors else self._find_unused_label()
        self._roles[samples] = _MOVED if anchors else _FOUNDER
        self.is_edited[samples] = True

    def _merge_clusters(self, anchors: Sequence[int], *sources: Sequence[int]) -> None:
        is_member = np.any([self._find_members(samples) for samples in (anchors, *sources)], axis=0)
        self.labels[is_member] = find_majority_label(self.labels[list(anchors)])
        self._fix_samples(is_member, is_resolved=False)

    def _fix_samples(self, is_member: np.ndarray, is_resolved: bool) -> None:
        self._roles[is_member & (self._roles == _FREE)] = _FIXED
        self.is_edited[is_member], self.is_resolved[is_member] = True, is_resolved

    def _find_members(self, anchors: Sequence[int]) -> np.ndarray:
        return self.labels == find_majority_label(self.labels[list(anchors)])

    def _find_unused_label(self) -> int:
        return int(np.bincount(self.labels, minlength=self.labels.max() + 2).argmin())

    def _rebase_labels(
        self, snapshot: Snapshot | None, unconstrained_labels: np.ndarray, reference: np.ndarray, context: ReplayContext
    ) -> None:
        """Rebase onto `unconstrained_labels` with the graph of `snapshot`, and take the cluster ids of `reference`."""
        base_labels = context.enforce_pairs(snapshot, unconstrained_labels)
        get_adjacency_rows = partial(context.get_adjacency_rows, snapshot)
        is_free, is_fixed = self._roles == _FREE, self._roles == _FIXED
        is_moved = ~is_free & ~is_fixed

        # Fixed samples keep their clusters, and absorb the small remainders of the base clusters that they came from.
        manual_labels = base_labels.max() + 1 + self.labels
        labels = np.where(is_fixed, manual_labels, base_labels)
        is_absorbed = np.bincount(base_labels, is_fixed) >= _MIN_FIXED_RATIO * np.bincount(base_labels, ~is_fixed)
        _propagate_labels(labels, np.flatnonzero(is_absorbed[base_labels] & ~is_fixed), base_labels, get_adjacency_rows)

        # Moved samples stay in a manual cluster, and otherwise follow the majority of their cluster's free samples.
        for cluster in np.unique(self.labels[is_moved]):
            members = np.flatnonzero(self.labels == cluster)
            is_manual = np.isin(self._roles[members], (_FOUNDER, _FIXED)).any() or not is_free[members].any()
            target = manual_labels[members[0]] if is_manual else find_majority_label(labels[members[is_free[members]]])
            labels[members[is_moved[members]]] = target

        # New samples join the old samples of their base cluster, unless that cluster is a new class.
        min_old_counts = _MIN_RELATIVE_OLD_FRACTION * (~self._is_new).mean() * np.bincount(base_labels)
        is_old_cluster = np.bincount(base_labels, ~self._is_new) > min_old_counts
        new_samples = np.flatnonzero(self._is_new & is_free & is_old_cluster[base_labels])
        _propagate_labels(labels, new_samples, base_labels, get_adjacency_rows)

        labels = relabel_by_first_occurrence(labels)
        self.labels = match_cluster_ids(labels, reference, allow_gaps=True)[labels]


@dataclass(frozen=True)
class ReplayContext:
    """The constraints, the current clustering, and two functions of a snapshot's graph (None: the current graph)."""

    settings: Settings
    unconstrained_labels: np.ndarray
    enforce_pairs: Callable[[Snapshot | None, np.ndarray], np.ndarray]
    get_adjacency_rows: Callable[[Snapshot | None, np.ndarray], sparse.csr_array]


def compute_checksum(settings: Settings, edits: Sequence[Edit], labels: np.ndarray) -> int:
    """Return a checksum of the pairs of `settings` and the corrections in `edits`.

    Samples are represented by their `labels`, so that the checksum is invariant to a change of their indices.
    """
    pairs = [sorted(labels[np.array(getattr(settings, name), int)].tolist()) for name in PAIR_FIELDS]
    operands = [
        (edit.kind, *(np.unique(labels[list(samples)]).tolist() for samples in edit.operands))
        for edit in edits
        if edit.is_correction
    ]
    return zlib.crc32(repr((pairs, operands)).encode())


def _propagate_labels(
    labels: np.ndarray, free_indices: np.ndarray, base_labels: np.ndarray, get_adjacency_rows: AdjacencyRowGetter
) -> None:
    """Relabel `free_indices` in place, each with the most strongly connected label that occurs in its base cluster."""
    if not len(free_indices):
        return
    is_assigned = np.ones(len(labels), bool)
    is_assigned[free_indices] = False
    unique_labels, codes = np.unique(labels, return_inverse=True)
    label_counts = np.zeros((base_labels.max() + 1, len(unique_labels)))
    np.add.at(label_counts, (base_labels[is_assigned], codes[is_assigned]), 1)
    codes[free_indices] = label_counts.argmax(axis=1)[base_labels[free_indices]]
    ambiguous_indices = free_indices[(label_counts > 0).sum(axis=1)[base_labels[free_indices]] > 1]
    if len(ambiguous_indices):
        rows = get_adjacency_rows(ambiguous_indices)
        is_assigned = ~np.isin(np.arange(len(labels)), ambiguous_indices)
        for _ in range(_MAX_PROPAGATION_ROUNDS):
            masked_rows = sparse.csr_array(
                (rows.data * is_assigned[rows.indices], rows.indices, rows.indptr), rows.shape
            )
            votes = sum_weights_by_cluster(masked_rows, codes)
            base_clusters = np.repeat(base_labels[ambiguous_indices], np.diff(votes.indptr))
            is_allowed = label_counts[base_clusters, votes.indices] > 0
            row_indices, best_codes = find_sparse_row_argmax(votes.data * is_allowed, votes)
            codes[ambiguous_indices[row_indices]] = best_codes
            is_assigned[ambiguous_indices[row_indices]] = True
            if is_assigned[ambiguous_indices].all():
                break
    labels[free_indices] = unique_labels[codes[free_indices]]
