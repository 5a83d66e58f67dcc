"""The edit history of the selected dataset: its persistence, its restoration, and import from settings files."""

from bisect import bisect_left
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from fssc import edits
from fssc.annotations import Origin, SamplePairs, collect_annotated_indices
from fssc.constraints.cluster_names import build_reference_labels, select_cluster_anchors
from fssc.constraints.pairwise import PAIR_FIELDS
from fssc.constraints.sample_identity import build_origin
from fssc.constraints.transfer import adjust_cluster_and_outlier_counts, convert_settings_to_edits
from fssc.dashboard.state.edit_history import Annotations, EditHistory, HistoryStep
from fssc.dashboard.state.edit_log import EditLog, Operation, get_timestamp, list_edit_operations
from fssc.dashboard.state.edit_store import EditStore
from fssc.dashboard.state.notice_state import NoticeState
from fssc.dashboard.state.selection import DataSelection, WorkingSet
from fssc.dashboard.state.settings_state import SettingsState
from fssc.errors import FsscError
from fssc.io.writers.settings_file import deserialize_settings, serialize_settings
from fssc.pipeline.resolve import resolve_settings
from fssc.settings import Settings
from fssc.viewer.messages import format_count


class AnnotationState:
    """Binds an edit history to the current working set. Binding loads the data, so it is deferred until first use.

    Attributes
    ----------
    edit_store : EditStore
    pending_import : Settings or None
        Loaded settings whose annotations conflict with the user's, until `resolve_import_conflict` is called.
    """

    def __init__(
        self,
        edit_store: EditStore,
        get_selection: Callable[[], DataSelection],
        settings: SettingsState,
        notices: NoticeState,
    ) -> None:
        self.edit_store = edit_store
        self.pending_import: Settings | None = None
        self._get_selection = get_selection
        self._settings = settings
        self._notices = notices
        self._binding: tuple[WorkingSet, EditHistory] | None = None
        # By dataset digest: the key and the undo and redo stacks of its last history.
        self._released_histories: dict[str, tuple[str, list[HistoryStep], list[HistoryStep]]] = {}
        self._persisted_state: object = None
        self._offer_cache: tuple[object, list[tuple[dict[str, Any], Annotations]]] = (None, [])

    @property
    def edit_history(self) -> EditHistory:
        binding = self._binding
        if binding and binding[0] is self._get_selection().working_set:
            return binding[1]
        return self.bind_history()

    @property
    def correction_count(self) -> int:
        return len(self.edit_history.annotations.correction_operations)

    def bind_history(self, previous_history: EditHistory | None = None, *, should_transfer: bool = True) -> EditHistory:
        """Open the log that the dataset had earlier in this session, or else that of `previous_history`, or a new one.

        Warn if `previous_history` is neither continued nor offered.
        """
        working_set = self._get_selection().working_set
        released_key, *stacks = self._released_histories.get(working_set.dataset.digest, ("", [], []))
        keys = [released_key, previous_history.key if previous_history and should_transfer else ""]
        candidates = (self._create_history(working_set, key) for key in keys if key)
        history = next((history for history in candidates if history.annotations.statements), None)
        history = history or self._create_history(working_set)
        if history.key == released_key:
            history.undo_stack, history.redo_stack = stacks
        self._binding = (working_set, history)
        self._report_restored_history()
        if previous_history and previous_history.key not in self.edit_store.find_linked_keys(history.key):
            linked_keys = self.edit_store.find_linked_keys(previous_history.key)
            if not any(offer["key"] in linked_keys for offer in self.list_offers()):
                warning = (
                    f"Your work ({previous_history.annotations.summary}) is set aside, "
                    "since these are other samples. Open or upload the earlier ones to get it back."
                )
                self._notices.add_selection_warnings([warning])
        return history

    def release_history(self) -> EditHistory | None:
        """Persist and unbind the edit history. Return that history, or None if it has no annotations."""
        self.persist_annotations()
        binding = self._binding
        self._binding = self._persisted_state = self.pending_import = None
        if binding is None:
            return None
        history = binding[1]
        self._released_histories[history.digest] = (history.key, history.undo_stack, history.redo_stack)
        return history if history.annotations else None

    def open_log(self, key: str = "") -> None:
        """Continue the log `key` without an undo step, or start a new log. The current one stays restorable."""
        self.release_history()
        working_set = self._get_selection().working_set
        self._binding = (working_set, self._create_history(working_set, key))
        self._report_restored_history()

    def release_resources(self) -> None:
        """Drop all in-memory annotations without modifying the persisted records."""
        self.edit_store = EditStore()
        self._binding = self._persisted_state = None
        self._offer_cache = (None, [])

    def persist_annotations(self) -> None:
        """Write the logs that have changed, with the settings and the displayed cluster numbering."""
        if self._binding is None:
            return
        working_set, history = self._binding
        store = self.edit_store
        settings = self._settings.build_requested_settings()
        displayed = working_set.result_history.current_result
        if log := store.logs.get(history.key):
            state = (history.history_id, history.key, len(log.operations), settings, displayed)
            if state != self._persisted_state:
                anchors = None
                if displayed and _has_corrections_of(displayed.result.settings, history.annotations):
                    anchors = select_cluster_anchors(displayed.result.labels)
                store.update_log(history.key, _describe_view(working_set, history, log, settings, anchors))
                self._persisted_state = state
        store.write_changed_logs()

    def list_offers(self) -> list[dict[str, Any]]:
        """List the key, description and time of each other history with samples of this dataset, newest first."""
        history, store = self.edit_history, self.edit_store
        seen_keys = store.find_linked_keys(history.key)
        other_logs = {key: log for key, log in store.logs.items() if key not in seen_keys}
        cache_key = (history.history_id, [(key, log.timestamp, len(log.operations)) for key, log in other_logs.items()])
        if self._offer_cache[0] != cache_key:
            offers = []
            for key, log in sorted(other_logs.items(), key=lambda item: -item[1].timestamp):
                if key not in seen_keys:
                    logs = store.get_linked_logs(key)
                    seen_keys.update(logs)
                    annotations = history.project_operations(list_edit_operations(logs), logs)
                    scope = "this data" if log.digest == history.digest else "data with some of these samples"
                    words = f"This browser kept {annotations.summary} from an earlier visit to {scope}."
                    offers.append(({"key": key, "words": words, "time": log.timestamp}, annotations))
            self._offer_cache = (cache_key, offers)
        # A log is not offered if the current history already states all that it would add.
        return [
            offer
            for offer, annotations in self._offer_cache[1]
            if annotations and not annotations.statements <= history.annotations.statements
        ] + [
            {"key": key, "words": "This browser kept some work from an earlier visit to this data."}
            for key, (digest, _) in store.unreadable_records.items()
            if digest == history.digest and key not in store.logs
        ]

    def restore_log(self, key: str) -> None:
        """Continue the log `key`, linked to the current one, and apply its settings unless corrections already exist.

        Raise `FsscError` if the log is missing or unreadable.
        """
        history = self.edit_history
        if key not in self.edit_store.logs:
            deleted_message = "Those answers cannot be restored, because their stored record has been deleted."
            raise FsscError(self.edit_store.unreadable_records.get(key, ("", deleted_message))[1])
        had_corrections = bool(self.correction_count)
        links = [Operation(linked_key=key)] if history.annotations.operations else []
        history.append_operations(links, next_key=key)
        self._report_restored_history(should_renumber=not had_corrections)
        if not had_corrections:
            self.restore_settings()

    def restore_settings(self) -> None:
        """Apply the settings that were last stored in the current log, unless the automatic choice equals them."""
        history, state = self.edit_history, self._settings
        log = self.edit_store.logs.get(history.key)
        if log is None or log.settings is None:
            return
        dataset = self._get_selection().working_set.dataset
        origin = log.origins.get(log.digest)
        try:
            settings = deserialize_settings(log.settings).drop_annotations()
            if origin and log.digest != history.digest and not history.match_samples(history.key, origin).is_identity:
                settings, warnings = adjust_cluster_and_outlier_counts(settings, dataset)
                self._notices.add_selection_warnings(warnings)
        except FsscError as error:
            self._notices.add_selection_warnings([f"The settings of that work were not used. {error}"])
            return
        if not (state.automatic_choice and state.is_automatic and state.resolve_settings() == settings):
            state.apply_first_valid_settings([settings])

    def import_annotations(self, settings: Settings) -> None:
        """Import the corrections and names of `settings`, whose sample indices must refer to the working set.

        If they differ from existing annotations, `settings` become `pending_import` instead.
        """
        current = self.edit_history.annotations
        imported = convert_settings_to_annotations(settings)
        self.pending_import = settings
        if not current:
            self.resolve_import_conflict("imported")
        elif not imported or imported.statements == current.statements:
            self.resolve_import_conflict("current")

    def resolve_import_conflict(self, choice: Literal["imported", "current", "both"]) -> None:
        """Resolve `pending_import` according to `choice`. With "both", the current annotations take precedence."""
        settings, self.pending_import = self.pending_import, None
        if settings is None or choice == "current":
            return
        history = self.edit_history
        current = history.annotations
        known_edits = current.edits if choice == "both" else []
        imported_edits = convert_settings_to_annotations(settings).edits
        operations = [Operation(edits=(edit,)) for edit in imported_edits if edit not in known_edits]
        if choice == "imported" and current.operations:
            operations.insert(0, Operation(removed_ids=tuple(current.edits_by_id)))
        if operations:
            history.append_operations(operations, is_earliest=choice == "both")
        history.feedback = None
        if choice == "imported" and settings.origin:
            self._renumber_clusters(settings.origin.cluster_anchors)

    def _create_history(self, working_set: WorkingSet, key: str = "") -> EditHistory:
        return EditHistory(self.edit_store, working_set.dataset, working_set.source_digest, key)

    def _report_restored_history(self, should_renumber: bool = True) -> None:
        """Warn about absent samples, and number the clusters as they were last displayed."""
        history = self.edit_history
        if absent_count := history.annotations.absent_count:
            warning = (
                f"Your work refers to {format_count(absent_count, 'sample')} that this data lacks. "
                "That part is kept but inactive; the rest applies."
            )
            self._notices.add_selection_warnings([warning])
        log = self.edit_store.logs.get(history.key)
        if should_renumber and log and (origin := log.origins.get(history.digest) or log.origins.get(log.digest)):
            self._renumber_clusters(history.match_samples(history.key, origin).remap_cluster_anchors())

    def _renumber_clusters(self, anchors: SamplePairs) -> None:
        if anchors:
            working_set = self._get_selection().working_set
            working_set.result_history.set_target_labels(build_reference_labels(anchors, working_set.dataset.n_samples))


