"""Detection of the files that a custom method reads, since its results then depend on more than its code."""

import os
import sys
from collections.abc import Generator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

# Libraries read their own modules and data, and the system's CPU and memory limits.
_IGNORED_DIRECTORIES = (Path(__file__).parents[1], Path(os.__file__).parent, "/dev", "/etc", "/proc", "/sys")
INSTALLATION_DIRECTORY_NAMES = frozenset({"site-packages", "dist-packages"})

_open_calls: ContextVar[list[tuple[Any, ...]] | None] = ContextVar("fssc_open_calls", default=None)


@contextmanager
def collect_input_paths(input_paths: set[Path]) -> Generator[None]:
    """Add to `input_paths` the user's files that Python code opens for reading, and not for writing, in the block."""
    _install_audit_hook()
    calls: list[tuple[Any, ...]] = []
    token = _open_calls.set(calls)
    try:
        yield
    finally:
        _open_calls.reset(token)
        read_paths, written_paths = set(), set()
        for file, _mode, flags in calls:
            if not isinstance(file, int):
                paths = written_paths if flags & (os.O_WRONLY | os.O_RDWR) else read_paths
                paths.add(Path(os.fsdecode(file)).absolute())
        input_paths.update(filter(_is_user_input, read_paths - written_paths))


def _is_user_input(path: Path) -> bool:
    # A source file is read to print a warning. An import is still detected, because it first opens the bytecode file.
    if path.suffix == ".py" or not INSTALLATION_DIRECTORY_NAMES.isdisjoint(path.parts):
        return False
    return not any(map(path.is_relative_to, _IGNORED_DIRECTORIES))


@cache
def _install_audit_hook() -> None:
    def record_open_call(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and (calls := _open_calls.get()) is not None:
            calls.append(arguments)

    sys.addaudithook(record_open_call)
