"""Progress reports and convergence warnings, delivered to listeners through context variables."""

import traceback
import warnings
from collections.abc import Callable, Generator
from contextlib import contextmanager
from contextvars import ContextVar

from fssc.errors import ConvergenceWarning

ProgressListener = Callable[[str, float | None], None]

_listener: ContextVar[ProgressListener | None] = ContextVar("fssc_progress", default=None)
_collected_warnings: ContextVar[list[str] | None] = ContextVar("fssc_convergence_warnings", default=None)


def report_progress(task: str, fraction: float | None = None) -> None:
    """Call the current listener, if any. The listener may raise an exception to cancel the computation.

    `fraction` is in [0, 1]. None announces a long step that reports no progress until it ends.
    """
    listener = _listener.get()
    if listener is not None:
        listener(task, fraction)


def has_progress_listener() -> bool:
    return _listener.get() is not None


def is_raised_by_listener(error: BaseException) -> bool:
    """Return whether `error` was raised by a progress listener rather than by the computation."""
    return any(frame.f_code is report_progress.__code__ for frame, _ in traceback.walk_tb(error.__traceback__))


@contextmanager
def use_progress_listener(listener: ProgressListener | None) -> Generator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def report_as_single_step(task: str, fraction: float) -> Generator[None]:
    """Replace every progress report inside the block with (`task`, `fraction`)."""
    outer_listener = _listener.get()
    report_progress(task, fraction)
    step_listener = None if outer_listener is None else lambda _task, _fraction: outer_listener(task, fraction)
    with use_progress_listener(step_listener):
        yield


def emit_convergence_warning(message: str) -> None:
    """Emit a `ConvergenceWarning`, and record it for `collect_convergence_warnings` so that cached results keep it."""
    warnings.warn(message, ConvergenceWarning, stacklevel=3)
    messages = _collected_warnings.get()
    if messages is not None:
        messages.append(message)


@contextmanager
def collect_convergence_warnings() -> Generator[list[str]]:
    messages: list[str] = []
    token = _collected_warnings.set(messages)
    try:
        yield messages
    finally:
        _collected_warnings.reset(token)
