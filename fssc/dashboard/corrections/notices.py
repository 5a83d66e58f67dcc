"""Notices and controls for the persisted upload, and for a settings file whose annotations conflict with the user's."""

from functools import partial

import streamlit as st

from fssc.dashboard.state import last_upload
from fssc.dashboard.state.annotation_state import convert_settings_to_annotations
from fssc.dashboard.state.retention import RETENTION_DAYS
from fssc.dashboard.state.session import Session
from fssc.dashboard.widgets.escaping import escape_markdown

_RETENTION_TEXT = (
    f"for this browser alone, for {RETENTION_DAYS} days, in fssc's cache folder on the computer that runs it"
)
_CONFLICT_BUTTON_LABELS = {"both": "Use both", "imported": "Use the file's", "current": "Keep mine"}


def show_persisted_upload_controls(session: Session) -> None:
    """Show whether an upload is persisted, with buttons to open and delete it.

    If `session.user_storage` is None, nothing is shown.
    """
    if session.user_storage is None:
        return
    has_open_upload = session.user_data is not None and not session.user_data.source.path
    view_state = session.user_storage.load_view_state()
    if view_state is None:
        if has_open_upload:
            st.caption("This upload is not kept for a reload.")
        else:
            st.caption(f"The last upload is kept {_RETENTION_TEXT}.")
        return
    st.caption(f"{escape_markdown(str(view_state.get('name')))} is kept {_RETENTION_TEXT}.")
    with st.container(horizontal=True, gap="xsmall"):
        if not has_open_upload and st.button("Open it"):
            last_upload.restore_last_upload(session)
            st.rerun()
        _show_delete_button(session, "forget-upload")


def show_persistence_notices(session: Session) -> None:
    if session.view.page_name != "learn":
        if session.notices.is_upload_offered:
            _show_upload_offer(session)
        if session.notices.is_upload_restored:
            _show_restored_upload_notice(session)
    _show_import_conflict(session)


def _show_upload_offer(session: Session) -> None:
    if session.user_data is None and session.user_storage and session.user_storage.load_view_state():
        with st.container(horizontal=True, vertical_alignment="center"):
            st.caption(f"Your last upload is kept {_RETENTION_TEXT}.", width="stretch")
            st.button("Open last upload", on_click=last_upload.restore_last_upload, args=(session,))
            _show_delete_button(session, "forget-offered")
            st.button("Not now", on_click=partial(setattr, session.notices, "is_upload_offered", False))


def _show_restored_upload_notice(session: Session) -> None:
    with st.container(horizontal=True, vertical_alignment="center"):
        st.caption(f"This is your last upload, as you left it. It is kept {_RETENTION_TEXT}.", width="stretch")
        _show_delete_button(session, "forget-reopened")
        st.button("Keep it", on_click=partial(setattr, session.notices, "is_upload_restored", False))


def _show_import_conflict(session: Session) -> None:
    settings = session.annotations.pending_import
    if settings is None:
        return
    imported_summary = convert_settings_to_annotations(settings).summary
    current_summary = session.annotations.edit_history.annotations.summary
    with st.container(horizontal=True, vertical_alignment="center"):
        message = f"The settings file has {imported_summary}, and you have {current_summary} here."
        st.warning(message, icon=":material/help:")
        for choice, label in _CONFLICT_BUTTON_LABELS.items():
            st.button(label, on_click=session.annotations.resolve_import_conflict, args=(choice,))


def _show_delete_button(session: Session, key: str) -> None:
    tooltip = "Close the upload, and delete the kept copy of it, with its answers and names."
    st.button("Forget it", on_click=last_upload.delete_last_upload, args=(session,), key=key, help=tooltip)
