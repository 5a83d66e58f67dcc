"""Applies the browser's edit actions to an `EditHistory`.

An action identifies a cluster by one of its samples, since the labels may change while the action is in transit.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fssc import edits
from fssc.annotations import Edit
from fssc.constraints.active_queries import Query
from fssc.dashboard.state.edit_history import ActionFeedback, Annotations, EditHistory
from fssc.dashboard.state.edit_log import Operation
from fssc.dashboard.widgets.samples import list_cluster_titles
from fssc.datasets import Dataset
from fssc.errors import FsscError
from fssc.result import Result
from fssc.viewer.frames import select_displayed_indices
from fssc.viewer.messages import format_count

MAX_NAME_LENGTH = 80
WEAK_AFFINITY_WARNING = (
    "The data hardly links these. If that was a slip, undo it: one wrong answer can spoil many right ones."
)
CONCURRENT_EDIT_MESSAGE = "The groups also include changes from another tab."
_STALE_ACTION_MESSAGE = "The groups changed before the action reached the server, so it was not applied. Try again."
# Message prefixes of the actions that add no new correction.
_HISTORY_ACTION_PREFIXES = {"undo": "Undone. ", "redo": "Done again. ", "remove": "Answer removed. "}


def get_sample_noun(dataset: Dataset) -> str:
    """Return the dashboard's term for one sample of `dataset`."""
    if dataset.has_pictures:
        return "picture"
    return "pixel" if dataset.scene_shape else dataset.traits.sample_noun


def get_pending_query(history: EditHistory, result: Result) -> Query | None:
    """Return the next active-learning query, or None, excluding samples that were skipped or moved manually.

    If `history.is_reviewing_unstable_clusters`, queries about unstable clusters take priority.
    """
    excluded_samples = frozenset().union(
        *(edit.samples for edit in history.annotations.edits if edit.kind in ("skip", "move"))
    )
    is_reviewing_unstable = history.is_reviewing_unstable_clusters

    def select_query() -> Query | None:
        unstable_clusters = edits.find_unstable_clusters(result) if is_reviewing_unstable else []
        if unstable_clusters and (query := result.next_question(excluded_samples, unstable_clusters)):
            return query
        return result.next_question(excluded_samples)

    return result.get_or_compute(("question", result.settings, excluded_samples, is_reviewing_unstable), select_query)


def apply_action(
    action: Mapping[str, Any], history: EditHistory, compute_result: Callable[[np.ndarray | None], Result]
) -> None:
    """Apply `action` to `history`, and describe the outcome in `history.feedback`.

    Parameters
    ----------
    action : mapping
        The browser's message. Its "kind" is "merge", "move", "split", "name", "reply", "skip", "remove", "undo" or
        "redo". An invalid or stale action changes nothing and sets a warning.
    history : EditHistory
    compute_result : callable
        Returns the result with the current annotations of `history`. If passed an array of target labels, of shape
        (n_samples,), the clusters are numbered to match those labels.
    """
    previous_result = compute_result(None)
    previous = history.annotations
    try:
        removed_ids = _update_history(action, history, previous_result)
    except FsscError as error:
        history.feedback = ActionFeedback("", warning=str(error))
        return
    current = history.annotations
    # The corrections can also differ because `current` includes operations of another session.
    if action["kind"] in ("name", "skip") or current.corrections == previous.corrections:
        history.feedback = None
        return
    labels = previous_result.labels
    _, appended_ids = (history.redo_stack if action["kind"] == "undo" else history.undo_stack)[-1]
    history.labels_before |= dict.fromkeys(appended_ids, labels.astype(np.min_scalar_type(labels.max())))
    if current.has_snapshots:
        labels = edits.predict_labels(previous_result, current.settings_fields)
    elif removed_ids:
        labels = history.labels_before.get(removed_ids[0], labels).astype(int)
    history.feedback = _build_feedback(action["kind"], previous, current, previous_result, compute_result(labels))


def apply_concurrent_operations(history: EditHistory, compute_result: Callable[[np.ndarray | None], Result]) -> None:
    """Apply the operations of other sessions, with their cluster ids. The parameters are those of `apply_action`.

    The message of `history.feedback` is replaced, since its counts and cluster titles may no longer hold.
    """
    previous, feedback = history.annotations, history.feedback
    history.store.merge_server_records()
    history.refresh_annotations()
    if history.annotations is previous:
        return
    history.feedback = feedback and ActionFeedback(CONCURRENT_EDIT_MESSAGE, (), feedback.warning, feedback.can_undo)
    if history.annotations.has_snapshots:
        compute_result(edits.get_edit_replay(compute_result(None)).labels)


def validate_sample_indices(values: list[Any], dataset: Dataset) -> list[int]:
    if not all(type(value) is int and 0 <= value < dataset.n_samples for value in values):
        raise FsscError(_STALE_ACTION_MESSAGE)
    return values


