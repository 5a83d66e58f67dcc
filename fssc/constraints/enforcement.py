"""Enforcement of the constraints on a partition. The steps, in order:

1. `same` and `different` merge and split entire clusters.
2. `must_link` and `cannot_link` move the branches that many pairs agree on, and then single samples.
3. Manual edits are replayed.
4. The clusters get their saved ids.
"""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from fssc.annotations import Edit, SamplePairs, Snapshot, decode_labels, encode_labels
from fssc.constraints.cluster_names import build_reference_labels, match_cluster_ids
from fssc.constraints.cluster_pairs import enforce_cluster_pairs
from fssc.constraints.edit_replay import EditReplay, ReplayContext, compute_checksum
from fssc.constraints.minimal_relabeling import relabel_with_minimal_changes
from fssc.constraints.pairwise import PAIR_FIELDS, has_corrections
from fssc.constraints.propagation_graph import DendrogramForest, build_cluster_dendrogram, build_propagation_graph
from fssc.constraints.regrouping import relabel_branches
from fssc.errors import FsscError
from fssc.partitioning.spectral.assignment import relabel_by_first_occurrence
from fssc.pipeline.corruption import apply_corruption_settings
from fssc.pipeline.plan import Plan
from fssc.pipeline.resolve import add_metric_training_pairs, resolve_settings
from fssc.pipeline.stages import PipelineStages
from fssc.settings import Settings, get_settings_options
from fssc.utils.cache import hash_array


def apply_constraints(labels: np.ndarray, stages: PipelineStages, plan: Plan, settings: Settings) -> np.ndarray:
    """Return a copy of `labels`, the partition for `plan`, with the validated constraints and saved ids applied."""
    if has_corrections(settings):
        labels = compute_constrained_labels(stages, plan, settings)
    if not (settings.origin and settings.origin.cluster_anchors):
        return labels.copy()
    saved_labels = build_reference_labels(settings.origin.cluster_anchors, len(labels))
    has_gaps = not np.bincount(saved_labels[saved_labels >= 0]).all()
    return match_cluster_ids(labels, saved_labels, allow_gaps=has_gaps and has_corrections(settings))[labels]


def compute_constrained_labels(stages: PipelineStages, plan: Plan, settings: Settings) -> np.ndarray:
    """Return consecutive labels that satisfy the constraints and edits. Callers must not modify the cached array."""
    if not has_corrections(settings):
        return stages.compute_labels(plan)
    if not settings.edits:
        return _compute_pair_labels(stages, plan, settings)
    return stages.get_or_compute(
        ("edited_labels", plan.partition_spec, _hash_pairs(settings), settings.edits),
        lambda: _enforce_links_after_edits(
            DendrogramForest(stages, plan), replay_edits(stages, plan, settings), settings
        ),
    )


def replay_edits(stages: PipelineStages, plan: Plan, settings: Settings) -> EditReplay:
    """Return the state after `settings.edits`, which override `same` and `different`. Callers must not modify it.

    If the edits extend those of the previous call, only the additional ones are applied.
    """
    pair_hashes = _hash_pairs(settings)
    plan_memo: dict[str, EditReplay] = stages.get_or_compute(("edit_replay", plan.partition_spec, pair_hashes), dict)
    if (replay := plan_memo.get("rebased")) and replay.edits == settings.edits:
        return replay
    # If every correction has a snapshot, the state before the final rebase is the same for every plan.
    snapshots = [edit.snapshot for edit in settings.edits if edit.is_correction]
    memo = stages.get_or_compute(("edit_replay", pair_hashes), dict) if snapshots and all(snapshots) else plan_memo

    context = _create_replay_context(stages, plan, settings)
    if (prefix := memo.get("prefix")) and prefix.edits == settings.edits[: len(prefix.edits)]:
        replay = prefix.copy()
    else:
        replay = EditReplay(context.unconstrained_labels, _compute_pair_labels(stages, plan, settings))
    for edit in settings.edits[len(replay.edits) :]:
        replay.apply_edit(edit, context)
    memo["prefix"] = replay.copy()
    replay.select_snapshot(None, context)
    plan_memo["rebased"] = replay
    return replay


def _create_replay_context(stages: PipelineStages, plan: Plan, settings: Settings) -> ReplayContext:
    def enforce_pairs(snapshot: Snapshot | None, labels: np.ndarray) -> np.ndarray:
        if snapshot is None:
            return _compute_pair_labels(stages, plan, settings)
        if not any(getattr(settings, name) for name in PAIR_FIELDS):
            return labels
        return _enforce_pairs(DendrogramForest(*_resolve_snapshot(snapshot, stages, plan, settings), labels), settings)

    def get_adjacency_rows(snapshot: Snapshot | None, indices: np.ndarray) -> sparse.csr_array:
        graph_stages, graph_plan = _resolve_snapshot(snapshot, stages, plan, settings)
        representatives = graph_stages.compute_representative_indices(graph_plan.join_copies)
        return build_propagation_graph(graph_stages, graph_plan)[representatives[indices]]

    return ReplayContext(settings, stages.compute_labels(plan), enforce_pairs, get_adjacency_rows)


