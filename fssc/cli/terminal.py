"""Messages and the progress bar. Both go to standard error, so that standard output contains only results."""

import io
import logging
import sys
import threading
import unicodedata
import warnings
from collections.abc import Generator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from fssc.errors import format_error_message
from fssc.utils.progress import use_progress_listener

if TYPE_CHECKING:
    from tqdm import tqdm

EXIT_CODE_BAD_INPUT = 2

# tqdm receives integer counts, because accumulated floating-point increments can exceed the total.
_BAR_STEP_COUNT = 1000
_DETERMINATE_BAR_FORMAT = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
_INDETERMINATE_BAR_FORMAT = "{desc}..."


def install_encoding_error_handler() -> None:
    """Configure stdout and stderr to backslash-escape characters that they cannot encode, such as τ in cp1252."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def sanitize_terminal_text(text: str) -> str:
    """Replace non-printable characters with "?", so that file content cannot inject escape codes.

    Newlines are preserved, and so are Unicode spaces (category Zs), which `str.isprintable` rejects.
    """
    return "".join(
        character if character.isprintable() or character == "\n" or unicodedata.category(character) == "Zs" else "?"
        for character in text
    )


class _ProgressDisplay:
    """A progress listener that shows the current task as one tqdm bar."""

    def __init__(self) -> None:
        self._bar: tqdm | None = None
        self._task_key: tuple[str, str] | None = None

    def update_bar(self, task: str, fraction: float | None) -> None:
        """Advance the bar to `fraction`, or show an indeterminate bar if `fraction` is None.

        A different `task` or a decrease of `fraction` starts a new bar and time estimate.
        """
        bar_format = _INDETERMINATE_BAR_FORMAT if fraction is None else _DETERMINATE_BAR_FORMAT
        step = round(min(1.0, max(0.0, fraction or 0.0)) * _BAR_STEP_COUNT)
        if self._bar is not None and self._task_key == (task, bar_format) and step >= self._bar.n:
            self._bar.update(step - self._bar.n)
            return
        self.close_bar()
        self._task_key = (task, bar_format)
        self._bar = _create_bar(task, bar_format, step)

    def close_bar(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None


def _create_bar(task: str, bar_format: str, initial_step: int) -> tqdm:
    from tqdm import tqdm

    # Only this process draws. The default lock would allocate a multiprocessing semaphore.
    tqdm.set_lock(_BAR_LOCK)
    return tqdm(
        desc=sanitize_terminal_text(task),
        total=_BAR_STEP_COUNT,
        initial=initial_step,
        bar_format=bar_format,
        file=sys.stderr,
        leave=False,
        dynamic_ncols=True,
        miniters=0,
        smoothing=0,
    )


_BAR_LOCK = threading.RLock()
_progress_display = _ProgressDisplay()


def clear_progress() -> None:
    """Erase the progress bar, if one is shown. Call this before printing to standard output."""
    _progress_display.close_bar()


def print_message(message: str) -> None:
    clear_progress()
    print(sanitize_terminal_text(f"fssc: {message}"), file=sys.stderr, flush=True)


def print_error(error: Exception, path: str = "") -> None:
    """Print the message of `error` to standard error, prefixed with `path` unless the message contains `path`."""
    message = format_error_message(error)
    if path not in message:
        message = f"{path}: {message}"
    print_message(f"error: {message}")


def _print_warning(message: Warning | str, *_args: object, **_kwargs: object) -> None:
    print_message(f"warning: {message}")


class _TerminalLogHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print_message(record.getMessage())


@contextmanager
def use_terminal_reporting() -> Generator[None]:
    """Print warnings and fssc's log records inside the block, and show progress if standard error is a terminal."""
    logger = logging.getLogger("fssc")
    handler = _TerminalLogHandler()
    listener = _progress_display.update_bar if sys.stderr.isatty() else None
    logger.addHandler(handler)
    try:
        with warnings.catch_warnings(), use_progress_listener(listener):
            warnings.showwarning = _print_warning  # ty: ignore[invalid-assignment]
            yield
    finally:
        logger.removeHandler(handler)
        clear_progress()