def convert_settings_to_annotations(settings: Settings) -> Annotations:
    pair_edits = edits.extract_corrections(replace(settings, edits=()))
    _, *other_edits = convert_settings_to_edits(settings)
    operations = [Operation(str(index), edits=(edit,)) for index, edit in enumerate(pair_edits + other_edits)]
    return Annotations(operations, {operation.id: operation.edits for operation in operations})


def _has_corrections_of(settings: Settings, annotations: Annotations) -> bool:
    return all(getattr(settings, name) == annotations.settings_fields.get(name, ()) for name in (*PAIR_FIELDS, "edits"))


def _describe_view(
    working_set: WorkingSet, history: EditHistory, log: EditLog, settings: Settings, anchors: SamplePairs | None
) -> EditLog:
    """Return `log` with `settings`, and an origin for the dataset that has `anchors` (None: the stored ones)."""
    dataset = working_set.dataset
    # Store every value explicitly, so that the defaults of a later release cannot change the clusters.
    with suppress(FsscError):
        request = resolve_settings(dataset, settings)
        if not request.auto_keys:
            settings = request.initial_plan.settings
    stored_origin = log.origins.get(dataset.digest, Origin("", ()))
    anchors = stored_origin.cluster_anchors if anchors is None else anchors
    logged_edits = [edit for entry in log.operations.values() if entry.digest == dataset.digest for edit in entry.edits]
    has_cluster_correction = any(edit.is_cluster_correction for edit in logged_edits)
    indices = collect_annotated_indices(logged_edits)
    origin = build_origin(dataset, indices, has_cluster_correction, anchors, working_set.source_digest)
    absent_samples = stored_origin.samples[bisect_left(stored_origin.samples, (dataset.n_samples,)) :]
    origins = {**log.origins, dataset.digest: replace(origin, samples=origin.samples + absent_samples)}
    for digest, saved in origins.items():
        # Hashes that only `saved_fit` could match are replaced by signatures, since `saved_fit` is not stored.
        if saved.saved_fit and history.match_samples(history.key, saved).is_identity:
            indices = np.array([index for index, _, _ in saved.samples])
            origins[digest] = replace(build_origin(dataset, indices), digest=digest)
    return EditLog(log.operations, origins, get_timestamp(log.timestamp), dataset.digest, serialize_settings(settings))
