"""Serves the browser's frame requests from a Streamlit fragment, so that the rest of the page does not rerun.

A frame is the serialized result for one combination of slider values. The server is stateless: the browser
(viewer/static/feed.js) tracks which frames it has cached and which slider is being dragged.
"""

import time
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import streamlit as st

from fssc.dashboard.live.scheduler import register_foreground_run, try_acquire_prefetch_lock
from fssc.dashboard.streamlit_internals import Container
from fssc.dashboard.widgets import components
from fssc.dashboard.widgets.controls import abort_superseded_run
from fssc.utils.cache import mark_as_prefetch
from fssc.utils.progress import report_progress, use_progress_listener

_COMPONENT_KEY = "feed"
# Time budget of one prefetch response. It is shorter during a drag, since an urgent request would queue behind it.
_RESPONSE_BUDGET_SECONDS = 0.35
_DRAG_RESPONSE_BUDGET_SECONDS = 0.08
# The only part that an urgent response includes: the rendering of the corrupted samples.
_URGENT_PART_NAME = "look"

FrameFunction = Callable[[list[float]], dict[str, Any]]


@dataclass(frozen=True)
class FrameProvider:
    """Computes the frames of one context.

    Attributes
    ----------
    context_key : str
        Identifies a set of frames that differ only in the slider values.
    prefetch_steps : sequence of int
        For each slider, the number of steps to prefetch in each direction.
    compute_frame : callable
        Maps slider values to a frame.
    part_factories : mapping of str to callable
        Compute the parts, which are data shared by several frames. `frame[name]` is the cache key of a frame's part.
    part_scope : str
        The browser discards its cached parts when this changes.
    extra_factories : mapping of str to (str, callable)
        Compute the extras, which are data shared by all frames. The browser discards one when its string changes.
    needs_full_rerun : callable
        Returns whether the browser has reported an event that a fragment run cannot handle.
    """

    context_key: str
    prefetch_steps: Sequence[int]
    compute_frame: FrameFunction
    part_factories: Mapping[str, FrameFunction] = field(default_factory=dict)
    part_scope: str = ""
    extra_factories: Mapping[str, tuple[str, Callable[[], Any]]] = field(default_factory=dict)
    needs_full_rerun: Callable[[], bool] = lambda: False


def serve_frames(container: Container, provider: FrameProvider, initial_frame: dict[str, Any]) -> None:
    """Send `initial_frame` now, and further frames on request.

    Parameters
    ----------
    container : Container
        Receives the invisible component that requests frames.
    provider : FrameProvider
    initial_frame : dict
        The frame for the current slider values.
    """
    unsent_frames = [initial_frame]
    extra_cache_keys = {name: cache_key for name, (cache_key, _) in provider.extra_factories.items()}

    @st.fragment
    def send_response() -> None:
        request = (st.session_state.get(_COMPONENT_KEY) or {}).get("request") or {}
        response: dict[str, Any] = {
            "context": provider.context_key,
            "reach": provider.prefetch_steps,
            "scope": provider.part_scope,
            "bases": extra_cache_keys,
        }
        if unsent_frames:
            response |= {"frames": [unsent_frames.pop()], "opens": True}
        elif request.get("lacksBoard") or provider.needs_full_rerun():
            st.rerun()
        elif request.get("context") == provider.context_key:
            response |= handle_frame_request(provider, request)
        response["id"] = uuid.uuid4().hex
        components.show_component("feed", _COMPONENT_KEY, response, on_request_change=lambda: None)

    with container:
        send_response()


def handle_frame_request(provider: FrameProvider, request: dict[str, Any]) -> dict[str, Any]:
    """Compute the first requested frame if the request is urgent, and otherwise as many as the time budget allows.

    Parameters
    ----------
    provider : FrameProvider
    request : dict
        "wanted" lists slider values, nearest first. "extras" names the extras that the browser lacks, and "parts"
        the keys of the parts that it has cached. "urgent" means that the displayed frame is missing, and "held" that
        a slider is being dragged.

    Returns
    -------
    dict
        "frames" and "parts". Unless the request is urgent, also "extras", and "busy" if nothing was computed.
    """
    frames: list[dict[str, Any]] = []
    parts: dict[str, Any] = {}
    extras: dict[str, Any] = {}

    def add_frame(values: list[float], part_factories: Mapping[str, FrameFunction]) -> None:
        frame = provider.compute_frame(values)
        frames.append(frame)
        for name, compute_part in part_factories.items():
            part_key = frame.get(name)
            if part_key and part_key not in parts and part_key not in request["parts"]:
                parts[part_key] = compute_part(values)

    if request["urgent"]:
        urgent_factories = {
            name: factory for name, factory in provider.part_factories.items() if name == _URGENT_PART_NAME
        }
        with register_foreground_run(), mark_as_prefetch(), use_progress_listener(lambda *_: abort_superseded_run()):
            add_frame(request["wanted"][0], urgent_factories)
        return {"frames": frames, "parts": parts}

    deadline = time.monotonic() + (_DRAG_RESPONSE_BUDGET_SECONDS if request["held"] else _RESPONSE_BUDGET_SECONDS)
    with try_acquire_prefetch_lock() as is_idle, mark_as_prefetch():
        if is_idle:
            for name in provider.extra_factories.keys() & request["extras"]:
                _, compute_extra = provider.extra_factories[name]
                extras[name] = compute_extra()
            for values in request["wanted"]:
                report_progress("Prefetching frames")
                add_frame(values, provider.part_factories)
                if time.monotonic() > deadline:
                    break
    return {"frames": frames, "parts": parts, "extras": extras, "busy": not (frames or extras)}
