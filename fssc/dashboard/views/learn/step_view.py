"""Rendering of a lesson step with the frame server that Explore uses."""

from collections.abc import Sequence
from functools import cache

import streamlit as st

from fssc.dashboard.live.frame_server import FrameProvider, serve_frames
from fssc.dashboard.state.session import Session
from fssc.dashboard.widgets import components
from fssc.lesson.definition import Step
from fssc.lesson.page import render_lesson_html
from fssc.lesson.steps import STEPS

_FIGURE_KEY = "lesson-figure"
_LAST_EVENTS_KEY = "lesson-last-events"


def apply_lesson_events(session: Session) -> bool:
    """Apply unprocessed slider and arrow-key events to `session.view.parameters`. Return whether there were any."""
    last_events = st.session_state.setdefault(_LAST_EVENTS_KEY, {"move": 0, "turn": 0})
    component_state = st.session_state.get(_FIGURE_KEY) or {}

    slider_event = component_state.get("move") or {}
    has_new_values = bool(slider_event) and slider_event["number"] > last_events["move"]
    if has_new_values:
        last_events["move"] = slider_event["number"]
        prefix = slider_event["dataset"]
        session.view.parameters |= {f"{prefix}.{name}": f"{value:g}" for name, value in slider_event["values"].items()}

    navigation_event = component_state.get("turn") or {}
    has_new_step = bool(navigation_event) and navigation_event["time"] != last_events["turn"]
    if has_new_step:
        last_events["turn"] = navigation_event["time"]
        session.view.parameters["step"] = navigation_event["step"]
    return has_new_values or has_new_step


def show_step_figure(step: Step, values: Sequence[float]) -> None:
    """Show the interactive part of `step` with its sliders at `values`, and serve its frames to the browser."""
    prefetch_steps = [len(slider.values) for slider in step.sliders]
    provider = FrameProvider(step.context_key, prefetch_steps, step.serialize_frame)
    serve_frames(st.container(key="hidden-feed"), provider, step.serialize_frame(values))
    data = step.serialize_figure(values) | {"steps": list(STEPS), "taken": st.session_state[_LAST_EVENTS_KEY]["move"]}
    event_handlers = dict.fromkeys(("on_move_change", "on_turn_change"), lambda: None)
    components.show_component("learn/dashboard_figure", _FIGURE_KEY, data, **event_handlers)


@cache
def build_lesson_file() -> bytes:
    """Return the standalone lesson, which is the same for all sessions."""
    return render_lesson_html().encode()