def _resolve_snapshot(
    snapshot: Snapshot | None, stages: PipelineStages, plan: Plan, settings: Settings
) -> tuple[PipelineStages, Plan]:
    """Return the stages and the plan that give the graph of `snapshot`.

    Return `stages` and `plan` if that graph cannot be built, for example because its plugin is not loaded.
    """
    if snapshot and snapshot.options != get_settings_options(plan.settings):
        with suppress(FsscError):
            clean = stages.dataset.uncorrupted
            dataset, snapshot_stages, snapshot_settings = apply_corruption_settings(
                clean, PipelineStages(clean, stages.cache), Settings(**snapshot.options)
            )
            snapshot_plan = resolve_settings(dataset, snapshot_settings).initial_plan
            snapshot_plan = add_metric_training_pairs(snapshot_plan, dataset, settings.must_link)
            snapshot_plan = snapshot_stages.bind_output_kind(snapshot_plan)
            build_propagation_graph(snapshot_stages, snapshot_plan)
            return snapshot_stages, snapshot_plan
    return stages, plan


def add_snapshot(
    edit: Edit, stages: PipelineStages, plan: Plan, settings: Settings, displayed_labels: np.ndarray
) -> Edit:
    """Return `edit` with the snapshot that it needs to follow `settings.edits`. The last one is reused if it is valid.

    An edit of kind "constraint" is not replayed, and is returned unchanged.
    """
    if edit.kind == "constraint":
        return edit
    labels = stages.compute_labels(plan)
    options = get_settings_options(plan.settings)
    replay = replay_edits(stages, plan, settings)
    snapshot = replay.verified_snapshot
    if not (
        snapshot
        and snapshot.options == options
        and np.array_equal(decode_labels(snapshot.unconstrained, len(labels)), labels)
        and np.array_equal(replay.labels, displayed_labels)
    ):
        checksum = compute_checksum(settings, settings.edits, labels)
        snapshot = Snapshot(encode_labels(labels), encode_labels(displayed_labels), len(labels), checksum, options)
    return replace(edit, snapshot=snapshot)


def compute_user_assigned_mask(stages: PipelineStages, plan: Plan, settings: Settings) -> np.ndarray:
    """Return a mask of the samples whose cluster the user has assigned.

    The second sample of a `different` pair is excluded if the two are in different unconstrained clusters, since that
    sample was only a rejected option.
    """
    labels = stages.compute_labels(plan)
    is_assigned = (
        replay_edits(stages, plan, settings).is_edited.copy() if settings.edits else np.zeros(len(labels), bool)
    )
    samples, others = _to_pair_array(settings.different).T
    is_assigned[np.r_[_to_pair_array(settings.same).ravel(), samples, others[labels[samples] == labels[others]]]] = True
    return is_assigned


def compute_reviewed_cluster_mask(
    stages: PipelineStages, plan: Plan, settings: Settings, labels: np.ndarray
) -> np.ndarray:
    """Return a mask of the clusters of `labels` that the user has edited, constrained or named."""
    is_reviewed = compute_user_assigned_mask(stages, plan, settings)
    is_reviewed[[samples[0] for _, samples in settings.names if not np.ptp(labels[list(samples)])]] = True
    return np.bincount(labels, is_reviewed) > 0


def _compute_pair_labels(stages: PipelineStages, plan: Plan, settings: Settings) -> np.ndarray:
    key = ("pair_labels", plan.partition_spec, _hash_pairs(settings))
    return stages.get_or_compute(key, lambda: _enforce_pairs(DendrogramForest(stages, plan), settings))


def _hash_pairs(settings: Settings) -> tuple[Hashable, ...]:
    return tuple(hash_array(_to_pair_array(getattr(settings, name))) for name in PAIR_FIELDS)


def _to_pair_array(pairs: SamplePairs) -> np.ndarray:
    return np.array(pairs, int).reshape(-1, 2)


def _enforce_pairs(forest: DendrogramForest, settings: Settings) -> np.ndarray:
    labels = enforce_cluster_pairs(forest, settings) if settings.same or settings.different else forest.labels
    if not (settings.must_link or settings.cannot_link):
        return labels
    must_link = _to_pair_array(settings.same + settings.must_link)
    cannot_link = _to_pair_array(settings.different + settings.cannot_link)

    # A duplicate has no edges, so it shares the node of its representative unless a constraint has separated them.
    representatives = forest.representative_indices
    node_samples, node_indices = np.unique(
        np.where(labels[representatives] == labels, representatives, np.arange(len(labels))), return_inverse=True
    )
    adjacency = forest.adjacency
    if len(node_samples) < len(labels):
        adjacency = adjacency[node_samples][:, node_samples]
    node_pairs = (pairs[pairs[:, 0] != pairs[:, 1]] for pairs in (node_indices[must_link], node_indices[cannot_link]))
    node_labels = relabel_branches(
        adjacency, labels[node_samples], *node_pairs, build_dendrogram=partial(build_cluster_dendrogram, adjacency)
    )
    is_pinned = np.zeros(len(labels), bool)
    return relabel_with_minimal_changes(
        forest.adjacency, node_labels[node_indices], must_link, cannot_link, representatives, is_pinned
    )


def _enforce_links_after_edits(forest: DendrogramForest, replay: EditReplay, settings: Settings) -> np.ndarray:
    """Return the labels of `replay` after enforcing `must_link` and `cannot_link` again, which override the edits."""
    labels = relabel_by_first_occurrence(replay.labels)
    if not (settings.must_link or settings.cannot_link):
        return labels
    same = _to_pair_array(settings.same)
    different = _to_pair_array(settings.different)
    must_link = np.r_[same[np.equal(*labels[same.T])], _to_pair_array(settings.must_link)]
    cannot_link = np.r_[different[np.not_equal(*labels[different.T])], _to_pair_array(settings.cannot_link)]
    return relabel_with_minimal_changes(
        forest.adjacency, labels, must_link, cannot_link, forest.representative_indices, replay.is_edited
    )
