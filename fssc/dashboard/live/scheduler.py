"""Scheduling of script runs. Prefetching is preempted by foreground work from any session."""

import threading
from collections.abc import Generator
from contextlib import contextmanager, suppress
from time import sleep

from fssc.dashboard.widgets.controls import abort_superseded_run
from fssc.utils.progress import use_progress_listener

_foreground_runs: set[object] = set()
_prefetch_lock = threading.Lock()


class _PreemptedError(Exception):
    """Raised inside a prefetch when a foreground run has started."""


@contextmanager
def register_foreground_run() -> Generator[None]:
    """Register the `with` block as a foreground run, which blocks and preempts prefetching in all sessions."""
    run_token = object()
    _foreground_runs.add(run_token)
    try:
        yield
    finally:
        _foreground_runs.remove(run_token)


@contextmanager
def try_acquire_prefetch_lock() -> Generator[bool]:
    """Acquire the prefetch lock and yield True, or yield False if a foreground run or another prefetch is active.

    If a foreground run starts later, the `with` block exits at the next progress report.
    """

    def check_preemption(_task: str, _fraction: float | None) -> None:
        abort_superseded_run()
        if _foreground_runs:
            raise _PreemptedError

    if _foreground_runs or not _prefetch_lock.acquire(blocking=False):
        yield False
        return
    try:
        with suppress(_PreemptedError), use_progress_listener(check_preemption):
            yield True
    finally:
        _prefetch_lock.release()


def wait_for_browser_paint(delay_seconds: float) -> None:
    """Sleep for `delay_seconds`, so that the browser paints the elements sent so far before more arrive.

    No paint event is available: Streamlit does not acknowledge messages, and a value sent by a component
    triggers a rerun instead of reaching the current run.
    """
    sleep(delay_seconds)
