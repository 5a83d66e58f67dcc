"""All uses of Streamlit's private API.

Functions decorated with `_suppress_errors` return None if a Streamlit upgrade has moved what they need. This costs
only memory: uploads and closed sessions are then freed later, by Streamlit itself.
"""

from collections.abc import Callable
from functools import wraps
from importlib import import_module
from typing import TYPE_CHECKING, Any

import streamlit as st

if TYPE_CHECKING:
    from streamlit.delta_generator import DeltaGenerator as Container
else:
    Container = Any

__all__ = [
    "Container",
    "create_session_finalizer",
    "get_reconnect_timeout",
    "get_session_id",
    "is_session_active",
    "remove_uploaded_file",
    "set_server_option",
]


def _suppress_errors[**Arguments, Value](function: Callable[Arguments, Value]) -> Callable[Arguments, Value | None]:
    @wraps(function)
    def call_function(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Value | None:
        try:
            return function(*args, **kwargs)
        except Exception:
            return None

    return call_function


def set_server_option(name: str, value: Any) -> None:
    """Set `server.<name>`, which `st.set_option` rejects. Errors propagate, since security depends on the option."""
    import_module("streamlit.config").set_option(f"server.{name}", value)


def _get_runtime() -> Any:
    return import_module("streamlit.runtime").get_instance()


def _get_run_context() -> Any:
    return import_module("streamlit.runtime.scriptrunner").get_script_run_ctx()


@_suppress_errors
def get_session_id() -> str:
    return _get_run_context().session_id


@_suppress_errors
def is_session_active(session_id: str) -> bool:
    return _get_runtime().is_active_session(session_id)


@_suppress_errors
def get_reconnect_timeout() -> float:
    """Return the number of seconds during which a disconnected browser can resume its session."""
    return st.get_option("server.disconnectedSessionTTL")


@_suppress_errors
def remove_uploaded_file(file: Any) -> None:
    context = _get_run_context()
    context.uploaded_file_mgr.remove_file(context.session_id, file.file_id)


@_suppress_errors
def create_session_finalizer() -> Callable[[], None]:
    """Return a function that frees the current session's files and widget callbacks, which reference its data."""
    context = _get_run_context()
    session_id = context.session_id
    session_state = context.session_state._state
    fragment_storage = context.fragment_storage

    @_suppress_errors
    def finalize_session() -> None:
        runtime = _get_runtime()
        runtime.uploaded_file_mgr.remove_session_files(session_id)
        runtime.media_file_mgr.clear_session_refs(session_id)
        runtime.media_file_mgr.remove_orphaned_files()
        fragment_storage.clear()
        session_state.clear()
        session_state._new_widget_state.widget_metadata.clear()

    return finalize_session
