"""The view of an edit log from one dataset in one session, with undo and redo."""

import threading
import uuid
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from fssc import edits
from fssc.annotations import Edit, Origin
from fssc.constraints.cluster_names import is_separate_pair, locate_names
from fssc.constraints.sample_identity import match_recorded_samples
from fssc.constraints.sample_mapping import SampleMapping
from fssc.dashboard.state.edit_log import (
    EditLog,
    Operation,
    format_operation_id,
    format_summary,
    get_timestamp,
    list_edit_operations,
    list_name_operations,
    parse_operation_timestamp,
)
from fssc.dashboard.state.edit_records import RECORD_KEY_PREFIX
from fssc.dashboard.state.edit_store import EditStore
from fssc.datasets import Dataset
from fssc.errors import FsscError
from fssc.result import Result

# The log key before a step, and the ids of the operations that the step appended.
type HistoryStep = tuple[str, tuple[str, ...]]

_MAX_SAMPLES_PER_NAME = 30


@dataclass(frozen=True)
class Annotations:
    """The active operations that have edits, applied to one dataset. It is false without corrections and names.

    Attributes
    ----------
    operations : list of Operation
    edits_by_id : dict
        The edits of each operation, with the indices of this dataset. Edits whose samples it lacks are omitted.
    absent_count : int
        The number of annotated samples that the dataset lacks.
    """

    operations: list[Operation] = field(default_factory=list)
    edits_by_id: dict[str, tuple[Edit, ...]] = field(default_factory=dict)
    absent_count: int = 0

    def __bool__(self) -> bool:
        return bool(self.summary)

    @cached_property
    def summary(self) -> str:
        return format_summary(self.operations)

    @cached_property
    def edits(self) -> list[Edit]:
        return [edit for operation_edits in self.edits_by_id.values() for edit in operation_edits]

    @cached_property
    def corrections(self) -> tuple[Edit, ...]:
        return tuple(edit for edit in self.edits if edit.is_correction)

    @cached_property
    def correction_operations(self) -> list[Operation]:
        return [operation for operation in self.operations if operation.is_correction]

    @cached_property
    def settings_fields(self) -> dict[str, Any]:
        """The corrections as fields of `Settings`. `attach_names` adds the names to the result."""
        return edits.to_settings_fields(self.edits)

    @property
    def has_snapshots(self) -> bool:
        """Whether the replay of the edits determines the cluster ids."""
        return any(edit.snapshot for edit in self.settings_fields.get("edits", ()))

    @cached_property
    def statements(self) -> set[object]:
        """The constraints, the other corrections and the texts of the names that apply to the dataset."""
        names = (edit.name for entry in list_name_operations(self.operations) for edit in self.edits_by_id[entry.id])
        return {*filter(None, names), *(entry for edit in self.corrections for entry in edit.constraints or [edit])}

    @cached_property
    def overridden_ids(self) -> set[str]:
        ids = [operation_id for operation_id, operation_edits in self.edits_by_id.items() for _ in operation_edits]
        return {ids[index] for index in edits.find_overridden_edits(self.edits)}

    def find_named_samples(self, result: Result) -> dict[str, np.ndarray]:
        """Return the samples that carry each name in one cluster of `result`, by operation id.

        A renamed operation is omitted if it shares its cluster, or most of its samples, with the one that renamed it,
        and did so before every later correction. A correction therefore never hides a name that was displayed.
        """
        name_edits = {key: entry[0] for key, entry in self.edits_by_id.items() if entry and entry[0].kind == "name"}
        replay = edits.get_edit_replay(result) if name_edits and result.settings.edits else None
        tracked, name_history = (replay.named_samples, replay.name_history) if replay else ({}, ())
        members = {edit: tracked[edit] if edit in tracked else np.array(edit.samples) for edit in name_edits.values()}
        locations = locate_names(members, result.labels)

        def is_replaced(old_id: str, new_id: str) -> bool:
            old, new = name_edits[old_id], name_edits[new_id]
            if any(is_separate_pair(state, old, new) for state in (locations, *name_history)):
                return False
            # `name_history` has no entries for the replies that are enforced as pairs.
            if locations[old].has_majority_overlap(locations[new]) or not self._has_later_constraints(new_id):
                return True
            labels = edits.predict_labels(result, edits.to_settings_fields(self._list_edits_before(new_id)))
            return not is_separate_pair(locate_names(members, labels), old, new)

        hidden_ids = {
            old_id
            for operation in self.operations
            for old_id in operation.renamed_ids
            if {old_id, operation.id} <= name_edits.keys() and is_replaced(old_id, operation.id)
        }
        return {
            key: members[edit][result.labels[members[edit]] == locations[edit].label]
            for key, edit in name_edits.items()
            if key not in hidden_ids and edit.name
        }

    def _list_edits_before(self, operation_id: str) -> list[Edit]:
        return [edit for key, entry in self.edits_by_id.items() if key < operation_id for edit in entry]

    def _has_later_constraints(self, operation_id: str) -> bool:
        return any(edit.constraints for key, entry in self.edits_by_id.items() if key > operation_id for edit in entry)

    def attach_names(self, result: Result) -> Result:
        """Return `result`, which was computed with `settings_fields`, with the names in its settings."""
        names = tuple(
            (self.edits_by_id[key][0].name, edits.subsample_evenly(samples, _MAX_SAMPLES_PER_NAME))
            for key, samples in self.find_named_samples(result).items()
        )
        return replace(result, settings=replace(result.settings, names=names)) if names else result


