"""The code that runs around every page: session creation, event handling, progress, errors and URL updates."""

from collections.abc import Generator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from threading import Timer

import streamlit as st

from fssc.dashboard.corrections.notices import show_persistence_notices
from fssc.dashboard.live.scheduler import register_foreground_run
from fssc.dashboard.live.slider_panel import apply_slider_move
from fssc.dashboard.navigation import create_page
from fssc.dashboard.plugins import load_plugins
from fssc.dashboard.state import last_upload
from fssc.dashboard.state.cleanup import register_session_cleanup, release_unused_memory
from fssc.dashboard.state.retention import get_size_limit
from fssc.dashboard.state.session import Session
from fssc.dashboard.state.source import get_command_line_parameters, get_command_line_source
from fssc.dashboard.state.storage_cookie import STORAGE_COOKIE_NAME
from fssc.dashboard.state.url import apply_query_parameters, build_query_parameters
from fssc.dashboard.state.user_storage import UserStorage
from fssc.dashboard.widgets import components
from fssc.dashboard.widgets.controls import apply_widget_changes
from fssc.dashboard.widgets.dataset_menu import show_download_prompt
from fssc.dashboard.widgets.escaping import escape_message
from fssc.dashboard.widgets.export import show_image_download_buttons
from fssc.dashboard.widgets.progress import ProgressBar
from fssc.dashboard.widgets.uploads import has_pending_upload
from fssc.errors import FsscError, format_error_message
from fssc.utils.progress import use_progress_listener
from fssc.viewer.bundling import read_static_file

_NEXT_PAGE_KEY = "next page"
_RENDERED_SELECTION_KEY = "rendered selection"
_READER_PRELOAD_DELAY_SECONDS = 4


@contextmanager
def render_page(name: str) -> Generator[Session]:
    """Apply pending browser events, run the page body, then persist the session and update the URL.

    An `FsscError` or `MemoryError` from the body is displayed on the page. If the requested benchmark is not cached,
    the download prompt replaces the body.

    Parameters
    ----------
    name : str
        The name of the page, such as "explore".

    Yields
    ------
    Session
    """
    st.html(f"<style>{read_static_file('page.css')}</style>")
    overlay_container = st.container(key="progress")
    progress_placeholder = overlay_container.empty()
    marker_placeholder = overlay_container.empty()
    with register_foreground_run(), use_progress_listener(ProgressBar(progress_placeholder)):
        load_plugins()
        session = _get_or_create_session()
        session.drop_unregistered_methods()
        _apply_browser_events(session, name)
        if name == "learn":  # The lessons have their own data.
            session.notices.pending_download = {}
        if session.notices.pending_download:
            with overlay_container:
                components.sync_browser_url(name, build_query_parameters(session))
            show_download_prompt(session)
            st.stop()
        selection_id = session.selection.selection_id
        if st.session_state.get(_RENDERED_SELECTION_KEY) != selection_id or has_pending_upload(session):
            st.session_state[_RENDERED_SELECTION_KEY] = None  # An interrupted run leaves both datasets on screen.
            marker_placeholder.html('<span class="fssc-dataset-changing"></span>')  # page.css dims the stale elements.
        with st.container(key="kept-news"):
            show_persistence_notices(session)
        try:
            yield session
        except (FsscError, MemoryError) as error:
            st.error(escape_message(format_error_message(error)), icon=":material/error:")
    progress_placeholder.empty()
    marker_placeholder.empty()
    st.session_state[_RENDERED_SELECTION_KEY] = selection_id
    last_upload.persist_session(session)
    with overlay_container:
        components.sync_browser_url(name, build_query_parameters(session))
        show_image_download_buttons(session)
    if session.needs_memory_release:
        session.needs_memory_release = False
        release_unused_memory()
    _schedule_reader_preload()


def navigate_to_page(name: str) -> None:
    """Switch to another page at the start of the next run. Unlike `st.switch_page`, this works in a callback."""
    st.session_state[_NEXT_PAGE_KEY] = name


def _get_or_create_session() -> Session:
    if "session" not in st.session_state:
        user_storage = UserStorage(st.context.cookies.get(STORAGE_COOKIE_NAME)) if get_size_limit() else None
        session = Session(user_storage)
        if source := get_command_line_source():
            session.open_source(source)
        apply_query_parameters(session, st.query_params.to_dict() or get_command_line_parameters())
        st.session_state["session"] = session
        register_session_cleanup(session)
    return st.session_state["session"]


def _apply_browser_events(session: Session, page_name: str) -> None:
    """Apply slider moves and widget changes, and switch pages if one of them requires it."""
    if page_name != "explore":
        session.view.is_reviewing = False
    session.widgets.has_new_interaction = apply_slider_move(session)
    apply_widget_changes(session)
    if session.view.page_name != page_name:
        session.view.page_name = page_name
        session.widgets.bindings = {}
    if session.view.is_reviewing and page_name != "explore":  # The slider panel has just requested a review.
        navigate_to_page("explore")
    if next_page_name := st.session_state.pop(_NEXT_PAGE_KEY, None):
        st.switch_page(create_page(next_page_name))


@cache
def _schedule_reader_preload() -> None:
    """Import the file readers once, in the background, after the first page has been rendered without them."""
    timer = Timer(_READER_PRELOAD_DELAY_SECONDS, import_module, ["fssc.io.loading"])
    timer.daemon = True
    timer.start()
