"""The sidebar, heading and sliders of the Explore page, emitted in the order that minimizes frame latency."""

from collections.abc import Callable
from contextlib import suppress

import streamlit as st

from fssc.dashboard.launch import consume_cold_start_flag
from fssc.dashboard.live.frame_provider import get_frame_context_key, serve_session_frames
from fssc.dashboard.live.scheduler import wait_for_browser_paint
from fssc.dashboard.live.slider_panel import show_live_slider_panel
from fssc.dashboard.state.result_history import DisplayedResult
from fssc.dashboard.state.session import Session
from fssc.dashboard.streamlit_internals import Container
from fssc.dashboard.widgets import load_options, summary
from fssc.dashboard.widgets.sidebar import show_sidebar
from fssc.errors import FsscError

# The browser paints a frame in half the time if the rest of the page does not arrive immediately after it.
_PAINT_DELAY_SECONDS = 0.05
_FIRST_RUN_PAINT_DELAY_SECONDS = 0.1
# A browser that was just launched must first download the component code.
_COLD_START_PAINT_DELAY_SECONDS = 0.4


def show_explore_header(
    session: Session, on_frame_sent: Callable[[], None] = lambda: None
) -> tuple[DisplayedResult, Container]:
    """Show the sidebar, the heading and the sliders, and send the current frame.

    Parameters
    ----------
    session : Session
    on_frame_sent : callable
        Called right after the frame has been sent, to emit elements that must be painted together with it.

    Returns
    -------
    displayed_result : DisplayedResult
    action_container : Container
        The button row next to the heading.
    """
    frame_container = st.container(key="hidden-feed")
    notice_container = st.container()
    with st.container(horizontal=True, vertical_alignment="center", key="top"):
        heading_container = st.container(key="heading")
        preview_container = st.container(horizontal=True, width="content", gap="xsmall", vertical_alignment="center")
        action_container = st.container(horizontal=True, width="content", gap="xsmall")
    load_notes_container = st.container(gap="xsmall", key="reading")
    slider_container = st.container(key="board")

    # On the first run the scores precede the sidebar, whose widgets are slow to load in the browser.
    is_first_run = not session.widgets.bindings and session.selection.user_data is None
    is_frame_sent = False
    if session.widgets.has_new_interaction or is_first_run:
        with suppress(FsscError, MemoryError):  # The error recurs below, where it is displayed in the right position.
            serve_session_frames(session, frame_container)
            is_frame_sent = True
            if is_first_run:
                plan = session.settings.resolve_plan()
                show_live_slider_panel(session, plan, get_frame_context_key(session), slider_container)
            on_frame_sent()
            wait_for_browser_paint(_select_paint_delay(is_first_run))

    plan = show_sidebar(session, notice_container)
    with heading_container:
        summary.show_dataset_heading(session)
    load_options.show_load_options(session, preview_container, load_notes_container)
    if not (is_first_run and is_frame_sent):
        show_live_slider_panel(session, plan, get_frame_context_key(session), slider_container)
    if not is_frame_sent:
        serve_session_frames(session, frame_container)
        on_frame_sent()
    return session.compute_displayed_result(), action_container


def _select_paint_delay(is_first_run: bool) -> float:
    if not is_first_run:
        return _PAINT_DELAY_SECONDS
    return _COLD_START_PAINT_DELAY_SECONDS if consume_cold_start_flag() else _FIRST_RUN_PAINT_DELAY_SECONDS
