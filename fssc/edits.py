"""Construction of manual edits from a result, and conversion between lists of edits and fields of `Settings`.

Cluster ids are those of `result.labels`. If two edits contradict each other, the later one takes precedence.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import groupby
from typing import Any

import numpy as np

from fssc.annotations import Constraint, Edit
from fssc.constraints.candidates import QueryCandidate
from fssc.constraints.dendrogram import find_min_normalized_cut
from fssc.constraints.edit_replay import EditReplay
from fssc.constraints.enforcement import add_snapshot, replay_edits
from fssc.constraints.membership import compute_membership_features, compute_membership_probabilities
from fssc.constraints.pairwise import MUST_LINK_FIELDS, PAIR_FIELDS, ConstraintClosure
from fssc.constraints.propagation_graph import (
    DendrogramForest,
    build_cluster_dendrogram,
    build_propagation_graph,
    sort_by_centrality,
)
from fssc.errors import FsscError
from fssc.result import Result
from fssc.settings import Settings, validate_setting

LINK_FIELDS = ("must_link", "cannot_link")
_MAX_ANCHORS = 30
_MARKED_SAMPLES_PER_EDIT = 4
# An edit whose probability under the membership model is lower counts as contradicted by the graph.
_MIN_PLAUSIBLE_PROBABILITY = 0.02
_NO_CHANGE_MESSAGE = "That would change nothing: these samples are already grouped that way."


def to_settings_fields(edits: Sequence[Edit]) -> dict[str, Any]:
    """Convert `edits`, in chronological order, to the non-empty pair fields and `edits` of `Settings`."""
    constraints, replayed_edits = _separate_constraints(edits)
    accepted = [constraint for _, constraint in _resolve_contradictions(tuple(constraints))]
    fields = {
        name: validate_setting(name, [entry[1:] for entry in accepted if entry[0] == name]) for name in PAIR_FIELDS
    }
    if any(edit.is_correction for edit in replayed_edits):
        fields["edits"] = tuple(replayed_edits)
    return {name: value for name, value in fields.items() if value}


def find_overridden_edits(edits: Sequence[Edit]) -> set[int]:
    """Return the indices of the edits with a constraint that later constraints logically contradict."""
    constraints, _ = _separate_constraints(edits)
    return {index for index, _ in set(constraints).difference(_resolve_contradictions(tuple(constraints)))}


def _separate_constraints(edits: Sequence[Edit]) -> tuple[list[tuple[int, Constraint]], list[Edit]]:
    """Return the constraints to enforce as pairs, each with the index of its edit, and the edits to replay.

    A reply is enforced as pairs unless it refers to clusters that a replayed edit or a link has changed.
    """
    constraints = []
    replayed_edits = []
    has_manual_clusters = False
    for index, edit in enumerate(edits):
        if edit.kind == "constraint" or (edit.constraints and not has_manual_clusters):
            constraints += [(index, constraint) for constraint in edit.constraints]
            has_manual_clusters = has_manual_clusters or any(name in LINK_FIELDS for name, _, _ in edit.constraints)
        elif edit.kind != "skip":
            replayed_edits.append(edit)
            has_manual_clusters = has_manual_clusters or edit.is_correction
    return constraints, replayed_edits


@lru_cache(maxsize=4)  # Each action evaluates the same constraints several times.
def _resolve_contradictions(constraints: tuple[tuple[int, Constraint], ...]) -> list[tuple[int, Constraint]]:
    """Return a consistent subset of `constraints`.

    After a contradiction, the latest edit has priority, then earlier must-links from latest to earliest.
    """
    closure = ConstraintClosure()

    def try_add(entry: tuple[int, Constraint]) -> bool:
        name, first, second = entry[1]
        return (closure.add_must_link if name in MUST_LINK_FIELDS else closure.add_cannot_link)(first, second)

    def sort_by_priority(entries: list[tuple[int, Constraint]]) -> list[tuple[int, Constraint]]:
        must_links = [entry for entry in reversed(entries) if entry[1][0] in MUST_LINK_FIELDS]
        return must_links + [entry for entry in entries if entry[1][0] not in MUST_LINK_FIELDS]

    accepted: list[tuple[int, Constraint]] = []
    for _, group in groupby(constraints, key=lambda entry: entry[0]):
        entries = list(group)
        if all(map(try_add, entries)):
            accepted += entries
        else:
            closure = ConstraintClosure()
            consistent = set(filter(try_add, sort_by_priority(entries) + sort_by_priority(accepted)))
            accepted = [entry for entry in accepted + entries if entry in consistent]
    return accepted


def extract_corrections(settings: Settings) -> list[Edit]:
    """List the corrections of `settings`: one per link, one per first sample of the other pairs, and the edits."""
    groups: dict[object, list[Constraint]] = {}
    for name in PAIR_FIELDS:
        for first, second in getattr(settings, name):
            groups.setdefault((first, second) if name in LINK_FIELDS else first, []).append((name, first, second))
    pair_edits = [Edit("constraint", constraints=tuple(constraints)) for constraints in groups.values()]
    return pair_edits + [edit for edit in settings.edits if edit.is_correction]


def list_corrected_samples(settings: Settings) -> list[int]:
    """Return the sorted indices of all manually moved samples, and of a few samples of each other correction."""
    return sorted(
        {
            sample
            for edit in extract_corrections(settings)
            for sample in edit.operands[0][: None if edit.kind == "move" else _MARKED_SAMPLES_PER_EDIT]
        }
    )


def build_merge_edit(result: Result, target_cluster: int, *source_clusters: int) -> Edit:
    sources = tuple(_select_anchors(result, source) for source in source_clusters if source != target_cluster)
    if not sources:
        raise FsscError(_NO_CHANGE_MESSAGE)
    return attach_snapshot(result, Edit("merge", anchors=_select_anchors(result, target_cluster), sources=sources))


def build_split_edit(result: Result, cluster: int) -> Edit:
    """Return an edit that bisects `cluster` by a minimum normalized cut, keeping duplicates together."""
    members = _get_members(result, cluster)
    adjacency = build_propagation_graph(result._stages, result.plan)
    copy_of = result.copy_of[members]
    nodes = np.where(np.isin(copy_of, members), copy_of, members)
    if (nodes == nodes[0]).all():
        raise FsscError("This cluster has only one sample, or only duplicates of one, so it cannot be split.")
    smaller_side = find_min_normalized_cut(adjacency, build_cluster_dendrogram(adjacency, np.unique(nodes)))
    is_split_off = np.isin(nodes, smaller_side)
    anchors = _select_anchors(result, cluster, members[~is_split_off])
    return attach_snapshot(result, Edit("split", tuple(members[is_split_off].tolist()), anchors))


def build_move_edit(result: Result, samples: Iterable[int], target_cluster: int | None) -> Edit:
    """Return an edit that moves `samples` and their duplicates to `target_cluster` (None for a new cluster)."""
    labels = result.labels
    is_moved = np.isin(result.copy_of, result.copy_of[list(samples)]) & (labels != target_cluster)
    if not is_moved.any() or (target_cluster is None and (is_moved == (labels == labels[is_moved][0])).all()):
        raise FsscError(_NO_CHANGE_MESSAGE)
    anchors = () if target_cluster is None else _select_anchors(result, target_cluster)
    return attach_snapshot(result, Edit("move", tuple(np.flatnonzero(is_moved).tolist()), anchors))


def build_name_edit(result: Result, cluster: int, name: str) -> Edit:
    members = _select_oldest_members(result, _get_members(result, cluster))
    edit = Edit("name", tuple(members.tolist()), name=name)
    return attach_snapshot(result, edit) if result.settings.edits else edit


def attach_snapshot(result: Result, edit: Edit) -> Edit:
    return add_snapshot(edit, result._stages, result.plan, result.settings, result.labels)


def predict_labels(result: Result, fields: dict[str, Any]) -> np.ndarray:
    """Return `EditReplay.labels` for the clustering of `result`, with `fields` in place of its annotations."""
    return replay_edits(result._stages, result.plan, Settings(**fields)).labels


def get_edit_replay(result: Result) -> EditReplay:
    return replay_edits(result._stages, result.plan, result.settings)


def _get_members(result: Result, cluster: int) -> np.ndarray:
    members = np.flatnonzero(result.labels == cluster)
    if not len(members):
        raise FsscError(f"There is no cluster {cluster}. Cluster ids run from 0 to {result.labels.max()}.")
    return members


def _select_oldest_members(result: Result, members: np.ndarray) -> np.ndarray:
    """Return the `members` that were in their cluster first. They still identify it if other edits are removed."""
    steps = get_edit_replay(result).relabel_steps[members]
    return members[steps == steps.min()]


def _select_anchors(result: Result, cluster: int, members: np.ndarray | None = None) -> tuple[int, ...]:
    """Return up to `_MAX_ANCHORS` of the oldest `members` (default: all of `cluster`), by descending centrality."""
    members = _select_oldest_members(result, _get_members(result, cluster) if members is None else members)
    return subsample_evenly(
        sort_by_centrality(build_propagation_graph(result._stages, result.plan), members), _MAX_ANCHORS
    )


def subsample_evenly(samples: np.ndarray, max_count: int) -> tuple[int, ...]:
    return tuple(samples[np.linspace(0, len(samples) - 1, min(len(samples), max_count)).astype(int)].tolist())


def is_contradicted_by_graph(result: Result, edit: Edit, new_labels: np.ndarray) -> bool:
    """Return whether the membership probability of `edit` is below `_MIN_PLAUSIBLE_PROBABILITY`.

    `result` is the clustering before the edit, and `new_labels` are the labels after it. Return False if the edit does
    not change the cluster of its first sample.
    """
    _, representatives, old_labels = np.unique(result.labels, return_index=True, return_inverse=True)
    sample = edit.operands[0][0]
    is_in_new_cluster = new_labels == new_labels[sample]
    is_in_old_cluster = old_labels == old_labels[sample]
    if (is_in_new_cluster == is_in_old_cluster).all():
        return False
    forest = DendrogramForest(result._stages, result.plan)
    members = np.flatnonzero(is_in_new_cluster & is_in_old_cluster & forest.is_representative)
    candidate = QueryCandidate("branch", sample, members if len(members) else np.array([sample]))
    features, is_allowed = compute_membership_features(
        [candidate], forest, old_labels, representatives, result.settings
    )
    probabilities = compute_membership_probabilities(features, is_allowed)[0]
    joined_clusters = np.unique(old_labels[is_in_new_cluster & ~is_in_old_cluster])
    probability = (
        probabilities[joined_clusters].sum() if len(joined_clusters) else 1 - probabilities[old_labels[sample]]
    )
    return bool(probability < _MIN_PLAUSIBLE_PROBABILITY)


def find_unstable_clusters(result: Result) -> list[int]:
    """Return the unreviewed clusters that the stability analysis finds undersegmented or oversegmented."""
    return sorted({*result.stability.undersegmented_clusters, *result.stability.oversegmented_clusters})