@dataclass(frozen=True)
class ActionFeedback:
    """The outcome of the last edit action. `moved_samples` are the displayed samples that changed cluster."""

    message: str
    moved_samples: tuple[int, ...] = ()
    warning: str = ""
    can_undo: bool = False
    feedback_id: str = field(default_factory=lambda: uuid.uuid4().hex[:12])


class EditHistory:
    """Appends operations to the log `key` of `store`, and applies that log and its linked logs to `dataset`.

    Attributes
    ----------
    annotations : Annotations
    undo_stack, redo_stack : list of HistoryStep
    labels_before : dict of str to ndarray
        The displayed labels before each operation of this session, which number the clusters if it is removed.
    is_reviewing_unstable_clusters : bool
        Whether queries about unstable clusters take priority.
    processed_action_count : int
        The sequence number of the last processed browser action.
    lock : threading.RLock
        Held while an action is processed, since a stopped run can outlive the start of the next run.
    """

    def __init__(self, store: EditStore, dataset: Dataset, source_digest: str = "", key: str = "") -> None:
        self.history_id = uuid.uuid4().hex[:12]
        self.store = store
        self.key = key or RECORD_KEY_PREFIX + self.history_id
        self.digest = dataset.digest
        self.undo_stack: list[HistoryStep] = []
        self.redo_stack: list[HistoryStep] = []
        self.labels_before: dict[str, np.ndarray] = {}
        self.feedback: ActionFeedback | None = None
        self.is_reviewing_unstable_clusters = False
        self.processed_action_count = 0
        self.lock = threading.RLock()
        self.annotations = Annotations()
        self._dataset = dataset
        self._source_digest = source_digest
        self._index_maps: dict[tuple[str, str, int], dict[int, int]] = {}
        self.refresh_annotations()

    def append_operations(self, operations: Sequence[Operation], next_key: str = "", is_earliest: bool = False) -> None:
        """Append `operations` as one undoable step, and then continue in the log `next_key` if it is given.

        They are ordered after all known operations, or before them if `is_earliest`.
        """
        with self.lock:
            operations = self._assign_ids(operations, is_earliest)
            self.undo_stack.append((self.key, tuple(operation.id for operation in operations)))
            self.redo_stack.clear()
            self._write_operations(self.key, operations)
            self.key = next_key or self.key
            self.refresh_annotations()

    def revert_step(self, is_redo: bool) -> tuple[str, ...]:
        """Undo or redo one step, if there is one, and return the ids of the operations that this removes."""
        source, destination = (self.redo_stack, self.undo_stack) if is_redo else (self.undo_stack, self.redo_stack)
        if not source:
            return ()
        with self.lock:
            previous_key, removed_ids = source.pop()
            removals = self._assign_ids([Operation(removed_ids=removed_ids)]) if removed_ids else []
            destination.append((self.key, tuple(removal.id for removal in removals)))
            for key, log in self.store.logs.items():
                if not log.operations.keys().isdisjoint(removed_ids):
                    self._write_operations(key, removals)
            self.key = previous_key
            self.refresh_annotations()
        return removed_ids

    def refresh_annotations(self) -> None:
        """Update `annotations` from the store. The object is replaced only if the active operations have changed."""
        with self.lock:
            logs = self.store.get_linked_logs(self.key)
            operations = list_edit_operations(logs)
            if [operation.id for operation in operations] != list(self.annotations.edits_by_id):
                self.annotations = self.project_operations(operations, logs)

    def project_operations(self, operations: list[Operation], logs: dict[str, EditLog]) -> Annotations:
        """Translate the edits of `operations`, which are in `logs`, to the sample indices of this dataset."""
        n_samples = self._dataset.n_samples
        edits_by_id = {operation.id: operation.edits for operation in operations}
        groups: defaultdict[tuple[str, str], list[Operation]] = defaultdict(list)
        for operation in operations:
            # A record of version 2 gives absent samples the indices from `n_samples` upward.
            if operation.digest != self.digest or any(edit.max_index >= n_samples for edit in operation.edits):
                key = next(key for key, log in logs.items() if operation.id in log.operations)
                groups[key, operation.digest].append(operation)
        absent_fingerprints = set()
        for (key, digest), group in groups.items():
            mapping = self.match_samples(key, logs[key].origins.get(digest, Origin(digest, ())))
            saved_edits = [operation.edits for operation in group]
            try:
                remapped_edits, absent_indices = mapping.remap_edits(saved_edits)
            except FsscError:
                remapped_edits, absent_indices = replace(mapping, indices={}).remap_edits(saved_edits)
            edits_by_id.update(zip((operation.id for operation in group), remapped_edits, strict=True))
            absent_fingerprints.update(
                fingerprint for index, _, fingerprint in mapping.origin.samples if index in absent_indices
            )
        return Annotations(operations, edits_by_id, len(absent_fingerprints))

    def match_samples(self, key: str, origin: Origin) -> SampleMapping:
        """Map the recorded samples of `origin`, from the log `key`, to this dataset, which may be unrelated."""
        n_samples = self._dataset.n_samples
        if origin.digest == self.digest:
            return SampleMapping(origin, {index: index for index in range(n_samples)}, n_samples)
        cache_key = (key, origin.digest, len(origin.samples))
        if cache_key not in self._index_maps:
            indices = {}
            with suppress(FsscError):
                indices = match_recorded_samples(self._dataset, origin, self._source_digest) if origin.samples else {}
            self._index_maps[cache_key] = indices
        return SampleMapping(origin, self._index_maps[cache_key], n_samples)

    def _assign_ids(self, operations: Sequence[Operation], is_earliest: bool = False) -> list[Operation]:
        """Return `operations` with consecutive ids, and with the digest of this dataset if they have edits."""
        known_ids = [operation_id for log in self.store.logs.values() for operation_id in log.operations]
        if not known_ids:
            start = get_timestamp()
        elif is_earliest:
            start = parse_operation_timestamp(min(known_ids)) - len(operations)
        else:
            start = get_timestamp(after=parse_operation_timestamp(max(known_ids)))
        return [
            replace(operation, id=format_operation_id(timestamp), digest=self.digest if operation.edits else "")
            for timestamp, operation in enumerate(operations, start)
        ]

    def _write_operations(self, key: str, operations: Sequence[Operation]) -> None:
        if operations:
            self.store.update_log(key, EditLog({operation.id: operation for operation in operations}))
