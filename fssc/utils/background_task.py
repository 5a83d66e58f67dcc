"""A call on a daemon thread that can be abandoned. The dashboard runs users' code this way, since it may never end."""

import ctypes
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context
from types import FrameType

from fssc.utils.progress import report_progress, use_progress_listener
from fssc.utils.threads import limit_blas_threads

_POLL_INTERVAL_SECONDS = 0.1


class _TaskCanceled(BaseException):
    """Raised in a canceled task. It is no `Exception`, so that the task's own handlers do not catch it."""


def is_main_thread() -> bool:
    """Return whether this is the thread that Ctrl+C interrupts and that debuggers follow."""
    return threading.current_thread() is threading.main_thread()


class BackgroundTask[Value]:
    """Calls `function` on a new thread, with a copy of the current context variables and single-threaded BLAS."""

    _value: Value

    def __init__(self, function: Callable[[], Value], title: str) -> None:
        self._progress: tuple[str, float | None] = (title, 0.0)
        self._error: BaseException | None = None
        self._thread = threading.Thread(target=copy_context().run, args=(self._call_function, function), daemon=True)
        self._thread.start()

    def _call_function(self, function: Callable[[], Value]) -> None:
        def store_progress(task: str, fraction: float | None) -> None:
            self._progress = (task, fraction)

        with suppress(_TaskCanceled):  # The cancellation may arrive in the handler below.
            try:
                with use_progress_listener(store_progress), limit_blas_threads():
                    self._value = function()
            except BaseException as error:
                self._error = error

    @property
    def is_running(self) -> bool:
        return self._thread.is_alive()

    def wait_for_completion(self, should_stop_waiting: Callable[[], bool]) -> bool:
        """Return True once the task has ended, or False once `should_stop_waiting` returns True.

        Meanwhile its progress is relayed to the caller's listener, which may raise an exception to end the wait.
        """
        while True:
            self._thread.join(_POLL_INTERVAL_SECONDS)
            if not self.is_running:
                return True
            report_progress(*self._progress)
            if should_stop_waiting():
                return False

    def get_result(self) -> Value:
        """Return the value of the completed call, or raise its exception."""
        if self._error:
            raise self._error
        return self._value

    def get_current_frame(self) -> FrameType | None:
        return sys._current_frames().get(self._thread.ident or 0)

    def cancel_execution(self) -> None:
        """Raise an exception in the task at its next Python instruction. A running compiled call completes first."""
        if self.is_running:
            thread_id = ctypes.c_ulong(self._thread.ident or 0)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(thread_id, ctypes.py_object(_TaskCanceled))
