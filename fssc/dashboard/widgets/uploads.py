"""File uploaders for data, labels and saved settings."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import streamlit as st

from fssc.dashboard.corrections.notices import show_persisted_upload_controls
from fssc.dashboard.state import last_upload
from fssc.dashboard.state.cleanup import release_uploads
from fssc.dashboard.state.session import Session
from fssc.dashboard.state.source import DataSource
from fssc.errors import FsscError
from fssc.io import Upload
from fssc.io.writers.settings_file import MAX_SETTINGS_FILE_MB, parse_settings_json

_UPLOADER_NAMES = ("files", "folder", "labels", "settings")


def _get_uploader_key(session: Session, name: str) -> str:
    return f"{name}-{session.widgets.processed_upload_count}"


def _show_uploader(
    session: Session, name: str, on_upload: Callable[[list[Upload]], None], label: str, **widget_options: Any
) -> None:
    """Show a file uploader. After an upload, call `on_upload`, persist `session`, reset the widget and rerun."""
    files = st.file_uploader(label, key=_get_uploader_key(session, name), **widget_options)
    if files:
        files = files if isinstance(files, list) else [files]
        with st.spinner("Reading…"):
            on_upload([Upload(file.name, file.getvalue()) for file in files])
            last_upload.persist_session(session)
            session.widgets.processed_upload_count += 1
            release_uploads(files)
        st.rerun()


def has_pending_upload(session: Session) -> bool:
    return any(st.session_state.get(_get_uploader_key(session, name)) for name in _UPLOADER_NAMES)


def show_upload_controls(session: Session) -> None:
    """Show the uploaders for files and directories and, once data is uploaded, for its labels."""

    def load_data(files: list[Upload]) -> None:
        session.open_source(DataSource(files))

    # The key changes after each upload, which collapses the expander and makes the sliders visible again.
    container = st.container(key=_get_uploader_key(session, "uploads"))
    with container.expander("Upload your own", icon=":material/upload:"):
        files_help = (
            "Pictures, a video, tracks, a table, arrays or embeddings, or a zip of them. "
            "Upload embeddings together with their pictures to see the pictures."
        )
        _show_uploader(session, "files", load_data, "Files", accept_multiple_files=True, help=files_help)
        _show_uploader(
            session,
            "folder",
            load_data,
            "Or a folder",
            accept_multiple_files="directory",
            help="Sub-folders become the true classes.",
        )
        user_data = session.selection.user_data
        if user_data and not user_data.source.path:
            _show_labels_uploader(session, user_data.source)
        show_persisted_upload_controls(session)


def _show_labels_uploader(session: Session, source: DataSource) -> None:
    def load_labels(files: list[Upload]) -> None:
        session.open_source(
            replace(source.with_option("label_column", None), labels_file=files[0]), is_same_source=True
        )

    tooltip = "A table or array with a true class for each sample."
    _show_uploader(session, "labels", load_labels, "Labels for it", help=tooltip)


def show_settings_uploader(session: Session) -> None:
    def load_settings(files: list[Upload]) -> None:
        try:
            session.load_settings(parse_settings_json(files[0].content))
        except FsscError as error:
            session.notices.error_message = str(error)
        else:
            session.notices.error_message = ""

    _show_uploader(
        session,
        "settings",
        load_settings,
        "Load saved settings",
        help="A JSON file from Export.",
        max_upload_size=MAX_SETTINGS_FILE_MB,
    )
