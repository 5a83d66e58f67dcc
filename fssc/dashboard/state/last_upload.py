"""Persists the last upload with its annotations and settings, so that it survives a page reload or server restart."""

from contextlib import suppress

from fssc.dashboard.state.session import DEFAULT_SAMPLE_KEY, Session
from fssc.io.writers.serialization import DESERIALIZATION_ERRORS
from fssc.io.writers.settings_file import deserialize_settings, serialize_settings
from fssc.settings import AUTO


def persist_session(session: Session) -> None:
    """Persist the annotations and, if an upload is selected, its load options, classes and settings."""
    session.annotations.persist_annotations()
    selection = session.selection
    if session.user_storage and selection.user_data and not selection.user_data.source.path:
        requested = session.settings.build_requested_settings()
        session.user_storage.save_view_state(
            selection.user_data.source,
            name=selection.full_dataset.name,
            classes=list(selection.classes),
            work=session.annotations.edit_history.key,
            settings=None if requested.method == AUTO else serialize_settings(requested),
            estimated=session.settings.estimated_n_clusters,
        )


def restore_last_upload(session: Session) -> None:
    """Open the persisted upload, if any. Classes, annotations and settings are each skipped if they are corrupted."""
    user_storage = session.user_storage
    view_state = user_storage.load_view_state() if user_storage else None
    if user_storage is None or view_state is None:
        return
    source = user_storage.load_upload(view_state)
    if source is None:
        return
    previous_data = session.user_data
    session.open_source(source)
    if session.user_data is previous_data:
        return
    with suppress(*DESERIALIZATION_ERRORS):
        class_names = session.selection.full_dataset.class_names
        session.select_classes([name for name in view_state["classes"] if name in class_names])
    with suppress(*DESERIALIZATION_ERRORS):
        session.annotations.open_log(str(view_state["work"]))
        session.annotations.restore_settings()
    with suppress(*DESERIALIZATION_ERRORS):
        session.settings.apply_first_valid_settings([deserialize_settings(view_state["settings"])])
        session.settings.estimated_n_clusters = int(view_state["estimated"])
    session.notices.is_upload_restored = True
    persist_session(session)


def delete_last_upload(session: Session) -> None:
    """Close any open upload, and delete the persisted upload and its record. Do nothing without `user_storage`."""
    if session.user_storage is None:
        return
    persist_session(session)
    if session.user_data and not session.user_data.source.path:
        if session.selection.user_data:
            session.select_dataset(DEFAULT_SAMPLE_KEY)
            session.select_classes(session.selection.get_default_classes())
        session.close_user_data()
    view_state = session.user_storage.load_view_state() or {}
    session.annotations.edit_store.delete_logs(str(view_state.get("work")))
    session.user_storage.delete_upload()
