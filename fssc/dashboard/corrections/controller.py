"""Receives edit actions from the browser and sends back their outcome (viewer/static/corrections/desk.js)."""

from collections.abc import Generator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import streamlit as st

from fssc.dashboard.corrections.actions import (
    MAX_NAME_LENGTH,
    apply_action,
    apply_concurrent_operations,
    get_sample_noun,
    validate_sample_indices,
)
from fssc.dashboard.corrections.query_card import build_query_data, get_thumbnail_url
from fssc.dashboard.live.scheduler import wait_for_browser_paint
from fssc.dashboard.state import last_upload
from fssc.dashboard.state.edit_history import ActionFeedback, EditHistory
from fssc.dashboard.state.session import Session
from fssc.dashboard.widgets import components
from fssc.errors import FsscError
from fssc.result import Result

_COMPONENT_KEY = "desk"
_REVIEW_COUNT_KEY = "review count"
_MAX_FEEDBACK_THUMBNAILS = 6
# Without a delay, the browser would process the mostly unchanged rest of the page before painting the next query.
_PAINT_DELAY_SECONDS = 0.12


@contextmanager
def _consume_next_action(history: EditHistory) -> Generator[dict[str, Any] | None]:
    """Yield the browser's next unprocessed action, or None, while holding `history.lock`.

    Actions carry sequence numbers. A resent action is yielded again only if the previous attempt changed nothing and
    was interrupted by a rerun, an `FsscError` or a `MemoryError`.
    """
    action = (st.session_state.get(_COMPONENT_KEY) or {}).get("act")
    with history.lock:
        expected_id = (history.history_id, history.processed_action_count + 1)
        if not isinstance(action, dict) or (action.get("ledger"), action.get("number")) != expected_id:
            yield None
            return
        previous_annotations = history.annotations
        is_processed = False
        try:
            yield action
            is_processed = True
        except Exception as error:  # Streamlit's stop and rerun signals do not derive from Exception.
            # Any other exception is a bug, which would recur on every retry.
            is_processed = not isinstance(error, FsscError | MemoryError)
            raise
        finally:
            if is_processed or history.annotations is not previous_annotations:
                history.processed_action_count += 1


def _serialize_feedback(feedback: ActionFeedback, result: Result) -> dict[str, Any]:
    urls = [get_thumbnail_url(result, sample) for sample in feedback.moved_samples[:_MAX_FEEDBACK_THUMBNAILS]]
    return {
        "words": feedback.message,
        "moved": feedback.moved_samples,
        "warning": feedback.warning,
        "can_undo": feedback.can_undo,
        "name": feedback.feedback_id,
        "pictures": [url for url in urls if url],
    }


class EditController:
    """Processes the pending action of the Explore page. Create the controller before computing any result.

    Parameters
    ----------
    session : Session

    Attributes
    ----------
    requested_samples : dict of str to int
        Under "inspect", the sample to show on the Inspect page. Under "open", a sample whose cluster to expand.
    """

    def __init__(self, session: Session) -> None:
        self.session = session
        self.container = st.container(key="hidden-desk")
        self.requested_samples: dict[str, int] = {}
        self._precomputed_data: dict[str, Any] | None = None
        with suppress(FsscError, MemoryError):  # The error recurs in the page, which displays it.
            self._process_next_action()

    @property
    def edit_history(self) -> EditHistory:
        return self.session.annotations.edit_history

    @property
    def is_enlarged(self) -> bool:
        preferences = self.session.view.get_display_preferences(self.session.selection.working_set.dataset)
        return preferences.get("enlarged", False)

    def show_component(self) -> None:
        precomputed_data = self._precomputed_data
        self._precomputed_data = None
        with self.container:
            data = precomputed_data or self._build_component_data()
            components.show_component("desk", _COMPONENT_KEY, data, on_act_change=lambda: None)
        if precomputed_data and precomputed_data["question"]:
            wait_for_browser_paint(_PAINT_DELAY_SECONDS)

    def _build_component_data(self) -> dict[str, Any]:
        session = self.session
        history = self.edit_history
        result = self._compute_result()
        # The "Check them" button of the slider panel starts a review of the unstable clusters.
        if st.session_state.get(_REVIEW_COUNT_KEY, 0) < session.widgets.processed_review_count:
            st.session_state[_REVIEW_COUNT_KEY] = session.widgets.processed_review_count
            history.is_reviewing_unstable_clusters = True
        last_upload.persist_session(session)
        store = session.annotations.edit_store
        return {
            "ledger": history.history_id,
            "taken": history.processed_action_count,
            "noun": get_sample_noun(result.dataset),
            "longestName": MAX_NAME_LENGTH,
            "canUndo": bool(history.undo_stack),
            "canRedo": bool(history.redo_stack),
            "note": _serialize_feedback(history.feedback, result) if history.feedback else None,
            "isAsking": session.view.is_reviewing,
            "question": build_query_data(history, result) if session.view.is_reviewing else None,
            "isWide": self.is_enlarged or result.dataset.footage is not None,
            "kept": {
                "write": store.pending_writes,
                "remove": sorted(store.pending_removals),
                "known": {key: log.timestamp for key, log in store.logs.items()},
                "offers": session.annotations.list_offers(),
            },
        }

    def _compute_result(self, target_labels: np.ndarray | None = None) -> Result:
        if target_labels is not None:
            self.session.selection.working_set.result_history.set_target_labels(target_labels)
        return self.session.compute_displayed_result().result

    def _process_next_action(self) -> None:
        with _consume_next_action(self.edit_history) as action:
            if action:
                self.session.widgets.has_new_interaction = True
                self._dispatch_action(action)
            # After the action, which refers to the displayed clusters, add the operations of other tabs.
            apply_concurrent_operations(self.edit_history, self._compute_result)
        if action:
            # Built before the frame is sent, so that both arrive together and are painted at once.
            self._precomputed_data = self._build_component_data()

    def _dispatch_action(self, action: dict[str, Any]) -> None:
        session = self.session
        match action:
            case {"kind": "close"}:
                session.view.is_reviewing = False
                self.edit_history.is_reviewing_unstable_clusters = False
            case {"kind": "inspect" | "open" as kind}:
                with suppress(FsscError):
                    (sample,) = validate_sample_indices([action.get("sample")], session.selection.working_set.dataset)
                    self.requested_samples[kind] = sample
            case {"kind": "kept", "records": dict(records)}:
                session.annotations.edit_store.merge_browser_records(records)
            case {"kind": "forget", "key": str(key)}:
                session.annotations.edit_store.delete_logs(key)
            case {"kind": "restore", "key": str(key)}:
                self._restore_log(key)
            case _:
                apply_action(action, self.edit_history, self._compute_result)

    def _restore_log(self, key: str) -> None:
        history = self.edit_history
        try:
            self.session.annotations.restore_log(key)
            history.feedback = ActionFeedback(
                f"Your work is back. You have {history.annotations.summary}.", can_undo=True
            )
        except FsscError as error:
            history.feedback = ActionFeedback("", warning=str(error))