def _update_history(action: Mapping[str, Any], history: EditHistory, result: Result) -> tuple[str, ...]:
    """Append the operation for `action`, and return the ids of the operations that it removes."""
    if action.get("kind") in ("undo", "redo"):
        return history.revert_step(is_redo=action["kind"] == "redo")
    operation = _build_operation(action, history, result)
    if operation.is_correction:
        operation = _build_correction_operation(operation.edits[0], history.annotations, result)
    history.append_operations([operation])
    return operation.removed_ids


def _build_operation(action: Mapping[str, Any], history: EditHistory, result: Result) -> Operation:
    def get_labels(samples: list[Any]) -> list[int]:
        return result.labels[validate_sample_indices(samples, result.dataset)].tolist()

    match action:
        case {"kind": "merge", "groups": [_, _, *_] as members}:
            edit = edits.build_merge_edit(result, *get_labels(members))
        case {"kind": "move", "samples": list(samples), "groups": list(members)}:
            target = get_labels(members)[0] if members else None
            edit = edits.build_move_edit(result, validate_sample_indices(samples, result.dataset), target)
        case {"kind": "split", "groups": [member]}:
            edit = edits.build_split_edit(result, *get_labels([member]))
        case {"kind": "reply" | "skip" as kind, "sample": sample, "options": options, "choice": choice}:
            query = get_pending_query(history, result)
            is_pending = query is not None and (query.sample, list(query.options)) == (sample, options)
            if query is None or not is_pending or choice not in (None, *range(len(options))):
                raise FsscError(_STALE_ACTION_MESSAGE)
            if kind == "skip":
                edit = Edit("skip", (query.sample,))
            else:
                edit = edits.attach_snapshot(result, query.to_edit(None if choice is None else options[int(choice)]))
        case {"kind": "name", "groups": [member], "name": str(name)}:
            (label,) = get_labels([member])
            named_samples = history.annotations.find_named_samples(result)
            renamed_ids = tuple(key for key, samples in named_samples.items() if result.labels[samples[0]] == label)
            edit = edits.build_name_edit(result, label, name.strip()[:MAX_NAME_LENGTH])
            return Operation(edits=(edit,), renamed_ids=renamed_ids)
        case {"kind": "remove", "id": str(operation_id)} if operation_id in history.annotations.edits_by_id:
            return Operation(removed_ids=(operation_id,))
        case _:
            raise FsscError(_STALE_ACTION_MESSAGE)
    return Operation(edits=(edit,))


def _build_correction_operation(edit: Edit, annotations: Annotations, result: Result) -> Operation:
    """Return the operation for `edit`, with its plausibility. It removes the imported links that `edit` violates."""
    labels = edits.predict_labels(result, edits.to_settings_fields([*annotations.edits, edit]))
    violated_ids = tuple(
        operation_id
        for operation_id, operation_edits in annotations.edits_by_id.items()
        for earlier in operation_edits
        for name, first, second in earlier.constraints
        if name in edits.LINK_FIELDS and (labels[first] == labels[second]) != (name == "must_link")
    )
    is_implausible = edits.is_contradicted_by_graph(result, edit, labels)
    return Operation(edits=(edit,), removed_ids=violated_ids, is_implausible=is_implausible)


def _build_feedback(
    kind: str, previous: Annotations, current: Annotations, previous_result: Result, result: Result
) -> ActionFeedback:
    """Describe the difference between the two displayed results."""
    moved_samples = np.flatnonzero(previous_result.labels != result.labels)
    is_history_action = kind in _HISTORY_ACTION_PREFIXES
    message = "Nothing moved." if is_history_action else "Noted. Nothing had to move."
    if len(moved_samples):
        target, *other_targets = np.unique(result.labels[moved_samples])
        destination = f"{1 + len(other_targets)} groups" if other_targets else list_cluster_titles(result)[target]
        if not (other_targets or is_history_action or target in previous_result.labels):
            destination = f"the new {destination}"
        message = f"{_format_sample_count(result, moved_samples)} moved to {destination}."
    warning = ""
    if is_history_action:
        message = _HISTORY_ACTION_PREFIXES[kind] + message
    else:
        operation = current.correction_operations[-1]
        overridden_ids = current.overridden_ids - previous.overridden_ids
        numbers = [
            str(number) for number, entry in enumerate(current.correction_operations, 1) if entry.id in overridden_ids
        ]
        if numbers:
            message += f" This overrules answer {', '.join(numbers)}."
        if operation.removed_ids:
            message += f" This replaces {format_count(len(operation.removed_ids), 'loaded answer')}."
        warning = WEAK_AFFINITY_WARNING if operation.is_implausible else ""
    highlighted_samples = np.intersect1d(moved_samples, select_displayed_indices(result.dataset))
    return ActionFeedback(message, tuple(highlighted_samples.tolist()), warning, can_undo=kind != "undo")


def _format_sample_count(result: Result, samples: np.ndarray) -> str:
    """Return a text such as "3 pictures", with the number of duplicates, which share a thumbnail, if there are any."""
    text = format_count(len(samples), get_sample_noun(result.dataset))
    duplicate_count = len(samples) - len(np.unique(result.copy_of[samples]))
    return f"{text}, including {format_count(duplicate_count, 'duplicate')}," if duplicate_count else text
