"""Frees the memory of processed uploads and closed sessions.

Streamlit deletes an upload only when the browser requests it, and a closed session only when another one closes later.
"""

import ctypes
import gc
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import BinaryIO

from fssc.dashboard import streamlit_internals
from fssc.dashboard.state.session import Session

_POLL_INTERVAL_SECONDS = 2


@dataclass
class _TrackedSession:
    session: Session
    timeout_seconds: float
    last_active_time: float
    finalizer: Callable[[], None] | None = None


_tracked_sessions: dict[str, _TrackedSession] = {}
# Acquired once and never released, so that only one cleanup thread is started.
_cleanup_thread_lock = threading.Lock()


def release_uploads(files: Iterable[BinaryIO]) -> None:
    for file in files:
        file.close()
        streamlit_internals.remove_uploaded_file(file)


def release_unused_memory() -> None:
    """Collect reference cycles, and make glibc return the free blocks of its per-thread arenas to the system."""
    gc.collect()
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def register_session_cleanup(session: Session) -> None:
    """Schedule the release of `session` for when its browser has been disconnected beyond the reconnect timeout.

    Do nothing if Streamlit does not expose the session ID, the timeout or the connection status.
    """
    session_id = streamlit_internals.get_session_id()
    reconnect_timeout = streamlit_internals.get_reconnect_timeout()
    if not session_id or reconnect_timeout is None or streamlit_internals.is_session_active(session_id) is None:
        return
    _tracked_sessions[session_id] = _TrackedSession(
        session,
        timeout_seconds=reconnect_timeout + _POLL_INTERVAL_SECONDS,
        last_active_time=time.monotonic(),
        finalizer=streamlit_internals.create_session_finalizer(),
    )
    if _cleanup_thread_lock.acquire(blocking=False):
        threading.Thread(target=_run_cleanup_loop, name="fssc session cleanup", daemon=True).start()


def _run_cleanup_loop() -> None:
    while True:
        time.sleep(_POLL_INTERVAL_SECONDS)
        if release_closed_sessions(time.monotonic()):
            release_unused_memory()


def release_closed_sessions(now: float) -> list[str]:
    """Release the sessions that have timed out at the monotonic time `now`, and return their ids."""
    released_ids = []
    for session_id, tracked in list(_tracked_sessions.items()):
        if streamlit_internals.is_session_active(session_id) is not False:  # None means that the status is unknown.
            tracked.last_active_time = now
        elif now - tracked.last_active_time > tracked.timeout_seconds:
            del _tracked_sessions[session_id]
            tracked.session.release_resources()
            if tracked.finalizer:
                tracked.finalizer()
            released_ids.append(session_id)
    return released_ids
